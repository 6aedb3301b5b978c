//! The native module of the Python package. `overground/session.py` gives it its keywords.

#![deny(unsafe_code)]

mod error;
mod facts;
mod functions;
mod keywords;
mod pickle;
mod reply;
mod session;
mod source;
mod symbols;
mod term;
mod thread_exit;

use std::ffi::OsString;

use overground::Division;
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: overground::allocator::Allocator = overground::allocator::Allocator;

/// Runs a command line, and returns the exit status.
#[pyfunction]
fn main(py: Python<'_>, words: Vec<OsString>) -> u8 {
    py.detach(|| overground::cli::main(words, functions::load, std::process::exit))
}

/// The names of the fields that some patterns read.
#[pyfunction]
fn fields(patterns: Vec<String>) -> PyResult<Vec<String>> {
    thread_exit::protect();
    let records = patterns.into_iter().fold(overground::Records::new().time("@arrival"), overground::Records::fact);
    records.fields().map_err(|error| error::raise(&error))
}

/// The rules of a text, their digest and their outline, and its facts, assumptions and includes.
type Divided<'a> = (String, u128, String, Vec<&'a str>, Vec<String>, Vec<&'a str>);

/// As [`Division::new`].
#[pyfunction]
fn divide(text: &str) -> Option<Divided<'_>> {
    let division = Division::new(text)?;
    let (digest, Division { rules, outline, facts, assumptions, includes }) = (division.digest(), division);
    Some((rules, digest, outline, facts, assumptions, includes))
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<term::PyTerm>()?;
    module.add_class::<reply::PyAnswer>()?;
    module.add_class::<reply::PyReply>()?;
    module.add_class::<session::Engine>()?;
    module.add_class::<source::Source>()?;
    module.add_class::<functions::Values>()?;
    module.add_function(wrap_pyfunction!(divide, module)?)?;
    module.add_function(wrap_pyfunction!(fields, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)
}
