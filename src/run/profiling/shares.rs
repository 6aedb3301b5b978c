//! Each worker's share of the shots of a run, as the summary and the report show it.

use super::record::Worker;

pub const HEADER: [&str; 5] = ["worker", "first, ms", "first, matches", "later, ms", "later, matches"];

/// By worker: its share of the first shot, and the sum of those of all later ones.
#[derive(Default)]
pub struct Shares(Vec<[Worker; 2]>);

impl Shares {
    pub fn add(&mut self, workers: &[Worker], is_first: bool) {
        self.0.resize(self.0.len().max(workers.len()), Default::default());
        for (sums, worker) in self.0.iter_mut().zip(workers) {
            let sum = &mut sums[usize::from(!is_first)];
            sum.time_us = sum.time_us.saturating_add(worker.time_us);
            sum.matches = sum.matches.saturating_add(worker.matches);
        }
    }

    /// The cells under [`HEADER`].
    pub fn rows(&self) -> impl ExactSizeIterator<Item = Vec<String>> {
        let cells = |sum: Worker| [format!("{:.3}", sum.time_us as f64 / 1e3), sum.matches.to_string()];
        let row = move |(worker, sums): (usize, &[Worker; 2])| {
            [worker.to_string()].into_iter().chain(sums.map(cells).concat()).collect()
        };
        self.0.iter().enumerate().map(row)
    }
}
