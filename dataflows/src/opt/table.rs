//! The arguments of the OPT's atoms, in shards, so that several workers can intern atoms at once.

use std::sync::Arc;

use parking_lot::Mutex;

use crate::plan::{Argument, AtomPattern, PredicateId};
use crate::rows::{Changes, Pattern, RowMap, Slot};
use crate::values::{LiveValues, Value, local_hash};

/// With this many shards for each worker, two seldom want the same one.
const SHARDS_PER_WORKER: usize = 4;
const MOST_SHARDS: usize = 64;

/// Names an atom among those of its predicate: its slot, and in the lowest bits its shard.
///
/// A key depends on which worker interned its atom first. So keys are only ever translated into ids, which are
/// the same in every run.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct AtomKey(pub u32);

#[derive(Clone, Default)]
struct Shard {
    by_predicate: Vec<Option<Box<RowMap<()>>>>,
    len: usize,
}

pub(super) struct AtomTable {
    /// The number of shards is `1 << bits`. The list is empty while the table is shared.
    shards: Vec<Shard>,
    bits: u32,
}

/// The table while workers intern atoms. Each locks a shard for all atoms that a block has in it.
#[derive(Clone)]
pub(super) struct SharedTable(Arc<[Mutex<Shard>]>);

impl AtomTable {
    pub fn new(predicates: usize, workers: usize) -> Self {
        let shards = if workers == 1 { 1 } else { (SHARDS_PER_WORKER * workers).next_power_of_two().min(MOST_SHARDS) };
        Self { shards: vec![Shard { by_predicate: vec![None; predicates], len: 0 }; shards], bits: shards.ilog2() }
    }

    #[inline]
    fn place(&self, key: AtomKey) -> (usize, Slot) {
        (key.0 as usize & (self.shards.len() - 1), Slot(key.0 >> self.bits))
    }

    #[inline]
    pub fn arguments(&self, predicate: PredicateId, key: AtomKey) -> &[Value] {
        let (shard, slot) = self.place(key);
        self.shards[shard].by_predicate[predicate.index()].as_ref().map_or(&[], |rows| rows.row(slot))
    }

    /// The number of atoms.
    pub fn len(&self) -> usize {
        self.shards.iter().map(|shard| shard.len).sum()
    }

    pub fn find(&self, predicate: PredicateId, arguments: &[Value]) -> Option<AtomKey> {
        let shard = shard_of(local_hash(arguments), self.shards.len());
        let slot = self.shards[shard].by_predicate[predicate.index()].as_ref()?.find(arguments)?;
        Some(key_of(slot, shard, self.bits))
    }

    pub fn matching(&mut self, predicate: PredicateId, pattern: &Pattern) -> Vec<AtomKey> {
        let mut keys = Vec::new();
        for (index, shard) in self.shards.iter_mut().enumerate() {
            if let Some(rows) = &mut shard.by_predicate[predicate.index()] {
                keys.extend(rows.matching(pattern).into_iter().map(|slot| key_of(slot, index, self.bits)));
            }
        }
        keys
    }

    pub fn remove(&mut self, predicate: PredicateId, key: AtomKey) {
        let (shard, slot) = self.place(key);
        if let Some(rows) = &mut self.shards[shard].by_predicate[predicate.index()] {
            rows.remove(slot);
            self.shards[shard].len -= 1;
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for rows in self.shards.iter().flat_map(|shard| &shard.by_predicate).flatten() {
            rows.keep_alive(live);
        }
    }

    /// Moves the shards behind locks, for the workers. This table cannot be used until
    /// [`AtomTable::take_back`].
    pub fn share(&mut self) -> SharedTable {
        SharedTable(self.shards.drain(..).map(Mutex::new).collect())
    }

    pub fn take_back(&mut self, shared: &SharedTable) {
        self.shards.extend(shared.0.iter().map(|shard| std::mem::take(&mut *shard.lock())));
    }
}

/// The shard comes from the upper half of the hash, as a [`RowMap`] uses the lower half.
#[inline]
fn shard_of(hash: u64, shards: usize) -> usize {
    (hash >> 32) as usize & (shards - 1)
}

#[inline]
fn key_of(slot: Slot, shard: usize, bits: u32) -> AtomKey {
    AtomKey(slot.0 << bits | shard as u32)
}

/// The buffers with which one worker interns atoms.
#[derive(Default)]
pub(crate) struct Interner {
    /// The arguments of the atom in each row.
    arguments: Vec<Value>,
    /// By shard, the rows whose atoms belong there, each with its hash.
    waiting: Vec<Vec<(u32, u32)>>,
    /// The rows whose atom is that of the row before.
    repeats: Vec<u32>,
}

impl Interner {
    /// Interns the atom that `pattern` makes of each row. `keys` has `stride` entries for each row, of which
    /// this writes the first.
    pub(super) fn intern(
        &mut self,
        table: &SharedTable,
        pattern: &AtomPattern,
        rows: &Changes,
        keys: &mut [AtomKey],
        stride: usize,
    ) {
        let (arity, shards) = (pattern.arguments.len(), table.0.len());
        self.sort_into_shards(pattern, rows, shards);
        // A shard that another worker holds is put off while there are others to work on.
        for waits in [false, true] {
            for (index, waiting) in self.waiting.iter_mut().enumerate().filter(|(_, waiting)| !waiting.is_empty()) {
                let shard = if waits { Some(table.0[index].lock()) } else { table.0[index].try_lock() };
                let Some(mut shard) = shard else { continue };
                let Shard { by_predicate, len } = &mut *shard;
                let atoms = by_predicate[pattern.predicate.index()].get_or_insert_with(|| Box::new(RowMap::new(arity)));
                for (row, hash) in waiting.drain(..) {
                    let (slot, is_new) = atoms.entry_hashed(&self.arguments[row as usize * arity..][..arity], hash);
                    *len += usize::from(is_new);
                    keys[row as usize * stride] = key_of(slot, index, shards.ilog2());
                }
            }
        }
        for row in self.repeats.drain(..) {
            keys[row as usize * stride] = keys[(row as usize - 1) * stride];
        }
    }

    /// Fills `arguments`, a column at a time, and lists each row in `waiting` or in `repeats`. Rows come
    /// sorted, so many have the atom of the row before.
    fn sort_into_shards(&mut self, pattern: &AtomPattern, rows: &Changes, shards: usize) {
        let arity = pattern.arguments.len();
        self.waiting.resize_with(shards, Vec::new);
        self.arguments.resize(rows.len() * arity, Value::ZERO);
        for (offset, argument) in pattern.arguments.iter().enumerate() {
            let places = self.arguments.chunks_exact_mut(arity).map(|arguments| &mut arguments[offset]);
            match *argument {
                Argument::Column(column) => {
                    for (place, (row, _)) in places.zip(rows.iter()) {
                        *place = row[column];
                    }
                }
                Argument::Constant(value) => {
                    for place in places {
                        *place = value;
                    }
                }
            }
        }
        let mut before = None;
        for row in 0..rows.len() {
            let own = &self.arguments[row * arity..][..arity];
            if before.replace(own).is_some_and(|before| crate::rows::same(before, own)) {
                self.repeats.push(row as u32);
            } else {
                let hash = local_hash(own);
                self.waiting[shard_of(hash, shards)].push((row as u32, hash as u32));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equal_atoms_have_one_key_from_which_their_arguments_are_found() {
        let (predicate, constant) = (PredicateId(1), Value::count(7));
        let pattern = AtomPattern { predicate, arguments: vec![Argument::Constant(constant), Argument::Column(1)] };
        let mut rows = Changes::new(2);
        for row in 0..300 {
            rows.push(&[Value::count(row), Value::count(row / 2 % 50)], 1);
        }
        let (mut table, mut keys) = (AtomTable::new(2, 3), vec![AtomKey::default(); 300]);
        let shared = table.share();
        Interner::default().intern(&shared, &pattern, &rows, &mut keys, 1);
        table.take_back(&shared);
        for ((row, _), key) in rows.iter().zip(keys) {
            assert_eq!(table.arguments(predicate, key), [constant, row[1]]);
            assert!(table.find(predicate, &[constant, row[1]]) == Some(key));
        }
    }
}
