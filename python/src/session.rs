//! A session that Python's threads can share.
//!
//! Whoever waits for a lock here has let go of the interpreter, as the holder may need that.

use std::path::PathBuf;
use std::sync::Arc;

use overground::{CancelHandle, ErrorKind, Program, Reply, Session, Shot, Term};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyString};

use crate::error::{misuse, raise};
use crate::functions::{self, Pending};
use crate::reply::PyReply;
use crate::term::{self, PyTerm};

/// What happened while the interpreter was let go.
#[derive(Clone, Default)]
struct Notes {
    warnings: Arc<Mutex<Vec<String>>>,
    failure: Pending,
    signal: Pending,
}

impl Notes {
    fn deliver<T>(&self, py: Python<'_>, result: Result<T, overground::Error>) -> PyResult<T> {
        let warnings = std::mem::take(&mut *self.warnings.lock());
        for warning in warnings {
            py.import("logging")?
                .call_method1("getLogger", ("overground",))?
                .call_method1("warning", ("%s", warning))?;
        }
        if let Some(signal) = self.signal.lock().take() {
            return Err(signal);
        }
        result.map_err(|error| {
            let exception = raise(&error);
            let cause = self.failure.lock().take();
            exception.set_cause(py, cause.filter(|_| error.kind() == ErrorKind::Function));
            exception
        })
    }
}

#[pyclass(module = "overground._native", frozen)]
pub struct Engine {
    session: Mutex<Option<Session>>,
    cancel: CancelHandle,
    notes: Notes,
    process: u32,
}

/// The shots of a file.
#[pyclass(module = "overground._native", frozen)]
pub struct Source(Mutex<Box<dyn Iterator<Item = Shot> + Send>>);

enum Fact {
    Text(String),
    Term(Term),
}

fn fact(value: &Bound<'_, PyAny>) -> PyResult<Fact> {
    if value.is_instance_of::<PyString>() {
        value.extract().map(Fact::Text)
    } else {
        term::from_python(value).map(Fact::Term)
    }
}

/// One fact, or any collection of them.
fn facts(values: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<Fact>> {
    let Some(values) = values else { return Ok(Vec::new()) };
    let is_one = values.is_instance_of::<PyString>() || values.is_instance_of::<PyTerm>();
    if is_one || (!values.is_instance_of::<PyList>() && term::is_foreign(values)?) {
        return Ok(vec![fact(values)?]);
    }
    values.try_iter()?.map(|value| fact(&value?)).collect()
}

fn extend(shot: Shot, facts: Vec<Fact>, text: fn(Shot, String) -> Shot, term: fn(Shot, Term) -> Shot) -> Shot {
    facts.into_iter().fold(shot, |shot, fact| match fact {
        Fact::Text(fact) => text(shot, fact),
        Fact::Term(fact) => term(shot, fact),
    })
}

fn whole(values: &Bound<'_, PyAny>) -> PyResult<Shot> {
    if values.is_instance_of::<PyString>() {
        return values.extract::<String>().map(Shot::facts);
    }
    let mut texts = Vec::new();
    let mut terms = Vec::new();
    for fact in facts(Some(values))? {
        match fact {
            Fact::Text(text) => texts.push(text),
            Fact::Term(term) => terms.push(term),
        }
    }
    Ok(texts.into_iter().fold(Shot::terms(terms), Shot::among))
}

impl Engine {
    fn is_forked(&self) -> bool {
        self.process != std::process::id()
    }

    fn with<T: Send>(&self, py: Python<'_>, work: impl FnOnce(&mut Session) -> T + Send) -> PyResult<T> {
        if self.is_forked() {
            return Err(misuse(
                "this session was started before a fork, which its threads did not survive; start one in this process",
            ));
        }
        py.detach(|| self.session.lock().as_mut().map(work)).ok_or_else(|| misuse("this session is closed"))
    }

    fn answer(&self, py: Python<'_>, shot: Shot) -> PyResult<PyReply> {
        let result: Result<Reply, _> = self.with(py, move |session| session.submit(&shot))?;
        self.notes.deliver(py, result).map(PyReply::from)
    }
}

#[pymethods]
impl Engine {
    #[new]
    fn new(
        py: Python<'_>,
        text: Option<String>,
        files: Vec<PathBuf>,
        constants: Vec<(String, String)>,
        functions: &Bound<'_, PyDict>,
        flags: Vec<String>,
    ) -> PyResult<Self> {
        let notes = Notes::default();
        let builder = files.into_iter().fold(Program::builder(), |builder, file| builder.file(file));
        let builder = text.into_iter().fold(builder, |builder, text| builder.text("<program>", text));
        let builder = constants.into_iter().fold(builder, |builder, (name, term)| builder.constant(name, term));
        let builder = functions::add(builder, functions, &notes.failure)?;
        let Notes { warnings, signal, .. } = notes.clone();
        let is_signalled = move || {
            let exception = Python::try_attach(|py| py.check_signals().err()).flatten();
            exception.map(|exception| signal.lock().replace(exception)).is_some()
        };
        let options = overground::cli::options(flags).map_err(misuse)?.cancel_if(is_signalled);
        let options = options.on_warning(move |warning| warnings.lock().push(warning.into()));
        let started = py.detach(|| {
            let program = builder.compile()?;
            notes.warnings.lock().extend(program.warnings().map(String::from));
            Session::new(&program, options)
        });
        let session = notes.deliver(py, started)?;
        Ok(Self {
            cancel: session.cancel_handle(),
            session: Mutex::new(Some(session)),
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
    ) -> PyResult<PyReply> {
        let shot = all.map_or_else(|| Ok(Shot::change()), whole)?;
        let shot = extend(shot, facts(add)?, Shot::add, Shot::add_term);
        let shot = extend(shot, facts(remove)?, Shot::remove, Shot::remove_term);
        let shot = extend(shot, facts(events)?, Shot::event, Shot::event_term);
        let shot = time.into_iter().fold(shot, Shot::at);
        self.answer(py, number.into_iter().fold(shot, Shot::numbered))
    }

    fn open(&self, py: Python<'_>, flags: Vec<String>) -> PyResult<Source> {
        self.with(py, |session| overground::cli::shots(flags, session))?
            .map(|shots| Source(Mutex::new(shots)))
            .map_err(misuse)
    }

    fn submit_next(&self, py: Python<'_>, source: &Source) -> PyResult<Option<PyReply>> {
        py.detach(|| source.0.lock().next()).map(|shot| self.answer(py, shot)).transpose()
    }

    fn shots(&self, py: Python<'_>) -> PyResult<u64> {
        self.with(py, |session| session.shots())
    }

    fn cancel(&self) {
        if !self.is_forked() {
            self.cancel.cancel();
        }
    }

    fn close(&self, py: Python<'_>) {
        if !self.is_forked() {
            self.cancel.cancel();
            py.detach(|| drop(self.session.lock().take()));
        }
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        let mut session = self.session.get_mut().take();
        // The threads and the state folder belong to the parent.
        if self.is_forked() {
            return std::mem::forget(session);
        }
        Python::try_attach(|py| py.detach(|| drop(session.take())));
    }
}
