//! Takes an `attempt` at a shot to its end: sends it to the engine, waits, and deals with what happens.
//!
//! `engines` owns the engine, and `rebuild` has the causes for a new one.

mod attempt;
mod awake;
mod cancel;
mod costs;
mod engines;
mod rebuild;

use std::time::{Duration, Instant};

use attempt::Waited;
pub(super) use attempt::{Attempt, Listener, Overlap};
pub use cancel::CancelHandle;
pub(super) use cancel::Cancels;

use awake::BusyWait;
use engines::Engines;
use overground_dataflows::control::Stop;
use overground_dataflows::handoff::Refusal;
use overground_dataflows::plan::{Fault, FunctionId};
use overground_dataflows::values::Value;
use rebuild::{Allowance, StartOverPolicy};

use super::engine::{Engine, Failure, Job, Product, Request, Task};
use super::facts::Facts;
use crate::cluster::Leader;
use crate::error::{Error, ErrorKind};
use crate::limits;
use crate::reasons::CallFailure;
use crate::reply::{Outcome, Reply, RuleCost};
use crate::setup::Setup;

/// How often late work is checked for being out of date.
const POLL: Duration = Duration::from_millis(2);
/// How long after its deadline a shot waits for a search to hand over the answer that it has.
const GRACE: Duration = Duration::from_millis(50);

/// Peers make symbols too, so in a cluster each process gets a chance to free its own after this many shots.
const PEERS_COLLECT_EVERY: u64 = 256;

pub(super) struct Supervisor {
    engines: Engines,
    allowance: Allowance,
    start_over: StartOverPolicy,
    cancels: Cancels,
    /// Whether later shots look back at what a shot derives.
    looks_back: bool,
    /// The products of tries that were given up on. The past needs them, as each has only what changed.
    late_products: Vec<Product>,
    busy_wait: BusyWait,
}

impl Supervisor {
    pub fn new(leader: Option<Leader>, cancels: Cancels, looks_back: bool) -> Self {
        let mut engines = Engines::default();
        engines.leader = leader;
        Self {
            engines,
            allowance: Allowance::new(),
            start_over: StartOverPolicy::new(),
            cancels,
            looks_back,
            late_products: Vec::new(),
            busy_wait: BusyWait::default(),
        }
    }

    /// Runs `work` with a second supervisor, whose engine is in this process alone. The same handle cancels both.
    pub fn with_second_engine<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut other = Self::new(None, self.cancels.clone(), false);
        let result = work(&mut other);
        self.engines.absorb(other.engines);
        result
    }

    pub fn ignore_earlier_cancels(&self) {
        self.cancels.forget_earlier();
    }

    /// Whether the current shot is told to stop, now or within `wait`, because the process is about to end.
    pub fn is_stopped(&self, wait: Duration) -> bool {
        self.cancels.is_stopped(wait)
    }

    /// Whether there is an engine, and it has answered all that it was sent.
    pub fn is_idle(&self) -> bool {
        self.engines.current().is_some()
    }

    /// The engine, even if it is still in a [call](Supervisor::call) that was given up on.
    pub fn engine(&self) -> Option<&Engine> {
        self.engines.any()
    }

    /// Has the engine's thread call one of the user's functions, so that the deadline holds however long that takes.
    pub fn call(
        &mut self,
        function: FunctionId,
        arguments: &[Value],
        deadline: Option<Instant>,
    ) -> Result<Vec<Value>, CallFailure> {
        let engine = self.engines.current().filter(|_| !self.cancels.poll_for_stop(deadline));
        let engine = engine.ok_or(CallFailure::OutOfTime)?;
        let (sender, values) = crossbeam_channel::bounded(1);
        engine.send(Request::Call { function, arguments: arguments.to_vec(), values: sender });
        match Attempt::new(Task::Solve, Overlap::None, deadline, None).wait(engine, &self.cancels, deadline) {
            Waited::Response(response) if response.is_err() => Err(CallFailure::OutOfTime),
            Waited::Response(_) => values.try_recv().map_err(|_| CallFailure::Failed),
            Waited::Elapsed | Waited::Cancelled => {
                self.engines.fall_behind();
                Err(CallFailure::OutOfTime)
            }
        }
    }

    pub fn cancels(&self) -> &Cancels {
        &self.cancels
    }

    pub fn cancel_handle(&self) -> CancelHandle {
        self.cancels.handle.clone()
    }

    /// Drops the engine. The next shot builds one from the current facts.
    pub fn retire(&mut self, setup: &Setup) {
        self.engines.retire(setup, Stop::Dropped);
    }

    /// Drops the engine, and waits until its memory is free.
    pub fn retire_for_memory(&mut self, setup: &Setup) {
        self.engines.retire(setup, Stop::Memory);
    }

    pub fn leak_engine(&mut self) {
        self.engines.leak();
    }

    pub fn rule_costs(&self, setup: &Setup) -> Vec<RuleCost> {
        self.engines.rule_costs(setup)
    }

    pub fn take_late_products(&mut self) -> Vec<Product> {
        std::mem::take(&mut self.late_products)
    }

    /// Whether a shot must be grounded whatever its deadline. Nothing looks back at a try.
    fn needs_grounding(&self, attempt: &Attempt<'_>) -> bool {
        self.looks_back && !attempt.is_try
    }

    /// Whether the next shot needs the engine to itself.
    pub fn wants_pause(&self, setup: &Setup, facts: &Facts, shots: u64) -> bool {
        rebuild::should_plan(setup, facts) || self.collection_is_due(setup, shots)
    }

    /// Sends the shot, unless the engine is still at work on an earlier one.
    pub fn send(&mut self, setup: &Setup, facts: &mut Facts, attempt: &mut Attempt<'_>) -> Result<(), Error> {
        if attempt.is_sent {
            return Ok(());
        }
        let planned = match self.engines.current() {
            _ if self.engines.any().is_none() => Some(setup.plan(&facts.take_sizes(), None)),
            Some(engine) if attempt.overlap != Overlap::Follows => rebuild::better_plan(setup, facts, &engine.choices),
            _ => None,
        };
        if let Some(planned) = planned {
            self.engines.start(setup, planned)?;
            facts.resend_all();
            attempt.rebuilt = true;
            // An engine's first shot runs alone: it sets the budget, and a stop for memory must be due to it.
            attempt.overlap = Overlap::None;
        }
        let Some(engine) = self.engines.current() else { return Ok(()) };
        let overlaps = attempt.overlap != Overlap::None;
        let request = Request::Shot(Job {
            facts: facts.take_unsent(),
            task: attempt.task,
            answer_sender: attempt.open_answer_channel(),
            overlaps,
            // A shot that must be grounded by a deadline would be refused if it started over and ran late.
            may_start_over: self.start_over.may_start_over()
                && !(self.needs_grounding(attempt) && attempt.deadline.is_some()),
            conditions: attempt.conditions(setup, facts),
        });
        self.start_over.note_shot();
        if attempt.overlap == Overlap::Follows {
            engine.send_behind(request)
        } else {
            engine.send(request)
        }
        attempt.is_sent = true;
        self.allowance.work_begins();
        Ok(())
    }

    /// Notes that a shot which was sent behind another has been undone, so that its response is ignored.
    pub fn discard_follower(&mut self) {
        self.engines.fall_behind();
    }

    /// Waits for the shot's result, and starts over with a new engine where that may help. `take_back` undoes the shot
    /// that follows this one, and returns whether there was one.
    pub fn await_product(
        &mut self,
        setup: &Setup,
        facts: &mut Facts,
        attempt: &mut Attempt<'_>,
        mut take_back: impl FnMut(&mut Facts) -> bool,
    ) -> Result<Product, Error> {
        let result = loop {
            self.send(setup, facts, attempt)?;
            let Some(engine) = self.engines.any().filter(|_| attempt.is_sent) else {
                if self.catch_up(setup, facts, attempt) {
                    continue;
                }
                if !self.needs_grounding(attempt) {
                    break Ok(self.cut_short(attempt));
                }
                // The engine is still at an earlier try or reason. This shot must be grounded, so a new one does it.
                self.retire(setup);
                if attempt.deadline.is_some_and(|deadline| deadline <= Instant::now()) {
                    continue;
                }
                break Err(not_grounded());
            };
            let started = Instant::now();
            if let Some(length) = self.busy_wait.length().filter(|_| attempt.overlap == Overlap::None) {
                attempt.stay_awake(engine, length);
            }
            let waited = attempt.wait(engine, &self.cancels, attempt.deadline);
            self.busy_wait.record(started.elapsed());
            if !matches!(&waited, Waited::Response(response) if response.is_ok()) && take_back(facts) {
                self.discard_follower();
            }
            let Waited::Response(response) = waited else { break self.give_up(setup, attempt, &waited) };
            match *response {
                Ok(product) => {
                    self.allowance.work_ends();
                    break Ok(product);
                }
                Err(Failure::Stopped(stop, growth)) => {
                    self.engines.retire(setup, stop);
                    if stop == Stop::Budget {
                        self.start_over.note_new_engine();
                    }
                    // With overlapping shots either may be the cause, so the shot is tried alone before it is refused.
                    if attempt.overlap == Overlap::None {
                        rebuild::after_stop(setup, stop, &growth)?;
                    }
                    if attempt.first_streamed.is_some() {
                        break Ok(self.cut_short(attempt));
                    }
                }
                Err(failure) => break Err(self.explain(setup, failure)),
            }
            attempt.is_sent = false;
        };
        self.engines.warn_of_undefined(setup);
        if attempt.task == Task::SolveLast {
            self.retire(setup);
        }
        result
    }

    /// Waits for the engine to finish a shot that was given up on, or drops it if this shot changes
    /// what it is working on. Returns false if this shot's time is over first.
    fn catch_up(&mut self, setup: &Setup, facts: &mut Facts, attempt: &mut Attempt<'_>) -> bool {
        let changed = facts.unsent_predicates();
        while let Some(engine) = self.engines.any() {
            let earlier = engine.activity();
            let poll = Instant::now() + POLL;
            let is_last = attempt.deadline.is_some_and(|deadline| deadline <= poll);
            let is_over = match attempt.wait(engine, &self.cancels, if is_last { attempt.deadline } else { Some(poll) })
            {
                Waited::Response(response) => {
                    self.engines.catch_up();
                    match *response {
                        Err(Failure::Stopped(stop, _)) => self.engines.retire(setup, stop),
                        Err(failure) => drop(self.explain(setup, failure)),
                        Ok(product) => {
                            self.allowance.work_ends();
                            self.late_products.extend(Some(product).filter(|_| self.looks_back));
                        }
                    }
                    break;
                }
                Waited::Elapsed => is_last,
                Waited::Cancelled => true,
            };
            if engine.works_on(&changed, &earlier) && self.allowance.note_stale_poll() {
                self.allowance.work_is_dropped();
                self.retire(setup);
            }
            if is_over {
                return false;
            }
        }
        true
    }

    /// Ends the search. Grounding goes on, as the next shot needs it too.
    fn give_up(&mut self, setup: &Setup, attempt: &mut Attempt<'_>, cause: &Waited) -> Result<Product, Error> {
        let Some(engine) = self.engines.any() else { return Ok(self.cut_short(attempt)) };
        engine.interrupt().raise();
        let mut waited = Waited::Elapsed;
        if self.needs_grounding(attempt) && matches!(cause, Waited::Elapsed) {
            waited = attempt.wait(engine, &self.cancels, None);
        }
        if !matches!(waited, Waited::Response(_)) {
            let grace =
                if self.needs_grounding(attempt) || engine.interrupt().has_answer() { GRACE } else { Duration::ZERO };
            waited = attempt.wait(engine, &Cancels::new(None), Some(Instant::now() + grace));
        }
        let stop = match waited {
            Waited::Response(response) => match *response {
                Ok(product) => return Ok(product),
                Err(Failure::Stopped(stop, growth)) => Some((stop, growth)),
                Err(failure) => return Err(self.explain(setup, failure)),
            },
            _ => None,
        };
        match &stop {
            Some((stop, _)) => self.engines.retire(setup, *stop),
            None if self.needs_grounding(attempt) => self.retire(setup),
            None => self.engines.fall_behind(),
        }
        if !self.needs_grounding(attempt) {
            return Ok(self.cut_short(attempt));
        }
        if let Some((stop, growth)) = &stop {
            rebuild::after_stop(setup, *stop, growth)?;
        }
        Err(not_grounded())
    }

    /// The reply to a shot that the engine has not answered.
    fn cut_short(&self, attempt: &Attempt<'_>) -> Product {
        let outcome = if attempt.first_streamed.is_some() { Outcome::Satisfiable } else { Outcome::Unknown };
        let mut reply = Reply { outcome, interrupted: true, ..Reply::default() };
        reply.stats.latency = self.engines.any().map(|engine| engine.times_since(attempt.begun)).unwrap_or_default();
        Product { reply, ..Product::default() }
    }

    fn explain(&mut self, setup: &Setup, failure: Failure) -> Error {
        let Refusal { statement, fault } = match failure {
            Failure::Refused(refusal) => refusal,
            Failure::Failed(error) => return error,
            Failure::Stopped(stop, _) => {
                return Error::new(ErrorKind::Internal, format!("the engine stopped: {stop:?}"));
            }
        };
        let (place, text) = setup.checked.describe(statement);
        let refuse = |kind, cause| Error::new(kind, format!("{place}: {cause} in the rule `{text}`"));
        if fault != Fault::Function {
            return refuse(ErrorKind::Limit, limits::describe(fault));
        }
        let cause = self.engines.any().and_then(|engine| engine.control.calls.failure(statement));
        // The engine remembers the failure, and the function may well succeed next time.
        self.retire(setup);
        refuse(ErrorKind::Function, cause.unwrap_or_else(|| limits::describe(fault)))
    }

    fn collection_is_due(&self, setup: &Setup, shots: u64) -> bool {
        setup.symbols.wants_collection() || (self.engines.leader.is_some() && shots.is_multiple_of(PEERS_COLLECT_EVERY))
    }

    /// Frees the symbols that neither the engine nor `keep_alive` keeps, if there are enough and no thread is making
    /// any. No shot may be under way.
    pub fn collect_symbols(&mut self, setup: &Setup, shots: u64, keep_alive: impl FnOnce()) {
        if !self.collection_is_due(setup, shots) || !self.engines.are_quiet() {
            return;
        }
        if setup.symbols.wants_collection() {
            keep_alive();
        }
        match self.engines.current().map(collect) {
            Some(Ok(())) => {}
            Some(Err(stop)) => self.engines.retire(setup, stop),
            None if setup.symbols.wants_collection() => setup.symbols.sweep(),
            None => {}
        }
    }
}

fn not_grounded() -> Error {
    Error::new(ErrorKind::Limit, "the shot was cut short before it was grounded, and later shots would look back at it")
}

fn collect(engine: &Engine) -> Result<(), Stop> {
    engine.send(Request::Collect);
    match engine.responses.recv() {
        Ok(Ok(_)) => Ok(()),
        Ok(Err(Failure::Stopped(stop, _))) => Err(stop),
        _ => Err(Stop::Crashed),
    }
}
