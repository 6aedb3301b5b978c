//! One component of the residual, with what is known of its answers.

use std::sync::Arc;

use hashbrown::HashSet;
use overground_dataflows::handoff::{Literal, NO_ORIGIN, Residual};

use super::combined::{Board, Posting};
use crate::error::Error;
use crate::options::{Enumeration, OptMode, Projection};
use crate::solver::minimality::shift;
use crate::solver::problem::{Goal, Interrupt, Model, Objective};
use crate::solver::searches::short::{self, Next};
use crate::solver::searches::{Best, Clasp, Command, Effort, External, Repairing, Search, Start};

/// A part remembers its other answers if they have no more atoms than this in all.
const REMEMBERED_ATOMS: usize = 1 << 22;

/// What all parts are searched with.
pub(super) struct Means {
    pub goal: Goal,
    pub command: Option<Command>,
    /// By origin, the truth that each atom last had, or 0.
    pub last_truth: Vec<i8>,
    pub cores_won: bool,
}

pub(super) struct Part {
    pub residual: Arc<Residual>,
    pub objective: Objective,
    pub best: Best,
    /// Under brave or cautious reasoning, the atoms that count once they are known.
    consequences: Option<Model>,
    /// The answers beside the best, once they are known and few.
    others: Option<Vec<Model>>,
    tried_quick: bool,
    pub search: Option<Box<dyn Search>>,
    posted: Option<Posting>,
}

/// Fits a residual to the goal.
pub(super) fn prepare(residual: &mut Residual, goal: &Goal, board: &Board) {
    let schema = &board.schema;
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

impl Part {
    pub fn new(residual: Residual, goal: &Goal) -> Self {
        let objective = if goal.optimises() { Objective::new(&residual.costs) } else { Objective::default() };
        let mut part = Self {
            objective,
            best: Best::default(),
            consequences: None,
            others: None,
            tried_quick: false,
            search: None,
            posted: None,
            residual: Arc::new(residual),
        };
        if part.residual.is_decided() {
            part.best = Best {
                model: (!part.residual.is_contradiction()).then(Model::default),
                proven: true,
                lower: Vec::new(),
            };
            part.consequences = Some(Model::default());
            part.others = Some(Vec::new());
        }
        part
    }

    /// All of the OPT, in a solver that is to be kept. With `eager`, it always tries to mend its last answer.
    pub fn kept(residual: Residual, means: &Means, eager: bool) -> Result<Self, Error> {
        let mut part = Self::new(residual, &means.goal);
        let start = Start { kept: true, signs: &[], cores: means.cores_won };
        let clasp = Clasp::new(&part.residual, &part.objective, &means.goal, start, &Interrupt::default())?;
        part.search = clasp.map(|clasp| -> Box<dyn Search> {
            if Repairing::suits(&part.residual, &part.objective, &means.goal) {
                Box::new(Repairing::new(clasp, &part.residual, eager))
            } else {
                Box::new(clasp)
            }
        });
        part.tried_quick = true;
        part.forget_answers();
        Ok(part)
    }

    /// Tells a kept solver of one more shot.
    pub fn step(&mut self, step: &Residual) -> Result<(), Error> {
        if step.atoms > self.residual.atoms || !step.listed.is_empty() {
            let residual = Arc::make_mut(&mut self.residual);
            step.listed.iter().for_each(|listed| residual.list(listed.predicate, step.arguments(listed), listed.atom));
            residual.origins.extend(&step.origins);
            residual.atoms = step.atoms;
        }
        self.forget_answers();
        self.search.iter_mut().try_for_each(|search| search.add(step))
    }

    fn forget_answers(&mut self) {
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

    /// The literals that were true of its atoms in earlier answers.
    fn last_literals(&self, means: &Means) -> Vec<Literal> {
        let truth = |&origin: &u32| Literal::from(means.last_truth.get(origin as usize).copied().unwrap_or(0));
        (1..)
            .zip(self.residual.origins.iter().map(truth))
            .map(|(atom, sign)| atom * sign)
            .filter(|&literal| literal != 0)
            .collect()
    }

    /// Leaves its answer for the parts that take its place to start from.
    pub fn bequeath(&self, last_truth: &mut Vec<i8>) {
        let Some(Posting { model, .. }) = &self.posted else { return };
        for (atom, &origin) in (1..).zip(&self.residual.origins).filter(|&(_, &origin)| origin != NO_ORIGIN) {
            last_truth.resize(last_truth.len().max(origin as usize + 1), 0);
            last_truth[origin as usize] = if model.holds(atom) { 1 } else { -1 };
        }
    }

    fn search_quickly(&mut self, means: &Means) {
        let (residual, goal) = (&self.residual, &means.goal);
        let is_ours = goal.short_search && means.command.is_none() && !goal.is_tuned();
        if !is_ours || !residual.edges.is_empty() || !residual.heuristics.is_empty() {
            return;
        }
        let shifted = shift(residual);
        if !shifted.cycles.is_empty() {
            return;
        }
        let own = |model: &Model| Model::new(residual.atoms, |atom| model.holds(atom));
        let mut start = Model::default();
        self.last_literals(means).into_iter().filter(|&literal| literal > 0).for_each(|atom| start.set(atom, true));
        self.best.proven = short::search(&shifted.program, &self.objective, &start, None, |model| {
            self.best.model = Some(own(model));
            Next::Better
        });
        let Some(best) = self.best.model.as_ref().filter(|_| self.best.proven && goal.wants_more()) else { return };
        let mut all = Vec::new();
        let listed = |model: &Model| {
            all.push(own(model));
            Next::AsGood
        };
        if !short::search(&shifted.program, &self.objective, &start, Some(best), listed) {
            return;
        }
        if goal.wants_consequences() {
            let brave = goal.enumeration == Enumeration::Brave;
            self.consequences =
                Some(Model::new(residual.atoms, |atom| all.iter().any(|model| model.holds(atom) == brave) == brave));
        } else {
            let projection = goal.projection(residual);
            let mut seen = HashSet::<_>::from_iter([best.projected(projection.as_deref())]);
            all.retain(|model| seen.insert(model.projected(projection.as_deref())));
            self.others = Some(all);
        }
    }

    /// Its solver, which is made if need be. `None` if that was interrupted.
    fn take_search(&mut self, means: &Means, interrupt: &Interrupt) -> Result<Option<Box<dyn Search>>, Error> {
        if let Some(search) = self.search.take() {
            return Ok(Some(search));
        }
        if let Some(command) = &means.command {
            return Ok(Some(Box::new(External::new(&self.residual, &self.objective, &means.goal, command.clone()))));
        }
        let signs = if means.goal.wants_more() { Vec::new() } else { self.last_literals(means) };
        let start = Start { kept: false, signs: &signs, cores: means.cores_won };
        Ok(Clasp::new(&self.residual, &self.objective, &means.goal, start, interrupt)?
            .map(|clasp| Box::new(clasp) as _))
    }

    pub fn advance(&mut self, effort: Effort, means: &Means, interrupt: &Interrupt) -> Result<(), Error> {
        let goal = &means.goal;
        if !interrupt.is_raised() && !std::mem::replace(&mut self.tried_quick, true) {
            self.search_quickly(means);
        }
        if self.is_finished(goal) || interrupt.is_raised() || (effort == Effort::First && self.best.model.is_some()) {
            return Ok(());
        }
        let Some(mut search) = self.take_search(means, interrupt)? else { return Ok(()) };
        if !self.best.proven {
            search.improve(&mut self.best, effort, interrupt)?;
        }
        if let Some(best) =
            self.best.model.as_ref().filter(|_| self.best.proven && effort == Effort::Full && goal.wants_consequences())
        {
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

    /// Gives each answer but the best, with the part as its argument, until `found` returns false.
    /// Returns whether it gave them all.
    pub fn each_other(
        &mut self,
        means: &Means,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(&mut Self, &Model) -> bool,
    ) -> Result<bool, Error> {
        let projection = means.goal.projection(&self.residual);
        if projection.as_ref().is_some_and(Vec::is_empty) {
            self.others = Some(Vec::new());
        }
        if let Some(others) = self.others.take() {
            let complete = others.iter().all(|model| found(self, model));
            self.others = Some(others);
            return Ok(complete);
        }
        let Some((best, mut search)) = self.best.model.clone().zip(self.take_search(means, interrupt)?) else {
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
            others.iter_mut().for_each(|others| others.push(model.clone()));
            goes_on
        })?;
        self.others = others.filter(|_| complete);
        self.search = Some(search);
        Ok(complete)
    }

    /// The sum on each of its levels, from the highest, and whether a tuple counts on all of them.
    pub fn costs(&self, model: &Model) -> (Vec<(i64, i64)>, bool) {
        let mut sums = std::collections::BTreeMap::<i64, (i64, bool)>::new();
        for cost in &self.residual.costs {
            let (sum, counts) = sums.entry(cost.level).or_default();
            if model.meets(cost.atom) {
                *sum += cost.weight;
                *counts = true;
            }
        }
        (sums.iter().rev().map(|(&level, &(sum, _))| (level, sum)).collect(), sums.values().all(|&(_, counts)| counts))
    }

    /// Puts one of its answers on the board, or without one its best or its consequences.
    pub fn post(&mut self, other: Option<&Model>, board: &mut Board) {
        let Some(answer) = other.or(self.best.model.as_ref()) else { return };
        let model = self.consequences.as_ref().unwrap_or(answer).clone();
        let posting = Posting { model, listed: self.residual.listed.len(), costs: self.costs(answer).0 };
        board.replace(&self.residual, self.posted.as_ref(), Some(&posting));
        self.posted = Some(posting);
    }

    pub fn withdraw(&mut self, board: &mut Board) {
        board.replace(&self.residual, self.posted.take().as_ref(), None);
    }
}
