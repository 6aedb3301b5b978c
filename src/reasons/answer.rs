//! What reasons need to know of an answer.

use overground_dataflows::plan::{ExternalValue, FunctionId, PredicateId};
use overground_dataflows::rows::Pattern;
use overground_dataflows::values::Value;
use smallvec::SmallVec;

/// The arguments of an atom.
pub(crate) type Row = SmallVec<[Value; 4]>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct GroundAtom {
    pub predicate: PredicateId,
    pub row: Row,
}

/// When a time point was.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    /// Its `@now`.
    pub now: i64,
    /// Its event time in milliseconds, if its shot had one.
    pub time: Option<i64>,
}

/// Some time points at which an atom held, from the last back.
pub(crate) struct Times {
    pub moments: Vec<Moment>,
    /// Whether it held at others too, which are no longer known.
    pub is_cut: bool,
}

/// Why a call of one of the user's functions has given no values.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CallFailure {
    Failed,
    /// The shot's deadline has passed, it has been cancelled, or the engine has ended. The reason is then cut.
    OutOfTime,
}

/// The atoms of one answer, shown or not, and the past that it looks back at.
pub(crate) trait AnswerAtoms {
    /// Gives each true atom that matches. An atom that settled rules derive comes with the round of its recursion
    /// from which it counts, and any other atom with 0.
    fn find(&mut self, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value], u32));

    /// Whether the atoms that [`AnswerAtoms::find`] gives are only possible. They then make no negation fail.
    fn is_uncertain(&self, predicate: PredicateId) -> bool;

    fn is_open(&self, predicate: PredicateId) -> bool;

    fn is_fact(&self, atom: &GroundAtom) -> bool;

    /// What a shot has set an external to, or else its `default`.
    fn external_value(&self, external: &GroundAtom, default: ExternalValue) -> ExternalValue;

    fn present(&self) -> Moment;

    /// The `most` latest of the past time points in a window at which an atom held. For `last`, `occurs` says whether its
    /// key occurs in the present.
    fn times(&mut self, window: usize, row: &[Value], occurs: bool, most: usize) -> Times;

    /// Gives each atom that matches, and held at a past time point in a window.
    fn find_in_past(&mut self, window: usize, pattern: &Pattern, found: &mut dyn FnMut(&[Value]));

    /// The values that the rules have got from one of the user's functions, or else those of a new call.
    fn call(&mut self, function: FunctionId, arguments: &[Value]) -> Result<Vec<Value>, CallFailure>;

    /// How many changes of the past have been read since this was last called.
    fn take_changes_read(&mut self) -> usize;

    /// Returns whether the shot's deadline has passed, or it has been cancelled. A cancel is reported only once.
    fn poll_for_stop(&mut self) -> bool;
}
