//! A pipeline on a thread of its own.
//!
//! The caller's thread only waits for it, so a deadline holds whatever stage is running, and a
//! pipeline that is beyond repair is simply left to wind down while a new one starts.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::JoinHandle;

use crossbeam_channel::{Receiver, Sender};
use overground_dataflows::handoff::Reuse;
use overground_dataflows::plan::{Plan, PredicateId};
use overground_dataflows::runtime::{self, Control, Network, STACK_SIZE, Stop};

use super::pipeline::{Failure, Growth, Job, Parts, Pipeline, Product};
use super::setup::Setup;
use crate::compile::Planned;
use crate::solver::{Interrupt, Solving};
use crate::{Error, memory};

pub(super) enum Request {
    Shot(Job),
    /// Free unused symbols. It is answered with an empty product.
    Collect,
}

pub(super) type Response = Result<Product, Failure>;

/// What the caller, the engine and the memory watcher share.
#[derive(Default)]
struct Signals {
    interrupt: Interrupt,
    busy: AtomicBool,
}

pub(super) struct Engine {
    requests: Sender<Request>,
    pub responses: Receiver<Response>,
    pub control: Arc<Control>,
    plan: Arc<Plan>,
    signals: Arc<Signals>,
    thread: JoinHandle<()>,
    /// Whether it is still at work on a shot that has been given up on.
    pub late: bool,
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
        let parts = Parts {
            dataflow,
            schema,
            policy: setup.policy(),
            reuse: setup.reuse(),
            tailoring: setup.options.tailoring,
        };
        let ((requests, inbox), (outbox, responses)) = (crossbeam_channel::unbounded(), crossbeam_channel::unbounded());
        let (goal, command, own) = (setup.goal(), setup.command(), Arc::clone(&signals));
        let eager = setup.reuse() == Reuse::Always;
        let work = move || match Pipeline::start(parts, Solving::new(goal, command, eager)) {
            Ok(pipeline) => serve(pipeline, &inbox, &outbox, &own),
            Err(cause) => _ = outbox.send(Err(Failure::Failed(Error::io("cannot start the workers", &cause)))),
        };
        let no_thread = |cause| Error::io("cannot start a thread", &cause);
        let thread =
            std::thread::Builder::new().name("engine".into()).stack_size(STACK_SIZE).spawn(work).map_err(no_thread)?;
        let (watched, stopped) = (Arc::clone(&signals), Arc::clone(&signals));
        memory::watch(
            setup.max_memory,
            Arc::clone(&control),
            move || watched.busy.load(Relaxed),
            move || stopped.interrupt.raise(),
        )
        .map_err(no_thread)?;
        Ok(Self { requests, responses, control, plan, signals, thread, late: false })
    }

    /// It must have answered the request before.
    pub fn send(&self, request: Request) {
        self.signals.interrupt.reset();
        // If the thread is gone, waiting for the response tells.
        let _ = self.requests.send(request);
        // The other workers wake while the first takes the shot in.
        self.control.wake_workers();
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
        self.plan
            .feeding(active.map(|((relation, ..), _)| relation))
            .iter()
            .any(|predicate| changed.contains(predicate))
    }

    /// Stops it, and returns its thread, which may take a moment to end.
    pub fn abandon(self) -> JoinHandle<()> {
        self.control.stop(Stop::Dropped);
        self.signals.interrupt.raise();
        self.thread
    }
}

fn serve(mut pipeline: Pipeline, inbox: &Receiver<Request>, outbox: &Sender<Response>, signals: &Signals) {
    for request in inbox {
        signals.busy.store(true, Relaxed);
        let response = match request {
            Request::Shot(job) => pipeline.run(job, &signals.interrupt),
            Request::Collect => pipeline
                .collect_symbols()
                .map(|()| Product::default())
                .map_err(|stop| Failure::Stopped(stop, Growth::default())),
        };
        signals.busy.store(false, Relaxed);
        let ends = matches!(response, Err(Failure::Stopped(..)));
        if outbox.send(response).is_err() || ends {
            break;
        }
        pipeline.tidy();
    }
    drop(pipeline);
    crate::solver::release_free_memory();
}
