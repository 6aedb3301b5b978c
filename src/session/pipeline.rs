//! The way of a shot: it is read, applied to the facts, answered by the engine, stored, and numbered.
//!
//! A shot is first prepared, which changes nothing. `begin` applies and sends it, and `finish` waits for its answer and
//! stores it.
//!
//! Nothing counts before it is stored. Until then a shot can be undone by its undo log.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::engine::{Product, Task};
use super::facts::{Clock, Facts, OpenAtoms, Past, Trail};
use super::mistakes::Mistakes;
use super::questions::{Asker, Refuted, ShotAtoms};
use super::state::{self, Holdings, Receipts, Replied, Step, Store};
use super::steps;
use super::supervisor::{Attempt, CancelHandle, Cancels, Listener, Overlap, Supervisor};
use crate::atoms::Atoms;
use crate::cluster::Leader;
use crate::error::{Error, ErrorKind};
use crate::input::{self, Asked, Bookmark, Listing, Parsed, Questions, Rejection, Shot, Shots};
use crate::options::{Enumeration, Options};
use crate::program::Program;
use crate::reply::{Outcome, Reason, Reply, RuleCost};
use crate::setup::Setup;
use crate::term::Term;

/// After this many warnings about shots, more would only be noise.
const MOST_WARNINGS: usize = 100;

/// A service manager signals every process, so an external solver may die this long before our own signal arrives.
const SIGNAL_LAG: Duration = Duration::from_millis(250);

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

/// Whether no other shot may overlap this one. A try must be undone before the next shot is applied, and reasons are
/// read from an engine that still has the answer.
fn needs_engine_alone(shot: &Shot, questions: &Questions) -> bool {
    shot.is_try || !questions.asked.is_empty()
}

/// A shot whose facts have been applied.
struct Applied {
    trail: Trail,
    questions: Questions,
    /// How long parsing and applying the shot took.
    read: Duration,
}

/// A shot that has been applied and sent.
pub(super) struct Running<'a> {
    attempt: Attempt<'a>,
    trail: Trail,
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
    OutOfTurn(u64, String),
}

impl Pipeline {
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        let mut setup = Setup::new(program, options)?;
        input::check_standing_questions(&setup)?;
        let (store, restored) = state::open(&mut setup)?;
        let state::Restored { facts, mut past, shown, shots } = restored;
        past.start(&facts);
        let leader = setup
            .options
            .cluster
            .as_ref()
            .map(|cluster| Leader::gather(cluster, program, &setup.options))
            .transpose()?;
        let cancels = Cancels::new(setup.options.poll.clone());
        let supervisor = Supervisor::new(leader, cancels, !setup.checked.lookbacks.derived.is_empty());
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
        self.supervisor.cancel_handle()
    }

    pub fn max_memory(&self) -> u64 {
        self.setup.limit.bytes()
    }

    pub fn enumeration(&self) -> Enumeration {
        self.setup.goal().enumeration
    }

    pub fn rule_costs(&self) -> Vec<RuleCost> {
        self.supervisor.rule_costs(&self.setup)
    }

    /// Whether an atom is a fact. `None` if the term is not valid.
    pub fn is_fact(&self, atom: &Term) -> Option<bool> {
        let Setup { resolver, symbols, .. } = &self.setup;
        let term = atom.intern(symbols).ok()?;
        let (predicate, row) = resolver.adopt(term, symbols).unwrap_or_else(|| (resolver.stray, vec![term]));
        Some(self.facts.holds(predicate, &row))
    }

    pub fn forget(&mut self) {
        self.supervisor.retire(&self.setup);
    }

    pub fn leak_engine(&mut self) {
        self.supervisor.leak_engine();
    }

    pub fn ignore_earlier_cancels(&self) {
        self.supervisor.ignore_earlier_cancels();
    }

    pub fn resume(&self, shots: &mut Shots) -> Result<(), Error> {
        shots.check_against(&self.setup, self.facts.needs_times())?;
        self.mistakes.check_patterns(&self.setup, &self.facts, &shots.patterns());
        let first = shots.skip_stored(self.store.as_ref().map(Store::bookmark), self.facts.clock.time)?;
        match &self.store {
            Some(store) if !first.sources.is_empty() => store.note(self.shots, first),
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
        self.setup.options.deadline.is_none() && self.past.is_unused()
    }

    /// Takes one shot all the way.
    pub fn perform(&mut self, shot: &Shot, task: Task, listener: Option<Listener<'_>>) -> Result<Product, Error> {
        self.ignore_earlier_cancels();
        let begun = self.begin(shot, self.prepare(shot), Attempt::new(task, Overlap::None, None, listener), []);
        let result = self.finish(begun, &mut None);
        self.collect_symbols([]);
        result
    }

    pub fn prepare(&self, shot: &Shot) -> Prepared {
        let started = Instant::now();
        let (number, parsed) = input::read(shot, &self.setup);
        Prepared { number, parsed, time: started.elapsed() }
    }

    /// Applies a shot and sends it to the engine. `waiting` has the later shots that are prepared already, whose values
    /// must be kept alive.
    pub fn begin<'a, 'b>(
        &mut self,
        shot: &Shot,
        prepared: Prepared,
        mut attempt: Attempt<'a>,
        waiting: impl IntoIterator<Item = &'b Prepared> + Clone,
    ) -> Begun<'a> {
        if let Some(number) = prepared.number.filter(|&number| number != self.shots + 1) {
            return Begun::OutOfTurn(number, shot.place());
        }
        let time_left = self.setup.options.deadline.map(|deadline| deadline.saturating_sub(prepared.time));
        attempt.deadline = time_left.and_then(|left| Instant::now().checked_add(left));
        let mut applied = self.apply(shot, prepared);
        if let Err(Rejection::OutOfMemory) = applied {
            self.free_retained(waiting.clone());
            applied = self.apply(shot, self.prepare(shot));
        }
        if let Err(Rejection::OutOfMemory) = applied {
            self.free_retained(waiting);
        }
        let applied = applied.map_err(|rejection| rejection.into_error(shot, self.setup.limit));
        attempt.is_try = shot.is_try;
        if applied.as_ref().is_ok_and(|applied| needs_engine_alone(shot, &applied.questions)) {
            attempt.make_alone();
        } else if shot.is_last && self.setup.options.cluster.is_none() {
            attempt.make_last();
        }
        match applied.and_then(|applied| self.send(shot, applied, attempt)) {
            Ok(running) => Begun::Running(running),
            Err(error) if shot.is_try => Begun::RefusedTry(error),
            Err(error) => Begun::Refused(error, shot.bookmark.clone()),
        }
    }

    /// Drops the engine, and all symbols that only it or a refused shot held.
    fn free_retained<'a>(&mut self, waiting: impl IntoIterator<Item = &'a Prepared>) {
        self.supervisor.retire_for_memory(&self.setup);
        self.facts.drop_unsent();
        self.collect_symbols(waiting);
        crate::allocator::release_free_memory();
    }

    /// Whether the next shot may be sent while `current` is under way. It may not if it needs a new dataflow, or if
    /// something is due that needs the engine or the facts at rest.
    pub fn may_follow(&self, current: &Begun<'_>, (next, shot): &(Prepared, Shot)) -> bool {
        let fits = |parsed: &Parsed| parsed.undeclared.is_empty() && parsed.known == self.setup.resolver.known;
        matches!(current, Begun::Running(running) if running.attempt.can_be_followed())
            && next.number.is_none_or(|number| number == self.shots + 2)
            && next.parsed.as_ref().is_ok_and(|parsed| fits(parsed) && !needs_engine_alone(shot, &parsed.questions))
            && self.new_tables(shot).is_none()
            && !self.supervisor.wants_pause(&self.setup, &self.facts, self.shots + 1)
            && !self.store.as_ref().is_some_and(Store::wants_snapshot)
    }

    /// Begins a follower. `None` if it is refused, which is not final, as it may depend on the shot before.
    pub fn follow(&mut self, shot: &Shot, prepared: Prepared) -> Option<Running<'static>> {
        let applied = self.apply(shot, prepared).ok()?;
        self.send(shot, applied, Attempt::new(Task::Solve, Overlap::Follows, None, None)).ok()
    }

    fn apply(&mut self, shot: &Shot, prepared: Prepared) -> Result<Applied, Rejection> {
        let started = Instant::now();
        let mut parsed = self.resolve(shot, prepared.parsed?)?;
        if shot.is_try && self.facts.clock.is_timed {
            parsed.time = parsed.time.or(self.facts.clock.time);
        }
        let refuse = |cause| Error::new(ErrorKind::Shot, format!("{}: {cause}", shot.place()));
        let questions = std::mem::take(&mut parsed.questions);
        let trail = self.facts.apply(parsed, self.setup.limit, refuse)?;
        self.past.present(&mut self.facts);
        Ok(Applied { trail, questions, read: prepared.time + started.elapsed() })
    }

    fn send<'a>(
        &mut self,
        shot: &Shot,
        Applied { trail, questions, read }: Applied,
        mut attempt: Attempt<'a>,
    ) -> Result<Running<'a>, Error> {
        let sent = Instant::now();
        attempt.assumptions = questions.assumed;
        if let Err(error) = self.supervisor.send(&self.setup, &mut self.facts, &mut attempt) {
            self.facts.undo(trail);
            return Err(error);
        }
        Ok(Running {
            attempt,
            trail,
            asked: questions.asked,
            clock: self.facts.clock,
            time: shot.reported_time(),
            bookmark: shot.bookmark.clone(),
            read,
            sent,
        })
    }

    fn new_tables<'a>(&self, shot: &'a Shot) -> Option<&'a Arc<Listing>> {
        shot.tables.as_ref().filter(|tables| !self.facts.has_tables(tables))
    }

    /// Input tables are parsed only now, as an earlier shot that brought the same ones may have been refused.
    fn add_tables(&self, shot: &Shot, mut parsed: Parsed) -> Result<Parsed, Rejection> {
        if let Some(tables) = self.new_tables(shot) {
            input::read_tables(tables, &self.setup, &mut parsed)?;
        }
        Ok(parsed)
    }

    /// Makes sure that each fact of the shot is in the rows of its own predicate.
    fn resolve(&mut self, shot: &Shot, mut parsed: Parsed) -> Result<Parsed, Rejection> {
        if parsed.known != self.setup.resolver.known {
            parsed = input::read(shot, &self.setup).1?;
        }
        parsed = self.add_tables(shot, parsed)?;
        for (key, warning) in std::mem::take(&mut parsed.warnings) {
            if self.warned.len() < MOST_WARNINGS && self.warned.insert(key) {
                self.setup.options.warn.say(&warning);
            }
        }
        if parsed.undeclared.is_empty() {
            return Ok(parsed);
        }
        self.forget();
        self.setup.declare(parsed.undeclared);
        self.facts.cover(&self.setup);
        self.add_tables(shot, input::read(shot, &self.setup).1?)
    }

    /// Waits for a shot's answer, and stores it. The `follower` is undone and set to `None` if it cannot go on.
    pub fn finish(&mut self, begun: Begun<'_>, follower: &mut Option<Running<'_>>) -> Result<Product, Error> {
        let next = self.shots + 1;
        let (refusal, bookmark) = match begun {
            Begun::OutOfTurn(shot, _) if shot < next => {
                let stored = self.store.as_ref().filter(|_| shot == self.shots).and_then(Store::last_reply);
                let stored = stored.cloned().map(Box::new);
                let reply = Reply { shot, outcome: Outcome::Skipped, stored, ..Reply::default() };
                return Ok(Product { reply, ..Product::default() });
            }
            Begun::OutOfTurn(number, place) => {
                let message = format!("{place}: shot {number} would leave a gap, as the next is shot {next}");
                return Err(Error::new(ErrorKind::Shot, message).of_shot(number));
            }
            Begun::Refused(error, bookmark) => (error, bookmark),
            Begun::RefusedTry(error) => return Err(error.of_try(next)),
            Begun::Running(mut running) if running.attempt.is_try => {
                let product = self.answer(&mut running, follower);
                self.facts.undo(running.trail);
                return product.map_err(|error| error.of_try(next));
            }
            Begun::Running(mut running) => {
                let stored = self.answer(&mut running, follower).and_then(|product| self.commit(&running, product));
                let error = match stored {
                    Ok(product) => return Ok(product),
                    Err(error) => error,
                };
                self.take_back(follower);
                self.facts.undo(running.trail);
                (error, running.bookmark)
            }
        };
        if refusal.ends_input {
            return Err(refusal);
        }
        let refusal = refusal.of_shot(next);
        // A shot that could not be stored uses no number, so it can be sent again.
        if !matches!(refusal.kind(), ErrorKind::State | ErrorKind::Stopped) {
            self.count(bookmark.as_deref(), None, Err(&refusal)).map_err(|error| error.of_shot(next))?;
        }
        Err(refusal)
    }

    /// Fails if a stop has cut the shot short and there is a state, so that the next run does the shot whole.
    fn check_not_withdrawn(&self, wait: Duration) -> Result<(), Error> {
        if self.store.is_some() && self.supervisor.is_stopped(wait) {
            return Err(Error::new(ErrorKind::Stopped, "the shot was stopped, and is not stored"));
        }
        Ok(())
    }

    fn answer(&mut self, running: &mut Running<'_>, follower: &mut Option<Running<'_>>) -> Result<Product, Error> {
        self.past.note_facts(&self.facts, &running.trail);
        if !running.attempt.is_try {
            self.mistakes.observe(&self.setup, &self.facts, &running.trail.rows);
        }
        let take_back = |facts: &mut Facts| {
            let Some(follower) = follower.take() else { return false };
            facts.undo(follower.trail);
            true
        };
        let product = self.supervisor.see_through(&self.setup, &mut self.facts, &mut running.attempt, take_back);
        let mut product = product.map_err(|error| {
            let may_be_signalled = error.kind() == ErrorKind::Solver && self.setup.options.solver.is_some();
            let wait = if may_be_signalled { SIGNAL_LAG } else { Duration::ZERO };
            self.check_not_withdrawn(wait).err().unwrap_or(error)
        })?;
        let grounded_and_solved = running.sent.elapsed();
        self.past.derive(&product.remembered, product.is_first);
        let reply = &mut product.reply;
        if self.setup.options.why && reply.outcome == Outcome::Unsatisfiable {
            self.take_back(follower);
            let Attempt { assumptions, deadline, .. } = &running.attempt;
            let (setup, facts, past) = (&self.setup, &self.facts, &self.past);
            let refuted = Refuted { setup, facts, past, assumptions, took: grounded_and_solved, deadline: *deadline };
            reply.why = Some(refuted.explain(&mut self.supervisor));
            reply.stats.latency.solve += running.sent.elapsed() - grounded_and_solved;
        }
        reply.shot = self.shots + 1;
        reply.time = running.time;
        reply.clock = running.clock.time;
        if let Some(answer) = reply.answers.first_mut().filter(|_| self.setup.options.changes) {
            answer.changes = Some(answer.atoms.difference(&self.shown));
        }
        if !running.asked.is_empty() {
            let started = Instant::now();
            reply.reasons = Some(self.reasons(running, reply));
            reply.stats.latency.solve += started.elapsed();
        }
        self.check_not_withdrawn(Duration::ZERO)?;
        reply.is_try = running.attempt.is_try;
        running.measure(reply, self.setup.symbols.count());
        Ok(product)
    }

    fn reasons(&mut self, running: &Running<'_>, reply: &Reply) -> Vec<Reason> {
        let has_answer = matches!(reply.outcome, Outcome::Satisfiable | Outcome::Optimum);
        let Some(engine) = self.supervisor.idle_engine().filter(|_| has_answer) else { return Vec::new() };
        let atoms = ShotAtoms {
            setup: &self.setup,
            facts: &mut self.facts,
            past: &self.past,
            engine,
            cancels: self.supervisor.cancels(),
            deadline: running.attempt.deadline,
            has_possible: false,
        };
        let added = reply.answers.first().and_then(|answer| answer.changes.as_ref()).map(|(added, _)| added);
        self.asker.reasons(&running.asked, added, atoms)
    }

    /// Stores a shot that has been answered, and makes it a time point.
    fn commit(&mut self, running: &Running<'_>, mut product: Product) -> Result<Product, Error> {
        let reply = &mut product.reply;
        let answer = reply.answers.first().filter(|_| self.setup.options.changes);
        let open = match reply.outcome {
            Outcome::Satisfiable | Outcome::Optimum => OpenAtoms::Derived,
            Outcome::Unknown => OpenAtoms::AsBefore,
            _ => OpenAtoms::None,
        };
        let point = self.past.point(&self.facts, open);
        self.count(
            running.bookmark.as_deref(),
            Some(Step { clock: running.clock, trail: &running.trail, point: &point, answer }),
            Ok(reply),
        )?;
        self.past.push(point);
        if let Some(answer) = answer {
            self.shown = answer.atoms.clone();
            self.asker.commit(!running.asked.is_empty());
        }
        running.measure(reply, self.setup.symbols.count());
        Ok(product)
    }

    /// Gives a shot its number, and stores it. A refused shot has no `effect`.
    fn count(
        &mut self,
        bookmark: Option<&Bookmark>,
        step: Option<Step<'_>>,
        replied: Result<&Reply, &Error>,
    ) -> Result<(), Error> {
        let holdings = Holdings { setup: &self.setup, facts: &self.facts, past: &self.past, shown: &self.shown };
        if let Some(store) = &mut self.store {
            store.write(self.shots + 1, bookmark, step.as_ref(), replied, &holdings)?;
        }
        self.shots += 1;
        self.last_outcome = replied.ok().map(Reply::outcome);
        Ok(())
    }

    fn take_back(&mut self, follower: &mut Option<Running<'_>>) {
        if let Some(follower) = follower.take() {
            self.facts.undo(follower.trail);
            self.supervisor.disown_follower();
        }
    }

    /// Undoes shots whose replies nobody will see, so that their facts do not count.
    pub fn abandon(&mut self, current: Begun<'_>, mut follower: Option<Running<'_>>) {
        self.take_back(&mut follower);
        if let Begun::Running(running) = current {
            self.facts.undo(running.trail);
            self.forget();
        }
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

impl Running<'_> {
    fn measure(&self, reply: &mut Reply, symbols: usize) {
        let stats = &mut reply.stats;
        stats.arrived = self.trail.arrived;
        stats.left = self.trail.left;
        stats.rebuilt = self.attempt.rebuilt;
        stats.symbols = symbols;
        let elapsed = self.sent.elapsed();
        let latency = &mut stats.latency;
        latency.read = self.read;
        latency.dataflow = elapsed.saturating_sub(latency.opt + latency.handoff + latency.solve);
        latency.total = self.read + elapsed;
    }
}
