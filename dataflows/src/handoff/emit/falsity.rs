//! "This atom is false", inside a recursive condition or an aggregate that is not convex.
//!
//! Plain negation will do unless the atom lies in a positive loop with the aggregate. Then it must also
//! serve in the smaller models that an answer is checked against, which takes a saturated atom, after
//! Alviano, Faber and Gebser, "Rewriting recursive aggregates in answer set programming: back to
//! monotonicity" (TPLP 2015). That makes a head cycle. So negation is written first, and saturation is
//! added once all rules are there, only where the ground atoms do share a loop.

use hashbrown::HashMap;

use super::{Emitter, Negation};
use crate::handoff::Literal;
use crate::handoff::slice::{Given, Local};
use crate::plan::Sign;

/// The state of saturating one aggregate, or one instance of a condition. That is the *whole*.
struct Saturating<'a> {
    whole: Literal,
    scc: usize,
    /// By number, the loop that an atom lies in.
    loops: &'a [u32],
    /// An atom that holds exactly when the whole does not.
    fails: Option<Literal>,
    /// `None` where plain negation will do.
    saturated: HashMap<Local, Option<Literal>>,
}

impl Emitter<'_> {
    /// Whether rules of this slice may put the atom into a loop of that SCC.
    fn may_loop(&self, atom: Local, scc: usize) -> bool {
        let state = &self.slice.atoms[atom];
        self.slice.predicate(atom).scc == scc && state.derivers > 0 && !matches!(state.given, Given::Known(_))
    }

    /// A literal for "the atom is false" in the aggregate with the number `whole`.
    pub(super) fn falsity(&mut self, whole: Literal, scc: usize, atom: Local) -> Literal {
        if !self.may_loop(atom, scc) {
            return -self.atom(atom);
        }
        let head = self.residual.add_atom();
        self.derive_if_false(head, whole, Some(scc), atom);
        head
    }

    fn derive_if_false(&mut self, head: Literal, whole: Literal, scc: Option<usize>, atom: Local) {
        let number = self.atom(atom);
        self.residual.add_rule(&[head], &[-number]);
        if let Some(scc) = scc.filter(|&scc| self.may_loop(atom, scc)) {
            self.negations.push(Negation { whole, scc, head, of: atom });
        }
    }

    /// Defines a recursive conditional literal: each instance of the condition implies its literal.
    pub(super) fn conditional(&mut self, atom: Local, group: usize, scc: Option<usize>) {
        let slice = self.slice;
        let mut conjuncts = Vec::new();
        for (condition, literal) in slice.implications(group) {
            let truth = |member: Local| slice.atoms[member].truth;
            conjuncts.push(match (truth(condition), literal) {
                (_, Some(literal)) if truth(literal).is_some() => continue,
                (Some(_), Some(literal)) => self.atom(literal),
                (Some(_), None) => return,
                // An atom that depends on nothing positively is in no loop.
                (None, None) => -self.atom(condition),
                (None, Some(literal)) => {
                    let (holds, literal) = (self.residual.add_atom(), self.atom(literal));
                    self.residual.add_rule(&[holds], &[literal]);
                    self.derive_if_false(holds, holds, scc, condition);
                    holds
                }
            });
        }
        self.residual.add_rule(&[self.numbers[atom]], &conjuncts);
    }

    /// Completes the negations that need it. All other rules must have been written.
    pub(super) fn saturate(&mut self) {
        let negations = std::mem::take(&mut self.negations);
        if negations.is_empty() {
            return;
        }
        let loops = self.residual.loops();
        for same in negations.chunk_by(|left, right| left.whole == right.whole) {
            let Negation { whole, scc, .. } = same[0];
            let mut saturating = Saturating { whole, scc, loops: &loops, fails: None, saturated: HashMap::new() };
            for negation in same {
                if let Some(falsity) = self.saturated(&mut saturating, negation.of) {
                    self.residual.add_rule(&[negation.head], &[falsity]);
                }
            }
        }
    }

    /// An atom for "the atom is false" that serves in smaller models too, unless negation does.
    fn saturated(&mut self, saturating: &mut Saturating<'_>, atom: Local) -> Option<Literal> {
        if !self.may_loop(atom, saturating.scc) {
            return None;
        }
        if let Some(&known) = saturating.saturated.get(&atom) {
            return known;
        }
        let Saturating { whole, loops, .. } = *saturating;
        let number = self.atom(atom);
        let falsity = if self.slice.predicate(atom).defined {
            self.saturated_abbreviation(saturating, atom)
        } else if loops.get(number as usize) == Some(&loops[whole as usize]) {
            let fails = *saturating.fails.get_or_insert_with(|| {
                let fails = self.residual.add_atom();
                self.residual.add_rule(&[fails], &[-whole]);
                fails
            });
            let falsity = self.residual.add_atom();
            self.residual.add_rule(&[falsity], &[-number]);
            self.residual.add_rule(&[falsity], &[whole]);
            self.residual.add_rule(&[number, falsity], &[-fails]);
            Some(falsity)
        } else {
            None
        };
        saturating.saturated.insert(atom, falsity);
        falsity
    }

    /// A smaller model could hold an abbreviation whose body is false, so this goes by its rules: all of them fail.
    fn saturated_abbreviation(&mut self, saturating: &mut Saturating<'_>, atom: Local) -> Option<Literal> {
        let slice = self.slice;
        let bodies = || slice.derivers(atom).map(|rule| slice.open_body(slice.view(rule)));
        let mut positive = bodies().flatten().filter(|&(_, sign)| sign == Sign::Positive);
        positive.find_map(|(other, _)| self.saturated(saturating, other))?;
        let mut failures = Vec::new();
        for body in bodies() {
            let failure = self.residual.add_atom();
            for (other, sign) in body {
                let saturated = (sign == Sign::Positive).then(|| self.saturated(saturating, other)).flatten();
                let cause = saturated.unwrap_or_else(|| self.literal(other, sign.negated()));
                self.residual.add_rule(&[failure], &[cause]);
            }
            failures.push(failure);
        }
        let falsity = self.residual.add_atom();
        self.residual.add_rule(&[falsity], &failures);
        Some(falsity)
    }
}
