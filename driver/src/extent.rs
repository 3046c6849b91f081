//! Runs of blocks.

use std::{fmt, ops::Range};

/// Consecutive blocks of one device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Extent {
    /// The address space that the blocks are in.
    pub device: u16,
    /// The number of the first block.
    pub first: u64,
    /// How many blocks there are.
    pub count: u32,
}

impl Extent {
    /// The most blocks that one command may name.
    pub const MAX_COUNT: u32 = (1 << 24) - 1;

    /// The `count` blocks from `first` on.
    pub const fn new(device: u16, first: u64, count: u32) -> Self {
        Self {
            device,
            first,
            count,
        }
    }

    /// The block after the last.
    pub const fn stop(&self) -> u64 {
        self.first.saturating_add(self.count as u64)
    }

    /// The block numbers, in ascending order.
    pub const fn blocks(&self) -> Range<u64> {
        self.first..self.stop()
    }

    /// Whether every block of `other` is one of these.
    pub const fn contains(&self, other: &Self) -> bool {
        self.device == other.device && self.first <= other.first && other.stop() <= self.stop()
    }

    /// The same blocks, in pieces of at most `most`, which must not be zero.
    pub fn pieces(self, most: u32) -> impl Iterator<Item = Self> {
        (0..self.count).step_by(most as usize).map(move |skip| {
            Self::new(
                self.device,
                self.first + u64::from(skip),
                most.min(self.count - skip),
            )
        })
    }
}

impl fmt::Display for Extent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}+{}", self.device, self.first, self.count)
    }
}
