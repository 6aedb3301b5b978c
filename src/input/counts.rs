//! What has become of one source's input, for other threads to read.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A counter with one writer, so an increment needs no atomic addition.
#[derive(Debug, Default)]
pub(crate) struct Count(AtomicU64);

impl Count {
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }

    pub(super) fn set(&self, count: u64) {
        self.0.store(count, Relaxed);
    }

    pub(super) fn increment(&self) {
        self.add(1);
    }

    pub(super) fn add(&self, count: u64) {
        self.set(self.get() + count);
    }
}

#[derive(Debug, Default)]
pub(crate) struct Counts {
    pub name: String,
    /// Items that are in a shot, or wait for their tick.
    pub accepted: Count,
    /// Records that lack a field for each pattern.
    pub empty: Count,
    pub refused: Count,
    /// Items that were skipped, as their offset had counted before.
    pub skipped: Count,
    /// How far the file has been read, and its size at the start.
    pub position: Count,
    pub size: Count,
    /// How many reads gave some bytes.
    pub(super) reads: Count,
}
