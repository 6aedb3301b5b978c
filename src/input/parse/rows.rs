//! A parsed shot: its facts as rows of values.

use std::collections::BTreeSet;
use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{LiveValues, Value};

use super::questions::Questions;
use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::shot::{Shot, TableRows};
use crate::memory::{self, Limit};
use crate::syntax::ast::Signature;
use crate::time;

/// Facts, as runs of one predicate.
#[derive(Clone, Default)]
pub(crate) struct Rows {
    runs: Vec<(PredicateId, usize, usize)>,
    values: Vec<Value>,
}

impl Rows {
    #[inline]
    pub fn push(&mut self, predicate: PredicateId, row: &[Value]) {
        match self.runs.last_mut() {
            Some((last, _, count)) if *last == predicate => *count += 1,
            _ => self.runs.push((predicate, row.len(), 1)),
        }
        self.values.extend(row.iter().copied());
    }

    pub fn is_empty(&self) -> bool {
        self.runs.is_empty()
    }

    #[inline]
    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(PredicateId, &'a [Value])) {
        let mut rest = &self.values[..];
        for &(predicate, width, count) in &self.runs {
            for _ in 0..count {
                visit(predicate, rest.split_off(..width).unwrap_or_default());
            }
        }
    }

    /// For each run: its predicate, the width of its rows, their number, and their values.
    pub fn runs(&self) -> impl Iterator<Item = (PredicateId, usize, usize, &[Value])> {
        let mut rest = &self.values[..];
        self.runs.iter().map(move |&(predicate, width, count)| {
            (predicate, width, count, rest.split_off(..width * count).unwrap_or_default())
        })
    }

    pub fn for_each_in_reverse<'a>(&'a self, mut visit: impl FnMut(PredicateId, &'a [Value])) {
        let mut rest = &self.values[..];
        for &(predicate, width, count) in self.runs.iter().rev() {
            for _ in 0..count {
                visit(predicate, rest.split_off(rest.len() - width..).unwrap_or_default());
            }
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        live.keep(&self.values);
    }
}

/// One change to the standing facts.
#[derive(Default)]
pub(crate) struct Edit {
    /// All standing facts, or `None` if the edit starts from the facts before.
    pub whole: Option<Rows>,
    pub remove: Rows,
    pub add: Rows,
}

#[derive(Default)]
pub(crate) struct Parsed {
    /// The edits in order. A tick may have several.
    pub edits: Vec<Edit>,
    pub events: Rows,
    /// New input tables that replace the earlier ones, and their facts.
    pub tables: Option<(Arc<TableRows>, Rows)>,
    pub time: Option<i64>,
    pub questions: Questions,
    /// Predicates that must be declared, after which the shot must be parsed again.
    pub undeclared: Vec<Signature>,
    /// The predicates whose externals are open under a value that the shot gives.
    pub opens: BTreeSet<PredicateId>,
    /// Each warning after a key. A session gives only one warning for each key.
    pub warnings: Vec<(String, String)>,
    pub known: usize,
}

impl Parsed {
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        let rows = self.edits.iter().flat_map(|edit| edit.whole.iter().chain([&edit.remove, &edit.add]));
        for rows in rows.chain([&self.events]) {
            rows.keep_alive(live);
        }
        self.questions.keep_alive(live);
    }
}

/// Why a shot's facts were not taken in.
#[derive(Clone)]
pub(crate) enum Rejection {
    Refused(Error),
    /// The facts do not fit, but may once all that is only retained has been freed.
    OutOfMemory,
}

impl Rejection {
    /// The error with which `shot` is refused.
    pub fn into_error(self, shot: &Shot, limit: Limit) -> Error {
        match self {
            Self::Refused(error) => error,
            Self::OutOfMemory => {
                let what = match shot.tick() {
                    Some(tick) => format!("the facts of the tick at {}", time::spell(tick)),
                    None => "the shot's facts".into(),
                };
                let limit = memory::describe(limit.bytes());
                Error::new(ErrorKind::Limit, format!("{}: {what} do not fit the memory limit of {limit}", shot.place()))
            }
        }
    }
}

pub(in crate::input) fn refusal(place: &str, cause: &str) -> Error {
    Error::new(ErrorKind::Shot, format!("{place}: {cause}"))
}

/// Refuses a line, a row or a field that goes past the budget.
pub(in crate::input) fn past_limit(place: &str, what: &str, budget: Budget) -> Error {
    refusal(place, &format!("{what} is {}", budget.too_long()))
}
