//! S3-FIFO (Yang et al., "FIFO Queues Are All You Need for Cache Eviction", SOSP 2023).
//!
//! New blocks pass through a small queue. Those that are read again there, or that come back while
//! they are ghosts, enter the main queue, where each further read buys one more round.

use super::{Replacement, take};
use crate::lru::{Key, Lru};

/// The small queue's share of the capacity. There are as many ghosts as the rest.
const SMALL_PERCENT: u64 = 10;
/// The paper's counters have two bits.
const MOST_REREADS: u8 = 3;

#[derive(Clone, Copy, Default)]
struct Block {
    /// It was prefetched and has not been read.
    is_unread: bool,
    rereads: u8,
}

/// No entry is ever touched, so each [`Lru`] is a FIFO queue.
pub struct S3Fifo {
    capacity: usize,
    small: Lru<Block>,
    main: Lru<Block>,
    ghosts: Lru<()>,
}

impl S3Fifo {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            small: Lru::new(),
            main: Lru::new(),
            ghosts: Lru::new(),
        }
    }

    fn held(&self) -> usize {
        self.small.len() + self.main.len()
    }

    fn share(&self, percent: u64) -> usize {
        (self.capacity as u64 * percent / 100) as usize
    }

    fn evict(&mut self) -> Option<Key> {
        loop {
            if self.small.len() >= self.share(SMALL_PERCENT).max(1) {
                let (key, block) = self.small.evict()?;
                if block.rereads != 0 {
                    self.main.push(key, Block::default());
                    continue;
                }
                if !block.is_unread {
                    self.ghosts.push(key, ());
                    self.trim_ghosts();
                }
                return Some(key);
            }
            let (key, mut block) = self.main.evict()?;
            if block.rereads == 0 {
                return Some(key);
            }
            block.rereads -= 1;
            self.main.push(key, block);
        }
    }

    fn trim_ghosts(&mut self) {
        while self.ghosts.len() > self.share(100 - SMALL_PERCENT) {
            self.ghosts.evict();
        }
    }
}

impl Replacement for S3Fifo {
    fn holds(&self, key: Key) -> bool {
        self.small.find(key).is_some() || self.main.find(key).is_some()
    }

    fn read(&mut self, key: Key) -> bool {
        for queue in [&mut self.main, &mut self.small] {
            if let Some(slot) = queue.find(key) {
                let block = queue.value(slot);
                if !std::mem::take(&mut block.is_unread) {
                    block.rereads = (block.rereads + 1).min(MOST_REREADS);
                }
                return true;
            }
        }
        false
    }

    fn insert(&mut self, key: Key, is_prefetch: bool) -> Option<Key> {
        let was_ghost = take(&mut self.ghosts, key);
        let victim = (self.held() >= self.capacity).then(|| self.evict());
        let block = Block {
            is_unread: is_prefetch,
            rereads: 0,
        };
        match was_ghost {
            true => self.main.push(key, block),
            false => self.small.push(key, block),
        }
        victim.flatten()
    }

    fn remove(&mut self, key: Key) {
        take(&mut self.small, key);
        take(&mut self.main, key);
    }

    fn resize(&mut self, capacity: usize) -> Vec<Key> {
        self.capacity = capacity;
        self.trim_ghosts();
        let excess = self.held().saturating_sub(capacity);
        (0..excess).filter_map(|_| self.evict()).collect()
    }

    fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }

    fn bytes(&self) -> usize {
        self.small.bytes() + self.main.bytes() + self.ghosts.bytes()
    }
}
