//! A histogram that many threads add to.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Instant,
};

/// In seconds: from a hit to a read that has used up its retries.
pub const BOUNDS: [f64; 14] = [
    1e-5, 3e-5, 1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0,
];

#[derive(Default)]
pub struct Latencies {
    /// The last has what exceeds every bound.
    pub buckets: [AtomicU64; BOUNDS.len() + 1],
    pub nanoseconds: AtomicU64,
}

impl Latencies {
    /// Counts a request that ends now, if it was timed.
    pub fn add(&self, start: Option<Instant>) {
        let Some(time) = start.map(|start| start.elapsed()) else {
            return;
        };
        let bucket = BOUNDS.partition_point(|&bound| bound < time.as_secs_f64());
        self.buckets[bucket].fetch_add(1, Relaxed);
        self.nanoseconds.fetch_add(time.as_nanos() as u64, Relaxed);
    }
}
