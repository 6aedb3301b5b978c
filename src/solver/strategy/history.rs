//! What has been recorded of the shots so far, for the decision whether to keep a solver.
//!
//! Invariant: `kept` describes the solver that is kept now, and is `None` without one.

use overground_dataflows::backoff::Backoff;
use overground_dataflows::handoff::{KeptStats, RegionStats, ShotStats};

use super::work::Work;
use crate::options::SolverReuse;

/// Loading has paid once the solver has served this many further shots.
const STEPS_THAT_PAY: usize = 8;
/// The shots between loads that do not pay.
const LOAD_PAUSES: Backoff = Backoff::new(2, 2, 1024);
/// A solver that was slow counts as this many loads that did not pay, as it has also doubled a shot.
const SLOW_FAILURES: usize = 4;

/// Why a kept solver is dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DropCause {
    /// It cannot be told of this shot.
    Stale,
    /// It is mostly rules that the OPT has forgotten, or their atoms, and would grow without end.
    Bloated,
    /// It is slower than fresh searches were.
    Slow,
}

#[derive(Clone)]
pub(crate) struct History {
    pub(super) reuse: SolverReuse,
    /// The number of the shot at hand among those that were handed off, and what it has made of the OPT.
    pub(super) now: u64,
    pub(super) shot: ShotStats,
    pub(super) kept: Option<KeptStats>,
    /// Whether most live rules of the last fresh shot were in one region that it touched.
    pub(super) has_one_region: bool,
    /// The running mean of such fresh shots.
    pub(super) fresh_work: Option<Work>,
    /// Whether a part has been switched on or off since a shot was last solved. That makes another problem, which may be far harder.
    pub(super) has_new_part: bool,
    /// The work of the last shot that was handed off and solved.
    pub(super) last_work: Option<Work>,
    /// When the next solver may be loaded.
    pub(super) loads: Backoff,
}

impl History {
    pub fn new(reuse: SolverReuse) -> Self {
        Self {
            reuse,
            now: 0,
            shot: ShotStats::default(),
            kept: None,
            has_one_region: false,
            fresh_work: None,
            has_new_part: false,
            last_work: None,
            loads: LOAD_PAUSES,
        }
    }

    pub fn has_kept_solver(&self) -> bool {
        self.kept.is_some()
    }

    pub fn record_shot(&mut self, shot: ShotStats) {
        self.now += 1;
        self.shot = shot;
    }

    pub fn record_new_part(&mut self) {
        self.has_new_part = true;
    }

    /// Records what the kept solver holds now.
    pub fn record_kept(&mut self, kept: KeptStats) {
        debug_assert!(self.kept.is_some(), "a solver is loaded before it is used");
        self.kept = Some(kept);
    }

    pub fn record_load(&mut self) {
        debug_assert!(self.kept.is_none());
        self.kept = Some(KeptStats::default());
    }

    /// Records that the kept solver is gone, if there was one.
    pub fn record_drop(&mut self, cause: DropCause) {
        let Some(kept) = self.kept.take() else { return };
        if cause == DropCause::Slow {
            for _ in 0..SLOW_FAILURES {
                self.loads.fail(self.now);
            }
        } else if kept.steps < STEPS_THAT_PAY {
            self.loads.fail(self.now);
        } else {
            self.loads.reset();
        }
    }

    pub fn record_regions(&mut self, RegionStats { largest, live }: RegionStats) {
        debug_assert!(self.kept.is_none());
        self.has_one_region = largest > 0 && 2 * largest >= live;
    }

    /// Records the work of a shot whose search has ended. The first does not count in the mean, as it had no answer to start
    /// from. Nor does one that touched little, which a kept solver would not serve.
    pub fn record_solved(&mut self, work: Work) {
        let is_first = self.last_work.replace(work).is_none();
        if self.kept.is_none() && self.has_one_region && !is_first {
            self.fresh_work = Some(self.fresh_work.map_or(work, |mean| (3 * mean + work) / 4));
        }
        // A kept solver's work on a new problem is the best guess at what fresh ones would take.
        if std::mem::take(&mut self.has_new_part) && self.kept.is_some() {
            self.fresh_work = self.fresh_work.map(|mean| mean.max(work));
        }
    }
}
