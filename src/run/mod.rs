//! The loop that takes the shots of some input through a session. The command line and Python are its callers.
//!
//! A shot is read only when the one before has its reply, or two ahead if all are recorded. So a fast producer fills its
//! pipe and waits, and no queue grows here.

mod delivery;
pub(crate) mod profiling;

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use delivery::Deliveries;
pub(crate) use delivery::Recipient;
pub use profiling::Profiling;
use profiling::record;

use crate::error::Error;
use crate::input::{Shot, Shots};
use crate::reply::{Replied, Reply};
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

    /// As [`Session::resume`], for a caller with a loop of its own. It also gives the [undelivered
    /// reply](Session::undelivered_reply), unless the input can ask for that by sending its shot's number again.
    pub fn resume(&self, shots: Shots) -> Result<(Shots, Option<Replied>), Error> {
        self.profiling.count_records_of(&shots);
        let shots = self.session.resume(shots)?;
        shots.stop_with(self.session.stop_handle());
        let undelivered = self.session.undelivered_reply().filter(|_| !shots.can_ask_again());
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
        (shots, undelivered): (Shots, Option<Replied>),
        recipient: &mut dyn Recipient,
    ) -> Result<RunEnd, Error> {
        let Self { session, profiling, rate } = self;
        let (stop, is_finite) = (session.stop_handle().clone(), shots.is_finite());
        let has_steps = session.has_steps() && !shots.has_source();
        // Overlapping shots would blur their latencies, and hold back their answers.
        let is_watched = rate.is_some() || session.has_deadline() || profiling.is_on() || recipient.takes_answers();
        let mut deliveries = Deliveries::new(recipient, profiling, session.receipts(), shots.is_tracked());
        let (mut shots, mut taken) = (shots.fuse(), 0);
        if let Some(replied) = undelivered {
            deliveries.repeat(&replied);
        }
        if is_finite && !has_steps && !is_watched && deliveries.goes_on() {
            deliveries.recipient.begin(session.shots() + 1);
            let before_stop = shots.by_ref().inspect(|_| taken += 1).take_while(|_| !stop.is_stopped());
            session.submit_all(before_stop, |replied| {
                deliveries.pass_on(&replied, Duration::ZERO, Duration::ZERO);
                deliveries.recipient.begin(crate::reply::number(&replied) + 1);
                if deliveries.goes_on() && !stop.is_stopped() {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            });
        } else {
            let mut origin = None;
            while deliveries.goes_on()
                && let Some(shot) = if has_steps { deliveries.next_step(session) } else { shots.next() }
            {
                let due = rate.map(|rate| {
                    *origin.get_or_insert_with(Instant::now) + Duration::from_secs_f64(taken as f64 / rate)
                });
                taken += 1;
                let _ = due.map(|due| stop.stopped.recv_deadline(due));
                if stop.is_stopped() {
                    break;
                }
                deliveries.submit(session, &shot, due.map_or(Duration::ZERO, |due| due.elapsed()));
            }
        }
        let is_early = stop.is_stopped()
            && (deliveries.count < taken
                || (is_finite && (deliveries.was_cut_short || (!has_steps && shots.next().is_some()))));
        deliveries.end.unwrap_or(Ok(if is_early { RunEnd::Stopped } else { RunEnd::Finished }))
    }

    /// Completes the profile and the summary, and closes the session.
    pub fn close(self) -> Result<(), Error> {
        self.profiling.finish(|| self.session.rule_costs()).and(self.session.close())
    }
}
