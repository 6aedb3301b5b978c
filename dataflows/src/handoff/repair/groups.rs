//! Finds the members of an aggregate, and the aggregates over a member.

use hashbrown::HashMap;

use crate::opt::{AtomId, Store};
use crate::plan::{PredicateId, Role, Schema};

/// By predicate of members, those of their aggregates.
pub(super) struct Groups(HashMap<PredicateId, Vec<PredicateId>>);

/// The atoms of a predicate that are in the group of an atom, in ascending order.
fn in_group(store: &mut Store, predicate: PredicateId, atom: AtomId) -> Vec<AtomId> {
    let mut pattern = Vec::from_iter(store.group_key(atom).into_iter().flat_map(|(_, key)| key).copied().map(Some));
    pattern.resize(store.schema[predicate].arity, None);
    let mut atoms = store.matching(predicate, &pattern);
    atoms.sort_unstable();
    atoms
}

/// None, unless the atom is an aggregate.
pub(super) fn members(store: &mut Store, atom: AtomId) -> Vec<AtomId> {
    let Role::Aggregate(aggregate) = &store.predicate(atom).role else { return Vec::new() };
    in_group(store, aggregate.members, atom)
}

impl Groups {
    pub fn new(schema: &Schema) -> Self {
        let mut groups = HashMap::<_, Vec<_>>::new();
        for (index, predicate) in schema.predicates.iter().enumerate() {
            if let Role::Aggregate(aggregate) = &predicate.role {
                groups.entry(aggregate.members).or_default().push(PredicateId::at(index));
            }
        }
        Self(groups)
    }

    /// None, unless the atom is a member.
    pub fn aggregates(&self, store: &mut Store, atom: AtomId) -> Vec<AtomId> {
        let predicates = self.0.get(&store[atom].predicate).into_iter().flatten();
        predicates.flat_map(|&predicate| in_group(store, predicate, atom)).collect()
    }
}
