//! Chooses what leaves the buffer first: prefetches that stay unused, and reads that will not recur.

use std::collections::VecDeque;

use super::{
    Sight, knob,
    history::History,
    network::{Encoder, Network, chance},
    regions::{Regions, runs, split},
    scale::{coverage, half_octave, low_bits, octave},
};
use crate::{core::Baseline, engine::Extent, lru::Key, predict::Plan};

pub const FEATURES: usize = 11;
pub const ROWS: usize = 16 + 24 + 40 + 12 + 5 * 16 + 9 + 32 + 16 + 49 + 16 + 32;

pub type KeeperNetwork = Network<1>;

/// Teaches whether a read's blocks were read again.
pub fn teach(network: &mut KeeperNetwork, rows: &[u16], again: bool, rate: f32) {
    network.learn(rows, rate, |[odds]| [chance(odds) - f32::from(u8::from(again))]);
}

#[derive(Clone, Copy)]
struct Read {
    extent: Extent,
    since: u32,
    rows: [u16; FEATURES],
}

/// A queue that never grows. What does not fit is left to the LRU.
struct Queue<T>(VecDeque<T>);

impl<T> Queue<T> {
    fn new(bytes: usize) -> Self {
        Self(VecDeque::with_capacity((bytes / size_of::<T>()).max(16)))
    }

    fn bytes(&self) -> usize {
        self.0.capacity() * size_of::<T>()
    }

    fn offer(&mut self, item: T) {
        if self.0.len() < self.0.capacity() {
            self.0.push_back(item);
        }
    }

    fn take_if(&mut self, due: impl Fn(&T) -> bool) -> Option<T> {
        self.0.front().is_some_and(due).then(|| self.0.pop_front())?
    }
}

pub struct Retirer {
    pub network: KeeperNetwork,
    capacity: u32,
    prefetches: Queue<(Key, u32, u32)>,
    /// Reads that are still too fresh to judge, and a sample of judged ones that are watched.
    fresh: Queue<Read>,
    watched: Queue<Read>,
}

impl Retirer {
    pub fn new(network: KeeperNetwork, bytes: usize, capacity: u32) -> Self {
        Self { network, capacity, prefetches: Queue::new(bytes / 4), fresh: Queue::new(bytes / 4), watched: Queue::new(bytes / 2) }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(self.network.weights()) + self.prefetches.bytes() + self.fresh.bytes() + self.watched.bytes()
    }

    pub fn prefetched(&mut self, extent: Extent, now: u32) {
        self.prefetches.offer((Key::of(extent), extent.count, now));
    }

    pub fn read(&mut self, sight: &Sight) {
        let Sight { read, around, found, .. } = sight;
        let (extent, trail) = (read.span.extent, &around.trail);
        let turns = |time: u32| octave(u64::from(time) * 64 / u64::from(self.capacity), 14);
        let own = low_bits(extent.count);
        let near = around.behind.ever >> 32 | around.ahead.ever << 32;
        let recent = around.behind.recent >> 32 | around.ahead.recent << 32;
        let mut encoder = Encoder::new();
        encoder.add(half_octave(extent.count.into(), 15), 16);
        encoder.add((sight.outcome as u32 * 2 + u32::from(read.finding.seen)) * 3 + coverage(around.own.ever, own), 24);
        encoder.add(read.finding.pattern as u32 * 8 + half_octave(read.finding.confidence.into(), 7), 40);
        encoder.add(half_octave(trail.run_reads.into(), 11), 12);
        encoder.pair((found.count, 5), (turns(found.age), 16));
        encoder.add(found.likeness, 9);
        encoder.add(octave(trail.heat.into(), 7) * 4 + octave(trail.visits.into(), 3), 32);
        encoder.add(read.idle.map_or(15, turns), 16);
        encoder.pair((octave(near.count_ones().into(), 6), 7), (octave(recent.count_ones().into(), 6), 7));
        encoder.add(coverage(around.own.written, own) * 3 + coverage(around.own.recent, own), 16);
        encoder.add(half_octave(trail.visits.into(), 15) * 2 + u32::from(read.span.ends_inside_block()), 32);
        self.fresh.offer(Read { extent, since: sight.now, rows: encoder.finish(ROWS) });
    }

    /// Demotes what is due. With `careful`, a read stays: a wrong guess would cost bytes that the
    /// budget does not have.
    pub fn run(&mut self, now: u32, careful: bool, dice: u32, (regions, baseline, history): (&Regions, &Baseline, &History), plan: &mut Plan, mut lesson: impl FnMut(&[u16; FEATURES], bool)) {
        let after = |share: f32| (share * self.capacity as f32) as u32;
        let (unused_for, fresh_for, horizon) = (after(knob(16, 0.5)), after(knob(17, 0.05)).min(1024), after(knob(18, 1.5)));
        while let Some((key, count, _)) = self.prefetches.take_if(|&(_, _, since)| now.wrapping_sub(since) >= unused_for) {
            for (base, mask) in split(key.extent(count)) {
                let unused = regions.get(key.device(), base as i64).map_or(0, |region| region.bits.unused);
                runs(key.device(), base, mask & unused).for_each(|run| plan.demote(run));
            }
        }

        // A block in the middle, as neighbours that are not aligned share those at the ends.
        let read_since = |read: &Read| {
            let key = Key::new(read.extent.device, read.extent.first + u64::from(read.extent.count / 2));
            baseline.last_use(key).is_some_and(|used| (1..1 << 31).contains(&used.read_at.wrapping_sub(read.since)))
        };
        while let Some(read) = self.fresh.take_if(|read| now.wrapping_sub(read.since) >= fresh_for) {
            if read_since(&read) {
                continue;
            }
            if !careful && self.network.predict(&read.rows)[0] < knob(19, -2.0) {
                plan.demote(read.extent);
            }
            let room = self.watched.0.capacity() - self.watched.0.len();
            if (u64::from(dice.wrapping_mul(read.since | 1)) * self.watched.0.capacity() as u64) >> 32 < room as u64 {
                self.watched.offer(read);
            }
        }
        while let Some(read) = self.watched.take_if(|read| now.wrapping_sub(read.since) >= horizon) {
            let again = read_since(&read);
            let _ = history;
            teach(&mut self.network, &read.rows, again, knob(20, 0.01));
            lesson(&read.rows, again);
        }
    }
}
