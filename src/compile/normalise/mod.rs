//! From statements to [`Rules`] whose heads are atoms.
//!
//! Pools are spelled out, intervals become literals, constants are replaced and folded, and every directive and head
//! aggregate becomes rules for internal predicates.
//!
//! Invariant: every atom of a rule has as many arguments as its predicate's arity.

mod bodies;
mod directives;
mod disjunctions;
mod folding;
mod heads;
mod reaches;
mod terms;
mod unpool;
mod windows;

use std::sync::Arc;

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, Role, SiteId, StatementId};
use overground_dataflows::values::Symbols;

use super::callees::Callee;
use super::ir::{Atom, Literal, Rule, Rules, Variable, Variables, variables};
use super::lookback::Lookbacks;
use crate::syntax::ast::{BodyItem, Head, Part, Signature};
use crate::syntax::{Constants, Diagnostic, Span};
use crate::term::Function;

/// The variables, and the parameters of the part, by name. An element starts from a copy of its rule's scope, and adds
/// its local variables to that.
type Scope = HashMap<String, Variable>;

pub(super) struct Normaliser<'a> {
    symbols: &'a Symbols,
    constants: &'a Constants,
    pub rules: Rules,
    pub signatures: HashMap<Signature, PredicateId>,
    pub sites: Vec<Span>,
    site_ids: HashMap<Span, SiteId>,
    /// The internal predicates that all directives of one kind share, by arity.
    shared: Vec<(Role, usize, PredicateId)>,
    /// The predicates for `_` under negation, by the atom's predicate and the positions of `_`.
    pub projections: HashMap<(PredicateId, String), PredicateId>,
    statement: StatementId,
    /// The part of the current statement, unless that is `base`.
    pub part: Option<Arc<Part>>,
    /// The parameters of that part in the current rule. A body that is shared keeps them, so that each rule of a part
    /// has its generation.
    parameters: Variables,
    pub lookbacks: Lookbacks,
    find_function: &'a dyn Fn(&str) -> Option<Function>,
    /// The functions that rules call.
    pub functions: Vec<(String, Callee)>,
    /// Whether a body has a `#count` or a `#sum`.
    pub counts_or_sums: bool,
    /// The errors so far. Normalisation goes on after each.
    pub errors: Vec<Diagnostic>,
}

impl<'a> Normaliser<'a> {
    pub fn new(
        symbols: &'a Symbols,
        constants: &'a Constants,
        find_function: &'a dyn Fn(&str) -> Option<Function>,
    ) -> Self {
        Self {
            symbols,
            constants,
            rules: Rules::default(),
            signatures: HashMap::new(),
            // Site 0 is for operations that the compiler adds, which are never undefined.
            sites: vec![Span::default()],
            site_ids: HashMap::new(),
            shared: Vec::new(),
            projections: HashMap::new(),
            statement: StatementId::default(),
            part: None,
            parameters: Variables::new(),
            lookbacks: Lookbacks::default(),
            find_function,
            functions: Vec::new(),
            counts_or_sums: false,
            errors: Vec::new(),
        }
    }

    pub fn predicate(&mut self, signature: Signature) -> PredicateId {
        *self
            .signatures
            .entry(signature)
            .or_insert_with_key(|signature| self.rules.declare(signature.name.clone(), signature.arity))
    }

    /// The predicate that says which instances of a part are on.
    pub fn gate(&mut self, part: &str, arity: usize) -> PredicateId {
        let gate = self.predicate(super::switches::gate_of(part, arity));
        self.rules.supplied.insert(gate);
        gate
    }

    /// Makes the parameters of the part variables of a rule, and gives the literal that binds them.
    fn enter_part(&mut self, scope: &mut Scope) -> Option<Literal> {
        self.parameters.clear();
        let part = self.part.clone()?;
        let variable = |name: &String| (*scope.entry_ref(name).or_insert_with(|| self.rules.variable())).into();
        let arguments: Vec<_> = part.parameters.iter().map(variable).collect();
        self.parameters = variables(&arguments);
        Some(Atom { predicate: self.gate(&part.name, part.parameters.len()), arguments }.holds())
    }

    fn site(&mut self, span: Span) -> SiteId {
        *self.site_ids.entry(span).or_insert_with(|| {
            self.sites.push(span);
            SiteId::at(self.sites.len() - 1)
        })
    }

    pub fn add(&mut self, head: &Head, body: &[BodyItem], statement: StatementId, span: Span) {
        self.statement = statement;
        let earlier = self.rules.rules.len();
        if let Err(unpool::TooMany) = self.rule(head, body) {
            let message = format!("the pools here stand for more than the limit of {} rules", unpool::MAX_COPIES);
            self.errors
                .push(Diagnostic::new(span, message).help("state the alternatives as facts, and use a variable"));
        }
        debug_assert!(self.rules.rules[earlier..].iter().all(|rule| self.has_right_arities(rule)));
    }

    fn has_right_arities(&self, rule: &Rule) -> bool {
        let literals = rule.body.literals.iter().chain(rule.body.inner_literals());
        let mut atoms = literals.filter_map(Literal::atom).map(|(_, atom)| atom).chain(&rule.heads);
        atoms.all(|atom| atom.arguments.len() == self.rules[atom.predicate].arity)
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::{checked, id};

    #[test]
    fn each_alternative_of_a_pool_gets_the_predicate_of_its_own_arity() {
        let rules = &checked("p(X;X,X) :- q(X;X+1).").rules;
        assert_eq!(Vec::from_iter(rules.rules.iter().map(|rule| rules[rule.heads[0].predicate].arity)), [1, 1, 2, 2]);
    }

    #[test]
    fn a_wildcard_under_negation_is_projected_away() {
        let rules = &checked("p(X) :- s(X), not q(X,_).").rules;
        let rule = &rules.rules[rules.by_head()[id(rules, "p").index()][0]];
        let negated = &rules[rule.body.literals[1].atom().unwrap().1.predicate];
        assert!(negated.is_internal() && negated.arity == 1);
    }
}
