//! Finds the columns that number the events of a predicate, as `@seq` does.
//!
//! An event with a new number is a new row. It then needs no check for repeats, here or in the dataflow.

use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;
use smallvec::SmallVec;

/// Each column in which every event so far has had a greater integer than all before it, with the greatest.
#[derive(Clone)]
pub(super) struct Serials(SmallVec<[(usize, i64); 2]>);

impl Serials {
    pub fn new(width: usize) -> Self {
        Self((0..width).map(|column| (column, i64::MIN)).collect())
    }

    pub fn has(&self, column: usize) -> bool {
        self.0.iter().any(|&(own, _)| own == column)
    }

    /// The last such column.
    pub fn any(&self) -> Option<usize> {
        self.0.last().map(|&(column, _)| column)
    }

    /// Takes in the next events.
    pub fn note(&mut self, events: &Changes) {
        self.0.retain(|(column, greatest)| ascends(events.iter().map(|(row, _)| row[*column]), greatest));
    }

    /// The same for events whose order is no longer known.
    pub fn note_unordered(&mut self, events: &Changes) {
        self.0.retain(|(column, greatest)| {
            let mut values = Vec::from_iter(events.iter().map(|(row, _)| row[*column]));
            values.sort_unstable();
            ascends(values.into_iter(), greatest)
        });
    }
}

fn ascends(mut values: impl Iterator<Item = Value>, greatest: &mut i64) -> bool {
    values.all(|value| value.as_integer().is_some_and(|number| number > std::mem::replace(greatest, number)))
}
