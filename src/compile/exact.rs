//! Finds where overgrounding is unsafe.
//!
//! Joining the facts of different shots can diverge although each shot is small: in a recursion that invents values,
//! and in an aggregate that assigns over open atoms. Those rules, and all that feed them, are *exact*: they read the
//! current shot alone, and prune as clingo does.
//!
//! Invariant: the rules of an exact predicate read only exact predicates, and those of a settled one
//! still read only settled ones.

use overground_dataflows::plan::{PredicateId, Role, RuleKind};

use super::binding::Graph;
use super::dependencies::{Towards, reachable};
use super::ir::{Rule, Rules};

/// Whether a rule in a recursion can put a value into its head that is in no atom so far, and
/// that its atoms from outside the recursion do not bound.
fn invents(rule: &Rule, recursive: impl Fn(PredicateId) -> bool) -> bool {
    if !rule.body.reads().any(&recursive) {
        return false;
    }
    let mut graph = Graph::default();
    let (mut outer, mut inner) = (Vec::new(), Vec::new());
    for literal in &rule.body.literals {
        let nodes = graph.literal(literal);
        if let Some(atom) = literal.positive() {
            let side = if recursive(atom.predicate) { &mut inner } else { &mut outer };
            side.extend(nodes);
        }
    }
    let heads = graph.nodes(rule.heads.iter().flat_map(|head| &head.arguments));
    let mut bound = graph.bound(outer);
    graph.close(&mut bound, |_, _| true);
    for node in inner {
        bound[node] = true;
    }
    graph.close(&mut bound, |link, way| graph.links[link].inspects(way));
    !heads.into_iter().all(|node| bound[node])
}

/// Whether the rule takes effect as soon as its body may be true. Retained facts would then change the answers.
pub(super) fn asks_possibility(rules: &Rules, rule: &Rule) -> bool {
    matches!(rule.kind, RuleKind::External(_))
        || rule.heads.iter().any(|head| matches!(rules[head.predicate].role, Role::Project(_)))
}

/// For each predicate, whether its rules are exact. Without `split`, the settled predicates that
/// are safe to overground become open.
pub(super) fn analyse(rules: &mut Rules, loops: &[usize], split: bool) -> Vec<bool> {
    // A shot without an answer leaves its settled atoms to the past, so those must stay settled.
    let mut seeds: Vec<_> = rules.ids().filter(|&id| !split && rules[id].settled && rules[id].remembered).collect();
    for rule in &rules.rules {
        for head in rule.heads.iter().map(|head| head.predicate) {
            let is_unsafe_to_overground =
                || invents(rule, |read| loops[read.index()] == loops[head.index()]) || asks_possibility(rules, rule);
            let settled = rules[head].settled;
            let aggregates = !rule.body.lookups.is_empty() || rules.domains.contains(&head);
            let is_seed =
                if settled { !split && (aggregates || is_unsafe_to_overground()) } else { is_unsafe_to_overground() };
            if is_seed {
                seeds.push(head);
            }
        }
        for lookup in rule.body.lookups.iter().filter(|lookup| lookup.assigns && !rules[lookup.members].settled) {
            seeds.extend(lookup.domain.iter().map(|domain| domain.predicate).chain([lookup.members]));
        }
    }
    let exact = reachable(rules, seeds, Towards::Bodies);
    if !split {
        for (id, derivers) in rules.ids().zip(rules.by_head()) {
            rules[id].settled &= exact[id.index()] || derivers.is_empty();
        }
    }
    debug_assert!(rules.is_closed(|id| exact[id.index()]), "an exact rule reads a predicate that is not exact");
    debug_assert!(rules.is_closed(|id| rules[id].settled), "a settled rule reads a predicate that has become open");
    exact
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::{lowered, names};

    #[test]
    fn what_can_diverge_is_exact_with_all_that_feeds_it() {
        let cases: [(_, &[&str]); 4] = [
            ("{ n(X) } :- s(X). n(X+1) :- n(X), X < 9. top(X) :- n(X).", &["n", "s"]),
            ("{ n(X) } :- s(X). n(X+1) :- n(X), s(X).", &[]),
            ("{ n(X) } :- s(X). total(N) :- N = #sum { X : n(X) }.", &["n", "s"]),
            ("{ n(X) } :- s(X). large :- 5 < #sum { X : n(X) }.", &[]),
        ];
        for (text, expected) in cases {
            let program = lowered(text);
            assert_eq!(names(&program.rules, |id| program.exact[id.index()]), expected, "{text}");
        }
    }
}
