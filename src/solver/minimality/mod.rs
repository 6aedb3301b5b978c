//! Answers of programs with disjunctions, from solvers that take only normal rules.
//!
//! `shift` replaces the disjunctions. Where a head cycle makes that too weak, `stability` checks each model.

mod shift;
mod stability;

pub(super) use shift::{Shifted, shift};
pub(super) use stability::{Cycle, doubtful};
