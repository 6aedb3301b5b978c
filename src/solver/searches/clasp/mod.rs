//! The search by the built-in clasp.
//!
//! It runs the passes that `strategy` has planned. `optimise` finds the best answer, and `enumerate` goes through those
//! that are as good. `options` keeps clasp from its known faults, and `verify` checks its answers all the same.
//!
//! Invariant: `assumptions` has one literal for each external, in the order of their atoms.

mod enumerate;
mod optimise;
mod options;
mod verify;

use std::borrow::Cow;
use std::sync::Arc;

use hashbrown::HashMap;
use options::Hazards;
pub(crate) use options::check_options;
use overground_dataflows::handoff::{Literal, Residual, Rule};
use verify::Verifier;

use crate::counts::ClaspCounts;
use crate::error::{Error, ErrorKind};
use crate::solver::backends::native::{Backend, Call, Control, Ending, Found};
use crate::solver::minimality::{Shifted, shift};
use crate::solver::problem::{Goal, Interrupt, Model, Objective, Sum};
use crate::solver::searches::{Best, Search};
use crate::solver::strategy::{ClaspPlan, Effort, Features, Optimiser, Pass, plan_clasp, work};

const SEARCH_COUNTS: [&str; 2] = ["solving.solvers.choices", "solving.solvers.conflicts"];
const WRONG_ANSWER: &str = "it gave an answer that is no model of the rules; please report this";

pub(in crate::solver) struct Clasp {
    control: Control,
    /// All that it was given, to check its answers against.
    program: Arc<Residual>,
    verifier: Verifier,
    /// The truth of each external, by ascending atom. They are free atoms under assumptions, as
    /// clasp preprocesses its own externals again in every step.
    assumptions: Vec<Literal>,
    objective: Arc<Objective>,
    /// The atoms in which listed answers must differ, unless any may.
    projection: Option<Vec<Literal>>,
    plan: ClaspPlan,
    prefers_cores: bool,
    /// `None` until an optimum is proven that several optimisers were tried on.
    cores_won: Option<bool>,
    counts: Option<Arc<ClaspCounts>>,
    has_searched: bool,
    /// The entries of clasp's configuration that have been set. None is set twice to one value, as any setting makes
    /// clasp configure itself anew.
    settings: HashMap<&'static str, String>,
}

pub(super) fn failed(reason: String) -> Error {
    Error::new(ErrorKind::Solver, format!("the solver failed: {reason}"))
}

fn free(atom: &[Literal; 1]) -> Rule<'_> {
    Rule { choice: true, head: atom, body: &[], weights: None }
}

/// Writes all of a program but its rules.
fn write_directives(backend: &mut Backend<'_>, program: &Residual, sums: &[Sum]) -> Call<()> {
    for &(atom, _) in &program.externals {
        backend.rule(free(&[atom]))?;
    }
    for &heuristic in &program.heuristics {
        backend.heuristic(heuristic)?;
    }
    for &edge in &program.edges {
        backend.edge(edge)?;
    }
    for (priority, sum) in (0..).zip(sums.iter().rev()) {
        backend.minimize(priority, sum)?;
    }
    Ok(())
}

/// Gives some externals their truths. The others keep theirs.
fn assume(assumptions: &mut Vec<Literal>, externals: &[(Literal, bool)]) {
    for &(atom, truth) in externals {
        let literal = if truth { atom } else { -atom };
        match assumptions.binary_search_by_key(&atom, |literal| literal.abs()) {
            Ok(position) => assumptions[position] = literal,
            Err(position) => assumptions.insert(position, literal),
        }
    }
    debug_assert!(assumptions.is_sorted_by(|left, right| left.abs() < right.abs()), "an external has one literal");
}

/// The value of clasp's `--opt-strategy`.
fn option_for(optimiser: Optimiser) -> &'static str {
    match optimiser {
        Optimiser::BranchAndBound => "bb,lin",
        Optimiser::StratifiedCores => "usc,oll,disjoint,succinct,stratify",
        Optimiser::PlainCores => "usc,oll",
    }
}

fn start_control(plan: &ClaspPlan, goal: &Goal) -> Call<Control> {
    let parallel_mode = format!("--parallel-mode={}", plan.threads);
    let mut arguments = vec![parallel_mode.as_str()];
    if goal.clasp_options.is_empty() {
        // These are clasp's defaults for one thread, which it leaves out for several.
        arguments.extend(["--eq=3", "--trans-ext=dynamic"]);
    }
    arguments.extend(goal.clasp_options.iter().map(String::as_str));
    Control::new(&arguments)
}

impl Clasp {
    /// It `prefers_cores` if those proved the last optimum that several optimisers were tried on. `None` if it was
    /// interrupted.
    pub fn new(
        residual: &Arc<Residual>,
        objective: &Objective,
        goal: &Goal,
        features: Features,
        prefers_cores: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Self>, Error> {
        let Shifted { mut program, mut cycles } = shift(residual);
        let Features { is_kept, has_heuristics, .. } = features;
        if is_kept && !cycles.is_empty() {
            return Err(failed("one that is kept takes no head cycle".into()));
        }
        let sums =
            if objective.is_wide() { objective.write(Cow::to_mut(&mut program)) } else { objective.sums.clone() };
        let plan = plan_clasp(goal, features);
        let hazards = Hazards {
            sums: is_kept || program.has_weights(),
            head_cycles: !cycles.is_empty(),
            needs_all_models: is_kept || goal.wants_more(),
            ..Hazards::of_costs(objective)
        };
        let projection = goal.projection(residual);
        let mut clasp = Self {
            control: start_control(&plan, goal).map_err(failed)?,
            program: Arc::clone(residual),
            verifier: Verifier::default(),
            assumptions: Vec::new(),
            objective: Arc::new(objective.clone()),
            projection: projection.clone().filter(|_| !goal.wants_consequences()),
            plan,
            prefers_cores,
            cores_won: None,
            counts: goal.counts.clone(),
            has_searched: false,
            settings: HashMap::new(),
        };
        let load = || {
            options::make_safe(&mut clasp.control, &hazards)?;
            if has_heuristics && !goal.has_option("--heu") {
                options::use_domain_heuristic(&mut clasp.control)?;
            }
            if plan.threads > 1 && plan.chooses_optimiser {
                clasp.control.configure("solver.1.opt_strategy", option_for(Optimiser::StratifiedCores))?;
            }
            clasp.set_first_pass()?;
            clasp.control.extend(&program, residual.atoms, interrupt, |backend| {
                write_directives(backend, &program, &sums)?;
                projection.as_ref().map_or(Ok(()), |atoms| backend.project(atoms))
            })?;
            if cycles.is_empty() {
                return Ok(());
            }
            let interrupt = interrupt.clone();
            let check_model = move |model: &Model| {
                cycles.iter_mut().filter_map(|cycle| cycle.check(model, &interrupt).transpose()).collect()
            };
            clasp.control.register(Box::new(check_model))
        };
        load().map_err(failed)?;
        interrupt.spend(work::of_loading(program.size()));
        assume(&mut clasp.assumptions, &residual.externals);
        Ok((!interrupt.is_raised()).then_some(clasp))
    }

    /// Takes on an objective with more costs, and gives what clasp must add to its one sum.
    fn grow_to(&mut self, objective: &Objective) -> Call<Sum> {
        let growth = objective.growth_over(&self.objective).ok_or("one that is kept cannot take these costs")?;
        options::make_safe(&mut self.control, &Hazards::of_costs(objective))?;
        self.objective = Arc::new(objective.clone());
        Ok(growth)
    }

    fn set(&mut self, path: &'static str, value: &str) -> Call<()> {
        if self.settings.get(path).is_none_or(|known| known != value) {
            self.control.configure(path, value)?;
            self.settings.insert(path, value.into());
        }
        Ok(())
    }

    fn set_pass(&mut self, pass: Pass) -> Call<()> {
        self.set("solve.parallel_mode", &pass.threads.to_string())?;
        self.set("solve.solve_limit", &pass.dead_ends.map_or("umax".into(), |limit| limit.to_string()))?;
        if self.plan.chooses_optimiser && !self.objective.is_empty() {
            self.set("solver.0.opt_strategy", option_for(pass.optimiser))?;
        }
        if self.plan.has_unsteered_passes {
            for (thread, path) in (1..=pass.threads).zip(["solver.0.heuristic", "solver.1.heuristic"]) {
                let is_unsteered = pass.is_unsteered && thread == pass.threads;
                self.set(path, if is_unsteered { options::UNSTEERED } else { options::DOMAIN })?;
            }
        }
        Ok(())
    }

    /// Searches until `found` returns false, and counts the work of that.
    fn solve(&mut self, interrupt: &Interrupt, mut found: impl FnMut(&Found<'_>) -> bool) -> Call<Ending> {
        let (size, atoms) = (self.program.size(), self.program.atoms as usize);
        interrupt.spend(work::of_assignment(size, atoms));
        let ending = self.control.solve(&self.assumptions, interrupt, |model| {
            interrupt.spend(work::of_assignment(size, atoms));
            found(model) && interrupt.work_left() != Some(0)
        })?;
        let [choices, dead_ends] = SEARCH_COUNTS.map(|path| self.control.statistic(path).unwrap_or_default() as u64);
        interrupt.spend(work::of_search(choices, dead_ends));
        if let Some(counts) = &self.counts {
            counts.add(!self.has_searched, |path| self.control.statistic(path));
        }
        self.has_searched = true;
        Ok(ending)
    }

    fn set_bound(&mut self, mode: &str, bound: &[i64]) -> Call<()> {
        let words: Vec<_> = std::iter::once(mode.into()).chain(bound.iter().map(i64::to_string)).collect();
        if self.objective.is_empty() { Ok(()) } else { self.set("solve.opt_mode", &words.join(",")) }
    }
}

impl Search for Clasp {
    fn add(&mut self, step: &Residual, objective: &Objective) -> Result<(), Error> {
        let known = self.control.atoms();
        let costs = if step.costs.is_empty() { Sum::new() } else { self.grow_to(objective).map_err(failed)? };
        if step.atoms > known || step.rules().len() > 0 || !costs.is_empty() {
            let Shifted { program, cycles } = shift(step);
            if !cycles.is_empty() {
                return Err(failed("one that is kept takes no head cycle".into()));
            }
            let new = step.externals.iter().filter(|&&(atom, _)| atom > known);
            let added = self.control.extend(&program, step.atoms, &Interrupt::default(), |backend| {
                new.clone().try_for_each(|&(atom, _)| backend.rule(free(&[atom])))?;
                if costs.is_empty() { Ok(()) } else { backend.minimize(0, &costs) }
            });
            added.map_err(failed)?;
            self.verifier = Verifier::default();
            let all = Arc::make_mut(&mut self.program);
            all.atoms = step.atoms;
            all.externals.extend(new);
            for rule in step.rules() {
                all.push(rule);
            }
        }
        assume(&mut self.assumptions, &step.externals);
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_external_has_one_literal_with_its_latest_truth() {
        let mut assumptions = Vec::new();
        assume(&mut assumptions, &[(7, true), (2, false)]);
        assume(&mut assumptions, &[(4, true), (7, false)]);
        assert_eq!(assumptions, [-2, 4, -7]);
    }
}
