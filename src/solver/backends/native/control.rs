//! One instance of clasp.

use std::ffi::{CString, c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::Arc;

use clingo_sys as c;
use overground_dataflows::handoff::{Literal, Residual, Rule};
use parking_lot::Mutex;

use super::aliases::Aliases;
use super::backend::Backend;
use super::call::{Call, check, fetch, renumber};
use super::checker::{self, Checker, ModelCheck};
use super::constraints::{self, Constraints, is_clause};
use crate::solver::problem::Interrupt;

/// Owns a control, which is never null. Its methods take our numbers for atoms.
pub(in crate::solver) struct Control {
    raw: *mut c::clingo_control_t,
    /// clasp's number for each atom. It adds atoms of its own between steps.
    numbers: Vec<Literal>,
    constraints: Arc<Constraints>,
    checker: Option<Arc<Mutex<Checker>>>,
}

// SAFETY: a control is tied to no thread. clingo's only thread-local state is its last error, which
// `check` reads right after the call.
unsafe impl Send for Control {}

/// A control, for the one call that another thread may make on it.
struct Interruptible(*mut c::clingo_control_t);

// SAFETY: `clingo_control_interrupt` is documented as thread-safe, and is all that this is used for.
unsafe impl Send for Interruptible {}

impl Interruptible {
    fn interrupt(&self) {
        // SAFETY: the call reads the control and its running search, which the solve handle owns.
        // This exists only while that handle is open, and is dropped under the lock that it is called under.
        unsafe { c::clingo_control_interrupt(self.0) }
    }
}

/// How a search ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::solver) enum Ending {
    /// There are no more models.
    Exhausted,
    /// The caller wanted no more, a limit was reached, or it was interrupted.
    Early,
}

/// A model, while the search waits.
pub(in crate::solver) struct Found<'a>(*const c::clingo_model_t, &'a [Literal]);

impl Found<'_> {
    #[inline]
    pub fn is_true(&self, atom: Literal) -> bool {
        let mut truth = false;
        // SAFETY: the model is live while it is lent out. The call cannot fail for a program literal.
        unsafe { c::clingo_model_is_true(self.0, self.1[atom as usize], &raw mut truth) && truth }
    }

    /// Whether clasp has ended its optimisation, and now enumerates.
    pub fn is_proven_optimal(&self) -> bool {
        let mut is_proven = false;
        // SAFETY: the model is live while it is lent out.
        unsafe { c::clingo_model_optimality_proven(self.0, &raw mut is_proven) && is_proven }
    }
}

/// Without a logger, clingo writes clasp's warnings to standard error.
unsafe extern "C" fn ignore(_: c::clingo_warning_t, _: *const c_char, _: *mut c_void) {}

fn c_string(text: &str) -> Call<CString> {
    CString::new(text).map_err(|_| "an option has a zero byte".into())
}

impl Control {
    pub fn new(arguments: &[&str]) -> Call<Self> {
        let arguments: Vec<_> = arguments.iter().map(|argument| c_string(argument)).collect::<Call<_>>()?;
        let pointers: Vec<_> = arguments.iter().map(|argument| argument.as_ptr()).collect();
        // SAFETY: the strings outlive the call, and the logger reads nothing.
        let raw = fetch(null_mut(), |control| unsafe {
            c::clingo_control_new(pointers.as_ptr(), pointers.len(), Some(ignore), null_mut(), 0, control)
        })?;
        let control = Self { raw, numbers: vec![0], constraints: Arc::default(), checker: None };
        // SAFETY: the control is live. Clean-up only concerns the grounder's atoms, and there are none.
        check(unsafe { c::clingo_control_set_enable_cleanup(raw, false) })?;
        // A propagator makes clasp number its true literal by step, until the configuration next changes. That must not
        // be between two steps that add atoms, so a control that is extended twice is configured before the first time.
        // SAFETY: the control keeps the constraints, which lock themselves.
        unsafe { control.add_propagator(&constraints::PROPAGATOR, &control.constraints) }?;
        Ok(control)
    }

    /// # Safety
    /// `data` must be what the callbacks expect, outlive the control, and bear calls from several threads.
    unsafe fn add_propagator<T>(&self, callbacks: &c::clingo_propagator_t, data: &Arc<T>) -> Call<()> {
        let data = Arc::as_ptr(data).cast_mut().cast();
        // SAFETY: the control is live, and clingo copies the callbacks.
        check(unsafe { c::clingo_control_register_propagator(self.raw, callbacks, data, false) })
    }

    /// The greatest of our atoms that it knows.
    pub fn atoms(&self) -> Literal {
        self.numbers.len() as Literal - 1
    }

    /// The configuration, which lives as long as the control, and the key of a path in it.
    fn entry(&self, path: &str) -> Call<(*mut c::clingo_configuration_t, c::clingo_id_t)> {
        let path = c_string(path)?;
        // SAFETY: the control is live and not solving, and owns the configuration. The string outlives the call.
        unsafe {
            let configuration =
                fetch(null_mut(), |configuration| c::clingo_control_configuration(self.raw, configuration))?;
            let root = fetch(0, |root| c::clingo_configuration_root(configuration, root))?;
            let key = fetch(0, |key| c::clingo_configuration_map_at(configuration, root, path.as_ptr(), key))?;
            Ok((configuration, key))
        }
    }

    /// Sets an entry of the configuration, such as `solve.models`, for the searches that follow.
    pub fn configure(&mut self, path: &str, value: &str) -> Call<()> {
        let ((configuration, key), value) = (self.entry(path)?, c_string(value)?);
        // SAFETY: see `entry`. The string outlives the call.
        check(unsafe { c::clingo_configuration_value_set(configuration, key, value.as_ptr()) })
    }

    /// The value of an entry of the configuration.
    pub fn setting(&self, path: &str) -> Call<String> {
        let (configuration, key) = self.entry(path)?;
        // SAFETY: see `entry`. The buffer has the size that clingo asked for, which includes a terminating zero.
        unsafe {
            let size = fetch(0, |size| c::clingo_configuration_value_get_size(configuration, key, size))?;
            let mut bytes = vec![0_u8; size];
            check(c::clingo_configuration_value_get(configuration, key, bytes.as_mut_ptr().cast(), size))?;
            Ok(String::from_utf8_lossy(&bytes).trim_end_matches('\0').to_owned())
        }
    }

    /// Whether an entry that can be switched off is not.
    pub fn is_on(&self, path: &str) -> Call<bool> {
        Ok(!matches!(self.setting(path)?.as_str(), "0" | "no" | "false"))
    }

    /// How many configurations its threads take in turn. To set an entry of a further one would add it.
    pub fn solvers(&self) -> Call<usize> {
        let (configuration, key) = self.entry("solver")?;
        // SAFETY: see `entry`.
        fetch(0, |size| unsafe { c::clingo_configuration_array_size(configuration, key, size) })
    }

    /// A number of the last search, such as `summary.winner`, if clasp has it.
    pub fn statistic(&self, path: &str) -> Option<f64> {
        let path = c_string(path).ok()?;
        // SAFETY: the control is live and not solving, and owns the statistics. The string outlives the call.
        unsafe {
            let statistics = fetch(null(), |statistics| c::clingo_control_statistics(self.raw, statistics)).ok()?;
            let root = fetch(0, |root| c::clingo_statistics_root(statistics, root)).ok()?;
            let key = fetch(0, |key| c::clingo_statistics_map_at(statistics, root, path.as_ptr(), key)).ok()?;
            fetch(0.0, |value| c::clingo_statistics_value_get(statistics, key, value)).ok()
        }
    }

    /// Adds the rules of a program, and whatever `more` writes. Atoms above `lasting` are for this
    /// step alone, and their numbers are free again after it. If it is interrupted, rules are missing.
    pub fn extend(
        &mut self,
        program: &Residual,
        lasting: Literal,
        interrupt: &Interrupt,
        more: impl FnOnce(&mut Backend<'_>) -> Call<()>,
    ) -> Call<()> {
        let aliases = Aliases::new(program, self.atoms());
        let is_needed =
            |rule: &Rule<'_>| rule.head.first().map_or(!is_clause(rule), |&head| aliases.original(head).is_none());
        // SAFETY: the control is live and not solving, as it is borrowed mutably. The backend is
        // the control's, and is only lent out between `begin` and `end`.
        unsafe {
            let raw = fetch(null_mut(), |backend| c::clingo_control_backend(self.raw, backend))?;
            check(c::clingo_backend_begin(raw))?;
            let mut backend = Backend { raw, numbers: &mut self.numbers, literals: Vec::new() };
            backend.add_atoms(program.atoms, &aliases)?;
            program
                .rules()
                .filter(is_needed)
                .take_while(|_| !interrupt.is_raised())
                .try_for_each(|rule| backend.rule(rule))?;
            more(&mut backend)?;
            self.constraints.add(program.rules().filter(is_clause), &self.numbers);
            self.numbers.truncate(lasting as usize + 1);
            check(c::clingo_backend_end(raw))
        }
    }

    /// Has each total assignment of the atoms so far checked before it counts as a model.
    pub fn register(&mut self, check_model: ModelCheck) -> Call<()> {
        let checker = Arc::new(Mutex::new(Checker::new(check_model, self.numbers.clone())));
        self.checker = Some(Arc::clone(&checker));
        // SAFETY: the control keeps the checker, which locks itself.
        unsafe { self.add_propagator(&checker::PROPAGATOR, &checker) }
    }

    /// Searches until `found` returns false.
    pub fn solve(
        &mut self,
        assumptions: &[Literal],
        interrupt: &Interrupt,
        mut found: impl FnMut(&Found<'_>) -> bool,
    ) -> Call<Ending> {
        let assumptions: Vec<_> = assumptions.iter().map(|&literal| renumber(&self.numbers, literal)).collect();
        loop {
            // clasp keeps an interruption that came after the end of one search for the next.
            if let Some(ending) = self.search(&assumptions, interrupt, &mut found)? {
                return Ok(ending);
            }
        }
    }

    /// `None` if it was interrupted although the interrupt is not raised.
    fn search(
        &mut self,
        assumptions: &[Literal],
        interrupt: &Interrupt,
        found: &mut impl FnMut(&Found<'_>) -> bool,
    ) -> Call<Option<Ending>> {
        if interrupt.is_raised() {
            return Ok(Some(Ending::Early));
        }
        let mode = c::clingo_solve_mode_e_clingo_solve_mode_yield;
        // SAFETY: the control is live, and clingo copies the assumptions. The handle is closed when it
        // drops, which is after `_armed`, and a model is only lent out until the search resumes.
        unsafe {
            let handle = Handle(fetch(null_mut(), |handle| {
                c::clingo_control_solve(
                    self.raw,
                    mode,
                    assumptions.as_ptr(),
                    assumptions.len(),
                    None,
                    null_mut(),
                    handle,
                )
            })?);
            let target = Interruptible(self.raw);
            let Some(_armed) = interrupt.arm(move || target.interrupt()) else { return Ok(Some(Ending::Early)) };
            loop {
                check(c::clingo_solve_handle_resume(handle.0))?;
                let model = fetch(null(), |model| c::clingo_solve_handle_model(handle.0, model))?;
                if let Some(checker) = &self.checker {
                    checker.lock().vouch(!model.is_null())?;
                    // A check that was cut short lets any model pass.
                    if interrupt.is_raised() {
                        return Ok(Some(Ending::Early));
                    }
                }
                if model.is_null() {
                    let result = fetch(0, |result| c::clingo_solve_handle_get(handle.0, result))?;
                    let interrupted = result & c::clingo_solve_result_e_clingo_solve_result_interrupted != 0;
                    let exhausted = result & c::clingo_solve_result_e_clingo_solve_result_exhausted != 0;
                    let ending = if exhausted && !interrupted { Ending::Exhausted } else { Ending::Early };
                    return Ok((!interrupted || interrupt.is_raised()).then_some(ending));
                }
                if !found(&Found(model, &self.numbers)) {
                    return Ok(Some(Ending::Early));
                }
            }
        }
    }
}

impl Drop for Control {
    fn drop(&mut self) {
        // SAFETY: this is the only owner, and no handle or backend outlives a call on it.
        unsafe { c::clingo_control_free(self.raw) }
    }
}

struct Handle(*mut c::clingo_solve_handle_t);

impl Drop for Handle {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is closed only here.
        unsafe { c::clingo_solve_handle_close(self.0) };
    }
}
