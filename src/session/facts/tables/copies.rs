//! The facts that a conflict is narrowed down with, in a copy that follows them from one conflict to the next.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use overground_dataflows::plan::PredicateId;

use super::{Batch, Facts, Shift, Status};
use crate::setup::Setup;

/// Whether a copy has the [stated](Facts::stated) facts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::session) enum Stated {
    Copied,
    LeftOut,
}

impl Facts {
    /// An empty copy, for another setup of the same program. It gets events as facts that last.
    pub fn for_copying(setup: &Setup) -> Self {
        let mut copy = Self::default();
        copy.add_tables(setup);
        (0..copy.tables.len()).for_each(|index| copy.note_lasting_facts(PredicateId::at(index)));
        copy
    }

    /// Makes this a copy of `source`, with no other facts. Its engine gets only what differs.
    pub fn copy_from(&mut self, source: &Self, stated: Stated) {
        self.clock = source.clock;
        self.stamp += 1;
        // The copy fills these itself.
        let given = BTreeSet::from_iter(self.tables.iter().filter_map(|table| table.given));
        let lasting = source
            .all()
            .filter(|&(predicate, _, status)| !source.is_stated(predicate, status) && !given.contains(&predicate));
        let lasting = lasting.map(|(predicate, row, _)| (predicate, row));
        let stated = (stated == Stated::Copied).then(|| source.stated());
        for (predicate, row) in lasting.chain(stated.into_iter().flatten()) {
            let rows = &mut self.tables[predicate.index()].rows;
            let (slot, _) = rows.entry(row);
            rows[slot].stamp = self.stamp;
            self.put(predicate, slot, Status { fixed: true, ..Status::default() });
        }
        for predicate in (0..self.tables.len()).map(PredicateId::at).filter(|predicate| !given.contains(predicate)) {
            let rows = &self.tables[predicate.index()].rows;
            for slot in Vec::from_iter(rows.slots().filter(|&slot| rows[slot].stamp != self.stamp)) {
                self.put(predicate, slot, Status::default());
            }
        }
        for (table, predicate) in source.tables.iter().zip((0..).map(PredicateId::at)) {
            self.copy_batches(predicate, &table.batches.earlier);
        }
        self.gather();
    }

    /// A window has mostly moved on, so the batches that both have are at our end and at the start of the `wanted`.
    fn copy_batches(&mut self, predicate: PredicateId, wanted: &VecDeque<Batch>) {
        let own = &self.tables[predicate.index()].batches.earlier;
        let passed = own.iter().take_while(|own| wanted.front().is_none_or(|first| !Arc::ptr_eq(own, first))).count();
        let shared = own.iter().skip(passed).zip(wanted).take_while(|(own, wanted)| Arc::ptr_eq(own, wanted)).count();
        (passed + shared..own.len()).for_each(|_| self.shift(predicate, Shift::DropLatest));
        (0..passed).for_each(|_| self.shift(predicate, Shift::DropEarliest));
        wanted.iter().skip(shared).for_each(|batch| self.shift(predicate, Shift::Append(Arc::clone(batch))));
    }
}
