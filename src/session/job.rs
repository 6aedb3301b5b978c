//! What goes to the engine for a shot, and what comes back.

use overground_dataflows::control::Stop;
use overground_dataflows::handoff::Refusal;
use overground_dataflows::plan::{PredicateId, StatementId};
use overground_dataflows::rows::Changes;

use crate::{Error, Format, Reply};

/// What is wanted of a shot.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Task {
    Solve,
    Write(Format),
}

pub(super) struct Job {
    pub facts: Vec<(PredicateId, Changes)>,
    pub task: Task,
    /// Whether a second thread answers it, so that the dataflow can take the next shot meanwhile.
    pub relayed: bool,
}

pub(super) enum Request {
    Shot(Job),
    /// Free unused symbols. It is answered with an empty product.
    Collect,
}

/// What the engine made of a shot.
#[derive(Default)]
pub(super) struct Product {
    pub reply: Reply,
    /// The ground program, if that was asked for.
    pub text: String,
    /// How the remembered atoms of its first answer differ from those in this engine's last product.
    pub remembered: Vec<(PredicateId, Changes)>,
}

pub(super) type Response = Result<Product, Failure>;

pub(super) enum Failure {
    Refused(Refusal),
    Failed(Error),
    /// The engine is of no further use.
    Stopped(Stop, Growth),
}

/// What grew in a shot that was stopped.
#[derive(Default)]
pub(super) enum Growth {
    #[default]
    Unknown,
    /// Earlier shots had left enough behind for a new dataflow to need less.
    Inherited,
    Statement(StatementId),
    Search,
}

impl From<Stop> for Failure {
    fn from(stop: Stop) -> Self {
        Self::Stopped(stop, Growth::default())
    }
}
