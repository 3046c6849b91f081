//! From what a user types to a backend.

use std::{ffi::OsStr, io, path::Path, sync::Arc};

use super::{Backend, Options, file::File, options::check_timeout, wrong};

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
