//! When to keep the solver, and when to let it go.

use std::time::Duration;

use super::kept::Kept;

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
/// The first of those that changes costs another load, so that is not worth it while this many
/// steps take less time than one fresh solver.
const STEPS_PER_LOAD: u32 = 2;
const LONGEST_WAIT: usize = 1024;
/// A kept solver cannot be much faster than this.
const QUICK: Duration = Duration::from_micros(150);
/// A try that doubles a shorter shot than this is soon made up for.
const LONG: Duration = Duration::from_millis(40);
/// A kept search may take as long as a fresh shot did, and this much more.
const SLACK: Duration = Duration::from_millis(1);
/// The first may also take this long for each rule, as clasp prepares them then.
const LOADING: Duration = Duration::from_micros(2);

/// After this many shots in a row that extend the program, as the steps of a plan do, the solver is kept for
/// what it learns. Each such shot is harder than the last, so no earlier time says what it may take.
const EXTENSIONS: usize = 3;

pub(super) struct Chooser {
    reuse: Reuse,
    /// The live rules at the last fresh shot, if that handed most of them off in one region.
    live: Option<usize>,
    /// Shots until the next try. Each try that does not pay doubles `pause`, and waits for it.
    wait: usize,
    pause: usize,
    /// Running means. The first shot counts in neither, as it had no answer to start from.
    fresh_time: Option<Duration>,
    step_time: Option<Duration>,
    has_begun: bool,
    too_slow: bool,
    /// Whether the next solver is narrow, and the quiet steps that the one after needs for that.
    narrows: bool,
    quiet_steps: usize,
    /// The rules of the OPT before this shot, and how many shots in a row have extended them.
    rules: usize,
    extensions: usize,
}

impl Chooser {
    pub fn new(reuse: Reuse) -> Self {
        Self {
            reuse,
            live: None,
            wait: 0,
            pause: 1,
            fresh_time: None,
            step_time: None,
            has_begun: false,
            too_slow: false,
            rules: 0,
            extensions: 0,
            narrows: false,
            quiet_steps: if reuse == Reuse::Always { 1 } else { QUIET_STEPS },
        }
    }

    /// Takes note of a shot. Returns whether it extends the program: it defines new atoms, and drops few rules.
    pub fn observe(&mut self, opt: &Opt) -> bool {
        let counts = opt.counts();
        let grown = counts.rules.saturating_sub(std::mem::replace(&mut self.rules, counts.rules));
        let defines = || opt.journal.added.iter().any(|&rule| !opt.store.heads(rule).is_empty());
        let extends = grown > 0 && 2 * grown >= counts.new_rules && defines();
        self.extensions = if extends { self.extensions + 1 } else { 0 };
        extends
    }

    fn is_growing(&self) -> bool {
        self.extensions >= EXTENSIONS
    }

    pub fn saw_regions(&mut self, largest: usize, live: usize) {
        self.live = (largest > 0 && 2 * largest >= live).then_some(live);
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
        let would_pay = |live| self.fresh_time.is_some_and(|time| time > QUICK) && converged(live);
        self.wait == 0 && self.live.is_some_and(|live| self.is_growing() || would_pay(live))
    }

    pub fn patience(&self, kept: Option<&Kept>) -> Option<Duration> {
        let loaded = kept.filter(|kept| kept.steps == 0).map_or(0, |kept| kept.rules);
        let slack = SLACK + LOADING.saturating_mul(loaded.try_into().unwrap_or(u32::MAX));
        self.fresh_time.filter(|_| self.reuse == Reuse::Auto && !self.is_growing()).map(|fresh| fresh + slack)
    }

    pub fn blame(&mut self) {
        self.too_slow = true;
    }

    /// A solver that is mostly forgotten rules, or atoms of them, is rebuilt so that it stays bounded.
    pub fn keeps(&mut self, kept: &Kept, opt: &Opt) -> bool {
        let counts = opt.counts();
        let held = counts.rules + counts.deleted;
        let lean = kept.rules <= 2 * held + SMALL && kept.atoms() <= 8 * (held + opt.stated.len()) + 16 * SMALL;
        if self.is_growing() {
            return lean;
        }
        let (fresh, step) = self.fresh_time.zip(self.step_time).unwrap_or_default();
        self.too_slow = self.reuse == Reuse::Auto && kept.steps > 1 && step > fresh;
        let would_pay = kept.unchanged > SMALL && step * STEPS_PER_LOAD > fresh;
        self.narrows = !kept.narrow && kept.quiet >= self.quiet_steps && (would_pay || self.reuse == Reuse::Always);
        lean && !self.too_slow && !self.narrows
    }

    /// Whether the solver that is being loaded is narrow. Each needs twice the quiet of the last.
    pub fn narrows(&mut self) -> bool {
        self.quiet_steps = self.quiet_steps.saturating_mul(1 + usize::from(self.narrows));
        std::mem::take(&mut self.narrows)
    }

    /// A solver that was slow under all its assumptions is tried with most facts baked in next.
    pub fn dropped(&mut self, kept: &Kept) {
        let too_slow = std::mem::take(&mut self.too_slow);
        self.narrows |= too_slow && !kept.narrow && kept.unchanged > SMALL;
        let paid = kept.steps >= STEPS_THAT_PAY && !too_slow;
        self.pause = if paid { 1 } else { (self.pause * if too_slow { 16 } else { 2 }).min(LONGEST_WAIT) };
        self.wait = self.pause;
        self.step_time = None;
    }

    pub fn record(&mut self, kept: Option<&Kept>, time: Duration, one_would_do: bool, was_hard: bool) {
        let blend = |mean: Option<Duration>| Some(mean.map_or(time, |mean| (3 * mean + time) / 4));
        match kept {
            Some(kept) if kept.steps == 0 => {}
            Some(_) => self.step_time = blend(self.step_time),
            None if !std::mem::replace(&mut self.has_begun, true) => {}
            None => {
                // Under its assumptions a hard search is often harder still, and the try then doubles a
                // shot. So after a long one, the first try waits for as many shots as it would need to pay.
                let was_long = was_hard && time > LONG;
                if was_long && self.extensions == 0 && self.fresh_time.is_none() && self.live.is_some() {
                    self.wait = self.wait.max(STEPS_THAT_PAY);
                }
                // A shot that touched little says nothing of those that a kept solver would serve.
                self.fresh_time = if self.live.is_some() { blend(self.fresh_time) } else { self.fresh_time };
                self.live = self.live.filter(|_| one_would_do);
            }
        }
    }
}
