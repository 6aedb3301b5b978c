//! Room for deep terms.

/// Runs `work` with room to recurse over, and to drop, a term of the greatest depth.
pub(crate) fn with_deep_stack<R>(work: impl FnOnce() -> R) -> R {
    const SIZE: usize = 128 << 20;
    stacker::maybe_grow(SIZE / 4 * 3, SIZE, work)
}
