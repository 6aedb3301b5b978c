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
//! Invariant: every constraint that is left has a switch.

use std::collections::BTreeSet;

use overground_dataflows::plan::{PredicateId, Role, RuleKind, Sign, StatementId};
use overground_dataflows::values::Value;
use petgraph::unionfind::UnionFind;

use super::dependencies::scc_numbers;
use super::ir::{Atom, Literal, Rule, Rules, Term, Variables, terms_of, variables};

/// What gets a switch of its own.
#[derive(Clone)]
pub(crate) enum Relaxation {
    Statements,
    /// Each instance of these statements. The other statements are off.
    Instances(BTreeSet<StatementId>),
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
    /// Under [`Relaxation::Statements`], its facts are the numbers of the statements that apply. Under
    /// [`Relaxation::Instances`], its fact `0` turns on the listing of all instances.
    pub predicate: PredicateId,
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

pub(super) fn relax(rules: &mut Rules, relaxation: &Relaxation) -> Switches {
    let odd = in_odd_loops(rules);
    let mut switches =
        Switches { predicate: rules.supply("applies", 1), statements: BTreeSet::new(), instances: Vec::new() };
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
        let fact =
            |number: u32| Atom { predicate: switches.predicate, arguments: vec![Term::integer(number.into())] }.holds();
        match relaxation {
            Relaxation::Statements => rules.rules.push(Rule { body: rule.body.with([fact(rule.statement.0)]), ..rule }),
            Relaxation::Instances(statements) if statements.contains(&rule.statement) => {
                let variables = variables(rule.global_terms());
                let applying =
                    Atom { predicate: rules.supply("applies", variables.len()), arguments: terms_of(&variables) };
                let listed = rules.abbreviation("instance", &variables, rule.statement);
                rules.derive(Some(&listed), rule.body.with([fact(0)]), rule.statement);
                rules.rules.push(Rule { body: rule.body.with([applying.holds()]), ..rule.clone() });
                switches.instances.push(InstanceSwitches {
                    rule: original.clone(),
                    variables,
                    applying: applying.predicate,
                    listed: listed.predicate,
                });
            }
            Relaxation::Instances(_) => {}
        }
    }
    let is_switch = |read: PredicateId| read >= switches.predicate && rules.supplied.contains(&read);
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
        let switches = relax(&mut rules, &Relaxation::Statements);
        assert_eq!(switches.statements, [2, 3].map(StatementId::at).into());
    }
}
