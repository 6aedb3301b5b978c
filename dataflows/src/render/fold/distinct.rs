//! Makes a set of a relation: each row counts once, from the first round that derives it.
//!
//! A row that a later shot derives sooner mostly *stays* in its round, as all that follows from it would have to move too. It
//! still rests on rows of earlier rounds alone, so no loop holds itself up.

use super::history::{DueKeys, History, Keys};
use crate::render::time::Round;
use crate::rows::{Changes, Pattern, RowMap, Slot};
use crate::values::{LiveValues, Value};

/// The input counts the derivations of a row. The output is the change that was emitted: -1, 0 or 1.
type RowHistory = History<i64, i8>;

/// Whether a row stays in this round. If all did, rows that take turns in supporting each other would move later without end.
/// Multiples of the golden ratio pick a quarter of the rounds, which have no period and of which no two are adjacent.
fn stays_in(round: Round) -> bool {
    round.wrapping_mul(0x9e37_79b9) >> 30 != 0
}

#[derive(Default)]
pub(super) struct Distinct {
    /// `None` until the first row comes, which gives the width.
    rows: Option<RowMap<RowHistory>>,
}

impl Distinct {
    pub fn len(&self) -> usize {
        self.rows.as_ref().map_or(0, RowMap::len)
    }

    pub fn drain(self, take: impl FnMut(&[Value], RowHistory)) {
        if let Some(rows) = self.rows {
            rows.drain(take);
        }
    }

    /// Takes over a row from another table, and makes it due in the same rounds.
    pub fn insert(&mut self, row: &[Value], history: RowHistory, due_keys: &mut DueKeys) {
        let rows = self.rows.get_or_insert_with(|| RowMap::new(row.len()));
        let (slot, _) = rows.entry(row);
        history.requeue(slot, due_keys);
        rows[slot] = history;
    }

    pub fn absorb(&mut self, changes: &Changes, round: Round, due: &mut Keys) {
        let rows = self.rows.get_or_insert_with(|| RowMap::new(changes.width()));
        for (row, count) in changes.iter().filter(|&(_, count)| count != 0) {
            let (slot, _) = rows.entry(row);
            *rows[slot].change_input(round, slot, due) += count;
        }
    }

    /// Emits the change that makes the row's output right up to this round. Makes the row due in the first
    /// later round whose output is now wrong.
    #[inline]
    pub fn correct(&mut self, slot: Slot, round: Round, output: &mut Changes, due_keys: &mut DueKeys) {
        let Some(rows) = &mut self.rows else { return };
        let history = &mut rows[slot];
        let (mut derivations, mut emitted, mut change) = (0, 0, 0);
        let counts_from = history.entries().iter().find(|entry| entry.output > 0).map(|entry| entry.round());
        let stays = counts_from.filter(|&round| stays_in(round));
        for entry in history.entries_mut() {
            derivations += entry.input;
            emitted += entry.output;
            let error = i8::from(derivations > 0 && stays <= Some(entry.round())) - emitted;
            if entry.round() == round {
                change = error;
                entry.output += error;
                emitted += error;
                entry.set_corrected();
            } else if entry.round() > round && error != 0 {
                entry.make_due(slot, due_keys);
                break;
            }
        }
        history.remove_unused(|entry| entry.input == 0 && entry.output == 0);
        let gone = history.entries().is_empty();
        if change != 0 {
            output.push(rows.row(slot), change.into());
        }
        if gone {
            rows.remove(slot);
        }
    }

    /// Between shots: gives each row that matches, with the round from which it counts.
    pub fn find(&mut self, pattern: &Pattern, found: &mut dyn FnMut(&[Value], Round)) {
        let Some(rows) = &mut self.rows else { return };
        for slot in rows.matching(pattern) {
            let entries = rows[slot].entries();
            debug_assert!(!entries.iter().any(|entry| entry.is_due()), "no row is due between shots");
            if entries.iter().map(|entry| entry.output).sum::<i8>() > 0
                && let Some(first) = entries.iter().find(|entry| entry.output > 0)
            {
                found(rows.row(slot), first.round());
            }
        }
    }

    pub fn width(&self) -> usize {
        self.rows.as_ref().map_or(0, RowMap::width)
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        if let Some(rows) = &self.rows {
            rows.keep_alive(live);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Changes the derivations of one row in some rounds, and gives what is emitted in each round.
    fn shot(distinct: &mut Distinct, derivations: &[(Round, i64)]) -> Vec<(Round, i64)> {
        let (mut due, mut emitted) = (DueKeys::default(), Vec::new());
        for &(round, count) in derivations {
            let mut changes = Changes::new(1);
            changes.push(&[Value::count(7)], count);
            distinct.absorb(&changes, round, due.in_round(round));
        }
        while let Some(round) = due.first_round() {
            let mut output = Changes::new(1);
            for slot in due.take(round).unwrap() {
                distinct.correct(slot, round, &mut output, &mut due);
            }
            emitted.extend(output.iter().map(|(_, count)| (round, count)));
        }
        emitted
    }

    #[test]
    fn a_row_counts_once_from_its_first_round_and_leaves_no_state() {
        let mut distinct = Distinct::default();
        assert_eq!(shot(&mut distinct, &[(1, 2), (4, 1)]), [(1, 1)]);
        assert_eq!(shot(&mut distinct, &[(1, -1)]), []);
        assert_eq!(shot(&mut distinct, &[(1, -1)]), [(1, -1), (4, 1)]);
        assert_eq!(shot(&mut distinct, &[(4, -1)]), [(4, -1)]);
        assert_eq!(distinct.len(), 0);
    }

    #[test]
    fn a_row_that_is_derived_sooner_stays_in_most_rounds() {
        let moves = |&round: &Round| {
            let mut distinct = Distinct::default();
            shot(&mut distinct, &[(round, 1)]);
            let emitted = shot(&mut distinct, &[(1, 1)]);
            assert_eq!(shot(&mut distinct, &[(round, -1)]), []);
            assert_eq!(shot(&mut distinct, &[(1, -1)]), [(if emitted.is_empty() { round } else { 1 }, -1)]);
            assert_eq!(distinct.len(), 0);
            !emitted.is_empty()
        };
        assert_eq!(Vec::from_iter((2..16).filter(moves)), [2, 5, 10, 13]);
    }

    #[test]
    fn the_history_of_a_row_takes_three_words() {
        assert_eq!(size_of::<RowHistory>(), 24);
    }
}
