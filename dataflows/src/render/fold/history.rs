//! The input and the output of one key of a fold, by round, and the rounds in which keys are due.
//!
//! Invariants: the entries of a history are in strictly ascending order of round. An entry is due exactly
//! when the slot of its key is in [`DueKeys`] under its round, and the slot is there once.

use std::collections::{BTreeMap, VecDeque};

use smallvec::SmallVec;

use crate::render::time::Round;
use crate::rows::Slot;

/// The keys that are due in one round.
pub(super) type Keys = VecDeque<Slot>;

/// By round, the keys whose output must be corrected in it.
#[derive(Default)]
pub(super) struct DueKeys(BTreeMap<Round, Keys>);

impl DueKeys {
    /// The caller must leave a key in the list, or the round would seem to have work.
    #[inline]
    pub fn in_round(&mut self, round: Round) -> &mut Keys {
        self.0.entry(round).or_default()
    }

    pub fn take(&mut self, round: Round) -> Option<Keys> {
        self.0.remove(&round)
    }

    pub fn count(&self, round: Round) -> usize {
        self.0.get(&round).map_or(0, Keys::len)
    }

    pub fn first_round(&self) -> Option<Round> {
        self.0.keys().next().copied()
    }
}

/// What one round adds to the input and to the output of a key, summed over all shots.
///
/// The input and the output are separate fields, so that small ones pack with the round and the flag.
#[derive(Default)]
pub(super) struct Entry<I, O> {
    pub input: I,
    pub output: O,
    round: Round,
    is_due: bool,
}

impl<I, O> Entry<I, O> {
    #[inline]
    pub fn round(&self) -> Round {
        self.round
    }

    #[inline]
    pub fn is_due(&self) -> bool {
        self.is_due
    }

    /// Makes the key in `slot` due in this entry's round.
    #[inline]
    pub fn make_due(&mut self, slot: Slot, due: &mut DueKeys) {
        if !std::mem::replace(&mut self.is_due, true) {
            due.in_round(self.round).push_back(slot);
        }
    }

    /// Notes that the key was taken from [`DueKeys`], and that its output up to this round is right.
    #[inline]
    pub fn set_corrected(&mut self) {
        debug_assert!(self.is_due, "a key is corrected only in a round in which it is due");
        self.is_due = false;
    }
}

/// The entries of one key. Outside a recursion there is one, which needs no allocation.
#[derive(Default)]
pub(super) struct History<I, O>(SmallVec<[Entry<I, O>; 1]>);

impl<I: Default, O: Default> History<I, O> {
    #[inline]
    pub fn entries(&self) -> &[Entry<I, O>] {
        &self.0
    }

    #[inline]
    pub fn entries_mut(&mut self) -> &mut [Entry<I, O>] {
        &mut self.0
    }

    /// How many entries are of earlier rounds.
    #[inline]
    pub fn position(&self, round: Round) -> usize {
        self.0.partition_point(|entry| entry.round < round)
    }

    /// Gives the input of a round to be changed, and so makes the key in `slot` due. `keys` are those of that round.
    #[inline]
    pub fn change_input(&mut self, round: Round, slot: Slot, keys: &mut Keys) -> &mut I {
        let position = self.position(round);
        if self.0.get(position).is_none_or(|entry| entry.round != round) {
            self.0.insert(position, Entry { round, ..Entry::default() });
            debug_assert!(self.0.is_sorted_by(|earlier, later| earlier.round < later.round));
        }
        let entry = &mut self.0[position];
        if !std::mem::replace(&mut entry.is_due, true) {
            keys.push_back(slot);
        }
        &mut entry.input
    }

    /// For a key that has moved to `slot` of another table: makes it due there in the same rounds.
    pub fn requeue(&self, slot: Slot, due: &mut DueKeys) {
        for entry in self.0.iter().filter(|entry| entry.is_due) {
            due.in_round(entry.round).push_back(slot);
        }
    }

    /// Removes an entry that adds nothing to the input or the output.
    #[inline]
    pub fn remove(&mut self, position: usize) {
        debug_assert!(!self.0[position].is_due, "`DueKeys` would name an entry that is gone");
        self.0.remove(position);
    }

    /// Removes every entry that is not due and that `adds_nothing`.
    #[inline]
    pub fn remove_unused(&mut self, adds_nothing: impl Fn(&Entry<I, O>) -> bool) {
        let is_unused = |entry: &Entry<I, O>| adds_nothing(entry) && !entry.is_due;
        if self.0.iter().any(is_unused) {
            self.0.retain(|entry| !is_unused(entry));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_ascend_and_a_key_is_due_once_in_each() {
        let (mut history, mut due, slot) = (History::<i64, i8>::default(), DueKeys::default(), Slot(7));
        for round in [5, 2, 5, 9, 2] {
            *history.change_input(round, slot, due.in_round(round)) += 1;
        }
        history.entries_mut()[0].make_due(slot, &mut due);
        let inputs: Vec<_> = history.entries().iter().map(|entry| (entry.round(), entry.input)).collect();
        assert_eq!(inputs, [(2, 2), (5, 2), (9, 1)]);
        assert_eq!([2, 3, 5, 9].map(|round| due.count(round)), [1, 0, 1, 1]);
    }

    #[test]
    fn an_entry_that_is_due_survives_removal_and_a_move() {
        let (mut history, mut due) = (History::<i64, i8>::default(), DueKeys::default());
        for round in [1, 2] {
            history.change_input(round, Slot(0), due.in_round(round));
        }
        history.entries_mut()[0].set_corrected();
        history.remove_unused(|_| true);
        let mut elsewhere = DueKeys::default();
        history.requeue(Slot(3), &mut elsewhere);
        assert_eq!((history.entries().len(), elsewhere.first_round()), (1, Some(2)));
        assert_eq!(elsewhere.take(2).unwrap(), [Slot(3)]);
    }
}
