//! The rows of a table that come and go in whole batches, and so need no hash table.
//!
//! The events of a shot are one batch. The same batch then passes through each window over them. A row may be in
//! several batches of a window, and a window by key takes rows back with negative counts.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use overground_dataflows::rows::{Changes, Pattern, RowMap};
use overground_dataflows::values::{LiveValues, Value};

pub(in crate::session) type Batch = Arc<Changes>;

/// An index is dropped once this many rows, and as many as it has, have changed since it was last used.
const FEW_ROWS: usize = 1024;

/// A change to the batches of a table.
pub(in crate::session::facts) enum Shift {
    /// A batch enters as the latest, or as the earliest.
    Append(Batch),
    Prepend(Batch),
    DropEarliest,
    DropLatest,
    /// Replaces the batch that comes from the present shot's events.
    Present(Option<Batch>),
    /// That batch stays for good.
    KeepPresent,
    /// Replaces all other batches by one with the same sum.
    Compact(Option<Batch>),
}

#[derive(Default)]
pub(super) struct Batches {
    pub earlier: VecDeque<Batch>,
    pub present: Option<Batch>,
    /// The sum of all counts.
    rows: i64,
    /// The sum of the batches. Only questions need it, so it is made when one comes.
    index: OnceLock<RowMap<i64>>,
    changes_since_lookup: AtomicUsize,
}

fn add_to(index: &mut RowMap<i64>, batch: &Changes, sign: i64) {
    for (row, count) in batch.iter() {
        let (slot, _) = index.entry(row);
        index[slot] += sign * count;
        if index[slot] == 0 {
            index.remove(slot);
        }
    }
}

impl Batches {
    pub fn len(&self) -> usize {
        self.rows as usize
    }

    pub fn all(&self) -> impl Iterator<Item = &Changes> + Clone {
        self.earlier.iter().chain(&self.present).map(|batch| &**batch)
    }

    /// Makes a shift, and adds what it changes to `changed`.
    pub fn shift(&mut self, shift: Shift, changed: &mut Changes) {
        let (left, entered) = match shift {
            Shift::Append(batch) => {
                let was_present = self.present.take_if(|present| Arc::ptr_eq(present, &batch)).is_some();
                self.earlier.push_back(Arc::clone(&batch));
                (None, Some(batch).filter(|_| !was_present))
            }
            Shift::Prepend(batch) => {
                self.earlier.push_front(Arc::clone(&batch));
                (None, Some(batch))
            }
            Shift::DropEarliest => (self.earlier.pop_front(), None),
            Shift::DropLatest => (self.earlier.pop_back(), None),
            Shift::Present(batch) => (std::mem::replace(&mut self.present, batch.clone()), batch),
            Shift::KeepPresent => return self.earlier.extend(self.present.take()),
            Shift::Compact(batch) => return self.earlier = batch.into_iter().collect(),
        };
        for (batch, sign) in left.iter().zip([-1]).chain(entered.iter().zip([1])) {
            changed.add(batch, sign);
            self.rows += sign * batch.iter().map(|(_, count)| count).sum::<i64>();
            if let Some(index) = self.index.get_mut() {
                add_to(index, batch, sign);
                *self.changes_since_lookup.get_mut() += batch.len();
            }
        }
        if *self.changes_since_lookup.get_mut() > 2 * self.rows.unsigned_abs() as usize + FEW_ROWS {
            self.index.take();
        }
    }

    fn index(&self, width: usize) -> &RowMap<i64> {
        self.changes_since_lookup.store(0, Relaxed);
        self.index.get_or_init(|| {
            let mut index = RowMap::new(width);
            self.all().for_each(|batch| add_to(&mut index, batch, 1));
            index
        })
    }

    pub fn holds(&self, row: &[Value]) -> bool {
        self.rows > 0 && self.index(row.len()).find(row).is_some()
    }

    pub fn find(&mut self, pattern: &Pattern, found: impl FnMut(&[Value])) {
        if self.rows > 0 {
            self.index(pattern.len());
            if let Some(index) = self.index.get_mut() {
                index.matching(pattern).into_iter().map(|slot| index.row(slot)).for_each(found);
            }
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.all().for_each(|batch| live.keep(batch.words()));
    }
}
