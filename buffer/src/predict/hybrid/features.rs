//! What the gate is told about a candidate. No feature holds an address.
//!
//! A change here changes what a model's weights mean: it needs a new model version.

use super::{
    Sight,
    candidate::{Candidate, Origin},
    network::Encoder,
    odds::{self, Odds},
    regions::{Bits, Region},
    scale::{coverage, half_octave, low_bits, mix, octave},
};

pub const FEATURES: usize = 28;
pub const ROWS: usize = 1914;
pub const CONTEXTS: usize = 6;

#[derive(Clone, Copy)]
pub struct Features {
    pub rows: [u16; FEATURES],
    /// Where its success rates are kept.
    pub slots: [u16; CONTEXTS],
}

/// The features of the read, which all its candidates share.
pub struct Scene {
    size: u32,
    outcome: u32,
    pattern: u32,
    run_reads: u32,
    run_blocks: u32,
    gap: u32,
    pace: u32,
    density: u32,
    agreement: u32,
    alignment: u32,
    memory: u32,
    heat: u32,
    /// Hashes of the circumstances that success rates are kept for.
    contexts: [u64; CONTEXTS - 1],
}

impl Scene {
    pub fn new(sight: &Sight) -> Self {
        let Sight {
            read,
            around,
            found,
            ..
        } = sight;
        let (extent, trail) = (read.span.extent, &around.trail);
        let own = low_bits(extent.count);
        let near = |of: fn(&Bits) -> u64| of(&around.behind) >> 32 | of(&around.ahead) << 32;
        let (recent, ever) = (near(|bits| bits.recent), near(|bits| bits.ever));
        let run_behind = around.behind.recent.leading_ones();
        let gap = around.before.map_or(0, |before| match before.gap {
            -1..=0 => {
                1 + u32::from(before.count == extent.count)
                    + 2 * u32::from(before.count > extent.count)
            }
            gap @ 1.. => 4 + octave(gap as u64 - 1, 5),
            _ if extent.stop().abs_diff(before.first) <= 1 => 10,
            gap => 11 + octave(-gap as u64 >> 2, 4),
        });
        let confidence = half_octave(read.finding.confidence.into(), 7);
        let alignment = if read.span.ends_inside_block() {
            0
        } else {
            1 + extent.stop().trailing_zeros().min(6)
        };
        Self {
            size: half_octave(extent.count.into(), 15),
            outcome: (sight.outcome as u32 * 2 + u32::from(read.finding.seen)) * 3
                + coverage(around.own.ever, own).min(1)
                + u32::from(around.own.written & own != 0 && around.own.ever & own == 0) * 2,
            pattern: read.finding.pattern as u32 * 8 + confidence,
            run_reads: half_octave(trail.run_reads.into(), 11),
            run_blocks: half_octave(run_behind.into(), 12) * 3
                + around.ahead.recent.trailing_ones().min(2),
            gap,
            pace: around.before.map_or(0, |before| {
                1 + octave(u64::from(before.age) / u64::from(extent.count), 10)
            }),
            density: octave((recent >> 32).count_ones().into(), 6) * 7
                + octave((recent as u32).count_ones().into(), 6),
            agreement: octave((ever & !recent).count_ones().into(), 6),
            alignment,
            memory: found.count.min(3) * 9 + found.likeness.min(8),
            heat: octave(trail.heat.into(), 7) * 4 + octave(trail.visits.into(), 3),
            contexts: [
                0,
                mix([1, extent.device.into(), extent.first >> 11]),
                mix([2, trail.gait.into()]),
                mix([3, read.span.length(), trail.run_blocks.into()]),
                mix([
                    4,
                    extent.device.into(),
                    extent.first >> 15,
                    read.span.length(),
                    trail.run_reads.min(2).into(),
                ]),
            ],
        }
    }
}

/// A candidate's blocks as they stand.
pub struct Ground<'a> {
    /// Bit 0 is the block before the candidate's first.
    pub bits: Bits,
    pub region: Option<&'a Region>,
    pub absent: u64,
    /// A bit for each class that proposes some of the same blocks.
    pub backers: u32,
}

#[inline]
pub fn describe(
    scene: &Scene,
    sight: &Sight,
    candidate: &Candidate,
    ground: &Ground,
    odds: &Odds,
) -> Features {
    let (kind, class, evidence) = (
        u32::from(candidate.kind),
        u32::from(candidate.class),
        candidate.evidence,
    );
    // The read's features matter in one way ahead of it, in another behind, and in a third far off.
    let side = (class.min(2), 3);
    let (read, bits, absent) = (sight.read.span.extent, &ground.bits, ground.absent);
    let first = candidate.first + u64::from(absent.trailing_zeros());
    let distance = match first as i64 - read.stop() as i64 {
        _ if candidate.device != read.device => 0,
        ahead @ 0.. => 1 + octave(ahead as u64, 11),
        _ => 13 + octave(read.first.saturating_sub(first) >> 1, 10),
    };
    let past = (coverage(bits.ever, absent) * 3 + coverage(bits.written, absent)) * 2
        + u32::from(bits.recent & absent != 0);
    let edge = |bit: u64| match bit {
        _ if bits.unused & bit != 0 => 1,
        _ if bits.recent & bit != 0 => 2,
        _ if bits.ever & bit != 0 => 3,
        _ => 0,
    };
    let lowest = absent & absent.wrapping_neg();
    let below = if lowest == 1 { 0 } else { edge(lowest >> 1) };
    let above = edge(1u64.checked_shl(64 - absent.leading_zeros()).unwrap_or(0));
    let idle = ground
        .region
        .filter(|region| region.trail.count != 0)
        .map_or(0, |region| {
            1 + octave(
                u64::from(sight.now.wrapping_sub(region.read_at)) * 256 / u64::from(sight.capacity),
                14,
            )
        });

    let signature = u64::from(kind * 4 + coverage(bits.ever, absent));
    let reasons = mix([
        5,
        signature,
        evidence.strength.into(),
        evidence.votes.into(),
        evidence.voters.into(),
        ground.backers.into(),
    ]);
    let mut slots = [odds.slot(reasons); CONTEXTS];
    for (slot, context) in slots.iter_mut().zip(scene.contexts) {
        *slot = odds.slot(mix([context ^ signature]));
    }

    let mut encoder = Encoder::new();
    encoder.pair((kind, Origin::KINDS), (candidate.piece.into(), 2));
    encoder.pair(
        side,
        (
            half_octave(absent.count_ones().into(), 11) * 2 + u32::from(absent == candidate.mask),
            24,
        ),
    );
    encoder.pair(side, (distance, 24));
    encoder.pair(side, (octave(first ^ (read.stop() - 1), 9), 10));
    encoder.pair(side, (past, 18));
    encoder.pair(side, (below * 4 + above, 16));
    encoder.pair(side, (idle, 16));
    encoder.pair((class, Origin::CLASSES), (evidence.strength.into(), 16));
    encoder.add(
        if class < 2 {
            0
        } else {
            ((class - 2) * 7 + u32::from(evidence.votes).min(6)) * 7
                + u32::from(evidence.voters).min(6)
        },
        4 * 49,
    );
    encoder.add(evidence.age.into(), 24);
    encoder.pair(side, (ground.backers, 32));
    encoder.pair(side, (scene.size, 16));
    encoder.pair(side, (scene.outcome, 24));
    encoder.pair((u32::from(class % 5 == 0), 2), (scene.pattern, 40));
    encoder.pair(side, (scene.run_reads, 12));
    encoder.pair(side, (scene.run_blocks, 39));
    encoder.pair(side, (scene.gap, 16));
    encoder.pair(side, (scene.pace, 12));
    encoder.pair(side, (scene.density, 49));
    encoder.pair(side, (scene.agreement * 8 + scene.alignment, 56));
    encoder.pair(side, (scene.memory, 36));
    encoder.add(scene.heat, 32);
    for slot in slots {
        encoder.add(odds.category(slot), odds::CATEGORIES);
    }
    Features {
        rows: encoder.finish(ROWS),
        slots,
    }
}
