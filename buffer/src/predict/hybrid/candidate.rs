//! The blocks that the predictors suggest for one read. A [`Candidate`] is up to 64 blocks, with its
//! [`Origin`] and [`Evidence`]. [`Candidates`] collects them, and counts duplicates as votes.

use super::{
    Source,
    bucketing::{log_bucket, low_bits},
    regions::runs,
};
use crate::engine::{Extent, Pattern};

/// The most blocks in one candidate. A longer proposal is cut into pieces.
pub const PIECE: u32 = 64;
/// The pieces taken of one proposal: a read of 1 MiB that is not aligned.
const MAX_PIECES: usize = 5;
/// This bounds the work for a read.
const MAX_CANDIDATES: usize = 96;

/// Which part of which source a candidate comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A step of the neighbours after the read, or before it.
    Ahead(u8),
    Behind(u8),
    /// A step of the engine's window for a stream that runs up, or down.
    WindowAhead(u8),
    WindowBehind(u8),
    /// Blocks near the read that were read in an earlier visit.
    HotSpot,
    /// Came so many reads after an earlier occurrence, less one.
    Successor(u8),
    /// Came just before one.
    Predecessor,
    /// Of a scattered loop that the engine reports.
    LoopBody,
    Delta,
    NearDelta,
    /// Of a stride or a loop.
    Engine(Pattern),
}

impl Origin {
    pub const KINDS: u32 = 32;
    pub const CLASSES: u32 = 6;

    /// The numbers are those of a model's weights. Kind 25 and class 3 are not in use.
    #[inline]
    fn kind(self) -> u32 {
        match self {
            Self::Ahead(step) | Self::WindowAhead(step) => u32::from(step).min(7),
            Self::Behind(step) | Self::WindowBehind(step) => 8 + u32::from(step).min(5),
            Self::HotSpot => 14,
            Self::Successor(step) => 15 + u32::from(step).min(7),
            Self::Predecessor => 23,
            Self::LoopBody => 24,
            Self::Delta => 26,
            Self::NearDelta => 27,
            Self::Engine(pattern) => 27 + (pattern as u32).clamp(1, 4),
        }
    }

    /// Kinds of one class read the same features in much the same way.
    #[inline]
    pub fn class(self) -> u32 {
        match self {
            Self::Ahead(_) | Self::WindowAhead(_) => 0,
            Self::Behind(_) | Self::WindowBehind(_) | Self::HotSpot => 1,
            Self::Successor(_) | Self::Predecessor | Self::LoopBody => 2,
            Self::Delta | Self::NearDelta => 4,
            Self::Engine(_) => 5,
        }
    }

    pub fn source(self) -> Source {
        match self {
            Self::Ahead(_) | Self::Behind(_) | Self::HotSpot => Source::Neighbours,
            Self::Successor(_) | Self::Predecessor | Self::LoopBody => Source::History,
            Self::Delta | Self::NearDelta => Source::Deltas,
            Self::WindowAhead(_) | Self::WindowBehind(_) | Self::Engine(_) => Source::Engine,
        }
    }
}

/// A source's own reasons, each a small number.
#[derive(Clone, Copy, Default)]
pub struct Evidence {
    pub strength: u8,
    pub votes: u8,
    pub voters: u8,
    pub age: u8,
    /// A bit that it shares with ever less likely candidates, which follow it in the list.
    pub chain: u8,
}

impl Evidence {
    pub fn new(strength: u8, votes: u8, voters: u8, age: u8) -> Self {
        Self {
            strength,
            votes,
            voters,
            age,
            chain: 0,
        }
    }

    pub fn of_strength(strength: u8) -> Self {
        Self::new(strength, 0, 0, 0)
    }

    /// Of something that held `support` times in `trials`.
    pub fn of_trials(support: u8, trials: u8) -> Self {
        let strength = (u32::from(support) * 9 / (u32::from(trials) + 1)) as u8;
        let (votes, voters) = (log_bucket(support, 6), log_bucket(trials, 6));
        Self::new(strength, votes as u8, voters as u8, 0)
    }
}

#[derive(Clone, Copy)]
pub struct Candidate {
    pub origin: Origin,
    /// Those of its origin, which is mostly a constant where it is proposed.
    pub kind: u8,
    pub class: u8,
    pub device: u16,
    /// The block of the mask's bit 0.
    pub first: u64,
    pub mask: u64,
    /// Which piece of its proposal it is.
    pub piece: u8,
    pub evidence: Evidence,
}

impl Candidate {
    pub fn blocks(&self) -> impl Iterator<Item = u64> + use<> {
        runs(self.device, self.first, self.mask).flat_map(|run| run.blocks())
    }

    /// The blocks that both have, as bits of this one's mask.
    #[inline]
    pub fn overlap(&self, other: &Self) -> u64 {
        // Nearly all pairs are far apart, which one compare shows.
        let shift = other.first.wrapping_sub(self.first).wrapping_add(63);
        if shift > 126 || self.device != other.device {
            return 0;
        }
        self.mask & (u128::from(other.mask) << shift >> 63) as u64
    }
}

pub struct Candidates {
    pub list: Vec<Candidate>,
    /// The block after the last that can be addressed, and the devices that have been seen.
    pub top: u64,
    pub devices: usize,
}

impl Candidates {
    pub fn new(block_bits: u32) -> Self {
        Self {
            list: Vec::with_capacity(MAX_CANDIDATES),
            top: 1 << block_bits,
            devices: 0,
        }
    }

    pub fn bytes(&self) -> usize {
        MAX_CANDIDATES * size_of::<Candidate>()
    }

    /// Adds what can be addressed of the blocks in `mask`.
    #[inline(always)]
    pub fn add(
        &mut self,
        origin: Origin,
        device: u16,
        first: i64,
        mut mask: u64,
        piece: usize,
        evidence: Evidence,
    ) {
        if first < 0 {
            mask &= !low_bits((-first).min(64) as u32);
        }
        mask &= low_bits((self.top as i64 - first).clamp(0, 64) as u32);
        if mask != 0 && usize::from(device) < self.devices && self.list.len() < MAX_CANDIDATES {
            let skip = mask.trailing_zeros();
            let first = (first + i64::from(skip)) as u64;
            self.list.push(Candidate {
                origin,
                kind: origin.kind() as u8,
                class: origin.class() as u8,
                device,
                first,
                mask: mask >> skip,
                piece: piece as u8,
                evidence,
            });
        }
    }

    /// Adds an extent, or one more vote if its class has proposed it already.
    #[inline(always)]
    pub fn vote(&mut self, origin: Origin, extent: Extent, evidence: Evidence) {
        let same = |other: &&mut Candidate| {
            other.first == extent.first
                && other.device == extent.device
                && u32::from(other.class) == origin.class()
        };
        if let Some(known) = self.list.iter_mut().find(same) {
            known.evidence.votes += 1;
            if origin == Origin::LoopBody {
                known.evidence.strength = known.evidence.strength.max(evidence.strength);
            }
            return;
        }
        if extent.count <= PIECE {
            let (first, mask) = (extent.first as i64, low_bits(extent.count));
            return self.add(origin, extent.device, first, mask, 0, evidence);
        }
        self.add_pieces(origin, extent, evidence);
    }

    fn add_pieces(&mut self, origin: Origin, extent: Extent, evidence: Evidence) {
        for (index, piece) in extent.pieces(PIECE).take(MAX_PIECES).enumerate() {
            let (first, mask) = (piece.first as i64, low_bits(piece.count));
            self.add(origin, piece.device, first, mask, index, evidence);
        }
    }
}
