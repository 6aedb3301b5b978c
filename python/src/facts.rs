//! The facts of a shot, from whatever Python has them in.

use overground::{Shot, Term};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyString};

use crate::term::{self, PyTerm};
use crate::thread_exit;

enum Fact {
    Text(String),
    Term(Term),
}

/// A string, or bytes in UTF-8.
fn text(value: &Bound<'_, PyAny>) -> PyResult<Option<String>> {
    if value.is_instance_of::<PyString>() {
        value.extract().map(Some)
    } else if term::is_bytes(value) {
        PyString::from_encoded_object(value, Some(c"utf-8-sig"), None)?.extract().map(Some)
    } else {
        Ok(None)
    }
}

fn fact(value: &Bound<'_, PyAny>) -> PyResult<Fact> {
    match value.cast::<PyTerm>() {
        Ok(term) => Ok(Fact::Term(term.get().0.clone())),
        Err(_) => text(value)?.map_or_else(|| term::from_python(value).map(Fact::Term), |text| Ok(Fact::Text(text))),
    }
}

/// One fact, or any collection of them.
fn facts(values: Option<&Bound<'_, PyAny>>) -> PyResult<Vec<Fact>> {
    let Some(values) = values else { return Ok(Vec::new()) };
    if values.is_instance_of::<PyString>() || values.is_instance_of::<PyTerm>() || term::is_bytes(values) {
        return Ok(vec![fact(values)?]);
    }
    if !values.is_exact_instance_of::<PyList>() {
        if term::has_keys(values)? {
            return Err(PyTypeError::new_err(format!(
                "a {} is no collection of facts; make a Term of each of its rows, as in `Term(\"temp\", sensor, 20)`",
                values.get_type().name()?
            )));
        }
        if term::is_foreign(values)? {
            return Ok(vec![fact(values)?]);
        }
    }
    values.try_iter()?.map(|value| fact(&value?)).collect()
}

/// Puts facts into one of a shot's lists. `text` and `term` are the methods of [`Shot`] that add to that list.
pub fn extend(
    shot: Shot,
    values: Option<&Bound<'_, PyAny>>,
    text: fn(Shot, String) -> Shot,
    term: fn(Shot, Term) -> Shot,
) -> PyResult<Shot> {
    thread_exit::protect();
    Ok(facts(values)?.into_iter().fold(shot, |shot, fact| match fact {
        Fact::Text(fact) => text(shot, fact),
        Fact::Term(fact) => term(shot, fact),
    }))
}

/// The shot that has just these facts.
pub fn whole(values: &Bound<'_, PyAny>) -> PyResult<Shot> {
    thread_exit::protect();
    if let Some(text) = text(values)? {
        return Ok(Shot::facts(text));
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
