//! The search by the built-in clasp.
//!
//! It starts on one thread, with a limit for each strategy. Past that, two configurations race and share what they
//! learn and their bounds: one optimises by branch-and-bound, and the other by stratified cores.

use std::borrow::Cow;

use hashbrown::HashMap;
use overground_dataflows::handoff::{Heuristic, Literal, Residual, Rule};

use super::goal::Goal;
use super::interrupt::Interrupt;
use super::model::Model;
use super::native::{Call, Control, Ending};
use super::objective::Objective;
use super::search::{Best, Effort, Search};
use super::shift::{Shifted, shift};
use crate::error::{Error, ErrorKind};
use crate::options::cores;

/// What a brief search may take.
const BRIEF_CONFLICTS: &str = "400";
const BRIEF_MODELS: usize = 16;
const BRANCH_AND_BOUND: &str = "bb,lin";
/// It never ends once a propagator has refuted the whole program, so it is not for head cycles.
const LEVEL_BY_LEVEL: &str = "bb,hier";
const CORES: &str = "usc,oll,disjoint,succinct,stratify";
/// Where most weights can be avoided, this needs far fewer conflicts.
const PLAIN_CORES: &str = "usc,oll";
const PLAIN_CONFLICTS: &str = "120";
/// The position of `sign` among the modifiers of the heuristic.
const SIGN: usize = 1;

/// How a solver is to begin.
#[derive(Clone, Copy, Default)]
pub(super) struct Start<'a> {
    pub kept: bool,
    /// The signs to try first for these atoms.
    pub signs: &'a [Literal],
    /// Whether a brief search optimises by cores.
    pub cores: bool,
}

pub(super) struct Clasp {
    control: Control,
    /// The truth of each external, by ascending atom. They are free atoms under assumptions, as
    /// clasp preprocesses its own externals again in every step.
    assumptions: Vec<Literal>,
    objective: Objective,
    projects: bool,
    /// The threads of a full search, and whether the strategies are ours to choose.
    threads: usize,
    chooses_strategy: bool,
    branching: &'static str,
    is_tuned: bool,
    cores: bool,
    cores_won: Option<bool>,
    /// What has been set. Setting anything makes clasp configure itself anew.
    settings: HashMap<&'static str, String>,
}

pub(super) fn failed(reason: String) -> Error {
    Error::new(ErrorKind::Solver, format!("the solver failed: {reason}"))
}

/// The error is clasp's complaint about one of the user's options.
pub(crate) fn check_options(options: &[String]) -> Result<(), String> {
    const OURS: [(&str, &str); 6] = [
        ("--models", "-n"),
        ("--enum-mode", "-e"),
        ("--opt-mode", "--opt-mode"),
        ("--project", "--project"),
        ("--parallel-mode", "-t"),
        ("--solve-limit", "--deadline"),
    ];
    for option in options {
        let name = option.split('=').next().unwrap_or_default();
        if name.len() < 3 || !name.starts_with("--") {
            return Err(format!("give clasp's option `{option}` in its long form, such as `--restarts=L,100`"));
        }
        if let Some((_, instead)) = OURS.iter().find(|(ours, _)| ours.starts_with(name)) {
            return Err(format!("clasp's option `{name}` cannot be passed on; use Overground's own `{instead}`"));
        }
        if "--single-shot".starts_with(name) && name.len() > 4 {
            return Err(
                "clasp's option `--single-shot` cannot be passed on, as no deadline would hold; leave it out".into()
            );
        }
    }
    let options: Vec<_> = options.iter().map(String::as_str).collect();
    let complaint = |reason: String| {
        format!("clasp refuses its options: {}", reason.trim_start_matches("In context '<libclingo>': "))
    };
    if options.is_empty() { Ok(()) } else { Control::new(&options).map(drop).map_err(complaint) }
}

impl Clasp {
    /// `None` if it was interrupted.
    pub fn new(
        residual: &Residual,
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
            ((is_steered || !signs.is_empty()) && !has_option("--heu"), "--heuristic=Domain,92"),
            (start.kept && objective.is_empty() && !has_option("--save-p"), "--save-progress=1"),
            (goal.clasp_options.is_empty(), "--eq=3"),
            (goal.clasp_options.is_empty(), "--trans-ext=dynamic"),
        ];
        let ours = arguments.into_iter().filter(|&(wanted, _)| wanted).map(|(_, argument)| argument);
        let arguments: Vec<_> = ours.chain(goal.clasp_options.iter().map(String::as_str)).collect();
        let projection = goal.projection(residual);
        let mut clasp = Self {
            control: Control::new(&arguments).map_err(failed)?,
            assumptions: Vec::new(),
            objective: objective.clone(),
            projects: projection.is_some() && !goal.wants_consequences(),
            threads,
            chooses_strategy: !has_option("--opt-s") && !has_option("--conf"),
            branching: if cycles.is_empty() { LEVEL_BY_LEVEL } else { BRANCH_AND_BOUND },
            is_tuned: goal.is_tuned(),
            cores: start.cores,
            cores_won: None,
            settings: HashMap::new(),
        };
        let load = || {
            if threads > 1 && !signs.is_empty() {
                clasp.control.configure("solver.1.heuristic", "Vsids")?;
            }
            if threads > 1 && clasp.chooses_strategy {
                clasp.control.configure("solver.1.opt_strategy", CORES)?;
            }
            clasp
                .set_search(if goal.is_tuned() { Effort::Full } else { Effort::Brief }, clasp.brief_strategies()[0])?;
            clasp.control.extend(&program, residual.atoms, interrupt, |backend| {
                program.externals.iter().try_for_each(|&(atom, _)| backend.rule(free(&[atom])))?;
                let sign = |&literal: &Literal| Heuristic {
                    atom: literal.abs(),
                    modifier: SIGN,
                    bias: literal.signum() as i16,
                    priority: 0,
                    condition: None,
                };
                signs
                    .iter()
                    .map(sign)
                    .chain(program.heuristics.iter().copied())
                    .try_for_each(|heuristic| backend.heuristic(heuristic))?;
                program.edges.iter().try_for_each(|&edge| backend.edge(edge))?;
                (0..).zip(sums.iter().rev()).try_for_each(|(priority, sum)| backend.minimize(priority, sum))?;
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

    /// What one strategy finds hard is often trivial for another, and a race takes long to start.
    fn brief_strategies(&self) -> Vec<&'static str> {
        match self.cores {
            _ if !self.chooses_strategy || self.objective.is_empty() => vec![self.branching],
            true => vec![CORES, PLAIN_CORES, self.branching],
            false => vec![self.branching, PLAIN_CORES],
        }
    }

    fn set_search(&mut self, effort: Effort, strategy: &str) -> Call<()> {
        let is_brief = effort == Effort::Brief;
        let conflicts = if strategy == PLAIN_CORES { PLAIN_CONFLICTS } else { BRIEF_CONFLICTS };
        self.set("solve.parallel_mode", &if is_brief { 1 } else { self.threads }.to_string())?;
        self.set("solve.solve_limit", if is_brief { conflicts } else { "umax" })?;
        if self.chooses_strategy && !self.objective.is_empty() {
            self.set("solver.0.opt_strategy", strategy)?;
        }
        Ok(())
    }

    fn set_bound(&mut self, mode: &str, bound: &[i64]) -> Call<()> {
        let words: Vec<_> = std::iter::once(mode.into()).chain(bound.iter().map(i64::to_string)).collect();
        if self.objective.is_empty() { Ok(()) } else { self.set("solve.opt_mode", &words.join(",")) }
    }

    /// Sets it up to go through the answers that are as good as `best`.
    fn set_enumeration(&mut self, best: &Model, mode: &str) -> Call<()> {
        self.set("solve.parallel_mode", &if self.is_tuned { self.threads } else { 1 }.to_string())?;
        self.set("solve.solve_limit", "umax")?;
        self.set("solve.models", "0")?;
        self.set("solve.enum_mode", mode)?;
        if self.projects {
            self.set("solve.project", "project")?;
        }
        self.set_bound("enum", &self.objective.value(best))
    }

    fn optimise(&mut self, best: &mut Best, effort: Effort, strategy: &str, interrupt: &Interrupt) -> Call<()> {
        // Projection would hide answers before the optimum is known.
        for (path, default) in [("solve.models", "-1"), ("solve.enum_mode", "auto"), ("solve.project", "no")] {
            if self.settings.contains_key(path) {
                self.set(path, default)?;
            }
        }
        self.set_search(effort, strategy)?;
        let mut value = best.model.as_ref().map(|model| self.objective.value(model));
        let mut bound = value.clone().unwrap_or_default();
        if let [only] = &mut bound[..]
            && *only > 0
        {
            *only -= 1;
        }
        self.set_bound("opt", &bound)?;
        let (atoms, objective, mut models) = (self.control.atoms(), &self.objective, 0);
        let is_least = |value: &Option<Vec<i64>>| value.as_ref().is_some_and(|value| value.iter().all(|&sum| sum == 0));
        let ending = self.control.solve(&self.assumptions, interrupt, |found| {
            let model = Model::new(atoms, |atom| found.is_true(atom));
            let own = objective.value(&model);
            if value.as_ref().is_none_or(|value| own < *value) {
                value = Some(own);
                best.model = Some(model);
            }
            models += 1;
            !is_least(&value) && (effort == Effort::Full || (effort == Effort::Brief && models < BRIEF_MODELS))
        })?;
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

fn free(atom: &[Literal; 1]) -> Rule<'_> {
    Rule { choice: true, head: atom, body: &[], weights: None }
}

impl Search for Clasp {
    fn add(&mut self, step: &Residual) -> Result<(), Error> {
        let known = self.control.atoms();
        if step.atoms > known || step.rules().len() > 0 {
            let Shifted { program, cycles } = shift(step);
            if !cycles.is_empty() {
                return Err(failed("one that is kept takes no head cycle".into()));
            }
            let mut new = step.externals.iter().filter(|&&(atom, _)| atom > known);
            let added = self.control.extend(&program, step.atoms, &Interrupt::default(), |backend| {
                new.try_for_each(|&(atom, _)| backend.rule(free(&[atom])))
            });
            added.map_err(failed)?;
        }
        self.assume(step);
        Ok(())
    }

    fn improve(&mut self, best: &mut Best, effort: Effort, interrupt: &Interrupt) -> Result<(), Error> {
        if effort != Effort::Brief {
            return self.optimise(best, effort, self.branching, interrupt).map_err(failed);
        }
        for (tries, strategy) in self.brief_strategies().into_iter().enumerate() {
            if self.is_tuned || best.proven || interrupt.is_raised() {
                break;
            }
            self.optimise(best, effort, strategy, interrupt).map_err(failed)?;
            if best.proven && tries > 0 {
                self.cores = strategy != self.branching;
                self.cores_won = Some(self.cores);
            }
        }
        Ok(())
    }

    fn each(
        &mut self,
        best: &Model,
        interrupt: &Interrupt,
        found: &mut dyn FnMut(Model) -> bool,
    ) -> Result<bool, Error> {
        self.set_enumeration(best, "auto").map_err(failed)?;
        let atoms = self.control.atoms();
        let ending = self
            .control
            .solve(&self.assumptions, interrupt, |model| found(Model::new(atoms, |atom| model.is_true(atom))));
        Ok(ending.map_err(failed)? == Ending::Exhausted)
    }

    /// clasp's own enumeration goes by the projection, and steers each search away from the last.
    fn consequences(
        &mut self,
        best: &Model,
        atoms: &[Literal],
        brave: bool,
        interrupt: &Interrupt,
    ) -> Result<Option<Model>, Error> {
        self.set_enumeration(best, if brave { "brave" } else { "cautious" }).map_err(failed)?;
        if self.cores && self.chooses_strategy && !self.objective.is_empty() {
            // Under a bare bound, each candidate would need the proof that cores have made easy.
            self.set("solver.0.opt_strategy", PLAIN_CORES)
                .and_then(|()| self.set_bound("optN", &self.objective.value(best)))
                .map_err(failed)?;
        }
        let mut last = best.clone();
        let ending = self.control.solve(&self.assumptions, interrupt, |model| {
            atoms.iter().for_each(|&atom| last.set(atom, model.is_true(atom)));
            true
        });
        Ok((ending.map_err(failed)? == Ending::Exhausted).then_some(last))
    }

    fn cores_won(&self) -> Option<bool> {
        self.cores_won
    }
}
