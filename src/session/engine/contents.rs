//! Lets the caller's thread read what an engine holds, between two shots.

use std::sync::{Arc, OnceLock, Weak};

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Pattern;
use overground_dataflows::runtime::SettledAtoms;
use overground_dataflows::values::Value;
use parking_lot::Mutex;

use super::answering::Answering;

/// It keeps nothing alive: the engine's thread frees all that it holds. After that it finds no atom.
pub(in crate::session) struct Contents {
    pub(super) answering: Weak<Mutex<Answering>>,
    /// It is set once the workers have started.
    pub(super) settled: Arc<OnceLock<Arc<SettledAtoms>>>,
}

impl Contents {
    /// As [`SettledAtoms::find`].
    pub fn settled_atoms(&self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value], u32)) {
        if let Some(settled) = self.settled.get() {
            settled.find(predicate, pattern, found);
        }
    }

    /// As [`Answering::true_atoms`].
    pub fn true_atoms(&self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        if let Some(answering) = self.answering.upgrade() {
            answering.lock().true_atoms(predicate, pattern, found);
        }
    }

    /// As [`Answering::possible_atoms`].
    pub fn possible_atoms(&self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        if let Some(answering) = self.answering.upgrade() {
            answering.lock().possible_atoms(predicate, pattern, found);
        }
    }
}
