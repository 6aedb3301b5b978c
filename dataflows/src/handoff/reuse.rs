//! When to keep the solver, and when to let it go.

use std::time::Duration;

use super::kept::Kept;
use super::{Delivery, Residual};
use crate::opt::Opt;

/// Whether the solver is kept from shot to shot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Reuse {
    /// Where that is faster.
    #[default]
    Auto,
    /// Wherever that is sound.
    Always,
    /// Never.
    Never,
}

/// Sizes below this make no difference to a solver.
const SMALL: usize = 256;
/// A kept solver takes the whole OPT, so that must not be more than this many times what is live.
const MOST_RETAINED: usize = 16;
/// Loading has paid once the solver has served this many further shots.
const STEPS_THAT_PAY: usize = 8;
const LONGEST_WAIT: usize = 1024;

pub(super) struct Chooser {
    reuse: Reuse,
    /// The live rules of the last fresh residual, if a solver could have saved work on it.
    live: Option<usize>,
    /// Shots until the next try. Each try that does not pay doubles `patience`, and waits for it.
    wait: usize,
    patience: usize,
    /// Running means.
    fresh_time: Option<Duration>,
    step_time: Duration,
    too_slow: bool,
}

impl Chooser {
    pub fn new(reuse: Reuse) -> Self {
        Self { reuse, live: None, wait: 0, patience: 1, fresh_time: None, step_time: Duration::ZERO, too_slow: false }
    }

    pub fn saw_fresh(&mut self, live: usize, residual: &Residual) {
        self.live = (live > SMALL || !residual.is_decided()).then_some(live);
    }

    pub fn loads(&mut self, opt: &Opt) -> bool {
        if self.reuse != Reuse::Auto {
            return self.reuse == Reuse::Always;
        }
        self.wait = self.wait.saturating_sub(1);
        let counts = opt.counts();
        let definitions = || opt.journal.added.iter().filter(|&&rule| !opt.store.heads(rule).is_empty()).count();
        let converged =
            |live: usize| counts.rules + counts.deleted <= MOST_RETAINED * live + SMALL && definitions() <= live / 16;
        self.wait == 0 && self.live.is_some_and(converged)
    }

    /// A solver that is mostly forgotten rules, or atoms of them, is rebuilt so that it stays bounded.
    pub fn keeps(&mut self, kept: &Kept, opt: &Opt) -> bool {
        let counts = opt.counts();
        let held = counts.rules + counts.deleted;
        let lean = kept.rules <= 2 * held + SMALL && kept.atoms() <= 8 * (held + opt.stated.len()) + 16 * SMALL;
        self.too_slow = self.reuse == Reuse::Auto
            && kept.steps >= STEPS_THAT_PAY
            && self.fresh_time.is_some_and(|fresh| self.step_time > 2 * fresh);
        lean && !self.too_slow
    }

    pub fn dropped(&mut self, kept: &Kept) {
        let paid = kept.steps >= STEPS_THAT_PAY && !std::mem::take(&mut self.too_slow);
        self.patience = if paid { 1 } else { (2 * self.patience).min(LONGEST_WAIT) };
        self.wait = self.patience;
    }

    pub fn record(&mut self, delivery: Delivery, time: Duration) {
        let blend = |mean: Duration| (7 * mean + time) / 8;
        match delivery {
            Delivery::Fresh => self.fresh_time = Some(self.fresh_time.map_or(time, blend)),
            Delivery::Load => self.step_time = Duration::ZERO,
            Delivery::Step => self.step_time = blend(self.step_time),
        }
    }
}
