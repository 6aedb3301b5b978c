//! A plan as tables: who reads each relation, and when each stage runs.
//!
//! A *stage* is whatever must wait for all of its input: a `distinct`, an aggregate, retention or an
//! arrangement.
//!
//! Invariant: the position of a stage comes after those of all the stages that feed it. So within a shot and a
//! round it runs once, and never sees half of a group. `Stages` asserts this for all rows that it receives.

mod build;
mod selections;

use std::sync::Arc;

use hashbrown::HashMap;
use selections::Selection;
use serde::{Deserialize, Serialize};

use crate::plan::{Finish, Logic, Output, Plan, PredicateId, RelationId, Source};
use crate::render::time::{Position, Round};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct StageId(pub u32);

/// One source of one relation.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct SourceId {
    pub relation: RelationId,
    pub index: usize,
}

/// What becomes of a row's round on its way to a reader.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shift {
    Same,
    Next,
    /// The reader is outside the row's loop.
    Reset,
}

/// What takes the finished rows of a relation.
#[derive(Clone, Copy)]
pub(super) enum Reader {
    Copy(RelationId),
    Map(SourceId),
    Stage(StageId),
}

/// A join, as one of its two arrangements sees it.
#[derive(Clone, Copy)]
pub(super) struct JoinEdge {
    pub other: StageId,
    pub source: SourceId,
}

pub(super) enum StageKind {
    /// A `distinct` or an aggregate. In a cluster, a recursion that only maps its own rows, as a counter does,
    /// is `unrolled`: worker 0 runs all of its rounds in one go, as each would take a trip over the network.
    Fold {
        relation: RelationId,
        unrolled: bool,
    },
    Retain(RelationId),
    Arrange {
        key: usize,
        /// Whether it is filled round by round, inside a recursion. Its records then have a round.
        looping: bool,
        /// If not, its rows are matched as soon as they come, and it has no position. See [`crate::plan::Delta`].
        is_stored: bool,
        /// The joins of which it is the left side, and those of which it is the right.
        as_left: Vec<JoinEdge>,
        as_right: Vec<JoinEdge>,
    },
    Output(Output),
    Faults,
}

pub(super) struct Stage {
    pub level: u32,
    pub depth: u32,
    pub kind: StageKind,
}

pub(crate) struct Topology {
    pub plan: Arc<Plan>,
    pub(super) stages: Vec<Stage>,
    /// By relation: the stage that finishes it, unless its rows pass as they are.
    pub(super) finishers: Vec<Option<StageId>>,
    /// By relation: what takes all of its finished rows, and what takes only those with some constant.
    pub(super) readers: Vec<Vec<(Shift, Reader)>>,
    pub(super) selections: Vec<Vec<Selection>>,
    /// The relations that take the facts of each predicate, and under `None` the one empty row.
    pub(super) inputs: HashMap<Option<PredicateId>, Vec<RelationId>>,
    /// By predicate: the stages that retain its facts.
    pub(super) retainers: HashMap<PredicateId, Vec<StageId>>,
    /// If the plan has a refutation: the output stage that gets a row for a violated settled constraint, and a
    /// level after the settled layer and before all other stages.
    pub(super) violations: Option<(StageId, u32)>,
}

/// The stage that takes faulty instances.
pub(super) const FAULTS: StageId = StageId(0);

impl Topology {
    #[inline]
    pub(super) fn stage(&self, id: StageId) -> &Stage {
        &self.stages[id.0 as usize]
    }

    /// When a stage works on the rows of a round.
    pub(super) fn position(&self, id: StageId, round: Round) -> Position {
        let stage = self.stage(id);
        let round = if matches!(stage.kind, StageKind::Fold { unrolled: true, .. }) { 0 } else { round };
        Position { level: stage.level, round, depth: stage.depth, step: 0 }
    }

    /// How many leading columns are the key of a stage; `None` if the whole row is.
    pub(super) fn key(&self, id: StageId) -> Option<usize> {
        match self.stage(id).kind {
            StageKind::Arrange { key, .. } => Some(key),
            StageKind::Fold { relation, .. } => match self.plan.relations[relation.index()].finish {
                Finish::Aggregate { key, .. } => Some(key),
                _ => None,
            },
            _ => None,
        }
    }

    /// Whether this stage is the output that has a row if the settled layer violates a constraint.
    pub(super) fn has_violations(&self, id: StageId) -> bool {
        self.violations.is_some_and(|(violations, _)| violations == id)
    }

    #[inline]
    pub(super) fn source(&self, id: SourceId) -> &Source {
        &self.plan.relations[id.relation.index()].sources[id.index]
    }

    pub(super) fn logic(&self, id: SourceId) -> &Logic {
        self.source(id).logic().expect("only maps and joins are read through a interpreter")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::plan::{JoinKind, Relation};
    use crate::render::testing::{context, input, relation};

    #[test]
    fn a_recursion_runs_after_its_input_and_before_its_reader() {
        let [edges, paths, reader] = [0, 1, 2].map(RelationId);
        let step = Source::Join { left: paths, right: edges, key: 1, kind: JoinKind::Inner, logic: Logic::default() };
        let recursion = Relation { sources: vec![Source::Copy(edges), step], finish: Finish::Distinct, feedback: true };
        let context = context(vec![input(0), recursion, relation(Source::Copy(paths), Finish::Distinct)]);
        let topology = &context.topology;
        let finisher = |relation: RelationId| topology.finishers[relation.index()].unwrap();
        let arrangement = |relation: RelationId| {
            let mut readers = topology.readers[relation.index()].iter();
            readers.find_map(|&(_, reader)| if let Reader::Stage(stage) = reader { Some(stage) } else { None }).unwrap()
        };
        let order = [
            (arrangement(edges), 0),
            (finisher(paths), 0),
            (arrangement(paths), 1),
            (finisher(paths), 1),
            (finisher(paths), Round::MAX),
            (finisher(reader), 0),
        ];
        assert!(
            order.map(|(stage, round)| topology.position(stage, round)).is_sorted_by(|earlier, later| earlier < later)
        );
    }
}
