//! What every input format does.

use super::shot::Shot;

/// A hash of all that a source has read, by which a file is known again.
#[derive(Clone, Copy, Default)]
pub(super) struct Digest(pub u64);

impl Digest {
    pub fn add(&mut self, text: &str) {
        self.0 = xxhash_rust::xxh3::xxh3_64_with_seed(text.as_bytes(), self.0);
    }
}

pub(super) trait Source: Send {
    /// The shot of the next item. What cannot be read gives one that is refused with the cause.
    fn next(&mut self, digest: &mut Digest) -> Option<Shot>;
}
