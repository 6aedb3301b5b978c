//! A program with its options checked: all that an engine is built from, but for the facts.

mod check;
pub(crate) mod resolver;

use std::collections::BTreeSet;
use std::sync::Arc;

use check::check;
use jiff::tz::TimeZone;
use overground_dataflows::calls::Calls;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::retention::Policy;
use overground_dataflows::values::{Symbols, Value};

use resolver::Resolver;

use crate::compile::{self, Checked, Choices, Keep, Lowered, Planned, Relaxation, Setting, Size};
use crate::error::{Error, ErrorKind};
use crate::memory::Limit;
use crate::options::{Enumeration, OptMode, Options, Overrides, Projection, Retain, SolverReuse};
use crate::program::Program;
use crate::solver::{Command, Goal};
use crate::syntax::ast::Signature;
use crate::syntax::with_deep_stack;
use crate::term::Term;

pub(crate) struct Setup {
    pub checked: Arc<Checked>,
    pub options: Options,
    pub symbols: Arc<Symbols>,
    pub limit: Limit,
    pub zone: TimeZone,
    setting: Setting,
    pub lowered: Lowered,
    pub resolver: Resolver,
    /// Whether the program must have the parts and externals that shots name. Otherwise they are skipped.
    pub checks_switches: bool,
}

fn wrong(message: String) -> Error {
    Error::new(ErrorKind::Options, message)
}

fn signatures(named: impl Iterator<Item = (String, usize)>) -> Vec<Signature> {
    named.map(|(name, arity)| Signature { name, arity }).collect()
}

fn enumeration(options: &Options, overrides: &Overrides, program: &Checked) -> Enumeration {
    match overrides.enumeration.unwrap_or(options.enumeration) {
        Enumeration::Auto if program.has_query => Enumeration::Cautious,
        chosen => chosen,
    }
}

fn goal(options: &Options, overrides: &Overrides, program: &Checked) -> Goal {
    Goal {
        models: overrides.models.unwrap_or(options.models),
        projects_on: match options.projection {
            Projection::Auto if program.projects() => Projection::Declared,
            Projection::Auto => Projection::Shown,
            chosen => chosen,
        },
        enumeration: enumeration(options, overrides, program),
        opt_mode: overrides.opt_mode.unwrap_or(options.opt_mode).limited_to(overrides.models),
        bound: options.bound.clone(),
        threads: options.threads,
        clasp_options: options.clasp_options.clone(),
        own_search: options.short_search,
        is_reproducible: options.is_reproducible,
        counts: options.clasp_counts.clone(),
    }
}

impl Setup {
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        check(&options).map_err(wrong)?;
        let windowed = signatures(options.windows.iter().map(|(name, arity, _)| (name.clone(), *arity)));
        for signature in windowed.iter().filter(|signature| !program.0.signatures.contains_key(*signature)) {
            options
                .warn
                .say(&format!("warning: `{signature}` has a window, but the program does not know that predicate"));
        }
        Self::of(Arc::clone(&program.0), options)
    }

    /// Adds windows that no rule reads. No value of its symbols may be in use yet.
    pub fn keep(&mut self, keeps: &[Keep]) -> Result<(), Error> {
        if !keeps.is_empty() {
            let checked = with_deep_stack(|| self.checked.keeping(keeps))?;
            *self = Self { limit: self.limit, ..Self::of(Arc::new(checked), self.options.clone())? };
        }
        Ok(())
    }

    fn of(checked: Arc<Checked>, options: Options) -> Result<Self, Error> {
        let zone = options.time_zone.as_deref().map(crate::time::zone).transpose().map_err(wrong)?;
        let windowed = signatures(options.windows.iter().map(|(name, arity, _)| (name.clone(), *arity)));
        let filter = options.filter.clone().map(|filter| signatures(filter.into_iter()));
        let mut declared: Vec<_> = windowed.iter().chain(filter.iter().flatten()).cloned().collect();
        // The first shot that sets an external, which may be a try, must not change what the past can see.
        if checked.externals.are_remembered {
            declared.extend(compile::external_switches().map(|(_, switch)| switch));
        }
        let goal = goal(&options, &Overrides::default(), &checked);
        let merges_shown = goal.wants_consequences() || goal.projects_on == Projection::Shown;
        let setting = Setting { split: options.split, declared, filter, merges_shown, ..Setting::default() };
        let symbols = Arc::new(checked.symbols.pinned_copy());
        let lowered = with_deep_stack(|| Lowered::new(&checked, &setting, &symbols))
            .map_err(|error| Error::new(ErrorKind::Program, error.as_error(&checked.sources)))?;
        Ok(Self {
            symbols,
            limit: Limit::new(options.max_memory),
            zone: zone.unwrap_or(TimeZone::UTC),
            resolver: Resolver::new(&lowered),
            checks_switches: true,
            checked,
            options,
            setting,
            lowered,
        })
    }

    /// Gives ids to predicates that the program does not name. The engine must then be rebuilt.
    pub fn declare(&mut self, signatures: Vec<Signature>) {
        self.setting.declared.extend(signatures);
        self.lowered = self.lower_alike(&self.setting, &self.symbols);
        self.resolver = Resolver::new(&self.lowered);
    }

    /// The milliseconds in a unit of `@now`.
    pub fn now_unit(&self) -> i64 {
        self.options.now_unit.as_millis().try_into().unwrap_or(i64::MAX)
    }

    /// Whether later shots look back at what a shot derives.
    pub fn looks_back(&self) -> bool {
        !self.checked.lookbacks.derived.is_empty()
    }

    /// The predicates whose externals are open because of the values that shots have given them.
    pub fn opened(&self) -> &BTreeSet<PredicateId> {
        &self.setting.opened
    }

    /// Replaces those. The engine must then be rebuilt. If the program cannot run with them, nothing changes.
    pub fn set_opened(&mut self, opened: BTreeSet<PredicateId>) -> Result<(), String> {
        let setting = Setting { opened, ..self.setting.clone() };
        self.lowered = with_deep_stack(|| Lowered::new(&self.checked, &setting, &self.symbols))
            .map_err(|error| format!("{}: {}", self.checked.sources.place(error.span), error.brief()))?;
        self.resolver = Resolver::new(&self.lowered);
        self.setting = setting;
        Ok(())
    }

    /// Lowers the program for another setting with the same open externals.
    fn lower_alike(&self, setting: &Setting, symbols: &Symbols) -> Lowered {
        with_deep_stack(|| Lowered::new(&self.checked, setting, symbols))
            .expect("only externals open what a statistic reads")
    }

    /// The same program with a switch on each constraint, for asking only whether there is an answer.
    pub fn relaxed(&self, relaxation: Relaxation) -> Self {
        let setting = Setting { relaxation: Some(relaxation), ..self.setting.showing_nothing() };
        let options =
            self.options.clone().models(1).enumeration(Enumeration::Answers).project(false).opt_mode(OptMode::Ignore);
        self.variant(
            setting,
            options.why(false).retain(Retain::Shots(0)).solver_reuse(SolverReuse::Never),
            Arc::clone(&self.symbols),
        )
    }

    /// Its switches, if it is [relaxed](Setup::relaxed).
    pub fn relaxation(&self) -> Option<&Relaxation> {
        self.setting.relaxation.as_ref()
    }

    /// The same program with only the rules that some settled predicates depend on, and with facts that never expire.
    pub fn only(&self, wanted: Vec<PredicateId>) -> Self {
        let setting = Setting { only: Some(wanted), split: true, ..self.setting.showing_nothing() };
        let Options { workers, grain, now_unit, .. } = self.options;
        self.variant(setting, Options { workers, grain, now_unit, ..Options::new() }, Arc::clone(&self.symbols))
    }

    /// A copy with a symbol table of its own, for parsing shots whose terms must not enter the session's table.
    pub fn with_own_symbols(&self) -> Self {
        self.variant(self.setting.clone(), self.options.clone(), Arc::new(self.checked.symbols.pinned_copy()))
    }

    /// Another setup of the same program, which gives no warnings.
    fn variant(&self, setting: Setting, options: Options, symbols: Arc<Symbols>) -> Self {
        let lowered = self.lower_alike(&setting, &symbols);
        Self {
            checked: Arc::clone(&self.checked),
            symbols,
            limit: self.limit,
            zone: self.zone.clone(),
            resolver: Resolver::new(&lowered),
            checks_switches: true,
            options: options.on_warning(|_| {}),
            setting,
            lowered,
        }
    }

    /// Why this session can give no reasons, if it cannot.
    pub fn obstacle_to_reasons(&self) -> Option<&'static str> {
        self.obstacle_to_reasons_under(&Overrides::default())
    }

    pub fn obstacle_to_reasons_under(&self, overrides: &Overrides) -> Option<&'static str> {
        if self.options.cluster.is_some() {
            return Some("`ask` is not supported in a cluster; ask a run in one process");
        }
        self.gives_consequences(overrides)
            .then_some("`ask` is about one answer set, and this run gives consequences; use `--enum-mode answers`")
    }

    pub fn gives_consequences(&self, overrides: &Overrides) -> bool {
        enumeration(&self.options, overrides, &self.checked).is_consequences()
    }

    /// Why a shot cannot have these, if it cannot.
    pub fn obstacle_to_overrides(&self, overrides: &Overrides, has_asked: bool) -> Option<&'static str> {
        let goal = self.goal_under(overrides);
        if overrides.deadline.is_some_and(|deadline| deadline.is_zero()) {
            Some("the deadline must be longer than 0")
        } else if self.options.changes && [true, false].iter().any(|&has_costs| goal.most_answers(has_costs) != 1) {
            Some("`--changes` needs one answer a shot")
        } else {
            self.obstacle_to_reasons_under(overrides).filter(|_| has_asked)
        }
    }

    /// Lowers the program again if a shot needs more of it than any before. Returns whether it has, and the engine must then be
    /// rebuilt.
    pub fn provide_for(&mut self, overrides: &Overrides) -> bool {
        let merges = self.gives_consequences(overrides) && !self.checked.written().shown_terms().is_empty();
        let Setting { merges_shown, lists_hidden, .. } = &mut self.setting;
        if (*merges_shown || !merges) && (*lists_hidden || !overrides.hidden) {
            return false;
        }
        *merges_shown |= merges;
        *lists_hidden |= overrides.hidden;
        self.declare(Vec::new());
        true
    }

    /// A fact as the user writes it.
    pub fn term(&self, predicate: PredicateId, row: &[Value]) -> Term {
        if predicate == self.resolver.stray {
            return Term::of(row[0], &self.symbols);
        }
        Term::atom(&self.lowered.predicates()[predicate.index()].name, row, &self.symbols)
    }

    pub fn calls(&self) -> Calls {
        compile::calls(&self.checked.functions, &self.symbols)
    }

    pub(crate) fn policy(&self) -> Policy {
        match self.options.retain {
            Retain::Auto => Policy::Auto,
            Retain::All => Policy::All,
            Retain::Shots(shots) => Policy::Shots(shots),
        }
    }

    pub(crate) fn goal(&self) -> Goal {
        self.goal_under(&Overrides::default())
    }

    pub(crate) fn goal_under(&self, overrides: &Overrides) -> Goal {
        goal(&self.options, overrides, &self.checked)
    }

    pub(crate) fn command(&self) -> Option<Command> {
        let Options { solver, solver_format, solver_timeout, .. } = &self.options;
        solver.clone().map(|words| Command { words, format: *solver_format, timeout: *solver_timeout })
    }

    /// `earlier` are the join orders to compare the new ones with.
    pub fn plan(&self, sizes: &[Size], earlier: Option<&Choices>) -> Planned {
        // An engine that retains all must not be rebuilt, so its plan takes nothing for granted.
        let few_rows = if self.policy() == Policy::All { usize::MAX } else { self.options.grain / 4 };
        let windows = compile::event_windows(&self.checked.lookbacks, &self.lowered, sizes, few_rows);
        with_deep_stack(|| {
            compile::plan(&self.lowered, self.policy(), (sizes, windows), self.checked.sites.len(), earlier)
        })
    }
}
