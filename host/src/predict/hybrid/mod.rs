//! The policy `hybrid`: many cheap sources propose, one learned gate disposes, and a byte budget
//! sets its price. `docs/prediction.md` gives the reasons.
//!
//! Time here is counted in blocks that no prefetch would have fetched, so that it runs at the pace
//! of the buffer's turnover.

mod budget;
mod candidate;
mod deltas;
mod features;
mod gate;
mod history;
mod lessons;
mod neighbours;
mod network;
mod odds;
mod outcomes;
mod regions;
mod retire;
mod rules;
mod scale;
mod source;
mod surroundings;

pub(crate) use self::lessons::{Lessons, Weights};
pub use self::source::Source;
use self::{
    budget::Budget,
    candidate::{Candidate, Candidates, Evidence, Origin},
    deltas::Deltas,
    features::{Ground, Scene},
    gate::Gate,
    history::{History, Occurrences},
    regions::{Regions, runs, split},
    retire::Retirer,
    rules::Rules,
    scale::mix,
    surroundings::{Surroundings, View, note_read},
};
use super::Plan;
use crate::{
    core::{Baseline, Span},
    engine::{Extent, Finding, Kind, LineState, Pattern, Record},
    lru::Key,
};

pub fn knob(index: usize, default: f32) -> f32 {
    static KNOBS: std::sync::LazyLock<[f32; 40]> = std::sync::LazyLock::new(|| {
        let mut knobs = [f32::NAN; 40];
        for pair in std::env::var("K").unwrap_or_default().split(',').filter_map(|pair| pair.split_once('=')) {
            knobs[pair.0.parse::<usize>().unwrap()] = pair.1.parse().unwrap();
        }
        knobs
    });
    if KNOBS[index].is_nan() { default } else { KNOBS[index] }
}

pub(crate) struct Settings {
    pub capacity: u32,
    pub line_shift: u32,
    pub block_bits: u32,
    pub budget: f64,
    pub without: Vec<Source>,
}

/// A read, with the engine's answer.
pub(crate) struct Observed<'a> {
    pub span: Span,
    pub records: &'a [Record],
    pub finding: Finding,
    /// How long its blocks had gone unread, if no prefetch would have had them all.
    pub idle: Option<u32>,
}

/// Why a read is worth the sources' time.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outcome {
    Missed,
    /// It took blocks that were prefetched.
    Foreseen,
    /// It hit blocks that had not been read for long.
    Lukewarm,
}

/// All that is known of the current read.
struct Sight<'a> {
    read: &'a Observed<'a>,
    outcome: Outcome,
    around: Surroundings,
    found: Occurrences,
    now: u32,
    capacity: u32,
}

pub(crate) struct Hybrid {
    capacity: u32,
    /// Whether each source may propose.
    enabled: [bool; Source::ALL.len()],
    regions: Regions,
    history: History,
    rules: Rules,
    deltas: Deltas,
    candidates: Candidates,
    gate: Gate,
    budget: Budget,
    retirer: Retirer,
    /// Candidates that the gate has taken, with their worth.
    taken: Vec<(f32, Candidate)>,
    pub lessons: Option<Lessons>,
    reads: u64,
    dice: u64,
}

impl Hybrid {
    pub fn new(settings: &Settings, weights: Weights) -> Self {
        let Settings { capacity, line_shift, .. } = *settings;
        let tenth = ((u64::from(capacity) << line_shift) / 10).min(96 << 20) as usize;
        let fixed = Baseline::most_bytes(capacity) + weights.bytes() + (16 << 10);
        let free = tenth.saturating_sub(fixed).max(128 << 10);
        let share = |percent: f32| (free as f32 * percent / 100.0) as usize;
        let horizon = ((knob(21, 0.2) * capacity as f32) as u32).clamp(4, knob(22, 16384.0) as u32);
        Self {
            capacity,
            enabled: Source::ALL.map(|source| !settings.without.contains(&source)),
            regions: Regions::new(share(knob(23, 23.0))),
            history: History::new(share(knob(24, 56.0))),
            rules: Rules::new(share(knob(25, 6.0))),
            deltas: Deltas::new(share(2.0).min(1 << 20)),
            candidates: Candidates::new(settings.block_bits),
            gate: Gate::new(weights.gate, share(2.0), share(knob(26, 7.0)).min(4 << 20), horizon),
            budget: Budget::new(settings.budget, line_shift),
            retirer: Retirer::new(weights.keeper, share(4.0), capacity),
            taken: Vec::new(),
            lessons: None,
            reads: 0,
            dice: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let sources = self.regions.bytes() + self.history.bytes() + self.rules.bytes() + self.deltas.bytes();
        let scratch = self.candidates.bytes() + size_of_val(&self.taken[..]);
        size_of::<Self>() + sources + scratch + self.gate.bytes() + self.retirer.bytes()
    }

    pub fn uses(&self, source: Source) -> bool {
        self.enabled[source as usize]
    }

    /// The logged reads, oldest first.
    pub fn history(&self) -> impl Iterator<Item = Extent> {
        self.history.reads()
    }

    /// Learns from a read of an earlier run, as if it had been made long ago.
    pub fn remember(&mut self, read: Extent) {
        self.candidates.devices = self.candidates.devices.max(usize::from(read.device) + 1);
        let found = self.history.find(read);
        self.rules.learn(read, &self.history, &found);
        self.history.push(read, 0, &found);
        let long_ago = 0u32.wrapping_sub(8 * self.capacity);
        note_read(&mut self.regions, read, None, long_ago, self.capacity);
    }

    fn visit(&self) -> u32 {
        (knob(27, 0.25) * self.capacity as f32) as u32
    }

    /// Follows the buffer's contents.
    #[inline]
    pub fn note(&mut self, records: &[Record], now: u32) {
        for record in records {
            if record.is(Kind::Reserved) {
                let unused = if record.state() == LineState::Prefetching { u64::MAX } else { 0 };
                for (base, mask) in split(record.extent()) {
                    let bits = &mut self.regions.touch(record.device, base, now).bits;
                    bits.present |= mask;
                    bits.unused |= mask & unused;
                }
            } else if record.is(Kind::Evicted) || record.is(Kind::Dropped) {
                for (base, mask) in split(record.extent()) {
                    if let Some(region) = self.regions.get_mut(record.device, base) {
                        region.bits.present &= !mask;
                        region.bits.unused &= !mask;
                    }
                }
            }
        }
    }

    pub fn write(&mut self, extent: Extent, now: u32) {
        for (base, mask) in split(extent) {
            self.regions.touch(extent.device, base, now).bits.written |= mask;
        }
    }

    /// Plans what the read sets off. `fetched` counts all blocks so far, the read's own too.
    #[inline]
    pub fn read(&mut self, read: &Observed, baseline: &Baseline, fetched: u64, plan: &mut Plan) {
        let (extent, now, visit) = (read.span.extent, baseline.now(), self.visit());
        self.reads += 1;
        match self.outcome(read) {
            // Most reads of a hot set end here.
            None => note_read(&mut self.regions, extent, None, now, visit),
            Some(outcome) => self.predict(read, outcome, baseline, fetched, plan),
        }
    }

    #[inline]
    fn outcome(&self, read: &Observed) -> Option<Outcome> {
        let found = || read.records.iter().filter(|record| record.is(Kind::Found)).map(Record::state);
        if found().any(|state| state == LineState::Absent) {
            Some(Outcome::Missed)
        } else if found().any(LineState::is_unused) {
            Some(Outcome::Foreseen)
        } else if read.idle.is_none_or(|idle| idle as f32 >= knob(28, 0.25) * self.capacity as f32) {
            Some(Outcome::Lukewarm)
        } else {
            None
        }
    }

    fn predict(&mut self, read: &Observed, outcome: Outcome, baseline: &Baseline, fetched: u64, plan: &mut Plan) {
        let (extent, now, visit) = (read.span.extent, baseline.now(), self.visit());
        let around = View { regions: &self.regions, now, visit }.around(extent);
        note_read(&mut self.regions, extent, Some(around.trail), now, visit);
        let found = self.history.find(extent);
        let mut sight = Sight { read, outcome, around, found, now, capacity: self.capacity };
        self.propose(&mut sight);

        let lessons = &mut self.lessons;
        self.gate.learn(now, baseline, |features, label| lessons.iter_mut().for_each(|lessons| lessons.add_gate(features.rows, label)));
        let (slack, price) = self.budget.terms(baseline.blocks_fetched, fetched);
        self.judge(&sight, price);

        if self.enabled[Source::Demotion as usize] {
            self.retirer.read(&sight);
            let (dice, lessons) = (mix([self.reads]) as u32, &mut self.lessons);
            let tables = (&self.regions, baseline, &self.history);
            self.retirer.run(now, slack == 0, dice, tables, plan, |rows, again| lessons.iter_mut().for_each(|lessons| lessons.add_keeper(*rows, again)));
        }
        self.issue(slack, now, plan);
    }

    fn propose(&mut self, sight: &mut Sight) {
        let (read, extent) = (sight.read, sight.read.span.extent);
        let on = |source: Source| self.enabled[source as usize];
        let candidates = &mut self.candidates;
        candidates.list.clear();
        candidates.devices = candidates.devices.max(usize::from(extent.device) + 1);

        if on(Source::History) {
            self.history.propose(&mut sight.found, candidates);
        }
        for record in read.records {
            if record.is(Kind::Loop) && on(Source::History) && record.detail >= 2 {
                self.history.propose_body(&sight.found, self.reads, record.count, record.detail, candidates);
            } else if record.is(Kind::Candidate) {
                let origin = Origin::Engine(Pattern::decode(record.detail).unwrap_or(Pattern::None));
                candidates.vote(origin, record.extent(), Evidence { strength: read.finding.confidence, ..Evidence::default() });
            }
        }
        if on(Source::Rules) {
            self.rules.propose(extent, candidates);
            self.rules.learn(extent, &self.history, &sight.found);
        }
        self.history.push(extent, self.reads, &sight.found);
        if on(Source::Deltas) {
            self.deltas.learn(extent, &sight.around);
            self.deltas.propose(extent, &sight.around, candidates);
        }
        if on(Source::Neighbours) {
            neighbours::propose(extent, read.span.next_count(), &sight.around, candidates);
        }
    }

    /// Shows the gate each candidate that has absent blocks.
    fn judge(&mut self, sight: &Sight, price: f32) {
        let view = View { regions: &self.regions, now: sight.now, visit: self.visit() };
        let (scene, list) = (Scene::new(sight), &self.candidates.list);
        let ladder = list.iter().position(|candidate| candidate.origin.source() == Source::Neighbours).unwrap_or(list.len());
        self.taken.clear();
        for candidate in list {
            let lead = u32::from(candidate.mask >> 63 == 0 && candidate.first != 0);
            let candidate = &Candidate { first: candidate.first - u64::from(lead), mask: candidate.mask << lead, ..*candidate };
            let (bits, region) = view.window(candidate.device, candidate.first as i64, (65 - candidate.mask.leading_zeros()).min(64));
            let absent = candidate.mask & !bits.present;
            if absent == 0 {
                continue;
            }
            let others = list[..ladder].iter().filter(|other| other.origin != candidate.origin && candidate.overlap(other) & absent != 0);
            let backers = others.fold(0, |backers, other| backers | match other.origin {
                Origin::Follower(0) => 1,
                other => 1 << (other.class() - 1),
            });
            let features = features::describe(&scene, sight, candidate, &Ground { bits, region, absent, backers }, &self.gate.odds);
            let worth = self.gate.worth(&features, price);
            self.taken.extend(worth.map(|worth| (worth, Candidate { mask: absent, ..*candidate })));

            self.dice += 1;
            let dice = mix([self.dice]);
            let mut rest = absent;
            for _ in 0..(dice >> 32) as u32 % absent.count_ones() {
                rest &= rest - 1;
            }
            let key = Key::new(candidate.device, candidate.first + u64::from(rest.trailing_zeros()));
            self.gate.watch(key, sight.now, worth.is_none(), &features, dice as u32);
        }
    }

    /// Reserves the candidates that were taken, the best first, as far as the budget goes.
    fn issue(&mut self, slack: u64, now: u32, plan: &mut Plan) {
        self.taken.sort_by(|(one, _), (other, _)| other.total_cmp(one));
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
                self.retirer.prefetched(run, now);
            }
        }
    }
}
