//! How much of a shot each worker has done.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// What one worker did to ground a shot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct WorkerShare {
    /// How long it was at work. Waiting for other workers does not count.
    pub time: Duration,
    /// The rows, or pairs of rows, that its joins and filters worked on.
    pub matches: u64,
}

/// The shares since they were last taken, by worker.
#[derive(Default)]
pub(super) struct Shares(Vec<WorkerShare>);

impl Shares {
    pub fn add(&mut self, worker: usize, share: WorkerShare) {
        self.0.resize(self.0.len().max(worker + 1), WorkerShare::default());
        self.0[worker].time += share.time;
        self.0[worker].matches += share.matches;
    }

    pub fn take(&mut self, workers: usize) -> Vec<WorkerShare> {
        self.0.resize(workers, WorkerShare::default());
        std::mem::take(&mut self.0)
    }
}
