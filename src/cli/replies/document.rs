//! The one JSON document of clingo's `--outf=2`. Each shot is a call, and the summary is of the last.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use serde_json::json;

use super::{Style, Verdict, json_list, printed};
use crate::cli::clingo::Printed;
use crate::reply::{Answer, Outcome, Reply};

pub(super) struct Document {
    /// What precedes the first call, until it is written.
    head: Option<String>,
    printed: Printed,
    calls: u64,
    answers: usize,
    last: Reply,
    started: Instant,
}

fn sums(answer: &Answer) -> Vec<i64> {
    answer.cost().iter().map(|&(_, sum)| sum).collect()
}

impl Document {
    pub fn new(files: &[PathBuf], printed: Printed) -> Self {
        let files = json_list(files.iter().map(|path| path.to_str().filter(|&name| name != "-").unwrap_or("stdin")));
        let head = format!(
            "{{\n  \"Solver\": \"overground version {}\",\n  \"Input\": {files},\n  \"Call\": [\n",
            env!("CARGO_PKG_VERSION")
        );
        Self { head: Some(head), printed, calls: 0, answers: 0, last: Reply::default(), started: Instant::now() }
    }
}

impl Style for Document {
    fn begin(&mut self, out: &mut Vec<u8>, verdict: &Verdict) -> io::Result<()> {
        self.last = verdict.clone().unwrap_or_default();
        self.calls += 1;
        self.answers += self.last.answers().len();
        let witness = |answer: &Answer| {
            let mut witness = json!({"Value": answer.atoms().collect::<Vec<_>>()});
            if !answer.cost().is_empty() {
                witness["Costs"] = json!(sums(answer));
            }
            witness
        };
        let witnesses: Vec<_> = printed(self.last.answers(), self.printed).iter().map(witness).collect();
        let call = if witnesses.is_empty() { json!({}) } else { json!({"Witnesses": witnesses}) };
        write!(out, "{}    {call}", self.head.take().as_deref().unwrap_or(",\n"))
    }

    fn close(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let word = |holds| if holds { "yes" } else { "no" };
        let mut models = json!({"Number": self.answers, "More": word(!self.last.is_exhaustive)});
        if let Some(best) = self.last.answers().last().filter(|answer| !answer.cost().is_empty()) {
            let is_optimum = self.last.outcome() == Outcome::Optimum;
            models["Optimum"] = json!(if is_optimum { "yes" } else { "unknown" });
            models["Optimal"] = json!(if is_optimum { self.last.answers().len() } else { 0 });
            models["Costs"] = json!(sums(best));
        }
        writeln!(out, "{}\n  ],\n  \"Result\": \"{}\",", self.head.take().unwrap_or_default(), self.last.outcome())?;
        writeln!(out, "  \"Models\": {models},\n  \"Calls\": {},", self.calls)?;
        writeln!(out, "  \"Time\": {{\"Total\": {:.3}}}\n}}", self.started.elapsed().as_secs_f64())
    }
}
