//! Carries out the strategy's decision whether to keep a solver, and records what came of it.
//!
//! Invariant: the history has a kept solver exactly when the hand-off has one.

use overground_dataflows::handoff::{Delivery, Handoff, ShotStats};
use overground_dataflows::opt::Opt;
use overground_dataflows::values::Symbols;

use crate::options::SolverReuse;
use crate::solver::Goal;
use crate::solver::strategy::{Decision, DropCause, History, decide, possible_reuse};

pub(super) struct Delivering {
    pub handoff: Handoff,
    pub history: History,
    /// Whether a kept solver can take no further shown atom. clasp fixes those of its consequences in its first step.
    has_fixed_output: bool,
    reuse: SolverReuse,
    is_external: bool,
}

impl Delivering {
    /// Each run of an external solver costs a process, so it gets all of the residual as one region.
    pub fn new(opt: &mut Opt, reuse: SolverReuse, goal: &Goal, is_external: bool, workers: usize) -> Self {
        let handoff = Handoff::new(opt, is_external, workers);
        let mut delivering =
            Self { handoff, history: History::new(reuse), has_fixed_output: false, reuse, is_external };
        delivering.set_goal(opt, goal);
        delivering
    }

    /// Starts anew, for a solver that has dropped all that it had.
    pub fn set_goal(&mut self, opt: &mut Opt, goal: &Goal) {
        self.handoff.drop_solver(opt);
        self.history = History::new(possible_reuse(self.reuse, goal, self.is_external, Handoff::can_keep_solver(opt)));
        self.has_fixed_output = goal.wants_consequences();
    }

    /// Says that no shot follows this one.
    pub fn expect_last(&mut self, opt: &mut Opt) {
        if self.handoff.expect_last(opt) {
            self.history = History::new(SolverReuse::Never);
        }
    }

    /// What the solver gets of the shot that the OPT has closed last.
    pub fn next(&mut self, opt: &mut Opt, symbols: &Symbols) -> Delivery {
        self.history.record_shot(ShotStats::of(opt));
        loop {
            debug_assert_eq!(self.history.has_kept_solver(), self.handoff.kept_stats().is_some());
            self.record_kept();
            match decide(&self.history) {
                Decision::Fresh => return self.regions(opt, symbols),
                Decision::Drop(cause) => self.drop_solver(opt, cause),
                Decision::Step => match self.handoff.step(opt, symbols) {
                    Some(Delivery::Step(step)) if self.has_fixed_output && !step.listed.is_empty() => {
                        self.drop_solver(opt, DropCause::Stale);
                    }
                    Some(delivery) => {
                        self.record_kept();
                        return delivery;
                    }
                    None => self.drop_solver(opt, DropCause::Stale),
                },
                Decision::Load => return self.load(opt, symbols),
            }
        }
    }

    fn load(&mut self, opt: &mut Opt, symbols: &Symbols) -> Delivery {
        self.history.record_load();
        let delivery = self.handoff.load(opt, symbols);
        self.record_kept();
        delivery.unwrap_or_else(|| {
            self.drop_solver(opt, DropCause::Stale);
            self.regions(opt, symbols)
        })
    }

    /// The regions that have changed. No solver may be kept.
    pub fn regions(&mut self, opt: &mut Opt, symbols: &Symbols) -> Delivery {
        let (delivery, stats) = self.handoff.regions(opt, symbols);
        self.history.record_regions(stats);
        delivery
    }

    pub fn drop_solver(&mut self, opt: &mut Opt, cause: DropCause) {
        self.handoff.drop_solver(opt);
        self.history.record_drop(cause);
    }

    fn record_kept(&mut self) {
        if let Some(kept) = self.handoff.kept_stats() {
            self.history.record_kept(kept);
        }
    }
}
