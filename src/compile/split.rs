//! Splits the predicates into settled and open ones.
//!
//! Invariant: a settled predicate has only normal rules, and those read only settled predicates.

use overground_dataflows::plan::{Comparison, Function, PredicateId, Role, Sign};

use super::binding::bound_variables;
use super::dependencies::{Towards, reachable, scc_numbers};
use super::ir::{Body, Compound, Element, Literal, Rules, variables_of};

/// Planning a join for each ground rule of a generated program is slow. So if there are more ground rules than this, or
/// one has more literals, all ground rules count as open and go to the OPT without joins.
const MOST_GROUND_RULES: usize = 200;

/// Whether a body that holds goes on holding as a recursion derives more atoms.
fn is_monotone(body: &Body, is_recursive: impl Fn(PredicateId) -> bool) -> bool {
    let sign = |literal: &Literal| literal.atom().filter(|(_, atom)| is_recursive(atom.predicate)).map(|it| it.0);
    let is_recursive = |literal: &Literal| sign(literal).is_some();
    let only_grows = |compound: &Compound| match compound {
        Compound::Aggregate { sign, function, guards, elements, .. } => {
            let is_reached = |side: [_; 2]| guards.iter().all(|(comparison, _)| side.contains(comparison));
            let adds = |element: &Element| element.tuple.first().and_then(|it| it.as_value()?.as_integer()) >= Some(0);
            let from_below = is_reached([Comparison::AtLeast, Comparison::Greater]);
            *sign == Sign::Positive
                && match function {
                    Function::Count | Function::SumPositive | Function::Max => from_below,
                    Function::Sum => from_below && elements.iter().all(adds),
                    Function::Min => is_reached([Comparison::AtMost, Comparison::Less]),
                    _ => false,
                }
        }
        // The instances of the condition must be known before the recursion starts.
        Compound::Conditional { condition, .. } => {
            !condition.iter().any(is_recursive) && variables_of(condition).is_subset(&bound_variables(condition, &[]))
        }
    };
    let mut recursive = body.compounds.iter().filter(|compound| compound.literals().into_iter().any(is_recursive));
    let mut signs = body.literals.iter().chain(body.inner_literals()).filter_map(sign);
    signs.all(|sign| sign == Sign::Positive) && recursive.all(only_grows)
}

/// A predicate is settled unless it depends on a guess, or on recursion that is not monotone.
/// Those that only the solver gives meaning to, such as the tuples of weak constraints, are open.
/// Returns whether the ground rules are too many to join.
pub(super) fn classify(rules: &mut Rules) -> bool {
    let ground = || rules.rules.iter().filter(|rule| rule.is_ground());
    let mostly_ground = ground().count() > MOST_GROUND_RULES
        || ground().any(|rule| rule.heads.len() + rule.body.literals.len() > MOST_GROUND_RULES);
    let sccs = scc_numbers(rules, |_| true);
    // What a statistic reads must stay settled, however many rules are ground.
    let with_statistics = rules.rules.iter().filter(|rule| rule.body.compounds.iter().any(Compound::is_statistic));
    let read = Vec::from_iter(with_statistics.flat_map(|rule| rule.body.reads()));
    let feeds_statistic = mostly_ground.then(|| reachable(rules, read, Towards::Bodies));
    let mut seeds: Vec<_> = rules.ids().filter(|&id| !matches!(rules[id].role, Role::Atom | Role::Term)).collect();
    for rule in &rules.rules {
        for head in rule.heads.iter().map(|head| head.predicate) {
            if !rule.is_normal()
                || (feeds_statistic.as_ref().is_some_and(|feeds| !feeds[head.index()]) && rule.is_ground())
                || !is_monotone(&rule.body, |read| sccs[head.index()] == sccs[read.index()])
            {
                seeds.push(head);
            }
        }
    }
    let open = reachable(rules, seeds, Towards::Heads);
    for (index, predicate) in rules.predicates.iter_mut().enumerate() {
        predicate.settled = !open[index];
        predicate.scc = sccs[index];
    }
    debug_assert!(rules.is_closed(|id| rules[id].settled), "a settled rule reads an open predicate");
    debug_assert!(
        rules.rules.iter().all(|rule| rule.is_normal() || rule.heads.iter().all(|head| !rules[head.predicate].settled)),
        "a guess is settled"
    );
    mostly_ground
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{checked, names};

    #[test]
    fn guesses_and_recursion_through_negation_open_all_that_depends_on_them() {
        let cases: [(_, &[&str]); 9] = [
            ("a :- b. b :- a. c :- not a.", &[]),
            ("{ a } :- s. b :- not a. c :- s.", &["a", "b"]),
            ("a :- not b. b :- not a, s.", &["a", "b"]),
            ("a :- #count { 1 : a } < 1, s.", &["a"]),
            ("a(X) :- s(X), #count { Y : e(X,Y), a(Y) } > 1.", &[]),
            ("a(X) :- s(X), #sum { Y : e(X,Y), a(Y) } > 1.", &["a"]),
            ("a(X) :- s(X), #count { Y : e(X,Y), not a(Y) } > 1.", &["a"]),
            ("a(X) :- s(X), a(Y) : e(X,Y).", &[]),
            ("a(X) :- s(X), s(Y) : a(Y).", &["a"]),
        ];
        for (text, open) in cases {
            let mut rules = checked(text).rules;
            assert!(!classify(&mut rules));
            assert_eq!(names(&rules, |id| !rules[id].settled), open, "{text}");
        }
    }
}
