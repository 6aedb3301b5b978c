//! Makes a set of a relation: each row counts once, from the first round that derives it.

use smallvec::SmallVec;

use crate::rows::{Agenda, Changes, Due, Pattern, Round, RowMap, Slot};
use crate::values::{LiveValues, Value};

/// What one round adds to a row's input and output.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    derivations: i64,
    round: Round,
    emitted: i8,
    due: bool,
}

/// The entries of a row, by ascending round.
pub(super) type History = SmallVec<[Entry; 1]>;

#[derive(Default)]
pub(super) struct Distinct {
    /// The width is that of the first chunk.
    rows: Option<RowMap<History>>,
}

impl Distinct {
    pub fn len(&self) -> usize {
        self.rows.as_ref().map_or(0, RowMap::len)
    }

    pub fn drain(self, take: impl FnMut(&[Value], History)) {
        if let Some(rows) = self.rows {
            rows.drain(take);
        }
    }

    /// Takes over a row that another has given away, and makes it due as it was there.
    pub fn insert(&mut self, row: &[Value], history: History, agenda: &mut Agenda) {
        let rows = self.rows.get_or_insert_with(|| RowMap::new(row.len()));
        let (slot, _) = rows.entry(row);
        history.iter().filter(|entry| entry.due).for_each(|entry| agenda.due_in(entry.round).push_back(slot));
        rows[slot] = history;
    }

    pub fn absorb(&mut self, changes: &Changes, round: Round, due: &mut Due) {
        let rows = self.rows.get_or_insert_with(|| RowMap::new(changes.width()));
        for (row, count) in changes.iter().filter(|&(_, count)| count != 0) {
            let (slot, _) = rows.entry(row);
            let history = &mut rows[slot];
            let position = history.partition_point(|entry| entry.round < round);
            if history.get(position).is_none_or(|entry| entry.round != round) {
                history.insert(position, Entry { derivations: 0, round, emitted: 0, due: false });
            }
            history[position].derivations += count;
            if !std::mem::replace(&mut history[position].due, true) {
                due.push_back(slot);
            }
        }
    }

    /// Also makes the row due in the first later round whose output is now wrong.
    #[inline]
    pub fn correct(&mut self, slot: Slot, round: Round, output: &mut Changes, agenda: &mut Agenda) {
        let Some(rows) = &mut self.rows else { return };
        let history = &mut rows[slot];
        let (mut derivations, mut emitted, mut change) = (0, 0, 0);
        for entry in history.iter_mut() {
            derivations += entry.derivations;
            emitted += entry.emitted;
            let error = i8::from(derivations > 0) - emitted;
            if entry.round == round {
                (change, entry.due) = (error, false);
                entry.emitted += error;
                emitted += error;
            } else if entry.round > round && error != 0 {
                if !std::mem::replace(&mut entry.due, true) {
                    agenda.due_in(entry.round).push_back(slot);
                }
                break;
            }
        }
        let idle = |entry: &Entry| entry.derivations == 0 && entry.emitted == 0 && !entry.due;
        if history.iter().any(idle) {
            history.retain(|entry| !idle(entry));
        }
        let gone = history.is_empty();
        if change != 0 {
            output.push(rows.row(slot), change.into());
        }
        if gone {
            rows.remove(slot);
        }
    }

    /// Between shots: gives each row that matches, with the first round that derives it.
    pub fn find(&mut self, pattern: &Pattern, found: &mut dyn FnMut(&[Value], Round)) {
        let Some(rows) = &mut self.rows else { return };
        for slot in rows.matching(pattern) {
            let history = &rows[slot];
            let holds = history.iter().map(|entry| entry.emitted).sum::<i8>() > 0;
            if let Some(first) = history.iter().find(|entry| entry.emitted > 0).filter(|_| holds) {
                found(rows.row(slot), first.round);
            }
        }
    }

    pub fn width(&self) -> usize {
        self.rows.as_ref().map_or(0, RowMap::width)
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.rows.iter().for_each(|rows| rows.keep_alive(live));
    }
}
