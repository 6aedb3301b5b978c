//! Rows of values, stored flat: no row has an allocation of its own.

mod changes;
mod map;

pub use changes::Changes;
pub(crate) use changes::{CHUNK_WORDS, consolidate, is_consolidated};
pub use map::{Pattern, RowMap, Slot, matches_pattern};

use crate::values::Value;

/// Row equality without the call to `memcmp`, which costs more than a short row does.
#[inline]
pub(crate) fn same(left: &[Value], right: &[Value]) -> bool {
    left.iter().zip(right).all(|(left, right)| left == right)
}
