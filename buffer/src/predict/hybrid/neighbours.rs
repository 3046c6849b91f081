//! The neighbourhood of a read: a ladder of extents on each side, and the hot spots beyond.

use super::{
    candidate::{Candidates, Evidence, Origin, PIECE},
    regions::Bits,
    scale::{half_octave, low_bits},
    surroundings::Surroundings,
};
use crate::engine::Extent;

/// A ladder ends after two reads or so many blocks. Further rungs only dilute what the gate learns.
const REACH: u32 = 8;
/// The same on a disk.
const FAR_REACH: u32 = 128;

/// Where each rung ends, counted from the read. `next` is what an equal read would need.
fn rungs(next: u32, reach: u32) -> impl Iterator<Item = u32> {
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

/// With `far`, the ladder goes on for a disk, which cannot come back for more without a seek.
pub fn propose(
    read: Extent,
    next: u32,
    far: bool,
    around: &Surroundings,
    candidates: &mut Candidates,
) {
    let next = next.clamp(1, 8 * PIECE);
    let (first, stop) = (read.first as i64, read.stop() as i64);
    let mut reached = [0; 2];
    for (descends, side) in [(false, &around.ahead), (true, &around.behind)] {
        // Streams seldom run down, so that side has fewer rungs unless this one does.
        let sparse = descends && around.trail.descends == 0;
        let reach = match (far, sparse) {
            (false, false) => REACH,
            (false, true) => REACH / 2,
            (true, false) => FAR_REACH,
            (true, true) => FAR_REACH / 8,
        };
        let mut from = 0;
        for (rung, to) in rungs(if sparse { next.min(16) } else { next }, reach).enumerate() {
            let origin = if descends {
                Origin::Behind(rung as u8)
            } else {
                Origin::Ahead(rung as u8)
            };
            let ratio = (4 * to / next).min(64);
            let evidence = Evidence {
                strength: half_octave(ratio.into(), 15) as u8,
                ..Evidence::default()
            };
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

    let spots = |bits: &Bits| (bits.ever | bits.written) & !bits.present;
    let ahead = spots(&around.ahead) & !low_bits(reached[0]);
    let behind = spots(&around.behind) & low_bits(PIECE.saturating_sub(reached[1]));
    for (index, (start, mask)) in [
        (stop, ahead & low_bits(32)),
        (stop, ahead & !low_bits(32)),
        (first - 64, behind & !low_bits(32)),
    ]
    .into_iter()
    .enumerate()
    {
        candidates.add(
            Origin::Spot,
            read.device,
            start,
            mask,
            0,
            Evidence {
                strength: index as u8,
                ..Evidence::default()
            },
        );
    }
}
