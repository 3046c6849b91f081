//! Spares the network the candidates that hardly ever come near the price. Most candidates are such.
//!
//! [`Prefilter`] sorts candidates into coarse kinds, and keeps the share of each that has come near.
//! Of a kind that rarely does, it lets only a sample through, which is enough to notice a change.

use super::{
    Observation,
    bucketing::{hash, log_bucket, table_index},
    candidate::Candidate,
    features::BlockState,
};

const SLOTS: usize = 4096;
/// A share is the mean of about so many candidates.
const MEMORY: u16 = 128;
/// A kind is sampled while fewer than one in so many come near the price.
const RARE: u16 = 32;
/// The sample is one candidate in so many.
const SAMPLING: u64 = 16;

pub struct Prefilter {
    /// In 65,536ths.
    shares: Vec<u16>,
    passed_over: u64,
}

impl Prefilter {
    pub const BYTES: usize = SLOTS * size_of::<u16>();

    pub fn new() -> Self {
        Self {
            shares: vec![u16::MAX / 4; SLOTS],
            passed_over: 0,
        }
    }

    /// If the candidate is to be scored, the slot to tell the outcome to.
    #[inline]
    pub fn admit(
        &mut self,
        observed: &Observation,
        candidate: &Candidate,
        state: &BlockState,
    ) -> Option<usize> {
        let (read, evidence) = (observed.read, candidate.evidence);
        let is_known = (state.bits.ever | state.bits.written) & state.absent != 0;
        let kind = u64::from_le_bytes([
            observed.trigger as u8,
            read.finding.seen.into(),
            log_bucket(observed.locality.summary.run_reads, 3) as u8,
            log_bucket(read.span.extent.count, 7) as u8,
            candidate.kind,
            evidence.strength,
            evidence.votes.min(3),
            u8::from(state.agreeing != 0) << 1 | u8::from(is_known),
        ]);
        let slot = table_index(hash([kind]), SLOTS);
        if self.shares[slot] >= u16::MAX / RARE {
            return Some(slot);
        }
        self.passed_over += 1;
        (hash([self.passed_over]).is_multiple_of(SAMPLING)).then_some(slot)
    }

    #[inline]
    pub fn learn(&mut self, slot: usize, came_near: bool) {
        let share = &mut self.shares[slot];
        *share = *share - *share / MEMORY + u16::from(came_near) * (u16::MAX / MEMORY);
    }
}
