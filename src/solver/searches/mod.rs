//! The ways to find the answers of one component.
//!
//! | Search | Serves |
//! |---|---|
//! | `own` | A component that needs almost no search, before any solver is set up |
//! | `clasp` | Any component, and the whole program in a kept solver |
//! | `nearby` | The small programs by which the last answer is repaired |
//! | `external` | `--solver` |
//!
//! `clasp` and `external` implement [`Search`]. None decides when it runs: `strategy` does.
//!
//! To add one:
//! 1. Write it here, as a [`Search`].
//! 2. In `strategy/searching.rs`, give it a variant of `FinalSearch` and say when it runs, with a row in
//!    `strategy/tests.rs`. A cheap search that runs before that one gets a field of `Searches` instead.
//! 3. Build it in `components/component.rs`.
//! 4. Measure it as a rule of thumb, as `docs/developers/solver.md` says.

mod clasp;
mod external;
mod nearby;
pub(super) mod own;

pub(super) use clasp::Clasp;
pub(crate) use clasp::check_options;
pub(crate) use external::Command;
pub(super) use external::External;
pub(super) use nearby::Nearby;
use overground_dataflows::handoff::{Literal, Residual};

use crate::error::Error;
use crate::solver::problem::{Interrupt, Model, Objective};
use crate::solver::strategy::Effort;

/// What is known of the best answer.
#[derive(Default)]
pub(in crate::solver) struct Best {
    pub model: Option<Model>,
    /// Whether none is better. Without a model, there is no answer.
    pub proven: bool,
    /// No answer has a smaller value.
    pub lower: Vec<i64>,
    /// By level, costs that no answer is below, if an earlier shot has proven some.
    pub floor: Option<Vec<(i64, i64)>>,
}

/// A solver that holds one component.
pub(in crate::solver) trait Search: Send {
    /// Adds rules and sets externals. The `objective` has the step's costs and all earlier ones.
    fn add(&mut self, step: &Residual, objective: &Objective) -> Result<(), Error>;

    /// Looks for an answer that is better than the one at hand, or proves that there is none.
    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error>;

    /// Gives each answer that is as good as `best`, until `found` returns false. Under a projection
    /// it gives one for each combination. Returns whether it gave them all.
    fn each(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Result<bool, Error>;

    /// Which of `atoms` are in some, or in every, answer that is as good as `best`. `None` if it was interrupted.
    fn consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Model>, Error>;

    /// Whether cores, rather than branch-and-bound, proved the last optimum that both raced for.
    fn cores_won(&self) -> Option<bool> {
        None
    }
}
