//! Finds the best answer, or without costs any.

use super::{BRANCH_AND_BOUND, Clasp, PLAIN_CORES, WRONG_ANSWER, verify};
use crate::solver::backends::native::{Call, Ending};
use crate::solver::problem::{Interrupt, Model};
use crate::solver::searches::{Best, Effort};

/// What a brief search may take.
const BRIEF_CONFLICTS: u32 = 400;
const BRIEF_CONFLICTS_OF_PLAIN_CORES: u32 = 120;
const BRIEF_MODELS: usize = 16;

/// No weight is negative, so no value is below this one.
fn is_least(value: &Option<Vec<i64>>) -> bool {
    value.as_ref().is_some_and(|value| value.iter().all(|&sum| sum == 0))
}

impl Clasp {
    fn set_effort(&mut self, effort: Effort, strategy: &str) -> Call<()> {
        match effort {
            Effort::Brief if strategy == PLAIN_CORES => {
                self.set_search(1, Some(BRIEF_CONFLICTS_OF_PLAIN_CORES), strategy)
            }
            Effort::Brief => self.set_search(1, Some(BRIEF_CONFLICTS), strategy),
            Effort::First | Effort::Full => self.set_search(self.threads, None, strategy),
        }
    }

    /// Before the rules are loaded, so that the first search need not configure the solver again.
    pub(super) fn set_first_search(&mut self) -> Call<()> {
        self.set_effort(if self.is_tuned { Effort::Full } else { Effort::Brief }, self.brief_strategies()[0])
    }

    pub(super) fn find_best(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Call<()> {
        if effort != Effort::Brief {
            return self.optimise(best, effort, BRANCH_AND_BOUND, interrupt);
        }
        for (tries, strategy) in self.brief_strategies().into_iter().enumerate() {
            if self.is_tuned || best.proven || interrupt.is_raised() {
                break;
            }
            self.optimise(best, effort, strategy, interrupt)?;
            if best.proven && tries > 0 {
                self.cores = strategy != BRANCH_AND_BOUND;
                self.cores_won = Some(self.cores);
            }
        }
        Ok(())
    }

    fn optimise(&mut self, best: &mut Best, effort: Effort, strategy: &str, interrupt: &Interrupt) -> Call<()> {
        // Projection would hide answers before the optimum is known.
        for (path, default) in [("solve.models", "-1"), ("solve.enum_mode", "auto"), ("solve.project", "no")] {
            if self.settings.contains_key(path) {
                self.set(path, default)?;
            }
        }
        self.set_effort(effort, strategy)?;
        let mut value = best.model.as_ref().map(|model| self.objective.value(model));
        let mut bound = value.clone().unwrap_or_default();
        if let [only] = &mut bound[..]
            && *only > 0
        {
            *only -= 1;
        }
        self.set_bound("opt", &bound)?;
        let (atoms, objective) = (self.control.atoms(), &self.objective);
        let (mut better, mut models) = (None, 0);
        let ending = self.control.solve(&self.assumptions, interrupt, |found| {
            let model = Model::new(atoms, |atom| found.is_true(atom));
            let own = objective.value(&model);
            if value.as_ref().is_none_or(|value| own < *value) {
                value = Some(own);
                better = Some(model);
            }
            models += 1;
            !is_least(&value) && (effort == Effort::Full || (effort == Effort::Brief && models < BRIEF_MODELS))
        })?;
        self.count_search();
        if let Some(model) = better {
            if !verify::is_supported_model(&self.program, &model) {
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
        } else if self.threads > 1 {
            self.cores_won = self.control.statistic("summary.winner").map(|winner| winner == 1.0);
            self.cores = self.cores_won.unwrap_or(self.cores);
        }
        Ok(())
    }
}
