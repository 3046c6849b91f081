//! Estimates how many reads each size of buffer would have hit, from a sample of the blocks.
//!
//! A block is in the sample or not by its hash, so its distance in the sample's LRU order, scaled
//! up, is its distance in the whole. The sample reaches to the largest size whatever the present
//! one is, so it sees the hits that a small buffer loses.

use std::collections::VecDeque;

use hashbrown::HashMap;

use crate::{
    engine::{Kind, LineState, Record},
    lru::Key,
};

/// The blocks in a full sample, unless that would be more than one in [`DENSEST`].
const SAMPLE: u32 = 8192;
const DENSEST: u32 = 8;
/// The sizes that are told apart.
const STEPS: usize = 128;
/// On top of the size that the curve asks for, as the sample's distances scatter.
const HEADROOM: f64 = 1.25;

/// An epoch ends when so many times the largest buffer has been read. With less, a working set that
/// returns after a pause has been given up.
const EPOCH: u64 = 4;

#[derive(Clone, Copy)]
struct Epoch {
    /// The reads that need each size.
    hits: [f64; STEPS],
    misses: u64,
    blocks: u64,
}

impl Epoch {
    const NEW: Self = Self {
        hits: [0.0; STEPS],
        misses: 0,
        blocks: 0,
    };
}

pub(super) struct Curve {
    most: u32,
    tolerance: f64,
    /// One block in so many is sampled.
    rate: u32,
    /// The sample from the cold end, each block with the time of its last use. For each block, that
    /// time and whether it has been read.
    order: VecDeque<(u64, Key)>,
    used: HashMap<Key, (u64, bool)>,
    uses: u64,
    /// The present epoch, and the one before. What is older has been forgotten.
    epochs: [Epoch; 2],
    past_eras: u64,
}

impl Curve {
    pub fn new(most: u32, tolerance: f64) -> Self {
        Self {
            most,
            tolerance,
            rate: (most / SAMPLE)
                .max(DENSEST)
                .min(most.div_ceil(STEPS as u32))
                .next_power_of_two(),
            order: VecDeque::new(),
            used: HashMap::new(),
            uses: 0,
            epochs: [Epoch::NEW; 2],
            past_eras: 0,
        }
    }

    /// Prefetched blocks take room. Their first read is no reuse: a small buffer would have
    /// prefetched them again.
    #[inline]
    pub fn handle_records(&mut self, records: &[Record]) {
        let mask = u64::from(self.rate - 1);
        let sampled = |record: &Record| {
            Key::all(record.extent()).filter(move |key| key.mixed() >> 24 & mask == 0)
        };
        let found = || records.iter().filter(|record| record.is(Kind::Found));
        let blocks: u32 = found().map(|record| record.count).sum();
        self.epochs[0].blocks += u64::from(blocks);
        for key in found().flat_map(sampled) {
            if let Some((distance, true)) = self.touch(key, true) {
                let step = (distance * STEPS) as u64 * u64::from(self.rate) / u64::from(self.most);
                self.epochs[0].hits[(step as usize).min(STEPS - 1)] +=
                    f64::from(self.rate) / f64::from(blocks);
            }
        }
        let ahead = |record: &&Record| {
            record.is(Kind::Reserved) && record.state() == LineState::Prefetching
        };
        for key in records.iter().filter(ahead).flat_map(sampled) {
            if !self.used.contains_key(&key) {
                self.touch(key, false);
            }
        }
    }

    /// Moves a block to the hot end, and returns how many were nearer to it and whether it had been read.
    fn touch(&mut self, key: Key, read: bool) -> Option<(usize, bool)> {
        self.uses += 1;
        let place = self
            .used
            .insert(key, (self.uses, read))
            .map(|(last, was_read)| {
                let place = self.order.partition_point(|&(used, _)| used < last);
                self.order.remove(place);
                (self.order.len() - place, was_read)
            });
        self.order.push_back((self.uses, key));
        if self.order.len() > (self.most / self.rate) as usize
            && let Some((_, coldest)) = self.order.pop_front()
        {
            self.used.remove(&coldest);
        }
        place
    }

    /// Ends an interval in which so many reads missed.
    pub fn choose(&mut self, capacity: u32, misses: u64) -> u32 {
        self.epochs[0].misses += misses;
        let [now, before] = &self.epochs;
        let mut allowed = self.tolerance * (now.misses + before.misses) as f64;
        let needed = (0..STEPS).rposition(|step| {
            allowed -= now.hits[step] + before.hits[step];
            allowed < 0.0
        });
        let mut share = needed.map_or(0, |step| step + 1) as f64 / STEPS as f64;
        // Until the largest buffer would have been full, or for long, its depths have not had the
        // chance to show their use. So all that has been read stays.
        let held = self.order.len() as u32;
        if held < self.most / self.rate && self.past_eras < 2 {
            share = f64::from(held * self.rate) / f64::from(self.most);
        }
        let wanted = (HEADROOM * (share * STEPS as f64).ceil() / STEPS as f64
            * f64::from(self.most))
        .ceil() as u32;
        // Memory is taken as it fills, so a buffer that is still filling gains nothing by shrinking.
        let may_shrink =
            now.blocks + before.blocks >= self.most.into() && wanted < capacity - capacity / 4;
        if now.blocks >= EPOCH * u64::from(self.most) {
            (self.epochs, self.past_eras) = ([Epoch::NEW, *now], self.past_eras + 1);
        }
        if wanted > capacity || may_shrink {
            wanted
        } else {
            capacity
        }
    }
}
