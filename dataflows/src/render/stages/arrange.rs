//! Makes the batch of a position from the rows of its arrangements.

use std::rc::Rc;
use std::sync::Arc;

use smallvec::SmallVec;

use super::Stages;
use super::agenda::Task;
use crate::plan::{JoinKind, Source};
use crate::render::join::MergeJoin;
use crate::render::run::Run;
use crate::render::time::{Position, Round, Time};
use crate::render::topology::{StageId, StageKind};
use crate::render::trace::BatchSpan;
use crate::rows::Changes;

/// Up to this many fresh rows, joining retractions first does not pay: the extra trip round the loop costs more
/// than the matches that it spares.
const FEW_ROWS: usize = 4;
/// A round of a recursion is thin if it has at most this many rows.
const THIN_ROUND: usize = 32;

impl Stages {
    /// Sorts the rows that wait for an arrangement into a run for this position's batch.
    pub(super) fn sort(&mut self, stage: StageId, looping: bool, round: Round) {
        let changes = Changes::sum(self.waiting.remove(&(stage, round)).unwrap_or_default());
        let owner = self.context.is_spread.get().then_some(self.context.worker);
        if let Some(run) = Run::of(changes, looping.then_some(round), owner) {
            self.fresh.push((stage, run));
        }
    }

    /// Matches some rows that are not stored with the other side of their join, which is at rest.
    pub(super) fn look_up(&mut self, stage: StageId, changes: Changes, round: Option<Round>, now: Position) {
        let Some(run) = Run::of(Changes::sum(vec![changes]), round, None) else { return };
        let mut joins = SmallVec::new();
        MergeJoin::all(&self.context, (stage, &run), true, |stage| self.arrangements.runs_of(stage), &mut joins);
        self.run_joins(joins, now);
    }

    fn run_joins(&mut self, joins: SmallVec<[MergeJoin; 2]>, now: Position) {
        for mut join in joins {
            while !join.advance(&mut self.router) && self.context.control.stopped().is_none() {
                self.deliver(now);
            }
            self.deliver(now);
        }
    }

    /// Gives the batch for the join operator, if the position has one.
    pub(super) fn arrange(&mut self, time: Time) -> Option<BatchSpan> {
        let now = Position::of(time);
        self.fresh.sort_by_key(|&(stage, _)| stage);
        if self.replaces_both_sides() {
            for (stage, run) in std::mem::take(&mut self.fresh) {
                if self.is_banded(stage) {
                    self.fresh.push((stage, run));
                } else {
                    self.fresh.extend(run.with_sign(-1).map(|run| (stage, run)));
                    self.arrivals.extend(run.with_sign(1).map(|run| (stage, run)));
                }
            }
            self.agenda.add(now.next_step(), Task::Arrivals);
        }
        let rows: usize = self.fresh.iter().map(|(_, run)| run.len()).sum();
        if rows == 0 {
            return None;
        }
        if now.round > 0 && rows <= THIN_ROUND && !self.context.is_spread.get() {
            self.join_thin_round(now);
            return None;
        }
        Some(self.arrangements.seal(std::mem::take(&mut self.fresh), time))
    }

    /// Whether the rows of an arrangement have coordinates. What leaves it must then be matched together with what arrives.
    fn is_banded(&self, stage: StageId) -> bool {
        let topology = &self.context.topology;
        let StageKind::Arrange { as_left, as_right, .. } = &topology.stage(stage).kind else { return false };
        let mut sources = as_left.iter().chain(as_right).map(|edge| topology.source(edge.source));
        sources.any(|source| matches!(source, Source::Join { kind: JoinKind::Banded(_), .. }))
    }

    /// Whether a join would match rows that leave with rows that arrive, only to retract that again.
    /// Retracting first spares it those.
    fn replaces_both_sides(&self) -> bool {
        let topology = &self.context.topology;
        self.fresh.iter().any(|(stage, left)| {
            let StageKind::Arrange { as_left, .. } = &topology.stage(*stage).kind else { return false };
            as_left.iter().any(|edge| {
                self.fresh.binary_search_by_key(&edge.other, |&(stage, _)| stage).is_ok_and(|index| {
                    let right = &self.fresh[index].1;
                    left.len() + right.len() > FEW_ROWS
                        && matches!(topology.source(edge.source), Source::Join { kind: JoinKind::Inner, .. })
                        && left.counts().any(|count| count < 0)
                        && right.counts().any(|count| count > 0)
                })
            })
        })
    }

    /// A thin round of a recursion that lives on one worker needs nothing from any other, and a trip
    /// round the loop would cost many times its work. So its rows are matched here, as the join
    /// operator would match them: the right sides first, and then the left ones with those too.
    fn join_thin_round(&mut self, now: Position) {
        let (context, mut fresh) = (Rc::clone(&self.context), std::mem::take(&mut self.fresh));
        let mut joins: SmallVec<[MergeJoin; 2]> = SmallVec::new();
        for fresh_is_left in [false, true] {
            for (stage, run) in &fresh {
                let old = |stage| self.arrangements.runs_of(stage);
                MergeJoin::all(&context, (*stage, run), fresh_is_left, old, &mut joins);
            }
            if !fresh_is_left {
                for (stage, run) in &fresh {
                    self.arrangements.hold(*stage, Arc::clone(run), |_, _| true);
                }
            }
        }
        self.run_joins(joins, now);
        fresh.clear();
        self.fresh = fresh;
    }
}
