//! Reads the next shot on a thread of its own while shots are large.
//!
//! The thread only takes what has come already. So it never waits for input, and a shot that comes alone has no thread in its way.

use std::task::Poll;

use crossbeam_channel::{Receiver, Sender};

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
    Here(Box<Shots>),
    Lent,
    Ended,
}

pub(super) struct Reader {
    place: Place,
    thread: Option<Thread>,
    /// After a shot of this many bytes, nothing is read ahead.
    too_large: usize,
}

impl Reader {
    pub fn new(shots: Shots, too_large: usize) -> Self {
        Self { place: Place::Here(Box::new(shots)), thread: None, too_large }
    }

    /// Unless it `may_wait`, `None` only says that there is no shot yet.
    pub fn next(&mut self, may_wait: bool) -> Option<Shot> {
        let (mut shots, mut next) = match std::mem::replace(&mut self.place, Place::Ended) {
            Place::Here(shots) if may_wait => (shots, Poll::Pending),
            Place::Here(mut shots) => {
                let next = shots.next_if_there();
                (shots, next)
            }
            Place::Lent => self.thread.as_ref()?.returns.recv().expect("reading does not panic"),
            Place::Ended => return None,
        };
        if may_wait && next.is_pending() {
            next = Poll::Ready(shots.next());
        }
        let Poll::Ready(next) = next else {
            self.place = Place::Here(shots);
            return None;
        };
        let shot = next?;
        let is_large = (Shot::LARGE..self.too_large).contains(&shot.size());
        if is_large && self.thread.is_none() {
            self.thread = Thread::start();
        }
        self.place = match self.thread.as_ref().filter(|_| is_large) {
            Some(thread) => thread.lends.send(shots).map_or_else(|unsent| Place::Here(unsent.0), |()| Place::Lent),
            None => Place::Here(shots),
        };
        Some(shot)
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
