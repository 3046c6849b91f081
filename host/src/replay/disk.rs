//! Make-believe storage, whose every block has bytes of its own that each write changes.

use hashbrown::HashMap;

use crate::{
    engine::{BlockData, Extent},
    lru::Key,
};

pub struct Disk {
    block_bytes: usize,
    /// The serial number of the latest write to each block that has had one.
    versions: HashMap<Key, u64>,
    writes: u64,
}

impl Disk {
    pub fn new(block_bytes: usize) -> Self {
        Self {
            block_bytes,
            versions: HashMap::new(),
            writes: 0,
        }
    }

    pub fn write(&mut self, extent: Extent) {
        self.writes += 1;
        for block in extent.blocks() {
            self.versions
                .insert(Key::new(extent.device, block), self.writes);
        }
    }

    pub fn read(&self, device: u16, block: u64) -> BlockData {
        let mut bytes = vec![0; self.block_bytes];
        for (chunk, word) in bytes.chunks_exact_mut(8).zip(self.words(device, block)) {
            chunk.copy_from_slice(&word);
        }
        bytes.into()
    }

    /// Whether these are the block's bytes as they stand now.
    pub fn holds(&self, device: u16, block: u64, bytes: &[u8]) -> bool {
        bytes.len() == self.block_bytes
            && bytes
                .chunks_exact(8)
                .zip(self.words(device, block))
                .all(|(chunk, word)| chunk == word)
    }

    /// No two words are alike but by chance, so a byte from another place or time shows.
    fn words(&self, device: u16, block: u64) -> impl Iterator<Item = [u8; 8]> {
        let key = Key::new(device, block);
        let version = self.versions.get(&key).copied().unwrap_or(0);
        let seed = key.mixed() ^ version.wrapping_mul(0xD6E8_FEB8_6659_FD93);
        (1u64..).map(move |index| {
            let word = seed.wrapping_add(index).wrapping_mul(0xBF58_476D_1CE4_E5B9);
            (word ^ word >> 29).to_le_bytes()
        })
    }
}
