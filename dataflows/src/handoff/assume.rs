//! Assumptions: literals that must hold in one shot. They reach the solver as constraints, and change no rule of the OPT.
//!
//! Invariant: the solver has exactly the constraints of the shot at hand. A region is handed off again when its
//! assumptions differ from those that it had. A kept solver has each constraint under an external of its own.

use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::{Literal, NO_ORIGIN, Residual};
use crate::opt::{AtomId, Opt, RegionId};
use crate::plan::PredicateId;
use crate::values::Value;

/// An atom that must be true, or must be false.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Assumption {
    /// Its predicate.
    pub predicate: PredicateId,
    /// Its arguments.
    pub arguments: Vec<Value>,
    /// Whether it must be true.
    pub holds: bool,
}

/// Atoms of the OPT, each with whether it must be true.
pub(super) type Assumed = Vec<(AtomId, bool)>;

/// The assumptions of the shot at hand.
#[derive(Default)]
pub(super) struct Assumptions {
    pub atoms: Assumed,
    /// Whether one of them is false whatever is guessed, and is in no residual.
    pub is_refuted: bool,
    /// The assumptions that each region had when it was last handed off.
    pub by_region: BTreeMap<RegionId, Assumed>,
}

impl Assumptions {
    pub fn replace(&mut self, opt: &Opt, assumptions: &[Assumption]) {
        self.atoms.clear();
        self.is_refuted = false;
        for assumption in assumptions {
            match opt.store.find_atom(assumption.predicate, &assumption.arguments) {
                Some(atom) => self.atoms.push((atom, assumption.holds)),
                None => self.is_refuted |= assumption.holds,
            }
        }
    }

    /// Sorts the assumptions into the regions, which must be up to date. Returns the regions whose assumptions have changed.
    pub fn regroup(&mut self, opt: &Opt) -> Vec<RegionId> {
        let before = std::mem::take(&mut self.by_region);
        for &(atom, holds) in &self.atoms {
            match opt.region_of(atom) {
                Some(region) => self.by_region.entry(region).or_default().push((atom, holds)),
                None => self.is_refuted |= opt.store[atom].stated != holds,
            }
        }
        let regions = before.keys().chain(self.by_region.keys()).copied();
        regions.filter(|region| before.get(region) != self.by_region.get(region)).collect()
    }
}

/// The externals by which a kept solver is told its assumptions.
#[derive(Default)]
pub(super) struct AssumptionSwitches {
    /// For each literal that has been assumed, the external that requires it.
    externals: HashMap<Literal, Literal>,
    on: Vec<Literal>,
}

impl AssumptionSwitches {
    /// Adds to a step what requires these literals, and no others. Returns how many rules that took.
    pub fn require(&mut self, literals: &[Literal], step: &mut Residual) -> usize {
        let known = self.externals.len();
        let mut truths = BTreeMap::from_iter(self.on.drain(..).map(|external| (external, false)));
        for &literal in literals {
            let external = *self.externals.entry(literal).or_insert_with(|| {
                let external = step.add_atom();
                step.origins.push(NO_ORIGIN);
                step.add_rule(&[], &[external, -literal]);
                external
            });
            debug_assert!(external <= step.atoms, "a step goes on from the atoms of the last");
            self.on.push(external);
            truths.insert(external, true);
        }
        step.externals.extend(truths);
        self.externals.len() - known
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_switch_is_made_once_and_is_on_only_in_the_steps_that_need_it() {
        let mut switches = AssumptionSwitches::default();
        let mut step = |atoms, literals: &[Literal]| {
            let mut step = Residual::default();
            step.atoms = atoms;
            (switches.require(literals, &mut step), step.externals)
        };
        assert_eq!(step(2, &[1, -2]), (2, vec![(3, true), (4, true)]));
        assert_eq!(step(4, &[-2]), (0, vec![(3, false), (4, true)]));
        assert_eq!(step(4, &[]), (0, vec![(4, false)]));
        assert_eq!(step(4, &[]), (0, vec![]));
    }
}
