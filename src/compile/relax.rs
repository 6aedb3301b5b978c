//! Puts switches on the rules that can leave a program without answers, so that a conflict can be narrowed down.
//!
//! A constraint applies only while its switch is a fact. Without its switch, a rule in a loop through an odd number of
//! negations is only a choice. So turning a switch on never adds an answer.
//!
//! ```text
//! :- a, b.              :- a, b, #applies(0).
//! c :- not c, a.        c :- not c, a, #applies(1).
//!                       { c } :- not c, a.
//! ```
//!
//! A local switch reaches only the instances whose open atoms have values near the conflict, so it costs what they do.
//!
//! ```text
//! :- go(X), shut(X,Y).  :- go(X), shut(X,Y), #near(X), #applies(2).
//! ```
//!
//! Invariant: every constraint that is left has a switch.

use std::collections::BTreeSet;

use overground_dataflows::plan::{PredicateId, Role, RuleKind, Sign, StatementId};
use overground_dataflows::values::Value;
use petgraph::unionfind::UnionFind;

use super::dependencies::scc_numbers;
use super::ir::{Atom, Literal, Rule, Rules, Term, Variables, terms_of, variables};
use super::split;

/// Which switches a program has, beside one for each statement.
#[derive(Clone, Default, PartialEq, Eq)]
pub(crate) struct Relaxation {
    /// Whether the switches of a statement reach only its instances near a conflict.
    pub is_local: bool,
    /// The statements with a switch for each instance.
    pub by_instance: BTreeSet<StatementId>,
}

/// The switches of one rule's instances.
pub(crate) struct InstanceSwitches {
    pub rule: Rule,
    /// The variables whose values name an instance.
    pub variables: Variables,
    /// The facts of `applying` are the instances that apply. The possible atoms of `listed` are all instances.
    pub applying: PredicateId,
    pub listed: PredicateId,
}

pub(crate) struct Switches {
    /// Their facts are the numbers of the statements that apply, and of those whose instances are listed.
    pub applying: PredicateId,
    pub listing: PredicateId,
    /// Its facts are the values near the conflict.
    pub near: PredicateId,
    /// The statements that have a switch.
    pub statements: BTreeSet<StatementId>,
    pub instances: Vec<InstanceSwitches>,
}

/// Each predicate that a rule reads, and whether it does so through an odd number of negations.
/// An aggregate or a condition may do either.
fn signed_reads(rule: &Rule) -> impl Iterator<Item = (PredicateId, bool)> {
    let plain = rule
        .body
        .literals
        .iter()
        .filter_map(Literal::atom)
        .map(|(sign, atom)| (atom.predicate, sign == Sign::Negative));
    let inner = rule.body.inner_literals().filter_map(Literal::atom);
    plain.chain(inner.flat_map(|(_, atom)| [(atom.predicate, false), (atom.predicate, true)]))
}

/// By rule, whether it is in a loop through an odd number of negations.
fn in_odd_loops(rules: &Rules) -> Vec<bool> {
    let loops = scc_numbers(rules, |_| true);
    let in_loop = |rule: &Rule| {
        let reads =
            rule.heads.iter().flat_map(|head| signed_reads(rule).map(|(read, odd)| (head.predicate, read, odd)));
        reads.filter(|(head, read, _)| loops[head.index()] == loops[read.index()]).collect::<Vec<_>>()
    };
    // Each predicate has two nodes, one for each parity of negations. An odd loop connects the two.
    let mut parities = UnionFind::new(2 * loops.len());
    for (head, read, odd) in rules.rules.iter().flat_map(in_loop) {
        for parity in 0..2 {
            parities.union(2 * head.index() + parity, 2 * read.index() + (parity ^ usize::from(odd)));
        }
    }
    let is_odd =
        |&(head, _, odd): &(PredicateId, _, bool)| odd && parities.equiv(2 * head.index(), 2 * head.index() + 1);
    rules.rules.iter().map(|rule| in_loop(rule).iter().any(is_odd)).collect()
}

/// A disjunction with conditions acts as a constraint wherever it has no alternative. Adds the disjunction with a spare
/// alternative that holds exactly there, and returns that constraint as a rule of its own.
fn split_off_emptiness(rules: &mut Rules, disjunction: &Rule, members: PredicateId, all: &[Rule]) -> Rule {
    let (key, statement) = (variables(disjunction.global_terms()), disjunction.statement);
    let any = rules.abbreviation("any", &key, statement);
    for offer in all.iter().filter(|rule| rule.kind == RuleKind::Offer && rule.heads[0].predicate == members) {
        rules.derive(Some(&any), offer.body.clone(), statement);
    }
    let mut spare = Atom { predicate: members, arguments: [terms_of(&key), vec![Term::integer(-1)]].concat() };
    spare.arguments.resize(rules[members].arity, Term::Value(Value::PADDING));
    let body = disjunction.body.with([any.fails()]);
    rules.rules.push(disjunction.clone());
    rules.rules.push(Rule { kind: RuleKind::Offer, heads: vec![spare.clone()], body: body.clone(), statement });
    rules.derive(Some(&spare), body.clone(), statement);
    Rule { kind: RuleKind::Disjunctive, heads: Vec::new(), body, statement }
}

/// Whether a variable goes into a user's function, or into the bounds of an interval.
fn expands_variable(literal: &Literal) -> bool {
    match literal {
        Literal::Call(call) => !variables(&call.arguments).is_empty(),
        Literal::Range([_, bounds @ ..], _) => !variables(bounds).is_empty(),
        _ => false,
    }
}

/// The variables of a rule whose values can be read from the open atoms of its instances.
///
/// A join may start from the values near a conflict, though the rule would never give a variable most of them. So a
/// rule has none if such a value could make a call fail or an interval huge.
fn locating_variables(rules: &Rules, rule: &Rule) -> Variables {
    let literals = || rule.body.literals.iter().chain(rule.body.inner_literals());
    if literals().any(expands_variable) {
        return Variables::new();
    }
    let read = literals().filter_map(Literal::atom).map(|(_, atom)| atom);
    let open = read.chain(&rule.heads).filter(|atom| !rules[atom.predicate].settled);
    let arguments = open.flat_map(|atom| &atom.arguments).filter(|argument| !argument.computes());
    &variables(arguments) & &variables(rule.global_terms())
}

/// An atom that holds if a settled constraint is violated, so that its switch needs no join.
fn violation_of(rules: &mut Rules, constraint: &Rule) -> Option<Atom> {
    (constraint.heads.is_empty() && !constraint.is_ground() && rules.is_settled(&constraint.body)).then(|| {
        let violated = rules.abbreviation("violation", &Variables::new(), constraint.statement);
        rules.derive(Some(&violated), constraint.body.clone(), constraint.statement);
        violated
    })
}

pub(super) fn relax(rules: &mut Rules, relaxation: &Relaxation) -> Switches {
    split::classify(rules);
    let odd = in_odd_loops(rules);
    let [applying, listing, near] = ["applies", "lists", "near"].map(|purpose| rules.supply(purpose, 1));
    let mut switches = Switches { applying, listing, near, statements: BTreeSet::new(), instances: Vec::new() };
    let originals = std::mem::take(&mut rules.rules);
    for (original, is_odd) in originals.iter().zip(odd) {
        let rule = match original.kind {
            RuleKind::Alternatives(members) => split_off_emptiness(rules, original, members, &originals),
            _ => original.clone(),
        };
        let forbids = rule.heads.first().is_none_or(|head| rules[head.predicate].role == Role::Edge);
        if rule.kind != RuleKind::Disjunctive || !(forbids || is_odd) {
            rules.rules.push(rule);
            continue;
        }
        switches.statements.insert(rule.statement);
        if is_odd {
            for head in &rule.heads {
                rules[head.predicate].defined = false;
                rules.rules.push(Rule { kind: RuleKind::Choice, heads: vec![head.clone()], ..rule.clone() });
            }
        }
        let located = if relaxation.is_local { locating_variables(rules, &rule) } else { Variables::new() };
        let fact = |predicate, argument| Atom { predicate, arguments: vec![argument] }.holds();
        let switch = |predicate| fact(predicate, Term::integer(rule.statement.0.into()));
        let local = rule.body.with(located.iter().map(|&variable| fact(near, variable.into())));
        let body = violation_of(rules, &rule).map_or_else(|| local.clone(), |violated| vec![violated.holds()].into());
        rules.rules.push(Rule { body: body.with([switch(applying)]), ..rule.clone() });
        if relaxation.by_instance.contains(&rule.statement) {
            let variables = variables(rule.global_terms());
            let applying =
                Atom { predicate: rules.supply("applies", variables.len()), arguments: terms_of(&variables) };
            let listed = rules.abbreviation("instance", &variables, rule.statement);
            rules.derive(Some(&listed), local.with([switch(listing)]), rule.statement);
            rules.rules.push(Rule { body: rule.body.with([applying.holds()]), ..rule.clone() });
            switches.instances.push(InstanceSwitches {
                rule: original.clone(),
                variables,
                applying: applying.predicate,
                listed: listed.predicate,
            });
        }
    }
    let is_switch = |read: PredicateId| read >= applying && rules.supplied.contains(&read);
    let mut constraints = rules.rules.iter().filter(|rule| rule.kind == RuleKind::Disjunctive && rule.heads.is_empty());
    debug_assert!(constraints.all(|rule| rule.body.reads().any(&is_switch)), "a constraint has no switch");
    switches
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::checked;

    #[test]
    fn constraints_and_odd_loops_get_a_switch_and_even_loops_do_not() {
        let mut rules = checked("a :- not b. b :- not a. c :- not c, a. :- b. d :- c.").rules;
        let switches = relax(&mut rules, &Relaxation::default());
        assert_eq!(switches.statements, [2, 3].map(StatementId::at).into());
    }

    #[test]
    fn an_instance_is_located_by_the_global_variables_that_its_open_atoms_show() {
        for (constraint, count) in [
            (":- go(f(X),Y), s(X,Z).", 2),
            (":- s(X,Y), not go(X,Y+1).", 1),
            (":- s(X,Y), #count { Z : go(X,Z) } > Y.", 1),
            (":- go(X,Y), Y = 1..3.", 2),
            (":- go(X,Y), Z = 1..X, s(Y,Z).", 0),
            (":- go(X,Y), #count { Z : s(Z,@upper(X)) } > 1.", 0),
        ] {
            let mut rules = checked(&format!("{{ go(X,Y) }} :- s(X,Y). {constraint}")).rules;
            split::classify(&mut rules);
            let rule = rules.rules.iter().find(|rule| rule.heads.is_empty()).unwrap();
            assert_eq!(locating_variables(&rules, rule).len(), count, "{constraint}");
        }
    }
}
