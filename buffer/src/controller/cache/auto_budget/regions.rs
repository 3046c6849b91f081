//! How reads cluster, at every scale, and from that the region around a read that is worth fetching.
//!
//! A source is divided into aligned regions of 4 blocks, those into regions of 16, and so on. Each
//! region remembers which of its four quarters have been read. For each scale, [`Regions`] counts how
//! often a region with one, two or three quarters read has gone on to another. That needs no fetch, so
//! it costs nothing to learn that widening would not pay. Whether to fetch the rest of a region now, or
//! to wait for more evidence, is then an optimal stopping problem, which is solved from the smallest
//! scale up.
//!
//! Random reads also meet in regions by chance. In a source that the buffer cannot hold, fetching those
//! would only churn it. So each read is compared with a random place in the source, as a control.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use crate::{
    engine::Extent,
    lru::{Key, hash_word},
};

/// The largest region is 4^`SCALES` blocks.
const SCALES: usize = 8;
/// About so many regions make up a rate.
const MEMORY: f32 = 64.0;
/// What a request costs beside its blocks, in misses: its slot, and its place on the bill.
const REQUEST_COST: f64 = 0.02;
/// Reads cluster at a scale if they meet earlier ones so many times as often as the control does, and
/// this many times more.
const BEYOND_CHANCE: (f32, f32) = (2.0, 2.0);

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Region {
    tag: u16,
    /// A bit for each quarter that has been read.
    quarters: u8,
    is_fetched: u8,
    /// The clock when it was first read or fetched.
    since: u32,
}

/// The blocks fetched so far, and how many more it takes to turn the buffer over. A region is forgotten
/// after that, as its blocks would have been evicted.
#[derive(Clone, Copy)]
pub(super) struct Age {
    pub clock: u32,
    pub lifetime: u32,
}

impl Region {
    fn is(&self, tag: u16, age: Age) -> bool {
        self.tag == tag && age.clock.wrapping_sub(self.since) <= age.lifetime
    }
}

/// How often regions with some number of quarters read have gone on.
#[derive(Clone, Copy, Default)]
struct Rate {
    reached: f32,
    continued: f32,
}

impl Rate {
    /// Cautious while there are few examples: one that went on may be chance.
    fn chance(&self) -> f64 {
        f64::from((self.continued - 0.5) / (self.reached + 0.5)).clamp(0.0, 1.0)
    }
}

pub(super) struct Regions {
    /// By a hash. A later region may take an earlier one's place.
    table: Vec<Region>,
    rates: [[Rate; 3]; SCALES],
    /// Fading counts of the reads of a new quarter whose region had been read before, and of the
    /// controls whose region had.
    meetings: [(f32, f32); SCALES],
}

/// Where the regions of the latest read are in the table, from the smallest.
pub(super) struct Path {
    block: u64,
    places: [usize; SCALES],
    /// Those that fit the buffer.
    scales: usize,
}

fn quarter_blocks(scale: usize) -> u64 {
    1 << (2 * scale)
}

impl Regions {
    pub fn new(capacity: u32) -> Self {
        Self {
            table: bytemuck::zeroed_vec((capacity as usize).max(64)),
            rates: Default::default(),
            meetings: Default::default(),
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.table[..])
    }

    /// Takes a read that would have missed, in a source of `size` blocks. Regions of more than
    /// `largest` blocks are left out.
    pub fn touch(&mut self, read: Extent, size: u64, age: Age, largest: u64) -> Path {
        let scales = (0..SCALES).take_while(|&scale| 4 * quarter_blocks(scale) <= largest);
        let mut path = Path {
            block: read.stop() - 1,
            places: [0; SCALES],
            scales: scales.count(),
        };
        let control = hash_word(Key::of(read).mixed()) % size.max(1);
        for scale in 0..path.scales {
            let quarter = quarter_blocks(scale);
            let (first, last) = (read.first / quarter, path.block / quarter);
            let control = self.find(read.device, scale, control / quarter);
            let is_control_met = self.table[control.0].is(control.1, age);
            // A read over several regions has filled all but the outer two, and continues at most the first.
            if first / 4 != last / 4 {
                self.mark(
                    read.device,
                    scale,
                    first..(first | 3) + 1,
                    age,
                    is_control_met,
                );
            }
            let own = first.max(last & !3)..last + 1;
            path.places[scale] = self.mark(read.device, scale, own, age, is_control_met);
        }
        path
    }

    /// The place and the tag of the region that has a quarter.
    fn find(&self, device: u16, scale: usize, quarter: u64) -> (usize, u16) {
        let hash = hash_word(Key::new(device, quarter / 4).mixed() ^ scale as u64);
        let place = ((hash >> 32) * self.table.len() as u64) >> 32;
        (place as usize, hash as u16 | 1)
    }

    fn mark(
        &mut self,
        device: u16,
        scale: usize,
        read: Range<u64>,
        age: Age,
        is_control_met: bool,
    ) -> usize {
        let (place, tag) = self.find(device, scale, read.start);
        let region = &mut self.table[place];
        if !region.is(tag, age) {
            *region = Region {
                tag,
                since: age.clock,
                ..Region::default()
            };
        }
        let before = region.quarters.count_ones() as usize;
        region.quarters |= read.fold(0, |bits, quarter| bits | 1 << (quarter % 4));
        let (after, rates) = (
            region.quarters.count_ones() as usize,
            &mut self.rates[scale],
        );
        if after > before {
            let fade = |count: f32, memory: f32, event: bool| {
                count - count / memory + f32::from(u8::from(event))
            };
            let (own, control) = &mut self.meetings[scale];
            (*own, *control) = (
                fade(*own, 4.0 * MEMORY, before != 0),
                fade(*control, 4.0 * MEMORY, is_control_met),
            );
            if before != 0 {
                rates[before - 1].continued += 1.0;
            }
            if let Some(rate) = rates.get_mut(after - 1) {
                (rate.reached, rate.continued) = (
                    fade(rate.reached, MEMORY, true),
                    fade(rate.continued, MEMORY, false),
                );
            }
        }
        place
    }

    /// The read's largest region that saves more than it costs, which counts as fetched from now on.
    /// Costs are in misses. Unless the source `fits` in the buffer, chance is no reason.
    pub fn choose(
        &mut self,
        path: &Path,
        block_cost: f64,
        fits: bool,
        clock: u32,
    ) -> Option<Range<u64>> {
        // What a quarter costs from its first read on, and whether all of it is fetched at that read.
        let (mut quarter_cost, mut is_whole, mut chosen) = (1.0, true, None);
        for scale in 0..path.scales {
            let region = self.table[path.places[scale]];
            let mut rest = 0.0;
            let had_whole = is_whole;
            let (own, control) = self.meetings[scale];
            let may_fetch = fits || own > BEYOND_CHANCE.0 * control + BEYOND_CHANCE.1;
            for read in (1..=3).rev() {
                let absent = (if had_whole { 4 - read } else { 4 }) as u64 * quarter_blocks(scale);
                let fetching = REQUEST_COST + absent as f64 * block_cost;
                let waiting = self.rates[scale][read - 1].chance() * (quarter_cost + rest);
                is_whole = may_fetch && fetching < waiting;
                rest = if is_whole { fetching } else { waiting };
                if is_whole
                    && region.is_fetched == 0
                    && region.quarters.count_ones() as usize == read
                {
                    chosen = Some(scale);
                }
            }
            quarter_cost += rest;
        }
        let scale = chosen?;
        let region = &mut self.table[path.places[scale]];
        (region.is_fetched, region.since) = (1, clock);
        let size = 4 * quarter_blocks(scale);
        Some(path.block / size * size..(path.block / size + 1) * size)
    }
}
