//! The batches of the one trace that holds every arrangement.
//!
//! A batch keeps the runs of each arrangement apart, so a merge moves an arrangement that only one
//! side has without a look at its rows.

use std::cmp::Reverse;
use std::sync::Arc;

use differential_dataflow::trace::implementations::spine_fueled::{Merger, SpineBatch};
use smallvec::SmallVec;
use timely::progress::frontier::AntichainRef;

use crate::render::run::{Run, RunMerge};
use crate::render::time::Time;
use crate::render::topology::StageId;

/// A run of one arrangement.
#[derive(Clone)]
pub(in crate::render) struct StageRun {
    pub stage: StageId,
    pub run: Arc<Run>,
    /// Whether the join operator is to match it when its batch arrives. Otherwise it has met all older rows already.
    pub is_fresh: bool,
}

pub(crate) struct RunBatch {
    /// In ascending order of stage. A stage may have several runs.
    pub(in crate::render) runs: Vec<StageRun>,
    len: usize,
}

/// The runs at the start of the list that are of this stage.
#[inline]
fn leading(runs: &[StageRun], stage: StageId) -> &[StageRun] {
    &runs[..runs.iter().take_while(|entry| entry.stage == stage).count()]
}

impl RunBatch {
    /// `None` if there are no runs.
    pub(in crate::render) fn new(mut runs: Vec<StageRun>) -> Option<Self> {
        runs.sort_by_key(|entry| entry.stage);
        (!runs.is_empty()).then(|| Self { len: runs.iter().map(|entry| entry.run.len()).sum(), runs })
    }

    #[inline]
    pub(in crate::render) fn runs_of(&self, stage: StageId) -> &[StageRun] {
        leading(&self.runs[self.runs.partition_point(|entry| entry.stage < stage)..], stage)
    }
}

impl SpineBatch for RunBatch {
    type Time = Time;
    type Merger = BatchMerge;

    fn len(&self) -> usize {
        self.len
    }
}

/// A merge of two batches in progress.
pub(crate) struct BatchMerge {
    /// In each batch, the first run that has not been taken.
    positions: [usize; 2],
    runs: Vec<StageRun>,
    /// The arrangement whose runs are being merged into one, as both batches have some. The two shortest of
    /// `waiting` are merged at a time.
    stage: StageId,
    waiting: SmallVec<[Arc<Run>; 2]>,
    running: Option<RunMerge>,
    /// How often a row of that arrangement may be copied. The spine gives fuel for one copy of each row, and
    /// panics if a merge is late, so a unit of fuel must pay for this many.
    passes: isize,
}

impl BatchMerge {
    /// Takes the next arrangement from one batch or from both. Returns false if there is none.
    fn take_stage(&mut self, left: &RunBatch, right: &RunBatch) -> bool {
        let rest = [&left.runs[self.positions[0]..], &right.runs[self.positions[1]..]];
        let Some(stage) = rest.iter().filter_map(|runs| Some(runs.first()?.stage)).min() else { return false };
        let [ours, theirs] = rest.map(|runs| leading(runs, stage));
        self.positions = [self.positions[0] + ours.len(), self.positions[1] + theirs.len()];
        if ours.is_empty() || theirs.is_empty() {
            self.runs.extend(ours.iter().chain(theirs).cloned());
        } else {
            self.stage = stage;
            self.waiting.extend(ours.iter().chain(theirs).map(|entry| Arc::clone(&entry.run)));
            self.passes = self.waiting.len().next_power_of_two().ilog2() as isize;
        }
        true
    }
}

impl Merger<RunBatch> for BatchMerge {
    fn new(left: &RunBatch, right: &RunBatch, _: AntichainRef<'_, Time>) -> Self {
        let runs = Vec::with_capacity(left.runs.len().max(right.runs.len()));
        Self { positions: [0, 0], runs, stage: StageId(0), waiting: SmallVec::new(), running: None, passes: 1 }
    }

    fn work(&mut self, left: &RunBatch, right: &RunBatch, fuel: &mut isize) {
        while *fuel > 0 {
            if let Some(running) = &mut self.running {
                let mut rows = fuel.saturating_mul(self.passes);
                running.work(&mut rows);
                *fuel = (rows as usize).div_ceil(self.passes as usize) as isize;
                let has_ended = *fuel > 0;
                if has_ended && let Some(merged) = self.running.take().and_then(RunMerge::finish) {
                    self.waiting.push(merged);
                }
                continue;
            }
            self.waiting.sort_by_key(|run| Reverse(run.len()));
            match (self.waiting.pop(), self.waiting.pop()) {
                (Some(first), Some(second)) => self.running = Some(RunMerge::new(first, second)),
                (Some(run), None) => self.runs.push(StageRun { stage: self.stage, run, is_fresh: false }),
                _ if self.take_stage(left, right) => *fuel -= 1,
                _ => return,
            }
        }
    }

    fn done(self) -> Option<RunBatch> {
        RunBatch::new(self.runs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::rows::Changes;
    use crate::values::Value;

    #[test]
    fn many_runs_of_a_stage_are_merged_with_fuel_for_each_row_once() {
        let batch = |first: i64| {
            let entry = |offset| {
                let mut rows = Changes::new(1);
                for row in 0..100 {
                    rows.push(&[Value::count(64 * row + offset)], 1);
                }
                StageRun { stage: StageId(1), run: Run::of(rows, None, None).unwrap(), is_fresh: false }
            };
            RunBatch::new((first..first + 32).map(entry).collect()).unwrap()
        };
        let (left, right, mut fuel) = (batch(0), batch(32), 6402);
        let mut merge = BatchMerge::new(&left, &right, AntichainRef::new(&[]));
        merge.work(&left, &right, &mut fuel);
        assert!(fuel > 0);
        let merged = merge.done().unwrap();
        assert_eq!((merged.runs.len(), merged.len()), (1, 6400));
    }
}
