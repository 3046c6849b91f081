//! Improves on LRU eviction. [`Demoter`] moves two kinds of block to the cold end: prefetches that
//! stay unused, and reads that a second small network does not expect to be repeated.

use std::collections::VecDeque;

use super::{
    Observation,
    bucketing::{coverage, fine_log_bucket, hash, log_bucket, low_bits, table_index},
    candidate::Origin,
    neural_net::{Network, feature_table, sigmoid},
    regions::{Regions, runs, split},
};
use crate::{engine::Extent, lru::Key, predict::Plan, predict::ShadowLru};

feature_table!(Inputs() {
    read_size: [16],
    trigger: [4, 2, 3],    // miss or hit; seen before; how much was read before
    pattern: [5, 8],       // the engine's finding; its confidence
    run_reads: [12],
    occurrences: [5, 16],  // in the history; the age of the newest
    similarity: [9],
    heat: [8, 4],          // reads of the region; visits to it
    idle: [16],            // time since the blocks were last read
    density: [7, 7],       // blocks nearby read at any time, and recently
    own_use: [16],         // how much was written, and recently read
    visits: [16, 2],       // to the region; whether the read ends inside a block
});

const LEARNING_RATE: f32 = 0.005;
/// Blocks are demoted when their chance of a read is below these multiples of `marginal_hits`.
/// The threshold is lower for a read, as fetching it again would add to the read amplification.
const PREFETCH_THRESHOLD: f32 = 1.5;
const READ_THRESHOLD: f32 = 0.8;
/// Below this `marginal_hits`, almost nothing is read twice, and a wrong guess is too rare to need the
/// budget. A read's room is then still worth the second figure, to the windows of streams that pause.
const NO_REUSE: (f32, f32) = (0.002, 0.03);
/// When the budget has nothing to spare, only reads that are this unlikely to come again are demoted.
const WORTH_WITHOUT_BUDGET: f32 = 0.005;

pub type DemotionNetwork = Network<1>;

/// Trains on whether a read's blocks were read again.
pub fn train(network: &mut DemotionNetwork, rows: &[u16], again: bool, rate: f32) {
    network.learn(rows, rate, |[log_odds]| {
        [sigmoid(log_odds) - f32::from(u8::from(again))]
    });
}

/// Blocks that are waiting for a decision, or to show whether it was right.
#[derive(Clone, Copy)]
struct Tracked<T> {
    first: Key,
    count: u32,
    since: u32,
    data: T,
}

impl<T> Tracked<T> {
    fn extent(&self) -> Extent {
        self.first.extent(self.count)
    }

    fn was_read(&self, shadow: &ShadowLru) -> bool {
        let middle = Key::from_bits(self.first.bits() + u64::from(self.count / 2));
        shadow.was_read_since(middle, self.since)
    }
}

/// A queue that never grows. What does not fit is left to the LRU.
struct Queue<T>(VecDeque<Tracked<T>>);

impl<T> Queue<T> {
    fn new(bytes: usize) -> Self {
        Self(VecDeque::with_capacity(
            (bytes / size_of::<Tracked<T>>()).max(16),
        ))
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Tracked<T>>()
    }

    fn offer(&mut self, item: Tracked<T>) {
        if self.0.len() < self.0.capacity() {
            self.0.push_back(item);
        }
    }

    /// Takes the item with a probability that falls as the queue fills, which spreads the sample evenly.
    fn sample(&mut self, item: Tracked<T>) {
        if table_index(
            hash([item.first.bits(), item.since.into()]),
            self.0.capacity(),
        ) >= self.0.len()
        {
            self.offer(item);
        }
    }

    fn take_older(&mut self, now: u32, age: u32) -> Option<Tracked<T>> {
        self.0
            .front()
            .is_some_and(|item| now.wrapping_sub(item.since) >= age)
            .then(|| self.0.pop_front())?
    }
}

pub struct Demoter {
    network: DemotionNetwork,
    pub capacity: u32,
    reads: Queue<[u16; FEATURES]>,
    sampled_reads: Queue<[u16; FEATURES]>,
    /// With the class of their origin.
    prefetches: Queue<u8>,
    sampled_prefetches: Queue<u8>,
    /// Prefetches that were not demoted.
    kept_prefetches: Queue<u8>,
    /// Blocks of reads demoted within about a turnover, which plain LRU would still have.
    demoted_blocks: f32,
    /// For each class, how often a prefetch that has waited long is still read.
    late_hit_rate: [f32; Origin::CLASSES as usize],
    /// The share of the blocks that come in which a buffer twice as large would have had.
    marginal_hits: f32,
    /// The time between two entries of the history.
    read_interval: f32,
    latest: u32,
}

impl Demoter {
    pub fn new(network: DemotionNetwork, bytes: usize, capacity: u32) -> Self {
        Self {
            network,
            capacity,
            reads: Queue::new(bytes / 5),
            sampled_reads: Queue::new(3 * bytes / 10),
            kept_prefetches: Queue::new(bytes / 10),
            demoted_blocks: 0.0,
            prefetches: Queue::new(3 * bytes / 10),
            sampled_prefetches: Queue::new(bytes / 10),
            late_hit_rate: [0.5; Origin::CLASSES as usize],
            marginal_hits: 0.0,
            read_interval: 1.0,
            latest: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let queues = self.reads.bytes()
            + self.sampled_reads.bytes()
            + self.prefetches.bytes()
            + self.kept_prefetches.bytes()
            + self.sampled_prefetches.bytes();
        size_of_val(self.network.weights()) + queues
    }

    pub fn prefetched(&mut self, extent: Extent, origin: Origin, now: u32) {
        self.prefetches.offer(Tracked {
            first: Key::of(extent),
            count: extent.count,
            since: now,
            data: origin.class() as u8,
        });
    }

    pub fn read(&mut self, observed: &Observation) {
        let (read, locality, found) = (observed.read, &observed.locality, &observed.found);
        let (extent, summary, finding) = (read.span.extent, &locality.summary, read.finding);
        let passed = observed
            .now
            .wrapping_sub(std::mem::replace(&mut self.latest, observed.now))
            as f32;
        let nearly_kept =
            found.count != 0 && found.age as f32 * self.read_interval < 2.0 * self.capacity as f32;
        self.demoted_blocks *= (1.0 - passed / self.capacity as f32).max(0.0);
        self.read_interval += (passed - self.read_interval) / 1024.0;
        self.marginal_hits += (f32::from(u8::from(nearly_kept)) - self.marginal_hits)
            * (passed / self.capacity as f32).min(0.5);

        // A block that the read shares with a neighbour stays.
        let Some(whole) = read.span.whole_blocks() else {
            return;
        };
        let age_bucket =
            |time: u32| log_bucket(u64::from(time) * 64 / u64::from(self.capacity), 14);
        let own = |bits: u64| coverage(bits, low_bits(extent.count));
        let (recent, ever) = locality.recent_and_ever();
        let visits = fine_log_bucket(summary.visits, 15);
        let inputs = Inputs {
            read_size: [fine_log_bucket(extent.count, 15)],
            trigger: [
                observed.trigger as u32,
                finding.seen.into(),
                own(locality.own.ever),
            ],
            pattern: [
                finding.pattern as u32,
                fine_log_bucket(finding.confidence, 7),
            ],
            run_reads: [fine_log_bucket(summary.run_reads, 11)],
            occurrences: [found.count, age_bucket(found.age)],
            similarity: [found.similarity],
            heat: [log_bucket(summary.heat, 7), log_bucket(summary.visits, 3)],
            idle: [read.idle.map_or(15, age_bucket)],
            density: [ever, recent].map(|bits| log_bucket(bits.count_ones(), 6)),
            own_use: [own(locality.own.written) * 3 + own(locality.own.recent)],
            visits: [visits, read.span.ends_inside_block().into()],
        };
        self.reads.offer(Tracked {
            first: Key::of(whole),
            count: whole.count,
            since: observed.now,
            data: inputs.rows(),
        });
    }

    /// Gives up the oldest unused prefetches for `blocks` that a read has had to fetch because of them.
    /// Otherwise each such fetch would evict the next block of a working set that only just fits.
    pub fn demote_unused(&mut self, blocks: u32, regions: &Regions, plan: &mut Plan) {
        let mut freed = 0;
        while freed < blocks
            && let Some(item) = self
                .kept_prefetches
                .0
                .pop_front()
                .or_else(|| self.prefetches.0.pop_front())
        {
            for run in unused(item.extent(), regions) {
                plan.demote(run);
                freed += run.count;
            }
        }
    }

    /// Demotes what is less likely to be read than its room is to bring a hit. A wrong guess about a
    /// read costs bytes, so no more of those blocks are at stake than the budget has to `spare`.
    pub fn run(
        &mut self,
        spare: u64,
        regions: &Regions,
        shadow: &ShadowLru,
        plan: &mut Plan,
        mut on_example: impl FnMut(&[u16; FEATURES], bool),
    ) {
        let now = shadow.now();
        // A read is left alone while it may be read again at once. The shadow LRU forgets a block
        // after one turnover, so no sample may wait longer.
        let (fresh_for, unused_for) = ((self.capacity / 64).min(1024), self.capacity / 4);
        let horizon = self.capacity - self.capacity / 20;

        while let Some(item) = self.prefetches.take_older(now, unused_for) {
            for run in unused(item.extent(), regions) {
                let item = Tracked {
                    first: Key::of(run),
                    count: run.count,
                    ..item
                };
                if self.late_hit_rate[usize::from(item.data)]
                    < PREFETCH_THRESHOLD * self.marginal_hits
                {
                    plan.demote(run);
                } else {
                    self.kept_prefetches.offer(item);
                }
                self.sampled_prefetches.sample(item);
            }
        }
        while self.kept_prefetches.take_older(now, horizon).is_some() {}
        while let Some(item) = self.sampled_prefetches.take_older(now, horizon) {
            let rate = &mut self.late_hit_rate[usize::from(item.data)];
            *rate += (f32::from(u8::from(item.was_read(shadow))) - *rate) / 64.0;
        }

        while let Some(item) = self.reads.take_older(now, fresh_for) {
            if item.was_read(shadow) {
                continue;
            }
            let worth = match self.marginal_hits {
                hits if hits < NO_REUSE.0 => NO_REUSE.1,
                hits if self.demoted_blocks < spare as f32 => hits,
                _ => WORTH_WITHOUT_BUDGET,
            };
            if sigmoid(self.network.predict(&item.data)[0]) < READ_THRESHOLD * worth {
                plan.demote(item.extent());
                self.demoted_blocks += item.count as f32;
            }
            self.sampled_reads.sample(item);
        }
        while let Some(item) = self.sampled_reads.take_older(now, horizon) {
            let again = item.was_read(shadow);
            train(&mut self.network, &item.data, again, LEARNING_RATE);
            on_example(&item.data, again);
        }
    }
}

/// The runs of `extent` that were prefetched and have not been read.
fn unused(extent: Extent, regions: &Regions) -> impl Iterator<Item = Extent> {
    split(extent).flat_map(move |(base, mask)| {
        let unused = regions
            .get(extent.device, base as i64)
            .map_or(0, |region| region.bits.unused);
        runs(extent.device, base, mask & unused)
    })
}
