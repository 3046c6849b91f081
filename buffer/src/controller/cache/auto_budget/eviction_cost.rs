//! What one more block in the buffer costs in misses.
//!
//! A ghost list remembers a sample of the blocks that were evicted lately. A miss on one of them would
//! have been a hit in a slightly larger buffer, and so shows what the buffer's last lines are worth.

use crate::{engine::Extent, lru::Key};

/// One block in so many is in the sample.
const SAMPLING: u64 = 4;
/// The ghost list reaches back over this part of the buffer.
const DEPTH: u32 = 2;

pub(super) struct EvictionCost {
    /// A tag of the block, and `clock` at its eviction. A later block may take its place.
    ghosts: Vec<[u32; 2]>,
    /// Blocks evicted, modulo 2^32.
    clock: u32,
    reach: u32,
    /// Sums that fade as the buffer turns over.
    evictions: f64,
    ghost_hits: f64,
}

impl EvictionCost {
    pub fn new(capacity: u32) -> Self {
        Self {
            ghosts: bytemuck::zeroed_vec((capacity as usize / SAMPLING as usize).max(1)),
            clock: 0,
            reach: 0,
            evictions: 0.0,
            ghost_hits: 0.0,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.ghosts[..])
    }

    /// A sampled block's place and tag.
    fn place(&self, key: Key) -> Option<(usize, u32)> {
        let hash = key.mixed();
        let place = ((hash >> 32) * self.ghosts.len() as u64) >> 32;
        hash.is_multiple_of(SAMPLING)
            .then_some((place as usize, hash as u32 | 1))
    }

    pub fn handle_eviction(&mut self, extent: Extent, capacity: u32) {
        self.clock = self.clock.wrapping_add(extent.count);
        self.reach = capacity / DEPTH;
        for key in Key::all(extent) {
            if let Some((place, tag)) = self.place(key) {
                self.ghosts[place] = [tag, self.clock];
            }
        }
        let kept = (1.0 - f64::from(extent.count) / f64::from(capacity) / 2.0).max(0.0);
        self.evictions = kept * self.evictions + f64::from(extent.count);
        self.ghost_hits *= kept;
    }

    /// Takes the first absent block of a read.
    pub fn handle_miss(&mut self, device: u16, block: u64) {
        if let Some((place, tag)) = self.place(Key::new(device, block)) {
            let [ghost, evicted] = std::mem::take(&mut self.ghosts[place]);
            if ghost == tag && self.clock.wrapping_sub(evicted) <= self.reach {
                self.ghost_hits += SAMPLING as f64;
            } else {
                self.ghosts[place] = [ghost, evicted];
            }
        }
    }

    /// A block takes a line for one turnover of the buffer, which is `DEPTH` times the ghosts' reach.
    pub fn misses_per_block(&self, capacity: u32) -> f64 {
        f64::from(DEPTH) * self.ghost_hits / self.evictions.max(f64::from(capacity) / 4.0)
    }
}
