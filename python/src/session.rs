//! A session that Python's threads can share.
//!
//! A thread releases Python's interpreter before it waits for a lock here, as the lock's holder may need the
//! interpreter.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::task::Poll;

use overground::{CancelHandle, ErrorKind, Program, ProgramBuilder, Run, Session, Shot, Shots, Sources};
use parking_lot::Mutex;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;

use crate::error::{misuse, raise};
use crate::facts::{extend, whole};
use crate::functions::Calls;
use crate::keywords::Keywords;
use crate::reply::{self, PyReply};
use crate::source::{self, Described, Raised, Source};
use crate::thread_exit;

/// What happened while the interpreter was released, to be passed on once it is held again.
#[derive(Clone)]
struct Notes {
    warnings: Arc<Mutex<Vec<String>>>,
    calls: Calls,
    /// What the handler of a signal has raised.
    signal: Arc<Mutex<Option<PyErr>>>,
}

impl Notes {
    fn compile(
        &self,
        setting: &ProgramBuilder,
        text: Option<Vec<u8>>,
        files: Vec<PathBuf>,
    ) -> Result<Program, overground::Error> {
        let builder = files.into_iter().fold(setting.clone(), ProgramBuilder::file);
        let program = text.into_iter().fold(builder, |builder, text| builder.text("<program>", text)).compile()?;
        self.warnings.lock().extend(program.warnings().map(String::from));
        Ok(program)
    }

    fn deliver<T>(&self, py: Python<'_>, result: Result<T, overground::Error>) -> PyResult<T> {
        thread_exit::protect();
        let warnings = std::mem::take(&mut *self.warnings.lock());
        for warning in warnings {
            py.import("overground.errors")?.call_method1("warn", (warning,))?;
        }
        if let Some(signal) = self.signal.lock().take() {
            return Err(signal);
        }
        result.map_err(|error| {
            let exception = raise(&error);
            exception.set_cause(py, self.calls.take_failure(py).filter(|_| error.kind() == ErrorKind::Function));
            exception
        })
    }
}

/// The value that a shot gives an external.
#[derive(FromPyObject)]
enum Value {
    Truth(Option<bool>),
    Word(String),
}

struct Open {
    run: Run,
    tables: Option<Shots>,
}

#[pyclass(module = "overground._native", frozen, weakref)]
pub struct Engine {
    open: Mutex<Option<Open>>,
    /// The constants, the parts and the functions, which any program of this session has.
    setting: ProgramBuilder,
    cancel: CancelHandle,
    notes: Notes,
    process: u32,
}

impl Engine {
    fn is_forked(&self) -> bool {
        self.process != std::process::id()
    }

    fn with<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut Open) -> T + Send) -> PyResult<T> {
        thread_exit::protect();
        if self.is_forked() {
            return Err(misuse(
                "this session was started before a fork, which its threads did not survive; start one in this process",
            ));
        }
        py.detach(|| self.open.lock().as_mut().map(work)).ok_or_else(|| misuse("this session is closed"))
    }

    fn open_shots(&self, py: Python<'_>, all: Vec<Described<'_>>, shared: &Keywords<'_>) -> PyResult<(Shots, Raised)> {
        let (failure, warnings) = (Raised::default(), Arc::clone(&self.notes.warnings));
        let sources = Sources::new().interruptible().max_memory(self.with(py, |open| open.run.session().max_memory())?);
        let sources = sources.on_warning(move |warning| warnings.lock().push(warning.into()));
        let opened = py.detach(source::describe(all, shared, sources, &failure)?);
        self.notes.deliver(py, Ok(()))?;
        if let Some(exception) = failure.lock().take() {
            return Err(exception);
        }
        Ok((opened.map_err(|error| misuse(error.to_string()))?, failure))
    }

    fn answer(&self, py: Python<'_>, shot: Shot, is_delivered: bool) -> PyResult<PyReply> {
        let result = self.with(py, move |Open { run, tables }| {
            // The shots of a replay have their own tables.
            let shot = match tables.as_mut().filter(|_| is_delivered) {
                Some(tables) => tables.with_tables(shot),
                None => shot,
            };
            let result = run.submit(&shot);
            if let Some(receipts) = run.session().receipts().filter(|_| is_delivered) {
                receipts
                    .confirm(result.as_ref().map_or_else(|error| error.shot().unwrap_or(0), overground::Reply::shot));
            }
            result
        })?;
        self.notes.deliver(py, result).map(PyReply::from)
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(
        py: Python<'_>,
        text: Option<Vec<u8>>,
        files: Vec<PathBuf>,
        constants: Vec<(String, String)>,
        calls: &Bound<'_, PyAny>,
        keywords: Keywords<'_>,
    ) -> PyResult<Self> {
        let notes = Notes { warnings: Arc::default(), calls: Calls::new(calls)?, signal: Arc::default() };
        let builder =
            constants.into_iter().fold(Program::builder(), |builder, (name, term)| builder.constant(name, term));
        let builder = notes.calls.serve(builder);
        let Notes { warnings, signal, .. } = notes.clone();
        let cancel = Arc::new(OnceLock::<CancelHandle>::new());
        let stopper = Arc::clone(&cancel);
        let is_signalled = move || {
            let Some(exception) = Python::try_attach(|py| py.check_signals().err()).flatten() else { return false };
            signal.lock().replace(exception);
            if let Some(cancel) = stopper.get() {
                cancel.stop();
            }
            true
        };
        let setting = keywords.parts()?.into_iter().fold(builder, ProgramBuilder::parts);
        let options = keywords.options()?.cancel_if(is_signalled);
        let options = options.on_warning(move |warning| warnings.lock().push(warning.into()));
        let started = py.detach(|| Session::new(&notes.compile(&setting, text, files)?, options));
        let session = notes.deliver(py, started)?;
        let open = Open { run: Run::new(session, keywords.profiling()?), tables: None };
        Ok(Self {
            cancel: cancel.get_or_init(|| open.run.session().cancel_handle()).clone(),
            open: Mutex::new(Some(open)),
            setting,
            notes,
            process: std::process::id(),
        })
    }

    #[allow(clippy::too_many_arguments, reason = "they are the parts of a shot")]
    fn submit(
        &self,
        py: Python<'_>,
        all: Option<&Bound<'_, PyAny>>,
        add: Option<&Bound<'_, PyAny>>,
        remove: Option<&Bound<'_, PyAny>>,
        events: Option<&Bound<'_, PyAny>>,
        time: Option<i64>,
        number: Option<u64>,
        parts_off: Vec<String>,
        parts_on: Vec<String>,
        externals: Vec<(String, Value)>,
        asked: Vec<String>,
        assumed: Vec<String>,
        is_try: bool,
        overrides: Option<Keywords<'_>>,
    ) -> PyResult<PyReply> {
        let shot = all.map_or_else(|| Ok(Shot::change()), whole)?;
        let shot = extend(shot, add, Shot::add, Shot::add_term)?;
        let shot = extend(shot, remove, Shot::remove, Shot::remove_term)?;
        let shot = extend(shot, events, Shot::event, Shot::event_term)?;
        let shot = parts_on.into_iter().fold(parts_off.into_iter().fold(shot, Shot::unground), Shot::ground);
        let shot = externals.into_iter().try_fold(shot, |shot, (atom, value)| match value {
            Value::Truth(truth) => Ok(shot.external(atom, truth)),
            Value::Word(word) if word == "release" => Ok(shot.release(atom)),
            Value::Word(_) => Err(PyTypeError::new_err("`externals` maps atoms to True, False, None or \"release\"")),
        })?;
        let shot = assumed.into_iter().fold(asked.into_iter().fold(shot, Shot::ask), Shot::assume);
        let shot = overrides.iter().try_fold(shot, |shot, overrides| overrides.override_in(shot))?;
        let mut shot = if is_try { shot.as_try() } else { shot };
        if let Some(time) = time {
            shot = shot.at(time);
        }
        if let Some(number) = number {
            shot = shot.numbered(number);
        }
        self.answer(py, shot, true)
    }

    fn reload(&self, py: Python<'_>, text: Option<Vec<u8>>, files: Vec<PathBuf>) -> PyResult<()> {
        let reloaded = self.with(py, |open| open.run.reload(&self.notes.compile(&self.setting, text, files)?))?;
        self.notes.deliver(py, reloaded)
    }

    fn reasons<'py>(&self, py: Python<'py>, atom: &str) -> PyResult<Vec<Bound<'py, PyAny>>> {
        let reasons = self.with(py, |open| open.run.reasons(atom))?;
        reply::reasons(py, &self.notes.deliver(py, reasons)?)
    }

    fn submit_step(&self, py: Python<'_>) -> PyResult<Option<PyReply>> {
        self.with(py, |open| open.run.session().next_step())?.map(|shot| self.answer(py, shot, true)).transpose()
    }

    fn open(&self, py: Python<'_>, sources: Vec<Described<'_>>, shared: Keywords<'_>) -> PyResult<Source> {
        let (shots, failure) = self.open_shots(py, sources, &shared)?;
        let (shots, undelivered) = self.notes.deliver(py, self.with(py, |open| open.run.resume(shots))?)?;
        Ok(Source { shots: Mutex::new(shots), undelivered: Mutex::new(undelivered.into_iter()), failure })
    }

    /// Each shot that is submitted has the facts of these tables.
    fn set_tables(&self, py: Python<'_>, tables: Vec<Described<'_>>, shared: Keywords<'_>) -> PyResult<()> {
        let (tables, _) = self.open_shots(py, tables, &shared)?;
        self.with(py, |open| open.run.restore_tables(open.tables.insert(tables)))
    }

    fn metrics_address(&self, py: Python<'_>) -> PyResult<Option<String>> {
        self.with(py, |open| Some(open.run.profiling().metrics_address()?.to_string()))
    }

    /// The next of the stored replies that a replay starts with.
    fn repeat(&self, py: Python<'_>, source: &Source) -> PyResult<Option<PyReply>> {
        let stored = source.undelivered.lock().next();
        stored.map(|stored| self.notes.deliver(py, stored).map(PyReply::repeated)).transpose()
    }

    /// Its reply is undelivered until it is confirmed.
    fn submit_next(&self, py: Python<'_>, source: &Source) -> PyResult<Option<PyReply>> {
        loop {
            match source.poll(py)? {
                Poll::Ready(Some(shot)) => match self.answer(py, shot, false)? {
                    reply if reply.reply.is_unchanged() => {
                        self.confirm(py, reply.reply.shot());
                        py.check_signals()?;
                    }
                    reply => return Ok(Some(reply)),
                },
                Poll::Ready(None) => return self.notes.deliver(py, Ok(None)),
                Poll::Pending => {
                    py.check_signals()?;
                    // Another thread may have closed the session.
                    self.with(py, |_| ())?;
                    self.notes.deliver(py, Ok(()))?;
                }
            }
        }
    }

    fn confirm(&self, py: Python<'_>, shot: u64) {
        // A session that is closed has let go of its folder.
        let _ = self.with(py, |open| {
            if let Some(receipts) = open.run.session().receipts() {
                receipts.confirm(shot);
            }
        });
    }

    fn shots(&self, py: Python<'_>) -> PyResult<u64> {
        self.with(py, |open| open.run.session().shots())
    }

    fn cancel(&self) {
        if !self.is_forked() {
            self.cancel.cancel();
        }
    }

    fn stop(&self) {
        if !self.is_forked() {
            self.cancel.stop();
        }
    }

    fn close(&self, py: Python<'_>) -> PyResult<()> {
        if self.is_forked() {
            return Ok(());
        }
        self.cancel.stop();
        let closed = py.detach(|| self.open.lock().take().map_or(Ok(()), |open| open.run.close()));
        self.notes.deliver(py, closed)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        thread_exit::protect();
        let mut open = self.open.get_mut().take();
        // The threads and the state folder belong to the parent.
        if self.is_forked() {
            return std::mem::forget(open);
        }
        let mut close = || _ = open.take().map(|open| open.run.close());
        Python::try_attach(|py| py.detach(&mut close)).unwrap_or_else(close);
    }
}
