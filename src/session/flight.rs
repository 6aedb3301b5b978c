//! Sees one shot through: sends it to the engine, waits, and deals with whatever happens.

use std::time::{Duration, Instant};

use crossbeam_channel::select;
use overground_dataflows::control::Stop;
use overground_dataflows::handoff::Refusal;

use super::Session;
use super::engine::Engine;
use super::job::{Failure, Growth, Job, Product, Request, Response, Task};
use crate::{Error, ErrorKind, Reply, limits, memory};

/// How often late work is checked for being out of date.
const GLANCE: Duration = Duration::from_millis(2);
/// Late work is dropped once it was out of date in this many glances, so that a stage which is
/// about to end does not cost all the work before it.
const STALE_GLANCES: u32 = 3;
/// How long after its deadline a shot waits for a search to hand over the answer that it has.
const GRACE: Duration = Duration::from_millis(50);

/// A shot whose facts have been applied.
pub(super) struct Flight {
    pub task: Task,
    pub deadline: Option<Instant>,
    pub sent: bool,
    pub rebuilt: bool,
    pub company: Company,
}

/// Whether a shot shares the engine with its neighbours.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Company {
    Alone,
    /// Another may follow it.
    Leads,
    /// It follows one that is in flight, and another may follow once that has landed.
    Follows,
}

enum Waited {
    Response(Box<Response>),
    Elapsed,
    /// The deadline passed, or the shot was cancelled.
    Over,
}

impl Session {
    /// Sends the shot, unless the engine is still at work on an earlier one.
    pub(super) fn launch(&mut self, flight: &mut Flight) -> Result<(), Error> {
        if self.engine.is_none() {
            let connect = |plan: &_, control: &_| self.leader.as_ref()?.connect(plan, &self.setup.symbols, control);
            self.engine = Some(Engine::start(&self.setup, connect)?);
            self.setup.facts.resend_all();
            // The first shot sets the budget, and is the one that memory is blamed on.
            (flight.rebuilt, flight.company) = (true, Company::Alone);
        }
        if let Some(engine) = self.engine.as_ref().filter(|engine| engine.late == 0 && !flight.sent) {
            let (facts, relayed) = (self.setup.facts.take_unsent(), flight.company != Company::Alone);
            let request = Request::Shot(Job { facts, task: flight.task, relayed });
            if flight.company == Company::Follows {
                engine.send_behind(request)
            } else {
                engine.send(request)
            }
            flight.sent = true;
        }
        Ok(())
    }

    pub(super) fn land(&mut self, flight: &mut Flight) -> Result<Product, Error> {
        loop {
            self.launch(flight)?;
            if !flight.sent {
                if self.catch_up(flight) {
                    continue;
                }
                return Ok(unknown());
            }
            let waited = self.wait(flight.deadline, None);
            if !matches!(&waited, Waited::Response(response) if response.is_ok()) {
                self.take_back_follower();
            }
            let Waited::Response(response) = waited else { return self.give_up() };
            match *response {
                Ok(product) => return Ok(product),
                // Either of two shots may be the cause, so this one is tried alone.
                Err(Failure::Stopped(stop, _)) if flight.company != Company::Alone => self.retire(stop),
                Err(Failure::Stopped(stop, growth)) => self.recover(stop, &growth)?,
                Err(failure) => return Err(self.explain(failure)),
            }
            flight.sent = false;
        }
    }

    fn wait(&self, deadline: Option<Instant>, at_most: Option<Duration>) -> Waited {
        let Some(engine) = &self.engine else { return Waited::Elapsed };
        let left = deadline.map_or(Duration::MAX, |deadline| deadline.saturating_duration_since(Instant::now()));
        let crashed = |_| Err(Stop::Crashed.into());
        select! {
            recv(engine.responses) -> response => Waited::Response(Box::new(response.unwrap_or_else(crashed))),
            recv(self.cancelled) -> _ => Waited::Over,
            default(at_most.map_or(left, |at_most| at_most.min(left))) => if at_most.is_some_and(|at_most| at_most < left) { Waited::Elapsed } else { Waited::Over },
        }
    }

    /// Waits for the engine to finish a shot that was given up on, or drops it if this shot changes
    /// what it is working on. Returns false if this shot's time is over first.
    fn catch_up(&mut self, flight: &Flight) -> bool {
        let changed = self.setup.facts.unsent_predicates();
        let mut stale = 0;
        while let Some(earlier) = self.engine.as_ref().map(Engine::activity) {
            let waited = self.wait(flight.deadline, Some(GLANCE));
            let Some(engine) = &mut self.engine else { break };
            if let Waited::Response(response) = waited {
                engine.late -= 1;
                if let Err(Failure::Stopped(stop, _)) = *response {
                    self.retire(stop);
                }
                break;
            }
            let is_over = matches!(waited, Waited::Over);
            stale += u32::from(engine.works_on(&changed, &earlier));
            if stale >= STALE_GLANCES || (is_over && stale > 0) {
                self.retire(Stop::Dropped);
            }
            if is_over {
                return false;
            }
        }
        true
    }

    /// Ends the search. Grounding goes on, as the next shot needs it too.
    fn give_up(&mut self) -> Result<Product, Error> {
        let Some(engine) = &mut self.engine else { return Ok(unknown()) };
        engine.interrupt().raise();
        match engine.responses.recv_timeout(if engine.interrupt().has_answer() { GRACE } else { Duration::ZERO }) {
            Ok(Ok(product)) => return Ok(product),
            Ok(Err(Failure::Stopped(stop, _))) => self.retire(stop),
            Ok(Err(failure)) => return Err(self.explain(failure)),
            Err(_) => engine.late += 1,
        }
        Ok(unknown())
    }

    /// After a stop, says whether the shot can be tried on a new engine.
    fn recover(&mut self, stop: Stop, growth: &Growth) -> Result<(), Error> {
        self.retire(stop);
        match stop {
            Stop::Budget | Stop::PeerLost(_) => Ok(()),
            Stop::Memory if matches!(growth, Growth::Inherited) => Ok(()),
            Stop::Memory => {
                let limit = memory::describe(self.setup.max_memory);
                let message = match if let Growth::Statement(statement) = growth {
                    Some(self.setup.checked.describe(*statement))
                } else {
                    None
                } {
                    Some((place, text)) => format!(
                        "{place}: the shot does not fit the memory limit of {limit}; the rule that grew most is `{text}`"
                    ),
                    None => format!("the shot's facts do not fit the memory limit of {limit}"),
                };
                Err(Error::new(ErrorKind::Limit, message))
            }
            Stop::Crashed | Stop::Dropped => {
                Err(Error::new(ErrorKind::Internal, "the engine failed on this shot, which is a bug"))
            }
        }
    }

    fn explain(&self, failure: Failure) -> Error {
        match failure {
            Failure::Refused(Refusal { statement, fault }) => {
                let (place, text) = self.setup.checked.describe(statement);
                Error::new(ErrorKind::Limit, format!("{place}: {} in the rule `{text}`", limits::describe(fault)))
            }
            Failure::Failed(error) => error,
            Failure::Stopped(stop, _) => Error::new(ErrorKind::Internal, format!("the engine stopped: {stop:?}")),
        }
    }

    /// Drops the engine. The next launch builds one from the current facts.
    pub(super) fn retire(&mut self, stop: Stop) {
        self.warn_of_undefined();
        let Some(engine) = self.engine.take() else { return };
        self.ledger.close(&engine.control);
        let thread = engine.abandon();
        if let (Stop::PeerLost(peer), Some(leader)) = (stop, &self.leader) {
            leader.link_failed(peer);
        }
        self.retired.retain(|thread| !thread.is_finished());
        self.retired.push(thread);
        if stop == Stop::Memory {
            self.retired.drain(..).for_each(|thread| _ = thread.join());
            crate::solver::release_free_memory();
        }
    }
}

fn unknown() -> Product {
    Product { reply: Reply { interrupted: true, ..Reply::default() }, ..Product::default() }
}
