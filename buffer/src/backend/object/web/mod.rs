//! An object at an HTTP URL, which may redirect to signed URLs and to mirrors.
//!
//! Reads go straight to where the URL last led, the mirror, until that stops working. The URL may then
//! lead to another. An ETag speaks only for its own URL (RFC 9110, 8.8.1), so the bytes are compared:
//!
//! - A mirror with the same ETag and size is taken after a spot check.
//! - A mirror with another ETag is taken only if it has all that was read so far. The reader has then
//!   seen nothing but that mirror's version. Once too much has been read for this, it is refused.

mod checksums;
mod redirects;

use std::{
    io::{self, ErrorKind},
    sync::{Arc, Mutex},
};

use url::Url;

pub use self::redirects::Site;
use self::{
    checksums::{ChecksumLog, compare},
    redirects::place,
};
use super::{
    transfer::{fill, probe},
    version::{Version, is_other_version},
};
use crate::{
    backend::{Progress, Throttled, error::changed, is_changed, is_final},
    sync::lock,
};

/// After so many failures in a row, reads start from the user's URL again.
const FAILURES: u32 = 2;
/// How many of the logged reads a spot check repeats.
const SPOT_CHECKS: usize = 2;
/// How often one read starts anew because the mirror has changed.
const MOVES: usize = 3;

pub struct Web {
    site: Arc<Site>,
    state: Mutex<State>,
    /// Held while another mirror is compared, so that only one read does that.
    moving: tokio::sync::Mutex<()>,
}

struct State {
    mirror: Arc<Url>,
    /// Replaced, never changed: a read that began with another one is discarded.
    version: Arc<Version>,
    failures: u32,
    log: ChecksumLog,
    has_moved: bool,
    /// Whether bytes of this version may be kept elsewhere, where the log does not see them.
    is_held: bool,
}

impl Web {
    pub async fn open(site: Arc<Site>, progress: Arc<Progress>) -> io::Result<Self> {
        let mut route = site.route(&site.url);
        let (version, first) = probe(&mut route, &progress).await?;
        let mut log = ChecksumLog::default();
        log.add(0, &[first]);
        let state = State {
            mirror: Arc::new(route.ends.swap_remove(0)),
            version: Arc::new(version),
            failures: 0,
            log,
            has_moved: false,
            is_held: false,
        };
        Ok(Self {
            site,
            state: Mutex::new(state),
            moving: Default::default(),
        })
    }

    /// The size, and a digest of the version and its place. A query may select the object, so it
    /// counts, except for what S3 and Google's storage add to sign it.
    pub fn describe(&self) -> (u64, String) {
        let (state, url) = (lock(&self.state), &self.site.url);
        let is_signature = |pair: &str| {
            let pair = pair.to_ascii_lowercase();
            pair.starts_with("x-amz-") || pair.starts_with("x-goog-")
        };
        let query = url.query().unwrap_or_default().split('&');
        let mut parts = vec![place(url), place(&state.mirror)];
        parts.extend(query.filter(|pair| !is_signature(pair)));
        (state.version.size, state.version.identity(&parts))
    }

    /// Rules out mirrors with another ETag from now on. Returns whether none has been used.
    pub fn hold_version(&self) -> bool {
        let mut state = lock(&self.state);
        state.is_held |= !state.has_moved;
        state.is_held
    }

    /// Has the next read start from the user's URL.
    pub fn distrust_mirror(&self) {
        lock(&self.state).failures = FAILURES;
    }

    pub async fn read(&self, bytes: &mut [u8], offset: u64, progress: &Progress) -> io::Result<()> {
        let (mirror, failures) = {
            let state = lock(&self.state);
            (state.mirror.clone(), state.failures)
        };
        let url = &self.site.url;
        if *mirror == *url {
            return self.read_from(url, bytes, offset, progress).await;
        }
        if failures >= FAILURES {
            let error = match self.read_from(url, bytes, offset, progress).await {
                Err(error) if Throttled::find(&error).is_none() => error,
                result => return result,
            };
            // The mirror may have recovered, and be the only one with this version.
            let result = self.read_from(&mirror, bytes, offset, progress).await;
            return result.map_err(|own| {
                if Throttled::find(&own).is_some() {
                    own
                } else {
                    error
                }
            });
        }
        match self.read_from(&mirror, bytes, offset, progress).await {
            Err(error) if is_gone(&error) => self.read_from(url, bytes, offset, progress).await,
            Err(error) if !is_changed(&error) => {
                let mut state = lock(&self.state);
                state.failures = state.failures.saturating_add(1);
                Err(error)
            }
            result => result,
        }
    }

    async fn read_from(
        &self,
        start: &Url,
        bytes: &mut [u8],
        offset: u64,
        progress: &Progress,
    ) -> io::Result<()> {
        for round in 0..MOVES {
            let (mirror, version) = {
                let state = lock(&self.state);
                (state.mirror.clone(), state.version.clone())
            };
            let mut route = self.site.route(if round == 0 { start } else { &mirror });
            let result = fill(&mut route, &version, bytes, offset, progress).await;
            let is_other = |url: &&Url| place(url) != place(&mirror);
            match (result, route.ends.last().filter(is_other)) {
                (Ok(()), _) => {}
                (Err(error), Some(other)) if is_other_version(&error) => {
                    self.move_to(other, &version, progress).await?;
                    continue;
                }
                (Err(error), _) => return Err(error),
            }
            for other in route.ends.iter().filter(is_other) {
                self.spot_check(other, &version, progress).await?;
            }
            let mut state = lock(&self.state);
            if Arc::ptr_eq(&state.version, &version) {
                state.log.add(offset, bytes);
                state.failures = 0;
                if let Some(end) = route.ends.pop().filter(|end| *end != *mirror) {
                    state.mirror = Arc::new(end);
                }
                return Ok(());
            }
        }
        Err(io::Error::other("the URL keeps leading to other mirrors"))
    }

    /// Two files can have one ETag, as nginx makes it of the date and the size.
    async fn spot_check(
        &self,
        other: &Url,
        version: &Version,
        progress: &Progress,
    ) -> io::Result<()> {
        let entries = {
            let entries = &lock(&self.state).log.entries;
            entries[entries.len().saturating_sub(SPOT_CHECKS)..].to_vec()
        };
        match compare(&entries, &mut self.site.route(other), version, progress).await {
            // A signed URL may be good for one request only.
            Err(error) if is_gone(&error) => {
                compare(
                    &entries,
                    &mut self.site.route(&self.site.url),
                    version,
                    progress,
                )
                .await
            }
            result => result,
        }
    }

    /// Makes `other` the mirror if it has all that was read of `old`.
    async fn move_to(
        &self,
        other: &Url,
        old: &Arc<Version>,
        progress: &Progress,
    ) -> io::Result<()> {
        let _moving = self.moving.lock().await;
        if !Arc::ptr_eq(&lock(&self.state).version, old) {
            return Ok(());
        }
        let mut route = self.site.route(other);
        let (version, _) = probe(&mut route, progress).await?;
        if version.size != old.size {
            return Err(changed());
        }
        // Reads of the old mirror may still end meanwhile.
        let mut compared = 0;
        loop {
            let entries = {
                let mut state = lock(&self.state);
                if state.log.has_overflowed || state.is_held {
                    return Err(io::Error::other(
                        "the URL now leads to a mirror with another ETag, which may have another version",
                    ));
                }
                if compared == state.log.entries.len() {
                    (state.mirror, state.version) = (Arc::new(other.clone()), Arc::new(version));
                    state.has_moved = true;
                    return Ok(());
                }
                state.log.entries[compared..].to_vec()
            };
            compare(&entries, &mut route, &version, progress).await?;
            compared += entries.len();
        }
    }
}

/// Whether a mirror has stopped working, as when its signature has expired.
fn is_gone(error: &io::Error) -> bool {
    !is_changed(error) && (is_final(error) || error.kind() == ErrorKind::ConnectionRefused)
}
