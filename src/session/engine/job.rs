//! What goes to the engine for a shot, and what comes back.

use crossbeam_channel::Sender;
use overground_dataflows::control::Stop;
use overground_dataflows::handoff::{Assumption, Refusal};
use overground_dataflows::plan::{FunctionId, PredicateId, StatementId};
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use crate::error::Error;
use crate::formats::Format;
use crate::reply::{Answer, Reply};
use crate::solver::Goal;

/// What is wanted of a shot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::session) enum Task {
    Solve,
    /// The same, after which the engine ends. It frees what only a later shot would need before the search.
    SolveLast,
    Write(Format),
}

/// What holds for one shot alone.
#[derive(Clone)]
pub(in crate::session) struct ShotConditions {
    /// Whether the shot will be undone, so that no later search should start from its answer.
    pub is_try: bool,
    /// The assumptions about the settled layer, and those about the OPT.
    pub settled: Vec<Assumption>,
    pub open: Vec<Assumption>,
    /// Whether the assumptions that have been checked so far hold.
    pub is_met: bool,
    /// In place of the session's.
    pub goal: Option<Box<Goal>>,
    pub gives_hidden: bool,
}

pub(in crate::session) struct Job {
    pub facts: Vec<(PredicateId, Changes)>,
    pub task: Task,
    /// Where the answers go as they are found, if not into the reply.
    pub answer_sender: Option<Sender<Answer>>,
    /// Whether a second thread answers it, so that the dataflow can take the next shot meanwhile.
    pub overlaps: bool,
    /// Whether to stop if it retracts so much that a new engine would be faster.
    pub may_start_over: bool,
    /// The engine stops past this many matches.
    pub most_matches: Option<i64>,
    pub conditions: ShotConditions,
}

/// An engine numbers its requests, and answers them in that order.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::session) struct RequestId(pub(super) u64);

pub(in crate::session) enum Request {
    Shot(Job),
    /// Call one of the user's functions for a reason.
    Call(FunctionId, Vec<Value>),
    /// Free unused symbols.
    Collect,
}

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(in crate::session) enum Response {
    Shot(Product),
    /// The function's values, unless it has failed.
    Called(Option<Vec<Value>>),
    Collected,
}

/// What the engine made of a shot.
#[derive(Default)]
pub(in crate::session) struct Product {
    pub reply: Reply,
    /// The ground program, if that was asked for, in chunks of whole lines.
    pub text: Vec<String>,
    /// How the remembered atoms of its first answer differ from those in this engine's last product.
    pub remembered: Vec<(PredicateId, Changes)>,
    /// Under `--why`, the values in the ground rules of a region without an answer. It is empty if a settled constraint
    /// is violated, and `None` if the solver cannot name a region.
    pub near_conflict: Option<Vec<Value>>,
    /// Whether this engine has had no product before.
    pub is_first: bool,
}

pub(in crate::session) enum ShotFailure {
    /// If one of the user's functions has failed, the text says how.
    Refused(Refusal, Option<String>),
    Failed(Error),
    /// The engine is of no further use.
    Stopped(Stop, Growth),
}

/// What grew in a shot that was stopped.
#[derive(Default)]
pub(in crate::session) enum Growth {
    #[default]
    Unknown,
    /// Earlier shots had left enough behind for a new dataflow to need less.
    Inherited,
    Statement(StatementId),
    Search,
    Answers,
}

impl From<Stop> for ShotFailure {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop, Growth::default())
    }
}
