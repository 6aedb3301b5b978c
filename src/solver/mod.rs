//! From residuals to answers, with the built-in clasp or an external solver.

mod answers;
mod clasp;
mod consequences;
mod external;
mod interrupt;
mod native;
mod objective;
mod process;
mod repair;

pub(crate) use answers::ShownFacts;
use answers::{Meaning, Truth};
pub(crate) use external::Command;
pub(crate) use interrupt::Interrupt;
pub(crate) use native::release_free_memory;
use overground_dataflows::handoff::{Delivery, Literal, Residual};
use repair::Repairing;

use crate::{Answer, Enumeration, Error, SolverUse};

/// What to search for.
#[derive(Clone, Copy)]
pub(crate) struct Goal {
    /// 0 is all.
    pub models: usize,
    pub project: bool,
    pub enumeration: Enumeration,
}

impl Goal {
    /// The atoms in which answers must differ, unless any may.
    fn projection(self, residual: &Residual) -> Option<Vec<Literal>> {
        let shown = || residual.shown.iter().filter_map(|shown| shown.atom).collect();
        self.project.then(|| residual.projection.clone().unwrap_or_else(shown))
    }

    pub fn wants_consequences(self) -> bool {
        matches!(self.enumeration, Enumeration::Brave | Enumeration::Cautious)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// It replaces the models before it, and a better one may replace it.
    BestSoFar,
    /// It is one of the answers.
    Final,
}

type Found<'a> = &'a mut dyn FnMut(Truth<'_>, Standing);

trait Solver: Send {
    /// Adds rules and sets externals.
    fn add(&mut self, step: &Residual) -> Result<(), Error>;
    /// Returns whether the search ended without an interruption.
    fn search(&mut self, interrupt: &Interrupt, found: Found<'_>) -> Result<bool, Error>;
}

/// What a shot's search gave.
#[derive(Default)]
pub(crate) struct Solved {
    pub answers: Vec<Answer>,
    pub complete: bool,
    /// Whether the answers are known to be optimal.
    pub proven: bool,
    /// Whether the costs may have levels that only a kept solver knows of.
    pub has_idle_levels: bool,
    pub usage: SolverUse,
}

/// The solver of a session, between shots.
pub(crate) struct Solving {
    goal: Goal,
    command: Option<Command>,
    /// Whether the last answer is mended wherever that is sound.
    eager: bool,
    solver: Option<Box<dyn Solver>>,
    meaning: Meaning,
}

impl Solving {
    pub fn new(goal: Goal, command: Option<Command>, eager: bool) -> Self {
        Self { goal, command, eager, solver: None, meaning: Meaning::default() }
    }

    pub fn solve(
        &mut self,
        delivery: Delivery,
        mut residual: Residual,
        facts: &ShownFacts,
        interrupt: &Interrupt,
    ) -> Result<Solved, Error> {
        if delivery != Delivery::Step {
            (self.solver, self.meaning) = (None, Meaning::default());
        }
        let usage = match (delivery, &mut self.solver, &self.command) {
            (Delivery::Fresh, ..) if residual.is_decided() => SolverUse::None,
            (Delivery::Fresh, ..) if interrupt.is_raised() => return Ok(Solved::default()),
            (_, Some(solver), _) => solver.add(&residual).map(|()| SolverUse::Kept)?,
            (_, solver, Some(command)) => {
                *solver = Some(Box::new(external::External::new(&residual, self.goal, command.clone())));
                SolverUse::Fresh
            }
            (_, solver, None) => {
                let (goal, kept) = (self.goal, delivery == Delivery::Load);
                let clasp = clasp::Clasp::new(&residual, goal, kept)?;
                *solver = Some(if kept && Repairing::suits(&residual, goal) {
                    Box::new(Repairing::new(clasp, &residual, goal, self.eager))
                } else {
                    Box::new(clasp)
                });
                if kept { SolverUse::Loaded } else { SolverUse::Fresh }
            }
        };
        self.meaning.add(&mut residual);
        let solved = self.search(&residual, facts, interrupt)?;
        Ok(Solved { usage, has_idle_levels: solved.has_idle_levels && delivery != Delivery::Fresh, ..solved })
    }

    /// Frees a solver that served one shot. It is apart from `solve` so that the reply need not wait.
    pub fn release(&mut self) {
        self.solver = None;
    }

    fn search(&mut self, residual: &Residual, facts: &ShownFacts, interrupt: &Interrupt) -> Result<Solved, Error> {
        let meaning = &self.meaning;
        let mut solved = Solved::default();
        if let (Some(solver), true) = (&mut self.solver, self.goal.wants_consequences()) {
            let brave = self.goal.enumeration == Enumeration::Brave;
            let Some(found) = consequences::find(&mut **solver, meaning, residual.atoms, brave, interrupt)? else {
                return Ok(solved);
            };
            solved.answers.extend(found.map(|(shown, cost)| meaning.answer(&shown, cost, facts)));
            return Ok(Solved { complete: true, proven: true, ..solved });
        }
        let mut provisional = None;
        let mut found = |truth: Truth<'_>, standing| {
            interrupt.note_answer();
            let (shown, (cost, counts_on_all)) = (meaning.shown_in(truth), meaning.cost(truth));
            solved.has_idle_levels = !counts_on_all || (solved.has_idle_levels && !solved.answers.is_empty());
            provisional = match standing {
                Standing::BestSoFar => Some((shown, cost)),
                Standing::Final => {
                    solved.answers.push(meaning.answer(&shown, cost, facts));
                    None
                }
            };
        };
        solved.complete = match &mut self.solver {
            Some(solver) => solver.search(interrupt, &mut found)?,
            None if residual.is_contradiction() => true,
            None => {
                found(&|_| false, Standing::Final);
                true
            }
        };
        solved.proven = solved.complete || provisional.is_none();
        solved.answers.extend(provisional.map(|(shown, cost)| meaning.answer(&shown, cost, facts)));
        Ok(solved)
    }
}
