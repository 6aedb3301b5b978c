//! Whether a log has more items.

use std::time::{Duration, Instant};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Reading,
    /// It has had none since this instant, and was last asked when the merge's count of reads was this.
    Silent {
        since: Instant,
        reads: u64,
    },
    /// The rest is left to the next run. Its file had not changed for this long.
    Left(Option<Duration>),
    Ended,
}
