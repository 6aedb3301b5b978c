//! Indexes that find the rows of a map by some of their columns. Only questions about an answer and repairs use them.
//!
//! An index is built when it is first asked, and later rows only join it when it is asked again. Once as many
//! rows have been added as the map had, all indexes are dropped. So they cost nothing until a question is asked,
//! and soon nothing again when the questions stop.
//!
//! Invariant: each row of the map is in each index, or in `added`. An index may also hold stale slots, which
//! `matching` skips.

use super::{RowMap, Slot};
use crate::values::{Value, mix};

/// For each column, the value that it must have, if any.
pub type Pattern = [Option<Value>];

/// Whether a row has each value that a pattern asks for.
#[inline]
pub fn matches_pattern(row: &[Value], pattern: &Pattern) -> bool {
    row.iter().zip(pattern).all(|(value, wanted)| wanted.is_none_or(|wanted| wanted == *value))
}

/// Up to this many rows, reading them all costs no more than an index would.
const FEW_ROWS: usize = 32;
const END: u32 = u32::MAX;

#[derive(Clone, Debug)]
struct Index {
    columns: Vec<usize>,
    /// By hash, the last entry that has it. The number of buckets is a power of two.
    buckets: Vec<u32>,
    /// A slot, and the entry before it in its bucket.
    entries: Vec<(Slot, u32)>,
}

impl Index {
    fn bucket(&self, key: impl Iterator<Item = Value>) -> usize {
        key.fold(0, |hash, value| mix(hash, value.bits())) as usize & (self.buckets.len() - 1)
    }

    fn add(&mut self, slot: Slot, row: &[Value]) {
        let bucket = self.bucket(self.columns.iter().map(|&column| row[column]));
        let before = std::mem::replace(&mut self.buckets[bucket], self.entries.len() as u32);
        self.entries.push((slot, before));
    }

    fn candidates(&self, pattern: &Pattern) -> impl Iterator<Item = Slot> {
        let entry = |position: u32| self.entries.get(position as usize).copied();
        let last = self.buckets[self.bucket(pattern.iter().flatten().copied())];
        std::iter::successors(entry(last), move |&(_, before)| entry(before)).map(|(slot, _)| slot)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Indexes {
    all: Vec<Index>,
    /// The rows that have been added since the last question.
    added: Vec<Slot>,
    /// How many more may be added before the indexes are dropped.
    room: usize,
}

impl Indexes {
    /// Notes a new row. Returns whether the indexes are still worth keeping.
    #[cold]
    pub fn note(&mut self, slot: Slot) -> bool {
        self.added.push(slot);
        self.room -= 1;
        self.room > 0
    }
}

impl<S: Default> RowMap<S> {
    /// The slots of the rows that match, in ascending order.
    pub fn matching(&mut self, pattern: &Pattern) -> Vec<Slot> {
        debug_assert_eq!(pattern.len(), self.width());
        if let Some(row) = pattern.iter().copied().collect::<Option<Vec<_>>>() {
            return Vec::from_iter(self.find(&row));
        }
        let mut slots = if self.len() <= FEW_ROWS || pattern.iter().all(Option::is_none) {
            self.slots().collect()
        } else {
            self.candidates(pattern)
        };
        slots.retain(|&slot| matches_pattern(self.row(slot), pattern) && self.is_live(slot));
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    fn candidates(&mut self, pattern: &Pattern) -> Vec<Slot> {
        let room = self.len();
        let mut indexes =
            self.indexes.take().unwrap_or_else(|| Box::new(Indexes { all: Vec::new(), added: Vec::new(), room }));
        for slot in indexes.added.drain(..) {
            for index in &mut indexes.all {
                index.add(slot, self.row(slot));
            }
        }
        let columns = Vec::from_iter((0..pattern.len()).filter(|&column| pattern[column].is_some()));
        let position = indexes.all.iter().position(|index| index.columns == columns).unwrap_or_else(|| {
            indexes.all.push(self.build_index(columns));
            indexes.all.len() - 1
        });
        debug_assert!(indexes.all.iter().all(|index| index.entries.len() >= self.len()), "an index lacks a row");
        let slots = indexes.all[position].candidates(pattern).collect();
        self.indexes = Some(indexes);
        slots
    }

    fn build_index(&self, columns: Vec<usize>) -> Index {
        let buckets = vec![END; self.len().next_power_of_two()];
        let mut index = Index { columns, buckets, entries: Vec::with_capacity(self.len()) };
        for slot in self.slots_in_order() {
            index.add(slot, self.row(slot));
        }
        index
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_index_finds_what_a_scan_does_while_rows_come_and_go() {
        let (mut rows, mut state) = (RowMap::<()>::new(2), 1_u64);
        let mut random = |bound: u64| {
            state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            Value::count(((state >> 33) % bound) as i64)
        };
        let mut found = 0;
        for step in 0..5000 {
            if let (slot, false) = rows.entry(&[random(20), random(20)]) {
                rows.remove(slot);
            }
            // The pauses are long enough for the indexes to be dropped.
            if step % 1000 < 300 {
                let (column, value, mut pattern) = (step % 2, random(20), [None; 2]);
                pattern[column] = Some(value);
                let mut scanned = Vec::from_iter(rows.slots().filter(|&slot| rows.row(slot)[column] == value));
                scanned.sort_unstable();
                assert_eq!(rows.matching(&pattern), scanned);
                found += scanned.len();
            }
        }
        assert!(found > 5000 && rows.indexes.is_none());
    }

    #[test]
    fn a_new_index_has_nothing_of_the_rows_that_have_left() {
        let mut rows = RowMap::<()>::new(2);
        let slots = Vec::from_iter((0..1000).map(|number| rows.entry(&[Value::count(number); 2]).0));
        for &slot in &slots[100..] {
            rows.remove(slot);
        }
        assert_eq!(rows.build_index(vec![0]).entries.len(), 100);
    }
}
