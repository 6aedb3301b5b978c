//! Python's callables as the functions of rules.

use std::path::Path;
use std::sync::Arc;

use overground::{ProgramBuilder, Term};
use parking_lot::Mutex;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyInt, PyString, PyTuple};

use crate::term::{self, PyTerm};

/// An exception that is yet to reach the caller.
pub type Pending = Arc<Mutex<Option<PyErr>>>;

fn value(result: &Bound<'_, PyAny>) -> PyResult<Term> {
    if let Ok(truth) = result.cast::<PyBool>() {
        Ok(Term::Integer(truth.is_true().into()))
    } else {
        term::from_python(result)
    }
}

/// `None` is no value, and a collection other than a tuple is any number of them.
fn values(result: &Bound<'_, PyAny>) -> PyResult<Vec<Term>> {
    if result.is_none() {
        return Ok(Vec::new());
    }
    let is_one = result.is_instance_of::<PyInt>()
        || result.is_instance_of::<PyString>()
        || result.is_instance_of::<PyTuple>()
        || result.is_instance_of::<PyTerm>();
    match (is_one || term::is_foreign(result)?, result.try_iter()) {
        (false, Ok(items)) => items.map(|item| value(&item?)).collect(),
        _ => Ok(vec![value(result)?]),
    }
}

pub fn add(mut builder: ProgramBuilder, functions: &Bound<'_, PyDict>, failure: &Pending) -> PyResult<ProgramBuilder> {
    for (name, function) in functions {
        let function = function.unbind();
        let failure = Arc::clone(failure);
        builder = builder.function(name.extract::<String>()?, move |arguments| {
            let call = |py: Python<'_>| {
                term::tuple(py, arguments).and_then(|arguments| values(&function.bind(py).call1(arguments)?)).map_err(
                    |exception| {
                        let cause = exception.to_string();
                        // Dropping an exception can run Python code, which must not find the lock held.
                        let earlier = failure.lock().replace(exception);
                        drop(earlier);
                        cause
                    },
                )
            };
            Ok(Python::try_attach(call).ok_or("Python is shutting down")??)
        });
    }
    Ok(builder)
}

/// Serves `--functions`.
pub fn load(builder: ProgramBuilder, path: &Path) -> Result<ProgramBuilder, String> {
    Python::attach(|py| {
        let functions = py.import("overground.functions").and_then(|module| module.call_method1("of_file", (path,)));
        functions.and_then(|functions| add(builder, functions.cast()?, &Pending::default())).map_err(|cause| {
            let trace = cause.traceback(py).and_then(|trace| trace.format().ok()).unwrap_or_default();
            let place = trace
                .lines()
                .rfind(|line| line.contains(&*path.to_string_lossy()))
                .map(|line| format!(" ({})", line.trim()));
            format!("cannot load the functions of {}: {cause}{}", path.display(), place.unwrap_or_default())
        })
    })
}
