//! The policy `hybrid`. No one predictor suits every workload, so several suggest blocks for each
//! read. A small neural network scores each suggestion (`scorer`), and the best are fetched until
//! the byte budget is used (`selection`, `budget`). [`Hybrid`] holds it all; see `docs/prediction.md`.
//!
//! Time here is counted in the blocks that would have been fetched without prefetch, so that it runs
//! at the pace of the buffer's turnover.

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
mod prefilter;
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
    budget::Budget,
    candidate::{Candidate, Candidates, Evidence, Origin},
    deltas::Deltas,
    demotion::Demoter,
    history::{History, Occurrences},
    locality::{Locality, RegionView, record_read},
    neighbours::Reach,
    prefilter::Prefilter,
    regions::{Regions, split},
    scorer::Scorer,
    selection::Scored,
    table_sizes::{TableSizes, TimeScales},
};
use super::{Plan, SeekCost, ShadowLru};
use crate::{
    address_map::Span,
    engine::{Extent, Finding, Kind, LineState, Pattern, Record},
    lru::Key,
    policy::Source,
};

/// The usual size of a read is the mean of about so many.
const USUAL_READ_MEMORY: f32 = 256.0;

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
    /// Its stream has a window that is timed to the backend, and fetched in long requests.
    pub is_paced: bool,
    /// The next stretch of that window, which the budget has room for.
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
    /// A bit for each source that is left out.
    left_out: u8,
    regions: Regions,
    history: History,
    deltas: Deltas,
    candidates: Candidates,
    prefilter: Prefilter,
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
    /// A moving mean of the blocks in a read.
    usual_read: f32,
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
            left_out: (config.without.iter()).fold(0, |bits, &source| bits | 1 << source as u8),
            regions: Regions::new(tables.regions),
            history: History::new(tables.history),
            deltas: Deltas::new(tables.deltas),
            candidates: Candidates::new(config.block_bits),
            prefilter: Prefilter::new(),
            scorer: Scorer::new(weights.scorer, tables.rates, tables.samples),
            budget: Budget::new(config.budget, line_shift),
            demoter: Demoter::new(weights.demotion, tables.demotion, capacity),
            window: u32::MAX,
            scored: Vec::new(),
            taken: Vec::new(),
            examples: None,
            reads: 0,
            usual_read: 1.0,
            draw: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let sources = self.regions.bytes() + self.history.bytes() + self.deltas.bytes();
        let scratch = Prefilter::BYTES
            + self.candidates.bytes()
            + self.scored.capacity() * size_of::<Scored>()
            + self.taken.capacity() * size_of::<(f32, Candidate)>();
        size_of::<Self>() + sources + scratch + self.scorer.bytes() + self.demoter.bytes()
    }

    /// The tables keep their size. So do the times, as far as the shadow LRU reaches: a shorter
    /// horizon in a smaller buffer would cost misses that the sizer cannot foresee.
    pub fn resize(&mut self, capacity: u32) {
        let times = TimeScales::new(self.max_capacity.min(capacity.saturating_mul(4)));
        (self.capacity, self.times) = (capacity, times);
        self.demoter.capacity = capacity;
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
        self.left_out >> source as u8 & 1 == 0
    }

    /// The logged reads, oldest first.
    pub fn history(&self) -> impl Iterator<Item = Extent> {
        self.history.reads()
    }

    /// Learns from a read of an earlier run, as if it had been made long ago.
    pub fn add_history(&mut self, read: Extent) {
        self.candidates.devices = self.candidates.devices.max(usize::from(read.device) + 1);
        let found = self.history.find(read);
        self.history.push(read, 0, &found);
        let long_ago = 0u32.wrapping_sub(8 * self.capacity);
        record_read(&mut self.regions, read, None, long_ago, self.capacity);
    }

    #[inline]
    pub fn preload(&self, read: Extent) {
        self.regions.preload(read.device, read.first);
        self.history.preload(read);
    }

    /// Whether a read is likely to be a hit on blocks that are not cold, by its two ends.
    #[inline]
    pub fn is_hot(&self, read: Extent, shadow: &ShadowLru) -> bool {
        let is_hot = |block| {
            (shadow.last_use(Key::new(read.device, block)))
                .is_some_and(|used| shadow.now().wrapping_sub(used.read_at) < self.times.cold_after)
        };
        is_hot(read.stop() - 1) && (read.count == 1 || is_hot(read.first))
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
        self.deltas.preload(extent);
        self.usual_read += (extent.count as f32 - self.usual_read) / USUAL_READ_MEMORY;
        let times = self.times.for_reads_of(self.usual_read, self.capacity);
        let examples = &mut self.examples;
        self.scorer.learn(now, times, shadow, |features, label| {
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
        self.score(&observed, price);

        if self.uses(Source::Demotion) {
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
            None => self.issue(&observed, slack, plan),
        }
        self.sample(now);
    }

    fn propose(&mut self, observed: &mut Observation) {
        let (read, extent) = (observed.read, observed.read.span.extent);
        let [has_history, has_deltas, has_neighbours] =
            [Source::History, Source::Deltas, Source::Neighbours].map(|source| self.uses(source));
        let candidates = &mut self.candidates;
        candidates.list.clear();
        candidates.devices = candidates.devices.max(usize::from(extent.device) + 1);

        if has_history {
            self.history.propose(&mut observed.found, candidates);
        }
        let mut windows = [0; 2];
        for record in read.records {
            if record.is(Kind::Loop) && has_history && record.detail >= 2 {
                self.history.propose_loop_body(
                    &observed.found,
                    self.reads,
                    record.count,
                    record.detail,
                    candidates,
                );
            } else if record.is(Kind::Candidate) {
                match Pattern::decode(record.detail).unwrap_or(Pattern::None) {
                    Pattern::Forward => windows[0] = record.count,
                    Pattern::Backward => windows[1] = record.count,
                    pattern => {
                        let evidence = Evidence::of_strength(read.finding.confidence);
                        candidates.vote(Origin::Engine(pattern), record.extent(), evidence);
                    }
                }
            }
        }
        self.history.push(extent, self.reads, &observed.found);
        if has_deltas {
            self.deltas.learn(extent, &observed.locality);
            self.deltas.propose(extent, &observed.locality, candidates);
        }
        let reach = Reach {
            next: read.span.next_count(),
            usual: self.usual_read as u32,
            is_far: read.seeks.is_some() && observed.trigger == Trigger::Miss,
            windows,
            is_paced: read.is_paced && read.seeks.is_none(),
            is_windows_only: !has_neighbours,
        };
        neighbours::propose(extent, &reach, &observed.locality, candidates);
    }
}
