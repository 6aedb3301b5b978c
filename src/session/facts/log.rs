//! What happened to the atoms of one predicate at each time point. A point at which nothing did has no entry.

use std::collections::VecDeque;
use std::ops::Range;

use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::tables::Batch;

#[derive(Clone)]
pub(in crate::session) struct Entry {
    pub point: i64,
    /// The atoms whose *run*, a stretch of points at which they hold, starts here, and those whose run has just ended.
    pub changes: Changes,
    /// The atoms that hold at this point alone. None of them is in a run here.
    pub events: Option<Batch>,
}

impl Entry {
    pub fn len(&self) -> usize {
        self.changes.len() + self.events.as_ref().map_or(0, |events| events.len())
    }
}

/// The entries from the point `first` on. In a restored log, the runs that reach that point start at it.
#[derive(Clone, Default)]
pub(in crate::session) struct Log {
    pub first: i64,
    pub entries: VecDeque<Entry>,
}

impl Log {
    pub(super) fn within(&self, points: Range<i64>) -> impl DoubleEndedIterator<Item = &Entry> {
        let position = |point: i64| self.entries.partition_point(|entry| entry.point < point);
        if points.is_empty() {
            self.entries.range(..0)
        } else {
            self.entries.range(position(points.start)..position(points.end))
        }
    }

    pub fn from(&self, point: i64) -> impl DoubleEndedIterator<Item = &Entry> {
        self.within(point..i64::MAX)
    }

    pub fn at(&self, point: i64) -> Option<&Entry> {
        self.from(point).next().filter(|entry| entry.point == point)
    }

    /// Each atom with each point from `first` on at which it began or ceased to hold, in the order of time for each atom.
    pub(super) fn turns_from(&self, first: i64) -> impl Iterator<Item = (&[Value], i64)> {
        self.from(first).flat_map(|Entry { point, changes, events }| {
            let events = events.iter().flat_map(|events| events.iter());
            changes
                .iter()
                .map(move |(row, _)| (row, *point))
                .chain(events.flat_map(move |(row, _)| [(row, *point), (row, point + 1)]))
        })
    }

    /// Makes a run of each event. `end` is the number of time points.
    pub(super) fn turn_events_into_runs(&mut self, end: i64) {
        for Entry { point, mut changes, events } in std::mem::take(&mut self.entries) {
            let mut ended = Changes::new(changes.width());
            if let Some(events) = events {
                changes.add(&events, 1);
                ended.add(&events, -1);
            }
            if let Some(same) = self.entries.pop_back_if(|last| last.point == point) {
                changes.add(&same.changes, 1);
            }
            changes.consolidate();
            self.entries.push_back(Entry { point, changes, events: None });
            let next = Entry { point: point + 1, changes: ended, events: None };
            self.entries.extend(Some(next).filter(|next| next.point < end && next.len() > 0));
        }
    }
}
