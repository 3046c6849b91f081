//! How much prefetch may be at a backend at once.
//!
//! Many slots can hide one narrow link. Whatever is sent beyond what it carries only queues there,
//! where it delays demand, cannot be cancelled, and in the end runs into the time-out.

use std::time::Duration;

/// A request may take so many times as long as the longest kind would alone.
const SLOWDOWN: f64 = 3.0;
/// A shorter wait may be the host's own doing, and is no sign of a queue.
const HARMLESS_SECONDS: f64 = 0.1;
/// The longest that is tolerated, as a part of the read time-out.
const TIMEOUT_SHARE: f64 = 0.125;
/// A longer time-out, or none, is no reason for a longer queue.
const LONGEST_TIMEOUT: f64 = 30.0;

pub(super) struct CongestionWindow {
    longest_seconds: f64,
    alone_seconds: f64,
    /// Blocks at the backend, of any kind of request.
    load: u64,
    most: u64,
}

impl CongestionWindow {
    pub fn new(read_timeout: Duration) -> Self {
        Self {
            longest_seconds: TIMEOUT_SHARE * read_timeout.as_secs_f64().min(LONGEST_TIMEOUT),
            alone_seconds: f64::INFINITY,
            load: 0,
            most: u64::MAX,
        }
    }

    pub fn has_room(&self) -> bool {
        self.load < self.most
    }

    /// Returns the load that the request is part of.
    pub fn start(&mut self, blocks: u32) -> u64 {
        self.load += u64::from(blocks);
        self.load
    }

    pub fn finish(&mut self, blocks: u32) {
        self.load -= u64::from(blocks);
    }

    /// Takes the latest estimate of a long request's time. Beside other prefetch it may only fall,
    /// or a queue would come to pass for the backend's own delay.
    pub fn expect(&mut self, seconds: f64, is_concurrent: bool) {
        if !is_concurrent || seconds < self.alone_seconds {
            self.alone_seconds = seconds;
        }
    }

    /// How long a request may take, in seconds.
    pub fn tolerated(&self) -> f64 {
        (SLOWDOWN * self.alone_seconds)
            .max(HARMLESS_SECONDS)
            .min(self.longest_seconds)
    }

    /// The link is full. Prefetch starts again from one request.
    pub fn close(&mut self) {
        self.most = 0;
    }

    /// Takes a request that began as part of `load`. The backend has carried about that load in the
    /// time that it `took`.
    pub fn measure(&mut self, load: u64, took: Duration) {
        let carried = (load as f64 * self.tolerated() / took.as_secs_f64()) as u64;
        if carried < load || carried > self.most {
            self.most = carried;
        }
    }
}
