//! The rounds of a loop, and the rows that are due in them.

use std::collections::{BTreeMap, VecDeque};

use super::map::Slot;

/// The iteration of a loop. Each adds a row, so memory runs out before this does.
pub(crate) type Round = u32;

pub(crate) type Due = VecDeque<Slot>;

/// The keys that are due in each round.
#[derive(Default)]
pub(crate) struct Agenda(BTreeMap<Round, Due>);

impl Agenda {
    #[inline]
    pub fn due_in(&mut self, round: Round) -> &mut Due {
        self.0.entry(round).or_default()
    }

    pub fn take(&mut self, round: Round) -> Option<Due> {
        self.0.remove(&round)
    }

    /// How many keys are due in a round.
    pub fn count(&self, round: Round) -> usize {
        self.0.get(&round).map_or(0, Due::len)
    }

    pub fn first(&self) -> Option<Round> {
        self.0.keys().next().copied()
    }
}
