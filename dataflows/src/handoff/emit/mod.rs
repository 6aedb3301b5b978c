//! Writes what is undecided in a slice as a [`Residual`].
//!
//! Atoms that only abbreviate a body, and aggregates, are defined when something needs them. So
//! the elements of an aggregate that no live rule reads never reach the solver. `weights` writes the
//! aggregates, `falsity` the negations inside recursive ones, and `directives` all that is no rule.
//!
//! Invariant: only undecided atoms get numbers, so the residual has no literal whose truth is known.

mod directives;
mod falsity;
mod weights;

use std::ops::ControlFlow;

use hashbrown::HashMap;
use smallvec::SmallVec;

use super::residual::NO_ORIGIN;
use super::slice::{Given, Local, Slice};
use super::{Literal, Refusal, Residual, Rule};
use crate::opt::{AtomId, RuleView};
use crate::plan::{ExternalValue, Fault, Role, RuleKind, Sign};
use crate::values::{Symbols, Value};

/// An atom that must hold if another is false.
struct Negation {
    /// The aggregate, or the instance of a condition, that it is for, and the SCC of their predicates.
    whole: Literal,
    scc: usize,
    head: Literal,
    of: Local,
}

pub(super) struct Emitter<'a> {
    slice: &'a Slice<'a>,
    symbols: &'a Symbols,
    pub residual: Residual,
    /// The number of each atom, or 0.
    pub numbers: Vec<Literal>,
    /// For each atom, one that is true exactly when it is not, or 0.
    opposites: Vec<Literal>,
    /// The external of each atom that has one.
    pub externals: Vec<(Local, Literal)>,
    first_atom: Literal,
    /// The head and then the body of the rule at hand.
    literals: Vec<Literal>,
    /// The abbreviations and aggregates that have a number, and whose rules are still to be written.
    undefined: Vec<Local>,
    /// The head of each weight rule, by a hash of its body.
    sums: HashMap<u128, Literal>,
    negations: Vec<Negation>,
    /// The number of each term that is an end of an `#edge`.
    nodes: HashMap<Value, i32>,
    /// By level, the least and the greatest cost.
    cost_ranges: HashMap<i64, (i64, i64)>,
}

impl<'a> Emitter<'a> {
    fn new(slice: &'a Slice<'a>, symbols: &'a Symbols, atoms: Literal) -> Self {
        let mut residual = Residual::default();
        residual.atoms = atoms;
        residual.projection = slice.store.schema.projects.then(Vec::new);
        Self {
            slice,
            symbols,
            residual,
            numbers: vec![0; slice.atoms.len()],
            opposites: vec![0; slice.atoms.len()],
            externals: Vec::new(),
            first_atom: atoms + 1,
            literals: Vec::new(),
            undefined: Vec::new(),
            sums: HashMap::new(),
            negations: Vec::new(),
            nodes: HashMap::new(),
            cost_ranges: HashMap::new(),
        }
    }

    /// If a constraint is violated whatever is guessed, the residual has nothing but an empty constraint.
    pub fn run(slice: &'a Slice<'a>, symbols: &'a Symbols) -> Result<Self, Refusal> {
        Self::write(slice, symbols, None)
    }

    /// The same for a kept solver, which has `atoms` so far.
    pub fn step(slice: &'a Slice<'a>, symbols: &'a Symbols, atoms: Literal) -> Result<Self, Refusal> {
        Self::write(slice, symbols, Some(atoms))
    }

    fn write(slice: &'a Slice<'a>, symbols: &'a Symbols, kept_atoms: Option<Literal>) -> Result<Self, Refusal> {
        let mut emitter = Self::new(slice, symbols, kept_atoms.unwrap_or(0));
        if emitter.rules().is_break() {
            return Ok(emitter.refuted());
        }
        for atom in (0..slice.atoms.len()).filter(|&atom| slice.atoms[atom].truth != Some(false)) {
            emitter.directives(atom)?;
        }
        if kept_atoms.is_some() {
            emitter.number_for_later_steps();
        }
        while let Some(atom) = emitter.undefined.pop() {
            if slice.aggregate(atom).is_some() {
                emitter.aggregate(atom)?;
            } else {
                let derivers: SmallVec<[_; 4]> = slice.derivers(atom).collect();
                for rule in derivers.into_iter().rev() {
                    emitter.rule(rule);
                }
            }
        }
        emitter.saturate();
        Ok(emitter)
    }

    /// A later step of a kept solver may read an atom that no rule has read so far.
    fn number_for_later_steps(&mut self) {
        for (local, atom) in self.slice.atoms.iter().enumerate().filter(|(_, atom)| atom.truth.is_none()) {
            let predicate = self.slice.predicate(local);
            if atom.given == Given::External || !predicate.defined || predicate.role == Role::Atom {
                self.atom(local);
            }
        }
    }

    /// Replaces the residual by one that has nothing but an empty constraint.
    pub fn refuted(self) -> Self {
        let mut emitter = Self::new(self.slice, self.symbols, self.first_atom - 1);
        emitter.residual.add_rule(&[], &[]);
        emitter
    }

    /// Adds a constraint for each atom of the user's that must be true or false.
    pub fn assume(mut self, assumed: &[(AtomId, bool)]) -> Self {
        for &(atom, holds) in assumed {
            let local = self.slice.local(atom);
            match local.map_or(Some(self.slice.store[atom].stated), |local| self.slice.atoms[local].truth) {
                _ if self.residual.is_contradiction() => break,
                Some(truth) if truth == holds => {}
                Some(_) => return self.refuted(),
                None => {
                    let number = self.atom(self.slice.local_of(atom));
                    self.residual.add_rule(&[], &[if holds { -number } else { number }]);
                }
            }
        }
        self
    }

    /// Writes the rules that are not dead and define no abbreviation. It breaks at a violated constraint.
    fn rules(&mut self) -> ControlFlow<()> {
        let slice = self.slice;
        self.residual.reserve(slice.rule_count(), slice.literal_count);
        for rule in (0..slice.rule_count()).filter(|&rule| slice.pending(rule).is_some()) {
            let view = slice.view(rule);
            match view.heads.first() {
                Some(head) if slice.atoms[slice.local_of(head.atom())].is_defined => {}
                _ if self.add_as_it_is(view) => {}
                Some(_) => self.rule(rule),
                None if slice.body(view).any(|(atom, sign)| slice.atoms[atom].truth == Some(!sign.holds(true))) => {}
                None if view.kind == RuleKind::Disjunctive && slice.open_body(view).next().is_none() => {
                    return ControlFlow::Break(());
                }
                None => self.rule(rule),
            }
        }
        ControlFlow::Continue(())
    }

    /// Adds a normal rule or a constraint that has a body, if all its atoms have numbers, and so are
    /// undecided. Most rules of a large program are such. Returns whether it was one.
    #[inline(always)]
    fn add_as_it_is(&mut self, rule: RuleView<'a>) -> bool {
        if rule.kind != RuleKind::Disjunctive || rule.heads.len() > 1 {
            return false;
        }
        let (slice, numbers) = (self.slice, &self.numbers[..]);
        let head = rule.heads.first().map(|head| numbers[slice.local_of(head.atom())]);
        let body = slice.body(rule).map(|(atom, sign)| match sign {
            Sign::Positive => numbers[atom],
            Sign::Negative => -numbers[atom],
            Sign::Double => 0,
        });
        self.residual.add_if_numbered(head, body)
    }

    /// The residual, with the origin of each atom that it numbered.
    pub fn finish(self) -> Residual {
        self.finish_with_numbers().0
    }

    /// The same, with the number of each atom of the slice, or 0.
    pub fn finish_with_numbers(mut self) -> (Residual, Vec<Literal>) {
        self.residual.origins = vec![NO_ORIGIN; (self.residual.atoms - self.first_atom + 1) as usize];
        for (atom, &number) in
            self.slice.atoms.iter().zip(&self.numbers).filter(|(_, number)| **number >= self.first_atom)
        {
            let origin = &mut self.residual.origins[(number - self.first_atom) as usize];
            // An abbreviation may share its number with the atom that it stands for.
            if *origin == NO_ORIGIN || !self.slice.store.schema[self.slice.store[atom.id].predicate].is_internal() {
                *origin = atom.id.0;
            }
        }
        (self.residual, self.numbers)
    }

    /// The number of an undecided atom.
    #[inline(always)]
    pub fn atom(&mut self, atom: Local) -> Literal {
        if self.numbers[atom] == 0 {
            self.numbers[atom] = self.number(atom);
        }
        self.numbers[atom]
    }

    #[inline(never)]
    fn number(&mut self, atom: Local) -> Literal {
        let (state, predicate) = (&self.slice.atoms[atom], self.slice.predicate(atom));
        debug_assert!(state.truth.is_none(), "a decided atom needs no number");
        match state.given {
            Given::Known(number) => return number,
            Given::External => {
                let external = self.residual.add_atom();
                self.externals.push((atom, external));
                self.residual.externals.push((external, self.slice.store[state.id].stated));
                if state.derivers == 0 {
                    return external;
                }
                // To assume an open atom true is not to state it: the external must derive it.
                let number = self.residual.add_atom();
                self.residual.add_rule(&[number], &[external]);
                return number;
            }
            _ if predicate.defined => match self.synonym(atom) {
                Some(other) => return self.atom(other),
                None => self.undefined.push(atom),
            },
            _ => {
                if let Some(head) = self.plain_alternative(atom) {
                    return self.atom(head);
                }
            }
        }
        self.residual.add_atom()
    }

    /// For an alternative `h : c` of a disjunction, `h` if `c` is true. The two then derive each other.
    fn plain_alternative(&self, atom: Local) -> Option<Local> {
        let slice = self.slice;
        let mut derivers = slice.derivers(atom).filter(|_| slice.atoms[atom].derivers == 2);
        let (first, second) = (derivers.next()?, derivers.next()?);
        let is_offer = |rule| slice.view(rule).kind == RuleKind::Offer && slice.pending(rule) == Some(0);
        let other = if is_offer(first) { second } else { Some(first).filter(|_| is_offer(second))? };
        self.only_atom(other).filter(|&head| !slice.predicate(head).is_internal())
    }

    /// The one atom that a defined atom abbreviates, if it is no more than that.
    fn synonym(&self, atom: Local) -> Option<Local> {
        let rule = self.slice.derivers(atom).next().filter(|_| self.slice.atoms[atom].derivers == 1)?;
        self.only_atom(rule)
    }

    /// The atom that is all that is undecided in the body of a rule, if it is positive there.
    fn only_atom(&self, rule: usize) -> Option<Local> {
        let (atom, sign) = self.slice.open_body(self.slice.view(rule)).next()?;
        (self.slice.pending(rule) == Some(1) && sign == Sign::Positive).then_some(atom)
    }

    #[inline(always)]
    pub fn literal(&mut self, atom: Local, sign: Sign) -> Literal {
        let number = self.atom(atom);
        match sign {
            Sign::Positive => number,
            Sign::Negative => -number,
            Sign::Double => -self.opposite(atom, number),
        }
    }

    fn opposite(&mut self, atom: Local, number: Literal) -> Literal {
        if self.opposites[atom] == 0 {
            self.opposites[atom] = self.residual.add_atom();
            self.residual.add_rule(&[self.opposites[atom]], &[-number]);
        }
        self.opposites[atom]
    }

    fn rule(&mut self, rule: usize) {
        let (slice, view) = (self.slice, self.slice.view(rule));
        match (view.kind, slice.heads(view).next()) {
            (RuleKind::Offer, Some(head)) => {
                for (atom, sign) in slice.open_body(view) {
                    let violation = [self.atom(head), self.literal(atom, sign.negated())];
                    self.residual.add_rule(&[], &violation);
                }
            }
            (RuleKind::External(value), Some(head)) => self.external(rule, head, value),
            (RuleKind::Alternatives(_), _) => {
                let members = || slice.alternatives(rule).into_iter().flat_map(|group| slice.members(group));
                if members().all(|(member, _)| slice.atoms[member].truth.is_none()) {
                    self.add_rule(false, members().map(|(member, _)| member), view);
                }
            }
            (kind, _) => self.add_rule(kind == RuleKind::Choice, slice.heads(view), view),
        }
    }

    /// Adds a rule with these heads, and with what is undecided in the body of `rule`.
    fn add_rule(&mut self, choice: bool, heads: impl Iterator<Item = Local>, rule: RuleView<'a>) {
        self.literals.clear();
        for head in heads {
            let head = self.atom(head);
            self.literals.push(head);
        }
        let heads = self.literals.len();
        for (atom, sign) in self.slice.open_body(rule) {
            let literal = self.literal(atom, sign);
            self.literals.push(literal);
        }
        let (head, body) = self.literals.split_at(heads);
        // A rule that needs its own head derives nothing, and would make a loop.
        if !matches!(head, [only] if body.contains(only)) {
            self.residual.push(Rule { choice, head, body, weights: None });
        }
    }

    /// As in clingo, an atom that a rule may derive is no external, a release is final, and otherwise the first
    /// statement counts.
    fn external(&mut self, rule: usize, head: Local, value: ExternalValue) {
        let slice = self.slice;
        let precedence = |rule| match slice.view(rule).kind {
            RuleKind::External(ExternalValue::Released) => 1,
            RuleKind::External(_) => 2,
            _ => 0,
        };
        let first = slice.derivers(head).min_by_key(|&other| (precedence(other), slice.template(other)));
        if first == Some(rule) {
            let head = self.atom(head);
            match value {
                ExternalValue::True => self.residual.add_rule(&[head], &[]),
                ExternalValue::False | ExternalValue::Released => self.residual.add_rule(&[], &[head]),
                ExternalValue::Free => self.residual.add_choice(head, &[]),
            }
        }
    }

    /// The refusal of a fault in an atom. It names the statement that derives the atom, or that the atom was added for.
    pub fn refusal(&self, atom: Local, fault: Fault) -> Refusal {
        let templates = &self.slice.store.schema.templates;
        let deriver =
            self.slice.derivers(atom).map(|rule| templates[self.slice.template(rule).index()].statement).min();
        Refusal { statement: deriver.or(self.slice.predicate(atom).statement).unwrap_or_default(), fault }
    }

    /// Records how the program spells the atoms that were numbered.
    pub fn name_atoms(&mut self) {
        for (atom, &number) in self.numbers.iter().enumerate() {
            let predicate = self.slice.predicate(atom);
            if number != 0 && !predicate.is_internal() {
                self.residual.names.push((number, predicate.spell(self.slice.arguments(atom), self.symbols)));
            }
        }
    }
}
