//! What a shot gives.

mod current;
mod json;
mod reason;

use std::time::Duration;

pub(crate) use current::Current;
pub(crate) use json::{Json, json_list, write_sums};
use overground_dataflows::control::WorkerShare;
use overground_dataflows::opt::OptStats;
pub use reason::{FailedRule, Reason, ReasonKind};
pub(crate) use reason::{write_array, write_list};
use serde::{Deserialize, Serialize};

use crate::atoms::Atoms;
use crate::error::Error;
use crate::term::Term;

/// How a shot ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Outcome {
    /// There is an answer. With costs, the shot was cut short before it was proven optimal.
    Satisfiable,
    /// There is no answer.
    Unsatisfiable,
    /// The answers are optimal.
    Optimum,
    /// The shot was cut short before any of these was known.
    #[default]
    Unknown,
    /// A shot with this number has counted already, so this one changed nothing.
    Skipped,
}

impl Outcome {
    /// clingo's words for it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Satisfiable => "SATISFIABLE",
            Self::Unsatisfiable => "UNSATISFIABLE",
            Self::Optimum => "OPTIMUM FOUND",
            Self::Unknown => "UNKNOWN",
            Self::Skipped => "SKIPPED",
        }
    }
}

impl std::fmt::Display for Outcome {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str(self.as_str())
    }
}

/// An answer set, as far as it is shown.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Answer {
    pub(crate) atoms: Atoms,
    /// The added and the removed atoms, if they were asked for.
    pub(crate) changes: Option<(Atoms, Atoms)>,
    pub(crate) cost: Vec<(i64, i64)>,
    #[serde(default)]
    pub(crate) hidden: Option<Atoms>,
}

impl Answer {
    pub(crate) fn new(atoms: Atoms, cost: Vec<(i64, i64)>) -> Self {
        Self { atoms, changes: None, cost, hidden: None }
    }

    /// The shown atoms and terms, each once and spelled as clingo prints them. They are sorted by
    /// their text, with runs of digits compared as numbers.
    pub fn atoms(&self) -> impl ExactSizeIterator<Item = &str> {
        self.atoms.iter()
    }

    /// The same as terms, each made when it is read.
    pub fn terms(&self) -> impl ExactSizeIterator<Item = Term> {
        self.atoms.iter().map(term)
    }

    /// Whether a text is among its [`atoms`](Answer::atoms).
    pub fn shows(&self, atom: &str) -> bool {
        self.atoms.contains(atom)
    }

    /// If its shot has [asked for them](crate::Shot::with_hidden): the true atoms that are not shown.
    pub fn hidden(&self) -> Option<impl ExactSizeIterator<Item = &str>> {
        self.hidden.as_ref().map(Atoms::iter)
    }

    /// Whether a text is among those.
    pub fn hides(&self, atom: &str) -> bool {
        self.hidden.as_ref().is_some_and(|hidden| hidden.contains(atom))
    }

    /// Under [`Options::changes`](crate::Options::changes), the atoms that the last reply with an answer lacked.
    pub fn added(&self) -> impl Iterator<Item = &str> {
        self.changes.iter().flat_map(|(added, _)| added.iter())
    }

    /// Under [`Options::changes`](crate::Options::changes), the atoms that only the last reply with an answer had.
    pub fn removed(&self) -> impl Iterator<Item = &str> {
        self.changes.iter().flat_map(|(_, removed)| removed.iter())
    }

    /// Appends it as the JSON object of a reply. The atoms that earlier answers had too are only copied.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        self.write_object(out, Atoms::write_json);
    }

    /// The same with each atom as an object.
    pub fn write_json_terms(&self, out: &mut Vec<u8>) {
        self.write_object(out, |atoms, out| write_array(out, atoms.iter().map(term), |term, out| term.write_json(out)));
    }

    fn write_object(&self, out: &mut Vec<u8>, write: impl Fn(&Atoms, &mut Vec<u8>)) {
        let lists = match &self.changes {
            None => vec![("{\"atoms\": ", &self.atoms)],
            Some((added, removed)) => vec![("{\"add\": ", added), (", \"remove\": ", removed)],
        };
        for (key, atoms) in lists.into_iter().chain(self.hidden.iter().map(|hidden| (", \"hidden\": ", hidden))) {
            out.extend(key.bytes());
            write(atoms, out);
        }
        write_sums(out, "cost", &self.cost);
        out.push(b'}');
    }

    /// Each level on which a weak constraint may count in this shot, with its sum, highest first.
    pub fn cost(&self) -> &[(i64, i64)] {
        &self.cost
    }
}

fn term(atom: &str) -> Term {
    Term::from_spelling(atom).expect("the spelling of a term reads back")
}

/// Why a shot has no answer: rules and assumptions that cannot all be met under its facts.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Why {
    /// Facts of the shot that are enough for this conflict, spelled as atoms are.
    pub facts: Vec<String>,
    /// Rules that cannot all be met with those facts.
    pub rules: Vec<BrokenRule>,
    /// The shot's assumptions that take part, such as `not go(2)`.
    pub assumptions: Vec<String>,
    /// Whether each fact, instance and assumption is needed for this conflict. A deadline may leave more, or no
    /// instances.
    pub minimal: bool,
}

/// A constraint, or a rule with bounds or in an odd loop.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BrokenRule {
    /// `file:line`
    pub at: String,
    /// The start of its text.
    pub text: String,
    /// Its ground rules that take part.
    pub instances: Vec<String>,
    /// Whether there are more of those than the limit.
    pub cut: bool,
}

/// A shot's reply, or why it was refused.
pub(crate) type Replied = Result<Reply, Error>;

pub(crate) fn number(replied: &Replied) -> u64 {
    replied.as_ref().map_or_else(|error| error.shot().unwrap_or_default(), Reply::shot)
}

pub(crate) fn result(replied: &Replied) -> &'static str {
    replied.as_ref().map_or("ERROR", |reply| reply.outcome().as_str())
}

/// The result of a shot that was not refused.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reply {
    pub(crate) shot: u64,
    pub(crate) outcome: Outcome,
    pub(crate) answers: Vec<Answer>,
    pub(crate) interrupted: bool,
    pub(crate) is_try: bool,
    #[serde(default)]
    pub(crate) is_unchanged: bool,
    pub(crate) lower_bound: Vec<(i64, i64)>,
    /// Whether it is known that there is no further answer to list.
    pub(crate) is_exhaustive: bool,
    pub(crate) time: Option<i64>,
    /// The latest event time, of this shot or of an earlier one.
    pub(crate) clock: Option<i64>,
    pub(crate) why: Option<Why>,
    /// `None` if the shot has asked for no reason.
    pub(crate) reasons: Option<Vec<Reason>>,
    pub(crate) stored: Option<Box<Result<Reply, Error>>>,
    /// As [`Current::hidden`].
    #[serde(skip)]
    pub(crate) hidden: Vec<(String, Atoms)>,
    pub(crate) stats: Stats,
    pub(crate) workers: Vec<WorkerShare>,
}

impl Reply {
    /// The number of the shot, from 1. Refused shots count. A try has the number that the next shot will have.
    pub fn shot(&self) -> u64 {
        self.shot
    }

    /// Whether the shot was a [try](crate::Shot::as_try), and has been undone.
    pub fn is_try(&self) -> bool {
        self.is_try
    }

    /// Under [`Options::skip_unchanged`](crate::Options::skip_unchanged), whether it says nothing new.
    pub fn is_unchanged(&self) -> bool {
        self.is_unchanged
    }

    /// Its outcome, and the cost of its first answer.
    pub(crate) fn result(&self) -> (Outcome, Vec<(i64, i64)>) {
        (self.outcome, self.answers.first().map(|answer| answer.cost.clone()).unwrap_or_default())
    }

    /// How the shot ended.
    pub fn outcome(&self) -> Outcome {
        self.outcome
    }

    /// The answers. After an interruption, the best so far.
    pub fn answers(&self) -> &[Answer] {
        &self.answers
    }

    /// Whether the deadline or a [`CancelHandle`](crate::CancelHandle) cut the shot short. Its
    /// facts count all the same.
    pub fn interrupted(&self) -> bool {
        self.interrupted
    }

    /// If the search for an optimum was cut short: a cost that no answer is below, by level, highest first.
    pub fn lower_bound(&self) -> &[(i64, i64)] {
        &self.lower_bound
    }

    /// In milliseconds: the start of its tick, or the time of its record.
    pub fn time(&self) -> Option<i64> {
        self.time
    }

    /// Under [`Options::why`](crate::Options::why), why an unsatisfiable shot is so.
    pub fn why(&self) -> Option<&Why> {
        self.why.as_ref()
    }

    /// The reason for each atom that the shot has [asked](crate::Shot::ask) about. They are about the first
    /// answer, so a reply without an answer has none.
    pub fn reasons(&self) -> &[Reason] {
        self.reasons.as_deref().unwrap_or_default()
    }

    /// For a [skipped](Outcome::Skipped) shot that is the last in the state: the reply that it got, or its refusal.
    pub fn stored(&self) -> Option<&Result<Reply, Error>> {
        self.stored.as_deref()
    }

    /// What the shot cost.
    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    /// What each worker did to ground the shot, those of process 0 first. It is empty if the shot was
    /// cut short before it was ground.
    pub fn workers(&self) -> &[WorkerShare] {
        &self.workers
    }
}

/// What a shot cost.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stats {
    /// Where the time went.
    pub latency: Latency,
    /// The facts that came to hold.
    pub arrived: usize,
    /// The facts that ceased to hold.
    pub left: usize,
    /// The matches that the joins of the open rules made or retracted.
    pub open_matches: u64,
    /// The state of the OPT.
    pub opt: OptStats,
    /// How the solver was used.
    pub solver: SolverUse,
    /// Whether the dataflow and the OPT were built from scratch, as for the first shot.
    pub rebuilt: bool,
    /// The names, strings and function terms that this process holds.
    pub symbols: usize,
}

/// The time of a shot, by phase.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Latency {
    /// The whole of it.
    pub total: Duration,
    /// Parsing the shot and finding what changed.
    pub read: Duration,
    /// The settled layer and the joins, with the hand-over between threads.
    pub dataflow: Duration,
    /// Simplification and desimplification.
    pub opt: Duration,
    /// Making the residual.
    pub handoff: Duration,
    /// Loading the solver, searching, and listing the answers.
    pub solve: Duration,
}

/// How a shot used the solver.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum SolverUse {
    /// Not at all.
    #[default]
    None,
    /// A solver was made for this shot alone.
    Fresh,
    /// A solver was made, to be kept.
    Loaded,
    /// The kept solver was told what changed.
    Kept,
}

impl SolverUse {
    /// Its name in the output of `--stats`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Fresh => "fresh",
            Self::Loaded => "loaded",
            Self::Kept => "kept",
        }
    }
}

/// What one statement has cost the workers so far.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct RuleCost {
    /// `file:line:column`
    pub place: String,
    /// The start of its text.
    pub text: String,
    /// The rows, or pairs of rows, that its joins and filters worked on.
    pub matches: u64,
    /// The time for that, summed over the workers.
    pub time: Duration,
    /// The rows in the arrangements that its joins read now.
    pub arranged_rows: u64,
}
