//! The HTTP client under `object_store`, and errors that are safe to show.
//!
//! The errors of `object_store` quote the URL and the server's answer, and either may hold a
//! signature or a key. So a refusal is caught here by its status, and its body is never read.

use std::{
    error::Error,
    io::{self, ErrorKind},
    time::Duration,
};

use hyper::{HeaderMap, StatusCode, Uri, header::CONTENT_LENGTH};
use object_store::{
    ClientOptions,
    client::{
        HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
    },
};
use reqwest::{Client, redirect::Policy};
use url::Url;

use crate::backend::wrong;

/// Below the five seconds after which Apache and others close an idle connection.
const IDLE: Duration = Duration::from_secs(4);

#[derive(Clone, Debug)]
pub struct Transport {
    client: Client,
    /// Where every request goes, and its password. `object_store` would spell the path its own way,
    /// which a signature does not survive.
    target: Option<(Uri, HeaderMap)>,
}

impl Transport {
    /// For one object at exactly this URL, or where it redirects to.
    pub fn to(url: Url) -> io::Result<Self> {
        let client = client(url.scheme() == "https", Policy::default)?;
        // This moves a user's name and password from the URL into a header.
        let request = client.get(url).build().ok();
        let target = request
            .and_then(|request| {
                Some((
                    request.url().as_str().parse().ok()?,
                    request.headers().clone(),
                ))
            })
            .ok_or_else(|| wrong("the source's URL is too long, or has a forbidden character"))?;
        let target = Some(target);
        Ok(Self { client, target })
    }

    /// For requests that are signed for one host, and must go to no other.
    pub fn for_s3(is_https: bool) -> io::Result<Self> {
        let client = client(is_https, Policy::none)?;
        let target = None;
        Ok(Self { client, target })
    }
}

fn client(is_https: bool, redirects: fn() -> Policy) -> io::Result<Client> {
    // It fails if the program has chosen another provider, which then serves.
    #[allow(deprecated, reason = "the alternative, aws-lc, is a large C build")]
    let _ = rustls::crypto::ring::default_provider().install_default();
    let builder = || {
        Client::builder()
            .user_agent(concat!("forefetch/", env!("CARGO_PKG_VERSION")))
            .https_only(is_https)
            .redirect(redirects())
            // It would show a signed URL to the host that it redirects to.
            .referer(false)
            // Parallel ranges are faster on connections of their own.
            .http1_only()
            .pool_idle_timeout(IDLE)
    };
    match builder().build() {
        // Plain HTTP works on a system without certificates.
        Err(_) if !is_https => builder().tls_certs_only([]).build(),
        result => result,
    }
    .map_err(|error| io::Error::other(format!("cannot set up TLS: {}", root(&error))))
}

impl HttpConnector for Transport {
    fn connect(&self, _: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(self.clone()))
    }
}

#[async_trait::async_trait]
impl HttpService for Transport {
    async fn call(&self, mut request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if let Some((uri, headers)) = &self.target {
            *request.uri_mut() = uri.clone();
            request.headers_mut().extend(headers.clone());
        }
        let response = HttpService::call(&self.client, request).await?;
        let is_empty = || {
            response
                .headers()
                .get(CONTENT_LENGTH)
                .is_some_and(|length| length == "0")
        };
        let status = match response.status() {
            StatusCode::PARTIAL_CONTENT => return Ok(response),
            // Servers differ in how they answer for a range of an empty object.
            StatusCode::OK if is_empty() => StatusCode::RANGE_NOT_SATISFIABLE,
            status => status,
        };
        Err(HttpError::new(HttpErrorKind::Unknown, Refusal(status)))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct Refusal(StatusCode);

fn causes<'a>(error: &'a (dyn Error + 'static)) -> impl Iterator<Item = &'a (dyn Error + 'static)> {
    std::iter::successors(Some(error), |&error| error.source())
}

/// The innermost cause comes from a socket, TLS or a parser, which know of no URL.
fn root(error: &(dyn Error + 'static)) -> String {
    let root = causes(error).last().unwrap_or(error).to_string();
    root.replace(char::is_control, " ")
}

pub fn changed() -> io::Error {
    let message = "the object has changed since it was opened";
    io::Error::new(ErrorKind::InvalidData, message)
}

/// What a failed request means. `is_open` says whether an earlier one has found the object.
pub fn explain(error: &object_store::Error, is_open: bool) -> io::Error {
    let Some(&Refusal(status)) = causes(error).find_map(|cause| cause.downcast_ref()) else {
        return io::Error::other(root(error));
    };
    let (kind, meaning) = match status.as_u16() {
        412 | 416 if is_open => return changed(),
        404 | 410 if is_open => (ErrorKind::NotFound, "the object has been removed"),
        404 | 410 => (ErrorKind::NotFound, "there is no such object"),
        416 => return io::Error::new(ErrorKind::InvalidData, "the object is empty"),
        200..=299 => (ErrorKind::Unsupported, "the server ignores ranges"),
        300..=399 => (
            ErrorKind::NotFound,
            "it is elsewhere, perhaps in another AWS_REGION",
        ),
        401 | 403 => (
            ErrorKind::PermissionDenied,
            "the credentials are missing, wrong or expired",
        ),
        408 | 429 | 500.. => (ErrorKind::Other, "the server has failed"),
        _ => (ErrorKind::InvalidData, "the server refuses the request"),
    };
    io::Error::new(kind, format!("{meaning} (HTTP {status})"))
}
