//! The policy `hybrid`: many cheap sources propose, one learned gate disposes, and a byte budget
//! sets its price. `docs/prediction.md` gives the reasons.
//!
//! Time here is counted in blocks that no prefetch would have fetched, so that it runs at the pace
//! of the buffer's turnover.

mod budget;
mod candidate;
mod choice;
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
mod sizes;
mod surroundings;
mod sweep;

pub use self::budget::ADVANCE_BYTES;
pub(crate) use self::lessons::{Lessons, Weights};
use self::{
    budget::Budget,
    candidate::{Candidate, Candidates, Evidence, Origin},
    choice::Judged,
    deltas::Deltas,
    gate::Gate,
    history::{History, Occurrences},
    regions::{Regions, split},
    retire::Retirer,
    rules::Rules,
    sizes::{Tables, Times},
    surroundings::{Surroundings, View, note_read},
};
use super::{Baseline, Plan, Seeks};
use crate::{
    engine::{Extent, Finding, Kind, LineState, Pattern, Record},
    interceptor::Span,
    policy::Source,
};

pub(crate) struct Shape<'a> {
    /// The most lines that the buffer will have.
    pub capacity: u32,
    pub line_shift: u32,
    pub block_bits: u32,
    pub budget: f64,
    pub without: &'a [Source],
}

/// A read, with the engine's answer.
pub(crate) struct Observed<'a> {
    pub span: Span,
    pub records: &'a [Record],
    pub finding: Finding,
    /// How long its blocks had gone unread, if no prefetch would have had them all.
    pub idle: Option<u32>,
    /// The next stretch of its stream's window, which the budget has room for.
    pub lead: &'a [Extent],
    pub seeks: Option<Seeks>,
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
    times: Times,
    capacity: u32,
    most: u32,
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
    /// The furthest that a read's neighbours are fetched, in blocks.
    pub window: u32,
    /// The candidates that have absent blocks.
    judged: Vec<Judged>,
    /// Those that the gate has taken, with their worth.
    taken: Vec<(f32, Candidate)>,
    pub lessons: Option<Lessons>,
    reads: u64,
    dice: u64,
}

impl Hybrid {
    pub fn new(shape: &Shape, weights: Weights) -> Self {
        let Shape {
            capacity,
            line_shift,
            ..
        } = *shape;
        let (tables, times) = (
            Tables::new(capacity, line_shift, weights.bytes()),
            Times::new(capacity),
        );
        Self {
            times,
            capacity,
            most: capacity,
            enabled: Source::ALL.map(|source| !shape.without.contains(&source)),
            regions: Regions::new(tables.regions),
            history: History::new(tables.history),
            rules: Rules::new(tables.rules),
            deltas: Deltas::new(tables.deltas),
            candidates: Candidates::new(shape.block_bits),
            gate: Gate::new(weights.gate, tables.odds, tables.watches, times),
            budget: Budget::new(shape.budget, line_shift),
            retirer: Retirer::new(weights.keeper, tables.demotion, capacity),
            window: u32::MAX,
            judged: Vec::new(),
            taken: Vec::new(),
            lessons: None,
            reads: 0,
            dice: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let sources =
            self.regions.bytes() + self.history.bytes() + self.rules.bytes() + self.deltas.bytes();
        let scratch = self.candidates.bytes()
            + self.judged.capacity() * size_of::<Judged>()
            + self.taken.capacity() * size_of::<(f32, Candidate)>();
        size_of::<Self>() + sources + scratch + self.gate.bytes() + self.retirer.bytes()
    }

    /// The tables keep their size. So do the times, as far as the baseline reaches: a gate that
    /// grew impatient in a smaller buffer would cost misses that the sizer cannot foresee.
    pub fn resize(&mut self, capacity: u32) {
        let times = Times::new(self.most.min(capacity.saturating_mul(4)));
        (self.capacity, self.times) = (capacity, times);
        (self.gate.times, self.retirer.capacity) = (self.times, capacity);
    }

    /// The buffer has been emptied.
    pub fn forget_contents(&mut self) {
        self.regions.forget_contents();
    }

    /// The blocks that streams' windows may take of the budget.
    pub fn spare(&self, baseline: &Baseline, fetched: u64) -> u64 {
        self.budget.spare(baseline.blocks_fetched, fetched)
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

    #[inline]
    pub fn hint(&self, read: Extent) {
        self.regions.hint(read.device, read.first);
        self.history.hint(read);
    }

    /// Follows the buffer's contents.
    #[inline]
    pub fn note(&mut self, records: &[Record], now: u32) {
        for record in records {
            if record.is(Kind::Reserved) {
                let unused = if record.state() == LineState::Prefetching {
                    u64::MAX
                } else {
                    0
                };
                for (base, mask) in split(record.extent()) {
                    let bits = &mut self.regions.touch(record.device, base, now).bits;
                    bits.present |= mask;
                    bits.unused |= mask & unused;
                }
            } else if super::has_left(record) {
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
        let (extent, now, visit) = (read.span.extent, baseline.now(), self.times.visit);
        self.reads += 1;
        match self.outcome(read) {
            // Most reads of a hot set end here.
            None => note_read(&mut self.regions, extent, None, now, visit),
            Some(outcome) => self.predict(read, outcome, baseline, fetched, plan),
        }
    }

    #[inline]
    fn outcome(&self, read: &Observed) -> Option<Outcome> {
        let found = || {
            read.records
                .iter()
                .filter(|record| record.is(Kind::Found))
                .map(Record::state)
        };
        if found().any(|state| state == LineState::Absent) {
            Some(Outcome::Missed)
        } else if found().any(LineState::is_unused) {
            Some(Outcome::Foreseen)
        } else if read.idle.is_none_or(|idle| idle >= self.times.lukewarm) {
            Some(Outcome::Lukewarm)
        } else {
            None
        }
    }

    fn predict(
        &mut self,
        read: &Observed,
        outcome: Outcome,
        baseline: &Baseline,
        fetched: u64,
        plan: &mut Plan,
    ) {
        let (extent, now, visit) = (read.span.extent, baseline.now(), self.times.visit);
        self.history.hint_entry(extent);
        self.rules.hint(extent);
        self.deltas.hint(extent);
        let lessons = &mut self.lessons;
        self.gate.learn(now, baseline, |features, label| {
            lessons
                .iter_mut()
                .for_each(|lessons| lessons.add_gate(features.rows, label))
        });

        let around = View {
            regions: &self.regions,
            now,
            visit,
        }
        .around(extent);
        note_read(&mut self.regions, extent, Some(around.trail), now, visit);
        let found = self.history.find(extent);
        let mut sight = Sight {
            read,
            outcome,
            around,
            found,
            now,
            capacity: self.capacity,
        };
        self.propose(&mut sight);

        let (slack, price) = self.budget.terms(baseline.blocks_fetched, fetched);
        self.judge(&sight);

        if self.enabled[Source::Demotion as usize] {
            self.retirer.read(&sight);
            // A miss that no prefetch would have had is the price of what was fetched in vain.
            if outcome == Outcome::Missed && read.idle.is_some() {
                self.retirer
                    .make_amends(2 * extent.count, &self.regions, plan);
            }
            let lessons = &mut self.lessons;
            self.retirer
                .run(slack, &self.regions, baseline, plan, |rows, again| {
                    lessons
                        .iter_mut()
                        .for_each(|lessons| lessons.add_keeper(*rows, again))
                });
        }
        match &read.seeks {
            Some(seeks) => self.sweep(&sight, seeks, price, slack, plan),
            None => self.issue(&sight, price, slack, plan),
        }
        self.watch(now);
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
                self.history.propose_body(
                    &sight.found,
                    self.reads,
                    record.count,
                    record.detail,
                    candidates,
                );
            } else if record.is(Kind::Candidate) {
                let origin =
                    Origin::Engine(Pattern::decode(record.detail).unwrap_or(Pattern::None));
                candidates.vote(
                    origin,
                    record.extent(),
                    Evidence {
                        strength: read.finding.confidence,
                        ..Evidence::default()
                    },
                );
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
            let far = read.seeks.is_some() && sight.outcome == Outcome::Missed;
            neighbours::propose(
                extent,
                read.span.next_count(),
                far,
                &sight.around,
                candidates,
            );
        }
    }
}
