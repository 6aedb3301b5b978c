//! Reads the atoms that settled rules derive, where the workers of this process hold them.

use std::sync::{Arc, Weak};

use parking_lot::Mutex;

use super::stages::{Folds, Stages};
use super::topology::Topology;
use crate::plan::PredicateId;
use crate::rows::Pattern;
use crate::values::Value;

/// The true atoms of the settled predicates that have rules. It must be asked only between shots.
pub struct SettledAtoms {
    topology: Arc<Topology>,
    /// By worker. They are freed with their workers.
    folds: Mutex<Vec<Weak<Mutex<Folds>>>>,
}

impl SettledAtoms {
    pub(crate) fn new(topology: Arc<Topology>) -> Self {
        Self { topology, folds: Mutex::default() }
    }

    pub(crate) fn add_worker(&self, stages: &Stages) {
        self.folds.lock().push(Arc::downgrade(&stages.folds));
    }

    /// Gives each atom that matches, with the first round of its recursion that derives it. An atom of
    /// round `n` has a derivation in which all atoms of the same recursion are of earlier rounds.
    pub fn find(&self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value], u32)) {
        let relation = self.topology.plan.derived.get(&predicate);
        let Some(stage) = relation.and_then(|relation| self.topology.finishers[relation.index()]) else { return };
        for folds in self.folds.lock().iter().filter_map(Weak::upgrade) {
            if let Some(fold) = folds.lock().get_mut(&stage) {
                fold.find(pattern, found);
            }
        }
    }

    pub(crate) fn contains(&self, predicate: PredicateId, arguments: &[Value]) -> bool {
        let mut is_found = false;
        self.find(predicate, &Vec::from_iter(arguments.iter().copied().map(Some)), &mut |_, _| is_found = true);
        is_found
    }
}
