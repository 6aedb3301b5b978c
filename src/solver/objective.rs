//! The weak constraints, in the form that solvers optimise reliably.
//!
//! clasp's branch-and-bound can loop or err where one literal weighs on several levels with mixed
//! signs. So weights are made positive, and the levels are scaled into one wherever that fits its
//! 32 bits. What does not fit goes to its core-guided search. Costs are summed from the answer.

use std::collections::BTreeMap;

use overground_dataflows::handoff::{Cost, Literal};

/// Literals with positive weights, for each level from the lowest.
pub(crate) type Objective = Vec<Vec<(Literal, i32)>>;

pub(super) fn objective(costs: &[Cost]) -> Objective {
    let mut levels: BTreeMap<i64, Vec<(Literal, i32)>> = BTreeMap::new();
    for cost in costs.iter().filter(|cost| cost.weight != 0) {
        if let Some(atom) = cost.atom {
            levels.entry(cost.level).or_default().push((atom * cost.weight.signum() as i32, cost.weight.abs() as i32));
        }
    }
    let levels: Objective = levels.into_values().collect();
    flattened(&levels).map_or(levels, |level| vec![level])
}

/// One unit of a level outweighs all the levels below it together.
fn flattened(levels: &Objective) -> Option<Vec<(Literal, i32)>> {
    let (mut flat, mut total) = (Vec::new(), 0_i32);
    for level in levels {
        let unit = total.checked_add(1)?;
        for &(literal, weight) in level {
            flat.push((literal, weight.checked_mul(unit)?));
            total = total.checked_add(weight * unit)?;
        }
    }
    (levels.len() > 1).then_some(flat)
}
