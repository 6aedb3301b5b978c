//! How another thread ends a run for good, whatever that is waiting for.

use std::convert::Infallible;
use std::sync::Arc;

use crossbeam_channel::{Receiver, TryRecvError};
use parking_lot::Mutex;

/// The writing ends of channels and pipes. A stop drops them, which wakes whoever waits at the other ends.
type Writers = Vec<Box<dyn Send>>;

/// Stops a [`Run`](crate::Run) from another thread.
#[derive(Clone)]
pub struct StopHandle {
    writers: Arc<Mutex<Option<Writers>>>,
    pub(crate) stopped: Receiver<Infallible>,
}

impl StopHandle {
    pub(crate) fn new() -> Self {
        let (writer, stopped) = crossbeam_channel::bounded(1);
        Self { writers: Arc::new(Mutex::new(Some(vec![Box::new(writer)]))), stopped }
    }

    /// Ends a wait for input, and cuts short the shot under way and all later ones. With a
    /// [state](crate::Options::state), such a shot does not count, so that the next run does it whole.
    pub fn stop(&self) {
        self.writers.lock().take();
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.try_recv() == Err(TryRecvError::Disconnected)
    }

    /// A pipe that ends at the stop, for `poll`.
    #[cfg(target_os = "linux")]
    pub(crate) fn pipe(&self) -> std::io::Result<std::io::PipeReader> {
        let (reader, writer) = std::io::pipe()?;
        if let Some(writers) = &mut *self.writers.lock() {
            writers.push(Box::new(writer));
        }
        Ok(reader)
    }
}

impl std::fmt::Debug for StopHandle {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("StopHandle").field("is_stopped", &self.is_stopped()).finish()
    }
}
