//! All that is measured of one backend, and the sizes of requests that follow from it.
//!
//! The scheduler is not told what its backend is. [`Link`] times every request, and keeps the latency
//! model, the bandwidth, and for a backend with one slot, where its head is and how busy readers keep it.

use std::time::Duration;

use super::{
    congestion::{Burst, CongestionWindow},
    latency_model::LatencyModel,
};
use crate::{engine::Extent, lru::Key, settings::Settings};

/// Long enough that latency is small beside the transfer on fast storage, and short enough that a
/// window spreads over parallel requests.
const REQUEST_BYTES: u64 = 1 << 20;
/// The bounds of a request under `--budget auto`, which takes at most half a latency on the link.
const AUTO_REQUEST_BYTES: (u64, u64) = (128 << 10, 1 << 20);
/// While the bandwidth is unknown, speculation keeps so much in flight.
const FIRST_BURST_BYTES: u64 = 2 << 20;
/// Speculation keeps so many latencies' worth of the bandwidth in flight: one to fill the link, and the
/// rest to find out whether it carries more. The second figure is for a link whose limit is known.
const BURST_LATENCIES: (f64, f64) = (2.0, 1.4);
/// On a link with room, gaps may be so many times as long.
const GAP_GROWTH: f64 = 4.0;

/// What is noted of a request when it starts.
pub(super) struct Start {
    pub time: Duration,
    /// The requests at the backend, with itself.
    pub concurrency: u32,
    burst: Burst,
    is_sequential: bool,
}

pub(super) struct Link {
    pub model: LatencyModel,
    pub window: CongestionWindow,
    block_bytes: u64,
    has_one_slot: bool,
    is_auto: bool,
    /// The longest request for prefetch.
    pub request_blocks: u32,
    /// The block after the latest request.
    head: Option<Key>,
    /// The share of a prefetch's time for which it keeps a reader from the backend.
    pub contention: f32,
}

impl Link {
    pub fn new(settings: &Settings, has_one_slot: bool) -> Self {
        let block_bytes = settings.block_size.0;
        Self {
            model: LatencyModel::new(block_bytes),
            window: CongestionWindow::new(settings.read_timeout, block_bytes),
            block_bytes,
            has_one_slot,
            is_auto: settings.prices_in_time(),
            request_blocks: (REQUEST_BYTES / block_bytes) as u32,
            head: None,
            contention: if has_one_slot { 1.0 } else { 0.0 },
        }
    }

    /// The block from which a request would need no seek.
    pub fn head(&self) -> Option<Key> {
        self.head.filter(|_| self.model.has_seeks)
    }

    /// The bandwidth-delay product, in blocks.
    fn pipe(&self, now: Duration) -> Option<f64> {
        Some(self.window.bandwidth(now)? * self.model.latency)
    }

    /// The blocks that could be requested now without building a queue.
    pub fn idle_blocks(&self, now: Duration) -> u32 {
        let first = (FIRST_BURST_BYTES / self.block_bytes) as f64;
        let burst = match self.pipe(now) {
            None => first,
            // A burst that is too small to measure would never settle the doubt.
            Some(pipe) if self.window.doubt() > 1.0 => (BURST_LATENCIES.0 * pipe).max(first / 2.0),
            Some(pipe) => (BURST_LATENCIES.1 * pipe).max(1.0),
        };
        (burst - self.window.load as f64).ceil() as u32
    }

    /// The longest gap that is cheaper than a request: what one of `slots` carries in a latency, and
    /// at most a quarter of a request. Short requests cannot fill a link, so its measured bandwidth is
    /// too low while it has room.
    pub fn longest_gap(&self, slots: u32, now: Duration) -> u32 {
        let pipe = self
            .pipe(now)
            .filter(|_| self.is_auto && !self.has_one_slot);
        let growth = if self.window.had_room {
            GAP_GROWTH
        } else {
            1.0
        };
        let gap = pipe.map_or(0.0, |pipe| growth * pipe / f64::from(slots));
        (gap as u32).min(self.request_blocks / 4)
    }

    /// Demand has come after the backend had been free of it for `pause`. With one slot, a prefetch
    /// begun in that pause would be in its way.
    pub fn measure_contention(&mut self, pause: Duration) {
        if self.has_one_slot && self.model.latency > 0.0 {
            let blocked = (1.0 - pause.as_secs_f64() / self.model.latency).max(0.0);
            self.contention += (blocked as f32 - self.contention) / 32.0;
        }
    }

    pub fn start(&mut self, extent: Extent, concurrency: u32, now: Duration) -> Start {
        let head = self.head.replace(Key::new(extent.device, extent.stop()));
        Start {
            time: now,
            concurrency,
            burst: self.window.start(extent.count),
            is_sequential: self.has_one_slot && head == Some(Key::of(extent)),
        }
    }

    /// Learns from a request that has succeeded, while prefetch `is_running` or not.
    pub fn measure(&mut self, start: &Start, blocks: u32, is_prefetching: bool, now: Duration) {
        let took = now.saturating_sub(start.time);
        let may_have_queued = start.concurrency > 1 && !self.window.is_light(start.burst);
        if !start.is_sequential && self.model.detect_change(blocks, took, may_have_queued) {
            self.window.reset();
        }
        (self.model).measure(blocks, took, start.concurrency, start.is_sequential);
        (self.window).expect(self.model.seconds(self.request_blocks), is_prefetching);
        // A short request overtakes long ones, and so says nothing of the time that they take.
        if 2 * u64::from(blocks) * u64::from(start.concurrency) >= start.burst.load {
            (self.window).measure(start.burst, took.as_secs_f64(), self.model.latency, now);
        }
        if let Some(pipe) = self
            .pipe(now)
            .filter(|_| self.is_auto && !self.has_one_slot)
        {
            let bytes = (pipe * self.window.doubt() / 2.0 * self.block_bytes as f64) as u64;
            let bytes = 1
                << bytes
                    .clamp(AUTO_REQUEST_BYTES.0, AUTO_REQUEST_BYTES.1)
                    .ilog2();
            self.request_blocks = (bytes / self.block_bytes).max(1) as u32;
        }
    }
}
