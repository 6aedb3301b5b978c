//! The dataflow, the OPT and the solver, on a `thread` of their own.
//!
//! A `job` passes `grounding` and then `answering`. The caller's thread only waits, so a deadline
//! holds whatever stage is running, and an engine that is beyond repair is left to wind down while
//! a new one starts.

mod answering;
mod contents;
mod delivering;
mod grounding;
mod job;
mod phases;
mod thread;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;
use std::time::Instant;

use answering::{Answering, Method};
use contents::Contents;
use crossbeam_channel::{Receiver, Sender};
use grounding::Grounding;
pub(super) use job::{Growth, Job, Product, Request, RequestId, Response, ShotConditions, ShotFailure, Task};
use overground_dataflows::STACK_SIZE;
use overground_dataflows::control::{Control, Stop};
use overground_dataflows::plan::{Plan, PredicateId};
use overground_dataflows::runtime;
use parking_lot::Mutex;
use phases::Phases;
use thread::{Server, Signals};

use crate::cluster::Leader;
use crate::compile::{Choices, Planned};
use crate::error::Error;
use crate::reply::Latency;
use crate::setup::Setup;
use crate::solver::Interrupt;

pub(super) struct Engine {
    requests: Sender<(RequestId, Request)>,
    pub responses: Receiver<(RequestId, Result<Response, ShotFailure>)>,
    /// The last request that was sent, and the last whose response has been taken.
    sent: RequestId,
    answered: RequestId,
    pub control: Arc<Control>,
    pub choices: Choices,
    pub contents: Contents,
    plan: Arc<Plan>,
    signals: Arc<Signals>,
    phases: Arc<Phases>,
    thread: JoinHandle<()>,
}

impl Engine {
    pub fn start(setup: &Setup, planned: Planned, leader: Option<&Leader>) -> Result<Self, Error> {
        let Planned { plan, schema, choices, .. } = planned;
        let plan = Arc::new(plan);
        let control = Arc::new(Control::new(&plan, setup.calls()));
        let dataflow = runtime::Setup {
            network: leader.and_then(|leader| leader.connect(&plan, &setup.symbols, &control)),
            plan: Arc::clone(&plan),
            symbols: Arc::clone(&setup.symbols),
            control: Arc::clone(&control),
            workers: setup.options.workers,
            cores: crate::options::available_cores(),
            grain: setup.options.grain,
        };
        let policy = setup.policy();
        let method = Method {
            tailoring: setup.options.tailoring,
            reuse: setup.options.reuse,
            goal: setup.goal(),
            command: setup.command(),
            locates_conflicts: setup.options.why,
        };
        let answering = Answering::new(&dataflow, schema, method);
        let (opt, phases) = (answering.opt(), answering.phases());
        let (answering, settled) = (Arc::new(Mutex::new(answering)), Arc::default());
        let contents = Contents { answering: Arc::downgrade(&answering), settled: Arc::clone(&settled) };
        let (requests, inbox) = crossbeam_channel::unbounded();
        let (outbox, responses) = crossbeam_channel::unbounded();
        let signals = Arc::new(Signals::default());
        let [own, watched, stopped] = [(); 3].map(|()| Arc::clone(&signals));
        let work = move || {
            let server = Server { answering, outbox: &outbox, signals: &own };
            match Grounding::start(dataflow, opt, policy) {
                Ok(grounding) => {
                    settled.get_or_init(|| grounding.dataflow.settled_atoms());
                    server.serve(grounding, &inbox);
                }
                Err(cause) => {
                    let error = Error::io("cannot start the workers", &cause);
                    inbox.iter().for_each(|(id, _)| _ = outbox.send((id, Err(ShotFailure::Failed(error.clone())))));
                }
            }
            drop(server);
            crate::allocator::release_free_memory();
        };
        let no_thread = |cause| Error::io("cannot start a thread", &cause);
        let thread =
            std::thread::Builder::new().name("engine".into()).stack_size(STACK_SIZE).spawn(work).map_err(no_thread)?;
        let is_busy = move || watched.busy.load(Relaxed) > 0;
        setup.limit.watch(Arc::clone(&control), is_busy, move || stopped.interrupt.raise()).map_err(no_thread)?;
        let (sent, answered) = Default::default();
        Ok(Self { requests, responses, sent, answered, control, choices, contents, plan, signals, phases, thread })
    }

    /// Whether it has answered all that it was sent.
    pub fn is_idle(&self) -> bool {
        self.sent == self.answered
    }

    /// It must be idle, unless this shot and those that it has all overlap.
    pub fn send(&mut self, request: Request) -> RequestId {
        if self.is_idle() {
            self.signals.interrupt.reset();
        }
        self.sent.0 += 1;
        // If the thread is gone, waiting for the response tells.
        let _ = self.requests.send((self.sent, request));
        self.sent
    }

    pub fn note_answered(&mut self, id: RequestId) {
        debug_assert_eq!(id.0, self.answered.0 + 1, "requests are answered in order");
        self.answered = id;
    }

    pub fn interrupt(&self) -> &Interrupt {
        &self.signals.interrupt
    }

    /// Where it has spent the time since then, as far as that came after grounding.
    pub fn times_since(&self, moment: Instant) -> Latency {
        self.phases.times(Some(moment))
    }

    /// The matches so far of each meter.
    pub fn activity(&self) -> Vec<u64> {
        self.control.tallies().map(|(.., tally)| tally.matches).collect()
    }

    /// Whether a relation that `changed` feeds has been at work since `earlier`.
    pub fn works_on(&self, changed: &[PredicateId], earlier: &[u64]) -> bool {
        let active = self.control.tallies().zip(earlier).filter(|((.., tally), before)| tally.matches != **before);
        self.plan.feeding(active.map(|((relation, ..), _)| relation)).any(|predicate| changed.contains(&predicate))
    }

    /// Stops it, and returns its thread, which may take a moment to end.
    pub fn abandon(self) -> JoinHandle<()> {
        self.control.stop(Stop::Dropped);
        self.signals.interrupt.raise();
        self.thread
    }
}
