//! What more true atoms of a predicate can do to the answers, as far as the open rules alone tell.
//!
//! A shot *tightens* the program if each of its answers is at best as good as one that the shot before had. That holds if the
//! shot only takes choices away, adds constraints, derives more atoms that can only do harm, or fewer that can only help. The
//! old optimum then still bounds the cost, and a program without an answer still has none.
//!
//! ```text
//! { on(M) } :- mast(M).      a guess: anything may follow from it
//! noisy(M) :- on(M), echo.   more of `noisy` can only add tuples of a cost
//! :~ noisy(M). [1,M]
//! ```

use crate::plan::{PredicateId, Role, RuleKind, Schema, Sign};

/// A set of things that may happen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Effect(u8);

impl Effect {
    pub const FEWER_ANSWERS: Self = Self(1);
    pub const MORE_ANSWERS: Self = Self(2);
    pub const MORE_TUPLES: Self = Self(4);
    pub const FEWER_TUPLES: Self = Self(8);
    const ANY: Self = Self(15);

    pub fn and(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    /// The effect of the opposite change.
    pub fn reversed(self) -> Self {
        Self((self.0 & 0b0101) << 1 | (self.0 & 0b1010) >> 1)
    }

    pub fn has(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }
}

/// By predicate.
pub(super) struct Effects(Vec<Effect>);

impl Effects {
    pub fn new(schema: &Schema) -> Self {
        let own = |role: &Role| if *role == Role::Cost { Effect::MORE_TUPLES } else { Effect::default() };
        let mut effects = Self(schema.predicates.iter().map(|predicate| own(&predicate.role)).collect());
        // By head: the predicates in its bodies, each with its sign if the head follows it in one direction only.
        let mut bodies = vec![Vec::new(); schema.predicates.len()];
        for template in &schema.templates {
            let body = template.body.iter().map(|(sign, atom)| match &schema[atom.predicate].role {
                Role::Aggregate(aggregate) => (aggregate.members, None),
                _ => (atom.predicate, Some(*sign)),
            });
            for (read, sign) in body.clone().filter(|_| template.heads.is_empty()) {
                effects.add(read, sign, Effect::FEWER_ANSWERS);
            }
            for head in template.heads.iter().map(|head| head.predicate) {
                let is_loop = |(read, sign)| sign != Some(Sign::Positive) && schema[read].scc == schema[head].scc;
                if template.kind != RuleKind::Disjunctive || template.heads.len() > 1 || body.clone().any(is_loop) {
                    effects.0[head.index()] = Effect::ANY;
                }
                bodies[head.index()].extend(body.clone());
            }
        }
        let mut due = Vec::from_iter((0..bodies.len()).map(PredicateId::at));
        while let Some(head) = due.pop() {
            for &(read, sign) in &bodies[head.index()] {
                due.extend(effects.add(read, sign, effects.of(head)).then_some(read));
            }
        }
        effects
    }

    /// Takes in that a predicate is in a body that has this effect. Returns whether its own has grown.
    fn add(&mut self, read: PredicateId, sign: Option<Sign>, effect: Effect) -> bool {
        let effect = match sign {
            Some(Sign::Positive | Sign::Double) => effect,
            Some(Sign::Negative) => effect.reversed(),
            None => effect.and(effect.reversed()),
        };
        let before = self.of(read);
        self.0[read.index()] = before.and(effect);
        self.of(read) != before
    }

    pub fn of(&self, predicate: PredicateId) -> Effect {
        self.0[predicate.index()]
    }

    /// The effect of one more rule, which has this first head atom.
    pub fn of_rule(&self, kind: RuleKind, head: Option<PredicateId>) -> Effect {
        match head {
            _ if kind == RuleKind::Choice => Effect::MORE_ANSWERS,
            Some(head) => self.of(head),
            None => Effect::FEWER_ANSWERS,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::opt::Opt;

    #[test]
    fn harm_turns_with_each_negation_and_a_guess_may_do_anything() {
        let mut schema =
            Schema::clone(&Opt::with_templates(&[":- a", "a :- not b", "c d :- e", "f :- a"]).store.schema);
        schema.predicates.iter_mut().enumerate().for_each(|(scc, predicate)| predicate.scc = scc);
        let effects = Effects::new(&schema);
        let wanted =
            [Effect::FEWER_ANSWERS, Effect::MORE_ANSWERS, Effect::ANY, Effect::ANY, Effect::ANY, Effect::default()];
        assert_eq!(effects.0[..6], wanted);
    }
}
