//! What an instance must meet, and the rows with which it may do so.

use std::rc::Rc;

use overground_dataflows::values::Value;
use smallvec::smallvec;

use super::answer::Row;
use crate::compile::ir::{Compound, Literal, Term, Variables};
use crate::compile::written::{Item, WrittenRule};

/// Something that an instance must meet.
#[derive(Clone)]
pub(super) enum Subgoal<'a> {
    Literal(&'a Literal),
    /// A compound, with the global variables of its elements.
    Compound(&'a Compound, Rc<Variables>),
    /// A term of the head, which has this value and cannot be solved for its variables.
    Head(&'a Term, Value),
}

pub(super) fn subgoals_of<'a>(rule: &WrittenRule<'a>) -> Vec<Subgoal<'a>> {
    let mut globals = None;
    let subgoal = |&item| match item {
        Item::Literal(literal) => Subgoal::Literal(literal),
        Item::Compound(compound) => {
            Subgoal::Compound(compound, Rc::new(compound.key(globals.get_or_insert_with(|| rule.globals()))))
        }
    };
    rule.body.iter().map(subgoal).collect()
}

/// How a branch of a search ends. The variables stay bound as far as the branch came.
pub(super) enum End<'g, 'a> {
    Found,
    /// The subgoal that failed, and how many subgoals were met before it.
    Failed(&'g Subgoal<'a>, usize),
}

/// The values that the unbound terms of a subgoal may take.
pub(super) enum Rows {
    Listed(Vec<Row>),
    /// The integers between these, both included. There may be too many to list.
    Interval {
        low: i64,
        high: i64,
    },
}

impl Rows {
    pub const NONE: Self = Self::Listed(Vec::new());

    /// A test that holds has one empty row.
    pub fn test(holds: bool) -> Self {
        Self::Listed(Vec::from_iter(holds.then(Row::new)))
    }

    pub fn single(value: Option<Value>) -> Self {
        Self::Listed(Vec::from_iter(value.map(|value| smallvec![value])))
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Listed(rows) => rows.len(),
            Self::Interval { low, high } if high < low => 0,
            Self::Interval { low, high } => usize::try_from(high.abs_diff(*low) + 1).unwrap_or(usize::MAX),
        }
    }

    /// How many of them have been made already. The members of an interval are made one at a time.
    pub fn listed(&self) -> usize {
        if let Self::Listed(rows) = self { rows.len() } else { 0 }
    }

    pub fn get(&self, position: usize) -> Row {
        match self {
            Self::Listed(rows) => rows[position].clone(),
            Self::Interval { low, .. } => smallvec![Value::count(low + position as i64)],
        }
    }
}
