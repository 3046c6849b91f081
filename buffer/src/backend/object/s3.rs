//! A bucket, with what the environment says of it.

use std::{env, io, sync::Arc};

use object_store::{
    RetryConfig, StaticCredentialProvider,
    aws::{AmazonS3, AmazonS3Builder, AwsCredential},
};
use url::Url;

use super::transport::Transport;
use crate::backend::wrong;

/// `AmazonS3Builder::from_env` is not used: it would look for credentials at metadata addresses.
pub fn bucket(name: &str, retry: RetryConfig) -> io::Result<AmazonS3> {
    if !is_label(name) {
        let message = "write it as s3://BUCKET/KEY, with any credentials in the environment";
        return Err(wrong(message));
    }
    let credential = credential()?;
    let mut builder = AmazonS3Builder::new()
        .with_bucket_name(name)
        .with_retry(retry)
        .with_skip_signature(credential.key_id.is_empty())
        // Even empty ones, so that no other provider is ever built.
        .with_credentials(Arc::new(StaticCredentialProvider::new(credential)));
    if let Some(region) = variable(&["AWS_REGION", "AWS_DEFAULT_REGION"])? {
        if !is_label(&region) {
            return Err(wrong("AWS_REGION is not the name of a region"));
        }
        builder = builder.with_region(region);
    }
    let mut is_https = true;
    if let Some(endpoint) = variable(&["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"])? {
        let is_plain = |url: &Url| {
            ["http", "https"].contains(&url.scheme())
                && !url.as_str().contains(['@', '?', '#'])
                && url.as_str().parse::<hyper::Uri>().is_ok()
        };
        let endpoint = Url::parse(&endpoint).ok().filter(is_plain).ok_or_else(|| {
            wrong("AWS_ENDPOINT_URL is not of the form https://HOST:PORT or http://HOST:PORT")
        })?;
        is_https = endpoint.scheme() == "https";
        builder = builder.with_endpoint(endpoint);
    }
    let builder = builder.with_http_connector(Transport::for_s3(is_https)?);
    builder.build().map_err(io::Error::other)
}

/// Empty if there is none.
fn credential() -> io::Result<AwsCredential> {
    let id = variable(&["AWS_ACCESS_KEY_ID"])?;
    let secret = variable(&["AWS_SECRET_ACCESS_KEY"])?;
    if id.is_some() != secret.is_some() {
        let message = "set both AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or neither";
        return Err(wrong(message));
    }
    Ok(AwsCredential {
        key_id: id.unwrap_or_default(),
        secret_key: secret.unwrap_or_default(),
        token: variable(&["AWS_SESSION_TOKEN"])?,
    })
}

/// The first that is set. It may go into a header, where `object_store` panics at a line break.
fn variable(names: &[&str]) -> io::Result<Option<String>> {
    let set = |name| Some((name, env::var_os(name).filter(|value| !value.is_empty())?));
    let Some((name, value)) = names.iter().find_map(set) else {
        return Ok(None);
    };
    match value.into_string() {
        Ok(value) if !value.contains(char::is_control) => Ok(Some(value)),
        _ => Err(wrong(format!("{name} has a character that is not text"))),
    }
}

/// Whether it can stand in a host's name.
fn is_label(text: &str) -> bool {
    let fits = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    text.len() <= 255 && text.starts_with(char::is_alphanumeric) && text.chars().all(fits)
}
