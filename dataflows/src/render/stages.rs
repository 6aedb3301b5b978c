//! Runs the stages that are due at one position.

use std::borrow::Cow;
use std::cell::RefCell;
use std::collections::BTreeSet;
use std::rc::Rc;

use hashbrown::HashMap;
use parking_lot::Mutex;
use smallvec::SmallVec;

use super::batch::{Batch, Sorted};
use super::circuit::{FAULTS, Kind, Position, StageId};
use super::flow::{Flow, Lane};
use super::join::Joins;
use super::retain::Retainer;
use crate::crew::Crew;
use crate::plan::{Finish, JoinKind, Output, PredicateId, RelationId, Source};
use crate::rows::{CHUNK_WORDS, Changes, Round};
use crate::values::Marker;

/// A sort of this many chunks is worth several workers.
const LARGE_SORT: usize = 16;
/// Below this many fresh rows, one more step of the join costs more than any matches that it spares.
const FEW_ROWS: usize = 4;

pub(crate) struct Stages {
    pub flow: Rc<Flow>,
    crew: Rc<RefCell<Crew<Lane>>>,
    joins: Joins,
    retainers: HashMap<StageId, Retainer>,
    /// The shots in which retention has something to forget.
    expiries: BTreeSet<(u64, StageId)>,
    shot: u64,
    due: Vec<StageId>,
    /// How many rows the output of the refutation has given so far.
    violations: i64,
}

impl Stages {
    pub fn new(flow: Flow, workers: usize) -> Self {
        let flow = Rc::new(flow);
        let crew = Rc::new(RefCell::new(Crew::new(workers)));
        Self {
            joins: Joins::new(Rc::clone(&flow), Rc::clone(&crew)),
            flow,
            crew,
            retainers: HashMap::new(),
            expiries: BTreeSet::new(),
            shot: 0,
            due: Vec::new(),
            violations: 0,
        }
    }

    /// Starts a shot. `horizons` are those that differ from the last.
    pub fn begin(&mut self, horizons: &[(PredicateId, u64)]) {
        self.shot += 1;
        let flow = Rc::clone(&self.flow);
        for (predicate, horizon) in horizons {
            for &stage in flow.circuit.retainers.get(predicate).into_iter().flatten() {
                self.retainer(stage).into_iter().for_each(|retainer| retainer.horizon = *horizon);
                flow.schedule(stage, 0);
            }
        }
        while let Some(&(_, stage)) = self.expiries.first().filter(|(shot, _)| *shot <= self.shot) {
            flow.schedule(stage, 0);
            self.expiries.pop_first();
        }
    }

    /// Takes in facts of a predicate, or without one the empty row.
    pub fn feed(&mut self, predicate: Option<PredicateId>, changes: &Changes) {
        let flow = &*self.flow;
        for &relation in flow.circuit.inputs.get(&predicate).into_iter().flatten() {
            in_chunks(&mut self.crew.borrow_mut(), changes, |lane, chunk| flow.feed(lane, relation, 0, chunk));
        }
    }

    /// Whether the settled layer is complete before this position, and violates a constraint.
    pub fn is_refuted_before(&self, position: Position) -> bool {
        let gate = self.flow.circuit.gate;
        gate.is_some_and(|(stage, level)| position.level > level && self.violations + self.flow.balance(stage) > 0)
    }

    pub fn run(&mut self, position: Position) {
        let flow = Rc::clone(&self.flow);
        let mut due = std::mem::take(&mut self.due);
        flow.take_due(position, &mut due);
        let mut shards: SmallVec<[_; 4]> = SmallVec::new();
        let mut arranged: SmallVec<[_; 4]> = SmallVec::new();
        for &stage in &due {
            match flow.circuit.stage(stage).kind {
                Kind::Fold { relation, unrolled: true } => self.unroll(stage, relation),
                Kind::Fold { relation, .. } => {
                    shards.extend(
                        flow.folded(stage)
                            .into_iter()
                            .flat_map(|folded| (0..folded.shards()).map(move |shard| (folded, shard, relation))),
                    );
                }
                Kind::Retain(relation) => self.retain(stage, relation),
                Kind::Arrange { looping, .. } => arranged.push((stage, looping)),
                Kind::Output(_) | Kind::Faults => {}
            }
        }
        let shared = &*flow;
        self.crew.borrow_mut().share(shards.len(), |lane, item| {
            let (folded, shard, relation) = shards[item];
            while let Some(changes) =
                folded.correct(shard, position.round).filter(|_| shared.control.stopped().is_none())
            {
                shared.emit(lane, relation, position.round, Cow::Owned(changes));
            }
        });
        for stage in due.drain(..) {
            flow.folded(stage)
                .and_then(|folded| folded.next_round())
                .into_iter()
                .for_each(|round| flow.schedule(stage, round));
        }
        self.due = due;
        if !arranged.is_empty() {
            self.arrange(&arranged, position.round);
        }
    }

    fn unroll(&mut self, stage: StageId, relation: RelationId) {
        let (flow, mut crew) = (&*self.flow, self.crew.borrow_mut());
        let Some(folded) = flow.folded(stage) else { return };
        while let Some(round) = folded.next_round().filter(|_| flow.control.stopped().is_none()) {
            for changes in (0..folded.shards()).filter_map(|shard| folded.correct(shard, round)) {
                flow.emit(crew.first(), relation, round, Cow::Owned(changes));
            }
        }
    }

    fn retainer(&mut self, stage: StageId) -> Option<&mut Retainer> {
        let circuit = &self.flow.circuit;
        let Kind::Retain(relation) = circuit.stage(stage).kind else { return None };
        let Finish::Retain(_, view) = circuit.plan.relations[relation.index()].finish else { return None };
        Some(self.retainers.entry(stage).or_insert_with(|| Retainer::new(view)))
    }

    fn retain(&mut self, stage: StageId, relation: RelationId) {
        let (changes, shot) = (self.sums(&[stage], 0).remove(0), self.shot);
        let Some(retainer) = self.retainer(stage) else { return };
        let seen = [retainer.expire(shot), retainer.change(shot, changes)];
        let next = retainer.next_expiry();
        self.expiries.extend(next.map(|shot| (shot, stage)));
        let flow = &*self.flow;
        for changes in &seen {
            in_chunks(&mut self.crew.borrow_mut(), changes, |lane, chunk| flow.emit(lane, relation, 0, chunk));
        }
    }

    /// What each stage was sent for a round, consolidated.
    fn sums(&self, stages: &[StageId], round: Round) -> Vec<Changes> {
        let (flow, mut crew) = (&*self.flow, self.crew.borrow_mut());
        let take = |&stage: &StageId| match flow.take_rows(stage, round) {
            parts if parts.len() >= LARGE_SORT => (Vec::new(), Changes::sum(parts, crew.sorters())),
            parts => (parts, Changes::default()),
        };
        let slots: SmallVec<[_; 4]> = stages.iter().map(take).map(Mutex::new).collect();
        crew.share(slots.len(), |_, item| {
            let (parts, sum) = &mut *slots[item].lock();
            if !parts.is_empty() {
                *sum = Changes::sum(std::mem::take(parts), None);
            }
        });
        slots.into_iter().map(|slot| slot.into_inner().1).collect()
    }

    fn arrange(&mut self, stages: &[(StageId, bool)], round: Round) {
        let ids: SmallVec<[_; 4]> = stages.iter().map(|&(stage, _)| stage).collect();
        let part = |(&(stage, looping), changes): (&(StageId, bool), _)| {
            Some((stage, Rc::new(Sorted::of(changes, looping.then_some(round))?)))
        };
        let Some(batch) = Batch::new(stages.iter().zip(self.sums(&ids, round)).filter_map(part).collect()) else {
            return;
        };
        if !self.replaces_both_sides(&batch) {
            return self.joins.insert(batch);
        }
        for sign in [-1, 1] {
            let signed = batch.parts.iter().filter_map(|(stage, part)| Some((*stage, Rc::new(part.with_sign(sign)?))));
            Batch::new(signed.collect()).into_iter().for_each(|batch| self.joins.insert(batch));
        }
    }

    /// Whether a join would match rows that leave with rows that arrive, only to retract that again.
    /// Retracting first spares it those.
    fn replaces_both_sides(&self, batch: &Batch) -> bool {
        let circuit = &self.flow.circuit;
        batch.parts.iter().any(|(stage, left)| {
            let Kind::Arrange { as_left, .. } = &circuit.stage(*stage).kind else { return false };
            as_left.iter().any(|partner| {
                batch.part(partner.other).is_some_and(|right| {
                    left.len() + right.len() > FEW_ROWS
                        && matches!(circuit.source(partner.source), Source::Join { kind: JoinKind::Inner, .. })
                        && left.counts().any(|count| count < 0)
                        && right.counts().any(|count| count > 0)
                })
            })
        })
    }

    /// What has left the dataflow: the changes of each output, and the faulty instances.
    pub fn take_outputs(&mut self) -> (Vec<(Output, Changes)>, Vec<Changes>) {
        let stages: Vec<_> = self.flow.take_filled().into_iter().filter(|&stage| stage != FAULTS).collect();
        if let Some((gate, _)) = self.flow.circuit.gate {
            self.violations += self.flow.balance(gate);
        }
        let output = |(&stage, changes): (&StageId, Changes)| match self.flow.circuit.stage(stage).kind {
            Kind::Output(output) if !changes.is_empty() => Some((output, changes)),
            _ => None,
        };
        (stages.iter().zip(self.sums(&stages, 0)).filter_map(output).collect(), self.flow.take_rows(FAULTS, 0))
    }

    pub fn tidy(&mut self) {
        self.joins.tidy();
    }

    /// Keeps the symbols of every row. No shot may be under way.
    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.flow.mark(marker);
        self.flow.control.calls.mark(marker);
        self.joins.mark(marker);
        self.retainers.values().for_each(|retainer| retainer.mark(marker));
    }
}

fn in_chunks(crew: &mut Crew<Lane>, changes: &Changes, work: impl Fn(&mut Lane, Cow<'_, Changes>) + Sync) {
    if changes.words().len() <= CHUNK_WORDS {
        return work(crew.first(), Cow::Borrowed(changes));
    }
    let pieces: Vec<_> = changes.words().chunks(CHUNK_WORDS.next_multiple_of(changes.width() + 1)).collect();
    crew.share(pieces.len(), |lane, piece| {
        let mut chunk = Changes::new(changes.width());
        chunk.push_record(pieces[piece]);
        work(lane, Cow::Owned(chunk));
    });
}
