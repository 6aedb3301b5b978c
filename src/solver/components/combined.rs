//! The answer at hand: the settled facts, one answer of each component, and what repairs have changed since.
//!
//! Invariant: the costs are the sums over the contributions, and have a level only while a contribution has it.

use std::collections::BTreeMap;
use std::sync::Arc;

use overground_dataflows::handoff::{Literal, Residual};
use overground_dataflows::plan::{PredicateId, Schema};
use overground_dataflows::rows::{Changes, RowMap};
use overground_dataflows::values::{LiveValues, Symbols};

use crate::atoms::{Atoms, Texts, natural_order};
use crate::reply::Answer;
use crate::solver::problem::Model;

/// What a component has in the combined answer.
pub(super) struct Contribution {
    pub model: Model,
    /// How many of the residual's listed atoms it covers. A kept solver's list grows.
    pub listed: usize,
    pub costs: Vec<(i64, i64)>,
}

pub(crate) struct CombinedAnswer {
    pub(super) schema: Arc<Schema>,
    pub(super) symbols: Arc<Symbols>,
    shown: Atoms,
    hidden: Atoms,
    /// Whether the answers of this shot have their hidden atoms.
    pub gives_hidden: bool,
    /// Changes that are not yet spelled. Most cancel, as a new component's answer is much like the old one's.
    pending: BTreeMap<PredicateId, Changes>,
    /// The changes to remembered atoms since they were last taken.
    remembered: BTreeMap<PredicateId, Changes>,
    /// The sum of all repairs.
    repaired: BTreeMap<PredicateId, RowMap<i64>>,
    /// By level: the sum, and how many components have a tuple on it.
    costs: BTreeMap<i64, (i128, i64)>,
}

impl CombinedAnswer {
    pub fn new(schema: Arc<Schema>, symbols: Arc<Symbols>) -> Self {
        Self {
            schema,
            symbols,
            shown: Atoms::default(),
            hidden: Atoms::default(),
            gives_hidden: false,
            pending: BTreeMap::new(),
            remembered: BTreeMap::new(),
            repaired: BTreeMap::new(),
            costs: BTreeMap::new(),
        }
    }

    /// Takes in the changes to a settled predicate.
    pub fn change_settled(&mut self, id: PredicateId, mut changes: Changes) {
        let predicate = &self.schema[id];
        if predicate.settled && predicate.is_listed() {
            self.pending.entry(id).or_default().append(&mut changes);
        }
    }

    /// Replaces what a component had in the combined answer.
    pub(super) fn replace(&mut self, residual: &Residual, old: Option<&Contribution>, new: Option<&Contribution>) {
        for (index, listed) in residual.listed.iter().enumerate() {
            let count =
                |contribution: Option<&Contribution>| {
                    i64::from(contribution.is_some_and(|contribution| {
                        index < contribution.listed && contribution.model.meets(listed.atom)
                    }))
                };
            let change = count(new) - count(old);
            if change != 0 {
                let row = residual.arguments(listed);
                self.pending.entry(listed.predicate).or_insert_with(|| Changes::new(row.len())).push(row, change);
            }
        }
        for (contribution, sign) in [(old, -1), (new, 1)] {
            for &(level, cost) in contribution.iter().flat_map(|contribution| &contribution.costs) {
                let (sum, components) = self.costs.entry(level).or_default();
                *sum += i128::from(sign * cost);
                *components += sign;
                debug_assert!(*components > 0 || (*components, *sum) == (0, 0), "a cost left that was never added");
                if *components == 0 {
                    self.costs.remove(&level);
                }
            }
        }
    }

    /// Takes in the changes of a repair, which leaves the costs as they are.
    pub(super) fn repair(&mut self, listed: BTreeMap<PredicateId, Changes>) {
        for (predicate, mut changes) in listed {
            let sums = self.repaired.entry(predicate).or_insert_with(|| RowMap::new(changes.width()));
            for (row, count) in changes.iter() {
                let (slot, _) = sums.entry(row);
                sums[slot] += count;
                if sums[slot] == 0 {
                    sums.remove(slot);
                }
            }
            self.pending.entry(predicate).or_default().append(&mut changes);
        }
    }

    pub(super) fn take_back_repairs(&mut self) {
        for (predicate, sums) in std::mem::take(&mut self.repaired) {
            let pending = self.pending.entry(predicate).or_insert_with(|| Changes::new(sums.width()));
            sums.slots().for_each(|slot| pending.push(sums.row(slot), -sums[slot]));
        }
    }

    /// Spells what has changed.
    pub fn flush(&mut self) {
        let (mut shown, mut hidden) = (Texts::default(), Texts::default());
        for (id, mut changes) in std::mem::take(&mut self.pending) {
            let predicate = &self.schema[id];
            changes.consolidate();
            let edits = if predicate.shown { &mut shown } else { &mut hidden };
            for (row, count) in changes.iter().take_while(|_| predicate.shown || predicate.hidden) {
                edits.push(count, |out| predicate.write_shown(row, &self.symbols, out));
            }
            if predicate.remembered {
                let held = self.remembered.entry(id).or_default();
                held.append(&mut changes);
                held.consolidate();
            }
        }
        self.shown.apply(&shown);
        self.hidden.apply(&hidden);
    }

    /// What a ground program shows: the settled facts, and the listed atoms of its residual. No component
    /// may have anything in the combined answer.
    pub fn shown_with(&mut self, residual: &Residual) -> Vec<(String, Option<Literal>)> {
        self.flush();
        let shown = residual.listed.iter().filter(|listed| self.schema[listed.predicate].shown);
        let open = shown
            .map(|listed| (self.schema[listed.predicate].show(residual.arguments(listed), &self.symbols), listed.atom));
        let mut open: Vec<_> = open.collect();
        open.sort_by(|left, right| natural_order(&left.0, &right.0));
        self.shown.iter().map(|fact| (fact.to_owned(), None)).chain(open).collect()
    }

    /// The sum on each level, from the highest. A sum that does not fit 64 bits is clamped, which still exceeds every limit.
    pub fn costs(&self) -> Vec<(i64, i64)> {
        let clamp = |sum: i128| sum.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        self.costs.iter().rev().map(|(&level, &(sum, _))| (level, clamp(sum))).collect()
    }

    pub(super) fn answer(&mut self) -> Answer {
        self.flush();
        Answer {
            hidden: self.gives_hidden.then(|| self.hidden.clone()),
            ..Answer::new(self.shown.clone(), self.costs())
        }
    }

    /// How the remembered atoms in the combined answer differ from when this was last asked.
    pub fn take_remembered(&mut self) -> Vec<(PredicateId, Changes)> {
        self.flush();
        std::mem::take(&mut self.remembered).into_iter().collect()
    }

    pub(super) fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for changes in self.pending.values().chain(self.remembered.values()) {
            live.keep(changes.words());
        }
        self.repaired.values().for_each(|sums| sums.keep_alive(live));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_stays_while_any_contribution_has_it() {
        let mut combined = CombinedAnswer::new(Arc::default(), Arc::default());
        let [first, second] = [vec![(2, 5), (1, 3)], vec![(1, -3)]].map(|costs| Contribution {
            model: Model::default(),
            listed: 0,
            costs,
        });
        combined.replace(&Residual::default(), None, Some(&first));
        combined.replace(&Residual::default(), None, Some(&second));
        assert_eq!(combined.costs(), [(2, 5), (1, 0)]);
        combined.replace(&Residual::default(), Some(&first), None);
        assert_eq!(combined.costs(), [(1, -3)]);
    }
}
