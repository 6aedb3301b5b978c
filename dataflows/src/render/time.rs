//! The timestamps of the dataflow.

/// The iteration of a recursion, from 0. Each round adds a row, so memory runs out before this overflows.
pub(crate) type Round = u32;

/// The time outside the loop: the number of a shot within one dataflow, from 0.
pub(crate) type Shot = u64;

/// The time inside the loop: a shot and the bits of a [`Position`]. Timely orders pairs
/// lexicographically, so a frontier jumps over the positions that have no rows.
pub(crate) type Time = (Shot, u128);

/// What the feedback edge adds to a time: one step.
pub(crate) const ONE_STEP: Time = (0, 1);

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

    pub fn in_shot(self, shot: Shot) -> Time {
        let fields = [self.level, self.round, self.depth, self.step];
        (shot, fields.into_iter().fold(0, |bits, field| bits << 32 | u128::from(field)))
    }

    pub fn of((_, bits): Time) -> Self {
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
        assert_eq!(inner.next_step().in_shot(4).1, inner.in_shot(4).1 + ONE_STEP.1);
    }
}
