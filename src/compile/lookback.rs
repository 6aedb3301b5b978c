//! What a program needs to know of the past. Each need is met by facts of an internal predicate.

use std::collections::{BTreeMap, BTreeSet};

use std::ops::RangeInclusive;

use overground_dataflows::plan::PredicateId;

use super::selection::Selection;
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

/// Which occurrences of a key are in its window.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Occurrences {
    Last(i64),
    /// The gap is in milliseconds if it is `timed`, and otherwise in time points.
    Session {
        gap: i64,
        timed: bool,
    },
}

/// The time points of a window.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Reach {
    Distances(Distances),
    Period {
        length: i64,
        is_previous: bool,
    },
    /// `per` has the names of the key's variables.
    Keyed {
        occurrences: Occurrences,
        selection: Selection,
        per: Vec<String>,
    },
}

const UNITS: [(&str, i64); 5] = [(" d", 86_400_000), (" h", 3_600_000), (" min", 60_000), (" sec", 1000), (" ms", 1)];

/// The largest unit that divides some lengths, with its size.
pub(super) fn unit_of(lengths: impl Iterator<Item = i64> + Clone, timed: bool) -> (&'static str, i64) {
    UNITS.into_iter().find(|(_, size)| timed && lengths.clone().all(|length| length % size == 0)).unwrap_or(("", 1))
}

/// A window as a rule has it.
impl std::fmt::Display for Reach {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (word, length, timed, per) = match self {
            Self::Distances(distances) => return distances.fmt(out),
            Self::Period { length, is_previous } => {
                (if *is_previous { "previous" } else { "this" }, *length, true, &[][..])
            }
            Self::Keyed { occurrences: Occurrences::Last(count), per, .. } => ("last", *count, false, &per[..]),
            Self::Keyed { occurrences: Occurrences::Session { gap, timed }, per, .. } => {
                ("session", *gap, *timed, &per[..])
            }
        };
        let (unit, size) = unit_of([length].into_iter(), timed);
        write!(out, "[{word} {}{unit}{}{}]", length / size, if per.is_empty() { "" } else { " per " }, per.join(","))
    }
}

impl std::fmt::Display for Distances {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let (unit, size) = unit_of(self.ranges.iter().flat_map(|range| [*range.start(), *range.end()]), self.timed);
        match &self.ranges[..] {
            [only] if *only.start() == 0 => write!(out, "[{}{unit}]", only.end() / size),
            [only] if only.start() < only.end() => {
                write!(out, "[{}..{}{unit}]", only.start() / size, only.end() / size)
            }
            // Adjacent distances of a set were merged into ranges, so they are listed one by one again.
            ranges => {
                let distances = ranges.iter().cloned().flatten().map(|distance| (distance / size).to_string());
                write!(out, "{{{}{unit}}}", Vec::from_iter(distances).join(", "))
            }
        }
    }
}

impl Reach {
    /// How many stretches of time points it has.
    pub fn stretches(&self) -> usize {
        if let Self::Distances(distances) = self { distances.ranges.len() } else { 1 }
    }

    /// Whether it depends on the times of the shots.
    pub fn is_timed(&self) -> bool {
        match self {
            Self::Distances(Distances { timed, .. })
            | Self::Keyed { occurrences: Occurrences::Session { timed, .. }, .. } => *timed,
            Self::Period { .. } => true,
            Self::Keyed { .. } => false,
        }
    }
}

/// In `[last N]`, the `N`-th latest past occurrence of a key counts only if the key does not occur in the present.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Oldest {
    /// The atoms of that occurrence, each with its `@now` under [`Measure::Times`]. The other facts leave it out.
    pub facts: PredicateId,
    /// The keys that occur in the present.
    pub occurs: PredicateId,
}

/// How the events of a period become running values.
#[derive(Clone, Debug)]
pub(crate) struct Folding {
    /// A fact has the `groups` of some events, their number, and the sum, the least and the greatest of each measure.
    pub facts: PredicateId,
    /// The columns whose values the rules tell apart, and those that they weigh.
    pub groups: Vec<usize>,
    pub measures: Vec<usize>,
    /// If events are counted or summed: the columns of which one must number them, so that no tuple comes twice.
    pub numbers: Option<Vec<usize>>,
}

/// For whose sake a window is there. State folders store it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Owner {
    Rule,
    /// `--keep`
    Option,
    /// A rule that the program has had, and may get back.
    EarlierRule,
}

/// A window over one predicate.
#[derive(Clone, Debug)]
pub(crate) struct Lookback {
    pub predicate: PredicateId,
    pub owner: Owner,
    /// The predicate that stands for the window literal.
    pub literal: PredicateId,
    pub quantifier: Quantifier,
    pub reach: Reach,
    pub measure: Measure,
    pub facts: PredicateId,
    /// Only for `always`: the predicate whose one fact is the number of past points in the window, and a cap on that
    /// number.
    pub size: Option<(PredicateId, i64)>,
    pub oldest: Option<Oldest>,
    pub folding: Option<Folding>,
}

impl Lookback {
    /// Whether its facts are a row for each time that an atom held, as long as that is an event or the window is by key.
    pub fn is_bag(&self) -> bool {
        self.measure == Measure::Some || (self.measure == Measure::Times && matches!(self.reach, Reach::Keyed { .. }))
    }

    /// Whether the present is in the window.
    pub fn has_present(&self) -> bool {
        match &self.reach {
            Reach::Distances(distances) => *distances.ranges[0].start() == 0,
            Reach::Period { is_previous, .. } => !is_previous,
            Reach::Keyed { .. } => true,
        }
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
    /// The predicates whose events pass through their windows as whole batches: those without rules, unless `always`
    /// must know how long an atom has held.
    pub of_events: BTreeSet<PredicateId>,
}

impl Lookbacks {
    pub fn predicates(&self) -> BTreeSet<PredicateId> {
        self.windows.iter().map(|window| window.predicate).collect()
    }

    /// Whether every shot must have a time.
    pub fn need_time(&self) -> bool {
        self.windows.iter().any(|window| window.reach.is_timed() && window.owner != Owner::EarlierRule)
            || self.triggers.iter().any(|trigger| trigger.timed)
            || self.now.keys().any(Option::is_some)
    }

    /// Whether any rule can read the `@now` of a time point.
    pub fn read_now(&self) -> bool {
        !self.now.is_empty() || self.windows.iter().any(|window| window.measure == Measure::Times)
    }
}
