//! The renewal of the keys that sign requests.
//!
//! A [`Provider`] makes [`Keys`]. [`Credentials`] keeps the latest, and renews temporary ones in the
//! background before they expire, so that no read waits for that.

use std::{
    io,
    sync::{Arc, Mutex},
    time::{Duration, Instant},
};

use super::{
    keys::{Keys, denied},
    providers::{Provider, reworded},
};
use crate::sync::lock;

/// Keys are renewed so long before they expire, or after half their life if that is later.
const RENEW_AHEAD: Duration = Duration::from_secs(300);
/// The pause after a renewal in the background has failed.
const RENEW_AGAIN: Duration = Duration::from_secs(10);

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
