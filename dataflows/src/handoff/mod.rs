//! The hand-off: what the solver gets of the OPT in each shot.
//!
//! The residual of a region is its live rules (`slice`), less what the facts decide (`decide`), over
//! numbered atoms (`emit`). Only the regions that a shot touched are handed off, and each
//! falls into `components`. Where every shot touches one large region, the solver is `kept`
//! instead, and a shot only flips externals and adds rules. The caller chooses between the two, by the `stats`.
//! Either way, `assume` adds what must hold in one shot alone, and the answer's `truths` can be read back. A `repair` of
//! those may spare a shot all of this.
//!
//! Invariant: the solver holds either the residuals of all live regions or one kept program, and never both.

mod assume;
mod components;
mod decide;
mod emit;
mod kept;
mod loops;
mod repair;
mod residual;
mod slice;
mod stats;
#[cfg(test)]
mod tests;
mod truths;
mod unfounded;

use std::collections::{BTreeMap, BTreeSet};

pub use assume::Assumption;
use assume::Assumptions;
use emit::Emitter;
use kept::{Context, Kept, Volatility};
pub use repair::{Amendment, NearbySearch};
use repair::{Repairs, Site};
pub(crate) use residual::RuleRange;
pub use residual::{Cost, Heuristic, Listed, Literal, NO_ORIGIN, Residual, Rule, RuleIndex, Rules};
use slice::{Slice, given_by_facts};
pub use stats::{KeptStats, RegionStats, ShotStats};
pub use truths::Models;
use truths::{Record, Truths};
pub use unfounded::{clear_founded, derived_at_once};

use crate::opt::{AtomId, FaultyInstance, Opt, Region, RegionId, Regrouped, Store};
use crate::plan::{Fault, PredicateId, Role, RuleKind, Sign, StatementId};
use crate::rows::Pattern;
use crate::threads;
use crate::values::{Symbols, Value};

/// A live instance of a statement goes past a limit, so the shot has no answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The statement.
    pub statement: StatementId,
    /// The limit.
    pub fault: Fault,
}

/// What the solver gets in one shot.
pub enum Delivery {
    /// The regions that are gone, and those that take their place. If a solver was kept, it is
    /// dropped, and these are all the regions.
    Regions {
        /// They come first, as their ids are used again.
        retired: Vec<RegionId>,
        /// Each with its residual.
        formed: Vec<(RegionId, Residual)>,
    },
    /// The whole OPT for a new solver, which is then kept, in place of all regions.
    Load(Residual),
    /// What the kept solver must add to what it has.
    Step(Residual),
}

/// The state of the hand-off between shots.
pub struct Handoff {
    /// The array that each slice borrows to number its atoms.
    locals: Vec<u32>,
    /// How many threads share the regions of a shot.
    threads: usize,
    /// By predicate.
    volatile: Vec<Volatility>,
    shots: u64,
    kept: Option<Kept>,
    /// Whether the solver has dropped its regions.
    forgot_regions: bool,
    /// The regions that go past a limit, and those that have no answer whatever is guessed.
    refusals: BTreeMap<RegionId, Refusal>,
    contradictions: BTreeSet<RegionId>,
    assumptions: Assumptions,
    truths: Truths,
    /// Only if the program allows repairs.
    repairs: Option<Repairs>,
}

impl Handoff {
    /// The hand-off for an OPT that is still empty. If it is `undivided`, there is only one region.
    pub fn new(opt: &mut Opt, undivided: bool, threads: usize) -> Self {
        opt.live.undivided |= undivided;
        Self {
            locals: Vec::new(),
            threads,
            volatile: vec![Volatility::None; opt.store.schema.predicates.len()],
            shots: 0,
            kept: None,
            forgot_regions: false,
            refusals: BTreeMap::new(),
            contradictions: BTreeSet::new(),
            assumptions: Assumptions::default(),
            truths: Truths::default(),
            repairs: Repairs::new(&opt.store.schema),
        }
    }

    /// Sets the assumptions about open atoms for the shot that is handed off next, and whether it `meets` those about settled atoms.
    pub fn assume(&mut self, opt: &Opt, assumptions: &[Assumption], meets: bool) {
        self.assumptions.replace(opt, assumptions);
        self.assumptions.is_refuted |= !meets;
    }

    /// Whether the shot that was last handed off has no answer, whatever the solver finds.
    pub fn refutes_assumptions(&self) -> bool {
        self.assumptions.is_refuted
    }

    /// Whether a solver can be kept for this program. Whether an `#external` counts depends on which rules are live,
    /// which a kept solver ignores.
    pub fn can_keep_solver(opt: &Opt) -> bool {
        !opt.store.schema.templates.iter().any(|template| matches!(template.kind, RuleKind::External(_)))
    }

    /// Notes which facts a shot has changed. It must be called for each shot, before it is repaired or handed off.
    pub fn note_changes(&mut self, opt: &Opt) {
        self.kept.iter_mut().for_each(|kept| kept.note_shot(opt));
        self.shots += 1;
        for &(predicate, atom) in opt.journal.flipped.iter().filter(|_| self.shots > 1) {
            let seen = if opt.store[atom].stated { Volatility::Arrivals } else { Volatility::Departures };
            self.volatile[predicate.index()] = self.volatile[predicate.index()].max(seen);
        }
    }

    /// Makes the best answer to the shot before, which has these `costs`, one to this shot. Neither may have assumptions.
    /// After `None`, the shot must be handed off.
    pub fn repair(
        &mut self,
        opt: &mut Opt,
        (symbols, models): (&Symbols, &dyn Models),
        (costs, is_try): (&[(i64, i64)], bool),
        search: &mut dyn NearbySearch,
    ) -> Option<Amendment> {
        let repairs = self.repairs.as_mut()?;
        repairs.keeps_floor = false;
        if !opt.faults.is_empty() {
            return None;
        }
        self.truths.read(&opt.store, self.kept.as_ref(), models);
        repairs.run(Site { opt, locals: &mut self.locals, symbols, truths: &mut self.truths }, (costs, is_try), search)
    }

    /// Whether the last [`Handoff::repair`] has found that no answer costs less than the old one did.
    pub fn keeps_floor(&self) -> bool {
        self.repairs.as_ref().is_some_and(|repairs| repairs.keeps_floor)
    }

    /// Whether this shot has no answer, given that the one before had none. Neither may have assumptions.
    pub fn keeps_refutation(&self, opt: &mut Opt, search: &mut dyn NearbySearch) -> bool {
        opt.faults.is_empty() && self.repairs.as_ref().is_some_and(|repairs| repairs.keeps_refutation(opt, search))
    }

    /// Forgets the answer of some regions, or else of all, as the solver gets a shot.
    fn forget_answer(&mut self, regions: Option<&[RegionId]>) {
        self.repairs.iter_mut().for_each(Repairs::reset);
        match regions {
            Some(regions) => self.truths.retire(regions),
            None => self.truths = Truths::default(),
        }
    }

    /// Gives the atoms of an open predicate that match, and are true in the answer to the last shot.
    pub fn true_atoms(
        &mut self,
        opt: &mut Opt,
        models: &dyn Models,
        (predicate, pattern): (PredicateId, &Pattern),
        found: &mut dyn FnMut(&[Value]),
    ) {
        self.truths.read(&opt.store, self.kept.as_ref(), models);
        for atom in opt.store.matching(predicate, pattern) {
            if self.truths.holds(atom) || opt.store[atom].stated {
                found(opt.store.arguments(atom));
            }
        }
    }

    /// Gives those that may be true. The last shot must have been handed off as regions.
    pub fn possible_atoms(opt: &mut Opt, predicate: PredicateId, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        for atom in opt.store.matching(predicate, pattern) {
            if opt.store.is_possible(atom) {
                found(opt.store.arguments(atom));
            }
        }
    }

    /// `None` if no solver is kept.
    pub fn kept_stats(&self) -> Option<KeptStats> {
        self.kept.as_ref().map(|kept| kept.stats)
    }

    /// The shot, for the kept solver. `None` if that is stale, and it must then be dropped.
    pub fn step(&mut self, opt: &mut Opt, symbols: &Symbols) -> Option<Delivery> {
        debug_assert!(opt.faults.is_empty());
        self.forget_answer(None);
        let kept = self.kept.as_mut()?;
        let residual = kept.step(opt, Context { locals: &mut self.locals, volatile: &self.volatile, symbols })?;
        Some(Delivery::Step(kept.assume(opt, &mut self.assumptions, residual)))
    }

    /// The whole OPT, for a solver that is to be kept. `None` if no solver can hold it, and it must then be dropped.
    pub fn load(&mut self, opt: &mut Opt, symbols: &Symbols) -> Option<Delivery> {
        debug_assert!(self.kept.is_none() && opt.faults.is_empty());
        let kept = self.kept.insert(Kept::default());
        let residual = kept.load(opt, Context { locals: &mut self.locals, volatile: &self.volatile, symbols })?;
        let residual = kept.assume(opt, &mut self.assumptions, residual);
        self.forget_regions();
        self.forget_answer(None);
        Some(Delivery::Load(residual))
    }

    /// The regions that have changed. No solver may be kept.
    pub fn regions(&mut self, opt: &mut Opt, symbols: &Symbols) -> (Delivery, RegionStats) {
        debug_assert!(self.kept.is_none());
        opt.update_regions(true);
        let Regrouped { mut retired, mut formed } = std::mem::take(&mut opt.live.regrouped);
        for id in self.assumptions.regroup(opt) {
            if opt.live.region(id).is_some() && formed.insert(id) {
                retired.push(id);
            }
        }
        self.forget_answer((!self.forgot_regions).then_some(&retired));
        if std::mem::take(&mut self.forgot_regions) {
            retired.clear();
            formed.extend(opt.live.regions().map(|(id, _)| id));
            self.contradictions.clear();
        }
        for id in &retired {
            self.refusals.remove(id);
            self.contradictions.remove(id);
        }
        let mut jobs = Vec::from_iter(formed.iter().filter_map(|&id| Some((id, opt.live.region(id)?, None))));
        threads::for_each(&mut jobs, self.threads, &mut self.locals, |(id, region, result), locals| {
            let assumed = self.assumptions.by_region.get(id).map_or(&[][..], Vec::as_slice);
            *result = Some(residual_of(&decided_region(&opt.store, locals, region, symbols), assumed, symbols));
        });
        let (mut residuals, mut largest) = (Vec::new(), 0);
        for (id, region, result) in jobs {
            match result.expect("each job is done") {
                Ok((residual, record)) => {
                    if residual.is_contradiction() {
                        self.contradictions.insert(id);
                    } else {
                        largest = largest.max(region.rules.len());
                    }
                    self.truths.add(id, record);
                    residuals.push((id, residual));
                }
                Err(refusal) => _ = self.refusals.insert(id, refusal),
            }
        }
        (Delivery::Regions { retired, formed: residuals }, RegionStats { largest, live: opt.live.rules })
    }

    /// Whether the shot that was last handed off goes past a limit.
    pub fn check(&mut self, opt: &mut Opt, symbols: &Symbols) -> Result<(), Refusal> {
        if !opt.faults.is_empty() {
            opt.update_regions(true);
            let rules = opt.live_rules();
            check_faults(opt, &decided(opt, &mut self.locals, &rules, symbols))?;
        }
        self.refusals.values().next().filter(|_| self.contradictions.is_empty()).map_or(Ok(()), |&refusal| Err(refusal))
    }

    /// Records that the kept solver is gone, if there was one.
    pub fn drop_solver(&mut self, opt: &mut Opt) {
        if let Some(kept) = self.kept.take() {
            kept.release(opt);
        }
    }

    /// Records that the solver has dropped its regions, so that it next gets all of them.
    pub fn forget_regions(&mut self) {
        self.forgot_regions = true;
        self.refusals.clear();
    }

    /// This shot's residual, whole. With `named`, it has the program's spelling of its atoms. The
    /// solver must have dropped all that it had.
    pub fn whole(&mut self, opt: &mut Opt, symbols: &Symbols, named: bool) -> Result<Residual, Refusal> {
        debug_assert!(self.kept.is_none());
        self.forget_regions();
        opt.update_regions(false);
        let rules = opt.live_rules();
        let slice = decided(opt, &mut self.locals, &rules, symbols);
        check_faults(opt, &slice)?;
        let mut emitter = Emitter::run(&slice, symbols)?.assume(&self.assumptions.atoms);
        if self.assumptions.is_refuted {
            emitter = emitter.refuted();
        }
        if named {
            emitter.name_atoms();
        }
        Ok(emitter.residual)
    }

    /// Says that no shot follows this one. A shot that is both the first and the last needs no regions, and no
    /// record of its rules. Returns true for such a shot, for which no solver may be loaded.
    pub fn expect_last(&mut self, opt: &mut Opt) -> bool {
        if self.shots == 1 {
            opt.live.undivided = true;
            opt.journal.added = Vec::new();
        }
        self.shots == 1
    }

    /// Frees the OPT after the last shot has been handed off. No solver may be kept.
    pub fn release(&mut self, opt: &mut Opt) {
        debug_assert!(self.kept.is_none());
        self.locals = Vec::new();
        self.forget_answer(None);
        *opt = Opt::new(std::sync::Arc::clone(&opt.store.schema), false, 1);
    }

    /// The levels on which a weak constraint may count in this shot. A kept solver has more.
    pub fn live_levels(&mut self, opt: &mut Opt, symbols: &Symbols) -> BTreeSet<i64> {
        opt.update_regions(true);
        let rules = opt.live_rules();
        let slice = decided(opt, &mut self.locals, &rules, symbols);
        let costs = (0..slice.atoms.len()).filter(|&atom| slice.predicate(atom).role == Role::Cost);
        costs
            .filter(|&atom| slice.atoms[atom].truth != Some(false))
            .map(|atom| slice.arguments(atom)[1].to_count())
            .collect()
    }
}

fn residual_of(
    slice: &Slice<'_>,
    assumed: &[(AtomId, bool)],
    symbols: &Symbols,
) -> Result<(Residual, Record), Refusal> {
    let (mut residual, numbers) = Emitter::run(slice, symbols)?.assume(assumed).finish_with_numbers();
    residual.drop_harmless_edges();
    let record = Record::new(slice, &numbers, &residual);
    Ok((residual, record))
}

fn decided_region<'a>(store: &'a Store, locals: &'a mut Vec<u32>, region: &'a Region, symbols: &Symbols) -> Slice<'a> {
    let facts = region.atoms.iter().copied().filter(|&atom| store[atom].stated);
    let mut slice = Slice::new(store, locals, &region.rules, facts, true, |atom| given_by_facts(store, atom));
    slice.decide(symbols);
    slice
}

fn decided<'a>(
    opt: &'a Opt,
    locals: &'a mut Vec<u32>,
    rules: &'a [crate::opt::RuleId],
    symbols: &Symbols,
) -> Slice<'a> {
    let store = &opt.store;
    let mut slice =
        Slice::new(store, locals, rules, opt.stated.iter().copied(), true, |atom| given_by_facts(store, atom));
    slice.decide(symbols);
    slice
}

fn check_faults(opt: &Opt, slice: &Slice<'_>) -> Result<(), Refusal> {
    let live = opt.faults.keys().find(|fault| is_live(fault, slice));
    live.map_or(Ok(()), |fault| Err(Refusal { statement: fault.statement, fault: fault.fault }))
}

/// Whether no known literal of a faulty instance is false in this shot.
fn is_live(fault: &FaultyInstance, slice: &Slice<'_>) -> bool {
    let Some((template, instance)) = &fault.witness else { return true };
    let (store, mut arguments) = (slice.store, Vec::new());
    store.schema.templates[template.index()].body.iter().all(|(sign, pattern): &(Sign, _)| {
        pattern.fill(instance, &mut arguments);
        if arguments.contains(&Value::FAULTY) || matches!(store.schema[pattern.predicate].role, Role::Aggregate(_)) {
            return true;
        }
        let truth = store.find_atom(pattern.predicate, &arguments).map_or(Some(false), |atom| {
            slice.local(atom).map_or(Some(store[atom].stated), |local| slice.atoms[local].truth)
        });
        truth.is_none_or(|truth| sign.holds(truth))
    })
}
