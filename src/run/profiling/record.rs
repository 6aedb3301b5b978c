//! The stats of one shot, as replies and profiles hold them.

use std::time::Duration;

use overground_dataflows::control::WorkerShare;
use overground_dataflows::opt::OptStats;
use serde::{Deserialize, Serialize};

use crate::reply::{self, Latency, Replied, Reply, RuleCost};

/// The total, and then the phases that add up to it.
pub const PHASES: [&str; 8] = ["total", "wait", "read", "dataflow", "opt", "handoff", "solve", "write"];

/// The times of a shot, in the order of [`PHASES`].
pub type Times = [Duration; PHASES.len()];

/// The times of a shot that was `wait` overdue, then took `elapsed`, and whose reply took `write`.
pub fn times(replied: &Replied, wait: Duration, elapsed: Duration, write: Duration) -> Times {
    let Latency { read, dataflow, opt, handoff, solve, .. } =
        replied.as_ref().map(|it| it.stats.latency).unwrap_or_default();
    [wait + elapsed + write, wait, read, dataflow, opt, handoff, solve, write]
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Microseconds {
    total: u64,
    wait: u64,
    read: u64,
    dataflow: u64,
    opt: u64,
    handoff: u64,
    solve: u64,
    write: u64,
}

impl Microseconds {
    pub fn new(times: Times) -> Self {
        let [total, wait, read, dataflow, opt, handoff, solve, write] =
            times.map(|time| (time.as_nanos() as u64 + 500) / 1000);
        Self { total, wait, read, dataflow, opt, handoff, solve, write }
    }

    pub fn times(self) -> Times {
        [self.total, self.wait, self.read, self.dataflow, self.opt, self.handoff, self.solve, self.write]
            .map(Duration::from_micros)
    }
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Facts {
    pub arrived: usize,
    pub left: usize,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Worker {
    pub time_us: u64,
    pub matches: u64,
}

impl From<&WorkerShare> for Worker {
    fn from(share: &WorkerShare) -> Self {
        Self { time_us: share.time.as_micros() as u64, matches: share.matches }
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Rule {
    pub place: String,
    pub text: String,
    pub matches: u64,
    pub time_us: u64,
    pub arranged_rows: u64,
}

impl From<RuleCost> for Rule {
    fn from(RuleCost { place, text, matches, time, arranged_rows, .. }: RuleCost) -> Self {
        Self { place, text, matches, time_us: time.as_micros() as u64, arranged_rows }
    }
}

/// Unknown fields are skipped and most may be missing, so that any release reads any other's.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Record {
    pub shot: u64,
    #[serde(default)]
    pub result: std::borrow::Cow<'static, str>,
    pub latency_us: Microseconds,
    #[serde(default)]
    pub facts: Facts,
    #[serde(default)]
    pub opt: OptStats,
    #[serde(default)]
    pub open_matches: u64,
    #[serde(default)]
    pub symbols: usize,
    #[serde(default)]
    pub solver: std::borrow::Cow<'static, str>,
    #[serde(default)]
    pub rebuilt: bool,
    #[serde(default)]
    pub workers: Vec<Worker>,
    /// Only the last record of a profile has them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub costliest_rules: Vec<Rule>,
}

impl Record {
    pub fn new(replied: &Replied, times: Times) -> Self {
        let stats = replied.as_ref().map(|reply| reply.stats).unwrap_or_default();
        Self {
            shot: reply::number(replied),
            result: reply::result(replied).into(),
            latency_us: Microseconds::new(times),
            facts: Facts { arrived: stats.arrived, left: stats.left },
            opt: stats.opt,
            open_matches: stats.open_matches,
            symbols: stats.symbols,
            solver: stats.solver.as_str().into(),
            rebuilt: stats.rebuilt,
            workers: replied.iter().flat_map(Reply::workers).map(Into::into).collect(),
            costliest_rules: Vec::new(),
        }
    }
}

impl Reply {
    /// The `stats` of a JSON reply.
    #[doc(hidden)]
    pub fn stats_as_json(&self) -> String {
        let replied = Ok(self.clone());
        let times = times(&replied, Duration::ZERO, self.stats.latency.total, Duration::ZERO);
        serde_json::to_string(&Record::new(&replied, times)).unwrap_or_default()
    }
}
