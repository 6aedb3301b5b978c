//! Replaces the events of one shot by those of the next.
//!
//! Invariant: the events of a predicate are its present batch. That has each row once, and none that holds otherwise.

use std::collections::BTreeMap;
use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::serial::Serials;
use super::{Batch, Facts, Shift};
use crate::compile::OnlyEvents;
use crate::input::Rows;

/// The events of each predicate that has some.
pub(in crate::session) type Events = BTreeMap<PredicateId, Batch>;

/// What it takes to bring the events of the shot before back.
#[derive(Default)]
pub(super) struct EventsBefore {
    pub events: Events,
    serials: Vec<(PredicateId, Serials)>,
}

impl Facts {
    pub fn events(&self) -> &Events {
        &self.events
    }

    /// The standing facts of the shot must be in place.
    pub(super) fn replace_events(&mut self, rows: &Rows) -> EventsBefore {
        self.put_events(rows, |_| true)
    }

    /// Gives the last shot its events again. `is_new` says of which predicates none has been noted.
    pub fn restore_events(&mut self, rows: &Rows, is_new: impl Fn(PredicateId) -> bool) {
        self.put_events(rows, is_new);
        self.gather();
    }

    pub(super) fn each_stated_event(&self) -> impl Iterator<Item = (PredicateId, &[Value])> {
        let events = self.events.iter().filter(|(predicate, _)| !self.tables[predicate.index()].is_given);
        events.flat_map(|(&predicate, batch)| batch.iter().map(move |(row, _)| (predicate, row)))
    }

    /// The events of the current shot.
    pub fn stated_events(&self) -> Rows {
        let mut rows = Rows::default();
        self.each_stated_event().for_each(|(predicate, row)| rows.push(predicate, row));
        rows
    }

    fn put_events(&mut self, rows: &Rows, is_new: impl Fn(PredicateId) -> bool) -> EventsBefore {
        let (mut stated, mut events, mut serials) = (BTreeMap::new(), Events::new(), Vec::new());
        for (predicate, width, count, values) in rows.runs() {
            let lasting = &self.tables[predicate.index()].rows;
            let batch = stated.entry(predicate).or_insert_with(|| Changes::new(width));
            for row in (0..count).map(|index| &values[index * width..][..width]) {
                if lasting.is_empty() || lasting.find(row).is_none() {
                    batch.push(row, 1);
                }
            }
        }
        for (predicate, mut batch) in stated.into_iter().filter(|(_, batch)| !batch.is_empty()) {
            let table = &mut self.tables[predicate.index()];
            serials.push((predicate, table.serials.clone()));
            if is_new(predicate) {
                table.serials.note(&batch);
            }
            if table.serials.any().is_none() {
                batch.make_set();
            }
            batch.shrink_to_fit();
            if let Some(given) = table.given {
                let mut rows = Changes::new(batch.width() + 1);
                batch.iter().for_each(|(row, _)| rows.push(&[row, &[Value::ZERO]].concat(), 1));
                events.insert(given, Arc::new(rows));
            }
            events.insert(predicate, Arc::new(batch));
        }
        EventsBefore { events: self.set_events(events), serials }
    }

    pub(super) fn bring_back(&mut self, EventsBefore { events, serials }: EventsBefore) {
        self.set_events(events);
        for (predicate, serials) in serials {
            self.tables[predicate.index()].serials = serials;
        }
    }

    /// Returns those that it replaces.
    fn set_events(&mut self, events: Events) -> Events {
        let before = std::mem::take(&mut self.events);
        for &predicate in events.keys().chain(before.keys().filter(|predicate| !events.contains_key(*predicate))) {
            let was_unchanged = self.tables[predicate.index()].changed.is_empty();
            self.shift(predicate, Shift::Present(events.get(&predicate).cloned()));
            let table = &mut self.tables[predicate.index()];
            // The tables of generations are not watched for serial numbers.
            if table.serials.any().is_none() || table.is_given {
                table.changed.merge_stretches();
            }
            table.is_consolidated = was_unchanged;
        }
        self.events = events;
        before
    }

    /// Takes in the events that a state folder has of a predicate: first some in any order, and then the later ones.
    pub fn note_earlier_events<'a>(
        &mut self,
        predicate: PredicateId,
        unordered: &Changes,
        later: impl Iterator<Item = &'a Changes>,
    ) {
        let serials = &mut self.tables[predicate.index()].serials;
        serials.note_unordered(unordered);
        later.for_each(|events| serials.note(events));
    }

    /// Notes that a predicate has had facts other than events.
    pub fn note_lasting_facts(&mut self, predicate: PredicateId) {
        self.tables[predicate.index()].has_had_rows = true;
    }

    /// Whether what a plan takes for granted about a predicate still holds.
    pub fn meets(&self, predicate: PredicateId, OnlyEvents { serial }: OnlyEvents) -> bool {
        let table = &self.tables[predicate.index()];
        !table.has_had_rows && serial.is_none_or(|column| table.serials.has(column))
    }
}
