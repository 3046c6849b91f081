//! A bucket of S3, or of a store that speaks its protocol.
//!
//! A [`Bucket`] signs requests and follows the bucket to its region. [`config`] reads how AWS's own
//! tools are set up, [`credentials`] keeps the keys fresh, and [`list`] reads listings.

mod config;
mod credential_process;
mod credentials;
mod environment;
mod keys;
mod list;
mod profile;
mod providers;

use std::{
    fmt, io,
    ops::Range,
    sync::{Arc, Mutex},
    time::Duration,
};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::{
    Method, Request, Response,
    header::{HeaderMap, HeaderValue},
};
use url::Url;

pub use self::list::{ListPage, ListQuery, ObjectInfo};
use self::{config::Config, credentials::Credentials};
use super::{
    client::{self, Proxy},
    refusal::{Refusal, has_content},
    runtime::Patience,
    transfer::{self, Resource},
    version::Version,
};
use crate::{
    backend::{Options, options::check_timeout, with_context, wrong},
    sync::lock,
};

/// S3's own limit.
const LONGEST_KEY: usize = 1024;
/// What Signature Version 4 escapes in a query, and in a path.
const IN_QUERY: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');
const IN_PATH: &AsciiSet = &IN_QUERY.remove(b'/');

/// A bucket of S3. Its clones and its objects share credentials and connections.
#[derive(Clone)]
pub struct Bucket(Arc<Shared>);

struct Shared {
    name: String,
    server: Arc<str>,
    /// `None` is Amazon's.
    endpoint: Option<Url>,
    region: Mutex<Arc<str>>,
    /// `None` leaves requests unsigned.
    credentials: Option<Arc<Credentials>>,
    headers: HeaderMap,
    patience: Patience,
}

impl Bucket {
    /// Reads the `AWS_` variables and the profile, and makes no request.
    pub fn open(name: &str, options: &Options) -> io::Result<Self> {
        if !config::is_label(name) {
            let message = "write it as s3://BUCKET/KEY, with any credentials in the environment";
            return Err(wrong(message));
        }
        check_timeout(options)?;
        let config = Config::read(options)?;
        let mut headers = client::header_map(&options.headers)?;
        if options.requester_pays {
            headers.insert("x-amz-request-payer", HeaderValue::from_static("requester"));
        }
        let server = match &config.endpoint {
            Some(endpoint) => format!("{}/{name}", endpoint.as_str().trim_end_matches('/')),
            None => format!("s3://{name}"),
        };
        Ok(Self(Arc::new(Shared {
            name: name.into(),
            server: server.into(),
            endpoint: config.endpoint,
            region: Mutex::new(config.region.into()),
            credentials: (config.provider).map(|it| Credentials::new(it, options.timeout)),
            headers,
            patience: Patience::of(options),
        })))
    }

    /// One page of the listing (ListObjectsV2). It blocks, and retries as [`Options`] allows.
    pub fn list(&self, query: &ListQuery) -> io::Result<ListPage> {
        let (bucket, query) = (self.clone(), Arc::new(query.clone()));
        let page = self.0.patience.retry(move |progress| {
            let (bucket, query) = (bucket.clone(), query.clone());
            async move { list::page(&bucket, &query, &progress).await }
        });
        page.map_err(|error| with_context(format!("s3://{}", self.0.name), error))
    }

    pub(super) fn name_of(&self, key: &str) -> String {
        format!(
            "s3://{}/{}",
            self.0.name,
            key.replace(char::is_control, "\u{fffd}")
        )
    }

    pub(super) fn server(&self) -> &Arc<str> {
        &self.0.server
    }

    pub(super) fn timeout(&self) -> Duration {
        self.0.patience.timeout
    }

    pub(super) fn key<'a>(&'a self, key: &'a str) -> impl Resource + 'a {
        Key { bucket: self, key }
    }

    /// The version that an object has now.
    pub(super) fn probe(&self, key: &str) -> io::Result<Version> {
        let (bucket, key) = (self.clone(), key.to_owned());
        self.0.patience.retry(move |progress| {
            let (bucket, key) = (bucket.clone(), key.clone());
            async move { Ok(transfer::probe(&mut bucket.key(&key), &progress).await?.0) }
        })
    }

    /// `target` is the escaped key and query. The request is sent again if the bucket turns out to
    /// be in another region, or the credentials to be out of date.
    async fn get(&self, target: &str, range: Option<Range<u64>>) -> io::Result<Response> {
        let shared = &*self.0;
        let (mut may_move, mut may_renew) = (true, true);
        loop {
            let region = lock(&shared.region).clone();
            let base = base_url(shared.endpoint.as_ref(), &shared.name, &region);
            let url = Url::parse(&format!("{base}/{target}")).map_err(|_| unaddressable())?;
            let mut request = Request::new(Method::GET, url);
            *request.headers_mut() = shared.headers.clone();
            let mut signer = None;
            if let Some(credentials) = &shared.credentials {
                let keys = credentials.get().await?;
                keys.sign(&mut request, "s3", &region)?;
                signer = Some((credentials, keys));
            }
            // It is left unsigned, as a proxy may change it.
            client::ask_for(range.clone(), request.headers_mut());
            let reply = client::send(request, Proxy::FromEnvironment).await?;
            if has_content(&reply) {
                return Ok(reply);
            }
            let refusal = Refusal::of(reply).await;
            let is_misdirected = matches!(refusal.status.as_u16(), 301 | 307 | 400 | 403);
            match (&refusal.region, signer) {
                (Some(other), _) if may_move && is_misdirected && **other != *region => {
                    *lock(&shared.region) = other.as_str().into();
                    may_move = false;
                }
                (_, Some((credentials, keys))) if may_renew && refusal.is_about_credentials() => {
                    if !credentials.renew(&keys).await? {
                        return Err(refusal.into());
                    }
                    may_renew = false;
                }
                (_, None) if refusal.status == 403 => {
                    let context = "the request had no credentials (set AWS_PROFILE or AWS_ACCESS_KEY_ID, without --no-sign-request)";
                    return Err(with_context(context, refusal.into()));
                }
                _ if may_move => return Err(refusal.into()),
                _ => return Err(with_context(format!("in {region}"), refusal.into())),
            }
        }
    }
}

impl fmt::Debug for Bucket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Bucket").field(&self.0.server).finish()
    }
}

/// Amazon wants the bucket in the host's name, where its certificate allows that. Other stores
/// take it in the path.
fn base_url(endpoint: Option<&Url>, bucket: &str, region: &str) -> String {
    let fits = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    match endpoint {
        Some(endpoint) => format!("{}/{bucket}", endpoint.as_str().trim_end_matches('/')),
        None if bucket.len() <= 63 && bucket.bytes().all(fits) => {
            format!("https://{bucket}.{}", config::amazon_host("s3", region))
        }
        None => format!("https://{}/{bucket}", config::amazon_host("s3", region)),
    }
}

/// URLs resolve the parts `.` and `..`, even if they are escaped (RFC 3986, 5.2.4 and 6.2.2).
pub(super) fn is_addressable(key: &str) -> bool {
    (1..=LONGEST_KEY).contains(&key.len()) && !key.split('/').any(|part| matches!(part, "." | ".."))
}

fn unaddressable() -> io::Error {
    let message = "no URL names this key: it is empty or too long, or a part of it is `.` or `..`";
    io::Error::new(io::ErrorKind::Unsupported, message)
}

/// Pairs as the query of a URL or the body of a form.
fn query_of<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let pair = |(name, value)| format!("{name}={}", utf8_percent_encode(value, IN_QUERY));
    pairs.into_iter().map(pair).collect::<Vec<_>>().join("&")
}

struct Key<'a> {
    bucket: &'a Bucket,
    key: &'a str,
}

impl Resource for Key<'_> {
    async fn get(&mut self, range: Option<Range<u64>>) -> io::Result<Response> {
        if !is_addressable(self.key) {
            return Err(unaddressable());
        }
        let target = utf8_percent_encode(self.key, IN_PATH).to_string();
        self.bucket.get(&target, range).await
    }
}

#[cfg(test)]
mod tests {
    use super::base_url;

    /// "Virtual hosting of buckets" in S3's user guide.
    #[test]
    fn a_bucket_is_in_the_host_unless_its_name_cannot_be() {
        for (bucket, region, url) in [
            (
                "images",
                "us-west-2",
                "https://images.s3.us-west-2.amazonaws.com",
            ),
            ("a.b", "us-west-2", "https://s3.us-west-2.amazonaws.com/a.b"),
            (
                "Old_Name",
                "us-east-1",
                "https://s3.us-east-1.amazonaws.com/Old_Name",
            ),
            (
                "images",
                "cn-north-1",
                "https://images.s3.cn-north-1.amazonaws.com.cn",
            ),
        ] {
            assert_eq!(base_url(None, bucket, region), url);
        }
    }
}
