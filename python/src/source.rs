//! The shots of a file or a pipe. A pipe is read on a thread of its own, so that Ctrl-C ends the wait for it.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::time::Duration;

use overground::Shot;
use parking_lot::Mutex;
use pyo3::prelude::*;

const POLL: Duration = Duration::from_millis(50);

pub type Shots = Box<dyn Iterator<Item = Shot> + Send>;

/// `None` if the sender has gone. A signal's handler may raise an exception meanwhile.
fn receive<T: Send>(py: Python<'_>, receiver: &Mutex<Receiver<T>>) -> PyResult<Option<T>> {
    loop {
        match py.detach(|| receiver.lock().recv_timeout(POLL)) {
            Err(RecvTimeoutError::Timeout) => py.check_signals()?,
            received => return Ok(received.ok()),
        }
    }
}

/// Does work that may wait for ever, such as opening a named pipe.
pub fn interruptibly<T: Send + 'static>(py: Python<'_>, work: impl FnOnce() -> T + Send + 'static) -> PyResult<T> {
    let (sender, receiver) = channel();
    std::thread::Builder::new().name("input".into()).spawn(move || _ = sender.send(work()))?;
    receive(py, &Mutex::new(receiver))?.ok_or_else(|| crate::error::misuse("the input could not be opened"))
}

enum Reader {
    Direct(Mutex<Shots>),
    /// The thread reads one shot for each request.
    Threaded {
        requests: Sender<()>,
        shots: Mutex<Receiver<Option<Shot>>>,
    },
}

#[pyclass(module = "overground._native", frozen)]
pub struct Source {
    reader: Reader,
    /// Whether an undelivered reply comes before its shots.
    pub repeats: bool,
}

impl Source {
    /// Reading what is recorded never waits.
    pub fn new(mut shots: Shots, is_recorded: bool, repeats: bool) -> PyResult<Self> {
        if is_recorded {
            return Ok(Self { reader: Reader::Direct(Mutex::new(shots)), repeats });
        }
        let ((requests, requested), (sender, receiver)) = (channel(), channel());
        let read = move || requested.iter().try_for_each(|()| sender.send(shots.next()).ok());
        std::thread::Builder::new().name("input".into()).spawn(read)?;
        Ok(Self { reader: Reader::Threaded { requests, shots: Mutex::new(receiver) }, repeats })
    }

    pub fn next(&self, py: Python<'_>) -> PyResult<Option<Shot>> {
        match &self.reader {
            Reader::Direct(shots) => Ok(py.detach(|| shots.lock().next())),
            Reader::Threaded { requests, shots } => {
                let _ = requests.send(());
                Ok(receive(py, shots)?.flatten())
            }
        }
    }
}
