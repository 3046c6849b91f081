//! The scorer's inputs. Each feature of a candidate falls into a bucket, which selects one row of
//! the network's weights. No feature holds an address, so the weights carry over to other data.
//!
//! A change to the table changes what a model's weights mean: it needs a new model version.

use super::{
    Observation,
    bucketing::{coverage, fine_log_bucket, hash, log_bucket, low_bits},
    candidate::{Candidate, Origin},
    neural_net::feature_table,
    regions::{BlockBits, Region},
    success_rates::{self, SuccessRates},
};

// `side`: the candidate is ahead of the read, behind it, or far off.
// `streaming`: it is ahead of the read, or comes from the engine's detectors.
feature_table!(Inputs(side: 3, streaming: 2) {
    // Of the candidate.
    origin: [Origin::KINDS, 2],          // its kind; whether it is a later piece
    size: [12, 2] * side,                // absent blocks; whether all are absent
    distance: [24] * side,               // from the read
    shared_prefix: [10] * side,          // the highest address bit that differs from the read's
    past_use: [3, 3, 2] * side,          // ever read; written; recently read
    edges: [4, 4] * side,                // the state of the block below, and above
    region_idle: [16] * side,            // time since its region was read
    strength: [Origin::CLASSES, 16],     // its class; its predictor's confidence
    votes: [4, 7, 7],                    // its class, if far off; support; trials
    age: [24],                           // of the evidence
    agreeing: [32] * side,               // the other classes that suggest the same blocks
    // Of the read.
    read_size: [16] * side,
    trigger: [4, 2, 3] * side,           // miss or hit; seen before; read or written before
    pattern: [5, 8] * streaming,         // the engine's finding; its confidence
    run_reads: [12] * side,
    run_blocks: [13, 3] * side,          // recently read blocks just behind, and just ahead
    gap: [16] * side,                    // to the previous read nearby
    interval: [12] * side,               // time since that read
    density: [7, 7] * side,              // recently read blocks of the 32 ahead, and behind
    revisit: [7, 8] * side,              // blocks nearby read in earlier visits; alignment
    occurrences: [4, 9] * side,          // in the history; their similarity
    heat: [8, 4],                        // reads of the region; visits to it
    // Running success rates of like candidates.
    rate_overall: [success_rates::BUCKETS],
    rate_by_area: [success_rates::BUCKETS],
    rate_by_step: [success_rates::BUCKETS],
    rate_by_run: [success_rates::BUCKETS],
    rate_by_zone: [success_rates::BUCKETS],
    rate_by_evidence: [success_rates::BUCKETS],
});

const RATES: usize = 6;

/// A candidate as the scorer sees it.
#[derive(Clone, Copy)]
pub struct Features {
    pub rows: [u16; FEATURES],
    /// Where its success rates are kept.
    pub slots: [u16; RATES],
}

/// The features of the read, which all its candidates share.
pub struct ReadFeatures {
    inputs: Inputs,
    /// Hashes of the contexts that success rates are kept for, in the table's order.
    contexts: [u64; RATES - 1],
}

/// The state of a candidate's blocks.
pub struct BlockState<'a> {
    /// Bit 0 is the block before the candidate's first.
    pub bits: BlockBits,
    pub region: Option<&'a Region>,
    pub absent: u64,
    /// A bit for each class that suggests some of the same blocks.
    pub agreeing: u32,
}

impl ReadFeatures {
    pub fn new(observed: &Observation) -> Self {
        let (read, locality, found) = (observed.read, &observed.locality, &observed.found);
        let (extent, summary, finding) = (read.span.extent, &locality.summary, read.finding);
        let own = low_bits(extent.count);
        let (recent, ever) = locality.recent_and_ever();
        let gap = locality.previous.map_or(0, |previous| match previous.gap {
            -1..=0 if previous.count < extent.count => 1,
            -1..=0 => 2 + u32::from(previous.count > extent.count),
            gap @ 1.. => 4 + log_bucket(gap as u64 - 1, 5),
            _ if extent.stop().abs_diff(previous.first) <= 1 => 10,
            gap => 11 + log_bucket(-gap as u64 >> 2, 4),
        });
        let alignment = match read.span.ends_inside_block() {
            true => 0,
            false => 1 + extent.stop().trailing_zeros(),
        };
        let past_use = match locality.own.ever & own {
            0 => 2 * u32::from(locality.own.written & own != 0),
            _ => 1,
        };
        let run_behind = fine_log_bucket(locality.behind.recent.leading_ones(), 12);
        let ones = |bits: u64| log_bucket(bits.count_ones(), 6);
        let interval = |age: u32| 1 + log_bucket(age / extent.count, 10);
        let inputs = Inputs {
            read_size: [fine_log_bucket(extent.count, 15)],
            trigger: [observed.trigger as u32, finding.seen.into(), past_use],
            pattern: [
                finding.pattern as u32,
                fine_log_bucket(finding.confidence, 7),
            ],
            run_reads: [fine_log_bucket(summary.run_reads, 11)],
            run_blocks: [run_behind, locality.ahead.recent.trailing_ones()],
            gap: [gap],
            interval: [locality.previous.map_or(0, |read| interval(read.age))],
            density: [ones(recent >> 32), ones(recent << 32)],
            revisit: [ones(ever & !recent), alignment],
            occurrences: [found.count, found.similarity],
            heat: [log_bucket(summary.heat, 7), log_bucket(summary.visits, 3)],
            ..Inputs::default()
        };
        let (device, length) = (extent.device.into(), read.span.length());
        let run_reads = summary.run_reads.min(2).into();
        let contexts = [
            0,
            hash([1, device, extent.first >> 11]),
            hash([2, summary.step_hash.into()]),
            hash([3, length, summary.run_blocks.into()]),
            hash([4, device, extent.first >> 15, length, run_reads]),
        ];
        Self { inputs, contexts }
    }

    /// Adds the features of one candidate.
    #[inline]
    pub fn with_candidate(
        &self,
        observed: &Observation,
        candidate: &Candidate,
        state: &BlockState,
        rates: &SuccessRates,
    ) -> Features {
        let (kind, class) = (u32::from(candidate.kind), u32::from(candidate.class));
        let (read, bits, absent) = (observed.read.span.extent, &state.bits, state.absent);
        let first = candidate.first + u64::from(absent.trailing_zeros());
        let distance = match first as i64 - read.stop() as i64 {
            _ if candidate.device != read.device => 0,
            ahead @ 0.. => 1 + log_bucket(ahead as u64, 11),
            _ => 13 + log_bucket(read.first.saturating_sub(first) >> 1, 10),
        };
        let (ever, written) = (coverage(bits.ever, absent), coverage(bits.written, absent));
        let edge = |bit: u64| match bit {
            _ if bits.unused & bit != 0 => 1,
            _ if bits.recent & bit != 0 => 2,
            _ if bits.ever & bit != 0 => 3,
            _ => 0,
        };
        let below = edge((absent & absent.wrapping_neg()) >> 1);
        let above = edge(1u64.checked_shl(64 - absent.leading_zeros()).unwrap_or(0));
        let region = state.region.filter(|region| region.summary.count != 0);
        let region_idle = region.map_or(0, |region| {
            let idle = u64::from(observed.now.wrapping_sub(region.read_at));
            1 + log_bucket(idle * 256 / u64::from(observed.capacity), 14)
        });

        let (evidence, signature) = (candidate.evidence, u64::from(kind * 4 + ever));
        let (strength, votes, voters) = (evidence.strength, evidence.votes, evidence.voters);
        let [a, b, c] = [strength, votes, voters].map(u64::from);
        let mut slots = [rates.slot(hash([5, signature, a, b, c, state.agreeing.into()])); RATES];
        for (slot, context) in slots.iter_mut().zip(self.contexts) {
            *slot = rates.slot(hash([context ^ signature]));
        }

        let size = fine_log_bucket(absent.count_ones(), 11);
        let distant = class.checked_sub(2);
        let inputs = Inputs {
            origin: [kind, candidate.piece.into()],
            size: [size, (absent == candidate.mask).into()],
            distance: [distance],
            shared_prefix: [log_bucket(first ^ (read.stop() - 1), 9)],
            past_use: [ever, written, (bits.recent & absent != 0).into()],
            edges: [below, above],
            region_idle: [region_idle],
            strength: [class, strength.into()],
            votes: distant.map_or([0; 3], |class| [class, votes.into(), voters.into()]),
            age: [evidence.age.into()],
            agreeing: [state.agreeing],
            rate_overall: [rates.bucket(slots[0])],
            rate_by_area: [rates.bucket(slots[1])],
            rate_by_step: [rates.bucket(slots[2])],
            rate_by_run: [rates.bucket(slots[3])],
            rate_by_zone: [rates.bucket(slots[4])],
            rate_by_evidence: [rates.bucket(slots[5])],
            ..self.inputs
        };
        let rows = inputs.rows(class.min(2), (class % 5 == 0).into());
        Features { rows, slots }
    }
}
