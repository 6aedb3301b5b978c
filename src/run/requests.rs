//! What other threads ask of a run that is [served](super::Run::serve), and how they hear of it.

use crossbeam_channel::{Receiver, Sender};

use super::profiling::record::Times;
use crate::error::Error;
use crate::input::{Posting, RequestKey, Shot, Shots};
use crate::program::Program;
use crate::reply::{Current, Replied};
use crate::session::{Response, Session};

/// Is called once what a request has brought is stored. If the run ends first, it is dropped.
pub(crate) type Respond = Box<dyn FnOnce(Result<Response, Error>) + Send>;

pub(crate) enum Input {
    Shot(Box<Shot>),
    Records(Posting),
}

/// A request that brings input.
pub(crate) struct Post {
    pub input: Input,
    pub key: Option<RequestKey>,
    pub respond: Respond,
}

/// What a request can reach between two shots.
pub(crate) struct Desk<'a> {
    pub session: &'a mut Session,
    pub(super) shots: &'a mut Shots,
    pub(super) audience: &'a dyn Audience,
}

impl Desk<'_> {
    pub fn reload(&mut self, program: &Program) -> Result<(), Error> {
        self.shots.check_times(program.0.lookbacks.need_time())?;
        self.session.reload(program)?;
        self.session.introduce(self.shots);
        Ok(())
    }

    /// Shows the audience the current answer and rules. What may have changed those must call it before it responds.
    pub fn publish(&self) {
        self.audience.show(self.session.current(), self.session.program());
    }
}

pub(super) enum Request {
    Post(Post),
    Errand(Box<dyn FnOnce(&mut Desk<'_>) + Send>),
}

/// Hears, on the run's thread, of all that happens. It must never wait.
pub(crate) trait Audience {
    /// A shot has been stored, or a try answered.
    fn replied(&self, replied: &Replied, times: Times);

    /// A record of a request is refused.
    fn refused(&self, error: &Error);

    /// What holds has changed without a shot.
    fn show(&self, current: &Current, program: Program);
}

/// The way to a run, for any thread. Its holder must bound how many requests wait.
pub(crate) struct Inbox {
    requests: Sender<Request>,
    wake: Box<dyn Fn() + Send + Sync>,
}

pub(crate) struct Arrivals(pub(super) Receiver<Request>);

impl Inbox {
    pub fn new(shots: &Shots) -> (Self, Arrivals) {
        let (requests, arrivals) = crossbeam_channel::unbounded();
        (Self { requests, wake: Box::new(shots.waker()) }, Arrivals(arrivals))
    }

    pub fn post(&self, post: Post) {
        self.send(Request::Post(post));
    }

    /// Has some work done between two shots.
    pub fn run(&self, errand: impl FnOnce(&mut Desk<'_>) + Send + 'static) {
        self.send(Request::Errand(Box::new(errand)));
    }

    fn send(&self, request: Request) {
        if self.requests.send(request).is_ok() {
            (self.wake)();
        }
    }
}
