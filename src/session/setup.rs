//! A program with its options checked, and its facts: all that a dataflow is built from.

use std::sync::Arc;

use overground_dataflows::handoff::Reuse;
use overground_dataflows::retention::Policy;
use overground_dataflows::values::Symbols;

use super::facts::Facts;
use super::read::Resolver;
use crate::compile::{self, Checked, Lowered, Planned, Setting};
use crate::solver::{Command, Goal};
use crate::syntax::ast::Signature;
use crate::syntax::with_deep_stack;
use crate::{Enumeration, Error, ErrorKind, Format, Options, Program, Retain, SolverReuse, Window, memory};

const MAX_WORKERS: usize = 256;
/// The engine cannot answer the smallest shot in less.
const LEAST_MEMORY: u64 = 16_000_000;

pub(crate) struct Setup {
    pub checked: Arc<Checked>,
    pub options: Options,
    pub symbols: Arc<Symbols>,
    pub max_memory: u64,
    setting: Setting,
    pub(super) lowered: Lowered,
    pub(super) resolver: Resolver,
    pub(super) facts: Facts,
}

fn signatures(named: impl Iterator<Item = (String, usize)>) -> Vec<Signature> {
    named.map(|(name, arity)| Signature { name, arity }).collect()
}

fn check(options: &Options) -> Result<(), String> {
    if !(1..=MAX_WORKERS).contains(&options.workers) {
        return Err(format!("the number of workers must be from 1 to {MAX_WORKERS}"));
    }
    if options.max_memory.is_some_and(|bytes| bytes < LEAST_MEMORY) {
        return Err(format!("the memory limit must be at least {}", memory::describe(LEAST_MEMORY)));
    }
    crate::solver::check_options(&options.clasp_options)?;
    if options.deadline.is_some_and(|deadline| deadline.is_zero()) {
        return Err("the deadline must be longer than 0".into());
    }
    if options.solver.as_ref().is_some_and(Vec::is_empty) {
        return Err("the solver's command is empty".into());
    }
    if options.solver_format == Some(Format::Opt) {
        return Err("no solver reads the format `opt`".into());
    }
    for (index, (name, arity, window)) in options.windows.iter().enumerate() {
        if !crate::syntax::is_predicate_name(name) || *arity > u16::MAX.into() {
            return Err(format!("`{name}/{arity}` is no predicate, so it cannot have a window"));
        }
        if options.windows[..index].iter().any(|other| (&other.0, other.1) == (name, *arity)) {
            return Err(format!("`{name}/{arity}` has two windows"));
        }
        match window {
            Window::Shots(0) => return Err(format!("the window of `{name}/{arity}` must be at least one shot")),
            Window::Time(time) if time.is_zero() || time.subsec_nanos() % 1_000_000 != 0 => {
                return Err(format!(
                    "the window of `{name}/{arity}` must be a whole number of milliseconds, and at least one"
                ));
            }
            _ => {}
        }
    }
    Ok(())
}

impl Setup {
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        check(&options).map_err(|message| Error::new(ErrorKind::Options, message))?;
        let checked = Arc::clone(&program.0);
        let windowed = signatures(options.windows.iter().map(|(name, arity, _)| (name.clone(), *arity)));
        for signature in windowed.iter().filter(|signature| !checked.signatures.contains_key(*signature)) {
            options
                .warn
                .say(&format!("warning: `{signature}` has a window, but the program does not know that predicate"));
        }
        let filter = options.filter.clone().map(|filter| signatures(filter.into_iter()));
        let declared = windowed.iter().chain(filter.iter().flatten()).cloned().collect();
        let setting = Setting { split: options.split, declared, filter };
        let lowered = with_deep_stack(|| checked.lower(&setting));
        let mut facts = Facts::default();
        facts.cover(&lowered);
        checked.facts.iter().for_each(|(predicate, rows)| facts.add_permanent(*predicate, rows));
        windowed
            .iter()
            .zip(&options.windows)
            .for_each(|(signature, &(.., window))| facts.set_window(lowered.signatures[signature], window));
        Ok(Self {
            symbols: Arc::new(checked.symbols.pinned_copy()),
            max_memory: options.max_memory.unwrap_or_else(memory::default_limit),
            resolver: Resolver::new(&lowered),
            checked,
            options,
            setting,
            lowered,
            facts,
        })
    }

    /// Gives predicates that the program does not name their own ids, which takes a new dataflow.
    pub(super) fn declare(&mut self, signatures: Vec<Signature>) {
        self.setting.declared.extend(signatures);
        self.lowered = with_deep_stack(|| self.checked.lower(&self.setting));
        self.resolver = Resolver::new(&self.lowered);
        self.facts.cover(&self.lowered);
        self.facts.adopt_strays(self.lowered.stray, |term| self.resolver.adopt(term, &self.symbols));
    }

    pub(super) fn policy(&self) -> Policy {
        match self.options.retain {
            Retain::Auto => Policy::Auto,
            Retain::All => Policy::All,
            Retain::Shots(shots) => Policy::Shots(shots),
        }
    }

    pub(super) fn goal(&self) -> Goal {
        let Options { models, project, enumeration, .. } = self.options;
        let enumeration = if enumeration == Enumeration::Auto && self.checked.has_query {
            Enumeration::Cautious
        } else {
            enumeration
        };
        Goal {
            models,
            project,
            enumeration,
            opt_mode: self.options.opt_mode,
            threads: self.options.threads,
            clasp_options: self.options.clasp_options.clone(),
        }
    }

    /// Consequences add constraints to their solver, and a projection is fixed in the first step.
    pub(super) fn reuse(&self) -> Reuse {
        match self.options.reuse {
            _ if self.options.solver.is_some() || self.options.project || self.goal().wants_consequences() => {
                Reuse::Never
            }
            SolverReuse::Auto => Reuse::Auto,
            SolverReuse::Always => Reuse::Always,
            SolverReuse::Never => Reuse::Never,
        }
    }

    pub(super) fn command(&self) -> Option<Command> {
        let Options { solver, solver_format, solver_timeout, .. } = &self.options;
        solver.clone().map(|words| Command { words, format: *solver_format, timeout: *solver_timeout })
    }

    pub(super) fn plan(&self) -> Planned {
        with_deep_stack(|| compile::plan(&self.lowered, self.policy(), &self.facts.sizes(), self.checked.sites.len()))
    }

    pub fn explain(&self) -> String {
        compile::explain(&self.checked, &self.lowered, &self.plan())
    }
}
