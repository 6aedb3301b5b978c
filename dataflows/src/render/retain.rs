//! Retention: what the joins of the open rules see of a predicate's facts.
//!
//! Forgetting is the delayed retraction that this stage emits. An expiry that the row's return
//! undoes in the same shot cancels in the next arrangement.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::context::Team;
use crate::plan::Retained;
use crate::rows::{Changes, RowMap, Slot};
use crate::values::{Marker, Value};

/// A fact that was retracted within the horizon.
#[derive(Default)]
struct Recent {
    retracted: u64,
    holds: bool,
}

pub(super) struct Retainer {
    view: Retained,
    pub horizon: u64,
    recent: Option<RowMap<Recent>>,
    /// One entry for each recent fact, at or before its last retraction.
    queue: BinaryHeap<Reverse<(u64, Slot)>>,
}

impl Retainer {
    pub fn new(view: Retained) -> Self {
        Self { view, horizon: 0, recent: None, queue: BinaryHeap::new() }
    }

    /// The number of recent facts.
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    /// One for each worker, with the facts that it owns.
    pub fn spread(self, team: Team) -> Vec<Self> {
        let mut parts: Vec<_> =
            (0..team.workers).map(|_| Self { horizon: self.horizon, ..Self::new(self.view) }).collect();
        if let Some(recent) = self.recent {
            recent.drain(|row, state| parts[team.owner(row)].insert(row, state));
        }
        parts
    }

    /// One with the facts of both.
    pub fn join(mut self, other: Self) -> Self {
        if let Some(recent) = other.recent {
            recent.drain(|row, state| self.insert(row, state));
        }
        self
    }

    fn insert(&mut self, row: &[Value], state: Recent) {
        let recent = self.recent.get_or_insert_with(|| RowMap::new(row.len()));
        let (slot, _) = recent.entry(row);
        self.queue.push(Reverse((state.retracted, slot)));
        recent[slot] = state;
    }

    /// The next shot in which a fact may be forgotten.
    pub fn next_expiry(&self) -> Option<u64> {
        self.queue.peek().and_then(|Reverse((queued, _))| queued.checked_add(self.horizon))
    }

    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.recent.iter().for_each(|recent| recent.mark(marker));
    }

    /// `changes` must have each row once.
    pub fn change(&mut self, shot: u64, changes: Changes) -> Changes {
        if changes.is_empty() || (self.horizon == 0 && self.queue.is_empty()) {
            return changes;
        }
        let recent = self.recent.get_or_insert_with(|| RowMap::new(changes.width()));
        let mut seen = Changes::new(changes.width());
        for (row, count) in changes.iter() {
            if let Some(slot) = recent.find(row) {
                recent[slot].holds = count > 0;
                if count < 0 {
                    recent[slot].retracted = shot;
                }
                continue;
            }
            let delayed = count < 0 && self.horizon > 0;
            if delayed {
                let (slot, _) = recent.entry(row);
                recent[slot].retracted = shot;
                self.queue.push(Reverse((shot, slot)));
            }
            if !delayed || self.view == Retained::Steady {
                seen.push(row, count);
            }
        }
        seen
    }

    pub fn expire(&mut self, shot: u64) -> Changes {
        let Some(recent) = &mut self.recent else { return Changes::default() };
        let mut seen = Changes::new(recent.width());
        while let Some(&Reverse((queued, slot))) = self.queue.peek()
            && shot - queued >= self.horizon
        {
            self.queue.pop();
            if recent[slot].retracted > queued {
                self.queue.push(Reverse((recent[slot].retracted, slot)));
                continue;
            }
            match (self.view, recent[slot].holds) {
                (Retained::Recent, false) => seen.push(recent.row(slot), -1),
                (Retained::Steady, true) => seen.push(recent.row(slot), 1),
                _ => {}
            }
            recent.remove(slot);
        }
        seen
    }
}
