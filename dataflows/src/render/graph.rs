//! Connects the operators of a plan.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use differential_dataflow::operators::arrange::Arranged;
use hashbrown::{HashMap, HashSet};
use petgraph::graph::{DiGraph, NodeIndex};
use timely::container::CapacityContainerBuilder;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::generic::builder_rc::OperatorBuilder;
use timely::dataflow::operators::{Concatenate, ConnectLoop, Enter, Feedback, Input, Leave, Probe};
use timely::dataflow::{InputHandle, ProbeHandle, Scope, Stream};
use timely::order::Product;
use timely::progress::operate::FrontierInterest;
use timely::worker::Worker;

use super::aggregate::Aggregate;
use super::batch::{Trace, arrange};
use super::chunk::{Chunk, Clock, Epoch, Looping, Port, Round, Route};
use super::distinct::Distinct;
use super::fold::fold;
use super::join::{Matcher, join};
use super::machine::Machine;
use super::ports::{self, Ports};
use super::{Context, retain, unroll};
use crate::plan::{Finish, Logic, Plan, RelationId, Source};
use crate::runtime::Shared;

type Rows<'s, T> = Stream<'s, T, Chunk>;

/// How a worker feeds its dataflow and watches it.
pub(crate) struct Handles {
    pub input: InputHandle<Epoch, CapacityContainerBuilder<Chunk>>,
    pub probe: ProbeHandle<Epoch>,
    pub ports: Ports,
}

pub(crate) fn render(worker: &mut Worker, plan: &Plan, shared: &Arc<Shared>) -> Handles {
    let context = Context { shared: Arc::clone(shared), roots: Default::default() };
    let (index, in_cluster) = (worker.index(), worker.peers() > shared.workers);
    worker.dataflow::<Epoch, _, _>(|scope| {
        let (input, entering) = scope.new_input::<Chunk>();
        let ports = ports_of(plan);
        let streams = ports::scatter(entering, &ports, &context);
        let mut outer =
            Outer { scope, plan, context: &context, ports, streams, built: Built::default(), looped: HashSet::new() };
        let mut ends = vec![(outer.port(Port::Unit), None)];
        let components = components(plan, 0..plan.relations.len(), |_| true);
        let exported = exported(plan, &components);
        for members in components {
            let mut exports: HashSet<_> = members.iter().copied().filter(|id| exported.contains(id)).collect();
            // What nothing reads must still finish, and report its faults, within the shot.
            let loose_end = exports.is_empty().then_some(members[0]);
            exports.extend(loose_end);
            if members.len() == 1 && plan.relations[members[0].index()].inputs().all(|input| input != members[0]) {
                outer.add(members[0]);
            } else if !outer.add_unrolled(&members) {
                outer.add_loop(&members, &exports);
            }
            ends.extend(loose_end.map(|id| (outer.rows(id), None)));
        }
        ends.extend(plan.outputs.iter().map(|&(id, output)| (outer.rows(id), Some(Port::Output(output)))));
        let mut done = ports::gather(scope, ends, Arc::clone(shared));
        if in_cluster {
            done = ports::forward(done, index > 0 && index % shared.workers == 0, Arc::clone(shared));
        }
        Handles { input, probe: done.probe().0, ports: outer.ports }
    })
}

fn ports_of(plan: &Plan) -> Ports {
    let stated = plan.relations.iter().flat_map(|relation| &relation.sources).filter_map(|source| match source {
        Source::Input(predicate) => Some(Port::Facts(*predicate)),
        _ => None,
    });
    let ports: BTreeSet<_> = stated.chain(plan.retained().map(Port::Horizon)).chain([Port::Unit]).collect();
    ports.into_iter().zip(0..).collect()
}

/// The strongly connected components among `members`, inputs first, by the inputs that `counts`.
fn components(
    plan: &Plan,
    members: impl Iterator<Item = usize>,
    counts: impl Fn(RelationId) -> bool,
) -> Vec<Vec<RelationId>> {
    let mut graph = DiGraph::<RelationId, ()>::new();
    let nodes: BTreeMap<_, NodeIndex> = members.map(RelationId::at).map(|id| (id, graph.add_node(id))).collect();
    for (id, &node) in &nodes {
        for input in plan.relations[id.index()].inputs().filter(|&input| counts(input)) {
            graph.extend_with_edges(nodes.get(&input).map(|&other| (node, other)));
        }
    }
    petgraph::algo::kosaraju_scc(&graph)
        .into_iter()
        .map(|nodes| nodes.into_iter().map(|node| graph[node]).collect())
        .collect()
}

/// The relations that are outputs, or are read from outside their component.
fn exported(plan: &Plan, components: &[Vec<RelationId>]) -> HashSet<RelationId> {
    let mut exported: HashSet<_> = plan.outputs.iter().map(|&(id, _)| id).collect();
    for members in components {
        let inside: HashSet<_> = members.iter().collect();
        let inputs = members.iter().flat_map(|id| plan.relations[id.index()].inputs());
        exported.extend(inputs.filter(|input| !inside.contains(input)));
    }
    exported
}

/// The relations of one scope, and their arrangements.
struct Built<'s, T: Clock> {
    rows: HashMap<RelationId, Rows<'s, T>>,
    arranged: HashMap<(RelationId, usize), Arranged<'s, Trace<T>>>,
}

impl<T: Clock> Default for Built<'_, T> {
    fn default() -> Self {
        Self { rows: HashMap::new(), arranged: HashMap::new() }
    }
}

impl<'s, T: Clock> Built<'s, T> {
    fn arrangement(&mut self, id: RelationId, key: usize, context: &Context) -> Arranged<'s, Trace<T>> {
        self.arranged.entry((id, key)).or_insert_with(|| arrange(self.rows[&id].clone(), key, context)).clone()
    }
}

/// A scope that relations can be added to.
trait Place<'s, T: Clock> {
    fn parts(&self) -> (Scope<'s, T>, &Plan, &Context);
    fn port(&mut self, port: Port) -> Rows<'s, T>;
    fn rows(&mut self, id: RelationId) -> Rows<'s, T>;
    fn join(&mut self, left: RelationId, right: RelationId, matcher: Matcher) -> Rows<'s, T>;
}

fn machine(logic: Logic, id: RelationId, source: usize, context: &Context) -> Machine {
    Machine::new(logic, Arc::clone(&context.shared), context.shared.control.meter_of(id, source))
}

/// The sum of some sources of a relation, each with its position.
fn sum<'s, T: Clock>(
    place: &mut impl Place<'s, T>,
    id: RelationId,
    sources: impl Iterator<Item = (usize, Source)>,
) -> Rows<'s, T> {
    let (scope, context) = (place.parts().0, place.parts().2.clone());
    let rows = |(index, source)| match source {
        Source::Input(predicate) => place.port(Port::Facts(predicate)),
        Source::Unit => place.port(Port::Unit),
        Source::Copy(from) => place.rows(from),
        Source::Map(from, logic) => map(place.rows(from), machine(logic, id, index, &context)),
        Source::Join { left, right, key, kind, logic } => {
            place.join(left, right, Matcher { key, kind, machine: machine(logic, id, index, &context) })
        }
    };
    let mut streams: Vec<_> = sources.map(rows).collect();
    if streams.len() == 1 { streams.remove(0) } else { scope.concatenate(streams) }
}

fn relation<'s, T: Clock>(place: &mut impl Place<'s, T>, id: RelationId) -> Rows<'s, T> {
    let (definition, context) = (place.parts().1.relations[id.index()].clone(), place.parts().2.clone());
    let rows = sum(place, id, definition.sources.into_iter().enumerate());
    match definition.finish {
        Finish::Keep | Finish::Retain(..) => rows,
        Finish::Distinct => fold(rows, Route::Row, T::LOOPS && definition.feedback, Distinct::default(), &context),
        Finish::Aggregate { function, key, summary } => {
            let state = Aggregate::new(
                function,
                key,
                summary,
                Arc::clone(&context.shared),
                context.shared.control.meter_of(id, 0),
            );
            fold(rows, Route::Key(key), false, state, &context)
        }
    }
}

/// An operator that waits for nothing. `logic` turns a chunk into any number of them.
fn each_chunk<'s, T: Clock>(
    rows: Rows<'s, T>,
    mut logic: impl FnMut(&mut Chunk, &mut dyn FnMut(&mut Chunk)) + 'static,
) -> Rows<'s, T> {
    let mut builder = OperatorBuilder::new("Map".into(), rows.scope());
    let mut input = builder.new_input(rows, Pipeline);
    let (mut output, stream) = builder.new_output();
    builder.set_notify_for(0, FrontierInterest::Never);
    builder.build(|_| {
        move |_| {
            let mut output = output.activate();
            input.for_each(|capability, chunk| logic(chunk, &mut |result| output.give(&capability, result)));
        }
    });
    stream
}

fn map<T: Clock>(rows: Rows<'_, T>, mut machine: Machine) -> Rows<'_, T> {
    each_chunk(rows, move |chunk, give| {
        machine.resume(chunk.epoch);
        machine.map(chunk.changes.take().iter(), chunk.round_in::<T>());
        machine.pause();
        while let Some(mut result) = machine.take_ready() {
            give(&mut result);
        }
    })
}

struct Outer<'s, 'p> {
    scope: Scope<'s, Epoch>,
    plan: &'p Plan,
    context: &'p Context,
    ports: Ports,
    streams: Vec<Rows<'s, Epoch>>,
    built: Built<'s, Epoch>,
    /// Relations that left a loop, where a row that moves between rounds changes twice.
    looped: HashSet<RelationId>,
}

impl<'s> Outer<'s, '_> {
    fn add(&mut self, id: RelationId) {
        let mut rows = relation(self, id);
        let definition = &self.plan.relations[id.index()];
        if let Finish::Retain(predicate, view) = definition.finish {
            if definition.inputs().any(|input| self.looped.contains(&input)) {
                rows = fold(rows, Route::Row, false, Distinct::default(), self.context);
            }
            rows = retain::retain(rows, self.port(Port::Horizon(predicate)), view, self.context);
        }
        self.built.rows.insert(id, rows);
    }

    /// Adds a relation that only maps itself, and returns false for any other recursion.
    fn add_unrolled(&mut self, members: &[RelationId]) -> bool {
        let &[id] = members else { return false };
        let (mut rules, mut seeds) = (Vec::new(), Vec::new());
        for (index, source) in self.plan.relations[id.index()].sources.iter().cloned().enumerate() {
            match source {
                Source::Map(from, logic) if from == id => rules.push(machine(logic, id, index, self.context)),
                _ if source.inputs().any(|input| input == id) => return false,
                _ => seeds.push((index, source)),
            }
        }
        let rows = unroll::unroll(sum(self, id, seeds.into_iter()), rules, self.context);
        self.looped.insert(id);
        self.built.rows.insert(id, rows);
        true
    }

    /// `exports` are the members that something outside the loop reads.
    fn add_loop(&mut self, members: &[RelationId], exports: &HashSet<RelationId>) {
        let (plan, around) = (self.plan, self.scope);
        let feeds_back = |id: RelationId| plan.relations[id.index()].feedback;
        let left = around.iterative::<Round, _, _>(|scope| {
            let mut inner = Inner { scope, outer: self, built: Built::default() };
            let mut handles = HashMap::new();
            for &id in members.iter().filter(|&&id| feeds_back(id)) {
                let (handle, earlier) = scope.feedback::<Chunk>(Product::new(0, 1));
                handles.insert(id, handle);
                inner.built.rows.insert(id, earlier);
            }
            let mut left = Vec::new();
            for id in components(plan, members.iter().map(|id| id.index()), |input| !feeds_back(input)).concat() {
                let rows = relation(&mut inner, id);
                if exports.contains(&id) {
                    left.push((id, rows.clone().leave(around)));
                }
                match handles.remove(&id) {
                    Some(handle) => rows.connect_loop(handle),
                    None => _ = inner.built.rows.insert(id, rows),
                }
            }
            left
        });
        self.looped.extend(exports);
        self.built.rows.extend(left);
    }
}

impl<'s> Place<'s, Epoch> for Outer<'s, '_> {
    fn parts(&self) -> (Scope<'s, Epoch>, &Plan, &Context) {
        (self.scope, self.plan, self.context)
    }

    fn port(&mut self, port: Port) -> Rows<'s, Epoch> {
        self.streams[self.ports[&port]].clone()
    }

    fn rows(&mut self, id: RelationId) -> Rows<'s, Epoch> {
        self.built.rows[&id].clone()
    }

    fn join(&mut self, left: RelationId, right: RelationId, matcher: Matcher) -> Rows<'s, Epoch> {
        let [left, right] = [left, right].map(|id| self.built.arrangement(id, matcher.key, self.context));
        join(left, right, matcher)
    }
}

struct Inner<'i, 'o, 's, 'p> {
    scope: Scope<'i, Looping>,
    outer: &'o mut Outer<'s, 'p>,
    built: Built<'i, Looping>,
}

impl<'i> Inner<'i, '_, '_, '_> {
    fn enter(&self, rows: Rows<'_, Epoch>) -> Rows<'i, Looping> {
        let from_the_start = each_chunk(rows, |chunk, give| {
            chunk.round = 0;
            give(chunk);
        });
        from_the_start.enter(self.scope)
    }
}

impl<'i> Place<'i, Looping> for Inner<'i, '_, '_, '_> {
    fn parts(&self) -> (Scope<'i, Looping>, &Plan, &Context) {
        (self.scope, self.outer.plan, self.outer.context)
    }

    fn port(&mut self, port: Port) -> Rows<'i, Looping> {
        self.outer.port(port).enter(self.scope)
    }

    fn rows(&mut self, id: RelationId) -> Rows<'i, Looping> {
        self.built.rows.get(&id).cloned().unwrap_or_else(|| self.enter(self.outer.built.rows[&id].clone()))
    }

    /// A relation from outside is arranged outside, where other joins share it and no round touches it.
    fn join(&mut self, left: RelationId, right: RelationId, matcher: Matcher) -> Rows<'i, Looping> {
        let (context, key, scope) = (self.outer.context, matcher.key, self.scope);
        let inside = [left, right].map(|id| self.built.rows.contains_key(&id));
        let mut ours = |id| self.built.arrangement(id, key, context);
        let mut theirs = |id| self.outer.built.arrangement(id, key, context).enter(scope);
        match inside {
            [true, true] => join(ours(left), ours(right), matcher),
            [true, false] => join(ours(left), theirs(right), matcher),
            [false, true] => join(theirs(left), ours(right), matcher),
            [false, false] => {
                let joined = self.outer.join(left, right, matcher);
                self.enter(joined)
            }
        }
    }
}
