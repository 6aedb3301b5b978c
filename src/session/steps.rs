//! The shots of `#include <incmode>`, as clingo makes them.

use super::facts::Facts;
use crate::compile::{self, Incmode};
use crate::input::Shot;
use crate::reply::Outcome;
use crate::setup::Setup;
use crate::term::Term;

/// `last` is the outcome of the shot before, unless that was refused.
pub(super) fn next_step(setup: &Setup, facts: &Facts, last: Option<Outcome>) -> Option<Shot> {
    let Incmode { least, most, stops_at } = setup.checked.incmode.as_ref()?;
    // Each step so far has switched on one `check`, so a step that was refused comes again.
    let step = facts.count(setup.lowered.signatures[&compile::gate_of("check", 1)]) as i64;
    let last = match last {
        Some(Outcome::Satisfiable | Outcome::Optimum) => Some("SAT"),
        Some(Outcome::Unsatisfiable) => Some("UNSAT"),
        Some(Outcome::Unknown) => Some("UNKNOWN"),
        _ => None,
    };
    if most.is_some_and(|most| step >= most) || (step >= (*least).max(1) && last == Some(stops_at)) {
        return None;
    }
    let shot =
        Shot::change().ground(format!("check({step})")).event_term(Term::function("query", [Term::Integer(step)]));
    Some(if step > 0 { shot.ground(format!("step({step})")) } else { shot })
}
