//! One version of an object behind HTTP or in S3, read in ranges.

mod s3;
mod transport;

use std::{
    io::{self, ErrorKind},
    ops::Range,
    sync::{Arc, LazyLock, mpsc},
    thread,
    time::Duration,
};

use futures_util::TryStreamExt;
use hyper::body::Bytes;
use object_store::{
    GetOptions, ObjectMeta, ObjectStore, RetryConfig, http::HttpBuilder, path::Path,
};
use tokio::runtime::{self, Runtime};
use url::Url;

use self::transport::{Transport, changed, explain};
use super::{Backend, Options, named, no_answer, wrong};

/// S3's own limit.
const LONGEST_KEY: usize = 1024;

/// Requests run here while their callers sleep on a channel. To block on the runtime, or to drop
/// it, would panic in a caller that is itself asynchronous.
static RUNTIME: LazyLock<io::Result<Runtime>> = LazyLock::new(|| {
    // One thread decrypts about a gigabyte a second.
    let threads = thread::available_parallelism().map_or(1, |cores| cores.get().min(4));
    let mut builder = runtime::Builder::new_multi_thread();
    builder.worker_threads(threads).thread_name("http");
    builder.enable_all().build()
});

pub struct Object {
    name: String,
    location: Location,
    version: Arc<ObjectMeta>,
}

struct Location {
    store: Arc<dyn ObjectStore>,
    path: Path,
    timeout: Duration,
}

/// A read is retried by whoever asks for it.
fn no_retry() -> RetryConfig {
    RetryConfig {
        max_retries: 0,
        ..RetryConfig::default()
    }
}

impl Object {
    pub fn http(mut url: Url, options: &Options) -> io::Result<Self> {
        url.set_fragment(None);
        let name = format!("{}{}", url.origin().ascii_serialization(), url.path());
        let store = HttpBuilder::new()
            // Only the transport knows where requests really go.
            .with_url("http://object.invalid")
            .with_http_connector(Transport::to(url)?)
            .with_retry(no_retry())
            .build()
            .map_err(io::Error::other)?;
        Self::open(name, store, Path::default(), options)
    }

    /// `place` is `BUCKET/KEY`, with the key as it is and not percent-encoded.
    pub fn s3(place: &str, options: &Options) -> io::Result<Self> {
        let (bucket, key) = place.split_once('/').unwrap_or((place, ""));
        let store = s3::bucket(bucket, no_retry())?;
        let path = Path::parse(key).ok();
        let path = path
            .filter(|path| path.as_ref() == key && (1..=LONGEST_KEY).contains(&key.len()))
            .ok_or_else(|| wrong("write it as s3://BUCKET/KEY, with no empty part, `.` or `..`"))?;
        let name = format!("s3://{}", place.split('?').next().unwrap_or(bucket));
        Self::open(name, store, path, options)
    }

    fn open(
        name: String,
        store: impl ObjectStore,
        path: Path,
        options: &Options,
    ) -> io::Result<Self> {
        let location = Location {
            store: Arc::new(store),
            path,
            timeout: options.timeout,
        };
        // Not HEAD, for which a signed URL is not signed, and which proves nothing about ranges.
        let (version, _) = location
            .get(0..1, None)
            .map_err(|error| named(&name, error))?;
        if version.e_tag.is_none() && version.last_modified.timestamp() == 0 {
            let message = "the server sends no ETag and no date, so a change would go unnoticed";
            return Err(named(
                &name,
                io::Error::new(ErrorKind::Unsupported, message),
            ));
        }
        Ok(Self {
            name,
            location,
            version: Arc::new(version),
        })
    }
}

impl Location {
    /// The object's description, and exactly the bytes of `range` in pieces.
    fn get(
        &self,
        range: Range<u64>,
        version: Option<Arc<ObjectMeta>>,
    ) -> io::Result<(ObjectMeta, Vec<Bytes>)> {
        let runtime = RUNTIME
            .as_ref()
            .map_err(|error| io::Error::other(error.to_string()))?;
        let (store, path) = (self.store.clone(), self.path.clone());
        let (answer, answered) = mpsc::sync_channel(1);
        let task = runtime.spawn(async move {
            let _ = answer.send(get(&*store, &path, range, version.as_deref()).await);
        });
        answered.recv_timeout(self.timeout).map_err(|error| {
            task.abort();
            match error {
                mpsc::RecvTimeoutError::Timeout => no_answer(self.timeout),
                mpsc::RecvTimeoutError::Disconnected => {
                    io::Error::other("the request has panicked")
                }
            }
        })?
    }
}

async fn get(
    store: &dyn ObjectStore,
    path: &Path,
    range: Range<u64>,
    version: Option<&ObjectMeta>,
) -> io::Result<(ObjectMeta, Vec<Bytes>)> {
    let explain = |error| explain(&error, version.is_some());
    let tag = version.and_then(|version| version.e_tag.clone());
    let options = GetOptions {
        range: Some(range.clone().into()),
        // A weak tag matches nothing in `If-Match`.
        if_match: tag.filter(|tag| !is_weak(tag)),
        ..GetOptions::default()
    };
    let answer = store.get_opts(path, options).await.map_err(explain)?;
    let meta = answer.meta.clone();
    // Not every server heeds `If-Match`.
    if version.is_some_and(|version| !is_same(version, &meta)) {
        return Err(changed());
    }
    let (mut pieces, mut missing) = (Vec::new(), range.end - range.start);
    let mut body = answer.into_stream();
    while let Some(piece) = body.try_next().await.map_err(explain)? {
        missing = (missing.checked_sub(piece.len() as u64))
            .ok_or_else(|| io::Error::other("the server sends more than the range"))?;
        pieces.push(piece);
    }
    if missing != 0 {
        return Err(io::Error::other("the server sends less than the range"));
    }
    Ok((meta, pieces))
}

fn is_weak(tag: &str) -> bool {
    tag.starts_with("W/")
}

/// The date counts only without a strong tag, as mirrors of one object may differ in it.
fn is_same(old: &ObjectMeta, new: &ObjectMeta) -> bool {
    let is_strong = old.e_tag.as_deref().is_some_and(|tag| !is_weak(tag));
    (old.size, &old.e_tag) == (new.size, &new.e_tag)
        && (is_strong || old.last_modified == new.last_modified)
}

impl Backend for Object {
    fn name(&self) -> &str {
        &self.name
    }

    fn size(&self) -> u64 {
        self.version.size
    }

    fn read_at(&self, mut bytes: &mut [u8], offset: u64) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        let range = offset..offset + bytes.len() as u64;
        let (_, pieces) = self.location.get(range, Some(self.version.clone()))?;
        pieces
            .iter()
            .try_for_each(|piece| io::Write::write_all(&mut bytes, piece))
    }
}
