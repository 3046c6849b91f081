//! ARC (Megiddo and Modha, "ARC: A Self-Tuning, Low Overhead Replacement Cache", FAST 2003).
//!
//! Blocks that were read once and blocks that were read again are in two LRU lists, each with a list
//! of ghosts. A miss on a ghost moves the target size of the first list in that ghost's favour.

use super::{Replacement, take};
use crate::lru::{Key, Lru};

pub struct AdaptiveReplacement {
    capacity: usize,
    /// The size that `recent` should have: the paper's p.
    target: usize,
    /// T1 and T2. The value says that the block was prefetched and has not been read.
    recent: Lru<bool>,
    frequent: Lru<bool>,
    /// B1 and B2.
    recent_ghosts: Lru<()>,
    frequent_ghosts: Lru<()>,
}

impl AdaptiveReplacement {
    pub fn new(capacity: usize) -> Self {
        Self {
            capacity,
            target: 0,
            recent: Lru::new(),
            frequent: Lru::new(),
            recent_ghosts: Lru::new(),
            frequent_ghosts: Lru::new(),
        }
    }

    fn held(&self) -> usize {
        self.recent.len() + self.frequent.len()
    }

    /// The paper's REPLACE. Writes leave gaps, so there may be room without it.
    fn make_room(&mut self, is_frequent_ghost: bool) -> Option<Key> {
        (self.held() >= self.capacity).then(|| self.evict(is_frequent_ghost))?
    }

    /// The same for a block that is no ghost: the paper's case IV.
    fn make_room_for_new(&mut self) -> Option<Key> {
        if self.recent.len() == self.capacity {
            return self.recent.evict().map(|(key, _)| key);
        }
        self.trim_ghosts(1);
        self.make_room(false)
    }

    fn evict(&mut self, is_frequent_ghost: bool) -> Option<Key> {
        let recent = self.recent.len();
        let is_over = recent > self.target || (is_frequent_ghost && recent == self.target);
        let (list, ghosts) = match recent != 0 && (is_over || self.frequent.len() == 0) {
            true => (&mut self.recent, &mut self.recent_ghosts),
            false => (&mut self.frequent, &mut self.frequent_ghosts),
        };
        let (key, is_unread) = list.evict()?;
        if !is_unread {
            ghosts.push(key, ());
        }
        Some(key)
    }

    /// Keeps T1 with B1 within the capacity, and all four lists within twice that, once `new` more
    /// blocks are in T1.
    fn trim_ghosts(&mut self, new: usize) {
        let room = self.capacity - self.recent.len() - new;
        while self.recent_ghosts.len() > room {
            self.recent_ghosts.evict();
        }
        let room = 2 * self.capacity - self.held() - self.recent_ghosts.len() - new;
        while self.frequent_ghosts.len() > room {
            self.frequent_ghosts.evict();
        }
    }
}

impl Replacement for AdaptiveReplacement {
    fn holds(&self, key: Key) -> bool {
        self.recent.find(key).is_some() || self.frequent.find(key).is_some()
    }

    fn read(&mut self, key: Key) -> bool {
        if let Some(slot) = self.frequent.find(key) {
            *self.frequent.value(slot) = false;
            self.frequent.touch(slot);
        } else if let Some(slot) = self.recent.find(key) {
            if std::mem::take(self.recent.value(slot)) {
                self.recent.touch(slot);
            } else {
                self.recent.remove(slot);
                self.frequent.push(key, false);
            }
        } else {
            return false;
        }
        true
    }

    fn insert(&mut self, key: Key, is_prefetch: bool) -> Option<Key> {
        let (recent, frequent) = (self.recent_ghosts.len(), self.frequent_ghosts.len());
        let is_frequent_ghost = take(&mut self.frequent_ghosts, key);
        if is_frequent_ghost {
            self.target = self.target.saturating_sub((recent / frequent).max(1));
        } else if take(&mut self.recent_ghosts, key) {
            self.target = (self.target + (frequent / recent).max(1)).min(self.capacity);
        } else {
            let victim = self.make_room_for_new();
            self.recent.push(key, is_prefetch);
            return victim;
        }
        let victim = self.make_room(is_frequent_ghost);
        self.frequent.push(key, is_prefetch);
        victim
    }

    fn remove(&mut self, key: Key) {
        take(&mut self.recent, key);
        take(&mut self.frequent, key);
    }

    fn resize(&mut self, capacity: usize) -> Vec<Key> {
        (self.capacity, self.target) = (capacity, self.target.min(capacity));
        let excess = self.held().saturating_sub(capacity);
        let victims = (0..excess).filter_map(|_| self.evict(false)).collect();
        self.trim_ghosts(0);
        victims
    }

    fn clear(&mut self) {
        *self = Self::new(self.capacity);
    }

    fn bytes(&self) -> usize {
        let ghosts = self.recent_ghosts.bytes() + self.frequent_ghosts.bytes();
        self.recent.bytes() + self.frequent.bytes() + ghosts
    }
}
