//! The atoms that a repair may change, and the rules that bear on them.
//!
//! Those atoms are *free*, and all others are *fixed* to their truth in the old answer. A rule is *blocked* if a fixed atom
//! makes its body false. Abbreviations and aggregates are never fixed: those that a rule reads are worked out again.
//!
//! Invariants, once it has grown:
//! - It has each rule that is not blocked, and is a constraint on a free atom or derives one. The other readers of free
//!   atoms are its `rim`, or are choices that nothing has taken.
//! - A rule that it has reads no fixed atom of its head's own recursion positively. So no loop that could hold itself up
//!   has both free and fixed atoms.

use hashbrown::HashSet;

use super::changes::may_fire;
use super::groups::{self, Groups};
use super::{Budget, is_fixable};
use crate::handoff::slice::{Given, Slice, given_by_facts};
use crate::handoff::truths::Truths;
use crate::opt::{AtomId, RuleId, Store};
use crate::plan::{RuleKind, Sign};

enum Task {
    /// Take in the rules that derive an atom.
    Derive(AtomId),
    /// Take in those that read it.
    Follow(AtomId),
}

#[derive(Default)]
pub(super) struct Neighbourhood {
    pub free: Vec<AtomId>,
    pub rules: Vec<RuleId>,
    is_free: HashSet<AtomId>,
    is_derived: HashSet<AtomId>,
    is_taken: HashSet<RuleId>,
    /// The rules that read a free atom and had fixed heads when they were found.
    rim: Vec<RuleId>,
    /// The fixed atoms in its rules, and in the blocked rules of free atoms.
    border: Vec<AtomId>,
    tasks: Vec<Task>,
}

impl Neighbourhood {
    /// Returns whether the atom was not free yet.
    pub fn set_free(&mut self, atom: AtomId) -> bool {
        let is_new = self.is_free.insert(atom);
        if is_new {
            self.free.push(atom);
            self.tasks.push(Task::Follow(atom));
            self.derive(atom);
        }
        is_new
    }

    fn derive(&mut self, atom: AtomId) {
        if self.is_derived.insert(atom) {
            self.tasks.push(Task::Derive(atom));
        }
    }

    fn is_fixed(&self, store: &Store, atom: AtomId) -> bool {
        is_fixable(store, atom) && !self.is_free.contains(&atom)
    }

    fn is_blocked(&self, store: &Store, truths: &Truths, rule: RuleId) -> bool {
        let mut body = store.body(rule).iter();
        body.any(|it| !it.sign().holds(truths.holds(it.atom())) && self.is_fixed(store, it.atom()))
    }

    /// Takes in a rule that applies, and is not blocked.
    pub fn take(&mut self, store: &Store, rule: RuleId) {
        if !self.is_taken.insert(rule) {
            return;
        }
        self.rules.push(rule);
        let view = store.view(rule);
        if view.heads.len() > 1 {
            view.heads.iter().for_each(|head| _ = self.set_free(head.atom()));
        }
        for literal in view.body.iter().filter(|literal| !literal.is_settled()) {
            let (atom, scc) = (literal.atom(), store.predicate(literal.atom()).scc);
            let is_in_loop = view.heads.iter().any(|head| store.predicate(head.atom()).scc == scc);
            if !is_fixable(store, atom) {
                self.derive(atom);
            } else if is_in_loop && literal.sign() == Sign::Positive && !store[atom].stated {
                self.set_free(atom);
            } else {
                self.border.push(atom);
            }
        }
    }

    /// Restores the invariants. `None` if the budget runs out.
    pub fn grow(&mut self, store: &mut Store, truths: &Truths, groups: &Groups, budget: &mut Budget<'_>) -> Option<()> {
        while let Some(task) = self.tasks.pop() {
            match task {
                Task::Derive(atom) => self.take_derivers(store, truths, atom, budget)?,
                Task::Follow(atom) => {
                    let aggregates = groups.aggregates(store, atom);
                    budget.visit(1 + aggregates.len())?;
                    aggregates.into_iter().for_each(|aggregate| _ = self.set_free(aggregate));
                    self.take_readers(store, truths, atom, budget)?;
                }
            }
        }
        self.rules.sort_unstable();
        Some(())
    }

    fn take_derivers(
        &mut self,
        store: &mut Store,
        truths: &Truths,
        atom: AtomId,
        budget: &mut Budget<'_>,
    ) -> Option<()> {
        let members = groups::members(store, atom);
        budget.visit(1 + members.len())?;
        members.into_iter().for_each(|member| self.derive(member));
        for rule in store.derivers(atom) {
            budget.visit(1)?;
            if !store.applies(store.body(rule)) {
                continue;
            }
            if self.is_blocked(store, truths, rule) {
                let atoms = store.body(rule).iter().map(|literal| literal.atom());
                self.border.extend(atoms.filter(|&atom| is_fixable(store, atom)));
            } else {
                self.take(store, rule);
            }
        }
        Some(())
    }

    fn take_readers(&mut self, store: &Store, truths: &Truths, atom: AtomId, budget: &mut Budget<'_>) -> Option<()> {
        for rule in store.readers(atom) {
            budget.visit(1)?;
            let view = store.view(rule);
            if self.is_blocked(store, truths, rule) || !store.applies(view.body) {
                continue;
            }
            let mut heads = view.heads.iter().map(|head| head.atom());
            let is_on_rim = !view.heads.is_empty() && heads.clone().all(|head| self.is_fixed(store, head));
            if is_on_rim && view.kind == RuleKind::Choice && !heads.clone().any(|head| truths.holds(head)) {
                continue;
            }
            // Whether an abbreviation changes cannot be told, as its old truth is not known.
            if is_on_rim && is_fixable(store, atom) {
                self.rim.push(rule);
            } else {
                heads.next().inspect(|&head| _ = self.set_free(head));
                self.take(store, rule);
            }
        }
        Some(())
    }

    /// Its rules, less what the facts and the fixed atoms decide.
    pub fn slice<'a>(&'a self, store: &'a Store, locals: &'a mut Vec<u32>, truths: &Truths) -> Slice<'a> {
        let given = |atom| {
            if self.is_fixed(store, atom) { Given::Fixed(truths.holds(atom)) } else { given_by_facts(store, atom) }
        };
        Slice::new(store, locals, &self.rules, self.free.iter().copied(), false, given)
    }

    /// Frees the atoms of the border, as it has no answer with those fixed. Returns whether there were any.
    pub fn widen(&mut self, store: &Store) -> bool {
        let border = std::mem::take(&mut self.border).into_iter().filter(|&atom| !store[atom].stated);
        border.filter(|&atom| self.set_free(atom)).count() > 0
    }

    /// Frees each head on the rim that may gain or lose its truth if these atoms flip. Returns whether there were any.
    pub fn spread(&mut self, store: &Store, truths: &Truths, flips: &HashSet<AtomId>) -> bool {
        let before = self.free.len();
        for position in 0..self.rim.len() {
            let rule = store.view(self.rim[position]);
            let fired = may_fire(store, rule.body, |atom| truths.holds(atom));
            let fires = may_fire(store, rule.body, |atom| truths.holds(atom) != flips.contains(&atom));
            let is_satisfied = rule.heads.iter().any(|head| truths.holds(head.atom()));
            if fired != fires && fired == is_satisfied {
                rule.heads.iter().for_each(|head| _ = self.set_free(head.atom()));
            }
        }
        self.free.len() > before
    }

    pub fn rim_size(&self) -> usize {
        self.rim.len()
    }
}
