//! How reads cluster, at every scale, and from that the region around a read that is worth fetching.
//!
//! A source is divided into aligned regions of 4 blocks, those into regions of 16, and so on. Each
//! region remembers which of its four quarters have been read. For each scale, [`Regions`] counts how
//! often a region with one, two or three quarters read has gone on to another. That needs no fetch, so
//! it costs nothing to learn that widening would not pay. Whether to fetch the rest of a region now, or
//! to wait for more evidence, is then an optimal stopping problem, which is solved from the smallest
//! scale up.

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
        }
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.table[..])
    }

    /// Takes a read that would have missed. `clock` counts fetched blocks, so a region is forgotten
    /// after the `lifetime` for which its blocks would have stayed in the buffer. Regions of more than
    /// `largest` blocks are left out.
    pub fn touch(&mut self, read: Extent, clock: u32, lifetime: u32, largest: u64) -> Path {
        let scales = (0..SCALES).take_while(|&scale| 4 * quarter_blocks(scale) <= largest);
        let mut path = Path {
            block: read.stop() - 1,
            places: [0; SCALES],
            scales: scales.count(),
        };
        for scale in 0..path.scales {
            let quarter = quarter_blocks(scale);
            let (first, last) = (read.first / quarter, path.block / quarter);
            // A read over several regions has filled all but the outer two, and continues at most the first.
            if first / 4 != last / 4 {
                self.mark(read.device, scale, first..(first | 3) + 1, clock, lifetime);
            }
            let own = first.max(last & !3)..last + 1;
            path.places[scale] = self.mark(read.device, scale, own, clock, lifetime);
        }
        path
    }

    fn mark(
        &mut self,
        device: u16,
        scale: usize,
        read: Range<u64>,
        clock: u32,
        life: u32,
    ) -> usize {
        let hash = hash_word(Key::new(device, read.start / 4).mixed() ^ scale as u64);
        let place = (((hash >> 32) * self.table.len() as u64) >> 32) as usize;
        let region = &mut self.table[place];
        if region.tag != hash as u16 || clock.wrapping_sub(region.since) > life {
            *region = Region {
                tag: hash as u16,
                since: clock,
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
            if before != 0 {
                rates[before - 1].continued += 1.0;
            }
            if let Some(rate) = rates.get_mut(after - 1) {
                let kept = 1.0 - 1.0 / MEMORY;
                (rate.reached, rate.continued) = (kept * rate.reached + 1.0, kept * rate.continued);
            }
        }
        place
    }

    /// The read's largest region that saves more than it costs, which counts as fetched from now on.
    /// Costs are in misses.
    pub fn choose(&mut self, path: &Path, block_cost: f64, clock: u32) -> Option<Range<u64>> {
        // What a quarter costs from its first read on, and whether all of it is fetched at that read.
        let (mut quarter_cost, mut is_whole, mut chosen) = (1.0, true, None);
        for scale in 0..path.scales {
            let region = self.table[path.places[scale]];
            let mut rest = 0.0;
            let had_whole = is_whole;
            for read in (1..=3).rev() {
                let absent = (if had_whole { 4 - read } else { 4 }) as u64 * quarter_blocks(scale);
                let fetching = REQUEST_COST + absent as f64 * block_cost;
                let waiting = self.rates[scale][read - 1].chance() * (quarter_cost + rest);
                (rest, is_whole) = (fetching.min(waiting), fetching < waiting);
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
