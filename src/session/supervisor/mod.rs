//! Takes an `attempt` at a request to its end: waits for each event, and does what the `machine` says.
//!
//! `engines` owns the engine and its `trial_engines`, and `rebuild` has the causes for a new one.

mod attempt;
mod awake;
mod cancel;
mod costs;
mod engines;
mod failures;
mod machine;
mod rebuild;
mod trial_engines;

use std::time::{Duration, Instant};

use attempt::Waited;
pub(super) use attempt::{Attempt, Listener};
use awake::BusyWait;
pub use cancel::CancelHandle;
pub(super) use cancel::Cancels;
pub(super) use engines::Engines;
pub(super) use machine::Overlap;
use machine::{Action, Ending, Event, Found, Stage, Verdict, Wait};
use overground_dataflows::control::Stop;
use overground_dataflows::plan::FunctionId;
use overground_dataflows::values::Value;
use rebuild::{Allowance, StartOverPolicy};
pub(super) use trial_engines::{TrialEngine, TrialEngines};

use super::engine::{Job, Product, Request, Response, ShotFailure, Task};
use super::facts::Facts;
use crate::cluster::Leader;
use crate::compile::Relaxation;
use crate::error::Error;
use crate::reasons::CallFailure;
use crate::reply::{Outcome, Reply};
use crate::setup::Setup;

/// How often late work is checked for being out of date.
const POLL: Duration = Duration::from_millis(2);
/// The length of [`Wait::Moment`].
const GRACE: Duration = Duration::from_millis(50);
/// Peers make symbols too, so in a cluster each process gets a chance to free its own after this many shots.
const PEERS_COLLECT_EVERY: u64 = 256;

pub(super) struct Supervisor {
    pub engines: Engines,
    pub cancels: Cancels,
    allowance: Allowance,
    start_over: StartOverPolicy,
    /// The products of late work, if later shots look back at what a shot derives.
    pub late_products: Vec<Product>,
    busy_wait: BusyWait,
}

impl Supervisor {
    pub fn new(leader: Option<Leader>, cancels: Cancels) -> Self {
        let mut engines = Engines::default();
        engines.leader = leader;
        Self {
            engines,
            cancels,
            allowance: Allowance::new(),
            start_over: StartOverPolicy::new(),
            late_products: Vec::new(),
            busy_wait: BusyWait::default(),
        }
    }

    /// Runs `work` with a second supervisor, whose engine is in this process alone. The same handle cancels both.
    pub fn with_second_engine<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let mut other = Self::new(None, self.cancels.clone());
        let result = work(&mut other);
        self.engines.absorb(other.engines);
        result
    }

    /// The trial engines, with at least the switches that are `wanted`. The same handle cancels all engines.
    pub fn trial_engines(&mut self, setup: &Setup, mut wanted: Relaxation) -> &mut TrialEngines {
        if let Some(relaxation) = self.engines.trial_engines.as_ref().and_then(|kept| kept.setup.relaxation()) {
            wanted.by_instance.extend(&relaxation.by_instance);
            if wanted != *relaxation {
                self.engines.drop_trial_engines();
            }
        }
        let trial_engines =
            self.engines.trial_engines.get_or_insert_with(|| TrialEngines::new(setup, wanted, &self.cancels).into());
        for engine in [&mut trial_engines.with_all_facts, &mut trial_engines.with_few_facts] {
            engine.supervisor.cancels = self.cancels.clone();
        }
        trial_engines
    }

    /// Drops the engine and all that has been learnt of the rules.
    pub fn start_anew(&mut self) {
        let old = std::mem::replace(self, Self::new(None, self.cancels.clone()));
        self.engines.absorb(old.engines);
    }

    /// Whether the next shot needs the engine to itself.
    pub fn wants_pause(&self, setup: &Setup, facts: &Facts, shots: u64) -> bool {
        rebuild::should_plan(setup, facts) || self.collection_is_due(setup, shots)
    }

    /// Sends an unsent shot, unless it has to wait for late work.
    pub fn send(&mut self, setup: &Setup, facts: &mut Facts, attempt: &mut Attempt<'_>) -> Result<(), Error> {
        let mut planned = self.engines.idle().and_then(|engine| rebuild::better_plan(setup, facts, &engine.choices));
        let found = match self.engines.any() {
            None => Found::Absent,
            Some(engine) if !engine.is_idle() => Found::Busy,
            Some(_) if planned.is_some() => Found::Outgrown,
            Some(_) => Found::Idle,
        };
        for action in attempt.note(Event::Found(found)) {
            match action {
                Action::Build => {
                    self.engines
                        .start(setup, planned.take().unwrap_or_else(|| setup.plan(&facts.take_sizes(), None)))?;
                    facts.resend_all();
                    attempt.rebuilt = true;
                }
                Action::Send => self.send_job(setup, facts, attempt),
                action => self.act(setup, *action, None),
            }
        }
        if attempt.state.stage == Stage::Unsent {
            attempt.changed = facts.unsent_predicates();
        }
        Ok(())
    }

    fn send_job(&mut self, setup: &Setup, facts: &mut Facts, attempt: &mut Attempt<'_>) {
        // A shot that must be grounded by a deadline would be refused if it started over and ran late.
        let may_run_late = attempt.state.must_ground && attempt.deadline.is_some();
        let job = Job {
            facts: facts.take_unsent(),
            task: attempt.task,
            answer_sender: attempt.open_answer_channel(),
            overlaps: attempt.state.overlap != Overlap::None,
            may_start_over: self.start_over.may_start_over() && !may_run_late && attempt.state.can_repeat,
            most_matches: attempt.most_matches,
            conditions: attempt.conditions(setup, facts),
        };
        attempt.id = self.engines.send(Request::Shot(job));
        self.start_over.note_shot();
        self.allowance.work_begins();
    }

    /// Carries out an action that needs no facts, after this response.
    fn act(&mut self, setup: &Setup, action: Action, response: Option<&mut Result<Response, ShotFailure>>) {
        match (action, response) {
            (Action::Retire, Some(Err(ShotFailure::Stopped(stop, _)))) => self.engines.retire(setup, *stop),
            (Action::Retire, _) => self.engines.retire(setup, Stop::Dropped),
            (Action::Interrupt, _) => self.engines.any().into_iter().for_each(|engine| engine.interrupt().raise()),
            (Action::KeepLate, Some(Ok(Response::Shot(product)))) if setup.looks_back() => {
                self.late_products.push(std::mem::take(product));
            }
            (Action::KeepLate, _) => {}
            (Action::Build | Action::Send, _) => unreachable!("only `send` finds the engine"),
        }
    }

    /// Waits for the next event of a request that the engine has, or that waits for late work, and acts on it.
    fn step(&mut self, setup: &Setup, attempt: &mut Attempt<'_>) {
        let engine = self.engines.any_mut().expect("no engine is dropped under a request that has not ended");
        let is_unsent = attempt.state.stage == Stage::Unsent;
        let (until, cancels) = match attempt.state.wait(engine.interrupt().has_answer()) {
            Wait::Deadline => (attempt.deadline, Some(&self.cancels).filter(|_| attempt.can_be_cancelled)),
            Wait::Unlimited => (None, Some(&self.cancels)),
            Wait::Moment => (Some(Instant::now() + GRACE), None),
            Wait::None => (Some(Instant::now()), None),
        };
        let earlier = is_unsent.then(|| engine.activity());
        let poll = is_unsent.then(|| Instant::now() + POLL).filter(|&poll| until.is_none_or(|until| poll < until));
        let event = match attempt.wait(engine, cancels, poll.or(until)) {
            Waited::Response(id, response) => return self.receive(setup, attempt, Some(id) == attempt.id, *response),
            Waited::Crashed => return self.receive(setup, attempt, !is_unsent, Err(Stop::Crashed.into())),
            Waited::Elapsed => poll.is_none().then_some(Event::Deadline),
            Waited::Cancelled => Some(Event::Cancel),
        };
        let is_stale = earlier.is_some_and(|earlier| engine.works_on(&attempt.changed, &earlier));
        let out_of_date = (is_stale && self.allowance.note_stale_poll()).then_some(Event::OutOfDate);
        for event in out_of_date.into_iter().chain(event) {
            attempt.note(event).iter().for_each(|&action| self.act(setup, action, None));
        }
    }

    fn receive(
        &mut self,
        setup: &Setup,
        attempt: &mut Attempt<'_>,
        is_own: bool,
        mut response: Result<Response, ShotFailure>,
    ) {
        let verdict = response.as_ref().map_or_else(failures::verdict, |_| Verdict::Done);
        match response {
            Ok(_) => self.allowance.work_ends(),
            Err(ShotFailure::Stopped(Stop::Budget, _)) => self.start_over.note_new_engine(),
            Err(_) => {}
        }
        for &action in attempt.note(if is_own { Event::Response(verdict) } else { Event::LateResponse(verdict) }) {
            self.act(setup, action, Some(&mut response));
        }
        attempt.response = is_own.then_some(response);
    }

    /// Waits for the response to a shot that has been sent, but not past `until`. Returns whether that has ended it.
    pub fn ends_by(&mut self, setup: &Setup, attempt: &mut Attempt<'_>, until: Instant) -> bool {
        let Some(engine) = self.engines.any().filter(|_| attempt.state.stage == Stage::Sent) else { return false };
        let mut waiting = crossbeam_channel::Select::new();
        waiting.recv(&engine.responses);
        // `ready_deadline` may return spuriously.
        while engine.responses.is_empty() && waiting.ready_deadline(until).is_ok() && Instant::now() < until {}
        if !engine.responses.is_empty() {
            self.step(setup, attempt);
        }
        matches!(attempt.state.stage, Stage::Ended(_))
    }

    /// Takes a shot to its end. `take_back` undoes its followers, and is called as soon as they cannot go on.
    pub fn await_product(
        &mut self,
        setup: &Setup,
        facts: &mut Facts,
        attempt: &mut Attempt<'_>,
        mut take_back: impl FnMut(&mut Facts),
    ) -> Result<Product, Error> {
        let started = Instant::now();
        if let Some((length, engine)) = self.busy_wait.length().zip(self.engines.any()) {
            attempt.stay_awake(engine, length);
        }
        let ending = loop {
            if attempt.state.overlap == Overlap::None {
                take_back(facts);
            }
            match attempt.state.stage {
                Stage::Ended(ending) => break ending,
                Stage::Unsent if !self.engines.is_busy() => self.send(setup, facts, attempt)?,
                _ => self.step(setup, attempt),
            }
        };
        self.busy_wait.record(started.elapsed());
        self.engines.warn_of_undefined(setup);
        let result = match (ending, attempt.response.take()) {
            (Ending::Answered, Some(Ok(Response::Shot(product)))) => Ok(product),
            (Ending::Refused, Some(Err(failure))) => Err(failures::explain(setup, failure)),
            (Ending::NotGrounded, _) => Err(failures::not_grounded()),
            _ => Ok(self.cut_short(attempt)),
        };
        if attempt.task == Task::SolveLast {
            self.engines.retire(setup, Stop::Dropped);
        }
        result
    }

    /// The reply to a shot that the engine has not answered.
    fn cut_short(&self, attempt: &Attempt<'_>) -> Product {
        let outcome = if attempt.first_streamed.is_some() { Outcome::Satisfiable } else { Outcome::Unknown };
        let mut reply = Reply { outcome, interrupted: true, ..Reply::default() };
        reply.stats.latency = self.engines.any().map(|engine| engine.times_since(attempt.begun)).unwrap_or_default();
        Product { reply, ..Product::default() }
    }

    /// Takes a request between shots to its end. `None` if the engine is not idle, or has not answered.
    fn ask(&mut self, setup: &Setup, request: Request, mut attempt: Attempt<'_>) -> Option<Response> {
        self.engines.idle()?;
        attempt.state.can_repeat = false;
        attempt.note(Event::Found(Found::Idle));
        attempt.id = self.engines.send(request);
        while !matches!(attempt.state.stage, Stage::Ended(_)) {
            self.step(setup, &mut attempt);
        }
        attempt.response?.ok()
    }

    /// Has the engine's thread call one of the user's functions, so that the deadline holds however long that takes.
    pub fn call(
        &mut self,
        setup: &Setup,
        (function, arguments): (FunctionId, &[Value]),
        deadline: Option<Instant>,
    ) -> Result<Vec<Value>, CallFailure> {
        let attempt = Attempt::new(Task::Solve, Overlap::None, deadline, None);
        let request = (!self.cancels.poll_for_stop(deadline)).then(|| Request::Call(function, arguments.to_vec()));
        match request.and_then(|request| self.ask(setup, request, attempt)) {
            Some(Response::Called(values)) => values.ok_or(CallFailure::Failed),
            _ => Err(CallFailure::OutOfTime),
        }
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
        if !self.engines.end_trial_engines() {
            return;
        }
        if setup.symbols.wants_collection() {
            keep_alive();
        }
        if self.engines.any().is_some() {
            // No symbol may be made while the engine frees them, so this is waited for whatever happens.
            let mut attempt = Attempt::new(Task::Solve, Overlap::None, None, None);
            attempt.can_be_cancelled = false;
            self.ask(setup, Request::Collect, attempt);
        } else if setup.symbols.wants_collection() {
            setup.symbols.sweep();
        }
    }
}
