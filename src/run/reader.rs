//! Reads the next shot on a thread of its own while shots are large.
//!
//! The thread only takes what has come already. So it never waits for input, and a shot that comes alone has no thread in its way.

use std::task::Poll;

use crossbeam_channel::{Receiver, Sender};

use super::supply::Source;
use crate::input::{Shot, Shots};

type Glance = (Box<Shots>, Poll<Option<Shot>>);

struct Thread {
    lends: Sender<Box<Shots>>,
    returns: Receiver<Glance>,
}

impl Thread {
    fn start() -> Option<Self> {
        let ((lends, lent), (gives, returns)) =
            (crossbeam_channel::bounded::<Box<Shots>>(1), crossbeam_channel::bounded(1));
        let read = move || {
            for mut shots in lent {
                let next = shots.next_if_there();
                let _ = gives.send((shots, next));
            }
        };
        let builder = std::thread::Builder::new().name("reader".into()).stack_size(overground_dataflows::STACK_SIZE);
        builder.spawn(read).ok().map(|_| Self { lends, returns })
    }
}

enum Place {
    /// With what has been read ahead.
    Here(Box<Shots>, Poll<Option<Shot>>),
    Lent,
}

pub(super) struct Reader {
    place: Place,
    pub has_ended: bool,
    thread: Option<Thread>,
    /// After a shot of this many bytes, nothing is read ahead.
    too_large: usize,
}

impl Reader {
    pub fn new(shots: Shots, too_large: usize) -> Self {
        Self { place: Place::Here(Box::new(shots), Poll::Pending), has_ended: false, thread: None, too_large }
    }

    fn take_back(&mut self) -> Glance {
        match (std::mem::replace(&mut self.place, Place::Lent), &self.thread) {
            (Place::Here(shots, ahead), _) => (shots, ahead),
            (Place::Lent, thread) => {
                thread.iter().find_map(|it| it.returns.recv().ok()).expect("reading does not panic")
            }
        }
    }

    pub fn shots(&mut self) -> &mut Shots {
        let (shots, ahead) = self.take_back();
        self.place = Place::Here(shots, ahead);
        let Place::Here(shots, _) = &mut self.place else { unreachable!("they are back") };
        shots
    }
}

impl Source for Reader {
    fn next(&mut self, may_wait: bool) -> Option<Shot> {
        if self.has_ended {
            return None;
        }
        let (mut shots, mut next) = self.take_back();
        if next.is_pending() {
            next = if may_wait { Poll::Ready(shots.next()) } else { shots.next_if_there() };
        }
        self.has_ended = matches!(next, Poll::Ready(None));
        let shot = if let Poll::Ready(shot) = next { shot } else { None };
        let is_large = shot.as_ref().is_some_and(|shot| (Shot::LARGE..self.too_large).contains(&shot.size()));
        if is_large && self.thread.is_none() {
            self.thread = Thread::start();
        }
        let kept = match self.thread.as_ref().filter(|_| is_large) {
            Some(thread) => thread.lends.send(shots).err().map(|unsent| unsent.0),
            None => Some(shots),
        };
        self.place = kept.map_or(Place::Lent, |shots| Place::Here(shots, Poll::Pending));
        shot
    }
}

impl Drop for Reader {
    /// Nothing is read, and no warning is given, once the run has returned.
    fn drop(&mut self) {
        if let (Place::Lent, Some(thread)) = (&self.place, &self.thread) {
            let _ = thread.returns.recv();
        }
    }
}
