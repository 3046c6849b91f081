//! From a reply that refuses a request to an error that names the cause.
//!
//! The body may quote the request, with its token or signature. Only S3's error code and region are
//! taken from it, and only if they look like one.

use std::{
    io::{self, ErrorKind},
    time::{Duration, SystemTime},
};

use reqwest::{
    Response, StatusCode,
    header::{DATE, HeaderMap, RETRY_AFTER},
};

use super::{client, xml::Element};
use crate::backend::{Progress, Throttled};

/// How much of an error's body is read, and for how long.
const BODY: (usize, Duration) = (64 << 10, Duration::from_millis(500));
/// A longer `Retry-After` is taken as this.
const LONGEST_WAIT: Duration = Duration::from_secs(3600);

#[derive(Debug)]
pub struct Refusal {
    pub status: StatusCode,
    code: Option<String>,
    /// Where S3 says that the bucket is.
    pub region: Option<String>,
    retry_after: Option<Duration>,
}

/// Whether a reply to a request for a range is one for [`super::transfer`].
pub fn has_content(reply: &Response) -> bool {
    matches!(reply.status().as_u16(), 200 | 206 | 416)
}

impl Refusal {
    pub async fn of(mut reply: Response) -> Self {
        // This is no progress of the read.
        let progress = Progress::default();
        let body = tokio::time::timeout(BODY.1, client::body(&mut reply, BODY.0, &progress)).await;
        let root = body.ok().and_then(|body| Element::parse(&body.ok()?).ok());
        // STS wraps its error once more.
        let error = root
            .as_ref()
            .map(|root| root.child("Error").unwrap_or(root));
        let field = |name| error.and_then(|error| error.text_of(name));
        let region = reply.headers().get("x-amz-bucket-region");
        let region = region
            .and_then(|region| region.to_str().ok())
            .or(field("Region"));
        Self {
            status: reply.status(),
            code: field("Code").filter(|code| is_code(code)).map(Into::into),
            region: region.filter(|region| is_region(region)).map(Into::into),
            retry_after: retry_after(reply.headers()),
        }
    }

    /// Whether newer credentials may help.
    pub fn is_about_credentials(&self) -> bool {
        matches!(
            self.code.as_deref(),
            Some("ExpiredToken" | "TokenRefreshRequired" | "InvalidToken" | "InvalidAccessKeyId")
        )
    }

    /// `None` stands for throttling. The codes are those of "Error responses" in S3's API reference.
    fn meaning(&self) -> (Option<ErrorKind>, &'static str) {
        use ErrorKind::{InvalidData, NotFound, Other, PermissionDenied};
        let (kind, meaning) = match (self.code.as_deref().unwrap_or(""), self.status.as_u16()) {
            ("SlowDown" | "Throttling" | "RequestLimitExceeded", _) | (_, 429) => {
                return (None, "the server asks for fewer requests");
            }
            (_, 503) => return (None, "the server is busy or unavailable"),
            ("ExpiredToken" | "ExpiredTokenException" | "TokenRefreshRequired", _) => {
                (PermissionDenied, "the token has expired; get a new one")
            }
            ("InvalidToken" | "InvalidIdentityToken", _) => {
                (PermissionDenied, "the token is not valid")
            }
            ("InvalidAccessKeyId" | "InvalidClientTokenId", _) => (
                PermissionDenied,
                "the server does not know the access key; check it and the endpoint",
            ),
            ("SignatureDoesNotMatch", _) => (
                PermissionDenied,
                "the signature is wrong; check the secret key",
            ),
            ("RequestTimeTooSkewed", _) => (
                PermissionDenied,
                "this machine's clock is too far from the server's",
            ),
            ("InvalidObjectState", _) => {
                (PermissionDenied, "the object is archived; restore it first")
            }
            ("NoSuchBucket", _) => (
                NotFound,
                "there is no such bucket; check its name and the endpoint",
            ),
            (
                "AuthorizationHeaderMalformed"
                | "PermanentRedirect"
                | "IllegalLocationConstraintException",
                _,
            ) => (
                InvalidData,
                "the region or the endpoint is not the bucket's",
            ),
            (
                "RequestTimeout" | "InternalError" | "OperationAborted" | "IDPCommunicationError",
                _,
            )
            | (_, 408 | 421 | 425 | 500 | 502 | 504 | 506..) => (Other, "the server has failed"),
            (_, 401 | 403) => (
                PermissionDenied,
                "the credentials are missing, wrong or expired",
            ),
            (_, 407) => (PermissionDenied, "the proxy wants credentials"),
            (_, 404 | 410) => (NotFound, "there is no such object"),
            (_, 300..=399) => (
                InvalidData,
                "the server redirects in a way that cannot be followed",
            ),
            (_, ..300) => (Other, "the server answers without the bytes"),
            _ => (InvalidData, "the server refuses the request"),
        };
        (Some(kind), meaning)
    }
}

impl From<Refusal> for io::Error {
    fn from(refusal: Refusal) -> Self {
        let (kind, meaning) = refusal.meaning();
        let code = refusal
            .code
            .map(|code| format!(", {code}"))
            .unwrap_or_default();
        let mut message = format!("{meaning} (HTTP {}{code})", refusal.status);
        if let (Some(region), Some(ErrorKind::InvalidData)) = (refusal.region, kind) {
            message += &format!("; the bucket is in {region}");
        }
        match kind {
            // A server that has failed may also say when to come back.
            None | Some(ErrorKind::Other) if kind.is_none() || refusal.retry_after.is_some() => {
                Self::other(Throttled::new(message, refusal.retry_after))
            }
            kind => Self::new(kind.unwrap_or(ErrorKind::Other), message),
        }
    }
}

/// Words such as `NoSuchKey`. Keys and tokens have digits, signs or runs of capitals.
fn is_code(text: &str) -> bool {
    let capitals = text.bytes().filter(u8::is_ascii_uppercase).count();
    let is_words = text
        .bytes()
        .all(|byte| byte.is_ascii_alphabetic() || byte == b'.');
    let starts_well = text.starts_with(|c: char| c.is_ascii_uppercase());
    is_words && starts_well && text.len() <= 48 && 3 * capitals <= text.len()
}

/// It becomes part of a host's name.
fn is_region(text: &str) -> bool {
    let fits = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    (1..=32).contains(&text.len()) && text.bytes().all(fits)
}

/// Seconds or a date (RFC 9110, 10.2.3). A date is taken by the server's own clock if it shows it.
fn retry_after(headers: &HeaderMap) -> Option<Duration> {
    let text = |name| Some(headers.get(name)?.to_str().ok()?.trim());
    let date = |text| httpdate::parse_http_date(text).ok();
    let value = text(RETRY_AFTER)?;
    let wait = match date(value) {
        Some(then) => {
            let now = text(DATE).and_then(date).unwrap_or_else(SystemTime::now);
            then.duration_since(now).unwrap_or_default()
        }
        None => {
            let seconds = value
                .parse::<f64>()
                .ok()
                .filter(|seconds| *seconds >= 0.0)?;
            Duration::try_from_secs_f64(seconds).unwrap_or(LONGEST_WAIT)
        }
    };
    Some(wait.min(LONGEST_WAIT))
}
