//! Puts an aggregate together from its members, as weight rules.
//!
//! Each guard becomes sums that must reach a bound, in which a member of negative weight counts
//! when it is false. "False" is plain negation unless the aggregate is recursive and not convex.
//! Then it is a saturated atom, after Alviano, Faber and Gebser, "Rewriting recursive aggregates
//! in answer set programming: back to monotonicity" (TPLP 2015).

use std::cmp::Ordering;

use hashbrown::HashMap;

use super::decide::compare_sum;
use super::emit::Emitter;
use super::slice::{Given, Local};
use super::{Literal, Refusal, Rule};
use crate::plan::{Comparison, Fault, Function, Sign};
use crate::values::Value;

/// A truth value, or the atom that has it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Formula {
    Constant(bool),
    Atom(Literal),
}

/// The aggregate at hand.
struct Target {
    atom: Local,
    function: Function,
    members: Vec<(Local, Value)>,
    /// The component whose atoms must be saturated, if any must.
    saturated: Option<usize>,
    falsities: HashMap<Local, Literal>,
}

impl Emitter<'_> {
    pub fn aggregate(&mut self, atom: Local) -> Result<(), Refusal> {
        let slice = self.slice;
        let (Some((aggregate, terms)), Some(group)) = (slice.aggregate(atom), slice.atoms[atom].group) else {
            return Ok(());
        };
        let (function, members) = (aggregate.function, slice.members(group as usize).collect::<Vec<_>>());
        let has_sign = |sign| {
            members
                .iter()
                .any(|&(member, first)| slice.atoms[member].truth.is_none() && function.weight(first).signum() == sign)
        };
        let convex = !aggregate.guards.contains(&Comparison::Unequal)
            && (function.is_extremum() || !(has_sign(1) && has_sign(-1)));
        let mut target = Target {
            atom,
            function,
            members,
            saturated: aggregate.recursive.filter(|_| !convex),
            falsities: HashMap::new(),
        };
        let mut conjuncts = Vec::new();
        for (&comparison, &term) in aggregate.guards.iter().zip(terms) {
            let mut bound = |comparison| self.bound(&mut target, comparison, term);
            match comparison {
                Comparison::Equal => conjuncts.extend([bound(Comparison::AtLeast)?, bound(Comparison::AtMost)?]),
                Comparison::Unequal => {
                    let sides = [bound(Comparison::Less)?, bound(Comparison::Greater)?];
                    let either = self.residual.add_atom();
                    sides.into_iter().for_each(|side| self.define(either, &[side]));
                    conjuncts.push(Formula::Atom(either));
                }
                _ => conjuncts.push(bound(comparison)?),
            }
        }
        self.define(self.numbers[atom], &conjuncts);
        Ok(())
    }

    fn define(&mut self, head: Literal, conjuncts: &[Formula]) {
        if !conjuncts.contains(&Formula::Constant(false)) {
            let atoms = conjuncts
                .iter()
                .filter_map(|formula| if let Formula::Atom(atom) = formula { Some(*atom) } else { None });
            self.residual.add_rule(&[head], &atoms.collect::<Vec<_>>());
        }
    }

    /// Whether the value is `<`, `<=`, `>=` or `>` a term.
    fn bound(&mut self, target: &mut Target, comparison: Comparison, term: Value) -> Result<Formula, Refusal> {
        let (function, upwards) = (target.function, comparison.accepts(Ordering::Greater));
        if function.is_extremum() {
            // One member can carry a maximum over a bound; to keep it under one, none may be over.
            let some = upwards == (function == Function::Max);
            let decisive = |first| comparison.holds(first, term, self.symbols) == some;
            if decisive(function.neutral()) {
                return Ok(Formula::Constant(some));
            }
            let members = target.members.iter().filter(|&&(_, first)| first != Value::PADDING && decisive(first));
            let weights = members.map(|&(member, _)| (member, if some { 1 } else { -1 })).collect();
            return self.at_least(target, weights, some.into());
        }
        let Some(number) = term.as_integer() else {
            return Ok(Formula::Constant(comparison.accepts(compare_sum(0, term))));
        };
        let sign = if upwards { 1 } else { -1 };
        let weights = target.members.iter().map(|&(member, first)| (member, sign * function.weight(first))).collect();
        self.at_least(target, weights, i128::from(sign * number) + i128::from(!comparison.accepts(Ordering::Equal)))
    }

    fn at_least(
        &mut self,
        target: &mut Target,
        mut weights: Vec<(Local, i64)>,
        mut bound: i128,
    ) -> Result<Formula, Refusal> {
        weights.retain(|&(member, weight)| {
            let certain = self.slice.atoms[member].truth.is_some();
            if certain || weight < 0 {
                bound -= i128::from(weight);
            }
            !certain && weight != 0
        });
        let mut sizes: Vec<_> = weights.iter().map(|&(_, weight)| i128::from(weight.abs())).collect();
        if bound <= 0 || sizes.iter().sum::<i128>() < bound {
            return Ok(Formula::Constant(bound <= 0));
        }
        // A common factor does not count, nor does what a weight has beyond the bound.
        for _ in 0..2 {
            let factor = sizes.iter().fold(0, |factor, &size| gcd(factor, size));
            bound = (bound + factor - 1) / factor;
            sizes.iter_mut().for_each(|size| *size = (*size / factor).min(bound));
        }
        if sizes.iter().sum::<i128>() > i32::MAX.into() {
            return Err(self.refusal(target.atom, Fault::Weight));
        }
        let literal = |&(member, weight): &(Local, i64)| {
            if weight > 0 { self.atom(member) } else { self.falsity(target, member) }
        };
        let body: Vec<_> = weights.iter().map(literal).collect();
        let sizes: Vec<_> = sizes.iter().map(|&size| size as i32).collect();
        let head = self.residual.add_atom();
        let weights = Some((bound as i32, &sizes[..]));
        self.residual.push(Rule { choice: false, head: &[head], body: &body, weights });
        Ok(Formula::Atom(head))
    }

    /// A literal for "the atom is false" that also serves in the smaller models which the solver
    /// checks an answer against.
    fn falsity(&mut self, target: &mut Target, atom: Local) -> Literal {
        let (slice, predicate) = (self.slice, self.slice.predicate(atom));
        let state = &slice.atoms[atom];
        if target.saturated != Some(predicate.component)
            || state.derivers == 0
            || matches!(state.given, Given::Known(_))
        {
            return -self.atom(atom);
        }
        if let Some(&known) = target.falsities.get(&atom) {
            return known;
        }
        let falsity = self.residual.add_atom();
        target.falsities.insert(atom, falsity);
        if predicate.defined {
            // A smaller model could hold an abbreviation whose body is false, so go by its rules.
            let failures: Vec<_> = slice.derivers(atom).map(|rule| self.failure(target, rule)).collect();
            self.residual.add_rule(&[falsity], &failures);
        } else {
            let (number, holds) = (self.atom(atom), self.literal(target.atom, Sign::Double));
            self.residual.add_rule(&[falsity], &[-number]);
            self.residual.add_rule(&[falsity], &[self.numbers[target.atom]]);
            self.residual.add_rule(&[number, falsity], &[holds]);
        }
        falsity
    }

    /// An atom for "the body of the rule is false".
    fn failure(&mut self, target: &mut Target, rule: usize) -> Literal {
        let failure = self.residual.add_atom();
        for (atom, sign) in self.slice.open_body(self.slice.view(rule)) {
            let cause =
                if sign == Sign::Positive { self.falsity(target, atom) } else { self.literal(atom, sign.negated()) };
            self.residual.add_rule(&[failure], &[cause]);
        }
        failure
    }
}

fn gcd(left: i128, right: i128) -> i128 {
    if right == 0 {
        left
    } else if left == right || right == 1 {
        right
    } else {
        gcd(right, left % right)
    }
}
