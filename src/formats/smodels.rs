//! The numeric format of lparse, as defined in Syrjänen, "Lparse 1.0 user's manual", with the
//! disjunctive rules of type 8.

use std::sync::Arc;

use overground_dataflows::handoff::{Literal, Rules};

use super::{Document, Ground, cannot_hold, counted, numbers};
use crate::error::Error;

/// The head of every constraint. All other atoms move up by one to make room for it.
const FALSE: i32 = 1;

/// The number of literals, the number of negative ones, the atoms with the negative ones first,
/// and then any weights in the same order.
fn body(literals: &[Literal], weights: &[i32]) -> Vec<i32> {
    let (negative, positive): (Vec<_>, Vec<_>) = (0..literals.len()).partition(|&index| literals[index] < 0);
    let order = || negative.iter().chain(&positive).copied();
    let atoms = order().map(|index| literals[index].abs() + 1);
    [literals.len() as i32, negative.len() as i32]
        .into_iter()
        .chain(atoms)
        .chain(order().filter_map(|index| weights.get(index).copied()))
        .collect()
}

fn rules(rules: Rules<'_>) -> String {
    let mut out = String::new();
    for rule in rules {
        let heads: Vec<_> = rule.head.iter().map(|atom| atom + 1).collect();
        let start = match (rule.choice, &heads[..], rule.weights) {
            (true, ..) => [3].into_iter().chain(counted(&heads)).collect(),
            (_, &[head], Some((bound, _))) => vec![5, head, bound],
            (_, [], _) => vec![1, FALSE],
            (_, &[head], _) => vec![1, head],
            _ => [8].into_iter().chain(counted(&heads)).collect(),
        };
        numbers(&mut out, start.into_iter().chain(body(rule.body, rule.weights.unwrap_or_default().1)));
    }
    out
}

pub(super) fn document(ground: &Ground<'_>) -> Result<Document, Error> {
    let (residual, levels) = (ground.residual, ground.levels("smodels")?);
    let beyond = [
        (!residual.edges.is_empty(), "`#edge`"),
        (!residual.heuristics.is_empty(), "`#heuristic`"),
        (residual.projection.is_some(), "`#project`"),
        (
            levels.values().flatten().any(|&(_, weight)| weight < 0),
            "negative weights in weak constraints, as `#maximize` has",
        ),
    ];
    if let Some((_, construct)) = beyond.iter().find(|(occurs, _)| *occurs) {
        return Err(cannot_hold("smodels", &format!("{construct}; use aspif")));
    }
    let mut out = String::new();
    // An atom has one name, so each shown text gets an atom of its own.
    let (truth, mut names) = (residual.atoms + 1, String::new());
    numbers(&mut out, [1, truth + 1, 0, 0]);
    for (number, (text, atom)) in (truth + 2..).zip(&ground.shown) {
        numbers(&mut out, [1, number].into_iter().chain(body(atom.as_slice(), &[])));
        names.extend([itoa::Buffer::new().format(number), " ", text, "\n"]);
    }
    // The format numbers no levels: a later statement outranks an earlier one.
    for costs in levels.values() {
        let (literals, weights): (Vec<_>, Vec<_>) =
            costs.iter().map(|&(atom, weight)| (atom.unwrap_or(truth), weight)).unzip();
        numbers(&mut out, [6, 0].into_iter().chain(body(&literals, &weights)));
    }
    let end = format!("{out}0\n{names}0\nB+\n0\nB-\n{FALSE}\n0\n1\n");
    Ok(Document { start: "", rules: Arc::new(rules), end })
}
