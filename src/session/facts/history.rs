//! How the atoms of one predicate changed from each time point to the next.

use std::collections::VecDeque;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Changes, RowMap, Slot};
use overground_dataflows::values::{LiveValues, Value};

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

/// The changes at each time point from `first` on. In a restored log, the first entry lists all atoms that held then.
#[derive(Default)]
pub(super) struct Log {
    pub first: i64,
    points: VecDeque<Changes>,
}

impl Log {
    pub fn end(&self) -> i64 {
        self.first + self.points.len() as i64
    }

    pub fn at(&self, point: i64) -> &Changes {
        &self.points[(point - self.first) as usize]
    }

    /// Each atom that changed at a time point from `first` on, with that point, in ascending order of time.
    pub fn changes_from(&self, first: i64) -> impl Iterator<Item = (&[Value], i64)> {
        (first..self.end()).flat_map(|point| self.at(point).iter().map(move |(row, _)| (row, point)))
    }
}

pub(super) struct History {
    pub predicate: PredicateId,
    /// Whether the predicate is open, so that its derived atoms count only in a shot with an answer. `counted` says
    /// which counted at the last time point.
    pub is_open: bool,
    counted: OpenAtoms,
    atoms: RowMap<Atom>,
    /// The atoms that may have changed since the last time point.
    dirty: Vec<Slot>,
    /// How many of the dirty atoms have been looked up among the facts of the current shot.
    looked_up: usize,
    pub log: Log,
    /// The number of changes in the log.
    logged: usize,
}

impl History {
    pub fn new(predicate: PredicateId, arity: usize) -> Self {
        Self {
            predicate,
            is_open: false,
            counted: OpenAtoms::Derived,
            atoms: RowMap::new(arity),
            dirty: Vec::new(),
            looked_up: 0,
            log: Log::default(),
            logged: 0,
        }
    }

    pub fn size(&self) -> usize {
        self.atoms.len() + self.logged + self.log.points.len()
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
            self.atoms[slot].is_fact = has_facts && facts.holds(self.predicate, self.atoms.row(slot));
        }
        self.looked_up = self.dirty.len();
    }

    /// Must be called for each shot, once its facts have been touched.
    pub fn begin(&mut self, facts: &Facts) {
        self.looked_up = 0;
        self.look_up(facts);
    }

    /// How the current shot differs from the last time point.
    pub fn changes(&mut self, facts: &Facts, open: OpenAtoms) -> Changes {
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
        changes
    }

    /// Adds a time point from a state folder.
    pub fn restore(&mut self, changes: Changes) {
        for (row, count) in changes.iter() {
            let slot = self.touch(row);
            self.atoms[slot].holds = count > 0;
        }
        self.push(changes);
    }

    /// Adds the time point that [`History::changes`] has just given.
    pub fn push(&mut self, changes: Changes) {
        for slot in self.dirty.drain(..) {
            let atom = &mut self.atoms[slot];
            atom.is_dirty = false;
            atom.held = atom.holds;
            if !atom.held && !atom.derived && !atom.is_true_external {
                self.atoms.remove(slot);
            }
        }
        self.logged += changes.len();
        self.log.points.push_back(changes);
    }

    /// Whether an atom held at the last time point.
    pub fn has_held(&self, row: &[Value]) -> bool {
        self.atoms.find(row).is_some_and(|slot| self.atoms[slot].held)
    }

    /// The atoms that held at the last time point.
    pub fn held(&self) -> impl Iterator<Item = &[Value]> {
        self.atoms.slots().filter(|&slot| self.atoms[slot].held).map(|slot| self.atoms.row(slot))
    }

    pub fn forget_before(&mut self, point: i64) {
        while self.log.first < point
            && let Some(changes) = self.log.points.pop_front()
        {
            self.logged -= changes.len();
            self.log.first += 1;
        }
    }

    /// The changes at each logged time point, and at `next`. The first entry lists all atoms that held then.
    pub fn whole(&self, next: Option<&Changes>) -> Vec<Changes> {
        let mut start = Changes::new(self.atoms.width());
        for row in self.held() {
            start.push(row, 1);
        }
        for (row, count) in self.log.points.iter().flat_map(Changes::iter) {
            start.push(row, -count);
        }
        let mut points: Vec<_> = self.log.points.iter().chain(next).cloned().collect();
        if let Some(first) = points.first_mut() {
            first.append(&mut start);
            first.consolidate();
        }
        points
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.atoms.keep_alive(live);
        for changes in &self.log.points {
            live.keep(changes.words());
        }
    }
}
