//! aspif 1.0, as defined in Gebser et al., "Theory solving made easy with clingo 5" (2016).

use std::sync::Arc;

use overground_dataflows::handoff::Rules;

use super::{Document, Ground, counted, numbers};
use crate::error::Error;

/// Enough for a rule with three atoms of six digits.
const BYTES_PER_RULE: usize = 32;

/// Appends a space and a number. Most of the time goes here, so it copies a fixed length to avoid calling `memcpy`.
#[inline]
fn push_number(out: &mut Vec<u8>, number: i32) {
    const LONGEST: usize = " -2147483648".len();
    let mut text = [b' '; LONGEST];
    text[1] = b'-';
    let mut rest = number.unsigned_abs();
    let start = 1 + usize::from(number < 0);
    let end = start + rest.checked_ilog10().map_or(1, |log| log as usize + 1);
    for digit in text[start..end].iter_mut().rev() {
        *digit = b'0' + (rest % 10) as u8;
        rest /= 10;
    }
    out.extend_from_slice(&text);
    out.truncate(out.len() - (LONGEST - end));
}

fn rules(rules: Rules<'_>) -> String {
    let mut out = Vec::with_capacity(BYTES_PER_RULE * rules.len());
    // The numbers come from chains of iterators, which `for_each` runs faster than `for` does.
    for rule in rules {
        out.extend_from_slice(if rule.choice { b"1 1" } else { b"1 0" });
        counted(rule.head).for_each(|number| push_number(&mut out, number));
        match rule.weights {
            None => {
                out.extend_from_slice(b" 0");
                counted(rule.body).for_each(|number| push_number(&mut out, number));
            }
            Some((bound, weights)) => {
                let pairs = rule.body.iter().zip(weights).flat_map(|(&literal, &weight)| [literal, weight]);
                [1, bound, rule.body.len() as i32]
                    .into_iter()
                    .chain(pairs)
                    .for_each(|number| push_number(&mut out, number));
            }
        }
        out.push(b'\n');
    }
    String::from_utf8(out).expect("numbers are ASCII")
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
    for (text, atom) in &ground.shown {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_are_spelled_as_rust_spells_them() {
        for number in [0, 7, -7, 10, 99_999, -100_000, i32::MAX, i32::MIN] {
            let mut out = b"1".to_vec();
            push_number(&mut out, number);
            assert_eq!(out, format!("1 {number}").into_bytes());
        }
    }
}
