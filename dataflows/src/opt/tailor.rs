//! Simplification of new rules, and desimplification of old ones.
//!
//! Type 1 deletes a rule for `not a` where `a` is a fact. Type 2 deletes it for a positive atom
//! that is neither stated nor in the head of a rule outside `D`. Type 3 moves a fact to `B*`.
//! Only new rules are simplified, and a restored rule comes back whole, so an OPT that forgets
//! nothing only grows.

use super::Opt;
use super::ids::{AtomId, RuleId};
use super::live::blocker;
use super::store::{Literal, Reason};
use crate::plan::{RuleKind, Sign};

impl Opt {
    /// Records that a fact arrived or left. `lost` gathers the atoms that stop being facts.
    pub(super) fn state(&mut self, atom: AtomId, holds: bool, lost: &mut Vec<AtomId>) {
        self.store[atom].stated = holds;
        self.journal.flipped.push((self.store[atom].predicate, atom));
        if holds {
            self.store[atom].reason = Some(Reason::Stated);
        } else {
            self.withdraw(atom, Reason::Stated, lost);
            self.store.loosen(atom);
        }
        if self.store.is_settled(atom) {
            self.for_occurrences(atom, |opt, literal, _| opt.refresh(literal.rule()));
            return;
        }
        self.live.state(&self.store, atom);
        if holds {
            self.stated.insert(atom);
        } else {
            self.stated.remove(&atom);
        }
    }

    fn refresh(&mut self, rule: RuleId) {
        self.live.refresh(&mut self.store, rule);
    }

    fn withdraw(&mut self, atom: AtomId, reason: Reason, lost: &mut Vec<AtomId>) {
        if self.store[atom].reason == Some(reason) {
            self.store[atom].reason = None;
            lost.push(atom);
        }
    }

    pub(super) fn forget(&mut self, rule: RuleId, lost: &mut Vec<AtomId>) {
        self.counts.forgotten += 1;
        if std::mem::replace(&mut self.store[rule].deleted, true) {
            self.counts.deleted -= 1;
        } else {
            self.counts.rules -= 1;
            self.counts.simplified_literals -= self.removed_literals(rule);
            self.refresh(rule);
            for position in self.store.spans(rule).0 {
                let head = self.store.literal(position).atom;
                self.store[head].derivers -= 1;
                self.withdraw(head, Reason::Rule(rule), lost);
            }
        }
        self.store.remove_rule(rule);
    }

    /// Takes back every mark that leans on a lost fact, or on the absence of one that arrived.
    pub(super) fn desimplify(&mut self, mut lost: Vec<AtomId>) {
        let mut candidates = Vec::new();
        while let Some(atom) = lost.pop() {
            if self.store[atom].reason.is_some() {
                continue;
            }
            self.for_occurrences(atom, |opt, literal, position| {
                if literal.is_removed() {
                    opt.store.literal(position).set_removed(false);
                    opt.counts.simplified_literals -= 1;
                    opt.counts.desimplified += 1;
                    opt.refresh(literal.rule());
                    if let Some(head) = opt.store.heads(literal.rule()).first() {
                        opt.withdraw(head.atom, Reason::Rule(literal.rule()), &mut lost);
                    }
                } else if literal.sign() == Sign::Negative && opt.store[literal.rule()].deleted {
                    candidates.push(literal.rule());
                }
            });
        }
        if self.counts.deleted > 0 {
            for index in 0..self.journal.flipped.len() {
                let (_, atom) = self.journal.flipped[index];
                if self.store[atom].stated {
                    self.deleted_readers(atom, &mut candidates);
                }
            }
        }
        self.restore(candidates);
    }

    /// Finds the facts that the new rules derive, and only then lets those rules out of `D`, where
    /// they start. So type 1 sees every fact, and type 2 is a least fixpoint.
    pub(super) fn simplify_new_rules(&mut self) {
        let added = std::mem::take(&mut self.journal.added);
        let mut derived = Vec::new();
        if self.tailoring {
            added.iter().for_each(|&rule| self.remove_facts(rule, &mut derived));
        }
        while let Some(atom) = derived.pop() {
            self.for_occurrences(atom, |opt, literal, _| {
                if opt.store[literal.rule()].new {
                    opt.remove_facts(literal.rule(), &mut derived);
                }
            });
        }
        self.restore(added.iter().rev().copied().collect());
        for &rule in &added {
            self.store[rule].new = false;
            if self.store[rule].deleted {
                self.store.spans(rule).1.for_each(|position| self.store.literal(position).set_removed(false));
            }
            if let Some(atom) = blocker(&self.store, rule) {
                *self.journal.wasted.entry(self.store[atom].predicate).or_default() += 1;
            }
        }
        self.journal.added = added;
    }

    /// Type 3. If that empties the body of a normal rule, its head is a fact.
    fn remove_facts(&mut self, rule: RuleId, derived: &mut Vec<AtomId>) {
        let mut empty = true;
        for position in self.store.spans(rule).1 {
            let literal = *self.store.literal(position);
            let removed = literal.sign() == Sign::Positive && self.store[literal.atom].reason.is_some();
            self.store.literal(position).set_removed(removed);
            empty &= removed;
        }
        if let (true, RuleKind::Disjunctive, &[Literal { atom, .. }]) =
            (empty, self.store.template(rule).kind, self.store.heads(rule))
            && self.store[atom].reason.is_none()
        {
            self.store[atom].reason = Some(Reason::Rule(rule));
            derived.push(atom);
        }
    }

    /// Lets out of `D` each candidate that types 1 and 2 no longer hold there, and what follows.
    fn restore(&mut self, mut candidates: Vec<RuleId>) {
        while let Some(rule) = candidates.pop() {
            if !self.store[rule].deleted
                || (self.tailoring && self.store.body(rule).iter().any(|literal| self.deletes(literal)))
            {
                continue;
            }
            self.store[rule].deleted = false;
            self.counts.deleted -= 1;
            self.counts.rules += 1;
            self.counts.simplified_literals += self.removed_literals(rule);
            self.counts.desimplified += usize::from(!self.store[rule].new);
            self.refresh(rule);
            for position in self.store.spans(rule).0 {
                let head = self.store.literal(position).atom;
                self.store[head].derivers += 1;
                if self.store[head].derivers == 1 && !self.store[head].stated {
                    self.deleted_readers(head, &mut candidates);
                }
            }
        }
    }

    fn deletes(&self, literal: &Literal) -> bool {
        let atom = &self.store[literal.atom];
        match literal.sign() {
            Sign::Negative => atom.reason.is_some(),
            Sign::Positive => !atom.stated && atom.derivers == 0 && !self.store.is_aggregate(literal.atom),
            Sign::Double => false,
        }
    }

    fn deleted_readers(&mut self, atom: AtomId, readers: &mut Vec<RuleId>) {
        self.for_occurrences(atom, |opt, literal, _| {
            if literal.sign() == Sign::Positive && opt.store[literal.rule()].deleted {
                readers.push(literal.rule());
            }
        });
    }

    fn removed_literals(&self, rule: RuleId) -> usize {
        self.store.body(rule).iter().filter(|literal| literal.is_removed()).count()
    }

    #[inline]
    fn for_occurrences(&mut self, atom: AtomId, mut visit: impl FnMut(&mut Self, Literal, usize)) {
        let mut cursor = None;
        while let Some(position) = self.store.next_occurrence(atom, cursor) {
            let literal = *self.store.literal(position);
            visit(self, literal, position);
            cursor = Some(position);
        }
    }
}
