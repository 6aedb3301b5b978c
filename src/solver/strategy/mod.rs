//! The one place that decides whether a solver is kept, and which search runs.
//!
//! Each decision is a pure function: [`decide`] of the recorded [`History`], and [`choose_searches`] and [`plan_clasp`] of
//! the goal and a component's [`Features`]. Nothing here reads a clock or touches a solver, so `tests` is a table. No
//! decision changes the set of answers. Each rule names, at its main constant, a benchmark
//! that is slower without it, and `docs/performance.md#rules-of-thumb` says by how much.
//!
//! A new search implements `searches::Search`, and gets a variant of [`FinalSearch`] and a condition in [`choose_searches`].

mod history;
mod keeping;
mod repairing;
mod searching;
#[cfg(test)]
mod tests;

pub(crate) use history::{DropCause, History, SolvedShot};
pub(crate) use keeping::{Decision, Patience, decide, patience, possible_reuse};
pub(super) use repairing::RepairHistory;
pub(super) use searching::{
    BRIEF_ANSWERS, BRIEF_MODELS, ClaspPlan, Effort, Features, FinalSearch, Optimiser, Pass, REPAIR_WIDENINGS,
    choose_searches, most_repaired_rules, own_search_work, plan_clasp, seeks_any_answer_first,
};
