//! What a program needs to know of the past. Each need is met by facts of an internal predicate.

use std::collections::{BTreeMap, BTreeSet};

use std::ops::RangeInclusive;

use overground_dataflows::plan::PredicateId;

use crate::syntax::ast::Quantifier;
use crate::time::TimePart;

/// Which facts say how an atom held at the past time points of a window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Measure {
    /// The atom's arguments, if it held at some point.
    Some,
    /// The same, if it held at all of them. That means nothing while the window is empty.
    All,
    /// Its arguments and the number of points, unless that is 0.
    Count,
    /// Its arguments and each number up to its count. If only one number is asked for, just that
    /// and the one below, which the present may raise to it.
    AtLeast(Option<i64>),
    /// Its arguments and the `@now` of each point.
    Times,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Distances {
    /// Ascending, and apart from each other.
    pub ranges: Vec<RangeInclusive<i64>>,
    /// Whether they are milliseconds, rather than time points.
    pub timed: bool,
}

/// A window over one predicate.
#[derive(Clone, Debug)]
pub(crate) struct Lookback {
    pub predicate: PredicateId,
    /// The predicate that stands for the window literal, and what that asks.
    pub literal: PredicateId,
    pub quantifier: Quantifier,
    pub distances: Distances,
    pub measure: Measure,
    pub facts: PredicateId,
    /// If its rules need one, the predicate whose one fact is the number of past points in the
    /// window, up to this bound.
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
    /// The predicate whose one fact is `@now`, and one for each of its parts.
    pub now: BTreeMap<Option<TimePart>, PredicateId>,
    /// Each predicate with rules that is looked back at, and the one whose true atoms are remembered for it.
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

    /// Whether the time of a time point shows in the rules.
    pub fn read_now(&self) -> bool {
        !self.now.is_empty() || self.windows.iter().any(|window| window.measure == Measure::Times)
    }
}
