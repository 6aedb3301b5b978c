//! Python's callables as the functions of rules. `overground/functions.py` holds and calls them.

use std::path::Path;
use std::sync::Arc;

use overground::cli::Code;
use overground::{FunctionError, ProgramBuilder, Term};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyInt, PyString, PyTuple, PyWeakrefReference};

use crate::term::{self, PyTerm};
use crate::thread_exit;

/// What a function has returned, as terms.
#[pyclass(module = "overground._native", frozen)]
pub struct Values(Vec<Term>);

fn value(result: &Bound<'_, PyAny>) -> PyResult<Term> {
    if let Ok(truth) = result.cast::<PyBool>() {
        Ok(Term::Integer(truth.is_true().into()))
    } else {
        term::from_python(result)
    }
}

#[pymethods]
impl Values {
    /// `None` is no value, and a collection other than a tuple is any number of them.
    #[new]
    fn new(result: &Bound<'_, PyAny>) -> PyResult<Self> {
        thread_exit::protect();
        if result.is_none() {
            return Ok(Self(Vec::new()));
        }
        let is_one = result.is_instance_of::<PyInt>()
            || result.is_instance_of::<PyString>()
            || result.is_instance_of::<PyTuple>()
            || result.is_instance_of::<PyTerm>()
            || term::is_foreign(result)?
            || term::is_bytes(result)
            || term::has_keys(result)?;
        match (is_one, result.try_iter()) {
            (false, Ok(items)) => items.map(|item| value(&item?)).collect::<PyResult<_>>().map(Self),
            _ => Ok(Self(vec![value(result)?])),
        }
    }
}

/// A weak reference to a `Calls`.
#[derive(Clone)]
pub struct Calls(Arc<Py<PyWeakrefReference>>);

impl Calls {
    pub fn new(calls: &Bound<'_, PyAny>) -> PyResult<Self> {
        thread_exit::protect();
        Ok(Self(Arc::new(PyWeakrefReference::new(calls)?.unbind())))
    }

    fn has(&self, name: &str) -> bool {
        let find = |py: Python<'_>| {
            let find = self.0.bind(py).upgrade()?.getattr("find").ok()?;
            thread_exit::call(&find, &PyTuple::new(py, [name]).ok()?).ok()?.is_truthy().ok()
        };
        Python::attach(find) == Some(true)
    }

    fn call(&self, py: Python<'_>, name: &str, arguments: &[Term]) -> Result<Vec<Term>, FunctionError> {
        thread_exit::protect();
        let calls = self.0.bind(py).upgrade().ok_or("its session is gone")?;
        let call = || {
            let arguments = (name, term::tuple(py, arguments)?).into_pyobject(py)?;
            thread_exit::call(&calls.getattr(pyo3::intern!(py, "call"))?, &arguments)
        };
        let result = call().map_err(|exception| exception.to_string())?;
        Ok(result.cast::<Values>().map_err(|_| result.to_string())?.get().0.clone())
    }

    /// The exception of the last call that failed.
    pub fn take_failure(&self, py: Python<'_>) -> Option<PyErr> {
        let failure = self.0.bind(py).upgrade()?.call_method0("take_failure").ok()?;
        (!failure.is_none()).then(|| PyErr::from_value(failure))
    }

    /// Gives the builder each function that the program calls and that these callables include.
    pub fn serve(&self, builder: ProgramBuilder) -> ProgramBuilder {
        let [finder, caller] = [(); 2].map(|()| self.clone());
        builder.functions_by_name(
            move |name| finder.has(name),
            move |name, arguments| {
                Python::try_attach(|py| caller.call(py, name, arguments)).ok_or("Python is shutting down")?
            },
        )
    }
}

/// An exception, with the last place in a file that it has passed.
fn describe(py: Python<'_>, exception: &PyErr, path: &Path) -> String {
    let trace = exception.traceback(py).and_then(|trace| trace.format().ok()).unwrap_or_default();
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let place = trace.lines().rfind(|line| line.contains(&*name)).map(|line| format!(" ({})", line.trim()));
    format!("{exception}{}", place.unwrap_or_default())
}

fn serve_scripts(py: Python<'_>, builder: ProgramBuilder) -> PyResult<ProgramBuilder> {
    let scripts = py.import("overground.functions")?.call_method0("of_scripts")?;
    let (calls, scripts) = (Calls::new(&scripts)?, scripts.unbind());
    Ok(calls.serve(builder).scripts(move |file, line, code| {
        Python::attach(|py| {
            let failed = |cause| format!("this script failed: {}", describe(py, &cause, Path::new(file)));
            scripts.call_method1(py, "run", (file, line, code)).map(drop).map_err(failed)
        })
    }))
}

/// Serves `--functions`, `--context` and `#script`.
pub fn load(builder: ProgramBuilder, code: Code<'_>) -> Result<ProgramBuilder, String> {
    thread_exit::protect();
    Python::attach(|py| {
        let (Code::Functions(path) | Code::Context(path)) = code else {
            return serve_scripts(py, builder).map_err(|cause| cause.to_string());
        };
        let arguments = (path, matches!(code, Code::Context(_)));
        let calls = py.import("overground.functions").and_then(|module| module.call_method1("of_file", arguments));
        calls
            .and_then(|calls| Ok(Calls::new(&calls)?.serve(builder)))
            .map_err(|cause| format!("cannot load the functions of {}: {}", path.display(), describe(py, &cause, path)))
    })
}
