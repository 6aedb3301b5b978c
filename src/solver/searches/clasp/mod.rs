//! The search by the built-in clasp.
//!
//! It starts on one thread, with a limit for each strategy. Past that, two configurations race and share what they
//! learn and their bounds: one optimises by branch-and-bound, and the other by stratified cores. `optimise`
//! finds the best answer in that way, and `enumerate` goes through those that are as good. `options` keeps
//! clasp from its known faults, and `verify` checks its answers all the same.

mod enumerate;
mod optimise;
mod options;
mod verify;

use std::borrow::Cow;
use std::sync::Arc;

use hashbrown::HashMap;
use options::Hazards;
pub(crate) use options::check_options;
use overground_dataflows::handoff::{Heuristic, Literal, Residual, Rule};

use crate::counts::ClaspCounts;
use crate::error::{Error, ErrorKind};
use crate::options::cores;
use crate::solver::backends::native::{Backend, Call, Control};
use crate::solver::minimality::{Shifted, shift};
use crate::solver::problem::{Goal, Interrupt, Model, Objective, Sum};
use crate::solver::searches::{Best, Effort, Search};

const BRANCH_AND_BOUND: &str = "bb,lin";
const CORES: &str = "usc,oll,disjoint,succinct,stratify";
/// Where most weights can be avoided, this needs far fewer conflicts.
const PLAIN_CORES: &str = "usc,oll";
/// The position of `sign` among the modifiers of the heuristic.
const SIGN: usize = 1;
const WRONG_ANSWER: &str = "it gave an answer that is no model of the rules; please report this";

/// How a solver is to begin.
#[derive(Clone, Copy, Default)]
pub(in crate::solver) struct Start<'a> {
    pub kept: bool,
    /// The signs to try first for these atoms.
    pub signs: &'a [Literal],
    /// Whether a brief search optimises by cores.
    pub cores: bool,
}

pub(in crate::solver) struct Clasp {
    control: Control,
    /// All that it was given, to check its answers against.
    program: Arc<Residual>,
    /// The truth of each external, by ascending atom. They are free atoms under assumptions, as
    /// clasp preprocesses its own externals again in every step.
    assumptions: Vec<Literal>,
    objective: Objective,
    /// The atoms in which listed answers must differ, unless any may.
    projection: Option<Vec<Literal>>,
    /// The threads of a full search, and whether the strategies are ours to choose.
    threads: usize,
    chooses_strategy: bool,
    is_tuned: bool,
    cores: bool,
    cores_won: Option<bool>,
    counts: Option<Arc<ClaspCounts>>,
    has_searched: bool,
    /// What has been set. Setting anything makes clasp configure itself anew.
    settings: HashMap<&'static str, String>,
}

pub(super) fn failed(reason: String) -> Error {
    Error::new(ErrorKind::Solver, format!("the solver failed: {reason}"))
}

fn free(atom: &[Literal; 1]) -> Rule<'_> {
    Rule { choice: true, head: atom, body: &[], weights: None }
}

/// Writes all of a program but its rules.
fn write_directives(backend: &mut Backend<'_>, program: &Residual, signs: &[Literal], sums: &[Sum]) -> Call<()> {
    program.externals.iter().try_for_each(|&(atom, _)| backend.rule(free(&[atom])))?;
    for &literal in signs {
        let bias = literal.signum() as i16;
        backend.heuristic(Heuristic { atom: literal.abs(), modifier: SIGN, bias, priority: 0, condition: None })?;
    }
    program.heuristics.iter().try_for_each(|&heuristic| backend.heuristic(heuristic))?;
    program.edges.iter().try_for_each(|&edge| backend.edge(edge))?;
    (0..).zip(sums.iter().rev()).try_for_each(|(priority, sum)| backend.minimize(priority, sum))
}

impl Clasp {
    /// `None` if it was interrupted.
    pub fn new(
        residual: &Arc<Residual>,
        objective: &Objective,
        goal: &Goal,
        start: Start<'_>,
        interrupt: &Interrupt,
    ) -> Result<Option<Self>, Error> {
        let Shifted { mut program, mut cycles } = shift(residual);
        if start.kept && !cycles.is_empty() {
            return Err(failed("one that is kept takes no head cycle".into()));
        }
        let sums =
            if objective.is_wide() { objective.write(Cow::to_mut(&mut program)) } else { objective.sums.clone() };
        let has_option = |name: &str| goal.clasp_options.iter().any(|option| option.starts_with(name));
        let is_steered = !residual.heuristics.is_empty();
        let signs = if is_steered || goal.is_tuned() || !objective.is_empty() { &[] } else { start.signs };
        // A second thread would not follow the program's own heuristic to its answer.
        let races = !objective.is_empty() || (!is_steered && cores() > 1);
        let threads = goal.threads.unwrap_or(if races && !goal.is_tuned() { 2 } else { 1 });
        let parallel_mode = format!("--parallel-mode={threads}");
        // For several threads clasp leaves out the last two, which are its defaults for one.
        let arguments = [
            (true, parallel_mode.as_str()),
            (start.kept && objective.is_empty() && !has_option("--sav"), "--save-progress=1"),
            (goal.clasp_options.is_empty(), "--eq=3"),
            (goal.clasp_options.is_empty(), "--trans-ext=dynamic"),
        ];
        let ours = arguments.into_iter().filter(|&(wanted, _)| wanted).map(|(_, argument)| argument);
        let arguments: Vec<_> = ours.chain(goal.clasp_options.iter().map(String::as_str)).collect();
        let hazards = Hazards {
            sums: start.kept || program.has_weights(),
            head_cycles: !cycles.is_empty(),
            needs_all_models: start.kept || goal.wants_more(),
            heaviest_cost: objective.heaviest(),
            priorities: sums.len(),
        };
        let projection = goal.projection(residual);
        let mut clasp = Self {
            control: Control::new(&arguments).map_err(failed)?,
            program: Arc::clone(residual),
            assumptions: Vec::new(),
            objective: objective.clone(),
            projection: projection.clone().filter(|_| !goal.wants_consequences()),
            threads,
            chooses_strategy: !has_option("--opt-s") && !has_option("--conf"),
            is_tuned: goal.is_tuned(),
            cores: start.cores,
            cores_won: None,
            counts: goal.counts.clone(),
            has_searched: false,
            settings: HashMap::new(),
        };
        let load = || {
            options::make_safe(&mut clasp.control, &hazards)?;
            if is_steered && !has_option("--heu") {
                options::use_domain_heuristic(&mut clasp.control)?;
            } else if !signs.is_empty() {
                clasp.control.configure("solver.0.heuristic", options::DOMAIN)?;
            }
            if threads > 1 && clasp.chooses_strategy {
                clasp.control.configure("solver.1.opt_strategy", CORES)?;
            }
            clasp.set_first_search()?;
            clasp.control.extend(&program, residual.atoms, interrupt, |backend| {
                write_directives(backend, &program, signs, &sums)?;
                projection.iter().try_for_each(|atoms| backend.project(atoms))
            })?;
            if cycles.is_empty() {
                return Ok(());
            }
            let interrupt = interrupt.clone();
            let judge = move |model: &Model| {
                cycles.iter_mut().filter_map(|cycle| cycle.check(model, &interrupt).transpose()).collect()
            };
            clasp.control.register(Box::new(judge))
        };
        load().map_err(failed)?;
        clasp.assume(residual);
        Ok((!interrupt.is_raised()).then_some(clasp))
    }

    fn assume(&mut self, residual: &Residual) {
        for &(atom, truth) in &residual.externals {
            let literal = if truth { atom } else { -atom };
            match self.assumptions.binary_search_by_key(&atom, |literal| literal.abs()) {
                Ok(position) => self.assumptions[position] = literal,
                Err(position) => self.assumptions.insert(position, literal),
            }
        }
    }

    fn set(&mut self, path: &'static str, value: &str) -> Call<()> {
        if self.settings.get(path).is_none_or(|known| known != value) {
            self.control.configure(path, value)?;
            self.settings.insert(path, value.into());
        }
        Ok(())
    }

    /// The strategies for brief searches. What one finds hard is often trivial for another, and a
    /// race takes long to start.
    fn brief_strategies(&self) -> Vec<&'static str> {
        match self.cores {
            _ if !self.chooses_strategy || self.objective.is_empty() => vec![BRANCH_AND_BOUND],
            true => vec![CORES, PLAIN_CORES, BRANCH_AND_BOUND],
            false => vec![BRANCH_AND_BOUND, PLAIN_CORES],
        }
    }

    /// `conflicts` limits the search, and `strategy` is that of its first thread.
    fn set_search(&mut self, threads: usize, conflicts: Option<u32>, strategy: &str) -> Call<()> {
        self.set("solve.parallel_mode", &threads.to_string())?;
        self.set("solve.solve_limit", &conflicts.map_or("umax".into(), |limit| limit.to_string()))?;
        if self.chooses_strategy && !self.objective.is_empty() {
            self.set("solver.0.opt_strategy", strategy)?;
        }
        Ok(())
    }

    fn count_search(&mut self) {
        if let Some(counts) = &self.counts {
            counts.add(!self.has_searched, |path| self.control.statistic(path));
        }
        self.has_searched = true;
    }

    fn set_bound(&mut self, mode: &str, bound: &[i64]) -> Call<()> {
        let words: Vec<_> = std::iter::once(mode.into()).chain(bound.iter().map(i64::to_string)).collect();
        if self.objective.is_empty() { Ok(()) } else { self.set("solve.opt_mode", &words.join(",")) }
    }
}

impl Search for Clasp {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        let known = self.control.atoms();
        if step.atoms > known || step.rules().len() > 0 {
            let Shifted { program, cycles } = shift(step);
            if !cycles.is_empty() {
                return Err(failed("one that is kept takes no head cycle".into()));
            }
            let new = step.externals.iter().filter(|&&(atom, _)| atom > known);
            let added = self.control.extend(&program, step.atoms, &Interrupt::default(), |backend| {
                new.clone().try_for_each(|&(atom, _)| backend.rule(free(&[atom])))
            });
            added.map_err(failed)?;
            let all = Arc::make_mut(&mut self.program);
            all.atoms = step.atoms;
            all.externals.extend(new);
            step.rules().for_each(|rule| all.push(rule));
        }
        self.assume(step);
        Ok(())
    }

    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error> {
        self.find_best(best, effort, interrupt).map_err(failed)
    }

    fn each(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Result<bool, Error> {
        self.list_answers(best, interrupt, found).map_err(failed)
    }

    fn consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Model>, Error> {
        self.find_consequences(best, atoms, brave, interrupt).map_err(failed)
    }

    fn cores_won(&self) -> Option<bool> {
        self.cores_won
    }
}
