//! The graph of relations.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Band, Function, Logic, PredicateId, RelationId, TemplateId};
use crate::values::Value;

/// What the workers compute.
///
/// A cycle of relations is a loop, and must pass through one that is marked as `feedback`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Plan {
    /// The relations, by [`RelationId`].
    pub relations: Vec<Relation>,
    /// The relations whose changes leave the dataflow.
    pub outputs: Vec<(RelationId, Output)>,
    /// The predicates, in ascending order, whose stated facts go to the OPT as they are.
    pub echoed: Vec<PredicateId>,
    /// The relation with the true atoms of each settled predicate that has rules.
    pub derived: BTreeMap<PredicateId, RelationId>,
    /// The number of sites.
    pub sites: usize,
    /// How to tell that the facts alone have no answer, if they can.
    pub refutation: Option<Refutation>,
}

/// The settled constraints of a plan.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refutation {
    /// The output that has a fact if one of them is violated.
    pub violated: PredicateId,
    /// The relations of the settled predicates, which are computed before any other.
    pub settled: Vec<RelationId>,
}

/// What the rows of an output mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Output {
    /// Facts that the settled layer derives.
    Facts(PredicateId),
    /// Ground instances of an open rule.
    Instances(TemplateId),
}

/// A multiset of rows: the sum of its sources, passed through its [`Finish`].
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Relation {
    /// Where its rows come from.
    pub sources: Vec<Source>,
    /// What is made of them.
    pub finish: Finish,
    /// Whether readers in its own loop see the round before. Every other relation is read in the
    /// same round, so that an aggregate or a negation never sees half of a group.
    pub feedback: bool,
}

/// One contribution to a relation.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Source {
    /// The facts that are stated for a predicate.
    Input(PredicateId),
    /// One row with no column.
    Unit,
    /// The rows of another relation.
    Copy(RelationId),
    /// The rows of another relation, filtered and reshaped.
    Map(RelationId, Logic),
    /// Two relations matched on their first `key` columns. All joins share one arrangement for
    /// each relation.
    Join {
        /// The rows so far.
        left: RelationId,
        /// The literal that is joined in.
        right: RelationId,
        /// How many columns must agree.
        key: usize,
        /// What a match, or none, gives.
        kind: JoinKind,
        /// What is done with the result.
        logic: Logic,
    },
}

/// What a join gives for a left row.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum JoinKind {
    /// One result for each match.
    Inner,
    /// The same, where the column after the key tells which rows can match.
    Banded(Band),
    /// One result if there is no match. The right relation has no column beyond its key.
    Anti,
    /// One result: with the one match, or else with these columns.
    Lookup(Vec<Value>),
    /// One result for each match, as a part of a delta join.
    Delta(Delta),
}

/// The four parts of a *delta join* of three relations, which stores no result of two of them.
///
/// `C` is arranged at other times than `A` and `B`, so each change meets the others as they are at that moment. A change of
/// `A` or `B` goes forth, and one of `C` goes back. The results of `Forth` and `Back` are only looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Delta {
    /// `A` with `B`.
    Forth,
    /// The changes of that with `C`.
    ForthAgain,
    /// The changes of `C` with `A`.
    Back,
    /// Those with `B`.
    BackAgain,
}

impl JoinKind {
    /// Whether a left row without a match has a result.
    pub(crate) fn is_outer(&self) -> bool {
        matches!(self, Self::Anti | Self::Lookup(_))
    }
}

/// What is made of the rows of a relation's sources.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Finish {
    /// They stay as they are.
    Keep,
    /// Each counts once.
    Distinct,
    /// Rows of a group's key, a weight and a [`Membership`] become a summary of the group.
    Aggregate {
        /// The aggregate function.
        function: Function,
        /// The number of columns that name a group.
        key: usize,
        /// What follows the key in the result.
        summary: Summary,
    },
    /// The facts of a predicate become what the joins of the open rules see of them.
    Retain(PredicateId, Retained),
}

/// How a row belongs to the group of an aggregate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Membership {
    /// It is no element, and only says that the group exists.
    Group,
    /// An element that may be true.
    Possible,
    /// An element that is also listed as possible, and is true.
    Certain,
    /// An element that is true.
    Settled,
}

impl Membership {
    /// The inverse of [`Membership::column`].
    pub(crate) fn of(column: Value) -> Self {
        [Self::Group, Self::Possible, Self::Certain, Self::Settled][column.to_count() as usize]
    }

    /// The column that says so.
    pub fn column(self) -> Value {
        Value::count(self as i64)
    }
}

/// What an aggregate reports of a group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Summary {
    /// One row with the value, where every element is settled.
    Value,
    /// One row with the least and the greatest value.
    Bounds,
    /// One row for each value that the aggregate may take.
    Values,
}

/// Which view of retained facts a relation gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Retained {
    /// Facts that hold, or were retracted within the horizon: the paper's `AF`.
    Recent,
    /// Facts that hold, and were not retracted within the horizon. Only these prune a negation.
    Steady,
}

impl Relation {
    /// The relations that it reads.
    pub fn inputs(&self) -> impl Iterator<Item = RelationId> {
        self.sources.iter().flat_map(Source::inputs)
    }
}

impl Source {
    pub(crate) fn inputs(&self) -> impl Iterator<Item = RelationId> {
        let inputs = match *self {
            Self::Input(_) | Self::Unit => [None, None],
            Self::Copy(from) | Self::Map(from, _) => [Some(from), None],
            Self::Join { left, right, .. } => [Some(left), Some(right)],
        };
        inputs.into_iter().flatten()
    }

    /// The fused steps, if it has any.
    pub fn logic(&self) -> Option<&Logic> {
        match self {
            Self::Map(_, logic) | Self::Join { logic, .. } => Some(logic),
            _ => None,
        }
    }
}

impl Plan {
    /// The predicates whose facts pass through retention, once for each view.
    pub fn retained(&self) -> impl Iterator<Item = PredicateId> {
        self.relations.iter().filter_map(|relation| match relation.finish {
            Finish::Retain(predicate, _) => Some(predicate),
            _ => None,
        })
    }

    /// By relation, whether it is one of these, or its rows reach one.
    pub(crate) fn upstream(&self, roots: impl IntoIterator<Item = RelationId>) -> Vec<bool> {
        let mut seen = vec![false; self.relations.len()];
        let mut stack: Vec<_> = roots.into_iter().collect();
        while let Some(id) = stack.pop() {
            if !std::mem::replace(&mut seen[id.index()], true) {
                stack.extend(self.relations[id.index()].inputs());
            }
        }
        seen
    }

    /// The predicates whose stated facts reach these relations.
    pub fn feeding(&self, roots: impl IntoIterator<Item = RelationId>) -> impl Iterator<Item = PredicateId> {
        let reached = self.relations.iter().zip(self.upstream(roots)).filter(|(_, reached)| *reached);
        reached.flat_map(|(relation, _)| &relation.sources).filter_map(|source| match source {
            Source::Input(predicate) => Some(*predicate),
            _ => None,
        })
    }
}
