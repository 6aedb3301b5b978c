//! Gives clasp the constraints as clauses, past its program builder.
//!
//! The builder makes a node of each body, and hashes and preprocesses it, although a constraint ends as one clause all the
//! same. Only a propagator may add clauses, so this is one that does nothing else.
//!
//! Invariant: each constraint is added once, at the start of the first search after it was given.

use std::ffi::c_void;

use clingo_sys as c;
use overground_dataflows::handoff::{Literal, Rule};
use parking_lot::Mutex;

use super::call::{Call, check, fetch, renumber};

/// The bodies that wait, in clasp's numbers. Each ends with a 0.
#[derive(Default)]
pub(super) struct Constraints(Mutex<Vec<Literal>>);

pub(super) const PROPAGATOR: c::clingo_propagator_t =
    c::clingo_propagator_t { init: Some(init), propagate: None, undo: None, check: None, decide: None };

/// A constraint on one literal stays a rule, as the builder simplifies the program by it.
pub(super) fn is_clause(rule: &Rule<'_>) -> bool {
    rule.head.is_empty() && !rule.choice && rule.weights.is_none() && rule.body.len() > 1
}

impl Constraints {
    /// `numbers` has clasp's number for each of our atoms.
    pub fn add<'a>(&self, rules: impl Iterator<Item = Rule<'a>>, numbers: &[Literal]) {
        let mut bodies = self.0.lock();
        for rule in rules {
            bodies.extend(rule.body.iter().map(|&literal| renumber(numbers, literal)).chain([0]));
        }
    }
}

/// # Safety
/// `init` must be what clingo has passed to a propagator's call that is under way.
unsafe fn add_clauses(init: *mut c::clingo_propagate_init_t, mut bodies: Vec<Literal>) -> Call<()> {
    for clause in bodies.split_mut(|&literal| literal == 0).filter(|clause| !clause.is_empty()) {
        // SAFETY: `init` is live. clingo copies the clause, and is told no more after one that conflicts.
        unsafe {
            for literal in &mut *clause {
                check(c::clingo_propagate_init_solver_literal(init, -*literal, literal))?;
            }
            if !fetch(false, |goes_on| {
                c::clingo_propagate_init_add_clause(init, clause.as_ptr(), clause.len(), goes_on)
            })? {
                break;
            }
        }
    }
    Ok(())
}

/// After a failure, clingo has its message already, and ends the search with that.
unsafe extern "C" fn init(init: *mut c::clingo_propagate_init_t, data: *mut c_void) -> bool {
    // SAFETY: clingo passes the registered data, which the control keeps until it is freed itself, and an object that is
    // live during this call.
    unsafe {
        let never = c::clingo_propagator_check_mode_e_clingo_propagator_check_mode_none;
        c::clingo_propagate_init_set_check_mode(init, never as _);
        let bodies = std::mem::take(&mut *(*data.cast::<Constraints>()).0.lock());
        add_clauses(init, bodies).is_ok()
    }
}
