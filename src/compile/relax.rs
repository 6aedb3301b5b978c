//! Puts a switch on each statement that can leave a program without answers.
//!
//! A constraint applies only while its switch is a fact. A rule in a loop through an odd number of
//! negations is a mere choice without its switch.

use std::collections::BTreeSet;

use overground_dataflows::plan::{PredicateId, Role, RuleKind, Sign, StatementId};
use petgraph::unionfind::UnionFind;

use super::dependencies::components;
use super::ir::{Atom, Rule, Rules, Term};

/// The predicate whose facts are the numbers of the statements that apply, and those that have a switch.
pub(crate) struct Switches {
    pub predicate: PredicateId,
    pub statements: BTreeSet<StatementId>,
}

/// Each predicate that a rule reads, and whether it does so through an odd number of negations.
/// An aggregate or a condition may do either.
fn signed_reads(rule: &Rule) -> impl Iterator<Item = (PredicateId, bool)> {
    let plain = rule
        .body
        .literals
        .iter()
        .filter_map(|literal| literal.atom())
        .map(|(sign, atom)| (atom.predicate, sign == Sign::Negative));
    let inner =
        rule.body.compounds.iter().flat_map(|compound| compound.literals()).filter_map(|literal| literal.atom());
    plain.chain(inner.flat_map(|(_, atom)| [(atom.predicate, false), (atom.predicate, true)]))
}

pub(super) fn relax(rules: &mut Rules) -> Switches {
    let loops = components(rules, |_| true);
    let in_loop = |rule: &Rule| {
        let reads =
            rule.heads.iter().flat_map(|head| signed_reads(rule).map(|(read, odd)| (head.predicate, read, odd)));
        reads.filter(|(head, read, _)| loops[head.index()] == loops[read.index()]).collect::<Vec<_>>()
    };
    // Each predicate stands here twice, once for each parity. An odd loop joins the two.
    let mut parities = UnionFind::new(2 * loops.len());
    for (head, read, odd) in rules.rules.iter().flat_map(in_loop) {
        (0..2).for_each(|parity| {
            _ = parities.union(2 * head.index() + parity, 2 * read.index() + (parity ^ usize::from(odd)))
        });
    }
    let mut switches = Switches { predicate: rules.supply("applies", 1), statements: BTreeSet::new() };
    for mut rule in std::mem::take(&mut rules.rules) {
        let is_odd =
            in_loop(&rule).iter().any(|&(head, _, odd)| odd && parities.equiv(2 * head.index(), 2 * head.index() + 1));
        let forbids = rule.heads.first().is_none_or(|head| rules[head.predicate].role == Role::Edge);
        if rule.kind == RuleKind::Disjunctive && (forbids || is_odd) {
            let switch =
                Atom { predicate: switches.predicate, arguments: vec![Term::integer(rule.statement.0.into())] };
            for head in rule.heads.iter().filter(|_| is_odd) {
                rules[head.predicate].defined = false;
                let body = rule.body.with([switch.fails()]);
                rules.rules.push(Rule {
                    kind: RuleKind::Choice,
                    heads: vec![head.clone()],
                    body,
                    statement: rule.statement,
                });
            }
            rule.body.literals.push(switch.holds());
            switches.statements.insert(rule.statement);
        }
        rules.rules.push(rule);
    }
    switches
}
