//! Comparisons between the two sides of a join that can be searched for, as equal keys are.
//!
//! Each side has a *coordinate* in the column after its key, and so is ordered by that within each key. For `T < U,
//! U <= T+2` these are `T` and `U`, and the band is `1..=2`. The join still makes the comparisons themselves, and before all else.
//! So a pair outside the band has no effect, not even a fault, whether it is matched or skipped.

use std::ops::{Range, RangeInclusive};

use serde::{Deserialize, Serialize};

use super::Logic;

/// Only rows whose coordinates are this far apart can match.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Band {
    /// The right coordinate less the left one. It is not empty.
    distances: RangeInclusive<i64>,
    /// By register: whether anything but the band's comparisons depends on it.
    is_carried: Vec<bool>,
}

impl Band {
    /// The distance at an end that is open. No two coordinates are further apart.
    pub const OPEN: i64 = 1 << 62;
    /// Stands for a coordinate that is no integer, or is so large that a comparison might overflow. Such a row meets all others.
    pub(crate) const NOWHERE: i64 = crate::values::Value::MAX_INTEGER;

    /// `tests` are the steps of the join's logic that pass exactly at these `distances`.
    pub fn new(distances: RangeInclusive<i64>, logic: &Logic, tests: Range<usize>) -> Self {
        debug_assert!(!distances.is_empty());
        let mut is_carried = vec![false; logic.registers.len()];
        let witness = logic.witness.iter().flat_map(|(_, registers)| registers);
        for &register in logic.output.iter().chain(witness).chain(&logic.carried_fault) {
            is_carried[register as usize] = true;
        }
        for (position, step) in logic.steps.iter().enumerate().rev() {
            let (reads, writes) = step.registers();
            if !tests.contains(&position) || writes.iter().any(|&register| is_carried[register as usize]) {
                reads.into_iter().for_each(|register| is_carried[register as usize] = true);
            }
        }
        Self { distances, is_carried }
    }

    /// The coordinates of the other side that one of the left side, or else of the right, matches.
    pub(crate) fn around(&self, coordinate: i64, is_left: bool) -> Range<i64> {
        let (least, greatest) = (*self.distances.start(), *self.distances.end());
        if is_left {
            coordinate + least..coordinate + greatest + 1
        } else {
            coordinate - greatest..coordinate - least + 1
        }
    }

    pub(crate) fn is_carried(&self, register: usize) -> bool {
        self.is_carried[register]
    }
}
