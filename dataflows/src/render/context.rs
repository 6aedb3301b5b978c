//! What the operators of one worker share.

use std::cell::Cell;
use std::sync::Arc;
use std::time::Instant;

use super::topology::Topology;
use crate::control::{Control, WorkerShare};
use crate::values::{Symbols, Value, routing_hash};

/// How many workers there are, and how much work is worth sharing among them.
#[derive(Clone, Copy)]
pub(crate) struct WorkerPool {
    /// The number of workers in all processes together.
    pub workers: usize,
    pub per_process: usize,
    /// The least rows that are worth sharing among workers. A position with this many is large.
    pub grain: usize,
}

impl WorkerPool {
    pub fn is_cluster(self) -> bool {
        self.workers > self.per_process
    }

    /// A key, a chunk or an interval that makes this many matches is cut into pieces.
    pub fn many_matches(self) -> u64 {
        4 * self.grain as u64
    }

    /// The worker that holds a key while the stages are spread.
    #[inline]
    pub fn owner(self, key: &[Value]) -> usize {
        (((routing_hash(key) >> 32) * self.workers as u64) >> 32) as usize
    }
}

pub(crate) struct Context {
    pub topology: Arc<Topology>,
    pub symbols: Arc<Symbols>,
    pub control: Arc<Control>,
    pub pool: WorkerPool,
    /// The index of this worker.
    pub worker: usize,
    /// Whether each worker holds its own keys. Otherwise the stages are *gathered* on worker 0.
    pub is_spread: Cell<bool>,
    /// The matches that this worker has made since its last [`Timer`] ended.
    pub matches: Cell<u64>,
    /// The old records that its joins have read only to see them cancel, since its trace was last tidied.
    pub waste: Cell<usize>,
}

/// Counts a worker as at work until it is dropped.
pub(crate) struct Timer<'a> {
    context: &'a Context,
    started: Instant,
}

impl Context {
    pub fn timer(&self) -> Timer<'_> {
        self.control.work_begins();
        Timer { context: self, started: Instant::now() }
    }
}

impl Drop for Timer<'_> {
    fn drop(&mut self) {
        let Context { control, worker, matches, .. } = self.context;
        control.work_ends(*worker, WorkerShare { time: self.started.elapsed(), matches: matches.take() });
    }
}
