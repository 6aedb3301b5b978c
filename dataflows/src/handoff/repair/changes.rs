//! The rules and facts that a shot has added or taken away, and which of them concern the old answer.
//!
//! A rule counts as there while its settled literals hold, whatever tailoring has made of it.

use hashbrown::HashSet;

use super::effects::{Effect, Effects};
use super::{Budget, is_fixable};
use crate::handoff::truths::Truths;
use crate::opt::{AtomId, Literal, Opt, RuleId, RuleView, Store};
use crate::plan::{Role, RuleKind, Sign};

#[derive(Default)]
pub(super) struct Changes {
    /// The atoms whose truth may have lost its ground, and the new constraints that may be violated.
    pub atoms: Vec<AtomId>,
    pub constraints: Vec<RuleId>,
    /// The tuples of a cost that have gained a rule.
    pub tuples: Vec<AtomId>,
    pub effect: Effect,
}

/// Whether no literal of a body is known to be false.
pub(super) fn may_fire(store: &Store, body: &[Literal], holds: impl Fn(AtomId) -> bool) -> bool {
    body.iter().all(|literal| !is_fixable(store, literal.atom()) || literal.sign().holds(holds(literal.atom())))
}

impl Changes {
    /// Without `truths`, only the effect is found. `None` if the budget runs out.
    pub fn of(opt: &Opt, effects: &Effects, truths: Option<&Truths>, budget: &mut Budget<'_>) -> Option<Self> {
        let (store, journal, mut changes) = (&opt.store, &opt.journal, Self::default());
        budget.visit(journal.added.len() + opt.forgotten().len() + journal.flipped.len())?;
        let note = |changes: &mut Self, rule, added| changes.note((store, effects, truths), rule, added);
        for &rule in journal.added.iter().filter(|&&rule| store.applies(store.body(rule))) {
            note(&mut changes, store.view(rule), Some(rule));
        }
        for rule in opt.forgotten() {
            note(&mut changes, rule, None);
        }
        let flipped = HashSet::<_>::from_iter(journal.flipped.iter().map(|&(_, atom)| atom));
        let added = HashSet::<_>::from_iter(journal.added.iter().copied());
        for &(predicate, atom) in &journal.flipped {
            if !store.is_settled(atom) {
                let effect = effects.of(predicate);
                changes.effect = changes.effect.and(if store[atom].stated { effect } else { effect.reversed() });
                changes.atoms.push(atom);
                continue;
            }
            for rule in store.readers(atom).filter(|rule| !added.contains(rule)) {
                budget.visit(1)?;
                let held = |it: &Literal| it.sign().holds(store[it.atom()].stated != flipped.contains(&it.atom()));
                let (view, applies) = (store.view(rule), store.applies(store.body(rule)));
                if applies != view.body.iter().filter(|literal| literal.is_settled()).all(held) {
                    note(&mut changes, view, applies.then_some(rule));
                }
            }
        }
        Some(changes)
    }

    /// Takes in a rule that is `added`, or else is taken away.
    fn note(
        &mut self,
        (store, effects, truths): (&Store, &Effects, Option<&Truths>),
        rule: RuleView<'_>,
        added: Option<RuleId>,
    ) {
        let heads = || rule.heads.iter().map(|head| head.atom());
        let effect = effects.of_rule(rule.kind, heads().next().map(|head| store[head].predicate));
        let is_lost = |it: &Literal| it.sign() == Sign::Positive && !it.is_settled() && store.is_underived(it.atom());
        if added.is_some() {
            self.effect = self.effect.and(effect);
            self.tuples.extend(heads().filter(|&head| store.predicate(head).role == Role::Cost));
        } else if !rule.body.iter().any(is_lost) {
            self.effect = self.effect.and(effect.reversed());
        }
        let Some(truths) = truths.filter(|truths| may_fire(store, rule.body, |atom| truths.holds(atom))) else {
            return;
        };
        let is_satisfied = heads().any(|head| is_fixable(store, head) && truths.holds(head));
        match added {
            Some(id) if rule.heads.is_empty() => self.constraints.push(id),
            Some(_) if rule.kind == RuleKind::Choice || is_satisfied => {}
            Some(_) => self.atoms.extend(heads()),
            None => self.atoms.extend(heads().filter(|&head| !is_fixable(store, head) || truths.holds(head))),
        }
    }
}
