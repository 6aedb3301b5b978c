//! Simplification of new rules, and desimplification of old ones.
//!
//! Type 1 deletes a rule for `not a` where `a` is a fact. Type 2 deletes it for a positive atom that is neither
//! stated nor in the head of a rule outside `D`. Type 3 moves a fact to `B*`. Only new rules are simplified,
//! and a restored rule comes back whole, so an OPT that forgets nothing only grows.
//!
//! Invariant, between shots: each literal in `B*` is positive and its atom is a fact, and each rule in `D` has
//! a literal for which type 1 or 2 deletes it.

use super::Opt;
use super::atoms::{Atom, Atoms, Reason};
use super::ids::{AtomId, RuleId};
use super::literal::Literal;
use super::live::false_settled_atom;
use super::store::{Liveness, RuleMut, Tailoring};
use crate::plan::{RuleKind, Sign, Template};

/// Whether the head of such a rule is a fact once its body is.
fn is_definite(template: &Template) -> bool {
    template.kind == RuleKind::Disjunctive
        && template.heads.len() == 1
        && template.body.iter().all(|&(sign, _)| sign == Sign::Positive)
}

/// Types 1 and 2.
#[inline]
fn deletes(sign: Sign, atom: &Atom) -> bool {
    match sign {
        Sign::Negative => atom.reason.is_some(),
        Sign::Positive => atom.derivers == 0 && !atom.stated && !atom.aggregate,
        Sign::Double => false,
    }
}

/// Simplifies the body of a new rule, and gives how many literals type 3 has moved. If type 1 or 2
/// deletes the rule, it gives the cause, and leaves the body whole.
#[inline(always)]
pub(super) fn simplify(body: &mut [Literal], atoms: &Atoms) -> Result<usize, Literal> {
    let mut removed = 0;
    for index in 0..body.len() {
        let (literal, atom) = (body[index], &atoms[body[index].atom()]);
        if deletes(literal.sign(), atom) {
            for earlier in &mut body[..index] {
                earlier.set_removed(false);
            }
            return Err(literal);
        }
        if atom.reason.is_some() && literal.sign() == Sign::Positive {
            body[index].set_removed(true);
            removed += 1;
        }
    }
    Ok(removed)
}

impl Opt {
    /// Records that a fact arrived or left. `lost` gathers the atoms that stop being facts.
    pub(super) fn set_stated(&mut self, atom: AtomId, holds: bool, lost: &mut Vec<AtomId>) {
        self.store[atom].stated = holds;
        self.journal.flipped.push((self.store[atom].predicate, atom));
        if holds {
            self.store[atom].reason = Some(Reason::Stated);
        } else {
            self.withdraw(atom, Reason::Stated, lost);
            self.store.note_maybe_unused(atom);
        }
        if self.store.is_settled(atom) {
            self.for_occurrences(atom, |opt, rule, _| opt.refresh(rule));
            return;
        }
        self.live.note_fact_change(&self.store, atom);
        if holds {
            self.stated.insert(atom);
        } else {
            self.stated.remove(&atom);
        }
    }

    fn refresh(&mut self, rule: RuleId) {
        self.live.refresh(&mut self.store, rule);
    }

    /// Makes an atom no fact any more, if this was its reason, and adds it to `lost`.
    fn withdraw(&mut self, atom: AtomId, reason: Reason, lost: &mut Vec<AtomId>) {
        if self.store[atom].reason == Some(reason) {
            self.store[atom].reason = None;
            lost.push(atom);
        }
    }

    /// Removes a rule that has lost its last match. `lost` gathers the atoms that stop being facts.
    pub(super) fn forget(&mut self, rule: RuleId, lost: &mut Vec<AtomId>) {
        self.counts.forgotten += 1;
        let (view, (templates, literals)) = (self.store.view(rule), &mut self.journal.forgotten);
        if self.store.applies(view.body) {
            templates.push(self.store[rule].template);
            literals.extend(view.heads.iter().chain(view.body));
        }
        if std::mem::replace(&mut self.store[rule].tailoring, Tailoring::Deleted) == Tailoring::Deleted {
            self.counts.deleted -= 1;
        } else {
            self.counts.rules -= 1;
            self.counts.simplified_literals -=
                self.store.body(rule).iter().filter(|literal| literal.is_removed()).count();
            self.refresh(rule);
            for position in self.store.spans(rule).0 {
                let head = self.store.literal(position).atom();
                self.store[head].derivers -= 1;
                self.withdraw(head, Reason::Rule(rule), lost);
            }
        }
        self.store.remove_rule(rule);
    }

    /// Takes back each simplification that relied on a fact in `lost`, or on the absence of a fact that
    /// arrived.
    pub(super) fn desimplify(&mut self, mut lost: Vec<AtomId>) {
        let mut candidates = Vec::new();
        while let Some(atom) = lost.pop() {
            if self.store[atom].reason.is_some() {
                continue;
            }
            self.for_occurrences(atom, |opt, rule, position| {
                let literal = opt.store.literal(position);
                if literal.is_removed() {
                    literal.set_removed(false);
                    opt.counts.simplified_literals -= 1;
                    opt.counts.desimplified += 1;
                    opt.refresh(rule);
                    if let Some(head) = opt.store.heads(rule).first() {
                        opt.withdraw(head.atom(), Reason::Rule(rule), &mut lost);
                    }
                } else if literal.sign() == Sign::Negative && opt.store[rule].tailoring == Tailoring::Deleted {
                    candidates.push(rule);
                }
            });
        }
        for index in 0..self.journal.flipped.len() {
            let (_, atom) = self.journal.flipped[index];
            if self.store[atom].stated {
                self.deleted_readers(atom, &mut candidates);
            }
        }
        self.restore(&mut candidates);
    }

    /// Finds the facts that the new rules derive, and only then lets those rules in that types 1 and 2
    /// do not delete. So type 1 sees every fact, and type 2 is a least fixpoint.
    ///
    /// `by_template` has the new rules of each template. Few have to wait if definitions come before their
    /// readers.
    pub(super) fn simplify_new_rules(&mut self, by_template: &[(&Template, &[RuleId])]) {
        let (mut ready, tailoring) = (Vec::new(), self.tailoring);
        let definite = by_template.iter().filter(|(template, _)| tailoring && is_definite(template));
        for &rule in definite.flat_map(|(_, rules)| *rules) {
            ready.push(rule);
            self.derive_facts(&mut ready);
        }
        self.waiters.clear();
        self.admit(by_template.iter().flat_map(|(_, rules)| *rules).copied());
    }

    /// Lets in the new rules that types 1 and 2 do not delete, and puts the others into `D`.
    pub(super) fn admit(&mut self, rules: impl Iterator<Item = RuleId> + Clone) {
        let mut ready = Vec::new();
        for rule in rules.clone() {
            self.try_to_admit(rule, &mut ready);
            if !ready.is_empty() {
                self.restore(&mut ready);
            }
        }
        self.waiters.clear();
        for rule in rules {
            if self.store[rule].liveness() != Liveness::Idle {
                continue;
            }
            if self.store[rule].tailoring == Tailoring::New {
                self.store[rule].tailoring = Tailoring::Deleted;
                self.counts.deleted += 1;
            }
            let RuleMut { body, atoms, .. } = self.store.view_mut(rule);
            if let Some(atom) = false_settled_atom(body, atoms) {
                *self.journal.wasted.entry(self.store[atom].predicate).or_default() += 1;
            }
        }
    }

    /// Whether a rule of this shot is in `D`, or has a literal in `B*`, exactly where types 1 to 3 say so.
    pub(super) fn is_fully_simplified(&self, rule: RuleId) -> bool {
        let body = self.store.body(rule);
        let is_deleted =
            self.tailoring && body.iter().any(|literal| deletes(literal.sign(), &self.store[literal.atom()]));
        let is_marked_rightly = |literal: &Literal| {
            let is_fact = literal.sign() == Sign::Positive && self.store[literal.atom()].reason.is_some();
            literal.is_removed() == (is_fact && self.tailoring && !is_deleted)
        };
        self.store[rule].tailoring == if is_deleted { Tailoring::Deleted } else { Tailoring::Admitted }
            && body.iter().all(is_marked_rightly)
    }

    /// Whether the invariant holds of a rule of any shot.
    pub(super) fn is_simplified_soundly(&self, rule: RuleId) -> bool {
        let body = self.store.body(rule);
        let is_fact =
            |literal: &Literal| literal.sign() == Sign::Positive && self.store[literal.atom()].reason.is_some();
        let has_cause = || body.iter().any(|literal| deletes(literal.sign(), &self.store[literal.atom()]));
        body.iter().all(|literal| !literal.is_removed() || is_fact(literal))
            && (self.store[rule].tailoring != Tailoring::Deleted || has_cause())
    }

    /// Makes a fact of the head of each definite rule whose body has only facts, and goes on with what waited for that.
    #[inline]
    fn derive_facts(&mut self, ready: &mut Vec<RuleId>) {
        while let Some(rule) = ready.pop() {
            let mut atoms = self.store.body(rule).iter().map(|literal| literal.atom());
            if let Some(lacking) = atoms.find(|&atom| self.store[atom].reason.is_none()) {
                self.waiters.wait(lacking, rule);
                continue;
            }
            let head = self.store.heads(rule)[0].atom();
            if self.store[head].reason.is_none() {
                self.store[head].reason = Some(Reason::Rule(rule));
                self.waiters.wake(head, ready);
            }
        }
    }

    /// Lets in each candidate that types 1 and 2 do not keep in `D`, and what follows.
    fn restore(&mut self, candidates: &mut Vec<RuleId>) {
        while let Some(rule) = candidates.pop() {
            self.try_to_admit(rule, candidates);
        }
    }

    /// Lets a new or deleted rule in, unless type 1 or 2 deletes it. Adds the rules that waited for its heads
    /// to `candidates`.
    #[inline(always)]
    fn try_to_admit(&mut self, rule: RuleId, candidates: &mut Vec<RuleId>) {
        let RuleMut { state, heads, body, atoms } = self.store.view_mut(rule);
        match state.tailoring {
            Tailoring::New if self.tailoring => match simplify(body, atoms) {
                Ok(removed) => self.counts.simplified_literals += removed,
                Err(cause) if cause.sign() == Sign::Positive => return self.waiters.wait(cause.atom(), rule),
                Err(_) => return,
            },
            Tailoring::New => {}
            Tailoring::Deleted if !body.iter().any(|literal| deletes(literal.sign(), &atoms[literal.atom()])) => {
                self.counts.deleted -= 1;
                self.counts.desimplified += 1;
            }
            _ => return,
        }
        state.tailoring = Tailoring::Admitted;
        self.counts.rules += 1;
        if false_settled_atom(body, atoms).is_none() {
            self.live.propose(rule, state);
        }
        let heads = heads.len();
        for index in 0..heads {
            let head = self.store.heads(rule)[index].atom();
            self.store[head].derivers += 1;
            if self.store[head].derivers == 1 && !self.store[head].stated {
                self.waiters.wake(head, candidates);
                self.deleted_readers(head, candidates);
            }
        }
    }

    /// Adds the rules in `D` that have a positive literal over the atom to `readers`.
    #[inline]
    fn deleted_readers(&mut self, atom: AtomId, readers: &mut Vec<RuleId>) {
        if self.counts.deleted == 0 {
            return;
        }
        self.for_occurrences(atom, |opt, rule, position| {
            if opt.store.literal(position).sign() == Sign::Positive && opt.store[rule].tailoring == Tailoring::Deleted {
                readers.push(rule);
            }
        });
    }

    /// Visits the rule and the position of each body literal over an atom.
    #[inline]
    fn for_occurrences(&mut self, atom: AtomId, mut visit: impl FnMut(&mut Self, RuleId, usize)) {
        let mut cursor = None;
        while let Some((position, rule)) = self.store.next_occurrence(atom, cursor) {
            visit(self, rule, position);
            cursor = Some(position);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_are_taken_back_when_the_facts_that_they_rest_on_change() {
        let mut opt = Opt::with_templates(&["b :- a", "c :- not b", "d :- e", ":- b, not f"]);
        opt.shot("+a +0 +1 +2 +3");
        assert_eq!(opt.text(), ":- [b], not f. b :- [a]. [D] c :- not b. [D] d :- e.");
        opt.shot("-a +e");
        assert_eq!(opt.text(), ":- b, not f. b :- a. c :- not b. d :- e.");
    }

    #[test]
    fn facts_do_not_hold_each_other_up() {
        let mut opt = Opt::with_templates(&["a :- b", "b :- a"]);
        opt.shot("+a +0 +1");
        assert_eq!(opt.text(), "a :- [b]. b :- [a].");
        opt.shot("-a");
        assert_eq!(opt.text(), "a :- b. b :- a.");
    }
}
