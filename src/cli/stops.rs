//! Lets signals and the time limit stop a run.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use parking_lot::Mutex;

use super::signals::Hangup;
use super::{Exit, Fatal, Status, say_error, signals};
use crate::stop::StopHandle;

/// After a stop, how long the last reply may take, as it may be stuck in a full pipe.
const SHUTDOWN: Duration = Duration::from_secs(3);
/// The exit status of a process that Ctrl-C killed.
const KILLED: i32 = 130;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    Signal,
    TimeLimit,
}

impl Cause {
    /// The message for a stop before the end of the input.
    pub fn complaint(self) -> String {
        let cause = if self == Self::Signal { "a signal" } else { "`--time-limit`" };
        format!("{cause} stopped the run before the end of its input")
    }
}

#[derive(Default)]
pub struct Stops {
    pub cause: OnceLock<Cause>,
    /// `None` while the run is starting. It has then answered nothing, so a stop ends the process at once.
    pub handle: Mutex<Option<StopHandle>>,
}

impl Stops {
    /// A `time_limit` of 0 seconds is none.
    pub fn listen(self: &Arc<Self>, time_limit: u32, hangup: Hangup, exit: Exit) -> Result<(), Fatal> {
        let [signalled, timed] = [(); 2].map(|()| Arc::clone(self));
        if time_limit > 0 {
            std::thread::spawn(move || {
                std::thread::sleep(Duration::from_secs(time_limit.into()));
                timed.stop(Cause::TimeLimit, exit);
            });
        }
        signals::on_stop(hangup, move || signalled.stop(Cause::Signal, exit))
            .map_err(|cause| Fatal::Message(format!("cannot handle Ctrl-C: {cause}")))
    }

    fn stop(&self, cause: Cause, exit: Exit) {
        let cause = self.cause.get_or_init(|| cause);
        match &*self.handle.lock() {
            Some(handle) => handle.stop(),
            None => {
                say_error(&cause.complaint());
                exit(Status::Incomplete as i32);
            }
        }
        std::thread::sleep(SHUTDOWN);
        exit(KILLED);
    }
}
