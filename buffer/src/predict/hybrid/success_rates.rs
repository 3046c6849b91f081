//! How often candidates in the same context were read, as moving averages in a hash table.
//!
//! [`SuccessRates`] are features of the scorer. It learns once how far to trust a rate, and the
//! rates then adapt it to a new workload in a few examples, with no address in any weight.

use super::bucketing::table_index;

/// The buckets that a rate is put into: one for unknown, and rates by how well founded they are.
pub const BUCKETS: u32 = 1 + 3 * LEVELS;
const LEVELS: u32 = 12;
/// About so many examples make up a moving rate.
const MEMORY: f32 = 48.0;

/// The rate in 12 bits, above the count of examples in 4.
pub struct SuccessRates(Vec<u16>);

impl SuccessRates {
    pub fn new(bytes: usize) -> Self {
        Self(vec![0; (bytes / 2).clamp(64, 1 << 16)])
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    #[inline]
    pub fn slot(&self, hash: u64) -> u16 {
        table_index(hash, self.0.len()) as u16
    }

    #[inline]
    pub fn bucket(&self, slot: u16) -> u32 {
        /// In 256ths: roughly even steps of log-odds.
        const STEPS: [u32; LEVELS as usize - 1] = [4, 10, 22, 42, 70, 106, 146, 184, 214, 236, 249];
        const LEVEL: [u8; 256] = {
            let (mut table, mut rate, mut level) = ([0; 256], 0, 0);
            while rate < 256 {
                if level < STEPS.len() && rate as u32 == STEPS[level] {
                    level += 1;
                }
                table[rate] = level as u8;
                rate += 1;
            }
            table
        };
        let entry = self.0[usize::from(slot)];
        let level = u32::from(LEVEL[usize::from(entry >> 8)]);
        let count = entry & 15;
        u32::from(count != 0)
            * (1 + level + LEVELS * (u32::from(count >= 3) + u32::from(count >= 10)))
    }

    /// The mean of the first examples, and later a moving one.
    #[inline]
    pub fn learn(&mut self, slot: u16, success: bool) {
        let entry = &mut self.0[usize::from(slot)];
        let (rate, count) = (f32::from(*entry >> 4), (*entry & 15) + 1);
        let weight = if count > 15 { MEMORY } else { f32::from(count) };
        *entry = ((rate + (4095.0 * f32::from(u8::from(success)) - rate) / weight + 0.5) as u16)
            << 4
            | count.min(15);
    }
}
