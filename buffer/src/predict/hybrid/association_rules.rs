//! Association rules: "after this read, that one follows soon", with support and confidence.
//!
//! A rule is mined when the history shows the same pair close together for the second time. It then
//! takes one entry however often it holds, so it outlasts the log, and its order may vary.

use super::{
    bucketing::hash,
    candidate::{Candidates, Evidence, Origin},
    history::{History, Occurrences},
    successor_table::SuccessorTable,
};
use crate::{engine::Extent, lru::Key};

/// "Soon" is within so many logged reads.
const WINDOW: usize = 6;
/// A pair must have been seen so often.
const MIN_SUPPORT: u8 = 2;
/// Nearer reads are the neighbourhood's business.
const MIN_DISTANCE: u64 = 8;

pub struct Rules {
    table: SuccessorTable,
    /// The hashes of the latest reads, newest first.
    latest: [u64; WINDOW],
}

fn read_hash(read: Extent) -> u64 {
    hash([Key::of(read).bits()])
}

impl Rules {
    pub fn new(bytes: usize) -> Self {
        Self {
            table: SuccessorTable::new(bytes),
            latest: [0; WINDOW],
        }
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    #[inline]
    pub fn preload(&self, read: Extent) {
        self.table.preload(read_hash(read));
    }

    /// Call before `read` is added to the history.
    pub fn learn(&mut self, read: Extent, history: &History, found: &Occurrences) {
        let key = Key::of(read).bits();
        for earlier in self.latest {
            self.table
                .get(earlier)
                .map(|entry| entry.confirm(key, read.count));
        }
        for earlier in history.repeated_predecessors(found, WINDOW as u32) {
            if Key::of(earlier).bits().abs_diff(key) >= MIN_DISTANCE
                && let Some(entry) = self.table.claim(read_hash(earlier))
                && entry.successors().all(|successor| successor.value != key)
            {
                entry.offer(key, read.count, MIN_SUPPORT);
            }
        }
        self.latest.rotate_right(1);
        self.latest[0] = read_hash(read);
    }

    pub fn propose(&mut self, read: Extent, candidates: &mut Candidates) {
        let Some(entry) = self.table.get(read_hash(read)) else {
            return;
        };
        for successor in entry
            .successors()
            .filter(|successor| successor.support >= MIN_SUPPORT)
        {
            let extent = Key::from_bits(successor.value).extent(successor.count.into());
            let evidence = Evidence::of_trials(successor.support, entry.trials);
            candidates.vote(Origin::Rule, extent, evidence);
        }
        entry.add_trial();
    }
}
