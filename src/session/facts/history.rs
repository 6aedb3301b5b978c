//! How the atoms of one predicate changed from each time point to the next.

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Changes, RowMap, Slot};
use overground_dataflows::values::{LiveValues, Value};

use super::log::{Entry, Log};
use super::tables::Facts;

/// Which derived atoms of open predicates a shot adds to the past.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::session) enum OpenAtoms {
    /// The atoms of the shot's answer.
    Derived,
    /// None, as the shot has no answer.
    None,
    /// The same as at the last time point: the shot was cut short, which must not undo an earlier decision.
    AsBefore,
}

/// What the engine says of the atoms that it reports.
#[derive(Clone, Copy)]
pub(super) enum Report {
    Derived,
    /// They are externals that are true, and so hold without an answer although their predicate is open.
    TrueExternal,
}

#[derive(Default)]
struct Atom {
    /// What the engine last reported of the atom, and whether it held at the last time point.
    derived: bool,
    is_true_external: bool,
    held: bool,
    /// Whether the atom is a fact of the current shot, and whether it holds there. Both are valid only while
    /// `is_dirty`.
    is_fact: bool,
    holds: bool,
    is_dirty: bool,
}

pub(super) struct History {
    pub predicate: PredicateId,
    /// Whether its events are logged as such. Otherwise each is a run, or part of one.
    pub logs_events: bool,
    /// Whether the predicate is open, so that its derived atoms count only in a shot with an answer. `counted` says
    /// which counted at the last time point.
    pub is_open: bool,
    counted: OpenAtoms,
    atoms: RowMap<Atom>,
    /// The atoms that may have changed since the last time point.
    dirty: Vec<Slot>,
    /// Those that were dirty at the last time point, and are so again if that is taken back.
    were_dirty: Vec<Slot>,
    /// How many of the dirty atoms have been looked up among the facts of the current shot.
    looked_up: usize,
    pub log: Log,
    /// The number of changes in the log.
    logged: usize,
}

impl History {
    pub fn new(predicate: PredicateId, arity: usize, logs_events: bool) -> Self {
        Self {
            predicate,
            logs_events,
            is_open: false,
            counted: OpenAtoms::Derived,
            atoms: RowMap::new(arity),
            dirty: Vec::new(),
            were_dirty: Vec::new(),
            looked_up: 0,
            log: Log::default(),
            logged: 0,
        }
    }

    pub fn size(&self) -> usize {
        self.atoms.len() + self.logged + self.log.entries.len()
    }

    /// Whether some run may still be going on.
    pub fn has_runs(&self) -> bool {
        !self.atoms.is_empty()
    }

    fn touch_slot(&mut self, slot: Slot) {
        if !std::mem::replace(&mut self.atoms[slot].is_dirty, true) {
            self.dirty.push(slot);
        }
    }

    /// Notes that an atom may have changed.
    pub fn touch(&mut self, row: &[Value]) -> Slot {
        let (slot, _) = self.atoms.entry(row);
        self.touch_slot(slot);
        slot
    }

    pub fn touch_all(&mut self) {
        for slot in Vec::from_iter(self.atoms.slots()) {
            self.touch_slot(slot);
        }
    }

    pub fn derive(&mut self, changes: &Changes, report: Report) {
        for (row, count) in changes.iter() {
            let slot = self.touch(row);
            match report {
                Report::Derived => self.atoms[slot].derived = count > 0,
                Report::TrueExternal => self.atoms[slot].is_true_external = count > 0,
            }
        }
    }

    /// Clears what was derived, as a new engine reports all that it derives.
    pub fn forget_derived(&mut self) {
        self.touch_all();
        for &slot in &self.dirty {
            self.atoms[slot].derived = false;
            self.atoms[slot].is_true_external = false;
        }
    }

    fn look_up(&mut self, facts: &Facts) {
        let has_facts = facts.count(self.predicate) > 0;
        for &slot in &self.dirty[self.looked_up..] {
            let holds = if self.logs_events { Facts::lasts } else { Facts::holds };
            self.atoms[slot].is_fact = has_facts && holds(facts, self.predicate, self.atoms.row(slot));
        }
        self.looked_up = self.dirty.len();
    }

    /// Must be called for each shot, once its facts have been touched.
    pub fn begin(&mut self, facts: &Facts) {
        self.looked_up = 0;
        self.look_up(facts);
    }

    /// How the current shot differs from the last time point.
    pub fn entry(&mut self, point: i64, facts: &Facts, open: OpenAtoms) -> Entry {
        let counts = if self.is_open { open } else { OpenAtoms::Derived };
        if std::mem::replace(&mut self.counted, counts) != counts {
            self.touch_all();
        }
        self.look_up(facts);
        let mut changes = Changes::new(self.atoms.width());
        for &slot in &self.dirty {
            let atom = &mut self.atoms[slot];
            let by_rule = match counts {
                OpenAtoms::Derived => atom.derived,
                OpenAtoms::None => atom.is_true_external,
                OpenAtoms::AsBefore => atom.held || atom.is_true_external,
            };
            atom.holds = by_rule || atom.is_fact;
            if atom.holds != atom.held {
                let count = if atom.holds { 1 } else { -1 };
                changes.push(self.atoms.row(slot), count);
            }
        }
        Entry { point, changes, events: facts.events().get(&self.predicate).filter(|_| self.logs_events).cloned() }
    }

    /// Takes the log of a state folder, which ends before the point `end`.
    pub fn restore(&mut self, mut log: Log, end: i64) {
        if !self.logs_events {
            log.turn_events_into_runs(end);
        }
        self.log.first = log.first;
        for entry in log.entries {
            for (row, count) in entry.changes.iter() {
                let slot = self.touch(row);
                self.atoms[slot].holds = count > 0;
            }
            self.push(entry);
        }
    }

    /// Adds the time point that [`History::entry`] has just given.
    pub fn push(&mut self, entry: Entry) {
        self.looked_up = 0;
        self.were_dirty.clear();
        for slot in self.dirty.drain(..) {
            let atom = &mut self.atoms[slot];
            atom.is_dirty = false;
            atom.held = atom.holds;
            if !atom.held && !atom.derived && !atom.is_true_external {
                self.atoms.remove(slot);
            } else {
                self.were_dirty.push(slot);
            }
        }
        self.logged += entry.len();
        self.log.entries.extend(Some(entry).filter(|entry| entry.len() > 0));
    }

    /// Takes the last time point back.
    pub fn pop(&mut self, point: i64) {
        for slot in std::mem::take(&mut self.were_dirty) {
            self.touch_slot(slot);
        }
        let Some(entry) = self.log.entries.pop_back_if(|entry| entry.point == point) else { return };
        self.logged -= entry.len();
        for (row, count) in entry.changes.iter() {
            let slot = self.touch(row);
            self.atoms[slot].held = count < 0;
        }
    }

    /// Whether an atom was in a run at the last time point.
    pub fn has_held(&self, row: &[Value]) -> bool {
        self.atoms.find(row).is_some_and(|slot| self.atoms[slot].held)
    }

    /// The atoms that were in a run at the last time point.
    pub fn held(&self) -> impl Iterator<Item = &[Value]> {
        self.atoms.slots().filter(|&slot| self.atoms[slot].held).map(|slot| self.atoms.row(slot))
    }

    pub fn forget_before(&mut self, point: i64) {
        self.log.first = self.log.first.max(point);
        while let Some(entry) = self.log.entries.pop_front_if(|entry| entry.point < point) {
            self.logged -= entry.len();
        }
    }

    /// The log with the `next` entry, as a state folder has it. It starts no earlier than `earliest`.
    pub fn whole(&self, earliest: i64, next: Option<&Entry>) -> Log {
        let mut log = Log {
            first: self.log.first.max(earliest),
            entries: self.log.entries.iter().chain(next).cloned().collect(),
        };
        let mut start = Changes::new(self.atoms.width());
        self.held().for_each(|row| start.push(row, 1));
        self.log.entries.iter().for_each(|entry| start.add(&entry.changes, -1));
        let mut events = None;
        while let Some(entry) = log.entries.pop_front_if(|entry| entry.point <= log.first) {
            start.add(&entry.changes, 1);
            events = entry.events.filter(|_| entry.point == log.first);
        }
        start.consolidate();
        if !start.is_empty() || events.is_some() {
            log.entries.push_front(Entry { point: log.first, changes: start, events });
        }
        log
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.atoms.keep_alive(live);
        for Entry { changes, events, .. } in &self.log.entries {
            live.keep(changes.words());
            events.iter().for_each(|events| live.keep(events.words()));
        }
    }
}
