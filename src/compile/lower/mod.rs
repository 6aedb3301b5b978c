//! Lowers aggregates and conditional literals to rules for internal predicates.
//!
//! Invariant: afterwards no body has a compound, and a settled predicate depends on settled predicates alone.

mod aggregates;
mod conditionals;
mod domain;
mod projection;
mod statistics;

use overground_dataflows::plan::{PredicateId, RuleKind, StatementId};

use super::ir::{Atom, Body, Compound, Literal, Rule, Rules, Variables, variables};
use super::safety::assignments;
use crate::syntax::Diagnostic;

/// The state while one rule is lowered.
struct Lowering<'a> {
    rules: &'a mut Rules,
    statement: StatementId,
    /// Whether the rule's instances become ground rules.
    open: bool,
    heads: Vec<PredicateId>,
    /// The rule's plain literals.
    literals: Vec<Literal>,
    /// The lowered form of the aggregates so far that bind variables.
    assigned: Body,
    /// The domains made for this rule so far, each with its key.
    domains: Vec<(Variables, Atom)>,
}

/// `split::classify` must have run first.
pub(super) fn lower(rules: &mut Rules, split: bool) -> Result<(), Diagnostic> {
    let mut violated = None;
    for mut rule in std::mem::take(&mut rules.rules) {
        let is_constraint = rule.heads.is_empty() && rule.kind == RuleKind::Disjunctive;
        // A settled constraint needs no ground rules: one atom says whether any instance is violated.
        if is_constraint && rules.is_settled(&rule.body) && (split || !rule.body.compounds.is_empty()) {
            rule.heads.push(Atom::clone(violated.get_or_insert_with(|| {
                let atom = rules.abbreviation("violated", &Variables::new(), rule.statement);
                rules.violated = Some(atom.predicate);
                rules.derive(None, vec![atom.holds()], rule.statement);
                atom
            })));
        }
        let open = rule.heads.first().is_none_or(|head| !rules[head.predicate].settled);
        let heads = rule.heads.iter().map(|head| head.predicate).collect();
        let literals = rule.body.literals.clone();
        Lowering {
            rules,
            statement: rule.statement,
            open,
            heads,
            literals,
            assigned: Body::default(),
            domains: Vec::new(),
        }
        .rule(rule)?;
    }
    projection::project(rules, split);
    debug_assert!(rules.rules.iter().all(|rule| rule.body.compounds.is_empty()), "a compound was not lowered");
    debug_assert!(rules.is_closed(|id| rules[id].settled), "a settled rule reads an open predicate");
    Ok(())
}

impl Lowering<'_> {
    fn rule(mut self, mut rule: Rule) -> Result<(), Diagnostic> {
        let (globals, (assigning, _)) = (variables(rule.global_terms()), assignments(&rule));
        let compounds = std::mem::take(&mut rule.body.compounds);
        let others = (0..compounds.len()).filter(|position| !assigning.contains(position));
        for position in assigning.iter().copied().chain(others) {
            let (key, assigns) = (compounds[position].key(&globals), assigning.contains(&position));
            let lowered = match compounds[position].clone() {
                Compound::Aggregate { sign, function, guards, elements, origin } => {
                    let header = aggregates::AggregateHeader { sign, function, guards, assigns, is_conditional: false };
                    match function.is_statistic() {
                        true => self.statistic(header, elements, &key, origin.span)?,
                        false => self.aggregate(header, elements, &key),
                    }
                }
                Compound::Conditional { alternatives, condition, .. } => {
                    self.conditional(alternatives, condition, &key)
                }
            };
            if assigns {
                self.assigned.literals.extend_from_slice(&lowered.literals);
                self.assigned.lookups.extend_from_slice(&lowered.lookups);
            }
            rule.body.literals.extend(lowered.literals);
            rule.body.lookups.extend(lowered.lookups);
        }
        self.rules.rules.push(rule);
        Ok(())
    }

    fn is_recursive(&self, atom: &Atom) -> bool {
        let scc = self.rules[atom.predicate].scc;
        scc != usize::MAX && self.heads.iter().any(|&head| self.rules[head].scc == scc)
    }

    /// An atom over `variables` that holds when one of the bodies does.
    fn abbreviate(&mut self, purpose: &str, variables: &Variables, bodies: Vec<Body>) -> Atom {
        let atom = self.rules.abbreviation(purpose, variables, self.statement);
        self.rules[atom.predicate].settled = bodies.iter().all(|body| self.rules.is_settled(body));
        for body in bodies {
            self.rules.derive(Some(&atom), body, self.statement);
        }
        atom
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::ir::Rule;
    use crate::compile::testing::lowered;

    #[test]
    fn an_aggregate_over_settled_atoms_leaves_the_open_rule() {
        let rules = lowered("{ a(X) } :- s(X), #count { Y : e(X,Y) } > 1.").rules;
        let has_lookup = |rule: &&Rule| !rule.body.lookups.is_empty();
        assert_eq!(
            Vec::from_iter(rules.rules.iter().filter(has_lookup).map(|rule| rules[rule.heads[0].predicate].settled)),
            [true]
        );
    }

    #[test]
    fn an_aggregate_over_open_atoms_gets_a_settled_domain_and_a_stand_in() {
        let rules = lowered("{ e(X,Y) } :- s(X), s(Y). a(X) :- s(X), #count { Y : e(X,Y) } > 1.").rules;
        let lookup = rules.rules.iter().find_map(|rule| rule.body.lookups.first()).unwrap();
        assert!(rules[lookup.domain.as_ref().unwrap().predicate].settled);
        assert!(!rules[lookup.members].settled && !rules[lookup.stand_in.unwrap()].settled);
    }
}
