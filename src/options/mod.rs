//! How a session runs.
//!
//! A new option goes into `Options`, is checked in `setup/`, and gets its flag in `cli/args.rs` and `cli/setup.rs`, and
//! its keyword in `python/`. The search finds its options in `Goal`, in `solver/problem/`.

pub(crate) mod cluster;
mod overrides;
pub mod words;

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

pub use cluster::Cluster;
pub(crate) use overrides::Overrides;

use crate::counts::ClaspCounts;
use crate::formats::Format;

/// The cores that a session uses unless it is told otherwise.
pub(crate) fn cores() -> usize {
    available_cores().min(8)
}

pub(crate) fn available_cores() -> usize {
    static CORES: std::sync::OnceLock<usize> = std::sync::OnceLock::new();
    *CORES.get_or_init(|| std::thread::available_parallelism().map_or(1, NonZero::get))
}

/// What weak constraints do, as clingo's `--opt-mode` says it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OptMode {
    /// Only optimal answers count, and [`Options::models`] says how many are listed.
    #[default]
    Auto,
    /// A shot with costs gets one optimal answer.
    One,
    /// A shot with costs gets all of its optimal answers.
    All,
    /// Any answer counts, and has its cost.
    Enumerate,
    /// Any answer counts, and has no cost.
    Ignore,
}

impl OptMode {
    /// As in clingo, a number of answers that the user gives limits `optN`.
    pub(crate) fn limited_to(self, models: Option<usize>) -> Self {
        if self == Self::All && models.is_some() { Self::Auto } else { self }
    }
}

/// For how many shots a retracted fact stays in the joins, so that nothing is joined again if it returns. This never
/// changes an answer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Retain {
    /// Predicate by predicate, as long as its facts come back and that saves work.
    #[default]
    Auto,
    /// For ever. Memory grows with every new fact.
    All,
    /// This many; 0 is the current shot alone.
    Shots(u64),
}

/// What the rules of a `#program` part see of the other parts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Parts {
    /// All parts that are on are one program.
    Together,
    /// As in clingo. The parts that one shot switches on are a generation, and `base` and all facts belong to that of
    /// the first shot. A rule sees only the atoms that its own generation or an earlier one gives.
    Ordered,
}

/// How long a fact lasts after it was last stated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Window {
    /// This many shots, counting the one that stated it.
    Shots(u64),
    /// Until a shot's event time is this much later. Every shot must then have a time.
    Time(Duration),
}

/// What a reply lists.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Enumeration {
    /// Answer sets; for a program with a query, the cautious consequences.
    #[default]
    Auto,
    /// Answer sets.
    Answers,
    /// One answer with the shown atoms that are in some (optimal) answer set.
    Brave,
    /// One answer with the shown atoms that are in every (optimal) answer set.
    Cautious,
}

impl Enumeration {
    /// Whether this names brave or cautious consequences, which `Auto` does not before it meets a program.
    pub(crate) fn is_consequences(self) -> bool {
        matches!(self, Self::Brave | Self::Cautious)
    }
}

/// The atoms in which the listed answers must differ.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Projection {
    /// Any.
    #[default]
    None,
    /// Those of `#project`, or in a program without it the shown ones.
    Auto,
    /// The shown ones.
    Shown,
    /// Those of `#project`. A program without it has one answer at most.
    Declared,
}

/// Whether the built-in solver is kept from shot to shot. It never changes the set of answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum SolverReuse {
    /// Where that is faster.
    #[default]
    Auto,
    /// Wherever that is sound.
    Always,
    /// Never.
    Never,
}

/// Where warnings go.
#[derive(Clone)]
pub(crate) struct Warn(Arc<dyn Fn(&str) + Send + Sync>);

impl Default for Warn {
    fn default() -> Self {
        Self::new(|_| {})
    }
}

impl Warn {
    pub fn new(receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self(Arc::new(receiver))
    }
    pub fn say(&self, warning: &str) {
        (self.0)(warning);
    }
}

impl std::fmt::Debug for Warn {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("..")
    }
}

/// Asked now and then during a shot whether to cancel it.
#[derive(Clone)]
pub(crate) struct Poll(pub Arc<dyn Fn() -> bool + Send + Sync>);

impl std::fmt::Debug for Poll {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("..")
    }
}

/// The options of a [`Session`](crate::Session). They are checked when it starts.
#[derive(Clone, Debug)]
#[must_use]
pub struct Options {
    pub(crate) models: usize,
    pub(crate) enumeration: Enumeration,
    pub(crate) projection: Projection,
    pub(crate) workers: usize,
    pub(crate) grain: usize,
    pub(crate) short_search: bool,
    pub(crate) opt_mode: OptMode,
    /// The most that an optimum may cost on its highest levels, as `--opt-mode=opt,BOUND` says it.
    pub(crate) bound: Vec<i64>,
    pub(crate) threads: Option<usize>,
    pub(crate) clasp_options: Vec<String>,
    pub(crate) clasp_counts: Option<Arc<ClaspCounts>>,
    pub(crate) is_reproducible: bool,
    pub(crate) changes: bool,
    pub(crate) skips_unchanged: bool,
    pub(crate) why: bool,
    pub(crate) asked: Vec<String>,
    pub(crate) assumed: Vec<String>,
    pub(crate) now_unit: Duration,
    pub(crate) time_zone: Option<String>,
    pub(crate) state: Option<PathBuf>,
    pub(crate) sync: Duration,
    pub(crate) retain: Retain,
    pub(crate) tailoring: bool,
    pub(crate) split: bool,
    pub(crate) reuse: SolverReuse,
    pub(crate) windows: Vec<(String, usize, Window)>,
    pub(crate) keeps: Vec<(String, usize, Window)>,
    /// Whether a state gets all events of each shot, however many, for questions after a restart.
    pub(crate) stores_events: bool,
    pub(crate) deadline: Option<Duration>,
    pub(crate) max_memory: Option<u64>,
    pub(crate) solver: Option<Vec<String>>,
    pub(crate) solver_format: Option<Format>,
    pub(crate) solver_timeout: Duration,
    pub(crate) cluster: Option<Cluster>,
    pub(crate) filter: Option<Vec<(String, usize)>>,
    pub(crate) poll: Option<Poll>,
    pub(crate) warn: Warn,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            models: 1,
            enumeration: Enumeration::Auto,
            projection: Projection::None,
            workers: cores(),
            grain: overground_dataflows::runtime::GRAIN,
            short_search: true,
            opt_mode: OptMode::Auto,
            bound: Vec::new(),
            threads: None,
            clasp_options: Vec::new(),
            clasp_counts: None,
            is_reproducible: false,
            changes: false,
            skips_unchanged: false,
            why: false,
            asked: Vec::new(),
            assumed: Vec::new(),
            now_unit: Duration::from_millis(1),
            time_zone: None,
            state: None,
            sync: Duration::ZERO,
            retain: Retain::Auto,
            tailoring: true,
            split: true,
            reuse: SolverReuse::Auto,
            windows: Vec::new(),
            keeps: Vec::new(),
            stores_events: false,
            deadline: None,
            max_memory: None,
            solver: None,
            solver_format: None,
            solver_timeout: Duration::from_secs(60),
            cluster: None,
            filter: None,
            poll: None,
            warn: Warn::default(),
        }
    }
}

impl Options {
    /// The defaults, which are those of `overground run`.
    pub fn new() -> Self {
        Self::default()
    }

    /// The most answers in a reply; 0 is all. Under optimisation only optimal ones count. Default: 1.
    pub fn models(self, models: usize) -> Self {
        Self { models, ..self }
    }

    /// Answer sets, or brave or cautious consequences.
    pub fn enumeration(self, enumeration: Enumeration) -> Self {
        Self { enumeration, ..self }
    }

    /// Lists only answers that differ in the atoms of `#project`, or else in the shown ones.
    pub fn project(self, project: bool) -> Self {
        self.projection(if project { Projection::Auto } else { Projection::None })
    }

    /// Lists only answers that differ in these atoms.
    pub fn projection(self, projection: Projection) -> Self {
        Self { projection, ..self }
    }

    /// What weak constraints do.
    pub fn opt_mode(self, opt_mode: OptMode) -> Self {
        Self { opt_mode, ..self }
    }

    /// The threads of each search. Default: one, and two that race where an optimum is not soon found.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Passes an option, such as `--configuration=crafty`, to the built-in clasp. Every search is then
    /// clasp's, as it is told, and no other strategy is tried.
    pub fn clasp_option(mut self, option: impl Into<String>) -> Self {
        self.clasp_options.push(option.into());
        self
    }

    /// Gives the same replies to the same shots in every session, on any number of workers. Searches then take turns
    /// where they would race, and shots do not overlap. A shot that is cut short voids this.
    pub fn reproducible(self, is_reproducible: bool) -> Self {
        Self { is_reproducible, ..self }
    }

    /// Gives each answer its [`added`](crate::Answer::added) and [`removed`](crate::Answer::removed)
    /// atoms. It needs one answer a shot.
    pub fn changes(self, changes: bool) -> Self {
        Self { changes, ..self }
    }

    /// Under [`changes`](Options::changes), [marks](crate::Reply::is_unchanged) a reply whose atoms, outcome and cost are
    /// those of the one before, and which has no reasons. [`Run::replay`](crate::Run::replay) leaves those out.
    pub fn skip_unchanged(self, skips_unchanged: bool) -> Self {
        Self { skips_unchanged, ..self }
    }

    /// Gives each unsatisfiable reply a [`why`](crate::Reply::why).
    pub fn why(self, why: bool) -> Self {
        Self { why, ..self }
    }

    /// Makes every shot [ask](crate::Shot::ask) about an atom or a pattern.
    pub fn ask(mut self, atom: impl Into<String>) -> Self {
        self.asked.push(atom.into());
        self
    }

    /// Makes every shot [assume](crate::Shot::assume) a literal.
    pub fn assume(mut self, literal: impl Into<String>) -> Self {
        self.assumed.push(literal.into());
        self
    }

    /// The unit of `@now` and `at`. Default: a millisecond.
    pub fn now_unit(self, now_unit: Duration) -> Self {
        Self { now_unit, ..self }
    }

    /// The zone of `@now.hour` and its like, such as `Europe/Berlin`. Default: UTC.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self { time_zone: Some(name.into()), ..self }
    }

    /// Stores each shot in this folder before its reply, and goes on from what is stored there.
    pub fn state(self, folder: impl Into<PathBuf>) -> Self {
        Self { state: Some(folder.into()), ..self }
    }

    /// How much of the state a power cut may take. Default: nothing, at the cost of a sync in each shot.
    pub fn sync(self, interval: Duration) -> Self {
        Self { sync: interval, ..self }
    }

    /// The threads that ground. Default: the cores, at most 8.
    pub fn workers(self, workers: usize) -> Self {
        Self { workers, ..self }
    }

    /// For tests: the least rows that are shared among workers. With few, small programs take the paths of large ones.
    #[doc(hidden)]
    pub fn grain(self, rows: u16) -> Self {
        Self { grain: rows.max(1).into(), ..self }
    }

    /// For tests: without our own search, small programs reach clasp too.
    #[doc(hidden)]
    pub fn short_search(self, short_search: bool) -> Self {
        Self { short_search, ..self }
    }

    /// For how long retracted facts stay in the joins.
    pub fn retain(self, retain: Retain) -> Self {
        Self { retain, ..self }
    }

    /// Without tailoring, ground rules are never simplified or deleted. Default: on.
    pub fn tailoring(self, tailoring: bool) -> Self {
        Self { tailoring, ..self }
    }

    /// Without the split, settled rules become ground rules too, where that is safe. Default: on.
    pub fn split(self, split: bool) -> Self {
        Self { split, ..self }
    }

    /// Whether the solver is kept from shot to shot.
    pub fn solver_reuse(self, reuse: SolverReuse) -> Self {
        Self { reuse, ..self }
    }

    /// Makes the facts of `name/arity` expire. Only removing one ends it sooner.
    pub fn window(mut self, name: impl Into<String>, arity: usize, window: Window) -> Self {
        self.windows.push((name.into(), arity, window));
        self
    }

    /// Keeps this much of the past of `name/arity`, although no rule may read it yet. It replaces what is kept for the
    /// sake of earlier rules, so `Window::Shots(0)` drops that.
    pub fn keep(mut self, name: impl Into<String>, arity: usize, length: Window) -> Self {
        self.keeps.push((name.into(), arity, length));
        self
    }

    /// The time after which a shot replies with the best that it has.
    pub fn deadline(self, deadline: Duration) -> Self {
        Self { deadline: Some(deadline), ..self }
    }

    /// The bytes of memory that the whole process may hold. Default: most of what the machine or
    /// its control group allows.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { max_memory: Some(bytes), ..self }
    }

    /// An external solver: its program, and then its arguments. No shell is involved.
    pub fn solver(self, command: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { solver: Some(command.into_iter().map(Into::into).collect()), ..self }
    }

    /// What the external solver reads. Default: smodels for WASP, and aspif for any other.
    pub fn solver_format(self, format: Format) -> Self {
        Self { solver_format: Some(format), ..self }
    }

    /// The time after which the external solver counts as hung. Default: 60 s.
    pub fn solver_timeout(self, solver_timeout: Duration) -> Self {
        Self { solver_timeout, ..self }
    }

    /// Makes this process 0 of a cluster.
    pub fn cluster(self, cluster: Cluster) -> Self {
        Self { cluster: Some(cluster), ..self }
    }

    /// Is called every 50 ms of a shot, on the thread that waits for it, and cancels the shot by
    /// returning true. It suits a host whose signals only that thread can see.
    pub fn cancel_if(self, condition: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { poll: Some(Poll(Arc::new(condition))), ..self }
    }

    /// Receives each warning, ready to print, on any thread. By default they are dropped.
    pub fn on_warning(self, receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { warn: Warn::new(receiver), ..self }
    }
}
