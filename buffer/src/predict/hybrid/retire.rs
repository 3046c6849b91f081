//! Chooses what leaves the buffer first: prefetches that stay unused, and reads that will not recur.

use std::collections::VecDeque;

use super::{
    Sight,
    candidate::Origin,
    network::{Encoder, Network, chance},
    regions::{Regions, runs, split},
    scale::{coverage, half_octave, is_after, low_bits, mix, octave, place},
};
use crate::{engine::Extent, lru::Key, predict::Baseline, predict::Plan};

pub const FEATURES: usize = 11;
pub const ROWS: usize = 16 + 24 + 40 + 12 + 5 * 16 + 9 + 32 + 16 + 49 + 16 + 32;

const RATE: f32 = 0.005;
/// Blocks are demoted when their chance of a read is below these multiples of their room's worth.
/// The bar is lower for a read, as fetching it again would cost bytes that no prefetch would not.
const PREFETCH_BAR: f32 = 1.5;
const READ_BAR: f32 = 0.8;

pub type KeeperNetwork = Network<1>;

/// Teaches whether a read's blocks were read again.
pub fn teach(network: &mut KeeperNetwork, rows: &[u16], again: bool, rate: f32) {
    network.learn(rows, rate, |[odds]| {
        [chance(odds) - f32::from(u8::from(again))]
    });
}

/// Blocks that are waiting to be judged, or to show whether the judgement was right.
#[derive(Clone, Copy)]
struct Case<T> {
    first: Key,
    count: u32,
    since: u32,
    about: T,
}

impl<T> Case<T> {
    fn extent(&self) -> Extent {
        self.first.extent(self.count)
    }

    fn was_read(&self, baseline: &Baseline) -> bool {
        let middle = Key::from_bits(self.first.bits() + u64::from(self.count / 2));
        baseline
            .last_use(middle)
            .is_some_and(|used| is_after(used.read_at, self.since))
    }
}

/// A queue that never grows. What does not fit is left to the LRU.
struct Queue<T>(VecDeque<Case<T>>);

impl<T> Queue<T> {
    fn new(bytes: usize) -> Self {
        Self(VecDeque::with_capacity(
            (bytes / size_of::<Case<T>>()).max(16),
        ))
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<Case<T>>()
    }

    fn offer(&mut self, case: Case<T>) {
        if self.0.len() < self.0.capacity() {
            self.0.push_back(case);
        }
    }

    /// Takes the case by a chance that falls as the room does, which spreads the sample evenly.
    fn sample(&mut self, case: Case<T>) {
        if place(
            mix([case.first.bits(), case.since.into()]),
            self.0.capacity(),
        ) >= self.0.len()
        {
            self.offer(case);
        }
    }

    fn take_older(&mut self, now: u32, age: u32) -> Option<Case<T>> {
        self.0
            .front()
            .is_some_and(|case| now.wrapping_sub(case.since) >= age)
            .then(|| self.0.pop_front())?
    }
}

pub struct Retirer {
    network: KeeperNetwork,
    pub capacity: u32,
    reads: Queue<[u16; FEATURES]>,
    watched_reads: Queue<[u16; FEATURES]>,
    /// With the class of their origin.
    prefetches: Queue<u8>,
    watched_prefetches: Queue<u8>,
    /// Prefetches that were judged worth keeping.
    lingering: Queue<u8>,
    /// Blocks of reads demoted within about a turnover, which no prefetch would still have.
    exposure: f32,
    /// For each class, how often a prefetch that has waited long is still read.
    late_use: [f32; Origin::CLASSES as usize],
    /// The share of the blocks that come in which a buffer twice as large would have had.
    room_worth: f32,
    /// The time between two entries of the history.
    pace: f32,
    latest: u32,
}

impl Retirer {
    pub fn new(network: KeeperNetwork, bytes: usize, capacity: u32) -> Self {
        Self {
            network,
            capacity,
            reads: Queue::new(bytes / 5),
            watched_reads: Queue::new(3 * bytes / 10),
            lingering: Queue::new(bytes / 10),
            exposure: 0.0,
            prefetches: Queue::new(3 * bytes / 10),
            watched_prefetches: Queue::new(bytes / 10),
            late_use: [0.5; Origin::CLASSES as usize],
            room_worth: 0.0,
            pace: 1.0,
            latest: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        let queues = self.reads.bytes()
            + self.watched_reads.bytes()
            + self.prefetches.bytes()
            + self.lingering.bytes()
            + self.watched_prefetches.bytes();
        size_of_val(self.network.weights()) + queues
    }

    pub fn prefetched(&mut self, extent: Extent, origin: Origin, now: u32) {
        self.prefetches.offer(Case {
            first: Key::of(extent),
            count: extent.count,
            since: now,
            about: origin.class() as u8,
        });
    }

    pub fn read(&mut self, sight: &Sight) {
        let Sight {
            read,
            around,
            found,
            ..
        } = sight;
        let (extent, trail) = (read.span.extent, &around.trail);
        let passed = sight
            .now
            .wrapping_sub(std::mem::replace(&mut self.latest, sight.now))
            as f32;
        let nearly_kept =
            found.count != 0 && found.age as f32 * self.pace < 2.0 * self.capacity as f32;
        self.exposure *= (1.0 - passed / self.capacity as f32).max(0.0);
        self.pace += (passed - self.pace) / 1024.0;
        self.room_worth += (f32::from(u8::from(nearly_kept)) - self.room_worth)
            * (passed / self.capacity as f32).min(0.5);

        // A block that the read shares with a neighbour stays.
        let Some(whole) = read.span.whole_blocks() else {
            return;
        };
        let turns = |time: u32| octave(u64::from(time) * 64 / u64::from(self.capacity), 14);
        let own = low_bits(extent.count);
        let near = around.behind.ever >> 32 | around.ahead.ever << 32;
        let recent = around.behind.recent >> 32 | around.ahead.recent << 32;
        let mut encoder = Encoder::new();
        encoder.add(half_octave(extent.count.into(), 15), 16);
        encoder.add(
            (sight.outcome as u32 * 2 + u32::from(read.finding.seen)) * 3
                + coverage(around.own.ever, own),
            24,
        );
        encoder.add(
            read.finding.pattern as u32 * 8 + half_octave(read.finding.confidence.into(), 7),
            40,
        );
        encoder.add(half_octave(trail.run_reads.into(), 11), 12);
        encoder.pair((found.count, 5), (turns(found.age), 16));
        encoder.add(found.likeness, 9);
        encoder.add(
            octave(trail.heat.into(), 7) * 4 + octave(trail.visits.into(), 3),
            32,
        );
        encoder.add(read.idle.map_or(15, turns), 16);
        encoder.pair(
            (octave(near.count_ones().into(), 6), 7),
            (octave(recent.count_ones().into(), 6), 7),
        );
        encoder.add(
            coverage(around.own.written, own) * 3 + coverage(around.own.recent, own),
            16,
        );
        encoder.add(
            half_octave(trail.visits.into(), 15) * 2 + u32::from(read.span.ends_inside_block()),
            32,
        );
        self.reads.offer(Case {
            first: Key::of(whole),
            count: whole.count,
            since: sight.now,
            about: encoder.finish(ROWS),
        });
    }

    /// Gives up the oldest unused prefetches for `blocks` that a read has had to fetch because of them.
    /// Otherwise each such fetch would evict the next block of a working set that only just fits.
    pub fn make_amends(&mut self, blocks: u32, regions: &Regions, plan: &mut Plan) {
        let mut freed = 0;
        while freed < blocks
            && let Some(case) = self
                .lingering
                .0
                .pop_front()
                .or_else(|| self.prefetches.0.pop_front())
        {
            for run in unused(case.extent(), regions) {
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
        baseline: &Baseline,
        plan: &mut Plan,
        mut lesson: impl FnMut(&[u16; FEATURES], bool),
    ) {
        let now = baseline.now();
        // A read is left alone while it may be read again at once. The baseline forgets a block after
        // one turnover, so no watch may last longer.
        let (fresh_for, unused_for) = ((self.capacity / 20).min(1024), self.capacity / 4);
        let horizon = self.capacity - self.capacity / 20;

        while let Some(case) = self.prefetches.take_older(now, unused_for) {
            for run in unused(case.extent(), regions) {
                let case = Case {
                    first: Key::of(run),
                    count: run.count,
                    ..case
                };
                if self.late_use[usize::from(case.about)] < PREFETCH_BAR * self.room_worth {
                    plan.demote(run);
                } else {
                    self.lingering.offer(case);
                }
                self.watched_prefetches.sample(case);
            }
        }
        while self.lingering.take_older(now, horizon).is_some() {}
        while let Some(case) = self.watched_prefetches.take_older(now, horizon) {
            let rate = &mut self.late_use[usize::from(case.about)];
            *rate += (f32::from(u8::from(case.was_read(baseline))) - *rate) / 64.0;
        }

        while let Some(case) = self.reads.take_older(now, fresh_for) {
            if case.was_read(baseline) {
                continue;
            }
            if self.exposure < spare as f32
                && chance(self.network.predict(&case.about)[0]) < READ_BAR * self.room_worth
            {
                plan.demote(case.extent());
                self.exposure += case.count as f32;
            }
            self.watched_reads.sample(case);
        }
        while let Some(case) = self.watched_reads.take_older(now, horizon) {
            let again = case.was_read(baseline);
            teach(&mut self.network, &case.about, again, RATE);
            lesson(&case.about, again);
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
