//! Lets the workers of a process other than its first sleep through small shots.
//!
//! Timely sends every worker each progress update, and wakes it for that. A worker that has no rows
//! holds no capability, so nobody waits for it, and waking it would only take a core from those
//! that work. It reads the updates in bulk instead, when it is called or has dozed for a while.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// The updates of this much time take some tens of microseconds to read. That is the most by which a
/// worker delays a shot when it wakes, or is late when it is called.
const LONGEST_SLEEP: Duration = Duration::from_millis(3);

/// They start out called, as the first shot waits for each to let go of its first capabilities.
#[derive(Default)]
pub(crate) struct IdleWorkers {
    may_sleep: Mutex<bool>,
    woken: Condvar,
}

impl IdleWorkers {
    /// Must come before anything is sent to them.
    pub fn wake(&self) {
        *self.may_sleep.lock() = false;
        self.woken.notify_all();
    }

    /// They must have no work left.
    pub fn allow_sleep(&self) {
        *self.may_sleep.lock() = true;
    }

    /// Returns at once unless they are dismissed.
    pub fn sleep_if_allowed(&self) {
        self.woken.wait_while_for(&mut self.may_sleep.lock(), |may_sleep| *may_sleep, LONGEST_SLEEP);
    }
}
