//! Finds the intervals that linear comparisons imply, as in `p(X) :- 1 < X < 4.`
//!
//! An inferred interval contains every value that satisfies the comparisons, so it drops no instance.

use std::collections::BTreeMap;

use overground_dataflows::plan::{BinaryOperator, Comparison, SiteId, UnaryOperator};
use overground_dataflows::values::Value;

use super::ir::{Literal, Term, Variable, Variables};

/// Limits the passes, as bounds that depend on each other, such as `X < Y < X`, would tighten for ever.
const MOST_PASSES: usize = 64;

/// The sum of each variable times its factor, and a constant.
#[derive(Clone, Default)]
struct Linear {
    factors: BTreeMap<Variable, i128>,
    constant: i128,
}

impl Linear {
    fn of(term: &Term) -> Option<Self> {
        match term {
            Term::Value(value) => Some(Self { constant: value.as_integer()?.into(), ..Self::default() }),
            Term::Variable(variable, _) => Some(Self { factors: [(*variable, 1)].into(), constant: 0 }),
            Term::Unary(UnaryOperator::Minus, operand, _) => Self::default().plus(&Self::of(operand)?, -1),
            Term::Binary(operator, sides, _) => {
                let (left, right) = (Self::of(&sides[0])?, Self::of(&sides[1])?);
                match operator {
                    BinaryOperator::Add => left.plus(&right, 1),
                    BinaryOperator::Subtract => left.plus(&right, -1),
                    BinaryOperator::Multiply if left.factors.is_empty() => Self::default().plus(&right, left.constant),
                    BinaryOperator::Multiply if right.factors.is_empty() => Self::default().plus(&left, right.constant),
                    _ => None,
                }
            }
            _ => None,
        }
    }

    fn plus(mut self, other: &Self, times: i128) -> Option<Self> {
        let add = |ours: i128, theirs: i128| {
            ours.checked_add(theirs.checked_mul(times)?).filter(|sum| i64::try_from(*sum).is_ok())
        };
        self.constant = add(self.constant, other.constant)?;
        for (&variable, &factor) in &other.factors {
            let ours = self.factors.entry(variable).or_default();
            *ours = add(*ours, factor)?;
        }
        self.factors.retain(|_, factor| *factor != 0);
        Some(self)
    }
}

/// Sums that must be at least 0 for a literal to hold.
fn inequalities(literal: &Literal) -> Vec<Linear> {
    let gap = |small: &Term, large: &Term, least: i128| {
        let difference = Linear::of(large)?.plus(&Linear::of(small)?, -1)?;
        Some(Linear { constant: difference.constant - least, ..difference })
    };
    let gaps = match literal {
        Literal::Compare(Comparison::Less, small, large) | Literal::Compare(Comparison::Greater, large, small) => {
            [gap(small, large, 1), None]
        }
        Literal::Compare(Comparison::AtMost, small, large) | Literal::Compare(Comparison::AtLeast, large, small) => {
            [gap(small, large, 0), None]
        }
        Literal::Compare(Comparison::Equal, left, right) => [gap(left, right, 0), gap(right, left, 0)],
        Literal::Range([member, low, high], _) => [gap(low, member, 0), gap(member, high, 0)],
        _ => [None, None],
    };
    gaps.into_iter().flatten().collect()
}

/// An interval for each of the `wanted` variables that has bounds on both sides.
pub(super) fn inferred_ranges<'a>(
    literals: impl Iterator<Item = &'a Literal>,
    wanted: &Variables,
    site: SiteId,
) -> Vec<Literal> {
    let sums: Vec<_> = literals.flat_map(inequalities).collect();
    // For `(X, 1)` the greatest value of `X`, and for `(X, -1)` that of `-X`.
    let mut greatest: BTreeMap<(Variable, i128), i128> = BTreeMap::new();
    for _ in 0..MOST_PASSES {
        let before = greatest.clone();
        for sum in &sums {
            for (&variable, &factor) in &sum.factors {
                let mut others = sum.factors.iter().filter(|(other, _)| **other != variable);
                let slack = others.try_fold(sum.constant, |slack, (&other, &factor)| {
                    slack.checked_add(greatest.get(&(other, factor.signum()))?.checked_mul(factor.abs())?)
                });
                if let Some(bound) = slack.map(|slack| slack.div_euclid(factor.abs())) {
                    greatest
                        .entry((variable, -factor.signum()))
                        .and_modify(|known| *known = bound.min(*known))
                        .or_insert(bound);
                }
            }
        }
        if greatest == before {
            break;
        }
    }
    let bound = |variable, sign: i128| {
        let number = greatest
            .get(&(variable, sign))?
            .saturating_mul(sign)
            .clamp(Value::MIN_INTEGER.into(), Value::MAX_INTEGER.into());
        Some(Term::integer(number as i64))
    };
    wanted
        .iter()
        .filter_map(|&variable| {
            Some(Literal::Range([variable.into(), bound(variable, -1)?, bound(variable, 1)?], site))
        })
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::ir::variables;
    use crate::compile::testing::checked;

    #[test]
    fn comparisons_give_the_tightest_interval_if_they_bound_both_sides() {
        let cases = [
            ("1 < X, X < 4", Some([2, 3])),
            ("-7 <= 2*X, 2*X <= 7", Some([-3, 3])),
            ("0 <= Y, Y <= 2, X = 5-Y", Some([3, 5])),
            ("1 < X", None),
            ("0 < X, X*X < 9", None),
            ("0 < X, X < Y, Y < X", None),
        ];
        for (comparisons, expected) in cases {
            let program = checked(&format!("p(X) :- q(X,Y), {comparisons}."));
            let rule = &program.rules.rules[0];
            let ranges =
                inferred_ranges(rule.body.literals.iter(), &variables(&rule.heads[0].arguments), SiteId::default());
            let bounds =
                ranges.first().map(|range| [1, 2].map(|end| range.terms()[end].as_value().unwrap().to_count()));
            assert_eq!(bounds, expected, "{comparisons}");
        }
    }
}
