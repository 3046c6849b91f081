//! Maps counts to the few buckets that the networks have weights for, and hashes to table slots.

use crate::lru::hash_word;

/// 0, 1, 2-3, 4-7 and so on, up to `most`.
#[inline]
pub fn log_bucket(value: impl Into<u64>, most: u32) -> u32 {
    (u64::BITS - value.into().leading_zeros()).min(most)
}

/// 0, 1, 2, 3, 4, 5-6, 7-8, 9-12, 13-16 and so on, up to `most`. Powers of two, which are common
/// sizes, end their classes.
#[inline]
pub fn fine_log_bucket(value: impl Into<u64>, most: u32) -> u32 {
    let value = value.into();
    if value <= 4 {
        return (value as u32).min(most);
    }
    let exponent = (value - 1).ilog2();
    (2 * exponent + 1 + ((value - 1) >> (exponent - 1) & 1) as u32).min(most)
}

/// 0 for none, 1 for some and 2 for all of the blocks in `mask`.
#[inline]
pub fn coverage(bits: u64, mask: u64) -> u32 {
    u32::from(bits & mask != 0) + u32::from(bits & mask == mask)
}

/// The lowest `count` bits.
#[inline]
pub fn low_bits(count: u32) -> u64 {
    u64::MAX.checked_shl(count).map_or(u64::MAX, |high| !high)
}

/// A hash of a few numbers.
#[inline]
pub fn hash<const N: usize>(parts: [u64; N]) -> u64 {
    parts
        .into_iter()
        .fold(0x243F_6A88_85A3_08D3, |hash, part| hash_word(hash ^ part))
}

/// The place of a hash in a table of any length.
#[inline]
pub fn table_index(hash: u64, length: usize) -> usize {
    ((u128::from(hash) * length as u128) >> 64) as usize
}

/// Whether `time` is later than `other`, on a clock that wraps.
#[inline]
pub fn is_after(time: u32, other: u32) -> bool {
    time.wrapping_sub(other) as i32 > 0
}
