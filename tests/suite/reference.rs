//! clingo's own grounder and solver, from scratch. It is linked in anyway, for clasp.

use std::collections::BTreeSet;
use std::ffi::{CStr, CString};
use std::ptr::{null, null_mut};

use clingo_sys as c;

use crate::oracle::Answers;

/// The optimal answers of a program, or `None` if clingo refuses it.
pub fn solve(program: &str) -> Option<Answers> {
    solve_with(program, &["0", "--opt-mode=optN"])
}

/// The same under other flags, and `None` too if a limit ends the search.
pub fn solve_with(program: &str, flags: &[&str]) -> Option<Answers> {
    solve_switched(program, flags, &Switches::default())
}

/// An instance of a part.
pub type Part = (&'static CStr, Vec<i32>);

/// What the shots so far have switched.
#[derive(Debug, Default)]
pub struct Switches {
    /// The parts that are ground together with `base`.
    pub parts: Vec<Part>,
    /// The parts that are ground later, one generation after another, with a search before each.
    pub later: Vec<Vec<Part>>,
    /// Externals with their values, of which the last counts.
    pub externals: Vec<(String, Option<bool>)>,
    pub released: Vec<String>,
}

/// `None` also if a later generation defines an atom again. clingo allows that where its cleanup has found the atom
/// false and forgotten it, so the result then depends on the cleanup.
pub fn solve_switched(program: &str, flags: &[&str], switches: &Switches) -> Option<Answers> {
    let solve = |cleans_up| solve_in_steps(program, flags, switches, cleans_up);
    solve(true).filter(|answers| switches.later.is_empty() || solve(false).as_ref() == Some(answers))
}

fn solve_in_steps(program: &str, flags: &[&str], switches: &Switches, cleans_up: bool) -> Option<Answers> {
    // The defaults miscount sums, lose answers with head cycles, and loop on levels with mixed signs.
    let flags = ["--eq=0", "--no-gamma", "--opt-strategy=usc,oll,stratify"].iter().chain(flags);
    let flags: Vec<_> = flags.map(|&flag| CString::new(flag).unwrap()).collect();
    let most = flags.iter().find_map(|flag| flag.to_str().ok()?.parse().ok()).unwrap_or(1);
    let arguments: Vec<_> = flags.iter().map(|flag| flag.as_ptr()).collect();
    let (program, mut control) = (CString::new(program).ok()?, null_mut());
    unsafe extern "C" fn ignore(_: c::clingo_warning_t, _: *const std::ffi::c_char, _: *mut std::ffi::c_void) {}
    // SAFETY: every pointer is to a live value of the right type, and the control is freed once.
    unsafe {
        assert!(c::clingo_control_new(
            arguments.as_ptr(),
            arguments.len(),
            Some(ignore),
            null_mut(),
            100,
            &raw mut control
        ));
        assert!(c::clingo_control_set_enable_cleanup(control, cleans_up));
        let grounded = c::clingo_control_add(control, c"base".as_ptr(), null(), 0, program.as_ptr())
            && ground(control, &[&[(c"base", Vec::new())], &switches.parts[..]].concat())
            && switches.later.iter().all(|parts| end_step(control) && ground(control, parts));
        if grounded {
            let values = switches.externals.iter().map(|(atom, value)| (atom, Some(*value)));
            for (atom, value) in values.chain(switches.released.iter().map(|atom| (atom, None))) {
                assign(control, atom, value);
            }
        }
        let answers = (grounded && (switches.later.is_empty() || end_step(control))).then(|| models(control, most));
        c::clingo_control_free(control);
        answers.flatten()
    }
}

/// # Safety
/// The control must be live.
unsafe fn ground(control: *mut c::clingo_control_t, parts: &[Part]) -> bool {
    let values = |numbers: &[i32]| Vec::from_iter(numbers.iter().map(|number| symbol(&number.to_string())));
    let values: Vec<_> = parts.iter().map(|(_, numbers)| values(numbers)).collect();
    let part = |((name, _), values): (&Part, &Vec<_>)| c::clingo_part_t {
        name: name.as_ptr(),
        params: values.as_ptr(),
        size: values.len(),
    };
    let parts = Vec::from_iter(parts.iter().zip(&values).map(part));
    // SAFETY: the names and the values outlive the call.
    unsafe { c::clingo_control_ground(control, parts.as_ptr(), parts.len(), None, null_mut()) }
}

/// Hands what has been ground to the solver, and returns whether that takes it.
///
/// # Safety
/// The control must be live.
unsafe fn end_step(control: *mut c::clingo_control_t) -> bool {
    let (mode, mut handle) = (c::clingo_solve_mode_e_clingo_solve_mode_yield, null_mut());
    // SAFETY: the handle is closed once, and only if it was made.
    unsafe {
        c::clingo_control_solve(control, mode, null(), 0, None, null_mut(), &raw mut handle)
            && c::clingo_solve_handle_close(handle)
    }
}

fn symbol(text: &str) -> c::clingo_symbol_t {
    let (text, mut symbol) = (CString::new(text).unwrap(), 0);
    // SAFETY: the string and the symbol outlive the call.
    assert!(unsafe { c::clingo_parse_term(text.as_ptr(), None, null_mut(), 0, &raw mut symbol) });
    symbol
}

/// Gives an atom its value, or without one releases it, if it is an external.
///
/// # Safety
/// The control must be live.
unsafe fn assign(control: *mut c::clingo_control_t, atom: &str, value: Option<Option<bool>>) {
    let value = value.map(|value| match value {
        Some(true) => c::clingo_truth_value_e_clingo_truth_value_true,
        Some(false) => c::clingo_truth_value_e_clingo_truth_value_false,
        None => c::clingo_truth_value_e_clingo_truth_value_free,
    });
    let (mut atoms, mut found, mut is_valid, mut is_external, mut literal) = (null(), 0, false, false, 0);
    // SAFETY: the atoms are the control's, and the position is used only if it is valid.
    unsafe {
        assert!(c::clingo_control_symbolic_atoms(control, &raw mut atoms));
        assert!(c::clingo_symbolic_atoms_find(atoms, symbol(atom), &raw mut found));
        assert!(c::clingo_symbolic_atoms_is_valid(atoms, found, &raw mut is_valid));
        assert!(!is_valid || c::clingo_symbolic_atoms_is_external(atoms, found, &raw mut is_external));
        if is_external {
            assert!(c::clingo_symbolic_atoms_literal(atoms, found, &raw mut literal));
            assert!(match value {
                Some(value) => c::clingo_control_assign_external(control, literal, value as _),
                None => c::clingo_control_release_external(control, literal),
            });
        }
    }
}

/// `None` if there may be more, and these are not the `most` that were asked for.
///
/// # Safety
/// The control must be live.
unsafe fn models(control: *mut c::clingo_control_t, most: usize) -> Option<Answers> {
    let (mut handle, mut model, mut answers) = (null_mut(), null(), Answers::default());
    let mut seen = BTreeSet::new();
    // SAFETY: each buffer has the size that clingo asked for, and a model is used before resuming.
    unsafe {
        assert!(c::clingo_control_solve(
            control,
            c::clingo_solve_mode_e_clingo_solve_mode_yield,
            null(),
            0,
            None,
            null_mut(),
            &raw mut handle
        ));
        while c::clingo_solve_handle_resume(handle)
            && c::clingo_solve_handle_model(handle, &raw mut model)
            && !model.is_null()
        {
            let (mut levels, mut proven) = (0, false);
            assert!(
                c::clingo_model_cost_size(model, &raw mut levels)
                    && c::clingo_model_optimality_proven(model, &raw mut proven)
            );
            if levels > 0 && !proven {
                continue;
            }
            let mut costs = vec![0; levels];
            assert!(c::clingo_model_cost(model, costs.as_mut_ptr(), levels));
            let kinds = [c::clingo_show_type_e_clingo_show_type_shown, c::clingo_show_type_e_clingo_show_type_atoms];
            let [shown, atoms] = kinds.map(|kind| {
                let mut size = 0;
                assert!(c::clingo_model_symbols_size(model, kind, &raw mut size));
                let mut symbols = vec![0; size];
                assert!(c::clingo_model_symbols(model, kind, symbols.as_mut_ptr(), size));
                symbols
            });
            // Under `--eq=0`, clingo may list one answer set many times.
            if seen.insert((shown.clone(), atoms)) {
                answers.push(shown.into_iter().map(spell).collect::<BTreeSet<_>>(), costs);
            }
        }
        let mut result = 0;
        assert!(c::clingo_solve_handle_get(handle, &raw mut result) && c::clingo_solve_handle_close(handle));
        let is_exhausted = result & c::clingo_solve_result_e_clingo_solve_result_exhausted != 0;
        (is_exhausted || (most > 0 && answers.sets.len() == most)).then_some(answers)
    }
}

fn spell(symbol: c::clingo_symbol_t) -> String {
    let mut size = 0;
    // SAFETY: the buffer has the size that clingo asked for, which includes the terminating zero.
    unsafe {
        assert!(c::clingo_symbol_to_string_size(symbol, &raw mut size));
        let mut text = vec![0; size];
        assert!(c::clingo_symbol_to_string(symbol, text.as_mut_ptr(), size));
        CStr::from_ptr(text.as_ptr()).to_string_lossy().into_owned()
    }
}
