//! Errors, as the package's own exception.

use pyo3::prelude::*;

use crate::thread_exit;

pyo3::import_exception!(overground.errors, Error);

pub fn raise(error: &overground::Error) -> PyErr {
    thread_exit::protect();
    Error::new_err((
        error.to_string(),
        format!("{:?}", error.kind()).to_lowercase(),
        error.shot(),
        error.record().map(String::from),
    ))
}

/// An error in how the package is called.
pub fn misuse(message: impl Into<String>) -> PyErr {
    thread_exit::protect();
    Error::new_err((message.into(), "options"))
}
