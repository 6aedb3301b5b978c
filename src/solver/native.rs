//! The calls into C: clasp, through clingo's backend interface, and the allocator.
//!
//! clasp gets numbered atoms only, as clingo never frees a symbol. Each call reports failure by
//! returning false, with a message for its thread.

#![allow(unsafe_code)]

use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};

use clingo_sys as c;

use super::Interrupt;

pub(super) type Call<T> = Result<T, String>;

fn check(succeeded: bool) -> Call<()> {
    if succeeded {
        return Ok(());
    }
    // SAFETY: it returns null or a C string that lasts until this thread's next call into clingo.
    let message =
        unsafe { c::clingo_error_message().as_ref().map(|start| CStr::from_ptr(start).to_string_lossy().into_owned()) };
    Err(message.unwrap_or_else(|| "no reason given".into()))
}

/// Calls a function whose last parameter receives its result.
fn fetch<T>(mut result: T, call: impl FnOnce(&mut T) -> bool) -> Call<T> {
    check(call(&mut result)).map(|()| result)
}

/// Gives the memory that the allocators hold, but do not use, back to the system.
pub(crate) fn release_free_memory() {
    // SAFETY: it takes no pointer, and may be called from any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) };
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        unsafe extern "C" {
            safe fn malloc_trim(padding: usize) -> std::ffi::c_int;
        }
        malloc_trim(0);
    }
}

/// Owns a control, which is never null.
pub(super) struct Control(*mut c::clingo_control_t);

// SAFETY: a control is tied to no thread. clingo's only thread-local state is its last error, which
// `check` reads right after the call.
unsafe impl Send for Control {}

/// A control, for the one call that another thread may make on it.
struct Interruptible(*mut c::clingo_control_t);

// SAFETY: `clingo_control_interrupt` is documented as thread-safe, and is all that this is used for.
unsafe impl Send for Interruptible {}

impl Interruptible {
    fn interrupt(&self) {
        // SAFETY: `Control::solve` drops this, under the lock that it is called under, before it returns.
        unsafe { c::clingo_control_interrupt(self.0) }
    }
}

impl Control {
    pub fn new(arguments: &[&str]) -> Call<Self> {
        let arguments: Vec<_> = arguments.iter().filter_map(|&argument| CString::new(argument).ok()).collect();
        let pointers: Vec<_> = arguments.iter().map(|argument| argument.as_ptr()).collect();
        // SAFETY: the strings outlive the call. With a limit of 0 messages, no logger is needed.
        let control = Self(fetch(null_mut(), |control| unsafe {
            c::clingo_control_new(pointers.as_ptr(), pointers.len(), None, null_mut(), 0, control)
        })?);
        // SAFETY: the control is live. Clean-up only concerns the grounder's atoms, and there are none.
        check(unsafe { c::clingo_control_set_enable_cleanup(control.0, false) })?;
        Ok(control)
    }

    /// Adds statements to the program.
    pub fn extend(&mut self, write: impl FnOnce(&mut Backend) -> Call<()>) -> Call<()> {
        // SAFETY: the control is live and not solving, as it is borrowed mutably. The backend is
        // the control's, and is only lent out between `begin` and `end`.
        unsafe {
            let mut backend = Backend(fetch(null_mut(), |backend| c::clingo_control_backend(self.0, backend))?);
            check(c::clingo_backend_begin(backend.0))?;
            write(&mut backend)?;
            check(c::clingo_backend_end(backend.0))
        }
    }

    /// Searches until `found` returns false. Returns whether the search ended without an interruption.
    pub fn solve(
        &mut self,
        assumptions: &[i32],
        interrupt: &Interrupt,
        mut found: impl FnMut(&Model) -> bool,
    ) -> Call<bool> {
        let target = Interruptible(self.0);
        let Some(_armed) = interrupt.arm(move || target.interrupt()) else { return Ok(false) };
        let mode = c::clingo_solve_mode_e_clingo_solve_mode_yield;
        // SAFETY: the control is live, and clingo copies the assumptions. The handle is
        // closed when it drops, and a model is only lent out until the search resumes.
        unsafe {
            let handle = Handle(fetch(null_mut(), |handle| {
                c::clingo_control_solve(self.0, mode, assumptions.as_ptr(), assumptions.len(), None, null_mut(), handle)
            })?);
            loop {
                check(c::clingo_solve_handle_resume(handle.0))?;
                let model = fetch(null(), |model| c::clingo_solve_handle_model(handle.0, model))?;
                if model.is_null() {
                    let result = fetch(0, |result| c::clingo_solve_handle_get(handle.0, result))?;
                    return Ok(result & c::clingo_solve_result_e_clingo_solve_result_interrupted == 0);
                }
                if !found(&Model(model)) {
                    return Ok(true);
                }
            }
        }
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        // SAFETY: this is the only owner, and no handle or backend outlives a call on it.
        unsafe { c::clingo_control_free(self.0) }
    }
}

struct Handle(*mut c::clingo_solve_handle_t);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is closed only here.
        unsafe { c::clingo_solve_handle_close(self.0) };
    }
}

pub(super) struct Model(*const c::clingo_model_t);

impl Model {
    #[inline]
    pub fn is_true(&self, literal: i32) -> bool {
        let mut truth = false;
        // SAFETY: the model is live while it is lent out. The call cannot fail for a program literal.
        unsafe { c::clingo_model_is_true(self.0, literal, &raw mut truth) && truth }
    }

    pub fn is_optimal(&self) -> bool {
        let mut proven = false;
        // SAFETY: the model is live while it is lent out.
        unsafe { c::clingo_model_optimality_proven(self.0, &raw mut proven) && proven }
    }
}

/// Each method passes a live backend and slices with their lengths, which clingo copies.
pub(super) struct Backend(*mut c::clingo_backend_t);

fn weighted(literals: impl Iterator<Item = (i32, i32)>) -> Vec<c::clingo_weighted_literal_t> {
    literals.map(|(literal, weight)| c::clingo_weighted_literal_t { literal, weight }).collect()
}

impl Backend {
    pub fn add_atom(&mut self) -> Call<i32> {
        // SAFETY: see the type. A null symbol asks for an atom without one.
        fetch(0, |atom| unsafe { c::clingo_backend_add_atom(self.0, null_mut(), atom) }).map(|atom| atom as i32)
    }

    pub fn rule(&mut self, choice: bool, head: &[i32], body: &[i32]) -> Call<()> {
        // SAFETY: see the type. Atoms are positive, so they have the same bits unsigned.
        check(unsafe {
            c::clingo_backend_rule(self.0, choice, head.as_ptr().cast(), head.len(), body.as_ptr(), body.len())
        })
    }

    pub fn weight_rule(&mut self, head: &[i32], bound: i32, body: impl Iterator<Item = (i32, i32)>) -> Call<()> {
        let body = weighted(body);
        // SAFETY: as for `rule`.
        check(unsafe {
            c::clingo_backend_weight_rule(
                self.0,
                false,
                head.as_ptr().cast(),
                head.len(),
                bound,
                body.as_ptr(),
                body.len(),
            )
        })
    }

    pub fn minimize(&mut self, priority: i32, literals: impl Iterator<Item = (i32, i32)>) -> Call<()> {
        let literals = weighted(literals);
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_minimize(self.0, priority, literals.as_ptr(), literals.len()) })
    }

    pub fn project(&mut self, atoms: &[i32]) -> Call<()> {
        // SAFETY: as for `rule`.
        check(unsafe { c::clingo_backend_project(self.0, atoms.as_ptr().cast(), atoms.len()) })
    }

    pub fn heuristic(
        &mut self,
        atom: i32,
        modifier: usize,
        (bias, priority): (i16, u16),
        condition: &[i32],
    ) -> Call<()> {
        // SAFETY: see the type. The C enumeration numbers the modifiers as aspif does.
        check(unsafe {
            c::clingo_backend_heuristic(
                self.0,
                atom as u32,
                modifier as _,
                bias.into(),
                priority.into(),
                condition.as_ptr(),
                condition.len(),
            )
        })
    }

    pub fn edge(&mut self, from: i32, to: i32, condition: &[i32]) -> Call<()> {
        // SAFETY: see the type.
        check(unsafe { c::clingo_backend_acyc_edge(self.0, from, to, condition.as_ptr(), condition.len()) })
    }
}
