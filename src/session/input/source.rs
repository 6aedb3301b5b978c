//! What every input format does.

use xxhash_rust::xxh3::xxh3_64_with_seed;

use super::budget::Budget;
use super::shot::Shot;

/// A hash of all that a source has read, by which a file is known again.
#[derive(Clone, Copy, Default)]
pub(super) struct Digest {
    /// Of the start of each text, which is read under any memory limit.
    pub starts: u64,
    /// Of each whole text, as a state of format 1 has it.
    pub whole: u64,
}

impl Digest {
    pub const START: usize = 1 << 20;

    pub fn add(&mut self, text: &str) {
        let is_same = self.starts == self.whole && text.len() <= Self::START;
        self.starts = xxh3_64_with_seed(&text.as_bytes()[..text.len().min(Self::START)], self.starts);
        self.whole = if is_same { self.starts } else { xxh3_64_with_seed(text.as_bytes(), self.whole) };
    }
}

pub(super) trait Source: Send {
    /// The shot of the next item. What cannot be read gives one that is refused with the cause.
    fn next(&mut self, digest: &mut Digest) -> Option<Shot>;

    fn set_budget(&mut self, budget: Budget);
}
