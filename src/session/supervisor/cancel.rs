//! How other threads, and signals, cut a shot short.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, select};
use parking_lot::Mutex;

use crate::options::Poll;
use crate::stop::StopHandle;

/// Cuts a session's shot short from another thread, as its deadline would.
#[derive(Clone, Debug)]
pub struct CancelHandle {
    requests: Sender<()>,
    /// Whether the current shot is to stop. Its lock is held while a request is sent or cleared, so the two agree.
    is_stopped: Arc<Mutex<bool>>,
}

impl CancelHandle {
    /// Makes the shot under way reply at once, marked as interrupted. Between shots it does nothing.
    pub fn cancel(&self) {
        let _ = self.requests.try_send(());
    }

    /// As [`cancel`](CancelHandle::cancel), for a program that is about to end. With a
    /// [state](crate::Options::state), the shot fails with [`ErrorKind::Stopped`](crate::ErrorKind::Stopped)
    /// and does not count, so that the next run does it whole.
    pub fn stop(&self) {
        let mut is_stopped = self.is_stopped.lock();
        *is_stopped = true;
        self.cancel();
    }
}

/// The ways in which the user cancels a shot.
#[derive(Clone)]
pub(in crate::session) struct Cancels {
    pub handle: CancelHandle,
    pub stop: StopHandle,
    pub(super) requests: Receiver<()>,
    pub(super) poll: Option<Poll>,
}

impl Cancels {
    pub fn new(poll: Option<Poll>) -> Self {
        let (sender, requests) = crossbeam_channel::bounded(1);
        let handle = CancelHandle { requests: sender, is_stopped: Arc::default() };
        Self { handle, stop: StopHandle::new(), requests, poll }
    }

    /// Takes a request to cancel the current shot, if one has come since it last waited for the engine. Returns whether
    /// there was one, or the deadline has passed.
    pub fn poll_for_stop(&self, deadline: Option<Instant>) -> bool {
        deadline.is_some_and(|deadline| deadline <= Instant::now())
            || self.stop.is_stopped()
            || self.requests.try_recv().is_ok()
            || self.poll.as_ref().is_some_and(|Poll(is_cancelled)| is_cancelled())
    }

    pub fn forget_earlier(&self) {
        let mut is_stopped = self.handle.is_stopped.lock();
        *is_stopped = false;
        let _ = self.requests.try_recv();
    }

    /// Whether the current shot is told to stop, now or within `wait`, because the process is about to end.
    pub fn is_stopped(&self, wait: Duration) -> bool {
        let is_stopped = || *self.handle.is_stopped.lock() || self.stop.is_stopped();
        if !wait.is_zero() && !is_stopped() {
            select! { recv(self.requests) -> _ => {}, recv(self.stop.stopped) -> _ => {}, default(wait) => {} }
        }
        is_stopped()
    }
}
