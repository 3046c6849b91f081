//! Frees the blocks of a long stream soon after they have been read.
//!
//! A scan of a source that is larger than the buffer would evict everything else, and take memory at
//! the speed of the link, for blocks that are gone before the next scan. [`DropBehind`] gives such a
//! stream a small ring instead. That is only a bet, so it is made where fetching again is quick, and
//! never again on a source once a read has come back among its dropped blocks.

use std::ops::Range;

use hashbrown::HashMap;

use super::extent_queue::ExtentQueue;
use crate::{engine::Extent, predict::Plan};

/// A stream keeps its first blocks, up to this part of the buffer.
const KEPT_SHARE: u32 = 16;
/// Of the rest, all streams together keep the latest, up to this part.
const RING_SHARE: u32 = 64;

#[derive(Default)]
pub(super) struct DropBehind {
    ring: ExtentQueue,
    /// For each source, a range that covers all that was dropped. None once a read has come back to it.
    dropped: HashMap<u16, Option<Range<u64>>>,
}

impl DropBehind {
    /// Takes a read that is the first to touch its blocks. `streamed` is what its stream has read, if it
    /// may be dropped.
    pub fn handle_read(&mut self, read: Extent, streamed: u32, capacity: u32, plan: &mut Plan) {
        if let Some(dropped) = self.dropped.get_mut(&read.device) {
            dropped.take_if(|range| range.contains(&read.first));
            if dropped.is_none() {
                return;
            }
        }
        if streamed <= capacity / KEPT_SHARE {
            return;
        }
        self.ring.push(read);
        // The read itself stays, however long it is.
        while let Some(old) = self.ring.pop_over(read.count.max(capacity / RING_SHARE)) {
            let dropped = self.dropped.entry(old.device);
            if let Some(range) = dropped.or_insert(Some(old.blocks())) {
                *range = range.start.min(old.first)..range.end.max(old.stop());
                plan.drop_blocks(old);
            }
        }
    }

    /// A source has gone.
    pub fn forget(&mut self, device: u16) {
        self.dropped.remove(&device);
        self.ring.forget(device);
    }
}
