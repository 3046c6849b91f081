//! Storage for `--verify-data`: every block has bytes of its own, which each write changes.

use hashbrown::HashMap;

use crate::{
    controller::Key,
    engine::{BlockData, Extent},
};

pub struct Disk {
    block_bytes: usize,
    /// The serial number of the latest write to each block that has had one.
    versions: HashMap<Key, u64>,
    writes: u64,
}

/// The oldest bytes that a read may be given.
pub struct Expected {
    pub extent: Extent,
    /// Each block's version when the read arrived.
    versions: Vec<u64>,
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
        self.versions
            .extend(Key::all(extent).map(|key| (key, self.writes)));
    }

    pub fn read(&self, extent: Extent) -> Vec<BlockData> {
        Key::all(extent).map(|key| self.read_block(key)).collect()
    }

    fn read_block(&self, key: Key) -> BlockData {
        let mut bytes = vec![0; self.block_bytes];
        for (chunk, word) in bytes
            .as_chunks_mut()
            .0
            .iter_mut()
            .zip(words(key, self.version(key)))
        {
            *chunk = word;
        }
        bytes.into()
    }

    /// For a read that arrives now.
    pub fn expect(&self, extent: Extent) -> Expected {
        let versions = Key::all(extent).map(|key| self.version(key)).collect();
        Expected { extent, versions }
    }

    /// The first block that is missing, damaged, another's, or older than the read.
    pub fn first_wrong(&self, read: &Expected, blocks: &[BlockData]) -> Option<u64> {
        let is_right = |key: Key, oldest: u64, bytes: &[u8]| {
            let (found, _) = bytes.as_chunks();
            bytes.len() == self.block_bytes && {
                let version = u64::from_le_bytes(found[0]);
                (oldest..=self.version(key)).contains(&version)
                    && found
                        .iter()
                        .zip(words(key, version))
                        .all(|(found, word)| *found == word)
            }
        };
        let mut all = Key::all(read.extent).zip(&read.versions).enumerate();
        let wrong = all.find(|&(index, (key, &oldest))| {
            !(blocks.get(index)).is_some_and(|bytes| is_right(key, oldest, bytes))
        });
        wrong.map(|(_, (key, _))| key.block())
    }

    fn version(&self, key: Key) -> u64 {
        self.versions.get(&key).copied().unwrap_or(0)
    }
}

/// The version, and then words of which no two are alike but by chance.
fn words(key: Key, version: u64) -> impl Iterator<Item = [u8; 8]> {
    let seed = key.mixed() ^ version.wrapping_mul(0xD6E8_FEB8_6659_FD93);
    let rest = (1u64..).map(move |index| {
        let word = seed.wrapping_add(index).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        word ^ word >> 29
    });
    std::iter::once(version).chain(rest).map(u64::to_le_bytes)
}
