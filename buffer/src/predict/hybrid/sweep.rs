//! The choice for a busy disk, where a request costs a seek and a longer read almost nothing.
//!
//! A prefetch that needs a seek of its own can save no more than it costs. So all that is fetched
//! ahead is one run on each side of a request that the disk makes anyway. The run goes as far as it
//! gains, and through poor blocks to reach good ones.

use super::{Hybrid, Outcome, Sight, Source, candidate::Origin, regions::split};
use crate::{
    engine::{Extent, Kind, LineState, Record},
    lru::Key,
    predict::{Plan, Seeks},
};

/// The longest run on a side, in blocks.
const REACH: usize = 512;
/// A stream's lead is worth fetching, but not worth the way through poor blocks.
const LEAD_GAIN: f32 = 0.01;

impl Hybrid {
    /// Takes the place of `issue`.
    pub(super) fn sweep(
        &mut self,
        sight: &Sight,
        seeks: &Seeks,
        price: f32,
        slack: u64,
        plan: &mut Plan,
    ) {
        let read = sight.read.span.extent;
        let mut found = sight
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
            .filter(|_| sight.outcome != Outcome::Missed)
            .and_then(|head| {
                let ahead = head
                    .bits()
                    .checked_sub(Key::new(read.device, read.stop()).bits())?;
                (ahead < REACH as u64).then_some(head.block())
            });
        let up = if last_absent { Some(read.stop()) } else { head };
        let down = read.first.checked_sub(1).filter(|_| first_absent);

        let waste = libm::expf(price) + seeks.block_cost;
        let mut left = slack.min(self.most_at_once()) as usize;
        for (start, direction) in [(up, 1), (down, -1)] {
            let Some(start) = start else { continue };
            let free = self.absent_from(read.device, start, direction, left.min(REACH));
            let place = |block: u64| {
                usize::try_from((block as i64 - start as i64) * direction)
                    .ok()
                    .filter(|&place| place < free)
            };
            let mut gains = [-waste; REACH];
            for judged in self
                .judged
                .iter()
                .filter(|judged| judged.candidate.device == read.device)
            {
                let gain = judged.estimate.gain(waste);
                for place in judged.candidate.blocks().filter_map(place) {
                    gains[place] = gains[place].max(gain);
                }
            }
            for place in sight
                .read
                .lead
                .iter()
                .flat_map(Extent::blocks)
                .filter_map(place)
            {
                gains[place] = gains[place].max(LEAD_GAIN * waste);
            }
            let (mut count, mut best, mut sum) = (0, 0.0, 0.0);
            for (place, gain) in gains[..free].iter().enumerate() {
                sum += gain;
                if sum > best {
                    (count, best) = (place + 1, sum);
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
            for judged in &mut self.judged {
                judged.taken |= judged.candidate.device == run.device
                    && judged
                        .candidate
                        .blocks()
                        .all(|block| run.blocks().contains(&block));
            }
            plan.prefetch_for(Source::Neighbours, run);
            self.retirer.prefetched(run, Origin::Ahead(0), sight.now);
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
