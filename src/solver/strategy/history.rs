//! What has been recorded of the shots so far, for the decision whether to keep a solver.
//!
//! Invariant: `kept` and `step_time` describe the solver that is kept now, and are `None` without one.

use std::time::Duration;

use overground_dataflows::backoff::Backoff;
use overground_dataflows::handoff::{KeptStats, RegionStats, ShotStats};

use crate::options::SolverReuse;

/// Loading has paid once the solver has served this many further shots.
const STEPS_THAT_PAY: usize = 8;
/// The shots between loads that do not pay. See `sensors`.
const LOAD_PAUSES: Backoff = Backoff::new(2, 2, 1024);
/// A solver that was slow counts as this many loads that did not pay, as it has also doubled a shot. See `floors`.
const SLOW_FAILURES: usize = 4;
/// Under its assumptions a hard search is often harder still. So after one of this length, which is an agent's whole
/// time for a decision, the first load waits for as many shots as it would need to pay. See `sensors`.
const LONG_SHOT: Duration = Duration::from_millis(40);

/// A step is *quiet* if only facts change that have changed before. After this many, a wide solver gives way to a
/// narrow one. See `switches`.
const QUIET_STEPS: usize = 16;

/// Why a kept solver is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DropCause {
    /// It cannot be told of this shot.
    Stale,
    /// It is mostly rules that the OPT has forgotten, or their atoms, and would grow without end.
    Bloated,
    /// It is slower than fresh searches were.
    Slow,
    /// Most of its externals never change, so a narrow one would be faster.
    Quiet,
}

/// How a shot's search went, once it has ended.
#[derive(Clone, Copy)]
pub(crate) struct SolvedShot {
    /// The time of its hand-off and its search.
    pub time: Duration,
    /// How many of its components have an optimum to find.
    pub optimising: usize,
    /// Whether it needed more than brief searches.
    pub was_hard: bool,
}

#[derive(Clone)]
pub(crate) struct History {
    pub(super) reuse: SolverReuse,
    /// The number of the shot at hand, from 1, and what it has made of the OPT.
    pub(super) now: u64,
    pub(super) shot: ShotStats,
    /// How many shots in a row have extended the program, as the steps of a plan do.
    pub(super) extensions: usize,
    pub(super) kept: Option<KeptStats>,
    /// The live rules of the last fresh shot, if one solver could have served it: most of them were in one region that
    /// it touched, and at most one component had an optimum to find.
    pub(super) one_region: Option<usize>,
    /// Running means of such fresh shots, and of the kept solver's steps.
    pub(super) fresh_time: Option<Duration>,
    pub(super) step_time: Option<Duration>,
    has_solved: bool,
    /// When the next solver may be loaded.
    pub(super) loads: Backoff,
    /// Whether that one is narrow, and how many quiet steps a solver needs to be replaced by a narrow one.
    pub(super) next_is_narrow: bool,
    pub(super) quiet_steps: usize,
}

impl History {
    pub fn new(reuse: SolverReuse) -> Self {
        Self {
            reuse,
            now: 0,
            shot: ShotStats::default(),
            extensions: 0,
            kept: None,
            one_region: None,
            fresh_time: None,
            step_time: None,
            has_solved: false,
            loads: LOAD_PAUSES,
            next_is_narrow: false,
            quiet_steps: if reuse == SolverReuse::Always { 1 } else { QUIET_STEPS },
        }
    }

    pub fn has_kept_solver(&self) -> bool {
        self.kept.is_some()
    }

    /// Whether the shot at hand extends the program: it defines new atoms, and drops few rules.
    pub fn is_extension(&self) -> bool {
        self.extensions > 0
    }

    pub fn record_shot(&mut self, shot: ShotStats) {
        let grown = shot.rules.saturating_sub(self.shot.rules);
        let extends = grown > 0 && 2 * grown >= shot.new_rules && shot.new_definitions > 0;
        self.extensions = if extends { self.extensions + 1 } else { 0 };
        self.now += 1;
        self.shot = shot;
    }

    /// Records what the kept solver holds now.
    pub fn record_kept(&mut self, kept: KeptStats) {
        debug_assert!(self.kept.is_some(), "a solver is loaded before it is used");
        self.kept = Some(kept);
    }

    /// Each narrow solver doubles the quiet steps that the next one needs, as its fixed facts may change after all.
    pub fn record_load(&mut self) {
        debug_assert!(self.kept.is_none() && self.step_time.is_none());
        let narrow = std::mem::take(&mut self.next_is_narrow);
        if narrow {
            self.quiet_steps = self.quiet_steps.saturating_mul(2);
        }
        self.kept = Some(KeptStats { narrow, ..KeptStats::default() });
    }

    /// Records that the kept solver is gone, if there was one.
    pub fn record_drop(&mut self, cause: DropCause) {
        let Some(kept) = self.kept.take() else { return };
        self.step_time = None;
        self.next_is_narrow = cause == DropCause::Quiet;
        if cause == DropCause::Slow {
            for _ in 0..SLOW_FAILURES {
                self.loads.fail(self.now);
            }
        } else if kept.steps < STEPS_THAT_PAY {
            // The pause counts from the last shot that the solver served. See `guests`.
            self.loads.fail(self.now.saturating_sub(1));
        } else {
            self.loads.reset();
        }
    }

    pub fn record_regions(&mut self, RegionStats { largest, live }: RegionStats) {
        debug_assert!(self.kept.is_none());
        self.one_region = (largest > 0 && 2 * largest >= live).then_some(live);
    }

    /// A load counts in neither mean. Nor does the first shot, which had no answer to start from.
    pub fn record_solved(&mut self, solved: SolvedShot) {
        let blend = |mean: Option<Duration>| Some(mean.map_or(solved.time, |mean| (3 * mean + solved.time) / 4));
        if let Some(kept) = self.kept {
            if kept.steps > 0 {
                self.step_time = blend(self.step_time);
            }
            return;
        }
        let is_first = !std::mem::replace(&mut self.has_solved, true);
        // A shot that touched little says nothing of those that a kept solver would serve.
        if is_first || self.one_region.is_none() {
            return;
        }
        if self.fresh_time.is_none() && solved.was_hard && solved.time > LONG_SHOT && !self.is_extension() {
            self.loads.postpone(self.now + STEPS_THAT_PAY as u64);
        }
        self.fresh_time = blend(self.fresh_time);
        // One solver would have to search the product of independent optimisation problems.
        if solved.optimising > 1 {
            self.one_region = None;
        }
    }
}
