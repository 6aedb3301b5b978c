//! Each row of a table is a case: what is known, and what must be decided.

use overground_dataflows::handoff::{KeptStats, RegionStats, ShotStats};

use super::Decision::{Drop, Fresh, Load, Step};
use super::DropCause::{Bloated, Slow, Stale};
use super::Optimiser::{BranchAndBound, PlainCores, StratifiedCores};
use super::work::Work;
use super::*;
use crate::options::{Enumeration, Projection, SolverReuse};
use crate::solver::problem::Goal;

const RULES: usize = 10_000;
const FRESH_WORK: Work = 4_000_000;
const STEADY: ShotStats = ShotStats { rules: RULES, facts: 1000, has_faults: false };
const FAULTY: ShotStats = ShotStats { has_faults: true, ..STEADY };
const ONE_REGION: RegionStats = RegionStats { largest: RULES, live: RULES };
const SERVING: KeptStats = KeptStats { rules: RULES, atoms: 2000, steps: 20 };

/// Two fresh shots with these regions, and then `next` before its decision.
fn after_fresh(reuse: SolverReuse, regions: RegionStats, next: ShotStats) -> History {
    let mut history = History::new(reuse);
    for _ in 0..2 {
        history.record_shot(STEADY);
        history.record_regions(regions);
        history.record_solved(FRESH_WORK);
    }
    history.record_shot(next);
    history
}

/// Fresh shots, a load, a step that went in this way, and then `next` before its decision.
fn after_step(kept: KeptStats, work: Work, next: ShotStats) -> History {
    let mut history = after_fresh(SolverReuse::Auto, ONE_REGION, STEADY);
    history.record_load();
    history.record_kept(kept);
    history.record_solved(work);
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
    for (case, reuse, regions, shot, decision) in [
        ("one large region", Auto, ONE_REGION, STEADY, Load),
        ("small regions", Auto, scattered, STEADY, Fresh),
        ("the user forbids it", Never, ONE_REGION, STEADY, Fresh),
        ("the user demands it", Always, scattered, STEADY, Load),
        ("a fault", Always, ONE_REGION, FAULTY, Fresh),
    ] {
        assert_eq!(decide(&after_fresh(reuse, regions, shot)), decision, "{case}");
    }
}

#[test]
fn a_repair_gets_a_share_of_the_work_where_one_answer_of_one_large_region_is_wanted() {
    use SolverReuse::{Auto, Never};
    let (one, all) = (Goal::plain(), Goal { models: 0, ..Goal::plain() });
    for (case, reuse, regions, goal, work) in [
        ("one large region", Auto, ONE_REGION, &one, Some(FRESH_WORK / 8 + 1)),
        ("small regions", Auto, RegionStats { largest: 10, live: RULES }, &one, None),
        ("all answers", Auto, ONE_REGION, &all, None),
        ("the user forbids it", Never, ONE_REGION, &one, None),
    ] {
        assert_eq!(repair_work(&after_fresh(reuse, regions, STEADY), goal), work, "{case}");
    }
}

#[test]
fn no_solver_is_kept_where_that_cannot_work() {
    use SolverReuse::{Always, Never};
    for (case, goal, is_external, program_allows, reuse) in [
        ("plain", Goal::plain(), false, true, Always),
        ("a projection", Goal { projects_on: Projection::Shown, ..Goal::plain() }, false, true, Never),
        ("consequences", Goal { enumeration: Enumeration::Brave, ..Goal::plain() }, false, true, Always),
        ("an external solver", Goal::plain(), true, true, Never),
        ("the program rules it out", Goal::plain(), false, false, Never),
    ] {
        assert_eq!(possible_reuse(Always, &goal, is_external, program_allows), reuse, "{case}");
    }
}

#[test]
fn a_solver_is_kept_while_it_is_faster_and_stays_bounded() {
    let (less, more) = (FRESH_WORK / 2, FRESH_WORK * 2);
    for (case, kept, work, shot, decision) in [
        ("fast steps", SERVING, less, STEADY, Step),
        ("slow steps", SERVING, more, STEADY, Drop(Slow)),
        ("a slow load", KeptStats { steps: 0, ..SERVING }, more, STEADY, Step),
        ("mostly forgotten rules", KeptStats { rules: 3 * RULES, ..SERVING }, less, STEADY, Drop(Bloated)),
        ("mostly forgotten atoms", KeptStats { atoms: 20 * RULES, ..SERVING }, less, STEADY, Drop(Bloated)),
        ("a fault", SERVING, less, FAULTY, Drop(Stale)),
    ] {
        assert_eq!(decide(&after_step(kept, work, shot)), decision, "{case}");
    }
}

#[test]
fn a_kept_solver_is_not_held_against_the_fresh_shots_before_a_part_was_ground() {
    let mut history = after_step(SERVING, FRESH_WORK * 100, STEADY);
    history.record_new_part();
    assert_eq!((decide(&history), patience(&history)), (Step, None));
    history.record_solved(FRESH_WORK * 200);
    history.record_shot(STEADY);
    assert_eq!(decide(&history), Step);
    assert!(patience(&history).is_some_and(|most| most < FRESH_WORK * 201));
}

#[test]
fn the_next_load_waits_unless_the_last_has_paid() {
    for (case, steps, cause, wait) in
        [("it has paid", 20, Stale, 0), ("it has not", 3, Stale, 2), ("it was slow", 20, Slow, 16)]
    {
        let mut history = after_step(KeptStats { steps, ..SERVING }, FRESH_WORK, STEADY);
        history.record_drop(cause);
        assert_eq!(shots_until_load(history), wait, "{case}");
    }
}

#[test]
fn a_kept_search_gets_about_the_work_of_a_fresh_shot() {
    assert_eq!(patience(&after_step(SERVING, 0, STEADY)), Some(5_000_000));
    assert_eq!(patience(&after_step(KeptStats { steps: 0, ..SERVING }, 0, STEADY)), Some(16_200_000));
    assert_eq!(patience(&after_fresh(SolverReuse::Auto, ONE_REGION, STEADY)), None);
}

#[test]
fn a_component_gets_the_cheapest_searches_that_suit_it() {
    use FinalSearch::{Clasp, External};
    let (one, all, tuned) =
        (Goal::plain(), Goal { models: 0, ..Goal::plain() }, Goal { threads: Some(4), ..Goal::plain() });
    let plain = Features::default();
    let (kept, costs) = (Features { is_kept: true, ..plain }, Features { has_costs: true, ..plain });
    // The last three are: our own search comes first, the final search, and clasp's threads.
    for (case, goal, features, wanted) in [
        ("plain", &one, plain, (true, Clasp, 1)),
        ("costs", &one, costs, (true, Clasp, 2)),
        ("#heuristic", &one, Features { has_heuristics: true, ..plain }, (false, Clasp, 1)),
        ("#edge", &one, Features { has_edges: true, ..plain }, (false, Clasp, 1)),
        ("tuned", &tuned, plain, (false, Clasp, 4)),
        ("kept", &one, kept, (false, Clasp, 1)),
        ("kept, for all answers", &all, kept, (false, Clasp, 1)),
        ("kept, with costs", &one, Features { is_kept: true, ..costs }, (false, Clasp, 2)),
        ("external", &one, Features { is_external: true, ..plain }, (false, External, 1)),
    ] {
        let searches = choose_searches(goal, features);
        assert_eq!((searches.own_search_first, searches.last, plan_clasp(goal, features).threads), wanted, "{case}");
    }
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
        let plan = plan_clasp(&goal, features);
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
        let plan = plan_clasp(&goal, features);
        let brief = plan.passes(Effort::Brief, prefers_cores);
        assert_eq!(Vec::from_iter(brief.iter().map(|pass| pass.optimiser)), optimisers, "{case}");
        assert!(brief.iter().all(|pass| pass.threads == 1 && pass.dead_ends.is_some()), "{case}");
        let listing = plan.listing_passes(prefers_cores);
        assert_eq!(listing.iter().position(|pass| pass.dead_ends.is_none()), Some(listing.len() - 1), "{case}");
        assert!(listing.iter().all(|pass| pass.threads == 1), "{case}");
    }
}

#[test]
fn in_a_reproducible_run_the_optimisers_take_turns() {
    let goal = Goal { is_reproducible: true, ..Goal::plain() };
    let passes = plan_clasp(&goal, Features { has_costs: true, ..Features::default() }).passes(Effort::Full, false);
    assert!(passes.iter().all(|pass| pass.threads == 1));
    assert_eq!([0, 1, 2].map(|turn| passes[turn].optimiser), [BranchAndBound, PlainCores, StratifiedCores]);
    assert!(passes[3].dead_ends > passes[0].dead_ends && passes.last().unwrap().dead_ends.is_none());
}
