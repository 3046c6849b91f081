//! Predicts from spatial locality. It suggests extents of growing size (steps) on each side of a
//! read, and beyond them the hot spots: nearby blocks that were read or written before.

use super::{
    bucketing::{fine_log_bucket, low_bits},
    candidate::{Candidates, Evidence, Origin, PIECE},
    locality::Locality,
    regions::BlockBits,
};
use crate::engine::Extent;

/// The steps end after two reads or so many blocks. Further ones only dilute what the scorer learns.
const REACH: u32 = 8;
/// The same on a disk.
const FAR_REACH: u32 = 128;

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

/// With `far`, the steps go on for a disk, which cannot come back for more without a seek.
pub fn propose(
    read: Extent,
    next: u32,
    far: bool,
    locality: &Locality,
    candidates: &mut Candidates,
) {
    let next = next.clamp(1, 8 * PIECE);
    let (first, stop) = (read.first as i64, read.stop() as i64);
    let mut reached = [0; 2];
    for (descends, side) in [(false, &locality.ahead), (true, &locality.behind)] {
        // Streams seldom run down, so that side has fewer steps unless this one does.
        let sparse = descends && locality.summary.descends == 0;
        let reach = match (far, sparse) {
            (false, false) => REACH,
            (false, true) => REACH / 2,
            (true, false) => FAR_REACH,
            (true, true) => FAR_REACH / 8,
        };
        let mut from = 0;
        for (step, to) in steps(if sparse { next.min(16) } else { next }, reach).enumerate() {
            let origin = if descends {
                Origin::Behind(step as u8)
            } else {
                Origin::Ahead(step as u8)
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
                // What was read before and what never was have different chances.
                let known = match (far <= PIECE, descends) {
                    (false, _) => 0,
                    (true, false) => (side.ever | side.written) >> near,
                    (true, true) => (side.ever | side.written) >> (PIECE - far),
                };
                candidates.add(origin, read.device, start, mask & known, piece, evidence);
                candidates.add(origin, read.device, start, mask & !known, piece, evidence);
            }
            from = to;
        }
        reached[usize::from(descends)] = from;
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
