//! Measures what the same reads would have cost without prefetch, which the byte budget is based on.
//! [`ShadowLru`] simulates a plain LRU cache of the same size, without the data. It also tells the
//! predictors when a block was last read, which labels their training samples.

use crate::{
    engine::{Extent, Kind, LineState, Record},
    lru::{Key, Lru},
};

/// The latest use of a block, in the shadow LRU's time.
#[derive(Clone, Copy, Default)]
pub(crate) struct LastUse {
    pub read_at: u32,
    /// When a read last found it absent or late in the real buffer, and how many blocks that read lacked.
    pub missed_at: u32,
    pub miss_size: u8,
}

pub(crate) struct ShadowLru {
    blocks: Lru<LastUse>,
    capacity: usize,
    now: u32,
    /// The runs that the current read lacks here, and whether the real buffer lacked them too.
    absent: Vec<(Extent, bool)>,
    pub read_misses: u64,
    pub blocks_fetched: u64,
}

impl ShadowLru {
    pub fn new(capacity: u32) -> Self {
        let mut blocks = Lru::new();
        blocks.reserve(capacity as usize);
        Self {
            blocks,
            capacity: capacity as usize,
            now: 0,
            absent: Vec::new(),
            read_misses: 0,
            blocks_fetched: 0,
        }
    }

    pub fn resize(&mut self, capacity: u32) {
        self.capacity = capacity as usize;
        while self.blocks.len() > self.capacity {
            self.blocks.evict();
        }
        self.blocks.shrink();
        self.blocks.reserve(self.capacity);
    }

    pub fn bytes(&self) -> usize {
        self.blocks.bytes() + self.absent.capacity() * size_of::<(Extent, bool)>()
    }

    pub fn max_bytes(capacity: u32) -> usize {
        Lru::<LastUse>::max_bytes(capacity as usize)
    }

    /// The blocks that reads have needed from the backend, modulo 2^32.
    pub fn now(&self) -> u32 {
        self.now
    }

    #[inline]
    pub fn preload(&self, key: Key) {
        self.blocks.preload(key);
    }

    #[inline]
    pub fn preload_entry(&self, key: Key) {
        self.blocks.preload_entry(key);
    }

    #[inline]
    pub fn last_use(&self, key: Key) -> Option<LastUse> {
        self.blocks.get(key)
    }

    #[inline]
    pub fn was_read_since(&self, key: Key, time: u32) -> bool {
        (self.last_use(key)).is_some_and(|used| used.read_at.wrapping_sub(time) as i32 > 0)
    }

    /// Takes a read by its `Found` records. If it would have hit, returns how long the coldest of
    /// its blocks had gone unread.
    #[inline]
    pub fn read(&mut self, records: &[Record]) -> Option<u32> {
        let found = || records.iter().filter(|record| record.is(Kind::Found));
        let blocks = |wanted: fn(LineState) -> bool| {
            found()
                .filter(|record| wanted(record.state()))
                .map(|record| record.count)
                .sum::<u32>()
        };
        let new = blocks(|state| state == LineState::Absent || state.is_unused());
        self.now = self.now.wrapping_add(new);
        let (now, mut idle) = (self.now, 0);
        let missed = LastUse {
            read_at: now,
            missed_at: now,
            miss_size: blocks(|state| !state.is_filled()).min(u8::MAX.into()) as u8,
        };

        for record in found() {
            let was_absent = !record.state().is_filled();
            for key in Key::all(record.extent()) {
                let Some(slot) = self.blocks.find(key) else {
                    match self.absent.last_mut() {
                        Some((run, too)) if run.stop() == key.block() && *too == was_absent => {
                            run.count += 1
                        }
                        _ => self.absent.push((key.extent(1), was_absent)),
                    }
                    continue;
                };
                let used = self.blocks.value(slot);
                idle = idle.max(now.wrapping_sub(used.read_at));
                used.read_at = now;
                if was_absent {
                    *used = missed;
                }
                self.blocks.touch(slot);
            }
        }
        if self.absent.is_empty() {
            return Some(idle);
        }
        self.read_misses += 1;
        for (run, was_absent) in self.absent.drain(..) {
            self.blocks_fetched += u64::from(run.count);
            let mut used = missed;
            used.miss_size *= u8::from(was_absent);
            for key in Key::all(run) {
                if self.blocks.len() == self.capacity {
                    self.blocks.evict();
                }
                self.blocks.push(key, used);
            }
        }
        None
    }

    pub fn write(&mut self, extent: Extent) {
        for key in Key::all(extent) {
            if let Some(slot) = self.blocks.find(key) {
                self.blocks.remove(slot);
            }
        }
    }
}
