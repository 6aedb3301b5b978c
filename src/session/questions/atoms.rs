//! The atoms of the current shot, wherever they are: among the facts, in the settled layer, or in the OPT.

use std::time::Instant;

use overground_dataflows::plan::{ExternalValue, FunctionId, PredicateId, Role};
use overground_dataflows::rows::Pattern;
use overground_dataflows::values::Value;

use crate::compile::AtomLocation;
use crate::reasons::{AnswerAtoms, CallFailure, GroundAtom, Moment, Times};
use crate::session::engine::Engine;
use crate::session::facts::{Facts, Past, PastLookups};
use crate::session::supervisor::Supervisor;
use crate::setup::Setup;

pub(in crate::session) struct ShotAtoms<'a> {
    pub setup: &'a Setup,
    facts: &'a mut Facts,
    past: &'a Past,
    past_lookups: PastLookups<'a>,
    supervisor: &'a mut Supervisor,
    deadline: Option<Instant>,
    /// Whether lookups give the open atoms that may be true, rather than those of the first answer.
    pub has_possible: bool,
}

impl<'a> ShotAtoms<'a> {
    /// The engine must have answered this shot, and have been sent no later one.
    pub fn new(
        setup: &'a Setup,
        facts: &'a mut Facts,
        past: &'a Past,
        supervisor: &'a mut Supervisor,
        deadline: Option<Instant>,
    ) -> Self {
        debug_assert!(supervisor.engines.idle().is_some());
        let past_lookups = PastLookups::new(past, facts.clock);
        Self { setup, facts, past, past_lookups, supervisor, deadline, has_possible: false }
    }
}

impl AnswerAtoms for ShotAtoms<'_> {
    fn find(&mut self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value], u32)) {
        let Some(Engine { contents, .. }) = self.supervisor.engines.any() else { return };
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

    fn external_value(&self, external: &GroundAtom, default: ExternalValue) -> ExternalValue {
        let Some(term) = term_of(external, self.setup).filter(|_| default != ExternalValue::Released) else {
            return default;
        };
        let mut switches = self.setup.lowered.external_switches.iter();
        switches.find(|&&(_, switch)| self.facts.holds(switch, &[term])).map_or(default, |&(value, _)| value)
    }

    fn present(&self) -> Moment {
        self.past.moment(self.past.current(self.facts.clock))
    }

    fn times(&mut self, window: usize, row: &[Value], occurs: bool, most: usize) -> Times {
        self.past_lookups.times(window, row, occurs, most)
    }

    fn find_in_past(&mut self, window: usize, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        self.past_lookups.find(window, pattern, found);
    }

    fn call(&mut self, function: FunctionId, arguments: &[Value]) -> Result<Vec<Value>, CallFailure> {
        match self.supervisor.engines.any().and_then(|engine| engine.control.calls.known(function, arguments)) {
            Some(result) => result.map(|values| values.to_vec()).map_err(|_| CallFailure::Failed),
            None => self.supervisor.call(self.setup, (function, arguments), self.deadline),
        }
    }

    fn take_changes_read(&mut self) -> usize {
        self.past_lookups.take_changes_read()
    }

    fn poll_for_stop(&mut self) -> bool {
        self.supervisor.cancels.poll_for_stop(self.deadline)
    }
}

/// The term that is spelled as an atom is. `None` if it would be too large.
pub(super) fn term_of(GroundAtom { predicate, row }: &GroundAtom, setup: &Setup) -> Option<Value> {
    let own = &setup.lowered.predicates()[predicate.index()];
    if own.role == Role::Term {
        return Some(row[0]);
    }
    setup
        .symbols
        .function(setup.symbols.constant(own.name.trim_start_matches('-'), own.name.starts_with('-')), row)
        .ok()
}
