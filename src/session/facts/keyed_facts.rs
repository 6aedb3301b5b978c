//! The facts of a `last` or a `session`: those of its recent occurrences, and for `last` those of its oldest.

use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::clock::Stamp;
use super::counts::AtomCounts;
use super::tables::{Facts, Shift};
use crate::compile::lookback::{Lookback, Measure};
use crate::reasons::Row;

/// The batches of a predicate are replaced by their sum once they have this many rows, and four times as many as that.
const FEW_ROWS: usize = 1024;

/// The facts of one predicate. A measure that counts sets them row by row, and any other gives them as batches.
struct Output {
    predicate: PredicateId,
    counts: Option<AtomCounts>,
    /// What is in no batch yet, and how many rows the batches have.
    changes: Changes,
    stored: usize,
}

pub(super) struct KeyedFacts {
    /// The recent occurrences, and any oldest.
    outputs: Vec<Output>,
    /// Under [`Measure::Times`], the unit of `@now`.
    unit: Option<i64>,
}

impl KeyedFacts {
    pub fn new(lookback: &Lookback, arity: usize, unit: i64) -> Self {
        let unit = (lookback.measure == Measure::Times).then_some(unit);
        let output = |predicate, counts| Output {
            predicate,
            counts,
            changes: Changes::new(arity + usize::from(unit.is_some())),
            stored: 0,
        };
        let counts = (!lookback.is_bag()).then(|| AtomCounts::new(lookback.facts, lookback.measure, arity));
        let oldest = lookback.oldest.map(|oldest| output(oldest.facts, None));
        Self { outputs: [output(lookback.facts, counts)].into_iter().chain(oldest).collect(), unit }
    }

    /// Counts that an atom held at a time point, or with a `step` of -1 takes that back.
    #[inline]
    pub fn add(&mut self, is_oldest: bool, (row, stamp): (&[Value], Stamp), step: i64, facts: &mut Facts) {
        match (&mut self.outputs[usize::from(is_oldest)], self.unit) {
            (Output { counts: Some(counts), .. }, _) => counts.add(row, step, facts),
            (Output { changes, .. }, None) => changes.push(row, step),
            (Output { changes, .. }, Some(unit)) => {
                changes.push(&Row::from_iter(row.iter().copied().chain([Value::count(stamp.now(unit))])), step)
            }
        }
    }

    /// Makes a batch of what has been added. `shift` says what becomes of it.
    fn flush(&mut self, facts: &mut Facts, mut shift: impl FnMut(&mut usize, Option<Arc<Changes>>) -> Option<Shift>) {
        for Output { predicate, changes, stored, .. } in
            self.outputs.iter_mut().filter(|output| output.counts.is_none())
        {
            let batch = (!changes.is_empty()).then(|| Arc::new(changes.take()));
            *stored += batch.as_ref().map_or(0, |batch| batch.len());
            shift(stored, batch).into_iter().for_each(|shift| facts.shift(*predicate, shift));
        }
    }

    /// What has been added is final.
    pub fn append(&mut self, facts: &mut Facts) {
        self.flush(facts, |_, batch| batch.map(Shift::Append));
    }

    /// What has been added depends on the present shot, and replaces all that did.
    pub fn set_present(&mut self, facts: &mut Facts) {
        self.flush(facts, |_, batch| Some(Shift::Present(batch)));
    }

    /// What depended on the present shot is final.
    pub fn keep_present(&mut self, facts: &mut Facts) {
        self.outputs.iter().for_each(|output| facts.shift(output.predicate, Shift::KeepPresent));
    }

    /// Whether the batches should be replaced by their sum, which has at most `rows` rows.
    pub fn wants_compaction(&self, rows: usize) -> bool {
        self.outputs.iter().map(|output| output.stored).sum::<usize>() > 4 * rows + FEW_ROWS
    }

    /// Whether the recent or the oldest facts are given as batches.
    pub fn has_batches(&self, is_oldest: bool) -> bool {
        self.outputs[usize::from(is_oldest)].counts.is_none()
    }

    /// What has been added is the sum of all batches, and replaces them.
    pub fn compact(&mut self, facts: &mut Facts) {
        self.flush(facts, |stored, batch| {
            *stored = batch.as_ref().map_or(0, |batch| batch.len());
            Some(Shift::Compact(batch))
        });
    }
}
