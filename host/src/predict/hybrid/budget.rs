//! Keeps the bytes within their budget, and sets the price of a wasted block.

use super::knob;

pub struct Budget {
    ratio: f64,
    /// Blocks that may be fetched before any was needed.
    advance: f64,
    /// The part of the price that follows the long-run balance.
    level: f32,
    needed: u64,
}

impl Budget {
    const ADVANCE_BYTES: u32 = 1 << 20;

    pub fn new(ratio: f64, line_shift: u32) -> Self {
        Self { ratio, advance: (Self::ADVANCE_BYTES >> line_shift).into(), level: knob(10, -2.0), needed: 0 }
    }

    /// The blocks that may still be prefetched, and the least worth that a candidate must have, as a
    /// logarithm. `needed` is what no prefetch would have fetched so far.
    ///
    /// One steady price spends a budget best, but the future is unknown. So a reserve is aimed at,
    /// which is a small share of all that may be wasted, and the price leans against its swings.
    pub fn terms(&mut self, needed: u64, fetched: u64) -> (u64, f32) {
        let slack = self.ratio * needed as f64 + self.advance - fetched as f64;
        let reserve = self.advance.max(1.0) * f64::from(knob(11, 1.0)) + f64::from(knob(12, 0.04)) * (self.ratio - 1.0) * needed as f64;
        let shortage = -libm::logf((slack / reserve).clamp(0.02, 50.0) as f32);
        let progress = (needed - std::mem::replace(&mut self.needed, needed)) as f32;
        let floor = knob(13, -6.0);
        self.level = (self.level + shortage * (progress / (knob(14, 20.0) * reserve as f32)).min(0.1)).clamp(floor, 4.0);
        (slack.max(0.0) as u64, (self.level + knob(15, 0.7) * shortage).max(floor))
    }
}
