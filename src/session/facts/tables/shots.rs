//! Applies a shot to the facts, and undoes it.
//!
//! Invariant: a shot changes a status only through [`Facts::edit`], which logs the old one.

use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Slot;
use overground_dataflows::values::Value;

use super::{Facts, Status, Table, UndoLog};
use crate::error::Error;
use crate::input::{Parsed, Rejection, Rows, TableRows};
use crate::memory::{Gauge, Limit};

impl Facts {
    /// Applies a shot. If that fails, nothing has changed. `refuse` makes the error for a wrong time.
    pub fn apply(
        &mut self,
        shot: Parsed,
        limit: Limit,
        refuse: impl FnOnce(String) -> Error,
    ) -> Result<UndoLog, Rejection> {
        let clock = self.clock.advance(shot.time, self.timing).map_err(|cause| Rejection::Refused(refuse(cause)))?;
        let gauge = &mut Gauge::new(limit);
        let mut undo_log = UndoLog { clock_before: std::mem::replace(&mut self.clock, clock), ..UndoLog::default() };
        undo_log.table_rows_before.clone_from(&self.table_rows);
        if let Some((table_rows, rows)) = &shot.tables {
            self.table_rows = Some(Arc::clone(table_rows));
            self.replace_table_rows(rows, &mut undo_log, gauge);
        }
        for edit in &shot.edits {
            if let Some(whole) = &edit.whole {
                self.restate(whole, &mut undo_log, gauge);
            }
            edit.remove.for_each(|predicate, row| {
                if let Some(slot) = self.tables[predicate.index()].rows.find(row) {
                    self.retract(predicate, slot, &mut undo_log);
                }
            });
            self.state_all(&edit.add, &mut undo_log, gauge);
        }
        self.note_generations(&mut undo_log);
        if gauge.is_exceeded() {
            drop(shot);
            undo_log.events_before.events.clone_from(&self.events);
            self.undo(undo_log);
            return Err(Rejection::OutOfMemory);
        }
        for predicate in self.expiring.clone() {
            let expired = self.tables[predicate.index()].lifetime.map_or(i64::MIN, |lifetime| clock.expired(lifetime));
            while let Some(&(_, slot)) =
                self.tables[predicate.index()].by_age.first().filter(|&&(since, _)| since <= expired)
            {
                self.retract(predicate, slot, &mut undo_log);
            }
        }
        undo_log.events_before = self.replace_events(&shot.events);
        undo_log.events = shot.events;
        (undo_log.arrived, undo_log.left) = self.gather();
        Ok(undo_log)
    }

    /// Gives the parts that a shot has switched on its time point as their generation, and drops that of those that it
    /// has switched off.
    fn note_generations(&mut self, undo_log: &mut UndoLog) {
        if self.generations.is_empty() {
            return;
        }
        let mut switched = Vec::new();
        undo_log.for_each(|gate, row, [_, new]| {
            switched.extend(self.generations.get(&gate).map(|&generation| (generation, row.to_vec(), new.standing)));
        });
        for (generation, row, is_on) in switched {
            if is_on {
                self.state(generation, &[&row[..], &[Value::count(self.clock.points - 1)]].concat(), undo_log);
                continue;
            }
            let pattern = Vec::from_iter(row.into_iter().map(Some).chain([None]));
            for slot in self.tables[generation.index()].rows.matching(&pattern) {
                self.retract(generation, slot, undo_log);
            }
        }
    }

    /// Takes back a shot. Any later one must have been taken back.
    pub fn undo(&mut self, undo_log: UndoLog) {
        let mut statuses = undo_log.statuses;
        undo_log.rows.for_each_in_reverse(|predicate, row| {
            let [old, _] = statuses.pop().unwrap_or_default();
            self.set(predicate, row, |_| old);
        });
        drop((statuses, undo_log.rows));
        self.clock = undo_log.clock_before;
        self.bring_back(undo_log.events_before);
        self.table_rows = undo_log.table_rows_before;
        self.gather();
    }

    /// Changes a status, and logs that so that it can be undone.
    #[inline]
    fn edit(
        &mut self,
        predicate: PredicateId,
        slot: Slot,
        undo_log: &mut UndoLog,
        change: impl FnOnce(Status) -> Status,
    ) {
        let rows = &self.tables[predicate.index()].rows;
        let (old, new) = (rows[slot].status, change(rows[slot].status));
        if old != new {
            undo_log.rows.push(predicate, rows.row(slot));
            undo_log.statuses.push([old, new]);
            self.put(predicate, slot, new);
        }
    }

    #[inline]
    fn state(&mut self, predicate: PredicateId, row: &[Value], undo_log: &mut UndoLog) {
        let table = &mut self.tables[predicate.index()];
        let (slot, _) = table.rows.entry(row);
        table.stated += usize::from(std::mem::replace(&mut table.rows[slot].stamp, self.stamp) != self.stamp);
        let since = table.lifetime.map_or(0, |lifetime| self.clock.reading(lifetime));
        self.edit(predicate, slot, undo_log, |status| Status { standing: true, since, ..status });
    }

    fn state_all(&mut self, rows: &Rows, undo_log: &mut UndoLog, gauge: &mut Gauge) {
        rows.for_each(|predicate, row| {
            if gauge.step() {
                self.state(predicate, row, undo_log);
            }
        });
    }

    fn retract(&mut self, predicate: PredicateId, slot: Slot, undo_log: &mut UndoLog) {
        self.edit(predicate, slot, undo_log, |status| Status { standing: false, since: 0, ..status });
    }

    fn restate(&mut self, whole: &Rows, undo_log: &mut UndoLog, gauge: &mut Gauge) {
        self.stamp += 1;
        for table in &mut self.tables {
            table.stated = 0;
        }
        self.state_all(whole, undo_log, gauge);
        if gauge.is_exceeded() {
            return;
        }
        for predicate in (0..self.tables.len()).map(PredicateId::at) {
            let Table { rows, lifetime, stated, standing, is_switch, .. } = &self.tables[predicate.index()];
            if lifetime.is_none() && !is_switch && stated < standing {
                let unstated = Vec::from_iter(
                    rows.slots()
                        .filter(|&slot| rows[slot].stamp < self.stamp)
                        .filter(|&slot| rows[slot].status.standing)
                        .take(standing - stated),
                );
                for slot in unstated {
                    self.retract(predicate, slot, undo_log);
                }
            }
        }
    }

    /// Gives the facts the input tables that the last shot has had.
    pub fn restore_tables(&mut self, (table_rows, rows): (Arc<TableRows>, Rows), limit: Limit) {
        self.table_rows = Some(table_rows);
        self.replace_table_rows(&rows, &mut UndoLog::default(), &mut Gauge::new(limit));
        self.restore_events(&self.stated_events(), |_| false);
    }

    /// Replaces the facts of the input tables.
    fn replace_table_rows(&mut self, rows: &Rows, undo_log: &mut UndoLog, gauge: &mut Gauge) {
        self.stamp += 1;
        rows.for_each(|predicate, row| {
            if gauge.step() {
                let table = &mut self.tables[predicate.index()].rows;
                let (slot, _) = table.entry(row);
                table[slot].stamp = self.stamp;
                self.edit(predicate, slot, undo_log, |status| Status { from_table: true, ..status });
            }
        });
        for predicate in (0..self.tables.len()).map(PredicateId::at) {
            let rows = &self.tables[predicate.index()].rows;
            for slot in Vec::from_iter(
                rows.slots().filter(|&slot| rows[slot].status.from_table && rows[slot].stamp < self.stamp),
            ) {
                self.edit(predicate, slot, undo_log, |status| Status { from_table: false, ..status });
            }
        }
    }
}
