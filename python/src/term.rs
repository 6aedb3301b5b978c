//! Terms, to and from Python's values and clingo's symbols.

use std::hash::{DefaultHasher, Hash, Hasher};

use overground::Term;
use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::pyclass::CompareOp;
use pyo3::types::{PyBool, PyByteArray, PyBytes, PyInt, PyMapping, PyMemoryView, PyString, PyTuple};
use pyo3::{IntoPyObjectExt, intern};

use crate::{symbols, thread_exit};

/// The greatest depth of a term, as in the engine, and of the Python tuples and symbols that are converted into one.
const MAX_DEPTH: usize = 10_000;
const MAX_NESTING: usize = 1_000;

/// An atom, a function term or a constant: `Term("at", Term("robot"), 3, "a string")`.
///
/// Integers, strings and tuples are Python's own. Terms are hashable, are ordered as in clingo, and
/// match as `case Term("at", (who, where))`.
#[pyclass(name = "Term", module = "overground", frozen)]
pub struct PyTerm(pub Term);

fn is_deeper(term: &Term, depth: usize) -> bool {
    depth == 0 || term.arguments().iter().any(|argument| is_deeper(argument, depth - 1))
}

fn named(name: String, arguments: Vec<Term>, negative: bool) -> Term {
    match name.as_str() {
        "#inf" if arguments.is_empty() => Term::Infimum,
        "#sup" if arguments.is_empty() => Term::Supremum,
        _ => Term::Function { name, arguments, negative },
    }
}

/// A `Term`, an integer, a string, a tuple, a `clingo.Symbol` or a clorm fact.
pub fn from_python(value: &Bound<'_, PyAny>) -> PyResult<Term> {
    thread_exit::protect();
    convert(value, MAX_NESTING)
}

/// Whether a value is a clingo symbol or a clorm fact, both of which may look like a collection.
pub fn is_foreign(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(value.hasattr(intern!(value.py(), "raw"))? || value.hasattr(intern!(value.py(), "type"))?)
}

pub fn is_bytes(value: &Bound<'_, PyAny>) -> bool {
    value.is_instance_of::<PyBytes>() || value.is_instance_of::<PyByteArray>() || value.is_instance_of::<PyMemoryView>()
}

/// Whether a value is a mapping or a data frame. Iterating over one gives only its keys or columns.
pub fn has_keys(value: &Bound<'_, PyAny>) -> PyResult<bool> {
    Ok(value.cast::<PyMapping>().is_ok() || value.hasattr(intern!(value.py(), "columns"))?)
}

fn convert(value: &Bound<'_, PyAny>, room: usize) -> PyResult<Term> {
    if let Ok(term) = value.cast::<PyTerm>() {
        return Ok(term.get().0.clone());
    }
    if value.is_exact_instance_of::<PyInt>() {
        return value.extract().map(Term::Integer);
    }
    if let Ok(text) = value.cast::<PyString>() {
        return Ok(Term::String(text.to_cow()?.into_owned()));
    }
    let room = room
        .checked_sub(1)
        .ok_or_else(|| PyValueError::new_err(format!("a value is nested deeper than the limit of {MAX_NESTING}")))?;
    let all = |values: &Bound<'_, PyAny>| {
        values.try_iter()?.map(|value| convert(&value?, room)).collect::<PyResult<Vec<_>>>()
    };
    if value.is_instance_of::<PyTuple>() {
        return all(value).map(Term::tuple);
    }
    if let Some(term) = symbols::term_of(value)? {
        return Ok(term);
    }
    let py = value.py();
    if !value.is_instance_of::<PyBool>() && value.hasattr(intern!(py, "__index__"))? {
        return value.extract().map(Term::Integer);
    }
    let symbol = value.getattr_opt(intern!(py, "raw"))?.unwrap_or_else(|| value.clone());
    let kind =
        symbol.getattr(intern!(py, "type")).and_then(|kind| kind.getattr(intern!(py, "name"))?.extract::<String>());
    Ok(match kind.unwrap_or_default().as_str() {
        "Number" => Term::Integer(symbol.getattr(intern!(py, "number"))?.extract()?),
        "String" => Term::String(symbol.getattr(intern!(py, "string"))?.extract()?),
        "Infimum" => Term::Infimum,
        "Supremum" => Term::Supremum,
        "Function" => Term::Function {
            name: symbol.getattr(intern!(py, "name"))?.extract()?,
            arguments: all(&symbol.getattr(intern!(py, "arguments"))?)?,
            negative: !symbol.getattr(intern!(py, "positive"))?.is_truthy()?,
        },
        _ => {
            let kinds = "a Term, an int, a str, a tuple, a clingo.Symbol or a clorm fact";
            return Err(PyTypeError::new_err(format!("expected {kinds}, not {}", value.get_type().name()?)));
        }
    })
}

fn is_tuple(term: &Term) -> bool {
    matches!(term, Term::Function { name, negative: false, .. } if name.is_empty())
}

pub fn to_python<'py>(py: Python<'py>, term: &Term) -> PyResult<Bound<'py, PyAny>> {
    match term {
        Term::Integer(number) => number.into_bound_py_any(py),
        Term::String(text) => text.into_bound_py_any(py),
        _ if is_tuple(term) => tuple(py, term.arguments()).map(Bound::into_any),
        _ => PyTerm(term.clone()).into_bound_py_any(py),
    }
}

pub fn tuple<'py>(py: Python<'py>, terms: &[Term]) -> PyResult<Bound<'py, PyTuple>> {
    thread_exit::protect();
    PyTuple::new(py, terms.iter().map(|term| to_python(py, term)).collect::<PyResult<Vec<_>>>()?)
}

#[pymethods]
impl PyTerm {
    #[new]
    #[pyo3(signature = (name, *arguments, negative = false))]
    fn new(name: String, arguments: &Bound<'_, PyTuple>, negative: bool) -> PyResult<Self> {
        let term =
            named(name, arguments.iter().map(|argument| from_python(&argument)).collect::<PyResult<_>>()?, negative);
        if is_deeper(&term, MAX_DEPTH + 2) {
            return Err(PyValueError::new_err(format!("a term is deeper than the limit of {MAX_DEPTH}")));
        }
        Ok(Self(term))
    }

    #[classattr]
    fn __match_args__() -> (&'static str, &'static str) {
        ("name", "arguments")
    }

    /// Its name; `#inf` and `#sup` are named so.
    #[getter]
    fn name(&self) -> &str {
        self.0.name().unwrap_or(if self.0 == Term::Infimum { "#inf" } else { "#sup" })
    }

    /// Its arguments.
    #[getter]
    fn arguments<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        tuple(py, self.0.arguments())
    }

    /// Whether `-` stands before it.
    #[getter]
    fn negative(&self) -> bool {
        matches!(self.0, Term::Function { negative: true, .. })
    }

    /// The same as a `clingo.Symbol`.
    fn symbol<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyAny>> {
        thread_exit::protect();
        symbols::to_symbol(&py.import("clingo")?, &self.0)
    }

    fn __str__(&self) -> String {
        self.0.to_string()
    }

    fn __repr__(&self, py: Python<'_>) -> PyResult<String> {
        let mut parts = vec![PyString::new(py, self.name()).repr()?.to_string()];
        for argument in self.arguments(py)? {
            parts.push(argument.repr()?.to_string());
        }
        if self.negative() {
            parts.push("negative=True".into());
        }
        Ok(format!("Term({})", parts.join(", ")))
    }

    /// A term without a name equals its tuple.
    fn __hash__(&self, py: Python<'_>) -> PyResult<isize> {
        if is_tuple(&self.0) {
            return self.arguments(py)?.hash();
        }
        let mut hasher = DefaultHasher::new();
        self.0.hash(&mut hasher);
        Ok(hasher.finish() as isize)
    }

    fn __richcmp__(&self, other: &Bound<'_, PyAny>, operator: CompareOp) -> PyResult<Py<PyAny>> {
        let is_plain =
            other.is_instance_of::<PyInt>() || other.is_instance_of::<PyString>() || other.is_instance_of::<PyTuple>();
        let order = match other.cast::<Self>() {
            Ok(other) => Some(self.0.cmp(&other.get().0)),
            Err(_) => is_plain.then(|| from_python(other).ok()).flatten().map(|other| self.0.cmp(&other)),
        };
        order.map_or_else(|| Ok(other.py().NotImplemented()), |order| operator.matches(order).into_py_any(other.py()))
    }

    fn __getnewargs_ex__<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<(Bound<'py, PyAny>, std::collections::HashMap<&'static str, bool>)> {
        thread_exit::protect();
        Ok((PyTuple::new(py, [self.name()])?.add(self.arguments(py)?)?, [("negative", self.negative())].into()))
    }
}
