//! What every input format does.

pub(super) mod files;
pub(super) mod stream;

use xxhash_rust::xxh3::{Xxh3, xxh3_64_with_seed};

use crate::input::budget::Budget;
use crate::input::shot::Shot;

/// A hash of all that a source has read, by which a file is known again.
#[derive(Clone, Copy, Default)]
pub(in crate::input) struct Digest(pub u64);

impl Digest {
    pub fn add(&mut self, text: &str) {
        self.0 = xxh3_64_with_seed(text.as_bytes(), self.0);
    }

    /// For a text that is too long to be held. Its pieces then count as the whole would, under any memory limit.
    pub fn begin(self) -> Pieces {
        Pieces { hasher: Box::new(Xxh3::with_seed(self.0)), length: 0 }
    }

    /// A text past `longest` is not read to its end, and does not count.
    pub fn end(&mut self, pieces: &Pieces, longest: usize) {
        if pieces.length <= longest {
            self.0 = pieces.hasher.digest();
        }
    }
}

pub(in crate::input) struct Pieces {
    hasher: Box<Xxh3>,
    pub length: usize,
}

impl Pieces {
    pub fn add(&mut self, text: &str) {
        self.hasher.update(text.as_bytes());
        self.length += text.len();
    }
}

pub(in crate::input) trait Source: Send {
    /// The shot of the next item. What cannot be read gives one that is refused with the cause.
    fn next(&mut self, digest: &mut Digest) -> Option<Shot>;

    fn set_budget(&mut self, budget: Budget);
}
