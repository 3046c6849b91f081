//! Describes a read's [`Locality`]: the run that it continues, and what was read around it. That is
//! looked up through a [`RegionView`], before [`record_read`] adds the read to the regions.

use super::{
    bucketing::hash,
    regions::{BLOCKS, BlockBits, ReadSummary, Region, Regions, join, split},
};
use crate::engine::Extent;

/// The latest read near the current one.
#[derive(Clone, Copy)]
pub struct NearbyRead {
    pub first: u64,
    pub count: u32,
    pub step_hash: u16,
    pub age: u32,
    /// Blocks between the two: negative if the current read starts before that one's end.
    pub gap: i64,
}

#[derive(Default)]
pub struct Locality {
    pub previous: Option<NearbyRead>,
    /// The current read's own.
    pub summary: ReadSummary,
    /// Of the read's first 64 blocks, before it.
    pub own: BlockBits,
    /// The 64 blocks before the read and the 64 after.
    pub behind: BlockBits,
    pub ahead: BlockBits,
}

impl Locality {
    /// Of the 32 blocks on each side of the read: those read in this visit, and at any time.
    pub fn recent_and_ever(&self) -> (u64, u64) {
        let recent = self.behind.recent >> 32 | self.ahead.recent << 32;
        (recent, self.behind.ever >> 32 | self.ahead.ever << 32)
    }
}

/// The regions as they stand at one time.
#[derive(Clone, Copy)]
pub struct RegionView<'a> {
    pub regions: &'a Regions,
    pub now: u32,
    /// A region's visit is over when it has not been read for this long.
    pub visit: u32,
}

/// The regions of some blocks, the first of which lies `shift` blocks into `low`.
#[derive(Clone, Copy)]
pub struct RegionPair<'a> {
    low: Option<&'a Region>,
    high: Option<&'a Region>,
    shift: u32,
}

impl RegionPair<'_> {
    #[inline]
    pub fn present(&self) -> u64 {
        let present = |region: Option<&Region>| region.map_or(0, |region| region.bits.present);
        join(present(self.low), present(self.high), self.shift)
    }
}

impl<'a> RegionView<'a> {
    pub fn new(regions: &'a Regions, now: u32, visit: u32) -> Self {
        Self {
            regions,
            now,
            visit,
        }
    }

    /// The 64 blocks from `first` on, and the region of the first.
    #[inline(always)]
    fn window(&self, device: u16, first: i64, count: u32) -> (BlockBits, Option<&'a Region>) {
        self.join(self.pair(device, first, count))
    }

    #[inline(always)]
    pub fn pair(&self, device: u16, first: i64, count: u32) -> RegionPair<'a> {
        let shift = first.rem_euclid(BLOCKS as i64) as u32;
        let low = self.regions.get(device, first);
        let high = (shift + count > BLOCKS as u32)
            .then(|| self.regions.get(device, first + BLOCKS as i64))
            .flatten();
        RegionPair { low, high, shift }
    }

    #[inline(always)]
    pub fn join(
        &self,
        RegionPair { low, high, shift }: RegionPair<'a>,
    ) -> (BlockBits, Option<&'a Region>) {
        (self.current(low).join(&self.current(high), shift), low)
    }

    #[inline]
    fn current(&self, region: Option<&Region>) -> BlockBits {
        let Some(region) = region else {
            return BlockBits::default();
        };
        let over = self.now.wrapping_sub(region.read_at) > self.visit;
        BlockBits {
            recent: if over { 0 } else { region.bits.recent },
            ..region.bits
        }
    }

    /// Call before the read is recorded in the regions.
    pub fn locality(&self, read: Extent) -> Locality {
        let (device, first, stop) = (read.device, read.first as i64, read.stop() as i64);
        let (own, home) = self.window(device, first, read.count.min(64));
        let mut nearest: Option<(NearbyRead, ReadSummary)> = None;
        for block in [first - 16, first, stop + 15] {
            let Some(region) = self
                .regions
                .get(device, block)
                .filter(|region| region.summary.count != 0)
            else {
                continue;
            };
            let (summary, age) = (region.summary, self.now.wrapping_sub(region.read_at));
            let start = (block & -(BLOCKS as i64)) + i64::from(summary.offset);
            let previous = NearbyRead {
                first: start as u64,
                count: summary.count.into(),
                step_hash: summary.step_hash,
                age,
                gap: first - start - i64::from(summary.count),
            };
            let rank = |previous: &NearbyRead| (!(-1..=0).contains(&previous.gap), previous.age);
            if age <= self.visit && nearest.is_none_or(|(best, _)| rank(&previous) < rank(&best)) {
                nearest = Some((previous, summary));
            }
        }

        let count = read.count.min(i16::MAX as u32) as u16;
        let mut summary = ReadSummary {
            count,
            run_blocks: count,
            ..home.map_or_else(ReadSummary::default, |region| region.summary)
        };
        (summary.run_reads, summary.descends, summary.step_hash) =
            (0, 0, hash([count.into()]) as u16);
        if let Some((previous, earlier)) = nearest {
            summary.descends = (read.first < previous.first).into();
            summary.step_hash =
                hash([count.into(), previous.count.into(), previous.gap as u64]) as u16;
            if (-1..=0).contains(&previous.gap) || (0..=1).contains(&(stop - previous.first as i64))
            {
                summary.run_reads = earlier.run_reads.saturating_add(1);
                summary.run_blocks = earlier.run_blocks.saturating_add(count);
            }
        }
        Locality {
            previous: nearest.map(|(previous, _)| previous),
            summary,
            own,
            behind: self.window(device, first - BLOCKS as i64, 64).0,
            ahead: self.window(device, stop, 64).0,
        }
    }
}

/// Records a read in its regions. Without a summary, it only extends the one that is there.
#[inline]
pub fn record_read(
    regions: &mut Regions,
    read: Extent,
    summary: Option<ReadSummary>,
    now: u32,
    visit: u32,
) {
    for (base, mask) in split(read) {
        let region = regions.touch(read.device, base, now);
        if region.summary.count == 0 || now.wrapping_sub(region.read_at) > visit {
            region.bits.recent = 0;
            region.summary.heat /= 2;
            region.summary.visits = region.summary.visits.saturating_add(1);
        }
        region.bits.recent |= mask;
        region.bits.ever |= mask;
        region.bits.unused &= !mask;
        region.bits.written &= !mask;
        region.read_at = now;
        let offset = (read.first as i64 - base as i64).max(i16::MIN.into()) as i16;
        let summary = summary.unwrap_or(ReadSummary {
            count: read.count.min(i16::MAX as u32) as u16,
            ..region.summary
        });
        region.summary = ReadSummary {
            offset,
            heat: region.summary.heat.saturating_add(1),
            visits: region.summary.visits,
            ..summary
        };
    }
}
