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
/// Each external slows every search. After this many steps in which only facts changed that had
/// changed before, the solver is rebuilt with the others fixed.
const QUIET_STEPS: usize = 16;
/// That is not worth it if this many steps take less time than one fresh solver.
const STEPS_PER_LOAD: u32 = 32;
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
    /// Whether the next solver is narrow, and the quiet steps that the one after needs for that.
    narrows: bool,
    quiet_steps: usize,
}

impl Chooser {
    pub fn new(reuse: Reuse) -> Self {
        Self {
            reuse,
            live: None,
            wait: 0,
            patience: 1,
            fresh_time: None,
            step_time: Duration::ZERO,
            too_slow: false,
            narrows: false,
            quiet_steps: if reuse == Reuse::Always { 1 } else { QUIET_STEPS },
        }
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
        let would_pay =
            kept.unchanged > SMALL && self.fresh_time.is_some_and(|fresh| self.step_time * STEPS_PER_LOAD > fresh);
        self.narrows = !kept.narrow && kept.quiet >= self.quiet_steps && (would_pay || self.reuse == Reuse::Always);
        lean && !self.too_slow && !self.narrows
    }

    /// Whether the solver that is being loaded is narrow. Each needs twice the quiet of the last.
    pub fn narrows(&mut self) -> bool {
        self.quiet_steps = self.quiet_steps.saturating_mul(1 + usize::from(self.narrows));
        std::mem::take(&mut self.narrows)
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
