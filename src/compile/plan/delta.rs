//! Decides which queries become [delta joins](Delta).
//!
//! ```text
//! tag(I,C) :- both(A,B,C), tag(I,A), tag(I,B).      the first two match far more often than all three
//! ```
//!
//! A chain would store that *middle*, for the changes of the last relation to meet. A delta join gives those a chain of their
//! own instead. A match may then come by one chain and go by the other, so no step may have a fault.

use overground_dataflows::plan::Delta;

use super::order::{self, Move, Order, Size};
use super::query::{Query, ReadMode};
use crate::compile::binding::{Link, Node};

/// A middle is wide if it has this many rows, and each of its two relations has this many for a key.
const WIDE_ROWS: f64 = 250_000.0;
const WIDE_KEY: f64 = 4.0;
/// How many times as wide the middle on the way back may be.
const WIDER_BACK: f64 = 2.0;

pub(super) const FORTH: [Delta; 2] = [Delta::Forth, Delta::ForthAgain];
pub(super) const BACK: [Delta; 2] = [Delta::Back, Delta::BackAgain];

/// Whether a query only takes terms apart, and compares values that its relations have.
fn cannot_fail(query: &Query) -> bool {
    let graph = &query.graph;
    let mut bound = graph.bound(query.accesses.iter().flat_map(|access| access.columns.iter().copied()));
    let is_packed =
        |node: Node| graph.links.iter().any(|it| matches!(it, Link::Pack { target, .. } if *target == node));
    let followed = graph.close(&mut bound, |link, way| match &graph.links[link] {
        Link::Pack { .. } => graph.links[link].inspects(way),
        other => other.inspects(way) && !other.nodes().into_iter().any(is_packed),
    });
    followed.len() == graph.links.len()
}

/// Whether the rows of both of two relations have many partners in the other.
fn is_many_to_many(sides: [Order; 2]) -> bool {
    let is_key = |&node: &Node| sides.iter().all(|side| side.distinct[node] > 1.0);
    sides.iter().all(|side| {
        let keys: f64 = (0..side.distinct.len()).filter(is_key).map(|node| side.distinct[node]).product();
        side.rows >= WIDE_KEY * keys
    })
}

/// The order for the changes of the last relation, if the middle of this order is wide and theirs is not much wider.
pub(super) fn way_back(query: &Query, sizes: &[Size], moves: &[Move]) -> Option<[Move; 3]> {
    let &[first, second, last] = moves else { return None };
    if query.accesses.len() != 3 || query.accesses.iter().any(|access| access.read_mode != ReadMode::Scan) {
        return None;
    }
    let after = |moves: &[Move]| order::following(query, sizes, moves);
    let middle = |moves: &[Move]| after(&moves[..2]).rows;
    if middle(moves) < WIDE_ROWS || !is_many_to_many([after(&[first]), after(&[second])]) || !cannot_fail(query) {
        return None;
    }
    let orders = [[last, first, second], [last, second, first]];
    let back = orders.into_iter().min_by(|left, right| middle(left).total_cmp(&middle(right)))?;
    (middle(&back) <= WIDER_BACK * middle(moves)).then_some(back)
}
