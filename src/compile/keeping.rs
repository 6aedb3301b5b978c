//! What a window keeps of the past, in terms that mean the same under any program.
//!
//! A past that no rule reads is kept by a window all the same. That is compiled from its text as any other is, and
//! then loses its rules.

use overground_dataflows::values::Symbols;
use serde::{Deserialize, Serialize};

use super::ir::Rules;
use super::lookback::{Distances, Lookback, Measure, Occurrences, Owner, Reach};
use crate::options::Window;
use crate::syntax::ast::Signature;

/// The longest distance. Subtracting it from a time cannot overflow 64 bits.
pub(super) const LONGEST: i64 = 1 << 50;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
enum Kind {
    Points,
    Time,
    This,
    Previous,
    Last,
    SessionOfPoints,
    Session,
}

/// State folders store it, so changing it makes a new format.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Keep {
    pub predicate: (String, usize),
    pub owner: Owner,
    kind: Kind,
    length: i64,
    /// For a window by key: its atom's arguments, as in `(K0,failed,V1)`, and the numbers of the key's variables.
    selection: Option<(String, Vec<usize>)>,
    /// Whether a window by key needs every point of a run.
    is_whole: bool,
    pub(super) folding: Option<FoldedColumns>,
}

/// The groups, the measures and the numbers of a [`Folding`](super::lookback::Folding).
type FoldedColumns = (Vec<usize>, Vec<usize>, Option<Vec<usize>>);

impl Keep {
    pub fn of_length(predicate: (String, usize), length: Window, owner: Owner) -> Self {
        let (kind, length) = match length {
            Window::Shots(shots) => (Kind::Points, shots.into()),
            Window::Time(time) => (Kind::Time, time.as_millis()),
        };
        let length = length.min(LONGEST as u128) as i64;
        Self { predicate, owner, kind, length, selection: None, is_whole: false, folding: None }
    }

    pub(super) fn of_window(window: &Lookback, rules: &Rules, symbols: &Symbols) -> Self {
        let (kind, length) = match window.reach {
            Reach::Distances(Distances { ref ranges, timed }) => {
                (if timed { Kind::Time } else { Kind::Points }, ranges.last().map_or(0, |range| *range.end()))
            }
            Reach::Period { length, is_previous } => (if is_previous { Kind::Previous } else { Kind::This }, length),
            Reach::Keyed { occurrences: Occurrences::Last(count), .. } => (Kind::Last, count),
            Reach::Keyed { occurrences: Occurrences::Session { gap, timed }, .. } => {
                (if timed { Kind::Session } else { Kind::SessionOfPoints }, gap)
            }
        };
        let selection = match &window.reach {
            Reach::Keyed { selection, .. } => Some((selection.spell(symbols), selection.key.clone())),
            _ => None,
        };
        Self {
            predicate: (rules[window.predicate].name.clone(), rules[window.predicate].arity),
            owner: window.owner,
            kind,
            length,
            is_whole: selection.is_some() && window.measure != Measure::Some,
            selection,
            folding: window.folding.clone().map(|it| (it.groups, it.measures, it.numbers)),
        }
    }

    /// The same, for a program that no longer has its rule.
    pub fn inherited(&self) -> Self {
        Self { owner: Owner::EarlierRule, ..self.clone() }
    }

    pub fn signature(&self) -> Signature {
        Signature { name: self.predicate.0.clone(), arity: self.predicate.1 }
    }

    pub fn keeps_nothing(&self) -> bool {
        self.length == 0 && self.kind == Kind::Points
    }

    /// Whether it keeps all that the other does.
    pub fn covers(&self, other: &Self) -> bool {
        let is_period = matches!(self.kind, Kind::This | Kind::Previous);
        (&self.predicate, self.kind, &self.selection, &self.folding)
            == (&other.predicate, other.kind, &other.selection, &other.folding)
            && (self.length == other.length || (self.length > other.length && !is_period))
            && (self.is_whole || !other.is_whole)
    }

    /// A window literal that keeps this.
    pub fn literal(&self) -> String {
        let (name, arity) = &self.predicate;
        let any = format!("({})", vec!["_"; *arity].join(","));
        let (arguments, key) = self.selection.as_ref().map_or((&any, &[][..]), |(arguments, key)| (arguments, key));
        let arguments = if *arity == 0 { "" } else { arguments };
        let (word, is_timed) = match self.kind {
            Kind::Points => ("", false),
            Kind::Time => ("", true),
            Kind::This => ("this ", true),
            Kind::Previous => ("previous ", true),
            Kind::Last => ("last ", false),
            Kind::SessionOfPoints => ("session ", false),
            Kind::Session => ("session ", true),
        };
        let (unit, size) = super::lookback::unit_of([self.length].into_iter(), is_timed);
        let per = Vec::from_iter(key.iter().map(|number| format!("K{number}"))).join(",");
        let per = if per.is_empty() { per } else { format!(" per {per}") };
        let count = if self.is_whole { " count N" } else { "" };
        format!("{name}{arguments}{count} in [{word}{}{unit}{per}]", self.length / size)
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::checked;

    #[test]
    fn a_window_without_rules_keeps_what_the_window_of_the_rules_did() {
        for rule in [
            "p :- q in {2, 7}.",
            "p :- -q(1,X) always in [90 s], r(X).",
            "p(X) :- q(X,f(Y),\"a\") at least 2 in [last 3 per Y].",
            "p(X) :- q(X,_) in [session 10 s per X].",
            "p(N) :- N = #sum { V,Q : q(V,Q) in [previous 1 h] }.",
        ] {
            let keeps = Vec::from_iter(checked(rule).keeps().map(|keep| keep.inherited()));
            let other = checked("other.").keeping(&keeps).unwrap();
            assert_eq!(Vec::from_iter(other.keeps()), keeps, "{rule}");
            assert!(other.rules.rules.is_empty() && !other.lookbacks.need_time());
        }
    }
}
