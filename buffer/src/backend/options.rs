//! What a user chooses for a source: time-outs, retries, headers and credentials.

use std::{io, time::Duration};

use super::{Header, wrong};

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

/// To a socket, a time-out of zero is none at all.
pub(super) fn check_timeout(options: &Options) -> io::Result<()> {
    match options.timeout < Duration::from_millis(1) {
        true => Err(wrong("a source's time-out is at least 1ms")),
        false => Ok(()),
    }
}
