//! Which open atoms are true in the answer at hand, shown or not.
//!
//! The hand-off notes the atoms that it has decided. The others are read from the solver's models only when a question or a
//! repair needs them, so a shot without either pays almost nothing.
//!
//! Invariant: once it is read, an atom holds if its region's record has it, unless a repair has flipped it since.

use std::collections::BTreeSet;

use hashbrown::{HashMap, HashSet};

use super::kept::Kept;
use super::slice::Slice;
use super::{Literal, Residual};
use crate::opt::{AtomId, RegionId, Store};
use crate::plan::Role;

/// What the solver has found.
pub trait Models {
    /// The [origins](super::Residual::origins) of the atoms that are true in the residual of a region, and whether no later
    /// search will change them.
    fn true_origins(&self, region: RegionId) -> (Vec<u32>, bool);

    /// Whether an atom of the kept solver is true.
    fn is_true(&self, atom: Literal) -> bool;
}

/// Whether the truth of an atom is known. That of an abbreviation is only if it is part of the answer or of its cost.
pub(super) fn is_tracked(store: &Store, atom: AtomId) -> bool {
    let predicate = store.predicate(atom);
    !predicate.settled && (!predicate.defined || predicate.is_listed() || predicate.role == Role::Cost)
}

/// The true atoms of one region.
#[derive(Default)]
pub(super) struct Record {
    decided: Vec<AtomId>,
    /// The atoms that share the number of another, each with the origin of that number.
    aliases: Vec<(AtomId, u32)>,
    found: Vec<AtomId>,
}

impl Record {
    /// `numbers` are those of the slice's atoms in the residual.
    pub fn new(slice: &Slice<'_>, numbers: &[Literal], residual: &Residual) -> Self {
        let mut record = Self::default();
        for (atom, &number) in slice.atoms.iter().zip(numbers) {
            let origin = number.checked_sub(1).and_then(|position| residual.origins.get(position as usize));
            match origin.filter(|&&origin| origin != atom.id.0) {
                Some(&origin) if is_tracked(slice.store, atom.id) => record.aliases.push((atom.id, origin)),
                _ if atom.truth == Some(true) && is_tracked(slice.store, atom.id) => record.decided.push(atom.id),
                _ => {}
            }
        }
        record
    }
}

#[derive(Default)]
pub(super) struct Truths {
    holds: Vec<bool>,
    regions: HashMap<RegionId, Record>,
    unread: BTreeSet<RegionId>,
    /// Whether `holds` is up to date with the solver.
    is_read: bool,
    repaired: HashSet<AtomId>,
}

fn set(holds: &mut [bool], atoms: &[AtomId], truth: bool) {
    for atom in atoms {
        if let Some(holds) = holds.get_mut(atom.0 as usize) {
            *holds = truth;
        }
    }
}

impl Truths {
    /// It must have been read.
    #[inline]
    pub fn holds(&self, atom: AtomId) -> bool {
        debug_assert!(self.is_read);
        self.holds.get(atom.0 as usize) == Some(&true)
    }

    /// Changes the answer, until the solver next gets a shot.
    pub fn flip(&mut self, atom: AtomId) {
        self.holds.resize(self.holds.len().max(atom.0 as usize + 1), false);
        self.holds[atom.0 as usize] ^= true;
        if !self.repaired.remove(&atom) {
            self.repaired.insert(atom);
        }
    }

    /// Takes back all repairs, and forgets some regions, as the solver gets a shot.
    pub fn retire(&mut self, regions: &[RegionId]) {
        self.is_read = false;
        for atom in std::mem::take(&mut self.repaired) {
            self.holds[atom.0 as usize] ^= true;
        }
        for region in regions {
            self.unread.remove(region);
            let Record { decided, found, .. } = self.regions.remove(region).unwrap_or_default();
            set(&mut self.holds, &decided, false);
            set(&mut self.holds, &found, false);
        }
    }

    /// Notes a region that is handed off.
    pub fn add(&mut self, region: RegionId, record: Record) {
        self.regions.insert(region, record);
        self.unread.insert(region);
    }

    /// Reads what the solver has found since this was last done.
    pub fn read(&mut self, store: &Store, kept: Option<&Kept>, models: &dyn Models) {
        if std::mem::replace(&mut self.is_read, true) {
            return;
        }
        self.holds.resize(store.atom_bound(), false);
        for (atom, number) in kept.into_iter().flat_map(Kept::numbers).filter(|&(atom, _)| is_tracked(store, atom)) {
            self.holds[atom.0 as usize] = number.map_or_else(|truth| truth, |number| models.is_true(number));
        }
        self.unread.retain(|&region| {
            let (Record { decided, aliases, found }, (origins, is_final)) =
                (self.regions.entry(region).or_default(), models.true_origins(region));
            set(&mut self.holds, found, false);
            *found = Vec::from_iter(origins.into_iter().filter(|&origin| origin != super::NO_ORIGIN).map(AtomId));
            set(&mut self.holds, found, true);
            found.extend(aliases.iter().filter(|&&(_, origin)| self.holds[origin as usize]).map(|&(atom, _)| atom));
            for atom in found.extract_if(.., |&mut atom| !is_tracked(store, atom)) {
                self.holds[atom.0 as usize] = false;
            }
            set(&mut self.holds, found, true);
            set(&mut self.holds, decided, true);
            !is_final
        });
    }
}
