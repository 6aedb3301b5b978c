//! What a kept solver knows, and whether a shot can be told to it as one more step.
//!
//! It holds whole rules, with an external for each fact that may change. A whole ground instance
//! is sound in every shot, so one that the OPT forgets may stay. The solver goes stale when a fact
//! that it took for fixed changes, or when an atom or a group that it has closed gains a rule.
//!
//! Invariant: each atom in `known` is pinned in the OPT, so its id means the same atom for as long as the solver is kept.

use hashbrown::{HashMap, HashSet};

use super::assume::{AssumptionSwitches, Assumptions};
use super::emit::Emitter;
use super::slice::{Given, Slice, given_by_facts};
use super::{KeptStats, Literal, Residual};
use crate::opt::{AtomId, Opt, RuleId};
use crate::plan::{PredicateId, Role};
use crate::values::{Symbols, Value};

struct Known {
    /// How a later step sees it; `None` if nothing needed it, so that its rules were left out.
    given: Option<Given>,
    /// What a change to its fact needs.
    change: Change,
}

#[derive(Clone, Copy)]
enum Change {
    Flip(Literal),
    Nothing,
    Rebuild,
}

#[derive(Default)]
pub(super) struct Kept {
    known: HashMap<AtomId, Known>,
    /// The groups of aggregates that it has closed. The keys are those of pinned atoms, so their symbols stay.
    groups: HashSet<(PredicateId, Vec<Value>)>,
    /// The greatest number that it has given to an atom.
    atoms: Literal,
    /// The sizes of all its weights together. While that is an integer of the language, no cost overflows.
    weights: i64,
    switches: AssumptionSwitches,
    /// The facts that have flipped and the rules that were made since its last step. A shot that is repaired makes no step.
    flipped: Vec<AtomId>,
    added: Vec<RuleId>,
    pub stats: KeptStats,
}

/// How the facts of a predicate have changed since the first shot. Those that may do so again get an external.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Volatility {
    None,
    Arrivals,
    /// Some have left, and may come back.
    Departures,
}

/// What loading and stepping both need.
pub(super) struct Context<'a> {
    pub locals: &'a mut Vec<u32>,
    /// By predicate.
    pub volatile: &'a [Volatility],
    pub symbols: &'a Symbols,
}

impl Kept {
    /// Gives it the whole OPT.
    pub fn load(&mut self, opt: &mut Opt, context: Context<'_>) -> Option<Residual> {
        let (rules, facts) = (opt.store.rules(), opt.stated.iter().copied().collect());
        self.extend(opt, &rules, facts, context)
    }

    /// Notes what the last shot has changed.
    pub fn note_shot(&mut self, opt: &Opt) {
        self.flipped.extend(opt.journal.flipped.iter().map(|&(_, atom)| atom));
        self.added.extend(&opt.journal.added);
        if self.flipped.len() + self.added.len() > 2 * (opt.store.atom_bound() + opt.store.rule_bound()) {
            self.drop_repeats();
        }
    }

    fn drop_repeats(&mut self) {
        self.flipped.sort_unstable();
        self.flipped.dedup();
        self.added.sort_unstable();
        self.added.dedup();
    }

    /// Tells it of the shots since its last step, unless they make it stale.
    pub fn step(&mut self, opt: &mut Opt, context: Context<'_>) -> Option<Residual> {
        self.drop_repeats();
        let (mut flips, mut facts) = (Vec::new(), Vec::new());
        for atom in std::mem::take(&mut self.flipped) {
            match self.known.get(&atom).map(|known| known.change) {
                Some(Change::Flip(external)) => flips.push((external, opt.store[atom].stated)),
                Some(Change::Rebuild) => return None,
                None if opt.stated.contains(&atom) => facts.push(atom),
                Some(Change::Nothing) | None => {}
            }
        }
        let mut rules = std::mem::take(&mut self.added);
        rules.retain(|&rule| opt.store.has_rule(rule));
        if !rules.iter().all(|&rule| self.accepts(opt, rule)) {
            return None;
        }
        self.stats.steps += 1;
        let mut residual = self.extend(opt, &rules, facts, context)?;
        residual.externals.extend(flips);
        Some(residual)
    }

    fn accepts(&self, opt: &Opt, rule: RuleId) -> bool {
        let store = &opt.store;
        let is_new = |key: Option<(PredicateId, &[Value])>| {
            key.is_none_or(|(id, key)| !self.groups.contains(&(id, key.to_vec())))
        };
        let may_define = |atom: AtomId| {
            let role = &store.schema[store[atom].predicate].role;
            !self.known.contains_key(&atom)
                && matches!(role, Role::Atom | Role::Member { .. } | Role::Term | Role::Cost)
                && is_new(store.group_key(atom))
        };
        let may_read = |atom: AtomId| {
            self.known.get(&atom).map_or_else(|| is_new(store.group_key(atom)), |known| known.given.is_some())
        };
        store.heads(rule).iter().all(|head| may_define(head.atom()))
            && store.body(rule).iter().all(|literal| may_read(literal.atom()))
            && is_new(store.alternatives_key(rule))
    }

    fn extend(
        &mut self,
        opt: &mut Opt,
        rules: &[RuleId],
        facts: Vec<AtomId>,
        context: Context<'_>,
    ) -> Option<Residual> {
        let store = &opt.store;
        let may_change = |atom: AtomId| match context.volatile[store[atom].predicate.index()] {
            Volatility::None => false,
            Volatility::Arrivals => !store[atom].stated,
            Volatility::Departures => true,
        };
        let given = |atom: AtomId| match self.known.get(&atom) {
            Some(known) => known.given.unwrap_or(Given::Derived),
            None if may_change(atom) => Given::External,
            None => given_by_facts(store, atom),
        };
        let mut slice = Slice::new(store, context.locals, rules, facts.into_iter(), false, given);
        slice.decide(context.symbols);
        // What the solver cannot hold may not be live, which only a fresh residual can tell.
        let mut emitter = Emitter::step(&slice, context.symbols, self.atoms)
            .ok()
            .filter(|emitter| !emitter.residual.is_contradiction())?;
        let mut added = Vec::new();
        for (local, atom) in slice.atoms.iter().enumerate().filter(|(_, atom)| !self.known.contains_key(&atom.id)) {
            let number = emitter.numbers[local];
            let given = atom.truth.map(Given::Decided).or((number != 0).then_some(Given::Known(number)));
            let change = if atom.given == Given::External { Change::Nothing } else { Change::Rebuild };
            added.push((atom.id, Known { given, change }));
        }
        let externals = std::mem::take(&mut emitter.externals);
        let residual = emitter.finish();
        self.weights = residual.costs.iter().fold(self.weights, |sum, cost| sum.saturating_add(cost.weight.abs()));
        Value::integer(self.weights)?;
        let externals: Vec<_> =
            externals.into_iter().map(|(local, external)| (slice.atoms[local].id, external)).collect();
        self.groups.extend(slice.group_ids.keys().map(|&(members, key)| (members, key.to_vec())));
        drop(slice);
        for (atom, known) in added {
            opt.pin(atom, true);
            let earlier = self.known.insert(atom, known);
            debug_assert!(earlier.is_none(), "what a solver knows of an atom is never replaced");
        }
        for (atom, external) in externals {
            self.known.entry(atom).and_modify(|known| known.change = Change::Flip(external));
        }
        debug_assert!(residual.atoms >= self.atoms);
        self.atoms = residual.atoms;
        self.stats.rules += rules.len();
        self.stats.atoms = self.known.len();
        Some(residual)
    }

    /// The solver's number for an atom of the user's, or the atom's truth if that needs no search.
    pub fn number(&self, opt: &Opt, atom: AtomId) -> Result<Literal, bool> {
        match self.known.get(&atom).and_then(|known| known.given) {
            Some(Given::Known(number)) => Ok(number),
            Some(Given::Decided(truth)) => Err(truth),
            _ => Err(opt.store[atom].stated),
        }
    }

    /// The same for each atom that it knows and has needed.
    pub fn numbers(&self) -> impl Iterator<Item = (AtomId, Result<Literal, bool>)> {
        self.known.iter().filter_map(|(&atom, known)| match known.given? {
            Given::Known(number) => Some((atom, Ok(number))),
            Given::Decided(truth) => Some((atom, Err(truth))),
            _ => None,
        })
    }

    /// Adds the shot's assumptions to what [`Kept::load`] or [`Kept::step`] has given.
    pub fn assume(&mut self, opt: &Opt, assumptions: &mut Assumptions, mut step: Residual) -> Residual {
        let mut literals = Vec::new();
        for &(atom, holds) in &assumptions.atoms {
            match self.number(opt, atom) {
                Ok(number) => literals.push(if holds { number } else { -number }),
                Err(truth) => assumptions.is_refuted |= truth != holds,
            }
        }
        self.stats.rules += self.switches.require(&literals, &mut step);
        self.atoms = step.atoms;
        step
    }

    /// Lets the OPT forget its atoms again.
    pub fn release(self, opt: &mut Opt) {
        // The order decides which ids later atoms get, and so which answer comes first.
        let mut atoms = Vec::from_iter(self.known.into_keys());
        atoms.sort_unstable();
        for atom in atoms {
            opt.pin(atom, false);
        }
    }
}
