//! A model of the distances between reads. It holds no address, so it carries a pattern to new ones.
//!
//! One context is the last two distances between any reads. The other is how a read followed the
//! last one near it, which sees through interleaving.

use super::{
    candidate::{Candidates, Evidence, Origin},
    outcomes::Outcomes,
    scale::mix,
    surroundings::Surroundings,
};
use crate::{engine::Extent, lru::Key};

/// A distance is proposed once it has followed twice, and in one trial of so many.
const RAREST: u8 = 8;

pub struct Deltas {
    table: Outcomes,
    last: u64,
    /// The latest two distances, newest first. Keys are subtracted, so a device can change too.
    distances: [u64; 2],
}

impl Deltas {
    pub fn new(bytes: usize) -> Self {
        Self {
            table: Outcomes::new(bytes),
            last: 0,
            distances: [0; 2],
        }
    }

    pub fn bytes(&self) -> usize {
        self.table.bytes()
    }

    #[inline]
    pub fn hint(&self, read: Extent) {
        let distance = Key::of(read).bits().wrapping_sub(self.last);
        self.table.hint(mix([distance, self.distances[0]]));
    }

    pub fn learn(&mut self, read: Extent, around: &Surroundings) {
        let key = Key::of(read).bits();
        let distance = key.wrapping_sub(std::mem::replace(&mut self.last, key));
        self.count(mix(self.distances), distance, read.count);
        self.distances = [distance, self.distances[0]];
        if let Some(before) = around.before {
            self.count(
                mix([before.gait.into()]),
                read.first.wrapping_sub(before.first),
                read.count,
            );
        }
    }

    fn count(&mut self, context: u64, distance: u64, count: u32) {
        if let Some(entry) = self.table.claim(context) {
            entry.add_trial();
            if !entry.confirm(distance, count) {
                entry.offer(distance, count, 1);
            }
        }
    }

    pub fn propose(&mut self, read: Extent, around: &Surroundings, candidates: &mut Candidates) {
        let key = Key::of(read).bits();
        for (origin, context) in [
            (Origin::Delta, mix(self.distances)),
            (Origin::NearDelta, mix([around.trail.gait.into()])),
        ] {
            let Some(entry) = self.table.get(context) else {
                continue;
            };
            for outcome in entry
                .outcomes()
                .filter(|outcome| outcome.support >= 2.max(entry.trials / RAREST))
            {
                let extent =
                    Key::from_bits(key.wrapping_add(outcome.value)).extent(outcome.count.into());
                candidates.vote(
                    origin,
                    extent,
                    Evidence::of_trials(outcome.support, entry.trials),
                );
            }
        }
    }
}
