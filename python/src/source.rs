//! The shots of files, pipes and Python's own records.

use std::io::{self, BufRead, Cursor, Read};
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use overground::{Shot, Shots};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::thread_exit;

/// How soon Ctrl-C ends a wait for input.
const POLL: Duration = Duration::from_millis(50);

/// What the user's iterable has raised.
pub type Failure = Arc<Mutex<Option<PyErr>>>;

/// The bytes that a callable gives, until it gives none.
pub struct Chunks {
    next: Py<PyAny>,
    chunk: Cursor<Vec<u8>>,
    failure: Failure,
}

impl Chunks {
    pub fn new(next: Py<PyAny>, failure: Failure) -> Self {
        Self { next, chunk: Cursor::default(), failure }
    }
}

impl Read for Chunks {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.chunk.fill_buf()?.is_empty() {
            let call = |py: Python<'_>| thread_exit::call(self.next.bind(py), &PyTuple::empty(py))?.extract();
            match Python::try_attach(call) {
                Some(Ok(bytes)) => self.chunk = Cursor::new(bytes),
                failed => {
                    *self.failure.lock() = failed.and_then(Result::err);
                    return Err(io::Error::other("its iterable has raised an exception"));
                }
            }
        }
        self.chunk.read(buffer)
    }
}

#[pyclass(module = "overground._native", frozen)]
pub struct Source {
    pub shots: Mutex<Shots>,
    /// Whether an undelivered reply comes before its shots.
    pub repeats: bool,
    pub failure: Failure,
}

impl Source {
    /// The next shot, or `Pending` after a short wait, so that the caller can check for signals.
    pub fn poll(&self, py: Python<'_>) -> PyResult<Poll<Option<Shot>>> {
        let next = py.detach(|| self.shots.lock().next_within(POLL));
        self.failure.lock().take().map_or(Ok(next), Err)
    }
}
