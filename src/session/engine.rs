//! A pipeline on a thread of its own.
//!
//! The caller's thread only waits for it, so a deadline holds whatever stage is running, and a
//! pipeline that is beyond repair is simply left to wind down while a new one starts.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender};
use overground_dataflows::STACK_SIZE;
use overground_dataflows::control::{Control, Stop};

use overground_dataflows::plan::{Plan, PredicateId};
use overground_dataflows::retention::Retention;
use overground_dataflows::runtime::{self, Network};
use parking_lot::Mutex;

use super::answering::Answering;
use super::grounding::Grounding;
use super::job::{Failure, Request, Response};
use super::pipeline::{Pipeline, Signals};
use super::setup::Setup;
use crate::compile::Planned;
use crate::solver::Interrupt;
use crate::{Error, memory};

pub(super) struct Engine {
    requests: Sender<Request>,
    pub responses: Receiver<Response>,
    pub control: Arc<Control>,
    plan: Arc<Plan>,
    signals: Arc<Signals>,
    thread: JoinHandle<()>,
    /// How many responses are to come for shots that have been given up on or taken back.
    pub late: usize,
}

impl Engine {
    pub fn start(setup: &Setup, connect: impl FnOnce(&Plan, &Arc<Control>) -> Option<Network>) -> Result<Self, Error> {
        let Planned { plan, schema, .. } = setup.plan();
        let (control, plan, signals) = (Arc::new(Control::new(&plan)), Arc::new(plan), Arc::new(Signals::default()));
        let dataflow = runtime::Setup {
            network: connect(&plan, &control),
            plan: Arc::clone(&plan),
            symbols: Arc::clone(&setup.symbols),
            control: Arc::clone(&control),
            workers: setup.options.workers,
        };
        let (policy, reuse) = (setup.policy(), setup.reuse());
        let retention = Arc::new(Mutex::new(Retention::new(&plan, policy)));
        let method = super::answering::Method {
            tailoring: setup.options.tailoring,
            reuse,
            goal: setup.goal(),
            command: setup.command(),
        };
        let answering = Answering::new(&dataflow, Arc::clone(&retention), schema, method);
        let ((requests, inbox), (outbox, responses)) = (crossbeam_channel::unbounded(), crossbeam_channel::unbounded());
        let own = Arc::clone(&signals);
        let work = move || {
            let pipeline = Pipeline { answering: Mutex::new(answering), outbox: &outbox, signals: &own };
            match Grounding::start(dataflow, policy, retention) {
                Ok(grounding) => pipeline.serve(grounding, &inbox),
                Err(cause) => _ = outbox.send(Err(Failure::Failed(Error::io("cannot start the workers", &cause)))),
            }
            drop(pipeline);
            crate::solver::release_free_memory();
        };
        let no_thread = |cause| Error::io("cannot start a thread", &cause);
        let thread =
            std::thread::Builder::new().name("engine".into()).stack_size(STACK_SIZE).spawn(work).map_err(no_thread)?;
        let (watched, stopped) = (Arc::clone(&signals), Arc::clone(&signals));
        memory::watch(
            setup.max_memory,
            Arc::clone(&control),
            move || watched.busy.load(Relaxed) > 0,
            move || stopped.interrupt.raise(),
        )
        .map_err(no_thread)?;
        Ok(Self { requests, responses, control, plan, signals, thread, late: 0 })
    }

    /// It must have answered the request before.
    pub fn send(&self, request: Request) {
        self.signals.interrupt.reset();
        self.send_behind(request);
    }

    /// For a relayed shot, while a relayed one is in flight.
    pub fn send_behind(&self, request: Request) {
        // If the thread is gone, waiting for the response tells.
        let _ = self.requests.send(request);
    }

    pub fn interrupt(&self) -> &Interrupt {
        &self.signals.interrupt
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
