//! Retention: what the joins of the open rules see of a predicate's facts.
//!
//! Forgetting is the delayed retraction that this stage emits. An expiry that the row's return undoes in the
//! same shot cancels in the next arrangement.
//!
//! Invariant: each recent fact has exactly one entry in the queue of its table.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::context::WorkerPool;
use crate::plan::Retained;
use crate::rows::{Changes, RowMap, Slot};
use crate::values::{LiveValues, Value};

/// A fact that was retracted within the horizon.
#[derive(Default)]
struct Recent {
    /// The shot of its last retraction.
    retracted: u64,
    /// Whether it has returned since.
    holds: bool,
}

/// Some recent facts.
#[derive(Default)]
struct Table {
    recent: Option<RowMap<Recent>>,
    /// Each recent fact with a shot that is not after its last retraction, the earliest first.
    queue: BinaryHeap<Reverse<(u64, Slot)>>,
}

impl Table {
    fn insert(&mut self, row: &[Value], state: Recent) {
        let recent = self.recent.get_or_insert_with(|| RowMap::new(row.len()));
        let (slot, is_new) = recent.entry(row);
        debug_assert!(is_new, "a fact is queued once");
        self.queue.push(Reverse((state.retracted, slot)));
        recent[slot] = state;
    }

    /// Moves each fact to the table that `index_of` names.
    fn move_into(self, tables: &mut [Self], index_of: impl Fn(&[Value]) -> usize) {
        if let Some(recent) = self.recent {
            recent.drain(|row, state| tables[index_of(row)].insert(row, state));
        }
    }
}

/// The recent facts of a predicate that one worker holds.
///
/// As in a fold, they are in one table, unless they are many and were gathered: then there is the
/// table of each worker, so that gathering them, and spreading them again, moves no row.
pub(super) struct Retainer {
    view: Retained,
    pub horizon: u64,
    tables: Vec<Table>,
}

impl Retainer {
    pub fn new(view: Retained) -> Self {
        Self { view, horizon: 0, tables: vec![Table::default()] }
    }

    /// How many facts [`Retainer::spread`] would have to move.
    pub fn rows_to_spread(&self) -> usize {
        if let [only] = &self.tables[..] { only.queue.len() } else { 0 }
    }

    /// One retainer for each worker, with the facts that it owns.
    pub fn spread(self, pool: WorkerPool) -> impl Iterator<Item = Self> {
        let Self { view, horizon, mut tables } = self;
        if tables.len() == 1 {
            let whole = tables.remove(0);
            tables.resize_with(pool.workers, Table::default);
            whole.move_into(&mut tables, |row| pool.owner(row));
        }
        tables.into_iter().map(move |table| Self { view, horizon, tables: vec![table] })
    }

    /// The inverse of [`Retainer::spread`]. Each retainer comes with the index of its worker.
    pub fn gather(retainers: Vec<(usize, Self)>, pool: WorkerPool) -> Option<Self> {
        let &(_, Self { view, horizon, .. }) = retainers.first()?;
        let is_large = retainers.iter().map(|(_, retainer)| retainer.rows_to_spread()).sum::<usize>() >= pool.grain;
        let mut tables: Vec<_> = (0..if is_large { pool.workers } else { 1 }).map(|_| Table::default()).collect();
        for (worker, mut retainer) in retainers {
            let table = retainer.tables.remove(0);
            if is_large { tables[worker] = table } else { table.move_into(&mut tables, |_| 0) }
        }
        Some(Self { view, horizon, tables })
    }

    /// The next shot in which a fact may be forgotten.
    pub fn next_expiry(&self) -> Option<u64> {
        let Reverse((queued, _)) = self.tables.iter().filter_map(|table| table.queue.peek()).max()?;
        queued.checked_add(self.horizon)
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for recent in self.tables.iter().flat_map(|table| &table.recent) {
            recent.keep_alive(live);
        }
    }

    /// Takes in a shot's changes to the facts, which must have each row once. Gives the changes that the joins
    /// are to see.
    pub fn change(&mut self, shot: u64, changes: Changes, pool: WorkerPool) -> Changes {
        if changes.is_empty() || (self.horizon == 0 && self.tables.iter().all(|table| table.queue.is_empty())) {
            return changes;
        }
        let mut seen = Changes::new(changes.width());
        for (row, count) in changes.iter() {
            let index = if self.tables.len() == 1 { 0 } else { pool.owner(row) };
            let table = &mut self.tables[index];
            if let Some(recent) = &mut table.recent
                && let Some(slot) = recent.find(row)
            {
                recent[slot].holds = count > 0;
                if count < 0 {
                    recent[slot].retracted = shot;
                }
                continue;
            }
            let delayed = count < 0 && self.horizon > 0;
            if delayed {
                table.insert(row, Recent { retracted: shot, holds: false });
            }
            if !delayed || self.view == Retained::Steady {
                seen.push(row, count);
            }
        }
        seen
    }

    /// Forgets the facts whose horizon has passed. Gives the changes that the joins are to see.
    pub fn expire(&mut self, shot: u64) -> Changes {
        let width = self.tables.iter().find_map(|table| table.recent.as_ref()).map_or(0, RowMap::width);
        let mut seen = Changes::new(width);
        for Table { recent, queue } in &mut self.tables {
            while let Some(&Reverse((queued, slot))) = queue.peek()
                && let Some(recent) = recent
                && shot - queued >= self.horizon
            {
                queue.pop();
                if recent[slot].retracted > queued {
                    queue.push(Reverse((recent[slot].retracted, slot)));
                    continue;
                }
                match (self.view, recent[slot].holds) {
                    (Retained::Recent, false) => seen.push(recent.row(slot), -1),
                    (Retained::Steady, true) => seen.push(recent.row(slot), 1),
                    _ => {}
                }
                recent.remove(slot);
            }
            debug_assert_eq!(recent.as_ref().map_or(0, RowMap::len), queue.len());
        }
        seen
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn many_facts_stay_divided_when_gathered_and_are_forgotten_on_time() {
        let pool = WorkerPool { workers: 3, per_process: 3, grain: 10 };
        let rows = |range: std::ops::Range<i64>, count| {
            let mut changes = Changes::new(1);
            for row in range {
                changes.push(&[Value::count(row)], count);
            }
            changes
        };
        let mut retainer = Retainer { horizon: 5, ..Retainer::new(Retained::Recent) };
        assert!(retainer.change(1, rows(0..100, -1), pool).is_empty());
        assert_eq!(retainer.rows_to_spread(), 100);
        let mut retainer = Retainer::gather(retainer.spread(pool).enumerate().collect(), pool).unwrap();
        assert_eq!((retainer.rows_to_spread(), retainer.next_expiry()), (0, Some(6)));
        assert!(retainer.change(2, rows(0..40, 1), pool).is_empty() && retainer.expire(5).is_empty());
        let mut forgotten = retainer.expire(6);
        forgotten.consolidate();
        assert_eq!(forgotten.words(), rows(40..100, -1).words());
    }
}
