//! What the same reads would have cost with no prefetch: an LRU of tags beside the engine.

use crate::{
    engine::Extent,
    lru::{Key, Lru},
};

pub(crate) struct Baseline {
    blocks: Lru<()>,
    capacity: usize,
    absent: Vec<Key>,
    pub read_misses: u64,
    pub blocks_fetched: u64,
}

impl Baseline {
    pub fn new(capacity: u32) -> Self {
        Self {
            blocks: Lru::new(),
            capacity: capacity as usize,
            absent: Vec::new(),
            read_misses: 0,
            blocks_fetched: 0,
        }
    }

    pub fn read(&mut self, extent: Extent) {
        for key in keys(extent) {
            match self.blocks.find(key) {
                Some(slot) => self.blocks.touch(slot),
                None => self.absent.push(key),
            }
        }
        self.read_misses += u64::from(!self.absent.is_empty());
        self.blocks_fetched += self.absent.len() as u64;
        for key in self.absent.drain(..) {
            if self.blocks.len() == self.capacity {
                self.blocks.evict();
            }
            self.blocks.push(key, ());
        }
    }

    pub fn write(&mut self, extent: Extent) {
        for key in keys(extent) {
            if let Some(slot) = self.blocks.find(key) {
                self.blocks.remove(slot);
            }
        }
    }
}

fn keys(extent: Extent) -> impl Iterator<Item = Key> {
    extent
        .blocks()
        .map(move |block| Key::new(extent.device, block))
}
