//! A queue of extents that is bounded by their total length.

use std::collections::VecDeque;

use crate::engine::Extent;

#[derive(Default)]
pub(super) struct ExtentQueue {
    /// Oldest first.
    extents: VecDeque<Extent>,
    blocks: u64,
}

impl ExtentQueue {
    pub fn push(&mut self, extent: Extent) {
        self.blocks += u64::from(extent.count);
        self.extents.push_back(extent);
    }

    /// Takes out the oldest extent if the queue holds more than `most` blocks.
    pub fn pop_over(&mut self, most: u32) -> Option<Extent> {
        if self.blocks <= most.into() {
            return None;
        }
        let oldest = self.extents.pop_front()?;
        self.blocks -= u64::from(oldest.count);
        Some(oldest)
    }

    pub fn forget(&mut self, device: u16) {
        self.extents.retain(|extent| extent.device != device);
        self.blocks = self.extents.iter().map(|it| u64::from(it.count)).sum();
    }
}
