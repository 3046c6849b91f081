//! The policy `hybrid`. No one predictor suits every workload, so several suggest blocks for each
//! read. A small neural network scores each suggestion (`scorer`), and the best are fetched until
//! the byte budget is used (`selection`, `budget`). [`Hybrid`] holds it all; see `docs/prediction.md`.
//!
//! Time here is counted in the blocks that would have been fetched without prefetch, so that it runs
//! at the pace of the buffer's turnover.

mod association_rules;
mod bucketing;
mod budget;
mod candidate;
mod deltas;
mod demotion;
mod features;
mod history;
mod locality;
mod neighbours;
mod neural_net;
mod regions;
mod scorer;
mod seek_aware;
mod selection;
mod success_rates;
mod successor_table;
mod table_sizes;
mod training_set;

pub use self::budget::ADVANCE_BYTES;
pub(crate) use self::training_set::{TrainingSet, Weights};
use self::{
    association_rules::Rules,
    budget::Budget,
    candidate::{Candidate, Candidates, Evidence, Origin},
    deltas::Deltas,
    demotion::Demoter,
    history::{History, Occurrences},
    locality::{Locality, RegionView, record_read},
    regions::{Regions, split},
    scorer::Scorer,
    selection::Scored,
    table_sizes::{TableSizes, TimeScales},
};
use super::{Plan, SeekCost, ShadowLru};
use crate::{
    address_map::Span,
    engine::{Extent, Finding, Kind, LineState, Pattern, Record},
    policy::Source,
};

pub(crate) struct Config<'a> {
    /// The most lines that the buffer will have.
    pub capacity: u32,
    pub line_shift: u32,
    pub block_bits: u32,
    pub budget: f64,
    pub without: &'a [Source],
}

/// A read, with the engine's answer.
pub(crate) struct ReadEvent<'a> {
    pub span: Span,
    pub records: &'a [Record],
    pub finding: Finding,
    /// How long its blocks had gone unread, if the shadow LRU had them all.
    pub idle: Option<u32>,
    /// The next stretch of its stream's window, which the budget has room for.
    pub readahead: &'a [Extent],
    pub seeks: Option<SeekCost>,
    /// The blocks that may be prefetched and their price, where these do not come from the byte budget.
    pub terms: Option<(u64, f32)>,
}

/// Why a read is shown to the predictors.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trigger {
    Miss,
    /// It took blocks that were prefetched.
    PrefetchHit,
    /// It hit blocks that had not been read for long.
    ColdHit,
}

/// All that is known of the current read.
struct Observation<'a> {
    read: &'a ReadEvent<'a>,
    trigger: Trigger,
    locality: Locality,
    found: Occurrences,
    now: u32,
    capacity: u32,
}

pub(crate) struct Hybrid {
    times: TimeScales,
    capacity: u32,
    max_capacity: u32,
    /// Whether each source may propose.
    enabled: [bool; Source::ALL.len()],
    regions: Regions,
    history: History,
    rules: Rules,
    deltas: Deltas,
    candidates: Candidates,
    scorer: Scorer,
    budget: Budget,
    demoter: Demoter,
    /// The furthest that a read's neighbours are fetched, in blocks.
    pub window: u32,
    /// The candidates that have absent blocks.
    scored: Vec<Scored>,
    /// Those that were taken, with their scores.
    taken: Vec<(f32, Candidate)>,
    pub examples: Option<TrainingSet>,
    reads: u64,
    draw: u64,
}

impl Hybrid {
    pub fn new(config: &Config, weights: Weights) -> Self {
        let (capacity, line_shift) = (config.capacity, config.line_shift);
        let tables = TableSizes::new(capacity, line_shift, weights.bytes());
        let times = TimeScales::new(capacity);
        Self {
            times,
            capacity,
            max_capacity: capacity,
            enabled: Source::ALL.map(|source| !config.without.contains(&source)),
            regions: Regions::new(tables.regions),
            history: History::new(tables.history),
            rules: Rules::new(tables.rules),
            deltas: Deltas::new(tables.deltas),
            candidates: Candidates::new(config.block_bits),
            scorer: Scorer::new(weights.scorer, tables.rates, tables.samples, times),
            budget: Budget::new(config.budget, line_shift),
            demoter: Demoter::new(weights.demotion, tables.demotion, capacity),
            window: u32::MAX,
            scored: Vec::new(),
            taken: Vec::new(),
            examples: None,
            reads: 0,
            draw: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let sources =
            self.regions.bytes() + self.history.bytes() + self.rules.bytes() + self.deltas.bytes();
        let scratch = self.candidates.bytes()
            + self.scored.capacity() * size_of::<Scored>()
            + self.taken.capacity() * size_of::<(f32, Candidate)>();
        size_of::<Self>() + sources + scratch + self.scorer.bytes() + self.demoter.bytes()
    }

    /// The tables keep their size. So do the times, as far as the shadow LRU reaches: a shorter
    /// horizon in a smaller buffer would cost misses that the sizer cannot foresee.
    pub fn resize(&mut self, capacity: u32) {
        let times = TimeScales::new(self.max_capacity.min(capacity.saturating_mul(4)));
        (self.capacity, self.times) = (capacity, times);
        (self.scorer.times, self.demoter.capacity) = (self.times, capacity);
    }

    /// The buffer has been emptied.
    pub fn forget_contents(&mut self) {
        self.regions.forget_contents();
    }

    /// The blocks that streams' windows may take of the budget.
    pub fn spare(&self, shadow: &ShadowLru, fetched: u64) -> u64 {
        self.budget.spare(shadow.blocks_fetched, fetched)
    }

    pub fn uses(&self, source: Source) -> bool {
        self.enabled[source as usize]
    }

    /// The logged reads, oldest first.
    pub fn history(&self) -> impl Iterator<Item = Extent> {
        self.history.reads()
    }

    /// Learns from a read of an earlier run, as if it had been made long ago.
    pub fn add_history(&mut self, read: Extent) {
        self.candidates.devices = self.candidates.devices.max(usize::from(read.device) + 1);
        let found = self.history.find(read);
        self.rules.learn(read, &self.history, &found);
        self.history.push(read, 0, &found);
        let long_ago = 0u32.wrapping_sub(8 * self.capacity);
        record_read(&mut self.regions, read, None, long_ago, self.capacity);
    }

    #[inline]
    pub fn preload(&self, read: Extent) {
        self.regions.preload(read.device, read.first);
        self.history.preload(read);
    }

    /// Follows the buffer's contents.
    #[inline]
    pub fn handle_records(&mut self, records: &[Record], now: u32) {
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
            } else if super::is_removal(record) {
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
    pub fn read(&mut self, read: &ReadEvent, shadow: &ShadowLru, fetched: u64, plan: &mut Plan) {
        let (extent, now, visit) = (read.span.extent, shadow.now(), self.times.visit);
        self.reads += 1;
        match self.trigger(read) {
            // Most reads of a hot set end here.
            None => record_read(&mut self.regions, extent, None, now, visit),
            Some(trigger) => self.predict(read, trigger, shadow, fetched, plan),
        }
    }

    #[inline]
    fn trigger(&self, read: &ReadEvent) -> Option<Trigger> {
        let found = || {
            read.records
                .iter()
                .filter(|record| record.is(Kind::Found))
                .map(Record::state)
        };
        if found().any(|state| state == LineState::Absent) {
            Some(Trigger::Miss)
        } else if found().any(LineState::is_unused) {
            Some(Trigger::PrefetchHit)
        } else if read.idle.is_none_or(|idle| idle >= self.times.cold_after) {
            Some(Trigger::ColdHit)
        } else {
            None
        }
    }

    fn predict(
        &mut self,
        read: &ReadEvent,
        trigger: Trigger,
        shadow: &ShadowLru,
        fetched: u64,
        plan: &mut Plan,
    ) {
        let (extent, now, visit) = (read.span.extent, shadow.now(), self.times.visit);
        self.history.preload_entry(extent);
        self.rules.preload(extent);
        self.deltas.preload(extent);
        let examples = &mut self.examples;
        self.scorer.learn(now, shadow, |features, label| {
            examples
                .iter_mut()
                .for_each(|examples| examples.add_scorer(features.rows, label))
        });

        let locality = RegionView::new(&self.regions, now, visit).locality(extent);
        record_read(
            &mut self.regions,
            extent,
            Some(locality.summary),
            now,
            visit,
        );
        let found = self.history.find(extent);
        let mut observed = Observation {
            read,
            trigger,
            locality,
            found,
            now,
            capacity: self.capacity,
        };
        self.propose(&mut observed);

        let (slack, price) = (read.terms)
            .unwrap_or_else(|| self.budget.slack_and_price(shadow.blocks_fetched, fetched));
        self.score(&observed);

        if self.enabled[Source::Demotion as usize] {
            self.demoter.read(&observed);
            // The shadow LRU had these blocks, so unused prefetches have evicted them.
            if trigger == Trigger::Miss && read.idle.is_some() {
                self.demoter
                    .demote_unused(2 * extent.count, &self.regions, plan);
            }
            let examples = &mut self.examples;
            self.demoter
                .run(slack, &self.regions, shadow, plan, |rows, again| {
                    examples
                        .iter_mut()
                        .for_each(|examples| examples.add_demotion(*rows, again))
                });
        }
        match &read.seeks {
            Some(seeks) => self.issue_with_seeks(&observed, seeks, price, slack, plan),
            None => self.issue(&observed, price, slack, plan),
        }
        self.sample(now);
    }

    fn propose(&mut self, observed: &mut Observation) {
        let (read, extent) = (observed.read, observed.read.span.extent);
        let on = |source: Source| self.enabled[source as usize];
        let candidates = &mut self.candidates;
        candidates.list.clear();
        candidates.devices = candidates.devices.max(usize::from(extent.device) + 1);

        if on(Source::History) {
            self.history.propose(&mut observed.found, candidates);
        }
        for record in read.records {
            if record.is(Kind::Loop) && on(Source::History) && record.detail >= 2 {
                self.history.propose_loop_body(
                    &observed.found,
                    self.reads,
                    record.count,
                    record.detail,
                    candidates,
                );
            } else if record.is(Kind::Candidate) {
                let origin =
                    Origin::Engine(Pattern::decode(record.detail).unwrap_or(Pattern::None));
                let evidence = Evidence::of_strength(read.finding.confidence);
                candidates.vote(origin, record.extent(), evidence);
            }
        }
        if on(Source::Rules) {
            self.rules.propose(extent, candidates);
            self.rules.learn(extent, &self.history, &observed.found);
        }
        self.history.push(extent, self.reads, &observed.found);
        if on(Source::Deltas) {
            self.deltas.learn(extent, &observed.locality);
            self.deltas.propose(extent, &observed.locality, candidates);
        }
        if on(Source::Neighbours) {
            let far = read.seeks.is_some() && observed.trigger == Trigger::Miss;
            neighbours::propose(
                extent,
                read.span.next_count(),
                far,
                &observed.locality,
                candidates,
            );
        }
    }
}
