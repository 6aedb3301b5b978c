//! Finds the best answer, or without costs any.

use std::sync::Arc;

use super::{Clasp, WRONG_ANSWER};
use crate::solver::backends::native::{Call, Ending};
use crate::solver::problem::{Interrupt, Model};
use crate::solver::searches::Best;
use crate::solver::strategy::{BRIEF_MODELS, Effort, Optimiser, Pass, work};

impl Clasp {
    /// It is called before the rules are loaded, so that the first search need not configure the solver again.
    pub(super) fn set_first_pass(&mut self) -> Call<()> {
        let passes = [Effort::Brief, Effort::Full].map(|effort| self.plan.passes(effort, self.prefers_cores));
        self.set_pass(passes.concat()[0])
    }

    pub(super) fn find_best(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Call<()> {
        for (failed_passes, pass) in self.plan.passes(effort, self.prefers_cores).into_iter().enumerate() {
            if best.proven || interrupt.is_raised() {
                break;
            }
            self.optimise(best, effort, pass, interrupt)?;
            // The winner of a race is read from clasp.
            if best.proven && failed_passes > 0 && pass.threads == 1 {
                self.record_winner(pass.optimiser != Optimiser::BranchAndBound);
            }
        }
        Ok(())
    }

    fn record_winner(&mut self, cores_won: bool) {
        self.cores_won = Some(cores_won);
        self.prefers_cores = cores_won;
    }

    fn optimise(&mut self, best: &mut Best, effort: Effort, pass: Pass, interrupt: &Interrupt) -> Call<()> {
        // Projection would hide answers before the optimum is known.
        for (path, default) in [("solve.models", "-1"), ("solve.enum_mode", "auto"), ("solve.project", "no")] {
            if self.settings.contains_key(path) {
                self.set(path, default)?;
            }
        }
        let allowed = interrupt.work_left().map(work::dead_ends_beyond);
        self.set_pass(Pass { dead_ends: pass.dead_ends.into_iter().chain(allowed).min(), ..pass })?;
        let mut value = best.model.as_ref().map(|model| self.objective.value(model));
        let mut bound = value.clone().unwrap_or_default();
        if let [only] = &mut bound[..]
            && *only > 0
        {
            *only -= 1;
        }
        self.set_bound("opt", &bound)?;
        let (atoms, objective) = (self.control.atoms(), Arc::clone(&self.objective));
        let is_least = |value: &Option<Vec<i64>>| {
            value.as_ref().is_some_and(|value| objective.is_least(value, best.floor.as_deref()))
        };
        let (mut better, mut models) = (None, 0);
        let ending = self.solve(interrupt, |found| {
            let model = Model::new(atoms, |atom| found.is_true(atom));
            let own = objective.value(&model);
            if value.as_ref().is_none_or(|value| own < *value) {
                value = Some(own);
                better = Some(model);
            }
            models += 1;
            !is_least(&value) && (effort == Effort::Full || (effort == Effort::Brief && models < BRIEF_MODELS))
        })?;
        if let Some(model) = better {
            if !self.verifier.is_supported_model(&self.program, &model) {
                return Err(WRONG_ANSWER.into());
            }
            best.model = Some(model);
        }
        best.proven = ending == Ending::Exhausted || is_least(&value);
        if self.objective.is_empty() || effort == Effort::Brief {
            return Ok(());
        }
        if !best.proven {
            let lower = (0..self.objective.sums.len())
                .map_while(|level| self.control.statistic(&format!("summary.lower.{level}")));
            let lower: Vec<_> = lower.map(|sum| (sum as i64).max(0)).collect();
            best.lower = lower.min(value.unwrap_or_default()).max(std::mem::take(&mut best.lower));
        } else if pass.threads > 1
            && let Some(winner) = self.control.statistic("summary.winner")
        {
            self.record_winner(winner == 1.0);
        }
        Ok(())
    }
}
