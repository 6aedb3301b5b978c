//! Lets the workers of a process other than its first sleep through small shots.
//!
//! Timely sends every worker each progress update, and wakes it for that. A worker that has no rows holds no
//! capability, so nobody waits for it, and waking it would only take a core from those that work. It reads the
//! updates in bulk instead, when it is woken or has slept for `LONGEST_SLEEP`.

use std::time::Duration;

use parking_lot::{Condvar, Mutex};

/// The progress updates of this much time take some tens of microseconds to read. That is the most by which a
/// worker delays a shot when it wakes by itself, or is late when it is woken for work.
const LONGEST_SLEEP: Duration = Duration::from_millis(3);

/// Whether those workers may sleep. At first they may not, as the first shot waits for each to drop its initial
/// capabilities.
#[derive(Default)]
pub(crate) struct IdleWorkers {
    may_sleep: Mutex<bool>,
    woken: Condvar,
}

impl IdleWorkers {
    /// Must be called before any work is sent to the other workers.
    pub fn wake(&self) {
        *self.may_sleep.lock() = false;
        self.woken.notify_all();
    }

    /// The other workers must have no work left.
    pub fn allow_sleep(&self) {
        *self.may_sleep.lock() = true;
    }

    /// Blocks until [`IdleWorkers::wake`], or for `LONGEST_SLEEP`. Returns at once if sleep is not allowed.
    pub fn sleep_if_allowed(&self) {
        self.woken.wait_while_for(&mut self.may_sleep.lock(), |may_sleep| *may_sleep, LONGEST_SLEEP);
    }
}
