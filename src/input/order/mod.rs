//! Puts input in the order of its times.

pub(super) mod ticks;
