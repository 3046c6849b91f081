//! Suggests the blocks around a read: extents of growing size (steps) on each side, and beyond them
//! the hot spots, which were read or written before. On a stream's side, the engine's window sets how
//! far the steps go.

use super::{
    bucketing::{fine_log_bucket, low_bits},
    candidate::{Candidates, Evidence, Origin, PIECE},
    locality::Locality,
    regions::BlockBits,
};
use crate::engine::Extent;

/// Outside a stream, the steps end after two reads of this size or of the usual one, within these
/// bounds in blocks. A disk cannot come back for more without a seek, so it gets the longer reach.
const REACH: (u32, u32) = (8, 128);

/// What sets the length of the steps.
pub struct Reach {
    /// The blocks that an equal read would need, and that the usual read has.
    pub next: u32,
    pub usual: u32,
    /// The read has missed on a disk.
    pub is_far: bool,
    /// The blocks of the engine's window above the read, and below.
    pub windows: [u32; 2],
    /// The stream also has a window that is timed to the backend. While that keeps ahead, longer steps
    /// would only take its place, a few blocks to a request.
    pub is_paced: bool,
    /// Nothing but the windows is suggested.
    pub is_windows_only: bool,
}

/// Where each step ends, counted from the read. `next` is what an equal read would need.
fn steps(next: u32, reach: u32) -> impl Iterator<Item = u32> {
    // Part of a long read is fetched only where runs tend to end early.
    let short = [1, 2, 4, 8, 16, 32]
        .into_iter()
        .filter(move |&end| end < next && 8 * end >= next);
    let long = std::iter::successors(Some(next), |end| Some(2 * end));
    short.chain(
        long.enumerate()
            .take_while(move |&(index, end)| index < 2 || end <= reach)
            .map(|(_, end)| end),
    )
}

pub fn propose(read: Extent, reach: &Reach, locality: &Locality, candidates: &mut Candidates) {
    let next = reach.next.clamp(1, 8 * PIECE);
    let (first, stop) = (read.first as i64, read.stop() as i64);
    let mut reached = [0; 2];
    for (descends, side) in [(false, &locality.ahead), (true, &locality.behind)] {
        let window = reach.windows[usize::from(descends)];
        if reach.is_windows_only && window == 0 {
            continue;
        }
        // Streams seldom run down, so that side has fewer steps unless this one does.
        let sparse = descends && locality.summary.descends == 0 && window == 0;
        let end = match (reach.is_far, sparse) {
            (false, false) => (2 * reach.usual).clamp(REACH.0, REACH.1),
            (false, true) => REACH.0 / 2,
            (true, false) => REACH.1,
            (true, true) => REACH.1 / 8,
        };
        let lead = match descends {
            false => side.present.trailing_ones(),
            true => side.present.leading_ones(),
        };
        let is_covered = reach.is_paced && lead >= (2 * next).min(PIECE);
        let end = if is_covered { end } else { end.max(window) };
        let mut from = 0;
        for (step, to) in steps(if sparse { next.min(16) } else { next }, end).enumerate() {
            let origin = match (descends, window != 0) {
                (false, false) => Origin::Ahead(step as u8),
                (true, false) => Origin::Behind(step as u8),
                (false, true) => Origin::WindowAhead(step as u8),
                (true, true) => Origin::WindowBehind(step as u8),
            };
            let ratio = (4 * to / next).min(64);
            let evidence = Evidence::of_strength(fine_log_bucket(ratio, 15) as u8);
            for (piece, near) in (from..to).step_by(PIECE as usize).enumerate() {
                let far = to.min(near + PIECE);
                let (start, mask) = (
                    if descends {
                        first - i64::from(far)
                    } else {
                        stop + i64::from(near)
                    },
                    low_bits(far - near),
                );
                let own = |bits: u64| match (far <= PIECE, descends) {
                    (false, _) => 0,
                    (true, false) => bits >> near,
                    (true, true) => bits >> (PIECE - far),
                };
                // What was read before and what never was have different chances.
                let known = own(side.ever | side.written);
                for (mask, chain) in [(mask & known, 1), (mask & !known, 4)] {
                    if mask & !own(side.present) != 0 {
                        let chain = chain << u8::from(descends);
                        let evidence = Evidence { chain, ..evidence };
                        candidates.add(origin, read.device, start, mask, piece, evidence);
                    }
                }
            }
            from = to;
        }
        reached[usize::from(descends)] = from;
    }
    if reach.is_windows_only {
        return;
    }

    let spots = |bits: &BlockBits| (bits.ever | bits.written) & !bits.present;
    let ahead = spots(&locality.ahead) & !low_bits(reached[0]);
    let behind = spots(&locality.behind) & low_bits(PIECE.saturating_sub(reached[1]));
    let spots = [
        (stop, ahead & low_bits(32)),
        (stop, ahead & !low_bits(32)),
        (first - 64, behind & !low_bits(32)),
    ];
    for (index, (start, mask)) in (0..).zip(spots) {
        let evidence = Evidence::of_strength(index);
        candidates.add(Origin::HotSpot, read.device, start, mask, 0, evidence);
    }
}
