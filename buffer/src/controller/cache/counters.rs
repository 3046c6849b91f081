//! What is counted, from the engine's records.

use serde::Serialize;

use crate::engine::{Kind, LineState, Pattern, Record};

/// How many reads the detectors took for part of each pattern.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Patterns {
    /// Of an ascending stream.
    pub forward: u64,
    /// Of a descending stream.
    pub backward: u64,
    /// Of reads at equal distances.
    pub stride: u64,
    /// Of a pass over blocks that were passed before.
    #[serde(rename = "loop")]
    pub looping: u64,
}

/// The counts of a run so far. `docs/replay.md` says what counts as what.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Reads of at least one byte.
    pub reads: u64,
    /// Writes of at least one byte.
    pub writes: u64,
    /// The bytes that the reads asked for.
    pub read_bytes: u64,
    /// Reads that did not find every block present.
    pub read_misses: u64,
    /// Blocks fetched, on demand and ahead.
    pub blocks_fetched: u64,
    /// Blocks fetched ahead.
    pub blocks_prefetched: u64,
    /// Blocks fetched ahead that a read then asked for.
    pub prefetched_used: u64,
    /// Those of them that had not arrived by then.
    pub prefetched_late: u64,
    /// Blocks fetched ahead that left the buffer unread.
    pub prefetched_unused: u64,
    /// Blocks that lost their line to others.
    pub blocks_evicted: u64,
    /// Blocks that the detectors proposed, present or not.
    pub blocks_proposed: u64,
    /// Reads by pattern.
    pub patterns: Patterns,
}

impl Counters {
    #[inline]
    pub(super) fn count(&mut self, kind: Kind, record: &Record) {
        let blocks = u64::from(record.count);
        if matches!(kind, Kind::Evicted | Kind::Dropped) && record.state().is_unused() {
            self.prefetched_unused += blocks;
        }
        match kind {
            Kind::Found if record.state().is_unused() => {
                self.prefetched_used += blocks;
                if !record.state().is_filled() {
                    self.prefetched_late += blocks;
                }
            }
            Kind::Reserved => {
                self.blocks_fetched += blocks;
                if record.state() == LineState::Prefetching {
                    self.blocks_prefetched += blocks;
                }
            }
            Kind::Evicted => self.blocks_evicted += blocks,
            Kind::Candidate => self.blocks_proposed += blocks,
            Kind::Done => match record.finding().pattern {
                Pattern::Forward => self.patterns.forward += 1,
                Pattern::Backward => self.patterns.backward += 1,
                Pattern::Stride => self.patterns.stride += 1,
                Pattern::Loop => self.patterns.looping += 1,
                _ => {}
            },
            _ => {}
        }
    }
}
