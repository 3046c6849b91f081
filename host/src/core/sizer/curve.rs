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
    predict::knob,
};

/// The blocks in a full sample, unless that would be more than one in [`DENSEST`].
const SAMPLE: u32 = 8192;
const DENSEST: u32 = 8;
/// The sizes that are told apart.
const STEPS: usize = 128;
/// On top of the size that the curve asks for, as the sample's distances scatter.
const HEADROOM: f64 = 1.25;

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
    /// Fading counts: of the reads that need each size, and of those that missed.
    hits: [f64; STEPS],
    misses: f64,
    /// The blocks read in this interval, and in all.
    blocks: u64,
    all_blocks: u64,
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
            hits: [0.0; STEPS],
            misses: 0.0,
            blocks: 0,
            all_blocks: 0,
        }
    }

    /// Prefetched blocks take room, and their first read is a hit that a small buffer may lose.
    #[inline]
    pub fn note(&mut self, records: &[Record]) {
        let mask = u64::from(self.rate - 1);
        let sampled = |record: &Record| {
            Key::all(record.extent()).filter(move |key| key.mixed() >> 24 & mask == 0)
        };
        let found = || records.iter().filter(|record| record.is(Kind::Found));
        let blocks: u32 = found().map(|record| record.count).sum();
        self.blocks += u64::from(blocks);
        for key in found().flat_map(sampled) {
            if let Some((distance, was_read)) = self.touch(key, true) {
                let step = (distance * STEPS) as u64 * u64::from(self.rate) / u64::from(self.most);
                self.hits[(step as usize).min(STEPS - 1)] +=
                    if was_read { 1.0 } else { knob(13, 0.125) as f64 } * f64::from(self.rate) / f64::from(blocks);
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
        let place = self.used.insert(key, (self.uses, read)).map(|(last, was_read)| {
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
        let blocks = std::mem::take(&mut self.blocks);
        self.all_blocks += blocks;
        self.misses += misses as f64;

        let mut lost = 0.0;
        let needed = self.hits.iter().rposition(|hits| {
            lost += hits;
            lost > self.tolerance * self.misses
        });
        let steps = needed.map_or(0, |step| step + 1) as f64;
        let wanted = (HEADROOM * steps / STEPS as f64 * f64::from(self.most)).ceil() as u32;

        let turnovers = |blocks: u64| blocks as f64 / f64::from(self.most);
        let fading = libm::exp2(-turnovers(blocks) / knob(10, 4.0) as f64);
        self.hits.iter_mut().for_each(|hits| *hits *= fading);
        self.misses *= fading;

        // Reuse at the largest distance cannot have shown before so many blocks have been read.
        let may_shrink =
            turnovers(self.all_blocks) >= knob(11, 1.0) as f64 && wanted < capacity - capacity / 4;
        if wanted > capacity || may_shrink {
            wanted
        } else {
            capacity
        }
    }
}
