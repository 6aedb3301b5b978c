//! One component of the residual, with what is known of its answers.
//!
//! Invariant: `contribution` is exactly what it has added to the combined answer, so it can be taken out again.

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashSet;
use overground_dataflows::handoff::{NO_ORIGIN, Residual};
use overground_dataflows::plan::Schema;

use super::combined::{CombinedAnswer, Contribution};
use crate::error::Error;
use crate::options::{Enumeration, OptMode, Projection};
use crate::solver::problem::{Goal, Interrupt, Model, Objective};
use crate::solver::searches::{Best, Clasp, Command, External, Search, own};
use crate::solver::strategy::{self, Effort, Features, FinalSearch};

/// A component remembers its other answers if they have no more atoms than this in all.
const REMEMBERED_ATOMS: usize = 1 << 22;
/// Up to this size, a component's solver is freed as soon as it has done its work. A larger component keeps it until
/// the shot's answers are listed.
const CHEAP_TO_LOAD: usize = 10_000;

/// What all components are searched with.
pub(super) struct SolverConfig {
    pub goal: Goal,
    /// The external solver, if the user has named one.
    pub command: Option<Command>,
    /// By origin, the truth that each atom had in the last answer with it. Tries are left out, so that they change no later answer.
    pub was_true: Vec<bool>,
    /// Whether cores, and not branch-and-bound, proved the last optimum that both were tried on.
    pub prefers_cores: bool,
}

impl SolverConfig {
    pub fn remember(&mut self, origin: u32, truth: bool) {
        self.was_true.resize(self.was_true.len().max(origin as usize + 1), false);
        self.was_true[origin as usize] = truth;
    }
}

/// What a shot still has to do with a component.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Standing {
    /// It must be searched: it is new, or its search was cut short.
    Unfinished,
    /// It has no answer.
    Refuted,
    /// It has contributed its best answer, and may have others that are wanted too.
    Varied,
    /// It has contributed all that is wanted of it.
    Solved,
}

pub(super) struct Component {
    pub state: Standing,
    pub residual: Arc<Residual>,
    pub objective: Objective,
    pub best: Best,
    /// Under brave or cautious reasoning, the atoms that count once they are known.
    consequences: Option<Model>,
    /// The answers beside the best, once they are known and few.
    others: Option<Vec<Model>>,
    /// Whether it is the whole OPT, in a solver that is kept.
    is_kept: bool,
    has_begun: bool,
    pub search: Option<Box<dyn Search>>,
    contribution: Option<Contribution>,
}

/// Fits a residual to the goal: drops the costs that are ignored, and sets the projection.
pub(super) fn prepare(residual: &mut Residual, goal: &Goal, schema: &Schema) {
    if goal.opt_mode == OptMode::Ignore {
        residual.costs.clear();
    }
    residual.projection = match goal.projects_on {
        Projection::Shown => {
            let shown = residual.listed.iter().filter(|listed| schema[listed.predicate].shown);
            Some(shown.filter_map(|listed| listed.atom).collect())
        }
        Projection::Declared => Some(residual.projection.take().unwrap_or_default()),
        Projection::None | Projection::Auto => None,
    };
    if !goal.wants_consequences() {
        return;
    }
    if let Some(projected) = residual.projection.take().map(HashSet::<_>::from_iter) {
        residual.listed.retain(|listed| {
            listed.atom.is_none_or(|atom| projected.contains(&atom)) || !schema[listed.predicate].shown
        });
    }
}

fn objective_of(residual: &Residual, goal: &Goal) -> Objective {
    if goal.optimises() { Objective::new(&residual.costs) } else { Objective::default() }
}

impl Component {
    pub fn new(residual: Residual, goal: &Goal) -> Self {
        let mut component = Self {
            state: Standing::Unfinished,
            objective: objective_of(&residual, goal),
            best: Best::default(),
            consequences: None,
            others: None,
            is_kept: false,
            has_begun: false,
            search: None,
            contribution: None,
            residual: Arc::new(residual),
        };
        if component.residual.is_decided() {
            component.best = Best {
                model: (!component.residual.is_contradiction()).then(Model::default),
                proven: true,
                ..Best::default()
            };
            component.consequences = Some(Model::default());
            component.others = Some(Vec::new());
        }
        component
    }

    /// The whole OPT, in a solver that is to be kept.
    pub fn kept(residual: Residual, config: &SolverConfig) -> Result<Self, Error> {
        let mut component = Self::new(residual, &config.goal);
        component.is_kept = true;
        component.search = component.take_search(config, &Interrupt::default())?;
        component.forget_answers();
        Ok(component)
    }

    /// Tells a kept solver of one more shot.
    pub fn step(&mut self, step: &Residual, goal: &Goal) -> Result<(), Error> {
        debug_assert!(self.is_kept && step.atoms >= self.residual.atoms);
        if step.atoms > self.residual.atoms || !step.listed.is_empty() || !step.costs.is_empty() {
            let residual = Arc::make_mut(&mut self.residual);
            for listed in &step.listed {
                residual.list(listed.predicate, step.arguments(listed), listed.atom);
            }
            residual.costs.extend(&step.costs);
            residual.origins.extend(&step.origins);
            residual.atoms = step.atoms;
        }
        if !step.costs.is_empty() {
            self.objective = objective_of(&self.residual, goal);
        }
        self.forget_answers();
        self.search.as_mut().map_or(Ok(()), |search| search.add(step, &self.objective))
    }

    fn forget_answers(&mut self) {
        self.state = Standing::Unfinished;
        self.best = Best::default();
        self.consequences = None;
        self.others = None;
    }

    pub fn is_refuted(&self) -> bool {
        self.best.proven && self.best.model.is_none()
    }

    pub fn is_finished(&self, goal: &Goal) -> bool {
        self.is_refuted() || (self.best.proven && (self.consequences.is_some() || !goal.wants_consequences()))
    }

    pub fn has_one_answer(&self) -> bool {
        self.others.as_ref().is_some_and(Vec::is_empty)
    }

    /// Sets the state from what its searches have found. Its best answer must be in the combined one.
    pub fn update_state(&mut self, goal: &Goal) {
        debug_assert!(self.best.model.is_none() || self.contribution.is_some());
        self.state = if self.is_refuted() {
            Standing::Refuted
        } else if !self.is_finished(goal) {
            Standing::Unfinished
        } else if goal.wants_more() && !self.has_one_answer() {
            Standing::Varied
        } else {
            Standing::Solved
        };
    }

    /// Leaves its answer for the components that take its place to start from.
    pub fn save_truths(&self, config: &mut SolverConfig) {
        let Some(model) = &self.best.model else { return };
        for (atom, &origin) in (1..).zip(&self.residual.origins).filter(|&(_, &origin)| origin != NO_ORIGIN) {
            config.remember(origin, model.holds(atom));
        }
    }

    fn features(&self, config: &SolverConfig) -> Features {
        Features::of(&self.residual, &self.objective, self.is_kept, config.command.is_some())
    }

    fn run_own_search(&mut self, config: &SolverConfig, interrupt: &Interrupt) {
        let (residual, goal) = (&self.residual, &config.goal);
        let Some(search) = own::OwnSearch::new(residual, &self.objective, interrupt) else { return };
        let was_true = |&origin: &u32| config.was_true.get(origin as usize) == Some(&true);
        let start = Model::new(residual.atoms, |atom| residual.origins.get(atom as usize - 1).is_some_and(was_true));
        self.best = search.best(&start, self.best.floor.take());
        let Some(best) = self.best.model.as_ref().filter(|_| self.best.proven && goal.wants_more()) else { return };
        let Some(mut all) = search.all_as_good_as(best, &start) else { return };
        if goal.wants_consequences() {
            let is_consequence = |atom| match goal.enumeration {
                Enumeration::Brave => all.iter().any(|model| model.holds(atom)),
                _ => all.iter().all(|model| model.holds(atom)),
            };
            self.consequences = Some(Model::new(residual.atoms, is_consequence));
        } else {
            let projection = goal.projection(residual);
            let mut seen = HashSet::<_>::from_iter([best.projected(projection.as_deref())]);
            all.retain(|model| seen.insert(model.projected(projection.as_deref())));
            self.others = Some(all);
        }
    }

    /// Its solver, which is made if need be. `None` if that was interrupted.
    fn take_search(&mut self, config: &SolverConfig, interrupt: &Interrupt) -> Result<Option<Box<dyn Search>>, Error> {
        if let Some(search) = self.search.take() {
            return Ok(Some(search));
        }
        let (residual, objective, goal) = (&self.residual, &self.objective, &config.goal);
        let features = self.features(config);
        Ok(match strategy::choose_searches(goal, features).last {
            FinalSearch::Clasp => Clasp::new(residual, objective, goal, features, config.prefers_cores, interrupt)?
                .map(|it| Box::new(it) as _),
            FinalSearch::External => {
                config.command.clone().map(|command| Box::new(External::new(residual, objective, goal, command)) as _)
            }
        })
    }

    /// Searches for its best answer, and after that for its consequences if they are wanted.
    pub fn advance(&mut self, effort: Effort, config: &SolverConfig, interrupt: &Interrupt) -> Result<(), Error> {
        let goal = &config.goal;
        if interrupt.is_raised() {
            return Ok(());
        }
        let is_first = !std::mem::replace(&mut self.has_begun, true);
        if is_first && strategy::choose_searches(goal, self.features(config)).own_search_first {
            self.run_own_search(config, interrupt);
        }
        if self.is_finished(goal) || interrupt.is_raised() {
            return Ok(());
        }
        let Some(mut search) = self.take_search(config, interrupt)? else { return Ok(()) };
        if !self.best.proven {
            search.improve(&mut self.best, effort, interrupt)?;
        }
        let seeks_consequences = self.best.proven && effort == Effort::Full && goal.wants_consequences();
        if seeks_consequences && let Some(best) = &self.best.model {
            let atoms = goal.projection(&self.residual).unwrap_or_default();
            let brave = goal.enumeration == Enumeration::Brave;
            self.consequences = if atoms.is_empty() {
                Some(best.clone())
            } else {
                search.consequences(best, &atoms, brave, interrupt)?
            };
        }
        self.search = Some(search);
        Ok(())
    }

    /// Frees its solver at once if that has done its work and is cheap to load again, so that thousands of small
    /// components never hold one each. One that has compared optimisers stays until the winner has been read.
    pub fn drop_small_solver(&mut self, config: &SolverConfig) {
        let is_cheap = !self.is_kept && self.residual.size() <= CHEAP_TO_LOAD && config.command.is_none();
        if is_cheap && self.is_finished(&config.goal) {
            self.search.take_if(|search| search.cores_won().is_none());
        }
    }

    /// Gives each answer but the best, with the component as its argument, until `found` returns false.
    /// Returns whether it gave them all.
    pub fn each_other(
        &mut self,
        config: &SolverConfig,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(&mut Self, &Model) -> bool,
    ) -> Result<bool, Error> {
        let projection = config.goal.projection(&self.residual);
        if projection.as_ref().is_some_and(Vec::is_empty) {
            self.others = Some(Vec::new());
        }
        if let Some(others) = self.others.take() {
            let complete = others.iter().all(|model| found(self, model));
            self.others = Some(others);
            return Ok(complete);
        }
        let Some((best, mut search)) = self.best.model.clone().zip(self.take_search(config, interrupt)?) else {
            return Ok(false);
        };
        let first = best.projected(projection.as_deref());
        let (mut others, most) = (Some(Vec::new()), REMEMBERED_ATOMS / (self.residual.atoms as usize + 512));
        let complete = search.each(&best, interrupt, &mut |model| {
            if model.projected(projection.as_deref()) == first {
                return true;
            }
            let goes_on = found(self, &model);
            others.take_if(|others| others.len() >= most);
            if let Some(others) = &mut others {
                others.push(model.clone());
            }
            goes_on
        })?;
        self.others = others.filter(|_| complete);
        self.search = Some(search);
        Ok(complete)
    }

    /// The sum on each of its levels, from the highest, and whether a tuple counts on all of them.
    pub fn costs(&self, model: &Model) -> (Vec<(i64, i64)>, bool) {
        let mut sums = BTreeMap::<i64, (i64, bool)>::new();
        for cost in &self.residual.costs {
            let (sum, counts) = sums.entry(cost.level).or_default();
            if model.meets(cost.atom) {
                *sum += cost.weight;
                *counts = true;
            }
        }
        (sums.iter().rev().map(|(&level, &(sum, _))| (level, sum)).collect(), sums.values().all(|&(_, counts)| counts))
    }

    /// Puts `other` into the combined answer, in place of what it had there. Without one, it puts its best answer, or its
    /// consequences.
    pub fn contribute(&mut self, other: Option<&Model>, combined: &mut CombinedAnswer) {
        let Some(answer) = other.or(self.best.model.as_ref()) else { return };
        let model = self.consequences.as_ref().unwrap_or(answer).clone();
        let contribution = Contribution { model, listed: self.residual.listed.len(), costs: self.costs(answer).0 };
        combined.replace(&self.residual, self.contribution.as_ref(), Some(&contribution));
        self.contribution = Some(contribution);
    }

    /// The costs that it has in the combined answer.
    pub fn contributed_costs(&self) -> &[(i64, i64)] {
        self.contribution.as_ref().map_or(&[], |contribution| &contribution.costs)
    }

    pub fn withdraw(&mut self, combined: &mut CombinedAnswer) {
        combined.replace(&self.residual, self.contribution.take().as_ref(), None);
    }
}
