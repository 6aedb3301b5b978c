//! Whether a shot is repaired, goes to a kept solver, or has its regions go to fresh ones.
//!
//! A fresh search gets only what the shot touched. A kept solver has the whole OPT, and pays where every shot touches one
//! large region.

use overground_dataflows::handoff::KeptStats;

use super::history::{DropCause, History};
use super::work::{self, Work};
use crate::options::{Projection, SolverReuse};
use crate::solver::problem::Goal;

/// Fewer rules than this make no difference to a solver.
const SMALL: usize = 256;
/// A kept search may take the work of a fresh shot, and this much more.
const SLACK: Work = 1_000_000;
/// A repair may take one in this many parts of the work of the last shot that was handed off. So one that fails costs little.
const REPAIR_SHARE: Work = 8;
/// About the size of a rule, as [`work`] counts it.
const RULE_SIZE: usize = 4;

/// What to do with the shot at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    /// Hand off the regions that it touched.
    Fresh,
    /// Give the whole OPT to a new solver, and keep that.
    Load,
    /// Tell the kept solver what has changed.
    Step,
    /// Drop the kept solver, and decide again.
    Drop(DropCause),
}

/// The user's choice, unless no solver can be kept. One in another process ends with each search, and clasp fixes its
/// projection in its first step.
pub(crate) fn possible_reuse(wanted: SolverReuse, goal: &Goal, is_external: bool, program_allows: bool) -> SolverReuse {
    let projects = goal.projects_on != Projection::None;
    if program_allows && !is_external && !projects { wanted } else { SolverReuse::Never }
}

/// The most work of a repair, if one is to be tried. It finds one answer, and only with our own choice of a search.
pub(crate) fn repair_work(history: &History, goal: &Goal) -> Option<Work> {
    match history.reuse {
        _ if goal.wants_more() || goal.is_tuned() || !goal.optimises() => None,
        SolverReuse::Never => None,
        SolverReuse::Always => Some(Work::MAX / 2),
        SolverReuse::Auto => history.last_work.filter(|_| history.has_one_region).map(|work| work / REPAIR_SHARE + 1),
    }
}

pub(crate) fn decide(history: &History) -> Decision {
    match history.kept {
        Some(kept) => reason_to_drop(history, kept).map_or(Decision::Step, Decision::Drop),
        None if is_worth_loading(history) => Decision::Load,
        None => Decision::Fresh,
    }
}

fn is_worth_loading(history: &History) -> bool {
    match history.reuse {
        _ if history.shot.has_faults => false,
        SolverReuse::Never => false,
        SolverReuse::Always => true,
        SolverReuse::Auto => {
            history.has_one_region && history.fresh_work.is_some() && history.loads.allows(history.now)
        }
    }
}

fn reason_to_drop(history: &History, kept: KeptStats) -> Option<DropCause> {
    let shot = history.shot;
    let is_bloated = kept.rules > 2 * shot.rules + SMALL || kept.atoms > 8 * (shot.rules + shot.facts) + 16 * SMALL;
    let is_slow = patience(history).is_some_and(|most| history.last_work > Some(most));
    if shot.has_faults {
        Some(DropCause::Stale)
    } else if is_slow {
        Some(DropCause::Slow)
    } else {
        is_bloated.then_some(DropCause::Bloated)
    }
}

/// The most work that a kept solver may take for a shot. Fresh searches then take over, or with the next shot if it is
/// listing answers.
///
/// A solver that has just been loaded knows no answer yet. Giving up on it wastes the load, so it gets that much more.
/// A shot that grounds a part has no limit, as no fresh shot has had its problem.
pub(crate) fn patience(history: &History) -> Option<Work> {
    let is_limited = history.has_kept_solver() && history.reuse == SolverReuse::Auto && !history.has_new_part;
    let load = history.kept.filter(|kept| kept.steps == 0).map_or(0, |kept| work::of_loading(RULE_SIZE * kept.rules));
    history.fresh_work.filter(|_| is_limited).map(|fresh| fresh + SLACK + load)
}
