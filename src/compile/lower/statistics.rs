//! `#avg`, `#nth` and `#percentile`. No solver knows them, so the settled layer computes their values.
//!
//! ```text
//! :- on(S), #avg { V,Q : t(S,V,Q) } > 9.      :- on(S), #value(S,M), M > 9.
//!                                             #value(S,M) :- #tuple(S,_,_), M = the mean of #tuple(S,_,_).
//! ```
//!
//! A group without a value has no `#value`, so the literal is false there, and its negation is true.

use overground_dataflows::plan::{Comparison, Sign};

use super::Lowering;
use super::aggregates::AggregateHeader;
use super::domain::{binds, stands_alone};
use crate::compile::ir::{Body, Element, Literal, Lookup, Variables, terms_of, variables};
use crate::syntax::{Diagnostic, Span};

impl Lowering<'_> {
    pub(super) fn statistic(
        &mut self,
        AggregateHeader { sign, function, guards, assigns, .. }: AggregateHeader,
        elements: Vec<Element>,
        key: &Variables,
        span: Span,
    ) -> Result<Body, Diagnostic> {
        let refuse = |what: &str| Diagnostic::new(span, format!("`{function}` {what} is not supported"));
        let mut atoms = elements.iter().flat_map(|element| &element.condition).filter_map(Literal::atom);
        if atoms.any(|(_, atom)| !self.rules[atom.predicate].settled) {
            let help = "these depend on a guess, on a free external or on the rule's own head; use `#sum` and `#count`";
            return Err(refuse("over open atoms").help(help));
        }
        let is_alone = elements.iter().all(|element| stands_alone(&element.condition, &element.tuple, key));
        let mut binder = if is_alone { None } else { self.settled_subset(key) };
        if binder.is_none() && !elements.iter().all(|element| binds(&element.condition, &element.tuple, key)) {
            let help = "add a settled atom to the body that gives all values which the variable can have";
            binder = Some(
                self.settled_part(key).ok_or_else(|| refuse("with a variable that only open atoms bind").help(help))?,
            );
        }
        let domain = binder.map(|body| self.as_domain(key, body));
        let members = self.members(elements, key, domain.as_ref());
        let lookup = |guards, assigns| Lookup {
            sign: Sign::Positive,
            function,
            members,
            key: terms_of(key),
            guards,
            assigns,
            circular: false,
            domain: None,
            stand_in: None,
        };
        if !self.open && sign != Sign::Negative {
            return Ok(Body { lookups: vec![lookup(guards, assigns)], ..Body::default() });
        }
        let (value, asked) = (self.rules.variable(), key | &variables(guards.iter().map(|(_, term)| term)));
        let body = self.for_groups(lookup(vec![(Comparison::Equal, value.into())], true));
        let mut literals = vec![self.abbreviate("value", &(key | &[value].into()), vec![body]).holds()];
        literals.extend(guards.into_iter().map(|(comparison, term)| Literal::Compare(comparison, value.into(), term)));
        if sign != Sign::Negative {
            return Ok(literals.into());
        }
        if asked != *key {
            literals.push(self.domain(&asked).holds());
        }
        Ok(vec![self.abbreviate("holds", &asked, vec![literals.into()]).fails()].into())
    }
}
