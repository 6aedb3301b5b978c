//! Repairs the answer to the shot before, where the OPT has it. If that works, no region is formed or handed off.
//!
//! Only the `changes` of a shot can make the old answer wrong. The atoms that they concern are set free, and their
//! `neighbourhood` is solved as a small program, in which all other atoms keep their truth. It widens while it has no answer,
//! and spreads while its answer changes the head of a rule outside. Once neither happens, the whole is an answer again.
//!
//! With costs, the new answer must cost what the old one did, and no answer may be able to cost less. That holds if the
//! `effects` of the changes only tighten the program, or if the old answer had the least that any can cost.

mod changes;
mod effects;
mod groups;
mod levels;
mod neighbourhood;

use std::collections::BTreeMap;

use changes::Changes;
use effects::{Effect, Effects};
use groups::Groups;
use hashbrown::HashSet;
use levels::{Levels, cost_of};
use neighbourhood::Neighbourhood;

use super::emit::Emitter;
use super::truths::{Truths, is_tracked};
use super::{Literal, Residual};
use crate::opt::{AtomId, Opt, Store};
use crate::plan::{PredicateId, Role, RuleKind, Schema};
use crate::rows;
use crate::values::Symbols;

/// To slice and emit a rule costs this many visits, and so do this many rules for each small program.
const VISITS_PER_RULE: usize = 4;
const RULES_PER_PROGRAM: usize = 16;

/// The search of a repair's small programs, and its limit.
pub trait NearbySearch {
    /// Counts some visits to a rule, and returns how many more it allows.
    fn spend(&mut self, visits: usize) -> usize;

    /// By atom, its truth in an answer that is close to `start`. It need not look further once one has these costs, in which
    /// levels at 0 are left out. `None` if it finds none soon.
    fn solve(&mut self, program: Residual, start: &dyn Fn(Literal) -> bool, costs: &[(i64, i64)]) -> Option<Vec<bool>>;
}

/// How a repair has changed the answer.
#[derive(Default)]
pub struct Amendment {
    /// The atoms of the predicates that are listed.
    pub listed: BTreeMap<PredicateId, rows::Changes>,
    /// The new truth of each atom that has flipped, by its [origin](Residual::origins).
    pub flips: Vec<(u32, bool)>,
    /// How many rules were searched.
    pub rules: usize,
}

/// Counts visits, and tells the search of them only now and then.
struct Budget<'a> {
    search: &'a mut dyn NearbySearch,
    allowed: usize,
    used: usize,
}

impl<'a> Budget<'a> {
    fn new(search: &'a mut dyn NearbySearch) -> Self {
        Self { allowed: search.spend(0), search, used: 0 }
    }

    /// `None` once it has run out.
    #[inline]
    fn visit(&mut self, visits: usize) -> Option<()> {
        self.used += visits;
        (self.used <= self.allowed).then_some(())
    }

    fn solve(&mut self, program: Residual, start: &dyn Fn(Literal) -> bool, costs: &[(i64, i64)]) -> Option<Vec<bool>> {
        self.search.spend(std::mem::take(&mut self.used));
        let model = self.search.solve(program, start, costs);
        self.allowed = self.search.spend(0);
        model
    }
}

/// Whether a repair can take an atom's truth from the old answer.
#[inline]
fn is_fixable(store: &Store, atom: AtomId) -> bool {
    !store.is_settled(atom) && !store.predicate(atom).defined
}

/// The sum on each level that is not 0, from the highest.
fn sums(tuples: impl Iterator<Item = (i64, i64)>) -> Vec<(i64, i64)> {
    let mut sums = BTreeMap::new();
    tuples.for_each(|(level, weight)| *sums.entry(level).or_insert(0) += weight);
    sums.into_iter().rev().filter(|&(_, sum)| sum != 0).collect()
}

/// What a repair works on.
pub(super) struct Site<'a> {
    pub opt: &'a mut Opt,
    pub locals: &'a mut Vec<u32>,
    pub symbols: &'a Symbols,
    pub truths: &'a mut Truths,
}

pub(super) struct Repairs {
    effects: Effects,
    groups: Groups,
    /// It is kept up from one repair to the next.
    levels: Option<Levels>,
    /// The atoms that tries have flipped. The next repair starts from the truth that they had before.
    tried: Vec<AtomId>,
    /// Whether the last repair has found that the old cost is a floor, even if it has failed.
    pub keeps_floor: bool,
}

impl Repairs {
    /// `None` if the program has statements that concern more than their own atoms, or say which answer comes first.
    pub fn new(schema: &Schema) -> Option<Self> {
        let is_plain = |kind| matches!(kind, RuleKind::Disjunctive | RuleKind::Choice);
        let is_global = |role: &Role| matches!(role, Role::Edge | Role::Heuristic(_));
        let suits = schema.templates.iter().all(|template| is_plain(template.kind))
            && !schema.predicates.iter().any(|predicate| is_global(&predicate.role));
        suits.then(|| Self {
            effects: Effects::new(schema),
            groups: Groups::new(schema),
            levels: None,
            tried: Vec::new(),
            keeps_floor: false,
        })
    }

    /// Must be called when the solver gets a shot.
    pub fn reset(&mut self) {
        self.levels = None;
        self.tried.clear();
    }

    /// Whether the shot cannot have an answer if the one before had none.
    pub fn keeps_refutation(&self, opt: &mut Opt, search: &mut dyn NearbySearch) -> bool {
        opt.store.index_occurrences(usize::MAX);
        let changes = Changes::of(opt, &self.effects, None, &mut Budget::new(search));
        changes.is_some_and(|changes| !changes.effect.has(Effect::MORE_ANSWERS))
    }

    /// Makes the answer to the shot before, which was optimal at these `costs`, one to this shot.
    pub fn run(
        &mut self,
        mut site: Site<'_>,
        (costs, is_try): (&[(i64, i64)], bool),
        search: &mut dyn NearbySearch,
    ) -> Option<Amendment> {
        let budget = &mut Budget::new(search);
        site.opt.store.index_occurrences(usize::MAX);
        let changes = Changes::of(site.opt, &self.effects, Some(site.truths), budget)?;
        let store = &mut site.opt.store;
        let levels = self.levels.get_or_insert_with(|| Levels::of(store, site.truths));
        levels.add(store, site.truths, &changes.tuples);
        self.keeps_floor = levels.keep_floor(costs, changes.effect);
        if !self.keeps_floor {
            return None;
        }
        let mut around = Neighbourhood::default();
        self.tried.retain(|&atom| store.has_atom(atom) && is_fixable(store, atom));
        changes.atoms.iter().chain(&self.tried).for_each(|&atom| _ = around.set_free(atom));
        changes.constraints.iter().for_each(|&rule| around.take(store, rule));
        let (flips, rules) = self.search(&mut site, around, budget)?;
        let Site { opt: Opt { store, .. }, locals, symbols, truths } = site;
        let mut amendment = Amendment { rules, ..Amendment::default() };
        for &atom in &flips {
            truths.flip(atom);
            amendment.flips.push((atom.0, truths.holds(atom)));
            if store.predicate(atom).is_listed() {
                let row = store.arguments(atom);
                let listed =
                    amendment.listed.entry(store[atom].predicate).or_insert_with(|| rows::Changes::new(row.len()));
                listed.push(row, if truths.holds(atom) { 1 } else { -1 });
            }
        }
        let (tried, flipped) = (HashSet::<_>::from_iter(self.tried.iter().copied()), HashSet::from_iter(flips));
        self.tried = Vec::from_iter((&tried ^ &flipped).into_iter().filter(|_| is_try));
        self.tried.sort_unstable();
        self.levels.as_mut()?.are_those_of(costs, (store, locals, symbols), truths, budget)?.then_some(amendment)
    }

    /// The atoms that must flip, and how many rules it took to find them.
    fn search(
        &self,
        site: &mut Site<'_>,
        mut around: Neighbourhood,
        budget: &mut Budget<'_>,
    ) -> Option<(Vec<AtomId>, usize)> {
        let mut searched = 0;
        while !around.free.is_empty() || !around.rules.is_empty() {
            around.grow(&mut site.opt.store, site.truths, &self.groups, budget)?;
            budget.visit(VISITS_PER_RULE * (RULES_PER_PROGRAM + around.rules.len()) + around.rim_size())?;
            let flips = self.solve(site, &around, &mut searched, budget);
            match flips {
                Some(flips) if !around.spread(&site.opt.store, site.truths, &flips.iter().copied().collect()) => {
                    return Some((flips, searched));
                }
                None if !around.widen(&site.opt.store) => return None,
                _ => {}
            }
        }
        Some((Vec::new(), searched))
    }

    /// The atoms that flip in an answer of a neighbourhood which costs what the old one does there.
    fn solve(
        &self,
        Site { opt: Opt { store, .. }, locals, symbols, truths }: &mut Site<'_>,
        around: &Neighbourhood,
        searched: &mut usize,
        budget: &mut Budget<'_>,
    ) -> Option<Vec<AtomId>> {
        let mut slice = around.slice(store, locals, truths);
        slice.decide(symbols);
        let (program, numbers) = Emitter::run(&slice, symbols).ok()?.finish_with_numbers();
        let tuples = |holds: &dyn Fn(AtomId) -> bool| {
            sums(around.free.iter().filter(|&&atom| holds(atom)).filter_map(|&atom| cost_of(store, atom)))
        };
        let old_costs = tuples(&|atom| truths.holds(atom));
        let origins = program.origins.clone();
        let start = |atom: Literal| {
            let origin = AtomId(origins[atom as usize - 1]);
            truths.holds(origin) != self.tried.binary_search(&origin).is_ok()
        };
        let model = match program.is_decided() {
            true => (!program.is_contradiction()).then(Vec::new)?,
            false => {
                *searched += program.rules().len();
                budget.solve(program, &start, &old_costs)?
            }
        };
        let holds = |atom| {
            let local = slice.local_of(atom);
            slice.atoms[local].truth.unwrap_or_else(|| model.get(numbers[local] as usize) == Some(&true))
        };
        let flips =
            around.free.iter().copied().filter(|&atom| is_tracked(store, atom) && holds(atom) != truths.holds(atom));
        (tuples(&holds) == old_costs).then(|| flips.collect())
    }
}
