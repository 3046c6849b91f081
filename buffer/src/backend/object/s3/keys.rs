//! The keys that sign requests: the forms that they come in, and the signing.

use std::{
    io::{self, ErrorKind},
    sync::Arc,
    time::{Duration, SystemTime},
};

use object_store::{
    aws::{AwsAuthorizer, AwsCredential},
    client::{HttpRequest, HttpRequestBody},
};
use reqwest::Request;
use serde_json::Value;

use super::profile::Section;

#[derive(Clone, PartialEq)]
pub struct Keys {
    pub credential: Arc<AwsCredential>,
    expiry: Option<SystemTime>,
}

impl Keys {
    /// `None` unless they can stand in a header, where the signer would panic.
    pub fn new(
        id: &str,
        secret: &str,
        token: Option<&str>,
        expiry: Option<SystemTime>,
    ) -> Option<Self> {
        let is_text = |text: &str| text.bytes().all(|byte| (b' '..=b'~').contains(&byte));
        let token = token.filter(|token| !token.is_empty());
        let are_good =
            !id.is_empty() && !secret.is_empty() && is_text(id) && token.is_none_or(is_text);
        let credential = Arc::new(AwsCredential {
            key_id: id.into(),
            secret_key: secret.into(),
            token: token.map(Into::into),
        });
        are_good.then_some(Self { credential, expiry })
    }

    pub fn of_profile(profile: &Section) -> Option<Self> {
        let setting = |name| profile.get(name).map(String::as_str);
        let token = setting("aws_session_token").or(setting("aws_security_token"));
        Self::new(
            setting("aws_access_key_id")?,
            setting("aws_secret_access_key")?,
            token,
            None,
        )
    }

    /// From the fields that STS, metadata services and credential processes all use.
    pub fn of_fields<'a>(field: impl Fn(&str) -> Option<&'a str>) -> io::Result<Self> {
        let keys = || {
            let expiry = match field("Expiration") {
                Some(text) => Some(parse_time(text)?),
                None => None,
            };
            let token = field("SessionToken").or(field("Token"));
            Self::new(
                field("AccessKeyId")?,
                field("SecretAccessKey")?,
                token,
                expiry,
            )
        };
        keys().ok_or_else(|| {
            denied("its AccessKeyId, SecretAccessKey or Expiration is missing or malformed")
        })
    }

    pub fn of_json(bytes: &[u8]) -> io::Result<Self> {
        // The parser's own message may quote the text.
        let json: Value =
            serde_json::from_slice(bytes).map_err(|_| denied("its answer is not JSON"))?;
        if json.get("Version").is_some_and(|version| version != 1) {
            return Err(denied("its answer's Version is not 1"));
        }
        Self::of_fields(|name| json.get(name)?.as_str())
    }

    /// Adds Signature Version 4 over the headers that `request` has.
    pub fn sign(&self, request: &mut Request, service: &str, region: &str) -> io::Result<()> {
        let failed = || io::Error::new(ErrorKind::InvalidData, "the request cannot be signed");
        let mut copy = HttpRequest::new(match request.body().and_then(|body| body.as_bytes()) {
            Some(body) => body.to_vec().into(),
            None => HttpRequestBody::empty(),
        });
        *copy.method_mut() = request.method().clone();
        *copy.uri_mut() = request.url().as_str().parse().map_err(|_| failed())?;
        *copy.headers_mut() = std::mem::take(request.headers_mut());
        let signer = AwsAuthorizer::new(&self.credential, service, region);
        signer
            .try_authorize(&mut copy, None)
            .map_err(|_| failed())?;
        *request.headers_mut() = std::mem::take(copy.headers_mut());
        Ok(())
    }

    pub fn life_left(&self) -> Option<Duration> {
        Some(
            self.expiry?
                .duration_since(SystemTime::now())
                .unwrap_or_default(),
        )
    }
}

/// RFC 3339.
pub fn parse_time(text: &str) -> Option<SystemTime> {
    chrono::DateTime::parse_from_rfc3339(text.trim())
        .ok()
        .map(Into::into)
}

pub fn denied(message: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::PermissionDenied, message.into())
}
