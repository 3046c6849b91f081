//! A backend's latency and the speed of one request, from the times that requests took.

use std::time::Duration;

/// About so many requests make up an estimate.
const MEMORY: f64 = 32.0;
/// Assumed until requests of different lengths have shown otherwise.
const FIRST_BYTES_PER_SECOND: f64 = 200e6;
/// The variance of lengths, in square blocks, at which the measured bandwidth has half the say.
const TRUSTED_VARIANCE: f64 = 1.0;
/// So many requests in a row that are this many times off the estimate mean that the backend has
/// changed.
const CHANGE: (u32, f64) = (4, 2.5);

/// Fits `seconds = latency + blocks * per_block` to the latest requests.
pub struct LatencyModel {
    first_per_block: f64,
    weight: f64,
    /// Moving means of blocks, seconds, blocks squared, and blocks times seconds.
    means: [f64; 4],
    /// The shortest time lately, and the requests in a row that were far off the estimate.
    shortest: f64,
    outliers: u32,
    pub latency: f64,
    pub per_block: f64,
    /// A request that starts where the last one ended has no latency, as on a disk.
    pub has_seeks: bool,
}

impl LatencyModel {
    pub fn new(block_bytes: u64) -> Self {
        let per_block = block_bytes as f64 / FIRST_BYTES_PER_SECOND;
        Self {
            first_per_block: per_block,
            weight: 0.0,
            means: [0.0; 4],
            shortest: f64::INFINITY,
            outliers: 0,
            latency: 0.0,
            per_block,
            has_seeks: false,
        }
    }

    pub fn seconds(&self, blocks: u32) -> f64 {
        self.latency + f64::from(blocks) * self.per_block
    }

    /// Starts afresh, and says so, if the latest requests do not fit. A slow one is evidence only if it
    /// cannot have queued.
    pub fn detect_change(&mut self, blocks: u32, took: Duration, may_have_queued: bool) -> bool {
        let seconds = took.as_secs_f64();
        let is_slow = seconds > CHANGE.1 * self.seconds(blocks);
        if is_slow && may_have_queued {
            return false;
        }
        let is_outlier = is_slow || seconds < self.latency / CHANGE.1;
        self.outliers = if is_outlier { self.outliers + 1 } else { 0 };
        if self.outliers < CHANGE.0 {
            return false;
        }
        (self.weight, self.shortest, self.outliers) = (0.0, f64::INFINITY, 0);
        true
    }

    /// Takes a request that began as one of `concurrency` at the backend. Requests that overlapped many
    /// others count less, because their latency includes queueing.
    pub fn measure(&mut self, blocks: u32, took: Duration, concurrency: u32, is_sequential: bool) {
        let (blocks, seconds) = (f64::from(blocks), took.as_secs_f64());
        if is_sequential {
            self.has_seeks = seconds - blocks * self.per_block < self.latency / 2.0;
            if self.has_seeks {
                return;
            }
        }
        let weight = f64::from(concurrency).powi(-2);
        self.weight = (self.weight + weight).min(MEMORY);
        let sample = [blocks, seconds, blocks * blocks, blocks * seconds];
        for (mean, value) in self.means.iter_mut().zip(sample) {
            *mean += (value - *mean) * weight / self.weight;
        }
        let [x, y, xx, xy] = self.means;
        let slope = (xy - x * y + TRUSTED_VARIANCE * self.first_per_block)
            / ((xx - x * x).max(0.0) + TRUSTED_VARIANCE);
        // Noise among a few requests of like length must not pass for a link with no latency.
        self.shortest = seconds.min(self.shortest * (1.0 + 1.0 / MEMORY)).min(y);
        self.per_block = slope.clamp(0.0, (y - self.shortest / 2.0) / x);
        self.latency = y - self.per_block * x;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_latency_bandwidth_and_free_continuation_and_ignores_its_own_queue() {
        let mut model = LatencyModel::new(4096);
        let took =
            |latency: u64, blocks: u32| Duration::from_micros(latency + 40 * u64::from(blocks));
        for blocks in [1, 16, 64, 256] {
            model.measure(blocks, took(8000, blocks), 1, false);
        }
        model.measure(16, took(0, 16), 1, true);
        for _ in 0..10 {
            model.measure(64, took(16_000, 64), 32, false);
        }
        assert!((model.latency / 8e-3 - 1.0).abs() < 0.01);
        assert!((model.per_block / 40e-6 - 1.0).abs() < 0.01);
        assert!(model.has_seeks);
    }
}
