//! The atoms of the current shot, wherever they are: among the facts, in the settled layer, or in the OPT.

use std::time::Instant;

use overground_dataflows::plan::{FunctionId, PredicateId};
use overground_dataflows::rows::Pattern;
use overground_dataflows::values::Value;

use crate::compile::{self, AtomLocation};
use crate::reasons::{AnswerAtoms, GroundAtom, Moment};
use crate::session::engine::Engine;
use crate::session::facts::{Facts, Past};
use crate::session::supervisor::Cancels;
use crate::setup::Setup;

pub(in crate::session) struct ShotAtoms<'a> {
    pub setup: &'a Setup,
    pub facts: &'a mut Facts,
    pub past: &'a Past,
    /// The engine must have answered this shot, and have been sent no later one.
    pub engine: &'a Engine,
    pub cancels: &'a Cancels,
    pub deadline: Option<Instant>,
    /// Whether lookups give the open atoms that may be true, rather than those of the first answer.
    pub has_possible: bool,
}

impl AnswerAtoms for ShotAtoms<'_> {
    fn find(&mut self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value], u32)) {
        let contents = &self.engine.contents;
        match self.setup.lowered.location_of(predicate) {
            AtomLocation::Facts => self.facts.find(predicate, pattern, |row| found(row, 0)),
            AtomLocation::SettledLayer => contents.settled_atoms(predicate, pattern, found),
            AtomLocation::Opt if self.has_possible => {
                contents.possible_atoms(predicate, pattern, &mut |row| found(row, 0))
            }
            AtomLocation::Opt => contents.true_atoms(predicate, pattern, &mut |row| found(row, 0)),
        }
    }

    fn is_uncertain(&self, predicate: PredicateId) -> bool {
        self.has_possible && self.is_open(predicate)
    }

    fn is_open(&self, predicate: PredicateId) -> bool {
        self.setup.lowered.location_of(predicate) == AtomLocation::Opt
    }

    fn is_fact(&self, atom: &GroundAtom) -> bool {
        self.facts.holds(atom.predicate, &atom.row)
    }

    fn switched_value(&self, external: &GroundAtom) -> Option<Option<bool>> {
        let term = self.setup.term(external.predicate, &external.row).intern(&self.setup.symbols).ok()?;
        let switch = |value| self.setup.lowered.signatures.get(&compile::externals_with(value));
        compile::EXTERNAL_VALUES
            .into_iter()
            .find(|&value| switch(value).is_some_and(|&switch| self.facts.holds(switch, &[term])))
    }

    fn present(&self) -> Moment {
        self.past.current(self.facts.clock)
    }

    fn times(&self, window: usize, row: &[Value], most: usize) -> Vec<Moment> {
        self.past.times_of(window, row, self.facts.clock).take(most).collect()
    }

    fn call(&self, function: FunctionId, arguments: &[Value]) -> Option<Vec<Value>> {
        self.engine.control.calls.values(function, arguments)
    }

    fn is_out_of_time(&mut self) -> bool {
        self.deadline.is_some_and(|deadline| deadline <= Instant::now()) || self.cancels.is_cancelled()
    }
}
