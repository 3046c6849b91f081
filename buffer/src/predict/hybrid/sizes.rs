//! How much memory each table gets, and how long things take, for a buffer of a given size.

use crate::predict::Baseline;

/// Beyond this, a longer history finds nothing more and only misses the processor's caches.
const MOST_BYTES: u64 = 96 << 20;
/// Smaller tables are of no use, so a buffer under about 4 MiB has more than its tenth.
const LEAST_TABLE_BYTES: usize = 128 << 10;
/// For the structures themselves, and the lists of one read.
const SMALL_CHANGE: usize = 24 << 10;

/// In bytes. Together with the baseline and the networks they stay under a tenth of the buffer.
pub struct Tables {
    pub history: usize,
    pub regions: usize,
    pub watches: usize,
    pub rules: usize,
    pub demotion: usize,
    pub deltas: usize,
    pub odds: usize,
}

impl Tables {
    pub fn new(capacity: u32, line_shift: u32, network_bytes: usize) -> Self {
        let tenth = ((u64::from(capacity) << line_shift) / 10).min(MOST_BYTES) as usize;
        let fixed = Baseline::most_bytes(capacity) + network_bytes + SMALL_CHANGE;
        let percent = tenth.saturating_sub(fixed).max(LEAST_TABLE_BYTES) / 100;
        Self {
            history: 58 * percent,
            regions: 23 * percent,
            watches: (5 * percent).min(4 << 20),
            rules: 6 * percent,
            demotion: 4 * percent,
            deltas: (2 * percent).min(1 << 20),
            odds: 2 * percent,
        }
    }
}

/// In blocks that come into the buffer. Each is a share of its turnover, up to a limit that keeps a
/// large buffer from learning slowly.
#[derive(Clone, Copy)]
pub struct Times {
    /// A candidate counts as right if it is read this soon. Longer, and the gate learns too late.
    pub horizon: u32,
    /// The success rates are told sooner still, so that they follow a change.
    pub glance: u32,
    /// A region's visit is over when it has not been read for this long.
    pub visit: u32,
    /// A hit on blocks that were idle this long is shown to the sources, as a miss is.
    pub lukewarm: u32,
}

impl Times {
    pub fn new(capacity: u32) -> Self {
        Self {
            horizon: (capacity / 20).clamp(8, 4096),
            glance: (capacity / 200).clamp(4, 80),
            visit: (capacity / 4).clamp(8, 4096),
            lukewarm: (capacity / 8).clamp(4, 2048),
        }
    }
}
