//! From residuals to answers.
//!
//! `solving` holds the components of the residual, each a `part` with its own answer, and searches
//! those that are new. The `board` adds their answers up, and `listing` multiplies them. A part is
//! first given to the `quick` search, and then to a `search` by `clasp` or an `external` solver.
//! No solver of ours gets a disjunction: `shift` removes them, and `stability` checks what that leaves open.

mod aliases;
mod board;
mod clasp;
mod external;
mod goal;
mod interrupt;
mod listing;
mod model;
mod native;
mod objective;
mod occurrences;
mod part;
mod process;
mod quick;
mod repair;
mod search;
mod shift;
mod solving;
mod stability;
mod threads;

pub(crate) use board::Board;
pub(crate) use clasp::check_options;
pub(crate) use external::Command;
pub(crate) use goal::Goal;
pub(crate) use interrupt::Interrupt;
pub(crate) use solving::{Solving, Verdict};
