//! A hash of all that has been read of a file, by which the file is known again.
//!
//! State folders store the digest, so the text that is hashed for a readable item must never change.

use xxhash_rust::xxh3::{Xxh3, xxh3_64_with_seed};

#[derive(Clone, Copy, Default)]
pub(in crate::input) struct Digest(pub u64);

impl Digest {
    pub fn add(&mut self, text: &str) {
        self.0 = xxh3_64_with_seed(text.as_bytes(), self.0);
    }

    /// Starts hashing a text that is too long to be held. The digest is the same as for the whole text, so it does not
    /// depend on the memory limit.
    pub fn begin(self) -> LongText {
        LongText { hasher: Box::new(Xxh3::with_seed(self.0)), length: 0 }
    }

    /// Ends such a text. One that is longer than `longest` is not read to its end, so it is left out of the digest.
    pub fn end(&mut self, text: &LongText, longest: usize) {
        if text.length <= longest {
            self.0 = text.hasher.digest();
        }
    }
}

pub(in crate::input) struct LongText {
    hasher: Box<Xxh3>,
    pub length: usize,
}

impl LongText {
    pub fn add(&mut self, text: &str) {
        self.hasher.update(text.as_bytes());
        self.length += text.len();
    }
}
