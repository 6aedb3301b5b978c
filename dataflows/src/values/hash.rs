//! Hashes of rows of values.

use super::Value;

#[inline]
pub(crate) fn mix(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15_u128;
    (product as u64 ^ (product >> 64) as u64).wrapping_add(0x2545_f491_4f6c_dd1d)
}

/// A hash that is the same in every process.
#[inline]
pub fn portable_hash(seed: u64, row: &[Value]) -> u64 {
    mix(row.iter().fold(mix(1, seed), |state, value| mix(state, value.portable_bits())), 0)
}

/// A hash that is the same in every process, and cheaper than [`portable_hash`]. Only its upper half is well
/// mixed. That half chooses a row's worker.
#[inline]
pub(crate) fn routing_hash(row: &[Value]) -> u64 {
    const ODD: u64 = 0xd6e8_feb8_6659_fd93;
    let state =
        row.iter().fold(0_u64, |state, value| (state ^ value.portable_bits()).wrapping_mul(ODD).rotate_left(29));
    state.wrapping_mul(ODD)
}

/// A hash for tables within one process. It is unrelated to the one that chose the row's worker.
#[inline]
pub(crate) fn local_hash(row: &[Value]) -> u64 {
    mix(row.iter().fold(0x6a09_e667_f3bc_c908, |state, value| mix(state, value.bits())), 0)
}

/// Makes a hash for a table out of the 32 bits that its entries store. The table reads both ends of a hash.
#[inline]
pub(crate) fn widen_hash(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
