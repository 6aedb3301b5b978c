//! Chooses the order in which a query reads its relations.
//!
//! From each start it picks the next relation greedily, by the estimated number of rows after the join, with every
//! equation followed first. The order with the fewest rows in all wins.
//!
//! Invariant: an order reads each relation once, and only when the columns that it requires are bound.

use hashbrown::HashSet;
use overground_dataflows::plan::{BinaryOperator, PredicateId, Wanted};
use overground_dataflows::values::Value;

use super::query::{Access, Query, ReadMode, View};
use crate::compile::binding::{Link, Node, Use};

/// Past this many relations, only one start is tried.
const MOST_STARTS: usize = 24;
/// The assumed length of an interval, or number of values of an aggregate, that depends on the data.
const UNKNOWN_FAN_OUT: f64 = 30.0;
/// What a call of a function costs, in rows.
const CALL_COST: f64 = 50.0;

/// What it costs for each row to carry a single value that is not used yet, as all rows change with that.
const CARRY_COST: f64 = 8.0;

/// A predicate has had no fact but events.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct OnlyEvents {
    /// A column in which no two of them have had the same value.
    pub serial: Option<usize>,
}

/// The estimated size of a relation.
#[derive(Clone, Debug)]
pub(crate) struct Size {
    pub(super) rows: f64,
    /// The number of different values in each column.
    pub(super) distinct: Vec<f64>,
    pub(super) only_events: Option<OnlyEvents>,
}

impl Size {
    pub const SAMPLE: usize = 2048;

    pub(super) fn uniform(rows: f64, width: usize) -> Self {
        Self { rows, distinct: vec![rows; width], only_events: None }
    }

    /// Estimates the size from a sample of the rows.
    pub fn of<'a>(
        rows: usize,
        width: usize,
        sample: impl Iterator<Item = &'a [Value]>,
        only_events: Option<OnlyEvents>,
    ) -> Self {
        let sample = Vec::from_iter(sample.take(Self::SAMPLE));
        let (rows, sampled) = (rows as f64, sample.len() as f64);
        let distinct = (0..width).map(|column| {
            let seen = sample.iter().map(|row| row[column]).collect::<HashSet<_>>().len() as f64;
            // The birthday estimate: the fewer repeats in the sample, the more values were missed.
            (seen * sampled / (sampled - seen).max(1.0)).min(seen * rows / sampled.max(1.0))
        });
        Self { rows, distinct: distinct.collect(), only_events }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Move {
    Read(usize),
    /// The link of an interval, or of a call.
    Enumerate(usize),
}

/// A prefix of an order.
#[derive(Clone)]
pub(crate) struct Order {
    pub moves: Vec<Move>,
    pub(super) rows: f64,
    /// By node: the estimated number of different values, if it is bound.
    pub(super) distinct: Vec<f64>,
    bound: Vec<bool>,
    followed: Vec<bool>,
    read: Vec<bool>,
    pub(super) cost: f64,
}

impl View {
    pub fn predicate(self) -> PredicateId {
        let (Self::Stated(id)
        | Self::Settled(id)
        | Self::Retained(id, _)
        | Self::Possible(id)
        | Self::Certain(id)
        | Self::Summary(id, _)) = self;
        id
    }
}

struct Search<'a> {
    query: &'a Query,
    sizes: &'a [Size],
}

/// The estimates for some given moves.
pub(super) fn following(query: &Query, sizes: &[Size], moves: &[Move]) -> Order {
    let search = Search { query, sizes };
    moves.iter().fold(search.start(), |order, &next| search.extended(&order, next))
}

pub(crate) fn choose(query: &Query, sizes: &[Size]) -> Order {
    let search = Search { query, sizes };
    let empty = search.start();
    let mut starts: Vec<_> = search.candidates(&empty).into_iter().map(|next| search.extended(&empty, next)).collect();
    if starts.len() > MOST_STARTS {
        starts.sort_by(|left, right| left.rows.total_cmp(&right.rows));
        starts.truncate(1);
    }
    let orders = starts.into_iter().map(|start| search.completed(start));
    let best = orders.min_by(|left, right| left.cost.total_cmp(&right.cost)).unwrap_or_else(|| search.completed(empty));
    debug_assert!(!best.read.contains(&false), "a relation is never read");
    best
}

impl Search<'_> {
    fn start(&self) -> Order {
        let graph = &self.query.graph;
        let mut empty = Order {
            moves: Vec::new(),
            rows: 1.0,
            distinct: vec![1.0; graph.constants.len()],
            bound: graph.bound([]),
            followed: vec![false; graph.links.len()],
            read: vec![false; self.query.accesses.len()],
            cost: 0.0,
        };
        self.follow_links(&mut empty);
        empty
    }

    fn completed(&self, mut order: Order) -> Order {
        loop {
            let ready = |&index: &usize| self.query.accesses[index].is_functional() && self.is_ready(&order, index);
            let next = match (0..order.read.len()).find(ready) {
                Some(index) => Some(self.extended(&order, Move::Read(index))),
                None => {
                    let mut candidates = self.candidates(&order);
                    candidates.sort_by_cached_key(|&next| !self.is_connected(&order, next));
                    let scored = candidates
                        .into_iter()
                        .take(MOST_STARTS)
                        .map(|next| (self.is_connected(&order, next), self.extended(&order, next)));
                    // Sizes change from shot to shot, so a cross product must look far better to win.
                    let score = |(connected, order): &(bool, Order)| order.rows * if *connected { 1.0 } else { 16.0 };
                    scored.min_by(|left, right| score(left).total_cmp(&score(right))).map(|(_, order)| order)
                }
            };
            match next {
                Some(next) => order = next,
                None => return order,
            }
        }
    }

    fn is_ready(&self, order: &Order, index: usize) -> bool {
        !order.read[index] && self.query.accesses[index].required().iter().all(|&node| order.bound[node])
    }

    fn is_connected(&self, order: &Order, next: Move) -> bool {
        let Move::Read(index) = next else { return false };
        let graph = &self.query.graph;
        let mut own = graph.bound(self.query.accesses[index].columns.iter().copied());
        graph.close(&mut own, |link, way| !order.followed[link] && way != Use::Enumerate);
        (0..own.len()).any(|node| own[node] && order.bound[node] && graph.constants[node].is_none())
    }

    fn candidates(&self, order: &Order) -> Vec<Move> {
        let reads = (0..order.read.len())
            .filter(|&index| !self.query.accesses[index].is_functional() && self.is_ready(order, index));
        let open_range = |&link: &usize| {
            let is_ready = match &self.query.graph.links[link] {
                Link::Range { low, high, .. } => order.bound[*low] && order.bound[*high],
                Link::Call { arguments, wanted: Wanted::Value(true), .. } => {
                    arguments.iter().all(|&node| order.bound[node])
                }
                _ => false,
            };
            is_ready && !order.followed[link]
        };
        reads.map(Move::Read).chain((0..order.followed.len()).filter(open_range).map(Move::Enumerate)).collect()
    }

    fn extended(&self, order: &Order, next: Move) -> Order {
        let before = order;
        let mut order = order.clone();
        order.moves.push(next);
        match next {
            Move::Read(index) => {
                debug_assert!(self.is_ready(&order, index), "a relation is read twice, or too early");
                order.read[index] = true;
                self.join(&mut order, &self.query.accesses[index]);
            }
            Move::Enumerate(link) => {
                let nodes = self.query.graph.links[link].nodes();
                let number = |node: Node| self.query.graph.constants[node]?.as_integer();
                let length = match self.query.graph.links[link] {
                    Link::Range { low, high, .. } => number(low)
                        .zip(number(high))
                        .map_or(UNKNOWN_FAN_OUT, |(low, high)| (high - low + 1).max(1) as f64),
                    _ => {
                        order.cost += CALL_COST * order.rows;
                        1.0
                    }
                };
                order.followed[link] = true;
                order.bound[nodes[0]] = true;
                order.distinct[nodes[0]] = length;
                order.rows *= length;
            }
        }
        order.cost += order.rows;
        let unfiltered = order.rows;
        self.follow_links(&mut order);
        // Each row that stays is sorted and stored for the next join.
        order.cost += 4.0 * order.rows;
        if order.rows >= unfiltered && self.spreads_a_limit(before, next, &order) {
            order.cost += CARRY_COST * order.rows;
        }
        order
    }

    /// Whether a move pairs many rows with a single one, such as that of `@now`, although a comparison is yet to be made.
    fn spreads_a_limit(&self, before: &Order, next: Move, after: &Order) -> bool {
        let Move::Read(index) = next else { return false };
        let mut links = self.query.graph.links.iter().zip(&after.followed);
        !before.moves.is_empty()
            && before.rows.min(self.sizes[self.query.accesses[index].view.predicate().index()].rows) <= 1.0
            && links.any(|(link, followed)| !followed && matches!(link, Link::Compare(..)))
            && !self.is_connected(before, next)
    }

    fn join(&self, order: &mut Order, access: &Access) {
        if access.read_mode != ReadMode::Scan {
            let fan_out = if access.is_functional() { 0.8 } else { UNKNOWN_FAN_OUT };
            order.rows *= fan_out;
            for &node in &access.columns[access.required().len()..] {
                order.bound[node] = true;
                order.distinct[node] = order.rows.min(UNKNOWN_FAN_OUT);
            }
            return;
        }
        let (graph, size) = (&self.query.graph, &self.sizes[access.view.predicate().index()]);
        let mut theirs: Vec<_> = access.columns.iter().copied().zip(size.distinct.iter().copied()).collect();
        // The subterms of a nested term are columns too. Their numbers of values multiply to that of the term.
        let mut own = graph.bound(access.columns.iter().copied());
        for step in graph.close(&mut own, |link, way| !order.followed[link] && graph.links[link].inspects(way)) {
            // A link that binds is no test, although all its nodes are bound afterwards.
            order.followed[step.link] = !step.binds.is_empty();
            let nodes = graph.links[step.link].nodes();
            let whole = theirs.iter().find(|(node, _)| nodes.contains(node)).map_or(1.0, |&(_, distinct)| distinct);
            theirs.extend(step.binds.iter().map(|&node| (node, whole.powf((step.binds.len() as f64).recip()))));
        }
        let mut narrowing = 1.0;
        for (node, distinct) in theirs {
            if std::mem::replace(&mut order.bound[node], true) {
                narrowing *= distinct.max(order.distinct[node]).max(1.0);
                order.distinct[node] = order.distinct[node].min(distinct);
            } else {
                order.distinct[node] = distinct;
            }
        }
        order.rows = (order.rows * size.rows / narrowing.min(order.rows.max(size.rows)).max(1.0)).min(1e30);
    }

    fn follow_links(&self, order: &mut Order) {
        let graph = &self.query.graph;
        for step in graph.close(&mut order.bound, |link, way| !order.followed[link] && way != Use::Enumerate) {
            order.followed[step.link] = true;
            let link = &graph.links[step.link];
            let sources =
                link.nodes().into_iter().filter(|node| !step.binds.contains(node)).map(|node| order.distinct[node]);
            let (product, greatest) = sources.fold((1.0, 1.0), |(product, greatest): (f64, f64), distinct| {
                (product * distinct, greatest.max(distinct))
            });
            let remainders = match *link {
                Link::Binary { operator: BinaryOperator::Remainder, right, .. } => {
                    graph.constants[right].and_then(Value::as_integer)
                }
                _ => None,
            };
            let most = remainders.map_or(4.0 * greatest, |divisor| divisor.unsigned_abs().max(1) as f64);
            for &node in &step.binds {
                order.distinct[node] = product.min(most).min(order.rows.max(1.0));
            }
            order.rows /= match (step.way, link) {
                (Use::Test, Link::Compare(..) | Link::Range { .. } | Link::Guards { .. } | Link::Call { .. }) => 2.0,
                (Use::Test, _) => greatest,
                _ => 1.0,
            };
        }
        order.rows = order.rows.max(1.0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::plan::query::Mode;
    use crate::compile::testing::{id, lowered};

    #[test]
    fn the_smaller_relation_comes_first_and_a_negation_as_soon_as_it_is_bound() {
        let program = lowered("p(X,Y) :- not n(X), large(X,Y), small(X).");
        let rules = &program.rules;
        let mut sizes = Vec::from_iter(rules.predicates.iter().map(|predicate| Size::uniform(1e6, predicate.arity)));
        sizes[id(rules, "small").index()] = Size::uniform(10.0, 1);
        let query = Query::new(&program, &rules.rules[0], Mode::Exact).unwrap();
        assert_eq!(choose(&query, &sizes).moves, [2, 0, 1].map(Move::Read));
    }

    #[test]
    fn an_interval_comes_between_the_relations_that_its_offset_connects() {
        let program = lowered("p(S,T) :- start(S), D = 0..3, T = S+D, staffed(T).");
        let sizes = Vec::from_iter(program.rules.predicates.iter().map(|it| Size::uniform(4000.0, it.arity)));
        let query = Query::new(&program, &program.rules.rules[0], Mode::Exact).unwrap();
        assert_eq!(choose(&query, &sizes).moves.last(), Some(&Move::Read(1)));
    }
}
