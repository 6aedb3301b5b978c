//! Checks that every variable is bound, by clingo's rules.
//!
//! Invariant: if [`check`] reports nothing, the body binds every global variable. Lowering and planning rely on that.

use overground_dataflows::plan::{Comparison, Sign, SiteId};

use super::binding::bound_variables;
use super::bounds::inferred_ranges;
use super::ir::{Compound, Literal, Rule, Term, Variables, terms_of, variables, variables_of};
use crate::syntax::{Diagnostic, Sources};

/// The positions of the aggregates that bind variables, each after those it needs, and all the
/// variables that are then bound.
pub(super) fn assignments(rule: &Rule) -> (Vec<usize>, Variables) {
    let globals = variables(rule.global_terms());
    let (mut order, mut assigned) = (Vec::new(), Vec::new());
    loop {
        let bound = bound_variables(&rule.body.literals, &assigned);
        let binding = |(position, compound): (usize, &Compound)| {
            let Compound::Aggregate { sign: Sign::Positive, guards, .. } = compound else { return None };
            let equal =
                guards.iter().filter(|(comparison, _)| *comparison == Comparison::Equal).map(|(_, term)| term.clone());
            let terms: Vec<_> = equal.collect();
            let ready = !order.contains(&position) && compound.key(&globals).is_subset(&bound);
            (ready && !variables(&terms).is_subset(&bound)).then_some((position, terms))
        };
        let Some((position, terms)) = rule.body.compounds.iter().enumerate().find_map(binding) else {
            return (order, bound);
        };
        order.push(position);
        assigned.extend(terms);
    }
}

/// Adds the intervals that comparisons imply for variables which nothing else binds, and reports
/// the variables that are still unsafe.
pub(super) fn check(rule: &mut Rule, sources: &Sources) -> Vec<Diagnostic> {
    let globals = variables(rule.global_terms());
    let mut missing = &globals - &assignments(rule).1;
    if !missing.is_empty() {
        let ranges = inferred_ranges(rule.body.literals.iter(), &missing, SiteId::default());
        rule.body.literals.extend(ranges);
        missing = &globals - &assignments(rule).1;
    }
    let (given, around) = (terms_of(&globals), &rule.body.literals);
    let mut local = |literals: &mut Vec<Literal>, terms: &[Term], given: &[Term]| {
        let needed = &variables_of(&*literals) | &variables(terms);
        let unbound = &needed - &bound_variables(&*literals, given);
        if !unbound.is_empty() {
            literals.extend(inferred_ranges(literals.iter().chain(around), &unbound, SiteId::default()));
            missing.extend(&needed - &bound_variables(&*literals, given));
        }
    };
    for compound in &mut rule.body.compounds {
        match compound {
            Compound::Aggregate { elements, .. } => {
                for element in elements {
                    local(&mut element.condition, &element.tuple, &given);
                }
            }
            Compound::Conditional { alternatives, condition, .. } => {
                local(condition, &[], &given);
                let given = terms_of(&(&globals | &variables_of(&*condition)));
                for alternative in alternatives {
                    local(alternative, &[], &given);
                }
            }
        }
    }
    let mut errors = Vec::new();
    for term in rule.global_terms().chain(rule.body.compounds.iter().flat_map(Compound::inner_terms)) {
        term.visit(&mut |term| {
            if let &Term::Variable(variable, Some(span)) = term
                && missing.remove(&variable)
            {
                let error = Diagnostic::new(span, format!("unsafe variable `{}`", sources.quote(span)))
                    .label("nothing gives it a value");
                errors.push(error.help("bind it in a positive atom of the body or of its condition, or with `=`"));
            }
        });
    }
    debug_assert!(missing.is_empty() || !errors.is_empty(), "an unsafe variable has no place to be reported at");
    errors
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{checked, error};

    #[test]
    fn a_variable_that_nothing_binds_is_reported() {
        for text in ["p(X) :- not q(X).", "p(X) :- q(X*X).", "p(X) :- X > 1.", ":- #count { X : q } > 1."] {
            assert!(error(text).contains("unsafe variable `X`"), "{text}");
        }
    }

    #[test]
    fn an_aggregate_assigns_after_those_that_it_needs() {
        let program = checked("p(N) :- N = #count { X : q(X,M) }, M = #max { Y : r(Y) }.");
        assert_eq!(assignments(&program.rules.rules[0]).0, [1, 0]);
    }
}
