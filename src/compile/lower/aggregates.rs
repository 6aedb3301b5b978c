//! Aggregates. Their tuples become the atoms of a predicate, and the aggregate a [`Lookup`] on it.
//!
//! In an open rule, a lookup over settled members is moved into a settled rule of its own, so that
//! the ground rule has a fact in its place and stays sound when the value changes.
//!
//! ```text
//! { a(X) } :- s(X), #count { Y : e(X,Y) } > 1.      { a(X) } :- s(X), #holds(X).
//!                                                   #holds(X) :- #tuple(X,_), the count of #tuple(X,_) > 1.
//!                                                   #tuple(X,Y) :- e(X,Y).
//! ```
//!
//! To add an aggregate function:
//! 1. Add a `Function` with its `neutral` and its `weight` in `dataflows/src/plan/operators.rs`, and parse it in
//!    `syntax/rules.rs`.
//! 2. Compute its value in `dataflows/src/totals.rs`, which the dataflow and the reasons share.
//! 3. If it ranges over settled atoms only, it `is_statistic`, and `statistics` lowers it. Otherwise, in `dataflows/src/`:
//!    `render/fold/aggregate.rs` gives its bounds and its possible values, `handoff/decide.rs` bounds it for a shot, and
//!    `handoff/emit/weights.rs` writes it for the solver. They take any function but an extremum for a sum.
//! 4. List it in `docs/language.md`, and take it out of `syntax/unsupported.rs`.

use overground_dataflows::plan::{Aggregate, Certainty, Function, PredicateId, Role, Sign};
use overground_dataflows::values::Value;

use super::Lowering;
use super::domain::stands_alone;
use crate::compile::ir::{Atom, Body, Element, Guard, Literal, Lookup, Term, Variables, terms_of, variables};

/// An aggregate without its elements.
pub(super) struct AggregateHeader {
    pub sign: Sign,
    pub function: Function,
    pub guards: Vec<Guard>,
    pub assigns: bool,
    pub is_conditional: bool,
}

impl AggregateHeader {
    /// Whether the aggregate holds when it has no element. `None` unless all guards are integers.
    fn holds_when_empty(&self) -> Option<bool> {
        let neutral = self.function.neutral();
        let order = |(comparison, term): &Guard| {
            let number = term.as_value()?.as_integer()?;
            let order = neutral
                .as_integer()
                .map_or(neutral.cmp(&Value::INFIMUM).then(std::cmp::Ordering::Less), |zero| zero.cmp(&number));
            Some((*comparison, order, order))
        };
        let orders: Option<Vec<_>> = self.guards.iter().map(order).collect();
        Some(self.sign.holds(Certainty::of(orders?) == Certainty::Always))
    }
}

impl Lowering<'_> {
    pub(super) fn aggregate(&mut self, header: AggregateHeader, elements: Vec<Element>, key: &Variables) -> Body {
        if header.guards.is_empty() {
            return Vec::from_iter((header.sign == Sign::Negative).then(Literal::never)).into();
        }
        let conditions = || elements.iter().flat_map(|element| &element.condition);
        let over_settled = conditions().filter_map(Literal::atom).all(|(_, atom)| self.rules[atom.predicate].settled);
        let reads_head = conditions().filter_map(Literal::positive).any(|atom| self.is_recursive(atom));
        let (recursive, circular) =
            (reads_head && header.sign == Sign::Positive, reads_head && header.sign != Sign::Positive);
        let alone =
            over_settled && elements.iter().all(|element| stands_alone(&element.condition, &element.tuple, key));
        // An open rule needs a settled atom in place of the aggregate, also for an empty group.
        let when_empty = header.holds_when_empty().filter(|_| alone && self.open);
        let domain = (!alone || (self.open && when_empty.is_none())).then(|| self.domain(key));
        let settled = over_settled && domain.as_ref().is_none_or(|domain| self.rules[domain.predicate].settled);

        // The elements of a conditional literal have the domain in their condition already.
        let needs_domain = !(header.is_conditional || (alone && settled));
        let members = self.members(elements, key, domain.as_ref().filter(|_| needs_domain));
        self.rules[members].settled = settled;
        let AggregateHeader { sign, function, guards, assigns, is_conditional } = header;
        let lookup = Lookup {
            sign,
            function,
            members,
            key: terms_of(key),
            guards,
            assigns,
            circular,
            domain: None,
            stand_in: None,
        };
        match (domain, when_empty) {
            (Some(domain), _) if !settled => {
                self.over_open(Lookup { domain: Some(domain), ..lookup }, recursive, is_conditional)
            }
            (Some(domain), _) if self.open => self.for_domain(lookup, &domain, key),
            (_, Some(holds)) => self.for_exceptions(lookup, holds, key),
            _ => Body { lookups: vec![lookup], ..Body::default() },
        }
    }

    /// The predicate of an aggregate's tuples, each after its key.
    pub(super) fn members(&mut self, elements: Vec<Element>, key: &Variables, domain: Option<&Atom>) -> PredicateId {
        let arity = key.len() + elements.iter().map(|element| element.tuple.len()).max().unwrap_or(0).max(1);
        let members = self.rules.define("tuple", arity, Role::Member { key: key.len() }, self.statement);
        for element in elements {
            let mut arguments = [terms_of(key), element.tuple].concat();
            arguments.resize(arity, Term::Value(Value::PADDING));
            let body: Vec<_> = domain.into_iter().map(Atom::holds).chain(element.condition).collect();
            self.rules.derive(Some(&Atom { predicate: members, arguments }), body, self.statement);
        }
        members
    }

    /// A body that asks about each group that has a tuple.
    pub(super) fn for_groups(&mut self, lookup: Lookup) -> Body {
        let mut member = Atom { predicate: lookup.members, arguments: lookup.key.clone() };
        member.arguments.resize_with(self.rules[lookup.members].arity, || self.rules.variable().into());
        Body { literals: vec![member.holds()], lookups: vec![lookup], ..Body::default() }
    }

    fn over_open(&mut self, lookup: Lookup, recursive: bool, is_conditional: bool) -> Body {
        let guards = lookup.guards.iter().map(|&(comparison, _)| comparison).collect();
        // `number_sccs` replaces the 0 once all predicates exist.
        let aggregate = Aggregate {
            function: lookup.function,
            members: lookup.members,
            guards,
            recursive: recursive.then_some(0),
            is_conditional,
        };
        let stand_in = self.rules.define(
            "aggregate",
            lookup.key.len() + lookup.guards.len(),
            Role::Aggregate(aggregate),
            self.statement,
        );
        self.rules[stand_in].settled = false;
        Body { lookups: vec![Lookup { stand_in: Some(stand_in), ..lookup }], ..Body::default() }
    }

    /// Replaces a settled aggregate by one fact for each group of the domain. The fact says that the guards hold if
    /// they depend on the key alone, and otherwise gives the aggregate's value.
    fn for_domain(&mut self, lookup: Lookup, domain: &Atom, key: &Variables) -> Body {
        let asking = |lookup| vec![Body { literals: vec![domain.holds()], lookups: vec![lookup], ..Body::default() }];
        if variables(lookup.guards.iter().map(|(_, term)| term)).is_subset(key) {
            return vec![self.abbreviate("holds", key, asking(lookup)).holds()].into();
        }
        let value = self.rules.variable();
        let assigning = vec![(overground_dataflows::plan::Comparison::Equal, value.into())];
        let total = Lookup { sign: Sign::Positive, guards: assigning, assigns: true, ..lookup.clone() };
        let mut literals = vec![self.abbreviate("value", &(key | &[value].into()), asking(total)).holds()];
        if lookup.sign == Sign::Negative {
            literals.push(Literal::Outside(value.into(), lookup.guards));
        } else {
            literals.extend(
                lookup.guards.into_iter().map(|(comparison, term)| Literal::Compare(comparison, value.into(), term)),
            );
        }
        literals.into()
    }

    /// Replaces a settled aggregate by one fact for each group in which its truth differs from that of an empty group.
    fn for_exceptions(&mut self, mut lookup: Lookup, holds_when_empty: bool, key: &Variables) -> Body {
        if holds_when_empty {
            lookup.sign = lookup.sign.negated();
        }
        let body = self.for_groups(lookup);
        let exception = self.abbreviate(if holds_when_empty { "fails" } else { "holds" }, key, vec![body]);
        vec![if holds_when_empty { exception.fails() } else { exception.holds() }].into()
    }
}
