//! Applies a shot to the facts, and undoes it.
//!
//! Invariant: a shot changes a status only through [`Facts::edit`], which logs the old one.

use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Slot;
use overground_dataflows::values::Value;

use super::{Facts, Status, Table, Trail};
use crate::error::Error;
use crate::input::{Parsed, Rejection, Rows};
use crate::memory::{Gauge, Limit};

impl Facts {
    /// Applies a shot. If that fails, nothing has changed. `refuse` makes the error for a wrong time.
    pub fn apply(
        &mut self,
        shot: Parsed,
        limit: Limit,
        refuse: impl FnOnce(String) -> Error,
    ) -> Result<Trail, Rejection> {
        let clock = self.clock.advance(shot.time, self.timing).map_err(|cause| Rejection::Refused(refuse(cause)))?;
        let gauge = &mut Gauge::new(limit);
        let mut trail = Trail { clock_before: std::mem::replace(&mut self.clock, clock), ..Trail::default() };
        let ended = std::mem::take(&mut self.events);
        ended.for_each(|predicate, row| {
            if let Some(slot) = self.tables[predicate.index()].rows.find(row) {
                self.edit(predicate, slot, &mut trail, |status| Status { event: false, ..status });
            }
        });
        trail.events_before = ended;
        trail.listing_before.clone_from(&self.listing);
        if let Some((listing, rows)) = &shot.tables {
            self.listing = Some(Arc::clone(listing));
            self.list(rows, &mut trail, gauge);
        }
        for edit in &shot.edits {
            if let Some(whole) = &edit.whole {
                self.restate(whole, &mut trail, gauge);
            }
            edit.remove.for_each(|predicate, row| {
                if let Some(slot) = self.tables[predicate.index()].rows.find(row) {
                    self.retract(predicate, slot, &mut trail);
                }
            });
            self.state_all(&edit.add, &mut trail, gauge);
        }
        shot.events.for_each(|predicate, row| {
            if gauge.step() {
                let (slot, _) = self.tables[predicate.index()].rows.entry(row);
                self.edit(predicate, slot, &mut trail, |status| Status { event: true, ..status });
            }
        });
        if gauge.is_exceeded() {
            drop(shot);
            self.undo(trail);
            return Err(Rejection::OutOfMemory);
        }
        self.events = shot.events;
        for predicate in self.windowed.clone() {
            let expired = self.tables[predicate.index()].window.map_or(i64::MIN, |window| clock.expired(window));
            while let Some(&(_, slot)) =
                self.tables[predicate.index()].by_age.first().filter(|&&(since, _)| since <= expired)
            {
                self.retract(predicate, slot, &mut trail);
            }
        }
        (trail.arrived, trail.left) = self.gather();
        Ok(trail)
    }

    /// Takes back a shot. Any later one must have been taken back.
    pub fn undo(&mut self, trail: Trail) {
        let mut statuses = trail.statuses;
        trail.rows.for_each_in_reverse(|predicate, row| {
            let [old, _] = statuses.pop().unwrap_or_default();
            self.set(predicate, row, |_| old);
        });
        drop((statuses, trail.rows));
        self.clock = trail.clock_before;
        self.events = trail.events_before;
        self.listing = trail.listing_before;
        self.gather();
    }

    /// Changes a status, and logs that so that it can be undone.
    #[inline]
    fn edit(&mut self, predicate: PredicateId, slot: Slot, trail: &mut Trail, change: impl FnOnce(Status) -> Status) {
        let rows = &self.tables[predicate.index()].rows;
        let (old, new) = (rows[slot].status, change(rows[slot].status));
        if old != new {
            trail.rows.push(predicate, rows.row(slot));
            trail.statuses.push([old, new]);
            self.put(predicate, slot, new);
        }
    }

    #[inline]
    fn state(&mut self, predicate: PredicateId, row: &[Value], trail: &mut Trail) {
        let table = &mut self.tables[predicate.index()];
        let (slot, _) = table.rows.entry(row);
        table.stated += usize::from(std::mem::replace(&mut table.rows[slot].stamp, self.stamp) != self.stamp);
        let since = table.window.map_or(0, |window| self.clock.reading(window));
        self.edit(predicate, slot, trail, |status| Status { standing: true, since, ..status });
    }

    fn state_all(&mut self, rows: &Rows, trail: &mut Trail, gauge: &mut Gauge) {
        rows.for_each(|predicate, row| {
            if gauge.step() {
                self.state(predicate, row, trail);
            }
        });
    }

    fn retract(&mut self, predicate: PredicateId, slot: Slot, trail: &mut Trail) {
        self.edit(predicate, slot, trail, |status| Status { standing: false, since: 0, ..status });
    }

    fn restate(&mut self, whole: &Rows, trail: &mut Trail, gauge: &mut Gauge) {
        self.stamp += 1;
        for table in &mut self.tables {
            table.stated = 0;
        }
        self.state_all(whole, trail, gauge);
        if gauge.is_exceeded() {
            return;
        }
        for predicate in (0..self.tables.len()).map(PredicateId::at) {
            let Table { rows, window, stated, standing, is_switch, .. } = &self.tables[predicate.index()];
            if window.is_none() && !is_switch && stated < standing {
                let unstated = Vec::from_iter(
                    rows.slots()
                        .filter(|&slot| rows[slot].stamp < self.stamp)
                        .filter(|&slot| rows[slot].status.standing)
                        .take(standing - stated),
                );
                for slot in unstated {
                    self.retract(predicate, slot, trail);
                }
            }
        }
    }

    /// Replaces the facts of the input tables.
    fn list(&mut self, rows: &Rows, trail: &mut Trail, gauge: &mut Gauge) {
        self.stamp += 1;
        rows.for_each(|predicate, row| {
            if gauge.step() {
                let table = &mut self.tables[predicate.index()].rows;
                let (slot, _) = table.entry(row);
                table[slot].stamp = self.stamp;
                self.edit(predicate, slot, trail, |status| Status { listed: true, ..status });
            }
        });
        for predicate in (0..self.tables.len()).map(PredicateId::at) {
            let rows = &self.tables[predicate.index()].rows;
            for slot in
                Vec::from_iter(rows.slots().filter(|&slot| rows[slot].status.listed && rows[slot].stamp < self.stamp))
            {
                self.edit(predicate, slot, trail, |status| Status { listed: false, ..status });
            }
        }
    }
}
