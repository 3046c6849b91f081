//! From what a user types to a backend.

use std::{ffi::OsStr, io, path::Path, sync::Arc, time::Duration};

use url::Url;

use super::{Backend, file::File, nbd::Nbd, object::Object, wrong};

/// How a source is opened.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Whether to refuse writes although the source would take them.
    pub read_only: bool,
    /// How long one request to a server may take, and how long a write waits for a server that
    /// restarts: 30 s.
    pub timeout: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            read_only: false,
            timeout: Duration::from_secs(30),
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
/// | `s3://BUCKET/KEY` | the same, with the credentials, region and endpoint of the `AWS_` variables |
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
    // To a socket, a time-out of zero is none at all.
    if options.timeout < Duration::from_millis(1) {
        return Err(wrong("a source's time-out is at least 1ms"));
    }
    let url =
        || Url::parse(&text).map_err(|error| wrong(format!("the source is not a URL: {error}")));
    Ok(match scheme.to_ascii_lowercase().as_str() {
        "nbd" | "nbd+unix" => Arc::new(Nbd::open(&url()?, options)?),
        "http" | "https" => Arc::new(Object::http(url()?, options)?),
        "s3" => Arc::new(Object::s3(rest, options)?),
        "nbds" | "nbds+unix" => return Err(wrong("NBD over TLS is not supported")),
        _ => {
            let known = "nbd, nbd+unix, http, https and s3";
            return Err(wrong(format!(
                "there is no scheme `{scheme}`; there are {known}"
            )));
        }
    })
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
