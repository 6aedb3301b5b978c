//! The loop that takes the shots of some input through a session. The command line, the service and Python
//! are its callers.
//!
//! At most three shots are read ahead. So a fast producer fills its pipe and waits, and no queue grows here.

mod delivery;
pub(crate) mod profiling;
mod reader;
pub(crate) mod requests;
mod served;
mod supply;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use delivery::Deliveries;
pub(crate) use delivery::Recipient;
pub use profiling::Profiling;
use profiling::record;
use reader::Reader;
use supply::Supply;

use crate::error::Error;
use crate::input::{Budget, Shot, Shots};
use crate::program::Program;
use crate::reply::{Reason, Replied, Reply};
use crate::session::Session;
use crate::stop::StopHandle;

/// Why [`Run::replay`] has returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunEnd {
    /// The input has ended, or was stopped while it had no more.
    Finished,
    /// It was stopped, and some of its input has no whole reply.
    Stopped,
    /// The function that takes the replies has broken off.
    BrokenOff,
}

/// A session with what `overground run` adds to it: it is measured, can be stopped, and goes on where its state ends.
///
/// ```
/// use std::ops::ControlFlow;
/// use overground::{Options, Profiling, Program, Run, RunEnd, Session, Shots};
///
/// let session = Session::new(&Program::parse("hot(B) :- temp(B,C), C > 90.")?, Options::new())?;
/// let mut run = Run::new(session, Profiling::new().metrics("127.0.0.1:0")?);
/// let end = run.replay(Shots::stream("temps", &b"temp(east,95)."[..]), |replied| {
///     println!("{:?}", replied.as_ref().map(|reply| reply.answers()));
///     ControlFlow::Continue(())
/// })?;
/// assert_eq!(end, RunEnd::Finished);
/// run.close()?;
/// # Ok::<(), overground::Error>(())
/// ```
#[derive(Debug)]
pub struct Run {
    session: Session,
    profiling: Profiling,
    /// In shots a second. Latencies then count from when each was due.
    pub(crate) rate: Option<f64>,
}

impl Run {
    /// Only the shots that go through the run are measured.
    pub fn new(session: Session, profiling: Profiling) -> Self {
        Self { session, profiling, rate: None }
    }

    /// Its session.
    pub fn session(&self) -> &Session {
        &self.session
    }

    /// What it was given.
    pub fn profiling(&self) -> &Profiling {
        &self.profiling
    }

    /// A handle for other threads, such as one that takes signals.
    pub fn stop_handle(&self) -> StopHandle {
        self.session.stop_handle().clone()
    }

    /// As [`Session::submit`].
    pub fn submit(&mut self, shot: &Shot) -> Result<Reply, Error> {
        let started = Instant::now();
        let replied = self.session.submit(shot);
        self.profiling.observe(&replied, || record::times(&replied, Duration::ZERO, started.elapsed(), Duration::ZERO));
        replied
    }

    /// As [`Session::reload`].
    pub fn reload(&mut self, program: &Program) -> Result<(), Error> {
        self.session.reload(program)
    }

    /// Says that the last stored shot has had the tables of these shots. A state does not store those, and
    /// [`reasons`](Run::reasons) or a [`reload`](Run::reload) before the first shot need them.
    pub fn restore_tables(&mut self, shots: &Shots) {
        self.session.load_past(shots.tables());
    }

    /// As [`Session::reasons`].
    pub fn reasons(&mut self, atom: &str) -> Result<Vec<Reason>, Error> {
        self.session.reasons(atom)
    }

    /// As [`Session::resume`], for a caller with a loop of its own. It also gives the stored replies that are
    /// [undelivered](Session::undelivered_reply), unless the input can ask for those by sending their numbers again.
    pub fn resume(&self, shots: Shots) -> Result<(Shots, Vec<Replied>), Error> {
        self.profiling.count_records_of(&shots);
        let shots = self.session.resume(shots)?;
        shots.stop_with(self.session.stop_handle());
        let undelivered = if shots.can_ask_again() { Vec::new() } else { self.session.undelivered_replies() };
        Ok((shots, undelivered))
    }

    /// [Resumes](Run::resume) some shots, and gives each reply or refusal to `each`. Without a source, a program with
    /// `#include <incmode>` gets its steps.
    ///
    /// A reply counts as delivered once `each` goes on from it. An error is one after which no shot can be answered.
    pub fn replay(
        &mut self,
        shots: Shots,
        mut each: impl FnMut(&Result<Reply, Error>) -> ControlFlow<()>,
    ) -> Result<RunEnd, Error> {
        let resumed = self.resume(shots)?;
        self.deliver(resumed, &mut each)
    }

    pub(crate) fn deliver(
        &mut self,
        (shots, undelivered): (Shots, Vec<Replied>),
        recipient: &mut dyn Recipient,
    ) -> Result<RunEnd, Error> {
        let has_steps = self.session.has_steps() && !shots.has_source();
        let goes_singly =
            has_steps || self.rate.is_some() || recipient.takes_answers() || self.goes_singly(shots.is_finite());
        let Self { session, profiling, rate } = self;
        let (stop, is_finite) = (session.stop_handle().clone(), shots.is_finite());
        let mut deliveries = Deliveries::new(recipient, profiling, session.receipts(), shots.is_tracked());
        for replied in undelivered {
            if deliveries.goes_on() {
                deliveries.repeat(&replied);
            }
        }
        let source = &mut Reader::new(shots, if goes_singly { 0 } else { Budget::new(session.max_memory()).ahead() });
        let mut supply = Supply { source, taken: 0, stop, deliveries };
        if goes_singly {
            submit_singly(session, &mut supply, has_steps, *rate);
        } else if supply.deliveries.goes_on() {
            session.serve(&mut supply);
        }
        let is_early = supply.stop.is_stopped()
            && (supply.deliveries.count < supply.taken
                || (is_finite && supply.deliveries.was_cut_short)
                || (!has_steps && supply.next(is_finite).is_some()));
        supply.deliveries.end.unwrap_or(Ok(if is_early { RunEnd::Stopped } else { RunEnd::Finished }))
    }

    /// Whether overlapping shots would blur their latencies, or depend on when input comes.
    fn goes_singly(&self, is_finite: bool) -> bool {
        self.session.has_deadline() || self.profiling.has_profiler() || (self.session.is_reproducible() && !is_finite)
    }

    /// Completes the profile and the summary, and closes the session.
    pub fn close(self) -> Result<(), Error> {
        self.profiling.finish(|| self.session.rule_costs()).and(self.session.close())
    }
}

/// Submits each shot, or each of the session's steps, once the one before has its reply and the `rate` allows it.
fn submit_singly(session: &mut Session, supply: &mut Supply<'_>, has_steps: bool, rate: Option<f64>) {
    let mut origin = None;
    while supply.deliveries.goes_on() {
        let earlier = supply.taken;
        let next = if has_steps { supply.deliveries.next_step(session) } else { supply.next(true) };
        let Some(shot) = next else { return };
        supply.taken = earlier + 1;
        let due =
            rate.map(|rate| *origin.get_or_insert_with(Instant::now) + Duration::from_secs_f64(earlier as f64 / rate));
        let _ = due.map(|due| supply.stop.stopped.recv_deadline(due));
        if supply.stop.is_stopped() {
            return;
        }
        supply.deliveries.submit(session, &shot, due.map_or(Duration::ZERO, |due| due.elapsed()));
    }
}
