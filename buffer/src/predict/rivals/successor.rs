//! The reads that most recently followed a read with the same start.

use hashbrown::HashMap;

use super::{Extent, Plan, Prefetcher};
use crate::lru::Key;

pub struct Successor {
    depth: usize,
    last: Option<Key>,
    /// Newest first.
    followers: HashMap<Key, Vec<Extent>>,
}

impl Successor {
    pub fn new(depth: u16) -> Self {
        Self {
            depth: depth.max(1).into(),
            last: None,
            followers: HashMap::new(),
        }
    }
}

impl Prefetcher for Successor {
    fn read(&mut self, read: Extent, _: bool, plan: &mut Plan) {
        let key = Key::of(read);
        if let Some(last) = self.last.replace(key) {
            let followers = self
                .followers
                .entry(last)
                .or_insert_with(|| Vec::with_capacity(self.depth));
            followers.retain(|&other| Key::of(other) != key);
            followers.truncate(self.depth - 1);
            followers.insert(0, read);
        }
        for &follower in self.followers.get(&key).into_iter().flatten() {
            plan.prefetch_extent(follower);
        }
    }

    fn bytes(&self) -> usize {
        self.followers.allocation_size() + self.followers.len() * self.depth * size_of::<Extent>()
    }
}
