//! What the engine's thread does: it takes each shot through the two halves, in order.
//!
//! It runs both itself, since a hand-over between threads would add to a shot's latency. Only a
//! shot that overlaps with the next is answered on a second thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam_channel::{Receiver, Sender};
use overground_dataflows::STACK_SIZE;
use overground_dataflows::control::Stop;
use overground_dataflows::runtime::Dataflow;
use parking_lot::Mutex;

use super::answering::Answering;
use super::grounding::{Grounding, Instances};
use super::job::{Growth, Job, Product, Request, RequestId, Response, ShotFailure, Task};
use crate::reply::Answer;
use crate::solver::Interrupt;

/// What the caller, the engine and the memory watcher share.
#[derive(Default)]
pub(super) struct Signals {
    pub interrupt: Interrupt,
    /// How many requests have been taken up and not answered.
    pub busy: AtomicUsize,
}

/// A shot between its two halves.
type Grounded = (Result<Instances, Stop>, Task);

pub(super) struct Server<'a> {
    pub answering: Arc<Mutex<Answering>>,
    pub outbox: &'a Sender<(RequestId, Result<Response, ShotFailure>)>,
    pub signals: &'a Signals,
}

impl Server<'_> {
    /// Unless a request overlaps, all those before it must have been answered.
    pub fn serve(&self, mut grounding: Grounding, inbox: &Receiver<(RequestId, Request)>) {
        std::thread::scope(|scope| {
            let mut second_thread = None;
            for (id, request) in inbox {
                self.signals.busy.fetch_add(1, Relaxed);
                let goes_on = match request {
                    Request::Shot(job @ Job { task: Task::SolveLast, .. }) => {
                        self.conclude(id, self.run_last(grounding, job).map(Response::Shot));
                        break;
                    }
                    Request::Shot(mut job @ Job { overlaps: true, .. }) => {
                        let second_thread = second_thread.get_or_insert_with(|| {
                            let (second_thread, shots) = crossbeam_channel::unbounded();
                            let thread = std::thread::Builder::new().name("answering".into()).stack_size(STACK_SIZE);
                            // Without the thread, sending fails, and the shot is tried again alone.
                            let _ = thread.spawn_scoped(scope, move || self.answer_all(&shots));
                            second_thread
                        });
                        let instances = grounding.run(&mut job);
                        instances.is_ok() & second_thread.send((id, (instances, job.task))).is_ok()
                    }
                    Request::Shot(job) => self.conclude(id, self.run_alone(&mut grounding, job).map(Response::Shot)),
                    Request::Call(function, arguments) => {
                        self.conclude(id, Ok(Response::Called(grounding.calls().call_once(function, &arguments))))
                    }
                    Request::Collect => {
                        self.answering.lock().keep_values_alive();
                        let collected = grounding.dataflow.collect_symbols().map_err(ShotFailure::from);
                        self.conclude(id, collected.map(|()| Response::Collected))
                    }
                };
                if !goes_on {
                    break;
                }
                grounding.tidy();
            }
        });
    }

    fn run_alone(&self, grounding: &mut Grounding, mut job: Job) -> Result<Product, ShotFailure> {
        let instances = grounding.run(&mut job);
        self.answer((instances, job.task), Some(&mut grounding.dataflow), job.answer_sender).map_err(|failure| {
            match failure {
                ShotFailure::Stopped(stop, Growth::Unknown) => ShotFailure::Stopped(stop, grounding.growth()),
                failure => failure,
            }
        })
    }

    fn run_last(&self, mut grounding: Grounding, mut job: Job) -> Result<Product, ShotFailure> {
        let instances = grounding.run(&mut job).map_err(|stop| ShotFailure::Stopped(stop, grounding.growth()))?;
        grounding.dataflow.end();
        self.answer((Ok(instances), job.task), None, job.answer_sender)
    }

    fn answer_all(&self, shots: &Receiver<(RequestId, Grounded)>) {
        for (id, shot) in shots {
            let response =
                catch_unwind(AssertUnwindSafe(|| self.answer(shot, None, None))).unwrap_or(Err(Stop::Crashed.into()));
            if response.is_err() {
                // The shot after it will be taken back, and needs no search.
                self.signals.interrupt.raise();
            }
            if !self.conclude(id, response.map(Response::Shot)) {
                break;
            }
        }
    }

    fn answer(
        &self,
        (instances, task): Grounded,
        dataflow: Option<&mut Dataflow>,
        answer_sender: Option<Sender<Answer>>,
    ) -> Result<Product, ShotFailure> {
        self.answering.lock().run(instances?, task, dataflow, answer_sender, &self.signals.interrupt)
    }

    /// Returns whether more requests can be served.
    fn conclude(&self, id: RequestId, response: Result<Response, ShotFailure>) -> bool {
        self.signals.busy.fetch_sub(1, Relaxed);
        let goes_on = !matches!(response, Err(ShotFailure::Stopped(..))) & self.outbox.send((id, response)).is_ok();
        if goes_on {
            self.answering.lock().tidy();
        }
        goes_on
    }
}
