//! Finds whether a literal may match an atom that a later generation gives. In doubt it may.
//!
//! In `step(t)`, `at(X,t-1)` cannot match the head `at(Y,t)` of a later step, and `at(X,_)` can.

use hashbrown::HashMap;
use overground_dataflows::plan::{BinaryOperator, Comparison, PredicateId};
use overground_dataflows::values::Kind;

use super::Place;
use crate::compile::ir::{Atom, Literal, Rule, Rules, Term, Variable};

/// How many comparisons are followed from a variable to the step, as in `U < T, T < t`.
const MOST_LINKS: usize = 3;

/// By predicate of the user's: the arguments of its heads outside `base`, each with its place.
pub(super) struct Givers(HashMap<PredicateId, Vec<(Vec<Term>, Place)>>);

impl Givers {
    pub fn new<'a>(placed: impl Iterator<Item = (&'a Rule, &'a Place)>, rules: &Rules) -> Self {
        let mut givers = HashMap::<_, Vec<_>>::new();
        for (rule, place) in placed.filter(|(_, place)| place.gate().is_some()) {
            for head in rule.heads.iter().filter(|head| !rules[head.predicate].is_internal()) {
                givers.entry(head.predicate).or_default().push((head.arguments.clone(), place.clone()));
            }
        }
        Self(givers)
    }

    pub fn has(&self, predicate: PredicateId) -> bool {
        self.0.contains_key(&predicate)
    }

    /// `comparisons` hold in each instance in which the `reader` reads the atom.
    pub fn may_be_later(&self, read: &Atom, reader: &Place, comparisons: &[Literal]) -> bool {
        self.0.get(&read.predicate).into_iter().flatten().any(|(head, giver)| {
            let mut pairs = Vec::new();
            may_unify(head, &read.arguments, &mut pairs)
                && !is_same_instance(&pairs, giver, reader)
                && !is_no_later_step(&pairs, giver, reader, comparisons)
        })
    }
}

/// Pairs the subterms of a head with those of a read atom that they would have to equal.
fn may_unify<'a>(head: &'a [Term], read: &'a [Term], pairs: &mut Vec<[&'a Term; 2]>) -> bool {
    head.len() == read.len()
        && head.iter().zip(read).all(|pair| match pair {
            (Term::Function(name, head), Term::Function(other, read)) => name == other && may_unify(head, read, pairs),
            (Term::Value(value), Term::Value(other)) => value == other,
            (Term::Value(value), Term::Function(..)) | (Term::Function(..), Term::Value(value)) => {
                value.kind() == Kind::Function
            }
            (head, read) => {
                pairs.push([head, read]);
                true
            }
        })
}

fn is_same_instance(pairs: &[[&Term; 2]], giver: &Place, reader: &Place) -> bool {
    let is_paired = |(given, read): (&Term, &Term)| {
        pairs.iter().any(|pair| pair.map(Term::as_variable) == [given.as_variable(), read.as_variable()])
    };
    giver.gate().map(|gate| gate.predicate) == reader.gate().map(|gate| gate.predicate)
        && giver.parameters().iter().zip(reader.parameters()).all(is_paired)
}

/// Whether the head has its step at a place where the reader has at most its own. That of `base` is 0.
fn is_no_later_step(pairs: &[[&Term; 2]], giver: &Place, reader: &Place, comparisons: &[Literal]) -> bool {
    let (Place::Step(giver), Place::Base | Place::Step(_)) = (giver, reader) else { return false };
    let own_step = reader.parameters().first().and_then(Term::as_variable);
    pairs.iter().any(|&[head, read]| {
        let ahead = as_sum(head).filter(|&(variable, _)| variable == giver.arguments[0].as_variable());
        ahead.is_some_and(|(_, ahead)| is_at_most(read, (own_step, ahead), comparisons, MOST_LINKS))
    })
}

/// A term as a variable, or none, plus a number.
fn as_sum(term: &Term) -> Option<(Option<Variable>, i128)> {
    match term {
        Term::Value(value) => Some((None, value.as_integer()?.into())),
        Term::Variable(variable, _) => Some((Some(*variable), 0)),
        Term::Binary(operator, sides, _) => match (operator, as_sum(&sides[0])?, as_sum(&sides[1])?) {
            (BinaryOperator::Add, (variable, left), (None, right))
            | (BinaryOperator::Add, (None, left), (variable, right)) => Some((variable, left + right)),
            (BinaryOperator::Subtract, (variable, left), (None, right)) => Some((variable, left - right)),
            _ => None,
        },
        Term::Function(..) | Term::Unary(..) => None,
    }
}

/// Whether a term is at most the step plus a number, wherever the comparisons hold. No step is below 0.
fn is_at_most(term: &Term, (step, ahead): (Option<Variable>, i128), comparisons: &[Literal], links: usize) -> bool {
    let Some((variable, offset)) = as_sum(term) else { return false };
    if variable.is_none() || variable == step {
        return offset <= ahead;
    }
    let bounds = |lower: &Term, upper: &Term, gap: i128| {
        let lower = as_sum(lower).filter(|&(own, _)| own == variable);
        lower.is_some_and(|(_, own)| is_at_most(upper, (step, ahead - offset + own + gap), comparisons, links - 1))
    };
    links > 0
        && comparisons.iter().any(|literal| match literal {
            Literal::Range([member, _, high], _) => bounds(member, high, 0),
            Literal::Compare(Comparison::Equal, left, right) => bounds(left, right, 0) || bounds(right, left, 0),
            Literal::Compare(Comparison::AtMost, lower, upper)
            | Literal::Compare(Comparison::AtLeast, upper, lower) => bounds(lower, upper, 0),
            Literal::Compare(Comparison::Less, lower, upper) | Literal::Compare(Comparison::Greater, upper, lower) => {
                bounds(lower, upper, 1)
            }
            _ => false,
        })
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::checked;

    #[test]
    fn only_a_literal_that_may_match_a_later_step_needs_a_generation() {
        let cases = [
            (":- at(_,t), not at(1,t-1), not at(_,t-2).", false),
            (":- at(X,T), T < t+1. :- 2 { at(X,1..t) }. :- at(X,T) : T = U-1, U <= t, u(U,X).", false),
            (":- in(f(X,t)), in(g(_,_)), query(t).", false),
            ("#program base. at(0,0). :- at(X,0).", false),
            (":- at(_,t+1).", true),
            (":- not at(1,_).", true),
            (":- at(X,T), T > t.", true),
            (":- at(X,T), T-2 < t.", true),
            (":- in(f(t,X)).", true),
            (":- query(T).", true),
            ("#program base. :- at(X,1).", true),
        ];
        for (text, needs_one) in cases {
            let program =
                checked(&format!("#include <incmode>. #program step(t). 1 {{ at(1..2,t); in(f(1,t)) }}. {text}"));
            assert_eq!(!program.generations.given.is_empty(), needs_one, "{text}");
        }
    }
}
