//! The one place that decides whether a solver is kept, and which search runs.
//!
//! Each decision is a pure function: [`decide`] of the recorded [`History`], and [`choose_searches`] and [`plan_clasp`] of
//! the goal and a component's [`Features`]. Nothing here reads a clock or touches a solver, so `tests` is a table. No
//! decision changes the set of answers. `docs/developers/solver.md` says what each rule is worth.
//!
//! A new search implements `searches::Search`, and gets a variant of [`FinalSearch`] and a condition in [`choose_searches`].

mod history;
mod keeping;
mod searching;
#[cfg(test)]
mod tests;
pub(crate) mod work;

pub(crate) use history::{DropCause, History};
pub(crate) use keeping::{Decision, decide, patience, possible_reuse, repair_work};
pub(super) use searching::{
    BRIEF_ANSWERS, BRIEF_MODELS, ClaspPlan, Effort, Features, FinalSearch, Optimiser, Pass, choose_searches,
    own_search_work, plan_clasp, seeks_any_answer_first,
};
