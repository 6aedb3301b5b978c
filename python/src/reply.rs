//! Replies and answers. Nothing in them becomes a Python object before it is read.

use std::sync::OnceLock;

use overground::{Answer, Outcome, Reason, Reply, Term};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{IntoPyDict, PyDict, PyIterator, PyList, PyType};

use crate::error::raise;
use crate::term::{self, PyTerm};
use crate::{pickle, symbols, thread_exit};

const ATOMS_IN_REPR: usize = 50;

/// What a shot gives.
#[pyclass(name = "Reply", module = "overground", frozen)]
pub struct PyReply {
    pub reply: Reply,
    is_repeated: bool,
    answers: OnceLock<Py<PyList>>,
}

/// An answer set, as far as it is shown.
#[pyclass(name = "Answer", module = "overground", frozen)]
pub struct PyAnswer {
    answer: Answer,
    atoms: OnceLock<Py<PyList>>,
}

fn list(py: Python<'_>, terms: impl Iterator<Item = Term>) -> PyResult<Bound<'_, PyList>> {
    thread_exit::protect();
    let convert = |atom: Term| {
        if atom.name().is_some() { PyTerm(atom).into_bound_py_any(py) } else { term::to_python(py, &atom) }
    };
    PyList::new(py, terms.map(convert).collect::<PyResult<Vec<_>>>()?)
}

fn once<'py>(
    py: Python<'py>,
    cell: &OnceLock<Py<PyList>>,
    make: impl FnOnce() -> PyResult<Bound<'py, PyList>>,
) -> PyResult<Py<PyList>> {
    thread_exit::protect();
    if let Some(made) = cell.get() {
        return Ok(made.clone_ref(py));
    }
    let made = make()?.unbind();
    Ok(cell.get_or_init(|| made).clone_ref(py))
}

impl From<Reply> for PyReply {
    fn from(reply: Reply) -> Self {
        Self { reply, is_repeated: false, answers: OnceLock::new() }
    }
}

impl PyReply {
    pub fn repeated(reply: Reply) -> Self {
        Self { is_repeated: true, ..reply.into() }
    }
}

/// The text with its control characters escaped.
fn visible(text: &str) -> String {
    let spell = |character: char| match character.is_control() {
        true => character.escape_default().to_string(),
        false => character.to_string(),
    };
    text.chars().map(spell).collect()
}

/// As JSON gives them.
pub fn reasons<'py>(py: Python<'py>, reasons: &[Reason]) -> PyResult<Vec<Bound<'py, PyAny>>> {
    thread_exit::protect();
    let convert = |reason: &Reason| {
        let mut json = Vec::new();
        reason.write_json(&mut json);
        py.import("json")?.call_method1("loads", (String::from_utf8_lossy(&json),))
    };
    reasons.iter().map(convert).collect()
}

fn unreadable() -> PyErr {
    thread_exit::protect();
    PyValueError::new_err("this was not pickled by this release of overground")
}

#[pymethods]
impl PyReply {
    /// The number of the shot, from 1. Refused shots count. A try has the number that the next shot will have.
    #[getter]
    fn shot(&self) -> u64 {
        self.reply.shot()
    }

    /// "SATISFIABLE", "UNSATISFIABLE", "OPTIMUM FOUND", "UNKNOWN" or "SKIPPED".
    #[getter]
    fn result(&self) -> &'static str {
        self.reply.outcome().as_str()
    }

    /// Whether there is an answer, or None if that is not known.
    #[getter]
    fn satisfiable(&self) -> Option<bool> {
        match self.reply.outcome() {
            Outcome::Satisfiable | Outcome::Optimum => Some(true),
            Outcome::Unsatisfiable => Some(false),
            _ => None,
        }
    }

    /// The answers. After an interruption, the best so far.
    #[getter]
    fn answers(&self, py: Python<'_>) -> PyResult<Py<PyList>> {
        once(py, &self.answers, || PyList::new(py, self.reply.answers().iter().cloned().map(PyAnswer::from)))
    }

    /// Whether the deadline or `Session.cancel` cut the shot short. Its facts count all the same.
    #[getter]
    fn interrupted(&self) -> bool {
        self.reply.interrupted()
    }

    /// If the search for an optimum was cut short: a cost that no answer is below, by level.
    #[getter]
    fn lower_bound<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        thread_exit::protect();
        self.reply.lower_bound().iter().copied().into_py_dict(py)
    }

    /// The start of its tick in milliseconds, if the shot is one.
    #[getter]
    fn time(&self) -> Option<i64> {
        self.reply.time()
    }

    /// Whether `replay` gives it again from the state, as it may not have been seen before a crash.
    #[getter(repeated)]
    fn is_repeated(&self) -> bool {
        self.is_repeated
    }

    /// If it is "SKIPPED" and is the last shot in the state: the reply that it got, or the `Error` that refused it.
    #[getter(reply)]
    fn stored<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let convert = |stored: &Result<Reply, _>| match stored {
            Ok(reply) => Self::from(reply.clone()).into_bound_py_any(py),
            Err(error) => raise(error).into_value(py).into_bound_py_any(py),
        };
        self.reply.stored().map(convert).transpose()
    }

    /// About how many facts, atoms and ground rules the session holds after the shot.
    #[getter(_size)]
    fn size(&self) -> usize {
        let listed = |answer: &Answer| answer.atoms().len() + answer.hidden().map_or(0, |hidden| hidden.len());
        let opt = &self.reply.stats().opt;
        opt.rules + opt.atoms + self.reply.answers().first().map_or(0, listed)
    }

    /// What the shot cost, as `--stats` gives it in JSON.
    #[getter]
    fn stats<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        thread_exit::protect();
        py.import("json")?.call_method1("loads", (self.reply.stats_as_json(),))
    }

    /// With `why=True`, for an unsatisfiable shot: its `facts` in conflict, the `rules` that they break with their
    /// `instances`, the `assumptions` that take part, and `minimal`.
    #[getter]
    fn why<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyDict>>> {
        thread_exit::protect();
        let Some(why) = self.reply.why() else { return Ok(None) };
        let rules = why.rules.iter().map(|rule| {
            let described = [("at", &rule.at), ("text", &rule.text)].into_py_dict(py)?;
            described.set_item("instances", &rule.instances)?;
            described.set_item("cut", rule.cut).map(|()| described)
        });
        let described = PyDict::new(py);
        described.set_item("facts", list(py, why.facts.iter().filter_map(|fact| Term::from_spelling(fact)))?)?;
        described.set_item("rules", rules.collect::<PyResult<Vec<_>>>()?)?;
        described.set_item("assumptions", &why.assumptions)?;
        described.set_item("minimal", why.minimal)?;
        Ok(Some(described))
    }

    /// The reason for each atom that the shot has asked about, as a JSON reply gives it.
    #[getter]
    fn reasons<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyAny>>> {
        reasons(py, self.reply.reasons())
    }

    /// The same as trees, to be printed.
    #[getter]
    fn reasons_text(&self) -> String {
        let text = Vec::from_iter(self.reply.reasons().iter().map(Reason::to_string)).join("\n");
        text.split('\n').map(visible).collect::<Vec<_>>().join("\n")
    }

    /// Whether the shot was a try, and has been undone.
    #[getter]
    fn is_try(&self) -> bool {
        self.reply.is_try()
    }

    /// The seconds that the shot took: in `total`, and in each phase.
    #[getter]
    fn latency<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        thread_exit::protect();
        let time = self.reply.stats().latency;
        let phases = [
            ("total", time.total),
            ("read", time.read),
            ("dataflow", time.dataflow),
            ("opt", time.opt),
            ("handoff", time.handoff),
            ("solve", time.solve),
        ];
        phases.map(|(phase, time)| (phase, time.as_secs_f64())).into_py_dict(py)
    }

    /// For each worker, the `time` in seconds that it was at work on the shot, and its `matches`.
    #[getter]
    fn workers<'py>(&self, py: Python<'py>) -> PyResult<Vec<Bound<'py, PyDict>>> {
        thread_exit::protect();
        let describe = |share: &overground::WorkerShare| {
            let described = [("time", share.time.as_secs_f64())].into_py_dict(py)?;
            described.set_item("matches", share.matches).map(|()| described)
        };
        self.reply.workers().iter().map(describe).collect()
    }

    #[new]
    fn unpickle(pickled: &[u8]) -> PyResult<Self> {
        let (reply, is_repeated): (Reply, _) = pickle::from_bytes(pickled).ok_or_else(unreadable)?;
        Ok(Self { is_repeated, ..reply.into() })
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        thread_exit::protect();
        (py.get_type::<Self>(), (pickle::to_bytes(&(&self.reply, self.is_repeated)),))
    }

    fn __repr__(&self) -> String {
        format!("<Reply to shot {}: {}, answers: {}>", self.shot(), self.result(), self.reply.answers().len())
    }
}

impl From<Answer> for PyAnswer {
    fn from(answer: Answer) -> Self {
        Self { answer, atoms: OnceLock::new() }
    }
}

#[pymethods]
impl PyAnswer {
    /// The shown atoms and terms.
    #[getter]
    fn atoms(&self, py: Python<'_>) -> PyResult<Py<PyList>> {
        once(py, &self.atoms, || list(py, self.answer.terms()))
    }

    /// With `changes=True`, the atoms that the last answer lacked.
    #[getter]
    fn added<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        list(py, self.answer.added().filter_map(Term::from_spelling))
    }

    /// With `changes=True`, the atoms that only the last answer had.
    #[getter]
    fn removed<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyList>> {
        list(py, self.answer.removed().filter_map(Term::from_spelling))
    }

    /// The sum on each level, highest level first.
    #[getter]
    fn cost<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        thread_exit::protect();
        self.answer.cost().iter().copied().into_py_dict(py)
    }

    /// If the shot has had `hidden=True`: the true atoms that are not shown.
    #[getter]
    fn hidden<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyList>>> {
        self.answer.hidden().map(|atoms| list(py, atoms.filter_map(Term::from_spelling))).transpose()
    }

    /// The atoms, or else the `hidden` ones, as `clingo.Symbol` objects, which clorm can unify.
    #[pyo3(signature = (*, hidden = false))]
    fn symbols<'py>(&self, py: Python<'py>, hidden: bool) -> PyResult<Vec<Bound<'py, PyAny>>> {
        match hidden {
            true => symbols::of_atoms(py, self.answer.hidden().into_iter().flatten()),
            false => symbols::of_atoms(py, self.answer.atoms()),
        }
    }

    /// Whether an atom is among the `hidden` ones.
    fn hides(&self, atom: &Bound<'_, PyAny>) -> bool {
        term::from_python(atom).is_ok_and(|atom| self.answer.hides(&atom.to_string()))
    }

    /// It also finds a `clingo.Symbol` or a clorm fact.
    fn __contains__(&self, atom: &Bound<'_, PyAny>) -> bool {
        term::from_python(atom).is_ok_and(|atom| self.answer.shows(&atom.to_string()))
    }

    fn __str__(&self) -> String {
        self.answer.atoms().collect::<Vec<_>>().join(" ")
    }

    fn __repr__(&self) -> String {
        let mut words: Vec<_> = self.answer.atoms().take(ATOMS_IN_REPR).map(String::from).collect();
        let more = self.answer.atoms().len() - words.len();
        if more > 0 {
            words.push(format!("and {more} more"));
        }
        let sums: Vec<_> = self.answer.cost().iter().map(|(level, sum)| format!("{level}: {sum}")).collect();
        let cost = if sums.is_empty() { String::new() } else { format!(", cost {{{}}}", sums.join(", ")) };
        format!("<Answer {{{}}}{cost}>", visible(&words.join(" ")))
    }

    fn __iter__<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyIterator>> {
        self.atoms(py)?.bind(py).try_iter()
    }

    fn __len__(&self) -> usize {
        self.answer.atoms().len()
    }

    /// An answer that shows nothing is an answer all the same.
    fn __bool__(&self) -> bool {
        true
    }

    #[new]
    fn unpickle(pickled: &[u8]) -> PyResult<Self> {
        pickle::from_bytes::<Answer>(pickled).map(Self::from).ok_or_else(unreadable)
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (Vec<u8>,)) {
        thread_exit::protect();
        (py.get_type::<Self>(), (pickle::to_bytes(&self.answer),))
    }
}
