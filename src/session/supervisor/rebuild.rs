//! When an engine is replaced by one that is built from the current facts.

use std::time::{Duration, Instant};

use overground_dataflows::backoff::Backoff;

use crate::compile::{Choices, Planned};
use crate::options::Retain;
use crate::session::facts::Facts;
use crate::setup::Setup;

/// Planning a rule takes about as long as this many arrivals do.
const ARRIVALS_PER_RULE: usize = 8;
/// New join orders must save a third of the estimated rows, and this many.
const FEW_ROWS: f64 = 2000.0;
/// Work that is dropped at some age may next time take this many times as long. With 3, all that
/// is dropped adds up to less than one and a half times the work that ends.
const ALLOWANCE_FACTOR: u32 = 3;
/// Late work is dropped once it was out of date in this many polls, over any number of shots, so
/// that a stage which is about to end does not cost all the work before it.
const STALE_POLLS: u32 = 3;

/// Whether the facts have grown enough for the joins to be planned again.
pub(super) fn should_plan(setup: &Setup, facts: &Facts) -> bool {
    setup.options.retain != Retain::All && facts.has_outgrown(ARRIVALS_PER_RULE * setup.lowered.rules())
}

/// A plan for the facts as they are now, if it is worth a new engine.
pub(super) fn better_plan(setup: &Setup, facts: &mut Facts, running: &Choices) -> Option<Planned> {
    let planned = should_plan(setup, facts).then(|| setup.plan(&facts.take_sizes(), Some(running)))?;
    let has_better_orders = planned.choices.earlier_cost > 1.5 * planned.choices.cost + FEW_ROWS;
    (has_better_orders || planned.choices.has_new_event_windows(running)).then_some(planned)
}

/// How long a grounding may go on although later shots have changed its facts. It grows whenever
/// one is dropped, so a finite grounding ends, and a runaway one does not outlive its cause for long.
pub(super) struct Allowance {
    length: Duration,
    since: Instant,
    stale_polls: u32,
}

impl Allowance {
    pub fn new() -> Self {
        Self { length: Duration::ZERO, since: Instant::now(), stale_polls: 0 }
    }

    pub fn work_begins(&mut self) {
        (self.since, self.stale_polls) = (Instant::now(), 0);
    }

    pub fn work_ends(&mut self) {
        self.length = Duration::ZERO;
    }

    /// Records that the work was found at a rule whose facts have changed since. Returns whether to drop it.
    pub fn note_stale_poll(&mut self) -> bool {
        self.stale_polls = self.stale_polls.saturating_add(1);
        let is_dropped = self.stale_polls >= STALE_POLLS && self.since.elapsed() >= self.length;
        if is_dropped {
            self.length = ALLOWANCE_FACTOR * self.since.elapsed();
        }
        is_dropped
    }
}

/// Whether a shot that retracts much gets a new engine.
///
/// Retention learns only from shots of one engine that their facts come back, and then such shots cost
/// nothing. So if they go on coming, an engine is left to learn for a while, each time after more of them.
pub(super) struct StartOverPolicy {
    new_engines: u64,
    /// The pauses between trials, counted in new engines.
    trials: Backoff,
    /// The shots that are left of the trial under way.
    trial_shots: u32,
}

impl StartOverPolicy {
    const TRIAL_PAUSES: Backoff = Backoff::new(3, 16, u64::MAX);
    const TRIAL_SHOTS: u32 = 32;

    pub fn new() -> Self {
        let mut trials = Self::TRIAL_PAUSES;
        trials.fail(0);
        Self { new_engines: 0, trials, trial_shots: 0 }
    }

    pub fn may_start_over(&self) -> bool {
        self.trial_shots == 0
    }

    pub fn note_shot(&mut self) {
        self.trial_shots = self.trial_shots.saturating_sub(1);
    }

    pub fn note_new_engine(&mut self) {
        self.new_engines += 1;
        if self.trials.allows(self.new_engines) {
            self.trials.fail(self.new_engines);
            self.trial_shots = Self::TRIAL_SHOTS;
        }
    }
}
