//! Makes the topology of a plan: adds the relations, inputs first, and gives each stage its level and depth.

use std::sync::Arc;

use hashbrown::HashMap;
use petgraph::graph::{DiGraph, NodeIndex};
use smallvec::SmallVec;

use super::{JoinEdge, Reader, Shift, SourceId, Stage, StageId, StageKind, Topology};
use crate::plan::{Delta, Finish, JoinKind, Output, Plan, RelationId, Source};

impl Topology {
    /// With `unrolls`, the recursions that allow it are unrolled: see [`StageKind::Fold`].
    pub fn new(plan: Arc<Plan>, unrolls: bool) -> Self {
        let count = plan.relations.len();
        let topology = Self {
            plan: Arc::clone(&plan),
            stages: vec![Stage { level: 0, depth: 0, kind: StageKind::Faults }],
            finishers: vec![None; count],
            readers: vec![Vec::new(); count],
            selections: vec![Vec::new(); count],
            inputs: HashMap::new(),
            retainers: HashMap::new(),
            violations: None,
        };
        let mut builder = Builder {
            topology,
            plan: &plan,
            levels: vec![0; count],
            depths: vec![0; count],
            in_loop: vec![false; count],
            base_level: 0,
            unrolls,
            arrangements: HashMap::new(),
        };
        let settled = plan.upstream(plan.refutation.iter().flat_map(|refutation| refutation.settled.iter().copied()));
        let all: Vec<_> = (0..count).map(RelationId::at).collect();
        let (first, second): (Vec<_>, Vec<_>) =
            strongly_connected(&plan, &all, |_| true).into_iter().partition(|members| settled[members[0].index()]);
        for members in &first {
            builder.add_connected(members);
        }
        builder.base_level = builder.topology.stages.iter().map(|stage| stage.level).max().unwrap_or(0) + 1;
        for members in &second {
            builder.add_connected(members);
        }
        for &(relation, output) in &plan.outputs {
            let stage = builder.add_stage(0, 0, StageKind::Output(output));
            builder.topology.readers[relation.index()].push((Shift::Reset, Reader::Stage(stage)));
            if plan.refutation.as_ref().is_some_and(|refutation| output == Output::Facts(refutation.violated)) {
                builder.topology.violations = Some((stage, builder.base_level));
            }
        }
        builder.topology.select_readers();
        builder.topology
    }
}

/// The strongly connected sets among `members`, inputs first. Only edges from the inputs that `counts` accepts
/// are followed.
fn strongly_connected(
    plan: &Plan,
    members: &[RelationId],
    counts: impl Fn(RelationId) -> bool,
) -> Vec<Vec<RelationId>> {
    let mut graph = DiGraph::<RelationId, ()>::new();
    let nodes: HashMap<_, NodeIndex> = members.iter().map(|&id| (id, graph.add_node(id))).collect();
    for id in members {
        for input in plan.relations[id.index()].inputs().filter(|&input| counts(input)) {
            if let Some(&other) = nodes.get(&input) {
                graph.add_edge(nodes[id], other, ());
            }
        }
    }
    let relations = |nodes: Vec<NodeIndex>| nodes.into_iter().map(|node| graph[node]).collect();
    petgraph::algo::kosaraju_scc(&graph).into_iter().map(relations).collect()
}

/// When all rows of a relation or an arrangement have been sent: the level, for those from outside the loop
/// that is being added, and the depth within a round, for those from inside it.
#[derive(Clone, Copy, Default)]
struct ReadyAt {
    level: u32,
    depth: u32,
}

impl ReadyAt {
    fn and(self, other: Self) -> Self {
        Self { level: self.level.max(other.level), depth: self.depth.max(other.depth) }
    }
}

struct Builder<'a> {
    topology: Topology,
    plan: &'a Plan,
    /// By relation: the level at which it is complete, and the depth at which a round of it is.
    levels: Vec<u32>,
    depths: Vec<u32>,
    /// By relation: whether it belongs to the loop that is being added.
    in_loop: Vec<bool>,
    /// New stages come after this level.
    base_level: u32,
    unrolls: bool,
    /// By relation, key, and whether it is read inside its loop.
    arrangements: HashMap<(RelationId, usize, bool), SmallVec<[StageId; 1]>>,
}

impl Builder<'_> {
    fn add_stage(&mut self, level: u32, depth: u32, kind: StageKind) -> StageId {
        self.topology.stages.push(Stage { level, depth, kind });
        StageId(self.topology.stages.len() as u32 - 1)
    }

    /// Adds a strongly connected set of relations: a single one outside any loop, or all those of one loop.
    fn add_connected(&mut self, members: &[RelationId]) {
        let (plan, first) = (self.plan, members[0]);
        if members.len() == 1 && plan.relations[first.index()].inputs().all(|input| input != first) {
            let level = self.add_sources(first).level;
            let finished = level.max(self.base_level) + 1;
            self.levels[first.index()] = if self.add_finisher(first, finished, 0, false) { finished } else { level };
            return;
        }
        for id in members {
            self.in_loop[id.index()] = true;
        }
        let joins_itself =
            |source: &Source| matches!(source, Source::Join { .. }) && source.inputs().any(|id| id == first);
        let unrolled =
            self.unrolls && members.len() == 1 && !plan.relations[first.index()].sources.iter().any(joins_itself);
        let first_stage = self.topology.stages.len();
        let mut level = self.base_level;
        for id in strongly_connected(plan, members, |input| !plan.relations[input.index()].feedback).concat() {
            let ready_at = self.add_sources(id);
            level = level.max(ready_at.level);
            let is_staged = self.add_finisher(id, 0, ready_at.depth + 1, unrolled);
            self.depths[id.index()] = ready_at.depth + u32::from(is_staged);
        }
        for stage in self.topology.stages[first_stage..].iter_mut().filter(|stage| stage.depth > 0) {
            stage.level = level + 1;
        }
        for id in members {
            self.in_loop[id.index()] = false;
            self.levels[id.index()] = level + 1;
        }
    }

    /// Adds the stage that finishes a relation, if it needs one. Returns whether it does.
    fn add_finisher(&mut self, relation: RelationId, level: u32, depth: u32, unrolled: bool) -> bool {
        let stage = match self.plan.relations[relation.index()].finish {
            Finish::Keep => return false,
            Finish::Retain(predicate, _) => {
                let stage = self.add_stage(level, depth, StageKind::Retain(relation));
                self.topology.retainers.entry(predicate).or_default().push(stage);
                stage
            }
            Finish::Distinct | Finish::Aggregate { .. } => {
                self.add_stage(level, depth, StageKind::Fold { relation, unrolled })
            }
        };
        self.topology.finishers[relation.index()] = Some(stage);
        true
    }

    fn add_sources(&mut self, relation: RelationId) -> ReadyAt {
        let mut ready_at = ReadyAt::default();
        for (index, source) in self.plan.relations[relation.index()].sources.iter().enumerate() {
            let id = SourceId { relation, index };
            match *source {
                Source::Input(predicate) => self.topology.inputs.entry(Some(predicate)).or_default().push(relation),
                Source::Unit => self.topology.inputs.entry(None).or_default().push(relation),
                Source::Copy(from) => self.add_reader(from, Reader::Copy(relation)),
                Source::Map(from, _) => self.add_reader(from, Reader::Map(id)),
                Source::Join { left, right, key, kind: JoinKind::Delta(part), .. } => {
                    ready_at = ready_at.and(self.add_delta_join(id, [left, right], key, part));
                }
                Source::Join { left, right, key, ref kind, .. } => {
                    ready_at = ready_at.and(self.add_join(id, [left, right], key, kind.is_outer()));
                }
            }
            ready_at = source.inputs().fold(ready_at, |ready_at, input| ready_at.and(self.ready_at(input)));
        }
        ready_at
    }

    fn shift(&self, from: RelationId) -> Shift {
        match (self.in_loop[from.index()], self.plan.relations[from.index()].feedback) {
            (true, true) => Shift::Next,
            (true, false) => Shift::Same,
            (false, _) => Shift::Reset,
        }
    }

    fn ready_at(&self, from: RelationId) -> ReadyAt {
        match self.shift(from) {
            Shift::Next => ReadyAt::default(),
            Shift::Same => ReadyAt { level: 0, depth: self.depths[from.index()] },
            Shift::Reset => ReadyAt { level: self.levels[from.index()], depth: 0 },
        }
    }

    fn add_reader(&mut self, from: RelationId, reader: Reader) {
        let shift = self.shift(from);
        self.topology.readers[from.index()].push((shift, reader));
    }

    /// Both sides are arranged at one position where they can be. With `waits`, the join has a result for a
    /// left row without a match. Its left side then never comes before the right, or it would give that result
    /// for every row, only to retract most.
    fn add_join(&mut self, source: SourceId, [left, right]: [RelationId; 2], key: usize, waits: bool) -> ReadyAt {
        let base_level = ReadyAt { level: self.base_level, depth: 0 };
        let ready = self.ready_at(left).and(self.ready_at(right)).and(base_level);
        let together = ReadyAt { level: ready.level + 1, depth: ready.depth + 1 };
        let earliest = ReadyAt { level: self.base_level + 1, depth: 0 };
        let (right, rights) = self.arrangement(right, key, earliest, together);
        let earliest = if waits { earliest.and(rights) } else { earliest };
        let (left, lefts) = self.arrangement(left, key, earliest, together.and(rights));
        self.connect(source, [left, right], true);
        lefts.and(rights)
    }

    /// The changes of the left side are matched with the right, and `both_ways` also those of the right with the left.
    fn connect(&mut self, source: SourceId, [left, right]: [StageId; 2], both_ways: bool) {
        if let StageKind::Arrange { as_left, .. } = &mut self.topology.stages[left.0 as usize].kind {
            as_left.push(JoinEdge { other: right, source });
        }
        if both_ways && let StageKind::Arrange { as_right, .. } = &mut self.topology.stages[right.0 as usize].kind {
            as_right.push(JoinEdge { other: left, source });
        }
    }

    /// The arrangements of `A` and `B` get even levels and depths, and those of `C` odd ones. So all of one relation are
    /// at one position, and that of `C` is not shared with the others.
    fn add_delta_join(&mut self, source: SourceId, [left, right]: [RelationId; 2], key: usize, part: Delta) -> ReadyAt {
        let mut stored = |from: RelationId, is_odd: bool| {
            let ready = self.ready_at(from).and(ReadyAt { level: self.base_level, depth: 0 });
            let after = |ready: u32| ready + 1 + u32::from((ready % 2 == 1) == is_odd);
            self.add_arrangement(from, key, ReadyAt { level: after(ready.level), depth: after(ready.depth) }, true)
        };
        let right = stored(right, part == Delta::ForthAgain);
        let left = match part {
            Delta::Forth | Delta::Back => stored(left, part == Delta::Back),
            Delta::ForthAgain | Delta::BackAgain => self.add_arrangement(left, key, ReadyAt::default(), false),
        };
        self.connect(source, [left, right], part == Delta::Forth);
        self.position_of(left).and(self.position_of(right))
    }

    fn position_of(&self, id: StageId) -> ReadyAt {
        let Stage { level, depth, .. } = *self.topology.stage(id);
        ReadyAt { level, depth }
    }

    fn add_arrangement(&mut self, from: RelationId, key: usize, at: ReadyAt, is_stored: bool) -> StageId {
        let looping = self.in_loop[from.index()];
        let kind = StageKind::Arrange { key, looping, is_stored, as_left: Vec::new(), as_right: Vec::new() };
        let id = if looping { self.add_stage(0, at.depth, kind) } else { self.add_stage(at.level, 0, kind) };
        self.add_reader(from, Reader::Stage(id));
        id
    }

    /// An arrangement of `from` by `key`. It reuses one that another join has, unless that is complete before
    /// `earliest`. A new one is placed at `wanted`.
    fn arrangement(&mut self, from: RelationId, key: usize, earliest: ReadyAt, wanted: ReadyAt) -> (StageId, ReadyAt) {
        let looping = self.in_loop[from.index()];
        let suits = |id: &StageId| {
            let stage = self.topology.stage(*id);
            if looping { stage.depth >= earliest.depth } else { stage.level >= earliest.level }
        };
        let known = self.arrangements.get(&(from, key, looping)).and_then(|known| known.iter().copied().find(suits));
        let id = known.unwrap_or_else(|| {
            let id = self.add_arrangement(from, key, wanted, true);
            self.arrangements.entry((from, key, looping)).or_default().push(id);
            id
        });
        (id, self.position_of(id))
    }
}
