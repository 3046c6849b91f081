//! Chooses prefetch for a busy disk, where a request costs a seek and a longer read almost nothing.
//!
//! A prefetch that needs its own seek cannot save more than it costs. So a request that the disk
//! makes anyway is extended on each side, to the length with the highest expected gain.

use super::{Hybrid, Observation, Source, Trigger, candidate::Origin, regions::split};
use crate::{
    engine::{Extent, Kind, LineState, Record},
    lru::Key,
    predict::{Plan, SeekCost},
};

/// The longest run on a side, in blocks.
const REACH: usize = 512;
/// A stream's readahead is worth fetching, but not worth the way through poor blocks.
const READAHEAD_GAIN: f32 = 0.01;

impl Hybrid {
    /// Takes the place of `issue`.
    pub(super) fn issue_with_seeks(
        &mut self,
        observed: &Observation,
        seeks: &SeekCost,
        price: f32,
        slack: u64,
        plan: &mut Plan,
    ) {
        let read = observed.read.span.extent;
        let mut found = observed
            .read
            .records
            .iter()
            .filter(|record| record.is(Kind::Found));
        let absent =
            |record: Option<&Record>| record.map(|record| record.state() == LineState::Absent);
        let first_absent = absent(found.next()).unwrap_or(false);
        let last_absent = absent(found.next_back()).unwrap_or(first_absent);
        let head = seeks
            .head
            .filter(|_| observed.trigger != Trigger::Miss)
            .and_then(|head| {
                let ahead = head
                    .bits()
                    .checked_sub(Key::new(read.device, read.stop()).bits())?;
                (ahead < REACH as u64).then_some(head.block())
            });
        let up = if last_absent { Some(read.stop()) } else { head };
        let down = read.first.checked_sub(1).filter(|_| first_absent);

        let waste = libm::expf(price) + seeks.block_cost;
        let mut left = slack.min(self.max_per_read()) as usize;
        for (start, direction) in [(up, 1), (down, -1)] {
            let Some(start) = start else { continue };
            let free = self.absent_from(read.device, start, direction, left.min(REACH));
            let index = |block: u64| {
                usize::try_from((block as i64 - start as i64) * direction)
                    .ok()
                    .filter(|&index| index < free)
            };
            let mut gains = [-waste; REACH];
            for scored in self
                .scored
                .iter()
                .filter(|scored| scored.candidate.device == read.device)
            {
                let gain = scored.estimate.gain(waste);
                for index in scored.candidate.blocks().filter_map(index) {
                    gains[index] = gains[index].max(gain);
                }
            }
            for index in observed
                .read
                .readahead
                .iter()
                .flat_map(Extent::blocks)
                .filter_map(index)
            {
                gains[index] = gains[index].max(READAHEAD_GAIN * waste);
            }
            let (mut count, mut best, mut sum) = (0, 0.0, 0.0);
            for (index, gain) in gains[..free].iter().enumerate() {
                sum += gain;
                if sum > best {
                    (count, best) = (index + 1, sum);
                }
            }
            if count == 0 {
                continue;
            }
            left -= count;
            let first = if direction > 0 {
                start
            } else {
                start + 1 - count as u64
            };
            let run = Extent::new(read.device, first, count as u32);
            for scored in &mut self.scored {
                scored.taken |= scored.candidate.device == run.device
                    && scored
                        .candidate
                        .blocks()
                        .all(|block| run.blocks().contains(&block));
            }
            plan.prefetch_for(Source::Neighbours, run);
            self.demoter.prefetched(run, Origin::Ahead(0), observed.now);
        }
    }

    /// How many blocks in a row are absent from `start` on, up to `most`.
    fn absent_from(&self, device: u16, start: u64, direction: i64, most: usize) -> usize {
        let end = if direction > 0 {
            self.candidates.top.saturating_sub(start)
        } else {
            start + 1
        };
        let count = end.min(most as u64);
        let first = if direction > 0 {
            start
        } else {
            start + 1 - count
        };
        let present = split(Extent::new(device, first, count as u32)).filter_map(|(base, mask)| {
            let bits = self.regions.get(device, base as i64)?.bits.present & mask;
            let nearest = if direction > 0 {
                bits.trailing_zeros()
            } else {
                bits.checked_ilog2()?
            };
            (bits != 0).then(|| start.abs_diff(base + u64::from(nearest)))
        });
        present.min().unwrap_or(count) as usize
    }
}
