//! Whether a signal or the time limit has stopped the run.

use std::sync::OnceLock;

/// What has stopped a run.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stop {
    Signal,
    TimeLimit,
}

pub static STOP: OnceLock<Stop> = OnceLock::new();

impl Stop {
    /// The message for a stop before the end of the input.
    pub fn complaint(self) -> String {
        let cause = if self == Self::Signal { "a signal" } else { "`--time-limit`" };
        format!("{cause} stopped the run before the end of its input")
    }
}
