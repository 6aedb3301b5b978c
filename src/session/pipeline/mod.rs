//! Takes a shot through the session: it is read, applied to the facts, answered by the engine, and stored.
//!
//! A shot is first prepared, which changes nothing. `begin` applies and sends it, and `finish` waits for its answer and
//! stores it.
//!
//! Nothing counts before it is stored. Until then a shot can be undone by its undo log.

mod begin;
mod finish;

use std::collections::HashSet;
use std::time::{Duration, Instant};

use overground_dataflows::control::Stop;

use super::engine::{Product, Task};
use super::facts::{Clock, Facts, Past, UndoLog};
use super::mistakes::Mistakes;
use super::questions::Asker;
use super::state::{self, Receipts, Store};
use super::steps;
use super::supervisor::{Attempt, CancelHandle, Cancels, Listener, Overlap, Supervisor};
use crate::atoms::Atoms;
use crate::cluster::Leader;
use crate::error::Error;
use crate::input::{self, Asked, Bookmark, Parsed, Rejection, Shot, Shots};
use crate::options::{Enumeration, Options};
use crate::program::Program;
use crate::reply::{Outcome, Replied, RuleCost};
use crate::setup::Setup;
use crate::stop::StopHandle;
use crate::term::Term;

pub(super) struct Pipeline {
    setup: Setup,
    facts: Facts,
    past: Past,
    /// The atoms of the last reply with an answer, if replies give changes.
    shown: Atoms,
    /// The shots that have been answered or refused.
    shots: u64,
    /// The outcome of the last shot, unless it was refused.
    last_outcome: Option<Outcome>,
    store: Option<Store>,
    supervisor: Supervisor,
    asker: Asker,
    mistakes: Mistakes,
    warned: HashSet<String>,
}

/// A shot that has been parsed, and how long that took.
pub(super) struct Prepared {
    number: Option<u64>,
    parsed: Result<Parsed, Rejection>,
    time: Duration,
}

/// A shot that has been applied and sent.
pub(super) struct Running<'a> {
    attempt: Attempt<'a>,
    undo_log: UndoLog,
    asked: Vec<Asked>,
    clock: Clock,
    time: Option<i64>,
    bookmark: Option<Box<Bookmark>>,
    read: Duration,
    sent: Instant,
}

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Begun<'a> {
    Running(Running<'a>),
    Refused(Error, Option<Box<Bookmark>>),
    RefusedTry(Error),
    /// The shot gave itself a number that is not the next one. The text is its place in the input.
    OutOfTurn {
        number: u64,
        place: String,
        is_try: bool,
    },
}

impl Pipeline {
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        let mut setup = Setup::new(program, options)?;
        input::check_standing_questions(&setup)?;
        let (store, restored) = state::open(&mut setup)?;
        let state::Restored { facts, mut past, shown, shots } = restored;
        past.start(&facts);
        let leader =
            setup.options.cluster.as_ref().map(|cluster| Leader::form(cluster, program, &setup.options)).transpose()?;
        let supervisor = Supervisor::new(leader, Cancels::new(setup.options.poll.clone()));
        let last_outcome = store.as_ref().and_then(|store| Some(store.last_reply()?.as_ref().ok()?.outcome));
        Ok(Self {
            setup,
            facts,
            past,
            shown,
            shots,
            last_outcome,
            store,
            supervisor,
            asker: Asker::default(),
            mistakes: Mistakes::new(shots > 0),
            warned: HashSet::new(),
        })
    }

    pub fn shots(&self) -> u64 {
        self.shots
    }

    pub fn next_step(&self) -> Option<Shot> {
        steps::next_step(&self.setup, &self.facts, self.last_outcome)
    }

    pub fn cancel_handle(&self) -> CancelHandle {
        self.supervisor.cancels.handle.clone()
    }

    pub fn stop_handle(&self) -> &StopHandle {
        &self.supervisor.cancels.stop
    }

    pub fn has_steps(&self) -> bool {
        self.setup.checked.incmode.is_some()
    }

    pub fn has_deadline(&self) -> bool {
        self.setup.options.deadline.is_some()
    }

    pub fn max_memory(&self) -> u64 {
        self.setup.limit.bytes()
    }

    pub fn enumeration(&self) -> Enumeration {
        self.setup.goal().enumeration
    }

    pub fn rule_costs(&self) -> Vec<RuleCost> {
        self.supervisor.engines.rule_costs(&self.setup)
    }

    /// Whether an atom is a fact. `None` if the term is not valid.
    pub fn is_fact(&self, atom: &Term) -> Option<bool> {
        let Setup { resolver, symbols, .. } = &self.setup;
        let term = atom.intern(symbols).ok()?;
        let (predicate, row) = resolver.resolve_stray(term, symbols).unwrap_or_else(|| (resolver.stray, vec![term]));
        Some(self.facts.holds(predicate, &row))
    }

    pub fn forget(&mut self) {
        self.supervisor.engines.retire(&self.setup, Stop::Dropped);
    }

    pub fn leak_engine(&mut self) {
        self.supervisor.engines.leak();
    }

    pub fn ignore_earlier_cancels(&self) {
        self.supervisor.cancels.forget_earlier();
    }

    pub fn resume(&self, shots: &mut Shots) -> Result<(), Error> {
        shots.check_against(&self.setup, self.facts.needs_times())?;
        self.mistakes.check_patterns(&self.setup, &self.facts, &shots.patterns());
        let mut stored = self.store.as_ref().map(Store::bookmark);
        let moves = stored.as_mut().map(|stored| shots.find_bookmarks(stored)).unwrap_or_default();
        let first = shots.skip_stored(stored.as_ref(), self.facts.clock.time)?;
        match &self.store {
            Some(store) if !moves.is_empty() || !first.sources.is_empty() => store.note(self.shots, moves, first),
            _ => Ok(()),
        }
    }

    pub fn undelivered_reply(&self) -> Option<Replied> {
        self.store.as_ref()?.undelivered_reply().cloned()
    }

    pub fn receipts(&self) -> Option<Receipts> {
        self.store.as_ref().map(Store::receipts)
    }

    /// Syncs and closes the state folder. Later shots are not stored.
    pub fn close_state(&mut self) -> Result<(), Error> {
        self.mistakes.review(&self.setup, &self.facts);
        self.store.take().map_or(Ok(()), Store::close)
    }

    /// Whether answers may be given out before their shot has ended.
    pub fn can_stream(&self) -> bool {
        self.store.is_none() && !self.setup.options.changes
    }

    /// Whether a shot can be begun before the one before has its reply.
    pub fn can_overlap(&self) -> bool {
        !self.has_deadline() && self.past.is_unused()
    }

    /// Takes one shot all the way.
    pub fn perform(&mut self, shot: &Shot, task: Task, listener: Option<Listener<'_>>) -> Result<Product, Error> {
        self.ignore_earlier_cancels();
        let begun = self.begin(shot, self.prepare(shot), Attempt::new(task, Overlap::None, None, listener), []);
        let result = self.finish(begun, &mut None);
        self.collect_symbols([]);
        result
    }

    /// Frees unused symbols if that is due, but keeps those of the `waiting` shots alive. No shot may be under way.
    pub fn collect_symbols<'a>(&mut self, waiting: impl IntoIterator<Item = &'a Prepared>) {
        self.supervisor.collect_symbols(&self.setup, self.shots, || {
            let mut live = self.setup.symbols.live_values();
            self.facts.keep_alive(&mut live);
            self.past.keep_alive(&mut live);
            for parsed in waiting.into_iter().flat_map(|prepared| &prepared.parsed) {
                parsed.keep_alive(&mut live);
            }
        });
    }
}
