//! A hash map whose keys are rows.
//!
//! Invariant: each slot is either in the index or vacant, and the row of a vacant slot has only zeros.

mod index;

use std::ops::{Index, IndexMut};

use hashbrown::HashTable;
use index::Indexes;
pub use index::{Pattern, matches_pattern};

use super::changes::Changes;
use super::same;
use crate::values::{LiveValues, Value, local_hash, widen_hash};

/// The place of a row in a [`RowMap`]. It stays the same until the row is removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Slot(pub(crate) u32);

/// Rows are stored in pages of this many, so that a large map grows without a copy.
const PAGE_ROWS: usize = 1 << 12;

#[derive(Clone, Debug)]
struct Page<S> {
    words: Vec<Value>,
    states: Vec<S>,
}

/// Rows of one width, each with a state.
#[derive(Clone, Debug)]
pub struct RowMap<S> {
    width: usize,
    pages: Vec<Page<S>>,
    /// Each slot with half of its row's hash, so that growing the index reads no row.
    index: HashTable<(Slot, u32)>,
    vacant: Vec<Slot>,
    indexes: Option<Box<Indexes>>,
}

impl Slot {
    /// Its page, and its position there.
    #[inline]
    fn place(self) -> (usize, usize) {
        (self.0 as usize / PAGE_ROWS, self.0 as usize % PAGE_ROWS)
    }
}

impl<S: Default> RowMap<S> {
    /// An empty map for rows of this many columns.
    pub fn new(width: usize) -> Self {
        Self { width, pages: Vec::new(), index: HashTable::new(), vacant: Vec::new(), indexes: None }
    }

    /// The number of columns.
    pub fn width(&self) -> usize {
        self.width
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// Whether there is no row.
    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// The row in a slot.
    #[inline]
    pub fn row(&self, slot: Slot) -> &[Value] {
        let (page, position) = slot.place();
        &self.pages[page].words[position * self.width..][..self.width]
    }

    fn row_mut(&mut self, slot: Slot) -> &mut [Value] {
        let (page, position) = slot.place();
        &mut self.pages[page].words[position * self.width..][..self.width]
    }

    fn append(&mut self, row: &[Value]) -> Slot {
        let slot = Slot(u32::try_from(self.index.len()).expect("memory runs out before 2^32 rows are live"));
        if slot.place().0 == self.pages.len() {
            let rows = if self.pages.is_empty() { 0 } else { PAGE_ROWS };
            self.pages.push(Page { words: Vec::with_capacity(rows * self.width), states: Vec::with_capacity(rows) });
        }
        let page = &mut self.pages[slot.place().0];
        page.words.extend(row.iter().copied());
        page.states.push(S::default());
        slot
    }

    /// Where a row is.
    #[inline]
    pub fn find(&self, row: &[Value]) -> Option<Slot> {
        self.find_hashed(row, local_hash(row) as u32)
    }

    #[inline]
    fn find_hashed(&self, row: &[Value], hash: u32) -> Option<Slot> {
        let matches = |&(slot, other): &(Slot, u32)| other == hash && same(self.row(slot), row);
        self.index.find(widen_hash(hash), matches).map(|&(slot, _)| slot)
    }

    /// Where a row is, and whether it had to be added, with the default state.
    #[inline]
    pub fn entry(&mut self, row: &[Value]) -> (Slot, bool) {
        self.entry_hashed(row, local_hash(row) as u32)
    }

    /// As [`RowMap::entry`], given the lower half of the row's hash.
    #[inline]
    pub(crate) fn entry_hashed(&mut self, row: &[Value], hash: u32) -> (Slot, bool) {
        debug_assert_eq!(row.len(), self.width);
        if let Some(slot) = self.find_hashed(row, hash) {
            return (slot, false);
        }
        let slot = match self.vacant.pop() {
            Some(slot) => {
                debug_assert!(self.row(slot).iter().all(|&value| value == Value::ZERO), "a vacant row has only zeros");
                self.row_mut(slot).copy_from_slice(row);
                slot
            }
            None => self.append(row),
        };
        self.index.insert_unique(widen_hash(hash), (slot, hash), |&(_, hash)| widen_hash(hash));
        if self.indexes.as_mut().is_some_and(|indexes| !indexes.note(slot)) {
            self.indexes = None;
        }
        (slot, true)
    }

    /// One more than the greatest slot.
    fn slot_bound(&self) -> usize {
        self.len() + self.vacant.len()
    }

    /// Whether a slot is occupied. A vacant slot has only zeros, so only such a row needs a lookup.
    fn is_live(&self, slot: Slot) -> bool {
        let row = self.row(slot);
        row.iter().any(|&value| value != Value::ZERO) || self.find(row) == Some(slot)
    }

    /// Removes the row in a slot and returns its state.
    pub fn remove(&mut self, slot: Slot) -> S {
        let hash = local_hash(self.row(slot)) as u32;
        if let Ok(entry) = self.index.find_entry(widen_hash(hash), |&(other, _)| other == slot) {
            entry.remove();
            self.vacant.push(slot);
            // A vacant row must not name a symbol, which may be freed.
            self.row_mut(slot).fill(Value::ZERO);
        }
        std::mem::take(&mut self[slot])
    }

    /// The occupied slots, in no order.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.index.iter().map(|&(slot, _)| slot)
    }

    /// Gives away every row with its state, in no order.
    pub fn drain(mut self, mut take: impl FnMut(&[Value], S)) {
        for (slot, _) in std::mem::take(&mut self.index) {
            let state = std::mem::take(&mut self[slot]);
            take(self.row(slot), state);
        }
    }

    /// The occupied slots in ascending order, which is mostly that in which the rows came, and is fast to read.
    fn slots_in_order(&self) -> impl Iterator<Item = Slot> {
        let mut is_vacant = vec![false; self.slot_bound()];
        for slot in &self.vacant {
            is_vacant[slot.0 as usize] = true;
        }
        (0..).zip(is_vacant).filter(|&(_, is_vacant)| !is_vacant).map(|(slot, _)| Slot(slot))
    }

    /// The arrival of every row, in the order of the slots.
    pub fn changes(&self) -> Changes {
        let mut changes = Changes::with_capacity(self.width, self.len());
        for slot in self.slots_in_order() {
            changes.push(self.row(slot), 1);
        }
        changes
    }

    /// Keeps the symbols of every row alive.
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for page in &self.pages {
            live.keep(&page.words);
        }
    }
}

impl<S> Index<Slot> for RowMap<S> {
    type Output = S;

    #[inline]
    fn index(&self, slot: Slot) -> &S {
        &self.pages[slot.place().0].states[slot.place().1]
    }
}

impl<S> IndexMut<Slot> for RowMap<S> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut S {
        &mut self.pages[slot.place().0].states[slot.place().1]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vacant_slot_is_not_taken_for_a_row_of_zeros_and_is_used_again() {
        let mut rows = RowMap::<()>::new(1);
        let [zero, seven] = [0, 7].map(|number| rows.entry(&[Value::count(number)]).0);
        rows.remove(seven);
        assert_eq!((rows.row(seven), rows.is_live(seven), rows.is_live(zero)), (&[Value::ZERO][..], false, true));
        assert_eq!(Vec::from_iter(rows.slots_in_order()), [zero]);
        assert_eq!(rows.entry(&[Value::count(8)]), (seven, true));
    }
}
