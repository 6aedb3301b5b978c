//! Turns what the workers have at the end of a shot into blocks of interned rules and facts.
//!
//! Each worker has sorted runs of each output. Those are cut at the same rows, so that the slices between two
//! cuts can be merged and interned by any worker.
//!
//! Invariant: the blocks of an output, in order, are its consolidated changes, however many workers there are
//! and whichever made a row.

use std::sync::Arc;

use super::table::{AtomKey, Interner, SharedTable};
use crate::plan::{Argument, AtomPattern, Output, Schema, TemplateId};
use crate::rows::Changes;
use crate::values::Value;

/// The rows between two cuts are estimated from about this many samples.
const SAMPLES_PER_BLOCK: usize = 8;

/// The rows of an output between two cuts.
pub(super) struct Slices {
    output: Output,
    /// Whether the OPT needs their atoms.
    is_interned: bool,
    rows: Rows,
}

enum Rows {
    Whole(Changes),
    /// Some rows of the one run that there is. It need not be sorted.
    Range(Arc<Changes>, std::ops::Range<usize>),
    /// The rows of each run from the first cut on and before the second.
    Between(Arc<[Changes]>, [Option<Vec<Value>>; 2]),
}

/// Consolidated changes to an output.
pub(crate) struct Block {
    pub output: Output,
    /// For each row its atoms: the heads and then the body of a rule, or the one of a fact.
    pub(super) keys: Vec<AtomKey>,
    pub(super) length: usize,
    /// The count of each row. It is empty if all are 1, as in most large blocks.
    counts: Vec<i64>,
    /// The rows, if they are facts.
    pub facts: Changes,
}

impl Block {
    pub(super) fn counts(&self) -> impl Iterator<Item = i64> {
        (0..self.length).map(|row| self.counts.get(row).copied().unwrap_or(1))
    }

    /// The template of its rules; `None` if it has facts.
    pub fn template(&self) -> Option<TemplateId> {
        if let Output::Instances(template) = self.output { Some(template) } else { None }
    }
}

/// Cuts the runs of an output into slices of about `length` rows. Each comes with an estimate of its rows.
pub(super) fn cut(output: Output, mut runs: Vec<Changes>, is_interned: bool, length: usize) -> Vec<(Slices, usize)> {
    let total: usize = runs.iter().map(Changes::len).sum();
    let slices = |rows| Slices { output, is_interned, rows };
    if runs.len() == 1 {
        let run = runs.remove(0);
        if total <= length || !is_interned {
            return vec![(slices(Rows::Whole(run)), if is_interned { total } else { 0 })];
        }
        let run = Arc::new(run);
        let range = |start| (slices(Rows::Range(Arc::clone(&run), start..total.min(start + length))), length);
        return (0..total).step_by(length).map(range).collect();
    }
    let stride = length.div_ceil(SAMPLES_PER_BLOCK);
    let mut samples: Vec<_> =
        runs.iter().flat_map(|run| (stride / 2..run.len()).step_by(stride).map(|index| run.row(index))).collect();
    samples.sort_unstable();
    let inner = samples.into_iter().step_by(SAMPLES_PER_BLOCK).skip(1).map(|row| Some(row.to_vec()));
    let cuts: Vec<_> = [None].into_iter().chain(inner).chain([None]).collect();
    debug_assert!(cuts[..cuts.len() - 1].is_sorted(), "no row lies in two slices");
    let runs = Arc::<[_]>::from(runs);
    let between = |cuts: &[_; 2]| (slices(Rows::Between(Arc::clone(&runs), cuts.clone())), length.min(total));
    cuts.array_windows().map(between).collect()
}

impl Rows {
    fn merge(self) -> Changes {
        match self {
            Self::Whole(rows) => rows,
            Self::Range(run, range) => Changes::merge(run.width(), &[run.records(range)]),
            Self::Between(runs, [lower, upper]) => {
                let slice = |run| {
                    let rank = |cut: &Option<Vec<_>>| cut.as_ref().map(|row| Changes::rank(run, row));
                    run.records(rank(&lower).unwrap_or(0)..rank(&upper).unwrap_or(run.len()))
                };
                let slices: Vec<_> = runs.iter().map(slice).filter(|slice| !slice.is_empty()).collect();
                Changes::merge(runs[0].width(), &slices)
            }
        }
    }
}

impl Slices {
    pub fn into_block(self, schema: &Schema, table: &SharedTable, interner: &mut Interner) -> Block {
        let Self { output, is_interned, rows } = self;
        let (rows, mut keys) = (rows.merge(), Vec::new());
        match output {
            _ if rows.is_empty() || !is_interned => {}
            Output::Facts(predicate) => {
                let pattern = AtomPattern { predicate, arguments: (0..rows.width()).map(Argument::Column).collect() };
                keys.resize(rows.len(), AtomKey::default());
                interner.intern(table, &pattern, &rows, &mut keys, 1);
            }
            Output::Instances(template) => {
                let template = &schema.templates[template.index()];
                let length = template.heads.len() + template.body.len();
                keys.resize(rows.len() * length, AtomKey::default());
                for (offset, pattern) in template.atoms().enumerate() {
                    interner.intern(table, pattern, &rows, &mut keys[offset..], length);
                }
            }
        }
        let counts = || rows.iter().map(|(_, count)| count);
        debug_assert!(counts().all(|count| count != 0), "a block is consolidated");
        let counts = if counts().all(|count| count == 1) { Vec::new() } else { counts().collect() };
        let length = rows.len();
        let facts = if let Output::Facts(_) = output { rows } else { Changes::default() };
        Block { output, keys, length, counts, facts }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::PredicateId;

    #[test]
    fn the_slices_in_order_are_the_sum_of_the_runs() {
        let run = |factor: i64, count| {
            let mut run = Changes::new(1);
            for row in 0..200 {
                run.push(&[Value::count(row * factor)], count);
            }
            run
        };
        let runs = vec![run(1, 1), run(3, -1), run(2, 1)];
        for length in [1, 7, 64, 1000] {
            let slices = cut(Output::Facts(PredicateId(0)), runs.clone(), true, length);
            assert!(length == 1000 || slices.len() > 5);
            let merged: Vec<_> = slices.into_iter().flat_map(|(slices, _)| slices.rows.merge().into_words()).collect();
            assert_eq!(merged, Changes::sum(runs.clone()).into_words());
        }
    }
}
