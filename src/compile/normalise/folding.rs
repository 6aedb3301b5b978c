//! Lets the aggregates over a period read running values beside its events, so that the session can *fold* old events into
//! those. Until it does, there are none, and the rules mean what they did.
//!
//! ```text
//! n(S,N) :- bid(S,_,_) in W, N = #count { Q : bid(S,_,Q) in W }.
//!
//! n(S,N) :- #seen(S), N = #sum { 1,0,Q : bid(S,_,Q) in W; K,1,S,K : #folded(S,K) }.
//! #seen(S) :- bid(S,_,_) in W.
//! #seen(S) :- #folded(S,_).
//! ```

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::HashMap;
use overground_dataflows::plan::{Function, PredicateId, Role};
use overground_dataflows::totals::FOLDED;

use super::Normaliser;
use crate::compile::ir::{Atom, Compound, Element, Literal, Rule, Term, Variable};
use crate::compile::lookback::{Folding, Lookback, Reach};
use crate::syntax::ast::Quantifier;

/// What the rules need of the columns of one window.
#[derive(Default)]
struct Needs {
    groups: BTreeSet<usize>,
    measures: BTreeSet<usize>,
    /// As [`Folding::numbers`].
    numbers: Option<BTreeSet<usize>>,
    has_aggregate: bool,
}

/// How often each variable occurs in some terms.
fn occurrences<'a>(terms: impl IntoIterator<Item = &'a Term>) -> HashMap<Variable, usize> {
    let mut counts = HashMap::new();
    for term in terms {
        term.visit(&mut |term| term.as_variable().into_iter().for_each(|it| *counts.entry(it).or_default() += 1));
    }
    counts
}

fn is(term: &Term, other: &Term) -> bool {
    term.as_variable().is_some() && term.as_variable() == other.as_variable()
}

/// If running values can stand in for the events of an aggregate: its function, its element, and the position of the
/// window in the condition.
fn as_foldable<'a>(
    compound: &'a Compound,
    is_window: &impl Fn(PredicateId) -> bool,
) -> Option<(Function, &'a Element, usize)> {
    let Compound::Aggregate { function, elements, .. } = compound else { return None };
    let [element] = &elements[..] else { return None };
    let reads_window = |literal: &Literal| literal.atom().is_some_and(|(_, atom)| is_window(atom.predicate));
    let position = element.condition.iter().position(reads_window)?;
    let (atom, weight) = (element.condition[position].positive()?, element.tuple.first()?);
    let is_count = *function == Function::Sum && weight.as_value() == Term::integer(1).as_value();
    let function = if is_count { Function::Count } else { *function };
    let suits = match function {
        Function::Count | Function::Min | Function::Max => true,
        Function::Sum | Function::SumPositive | Function::Average => atom.arguments.iter().any(|it| is(it, weight)),
        Function::Nth(_) | Function::Percentile(_) => false,
    };
    (suits && !element.condition[position + 1..].iter().any(reads_window)).then_some((function, element, position))
}

/// Notes what a rule needs of the windows that are in `needs`.
fn note_needs(rule: &Rule, needs: &mut BTreeMap<PredicateId, Needs>) {
    if !rule.body.reads().any(|read| needs.contains_key(&read)) {
        return;
    }
    let counts = occurrences(rule.global_terms().chain(rule.body.compounds.iter().flat_map(Compound::inner_terms)));
    let count = |term: &Term| term.as_variable().map(|variable| counts[&variable]);
    let mut others = Vec::from_iter(&rule.body.literals);
    for compound in &rule.body.compounds {
        let Some((function, element, position)) = as_foldable(compound, &|read| needs.contains_key(&read)) else {
            others.extend(compound.literals());
            continue;
        };
        let Some(atom) = element.condition[position].positive() else { continue };
        let (needs, mut numbers) = (needs.entry(atom.predicate).or_default(), BTreeSet::new());
        for (column, argument) in atom.arguments.iter().enumerate() {
            let in_tuple = element.tuple.iter().filter(|term| is(term, argument)).count();
            needs.groups.extend((count(argument) != Some(1 + in_tuple)).then_some(column));
            needs.measures.extend((function != Function::Count && is(&element.tuple[0], argument)).then_some(column));
            numbers.extend((in_tuple > 0).then_some(column));
        }
        if !function.is_extremum() {
            needs.numbers = Some(needs.numbers.as_ref().map_or(numbers.clone(), |known| known & &numbers));
        }
        needs.has_aggregate = true;
    }
    for (_, atom) in others.into_iter().filter_map(Literal::atom) {
        if let Some(needs) = needs.get_mut(&atom.predicate) {
            needs.groups.extend((0..atom.arguments.len()).filter(|&column| count(&atom.arguments[column]) != Some(1)));
        }
    }
}

fn in_groups(atom: &Atom, folding: &Folding) -> Vec<Term> {
    folding.groups.iter().map(|&column| atom.arguments[column].clone()).collect()
}

impl Normaliser<'_> {
    /// Gives each window over a period that can be folded its [`Folding`], and rewrites the rules that read it.
    pub fn fold_periods(&mut self) {
        let is_period = |it: &&Lookback| matches!(it.reach, Reach::Period { .. }) && it.quantifier == Quantifier::Some;
        let mut needs = BTreeMap::from_iter(
            self.lookbacks.windows.iter().filter(is_period).map(|window| (window.literal, Needs::default())),
        );
        if needs.is_empty() {
            return;
        }
        self.rules.rules.iter().for_each(|rule| note_needs(rule, &mut needs));
        let (periods, by_head) = (BTreeSet::from_iter(needs.keys().copied()), self.rules.by_head());
        let mut foldings = BTreeMap::new();
        for window in self.lookbacks.windows.iter_mut().filter(|window| by_head[window.predicate.index()].is_empty()) {
            let Some(Needs { groups, measures, numbers, has_aggregate: true }) = needs.remove(&window.literal) else {
                continue;
            };
            let numbers = numbers.map(|numbers| Vec::from_iter(numbers.difference(&groups).copied()));
            if groups.len() < self.rules[window.literal].arity && numbers.as_ref().is_none_or(|it| !it.is_empty()) {
                let facts = self.rules.supply("folded", groups.len() + 1 + 3 * measures.len());
                let [groups, measures] = [groups, measures].map(Vec::from_iter);
                let folding = window.folding.insert(Folding { facts, groups, measures, numbers });
                foldings.insert(window.literal, (folding.clone(), None));
            }
        }
        for index in 0..self.rules.rules.len() {
            if self.rules.rules[index].body.reads().any(|read| foldings.contains_key(&read)) {
                self.statement = self.rules.rules[index].statement;
                let mut body = std::mem::take(&mut self.rules.rules[index].body);
                body.literals.iter_mut().for_each(|literal| self.read_groups(literal, &mut foldings));
                for compound in &mut body.compounds {
                    self.read_running_values(compound, &periods, &mut foldings);
                }
                self.rules.rules[index].body = body;
            }
        }
    }

    /// If the literal is one of the windows, makes it ask only whether its group has an event.
    fn read_groups(&mut self, literal: &mut Literal, foldings: &mut Foldings) {
        let Literal::Atom(_, atom) = literal else { return };
        let Some((folding, seen)) = foldings.get_mut(&atom.predicate) else { return };
        let predicate = *seen.get_or_insert_with(|| {
            let predicate = self.rules.define("seen", folding.groups.len(), Role::Atom, self.statement);
            let (event, folded) = (self.rules.any_atom(atom.predicate), self.rules.any_atom(folding.facts));
            let groups = [in_groups(&event, folding), folded.arguments[..folding.groups.len()].to_vec()];
            for (arguments, body) in groups.into_iter().zip([event, folded]) {
                self.rules.derive(Some(&Atom { predicate, arguments }), vec![body.holds()], self.statement);
            }
            predicate
        });
        *atom = Atom { predicate, arguments: in_groups(atom, folding) };
    }

    fn read_running_values(
        &mut self,
        compound: &mut Compound,
        periods: &BTreeSet<PredicateId>,
        foldings: &mut Foldings,
    ) {
        let folded =
            as_foldable(compound, &|read| periods.contains(&read)).and_then(|(function, element, position)| {
                let atom = element.condition[position].positive()?;
                Some(self.folded_element(function, element, (position, atom), &foldings.get(&atom.predicate)?.0))
            });
        match (compound, folded) {
            (Compound::Aggregate { function, elements, origin, .. }, Some(folded)) => {
                origin.is_folded = true;
                if *function == Function::Count {
                    *function = Function::Sum;
                    elements[0].tuple.insert(0, Term::integer(1));
                }
                elements[0].tuple.insert(1, Term::integer(0));
                elements.push(folded);
            }
            (compound, _) => {
                compound.literals_mut().into_iter().for_each(|literal| self.read_groups(literal, foldings))
            }
        }
    }

    /// The element for the running values that stand in for the events of `element`, whose window is at a position.
    fn folded_element(
        &mut self,
        function: Function,
        element: &Element,
        (position, atom): (usize, &Atom),
        folding: &Folding,
    ) -> Element {
        let mut folded = self.rules.any_atom(folding.facts);
        folded.arguments.splice(..folding.groups.len(), in_groups(atom, folding));
        let (count, measures) =
            (&folded.arguments[folding.groups.len()], &folded.arguments[folding.groups.len() + 1..]);
        let measure = folding.measures.iter().position(|&column| is(&atom.arguments[column], &element.tuple[0]));
        let weight = match (function, measure.map(|measure| &measures[3 * measure..])) {
            (Function::Count, _) => count.clone(),
            (Function::Min, Some([_, least, ..])) => least.clone(),
            (Function::Max, Some([_, _, greatest, ..])) => greatest.clone(),
            (Function::Average, Some([sum, ..])) => {
                Term::Function(self.symbols.constant(FOLDED, false), vec![sum.clone(), count.clone()])
            }
            (_, Some([sum, ..])) => sum.clone(),
            _ => element.tuple[0].clone(),
        };
        let of_others = element.tuple.iter().filter(|term| !atom.arguments.iter().any(|argument| is(argument, term)));
        let tuple =
            [weight, Term::integer(1)].into_iter().chain(folded.arguments.iter().chain(of_others).cloned()).collect();
        let mut condition = element.condition.clone();
        condition[position] = folded.holds();
        Element { tuple, condition }
    }
}

/// By the literal of each window that is folded: how, and the predicate for its groups once a rule needs that.
type Foldings = BTreeMap<PredicateId, (Folding, Option<PredicateId>)>;
