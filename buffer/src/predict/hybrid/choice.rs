//! From a read's candidates to its reservations.

use super::{
    Hybrid, Sight, Source,
    candidate::{Candidate, Origin},
    features::{self, Features, Ground, Scene},
    gate::Estimate,
    regions::{runs, split},
    scale::mix,
    surroundings::View,
};
use crate::{lru::Key, predict::Plan};

pub(super) struct Judged {
    /// Its absent blocks.
    pub candidate: Candidate,
    pub estimate: Estimate,
    pub taken: bool,
    features: Features,
}

impl Hybrid {
    /// Shows the gate each candidate that has absent blocks.
    pub(super) fn judge(&mut self, sight: &Sight) {
        let view = View {
            regions: &self.regions,
            now: sight.now,
            visit: self.times.visit,
        };
        let (scene, list) = (Scene::new(sight), &self.candidates.list);
        // The neighbours come last.
        let ladder = list
            .iter()
            .take_while(|candidate| candidate.class >= 2)
            .count();
        self.judged.clear();
        for candidate in list {
            // With the block before it, whose state is a feature.
            let lead = u32::from(candidate.mask >> 63 == 0 && candidate.first != 0);
            let candidate = &Candidate {
                first: candidate.first - u64::from(lead),
                mask: candidate.mask << lead,
                ..*candidate
            };
            let (first, count) = (
                candidate.first as i64,
                (65 - candidate.mask.leading_zeros()).min(64),
            );
            let pair = view.pair(candidate.device, first, count);
            let absent = candidate.mask & !pair.present();
            if absent == 0 {
                continue;
            }
            let (bits, region) = view.join(pair);
            let others = list[..ladder].iter().filter(|other| {
                candidate.overlap(other) & absent != 0 && other.origin != candidate.origin
            });
            let backers = others.fold(0, |backers, other| {
                backers
                    | match other.origin {
                        Origin::Follower(0) => 1,
                        _ => 1 << (other.class - 1),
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
            self.judged.push(Judged {
                candidate: Candidate {
                    mask: absent,
                    ..*candidate
                },
                estimate: self.gate.estimate(&features),
                taken: false,
                features,
            });
        }
    }

    /// Has the gate watch each candidate. One of its absent blocks, at random, stands for all.
    pub(super) fn watch(&mut self, now: u32) {
        for Judged {
            candidate,
            taken,
            features,
            ..
        } in &self.judged
        {
            self.dice += 1;
            let (dice, mut rest) = (mix([self.dice]), candidate.mask);
            for _ in 0..(dice >> 32) as u32 % rest.count_ones() {
                rest &= rest - 1;
            }
            let key = Key::new(
                candidate.device,
                candidate.first + u64::from(rest.trailing_zeros()),
            );
            self.gate.watch(key, now, !taken, features, dice as u32);
        }
    }

    /// One read's prefetch must not push out the read, or itself.
    pub(super) fn most_at_once(&self) -> u64 {
        (self.capacity / 2).min(self.window).into()
    }

    /// Reserves the candidates that are worth their price, the best first, as far as the budget goes.
    /// Then comes the lead.
    pub(super) fn issue(&mut self, sight: &Sight, price: f32, slack: u64, plan: &mut Plan) {
        let (read, now) = (sight.read.span.extent, sight.now);
        let window =
            read.first.saturating_sub(self.window.into())..read.stop() + u64::from(self.window);
        self.taken.clear();
        for judged in &mut self.judged {
            let candidate = judged.candidate;
            let last = candidate.first + u64::from(candidate.mask.ilog2());
            let in_reach =
                candidate.origin.source() != Source::Neighbours || window.contains(&last);
            let worth = judged.estimate.worth(price).filter(|_| in_reach);
            judged.taken = worth.is_some();
            self.taken.extend(worth.map(|worth| (worth, candidate)));
        }
        self.taken
            .sort_by(|(one, _), (other, _)| other.total_cmp(one));
        let lead: u64 = sight.read.lead.iter().map(|run| u64::from(run.count)).sum();
        let mut left = slack.saturating_sub(lead).min(self.most_at_once());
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
        plan.far = plan.commands.len();
        for &run in sight.read.lead {
            let is_present = |(base, mask): (u64, u64)| {
                self.regions
                    .get(run.device, base as i64)
                    .is_some_and(|region| region.bits.present & mask == mask)
            };
            if !split(run).all(is_present) {
                plan.prefetch_for(Source::Engine, run);
            }
        }
    }
}
