//! Puts an aggregate together from its members, as weight rules.
//!
//! Every guard is made of sums that must reach a bound, or of their negations. All guards on one group
//! have the same weighted literals, so neighbouring bounds share their atoms, and the solver sees that
//! they are related. A member of negative weight counts when it is false, which is a matter for
//! `falsity` if the aggregate is recursive and not convex.
//!
//! Invariant: the weights of a rule are positive, at most its bound, and add up to at least the bound within 32 bits.

use std::cmp::Ordering;

use xxhash_rust::xxh3::Xxh3;

use super::Emitter;
use crate::handoff::decide::compare_sum;
use crate::handoff::slice::Local;
use crate::handoff::{Literal, Refusal, Rule};
use crate::plan::{Comparison, Fault, Function};
use crate::values::Value;

/// A truth value, or the literal that has it.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Formula {
    Constant(bool),
    Literal(Literal),
}

impl Formula {
    fn negated(self) -> Self {
        match self {
            Self::Constant(truth) => Self::Constant(!truth),
            Self::Literal(literal) => Self::Literal(-literal),
        }
    }
}

/// The aggregate at hand.
struct Target {
    atom: Local,
    function: Function,
    members: Vec<(Local, Value)>,
    /// If it is recursive and not convex, the SCC of its loop.
    not_convex_in: Option<usize>,
    /// Whether its one guard is one sum, which can then have the aggregate's own atom as its head.
    is_one_sum: bool,
}

impl Emitter<'_> {
    pub fn aggregate(&mut self, atom: Local) -> Result<(), Refusal> {
        let slice = self.slice;
        let (Some((aggregate, terms)), Some(group)) = (slice.aggregate(atom), slice.atoms[atom].group) else {
            return Ok(());
        };
        if aggregate.is_conditional {
            self.conditional(atom, group as usize, aggregate.recursive);
            return Ok(());
        }
        let (function, members) = (aggregate.function, slice.members(group as usize).collect::<Vec<_>>());
        let has_sign = |sign| {
            members
                .iter()
                .any(|&(member, first)| slice.atoms[member].truth.is_none() && function.weight(first).signum() == sign)
        };
        let convex = !aggregate.guards.contains(&Comparison::Unequal)
            && (function.is_extremum() || !(has_sign(1) && has_sign(-1)));
        let target = Target {
            atom,
            function,
            members,
            not_convex_in: aggregate.recursive.filter(|_| !convex),
            is_one_sum: matches!(aggregate.guards[..], [only] if !matches!(only, Comparison::Equal | Comparison::Unequal)),
        };
        let mut conjuncts = Vec::new();
        for (&comparison, &term) in aggregate.guards.iter().zip(terms) {
            let mut bound = |comparison| self.bound(&target, comparison, term);
            match comparison {
                Comparison::Equal => conjuncts.extend([bound(Comparison::AtLeast)?, bound(Comparison::AtMost)?]),
                Comparison::Unequal => {
                    let sides = [bound(Comparison::Less)?, bound(Comparison::Greater)?];
                    let either = self.residual.add_atom();
                    for side in sides {
                        self.define(either, &[side]);
                    }
                    conjuncts.push(Formula::Literal(either));
                }
                _ => conjuncts.push(bound(comparison)?),
            }
        }
        if conjuncts != [Formula::Literal(self.numbers[atom])] {
            self.define(self.numbers[atom], &conjuncts);
        }
        Ok(())
    }

    fn define(&mut self, head: Literal, conjuncts: &[Formula]) {
        if !conjuncts.contains(&Formula::Constant(false)) {
            let literals = conjuncts
                .iter()
                .filter_map(|formula| if let Formula::Literal(literal) = formula { Some(*literal) } else { None });
            self.residual.add_rule(&[head], &literals.collect::<Vec<_>>());
        }
    }

    /// Whether the value is `<`, `<=`, `>=` or `>` a term.
    fn bound(&mut self, target: &Target, comparison: Comparison, term: Value) -> Result<Formula, Refusal> {
        let (function, upwards) = (target.function, comparison.accepts(Ordering::Greater));
        if function.is_extremum() {
            // A maximum is above a bound if some member is, and below it if no member is above. A minimum mirrors that.
            let some = upwards == (function == Function::Max);
            let decisive = |first| comparison.holds(first, term, self.symbols) == some;
            if decisive(function.neutral()) {
                return Ok(Formula::Constant(some));
            }
            let members = target.members.iter().filter(|&&(_, first)| first != Value::PADDING && decisive(first));
            let weights = members.map(|&(member, _)| (member, if some { 1 } else { -1 })).collect();
            return self.at_least(target, weights, some.into(), !some);
        }
        let Some(number) = term.as_integer() else {
            return Ok(Formula::Constant(comparison.accepts(compare_sum(0, term))));
        };
        let sign = if upwards { 1 } else { -1 };
        let weights = target.members.iter().map(|&(member, first)| (member, sign * function.weight(first))).collect();
        let bound = i128::from(sign * number) + i128::from(!comparison.accepts(Ordering::Equal));
        self.at_least(target, weights, bound, !upwards)
    }

    /// Whether the members' weights reach the bound. `is_upper` says that both have been negated for that.
    fn at_least(
        &mut self,
        target: &Target,
        mut weights: Vec<(Local, i64)>,
        mut bound: i128,
        is_upper: bool,
    ) -> Result<Formula, Refusal> {
        weights.retain(|&(member, weight)| {
            let certain = self.slice.atoms[member].truth.is_some();
            if certain {
                bound -= i128::from(weight);
            }
            !certain && weight != 0
        });
        // Members of one sign get positive weights, as only then do they hold each other up in a loop.
        let has_sign = |sign| weights.iter().any(|&(_, weight)| weight.signum() == sign);
        let is_turned = if has_sign(1) && has_sign(-1) { is_upper } else { has_sign(-1) };
        if is_turned && target.not_convex_in.is_none() {
            for (_, weight) in &mut weights {
                *weight = -*weight;
            }
            return self.sum(target, &weights, 1 - bound, false).map(Formula::negated);
        }
        self.sum(target, &weights, bound, target.is_one_sum)
    }

    /// A weight rule over undecided members, unless an equal one has been written.
    fn sum(
        &mut self,
        target: &Target,
        weights: &[(Local, i64)],
        mut bound: i128,
        is_own: bool,
    ) -> Result<Formula, Refusal> {
        bound -= weights.iter().map(|&(_, weight)| i128::from(weight.min(0))).sum::<i128>();
        let mut sizes: Vec<_> = weights.iter().map(|&(_, weight)| i128::from(weight.abs())).collect();
        if bound <= 0 || sizes.iter().sum::<i128>() < bound {
            return Ok(Formula::Constant(bound <= 0));
        }
        bound = reduce(&mut sizes, bound);
        if sizes.iter().sum::<i128>() > i32::MAX.into() {
            return Err(self.refusal(target.atom, Fault::Weight));
        }
        let literal = |&(member, weight): &(Local, i64)| match target.not_convex_in {
            _ if weight > 0 => self.atom(member),
            Some(scc) => self.falsity(self.numbers[target.atom], scc, member),
            None => -self.atom(member),
        };
        let body: Vec<_> = weights.iter().map(literal).collect();
        let sizes: Vec<_> = sizes.iter().map(|&size| size as i32).collect();
        let mut hasher = Xxh3::new();
        for word in body.iter().chain(&sizes).chain([&(bound as i32)]) {
            hasher.update(&word.to_le_bytes());
        }
        let fingerprint = hasher.digest128();
        if let Some(&head) = self.sums.get(&fingerprint) {
            return Ok(Formula::Literal(head));
        }
        // clasp can miss that an atom only holds itself up if it is in the body of its own weight rule.
        let own =
            Some(self.numbers[target.atom]).filter(|own| is_own && !body.iter().any(|literal| literal.abs() == *own));
        let head = own.unwrap_or_else(|| self.residual.add_atom());
        self.sums.insert(fingerprint, head);
        self.residual.push(Rule {
            choice: false,
            head: &[head],
            body: &body,
            weights: Some((bound as i32, &sizes[..])),
        });
        Ok(Formula::Literal(head))
    }
}

/// Makes positive weights smaller, and returns the bound that just the same sets of them reach. A common factor does not
/// count, nor does what a weight has beyond the bound.
fn reduce(weights: &mut [i128], mut bound: i128) -> i128 {
    for _ in 0..2 {
        let factor = weights.iter().fold(0, |factor, &weight| gcd(factor, weight));
        bound = (bound + factor - 1) / factor;
        for weight in &mut *weights {
            *weight = (*weight / factor).min(bound);
        }
    }
    debug_assert!(weights.iter().all(|&weight| weight > 0) && weights.iter().sum::<i128>() >= bound);
    bound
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reduced_weights_reach_their_bound_in_the_same_sets() {
        let reaching = |weights: [i128; 3], bound| {
            let sum =
                |set: usize| (0..3).filter(|index| set >> index & 1 == 1).map(|index| weights[index]).sum::<i128>();
            Vec::from_iter((0..8).filter(|&set| sum(set) >= bound))
        };
        for weights in [[6, 9, 12], [4, 4, 101], [1, 2, 3]] {
            for bound in 1..=weights.iter().sum() {
                let mut reduced = weights;
                let reduced_bound = reduce(&mut reduced, bound);
                assert_eq!(reaching(reduced, reduced_bound), reaching(weights, bound), "{weights:?} {bound}");
            }
        }
        let mut weights = [4, 4, 101];
        assert_eq!((reduce(&mut weights, 8), weights), (2, [1, 1, 2]));
    }
}
