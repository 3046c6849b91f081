//! A read among its neighbours: the run that it continues, and what was read around it.

use super::{
    regions::{BLOCKS, Bits, Region, Regions, Trail, join, split},
    scale::mix,
};
use crate::engine::Extent;

/// The latest read near the current one.
#[derive(Clone, Copy)]
pub struct Before {
    pub first: u64,
    pub count: u32,
    pub gait: u16,
    pub age: u32,
    /// Blocks between the two: negative if the current read starts before that one's end.
    pub gap: i64,
}

#[derive(Default)]
pub struct Surroundings {
    pub before: Option<Before>,
    /// The current read's own.
    pub trail: Trail,
    /// Of the read's first 64 blocks, before it.
    pub own: Bits,
    /// The 64 blocks before the read and the 64 after.
    pub behind: Bits,
    pub ahead: Bits,
}

/// The regions as they stand at one time.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub regions: &'a Regions,
    pub now: u32,
    /// A region's visit is over when it has not been read for this long.
    pub visit: u32,
}

/// The regions of some blocks, the first of which lies `shift` blocks into `low`.
#[derive(Clone, Copy)]
pub struct Pair<'a> {
    low: Option<&'a Region>,
    high: Option<&'a Region>,
    shift: u32,
}

impl Pair<'_> {
    #[inline]
    pub fn present(&self) -> u64 {
        let present = |region: Option<&Region>| region.map_or(0, |region| region.bits.present);
        join(present(self.low), present(self.high), self.shift)
    }
}

impl<'a> View<'a> {
    /// The 64 blocks from `first` on, and the region of the first.
    #[inline(always)]
    fn window(&self, device: u16, first: i64, count: u32) -> (Bits, Option<&'a Region>) {
        self.join(self.pair(device, first, count))
    }

    #[inline(always)]
    pub fn pair(&self, device: u16, first: i64, count: u32) -> Pair<'a> {
        let shift = first.rem_euclid(BLOCKS as i64) as u32;
        let low = self.regions.get(device, first);
        let high = (shift + count > BLOCKS as u32)
            .then(|| self.regions.get(device, first + BLOCKS as i64))
            .flatten();
        Pair { low, high, shift }
    }

    #[inline(always)]
    pub fn join(&self, Pair { low, high, shift }: Pair<'a>) -> (Bits, Option<&'a Region>) {
        (self.current(low).join(&self.current(high), shift), low)
    }

    #[inline]
    fn current(&self, region: Option<&Region>) -> Bits {
        let Some(region) = region else {
            return Bits::default();
        };
        let over = self.now.wrapping_sub(region.read_at) > self.visit;
        Bits {
            recent: if over { 0 } else { region.bits.recent },
            ..region.bits
        }
    }

    /// Call before the read is noted in the regions.
    pub fn around(&self, read: Extent) -> Surroundings {
        let (device, first, stop) = (read.device, read.first as i64, read.stop() as i64);
        let (own, home) = self.window(device, first, read.count.min(64));
        let mut nearest: Option<(Before, Trail)> = None;
        for block in [first - 16, first, stop + 15] {
            let Some(region) = self
                .regions
                .get(device, block)
                .filter(|region| region.trail.count != 0)
            else {
                continue;
            };
            let (trail, age) = (region.trail, self.now.wrapping_sub(region.read_at));
            let start = (block & -(BLOCKS as i64)) + i64::from(trail.offset);
            let before = Before {
                first: start as u64,
                count: trail.count.into(),
                gait: trail.gait,
                age,
                gap: first - start - i64::from(trail.count),
            };
            let rank = |before: &Before| (!(-1..=0).contains(&before.gap), before.age);
            if age <= self.visit && nearest.is_none_or(|(best, _)| rank(&before) < rank(&best)) {
                nearest = Some((before, trail));
            }
        }

        let count = read.count.min(i16::MAX as u32) as u16;
        let mut trail = Trail {
            count,
            run_blocks: count,
            ..home.map_or_else(Trail::default, |region| region.trail)
        };
        (trail.run_reads, trail.descends, trail.gait) = (0, 0, mix([count.into()]) as u16);
        if let Some((before, earlier)) = nearest {
            trail.descends = (read.first < before.first).into();
            trail.gait = mix([count.into(), before.count.into(), before.gap as u64]) as u16;
            if (-1..=0).contains(&before.gap) || (0..=1).contains(&(stop - before.first as i64)) {
                trail.run_reads = earlier.run_reads.saturating_add(1);
                trail.run_blocks = earlier.run_blocks.saturating_add(count);
            }
        }
        Surroundings {
            before: nearest.map(|(before, _)| before),
            trail,
            own,
            behind: self.window(device, first - BLOCKS as i64, 64).0,
            ahead: self.window(device, stop, 64).0,
        }
    }
}

/// Notes a read in its regions. Without a trail, it only extends the one that is there.
#[inline]
pub fn note_read(regions: &mut Regions, read: Extent, trail: Option<Trail>, now: u32, visit: u32) {
    for (base, mask) in split(read) {
        let region = regions.touch(read.device, base, now);
        if region.trail.count == 0 || now.wrapping_sub(region.read_at) > visit {
            region.bits.recent = 0;
            region.trail.heat /= 2;
            region.trail.visits = region.trail.visits.saturating_add(1);
        }
        region.bits.recent |= mask;
        region.bits.ever |= mask;
        region.bits.unused &= !mask;
        region.bits.written &= !mask;
        region.read_at = now;
        let offset = (read.first as i64 - base as i64).max(i16::MIN.into()) as i16;
        let trail = trail.unwrap_or(Trail {
            count: read.count.min(i16::MAX as u32) as u16,
            ..region.trail
        });
        region.trail = Trail {
            offset,
            heat: region.trail.heat.saturating_add(1),
            visits: region.trail.visits,
            ..trail
        };
    }
}
