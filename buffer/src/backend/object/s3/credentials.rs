//! The keys that sign requests, and their renewal.
//!
//! A [`Provider`] makes [`Keys`]. [`Credentials`] keeps the latest, and renews temporary ones in the
//! background before they expire, so that no read waits for that.

use std::{
    io::{self, ErrorKind},
    sync::{Arc, Mutex},
    time::{Duration, Instant, SystemTime},
};

use object_store::{
    aws::{AwsAuthorizer, AwsCredential},
    client::{HttpRequest, HttpRequestBody},
};
use reqwest::Request;
use serde_json::Value;

use super::{
    process,
    profile::{Profiles, Section},
    roles::{Metadata, Role},
};
use crate::{
    backend::{Throttled, is_final, no_answer},
    sync::lock,
};

/// Keys are renewed so long before they expire, or after half their life if that is later.
const RENEW_AHEAD: Duration = Duration::from_secs(300);
/// The pause after a renewal in the background has failed.
const RENEW_AGAIN: Duration = Duration::from_secs(10);

#[derive(Clone, PartialEq)]
pub struct Keys {
    credential: Arc<AwsCredential>,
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

    fn life_left(&self) -> Option<Duration> {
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

pub enum Provider {
    Fixed(Keys),
    /// The keys of this profile, which another program may replace in the file.
    Profile(String),
    /// A `credential_process`.
    Process(String),
    Role(Box<Role>),
    Metadata(Metadata),
}

impl Provider {
    pub async fn fetch(&self, timeout: Duration) -> io::Result<Keys> {
        let (source, keys) = match self {
            Self::Fixed(keys) => return Ok(keys.clone()),
            Self::Profile(name) => {
                let keys = Profiles::read().and_then(|profiles| {
                    let keys = profiles.profile(name).and_then(Keys::of_profile);
                    keys.ok_or_else(|| denied("it no longer has keys"))
                });
                ("the profile", keys)
            }
            Self::Process(command) => {
                let command = command.clone();
                let keys = tokio::task::spawn_blocking(move || process::run(&command, timeout));
                let keys = within(timeout, async { keys.await? });
                ("the credential_process", keys.await)
            }
            Self::Role(role) => ("STS", within(timeout, Box::pin(role.assume(timeout))).await),
            Self::Metadata(service) => (
                "the metadata service",
                within(timeout, service.keys()).await,
            ),
        };
        keys.map_err(|error| reworded(&error, format!("no credentials from {source}: {error}")))
    }
}

async fn within(
    timeout: Duration,
    keys: impl Future<Output = io::Result<Keys>>,
) -> io::Result<Keys> {
    let keys = tokio::time::timeout(timeout, keys).await;
    keys.unwrap_or_else(|_| Err(no_answer(timeout)))
}

/// It is final or throttling if `error` is, and never says that an object was not found.
fn reworded(error: &io::Error, message: String) -> io::Error {
    match Throttled::find(error) {
        Some(throttled) => io::Error::other(Throttled::new(message, throttled.retry_after)),
        None if is_final(error) => denied(message),
        None => io::Error::other(message),
    }
}

pub struct Credentials {
    provider: Provider,
    timeout: Duration,
    state: Mutex<State>,
    /// Held while the provider is asked, so that many requests wait for one answer.
    fetching: tokio::sync::Mutex<()>,
}

#[derive(Default)]
struct State {
    keys: Option<Keys>,
    renew_at: Option<Instant>,
    /// How often the provider has answered, and its last answer if that was an error.
    answers: u64,
    error: Option<io::Error>,
}

impl Credentials {
    pub fn new(provider: Provider, timeout: Duration) -> Arc<Self> {
        Arc::new(Self {
            provider,
            // A provider that hangs is then named, before the request itself times out.
            timeout: timeout - timeout / 4,
            state: Mutex::default(),
            fetching: Default::default(),
        })
    }

    pub async fn get(self: &Arc<Self>) -> io::Result<Keys> {
        let answers = {
            let mut state = lock(&self.state);
            let is_valid = |keys: &Keys| keys.life_left() != Some(Duration::ZERO);
            if let Some(keys) = state.keys.clone().filter(is_valid) {
                if state
                    .renew_at
                    .take_if(|time| *time <= Instant::now())
                    .is_some()
                {
                    tokio::spawn(self.clone().fetch(state.answers));
                }
                return Ok(keys);
            }
            state.answers
        };
        self.wait_for_keys(answers).await
    }

    /// The server has refused `old`. Returns whether there are other keys now.
    pub async fn renew(self: &Arc<Self>, old: &Keys) -> io::Result<bool> {
        let answers = {
            let state = lock(&self.state);
            if state.keys.as_ref() != Some(old) {
                return Ok(true);
            }
            state.answers
        };
        Ok(self.wait_for_keys(answers).await?.credential != old.credential)
    }

    async fn wait_for_keys(self: &Arc<Self>, answers: u64) -> io::Result<Keys> {
        // As a task of its own, it goes on if the read that needed it is cancelled.
        let _ = tokio::spawn(self.clone().fetch(answers)).await;
        let state = lock(&self.state);
        match (&state.error, &state.keys) {
            (Some(error), _) => Err(reworded(error, error.to_string())),
            (None, keys) => keys
                .clone()
                .ok_or_else(|| denied("there are no credentials")),
        }
    }

    /// Asks the provider, unless it has answered since the caller counted `answers`.
    async fn fetch(self: Arc<Self>, answers: u64) {
        let _fetching = self.fetching.lock().await;
        if lock(&self.state).answers != answers {
            return;
        }
        let keys =
            self.provider
                .fetch(self.timeout)
                .await
                .and_then(|keys| match keys.life_left() {
                    Some(Duration::ZERO) => Err(denied(
                        "the new credentials have already expired; check this machine's clock",
                    )),
                    _ => Ok(keys),
                });
        let mut state = lock(&self.state);
        state.answers += 1;
        match keys {
            Ok(keys) => {
                let pause = keys
                    .life_left()
                    .map(|life| life - RENEW_AHEAD.min(life / 2));
                state.renew_at = pause.and_then(|pause| Instant::now().checked_add(pause));
                (state.keys, state.error) = (Some(keys), None);
            }
            Err(error) => {
                if state.keys.is_some() && state.error.is_none() {
                    tracing::warn!("cannot renew the credentials: {error}");
                }
                (state.renew_at, state.error) = (Some(Instant::now() + RENEW_AGAIN), Some(error));
            }
        }
    }
}
