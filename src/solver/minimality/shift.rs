//! Replaces disjunctions by normal rules.
//!
//! A head atom that shares no positive cycle with another of its rule is derived when the others are
//! false (Ben-Eliyahu and Dechter, 1994). Those that do share one are guessed, and must each have a
//! rule of which they are the only true head. Every answer is then an answer of the normal program,
//! and the converse holds where no head cycle has an unfounded set, which `stability` checks.
//!
//! Invariant: the result has no disjunction, and keeps the numbers of the residual's atoms.

use std::borrow::Cow;

use hashbrown::HashMap;
use overground_dataflows::handoff::{Literal, Residual, Rule};

use super::stability::Cycle;

/// In a head of up to this many atoms, the rule for each names all the others. Wider heads share chains of helper
/// atoms, so that their size stays linear.
const NARROW: usize = 8;

pub(in crate::solver) struct Shifted<'a> {
    /// The atoms of the residual come first in it, and their truth decides that of the added ones.
    pub program: Cow<'a, Residual>,
    pub cycles: Vec<Cycle>,
}

/// The head atoms of a rule, each once, with those of one positive loop side by side.
fn sorted_heads(rule: &Rule<'_>, loops: &[u32]) -> Vec<Literal> {
    let mut heads = rule.head.to_vec();
    heads.sort_unstable_by_key(|&head| (loops[head as usize], head));
    heads.dedup();
    heads
}

/// For each head atom, literals that hold exactly when all the others are false.
fn others_false(heads: &[Literal], program: &mut Residual) -> Vec<Vec<Literal>> {
    if heads.len() <= NARROW {
        return heads.iter().map(|own| heads.iter().filter(|head| *head != own).map(|head| -head).collect()).collect();
    }
    let mut literals = vec![Vec::new(); heads.len()];
    for order in [Vec::from_iter(0..heads.len()), (0..heads.len()).rev().collect()] {
        let mut any_so_far = heads[order[0]];
        for &index in &order[1..] {
            literals[index].push(-any_so_far);
            let any = program.add_atom();
            for cause in [any_so_far, heads[index]] {
                program.add_rule(&[any], &[cause]);
            }
            any_so_far = any;
        }
    }
    literals
}

pub(in crate::solver) fn shift(residual: &Residual) -> Shifted<'_> {
    if !residual.has_disjunction() {
        return Shifted { program: Cow::Borrowed(residual), cycles: Vec::new() };
    }
    let loops = residual.loops();
    let together = |left: &Literal, right: &Literal| loops[*left as usize] == loops[*right as usize];
    let mut program = residual.without_rules();
    // For each guessed atom, the atom that says that it is supported.
    let mut supports = vec![0; residual.atoms as usize + 1];
    // For each loop that is a head cycle, its position among those.
    let mut cycles = HashMap::new();
    for rule in residual.rules().filter(|rule| rule.head.len() > 1) {
        for &head in sorted_heads(&rule, &loops).chunk_by(together).filter(|same| same.len() > 1).flatten() {
            let next = cycles.len();
            cycles.entry(loops[head as usize]).or_insert(next);
            if supports[head as usize] == 0 {
                supports[head as usize] = program.add_atom();
                program.add_rule(&[], &[head, -supports[head as usize]]);
            }
        }
    }
    let mut members = vec![(Vec::new(), Vec::new()); cycles.len()];
    for atom in 1..=residual.atoms {
        if let Some(&cycle) = cycles.get(&loops[atom as usize]) {
            members[cycle].0.push(atom);
        }
    }
    for rule in residual.rules() {
        let heads =
            if rule.head.len() > 1 { Cow::Owned(sorted_heads(&rule, &loops)) } else { Cow::Borrowed(rule.head) };
        for same in heads.chunk_by(together) {
            if let Some(&cycle) = cycles.get(&loops[same[0] as usize]) {
                members[cycle].1.push(rule);
            }
        }
        if heads.len() > 1 {
            write_disjunction(&heads, rule.body, &supports, together, &mut program);
            continue;
        }
        program.push(Rule { head: &heads, ..rule });
        if let Some(&support) = heads.first().map(|&head| &supports[head as usize]).filter(|&&support| support != 0) {
            program.push(Rule { choice: false, head: &[support], ..rule });
        }
    }
    debug_assert!(!program.has_disjunction() && program.atoms >= residual.atoms);
    Shifted {
        program: Cow::Owned(program),
        cycles: members.into_iter().map(|(atoms, rules)| Cycle::new(atoms, rules)).collect(),
    }
}

fn write_disjunction(
    heads: &[Literal],
    body: &[Literal],
    supports: &[Literal],
    together: impl Fn(&Literal, &Literal) -> bool,
    program: &mut Residual,
) {
    let mut body = body.to_vec();
    if body.len() > 1 && heads.len() > 2 {
        let holds = program.add_atom();
        program.add_rule(&[holds], &body);
        body = vec![holds];
    }
    let guessed = heads.chunk_by(together).flat_map(|same| same.iter().map(|_| same.len() > 1));
    for ((&head, others), is_guessed) in heads.iter().zip(others_false(heads, program)).zip(guessed) {
        let alone = [&body[..], &others].concat();
        program.add_rule(&[head], &alone);
        if is_guessed {
            program.add_choice(head, &body);
        }
        if supports[head as usize] != 0 {
            program.add_rule(&[supports[head as usize]], &alone);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_head_atoms_that_share_a_loop_are_guessed_and_checked() {
        let mut residual = Residual::default();
        residual.atoms = 2;
        residual.add_rule(&[1, 2], &[]);
        let Shifted { program, cycles } = shift(&residual);
        let mut rules = Vec::from_iter(program.rules().map(|rule| (rule.choice, rule.head, rule.body)));
        rules.sort_unstable();
        assert_eq!(rules, [(false, &[1][..], &[-2][..]), (false, &[2], &[-1])]);
        assert!(cycles.is_empty());

        residual.add_rule(&[1], &[2]);
        residual.add_rule(&[2], &[1]);
        let Shifted { program, cycles } = shift(&residual);
        assert_eq!(Vec::from_iter(program.rules().filter(|rule| rule.choice).map(|rule| rule.head[0])), [1, 2]);
        assert_eq!(cycles.len(), 1);
    }
}
