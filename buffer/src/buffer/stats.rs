//! What a buffer counts.

use std::{
    sync::atomic::{AtomicU64, Ordering::Relaxed},
    time::Duration,
};

/// A buffer's counts since it was built. None of them falls, but the size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Reads that the buffer held all of.
    pub hits: u64,
    /// Reads that waited for a source.
    pub misses: u64,
    /// Reads that passed the buffer by, as their source had the bytes at once.
    pub passed: u64,
    /// The bytes that all three asked for.
    pub read_bytes: u64,
    /// Reads that ended in an error.
    pub read_errors: u64,
    /// Hits that the predictors were not told of, because their handle's log was full.
    pub posts_dropped: u64,
    /// Requests that were made of the sources to fill the buffer or to try a read again.
    pub fetches: u64,
    /// The bytes that those brought.
    pub fetched_bytes: u64,
    /// The bytes in a block.
    pub block_bytes: u64,
    /// Blocks that were chosen to be fetched ahead.
    pub blocks_prefetched: u64,
    /// Those that a read then asked for.
    pub prefetched_used: u64,
    /// Those of the used that had not arrived by then.
    pub prefetched_late: u64,
    /// Those that left the buffer unread.
    pub prefetched_unused: u64,
    /// Those that were dropped from the queue.
    pub prefetched_cancelled: u64,
    /// Those whose request failed.
    pub prefetched_failed: u64,
    /// The buffer's size now.
    pub buffer_bytes: u64,
    /// How often an engine has failed and been replaced.
    pub engine_failures: u64,
    /// The time that reads have waited for their sources, in all.
    pub waited: Duration,
}

/// One handle's counts, on a cache line that no other handle writes.
#[derive(Default)]
#[repr(align(128))]
pub(super) struct HandleCounters {
    pub hits: AtomicU64,
    pub misses: AtomicU64,
    pub passed: AtomicU64,
    pub read_bytes: AtomicU64,
    pub hits_dropped: AtomicU64,
}

impl HandleCounters {
    pub fn add_to(&self, stats: &mut Stats) {
        stats.hits += self.hits.load(Relaxed);
        stats.misses += self.misses.load(Relaxed);
        stats.passed += self.passed.load(Relaxed);
        stats.read_bytes += self.read_bytes.load(Relaxed);
        stats.posts_dropped += self.hits_dropped.load(Relaxed);
    }
}
