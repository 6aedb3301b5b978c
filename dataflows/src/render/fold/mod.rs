//! What `distinct` and aggregates have in common: state by key, corrected round by round.
//!
//! This is differential dataflow's `reduce` for one shot at a time. The state of a key sums its input and its
//! output by round, over all shots. Once a round is complete, each key that is due in it compares the two up to
//! that round and emits the difference. The state is a hash table, so a change costs the same however many rows
//! there are, and nothing is sorted.
//!
//! Invariant: when no key is due, the output of each key up to any round is the result for its input up to that
//! round, but that a row of a `distinct` may count only from a later one.

mod aggregate;
mod distinct;
mod history;

use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use self::aggregate::Aggregate;
use self::distinct::Distinct;
use self::history::DueKeys;
use crate::plan::{Finish, RelationId};
use crate::render::context::{Context, WorkerPool};
use crate::render::time::Round;
use crate::rows::{CHUNK_WORDS, Changes, Pattern};
use crate::values::{LiveValues, Value};

enum Reduction {
    Distinct(Distinct),
    Aggregate(Box<Aggregate>),
}

/// Some keys of a fold, and the rounds in which they are due.
pub(super) struct Table {
    state: Reduction,
    due_keys: DueKeys,
}

impl Table {
    fn new(context: &Context, relation: RelationId) -> Self {
        let state = match context.topology.plan.relations[relation.index()].finish {
            Finish::Aggregate { function, key, summary } => {
                let (symbols, control) = (Arc::clone(&context.symbols), Arc::clone(&context.control));
                let meter = control.meter_of(relation, 0);
                Reduction::Aggregate(Box::new(Aggregate::new(function, key, summary, symbols, control, meter)))
            }
            _ => Reduction::Distinct(Distinct::default()),
        };
        Self { state, due_keys: DueKeys::default() }
    }

    fn len(&self) -> usize {
        match &self.state {
            Reduction::Distinct(distinct) => distinct.len(),
            Reduction::Aggregate(aggregate) => aggregate.len(),
        }
    }

    fn absorb(&mut self, changes: &Changes, round: Round) {
        match &mut self.state {
            _ if changes.is_empty() => {}
            Reduction::Distinct(distinct) => distinct.absorb(changes, round, self.due_keys.in_round(round)),
            Reduction::Aggregate(aggregate) => aggregate.absorb(changes, round, self.due_keys.in_round(round)),
        }
    }

    /// Moves each key to the table that `index_of` names. All must be of the same fold.
    fn move_into(self, tables: &mut [Self], index_of: impl Fn(&[Value]) -> usize) {
        match self.state {
            Reduction::Distinct(distinct) => distinct.drain(|key, history| {
                let Self { state: Reduction::Distinct(theirs), due_keys } = &mut tables[index_of(key)] else { return };
                theirs.insert(key, history, due_keys);
            }),
            Reduction::Aggregate(aggregate) => aggregate.drain(|key, history| {
                let Self { state: Reduction::Aggregate(theirs), due_keys } = &mut tables[index_of(key)] else { return };
                theirs.insert(key, history, due_keys);
            }),
        }
    }
}

/// The keys of a fold that one worker holds.
///
/// The keys are in one table, unless the fold is large and was gathered. It then keeps the table of each
/// worker, so that gathering it, and spreading it again, moves no row.
pub(super) struct Fold {
    relation: RelationId,
    tables: SmallVec<[Table; 1]>,
}

impl Fold {
    pub fn new(context: &Context, relation: RelationId) -> Self {
        Self { relation, tables: smallvec![Table::new(context, relation)] }
    }

    /// One fold for each worker, with the keys that it owns.
    pub fn spread(self, context: &Context) -> impl Iterator<Item = Self> {
        let Self { relation, mut tables } = self;
        if tables.len() == 1 {
            let whole = tables.remove(0);
            tables.extend((0..context.pool.workers).map(|_| Table::new(context, relation)));
            whole.move_into(&mut tables, |key| context.pool.owner(key));
        }
        tables.into_iter().map(move |table| Self { relation, tables: smallvec![table] })
    }

    /// The inverse of [`Fold::spread`]. Each fold comes with its worker.
    pub fn gather(context: &Context, relation: RelationId, folds: Vec<(usize, Self)>) -> Self {
        let is_large = folds.iter().map(|(_, fold)| fold.tables[0].len()).sum::<usize>() >= context.pool.grain;
        let count = if is_large { context.pool.workers } else { 1 };
        let mut tables: SmallVec<_> = (0..count).map(|_| Table::new(context, relation)).collect();
        for (worker, mut fold) in folds {
            debug_assert_eq!(fold.tables.len(), 1, "a fold that is spread has one table");
            let table = fold.tables.remove(0);
            if is_large { tables[worker] = table } else { table.move_into(&mut tables, |_| 0) }
        }
        Self { relation, tables }
    }

    /// How many keys [`Fold::spread`] would have to move.
    pub fn rows_to_spread(&self) -> usize {
        if let [only] = &self.tables[..] { only.len() } else { 0 }
    }

    /// Takes in changes of one round, whose first `key` columns are the key, and makes their keys due in it.
    pub fn absorb(&mut self, changes: &Changes, key: usize, round: Round, pool: WorkerPool) {
        if let [only] = &mut self.tables[..] {
            return only.absorb(changes, round);
        }
        debug_assert_eq!(self.tables.len(), pool.workers);
        let shares = changes.partition(pool.workers, |row| pool.owner(&row[..key]));
        for (table, share) in self.tables.iter_mut().zip(&shares) {
            table.absorb(share, round);
        }
    }

    /// Corrects the output of some keys that are due in a complete round, and gives the changes.
    pub fn correct(&mut self, round: Round) -> Changes {
        debug_assert!(self.next_round().is_none_or(|next| next >= round), "earlier rounds are corrected first");
        let mut output = None;
        for Table { state, due_keys } in &mut self.tables {
            let Some(mut keys) = due_keys.take(round) else { continue };
            let width = match state {
                Reduction::Distinct(distinct) => distinct.width(),
                Reduction::Aggregate(aggregate) => aggregate.width(),
            };
            let rows = keys.len().min(CHUNK_WORDS / (width + 1) + 1);
            let output = output.get_or_insert_with(|| Changes::with_capacity(width, rows));
            while output.words().len() < CHUNK_WORDS
                && let Some(key) = keys.pop_front()
            {
                match state {
                    Reduction::Distinct(distinct) => distinct.correct(key, round, output, due_keys),
                    Reduction::Aggregate(aggregate) => aggregate.correct(key, round, output, due_keys),
                }
            }
            if !keys.is_empty() {
                *due_keys.in_round(round) = keys;
            }
        }
        output.unwrap_or_default()
    }

    /// As [`Distinct::find`]. An aggregate has no such rows.
    pub fn find(&mut self, pattern: &Pattern, found: &mut dyn FnMut(&[Value], Round)) {
        for table in &mut self.tables {
            if let Reduction::Distinct(distinct) = &mut table.state {
                distinct.find(pattern, found);
            }
        }
    }

    /// How many keys are due in a round.
    pub fn due(&self, round: Round) -> usize {
        self.tables.iter().map(|table| table.due_keys.count(round)).sum()
    }

    /// The first round in which a key is due.
    pub fn next_round(&self) -> Option<Round> {
        self.tables.iter().filter_map(|table| table.due_keys.first_round()).min()
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for table in &self.tables {
            match &table.state {
                Reduction::Distinct(distinct) => distinct.keep_alive(live),
                Reduction::Aggregate(aggregate) => aggregate.keep_alive(live),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{Function, Membership, PredicateId, Source, Summary};
    use crate::render::testing::{changes, context, relation};

    const SETTLED: i64 = Membership::Settled as i64;

    fn context_of(finish: Finish) -> std::rc::Rc<Context> {
        context(vec![relation(Source::Input(PredicateId(0)), finish)])
    }

    /// Corrects all that is due, and gives the round, the last column and the count of each change.
    fn correct_all(fold: &mut Fold) -> Vec<(Round, i64, i64)> {
        let mut emitted = Vec::new();
        while let Some(round) = fold.next_round() {
            emitted
                .extend(fold.correct(round).iter().map(|(row, count)| (round, row[row.len() - 1].to_count(), count)));
        }
        emitted.sort_unstable();
        emitted
    }

    #[test]
    fn a_change_to_an_early_round_of_an_aggregate_corrects_the_later_ones() {
        let context = context_of(Finish::Aggregate { function: Function::Sum, key: 1, summary: Summary::Value });
        let mut fold = Fold::new(&context, RelationId(0));
        let mut change = |weight, round, count| {
            fold.absorb(&changes([[0, weight, SETTLED]], count), 1, round, context.pool);
            correct_all(&mut fold)
        };
        assert_eq!(change(10, 2, 1), [(2, 10, 1)]);
        assert_eq!(change(5, 1, 1), [(1, 5, 1), (2, 5, -1), (2, 10, -1), (2, 15, 1)]);
        assert_eq!(change(10, 2, -1), [(2, 5, 1), (2, 15, -1)]);
        assert_eq!(change(5, 1, -1), [(1, 5, -1)]);
        assert_eq!(fold.rows_to_spread(), 0);
    }

    #[test]
    fn keys_stay_due_while_a_fold_is_spread_and_gathered() {
        let context = context_of(Finish::Distinct);
        // Three keys are gathered into one table, and fifty stay in the table of each worker.
        for (keys, undivided) in [(3, 3), (50, 0)] {
            let mut fold = Fold::new(&context, RelationId(0));
            fold.absorb(&changes((0..keys).map(|key| [key]), 2), 1, 4, context.pool);
            let mut fold = Fold::gather(&context, RelationId(0), fold.spread(&context).enumerate().collect());
            assert_eq!(fold.rows_to_spread(), undivided);
            assert_eq!(correct_all(&mut fold), Vec::from_iter((0..keys).map(|key| (4, key, 1))));
        }
    }
}
