//! Association rules: "after this read, that one follows soon", with support and confidence.
//!
//! A rule is mined when the history shows the same pair close together for the second time. It then
//! takes one entry however often it holds, so it outlasts the log, and its order may vary.

use super::{
    candidate::{Candidates, Evidence, Origin},
    history::{History, Occurrences},
    outcomes::Outcomes,
    scale::mix,
};
use crate::{engine::Extent, lru::Key};

/// "Soon" is within so many logged reads.
const WINDOW: usize = 6;
/// A pair must have been seen so often.
const LEAST_SUPPORT: u8 = 2;
/// Nearer reads are the neighbourhood's business.
const LEAST_DISTANCE: u64 = 8;

pub struct Rules {
    table: Outcomes,
    /// The hashes of the latest reads, newest first.
    latest: [u64; WINDOW],
}

fn hash(read: Extent) -> u64 {
    mix([Key::of(read).bits()])
}

impl Rules {
    pub fn new(bytes: usize) -> Self {
        Self {
            table: Outcomes::new(bytes),
            latest: [0; WINDOW],
        }
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    #[inline]
    pub fn hint(&self, read: Extent) {
        self.table.hint(hash(read));
    }

    /// Call before `read` is added to the history.
    pub fn learn(&mut self, read: Extent, history: &History, found: &Occurrences) {
        let key = Key::of(read).bits();
        for leader in self.latest {
            self.table
                .get(leader)
                .map(|entry| entry.confirm(key, read.count));
        }
        for leader in history.constant_leaders(found, WINDOW as u32) {
            if Key::of(leader).bits().abs_diff(key) >= LEAST_DISTANCE
                && let Some(entry) = self.table.claim(hash(leader))
                && entry.outcomes().all(|outcome| outcome.value != key)
            {
                entry.offer(key, read.count, LEAST_SUPPORT);
            }
        }
        self.latest.rotate_right(1);
        self.latest[0] = hash(read);
    }

    pub fn propose(&mut self, read: Extent, candidates: &mut Candidates) {
        let Some(entry) = self.table.get(hash(read)) else {
            return;
        };
        for outcome in entry
            .outcomes()
            .filter(|outcome| outcome.support >= LEAST_SUPPORT)
        {
            let extent = Key::from_bits(outcome.value).extent(outcome.count.into());
            candidates.vote(
                Origin::Rule,
                extent,
                Evidence::of_trials(outcome.support, entry.trials),
            );
        }
        entry.add_trial();
    }
}
