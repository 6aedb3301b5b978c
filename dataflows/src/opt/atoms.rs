//! What the OPT knows of each atom, by id.

use std::ops::{Index, IndexMut};

use super::ids::{AtomId, END, RegionId, RuleId};
use super::literal::{ATOM_BITS, Literal};
use super::table::AtomKey;
use crate::plan::{PredicateId, Role, Schema};
use crate::slots::occupy;

/// Why an atom is in the paper's `Facts(G ∪ F)`, so that simplifications may rely on it. Following reasons
/// always ends at stated atoms, which rules out facts that only derive each other.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Stated,
    Rule(RuleId),
}

/// Where an atom is among the regions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// It is settled, or is no fact and in no live rule.
    Outside,
    Region(RegionId),
    /// Only while regions are formed: its node in the union-find that joins atoms into regions.
    Node(u32),
}

/// A [`Place`] in one word: `END`, a region's id, or a node with the top bit set.
#[derive(Clone, Copy, PartialEq, Eq)]
struct PackedPlace(u32);

impl PackedPlace {
    const IS_NODE: u32 = 1 << 31;

    #[inline(always)]
    fn new(place: Place) -> Self {
        let packed = Self(match place {
            Place::Outside => END,
            Place::Region(region) => region.0,
            Place::Node(node) => Self::IS_NODE | node,
        });
        debug_assert_eq!(packed.get(), place, "regions and nodes have 31 bits");
        packed
    }

    #[inline(always)]
    fn get(self) -> Place {
        match self.0 {
            END => Place::Outside,
            node if node & Self::IS_NODE != 0 => Place::Node(node & !Self::IS_NODE),
            region => Place::Region(RegionId(region)),
        }
    }
}

pub(crate) struct Atom {
    pub predicate: PredicateId,
    pub(super) key: AtomKey,
    /// Whether it is a fact of this shot.
    pub stated: bool,
    /// Whether a kept solver knows it.
    pub(super) pinned: bool,
    /// Whether it is stated, or a live rule has it in its head.
    pub(super) reached: bool,
    /// Whether its predicate is settled, or an aggregate.
    pub(super) settled: bool,
    pub(super) aggregate: bool,
    pub(super) vacant: bool,
    place: PackedPlace,
    pub(super) reason: Option<Reason>,
    /// How many rules outside `D` have it in their head.
    pub(super) derivers: u32,
    /// The head of its list in `live::watchers`, which alone uses it.
    pub(super) first_watcher: u32,
}

impl Atom {
    #[inline(always)]
    pub(super) fn place(&self) -> Place {
        self.place.get()
    }

    #[inline(always)]
    pub(super) fn set_place(&mut self, place: Place) {
        self.place = PackedPlace::new(place);
    }

    #[inline(always)]
    pub(super) fn is_in(&self, region: RegionId) -> bool {
        self.place == PackedPlace::new(Place::Region(region))
    }

    /// Must not be asked while regions are formed.
    #[inline]
    pub(super) fn region(&self) -> Option<RegionId> {
        debug_assert!(!matches!(self.place(), Place::Node(_)), "forming regions leaves no atom a node");
        if let Place::Region(region) = self.place() { Some(region) } else { None }
    }
}

#[derive(Default)]
pub(super) struct Atoms {
    states: Vec<Atom>,
    vacant: Vec<u32>,
    /// By predicate and then by key.
    ids: Vec<Vec<u32>>,
}

impl Atoms {
    pub fn new(predicates: usize) -> Self {
        Self { ids: vec![Vec::new(); predicates], ..Self::default() }
    }

    /// One more than the greatest id.
    pub fn bound(&self) -> usize {
        self.states.len()
    }

    pub fn count(&self) -> usize {
        self.states.len() - self.vacant.len()
    }

    /// Reserves memory for a total of this many atoms.
    pub fn reserve(&mut self, atoms: usize) {
        self.states.reserve(atoms.saturating_sub(self.states.len()));
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Atom> {
        self.states.iter_mut()
    }

    #[inline(always)]
    pub fn find(&self, predicate: PredicateId, key: AtomKey) -> Option<AtomId> {
        self.ids[predicate.index()].get(key.0 as usize).copied().filter(|&id| id != END).map(AtomId)
    }

    /// The id of an atom that is in the table. Ids are given in the order in which they are asked for.
    #[inline(always)]
    pub fn id(&mut self, schema: &Schema, predicate: PredicateId, key: AtomKey) -> AtomId {
        self.find(predicate, key).unwrap_or_else(|| self.add(schema, predicate, key))
    }

    #[inline(never)]
    fn add(&mut self, schema: &Schema, predicate: PredicateId, key: AtomKey) -> AtomId {
        let atom = Atom {
            predicate,
            key,
            stated: false,
            pinned: false,
            reached: false,
            settled: schema[predicate].settled,
            aggregate: matches!(schema[predicate].role, Role::Aggregate(_)),
            vacant: false,
            place: PackedPlace::new(Place::Outside),
            reason: None,
            derivers: 0,
            first_watcher: END,
        };
        let (id, ids) = (occupy(&mut self.states, &mut self.vacant, atom), &mut self.ids[predicate.index()]);
        debug_assert!(id >> ATOM_BITS == 0, "`Store::make_room_for` is asked first");
        ids.resize(ids.len().max(key.0 as usize + 1), END);
        ids[key.0 as usize] = id;
        AtomId(id)
    }

    /// Frees an id. Returns false if it was free already.
    pub fn remove(&mut self, id: AtomId) -> bool {
        let atom = &mut self.states[id.0 as usize];
        if std::mem::replace(&mut atom.vacant, true) {
            return false;
        }
        self.ids[atom.predicate.index()][atom.key.0 as usize] = END;
        self.vacant.push(id.0);
        true
    }

    /// The literals of some rules, given the keys of their atoms. One whose atom has no id yet is
    /// [`Literal::UNKNOWN`]. They are looked up a column at a time.
    pub fn literals(&self, patterns: &[(PredicateId, Literal)], keys: &[AtomKey]) -> Vec<Literal> {
        let mut literals = vec![Literal::UNKNOWN; keys.len()];
        for (column, &(predicate, pattern)) in patterns.iter().enumerate() {
            let ids = &self.ids[predicate.index()][..];
            for (literal, key) in literals[column..].iter_mut().zip(&keys[column..]).step_by(patterns.len()) {
                if let Some(&id) = ids.get(key.0 as usize).filter(|&&id| id != END) {
                    *literal = pattern.over(AtomId(id));
                }
            }
        }
        literals
    }
}

impl Index<AtomId> for Atoms {
    type Output = Atom;

    #[inline]
    fn index(&self, id: AtomId) -> &Atom {
        &self.states[id.0 as usize]
    }
}

impl IndexMut<AtomId> for Atoms {
    #[inline]
    fn index_mut(&mut self, id: AtomId) -> &mut Atom {
        &mut self.states[id.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_region_and_a_node_of_one_number_are_told_apart() {
        for place in
            [Place::Outside, Place::Region(RegionId(0)), Place::Node(0), Place::Region(RegionId(9)), Place::Node(9)]
        {
            assert_eq!(PackedPlace::new(place).get(), place);
        }
    }

    #[test]
    fn an_atom_takes_36_bytes() {
        assert_eq!(size_of::<Atom>(), 36);
    }
}
