//! A hash map whose keys are rows.

use std::ops::{Index, IndexMut};

use hashbrown::HashTable;

use super::{local_hash, occupy, same};
use crate::values::{Marker, Value};

/// The place of a row in a [`RowMap`]. It stays the same until the row is removed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot(u32);

/// Rows of one width, each with a state.
#[derive(Clone, Debug)]
pub struct RowMap<S> {
    width: usize,
    words: Vec<Value>,
    states: Vec<S>,
    /// Each slot with half of its row's hash, so that growing the index reads no row.
    index: HashTable<(Slot, u32)>,
    vacant: Vec<u32>,
}

#[inline]
fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl<S: Default> RowMap<S> {
    /// An empty map for rows of this many columns.
    pub fn new(width: usize) -> Self {
        Self { width, words: Vec::new(), states: Vec::new(), index: HashTable::new(), vacant: Vec::new() }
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
        &self.words[slot.0 as usize * self.width..][..self.width]
    }

    /// Where a row is.
    #[inline]
    pub fn find(&self, row: &[Value]) -> Option<Slot> {
        self.find_hashed(row, local_hash(row) as u32)
    }

    #[inline]
    fn find_hashed(&self, row: &[Value], hash: u32) -> Option<Slot> {
        let matches = |&(slot, other): &(Slot, u32)| other == hash && same(self.row(slot), row);
        self.index.find(spread(hash), matches).map(|&(slot, _)| slot)
    }

    /// Where a row is, and whether it had to be added, with the default state.
    #[inline]
    pub fn entry(&mut self, row: &[Value]) -> (Slot, bool) {
        debug_assert_eq!(row.len(), self.width);
        let hash = local_hash(row) as u32;
        if let Some(slot) = self.find_hashed(row, hash) {
            return (slot, false);
        }
        let slot = Slot(occupy(&mut self.states, &mut self.vacant, S::default()));
        let start = slot.0 as usize * self.width;
        if start == self.words.len() {
            self.words.extend_from_slice(row);
        } else {
            self.words[start..start + self.width].copy_from_slice(row);
        }
        self.index.insert_unique(spread(hash), (slot, hash), |&(_, hash)| spread(hash));
        (slot, true)
    }

    /// Removes the row in a slot and returns its state.
    pub fn remove(&mut self, slot: Slot) -> S {
        let hash = local_hash(self.row(slot)) as u32;
        if let Ok(entry) = self.index.find_entry(spread(hash), |&(other, _)| other == slot) {
            entry.remove();
            self.vacant.push(slot.0);
            // A vacant row must not name a symbol, which may be freed.
            self.words[slot.0 as usize * self.width..][..self.width].fill(Value::ZERO);
        }
        std::mem::take(&mut self[slot])
    }

    /// The occupied slots, in no order.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        self.index.iter().map(|&(slot, _)| slot)
    }

    /// Keeps the symbols of every row.
    pub fn mark(&self, marker: &mut Marker<'_>) {
        marker.mark(&self.words);
    }
}

impl<S> Index<Slot> for RowMap<S> {
    type Output = S;

    #[inline]
    fn index(&self, slot: Slot) -> &S {
        &self.states[slot.0 as usize]
    }
}

impl<S> IndexMut<Slot> for RowMap<S> {
    #[inline]
    fn index_mut(&mut self, slot: Slot) -> &mut S {
        &mut self.states[slot.0 as usize]
    }
}
