//! What an engine's failure means for a shot, and how the user is told of it.

use overground_dataflows::control::Stop;
use overground_dataflows::handoff::Refusal;
use overground_dataflows::plan::Fault;

use super::machine::Verdict;
use crate::error::{Error, ErrorKind};
use crate::session::engine::{Growth, ShotFailure};
use crate::setup::Setup;
use crate::{limits, memory};

pub(super) fn verdict(failure: &ShotFailure) -> Verdict {
    match failure {
        ShotFailure::Refused(Refusal { fault: Fault::Function, .. }, _) => Verdict::FunctionFailed,
        ShotFailure::Refused(..) | ShotFailure::Failed(_) => Verdict::Refused,
        ShotFailure::Stopped(Stop::Budget | Stop::PeerLost(_), _)
        | ShotFailure::Stopped(Stop::Memory | Stop::TooLarge, Growth::Inherited) => Verdict::Spent,
        ShotFailure::Stopped(..) => Verdict::Broken,
    }
}

pub(super) fn not_grounded() -> Error {
    Error::new(ErrorKind::Limit, "the shot was cut short before it was grounded, and later shots would look back at it")
}

pub(super) fn explain(setup: &Setup, failure: ShotFailure) -> Error {
    match failure {
        ShotFailure::Refused(Refusal { statement, fault }, cause) => {
            let (place, text) = setup.checked.describe(statement);
            let kind = if fault == Fault::Function { ErrorKind::Function } else { ErrorKind::Limit };
            let cause = cause.unwrap_or_else(|| limits::describe(fault));
            Error::new(kind, format!("{place}: {cause} in the rule `{text}`"))
        }
        ShotFailure::Failed(error) => error,
        ShotFailure::Stopped(Stop::Memory, growth) => Error::new(ErrorKind::Limit, out_of_memory(setup, &growth)),
        ShotFailure::Stopped(Stop::TooLarge, _) => Error::new(
            ErrorKind::Limit,
            "the ground program has more than 268 million atoms, or 4,294 million literals",
        ),
        ShotFailure::Stopped(..) => Error::new(ErrorKind::Internal, "the engine failed on this shot, which is a bug"),
    }
}

fn out_of_memory(setup: &Setup, growth: &Growth) -> String {
    let limit = format!("the memory limit of {}", memory::describe(setup.limit.bytes()));
    match growth {
        Growth::Statement(statement) => {
            let (place, text) = setup.checked.describe(*statement);
            format!("{place}: the shot does not fit {limit}; the rule that grew most is `{text}`")
        }
        Growth::Search => format!("the shot's search does not fit {limit}"),
        Growth::Answers if setup.options.state.is_some() => {
            format!("the shot's answers do not fit {limit}, and a state needs them whole; ask for fewer")
        }
        Growth::Answers => format!(
            "the shot's answers do not fit {limit}; ask for fewer, or take them one at a time, as text output does"
        ),
        Growth::Unknown | Growth::Inherited => format!("the shot's facts do not fit {limit}"),
    }
}
