//! Conditional literals in bodies.
//!
//! `h : c` holds when no instance has `c` without `h`. Where that is recursive, negation would cut
//! the positive loop, so it becomes an aggregate of its own kind, which the hand-off writes as one
//! implication for each instance.
//!
//! ```text
//! a(X) :- s(X), q(Y) : e(X,Y).      a(X) :- s(X), not #fails(X).
//!                                   #fails(X) :- e(X,Y), not q(Y).
//! a(X) :- s(X), a(Y) : e(X,Y).      a(X) :- s(X), #sum { -1,X,Y : #condition(X,Y);
//!                                                        1,X,Y : #condition(X,Y), a(Y) } >= 0.
//!                                   #condition(X,Y) :- e(X,Y), s(X).
//! ```
//!
//! In a settled recursion, that sum would hold in the rounds before its elements come. So the instances are counted first:
//!
//! ```text
//! a(X) :- s(X), a(Y) : e(X,Y).      a(X) :- s(X), N = #count { Y : #condition(X,Y) },
//!                                           #count { Y : #condition(X,Y), a(Y) } >= N.
//! ```

use overground_dataflows::plan::{Comparison, Function, Sign};

use super::Lowering;
use super::aggregates::AggregateHeader;
use super::domain::stands_alone;
use crate::compile::ir::{Body, Element, Literal, Term, Variables, terms_of, variables_of};

/// The literals that hold exactly when no alternative does. `None` if plain literals cannot say that.
fn complement(alternatives: &[Vec<Literal>], bound: &Variables) -> Option<Vec<Literal>> {
    let literal = match alternatives {
        [] => return Some(Vec::new()),
        [alternative] if alternative.len() == 1 => &alternative[0],
        _ => return None,
    };
    if literal.terms().into_iter().any(Term::computes) || !variables_of([literal]).is_subset(bound) {
        return None;
    }
    match literal.clone() {
        Literal::Atom(sign, atom) => Some(vec![Literal::Atom(sign.negated(), atom)]),
        Literal::Compare(comparison, left, right) => Some(vec![Literal::Compare(comparison.negated(), left, right)]),
        _ => None,
    }
}

impl Lowering<'_> {
    pub(super) fn conditional(
        &mut self,
        alternatives: Vec<Vec<Literal>>,
        mut condition: Vec<Literal>,
        key: &Variables,
    ) -> Body {
        let recursive = alternatives
            .iter()
            .flatten()
            .chain(&condition)
            .filter_map(Literal::positive)
            .any(|atom| self.is_recursive(atom));
        if recursive && !self.open {
            return self.counted(alternatives, condition, key);
        }
        let instance = key | &(&variables_of(&condition) & &variables_of(alternatives.iter().flatten()));
        let complement = complement(&alternatives, &instance).filter(|_| !recursive);
        if complement.is_none() || !stands_alone(&condition, &[], key) {
            condition.push(self.domain(key).holds());
        }
        if let Some(complement) = complement {
            return vec![self.abbreviate("fails", key, vec![[condition, complement].concat().into()]).fails()].into();
        }
        let applies = self.abbreviate("condition", &instance, vec![condition.into()]);
        // In a loop, the condition only binds the literal's variables. It must not become a positive dependency.
        let binder = match recursive && !self.rules[applies.predicate].settled {
            true => self.as_domain(&instance, vec![applies.holds()].into()),
            false => applies.clone(),
        };
        let bodies = alternatives.into_iter().map(|alternative| [vec![binder.holds()], alternative].concat());
        if !recursive {
            let satisfied = self.abbreviate("satisfied", &instance, bodies.map(Body::from).collect());
            return vec![self.abbreviate("fails", key, vec![vec![applies.holds(), satisfied.fails()].into()]).fails()]
                .into();
        }
        // Putting the condition into the SCC of the rule's head makes the sum recursive.
        self.rules[applies.predicate].scc = self.rules[self.heads[0]].scc;
        let element = |weight, condition| Element {
            tuple: [vec![Term::integer(weight)], terms_of(&instance)].concat(),
            condition,
        };
        let satisfied = bodies.map(|body| element(1, body));
        let elements = std::iter::once(element(-1, vec![applies.holds()])).chain(satisfied).collect();
        let guards = vec![(Comparison::AtLeast, Term::integer(0))];
        let sum = AggregateHeader {
            sign: Sign::Positive,
            function: Function::Sum,
            guards,
            assigns: false,
            is_conditional: true,
        };
        self.aggregate(sum, elements, key)
    }

    /// The condition must bind its own variables, and be outside the recursion.
    fn counted(&mut self, alternatives: Vec<Vec<Literal>>, mut condition: Vec<Literal>, key: &Variables) -> Body {
        let own_key = key & &variables_of(&condition);
        let locals = &(&variables_of(&condition) & &variables_of(alternatives.iter().flatten())) - key;
        if !stands_alone(&condition, &[], &own_key)
            && let Some(subset) = self.settled_subset(&own_key)
        {
            condition.push(self.as_domain(&own_key, subset).holds());
        }
        let applies = self.abbreviate("condition", &(&own_key | &locals), vec![condition.into()]);
        let element = |more| Element { tuple: terms_of(&locals), condition: [vec![applies.holds()], more].concat() };
        let total = self.rules.variable();
        let count = |comparison| AggregateHeader {
            sign: Sign::Positive,
            function: Function::Count,
            guards: vec![(comparison, total.into())],
            assigns: comparison == Comparison::Equal,
            is_conditional: false,
        };
        let all = self.aggregate(count(Comparison::Equal), vec![element(Vec::new())], &own_key);
        let met = self.aggregate(count(Comparison::AtLeast), alternatives.into_iter().map(element).collect(), key);
        Body { lookups: [all.lookups, met.lookups].concat(), ..Body::default() }
    }
}
