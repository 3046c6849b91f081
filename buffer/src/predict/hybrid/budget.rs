//! Limits read amplification. [`Budget`] says how many blocks may still be prefetched, and sets the
//! price: the lowest score that a candidate must have.
//!
//! A constant price would spend the budget best, but the future is unknown. So part of the allowance
//! is held in reserve for phases in which prefetch pays more, and the price rises gently as the
//! reserve shrinks. A price that reacted sharply would spend each surplus on poor candidates.

/// What may be fetched before anything was needed.
pub const ADVANCE_BYTES: u32 = 1 << 20;
/// The share of the allowance that is held back.
const RESERVE: f32 = 0.13;
/// Prices are logarithms of misses saved for each block wasted. The first is about one in seven.
const FIRST_PRICE: f32 = -2.0;
/// Below one in 8,000, a prefetch does more harm by what it evicts. The top is never reached in use.
const PRICES: (f32, f32) = (-9.0, 4.0);
/// How the price follows the reserve: steeply as it runs out, and evenly as it grows.
const SCARCITY_GAIN: f32 = 0.4;
const SURPLUS_GAIN: f32 = 1.4;
/// The long-run level moves ever more slowly, as if so many blocks had gone before the trace.
const INERTIA: f32 = 50_000.0;

pub struct Budget {
    ratio: f64,
    advance: f64,
    /// The part of the price that follows the long-run balance.
    level: f32,
    needed: u64,
}

impl Budget {
    pub fn new(ratio: f64, line_shift: u32) -> Self {
        Self {
            ratio,
            advance: (ADVANCE_BYTES >> line_shift).into(),
            level: FIRST_PRICE,
            needed: 0,
        }
    }

    fn slack(&self, needed: u64, fetched: u64) -> f64 {
        self.ratio * needed as f64 + self.advance - fetched as f64
    }

    /// The advance counts as a quarter saved, so that it is not squandered at the start.
    fn allowance(&self, needed: u64) -> f64 {
        (self.ratio - 1.0) * needed as f64 + 4.0 * self.advance
    }

    /// The blocks that may be prefetched at no price. Half of the reserve is left to the scorer.
    pub fn spare(&self, needed: u64, fetched: u64) -> u64 {
        (self.slack(needed, fetched) - f64::from(RESERVE / 2.0) * self.allowance(needed)) as u64
    }

    /// The blocks that may still be prefetched, and the lowest score that a candidate must have.
    /// `needed` is what would have been fetched so far without prefetch.
    pub fn slack_and_price(&mut self, needed: u64, fetched: u64) -> (u64, f32) {
        let slack = self.slack(needed, fetched);
        let saved = (slack / self.allowance(needed)).clamp(0.002, 1.0) as f32;
        let surplus =
            SCARCITY_GAIN * libm::logf(saved / RESERVE) + SURPLUS_GAIN * (saved - RESERVE);
        let progress = (needed - std::mem::replace(&mut self.needed, needed)) as f32
            / (needed as f32 + INERTIA);
        self.level = (self.level - surplus * progress).clamp(PRICES.0, PRICES.1);
        (slack.max(0.0) as u64, (self.level - surplus).max(PRICES.0))
    }
}
