//! The levels of the costs. A reply lists each on which a tuple may count, so a repair must know that they stay the same.
//!
//! Each level has a *witness*: a tuple that is true, or that the well-founded semantics leaves open. That depends only on
//! the rules below the tuple, which are mostly few.

use std::collections::BTreeMap;

use hashbrown::HashSet;

use super::effects::Effect;
use super::{Budget, groups};
use crate::handoff::slice::{Slice, given_by_facts};
use crate::handoff::truths::Truths;
use crate::opt::{AtomId, Store};
use crate::plan::{PredicateId, Role};
use crate::values::{Symbols, Value};

/// The level and the weight of a tuple, if the atom is one.
pub(super) fn cost_of(store: &Store, atom: AtomId) -> Option<(i64, i64)> {
    let is_tuple = store.has_atom(atom) && store.predicate(atom).role == Role::Cost;
    is_tuple.then(|| (store.arguments(atom)[1].to_count(), store.arguments(atom)[0].to_count()))
}

/// The tuples on one level or on all, in ascending order.
fn tuples(store: &mut Store, level: Option<i64>) -> Vec<AtomId> {
    let mut tuples = Vec::new();
    for predicate in (0..store.schema.predicates.len()).map(PredicateId::at) {
        if store.schema[predicate].role == Role::Cost {
            let mut pattern = vec![None; store.schema[predicate].arity];
            pattern[1] = level.map(Value::count);
            tuples.extend(store.matching(predicate, &pattern));
        }
    }
    tuples.sort_unstable();
    tuples
}

/// What is known of all tuples of the OPT.
#[derive(Default)]
pub(super) struct Levels {
    witnesses: BTreeMap<i64, AtomId>,
    least_weight: i64,
    greatest_weight: i64,
}

impl Levels {
    pub fn of(store: &mut Store, truths: &Truths) -> Self {
        let (mut levels, tuples) = (Self::default(), tuples(store, None));
        levels.add(store, truths, &tuples);
        levels
    }

    pub fn add(&mut self, store: &Store, truths: &Truths, tuples: &[AtomId]) {
        for (&tuple, (level, weight)) in tuples.iter().filter_map(|tuple| Some((tuple, cost_of(store, *tuple)?))) {
            (self.least_weight, self.greatest_weight) =
                (self.least_weight.min(weight), self.greatest_weight.max(weight));
            let witness = self.witnesses.entry(level).or_insert(tuple);
            if truths.holds(tuple) {
                *witness = tuple;
            }
        }
    }

    /// Whether no answer can cost less than the old one, after a shot with this effect.
    pub fn keep_floor(&self, costs: &[(i64, i64)], effect: Effect) -> bool {
        let is_least = self.least_weight == 0 && costs.iter().all(|&(_, cost)| cost == 0);
        let may_gain = effect.has(Effect::MORE_ANSWERS)
            || (effect.has(Effect::MORE_TUPLES) && self.least_weight < 0)
            || (effect.has(Effect::FEWER_TUPLES) && self.greatest_weight > 0);
        // Only the solver's residual can tell whether a weight past the limit refuses the shot.
        let is_within_limit = self.greatest_weight.max(-self.least_weight) <= i32::MAX.into();
        is_within_limit && (is_least || !may_gain)
    }

    /// Whether a tuple may count on just the levels of these costs. `None` if the budget runs out.
    pub fn are_those_of(
        &mut self,
        costs: &[(i64, i64)],
        (store, locals, symbols): (&mut Store, &mut Vec<u32>, &Symbols),
        truths: &Truths,
        budget: &mut Budget<'_>,
    ) -> Option<bool> {
        if !self.witnesses.keys().rev().eq(costs.iter().map(|(level, _)| level)) {
            return Some(false);
        }
        'levels: for (&level, witness) in &mut self.witnesses {
            let is_there = cost_of(store, *witness).is_some_and(|(own, _)| own == level);
            if is_there && (truths.holds(*witness) || may_hold(store, locals, symbols, *witness, budget)?) {
                continue;
            }
            let mut others = tuples(store, Some(level));
            others.sort_by_key(|&tuple| !truths.holds(tuple));
            for tuple in others {
                if truths.holds(tuple) || may_hold(store, locals, symbols, tuple, budget)? {
                    *witness = tuple;
                    continue 'levels;
                }
            }
            return Some(false);
        }
        Some(true)
    }
}

/// Whether the rules below an atom do not decide that it is false. `None` if the budget runs out.
fn may_hold(
    store: &mut Store,
    locals: &mut Vec<u32>,
    symbols: &Symbols,
    top: AtomId,
    budget: &mut Budget<'_>,
) -> Option<bool> {
    let (mut due, mut seen, mut rules) = (vec![top], HashSet::<_>::from_iter([top]), Vec::new());
    while let Some(atom) = due.pop() {
        let mut below = groups::members(store, atom);
        for rule in store.derivers(atom).filter(|&rule| store.applies(store.body(rule))) {
            rules.push(rule);
            below.extend(store.heads(rule).iter().chain(store.body(rule)).map(|literal| literal.atom()));
        }
        budget.visit(1 + below.len())?;
        due.extend(below.into_iter().filter(|&atom| !store.is_settled(atom) && seen.insert(atom)));
    }
    rules.sort_unstable();
    rules.dedup();
    let store = &*store;
    let mut slice = Slice::new(store, locals, &rules, [top].into_iter(), false, |atom| given_by_facts(store, atom));
    slice.decide(symbols);
    Some(slice.atoms[slice.local_of(top)].truth != Some(false))
}
