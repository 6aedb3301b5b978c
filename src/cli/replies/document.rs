//! The one JSON document of clingo's `--outf=2`. Each shot is a call, and the summary is of the last that was no try.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Duration;

use serde_json::{Value, json};

use super::{Cause, Context, Style, is_try, printed};
use crate::cli::clingo::Printed;
use crate::options::Enumeration;
use crate::reply::json_list;
use crate::reply::{Answer, Outcome, Reason, Replied, Reply, write_list};
use crate::run::profiling::record::{PHASES, Record};

pub(super) struct Document {
    /// What precedes the first call, until it is written.
    head: Option<String>,
    printed: Printed,
    context: Context,
    calls: u64,
    answers: usize,
    last: Reply,
    /// The time in the solver: in all, in shots that had an answer, and in those that had none.
    solving: Duration,
    finding: Duration,
    refuting: Duration,
    /// Under `--stats`, the time of all shots in each phase, and the stats of the last.
    stats: Option<([Duration; PHASES.len()], Record)>,
}

fn sums(levels: &[(i64, i64)]) -> Vec<i64> {
    levels.iter().map(|&(_, sum)| sum).collect()
}

/// A time in seconds, with clingo's three decimals.
fn seconds(time: Duration) -> f64 {
    time.as_millis() as f64 / 1000.0
}

/// The processor time of all threads so far.
#[cfg(unix)]
fn processor_time() -> Duration {
    nix::time::clock_gettime(nix::time::ClockId::CLOCK_PROCESS_CPUTIME_ID).map_or(Duration::ZERO, Duration::from)
}

#[cfg(not(unix))]
fn processor_time() -> Duration {
    Duration::ZERO
}

impl Document {
    pub fn new(files: &[PathBuf], printed: Printed, context: Context) -> Self {
        let files = json_list(files.iter().map(|path| path.to_str().filter(|&name| name != "-").unwrap_or("stdin")));
        let head = format!(
            "{{\n  \"Solver\": \"overground version {}\",\n  \"Input\": {files},\n  \"Call\": [\n",
            env!("CARGO_PKG_VERSION")
        );
        Self {
            head: Some(head),
            printed,
            context,
            calls: 0,
            answers: 0,
            last: Reply::default(),
            solving: Duration::ZERO,
            finding: Duration::ZERO,
            refuting: Duration::ZERO,
            stats: None,
        }
    }

    /// clingo's name for the kind of consequences that are wanted, if any are.
    fn consequences(&self) -> Option<&'static str> {
        match self.context.enumeration {
            Enumeration::Brave => Some("Brave"),
            Enumeration::Cautious => Some("Cautious"),
            _ => None,
        }
    }

    /// Adds the costs, and the count of consequences. A reply has consequences only once all are decided, so `Open` is
    /// 0.
    fn describe(&self, answer: &Answer, mut object: Value) -> Value {
        if !answer.cost().is_empty() {
            object["Costs"] = json!(sums(answer.cost()));
        }
        if self.consequences().is_some() {
            object["Consequences"] = json!({"True": answer.atoms().len(), "Open": 0});
        }
        object
    }

    fn models(&self) -> Value {
        let mut models = json!({"Number": self.answers, "More": if self.last.is_exhaustive { "no" } else { "yes" }});
        let Some(best) = self.last.answers().last() else { return models };
        if let Some(kind) = self.consequences() {
            models[kind] = json!("yes");
        }
        if !best.cost().is_empty() {
            let is_optimum = self.last.outcome() == Outcome::Optimum;
            models["Optimum"] = json!(if is_optimum { "yes" } else { "unknown" });
            models["Optimal"] = json!(if is_optimum { self.last.answers().len() } else { 0 });
        }
        self.describe(best, models)
    }

    fn times(&self) -> Value {
        json!({
            "Total": seconds(self.context.started.elapsed()),
            "Solve": seconds(self.solving),
            "Model": seconds(self.finding),
            "Unsat": seconds(self.refuting),
            "CPU": seconds(processor_time()),
        })
    }

    fn statistics(&self) -> Option<Value> {
        let (times, last) = self.stats.as_ref()?;
        let phases = PHASES.iter().zip(times).map(|(&phase, time)| (phase.to_owned(), json!(time.as_secs_f64())));
        let count = |name| self.context.counts.as_ref().map_or(0, |counts| counts.get(name));
        let [binary, ternary] = ["constraints_binary", "constraints_ternary"].map(count);
        Some(json!({
            "Core": {
                "Choices": count("choices"),
                "Conflicts": count("conflicts"),
                "Backtracks": count("conflicts").saturating_sub(count("conflicts_analyzed")),
                "Backjumps": count("conflicts_analyzed"),
                "Restarts": count("restarts"),
            },
            "LP": {
                "Rules": {"Original": count("rules"), "Final": count("rules_tr")},
                "Atoms": count("atoms"),
                "Bodies": {"Original": count("bodies"), "Final": count("bodies_tr")},
                "Tight": if count("sccs") == 0 { "yes" } else { "no" },
                "Equivalences": {"Sum": count("eqs")},
            },
            "Problem": {
                "Variables": count("vars"),
                "Eliminated": count("vars_eliminated"),
                "Frozen": count("vars_frozen"),
                "Constraints": {"Sum": count("constraints") + binary + ternary, "Binary": binary, "Ternary": ternary},
                "AcycEdges": count("acyc_edges"),
            },
            "Overground": {"Phases": Value::Object(phases.collect()), "Last": last},
        }))
    }
}

impl Style for Document {
    fn begin(&mut self, out: &mut Vec<u8>, replied: &Replied) -> io::Result<()> {
        let reply = replied.clone().unwrap_or_default();
        let is_try = is_try(replied);
        self.calls += 1;
        let (latency, now) = (reply.stats().latency, self.context.started.elapsed());
        self.solving += latency.solve;
        match reply.outcome() {
            Outcome::Satisfiable | Outcome::Optimum => self.finding += latency.solve,
            Outcome::Unsatisfiable => self.refuting += latency.solve,
            _ => {}
        }
        let witness = |answer: &Answer| {
            self.describe(answer, json!({"Time": seconds(now), "Value": answer.atoms().collect::<Vec<_>>()}))
        };
        let witnesses: Vec<_> = printed(reply.answers(), self.printed).iter().map(witness).collect();
        let mut call = json!({"Start": seconds(now.saturating_sub(latency.total)), "Stop": seconds(now)});
        if !witnesses.is_empty() {
            call["Witnesses"] = json!(witnesses);
        }
        if is_try {
            call["Try"] = json!(true);
        }
        write!(out, "{}    {call}", self.head.take().as_deref().unwrap_or(",\n"))?;
        if let Some(reasons) = &reply.reasons {
            out.pop();
            write_list(out, "Reasons", reasons, Reason::write_json);
            out.push(b'}');
        }
        if !is_try {
            self.answers += reply.answers().len();
            self.last = reply;
        }
        Ok(())
    }

    fn write_repeated(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        out.pop();
        write!(out, r#","Repeated":true}}"#)
    }

    fn end(&mut self, _: &mut Vec<u8>, stats: Option<&Record>) -> io::Result<()> {
        if let Some(record) = stats {
            let (times, last) = self.stats.get_or_insert_default();
            for (sum, time) in times.iter_mut().zip(record.latency_us.times()) {
                *sum += time;
            }
            last.clone_from(record);
        }
        Ok(())
    }

    fn close(&mut self, out: &mut Vec<u8>, stop: Option<Cause>) -> io::Result<()> {
        let mut members = vec![("Result", json!(self.last.outcome().as_str()))];
        match stop {
            Some(Cause::TimeLimit) => members.push(("TIME LIMIT", json!(1))),
            _ if stop.is_some() || self.last.interrupted() => members.push(("INTERRUPTED", json!(1))),
            _ => {}
        }
        members.push(("Models", self.models()));
        if let Some(best) = self.last.answers().last().filter(|_| !self.last.lower_bound().is_empty()) {
            members.push(("Bounds", json!({"Lower": sums(self.last.lower_bound()), "Upper": sums(best.cost())})));
        }
        members.extend([("Calls", json!(self.calls)), ("Time", self.times())]);
        if let Some(statistics) = self.statistics() {
            members.push(("Stats", statistics));
        }
        write!(out, "{}\n  ]", self.head.take().unwrap_or_default())?;
        for (name, value) in &members {
            write!(out, ",\n  \"{name}\": {value}")?;
        }
        writeln!(out, "\n}}")
    }
}
