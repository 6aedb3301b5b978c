//! The facts that hold, their windows, and what the dataflow has yet to be told.

use std::collections::BTreeSet;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Changes, RowMap, Slot};
use overground_dataflows::values::{Marker, Value};

use super::read::Parsed;
use crate::Window;
use crate::compile::{Lowered, Size};

/// Times and lengths stay below this, so that their sum is an integer of the language.
const MAX_TIME: i64 = Value::MAX_INTEGER / 2;
/// In place of a stamp, for a fact of the program.
const PERMANENT: u64 = u64::MAX;

#[derive(Clone, Copy, Default)]
struct Entry {
    /// The last attempt at a shot that stated it.
    stamp: u64,
    /// Under a window, the shot or the time at which it no longer holds.
    expiry: i64,
}

struct Table {
    rows: RowMap<Entry>,
    window: Option<Window>,
    by_expiry: BTreeSet<(i64, Slot)>,
    permanent: usize,
    /// How many rows the shot at hand has stated, the permanent ones apart.
    stated: usize,
    /// What the shot at hand changed, and the expiries that it replaced, to undo it.
    changed: Changes,
    old_expiries: Changes,
    unsent: Changes,
    /// Whether `unsent` may hold a row twice.
    overlaps: bool,
}

/// The two clocks that windows run on. Refused shots advance neither.
#[derive(Clone, Copy, Default)]
struct Clock {
    shots: i64,
    time: Option<i64>,
}

impl Clock {
    /// Its reading for a window, and the window's length in the same unit.
    fn against(self, window: Window) -> (i64, i64) {
        match window {
            Window::Shots(shots) => (self.shots, shots.min(MAX_TIME as u64) as i64),
            Window::Time(time) => (self.time.unwrap_or_default(), time.as_millis().min(MAX_TIME as u128) as i64),
        }
    }
}

impl Table {
    #[inline]
    fn state(&mut self, row: &[Value], stamp: u64, clock: Clock) {
        let (slot, new) = self.rows.entry(row);
        if self.rows[slot].stamp >= stamp {
            return;
        }
        (self.rows[slot].stamp, self.stated) = (stamp, self.stated + 1);
        if new {
            self.changed.push(row, 1);
        }
        if let Some((now, length)) = self.window.map(|window| clock.against(window)) {
            if !new {
                self.old_expiries.push(row, self.rows[slot].expiry);
            }
            self.set_expiry(slot, now + length);
        }
    }

    fn set_expiry(&mut self, slot: Slot, expiry: i64) {
        self.by_expiry.remove(&(std::mem::replace(&mut self.rows[slot].expiry, expiry), slot));
        self.by_expiry.insert((expiry, slot));
    }

    fn retract(&mut self, slot: Slot) {
        if self.rows[slot].stamp != PERMANENT {
            self.changed.push(self.rows.row(slot), -1);
            if self.window.is_some() {
                self.old_expiries.push(self.rows.row(slot), self.rows[slot].expiry);
            }
            self.erase(slot);
        }
    }

    fn erase(&mut self, slot: Slot) {
        self.by_expiry.remove(&(self.rows.remove(slot).expiry, slot));
    }

    /// After a whole shot, retracts what it did not state.
    fn retract_unstated(&mut self, stamp: u64) {
        if self.window.is_none() && self.stated + self.permanent < self.rows.len() {
            let unstated: Vec<_> = self.rows.slots().filter(|&slot| self.rows[slot].stamp < stamp).collect();
            unstated.into_iter().for_each(|slot| self.retract(slot));
        }
    }

    fn queue(&mut self, sign: i64) {
        self.overlaps |= !self.unsent.is_empty();
        self.changed.iter().for_each(|(row, count)| self.unsent.push(row, sign * count));
    }

    fn undo(&mut self) {
        self.queue(-1);
        for (row, count) in self.changed.take().iter() {
            let (slot, _) = self.rows.entry(row);
            if count > 0 {
                self.erase(slot);
            }
        }
        for (row, expiry) in self.old_expiries.take().iter().rev() {
            self.rows.find(row).into_iter().for_each(|slot| self.set_expiry(slot, expiry));
        }
    }
}

/// What it takes to undo a shot, kept while a later one is applied.
pub(super) struct Trail {
    clock_before: Clock,
    /// The `changed` and `old_expiries` of each table.
    tables: Vec<(Changes, Changes)>,
}

#[derive(Default)]
pub(super) struct Facts {
    /// By predicate.
    tables: Vec<Table>,
    stamp: u64,
    clock: Clock,
    clock_before: Clock,
}

impl Facts {
    /// Adds tables until every predicate that can be stated has one.
    pub fn cover(&mut self, lowered: &Lowered) {
        let last = lowered.signatures.values().copied().chain([lowered.stray]).max().unwrap_or_default();
        for predicate in &lowered.predicates()[self.tables.len()..=last.index()] {
            let none = Changes::new(predicate.arity);
            self.tables.push(Table {
                rows: RowMap::new(predicate.arity),
                window: None,
                by_expiry: BTreeSet::new(),
                permanent: 0,
                stated: 0,
                changed: none.clone(),
                old_expiries: none.clone(),
                unsent: none,
                overlaps: false,
            });
        }
    }

    pub fn add_permanent(&mut self, predicate: PredicateId, rows: &Changes) {
        let table = &mut self.tables[predicate.index()];
        for (row, _) in rows.iter() {
            let (slot, _) = table.rows.entry(row);
            table.rows[slot].stamp = PERMANENT;
        }
        table.permanent = table.rows.len();
    }

    pub fn set_window(&mut self, predicate: PredicateId, window: Window) {
        self.tables[predicate.index()].window = Some(window);
    }

    /// Moves stray facts to the predicates that `adopt` finds for them.
    pub fn adopt_strays(&mut self, stray: PredicateId, adopt: impl Fn(Value) -> Option<(PredicateId, Vec<Value>)>) {
        for slot in self.tables[stray.index()].rows.slots().collect::<Vec<_>>() {
            if let Some((predicate, row)) = adopt(self.tables[stray.index()].rows.row(slot)[0]) {
                self.tables[stray.index()].erase(slot);
                self.tables[predicate.index()].rows.entry(&row);
            }
        }
    }

    fn check_time(&self, time: Option<i64>) -> Result<(), String> {
        match (time, self.clock.time) {
            (Some(time), _) if !(-MAX_TIME..=MAX_TIME).contains(&time) => {
                Err(format!("the time must be from -{MAX_TIME} to {MAX_TIME}"))
            }
            (Some(time), Some(last)) if time < last => {
                Err(format!("time runs backwards: {time} ms is before the last shot's {last} ms"))
            }
            (None, _) if self.tables.iter().any(|table| matches!(table.window, Some(Window::Time(_)))) => {
                Err("this shot has no time, which a window of event time needs; send JSON with a `time`".into())
            }
            _ => Ok(()),
        }
    }

    /// Applies a shot, and returns how many facts arrived and how many left.
    pub fn apply(&mut self, shot: &Parsed) -> Result<(usize, usize), String> {
        self.check_time(shot.time)?;
        let clock = Clock { shots: self.clock.shots + 1, time: shot.time.or(self.clock.time) };
        (self.clock_before, self.clock, self.stamp) = (self.clock, clock, self.stamp + 1);
        let (tables, stamp) = (&mut self.tables, self.stamp);
        for table in tables.iter_mut() {
            (table.stated, _, _) = (0, table.changed.take(), table.old_expiries.take());
        }
        if let Some(whole) = &shot.whole {
            whole.for_each(|predicate, row| tables[predicate.index()].state(row, stamp, clock));
            tables.iter_mut().for_each(|table| table.retract_unstated(stamp));
        }
        let mut may_cancel = false;
        shot.remove.for_each(|predicate, row| {
            let table = &mut tables[predicate.index()];
            table.rows.find(row).into_iter().for_each(|slot| table.retract(slot));
            may_cancel = true;
        });
        shot.add.for_each(|predicate, row| tables[predicate.index()].state(row, stamp, clock));
        let (mut arrived, mut left) = (0, 0);
        for table in tables {
            let now = table.window.map_or(i64::MIN, |window| clock.against(window).0);
            while let Some(&(_, slot)) = table.by_expiry.first().filter(|&&(expiry, _)| expiry <= now) {
                table.retract(slot);
            }
            if may_cancel {
                table.changed.consolidate();
            }
            table.changed.iter().for_each(|(_, count)| *if count > 0 { &mut arrived } else { &mut left } += 1);
            table.queue(1);
        }
        Ok((arrived, left))
    }

    /// Takes back the last shot that was applied.
    pub fn undo(&mut self) {
        self.clock = self.clock_before;
        self.tables.iter_mut().for_each(Table::undo);
    }

    pub fn take_trail(&mut self) -> Trail {
        let tables = self.tables.iter_mut().map(|table| (table.changed.take(), table.old_expiries.take())).collect();
        Trail { clock_before: self.clock_before, tables }
    }

    /// Makes the trail's shot the last one again. Any later one must have been undone.
    pub fn restore_trail(&mut self, trail: Trail) {
        self.clock_before = trail.clock_before;
        for (table, saved) in self.tables.iter_mut().zip(trail.tables) {
            (table.changed, table.old_expiries) = saved;
        }
    }

    /// The predicates whose facts differ from what the dataflow has.
    pub fn unsent_predicates(&mut self) -> Vec<PredicateId> {
        for table in self.tables.iter_mut().filter(|table| table.overlaps) {
            table.unsent.consolidate();
            table.overlaps = false;
        }
        (0..self.tables.len()).filter(|&index| !self.tables[index].unsent.is_empty()).map(PredicateId::at).collect()
    }

    pub fn take_unsent(&mut self) -> Vec<(PredicateId, Changes)> {
        self.unsent_predicates().into_iter().map(|id| (id, self.tables[id.index()].unsent.take())).collect()
    }

    /// For a new dataflow, which has no fact yet.
    pub fn resend_all(&mut self) {
        for Table { rows, unsent, overlaps, .. } in &mut self.tables {
            (*unsent, *overlaps) = (Changes::new(rows.width()), false);
            rows.slots().for_each(|slot| unsent.push(rows.row(slot), 1));
        }
    }

    pub fn sizes(&self) -> Vec<Size> {
        self.tables.iter().map(|table| Size::of(&table.rows)).collect()
    }

    /// The last shot can no longer be undone.
    pub fn mark(&self, marker: &mut Marker<'_>) {
        for table in &self.tables {
            table.rows.mark(marker);
            marker.mark(table.unsent.words());
        }
    }
}
