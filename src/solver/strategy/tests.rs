//! Each row of a table is a case: what is known, and what must be decided.

use std::time::Duration;

use overground_dataflows::handoff::{KeptStats, RegionStats, ShotStats};

use super::Decision::{Drop, Fresh, Load, Step};
use super::DropCause::{Bloated, Quiet, Slow, Stale};
use super::Optimiser::{BranchAndBound, PlainCores, StratifiedCores};
use super::*;
use crate::options::{Enumeration, Projection, SolverReuse};
use crate::solver::problem::Goal;

const RULES: usize = 10_000;
const WIDE: Decision = Load { narrow: false };
const STEADY: ShotStats =
    ShotStats { rules: RULES, deleted: 0, facts: 1000, new_rules: 0, new_definitions: 0, has_faults: false };
const ONE_REGION: RegionStats = RegionStats { largest: RULES, live: RULES };
const EASY: SolvedShot = SolvedShot { time: Duration::from_millis(4), optimising: 0, was_hard: false };
const SERVING: KeptStats = KeptStats { rules: RULES, atoms: 2000, steps: 20, narrow: false, unchanged: 900, quiet: 0 };

fn taking(micros: u64) -> SolvedShot {
    SolvedShot { time: Duration::from_micros(micros), ..EASY }
}

/// Two fresh shots that went in this way, and then `next` before its decision.
fn after_fresh(reuse: SolverReuse, regions: RegionStats, solved: SolvedShot, next: ShotStats) -> History {
    let mut history = History::new(reuse);
    for _ in 0..2 {
        history.record_shot(STEADY);
        history.record_regions(regions);
        history.record_solved(solved);
    }
    history.record_shot(next);
    history
}

/// Fresh shots of 4 ms, a load, a step that went in this way, and then `next` before its decision.
fn after_step(kept: KeptStats, solved: SolvedShot, next: ShotStats) -> History {
    let mut history = after_fresh(SolverReuse::Auto, ONE_REGION, EASY, STEADY);
    history.record_load();
    history.record_kept(kept);
    history.record_solved(solved);
    history.record_shot(next);
    history
}

/// How many shots pass before a solver is loaded.
fn shots_until_load(mut history: History) -> usize {
    let mut shots = 0;
    while decide(&history) == Fresh {
        history.record_shot(STEADY);
        shots += 1;
    }
    shots
}

#[test]
fn a_solver_is_loaded_where_every_shot_touches_one_large_region() {
    use SolverReuse::{Always, Auto, Never};
    let scattered = RegionStats { largest: 10, live: RULES };
    for (case, reuse, regions, solved, shot, decision) in [
        ("one large region", Auto, ONE_REGION, EASY, STEADY, WIDE),
        ("small regions", Auto, scattered, EASY, STEADY, Fresh),
        ("a fresh shot is as fast as a step", Auto, ONE_REGION, taking(100), STEADY, Fresh),
        ("several optima", Auto, ONE_REGION, SolvedShot { optimising: 2, ..EASY }, STEADY, Fresh),
        ("a hard search", Auto, ONE_REGION, SolvedShot { was_hard: true, ..taking(50_000) }, STEADY, Fresh),
        ("a long shot that is not hard", Auto, ONE_REGION, taking(50_000), STEADY, WIDE),
        ("most of the OPT is not live", Auto, ONE_REGION, EASY, ShotStats { deleted: 20 * RULES, ..STEADY }, Fresh),
        ("many new definitions", Auto, ONE_REGION, EASY, ShotStats { new_definitions: 1000, ..STEADY }, Fresh),
        ("the user forbids it", Never, ONE_REGION, EASY, STEADY, Fresh),
        ("the user demands it", Always, scattered, taking(100), STEADY, WIDE),
        ("a fault", Always, ONE_REGION, EASY, ShotStats { has_faults: true, ..STEADY }, Fresh),
    ] {
        assert_eq!(decide(&after_fresh(reuse, regions, solved, shot)), decision, "{case}");
    }
}

#[test]
fn no_solver_is_kept_where_that_cannot_work() {
    use SolverReuse::{Always, Never};
    for (case, goal, is_external, program_allows, reuse) in [
        ("plain", Goal::plain(), false, true, Always),
        ("a projection", Goal { projects_on: Projection::Shown, ..Goal::plain() }, false, true, Never),
        ("consequences", Goal { enumeration: Enumeration::Brave, ..Goal::plain() }, false, true, Never),
        ("an external solver", Goal::plain(), true, true, Never),
        ("the program rules it out", Goal::plain(), false, false, Never),
    ] {
        assert_eq!(possible_reuse(Always, &goal, is_external, program_allows), reuse, "{case}");
    }
}

#[test]
fn a_solver_is_kept_while_it_is_faster_and_stays_bounded() {
    let quiet = KeptStats { quiet: 16, ..SERVING };
    for (case, kept, micros, shot, decision) in [
        ("fast steps", SERVING, 500, STEADY, Step),
        ("slow steps", SERVING, 5000, STEADY, Drop(Slow)),
        ("one slow step after the load", KeptStats { steps: 1, ..SERVING }, 5000, STEADY, Step),
        ("quiet, and not much faster than fresh", quiet, 3000, STEADY, Drop(Quiet)),
        ("quiet, and fast enough", quiet, 500, STEADY, Step),
        ("quiet, and narrow already", KeptStats { narrow: true, ..quiet }, 3000, STEADY, Step),
        ("quiet, with few externals to fix", KeptStats { unchanged: 10, ..quiet }, 3000, STEADY, Step),
        ("mostly forgotten rules", KeptStats { rules: 3 * RULES, ..SERVING }, 500, STEADY, Drop(Bloated)),
        ("mostly forgotten atoms", KeptStats { atoms: 20 * RULES, ..SERVING }, 500, STEADY, Drop(Bloated)),
        ("a fault", SERVING, 500, ShotStats { has_faults: true, ..STEADY }, Drop(Stale)),
    ] {
        assert_eq!(decide(&after_step(kept, taking(micros), shot)), decision, "{case}");
    }
}

#[test]
fn the_next_load_waits_unless_the_last_has_paid() {
    for (case, steps, cause, wait, narrow) in [
        ("it has paid", 20, Stale, 0, false),
        ("it has not", 3, Stale, 1, false),
        ("it was slow", 20, Slow, 16, false),
        ("it was quiet", 20, Quiet, 0, true),
    ] {
        let mut history = after_step(KeptStats { steps, ..SERVING }, EASY, STEADY);
        history.record_drop(cause);
        assert_eq!((history.next_is_narrow, shots_until_load(history)), (narrow, wait), "{case}");
    }
}

#[test]
fn a_program_that_grows_keeps_its_solver_however_long_it_searches() {
    let mut history = History::new(SolverReuse::Auto);
    let mut decisions = Vec::new();
    for step in 1..=6 {
        history.record_shot(ShotStats { rules: step * RULES, new_rules: RULES, new_definitions: RULES, ..STEADY });
        decisions.push(decide(&history));
        match decide(&history) {
            Fresh => history.record_regions(ONE_REGION),
            Load { .. } => history.record_load(),
            _ => history.record_kept(SERVING),
        }
        assert_eq!(patience(&history), Patience::Unlimited);
        history.record_solved(taking(1000 << step));
    }
    assert_eq!(decisions, [Fresh, Fresh, WIDE, Step, Step, Step]);
}

#[test]
fn a_kept_search_gets_about_the_time_of_a_fresh_shot() {
    let after = |steps| patience(&after_step(KeptStats { steps, ..SERVING }, EASY, STEADY));
    assert_eq!(after(0), Patience::InAll(Duration::from_millis(25)));
    assert_eq!(after(1), Patience::ForFullSearch(Duration::from_millis(5)));
    assert_eq!(patience(&after_fresh(SolverReuse::Auto, ONE_REGION, EASY, STEADY)), Patience::Unlimited);
}

#[test]
fn a_component_gets_the_cheapest_searches_that_suit_it() {
    use FinalSearch::{Clasp, External, RepairThenClasp};
    let (one, all, tuned) =
        (Goal::plain(), Goal { models: 0, ..Goal::plain() }, Goal { threads: Some(4), ..Goal::plain() });
    let plain = Features::default();
    let (kept, costs) = (Features { is_kept: true, ..plain }, Features { has_costs: true, ..plain });
    // The last three are: our own search comes first, the final search, and clasp's threads on two cores.
    for (case, goal, features, wanted) in [
        ("plain", &one, plain, (true, Clasp, 2)),
        ("costs", &one, costs, (true, Clasp, 2)),
        ("#heuristic", &one, Features { has_heuristics: true, ..plain }, (false, Clasp, 1)),
        ("#edge", &one, Features { has_edges: true, ..plain }, (false, Clasp, 2)),
        ("tuned", &tuned, plain, (false, Clasp, 4)),
        ("kept", &one, kept, (false, RepairThenClasp, 2)),
        ("kept, for all answers", &all, kept, (false, Clasp, 2)),
        ("kept, with costs", &one, Features { is_kept: true, ..costs }, (false, Clasp, 2)),
        ("external", &one, Features { is_external: true, ..plain }, (false, External, 2)),
    ] {
        let searches = choose_searches(goal, features);
        assert_eq!((searches.own_search_first, searches.last, plan_clasp(goal, features, 2).threads), wanted, "{case}");
    }
    assert_eq!([plain, costs].map(|features| plan_clasp(&one, features, 1).threads), [1, 2]);
}

#[test]
fn only_a_long_search_for_an_optimum_has_a_pass_that_ignores_the_heuristic() {
    let steered = Features { has_heuristics: true, ..Features::default() };
    let (costs, tuned) = (Features { has_costs: true, ..steered }, Goal { threads: Some(2), ..Goal::plain() });
    for (case, goal, features, wanted) in [
        ("costs", Goal::plain(), costs, &[false, true][..]),
        ("no costs", Goal::plain(), steered, &[false]),
        ("no heuristic", Goal::plain(), Features { has_heuristics: false, ..costs }, &[false]),
        ("tuned", tuned, costs, &[false]),
    ] {
        let plan = plan_clasp(&goal, features, 2);
        let unsteered = |passes: Vec<Pass>| Vec::from_iter(passes.iter().map(|pass| pass.is_unsteered));
        assert_eq!(unsteered(plan.passes(Effort::Full, false)), wanted, "{case}");
        assert_eq!(unsteered(plan.passes(Effort::First, false)), [false], "{case}");
        let listing = unsteered(plan.listing_passes(false));
        assert_eq!((listing[0], listing.contains(&true)), (false, wanted.contains(&true)), "{case}");
    }
}

#[test]
fn only_a_component_that_is_alone_goes_straight_to_its_full_search() {
    assert_eq!([1, 2, 100].map(seeks_any_answer_first), [false, true, true]);
}

#[test]
fn brief_passes_try_the_last_winner_first_and_listing_ends_without_a_limit() {
    let costs = Features { has_costs: true, ..Features::default() };
    let own_options = Goal { clasp_options: vec!["--opt-strategy=usc".into()], ..Goal::plain() };
    for (case, goal, features, prefers_cores, optimisers) in [
        ("no costs", Goal::plain(), Features::default(), true, &[BranchAndBound][..]),
        ("costs", Goal::plain(), costs, false, &[BranchAndBound, PlainCores]),
        ("cores won last", Goal::plain(), costs, true, &[StratifiedCores, PlainCores, BranchAndBound]),
        ("the user's optimiser", own_options, costs, false, &[]),
    ] {
        let plan = plan_clasp(&goal, features, 2);
        let brief = plan.passes(Effort::Brief, prefers_cores);
        assert_eq!(Vec::from_iter(brief.iter().map(|pass| pass.optimiser)), optimisers, "{case}");
        assert!(brief.iter().all(|pass| pass.threads == 1 && pass.dead_ends.is_some()), "{case}");
        let listing = plan.listing_passes(prefers_cores);
        assert_eq!(listing.iter().position(|pass| pass.dead_ends.is_none()), Some(listing.len() - 1), "{case}");
        assert!(listing.iter().all(|pass| pass.threads == 1), "{case}");
    }
}

#[test]
fn repairs_pause_only_while_they_go_on_failing() {
    for (case, working, tried) in [
        ("none works", vec![], Vec::from_iter((1..=10).chain([12, 16, 24]))),
        ("one in nine works", vec![9, 18, 27], Vec::from_iter(1..=30)),
        ("one works after a pause", vec![16], Vec::from_iter((1..=10).chain([12]).chain(16..=26).chain([28]))),
    ] {
        let (mut history, mut found) = (RepairHistory::new(), Vec::new());
        for search in 1..=30 {
            history.record_search();
            if history.is_worth_trying() {
                history.record_repair(working.contains(&search));
                found.push(search);
            }
        }
        assert_eq!(found, tried, "{case}");
    }
}
