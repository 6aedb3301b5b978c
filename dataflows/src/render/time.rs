//! The timestamps of the dataflow.

use differential_dataflow::lattice::Lattice;
use serde::{Deserialize, Serialize};
use timely::order::{PartialOrder, TotalOrder};
use timely::progress::timestamp::Refines;
use timely::progress::{PathSummary, Timestamp};

/// The iteration of a recursion, from 0. Each round adds a row, so memory runs out before this overflows.
pub(crate) type Round = u32;

/// The number of a shot within one dataflow, from 0.
pub(crate) type Shot = u64;

/// A shot and the bits of a [`Position`]. The order is lexicographic, so a frontier jumps over the positions that have no rows.
///
/// The loop has no scope of its own, as timely would then track and broadcast each step of progress twice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[repr(Rust, packed(8))]
pub(crate) struct Time(pub Shot, u128);

impl Time {
    /// The time at which the facts of a shot enter.
    pub fn of_shot(shot: Shot) -> Self {
        Self(shot, 0)
    }

    pub fn next_step(self) -> Self {
        Self(self.0, self.1 + 1)
    }
}

/// What a path through the dataflow makes of a time: it adds some steps, and leads at least to some position.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Advance {
    steps: u128,
    least: u128,
}

impl Advance {
    /// That of a trip round the loop.
    pub const ONE_STEP: Self = Self { steps: 1, least: 0 };
    /// That of leaving the loop.
    pub const TO_END: Self = Self { steps: 0, least: Position::END.bits() };
}

impl PartialOrder for Time {
    fn less_equal(&self, other: &Self) -> bool {
        self <= other
    }
}

impl TotalOrder for Time {}

impl Lattice for Time {
    fn join(&self, other: &Self) -> Self {
        *self.max(other)
    }

    fn meet(&self, other: &Self) -> Self {
        *self.min(other)
    }
}

impl Timestamp for Time {
    type Summary = Advance;

    fn minimum() -> Self {
        Self::default()
    }
}

impl Refines<()> for Time {
    fn to_inner((): ()) -> Self {
        Self::default()
    }

    fn to_outer(self) {}

    fn summarize(_: Advance) {}
}

impl PartialOrder for Advance {
    fn less_equal(&self, other: &Self) -> bool {
        self.steps <= other.steps && self.least <= other.least
    }
}

impl PathSummary<Time> for Advance {
    fn results_in(&self, &Time(shot, position): &Time) -> Option<Time> {
        Some(Time(shot, position.checked_add(self.steps)?.max(self.least)))
    }

    fn followed_by(&self, next: &Self) -> Option<Self> {
        let least = self.least.checked_add(next.steps)?.max(next.least);
        Some(Self { steps: self.steps.checked_add(next.steps)?, least })
    }
}

/// A time within a shot, in lexicographic order.
///
/// The *level* orders the stages outside recursions, and the recursions as wholes. Two recursions share a level
/// only if neither depends on the other. Within one, the *depth* orders the stages of a *round*; elsewhere both
/// are 0. The *step* counts the trips round the loop that were made at the same level, round and depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position {
    pub level: u32,
    pub round: Round,
    pub depth: u32,
    pub step: u32,
}

impl Position {
    /// Where a shot begins.
    pub const START: Self = Self::at_level(0);
    /// Where its facts are read. Every stage has a later level.
    pub const FACTS: Self = Self { depth: 1, ..Self::START };
    /// Where its results leave the loop.
    pub const END: Self = Self::at_level(u32::MAX);

    pub const fn at_level(level: u32) -> Self {
        Self { level, round: 0, depth: 0, step: 0 }
    }

    pub fn next_step(self) -> Self {
        Self { step: self.step + 1, ..self }
    }

    /// A step after all the work of this position, with room for a few more.
    pub fn late_step(self) -> Self {
        Self { step: u32::MAX - 16, ..self }
    }

    const fn bits(self) -> u128 {
        (self.level as u128) << 96 | (self.round as u128) << 64 | (self.depth as u128) << 32 | self.step as u128
    }

    pub fn in_shot(self, shot: Shot) -> Time {
        Time(shot, self.bits())
    }

    pub fn of(Time(_, bits): Time) -> Self {
        let [level, round, depth, step] = [96, 64, 32, 0].map(|shift| (bits >> shift) as u32);
        Self { level, round, depth, step }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_are_in_the_order_of_their_positions() {
        let inner = Position { level: 2, round: 7, depth: 3, step: 0 };
        let next_round = Position { round: 8, depth: 1, ..inner };
        let positions =
            [Position::START, Position::FACTS, inner, inner.next_step(), inner.late_step(), next_round, Position::END];
        assert!(positions.is_sorted() && positions.map(|position| position.in_shot(4)).is_sorted());
        assert_eq!(positions.map(|position| Position::of(position.in_shot(4))), positions);
        assert_eq!(Advance::ONE_STEP.results_in(&inner.in_shot(4)), Some(inner.next_step().in_shot(4)));
        assert_eq!(Advance::TO_END.results_in(&inner.in_shot(4)), Some(Position::END.in_shot(4)));
    }
}
