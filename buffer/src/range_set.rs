//! A set of byte ranges in bounded memory.
//!
//! It remembers what was written, so that those blocks can be dropped if the writes are lost.
//! Dropping too much is harmless, so a set that grows too large fills its smallest gaps.

use std::{collections::BTreeMap, ops::Range};

/// About 4 MiB of memory.
pub(crate) const MOST_RANGES: usize = 1 << 17;

/// Ranges that neither overlap nor touch. It is exact for up to [`MOST_RANGES`] of them.
#[derive(Debug, Default)]
pub(crate) struct RangeSet {
    /// From each start to its end.
    ends: BTreeMap<u64, u64>,
}

impl RangeSet {
    pub fn insert(&mut self, mut range: Range<u64>) {
        if range.is_empty() {
            return;
        }
        while let Some((&start, &end)) = self.ends.range(..=range.end).next_back()
            && end >= range.start
        {
            self.ends.remove(&start);
            range = range.start.min(start)..range.end.max(end);
        }
        self.ends.insert(range.start, range.end);
        if self.ends.len() > MOST_RANGES {
            self.coarsen();
        }
    }

    #[cfg(any(test, feature = "nbd"))]
    pub fn overlaps(&self, range: &Range<u64>) -> bool {
        let last = self.ends.range(..range.end).next_back();
        last.is_some_and(|(_, &end)| end > range.start)
    }

    /// The range that has this byte.
    #[cfg(feature = "nbd")]
    pub fn around(&self, byte: u64) -> Option<Range<u64>> {
        let (&start, &end) = self.ends.range(..=byte).next_back()?;
        (end > byte).then_some(start..end)
    }

    #[cfg(feature = "nbd")]
    pub fn len(&self) -> usize {
        self.ends.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = Range<u64>> {
        self.ends.iter().map(|(&start, &end)| start..end)
    }

    /// Fills the smaller half of the gaps.
    fn coarsen(&mut self) {
        let ranges: Vec<_> = self.iter().collect();
        let gap = |index: usize| ranges[index].start - ranges[index - 1].end;
        let mut by_gap: Vec<_> = (1..ranges.len()).collect();
        by_gap.sort_unstable_by_key(|&index| gap(index));
        for &index in &by_gap[..by_gap.len() / 2] {
            let start = ranges[index].start;
            let end = self.ends.remove(&start);
            if let (Some(end), Some((_, before))) = (end, self.ends.range_mut(..start).next_back())
            {
                *before = end;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64;

    use super::*;

    #[test]
    fn it_holds_the_same_bytes_as_a_bitmap() {
        let mut random = Pcg64::seed_from_u64(1);
        let (mut set, mut bitmap) = (RangeSet::default(), [false; 1000]);
        for _ in 0..200 {
            let start = random.random_range(0..980);
            let end = start + random.random_range(0..20);
            set.insert(start as u64..end as u64);
            bitmap[start..end].fill(true);
            for (byte, &is_set) in (0..).zip(&bitmap) {
                assert_eq!(set.overlaps(&(byte..byte + 1)), is_set);
            }
        }
    }

    #[test]
    fn a_full_set_forgets_no_range_and_keeps_its_largest_gap() {
        let starts = || (0..MOST_RANGES as u64 + 9).map(|index| index * 10 + (index / 1000) * 500);
        let mut set = RangeSet::default();
        starts().for_each(|start| set.insert(start..start + 1));
        assert!(set.iter().count() < MOST_RANGES);
        assert!(starts().all(|start| set.overlaps(&(start..start + 1))));
        assert!(!set.overlaps(&(10_000..10_400)));
    }
}
