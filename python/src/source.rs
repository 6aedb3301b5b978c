//! The shots of files, pipes and Python's own records.

use std::io::{self, BufRead, Cursor, Read};
use std::path::PathBuf;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use overground::words::with;
use overground::{Error, Input, Reply, Shot, Shots, Sources};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::error::misuse;
use crate::keywords::Keywords;
use crate::thread_exit;

/// How soon Ctrl-C ends a wait for input.
const POLL: Duration = Duration::from_millis(50);

/// What the user's iterable has raised.
pub type Raised = Arc<Mutex<Option<PyErr>>>;

/// The bytes that a callable gives, until it gives none.
struct Chunks {
    next: Py<PyAny>,
    chunk: Cursor<Vec<u8>>,
    failure: Raised,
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

/// One stream, source of records or table: which of those it is, its path or name, what gives its bytes if it has no
/// path, and its keywords.
#[derive(FromPyObject)]
pub struct Described<'py>(String, PathBuf, Option<Py<PyAny>>, Keywords<'py>);

/// `shared` has the keywords of a replay that are about all sources. Returns what opens them.
pub fn describe(
    all: Vec<Described<'_>>,
    shared: &Keywords<'_>,
    sources: Sources,
    failure: &Raised,
) -> PyResult<impl FnOnce() -> Result<Shots, Error> + Send + use<>> {
    let (follows, keeps_open) = (shared.is_true("follow")?, shared.is_true("keep_open")?);
    let (ticks, max_jump, zone) = (shared.ticks()?, shared.length("max_jump")?, shared.text("time_zone"));
    let is_stdin = |Described(_, path, next, _): &Described<'_>| next.is_none() && path.as_os_str() == "-";
    let has_times = all.iter().any(|Described(kind, .., own)| kind == "stream" || own.text("time").is_some());
    if follows && keeps_open {
        return Err(misuse("`follow` and `keep_open` do not go together"));
    }
    if !has_times && (ticks.is_some() || max_jump.is_some()) {
        return Err(misuse("`tick`, `lateness` and `max_jump` need times: give a stream, or records with `time`"));
    }
    if all.iter().filter(|one| is_stdin(one)).count() > 1 {
        return Err(misuse("only one source or table can be standard input"));
    }
    let mut sources = with(sources.follow(follows).keep_open(keeps_open), zone.as_ref(), Sources::time_zone);
    for one in all {
        let (is_stdin, Described(kind, path, next, own)) = (is_stdin(&one), one);
        let chunks = next.map(|next| Chunks { next, chunk: Cursor::default(), failure: Arc::clone(failure) });
        let input = match chunks {
            Some(chunks) => Input::reader(path.to_string_lossy(), chunks),
            None if is_stdin => Input::stdin(),
            None => Input::from(&path),
        };
        let records = with(
            own.records()?,
            zone.as_ref().filter(|_| own.text("time_zone").is_none()),
            overground::Records::time_zone,
        );
        sources = match &*kind {
            "stream" => sources.stream(input),
            _ if !own.is_true("fact")? => return Err(misuse(format!("{} needs a `fact`", path.display()))),
            "table" => sources.table(input, records),
            _ => sources.records(input, records),
        };
    }
    Ok(move || ticks.into_iter().try_fold(with(sources.open()?, max_jump, Shots::max_jump), Shots::in_time))
}

#[pyclass(module = "overground._native", frozen)]
pub struct Source {
    pub shots: Mutex<Shots>,
    /// The stored reply that comes before its shots, until it is taken.
    pub undelivered: Mutex<std::vec::IntoIter<Result<Reply, Error>>>,
    pub failure: Raised,
}

impl Source {
    /// The next shot, or `Pending` after a short wait, so that the caller can check for signals.
    pub fn poll(&self, py: Python<'_>) -> PyResult<Poll<Option<Shot>>> {
        let next = py.detach(|| self.shots.lock().next_within(POLL));
        self.failure.lock().take().map_or(Ok(next), Err)
    }
}
