//! Window literals. Each becomes an atom that plain rules define, from facts about the past and, if the window has the
//! distance 0, from the present atom.
//!
//! ```text
//! p(X) :- q(X) in [2].      p(X) :- #window(X).
//!                           #window(X) :- #past(X).      a fact if q(X) held 1 or 2 time points back
//!                           #window(X) :- q(X).
//! ```
//!
//! In `[last 3]`, `#past` has the latest two occurrences before the present. The third is in `#oldest`, and gives way
//! to the present:
//!
//! ```text
//! #window(X) :- #oldest(X), not #occurs.      #occurs :- q(X).
//! ```

use std::collections::BTreeSet;

use overground_dataflows::plan::{BinaryOperator, PredicateId, Role, RuleKind, SiteId, StatementId};

use super::Normaliser;
use crate::compile::dependencies::scc_numbers;
use crate::compile::ir::{Atom, Literal, Term};
use crate::compile::keeping::Keep;
use crate::compile::lookback::{Folding, Lookback, Lookbacks, Measure, Occurrences, Oldest, Owner, Reach, Trigger};
use crate::compile::selection::Shape;
use crate::syntax::ast::{BodyItem, Head, Lengths, Quantifier};
use crate::syntax::{Diagnostic, Span};
use crate::time::TimeField;

impl Normaliser<'_> {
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
    pub(super) fn look_back(
        &mut self,
        predicate: PredicateId,
        quantifier: Quantifier,
        reach: Reach,
        asked: Option<i64>,
    ) -> PredicateId {
        let measure = match quantifier {
            Quantifier::Some if reach.stretches() == 1 => Measure::Some,
            Quantifier::Always if reach.stretches() == 1 => Measure::All,
            Quantifier::Some => Measure::AtLeast(Some(1)),
            Quantifier::Always | Quantifier::Count => Measure::Count,
            Quantifier::AtLeast => Measure::AtLeast(asked),
            Quantifier::At => Measure::Times,
        };
        let key = (predicate, quantifier, measure, &reach);
        let is_same = |known: &&Lookback| (known.predicate, known.quantifier, known.measure, &known.reach) == key;
        if let Some(known) = self.lookbacks.windows.iter().find(is_same) {
            return known.literal;
        }
        let arity = self.rules[predicate].arity;
        let asks = !matches!(quantifier, Quantifier::Some | Quantifier::Always);
        let is_plain = matches!(measure, Measure::Some | Measure::All);
        let literal = self.rules.define("window", arity + usize::from(asks), Role::Atom, self.statement);
        let has_size = quantifier == Quantifier::Always;
        let (present, key) = self.selected(predicate, &reach);
        let oldest = matches!(reach, Reach::Keyed { occurrences: Occurrences::Last(_), .. }).then(|| Oldest {
            facts: self.rules.supply("oldest", arity + usize::from(measure == Measure::Times)),
            occurs: self.rules.define("occurs", key.len(), Role::Atom, self.statement),
        });
        let lookback = Lookback {
            predicate,
            owner: Owner::Rule,
            literal,
            quantifier,
            reach,
            oldest,
            folding: None,
            measure,
            facts: self.rules.supply("past", arity + usize::from(!is_plain)),
            size: has_size.then(|| (self.rules.supply("size", 1), if is_plain { 1 } else { i64::MAX })),
        };
        let present = self.let_oldest_stand_in(&lookback, present, key);
        self.define_window(&lookback, present);
        self.lookbacks.windows.push(lookback);
        literal
    }

    /// Adds a window that no rule reads. `body` is its literal.
    pub fn keep(&mut self, keep: &Keep, body: &[BodyItem], (head, span): (&Head, Span)) {
        // Without the other windows, it is not taken for one of them.
        let (others, rules) = (std::mem::take(&mut self.lookbacks.windows), self.rules.rules.len());
        self.part = None;
        self.add(head, body, self.statement, span);
        self.rules.rules.truncate(rules);
        for mut window in std::mem::replace(&mut self.lookbacks.windows, others) {
            let is_input = self.rules.by_head()[window.predicate.index()].is_empty();
            window.owner = keep.owner;
            window.folding = keep.folding.clone().filter(|_| is_input).map(|(groups, measures, numbers)| {
                let facts = self.rules.supply("folded", groups.len() + 1 + 3 * measures.len());
                Folding { facts, groups, measures, numbers }
            });
            self.lookbacks.windows.push(window);
        }
    }

    /// An atom that matches all which a window is about, and the terms of its key.
    fn selected(&mut self, predicate: PredicateId, reach: &Reach) -> (Atom, Vec<Term>) {
        let Reach::Keyed { selection, .. } = reach else { return (self.rules.any_atom(predicate), Vec::new()) };
        let mut variables = Vec::new();
        let arguments = selection.arguments.iter().map(|shape| self.term_of(shape, &mut variables)).collect();
        (Atom { predicate, arguments }, selection.key.iter().map(|&number| variables[number].clone()).collect())
    }

    fn term_of(&mut self, shape: &Shape, variables: &mut Vec<Term>) -> Term {
        match shape {
            Shape::Value(value) => Term::Value(*value),
            Shape::Variable(number) => {
                variables.resize_with(variables.len().max(number + 1), || self.rules.variable().into());
                variables[*number].clone()
            }
            Shape::Function(name, inner) => {
                Term::Function(*name, inner.iter().map(|it| self.term_of(it, variables)).collect())
            }
        }
    }

    /// Adds the rules for the oldest occurrence of `last`. Returns the atom that takes the place of the present one.
    fn let_oldest_stand_in(&mut self, lookback: &Lookback, present: Atom, key: Vec<Term>) -> Atom {
        let Some(Oldest { facts, occurs }) = lookback.oldest else { return present };
        let (occurs, mut oldest) = (Atom { predicate: occurs, arguments: key }, present.of(facts));
        self.rules.derive(Some(&occurs), vec![present.holds()], self.statement);
        oldest.arguments.resize_with(self.rules[facts].arity, || self.rules.variable().into());
        let body = vec![oldest.holds(), occurs.fails()];
        if matches!(lookback.quantifier, Quantifier::Some | Quantifier::At) {
            self.rules.derive(Some(&oldest.of(lookback.literal)), body, self.statement);
            return present;
        }
        // The two never both count, so together they add one to a count or nothing.
        let either = present.of(self.rules.define("either", present.arguments.len(), Role::Atom, self.statement));
        self.rules.derive(Some(&either), body, self.statement);
        self.rules.derive(Some(&either), vec![present.holds()], self.statement);
        either
    }

    /// Refuses each rule whose head feeds the atom of its own `last` or `session`. `spans` are those of the statements.
    pub fn refuse_feedback(&mut self, spans: &[Span]) {
        let is_keyed = |window: &&Lookback| matches!(window.reach, Reach::Keyed { .. });
        let keyed = BTreeSet::from_iter(self.lookbacks.windows.iter().filter(is_keyed).map(|window| window.literal));
        if keyed.is_empty() {
            return;
        }
        let sccs = scc_numbers(&self.rules, |_| true);
        for rule in &self.rules.rules {
            let is_fed =
                |read: PredicateId| rule.heads.iter().any(|head| sccs[head.predicate.index()] == sccs[read.index()]);
            if rule.body.reads().any(|read| keyed.contains(&read) && is_fed(read)) {
                let message = "a rule whose head feeds the atom of its own `last` or `session` is not supported";
                let help = "look back at the shot before, as in `was(X) :- a(X) in {1}.`, and put the window over that";
                self.errors.push(Diagnostic::new(spans[rule.statement.index()], message).help(help));
            }
        }
    }

    fn define_window(&mut self, lookback: &Lookback, present: Atom) {
        let Lookback { literal, quantifier, .. } = *lookback;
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
        let Lookbacks { windows, of_events, .. } = &mut self.lookbacks;
        of_events.extend(windows.iter().map(|window| window.predicate).filter(|id| by_head[id.index()].is_empty()));
        for window in windows.iter().filter(|window| window.measure == Measure::All) {
            of_events.remove(&window.predicate);
        }
        for window in windows.iter() {
            let has_batches = of_events.contains(&window.predicate) || matches!(window.reach, Reach::Keyed { .. });
            self.rules.bags.extend((has_batches && window.is_bag()).then_some(window.facts));
            self.rules.bags.extend(window.oldest.map(|oldest| oldest.facts));
        }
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
    use crate::compile::lookback::Reach;
    use crate::compile::testing::checked;

    #[test]
    fn a_set_of_distances_becomes_ranges_that_do_not_touch() {
        let program = checked("p :- q in {7, 2, 1, 2, 4, 3}.");
        let Reach::Distances(distances) = &program.lookbacks.windows[0].reach else { panic!("it has distances") };
        assert_eq!(distances.ranges, [1..=4, 7..=7]);
    }
}
