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
    /// What to say if it came too soon.
    pub fn complaint(self) -> String {
        let cause = if self == Self::Signal { "a signal" } else { "`--time-limit`" };
        format!("{cause} stopped the run before the end of its input")
    }
}
