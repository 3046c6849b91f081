//! Chooses which of a read's candidates to prefetch. Each one that has absent blocks is scored, and
//! those that reach the budget's price are taken, best first. All are offered as training samples.

use super::{
    Hybrid, Observation, Source,
    bucketing::hash,
    candidate::{Candidate, Origin},
    features::{BlockState, Features, ReadFeatures},
    locality::RegionView,
    regions::{runs, split},
    scorer::Estimate,
};
use crate::{lru::Key, predict::Plan};

/// A candidate is near the price if the logarithm of its score is at most this much lower.
const NEAR_PRICE: f32 = 1.0;
/// After so many candidates the scorer has adapted, and is offered only one in so many.
const THINNING: (u64, u64) = (200_000, 3);

pub(super) struct Scored {
    /// Its absent blocks.
    pub candidate: Candidate,
    pub estimate: Estimate,
    /// If it reaches the price.
    score: Option<f32>,
    pub taken: bool,
    features: Features,
}

impl Hybrid {
    /// Scores each candidate that has absent blocks. A chain ends at one that is not near the price,
    /// but not on a disk, where the way to a good block may lead through poor ones.
    pub(super) fn score(&mut self, observed: &Observation, price: f32) {
        let view = RegionView::new(&self.regions, observed.now, self.times.visit);
        let (shared, list) = (ReadFeatures::new(observed), &self.candidates.list);
        // The neighbours come last.
        let distant = list
            .iter()
            .take_while(|candidate| candidate.class >= 2)
            .count();
        self.scored.clear();
        let (mut ended_chains, has_seeks) = (0, observed.read.seeks.is_some());
        // Training needs examples of every kind.
        let scores_all = has_seeks || self.examples.is_some();
        for candidate in list {
            if candidate.evidence.chain & ended_chains != 0 {
                continue;
            }
            // With the block before it, whose state is a feature.
            let pad = u32::from(candidate.mask >> 63 == 0 && candidate.first != 0);
            let candidate = &Candidate {
                first: candidate.first - u64::from(pad),
                mask: candidate.mask << pad,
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
            let others = list[..distant].iter().filter(|other| {
                candidate.overlap(other) & absent != 0 && other.origin != candidate.origin
            });
            let agreeing = others.fold(0, |agreeing, other| {
                agreeing
                    | match other.origin {
                        Origin::Successor(0) => 1,
                        _ => 1 << (other.class - 1),
                    }
            });
            let state = BlockState {
                bits,
                region,
                absent,
                agreeing,
            };
            let slot = self.prefilter.admit(observed, candidate, &state);
            if slot.is_none() && !scores_all {
                ended_chains |= candidate.evidence.chain;
                continue;
            }
            let features = shared.with_candidate(observed, candidate, &state, &self.scorer.rates);
            let estimate = self.scorer.estimate(&features);
            let score = estimate.score(price - NEAR_PRICE);
            if let Some(slot) = slot {
                self.prefilter.learn(slot, score.is_some());
            }
            if score.is_none() && !has_seeks {
                ended_chains |= candidate.evidence.chain;
            }
            self.scored.push(Scored {
                candidate: Candidate {
                    mask: absent,
                    ..*candidate
                },
                estimate,
                score: score.filter(|&score| score >= price),
                taken: false,
                features,
            });
        }
    }

    /// Offers each candidate as a training sample. One of its absent blocks, at random, stands for all.
    pub(super) fn sample(&mut self, now: u32) {
        for Scored {
            candidate,
            taken,
            features,
            ..
        } in &self.scored
        {
            self.draw += 1;
            if self.draw > THINNING.0
                && self.examples.is_none()
                && !hash([self.draw, 1]).is_multiple_of(THINNING.1)
            {
                continue;
            }
            let (draw, mut rest) = (hash([self.draw]), candidate.mask);
            for _ in 0..(draw >> 32) as u32 % rest.count_ones() {
                rest &= rest - 1;
            }
            let key = Key::new(
                candidate.device,
                candidate.first + u64::from(rest.trailing_zeros()),
            );
            self.scorer.sample(key, now, !taken, features, draw as u32);
        }
    }

    /// One read's prefetch must not push out the read, or itself.
    pub(super) fn max_per_read(&self) -> u64 {
        (self.capacity / 2).min(self.window).into()
    }

    /// Reserves the candidates that reach the price, the best first, as far as the budget goes.
    /// Then comes the stream's readahead.
    pub(super) fn issue(&mut self, observed: &Observation, slack: u64, plan: &mut Plan) {
        let (read, now) = (observed.read.span.extent, observed.now);
        let window =
            read.first.saturating_sub(self.window.into())..read.stop() + u64::from(self.window);
        self.taken.clear();
        for scored in &mut self.scored {
            let candidate = scored.candidate;
            let last = candidate.first + u64::from(candidate.mask.ilog2());
            let in_reach = candidate.class >= 2 || window.contains(&last);
            let score = scored.score.filter(|_| in_reach);
            scored.taken = score.is_some();
            self.taken.extend(score.map(|score| (score, candidate)));
        }
        self.taken
            .sort_by(|(one, _), (other, _)| other.total_cmp(one));
        let readahead: u64 = observed
            .read
            .readahead
            .iter()
            .map(|run| u64::from(run.count))
            .sum();
        let mut left = slack.saturating_sub(readahead).min(self.max_per_read());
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
                self.demoter.prefetched(run, candidate.origin, now);
            }
        }
        plan.far = plan.commands.len();
        for &run in observed.read.readahead {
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
