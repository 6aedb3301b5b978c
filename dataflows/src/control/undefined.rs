//! Finds the operations that were undefined for an instance of a shot.
//!
//! A join may make a row and retract it within one shot, as it does with `#inf` for a group that gets its first tuple.
//! Such a row is no instance. So rows are counted with their signs, and the sums are judged when the shot closes.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64};

use parking_lot::Mutex;

use crate::plan::SiteId;

/// The undefined operations of one dataflow.
pub struct Undefined {
    /// By site, the sum of the counts of the rows that it has dropped.
    dropped: Vec<AtomicI64>,
    has_changed: AtomicBool,
    /// By site, whether it has been found.
    is_found: Vec<AtomicBool>,
    found: Mutex<Vec<SiteId>>,
}

impl Undefined {
    pub(super) fn new(sites: usize) -> Self {
        Self {
            dropped: (0..sites).map(|_| 0.into()).collect(),
            has_changed: false.into(),
            is_found: (0..sites).map(|_| false.into()).collect(),
            found: Mutex::default(),
        }
    }

    pub(super) fn add(&self, site: SiteId, count: i64) {
        if !self.is_found[site.index()].load(Relaxed) {
            self.dropped[site.index()].fetch_add(count, Relaxed);
            self.has_changed.store(true, Relaxed);
        }
    }

    /// All rows of the shot must have been counted.
    pub(crate) fn close_shot(&self) {
        if self.has_changed.swap(false, Relaxed) {
            let is_new =
                |&site: &usize| self.dropped[site].load(Relaxed) > 0 && !self.is_found[site].swap(true, Relaxed);
            self.found.lock().extend((0..self.dropped.len()).filter(is_new).map(SiteId::at));
        }
    }

    /// The sites that have been found since the last call.
    pub fn take(&self) -> Vec<SiteId> {
        std::mem::take(&mut self.found.lock())
    }
}
