//! Finds the rule that an instance of a template has become, by its atoms.
//!
//! The first instances of a template are all new, and most templates never get more in a later shot. So only
//! the range of their ids is stored, and the table is built when it is first asked.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::HashTable;
use smallvec::SmallVec;

use super::ids::{AtomId, RuleId};
use crate::values::widen_hash;

pub(super) enum Instances {
    /// These rules, which were made in one go.
    Unindexed(Range<u32>),
    /// Each rule with half of its hash, so that growing the table reads no rule.
    Indexed(HashTable<(RuleId, u32)>),
}

impl Default for Instances {
    fn default() -> Self {
        Self::Unindexed(0..0)
    }
}

fn hash(atoms: &[AtomId]) -> u32 {
    foldhash::fast::FixedState::default().hash_one(atoms) as u32
}

impl Instances {
    /// Whether the template has never had a rule.
    pub fn is_empty(&self) -> bool {
        matches!(self, Self::Unindexed(rules) if rules.is_empty())
    }

    /// Adds some of the template's first rules. Their ids must follow those of the rules before.
    pub fn append(&mut self, more: Range<u32>) {
        let Self::Unindexed(rules) = self else { unreachable!("only the first rules are appended") };
        debug_assert!(Range::is_empty(rules) || rules.end == more.start);
        *rules = if Range::is_empty(rules) { more } else { rules.start..more.end };
    }

    /// Builds the table, unless it exists. Must be called before `find`, `insert` and `remove`.
    pub fn index(&mut self, atoms_of: impl Fn(RuleId) -> SmallVec<[AtomId; 8]>) {
        if let Self::Unindexed(rules) = self {
            let rules = rules.clone();
            *self = Self::Indexed(HashTable::with_capacity(rules.len()));
            for rule in rules.map(RuleId) {
                self.insert(&atoms_of(rule), rule);
            }
        }
    }

    #[inline]
    pub fn find(&self, atoms: &[AtomId], is_same: impl Fn(RuleId) -> bool) -> Option<RuleId> {
        debug_assert!(matches!(self, Self::Indexed(_)), "`index` is called first");
        let Self::Indexed(table) = self else { return None };
        let hash = hash(atoms);
        table.find(widen_hash(hash), |&(rule, other)| other == hash && is_same(rule)).map(|&(rule, _)| rule)
    }

    #[inline]
    pub fn insert(&mut self, atoms: &[AtomId], rule: RuleId) {
        if let Self::Indexed(table) = self {
            let hash = hash(atoms);
            table.insert_unique(widen_hash(hash), (rule, hash), |&(_, hash)| widen_hash(hash));
        }
    }

    pub fn remove(&mut self, atoms: &[AtomId], rule: RuleId) {
        if let Self::Indexed(table) = self
            && let Ok(entry) = table.find_entry(widen_hash(hash(atoms)), |&(other, _)| other == rule)
        {
            entry.remove();
        }
    }
}
