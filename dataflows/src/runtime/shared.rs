//! What the workers of one process share.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Condvar, Mutex};

use super::Control;
use crate::render::Chunk;
use crate::values::Symbols;

pub(crate) struct Shared {
    pub symbols: Arc<Symbols>,
    pub control: Arc<Control>,
    /// The number of workers in this process.
    pub workers: usize,
    /// The chunks that have left the dataflow in this epoch.
    pub outbox: Mutex<Vec<Chunk>>,
    /// How many workers have arrived at a meeting, over all meetings.
    arrivals: Mutex<u64>,
    departure: Condvar,
}

impl Shared {
    pub fn new(symbols: Arc<Symbols>, control: Arc<Control>, workers: usize) -> Self {
        Self { symbols, control, workers, outbox: Mutex::default(), arrivals: Mutex::new(0), departure: Condvar::new() }
    }

    /// Waits for all workers; the last to arrive runs `action` first. A stop ends the wait.
    pub fn last_worker_runs(&self, action: impl FnOnce()) {
        let mut arrivals = self.arrivals.lock();
        *arrivals += 1;
        let complete = arrivals.next_multiple_of(self.workers as u64);
        if *arrivals == complete {
            action();
            self.departure.notify_all();
        }
        while *arrivals < complete && self.control.stopped().is_none() {
            self.departure.wait_for(&mut arrivals, Duration::from_millis(10));
        }
    }
}
