//! The link's bandwidth, and from it how much prefetch may be at a backend at once.
//!
//! Many slots can hide one narrow link. Whatever is sent beyond what it carries only queues there,
//! where it delays demand and in the end runs into the time-out. So [`CongestionWindow`] times each
//! burst: the blocks that were ahead of a request, over the time that it took beyond the latency. A
//! link that was not full gives a lower bound, and one that made the request queue gives the truth.

use std::time::Duration;

/// A request may take so many times as long as the longest kind would alone.
const SLOWDOWN: f64 = 3.0;
/// A shorter wait may be the host's own doing, and is no sign of a queue.
const HARMLESS_SECONDS: f64 = 0.1;
/// The longest that is tolerated: an eighth of the read time-out, and at most this.
const LONGEST_SECONDS: f64 = 4.0;
/// A smaller burst may pass on a link's saved-up allowance, and shows nothing.
const LEAST_BURST_BYTES: u64 = 512 << 10;
/// A transfer cannot be timed more finely than this part of the latency.
const RESOLUTION: f64 = 0.125;
/// A request has queued if it took so many latencies longer than one.
const QUEUED: f64 = 1.5;
/// It has had room if it took less than so many longer.
const ROOM: f64 = 0.5;
/// An estimate that no burst has confirmed doubles in this time, so that a link that has recovered is
/// tried again.
const DOUBLING_SECONDS: f64 = 10.0;
/// The link may carry so many times what was measured, until bursts have queued in one round trip and
/// in two. One slow round may be a busy host, or new connections.
const DOUBT: [f64; 3] = [16.0, 4.0, 1.0];

/// The state of the link when a request began.
#[derive(Clone, Copy)]
pub(super) struct Burst {
    /// The blocks at the backend, with its own.
    pub load: u64,
    delivered: u64,
}

pub(super) struct CongestionWindow {
    longest_seconds: f64,
    alone_seconds: f64,
    least_burst: u64,
    /// Blocks at the backend, of any kind of request, and blocks that have come back.
    pub load: u64,
    delivered: u64,
    /// Blocks a second, and when that was measured.
    bandwidth: Option<(f64, Duration)>,
    /// The round trips in which bursts have queued since the estimate last leapt, and when the latest ended.
    queued_rounds: usize,
    round_ended: Duration,
    /// The latest burst has passed without a queue, so it was not the link that held it back.
    pub had_room: bool,
}

impl CongestionWindow {
    pub fn new(read_timeout: Duration, block_bytes: u64) -> Self {
        Self {
            longest_seconds: (read_timeout.as_secs_f64() / 8.0).min(LONGEST_SECONDS),
            alone_seconds: f64::INFINITY,
            least_burst: LEAST_BURST_BYTES / block_bytes,
            load: 0,
            delivered: 0,
            bandwidth: None,
            queued_rounds: 0,
            round_ended: Duration::ZERO,
            had_room: false,
        }
    }

    pub fn bandwidth(&self, now: Duration) -> Option<f64> {
        let (bandwidth, measured) = self.bandwidth?;
        let doublings = now.saturating_sub(measured).as_secs_f64() / DOUBLING_SECONDS;
        Some(bandwidth * libm::exp2(doublings.min(16.0)))
    }

    pub fn proven_bandwidth(&self) -> f64 {
        self.bandwidth.map_or(0.0, |(bandwidth, _)| bandwidth)
    }

    /// How many times the measured bandwidth the link may carry.
    pub fn doubt(&self) -> f64 {
        DOUBT[self.queued_rounds.min(DOUBT.len() - 1)]
    }

    pub fn has_room(&self, latency: f64, now: Duration) -> bool {
        let queueing = (self.tolerated() - latency).max(self.tolerated() / 2.0);
        (self.bandwidth(now)).is_none_or(|bandwidth| (self.load as f64) < bandwidth * queueing)
    }

    /// How long a request may take, in seconds.
    pub fn tolerated(&self) -> f64 {
        (SLOWDOWN * self.alone_seconds)
            .max(HARMLESS_SECONDS)
            .min(self.longest_seconds)
    }

    /// Whether a request began in so small a burst that queueing cannot have slowed it.
    pub fn is_light(&self, burst: Burst) -> bool {
        burst.load < self.least_burst
    }

    pub fn start(&mut self, blocks: u32) -> Burst {
        self.load += u64::from(blocks);
        Burst {
            load: self.load,
            delivered: self.delivered,
        }
    }

    pub fn finish(&mut self, blocks: u32, succeeded: bool) {
        self.load -= u64::from(blocks);
        self.delivered += u64::from(blocks) * u64::from(succeeded);
    }

    /// Takes the latest estimate of a long request's time. Beside other prefetch it may only fall,
    /// or a queue would come to pass for the backend's own delay.
    pub fn expect(&mut self, seconds: f64, is_concurrent: bool) {
        if !is_concurrent || seconds < self.alone_seconds {
            self.alone_seconds = seconds;
        }
    }

    /// Takes a request that has succeeded after `seconds`.
    pub fn measure(&mut self, burst: Burst, seconds: f64, latency: f64, now: Duration) {
        let blocks = burst.load.min(self.delivered - burst.delivered);
        let transfer = (seconds - latency).max(RESOLUTION * latency).max(1e-6);
        let has_queued = transfer > QUEUED * latency;
        // A link that is known to fill up may have carried earlier requests during this one's latency.
        let sample = blocks as f64
            / if self.queued_rounds == 0 {
                transfer
            } else {
                seconds.max(transfer)
            };
        if blocks < self.least_burst / if has_queued { 4 } else { 1 } {
            return;
        }
        self.had_room = transfer < ROOM * latency;
        let bandwidth = match self.bandwidth(now) {
            Some(known) if sample < known && has_queued => (sample * known).sqrt(),
            Some(known) if sample < known => return,
            _ => sample,
        };
        if self.bandwidth.is_none_or(|(known, _)| sample > 2.0 * known) {
            self.queued_rounds = 0;
        }
        let began = now.saturating_sub(Duration::from_secs_f64(seconds));
        if has_queued && began >= self.round_ended {
            (self.queued_rounds, self.round_ended) = (self.queued_rounds + 1, now);
        }
        self.bandwidth = Some((bandwidth, now));
    }

    /// The link is so full that a request has not ended in `seconds`.
    pub fn collapse(&mut self, blocks: u32, seconds: f64, now: Duration) {
        self.bandwidth = Some((f64::from(blocks) / seconds, now));
        self.queued_rounds = DOUBT.len();
    }

    /// The backend has changed, and must be measured again.
    pub fn reset(&mut self) {
        (self.bandwidth, self.alone_seconds) = (None, f64::INFINITY);
    }
}
