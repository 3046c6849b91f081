//! From what a user types to a backend.

use std::{ffi::OsStr, io, path::Path, sync::Arc, time::Duration};

use super::{Backend, Header, file::File, wrong};

/// How a source is opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Whether to refuse writes although the source would take them.
    pub read_only: bool,
    /// How long a read waits for a server that sends nothing: 30 s.
    pub timeout: Duration,
    /// How long a write or a flush waits for an NBD server that is slow or restarting. `None` is ten
    /// times `timeout`.
    pub write_timeout: Option<Duration>,
    /// How often the first request to a server, or a listing, is tried again: 8.
    pub retries: u32,
    /// Further headers for HTTP and S3. They do not follow a redirect to another origin.
    pub headers: Vec<Header>,
    /// For S3: the profile in AWS's config and credentials files. It overrides `AWS_PROFILE` and
    /// any keys in the environment.
    pub profile: Option<String>,
    /// For S3: the region to try first, instead of `AWS_REGION` or the profile's.
    pub region: Option<String>,
    /// For S3: the store's URL, instead of `AWS_ENDPOINT_URL` or the profile's.
    pub endpoint_url: Option<String>,
    /// For S3: whether to use no credentials although there are some.
    pub no_sign_request: bool,
    /// For S3: whether to accept the charges of a Requester Pays bucket.
    pub requester_pays: bool,
    /// For S3: whether to take credentials from the metadata service of the EC2 instance or the
    /// container. Without this, no metadata address is ever asked.
    pub instance_role: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            read_only: false,
            timeout: Duration::from_secs(30),
            write_timeout: None,
            retries: 8,
            headers: Vec::new(),
            profile: None,
            region: None,
            endpoint_url: None,
            no_sign_request: false,
            requester_pays: false,
            instance_role: false,
        }
    }
}

/// Opens a source, for writing too if it allows that.
///
/// | source | is |
/// | --- | --- |
/// | a path | a file or a block device |
/// | `nbd://HOST[:PORT][/EXPORT]`, `nbd+unix:///[EXPORT]?socket=PATH` | an NBD server's export |
/// | `http://...`, `https://...` | an object, read in ranges |
/// | `s3://BUCKET/KEY` | the same, with the credentials, region and endpoint of the options, the `AWS_` variables or the profile |
///
/// A source that is spelt wrongly is an error of kind [`io::ErrorKind::InvalidInput`]. No error
/// repeats a URL's credentials or query.
pub fn open(source: impl AsRef<OsStr>, options: &Options) -> io::Result<Arc<dyn Backend>> {
    let source = source.as_ref();
    let text = source.to_string_lossy();
    let Some((scheme, rest)) = split_scheme(&text) else {
        return Ok(Arc::new(File::open(Path::new(source), options)?));
    };
    if source.to_str().is_none() {
        return Err(wrong("the source's URL is not UTF-8"));
    }
    check_timeout(options)?;
    match (scheme.to_ascii_lowercase().as_str(), rest) {
        #[cfg(feature = "nbd")]
        ("nbd" | "nbd+unix", _) => Ok(Arc::new(super::nbd::Nbd::open(&url(&text)?, options)?)),
        #[cfg(feature = "http")]
        ("http" | "https", _) => Ok(Arc::new(super::object::Object::http(url(&text)?, options)?)),
        #[cfg(feature = "http")]
        ("s3", place) => Ok(Arc::new(super::object::Object::s3(place, options)?)),
        #[cfg(not(feature = "nbd"))]
        ("nbd" | "nbd+unix", _) => Err(wrong("NBD sources need the feature `nbd`")),
        #[cfg(not(feature = "http"))]
        ("http" | "https" | "s3", _) => Err(wrong("HTTP and S3 sources need the feature `http`")),
        ("nbds" | "nbds+unix", _) => Err(wrong("NBD over TLS is not supported")),
        _ => Err(wrong(format!(
            "there is no scheme `{scheme}`; there are nbd, nbd+unix, http, https and s3"
        ))),
    }
}

/// To a socket, a time-out of zero is none at all.
pub(super) fn check_timeout(options: &Options) -> io::Result<()> {
    match options.timeout < Duration::from_millis(1) {
        true => Err(wrong("a source's time-out is at least 1ms")),
        false => Ok(()),
    }
}

#[cfg(any(feature = "http", feature = "nbd"))]
fn url(text: &str) -> io::Result<url::Url> {
    url::Url::parse(text).map_err(|error| wrong(format!("the source is not a URL: {error}")))
}

/// A URL's scheme, and what follows its slashes. One slash is enough: a mistyped URL that was taken
/// for a path would be printed whole.
fn split_scheme(text: &str) -> Option<(&str, &str)> {
    let (scheme, rest) = text.trim_start().split_once(":/")?;
    let fits = |c: char| c.is_ascii_alphanumeric() || "+-.".contains(c);
    let is_scheme =
        scheme.starts_with(|c: char| c.is_ascii_alphabetic()) && scheme.chars().all(fits);
    is_scheme.then(|| (scheme, rest.strip_prefix('/').unwrap_or(rest)))
}
