//! What has happened lately, for `/status` and the page.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::atoms::Atoms;
use crate::error::Error;
use crate::input::Counts;
use crate::reply::{Current, RuleCost, Stats};
use crate::run::profiling::histograms::{Histograms, QUANTILES};
use crate::run::profiling::record::{PHASES, Times};
use crate::syntax::excerpt;
use crate::time;

/// How many seconds, changes, refusals and rules are kept.
const SECONDS: i64 = 120;
const CHANGES: usize = 200;
const REFUSALS: usize = 50;
const RULES: usize = 10;
/// The most arrivals that are kept of one shot, the most departures, and the most bytes of a text.
const OF_ONE_SHOT: usize = 50;
const LONGEST_TEXT: usize = 2000;

/// The shots of one second.
#[derive(Clone, Default, Serialize, ToSchema)]
struct Second {
    /// Seconds since 1970, by the server's clock.
    second: i64,
    shots: u64,
    /// The events and facts that have arrived.
    arrivals: u64,
    /// The milliseconds that the shots have taken together, in the order of `phases`.
    milliseconds: Vec<f64>,
}

/// An atom has begun or ceased to hold.
#[derive(Clone, Serialize, ToSchema)]
struct Turn {
    shot: u64,
    /// The shot's time in milliseconds, or else the server's.
    time: i64,
    atom: String,
    holds: bool,
    /// How many further atoms have done the same in that shot, and are not listed.
    more: usize,
}

#[derive(Clone, Serialize, ToSchema)]
struct Refusal {
    /// The server's time in milliseconds.
    time: i64,
    error: String,
    record: Option<String>,
}

#[derive(Clone, Serialize, ToSchema)]
struct CostlyRule {
    place: String,
    text: String,
    matches: u64,
    milliseconds: f64,
}

#[derive(Serialize, ToSchema)]
struct Source {
    name: String,
    accepted: u64,
    refused: u64,
}

/// What the page shows beside the answer. Its lists have the latest first, but for `seconds`.
#[derive(Serialize, ToSchema)]
pub(super) struct Status {
    /// The server's time in milliseconds.
    now: i64,
    shot: u64,
    result: &'static str,
    time: Option<i64>,
    /// Each level with its sum, the highest first.
    cost: Vec<[i64; 2]>,
    /// A text that changes with the rules.
    rules: String,
    sources: Vec<Source>,
    turns: Vec<Turn>,
    refusals: Vec<Refusal>,
    /// The total, and then the phases that add up to it.
    phases: Vec<&'static str>,
    seconds: Vec<Second>,
    /// For each percentile: the milliseconds of each phase, over all shots of this run.
    percentiles: BTreeMap<&'static str, Vec<f64>>,
    opt_rules: usize,
    opt_atoms: usize,
    costliest_rules: Vec<CostlyRule>,
}

#[derive(Default)]
pub(super) struct Activity {
    pub sources: Vec<Arc<Counts>>,
    seconds: VecDeque<Second>,
    histograms: Histograms,
    last: Stats,
    turns: VecDeque<Turn>,
    refusals: VecDeque<Refusal>,
    rules: Vec<CostlyRule>,
}

fn shortened(text: &str) -> String {
    if text.len() > LONGEST_TEXT { excerpt(text).to_string() } else { text.into() }
}

impl Activity {
    pub fn note_shot(&mut self, stats: Stats, times: Times) {
        let second = time::now().div_euclid(1000);
        let empty = || Second { second, milliseconds: vec![0.0; PHASES.len()], ..Second::default() };
        let mut sum = self.seconds.pop_back_if(|last| last.second == second).unwrap_or_else(empty);
        sum.shots += 1;
        sum.arrivals += stats.arrived as u64;
        sum.milliseconds.iter_mut().zip(times).for_each(|(sum, time)| *sum += time.as_secs_f64() * 1e3);
        self.seconds.push_back(sum);
        while self.seconds.pop_front_if(|first| first.second.abs_diff(second) > SECONDS as u64).is_some() {}
        self.histograms.record(times);
        self.last = stats;
    }

    pub fn note_turns(&mut self, current: &Current, (added, removed): &(Atoms, Atoms)) {
        let (shot, time) = (current.shot, current.time.unwrap_or_else(time::now));
        for (atoms, holds) in [(removed, false), (added, true)] {
            let listed = Vec::from_iter(atoms.iter().take(OF_ONE_SHOT));
            let mut more = atoms.len() - listed.len();
            for atom in listed.into_iter().rev() {
                self.turns.push_front(Turn {
                    shot,
                    time,
                    atom: shortened(atom),
                    holds,
                    more: std::mem::take(&mut more),
                });
            }
        }
        self.turns.truncate(CHANGES);
    }

    pub fn note_refusal(&mut self, error: &Error) {
        let (record, error) = (error.record().map(String::from), shortened(&error.to_string()));
        self.refusals.push_front(Refusal { time: time::now(), error, record });
        self.refusals.truncate(REFUSALS);
    }

    pub fn note_rules(&mut self, rules: Vec<RuleCost>) {
        let rule = |RuleCost { place, text, matches, time, .. }| CostlyRule {
            place,
            text,
            matches,
            milliseconds: time.as_secs_f64() * 1e3,
        };
        self.rules = rules.into_iter().take(RULES).map(rule).collect();
    }

    /// `rules` is the hash of the current ones.
    pub fn status(&self, current: &Current, rules: u64) -> Status {
        let source =
            |it: &Arc<Counts>| Source { name: it.name.clone(), accepted: it.accepted.get(), refused: it.refused.get() };
        let of_phases =
            |quantile| (0..PHASES.len()).map(|phase| self.histograms.milliseconds(phase, quantile)).collect();
        let quantiles = QUANTILES.iter().filter(|_| self.histograms.shots() > 0);
        Status {
            now: time::now(),
            shot: current.shot,
            result: current.outcome.as_str(),
            time: current.time,
            cost: current.cost.iter().map(|&pair| pair.into()).collect(),
            rules: format!("{rules:016x}"),
            sources: self.sources.iter().map(source).collect(),
            turns: self.turns.clone().into(),
            refusals: self.refusals.clone().into(),
            phases: PHASES.into(),
            seconds: self.seconds.clone().into(),
            percentiles: quantiles.map(|&(name, quantile)| (name, of_phases(quantile))).collect(),
            opt_rules: self.last.opt.rules,
            opt_atoms: self.last.opt.atoms,
            costliest_rules: self.rules.clone(),
        }
    }
}
