//! Passes each reply on, measures it, and tells the state that it has been delivered.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::RunEnd;
use super::profiling::Profiling;
use super::profiling::record::{self, Times};
use crate::error::{Error, ErrorKind};
use crate::input::Shot;
use crate::reply::{self, Answer, Outcome, Replied, Reply};
use crate::session::{Receipts, Session};

/// Takes the replies of a run. It breaks if one has not reached its reader, or if it wants no more.
pub(crate) trait Recipient {
    /// `times` gives the shot's latency up to the moment when it is called. A stored reply that is repeated has none.
    fn reply(&mut self, replied: &Replied, times: Option<&dyn Fn() -> Times>) -> ControlFlow<()>;

    /// Is told the number of the shot that is waited for.
    fn begin(&mut self, _shot: u64) {}

    /// Whether answers go to [`Recipient::answer`] as they are found, and not into their reply.
    fn takes_answers(&self) -> bool {
        false
    }

    /// `shot` is the number of the answer's shot, and the time of its tick.
    fn answer(&mut self, _shot: (u64, Option<i64>), _answer: &Answer) -> ControlFlow<()> {
        ControlFlow::Continue(())
    }
}

impl<F: FnMut(&Replied) -> ControlFlow<()>> Recipient for F {
    fn reply(&mut self, replied: &Replied, _: Option<&dyn Fn() -> Times>) -> ControlFlow<()> {
        self(replied)
    }
}

pub(super) struct Deliveries<'a> {
    pub recipient: &'a mut dyn Recipient,
    profiling: &'a mut Profiling,
    receipts: Option<Receipts>,
    /// Whether a shot that cannot be stored ends the run. Storing a later shot would move the bookmark past it.
    is_tracked: bool,
    /// The shots that have had a reply or a refusal, and how the last one went.
    pub count: u64,
    was_refused: bool,
    pub was_cut_short: bool,
    /// Set once no further shot may be answered.
    pub end: Option<Result<RunEnd, Error>>,
}

impl<'a> Deliveries<'a> {
    pub fn new(
        recipient: &'a mut dyn Recipient,
        profiling: &'a mut Profiling,
        receipts: Option<Receipts>,
        is_tracked: bool,
    ) -> Self {
        Self {
            recipient,
            profiling,
            receipts,
            is_tracked,
            count: 0,
            was_refused: false,
            was_cut_short: false,
            end: None,
        }
    }

    pub fn goes_on(&self) -> bool {
        self.end.is_none()
    }

    /// A step that was refused would only come again.
    pub fn next_step(&self, session: &Session) -> Option<Shot> {
        session.next_step().filter(|_| !self.was_refused)
    }

    pub fn repeat(&mut self, replied: &Replied) {
        self.hand_over(replied, None);
    }

    fn hand_over(&mut self, replied: &Replied, times: Option<&dyn Fn() -> Times>) {
        let is_skipped = replied.as_ref().is_ok_and(|reply| reply.outcome() == Outcome::Skipped);
        if !replied.as_ref().is_ok_and(Reply::is_unchanged) && self.recipient.reply(replied, times).is_break() {
            self.end = Some(Ok(RunEnd::BrokenOff));
        } else if let Some(receipts) = self.receipts.as_ref().filter(|_| !is_skipped) {
            receipts.confirm(reply::number(replied));
        }
    }

    /// Submits a shot that is `wait` overdue, and passes its reply on.
    pub fn submit(&mut self, session: &mut Session, shot: &Shot, wait: Duration) {
        let (started, number) = (Instant::now(), session.shots() + 1);
        self.recipient.begin(number);
        let replied = if self.recipient.takes_answers() {
            session.submit_each(shot, |answer| {
                let flow = self.recipient.answer((number, shot.reported_time()), &answer);
                self.end = flow.is_break().then_some(Ok(RunEnd::BrokenOff));
                flow
            })
        } else {
            session.submit(shot)
        };
        if self.goes_on() {
            self.pass_on(&replied, wait, started.elapsed());
        }
    }

    /// The shot was `wait` overdue when it was submitted, and then took `elapsed`.
    pub fn pass_on(&mut self, replied: &Replied, wait: Duration, elapsed: Duration) {
        self.was_refused = replied.is_err();
        self.was_cut_short = replied.as_ref().is_ok_and(Reply::interrupted);
        let cause = match replied {
            // The shot is withdrawn, and so has no reply.
            Err(error) if error.kind() == ErrorKind::Stopped => return self.end = Some(Ok(RunEnd::Stopped)),
            Err(error) if error.ends_input => return self.end = Some(Err(error.clone())),
            Err(error) if error.ends_session => {
                Some("the run ends, as its state cannot be synced; its last shot may be stored or not")
            }
            Err(error) if error.kind() == ErrorKind::State && self.is_tracked => {
                Some("the run ends at a shot that could not be stored; the same command goes on from there")
            }
            _ => None,
        };
        let writing = Instant::now();
        let times = || record::times(replied, wait, elapsed, writing.elapsed());
        self.count += 1;
        self.hand_over(replied, Some(&times));
        self.profiling.observe(replied, times);
        let unstored = cause.map(|cause| Error::new(ErrorKind::State, cause).ending_the_session());
        if let Some(error) = self.profiling.failure.take().or(unstored) {
            self.end = Some(Err(error));
        }
    }
}
