//! Keeps what a generation sees to the atoms that its rule can use. Otherwise each would be joined with all.
//!
//! For `h(F,t) :- h(F,T), next(T,t).`, the rule of `#seen(F,T,t)` also reads `#wanted(T,t) :- next(T,t).` That holds in
//! each instance that reads `#seen`, so no answer changes.

use overground_dataflows::plan::{Comparison, StatementId};

use crate::compile::binding::bound_variables;
use crate::compile::ir::{Literal, Rules, Term, variables, variables_of};

/// The literals that hold wherever a rule reads an atom with these `arguments`, for which the variables `own` stand.
/// They are taken from its `context`: positive atoms that need no generation, and comparisons.
pub(super) fn implied(own: &[Term], arguments: &[Term], parameters: &[Term], context: &[Literal]) -> Vec<Literal> {
    let (parameters, read) = (variables(parameters), variables(arguments));
    let is_relevant = |literal: &&Literal| {
        let free = &variables_of([*literal]) - &parameters;
        !matches!(literal, Literal::Call(_)) && (free.is_empty() || !free.is_disjoint(&read))
    };
    let equation = |(own, term): (&Term, &Term)| Literal::Compare(Comparison::Equal, own.clone(), term.clone());
    own.iter().zip(arguments).map(equation).chain(context.iter().filter(is_relevant).cloned()).collect()
}

/// The literals to add to the `body` of a `#seen`. Those of `implied` that need none of it become one atom, so that
/// every order of the joins has a key.
pub(super) fn narrowing(
    rules: &mut Rules,
    body: &[Literal],
    implied: Vec<Literal>,
    statement: StatementId,
) -> Vec<Literal> {
    let (usable, _) = split_safe(body, implied);
    let (wanted, mut added) = split_safe(&[], usable);
    if !wanted.is_empty() {
        let shared = &variables_of(&wanted) & &variables_of(body.iter().chain(&added));
        let atom = rules.abbreviation("wanted", &shared, statement);
        rules.derive(Some(&atom), wanted, statement);
        added.push(atom.holds());
    }
    added
}

/// The literals that are safe together beside `body`, and the others.
fn split_safe(body: &[Literal], mut literals: Vec<Literal>) -> (Vec<Literal>, Vec<Literal>) {
    let mut others = Vec::new();
    // Dropping an unsafe literal may make another one unsafe.
    loop {
        let (bound, count) = (bound_variables(body.iter().chain(&literals), &[]), others.len());
        others.extend(literals.extract_if(.., |literal| !variables_of([&*literal]).is_subset(&bound)));
        if others.len() == count {
            return (literals, others);
        }
    }
}
