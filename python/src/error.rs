//! Errors, as the package's own exception.

use pyo3::prelude::*;

pyo3::import_exception!(overground.errors, Error);

pub fn raise(error: &overground::Error) -> PyErr {
    Error::new_err((error.to_string(), format!("{:?}", error.kind()).to_lowercase(), error.shot()))
}

/// An error in how the package is called.
pub fn misuse(message: impl Into<String>) -> PyErr {
    Error::new_err((message.into(), "options"))
}
