//! Whether a shot goes to a kept solver, or its regions to fresh ones.
//!
//! A fresh search gets only what the shot touched. A kept solver has the whole OPT, and pays where every shot touches one
//! large region. A *wide* one has an external for every fact of a predicate that changes. A *narrow* one has them only for
//! the facts that have changed, so it searches faster, and is stale as soon as another one does.

use std::time::Duration;

use overground_dataflows::handoff::KeptStats;

use super::history::{DropCause, History};
use crate::options::{Projection, SolverReuse};
use crate::solver::problem::Goal;

/// Fewer rules or externals than this make no difference to a solver.
const SMALL: usize = 256;
/// A step of a kept solver takes about this long at least, so it cannot improve on a shorter fresh shot. See `doors`.
const SHORTEST_STEP: Duration = Duration::from_micros(150);
/// A kept solver takes the whole OPT, so that must not be more than this many times what is live. See `floors`.
const MOST_RETAINED: usize = 16;
/// A new rule with a head mostly makes a kept solver stale. So it waits until a shot adds at most one for this many
/// live rules. See `towers`.
const LIVE_RULES_PER_DEFINITION: usize = 16;
/// After this many shots in a row that extend the program, the solver is kept for what it learns. Each such shot is
/// harder than the last, so no earlier time says what it may take. See `hanoi`.
const EXTENSIONS: usize = 3;

/// A narrow solver risks another load. That is not worth it while this many steps take less time than a fresh shot.
/// See `channels`.
const STEPS_PER_LOAD: u32 = 2;

/// A kept search may take as long as a fresh shot did, and this much more. See `probes`.
const SLACK: Duration = Duration::from_millis(1);
/// The first search after a load may also take this long for each rule, as clasp prepares them then.
const LOADING_PER_RULE: Duration = Duration::from_micros(2);
/// A timer takes a thread. Under a shorter limit than this, brief searches go without one, as their dead ends are
/// limited. See `channels`.
const WORTH_A_TIMER: Duration = Duration::from_millis(10);

/// What to do with the shot at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decision {
    /// Hand off the regions that it touched.
    Fresh,
    /// Give the whole OPT to a new solver, and keep that.
    Load { narrow: bool },
    /// Tell the kept solver what has changed.
    Step,
    /// Drop the kept solver, and decide again.
    Drop(DropCause),
}

/// How long a search may take before fresh ones take over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Patience {
    Unlimited,
    /// The limit is on the full search alone.
    ForFullSearch(Duration),
    /// The limit is on the brief and the full search together.
    InAll(Duration),
}

/// The user's choice, unless no solver can be kept. One in another process ends with each search, and clasp fixes its
/// projection, by which consequences are found too, in its first step.
pub(crate) fn possible_reuse(wanted: SolverReuse, goal: &Goal, is_external: bool, program_allows: bool) -> SolverReuse {
    let projects = goal.projects_on != Projection::None || goal.wants_consequences();
    if program_allows && !is_external && !projects { wanted } else { SolverReuse::Never }
}

pub(crate) fn decide(history: &History) -> Decision {
    match history.kept {
        Some(kept) => reason_to_drop(history, kept).map_or(Decision::Step, Decision::Drop),
        None if is_worth_loading(history) => Decision::Load { narrow: history.next_is_narrow },
        None => Decision::Fresh,
    }
}

fn is_growing(history: &History) -> bool {
    history.extensions >= EXTENSIONS
}

fn is_worth_loading(history: &History) -> bool {
    let shot = history.shot;
    if shot.has_faults || history.reuse == SolverReuse::Never {
        return false;
    }
    if history.reuse == SolverReuse::Always {
        return true;
    }
    let Some(live) = history.one_region.filter(|_| history.loads.allows(history.now)) else { return false };
    let is_slow = history.fresh_time.is_some_and(|time| time > SHORTEST_STEP);
    let is_mostly_live = shot.rules + shot.deleted <= MOST_RETAINED * live + SMALL;
    let defines_little = shot.new_definitions <= live / LIVE_RULES_PER_DEFINITION;
    is_growing(history) || (is_slow && is_mostly_live && defines_little)
}

fn reason_to_drop(history: &History, kept: KeptStats) -> Option<DropCause> {
    let shot = history.shot;
    let held = shot.rules + shot.deleted;
    let is_bloated = kept.rules > 2 * held + SMALL || kept.atoms > 8 * (held + shot.facts) + 16 * SMALL;
    let (fresh, step) = history.fresh_time.zip(history.step_time).unwrap_or_default();
    let is_slow = history.reuse == SolverReuse::Auto && kept.steps > 1 && step > fresh;
    let narrowing_pays = kept.unchanged > SMALL && step * STEPS_PER_LOAD > fresh;
    let is_quiet = !kept.narrow && kept.quiet >= history.quiet_steps;
    if shot.has_faults {
        Some(DropCause::Stale)
    } else if is_growing(history) {
        is_bloated.then_some(DropCause::Bloated)
    } else if is_slow {
        Some(DropCause::Slow)
    } else if is_quiet && (narrowing_pays || history.reuse == SolverReuse::Always) {
        Some(DropCause::Quiet)
    } else {
        is_bloated.then_some(DropCause::Bloated)
    }
}

/// For the search of the shot at hand, once it has been delivered.
pub(crate) fn patience(history: &History) -> Patience {
    let (Some(kept), Some(fresh)) = (history.kept, history.fresh_time) else { return Patience::Unlimited };
    if history.reuse != SolverReuse::Auto || is_growing(history) {
        return Patience::Unlimited;
    }
    let loaded = if kept.steps == 0 { kept.rules.try_into().unwrap_or(u32::MAX) } else { 0 };
    let limit = fresh + SLACK + LOADING_PER_RULE.saturating_mul(loaded);
    if limit > WORTH_A_TIMER { Patience::InAll(limit) } else { Patience::ForFullSearch(limit) }
}
