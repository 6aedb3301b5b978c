//! Turns a query and its order into a chain of binary joins.
//!
//! Filters run in the first join that can run them, and computations in the last that may. Each join passes on only the
//! values that something later needs.
//!
//! ```text
//! p(Y*Z) :- e(X,Y), f(Y,Z), X < Y.      map e(X,Y): test X < Y, and pass on Y alone
//!                                       join that with f(Y,Z) on Y: compute Y*Z
//! ```
//!
//! Invariant: a chain reads every relation of its query, and follows every link.

use std::ops::{Range, RangeInclusive};

use overground_dataflows::plan::{
    Band, Delta, Finish, JoinKind, Logic, RelationId, Source, StatementId, Step, Summary, TemplateId,
};
use overground_dataflows::values::Value;

use super::Relations;
use super::bands::{self, Coordinate};
use super::order::Move;
use super::query::{Access, Query, ReadMode, View};
use super::steps::{Column, StepWriter};
use crate::compile::binding::{Followed, Node, Use};

/// The statement that the work and the faults of a chain are charged to.
#[derive(Clone)]
pub(super) struct Attribution {
    pub statement: StatementId,
    /// For an open rule, its template and the nodes of an instance.
    pub witness: Option<(TemplateId, Vec<Node>)>,
    pub quiet: bool,
}

/// What the current map or join reads.
enum Input {
    Unit,
    Rows(RelationId),
    Join {
        left: RelationId,
        right: RelationId,
        key: usize,
        kind: JoinKind,
        /// The distances of its band, and the steps that test those.
        band: Option<(RangeInclusive<i64>, Range<usize>)>,
    },
}

pub(super) struct Chain<'a> {
    query: &'a Query,
    relations: &'a mut Relations,
    attribution: Attribution,
    followed: Vec<bool>,
    /// For each relation so far that has a key: the node of that, and all its columns.
    keys: Vec<(Node, &'a [Node])>,
    /// The nodes that must still be passed on: the columns of each unread access, and last those of the result.
    wanted: Vec<Vec<Node>>,
    input: Input,
    writer: StepWriter<'a>,
    /// In a delta join, the part that each of its two joins is.
    parts: std::slice::Iter<'a, Delta>,
    is_delta: bool,
}

impl<'a> Chain<'a> {
    /// Returns the source whose rows are the values of the `output` nodes. `views` has the relation of each access, with the
    /// column that is its key if one is known to be. Only a chain of a delta join has `parts`.
    pub fn build(
        query: &'a Query,
        (moves, parts): (&[Move], &'a [Delta]),
        views: &[(RelationId, Option<usize>)],
        output: &[Node],
        attribution: Attribution,
        relations: &'a mut Relations,
    ) -> Source {
        let result = output.iter().chain(attribution.witness.iter().flat_map(|(_, nodes)| nodes)).copied().collect();
        let wanted = query.accesses.iter().map(|access| access.columns.clone()).chain([result]).collect();
        let followed = vec![false; query.graph.links.len()];
        let mut chain = Self {
            query,
            relations,
            attribution,
            followed,
            keys: Vec::new(),
            wanted,
            input: Input::Unit,
            writer: StepWriter::new(&query.graph, &[]),
            parts: parts.iter(),
            is_delta: !parts.is_empty(),
        };
        for (position, &next) in moves.iter().enumerate() {
            match next {
                Move::Read(index) if position == 0 && query.accesses[index].read_mode == ReadMode::Scan => {
                    chain.wanted[index].clear();
                    chain.input = Input::Rows(views[index].0);
                    chain.writer = StepWriter::new(&query.graph, &columns(&query.accesses[index].columns));
                }
                Move::Read(index) => chain.join(index, views[index].0),
                Move::Enumerate(link) => {
                    chain.advance(&query.graph.links[link].nodes()[1..]);
                    chain.apply(&[Followed { link, way: Use::Enumerate, binds: Vec::new() }]);
                }
            }
            if let Move::Read(index) = next
                && let (Access { read_mode: ReadMode::Scan, columns, .. }, (_, Some(key))) =
                    (&query.accesses[index], views[index])
            {
                chain.keys.push((columns[key], columns));
            }
        }
        let rest = chain.reachable();
        chain.apply(&rest);
        debug_assert!(chain.wanted[..query.accesses.len()].iter().all(Vec::is_empty), "a relation was not read");
        debug_assert!(!chain.followed.contains(&false), "a link was not followed, so its test is missing");
        let lossless = !chain.is_delta && chain.determines(output, &chain.writer.varying);
        let (writer, input) = chain.take_writer();
        let logic = Logic { repeats: !lossless, ..chain.finish(writer, output, None) };
        chain.source(input, logic)
    }

    /// The links that can be followed now without enumerating an interval.
    fn reachable(&self) -> Vec<Followed> {
        self.query.graph.close(&mut self.writer.bound(), |link, way| !self.followed[link] && way != Use::Enumerate)
    }

    fn apply(&mut self, steps: &[Followed]) {
        for step in steps {
            self.followed[step.link] = true;
            self.writer.follow(step);
        }
    }

    /// Keeps the steps that `is_needed` accepts, and those that bind an input of a kept step or one of `nodes`.
    fn leading_to(
        &self,
        mut steps: Vec<Followed>,
        nodes: &[Node],
        is_needed: impl Fn(&Followed) -> bool,
    ) -> Vec<Followed> {
        let mut needed = self.query.graph.bound(nodes.iter().copied());
        steps.reverse();
        steps.retain(|step| {
            let keep = is_needed(step) || step.binds.iter().any(|&node| needed[node]);
            if keep {
                for node in self.query.graph.links[step.link].nodes() {
                    needed[node] = true;
                }
            }
            keep
        });
        steps.reverse();
        steps
    }

    /// Runs every filter that can be run, and computes `nodes`.
    fn advance(&mut self, nodes: &[Node]) {
        let steps = self.leading_to(self.reachable(), nodes, |step| step.way != Use::Forward);
        self.apply(&steps);
    }

    /// Whether the values of `kept` determine those of `all`, through the links that were followed.
    fn determines(&self, kept: &[Node], all: &[Node]) -> bool {
        let mut bound = self.query.graph.bound(kept.iter().copied());
        for (_, columns) in self.keys.iter().filter(|(key, _)| kept.contains(key)) {
            columns.iter().for_each(|&node| bound[node] = true);
        }
        self.query.graph.close(&mut bound, |link, way| self.followed[link] && way != Use::Enumerate);
        all.iter().all(|&node| bound[node])
    }

    /// `key`, and then the other bound nodes that something later needs.
    fn passed_on(&self, writer: &StepWriter<'_>, key: &[Node]) -> Vec<Node> {
        let graph = &self.query.graph;
        let links = graph
            .links
            .iter()
            .zip(&self.followed)
            .filter(|(_, followed)| !**followed)
            .flat_map(|(link, _)| link.nodes());
        let (needed, bound) = (graph.bound(links.chain(self.wanted.concat())), writer.bound());
        let is_passed =
            |node: &Node| needed[*node] && bound[*node] && graph.constants[*node].is_none() && !key.contains(node);
        // Keep the input's column order where possible, so that the input relation can be reused without a map.
        let mut rest: Vec<_> = (0..needed.len()).filter(is_passed).collect();
        rest.sort_by_key(|node| writer.varying.iter().position(|column| column == node).unwrap_or(usize::MAX));
        [key, &rest].concat()
    }

    fn finish(&self, mut writer: StepWriter<'_>, output: &[Node], defer_fault: Option<usize>) -> Logic {
        let output = output.iter().map(|&node| writer.register(node)).collect();
        let may_fail = writer.may_fail();
        let witness = self.attribution.witness.as_ref().map(|(template, nodes)| {
            let registers = nodes
                .iter()
                .filter(|_| may_fail)
                .map(|&node| writer.known(node).unwrap_or_else(|| writer.allocate(Value::FAULTY)));
            (*template, registers.collect())
        });
        Logic {
            output,
            defer_fault,
            witness,
            quiet: self.attribution.quiet,
            statement: Some(self.attribution.statement),
            ..writer.logic
        }
    }

    fn source(&mut self, input: Input, logic: Logic) -> Source {
        match input {
            Input::Unit => Source::Map(self.relations.shared(vec![Source::Unit], Finish::Keep), logic),
            Input::Rows(rows) => Source::Map(rows, logic),
            Input::Join { left, right, key, kind, band } => {
                let kind =
                    band.map_or(kind, |(distances, tests)| JoinKind::Banded(Band::new(distances, &logic, tests)));
                Source::Join { left, right, key, kind, logic }
            }
        }
    }

    /// Ends a map or join in a relation whose columns start with `key`, and then with the coordinate if there is one.
    /// Returns the relation and its nodes.
    fn materialise(
        &mut self,
        mut writer: StepWriter<'_>,
        input: Input,
        (key, coordinate): (&[Node], Option<&Coordinate>),
        defers: bool,
    ) -> (RelationId, Vec<Node>) {
        let passed = self.passed_on(&writer, key);
        let coordinate = coordinate.map(|coordinate| writer.locate(coordinate));
        if let (&Input::Rows(rows), true) = (&input, writer.logic.steps.is_empty() && passed == writer.varying) {
            return (rows, passed);
        }
        // The two chains of a delta join must count each match alike.
        let finish =
            if self.is_delta || self.determines(&passed, &writer.varying) { Finish::Keep } else { Finish::Distinct };
        let is_anonymous = !matches!(input, Input::Join { .. }) && !writer.may_fail();
        let mut logic = self.finish(writer, &passed, defers.then_some(key.len()));
        logic.output.splice(key.len()..key.len(), coordinate);
        logic.repeats = finish == Finish::Distinct;
        // A map that cannot fail belongs to no rule, so that all rules share it and its arrangement.
        if is_anonymous {
            logic.witness = None;
            logic.statement = None;
            logic.quiet = false;
        }
        // The arrangements of a delta join are placed for its own rule, so no other may share its middle.
        let is_middle = self.is_delta && matches!(input, Input::Join { .. });
        let sources = vec![self.source(input, logic)];
        (if is_middle { self.relations.add(sources, finish) } else { self.relations.shared(sources, finish) }, passed)
    }

    fn take_writer(&mut self) -> (StepWriter<'a>, Input) {
        (
            std::mem::replace(&mut self.writer, StepWriter::new(&self.query.graph, &[])),
            std::mem::replace(&mut self.input, Input::Unit),
        )
    }

    /// Starts a map over a relation's rows, and finds the key on which they join the rows so far.
    fn scan(&mut self, access: &Access) -> (StepWriter<'a>, Vec<Node>) {
        let graph = &self.query.graph;
        let mut writer = StepWriter::new(graph, &columns(&access.columns));
        // Taking a term apart on this side is cheaper than building one on the other.
        for step in
            graph.close(&mut writer.bound(), |link, way| !self.followed[link] && graph.links[link].inspects(way))
        {
            self.followed[step.link] = true;
            writer.follow(&step);
        }
        let (mut ours, mut theirs) = (self.writer.bound(), writer.bound());
        let left = graph.close(&mut ours, |link, way| !self.followed[link] && way != Use::Enumerate);
        let own = |link: usize, way| {
            !self.followed[link] && way != Use::Enumerate && left.iter().all(|step| step.link != link)
        };
        let right = graph.close(&mut theirs, own);
        let mut key: Vec<_> =
            (0..ours.len()).filter(|&node| ours[node] && theirs[node] && graph.constants[node].is_none()).collect();
        key.sort_by_key(|node| access.columns.iter().position(|column| column == node).unwrap_or(usize::MAX));
        for step in self.leading_to(right, &key, |_| false) {
            self.followed[step.link] = true;
            writer.follow(&step);
        }
        (writer, key)
    }

    fn join(&mut self, index: usize, rows: RelationId) {
        let (graph, access) = (&self.query.graph, &self.query.accesses[index]);
        self.advance(&[]);
        let defers = self.writer.may_fail();
        let (scan, key) = match access.read_mode {
            ReadMode::Scan => {
                let (writer, key) = self.scan(access);
                (Some(writer), key)
            }
            _ => (None, access.required().to_vec()),
        };
        self.advance(&key);
        self.wanted[index].clear();
        let band = scan
            .as_ref()
            .filter(|_| !self.is_delta)
            .and_then(|scan| bands::find(graph, &self.followed, [&self.writer.bound(), &scan.bound()]));
        let sorted_by = |side: usize| (&key[..], band.as_ref().map(|band| &band.coordinates[side]));
        let (right, right_columns) = match scan {
            None => (rows, access.columns.clone()),
            Some(writer) => self.materialise(writer, Input::Rows(rows), sorted_by(1), false),
        };
        let (writer, input) = self.take_writer();
        let (left, passed) = self.materialise(writer, input, sorted_by(0), defers);

        let results = &right_columns[key.len()..];
        let coordinate = Vec::from_iter(band.as_ref().map(|_| Column::Coordinate));
        let fault = Vec::from_iter(defers.then_some(Column::Fault));
        let lefts = [columns(&key), coordinate.clone(), columns(&passed[key.len()..]), fault];
        self.writer = StepWriter::new(graph, &[lefts.concat(), coordinate, columns(results)].concat());
        let band = band.map(|band| {
            let first = self.writer.logic.steps.len();
            self.apply(&band.steps);
            (band.distances, first..self.writer.logic.steps.len())
        });
        let kind = match access.read_mode {
            ReadMode::Absent => JoinKind::Anti,
            ReadMode::Group { empty: Some(function), .. } => JoinKind::Lookup(vec![function.neutral()]),
            _ => self.parts.next().map_or(JoinKind::Inner, |&part| JoinKind::Delta(part)),
        };
        if access.is_functional() {
            self.writer.varying.truncate(passed.len());
        }
        if matches!(access.view, View::Summary(_, Summary::Value | Summary::Values)) {
            let source = self.writer.register(results[0]);
            self.writer.logic.steps.push(Step::Inherit { source });
        }
        self.input = Input::Join { left, right, key: key.len(), kind, band };
    }
}

fn columns(nodes: &[Node]) -> Vec<Column> {
    nodes.iter().copied().map(Column::Node).collect()
}

#[cfg(test)]
mod tests {
    use overground_dataflows::plan::{Source, Step};
    use overground_dataflows::retention::Policy;

    use crate::compile::plan::plan;
    use crate::compile::testing::lowered;

    #[test]
    fn a_filter_runs_before_the_join_and_a_computation_in_it() {
        let program = lowered("p(X*Y) :- e(X,Y), f(Y), X < Y.");
        let relations = plan(&program, Policy::Auto, (&[], Default::default()), 2, None).plan.relations;
        let mut steps = Vec::new();
        for source in relations.iter().flat_map(|relation| &relation.sources) {
            if let Some(logic) = source.logic() {
                steps.extend(logic.steps.iter().map(|step| (matches!(source, Source::Join { .. }), step)));
            }
        }
        steps.sort_by_key(|&(is_in_join, _)| is_in_join);
        assert!(matches!(steps[..], [(false, Step::Compare { .. }), (true, Step::Binary { .. })]), "{steps:?}");
    }
}
