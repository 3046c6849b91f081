//! The result of a replay.

use std::collections::BTreeMap;

use serde::Serialize;

use super::{Contribution, Counters};
use crate::{policy::Source, settings::Sizer};

/// What the same trace and buffer give with no prefetch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NoPrefetch {
    /// Reads that would have missed.
    pub read_misses: u64,
    /// Blocks that would have been fetched.
    pub blocks_fetched: u64,
}

/// The result of a replay. It serialises to the keys of `--json`.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The policy's name.
    pub policy: String,
    /// The bytes in a block.
    pub block_bytes: u64,
    /// The bytes in the buffer's lines at the end.
    pub buffer_bytes: u64,
    /// How that size was changed.
    pub sizer: Sizer,
    /// The first size, and each that followed.
    pub sizes: Vec<Size>,
    /// The counts.
    #[serde(flatten)]
    pub tally: Counters,
    /// The counts to compare with.
    pub no_prefetch: NoPrefetch,
    /// The most memory that the host's predictors held.
    pub metadata_bytes: u64,
    /// The accelerator's clock cycles, if it has a clock.
    pub cycles: Option<u64>,
    /// The reads' latency, which an instant backend does not have.
    pub latency_us: Option<Latency>,
    /// The same as a distribution, by rising share.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub latency_quantiles: Vec<Quantile>,
    /// What a backend that takes time has done.
    pub backend: Option<Traffic>,
    /// With payload: the blocks that readers got and that were checked.
    pub blocks_verified: Option<u64>,
    /// For `hybrid` with a byte budget: the multiple of the bytes with no prefetch that it may fetch.
    pub budget: Option<f64>,
    /// For `hybrid`: blocks that demand has fetched past the budget.
    pub blocks_over_budget: Option<u64>,
    /// What each source of `hybrid` has brought in, if that was asked for.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[doc(hidden)]
    pub sources: BTreeMap<Source, Contribution>,
}

/// The buffer's size from some read on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Size {
    /// The reads that came before.
    pub reads: u64,
    /// The bytes in the buffer's lines.
    pub bytes: u64,
}

/// What a simulated backend has done.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Traffic {
    /// The model.
    pub name: String,
    /// The virtual clock at the end.
    pub seconds: f64,
    /// The reads that the latency is of.
    pub reads_answered: u64,
    /// Requests that it was given, after merging and splitting.
    pub requests: u64,
    /// The mean share of its slots that were busy.
    pub utilisation: f64,
    /// Blocks of prefetch that were dropped from the queue. They do not count as fetched.
    pub blocks_cancelled: u64,
    /// Blocks of prefetch whose request failed. They do not count as fetched.
    pub blocks_failed: u64,
    /// Blocks that were fetched only because they lay between two prefetches. They count as fetched,
    /// but do not enter the buffer.
    pub blocks_in_gaps: u64,
    /// The time that reads waited, in all.
    pub seconds_waited: f64,
}

/// The time that reads took, in microseconds.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Latency {
    /// The mean.
    pub mean: f64,
    /// The median.
    pub p50: f64,
    /// The 99th percentile.
    pub p99: f64,
}

/// A point of the reads' latency distribution.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Quantile {
    /// The share of reads that took at most so long.
    pub share: f64,
    /// In microseconds.
    pub us: f64,
}

impl Report {
    /// The share of reads that hit, if there were any.
    pub fn hit_ratio(&self) -> Option<f64> {
        ratio(self.tally.reads - self.tally.read_misses, self.tally.reads)
    }

    /// The share of reads that would have hit with no prefetch.
    pub fn hit_ratio_without_prefetch(&self) -> Option<f64> {
        ratio(
            self.tally.reads - self.no_prefetch.read_misses,
            self.tally.reads,
        )
    }

    /// The missed reads, as a multiple of those with no prefetch.
    pub fn miss_ratio(&self) -> Option<f64> {
        ratio(self.tally.read_misses, self.no_prefetch.read_misses)
    }

    /// The bytes fetched, as a multiple of those with no prefetch.
    pub fn byte_ratio(&self) -> Option<f64> {
        ratio(self.tally.blocks_fetched, self.no_prefetch.blocks_fetched)
    }

    /// The share of prefetched blocks that a read asked for.
    pub fn accuracy(&self) -> Option<f64> {
        ratio(self.tally.prefetched_used, self.tally.blocks_prefetched)
    }
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole != 0).then(|| part as f64 / whole as f64)
}
