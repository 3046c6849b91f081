//! Scales the predictors to the buffer's size: [`TableSizes`] for memory, [`TimeScales`] for time.

use crate::predict::ShadowLru;

/// Beyond this, a longer history finds nothing more and only misses the processor's caches.
const MAX_BYTES: u64 = 96 << 20;
/// Smaller tables are of no use, so a buffer under about 4 MiB has more than its tenth.
const MIN_TABLE_BYTES: usize = 128 << 10;
/// For the structures themselves, the prefilter, and the lists of one read.
const OVERHEAD_BYTES: usize = 32 << 10;
/// The least that the horizon and the rates' delay last, in reads of the usual size.
const HORIZON_READS: f32 = 32.0;
const RATE_DELAY_READS: f32 = 16.0;

/// In bytes. Together with the shadow LRU and the networks they stay under a tenth of the buffer.
pub struct TableSizes {
    pub history: usize,
    pub regions: usize,
    pub samples: usize,
    pub demotion: usize,
    pub deltas: usize,
    pub rates: usize,
}

impl TableSizes {
    pub fn new(capacity: u32, line_shift: u32, network_bytes: usize) -> Self {
        let tenth = ((u64::from(capacity) << line_shift) / 10).min(MAX_BYTES) as usize;
        let fixed = ShadowLru::max_bytes(capacity) + network_bytes + OVERHEAD_BYTES;
        let percent = tenth.saturating_sub(fixed).max(MIN_TABLE_BYTES) / 100;
        Self {
            history: 64 * percent,
            regions: 23 * percent,
            samples: (5 * percent).min(4 << 20),
            demotion: 4 * percent,
            deltas: (2 * percent).min(1 << 20),
            rates: 2 * percent,
        }
    }
}

/// In blocks that come into the buffer. Each is a share of its turnover, up to a limit that keeps a
/// large buffer from learning slowly.
#[derive(Clone, Copy)]
pub struct TimeScales {
    /// A candidate counts as right if it is read this soon. Longer, and the scorer learns too late.
    pub horizon: u32,
    /// The success rates are updated sooner still, so that they follow a change.
    pub rate_delay: u32,
    /// A region's visit is over when it has not been read for this long.
    pub visit: u32,
    /// A hit on blocks that were idle this long is shown to the sources, as a miss is.
    pub cold_after: u32,
}

impl TimeScales {
    pub fn new(capacity: u32) -> Self {
        Self {
            horizon: (capacity / 20).clamp(8, 4096),
            rate_delay: (capacity / 200).clamp(4, 80),
            visit: (capacity / 4).clamp(8, 4096),
            cold_after: (capacity / 8).clamp(4, 2048),
        }
    }

    /// Where the usual read has many `blocks`, these times would be over before interleaved streams
    /// have each had their turn. So they last some reads, as far as the shadow LRU remembers.
    #[inline]
    pub fn for_reads_of(self, blocks: f32, capacity: u32) -> Self {
        let reads = |count: f32, most: u32| ((count * blocks) as u32).min(most);
        Self {
            horizon: self.horizon.max(reads(HORIZON_READS, capacity / 2)),
            rate_delay: self.rate_delay.max(reads(RATE_DELAY_READS, capacity / 4)),
            ..self
        }
    }
}
