//! Being a good client of a source that fails or throttles.
//!
//! After a failure, prefetch pauses and then probes with one request at a time, until one succeeds. A
//! source that refuses some requests while it works on others has a limit on connections. [`Backoff`]
//! then stays at the number that it took, and tries one more ever less often.

use std::{io, time::Duration};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::backend::{Throttled, retry_pause};

/// A longer `Retry-After` would keep a source that has recovered unused for hours.
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(300);
/// The most successes between two tries at a higher limit.
const RAREST_PROBE: u32 = 256;

pub(super) struct Backoff {
    /// The requests that the source may have at once, now and at most.
    pub limit: u32,
    most: u32,
    /// Successes until the limit rises, and that number after the next rise.
    until_probe: u32,
    probe_interval: u32,
    /// The limit has risen, and no request has tried it yet.
    is_probing: bool,
    /// Rounds of failures since the last success. Requests that fail together are one round.
    failures: u32,
    failed_at: Duration,
    /// No request starts before the first, and no prefetch before the second.
    pub all_resume: Duration,
    pub prefetch_resumes: Duration,
    random: Pcg64Mcg,
}

impl Backoff {
    pub fn new(parallel: u32, seed: u64) -> Self {
        Self {
            limit: parallel,
            most: parallel,
            until_probe: 1,
            probe_interval: 1,
            is_probing: false,
            failures: 0,
            failed_at: Duration::ZERO,
            all_resume: Duration::ZERO,
            prefetch_resumes: Duration::ZERO,
            random: Pcg64Mcg::seed_from_u64(seed),
        }
    }

    pub fn is_failing(&self) -> bool {
        self.failures != 0
    }

    /// The pause after so many failures. The jitter keeps clients from coming back in step.
    pub fn pause(&mut self, failures: u32) -> Duration {
        retry_pause(failures).mul_f32(self.random.random_range(0.75..1.25))
    }

    /// Takes a request that succeeded as one of `concurrency`.
    pub fn succeed(&mut self, started: Duration, concurrency: u32) {
        if started >= self.failed_at {
            self.failures = 0;
        }
        if self.is_probing && concurrency >= self.limit {
            (self.is_probing, self.probe_interval, self.until_probe) = (false, 1, 1);
        }
        self.until_probe = self.until_probe.saturating_sub(1);
        if self.until_probe == 0 && self.limit < self.most {
            (self.limit, self.is_probing) = (self.limit + 1, true);
            self.until_probe = self.probe_interval;
        }
    }

    /// Takes a request that failed while `others` are still running. Says whether it was only one
    /// too many, which is no fault of the read that made it.
    pub fn fail(
        &mut self,
        error: &io::Error,
        started: Duration,
        others: u32,
        now: Duration,
    ) -> bool {
        let is_new_round = started >= self.failed_at;
        if is_new_round {
            (self.failures, self.failed_at) = (self.failures + 1, now);
            self.prefetch_resumes = now + self.pause(self.failures);
        }
        let Some(refusal) = Throttled::find(error) else {
            return false;
        };
        if std::mem::take(&mut self.is_probing) {
            self.probe_interval = (4 * self.probe_interval).min(RAREST_PROBE);
        }
        (self.limit, self.until_probe) = (others.clamp(1, self.limit), self.probe_interval);
        if others == 0 {
            self.all_resume = self.all_resume.max(self.prefetch_resumes);
        }
        if let Some(wait) = refusal.retry_after {
            self.all_resume = self.all_resume.max(now + wait.min(LONGEST_RETRY_AFTER));
        }
        others != 0
    }
}
