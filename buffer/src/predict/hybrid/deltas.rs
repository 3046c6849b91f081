//! Predicts from the distances between reads. [`Deltas`] holds no address, so it carries a pattern
//! to new ones. One context is the last two distances between any reads. The other is how a read
//! followed the last one near it, which still works when streams are interleaved.

use super::{
    bucketing::hash,
    candidate::{Candidates, Evidence, Origin},
    locality::Locality,
    successor_table::SuccessorTable,
};
use crate::{engine::Extent, lru::Key};

/// A distance is proposed once it has followed twice, and in one trial of so many.
const RAREST: u8 = 8;

pub struct Deltas {
    table: SuccessorTable,
    last: u64,
    /// The latest two distances, newest first. Keys are subtracted, so a device can change too.
    distances: [u64; 2],
}

impl Deltas {
    pub fn new(bytes: usize) -> Self {
        Self {
            table: SuccessorTable::new(bytes),
            last: 0,
            distances: [0; 2],
        }
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    #[inline]
    pub fn preload(&self, read: Extent) {
        let distance = Key::of(read).bits().wrapping_sub(self.last);
        self.table.preload(hash([distance, self.distances[0]]));
    }

    pub fn learn(&mut self, read: Extent, locality: &Locality) {
        let key = Key::of(read).bits();
        let distance = key.wrapping_sub(std::mem::replace(&mut self.last, key));
        self.count(hash(self.distances), distance, read.count);
        self.distances = [distance, self.distances[0]];
        if let Some(previous) = locality.previous {
            self.count(
                hash([previous.step_hash.into()]),
                read.first.wrapping_sub(previous.first),
                read.count,
            );
        }
    }

    fn count(&mut self, context: u64, distance: u64, count: u32) {
        if let Some(entry) = self.table.claim(context) {
            entry.add_trial();
            if !entry.confirm(distance, count) {
                entry.offer(distance, count);
            }
        }
    }

    pub fn propose(&mut self, read: Extent, locality: &Locality, candidates: &mut Candidates) {
        let key = Key::of(read).bits();
        for (origin, context) in [
            (Origin::Delta, hash(self.distances)),
            (Origin::NearDelta, hash([locality.summary.step_hash.into()])),
        ] {
            let Some(entry) = self.table.get(context) else {
                continue;
            };
            for successor in entry
                .successors()
                .filter(|successor| successor.support >= 2.max(entry.trials / RAREST))
            {
                let extent = Key::from_bits(key.wrapping_add(successor.value))
                    .extent(successor.count.into());
                let evidence = Evidence::of_trials(successor.support, entry.trials);
                candidates.vote(origin, extent, evidence);
            }
        }
    }
}
