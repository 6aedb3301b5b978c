//! Finds the atoms that only repeat another, so that clasp gets one atom for both.
//!
//! clasp would merge them itself, but miscounts sums when it does. An atom whose only rule is `a :- b.` can
//! be replaced by `b` everywhere, and the answers stay the same.
//!
//! Invariant: an original repeats no other atom, so one lookup finds it.

use overground_dataflows::handoff::{Literal, Residual};

/// For each atom above `known`, the atom that it repeats, or 0.
pub(super) struct Aliases {
    known: Literal,
    originals: Vec<Literal>,
}

/// These three stand in place of an original while the rules are read.
const NO_RULE: Literal = 0;
const OTHER_RULES: Literal = -1;
const SUM: Literal = -2;
/// This one does so while a chain is followed.
const VISITED: Literal = -3;

impl Aliases {
    /// The program must have all rules of the atoms above `known`.
    pub fn new(program: &Residual, known: Literal) -> Self {
        let mut aliases = Self { known, originals: vec![NO_RULE; (program.atoms - known).max(0) as usize] };
        for rule in program.rules() {
            for &head in rule.head.iter().filter(|&&head| head > known) {
                let entry = aliases.entry(head);
                *entry = match (*entry, rule.head, rule.body) {
                    _ if *entry == SUM || rule.weights.is_some() => SUM,
                    (NO_RULE, [_], &[only]) if only > 0 && !rule.choice => only,
                    _ => OTHER_RULES,
                };
            }
        }
        // Two modifications of one atom would replace each other.
        for heuristic in program.heuristics.iter().filter(|heuristic| heuristic.atom > known) {
            let entry = aliases.entry(heuristic.atom);
            *entry = (*entry).min(OTHER_RULES);
        }
        let mut chain = Vec::new();
        for atom in known + 1..=program.atoms {
            aliases.shorten(atom, &mut chain);
        }
        for original in &mut aliases.originals {
            *original = (*original).max(0);
        }
        debug_assert!(aliases.originals.iter().all(|&original| aliases.original(original).is_none()));
        aliases
    }

    fn entry(&mut self, atom: Literal) -> &mut Literal {
        &mut self.originals[(atom - self.known - 1) as usize]
    }

    fn get(&self, atom: Literal) -> Literal {
        if atom > self.known { self.originals.get((atom - self.known - 1) as usize).copied().unwrap_or(0) } else { 0 }
    }

    /// Makes each atom of the chain from `atom` repeat its end.
    fn shorten(&mut self, mut atom: Literal, chain: &mut Vec<Literal>) {
        while self.get(atom) > 0 {
            chain.push(atom);
            atom = std::mem::replace(self.entry(atom), VISITED);
        }
        // A chain that closes has no end. The head of a sum must not get into its own body, where clasp can
        // miss that it only holds itself up. So the last rule of such a chain stays.
        if matches!(self.get(atom), VISITED | SUM)
            && let Some(last) = chain.pop()
        {
            *self.entry(last) = OTHER_RULES;
            atom = last;
        }
        for alias in chain.drain(..) {
            *self.entry(alias) = atom;
        }
    }

    /// The atom that this one repeats.
    #[inline]
    pub fn original(&self, atom: Literal) -> Option<Literal> {
        Some(self.get(atom)).filter(|&original| original != 0)
    }
}

#[cfg(test)]
mod tests {
    use overground_dataflows::handoff::Rule;

    use super::*;

    #[test]
    fn chains_end_at_an_atom_with_rules_of_its_own() {
        let mut program = Residual::default();
        program.atoms = 11;
        for (head, body) in [(2, 3), (3, 1), (4, 2), (4, 3), (5, -1), (6, 7), (7, 6), (9, 8), (10, 9)] {
            program.add_rule(&[head], &[body]);
        }
        program.push(Rule { choice: false, head: &[8], body: &[10, 2], weights: Some((1, &[1, 1])) });
        program.add_choice(11, &[1]);
        let aliases = Aliases::new(&program, 1);
        let found = Vec::from_iter((1..=11).filter_map(|atom| Some((atom, aliases.original(atom)?))));
        assert_eq!(found, [(2, 1), (3, 1), (6, 7), (10, 9)]);
    }
}
