//! A propagator that lets us reject clasp's total assignments with clauses.

use std::collections::VecDeque;
use std::ffi::c_void;
use std::panic::{AssertUnwindSafe, catch_unwind};

use clingo_sys as c;
use overground_dataflows::handoff::Literal;
use parking_lot::Mutex;

use super::call::{Call, check, fetch, renumber};
use crate::solver::problem::Model;

/// How many of the last clauses are remembered, to notice one that comes again.
const RECENT: usize = 64;

/// Gives clauses that the model violates, or none to accept it.
pub(super) type ModelCheck = Box<dyn FnMut(&Model) -> Call<Vec<Vec<Literal>>> + Send>;

pub(super) struct Checker {
    check_model: ModelCheck,
    /// For each of our atoms, clasp's atom and its solver literal.
    numbers: Vec<Literal>,
    literals: Vec<Literal>,
    /// A conflict ends a call, so only one clause is added in it, and the others later.
    waiting: Vec<Vec<Literal>>,
    /// clasp does not store a clause that conflicts as it is added, unless it is static. Under
    /// optimisation it may then offer the same assignment for ever, so one that comes again is static.
    recent: VecDeque<Vec<Literal>>,
    /// Why the check failed, if it has. No model may be trusted after that.
    failure: Option<String>,
    has_checked: bool,
}

pub(super) const PROPAGATOR: c::clingo_propagator_t =
    c::clingo_propagator_t { init: Some(init), propagate: None, undo: None, check: Some(on_check), decide: None };

impl Checker {
    pub fn new(check_model: ModelCheck, numbers: Vec<Literal>) -> Self {
        Self {
            check_model,
            numbers,
            literals: Vec::new(),
            waiting: Vec::new(),
            recent: VecDeque::new(),
            failure: None,
            has_checked: false,
        }
    }

    /// Whether the result of a search can be trusted, be it a model or the end.
    pub fn vouch(&self, is_model: bool) -> Call<()> {
        match &self.failure {
            Some(failure) => Err(failure.clone()),
            None if is_model && !self.has_checked => Err("it skipped the check for minimality".into()),
            None => Ok(()),
        }
    }
}

/// Neither a panic nor an error may cross into C++.
///
/// # Safety
/// `data` must be the `Mutex<Checker>` that was registered.
unsafe fn guarded(data: *mut c_void, work: impl FnOnce(&Mutex<Checker>) -> Call<()>) -> bool {
    // SAFETY: the control keeps the checker until it is freed itself.
    let checker = unsafe { &*data.cast::<Mutex<Checker>>() };
    if let Err(failure) = catch_unwind(AssertUnwindSafe(|| work(checker)))
        .unwrap_or_else(|_| Err("the check for minimality crashed".into()))
    {
        checker.lock().failure = Some(failure);
    }
    true
}

unsafe extern "C" fn init(init: *mut c::clingo_propagate_init_t, data: *mut c_void) -> bool {
    // SAFETY: clingo passes the registered data, and an object that is live during this call.
    unsafe {
        guarded(data, |checker| {
            let checker = &mut *checker.lock();
            c::clingo_propagate_init_set_check_mode(
                init,
                c::clingo_propagator_check_mode_e_clingo_propagator_check_mode_both as _,
            );
            checker.literals = vec![0];
            for &atom in &checker.numbers[1..] {
                let literal = fetch(0, |literal| c::clingo_propagate_init_solver_literal(init, atom, literal))?;
                check(c::clingo_propagate_init_freeze_literal(init, literal))?;
                checker.literals.push(literal);
            }
            Ok(())
        })
    }
}

unsafe extern "C" fn on_check(control: *mut c::clingo_propagate_control_t, data: *mut c_void) -> bool {
    // SAFETY: clingo passes the registered data, and a control that is live during this call, as is
    // its assignment. It copies each clause, and is told no more after one that conflicts.
    unsafe {
        guarded(data, |checker| {
            let checker = &mut *checker.lock();
            let assignment = c::clingo_propagate_control_assignment(control);
            if c::clingo_assignment_is_total(assignment) {
                let model = Model::new(checker.literals.len() as Literal - 1, |atom| {
                    let mut truth = false;
                    c::clingo_assignment_is_true(assignment, checker.literals[atom as usize], &raw mut truth) && truth
                });
                let clauses = (checker.check_model)(&model)?;
                checker.waiting.extend(clauses);
                checker.has_checked = true;
            }
            while let Some(clause) = checker.waiting.pop() {
                let clause: Vec<_> = clause.into_iter().map(|literal| renumber(&checker.literals, literal)).collect();
                let kind = if checker.recent.contains(&clause) {
                    c::clingo_clause_type_e_clingo_clause_type_static as _
                } else {
                    c::clingo_clause_type_e_clingo_clause_type_learnt as _
                };
                checker.recent.truncate(RECENT - 1);
                checker.recent.push_front(clause.clone());
                if !fetch(false, |goes_on| {
                    c::clingo_propagate_control_add_clause(control, clause.as_ptr(), clause.len(), kind, goes_on)
                })? {
                    break;
                }
            }
            Ok(())
        })
    }
}
