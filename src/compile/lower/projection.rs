//! Projects variables out of open rules. Each of their values would give one more ground rule
//! that says the same.

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, Role, Sign, StatementId};

use crate::compile::ir::{Atom, Literal, Rule, Rules, Term, Variable, variables, variables_of};

pub(super) fn project(rules: &mut Rules, split: bool) {
    let mut projections = HashMap::new();
    for mut rule in std::mem::take(&mut rules.rules) {
        let head = rule.heads.first().map(|head| (head.predicate, &rules[head.predicate]));
        let has_ground_rules = head.is_none_or(|(id, predicate)| !predicate.settled && !rules.domains.contains(&id));
        let is_projection = head.is_some_and(|(_, predicate)| predicate.defined && predicate.role == Role::Atom)
            && rule.body.literals.len() == 1;
        let names_group = matches!(rule.kind, overground_dataflows::plan::RuleKind::Alternatives(_));
        let may_shrink = has_ground_rules && !is_projection && !names_group;
        let factored = may_shrink && split && factor_body(rules, &mut rule);
        if may_shrink && !factored {
            drop_lone_variables(rules, &mut rule, &mut projections);
        }
        rules.rules.push(rule);
    }
}

/// Moves a body that is all settled, and joins on variables that the head lacks, to a settled rule.
fn factor_body(rules: &mut Rules, rule: &mut Rule) -> bool {
    let in_head = variables(rule.heads.iter().flat_map(|head| &head.arguments));
    let atoms: Vec<_> = rule.body.literals.iter().filter(|literal| literal.positive().is_some()).collect();
    if atoms.len() < 2 || !rules.is_settled(&rule.body) || variables_of(atoms).is_subset(&in_head) {
        return false;
    }
    let atom = rules.abbreviation("body", &in_head, rule.statement);
    let body = std::mem::replace(&mut rule.body, vec![atom.holds()].into());
    rules.derive(Some(&atom), body, rule.statement);
    true
}

type Projections = HashMap<(PredicateId, Vec<bool>), PredicateId>;

fn drop_lone_variables(rules: &mut Rules, rule: &mut Rule, projections: &mut Projections) {
    let mut counts: HashMap<Variable, usize> = HashMap::new();
    for term in rule.global_terms() {
        term.visit(&mut |term| {
            term.as_variable().into_iter().for_each(|variable| *counts.entry(variable).or_default() += 1)
        });
    }
    for literal in &mut rule.body.literals {
        let Literal::Atom(Sign::Positive, atom) = literal else { continue };
        let kept: Vec<_> =
            atom.arguments.iter().map(|term| term.as_variable().is_none_or(|variable| counts[&variable] > 1)).collect();
        if kept.contains(&false) && !rules.domains.contains(&atom.predicate) {
            atom.arguments = select(&atom.arguments, &kept);
            let key = (atom.predicate, kept);
            atom.predicate = *projections
                .entry(key)
                .or_insert_with_key(|(whole, kept)| projection(rules, *whole, kept, rule.statement));
        }
    }
}

fn select(terms: &[Term], kept: &[bool]) -> Vec<Term> {
    terms.iter().zip(kept).filter(|(_, kept)| **kept).map(|(term, _)| term.clone()).collect()
}

fn projection(rules: &mut Rules, whole: PredicateId, kept: &[bool], statement: StatementId) -> PredicateId {
    let all = Atom { predicate: whole, arguments: kept.iter().map(|_| rules.variable().into()).collect() };
    let arguments = select(&all.arguments, kept);
    let predicate = rules.define("some", arguments.len(), Role::Atom, statement);
    rules[predicate].settled = rules[whole].settled;
    rules.derive(Some(&Atom { predicate, arguments }), vec![all.holds()], statement);
    predicate
}
