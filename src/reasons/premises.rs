//! What an instance rests on: the atoms, windows, aggregates and conditions of its body.

use std::ops::ControlFlow;

use hashbrown::HashSet;
use overground_dataflows::plan::Sign;
use overground_dataflows::values::Value;

use super::answer::{GroundAtom, Row};
use super::bindings::Bindings;
use super::matching::Matcher;
use super::spelling::{Speller, sign_of, wildcard_of, window_of};
use crate::compile::ir::{Atom, Compound, Literal, Term};
use crate::compile::lookback::Lookback;
use crate::compile::written::Item;
use crate::reply::{Reason, ReasonKind};
use crate::syntax::ast::Quantifier;

/// The most entries under one `because` or `rules`, and the most times of a window.
pub(super) const MOST_BRANCHES: usize = 1000;

pub(super) enum Premise {
    /// A true atom. It `is_needed` unless it stands under negation, where it need not have been derived first.
    Atom { atom: GroundAtom, is_needed: bool },
    /// A false atom, an aggregate or a condition, with what it rests on.
    Group(Reason, Vec<Premise>),
    /// A window whose atom is ground, with what it rests on, the window's position and the atom's arguments.
    Window(Reason, Vec<Premise>, usize, Row),
}

/// Adds the atoms that must have been derived before these premises hold.
pub(super) fn add_needed(premises: Vec<Premise>, needed: &mut Vec<GroundAtom>) {
    for premise in premises {
        match premise {
            Premise::Atom { atom, is_needed: true } => needed.push(atom),
            Premise::Atom { .. } => {}
            Premise::Group(_, inner) | Premise::Window(_, inner, ..) => add_needed(inner, needed),
        }
    }
}

/// Keeps the first mention of each atom.
fn without_repeats(mut premises: Vec<Premise>) -> Vec<Premise> {
    let (mut atoms, mut others) = (HashSet::new(), HashSet::new());
    premises.retain(|premise| match premise {
        Premise::Atom { atom, is_needed } => atoms.insert((atom.clone(), *is_needed)),
        Premise::Group(Reason { kind: ReasonKind::Folded { .. }, .. }, _) => true,
        Premise::Group(reason, _) | Premise::Window(reason, ..) => others.insert(reason.subject.clone()),
    });
    premises
}

impl<'a> Matcher<'a> {
    pub fn speller<'s>(&'s self, items: &'s [Item<'a>]) -> Speller<'s, 'a> {
        let Self { program, symbols, bindings, written_bytes, .. } = self;
        Speller { program, symbols, bindings, items, written_bytes }
    }

    /// The premises of a body that holds under the bindings. True atoms that are not below the rank limit are left out.
    pub fn premises(&mut self, body: &[Item<'a>]) -> Vec<Premise> {
        let mut premises = Vec::new();
        for &item in body {
            self.add_premise(item, body, true, true, &mut premises);
        }
        without_repeats(premises)
    }

    /// Adds the premise for one item of a body. The item either `is_met`, or is where the body fails.
    pub fn add_premise(
        &mut self,
        item: Item<'a>,
        body: &[Item<'a>],
        is_met: bool,
        is_needed: bool,
        premises: &mut Vec<Premise>,
    ) {
        let (holds, is_needed) = (sign_of(item).holds(is_met), is_needed && sign_of(item) == Sign::Positive);
        match item {
            Item::Literal(Literal::Atom(_, atom)) if !self.program.rules.supplied.contains(&atom.predicate) => {
                self.add_atom(atom, body, holds, is_needed, premises);
            }
            Item::Literal(Literal::Atom(_, atom)) if holds => premises.extend(self.folded(atom)),
            Item::Literal(_) => {}
            Item::Compound(compound) if compound.guards().iter().any(|(_, term)| self.bindings.is_undefined(term)) => {}
            Item::Compound(compound) => premises.push(self.compound(compound, body, holds, is_needed)),
        }
    }

    /// If a true atom has the running values of a period: the events that it stands for.
    fn folded(&self, atom: &Atom) -> Option<Premise> {
        let (window, folding) = self.program.lookbacks.windows.iter().find_map(|window| {
            Some((window, window.folding.as_ref().filter(|folding| folding.facts == atom.predicate)?))
        })?;
        let (speller, mut arguments) =
            (self.speller(&[]), vec!["_".to_owned(); self.program.rules[window.literal].arity]);
        for (&column, term) in folding.groups.iter().zip(&atom.arguments) {
            arguments[column] = speller.value(term);
        }
        let events = self.bindings.value(&atom.arguments[folding.groups.len()])?.to_count();
        let reason =
            Reason::new(speller.applied_predicate(window.literal, arguments), true, ReasonKind::Folded { events });
        Some(Premise::Group(reason, Vec::new()))
    }

    fn add_literals(&mut self, literals: &'a [Literal], is_needed: bool, premises: &mut Vec<Premise>) {
        let items = Vec::from_iter(literals.iter().map(Item::Literal));
        for &item in &items {
            self.add_premise(item, &items, true, is_needed, premises);
        }
    }

    fn add_atom(
        &mut self,
        atom: &'a Atom,
        body: &[Item<'a>],
        holds: bool,
        is_needed: bool,
        premises: &mut Vec<Premise>,
    ) {
        let row: Option<Row> = self.bindings.values_of(&atom.arguments);
        // A negation also fails where its atom is undefined.
        if holds && row.is_none() {
            return;
        }
        let wildcard = wildcard_of(self.program, atom.predicate);
        if let Some(((variables, inner), row)) = wildcard.zip(row.as_ref()).filter(|_| holds) {
            return self.add_example(variables, row, inner, is_needed, premises);
        }
        let window = window_of(self.program, wildcard.map_or(atom.predicate, |(_, inner)| inner.predicate));
        if let Some(row) = row.filter(|_| holds && window.is_none()) {
            let atom = GroundAtom { predicate: atom.predicate, row };
            if self.holds(&atom) {
                premises.push(Premise::Atom { atom, is_needed });
            }
            return;
        }
        let kind = if window.is_some() { ReasonKind::Window { times: Vec::new() } } else { ReasonKind::Mention };
        let reason = Reason::new(self.speller(body).atom(atom) + self.speller(body).scope_of(atom), holds, kind);
        let own = window.filter(|_| wildcard.is_none()).and_then(|(position, window)| {
            let (own, asked) = atom.arguments.split_at(self.program.rules[window.predicate].arity);
            Some((
                position,
                window,
                self.bindings.values_of::<Row>(own)?,
                asked.first().and_then(|term| self.bindings.value(term)),
            ))
        });
        let Some((position, window, row, asked)) = own else {
            let instances =
                window.filter(|_| wildcard.is_none() && !holds).map(|window| self.failed_windows(atom, body, window));
            return premises.push(Premise::Group(reason, instances.unwrap_or_default()));
        };
        let is_about_past =
            window.quantifier == Quantifier::At && asked != Some(Value::count(self.answer.present().now));
        let atom = GroundAtom { predicate: window.predicate, row: row.clone() };
        let present =
            (window.has_present() && !is_about_past && self.holds(&atom)).then_some(Premise::Atom { atom, is_needed });
        premises.push(Premise::Window(reason, Vec::from_iter(present), position, row));
    }

    /// For a window that fails whatever its variables are: its instances whose atom has held in it, but not often enough.
    fn failed_windows(
        &mut self,
        atom: &'a Atom,
        body: &[Item<'a>],
        (position, window): (usize, &Lookback),
    ) -> Vec<Premise> {
        let arity = self.program.rules[window.predicate].arity;
        let Some(pattern) = self.pattern(atom).filter(|_| window.quantifier != Quantifier::Some) else {
            return Vec::new();
        };
        let mut rows = if window.has_present() { self.atoms(window.predicate, &pattern[..arity]) } else { Vec::new() };
        self.answer.find_in_past(position, &pattern[..arity], &mut |row| rows.push(row.into()));
        let (checkpoint, mut premises) = (self.bindings.checkpoint(), Vec::new());
        for row in self.sorted(rows) {
            if premises.len() > MOST_BRANCHES || !self.spend(1) {
                break;
            }
            let arguments = &atom.arguments[..arity];
            if self.bindings.unify_all(arguments, &row) && self.bindings.values_of::<Row>(arguments).is_some() {
                self.add_atom(atom, body, false, false, &mut premises);
            }
            self.bindings.undo(checkpoint);
        }
        premises
    }

    /// For an atom with `_` that holds: adds one true atom that matches it.
    fn add_example(
        &mut self,
        variables: &'a [Term],
        row: &[Value],
        atom: &'a Atom,
        is_needed: bool,
        premises: &mut Vec<Premise>,
    ) {
        let mut bindings = Bindings::new(self.symbols);
        bindings.unify_all(variables, row);
        self.with_bindings(bindings, |matcher| {
            let rows = matcher.pattern(atom).map(|pattern| matcher.atoms(atom.predicate, &pattern));
            let checkpoint = matcher.bindings.checkpoint();
            let fits = |row: Row| {
                matcher.bindings.undo(checkpoint);
                matcher.bindings.unify_all(&atom.arguments, &row)
            };
            if rows.into_iter().flatten().any(fits) {
                matcher.add_atom(atom, &[], true, is_needed, premises);
            }
        });
    }

    fn compound(&mut self, compound: &'a Compound, body: &[Item<'a>], holds: bool, is_needed: bool) -> Premise {
        let (subject, mut inner) = (self.speller(body).compound(compound), Vec::new());
        let kind = match compound {
            Compound::Aggregate { function, elements, .. } => {
                let value = self.with_rank_limit(None, |matcher| matcher.aggregate(*function, elements));
                // The tuple that gives a minimum, a maximum or a rank comes first, and so do running values.
                // They then survive if the list is cut.
                let mut deciding = Vec::new();
                self.for_each_element(elements, &mut |matcher, element, tuple| {
                    let is_folded = compound.has_running_values_in(element);
                    let decides = is_folded || (function.picks() && tuple.first().copied() == value);
                    matcher.add_literals(
                        &element.condition,
                        is_needed,
                        if decides { &mut deciding } else { &mut inner },
                    );
                });
                inner.splice(..0, deciding);
                let lack = if function.is_statistic() { "undefined" } else { "out of range" };
                ReasonKind::Aggregate { value: value.map_or(lack.into(), |value| self.symbols.spell(value)) }
            }
            Compound::Conditional { alternatives, condition, .. } => {
                let _ = self.for_each(condition, &mut |matcher| match holds {
                    true => {
                        matcher.add_literals(condition, is_needed, &mut inner);
                        matcher.add_alternative(alternatives, is_needed, &mut inner);
                        ControlFlow::Continue(())
                    }
                    false if matcher.satisfies(alternatives) => ControlFlow::Continue(()),
                    false => {
                        matcher.add_literals(condition, false, &mut inner);
                        let failing = Vec::from_iter(
                            alternatives.iter().filter_map(|literals| literals.last()).map(Item::Literal),
                        );
                        for &item in &failing {
                            matcher.add_premise(item, &failing, false, false, &mut inner);
                        }
                        ControlFlow::Break(())
                    }
                });
                ReasonKind::Condition
            }
        };
        Premise::Group(Reason::new(subject, holds, kind), without_repeats(inner))
    }

    /// Adds the premises of the first alternative of a conditional literal that holds.
    fn add_alternative(&mut self, alternatives: &'a [Vec<Literal>], is_needed: bool, premises: &mut Vec<Premise>) {
        let _ = alternatives.iter().try_for_each(|literals| {
            self.for_each(literals, &mut |matcher| {
                matcher.add_literals(literals, is_needed, premises);
                ControlFlow::Break(())
            })
        });
    }
}
