//! Terms from and to clingo's symbols. Each is converted once, so a shot or an answer costs that only for what is new.

use std::collections::HashMap;

use overground::Term;
use parking_lot::Mutex;
use pyo3::exceptions::PyValueError;
use pyo3::intern;
use pyo3::prelude::*;

use crate::thread_exit;

/// Past this many symbols, all are forgotten.
const MOST_KEPT: usize = 1 << 18;

type Made = HashMap<Box<str>, Py<PyAny>>;

/// A conversion takes them out, so that no lock is held while Python runs.
static MADE: Mutex<Option<Made>> = Mutex::new(None);

/// By the number by which clingo knows a symbol. It never gives that to another.
static READ: Mutex<Option<HashMap<u64, Term>>> = Mutex::new(None);

/// `None` if the value is no symbol, or one with a name that its text does not keep apart, such as `12`.
pub fn term_of(value: &Bound<'_, PyAny>) -> PyResult<Option<Term>> {
    let key = (value.get_type().name()? == "Symbol").then(|| value.getattr(intern!(value.py(), "_rep")));
    let Some(Ok(key)) = key.map(|key| key?.extract::<u64>()) else { return Ok(None) };
    if let Some(term) = READ.lock().as_ref().and_then(|read| read.get(&key)) {
        return Ok(Some(term.clone()));
    }
    // Its text takes three calls of clingo's library to get and check, and each of its parts would take four.
    let text = value.str()?;
    let (text, clingo) = (text.to_cow()?, value.py().import(intern!(value.py(), "clingo"))?);
    let is_faithful = parse(&clingo, &text).is_some_and(|parsed| parsed.eq(value).unwrap_or(false));
    let term = Term::from_spelling(&text).filter(|_| is_faithful);
    let mut read = READ.lock();
    read.take_if(|read| read.len() >= MOST_KEPT);
    read.get_or_insert_default().extend(term.clone().map(|term| (key, term)));
    Ok(term)
}

pub fn to_symbol<'py>(clingo: &Bound<'py, PyModule>, term: &Term) -> PyResult<Bound<'py, PyAny>> {
    let py = clingo.py();
    match term {
        Term::Infimum => clingo.getattr(intern!(py, "Infimum")),
        Term::Supremum => clingo.getattr(intern!(py, "Supremum")),
        Term::Integer(number) => clingo.call_method1(intern!(py, "Number"), (number,)),
        Term::String(text) if text.contains('\0') => {
            Err(PyValueError::new_err("clingo cannot hold a string with a null character"))
        }
        Term::String(text) => clingo.call_method1(intern!(py, "String"), (text,)),
        Term::Function { name, arguments, negative } => {
            let arguments =
                arguments.iter().map(|argument| to_symbol(clingo, argument)).collect::<PyResult<Vec<_>>>()?;
            clingo.call_method1(intern!(py, "Function"), (name, arguments, !negative))
        }
    }
}

/// Whether clingo's parser may misread a spelling: it wraps long numbers, and ends at a null character.
fn is_risky(atom: &str) -> bool {
    atom.contains('\0') || atom.split(|letter: char| !letter.is_ascii_digit()).any(|digits| digits.len() > 9)
}

fn parse<'py>(clingo: &Bound<'py, PyModule>, text: &str) -> Option<Bound<'py, PyAny>> {
    let parse = || clingo.call_method1(intern!(clingo.py(), "parse_term"), (text, clingo.py().None(), 0)).ok();
    (!is_risky(text)).then(parse).flatten()
}

fn make<'py>(clingo: &Bound<'py, PyModule>, atom: &str) -> PyResult<Bound<'py, PyAny>> {
    match parse(clingo, atom) {
        Some(symbol) => Ok(symbol),
        None => to_symbol(clingo, &Term::from_spelling(atom).expect("the spelling of a term reads back")),
    }
}

pub fn of_atoms<'a, 'py>(py: Python<'py>, atoms: impl Iterator<Item = &'a str>) -> PyResult<Vec<Bound<'py, PyAny>>> {
    thread_exit::protect();
    let clingo = py.import(intern!(py, "clingo"))?;
    let kept = MADE.lock().take();
    let mut made = kept.filter(|made| made.len() < MOST_KEPT).unwrap_or_default();
    let find = |atom: &str| match made.get(atom) {
        Some(symbol) => Ok(symbol.bind(py).clone()),
        None => make(&clingo, atom).inspect(|symbol| _ = made.insert(atom.into(), symbol.clone().unbind())),
    };
    let symbols = atoms.map(find).collect();
    let other = MADE.lock().replace(made);
    drop(other);
    symbols
}
