//! The weak constraints, in the form that solvers optimise reliably.
//!
//! clasp's branch-and-bound can loop or err where one literal weighs on several levels with mixed
//! signs, and it fails where the weights of one literal add up beyond 32 bits. So weights are made
//! positive, and the levels are scaled into one wherever that fits. Where it does not, every weight
//! gets an atom of its own, and each level is a priority of the solver.
//!
//! Invariant: every weight in a sum is positive, so an answer whose sums are 0 is optimal.

use std::collections::BTreeMap;

use overground_dataflows::handoff::{Cost, Literal, Residual};

use super::model::Model;

/// Literals with positive weights.
pub(in crate::solver) type Sum = Vec<(Literal, i32)>;

#[derive(Clone, Default)]
pub(in crate::solver) struct Objective {
    /// What to minimise, from the highest priority.
    pub sums: Vec<Sum>,
    /// From the highest: each level, the least that it can cost, and its unit if all are in one sum.
    levels: Vec<(i64, i64, Option<i64>)>,
}

impl Objective {
    pub fn new(costs: &[Cost]) -> Self {
        let mut by_level: BTreeMap<i64, (i64, Sum)> = BTreeMap::new();
        for cost in costs {
            let (least, sum) = by_level.entry(cost.level).or_default();
            *least += if cost.atom.is_some() { cost.weight.min(0) } else { cost.weight };
            if let Some(atom) = cost.atom
                && cost.weight != 0
            {
                sum.push((atom * cost.weight.signum() as i32, cost.weight.abs() as i32));
            }
        }
        // One unit of a level outweighs all the levels below it together.
        let mut units = vec![1_i64];
        for (_, sum) in by_level.values() {
            units.push(units[units.len() - 1].saturating_mul(total(sum) + 1));
        }
        let fits = units[units.len() - 1] <= i32::MAX.into();
        let mut objective = Self::default();
        for ((level, (least, sum)), unit) in by_level.into_iter().zip(units).collect::<Vec<_>>().into_iter().rev() {
            objective.levels.push((level, least, fits.then_some(unit)));
            match objective.sums.first_mut() {
                Some(only) if fits => only.extend(scaled(sum, unit)),
                _ => objective.sums.push(scaled(sum, if fits { unit } else { 1 }).collect()),
            }
        }
        if objective.sums.iter().all(Vec::is_empty) {
            objective.sums.clear();
        }
        debug_assert!(objective.sums.iter().flatten().all(|&(_, weight)| weight > 0));
        objective
    }

    /// Whether it is plain without a search that no answer has a smaller value. None costs less than the `floor`.
    pub fn is_least(&self, value: &[i64], floor: Option<&[(i64, i64)]>) -> bool {
        let counts = |&(_, cost): &(i64, i64)| cost != 0;
        let is_on = |floor: &[_]| self.costs(value).into_iter().filter(counts).eq(floor.iter().copied().filter(counts));
        value.iter().all(|&sum| sum == 0) || floor.is_some_and(is_on)
    }

    /// Whether all answers are equally good.
    pub fn is_empty(&self) -> bool {
        self.sums.is_empty()
    }

    /// The most that one sum can come to.
    pub fn heaviest(&self) -> i64 {
        self.sums.iter().map(total).max().unwrap_or(0)
    }

    /// Whether several levels have been scaled into one sum.
    pub fn is_scaled(&self) -> bool {
        self.levels.iter().any(|&(.., unit)| unit > Some(1))
    }

    pub fn is_wide(&self) -> bool {
        self.levels.iter().any(|(.., unit)| unit.is_none())
    }

    /// What a solver must add to an `earlier` objective, whose costs are among those of this one. `None` if it cannot, as it
    /// was set up without costs, or the levels do not fit one sum.
    ///
    /// More costs only make the units of the levels greater, so no weight shrinks.
    pub fn growth_over(&self, earlier: &Self) -> Option<Sum> {
        if self.is_wide() || self.is_empty() != earlier.is_empty() {
            return None;
        }
        let mut weights = BTreeMap::<Literal, i32>::new();
        for (objective, sign) in [(self, 1), (earlier, -1)] {
            for &(literal, weight) in objective.sums.iter().flatten() {
                *weights.entry(literal).or_default() += sign * weight;
            }
        }
        debug_assert!(weights.values().all(|&weight| weight >= 0));
        Some(weights.into_iter().filter(|&(_, weight)| weight > 0).collect())
    }

    /// The total of each sum in a model. The lexicographically smaller value is the better.
    pub fn value(&self, model: &Model) -> Vec<i64> {
        let total = |sum: &Sum| {
            sum.iter().filter(|(literal, _)| model.holds(*literal)).map(|&(_, weight)| i64::from(weight)).sum()
        };
        self.sums.iter().map(total).collect()
    }

    /// The cost on each level that a value stands for. Sums that the value leaves out count as 0.
    pub fn costs(&self, value: &[i64]) -> Vec<(i64, i64)> {
        let mut rest = value.first().copied().unwrap_or(0);
        let cost = |(index, &(level, least, unit)): (usize, &(i64, i64, Option<i64>))| {
            let own = match unit {
                Some(unit) => {
                    let units = rest / unit;
                    rest %= unit;
                    units
                }
                None => value.get(index).copied().unwrap_or(0),
            };
            (level, least + own)
        };
        self.levels.iter().enumerate().map(cost).collect()
    }

    /// The sums for a solver of `program`, which gains any atoms that they need. Only constraints
    /// tie those to their literals, so no preprocessing takes two of them for one.
    pub fn write(&self, program: &mut Residual) -> Vec<Sum> {
        let mut own_atom = |&(literal, weight): &(Literal, i32)| {
            let atom = program.add_atom();
            program.add_choice(atom, &[]);
            program.add_rule(&[], &[atom, -literal]);
            program.add_rule(&[], &[-atom, literal]);
            (atom, weight)
        };
        if self.is_wide() {
            self.sums.iter().map(|sum| sum.iter().map(&mut own_atom).collect()).collect()
        } else {
            self.sums.clone()
        }
    }
}

fn total(sum: &Sum) -> i64 {
    sum.iter().map(|&(_, weight)| i64::from(weight)).sum()
}

fn scaled(sum: Sum, unit: i64) -> impl Iterator<Item = (Literal, i32)> {
    sum.into_iter().map(move |(literal, weight)| (literal, weight * unit as i32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_stands_for_the_costs_whether_or_not_the_levels_fit_one_sum() {
        for large in [7, 2_000_000_000] {
            let cost = |level, weight, atom| Cost { level, weight, atom };
            let objective =
                Objective::new(&[cost(3, -2, Some(1)), cost(3, 5, None), cost(2, 4, None), cost(1, large, Some(2))]);
            assert_eq!(objective.is_wide(), large > 7);
            let costs = |model| objective.costs(&objective.value(&model));
            assert_eq!(costs(Model::new(2, |_| true)), [(3, 3), (2, 4), (1, large)]);
            assert_eq!(costs(Model::new(2, |_| false)), [(3, 5), (2, 4), (1, 0)]);
        }
    }
}
