//! Tracks which blocks are present, read and written, so that predictors need not ask the engine.
//! [`Regions`] is a set-associative table of bitmaps, 64 blocks to a [`Region`]. It evicts the longest
//! idle. A forgotten block counts as absent, so the bytes of a prefetch are never underestimated.

use bytemuck::{Pod, Zeroable};

use super::bucketing::{hash, low_bits, table_index};
use crate::{cpu_prefetch::preload, engine::Extent, lru::Key};

pub const BLOCKS: u64 = 64;
const WAYS: usize = 4;

/// One bit a block.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct BlockBits {
    pub present: u64,
    /// Prefetched, and not read since.
    pub unused: u64,
    /// Read during the region's latest visit.
    pub recent: u64,
    /// Read at any time.
    pub ever: u64,
    /// Written, and not read since.
    pub written: u64,
}

/// The latest read that touched a region, and the run of reads that led to it.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct ReadSummary {
    /// Its first block, from the region's.
    pub offset: i16,
    /// Zero if there has been no read.
    pub count: u16,
    pub run_blocks: u16,
    /// A hash of its size and of how it followed the read before.
    pub step_hash: u16,
    pub run_reads: u8,
    /// Reads in the region, halved at each new visit.
    pub heat: u8,
    pub visits: u8,
    /// It went down from the read before.
    pub descends: u8,
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub struct Region {
    pub bits: BlockBits,
    pub summary: ReadSummary,
    /// The time of the latest read.
    pub read_at: u32,
    touched_at: u32,
    spare: u32,
}

pub struct Regions {
    /// Each region's key with its low bit set, or zero.
    tags: Vec<[u64; WAYS]>,
    regions: Vec<[Region; WAYS]>,
}

impl Regions {
    const SET_BYTES: usize = WAYS * (size_of::<u64>() + size_of::<Region>());

    pub fn new(bytes: usize) -> Self {
        let sets = (bytes / Self::SET_BYTES).max(1);
        Self {
            tags: bytemuck::zeroed_vec(sets),
            regions: bytemuck::zeroed_vec(sets),
        }
    }

    pub fn bytes(&self) -> usize {
        self.tags.len() * Self::SET_BYTES
    }

    pub fn forget_contents(&mut self) {
        let used = self
            .tags
            .iter()
            .zip(&mut self.regions)
            .filter(|(tags, _)| **tags != [0; WAYS]);
        for region in used.flat_map(|(_, set)| set) {
            (region.bits.present, region.bits.unused) = (0, 0);
        }
    }

    #[inline]
    fn tag_and_set(&self, device: u16, block: u64) -> (u64, usize) {
        let tag = Key::new(device, block - block % BLOCKS + 1).bits();
        (tag, table_index(hash([tag]), self.tags.len()))
    }

    #[inline]
    pub fn preload(&self, device: u16, block: u64) {
        preload(&self.tags[self.tag_and_set(device, block).1]);
    }

    #[inline]
    fn locate(&self, device: u16, block: u64) -> (u64, usize, Option<usize>) {
        let (tag, set) = self.tag_and_set(device, block);
        // Without a branch for each way, which the processor could not foresee.
        let tags = self.tags[set].iter().rev();
        let ways = tags.fold(0u32, |ways, &other| 2 * ways + u32::from(other == tag));
        (
            tag,
            set,
            (ways != 0).then(|| ways.trailing_zeros() as usize % WAYS),
        )
    }

    /// The region that `block` is in. A block that cannot be addressed is in none.
    #[inline]
    pub fn get(&self, device: u16, block: i64) -> Option<&Region> {
        let (_, set, way) = self.locate(device, (block >> 48 == 0).then_some(block as u64)?);
        Some(&self.regions[set][way?])
    }

    #[inline]
    pub fn get_mut(&mut self, device: u16, block: u64) -> Option<&mut Region> {
        let (_, set, way) = self.locate(device, block);
        Some(&mut self.regions[set][way?])
    }

    /// The region that `block` is in, made if need be.
    #[inline]
    pub fn touch(&mut self, device: u16, block: u64, now: u32) -> &mut Region {
        let (tag, set, way) = self.locate(device, block);
        let (tags, regions) = (&mut self.tags[set], &mut self.regions[set]);
        let way = way.unwrap_or_else(|| {
            let expendable = |&way: &usize| {
                (
                    tags[way] == 0,
                    regions[way].bits.present == 0,
                    now.wrapping_sub(regions[way].touched_at),
                )
            };
            let way = (0..WAYS).max_by_key(expendable).unwrap_or(0);
            (tags[way], regions[way]) = (tag, Region::default());
            way
        });
        regions[way].touched_at = now;
        &mut regions[way]
    }
}

impl BlockBits {
    /// The 64 blocks that start `shift` blocks into `self`, and run on into `next`.
    #[inline]
    pub fn join(&self, next: &Self, shift: u32) -> Self {
        let join = |low, high| join(low, high, shift);
        Self {
            present: join(self.present, next.present),
            unused: join(self.unused, next.unused),
            recent: join(self.recent, next.recent),
            ever: join(self.ever, next.ever),
            written: join(self.written, next.written),
        }
    }
}

/// The same for one bit of each block.
#[inline]
pub fn join(low: u64, high: u64, shift: u32) -> u64 {
    ((u128::from(high) << 64 | u128::from(low)) >> (shift & 63)) as u64
}

/// The first block of each region that `extent` touches, with the extent's blocks in it.
#[inline]
pub fn split(extent: Extent) -> impl Iterator<Item = (u64, u64)> {
    (extent.first / BLOCKS..extent.stop().div_ceil(BLOCKS)).map(move |number| {
        let base = number * BLOCKS;
        let (from, to) = (
            extent.first.saturating_sub(base),
            (extent.stop() - base).min(BLOCKS),
        );
        (base, low_bits(to as u32) & !low_bits(from as u32))
    })
}

/// The runs of set bits in `mask`, whose bit 0 is block `base`.
#[inline]
pub fn runs(device: u16, base: u64, mut mask: u64) -> impl Iterator<Item = Extent> {
    std::iter::from_fn(move || {
        let from = (mask != 0).then(|| mask.trailing_zeros())?;
        let count = (mask >> from).trailing_ones();
        mask &= !low_bits(from + count);
        Some(Extent::new(device, base + u64::from(from), count))
    })
}
