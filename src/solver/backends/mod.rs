//! The solvers that are not ours: the clasp that is linked in, and a solver in another process.
//!
//! A backend passes rules in and models out. It decides nothing about the search.

pub(super) mod native;
pub(super) mod process;
