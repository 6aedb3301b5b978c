//! Rows of values, stored flat: no row has an allocation of its own.

mod changes;
mod map;
mod rounds;

pub use changes::Changes;
pub(crate) use changes::{CHUNK_WORDS, consolidate};
pub use map::{Pattern, RowMap, Slot};
pub(crate) use rounds::{Agenda, Due, Round};

use crate::values::Value;

#[inline]
fn mix(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ word) * 0x9e37_79b9_7f4a_7c15_u128;
    (product as u64 ^ (product >> 64) as u64).wrapping_add(0x2545_f491_4f6c_dd1d)
}

/// A hash that is the same in every process.
#[inline]
pub(crate) fn portable_hash(seed: u64, row: &[Value]) -> u64 {
    mix(row.iter().fold(mix(1, seed), |state, value| mix(state, value.portable_bits())), 0)
}

/// A cheaper one, whose upper half chooses a row's worker.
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

/// Row equality without the call to `memcmp`, which costs more than a short row does.
#[inline]
pub(crate) fn same(left: &[Value], right: &[Value]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}

/// Puts an item into a vacant slot, or a new one, so that ids do not run out.
pub(crate) fn occupy<T>(items: &mut Vec<T>, vacant: &mut Vec<u32>, item: T) -> u32 {
    if let Some(slot) = vacant.pop() {
        items[slot as usize] = item;
        return slot;
    }
    items.push(item);
    u32::try_from(items.len() - 1).expect("memory runs out before 2^32 items are live")
}
