//! One version of an object behind HTTP or in S3, read in ranges.
//!
//! An [`Object`] learns its [`Version`] from a first request or a listing, and takes no byte from a
//! reply that shows another. Each read is a task on a shared runtime. [`web`] and [`s3`] know where
//! to send a request, [`transfer`] checks the replies and copies them, and [`refusal`] turns a status
//! into an error. Retrying a failed read is left to the buffer.

mod client;
mod refusal;
mod reply;
mod runtime;
mod s3;
mod transfer;
mod version;
mod web;
mod xml;

use std::{
    io::{self, ErrorKind},
    sync::{Arc, mpsc},
    time::Duration,
};

use url::Url;

pub use self::s3::{Bucket, ListPage, ListQuery, ObjectInfo};
use self::{runtime::Patience, version::Version, web::Web};
use super::{Backend, Options, PendingRead, Progress, error::removed, with_context, wrong};

/// Enough to fill a fast link at the latency of an object store.
const PARALLEL: u32 = 64;

pub struct Object {
    name: String,
    server: Arc<str>,
    size: u64,
    /// For [`Backend::version`].
    identity: String,
    timeout: Duration,
    source: Arc<Source>,
}

enum Source {
    Web(Web),
    S3 {
        bucket: Bucket,
        key: String,
        version: Version,
    },
}

impl Object {
    pub fn http(url: Url, options: &Options) -> io::Result<Self> {
        let server = url.origin().ascii_serialization();
        let name = format!("{server}{}", url.path());
        let site = Arc::new(web::Site::new(url, options)?);
        let web = Patience::of(options)
            .retry(move |progress| Web::open(site.clone(), progress))
            .map_err(|error| with_context(&name, error))?;
        let (size, identity) = web.describe();
        Ok(Self {
            name,
            server: server.into(),
            size,
            identity,
            timeout: options.timeout,
            source: Arc::new(Source::Web(web)),
        })
    }

    /// `place` is `BUCKET/KEY`, with the key as it is and not percent-encoded.
    pub fn s3(place: &str, options: &Options) -> io::Result<Self> {
        let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
        let bucket = Bucket::open(bucket, options)?;
        if key.is_empty() || key.ends_with('/') {
            return Err(wrong(
                "name one object, as s3://BUCKET/KEY; `forefetch mount` takes a bucket or a prefix",
            ));
        }
        if !s3::is_addressable(key) {
            return Err(wrong(
                "write it as s3://BUCKET/KEY, with no part that is `.` or `..`",
            ));
        }
        // What follows a question mark may be a signed query that was pasted in.
        let name = bucket.name_of(key.split('?').next().unwrap_or_default());
        let version = bucket
            .probe(key)
            .map_err(|error| with_context(&name, error))?;
        Ok(Self::in_bucket(name, bucket, key, version))
    }

    fn in_bucket(name: String, bucket: Bucket, key: &str, version: Version) -> Self {
        Self {
            name,
            server: bucket.server().clone(),
            size: version.size,
            identity: version.identity(&[bucket.server(), key]),
            timeout: bucket.timeout(),
            source: Arc::new(Source::S3 {
                bucket,
                key: key.to_owned(),
                version,
            }),
        }
    }
}

impl Bucket {
    /// The version of an object that a listing has described. This makes no request.
    ///
    /// Once the object has changed or is gone, reads fail with an error for which
    /// [`is_changed`](crate::backend::is_changed) is true. They also fail if a part of the key is `.`
    /// or `..`, as a URL with it would name another object.
    pub fn object(&self, info: &ObjectInfo) -> Arc<dyn Backend> {
        let version = Version::of_listing(info.size, info.etag.as_deref(), info.modified);
        let name = self.name_of(&info.key);
        Arc::new(Object::in_bucket(name, self.clone(), &info.key, version))
    }
}

impl Source {
    async fn read(&self, bytes: &mut [u8], offset: u64, progress: &Progress) -> io::Result<()> {
        let result = match self {
            Self::Web(web) => web.read(bytes, offset, progress).await,
            Self::S3 {
                bucket,
                key,
                version,
            } => transfer::fill(&mut bucket.key(key), version, bytes, offset, progress).await,
        };
        result.map_err(|error| match error.kind() {
            ErrorKind::NotFound => removed(&error),
            _ => error,
        })
    }
}

impl Backend for Object {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.size
    }

    fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<()> {
        let (done, result) = mpsc::sync_channel(1);
        let done = move |result| drop(done.send(result));
        self.start_read(PendingRead::new(offset, vec![0; bytes.len()], done));
        bytes.copy_from_slice(&result.recv().map_err(io::Error::other)??);
        Ok(())
    }

    fn start_read(&self, mut read: PendingRead) -> Option<PendingRead> {
        let runtime = match runtime::shared() {
            Ok(runtime) => runtime,
            Err(error) => {
                read.finish(Err(error));
                return None;
            }
        };
        let (source, timeout) = (self.source.clone(), self.timeout);
        runtime.spawn(async move {
            let (offset, progress) = (read.offset(), read.progress().clone());
            let mut watch = runtime::Watch::new(&progress, timeout);
            let result = watch
                .run(source.read(read.bytes(), offset, &progress))
                .await;
            // The caller's own time-out may cancel the read just before ours ends it.
            if let Source::Web(web) = &*source
                && result.is_err()
                && watch.silence() >= timeout / 2
            {
                web.distrust_mirror();
            }
            read.finish(result);
        });
        None
    }

    fn server(&self) -> Option<&str> {
        Some(&self.server)
    }

    fn parallel(&self) -> u32 {
        PARALLEL
    }

    fn version(&self) -> Option<&str> {
        if let Source::Web(web) = &*self.source
            && !web.hold_version()
        {
            return None;
        }
        Some(&self.identity)
    }
}
