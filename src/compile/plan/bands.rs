//! Finds the comparisons of a join that say how far apart its two sides may be.
//!
//! ```text
//! since(X,T), patience(X,D), @now - T > D        left T + D, right @now: at least 1 apart
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use overground_dataflows::plan::{Band, BinaryOperator, Comparison, UnaryOperator};
use overground_dataflows::values::Value;

use crate::compile::binding::{Followed, Graph, Link, Node, Use};

/// The most operations and operands that are looked at for one comparison.
const MOST_NODES: usize = 64;

/// A sum of nodes, each times a factor.
type Terms = Vec<(Node, i64)>;

pub(super) struct Coordinate {
    pub terms: Terms,
    /// While no node is further from 0, no step of the comparisons overflows.
    pub limit: i64,
}

pub(super) struct Found {
    /// That of the left side, and that of the right.
    pub coordinates: [Coordinate; 2],
    pub distances: RangeInclusive<i64>,
    /// The comparisons, and what computes their operands.
    pub steps: Vec<Followed>,
}

/// A term that only adds, subtracts, and multiplies by constants.
#[derive(Default)]
struct Sum {
    factors: BTreeMap<Node, i64>,
    offset: i64,
    /// The sums of the factors and of the constants if all are taken as positive. They bound each partial result.
    gain: i64,
    shift: i64,
    links: BTreeSet<usize>,
    nodes: usize,
}

struct Search<'a> {
    graph: &'a Graph,
    /// For each side and by node: whether it is bound there.
    bound: [&'a [bool]; 2],
    steps: &'a [Followed],
}

/// What the comparisons so far say of one pair of coordinates.
struct Candidate {
    terms: [Terms; 2],
    least: i64,
    greatest: i64,
    /// As [`Coordinate::limit`].
    limit: i64,
    links: BTreeSet<usize>,
}

impl Search<'_> {
    fn integer(&self, node: Node) -> Option<i64> {
        self.graph.constants[node]?.as_integer()
    }

    /// The link that computes a node in the join.
    fn definition(&self, node: Node) -> Option<usize> {
        self.steps.iter().find(|step| step.way == Use::Forward && step.binds.contains(&node)).map(|step| step.link)
    }

    fn add(&self, sum: &mut Sum, node: Node, factor: i64) -> Option<()> {
        sum.nodes = Some(sum.nodes + 1).filter(|&nodes| nodes <= MOST_NODES)?;
        let grow = |total: i64, more: i64| {
            total.checked_add(more.checked_abs()?).filter(|&total| total <= Value::MAX_INTEGER / 4)
        };
        if self.graph.constants[node].is_some() {
            let term = self.integer(node)?.checked_mul(factor)?;
            sum.shift = grow(sum.shift, term)?;
            sum.offset += term;
            return Some(());
        }
        if self.bound.iter().any(|bound| bound[node]) {
            sum.gain = grow(sum.gain, factor)?;
            *sum.factors.entry(node).or_default() += factor;
            return Some(());
        }
        let link = self.definition(node)?;
        sum.links.insert(link);
        match self.graph.links[link] {
            Link::Equal(left, right) => self.add(sum, if left == node { right } else { left }, factor),
            Link::Unary { operator: UnaryOperator::Minus, operand, .. } => {
                self.add(sum, operand, factor.checked_neg()?)
            }
            Link::Binary {
                operator: operator @ (BinaryOperator::Add | BinaryOperator::Subtract), left, right, ..
            } => {
                self.add(sum, left, factor)?;
                self.add(sum, right, if operator == BinaryOperator::Add { factor } else { factor.checked_neg()? })
            }
            ref link => {
                let (operand, times, _) = self.graph.linear(link)?;
                self.add(sum, operand, factor.checked_mul(times)?)
            }
        }
    }

    /// A sum, and the values of it for which a comparison holds.
    fn condition(&self, link: usize) -> Option<(Sum, [Option<i64>; 2])> {
        let Link::Compare(comparison, left, right) = self.graph.links[link] else { return None };
        let (lesser, greater, gap) = match comparison {
            Comparison::Less => (left, right, 1),
            Comparison::AtMost => (left, right, 0),
            Comparison::Greater => (right, left, 1),
            Comparison::AtLeast => (right, left, 0),
            Comparison::Equal | Comparison::Unequal => return None,
        };
        let mut sum = Sum { links: [link].into(), ..Sum::default() };
        if let Some((link, most)) = self.definition(lesser).zip(self.integer(greater))
            && let Link::Unary { operator: UnaryOperator::Absolute, operand, .. } = self.graph.links[link]
        {
            sum.links.insert(link);
            self.add(&mut sum, operand, 1)?;
            return Some((sum, [Some(gap - most), Some(most - gap)]));
        }
        self.add(&mut sum, greater, 1)?;
        self.add(&mut sum, lesser, -1)?;
        Some((sum, [Some(gap), None]))
    }

    fn candidate(&self, link: usize) -> Option<Candidate> {
        let (Sum { factors, offset, gain, shift, links, .. }, ends) = self.condition(link)?;
        // A node whose factors cancel must still be an integer, so it stays a term.
        let (left, right): (Terms, Terms) = factors.into_iter().partition(|&(node, _)| self.bound[0][node]);
        // The first factor on the right is made positive, so that two comparisons of the same terms agree.
        let sign = if right.first().filter(|_| !left.is_empty())?.1 < 0 { -1 } else { 1 };
        let times =
            |terms: Terms, sign: i64| Terms::from_iter(terms.into_iter().map(|(node, factor)| (node, sign * factor)));
        let [low, high] = ends.map(|end| end.map(|end| sign * (end - offset).clamp(-Band::OPEN, Band::OPEN)));
        let (least, greatest) = if sign < 0 { (high, low) } else { (low, high) };
        Some(Candidate {
            terms: [times(left, -sign), times(right, sign)],
            least: least.unwrap_or(-Band::OPEN),
            greatest: greatest.unwrap_or(Band::OPEN),
            limit: (Value::MAX_INTEGER - shift) / gain,
            links,
        })
    }
}

/// The narrowest band of a join whose sides have these nodes `bound`. It uses only links that are not `followed` yet.
pub(super) fn find(graph: &Graph, followed: &[bool], bound: [&[bool]; 2]) -> Option<Found> {
    let mut joined = Vec::from_iter(bound[0].iter().zip(bound[1]).map(|(left, right)| left | right));
    let mut steps = graph.close(&mut joined, |link, way| !followed[link] && way != Use::Enumerate);
    let search = Search { graph, bound, steps: &steps };
    let mut candidates = Vec::<Candidate>::new();
    for mut next in steps.iter().filter_map(|step| search.candidate(step.link)) {
        match candidates.iter_mut().find(|known| known.terms == next.terms) {
            Some(known) => {
                known.least = known.least.max(next.least);
                known.greatest = known.greatest.min(next.greatest);
                known.limit = known.limit.min(next.limit);
                known.links.append(&mut next.links);
            }
            None => candidates.push(next),
        }
    }
    let best =
        candidates.into_iter().filter(|it| it.least <= it.greatest).min_by_key(|it| it.greatest.abs_diff(it.least))?;
    steps.retain(|step| best.links.contains(&step.link));
    let coordinates = best.terms.map(|terms| Coordinate { terms, limit: best.limit });
    Some(Found { coordinates, distances: best.least..=best.greatest, steps })
}
