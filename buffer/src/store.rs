//! The software engine's bytes.

use std::{
    ops::RangeInclusive,
    sync::{
        Arc, Mutex, MutexGuard,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
};

use hashbrown::{HashMap, hash_map::Entry};

use crate::{
    lru::{Key, hash_word},
    sync::lock,
};

/// The bytes of one block. They never change, so a reader copies them outside any lock.
pub type BlockData = Arc<[u8]>;

/// Enough that readers on different cores rarely want the same lock.
const SHARDS: usize = 16;
/// So many neighbouring blocks are looked up as one.
const GROUP: u64 = 16;
/// Neighbouring groups share a shard, so that few reads need a second lock.
const GROUPS_TOGETHER: u64 = 16;

/// Fewer are not worth a walk through the heap.
const MOST_IDLE_SPARES: usize = 1024;
/// The memory of requests is kept for reuse if it has these sizes, and of at most so many.
const SPARE_REQUEST_BYTES: RangeInclusive<usize> = 128 << 10..=1 << 20;
const MOST_SPARE_REQUESTS: usize = 24;

/// It is copied if it changes while a reader holds it.
type Group = Arc<[Option<BlockData>; GROUP as usize]>;

/// On a cache line of its own, so that one shard's lock does not slow another's.
#[derive(Default)]
#[repr(align(128))]
struct Shard(Mutex<HashMap<u64, Group>>);

/// The bytes of every filled line, for any number of threads to look up.
///
/// Only the engine adds and removes blocks, in step with its tags.
#[derive(Default)]
pub(crate) struct Store {
    shards: [Shard; SHARDS],
    /// The memory of removed blocks, once [`Store::recycle`] has been called. Threads that allocate
    /// and free each other's blocks would otherwise each keep a heap of their own peak size.
    spare: Mutex<Vec<BlockData>>,
    recycles: AtomicBool,
    /// The memory of requests that have ended. A new allocation would be zeroed and faulted in again.
    spare_requests: Mutex<Vec<Vec<u8>>>,
}

fn place(key: Key) -> (u64, usize) {
    (key.bits() / GROUP, (key.bits() % GROUP) as usize)
}

impl Store {
    /// The bytes of a block, if its line is filled.
    pub fn get(&self, device: u16, block: u64) -> Option<BlockData> {
        let key = Key::new(device, block);
        let (group, index) = (key.block() == block).then(|| place(key))?;
        self.shard(group).get(&group)?[index].clone()
    }

    /// Fills `bytes` from `offset` on, if every block is there. Blocks hold 2^`shift` bytes.
    #[inline]
    pub(crate) fn copy(
        &self,
        device: u16,
        mut offset: u64,
        mut bytes: &mut [u8],
        shift: u32,
    ) -> bool {
        while !bytes.is_empty() {
            let (number, index) = place(Key::new(device, offset >> shift));
            let Some(group) = self.shard(number).get(&number).cloned() else {
                return false;
            };
            for block in &group[index..] {
                if bytes.is_empty() {
                    break;
                }
                let Some(block) = block else { return false };
                let source = &block[(offset & ((1 << shift) - 1)) as usize..];
                let count = source.len().min(bytes.len());
                let part;
                (part, bytes) = bytes.split_at_mut(count);
                part.copy_from_slice(&source[..count]);
                offset += count as u64;
            }
        }
        true
    }

    /// Blocks with these bytes, in the memory of removed ones as far as there is any.
    pub(crate) fn recycle(&self, bytes: &[u8], block_bytes: usize) -> Vec<BlockData> {
        self.recycles.store(true, Relaxed);
        let mut spare = {
            let mut all = lock(&self.spare);
            let keep = all.len().saturating_sub(bytes.len() / block_bytes);
            all.split_off(keep)
        };
        let mut make = |bytes: &[u8]| {
            let mut old = spare.pop()?;
            Arc::get_mut(&mut old)?.copy_from_slice(bytes);
            Some(old)
        };
        bytes
            .chunks(block_bytes)
            .map(|bytes| make(bytes).unwrap_or_else(|| bytes.into()))
            .collect()
    }

    /// Memory for a request of `length` bytes, with any content.
    pub(crate) fn request_memory(&self, length: usize) -> Vec<u8> {
        if !SPARE_REQUEST_BYTES.contains(&length) {
            return vec![0; length];
        }
        let spare = lock(&self.spare_requests).pop();
        let mut bytes = spare.unwrap_or_else(|| vec![0; *SPARE_REQUEST_BYTES.end()]);
        bytes.resize(length, 0);
        bytes
    }

    pub(crate) fn return_request_memory(&self, bytes: Vec<u8>) {
        if bytes.capacity() == *SPARE_REQUEST_BYTES.end() {
            let mut spare = lock(&self.spare_requests);
            if spare.len() < MOST_SPARE_REQUESTS {
                spare.push(bytes);
            }
        }
    }

    pub(crate) fn insert(&self, key: Key, data: BlockData) {
        let (group, index) = place(key);
        Arc::make_mut(self.shard(group).entry(group).or_default())[index] = Some(data);
    }

    pub(crate) fn remove(&self, key: Key) {
        let (group, index) = place(key);
        let removed = match self.shard(group).entry(group) {
            Entry::Occupied(mut entry) => {
                let removed = Arc::make_mut(entry.get_mut())[index].take();
                if entry.get().iter().all(Option::is_none) {
                    entry.remove();
                }
                removed
            }
            Entry::Vacant(_) => None,
        };
        if self.recycles.load(Relaxed) {
            lock(&self.spare).extend(removed);
        }
    }

    /// Gives the memory that no block uses back to the system.
    pub(crate) fn shrink(&self) {
        *lock(&self.spare) = Vec::new();
        for shard in &self.shards {
            lock(&shard.0).shrink_to_fit();
        }
        // SAFETY: the call has no precondition. Without it, glibc keeps freed pages for itself.
        #[cfg(all(target_os = "linux", target_env = "gnu"))]
        unsafe {
            libc::malloc_trim(0)
        };
    }

    /// The same, if much has been removed and not used again.
    pub(crate) fn tidy(&self) {
        lock(&self.spare_requests).clear();
        if lock(&self.spare).len() > MOST_IDLE_SPARES {
            self.shrink();
        }
    }

    pub(crate) fn clear(&self) {
        for shard in &self.shards {
            *lock(&shard.0) = HashMap::new();
        }
    }

    #[inline]
    fn shard(&self, group: u64) -> MutexGuard<'_, HashMap<u64, Group>> {
        lock(&self.shards[hash_word(group / GROUPS_TOGETHER) as usize % SHARDS].0)
    }
}
