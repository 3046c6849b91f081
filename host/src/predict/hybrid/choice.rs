//! From a read's candidates to its reservations.

use super::{
    Hybrid, Sight, Source,
    candidate::{Candidate, Origin},
    features::{self, Ground, Scene},
    regions::runs,
    scale::mix,
    surroundings::View,
};
use crate::{lru::Key, predict::Plan};

impl Hybrid {
    /// Shows the gate each candidate that has absent blocks.
    pub(super) fn judge(&mut self, sight: &Sight, price: f32) {
        let view = View {
            regions: &self.regions,
            now: sight.now,
            visit: self.times.visit,
        };
        let (scene, list) = (Scene::new(sight), &self.candidates.list);
        let ladder = list
            .iter()
            .position(|candidate| candidate.origin.source() == Source::Neighbours)
            .unwrap_or(list.len());
        self.taken.clear();
        for candidate in list {
            // With the block before it, whose state is a feature.
            let lead = u32::from(candidate.mask >> 63 == 0 && candidate.first != 0);
            let candidate = &Candidate {
                first: candidate.first - u64::from(lead),
                mask: candidate.mask << lead,
                ..*candidate
            };
            let (bits, region) = view.window(
                candidate.device,
                candidate.first as i64,
                (65 - candidate.mask.leading_zeros()).min(64),
            );
            let absent = candidate.mask & !bits.present;
            if absent == 0 {
                continue;
            }
            let others = list[..ladder].iter().filter(|other| {
                other.origin != candidate.origin && candidate.overlap(other) & absent != 0
            });
            let backers = others.fold(0, |backers, other| {
                backers
                    | match other.origin {
                        Origin::Follower(0) => 1,
                        other => 1 << (other.class() - 1),
                    }
            });
            let features = features::describe(
                &scene,
                sight,
                candidate,
                &Ground {
                    bits,
                    region,
                    absent,
                    backers,
                },
                &self.gate.odds,
            );
            let worth = self.gate.worth(&features, price);
            self.taken.extend(worth.map(|worth| {
                (
                    worth,
                    Candidate {
                        mask: absent,
                        ..*candidate
                    },
                )
            }));

            // One of its absent blocks, at random, stands for all.
            self.dice += 1;
            let dice = mix([self.dice]);
            let mut rest = absent;
            for _ in 0..(dice >> 32) as u32 % absent.count_ones() {
                rest &= rest - 1;
            }
            let key = Key::new(
                candidate.device,
                candidate.first + u64::from(rest.trailing_zeros()),
            );
            self.gate
                .watch(key, sight.now, worth.is_none(), &features, dice as u32);
        }
    }

    /// Reserves the candidates that were taken, the best first, as far as the budget goes.
    pub(super) fn issue(&mut self, slack: u64, now: u32, plan: &mut Plan) {
        self.taken
            .sort_by(|(one, _), (other, _)| other.total_cmp(one));
        // One read's prefetch must not push out the read, or itself.
        let mut left = slack.min((self.capacity / 2).into());
        for index in 0..self.taken.len() {
            let (earlier, rest) = self.taken.split_at_mut(index);
            let candidate = &mut rest[0].1;
            for (_, other) in &*earlier {
                candidate.mask &= !candidate.overlap(other);
            }
            if u64::from(candidate.mask.count_ones()) > left {
                candidate.mask = 0;
            }
            left -= u64::from(candidate.mask.count_ones());
            for run in runs(candidate.device, candidate.first, candidate.mask) {
                plan.prefetch_for(candidate.origin.source(), run);
                self.retirer.prefetched(run, candidate.origin, now);
            }
        }
    }
}
