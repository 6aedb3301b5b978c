//! Goes through the answers that are as good as the best: to list them, or for their consequences.

use std::sync::Arc;

use hashbrown::HashSet;
use overground_dataflows::handoff::Literal;

use super::{Clasp, WRONG_ANSWER};
use crate::solver::backends::native::{Call, Ending, Found};
use crate::solver::problem::{Interrupt, Model};
use crate::solver::strategy::{BRIEF_ANSWERS, Optimiser, Pass};

impl Clasp {
    /// `mode` is clasp's `enum_mode`. Returns whether `found` was given all that there is.
    fn run_pass(
        &mut self,
        pass: Pass,
        mode: &str,
        best: &Model,
        interrupt: &Interrupt,
        mut found: impl FnMut(&Found<'_>) -> bool,
    ) -> Call<bool> {
        self.set_pass(pass)?;
        self.set("solve.models", "0")?;
        self.set("solve.enum_mode", mode)?;
        if self.projection.is_some() {
            self.set("solve.project", "project")?;
        }
        // Cores only work while clasp optimises. It then proves the optimum again before it enumerates.
        let may_use_cores = !self.plan.chooses_optimiser || pass.optimiser != Optimiser::BranchAndBound;
        let optimises = may_use_cores && !self.objective.is_empty();
        self.set_bound(if optimises { "optN" } else { "enum" }, &self.objective.value(best))?;
        let ending = self.solve(interrupt, |model| (optimises && !model.is_proven_optimal()) || found(model))?;
        Ok(ending == Ending::Exhausted)
    }

    pub(super) fn list_answers(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Call<bool> {
        let (program, projection) = (Arc::clone(&self.program), self.projection.clone());
        // What the brief passes have listed. Each later one starts over.
        let mut listed = HashSet::new();
        let mut passes = self.plan.listing_passes(self.prefers_cores).into_iter();
        let mut next = passes.next();
        while let Some(pass) = next.filter(|_| !interrupt.is_raised()) {
            let is_brief = pass.dead_ends.is_some();
            let (mut count, mut is_wrong, mut is_enough) = (0, false, false);
            let mut verifier = std::mem::take(&mut self.verifier);
            let is_complete = self.run_pass(pass, "auto", best, interrupt, |answer| {
                let model = Model::new(program.atoms, |atom| answer.is_true(atom));
                count += 1;
                let is_new = match is_brief {
                    true => listed.insert(model.projected(projection.as_deref())),
                    false => listed.is_empty() || !listed.contains(&model.projected(projection.as_deref())),
                };
                is_wrong = !verifier.is_supported_model(&program, &model);
                is_enough = !is_wrong && is_new && !found(model);
                !is_wrong && !is_enough && (!is_brief || count < BRIEF_ANSWERS)
            })?;
            self.verifier = verifier;
            if is_wrong {
                return Err(WRONG_ANSWER.into());
            }
            if is_complete || is_enough || !is_brief {
                return Ok(is_complete);
            }
            next = if count == BRIEF_ANSWERS { Some(Pass { dead_ends: None, ..pass }) } else { passes.next() };
        }
        Ok(false)
    }

    /// clasp's own enumeration goes by the projection, and steers each search away from the last.
    pub(super) fn find_consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Call<Option<Model>> {
        let mut last = best.clone();
        for pass in self.plan.listing_passes(self.prefers_cores).into_iter().take_while(|_| !interrupt.is_raised()) {
            let is_complete =
                self.run_pass(pass, if brave { "brave" } else { "cautious" }, best, interrupt, |model| {
                    for &atom in atoms {
                        last.set(atom, model.is_true(atom));
                    }
                    true
                })?;
            if is_complete {
                return Ok(Some(last));
            }
        }
        Ok(None)
    }
}
