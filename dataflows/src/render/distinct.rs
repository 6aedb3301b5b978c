//! Makes a set of a relation: each row counts once, from the first round that derives it.

use smallvec::SmallVec;

use super::chunk::Round;
use super::fold::{Agenda, Fold};
use crate::rows::{Changes, RowMap, Slot};
use crate::values::Marker;

/// What one round adds to a row's input and output.
#[derive(Clone, Copy)]
struct Entry {
    derivations: i64,
    round: Round,
    emitted: i8,
    due: bool,
}

#[derive(Default)]
pub(crate) struct Distinct {
    /// The entries of each row, by ascending round. The width is that of the first chunk.
    rows: Option<RowMap<SmallVec<[Entry; 1]>>>,
}

impl Fold for Distinct {
    fn absorb(&mut self, changes: &Changes, round: Round, due: &mut Vec<Slot>) {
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
                due.push(slot);
            }
        }
    }

    #[inline]
    fn correct(&mut self, slot: Slot, round: Round, output: &mut Changes, agenda: &mut Agenda) {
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
                    agenda.due_in(entry.round).push(slot);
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

    fn width(&self) -> usize {
        self.rows.as_ref().map_or(0, RowMap::width)
    }

    fn mark(&self, marker: &mut Marker<'_>) {
        self.rows.iter().for_each(|rows| rows.mark(marker));
    }
}
