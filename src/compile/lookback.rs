//! What a program needs to know of the past. Each need is met by facts of an internal predicate.

use std::collections::{BTreeMap, BTreeSet};

use std::ops::RangeInclusive;

use overground_dataflows::plan::PredicateId;

use crate::syntax::ast::Quantifier;
use crate::time::TimeField;

/// Which facts say how an atom held at the past time points of a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The atom's arguments, if it held at some point.
    Some,
    /// The atom's arguments, if it held at all points. The fact is meaningless while the window is empty.
    All,
    /// The atom's arguments and the number of points at which it held, unless that is 0.
    Count,
    /// The atom's arguments and each number up to its count. If the rule asks for a constant `N`, only `N` and `N - 1`
    /// get a fact: the present may raise `N - 1` to `N`.
    AtLeast(Option<i64>),
    /// The atom's arguments and the `@now` of each point at which it held.
    Times,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Distances {
    /// The ranges are ascending, and neither overlap nor touch.
    pub ranges: Vec<RangeInclusive<i64>>,
    /// Whether the distances are milliseconds, rather than time points.
    pub timed: bool,
}

/// A window over one predicate.
#[derive(Clone, Debug)]
pub(crate) struct Lookback {
    pub predicate: PredicateId,
    /// The predicate that stands for the window literal.
    pub literal: PredicateId,
    pub quantifier: Quantifier,
    pub distances: Distances,
    pub measure: Measure,
    pub facts: PredicateId,
    /// Only for `always`: the predicate whose one fact is the number of past points in the window, and a cap on that
    /// number.
    pub size: Option<(PredicateId, i64)>,
}

impl Lookback {
    /// Whether the present is in the window.
    pub fn has_present(&self) -> bool {
        *self.distances.ranges[0].start() == 0
    }
}

/// `#trigger_frequency`
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trigger {
    pub length: i64,
    pub timed: bool,
    pub due: PredicateId,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Lookbacks {
    pub windows: Vec<Lookback>,
    pub triggers: Vec<Trigger>,
    /// For `@now` (`None`) and each of its fields: the predicate whose one fact is its value.
    pub now: BTreeMap<Option<TimeField>, PredicateId>,
    /// Pairs each derived predicate that a window reads with the predicate whose true atoms are remembered for it. The
    /// two differ only under `#temp`.
    pub derived: Vec<(PredicateId, PredicateId)>,
}

impl Lookbacks {
    pub fn predicates(&self) -> BTreeSet<PredicateId> {
        self.windows.iter().map(|window| window.predicate).collect()
    }

    /// Whether every shot must have a time.
    pub fn need_time(&self) -> bool {
        self.windows.iter().any(|window| window.distances.timed)
            || self.triggers.iter().any(|trigger| trigger.timed)
            || self.now.keys().any(Option::is_some)
    }

    /// Whether any rule can read the `@now` of a time point.
    pub fn read_now(&self) -> bool {
        !self.now.is_empty() || self.windows.iter().any(|window| window.measure == Measure::Times)
    }
}
