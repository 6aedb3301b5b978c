//! Which searches a component gets, in which order, and how much each may take.
//!
//! Cheap searches come first, and each leaves its best answer to the next as a bound: our own search, then
//! clasp on one thread for a few dead ends, and then clasp without a limit. A user who tunes clasp gets only the last.

use overground_dataflows::handoff::Residual;

use super::work::{OF_OWN_VISIT, Work};
use crate::solver::problem::{Goal, Objective};

/// The work of our own search, in visits to a rule: about what setting clasp up costs, and what loading it costs for
/// each word of the program.
const OWN_SEARCH_WORK: usize = 80_000;
const OWN_SEARCH_WORK_PER_WORD: usize = 4;

/// What one brief search may take, which is about what it costs to start a race of two threads.
const BRIEF_DEAD_ENDS: u32 = 400;
const BRIEF_DEAD_ENDS_OF_PLAIN_CORES: u32 = 120;
pub(in crate::solver) const BRIEF_MODELS: usize = 16;

/// Where optimisers take turns: the dead ends of each optimiser's first turn, and how many times as many each
/// further turn gets.
const FIRST_TURN_DEAD_ENDS: u32 = 2000;
const TURN_GROWTH: u32 = 4;
/// An optimiser that lists this many answers in a turn goes on to the end, so that few need be remembered.
pub(in crate::solver) const BRIEF_ANSWERS: usize = 64;

/// For this many dead ends, `#heuristic` steers every optimiser, and so picks among the optimal answers. After that, one
/// ignores it, as a heuristic that finds good answers may be hopeless at proving the optimum.
const STEERED_DEAD_ENDS: u32 = 10_000;

/// All that the choice of a search knows of a component.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::solver) struct Features {
    pub has_costs: bool,
    pub has_heuristics: bool,
    pub has_edges: bool,
    /// Whether it is the whole OPT, for a solver that is kept.
    pub is_kept: bool,
    /// Whether the user has named a solver.
    pub is_external: bool,
}

impl Features {
    pub fn of(residual: &Residual, objective: &Objective, is_kept: bool, is_external: bool) -> Self {
        Self {
            has_costs: !objective.is_empty(),
            has_heuristics: !residual.heuristics.is_empty(),
            has_edges: !residual.edges.is_empty(),
            is_kept,
            is_external,
        }
    }
}

/// The search that finishes a component.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum FinalSearch {
    Clasp,
    External,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) struct Searches {
    pub own_search_first: bool,
    pub last: FinalSearch,
}

pub(in crate::solver) fn choose_searches(goal: &Goal, features: Features) -> Searches {
    if features.is_external {
        debug_assert!(!features.is_kept, "`possible_reuse` rules that out");
        return Searches { own_search_first: false, last: FinalSearch::External };
    }
    // Our own search knows neither `#heuristic` nor `#edge`, nor the user's options for clasp.
    let suits_ours = !features.has_heuristics && !features.has_edges && !goal.is_tuned();
    Searches { own_search_first: !features.is_kept && suits_ours && goal.own_search, last: FinalSearch::Clasp }
}

/// The most visits to a rule in our own search of a program of this size, if this much work is left.
pub(in crate::solver) fn own_search_work(size: usize, left: Option<Work>) -> usize {
    let allowed = left.map_or(usize::MAX, |left| (left / OF_OWN_VISIT) as usize);
    allowed.min(OWN_SEARCH_WORK + OWN_SEARCH_WORK_PER_WORD * size)
}

/// How far to go for the best answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum Effort {
    /// A few dead ends on one thread, which is all that most components need.
    Brief,
    /// Until there is any answer.
    First,
    /// Until the best is proven.
    Full,
}

/// Whether each component gets [`Effort::First`] before any gets [`Effort::Full`], when the brief searches have left
/// this many unfinished.
///
/// So one hard component hides no refutation by an easy one, and a deadline finds an answer. A component that is alone
/// holds up no other.
pub(in crate::solver) fn seeks_any_answer_first(unfinished: usize) -> bool {
    unfinished > 1
}

/// One of clasp's ways to an optimum. What one finds hard is often trivial for another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) enum Optimiser {
    BranchAndBound,
    /// Unsatisfiable cores, of the heaviest weights first.
    StratifiedCores,
    /// Where most weights can be avoided, this needs far fewer dead ends.
    PlainCores,
}

/// One call of clasp. A second thread optimises by stratified cores, and the two share their bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) struct Pass {
    /// That of the first thread.
    pub optimiser: Optimiser,
    pub threads: usize,
    /// `None` is no limit.
    pub dead_ends: Option<u32>,
    /// Whether the last thread ignores `#heuristic`.
    pub is_unsteered: bool,
}

impl Pass {
    fn on_one_thread(optimiser: Optimiser, dead_ends: u32) -> Self {
        Self { optimiser, threads: 1, dead_ends: Some(dead_ends), is_unsteered: false }
    }

    fn unlimited(threads: usize) -> Self {
        Self { optimiser: Optimiser::BranchAndBound, threads, dead_ends: None, is_unsteered: false }
    }
}

/// How one instance of clasp is set up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::solver) struct ClaspPlan {
    /// The threads of a full search.
    pub threads: usize,
    /// Whether the user has left the choice of the optimiser to us.
    pub chooses_optimiser: bool,
    /// Whether the program has `#heuristic`, and some passes ignore it.
    pub has_unsteered_passes: bool,
    /// Whether the optimisers take turns where they would race.
    takes_turns: bool,
    has_costs: bool,
    is_tuned: bool,
}

pub(in crate::solver) fn plan_clasp(goal: &Goal, features: Features) -> ClaspPlan {
    let Features { has_costs, has_heuristics, .. } = features;
    let is_tuned = goal.is_tuned();
    // Two optimisers pay even on one core.
    let races = has_costs && !is_tuned && !goal.is_reproducible;
    ClaspPlan {
        threads: goal.threads.unwrap_or(if races { 2 } else { 1 }),
        chooses_optimiser: !goal.has_option("--opt-s") && !goal.has_option("--conf"),
        has_unsteered_passes: has_heuristics && has_costs && !is_tuned,
        takes_turns: goal.is_reproducible && has_costs && !is_tuned,
        has_costs,
        is_tuned,
    }
}

impl ClaspPlan {
    /// The optimisers for passes with a limit, with the last winner first.
    fn optimisers(&self, prefers_cores: bool) -> Vec<Optimiser> {
        use Optimiser::{BranchAndBound, PlainCores, StratifiedCores};
        if !self.chooses_optimiser || !self.has_costs {
            vec![BranchAndBound]
        } else if prefers_cores {
            vec![StratifiedCores, PlainCores, BranchAndBound]
        } else {
            vec![BranchAndBound, PlainCores]
        }
    }

    /// The passes for the best answer, of which each runs only if those before it have not proven one.
    pub fn passes(&self, effort: Effort, prefers_cores: bool) -> Vec<Pass> {
        let brief = |optimiser| {
            let is_plain = optimiser == Optimiser::PlainCores;
            let dead_ends = if is_plain { BRIEF_DEAD_ENDS_OF_PLAIN_CORES } else { BRIEF_DEAD_ENDS };
            Pass::on_one_thread(optimiser, dead_ends)
        };
        let race = Pass::unlimited(self.threads);
        match effort {
            Effort::Brief if self.is_tuned => Vec::new(),
            Effort::Brief => self.optimisers(prefers_cores).into_iter().map(brief).collect(),
            Effort::Full if self.takes_turns => self.turns(prefers_cores),
            Effort::Full if self.has_unsteered_passes => {
                vec![Pass { dead_ends: Some(STEERED_DEAD_ENDS), ..race }, Pass { is_unsteered: true, ..race }]
            }
            Effort::First | Effort::Full => vec![race],
        }
    }

    /// The passes through the answers that are as good as the best. All but the last have a limit.
    ///
    /// Under costs, to show that no further answer is as good is as hard as proving the optimum was, and only some
    /// optimisers manage it. So they take turns. They cannot race: on several threads,
    /// clasp repeats answers when it goes on from optimising to enumerating.
    pub fn listing_passes(&self, prefers_cores: bool) -> Vec<Pass> {
        if !self.has_costs {
            return vec![Pass::unlimited(if self.is_tuned { self.threads } else { 1 })];
        }
        if !self.chooses_optimiser {
            return vec![Pass::unlimited(1)];
        }
        self.turns(prefers_cores)
    }

    /// Each optimiser in turn, with ever more dead ends.
    fn turns(&self, prefers_cores: bool) -> Vec<Pass> {
        let mut optimisers = self.optimisers(prefers_cores);
        if !optimisers.contains(&Optimiser::StratifiedCores) {
            optimisers.push(Optimiser::StratifiedCores);
        }
        let limits = std::iter::successors(Some(FIRST_TURN_DEAD_ENDS), |limit| limit.checked_mul(TURN_GROWTH));
        let mut passes = Vec::new();
        for limit in limits {
            if self.has_unsteered_passes && limit > STEERED_DEAD_ENDS {
                passes.push(Pass { is_unsteered: true, ..Pass::on_one_thread(Optimiser::StratifiedCores, limit) });
            }
            passes.extend(optimisers.iter().map(|&optimiser| Pass::on_one_thread(optimiser, limit)));
        }
        passes.push(Pass::unlimited(1));
        passes
    }
}
