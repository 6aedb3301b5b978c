//! The one trace of a worker, which holds its share of every arrangement.
//!
//! A run is in the trace, or is *held* for the next batch. Held runs came from another worker, or from a round
//! that was matched without a trip round the loop.
//!
//! Invariant: each pair of rows is matched once. A held run has met all older rows already, so only the runs
//! that are passed to `seal` are fresh.

mod batch;
mod spine;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use differential_dataflow::operators::arrange::{TraceAgent, TraceWriter};
use differential_dataflow::trace::implementations::spine_fueled::SpineBatch;
use differential_dataflow::trace::{Description, Span, Trace, TraceReader};
use timely::dataflow::operators::generic::OperatorInfo;
use timely::progress::frontier::AntichainRef;
use timely::progress::{Antichain, Stamp, Timestamp};

pub(super) use self::batch::RunBatch;
use self::batch::StageRun;
pub(super) use self::spine::{BatchSpan, MovableSpine};
use crate::render::run::{Run, RunMerge, Runs};
use crate::render::time::Time;
use crate::render::topology::StageId;

/// After a shot that added `n` rows, the batches of up to `TIDY_FACTOR * n` rows are merged. That is done only
/// for `n` from `FEW_ROWS` up to `MOST_TIDIED`.
const TIDY_FACTOR: usize = 4;
const FEW_ROWS: usize = 64;
const MOST_TIDIED: usize = 1 << 14;

pub(super) struct Arrangements {
    writer: TraceWriter<MovableSpine>,
    /// With empty frontiers, this handle holds back no compaction.
    reader: TraceAgent<MovableSpine>,
    has_moved: Rc<Cell<bool>>,
    /// Where the next batch begins.
    lower: Time,
    held: BTreeMap<StageId, Runs>,
    /// The rows that have been added since the last [`Arrangements::tidy`].
    added: usize,
    /// The waste of the last shots that had much, and how much that was when batches were last merged for it.
    waste: usize,
    answered_waste: usize,
    /// The size up to which the spine merges batches when it is exerted.
    effort: Arc<AtomicUsize>,
}

impl Arrangements {
    /// An empty trace, and a handle to it for the join operator.
    pub fn new(info: OperatorInfo) -> (Self, TraceAgent<MovableSpine>) {
        let mut spine = MovableSpine::new(info.clone(), None, None);
        let (has_moved, effort) = (Rc::clone(&spine.has_moved), Arc::new(AtomicUsize::new(0)));
        let wanted = Arc::clone(&effort);
        spine.set_exert_logic(Arc::new(move |levels| {
            let effort = wanted.load(Relaxed);
            let small = levels.iter().filter(|&&(level, _, rows)| rows > 0 && 1 << level <= effort);
            (small.map(|&(_, batches, _)| batches).sum::<usize>() > 1).then_some(effort)
        }));
        let (mut reader, writer) = TraceAgent::new(spine, info, None);
        let trace = reader.clone();
        reader.set_logical_compaction(AntichainRef::new(&[]));
        reader.set_physical_compaction(AntichainRef::new(&[]));
        (
            Self {
                writer,
                reader,
                has_moved,
                lower: Time::minimum(),
                held: BTreeMap::new(),
                added: 0,
                waste: 0,
                answered_waste: 0,
                effort,
            },
            trace,
        )
    }

    /// Adds a batch of these fresh runs and of the held ones, which the join operator must be sent.
    pub fn seal(&mut self, fresh: Vec<(StageId, Arc<Run>)>, now: Time) -> BatchSpan {
        let held = std::mem::take(&mut self.held);
        let held = held.into_iter().flat_map(|(stage, runs)| runs.into_iter().map(move |run| (stage, run, false)));
        let runs = held.chain(fresh.into_iter().map(|(stage, run)| (stage, run, true)));
        let batch = RunBatch::new(runs.map(|(stage, run, is_fresh)| StageRun { stage, run, is_fresh }).collect());
        self.added += batch.as_ref().map_or(0, RunBatch::len);
        debug_assert!(self.lower <= now, "a time has at most one batch, and batches come in order");
        let upper = now.next_step();
        let [lower, upper, since] =
            [std::mem::replace(&mut self.lower, upper), upper, Time::minimum()].map(Antichain::from_elem);
        let span = Span::new(Description::new(lower, upper, since), batch.map(Rc::new));
        self.writer.insert(span.clone(), Stamp::from_elem(now));
        span
    }

    /// Adds a run that has met all other rows. It is merged with held ones of about its size, if `merges` agrees.
    pub fn hold(&mut self, stage: StageId, run: Arc<Run>, merges: impl Fn(&Run, &Run) -> bool) {
        let runs = self.held.entry(stage).or_default();
        runs.push(run);
        while let [.., older, newer] = &runs[..]
            && older.len() <= 2 * newer.len()
            && merges(older, newer)
        {
            let merged = RunMerge::new(Arc::clone(older), Arc::clone(newer)).finish();
            runs.truncate(runs.len() - 2);
            if let Some(merged) = merged {
                runs.push(merged);
            }
        }
    }

    pub fn runs_of(&self, stage: StageId) -> Runs {
        let mut runs = self.held.get(&stage).cloned().unwrap_or_default();
        self.reader.map_spans(|span| {
            runs.extend(span.inner.iter().flat_map(|batch| batch.runs_of(stage)).map(|entry| Arc::clone(&entry.run)));
        });
        runs
    }

    pub fn for_each_run(&self, mut visit: impl FnMut(StageId, &Arc<Run>)) {
        self.reader.map_spans(|span| {
            for entry in span.inner.iter().flat_map(|batch| &batch.runs) {
                visit(entry.stage, &entry.run);
            }
        });
        for (&stage, runs) in &self.held {
            for run in runs {
                visit(stage, run);
            }
        }
    }

    /// Takes out every run. The join operator must have finished all batches.
    pub fn take_runs(&mut self) -> Vec<(StageId, Arc<Run>)> {
        let mut runs = Vec::new();
        self.for_each_run(|stage, run| runs.push((stage, Arc::clone(run))));
        self.held.clear();
        self.has_moved.set(true);
        self.writer.exert();
        runs
    }

    /// Merges the small batches, between shots. Rows that a shot has replaced then cancel, and the next shot
    /// finds a key in few batches.
    ///
    /// `waste` is the number of rows that the shot has read only to see them cancel. While shots have much of that, ever
    /// larger batches are merged, at a cost in proportion to it.
    pub fn tidy(&mut self, waste: usize) {
        let added = std::mem::take(&mut self.added);
        let mut effort = if (FEW_ROWS..MOST_TIDIED).contains(&added) { TIDY_FACTOR * added } else { 0 };
        self.waste += waste;
        if waste <= (TIDY_FACTOR * added).max(FEW_ROWS) {
            (self.waste, self.answered_waste) = (0, 0);
        } else if self.waste >= 2 * self.answered_waste {
            self.answered_waste = self.waste;
            effort = effort.max(self.waste);
        }
        if effort > 0 {
            self.effort.store(effort.next_power_of_two(), Relaxed);
            for _ in 0..3 {
                self.writer.exert();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::testing::changes;

    #[test]
    fn a_held_run_is_found_at_once_and_is_not_fresh_in_its_batch() {
        let (mut arrangements, _trace) = Arrangements::new(OperatorInfo::new(0, 0, [].into()));
        let (stage, run) = (StageId(1), |row| Run::of(changes([[row]], 1), None, None).unwrap());
        arrangements.hold(stage, run(1), |_, _| true);
        assert_eq!(arrangements.runs_of(stage).len(), 1);

        let batch = arrangements.seal(vec![(stage, run(2))], Time::of_shot(5)).inner.unwrap();
        let runs: Vec<_> = batch.runs.iter().map(|entry| (entry.run.words[0].to_count(), entry.is_fresh)).collect();
        assert_eq!(runs, [(1, false), (2, true)]);
        assert_eq!(arrangements.take_runs().len(), 2);
        assert!(arrangements.runs_of(stage).is_empty());
    }
}
