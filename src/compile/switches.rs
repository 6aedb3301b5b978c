//! Parts and externals, which shots switch. A switch is a fact of an internal predicate.
//!
//! The rules of `#program step(t)` have the guard `#program step(T)` in their bodies. The value that a shot has given
//! an external `a` is one of the facts `#external true(a)`, `#external false(a)` and `#external free(a)`.
//!
//! The name of a switch starts with `#`, so it cannot clash with a predicate of the program.

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, RuleKind};
use overground_dataflows::values::Symbols;

use super::ir::{Atom, Rule, Rules};
use super::shown::as_term;
use crate::syntax::ast::Signature;

const PART: &str = "#program ";
const EXTERNAL: &str = "#external ";
pub(crate) const EXTERNAL_VALUES: [Option<bool>; 3] = [Some(true), Some(false), None];

/// The predicate whose facts are the instances of a part that are on.
pub(crate) fn guard_of(part: &str, arity: usize) -> Signature {
    Signature { name: format!("{PART}{part}"), arity }
}

/// The predicate whose facts are the externals that have been given this value.
pub(crate) fn externals_with(value: Option<bool>) -> Signature {
    let value = value.map_or("free", |truth| if truth { "true" } else { "false" });
    Signature { name: format!("{EXTERNAL}{value}"), arity: 1 }
}

/// The name of the part, if the predicate is a guard.
pub(crate) fn part_of(predicate: &str) -> Option<&str> {
    predicate.strip_prefix(PART)
}

/// Whether the facts of a predicate are switches. They stay when a shot states all facts, and are never shown.
pub(crate) fn is_switch(predicate: &str) -> bool {
    predicate.starts_with(PART) || predicate.starts_with(EXTERNAL)
}

/// Lets the switches override the default values of externals, once a shot has set any external.
pub(super) fn lower_externals(rules: &mut Rules, signatures: &HashMap<Signature, PredicateId>, symbols: &Symbols) {
    let switch = |value| Some((value, *signatures.get(&externals_with(value))?));
    let switches: Vec<_> = EXTERNAL_VALUES.into_iter().filter_map(switch).collect();
    if switches.is_empty() {
        // Every atom is false unless it is stated, so externals that default to false need no rule.
        if rules.rules.iter().all(|rule| !matches!(rule.kind, RuleKind::External(None | Some(true)))) {
            rules.rules.retain(|rule| !matches!(rule.kind, RuleKind::External(_)));
        }
        return;
    }
    for mut rule in std::mem::take(&mut rules.rules) {
        if let RuleKind::External(_) = rule.kind {
            let (written, term) = (rule.clone(), as_term(&rule.heads[0], rules, symbols));
            for &(value, predicate) in &switches {
                let switch = Atom { predicate, arguments: vec![term.clone()] };
                let body = written.body.with([switch.holds()]);
                rules.rules.push(Rule { kind: RuleKind::External(value), body, ..written.clone() });
                rule.body.literals.push(switch.fails());
            }
        }
        rules.rules.push(rule);
    }
}
