//! Chooses which groups of an aggregate or a condition are ground.
//!
//! Elements need values for the rule's variables that they use, their *key*. Those come from a subset of the rule's
//! body. A settled subset keeps an aggregate over settled atoms settled, but it is taken only where it cannot have many
//! more instances than the whole body.

use overground_dataflows::plan::Comparison;

use super::Lowering;
use crate::compile::binding::bound_variables;
use crate::compile::ir::{Atom, Body, Literal, Rules, Term, Variables, variables, variables_of};

/// Whether a condition binds the key itself.
pub(super) fn binds(condition: &[Literal], terms: &[Term], key: &Variables) -> bool {
    (&(&variables_of(condition) | &variables(terms)) | key).is_subset(&bound_variables(condition, &[]))
}

/// Whether a condition binds the key itself, and is no larger than one relation.
pub(super) fn stands_alone(condition: &[Literal], terms: &[Term], key: &Variables) -> bool {
    let is_plain = |literal: &Literal| {
        !matches!(literal, Literal::Range(..) | Literal::Call(_)) && !literal.terms().into_iter().any(Term::computes)
    };
    condition.iter().filter_map(Literal::positive).count() <= 1
        && condition.iter().all(is_plain)
        && !terms.iter().any(Term::computes)
        && binds(condition, terms, key)
}

fn assigned_terms(body: &Body) -> Vec<Term> {
    let guards = body.lookups.iter().flat_map(|lookup| &lookup.guards);
    guards.filter(|(comparison, _)| *comparison == Comparison::Equal).map(|(_, term)| term.clone()).collect()
}

/// Replaces each operation on a variable that is not bound by a new variable.
fn loosen(term: &mut Term, bound: &Variables, rules: &mut Rules) {
    match term {
        Term::Function(_, arguments) => {
            for argument in arguments {
                loosen(argument, bound, rules);
            }
        }
        Term::Unary(..) | Term::Binary(..) if !variables([&*term]).is_subset(bound) => *term = rules.variable().into(),
        _ => {}
    }
}

/// The subset of a body that is safe by itself, if that binds the key.
fn safe_subset(mut body: Body, key: &Variables, rules: &mut Rules) -> Option<Body> {
    let bound = bound_variables(&body.literals, &assigned_terms(&body));
    for literal in &mut body.literals {
        match literal {
            Literal::Atom(_, atom) => {
                for term in &mut atom.arguments {
                    loosen(term, &bound, rules);
                }
            }
            Literal::Compare(_, left, right) => {
                for term in [left, right] {
                    loosen(term, &bound, rules);
                }
            }
            _ => {}
        }
    }
    for lookup in &mut body.lookups {
        for (_, term) in &mut lookup.guards {
            loosen(term, &bound, rules);
        }
        lookup.stand_in = None;
    }
    let bound = bound_variables(&body.literals, &assigned_terms(&body));
    body.literals.retain(|literal| variables_of([literal]).is_subset(&bound));
    for lookup in &mut body.lookups {
        lookup.guards.retain(|(_, term)| variables([term]).is_subset(&bound));
    }
    key.is_subset(&bound).then_some(body)
}

impl Lowering<'_> {
    fn is_below(&self, literal: &Literal) -> bool {
        literal.atom().is_none_or(|(_, atom)| self.rules[atom.predicate].settled && !self.is_recursive(atom))
    }

    /// A subset of the body that binds the key and reads only settled predicates outside the head's recursion.
    pub(super) fn settled_subset(&mut self, key: &Variables) -> Option<Body> {
        let literals: Vec<_> = self.literals.iter().filter(|literal| self.is_below(literal)).cloned().collect();
        let whole = self.literals.iter().all(|literal| literal.positive().is_none() || self.is_below(literal));
        if whole {
            return safe_subset(literals.into(), key, self.rules);
        }
        let tests: Vec<_> = literals.iter().filter(|literal| literal.positive().is_none()).cloned().collect();
        let atoms = literals.iter().filter(|literal| literal.positive().is_some()).map(Some);
        let mut subsets =
            std::iter::once(None).chain(atoms).map(|atom| tests.iter().chain(atom).cloned().collect::<Vec<_>>());
        // Intervals are left out, as one may have far more members than the omitted atoms would let through.
        subsets.find_map(|mut subset| {
            subset.retain(|literal| !matches!(literal, Literal::Range(..) | Literal::Call(_)));
            safe_subset(subset.into(), key, self.rules)
        })
    }

    /// All of the body that is settled, if that binds the key. It may have many more instances than the whole.
    pub(super) fn settled_part(&mut self, key: &Variables) -> Option<Body> {
        let mut body = self.assigned.with(self.literals.iter().cloned());
        body.literals.retain(|literal| literal.atom().is_none_or(|(_, atom)| self.rules[atom.predicate].settled));
        body.lookups.retain(|lookup| self.rules[lookup.members].settled);
        safe_subset(body, key, self.rules)
    }

    /// An atom that holds for every key which the body can ask for.
    pub(super) fn domain(&mut self, key: &Variables) -> Atom {
        if let Some((_, atom)) = self.domains.iter().find(|(known, _)| known == key) {
            return atom.clone();
        }
        let atom = self.new_domain(key);
        self.domains.push((key.clone(), atom.clone()));
        atom
    }

    fn new_domain(&mut self, key: &Variables) -> Atom {
        let subset = self.settled_subset(key).or_else(|| safe_subset(self.literals.clone().into(), key, self.rules));
        let whole = || self.assigned.with(self.literals.iter().cloned());
        let subset = subset
            .or_else(|| safe_subset(whole(), key, self.rules))
            .expect("the rule is safe, so its body binds every key");
        if let ([Literal::Atom(overground_dataflows::plan::Sign::Positive, atom)], []) =
            (&subset.literals[..], &subset.lookups[..])
            && self.is_below(&subset.literals[0])
            && atom.arguments.len() == key.len()
            && atom.arguments.iter().filter_map(Term::as_variable).collect::<Variables>() == *key
        {
            return atom.clone();
        }
        self.as_domain(key, subset)
    }

    /// An atom that binds the key wherever the body may hold, and is in no ground rule.
    pub(super) fn as_domain(&mut self, key: &Variables, body: Body) -> Atom {
        let atom = self.abbreviate("domain", key, vec![body]);
        self.rules.domains.insert(atom.predicate);
        atom
    }
}
