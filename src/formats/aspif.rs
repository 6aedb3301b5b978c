//! aspif 1.0, as defined in Gebser et al., "Theory solving made easy with clingo 5" (2016).

use std::sync::Arc;

use overground_dataflows::handoff::Rules;

use super::{Document, Ground, counted, numbers};
use crate::error::Error;

/// Enough for a rule with three atoms of six digits.
const BYTES_PER_RULE: usize = 32;

fn rules(rules: Rules<'_>) -> String {
    let mut out = String::with_capacity(BYTES_PER_RULE * rules.len());
    for rule in rules {
        let head = [1, rule.choice.into()].into_iter().chain(counted(rule.head));
        match rule.weights {
            None => numbers(&mut out, head.chain([0]).chain(counted(rule.body))),
            Some((bound, weights)) => {
                let pairs = rule.body.iter().zip(weights).flat_map(|(&literal, &weight)| [literal, weight]);
                numbers(&mut out, head.chain([1, bound, rule.body.len() as i32]).chain(pairs));
            }
        }
    }
    out
}

pub(super) fn document(ground: &Ground<'_>) -> Result<Document, Error> {
    let (residual, mut out) = (ground.residual, String::new());
    let (levels, truth) = (ground.levels("aspif")?, residual.atoms + 1);
    if levels.values().flatten().any(|(atom, _)| atom.is_none()) {
        numbers(&mut out, [1, 0, 1, truth, 0, 0]);
    }
    for (level, costs) in levels {
        let pairs = costs.iter().flat_map(|&(atom, weight)| [atom.unwrap_or(truth), weight]);
        numbers(&mut out, [2, level, costs.len() as i32].into_iter().chain(pairs));
    }
    if let Some(atoms) = &residual.projection {
        numbers(&mut out, [3].into_iter().chain(counted(atoms)));
    }
    for (text, atom) in ground.shown() {
        out.extend(["4 ", itoa::Buffer::new().format(text.len()), " ", text, " "]);
        numbers(&mut out, counted(atom.as_slice()));
    }
    for heuristic in &residual.heuristics {
        let start = [7, heuristic.modifier as i32, heuristic.atom, heuristic.bias.into(), heuristic.priority.into()];
        numbers(&mut out, start.into_iter().chain(counted(heuristic.condition.as_slice())));
    }
    for (from, to, atom) in &residual.edges {
        numbers(&mut out, [8, *from, *to].into_iter().chain(counted(atom.as_slice())));
    }
    Ok(Document { start: "asp 1 0 0\n", rules: Arc::new(rules), end: out + "0\n" })
}
