//! Refuses options that are out of range, or that do not go together.

use crate::formats::Format;
use crate::memory::{self};
use crate::options::{OptMode, Options, Window};

const MAX_THREADS: usize = 64;

const MAX_WORKERS: usize = 256;

/// The engine cannot answer the smallest shot in less.
const LEAST_MEMORY: u64 = 16_000_000;

pub(super) fn check(options: &Options) -> Result<(), String> {
    if !(1..=MAX_WORKERS).contains(&options.workers) {
        return Err(format!("the number of workers must be from 1 to {MAX_WORKERS}"));
    }
    if options.max_memory.is_some_and(|bytes| bytes < LEAST_MEMORY) {
        return Err(format!("the memory limit must be at least {}", memory::describe(LEAST_MEMORY)));
    }
    if options.threads.is_some_and(|threads| !(1..=MAX_THREADS).contains(&threads)) {
        return Err(format!("the number of threads must be from 1 to {MAX_THREADS}"));
    }
    if options.is_reproducible && options.threads.is_some_and(|threads| threads > 1) {
        return Err("threads that compete in a search do not go with `--reproducible`".into());
    }
    crate::solver::check_options(&options.clasp_options, options.threads.unwrap_or(1))?;
    if options.solver.is_some() && (options.threads.is_some() || !options.clasp_options.is_empty()) {
        return Err("options for clasp do not reach an external solver; add them to its command".into());
    }
    let is_one = options.enumeration.is_consequences() || (options.models == 1 && options.opt_mode != OptMode::All);
    if options.changes && !is_one {
        return Err("`--changes` needs one answer a shot".into());
    }
    if options.why && !options.bound.is_empty() {
        return Err("`--why` cannot explain a bound on the cost; write the bound as a constraint".into());
    }
    if options.skips_unchanged && !options.changes {
        return Err("`--skip-unchanged` needs `--changes`".into());
    }
    if options.now_unit.as_millis() == 0 || !options.now_unit.subsec_nanos().is_multiple_of(1_000_000) {
        return Err("the unit of `@now` must be a whole number of milliseconds, and at least one".into());
    }
    if options.deadline.is_some_and(|deadline| deadline.is_zero()) {
        return Err("the deadline must be longer than 0".into());
    }
    if options.solver.as_ref().is_some_and(Vec::is_empty) {
        return Err("the solver's command is empty".into());
    }
    if options.solver_format == Some(Format::Opt) {
        return Err("no solver reads the format `opt`".into());
    }
    for (name, arity, _) in options.windows.iter().chain(&options.keeps) {
        if !crate::syntax::is_predicate_name(name) || *arity > u16::MAX.into() {
            return Err(format!("`{name}/{arity}` is no predicate, so it cannot have a window"));
        }
    }
    for (index, (name, arity, window)) in options.windows.iter().enumerate() {
        if options.windows[..index].iter().any(|other| (&other.0, other.1) == (name, *arity)) {
            return Err(format!("`{name}/{arity}` has two windows"));
        }
        match window {
            Window::Shots(0) => return Err(format!("the window of `{name}/{arity}` must be at least one shot")),
            Window::Time(time) if time.is_zero() || time.subsec_nanos() % 1_000_000 != 0 => {
                return Err(format!(
                    "the window of `{name}/{arity}` must be a whole number of milliseconds, and at least one"
                ));
            }
            _ => {}
        }
    }
    Ok(())
}
