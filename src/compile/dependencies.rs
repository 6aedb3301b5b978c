//! The dependency graph of the predicates.
//!
//! Invariant: no predicate's strongly connected component (SCC) has a lower number than that of a predicate it reads.

use overground_dataflows::plan::PredicateId;
use petgraph::graph::{DiGraph, NodeIndex};

use super::ir::Rules;

/// By predicate: the number of its SCC, counting only the reads of predicates that `counts` accepts.
pub(super) fn scc_numbers(rules: &Rules, counts: impl Fn(PredicateId) -> bool) -> Vec<usize> {
    let mut graph = DiGraph::<(), ()>::new();
    for _ in rules.ids() {
        graph.add_node(());
    }
    for rule in &rules.rules {
        for read in rule.body.reads().filter(|&read| counts(read)) {
            graph.extend_with_edges(
                rule.heads.iter().map(|head| (NodeIndex::new(head.predicate.index()), NodeIndex::new(read.index()))),
            );
        }
    }
    let mut numbers = vec![0; rules.predicates.len()];
    for (number, members) in petgraph::algo::kosaraju_scc(&graph).into_iter().enumerate() {
        for member in members {
            numbers[member.index()] = number;
        }
    }
    debug_assert!(
        graph.raw_edges().iter().all(|edge| numbers[edge.source().index()] >= numbers[edge.target().index()]),
        "an SCC is numbered below one that it reads"
    );
    numbers
}

/// The direction in which rules are followed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Towards {
    Heads,
    Bodies,
}

/// For each predicate, whether it is a seed or is reached from one.
pub(super) fn reachable(rules: &Rules, mut seeds: Vec<PredicateId>, towards: Towards) -> Vec<bool> {
    let mut next = vec![Vec::new(); rules.predicates.len()];
    for rule in &rules.rules {
        for head in rule.heads.iter().map(|head| head.predicate) {
            for read in rule.body.reads() {
                let (from, to) = if towards == Towards::Heads { (read, head) } else { (head, read) };
                next[from.index()].push(to);
            }
        }
    }
    let mut reached = vec![false; rules.predicates.len()];
    while let Some(predicate) = seeds.pop() {
        if !std::mem::replace(&mut reached[predicate.index()], true) {
            seeds.append(&mut next[predicate.index()]);
        }
    }
    reached
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{checked, id, names};

    #[test]
    fn sccs_are_numbered_from_the_bottom_up() {
        let rules = &checked("d :- c. c :- b. b :- c, a.").rules;
        let numbers = scc_numbers(rules, |_| true);
        let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| numbers[id(rules, name).index()]);
        assert!(a < b && b == c && c < d);
    }

    #[test]
    fn rules_are_followed_in_one_direction() {
        let rules = &checked("c :- b. b :- not a. d :- a.").rules;
        for (towards, expected) in [(Towards::Heads, ["b", "c"]), (Towards::Bodies, ["a", "b"])] {
            let reached = reachable(rules, vec![id(rules, "b")], towards);
            assert_eq!(names(rules, |id| reached[id.index()]), expected);
        }
    }
}
