//! Window literals. Each becomes an atom that plain rules define, from facts about the past and, if the window has the
//! distance 0, from the present atom.
//!
//! ```text
//! p(X) :- q(X) in [2].      p(X) :- #window(X).
//!                           #window(X) :- #past(X).      a fact if q(X) held 1 or 2 time points back
//!                           #window(X) :- q(X).
//! ```
//!
//! Invariant: a window's ranges of distances are ascending, and neither overlap nor touch, so no time point counts
//! twice.

use std::collections::BTreeSet;

use overground_dataflows::plan::{BinaryOperator, PredicateId, Role, RuleKind, SiteId, StatementId};

use super::Normaliser;
use crate::compile::ir::{Atom, Literal, Term};
use crate::compile::lookback::{Distances, Lookback, Measure, Trigger};
use crate::syntax::Diagnostic;
use crate::syntax::ast::{Lengths, Quantifier, Window};
use crate::time::TimeField;

/// The longest distance. Subtracting it from a time cannot overflow 64 bits.
const LONGEST: i64 = 1 << 50;

impl Normaliser<'_> {
    /// The lengths, and whether they are milliseconds. A wrong one is reported, and counts as `least`.
    fn lengths(&mut self, lengths: &Lengths, least: i64) -> (Vec<i64>, bool) {
        let mut numbers = Vec::new();
        for (term, unit) in &lengths.lengths {
            let number = self.integer(term).and_then(|number| number.checked_mul(unit.unwrap_or(1)));
            numbers.push(number.filter(|number| (least..=LONGEST).contains(number)).unwrap_or_else(|| {
                let error = Diagnostic::new(term.span, format!("this length must be an integer from {least} to 2^50"));
                self.errors.push(error.help("write a number, or a constant of `#const` or `-c`"));
                least
            }));
        }
        (numbers, lengths.lengths[0].1.is_some())
    }

    fn distances(&mut self, window: &Window) -> Distances {
        let (mut numbers, timed) = self.lengths(&window.lengths, 0);
        if !window.is_set {
            let range = if let [low, high] = numbers[..] { low..=high } else { 0..=numbers[0] };
            if range.is_empty() {
                self.errors.push(
                    Diagnostic::new(window.lengths.span, "this window ends before it starts")
                        .help("give the nearer distance first"),
                );
            }
            return Distances { ranges: vec![range], timed };
        }
        numbers.sort_unstable();
        let runs = numbers.chunk_by(|left, right| right - left <= 1);
        Distances { ranges: runs.map(|run| run[0]..=run[run.len() - 1]).collect(), timed }
    }

    pub(super) fn due(&mut self, length: &Lengths) -> Atom {
        let (numbers, timed) = self.lengths(length, 1);
        let known =
            self.lookbacks.triggers.iter().find(|trigger| (trigger.length, trigger.timed) == (numbers[0], timed));
        let predicate = known.map(|trigger| trigger.due).unwrap_or_else(|| {
            let due = self.rules.supply("due", 0);
            self.lookbacks.triggers.push(Trigger { length: numbers[0], timed, due });
            due
        });
        Atom { predicate, arguments: Vec::new() }
    }

    /// An atom that binds its one argument to `@now`, or to a field of it.
    pub(super) fn now(&mut self, field: Option<TimeField>) -> Atom {
        let predicate = *self.lookbacks.now.entry(field).or_insert_with(|| self.rules.supply("now", 1));
        self.rules.any_atom(predicate)
    }

    /// The predicate for a window over `predicate`. Its arguments are the atom's, and then any number or time that the
    /// window asks about. `asked` is that number if it is a constant.
    pub(super) fn look_back(&mut self, predicate: PredicateId, window: &Window, asked: Option<i64>) -> PredicateId {
        let distances = self.distances(window);
        debug_assert!(distances.ranges.is_sorted_by(|near, far| near.end() + 1 < *far.start()), "two ranges touch");
        let measure = match window.quantifier {
            Quantifier::Some if distances.ranges.len() == 1 => Measure::Some,
            Quantifier::Always if distances.ranges.len() == 1 => Measure::All,
            Quantifier::Some => Measure::AtLeast(Some(1)),
            Quantifier::Always | Quantifier::Count => Measure::Count,
            Quantifier::AtLeast => Measure::AtLeast(asked),
            Quantifier::At => Measure::Times,
        };
        let key = (predicate, window.quantifier, measure, &distances);
        let is_same = |known: &&Lookback| (known.predicate, known.quantifier, known.measure, &known.distances) == key;
        if let Some(known) = self.lookbacks.windows.iter().find(is_same) {
            return known.literal;
        }
        let arity = self.rules[predicate].arity;
        let asks = !matches!(window.quantifier, Quantifier::Some | Quantifier::Always);
        let is_plain = matches!(measure, Measure::Some | Measure::All);
        let literal = self.rules.define("window", arity + usize::from(asks), Role::Atom, self.statement);
        let has_size = window.quantifier == Quantifier::Always;
        let lookback = Lookback {
            predicate,
            literal,
            quantifier: window.quantifier,
            distances,
            measure,
            facts: self.rules.supply("past", arity + usize::from(!is_plain)),
            size: has_size.then(|| (self.rules.supply("size", 1), if is_plain { 1 } else { i64::MAX })),
        };
        self.define_window(&lookback);
        self.lookbacks.windows.push(lookback);
        literal
    }

    fn define_window(&mut self, lookback: &Lookback) {
        let Lookback { literal, quantifier, .. } = *lookback;
        let present = self.rules.any_atom(lookback.predicate);
        let atom = |predicate, last: Option<&Term>| Atom {
            predicate,
            arguments: present.arguments.iter().chain(last).cloned().collect(),
        };
        let (number, zero, one) = (Term::from(self.rules.variable()), Term::integer(0), Term::integer(1));
        let next = Term::Binary(BinaryOperator::Add, Box::new([number.clone(), one.clone()]), SiteId::default());
        let size = |term: &Term| {
            Atom { predicate: lookback.size.map_or(literal, |(size, _)| size), arguments: vec![term.clone()] }.holds()
        };
        let is_plain = matches!(lookback.measure, Measure::Some | Measure::All);
        let past = atom(lookback.facts, (!is_plain).then_some(&number));
        let mut before = vec![past.holds()];
        if lookback.size.is_some() {
            before.push(size(if is_plain { &one } else { &number }));
        }
        let and = |more: Literal| [&before[..], &[more]].concat();
        let rules = match quantifier {
            Quantifier::Some | Quantifier::Always if !lookback.has_present() => {
                vec![(None, before.clone())]
            }
            _ if !lookback.has_present() => vec![(Some(number), before.clone())],
            Quantifier::Some => vec![(None, before.clone()), (None, vec![present.holds()])],
            Quantifier::Always => vec![(None, and(present.holds())), (None, vec![present.holds(), size(&zero)])],
            Quantifier::AtLeast => vec![
                (Some(number), before.clone()),
                (Some(next), and(present.holds())),
                (Some(one), vec![present.holds()]),
            ],
            Quantifier::Count => {
                let ever = present.of(self.rules.define("some", present.arguments.len(), Role::Atom, self.statement));
                self.rules.derive(Some(&ever), before.clone(), self.statement);
                vec![
                    (Some(number), and(present.fails())),
                    (Some(next), and(present.holds())),
                    (Some(one), vec![present.holds(), ever.fails()]),
                ]
            }
            Quantifier::At => {
                let now = self.now(None);
                vec![
                    (Some(number), before.clone()),
                    (now.arguments.first().cloned(), vec![present.holds(), now.holds()]),
                ]
            }
        };
        for (last, body) in rules {
            self.rules.derive(Some(&atom(literal, last.as_ref())), body, self.statement);
        }
    }

    /// Sets which predicates are remembered from each answer. Where a `temporary` statement derives a predicate, only
    /// those of its atoms are remembered for which the body of another rule holds.
    pub fn remember(&mut self, temporary: &BTreeSet<StatementId>) {
        if self.lookbacks.windows.is_empty() {
            return;
        }
        let by_head = self.rules.by_head();
        for predicate in
            self.lookbacks.predicates().into_iter().filter(|predicate| !by_head[predicate.index()].is_empty())
        {
            let rules = by_head[predicate.index()].iter().map(|&rule| self.rules.rules[rule].clone());
            let (temporary_rules, lasting): (Vec<_>, Vec<_>) =
                rules.partition(|rule| temporary.contains(&rule.statement));
            let mut remembered = predicate;
            if let Some(statement) = temporary_rules.first().map(|rule| rule.statement) {
                let any = self.rules.any_atom(predicate);
                let given = self.rules.define("given", any.arguments.len(), Role::Atom, statement);
                for rule in lasting.iter().filter(|rule| !matches!(rule.kind, RuleKind::External(_))) {
                    for head in rule.heads.iter().filter(|head| head.predicate == predicate) {
                        self.rules.derive(Some(&head.of(given)), rule.body.clone(), rule.statement);
                    }
                }
                remembered = self.rules.define("kept", any.arguments.len(), Role::Atom, statement);
                self.rules.derive(Some(&any.of(remembered)), vec![any.holds(), any.of(given).holds()], statement);
            }
            self.rules[remembered].remembered = true;
            self.lookbacks.derived.push((predicate, remembered));
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::checked;

    #[test]
    fn a_set_of_distances_becomes_ranges_that_do_not_touch() {
        let program = checked("p :- q in {7, 2, 1, 2, 4, 3}.");
        assert_eq!(program.lookbacks.windows[0].distances.ranges, [1..=4, 7..=7]);
    }
}
