//! Reads an answer back: which open atoms are true, shown or not.
//!
//! The solver never hears of an atom that the hand-off has decided. So a region is decided once more when a question
//! first needs one of its atoms, and a shot that asks nothing keeps no record of them.

use hashbrown::HashSet;

use super::{Handoff, Literal};
use crate::opt::{AtomId, Opt, RegionId};
use crate::plan::PredicateId;
use crate::rows::Pattern;
use crate::values::{Symbols, Value};

/// What the solver has found in the last shot.
pub trait Models {
    /// The [origins](super::Residual::origins) of the atoms that are true in the residual of a region.
    fn true_origins(&self, region: RegionId) -> Vec<u32>;

    /// Whether an atom of the kept solver is true.
    fn is_true(&self, atom: Literal) -> bool;
}

impl Handoff {
    /// Gives the atoms of an open predicate that match, and are true in the answer to the last shot.
    pub fn true_atoms(
        &mut self,
        opt: &mut Opt,
        (symbols, models): (&Symbols, &dyn Models),
        (predicate, pattern): (PredicateId, &Pattern),
        found: &mut dyn FnMut(&[Value]),
    ) {
        for atom in opt.store.matching(predicate, pattern) {
            if self.holds(opt, symbols, models, atom) {
                found(opt.store.arguments(atom));
            }
        }
    }

    /// Gives the atoms of an open predicate that match, and may be true in the last shot. No solver may be kept.
    pub fn possible_atoms(
        &self,
        opt: &mut Opt,
        predicate: PredicateId,
        pattern: &Pattern,
        found: &mut dyn FnMut(&[Value]),
    ) {
        debug_assert!(self.kept.is_none());
        for atom in opt.store.matching(predicate, pattern) {
            if opt.store.is_possible(atom) {
                found(opt.store.arguments(atom));
            }
        }
    }

    fn holds(&mut self, opt: &Opt, symbols: &Symbols, models: &dyn Models, atom: AtomId) -> bool {
        if let Some(kept) = &self.kept {
            return kept.number(opt, atom).map_or_else(|truth| truth, |number| models.is_true(number));
        }
        let Some((id, region)) = opt.region_of(atom).and_then(|id| Some((id, opt.live.region(id)?))) else {
            return opt.store[atom].stated;
        };
        let true_atoms = self.read_back.entry(id).or_insert_with(|| {
            let slice = super::decided_region(&opt.store, &mut self.locals, region, symbols);
            let decided = slice.atoms.iter().filter(|atom| atom.truth == Some(true)).map(|atom| atom.id.0);
            HashSet::from_iter(decided.chain(models.true_origins(id)))
        });
        true_atoms.contains(&atom.0)
    }
}
