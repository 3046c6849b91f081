//! The software engine's bytes.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hashbrown::HashMap;

use crate::lru::Key;

/// The bytes of one block. They never change, so a reader copies them outside any lock.
pub type BlockData = Arc<[u8]>;

/// Enough that readers on different cores rarely want the same lock.
const SHARDS: usize = 16;

/// The bytes of every filled line, for any number of threads to look up.
///
/// Only the engine adds and removes blocks, in step with its tags.
#[derive(Default)]
pub struct Store {
    shards: [Mutex<HashMap<Key, BlockData>>; SHARDS],
}

impl Store {
    /// The bytes of a block, if its line is filled.
    pub fn get(&self, device: u16, block: u64) -> Option<BlockData> {
        let key = Key::new(device, block);
        (key.block() == block).then(|| self.shard(key).get(&key).cloned())?
    }

    pub(crate) fn insert(&self, key: Key, data: BlockData) {
        self.shard(key).insert(key, data);
    }

    pub(crate) fn remove(&self, key: Key) {
        // Bound to a name so that the bytes are freed after the lock is given up.
        let _removed = self.shard(key).remove(&key);
    }

    pub(crate) fn clear(&self) {
        for shard in &self.shards {
            *shard.lock().unwrap_or_else(PoisonError::into_inner) = HashMap::new();
        }
    }

    fn shard(&self, key: Key) -> MutexGuard<'_, HashMap<Key, BlockData>> {
        // A panic cannot leave a map half changed, so a poisoned one is still right.
        let shard = &self.shards[key.mixed() as usize % SHARDS];
        shard.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
