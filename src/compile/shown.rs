//! Gives each shown text one atom, for projection and consequences, which tell answers apart by what they show.
//!
//! Each `#show t : body` has a predicate of its own, so that one over settled atoms stays settled. The same term can
//! then come from several atoms, and a projection on those would count one answer several times.
//!
//! Invariant: after a merge, one predicate has all shown terms.

use overground_dataflows::plan::{PredicateId, Role, StatementId, UnaryOperator};
use overground_dataflows::values::{Kind, Symbols, Value};

use super::ir::{Atom, Rules, Term};

/// A predicate's name as a constant. It is pinned against sweeps, as a plan may hold it.
fn name_as_term(name: &str, symbols: &Symbols) -> Value {
    let name = symbols.constant(name.trim_start_matches('-'), name.starts_with('-'));
    symbols.pin(name);
    name
}

/// The term that is spelled as the atom is.
pub(super) fn as_term(atom: &Atom, rules: &Rules, symbols: &Symbols) -> Term {
    let name = name_as_term(&rules[atom.predicate].name, symbols);
    if atom.arguments.is_empty() { Term::Value(name) } else { Term::Function(name, atom.arguments.clone()) }
}

/// Whether an instance of the term may have this name and arity.
pub(super) fn may_match(term: &Term, name: Value, arity: usize, symbols: &Symbols) -> bool {
    match term {
        Term::Value(value) if value.kind() == Kind::Function => {
            symbols.parts(*value).split_first().is_some_and(|(own, rest)| (*own, rest.len()) == (name, arity))
        }
        Term::Value(value) => (*value, 0) == (name, arity),
        Term::Function(own, arguments) => (*own, arguments.len()) == (name, arity),
        Term::Variable(..) | Term::Unary(UnaryOperator::Minus, ..) => true,
        Term::Unary(..) | Term::Binary(..) => name.kind() == Kind::Integer,
    }
}

/// Routes all shown terms through one predicate, together with the shown atoms that may equal one of them.
pub(super) fn merge(rules: &mut Rules, symbols: &Symbols) {
    let shows_terms = |id: PredicateId| rules[id].shown && rules[id].role == Role::Term;
    let terms: Vec<(&Term, StatementId)> = rules
        .rules
        .iter()
        .filter_map(|rule| Some((rule.heads.first().filter(|head| shows_terms(head.predicate))?, rule.statement)))
        .map(|(head, statement)| (&head.arguments[0], statement))
        .collect();
    let Some(&(_, statement)) = terms.first() else { return };
    let may_repeat = |id: PredicateId| {
        let name = name_as_term(&rules[id].name, symbols);
        terms.iter().any(|(term, _)| may_match(term, name, rules[id].arity, symbols))
    };
    let sources: Vec<_> = rules.ids().filter(|&id| shows_terms(id) || (rules[id].shown && may_repeat(id))).collect();
    if sources.len() < 2 {
        return;
    }
    let merged = rules.define("shown", 1, Role::Term, statement);
    rules[merged].shown = true;
    for predicate in sources {
        rules[predicate].shown = false;
        let source = rules.any_atom(predicate);
        let is_term = rules[predicate].role == Role::Term;
        let term = if is_term { source.arguments[0].clone() } else { as_term(&source, rules, symbols) };
        rules.derive(Some(&Atom { predicate: merged, arguments: vec![term] }), vec![source.holds()], statement);
    }
    debug_assert!(rules.ids().all(|id| id == merged || !(rules[id].shown && rules[id].role == Role::Term)));
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{checked, names};

    #[test]
    fn an_atom_is_merged_only_if_a_shown_term_may_equal_it() {
        let program = checked("#show p/1. #show q/1. #show p(X) : r(X). #show s : r(1).");
        let mut rules = program.rules.clone();
        merge(&mut rules, &program.symbols);
        assert_eq!(names(&rules, |id| rules[id].shown), ["q"]);
        assert_eq!(
            rules.predicates.iter().filter(|predicate| predicate.shown && predicate.role == Role::Term).count(),
            1
        );
    }
}
