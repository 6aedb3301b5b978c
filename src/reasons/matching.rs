//! Finds the instances of a body that hold in the answer.
//!
//! Subgoals are met in the order of the text, but one waits while it lacks a value that a later one gives. Rows are
//! tried in the order of their terms, so the same answer gives the same instances on any number of workers.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{Comparison, Function, Membership, PredicateId, Sign, Summary, Wanted};
use overground_dataflows::rows::Pattern;
use overground_dataflows::totals::Totals;
use overground_dataflows::values::{Symbols, Value};
use smallvec::smallvec;

use super::answer::{AnswerAtoms, CallFailure, GroundAtom, Row};
use super::bindings::Bindings;
use super::subgoal::{End, Rows, Subgoal, subgoals_of};
use crate::compile::Checked;
use crate::compile::ir::{Atom, Call, Compound, Element, Literal, Term, variables_of};

/// The most steps for the reasons of one reply. A step is a subgoal or a row that is tried, or some text that is written.
const MOST_STEPS: u64 = 10_000_000;
const BYTES_PER_STEP: usize = 4;
const PAST_CHANGES_PER_STEP: usize = 32;
const STEPS_PER_CALL: usize = 16;
/// The deadline is checked after this many steps, so a small reason is given even when it has passed.
const STEPS_PER_CHECK: u64 = 4096;
/// An interval with at most this many members is enumerated before an atom without a bound argument is scanned.
const SHORT_INTERVAL: i64 = 64;

type Visit<'v, 'a> = &'v mut dyn FnMut(&mut Matcher<'a>, End<'_, 'a>) -> ControlFlow<()>;
type Found<'v, 'a> = &'v mut dyn FnMut(&mut Matcher<'a>) -> ControlFlow<()>;

/// Keeps reasons from going in a circle: in this recursion, a positive literal holds only for a fact or for an atom
/// below this rank.
#[derive(Clone, Copy)]
pub(super) struct RankLimit {
    pub recursion: usize,
    pub rank: u32,
}

/// How soon a subgoal is worth meeting.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Readiness {
    /// The subgoal is a test, or is narrowed by what is bound.
    Now,
    /// The subgoal calls a function. The tests before it may keep arguments from it that the rules never give it.
    Call,
    /// The subgoal would go through all atoms of a predicate.
    Scan,
    LongInterval,
    /// The subgoal binds some variables, and leaves a test for later.
    Partly,
    Never,
}

pub(super) struct Matcher<'a> {
    pub program: &'a Checked,
    pub symbols: &'a Arc<Symbols>,
    pub answer: &'a mut dyn AnswerAtoms,
    pub bindings: Bindings<'a>,
    pub rank_limit: Option<RankLimit>,
    /// The ranks that have been given to open atoms. A settled atom's rank is its round.
    pub ranks: HashMap<GroundAtom, u32>,
    /// If set, a subgoal is met before its turn only if that narrows the scan whose turn it is. A failure then shows
    /// how far the body holds in the order of the text.
    pub keeps_order: bool,
    is_under_negation: bool,
    pub steps: u64,
    /// The bytes of terms that have been written since the steps were last counted.
    pub written_bytes: Cell<usize>,
    next_check: u64,
    /// Whether the steps or the time have run out. No result can be trusted from then on.
    pub is_exhausted: bool,
}

impl<'a> Matcher<'a> {
    pub fn new(program: &'a Checked, symbols: &'a Arc<Symbols>, answer: &'a mut dyn AnswerAtoms) -> Self {
        Self {
            program,
            symbols,
            answer,
            bindings: Bindings::new(symbols),
            rank_limit: None,
            ranks: HashMap::new(),
            keeps_order: false,
            is_under_negation: false,
            steps: 0,
            written_bytes: Cell::new(0),
            next_check: STEPS_PER_CHECK,
            is_exhausted: false,
        }
    }

    /// Counts some work. Returns whether more may be done.
    pub fn spend(&mut self, steps: usize) -> bool {
        let for_text = self.written_bytes.take() / BYTES_PER_STEP;
        let for_past = self.answer.take_changes_read() / PAST_CHANGES_PER_STEP;
        self.steps = self.steps.saturating_add((steps + for_text + for_past) as u64);
        if self.steps >= self.next_check && !self.is_exhausted {
            self.next_check = self.steps.saturating_add(STEPS_PER_CHECK);
            self.is_exhausted = self.steps > MOST_STEPS || self.answer.poll_for_stop();
        }
        !self.is_exhausted
    }

    /// Runs `work` with other bindings.
    pub fn with_bindings<T>(&mut self, bindings: Bindings<'a>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.bindings, bindings);
        let result = work(self);
        self.bindings = outer;
        result
    }

    pub fn with_rank_limit<T>(&mut self, rank_limit: Option<RankLimit>, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.rank_limit, rank_limit);
        let result = work(self);
        self.rank_limit = outer;
        result
    }

    /// Runs `work` for a literal with this sign. Under negation, the rank limit does not apply.
    fn with_sign<T>(&mut self, sign: Sign, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.is_under_negation;
        self.is_under_negation ^= sign == Sign::Negative;
        let result = self.with_rank_limit(self.rank_limit.filter(|_| sign == Sign::Positive), work);
        self.is_under_negation = outer;
        result
    }

    /// Visits the end of each branch, until `visit` breaks. The bindings are then as they were.
    pub fn search(&mut self, subgoals: &mut [Subgoal<'a>], visit: Visit<'_, 'a>) -> ControlFlow<()> {
        let checkpoint = self.bindings.checkpoint();
        let flow = self.search_from(subgoals, 0, visit);
        self.bindings.undo(checkpoint);
        flow
    }

    /// Visits each instance that meets the subgoals, until `found` breaks.
    pub fn for_each_instance(&mut self, subgoals: &mut [Subgoal<'a>], found: Found<'_, 'a>) -> ControlFlow<()> {
        self.search(subgoals, &mut |matcher, end| match end {
            End::Found => found(matcher),
            End::Failed(..) => ControlFlow::Continue(()),
        })
    }

    /// The same for some literals.
    pub fn for_each(
        &mut self,
        literals: impl IntoIterator<Item = &'a Literal>,
        found: Found<'_, 'a>,
    ) -> ControlFlow<()> {
        self.for_each_instance(&mut Vec::from_iter(literals.into_iter().map(Subgoal::Literal)), found)
    }

    /// Goes on after the first `met` subgoals. It recurses only where a subgoal has several rows, as a ground rule
    /// may be very long.
    fn search_from(&mut self, subgoals: &mut [Subgoal<'a>], mut met: usize, visit: Visit<'_, 'a>) -> ControlFlow<()> {
        while met < subgoals.len() {
            let next = met + self.readiest(&subgoals[met..]);
            subgoals[met..=next].rotate_right(1);
            let (subgoal, checkpoint) = (subgoals[met].clone(), self.bindings.checkpoint());
            let rows = self.rows(&subgoal);
            if !self.spend(1 + rows.listed()) {
                return ControlFlow::Break(());
            }
            if rows.len() == 1 && self.accept(&subgoal, &rows.get(0)) {
                met += 1;
                continue;
            }
            let mut is_met = false;
            for position in 0..rows.len() {
                if position >= rows.listed() && !self.spend(1) {
                    return ControlFlow::Break(());
                }
                self.bindings.undo(checkpoint);
                if self.accept(&subgoal, &rows.get(position)) {
                    is_met = true;
                    self.search_from(subgoals, met + 1, visit)?;
                }
            }
            self.bindings.undo(checkpoint);
            return if is_met { ControlFlow::Continue(()) } else { visit(self, End::Failed(&subgoal, met)) };
        }
        visit(self, End::Found)
    }

    fn readiest(&self, subgoals: &[Subgoal<'a>]) -> usize {
        let mut best = (Readiness::Never, 0);
        for (position, subgoal) in subgoals.iter().enumerate() {
            if self.keeps_order && best.0 == Readiness::Scan && !self.narrows(subgoal, &subgoals[best.1]) {
                continue;
            }
            best = best.min((self.readiness(subgoal), position));
            if best.0 == Readiness::Now {
                break;
            }
        }
        debug_assert!(best.0 != Readiness::Never, "the rule is safe");
        best.1
    }

    /// Whether the two subgoals share a variable that is not bound.
    fn narrows(&self, subgoal: &Subgoal<'a>, scan: &Subgoal<'a>) -> bool {
        let (Subgoal::Literal(subgoal), Subgoal::Literal(scan)) = (subgoal, scan) else { return false };
        variables_of([*subgoal])
            .intersection(&variables_of([*scan]))
            .any(|&variable| self.bindings.get(variable).is_none())
    }

    fn readiness(&self, subgoal: &Subgoal<'a>) -> Readiness {
        let bindings = &self.bindings;
        let is_bound = |term: &Term| bindings.is_bound(term);
        let now_if = |is_ready| if is_ready { Readiness::Now } else { Readiness::Never };
        match subgoal {
            Subgoal::Head(term, _) => now_if(is_bound(term)),
            Subgoal::Literal(Literal::Atom(Sign::Positive, Atom { arguments, .. })) => match arguments {
                _ if !arguments.iter().all(|term| bindings.can_solve(term)) => Readiness::Partly,
                _ if arguments.is_empty() || arguments.iter().any(is_bound) => Readiness::Now,
                _ => Readiness::Scan,
            },
            Subgoal::Literal(Literal::Compare(Comparison::Equal, left, right)) if is_bound(left) || is_bound(right) => {
                if bindings.can_solve(left) && bindings.can_solve(right) {
                    Readiness::Now
                } else {
                    Readiness::Partly
                }
            }
            Subgoal::Literal(Literal::Range([member, low, high], _)) if is_bound(low) && is_bound(high) => {
                let is_long = self.interval(low, high).is_some_and(|(low, high)| high - low >= SHORT_INTERVAL);
                if is_long && !is_bound(member) { Readiness::LongInterval } else { Readiness::Now }
            }
            Subgoal::Literal(Literal::Call(Call { arguments, wanted, result, .. })) => {
                let is_ready = arguments.iter().all(is_bound) && (*wanted == Wanted::Value(true) || is_bound(result));
                if is_ready { Readiness::Call } else { Readiness::Never }
            }
            Subgoal::Literal(literal) => now_if(literal.terms().into_iter().all(is_bound)),
            Subgoal::Compound(compound, key) => {
                let is_positive = matches!(compound, Compound::Aggregate { sign: Sign::Positive, .. });
                let mut unbound = compound.guards().iter().filter(|(_, term)| !is_bound(term)).peekable();
                let is_test = unbound.peek().is_none();
                let assigns = is_positive && unbound.any(|(comparison, _)| *comparison == Comparison::Equal);
                now_if((is_test || assigns) && key.iter().all(|&variable| bindings.get(variable).is_some()))
            }
        }
    }

    fn interval(&self, low: &Term, high: &Term) -> Option<(i64, i64)> {
        Some((self.bindings.value(low)?.as_integer()?, self.bindings.value(high)?.as_integer()?))
    }

    fn rows(&mut self, subgoal: &Subgoal<'a>) -> Rows {
        match *subgoal {
            Subgoal::Head(term, value) => Rows::test(self.bindings.value(term) == Some(value)),
            Subgoal::Literal(Literal::Atom(sign, atom)) => {
                let Some(pattern) = self.pattern(atom) else { return Rows::NONE };
                let rows = self.with_sign(*sign, |matcher| matcher.atoms(atom.predicate, &pattern));
                if *sign == Sign::Negative { Rows::test(rows.is_empty()) } else { Rows::Listed(rows) }
            }
            Subgoal::Literal(Literal::Compare(Comparison::Equal, left, right)) => {
                Rows::single(self.bindings.value(left).or(self.bindings.value(right)))
            }
            Subgoal::Literal(Literal::Compare(comparison, left, right)) => {
                let sides = self.bindings.value(left).zip(self.bindings.value(right));
                Rows::test(sides.is_some_and(|(left, right)| comparison.holds(left, right, self.symbols)))
            }
            Subgoal::Literal(Literal::Range([member, low, high], _)) => self.members(member, low, high),
            Subgoal::Literal(Literal::Call(call)) => {
                let Some(values) = self.call(call) else { return Rows::NONE };
                match call.wanted {
                    Wanted::Value(true) => {
                        Rows::Listed(self.sorted(values.into_iter().map(|value| smallvec![value]).collect()))
                    }
                    Wanted::Value(false) => {
                        Rows::test(self.bindings.value(&call.result).is_some_and(|result| !values.contains(&result)))
                    }
                    Wanted::Truth(wanted) => Rows::test(values.iter().any(|&value| value != Value::ZERO) == wanted),
                }
            }
            Subgoal::Literal(Literal::Outside(..)) => unreachable!("only lowering makes such a literal"),
            Subgoal::Compound(Compound::Aggregate { sign, function, elements, .. }, _) => {
                match self.with_sign(*sign, |matcher| matcher.aggregate(*function, elements)) {
                    None if function.is_statistic() => Rows::test(*sign == Sign::Negative),
                    value => Rows::single(value),
                }
            }
            Subgoal::Compound(Compound::Conditional { alternatives, condition, .. }, _) => {
                let satisfy = &mut |matcher: &mut Self| match matcher.satisfies(alternatives) {
                    true => ControlFlow::Continue(()),
                    false => ControlFlow::Break(()),
                };
                Rows::test(self.for_each(condition, satisfy).is_continue())
            }
        }
    }

    /// Binds the unbound terms of a subgoal to one of its rows. Returns whether they fit.
    fn accept(&mut self, subgoal: &Subgoal<'a>, row: &[Value]) -> bool {
        let bindings = &mut self.bindings;
        let fits = match (subgoal, row) {
            (_, []) => true,
            (Subgoal::Literal(Literal::Atom(_, atom)), _) => bindings.unify_all(&atom.arguments, row),
            (Subgoal::Literal(Literal::Compare(_, left, right)), &[value]) => {
                bindings.unify(left, value) && bindings.unify(right, value)
            }
            (Subgoal::Literal(Literal::Range([term, ..], _) | Literal::Call(Call { result: term, .. })), &[value]) => {
                bindings.unify(term, value)
            }
            (Subgoal::Compound(Compound::Aggregate { sign: Sign::Positive, guards, .. }, _), &[value]) => {
                guards.iter().all(|(comparison, term)| {
                    bindings.defer(value, *comparison, term);
                    *comparison != Comparison::Equal || bindings.unify(term, value)
                })
            }
            (Subgoal::Compound(Compound::Aggregate { sign, guards, .. }, _), &[value]) => {
                let test = |(comparison, term): &(Comparison, Term)| {
                    Some(comparison.holds(value, bindings.value(term)?, self.symbols))
                };
                let results: Option<Vec<_>> = guards.iter().map(test).collect();
                results.is_some_and(|results| sign.holds(!results.contains(&false)))
            }
            _ => unreachable!("the other subgoals are tests"),
        };
        fits && bindings.passes_deferred()
    }

    /// The arguments of an atom that are bound. `None` if one is undefined.
    pub fn pattern(&self, atom: &Atom) -> Option<Vec<Option<Value>>> {
        let column = |term| if self.bindings.is_bound(term) { self.bindings.value(term).map(Some) } else { Some(None) };
        atom.arguments.iter().map(column).collect()
    }

    fn members(&self, member: &Term, low: &Term, high: &Term) -> Rows {
        let Some((mut low, mut high)) = self.interval(low, high) else { return Rows::NONE };
        if self.bindings.is_bound(member) {
            let Some(number) = self.bindings.value(member).and_then(Value::as_integer) else { return Rows::NONE };
            (low, high) = (low.max(number), high.min(number));
        }
        Rows::Interval { low, high }
    }

    /// `None` if an argument is undefined, or the function gives no result.
    fn call(&mut self, call: &Call) -> Option<Vec<Value>> {
        let arguments: Row = self.bindings.values_of(&call.arguments)?;
        if !self.spend(STEPS_PER_CALL) {
            return None;
        }
        let result = self.answer.call(call.function, &arguments);
        self.is_exhausted |= result == Err(CallFailure::OutOfTime);
        result.ok()
    }

    pub fn sorted(&self, mut rows: Vec<Row>) -> Vec<Row> {
        rows.sort_unstable_by(|left, right| self.symbols.compare_rows(left, right));
        rows.dedup();
        rows
    }

    /// Whether a predicate's atoms are found through its rules. The engine need not hold those of an internal one.
    pub fn is_unfolded(&self, predicate: PredicateId) -> bool {
        let rules = &self.program.rules;
        !self.program.written().rules_of(predicate).is_empty()
            && rules[predicate].is_internal()
            && !rules.supplied.contains(&predicate)
    }

    /// The true atoms that match, as far as they are below the rank limit.
    pub fn atoms(&mut self, predicate: PredicateId, pattern: &Pattern) -> Vec<Row> {
        let written = self.program.written();
        if self.is_unfolded(predicate) {
            return self.unfold(predicate, pattern);
        }
        if self.is_under_negation && self.answer.is_uncertain(predicate) {
            return Vec::new();
        }
        let mut found = Vec::new();
        self.answer
            .find(predicate, pattern, &mut |row, round| found.push((GroundAtom { predicate, row: row.into() }, round)));
        // Which generation gives an atom has no rank, as the atom itself stands beside that in each body.
        let recursion = written.recursion(predicate).filter(|_| !self.program.rules[predicate].is_internal());
        if let Some(rank_limit) = self.rank_limit.filter(|rank_limit| recursion == Some(rank_limit.recursion)) {
            self.spend(found.len());
            let is_open = self.answer.is_open(predicate);
            found.retain(|(atom, round)| {
                let rank = if is_open { self.ranks.get(atom) } else { Some(round) };
                rank.is_some_and(|&rank| rank < rank_limit.rank) || self.answer.is_fact(atom)
            });
        }
        self.sorted(found.into_iter().map(|(atom, _)| atom.row).collect())
    }

    /// Whether an atom is true, and below the rank limit.
    pub fn holds(&mut self, atom: &GroundAtom) -> bool {
        !self.atoms(atom.predicate, &Vec::from_iter(atom.row.iter().copied().map(Some))).is_empty()
    }

    /// The true atoms that match, found through the rules of an internal predicate: one that stands for a window, for
    /// an atom with `_`, for what a generation sees, or for the terms of a `#show`.
    fn unfold(&mut self, predicate: PredicateId, pattern: &Pattern) -> Vec<Row> {
        let (program, mut rows) = (self.program, Vec::new());
        for rule in program.written().rules_of(predicate).iter().map(|&position| &program.rules.rules[position]) {
            let (head, mut bindings) = (&rule.heads[0].arguments, Bindings::new(self.symbols));
            if head.iter().zip(pattern).all(|(term, value)| value.is_none_or(|value| bindings.unify(term, value))) {
                let visit = &mut |matcher: &mut Self| {
                    if let Some(row) = matcher.bindings.values_of(head) {
                        rows.push(row);
                    }
                    if pattern.contains(&None) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
                };
                let mut subgoals =
                    Vec::from_iter(bindings.take_deferred().map(|(term, value)| Subgoal::Head(term, value)));
                subgoals.extend(subgoals_of(&program.written().rule(&program.rules, rule)));
                let _ = self.with_bindings(bindings, |matcher| matcher.for_each_instance(&mut subgoals, visit));
            }
        }
        self.sorted(rows)
    }

    /// Whether some instance of one of the alternatives of a conditional literal holds.
    pub fn satisfies(&mut self, alternatives: &'a [Vec<Literal>]) -> bool {
        alternatives.iter().any(|literals| self.for_each(literals, &mut |_| ControlFlow::Break(())).is_break())
    }

    /// Visits each instance of an aggregate's elements that holds, with its tuple. Several may have the same tuple.
    pub fn for_each_element(&mut self, elements: &'a [Element], found: &mut dyn FnMut(&mut Self, &'a Element, &Row)) {
        for element in elements {
            let _ = self.for_each(&element.condition, &mut |matcher| {
                if let Some(tuple) = matcher.bindings.values_of(&element.tuple) {
                    found(matcher, element, &tuple);
                }
                ControlFlow::Continue(())
            });
        }
    }

    /// `None` if a statistic has no value, or a sum is no integer of the language.
    pub fn aggregate(&mut self, function: Function, elements: &'a [Element]) -> Option<Value> {
        let (mut totals, mut tuples) = (Totals::default(), HashSet::new());
        self.for_each_element(elements, &mut |matcher, _, tuple| {
            if tuples.insert(tuple.clone()) {
                let element = (tuple.first().copied().unwrap_or(Value::PADDING), Membership::Settled);
                totals.add((function, Summary::Value), element, 1, matcher.symbols);
            }
        });
        totals.value(function)
    }
}
