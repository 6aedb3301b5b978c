//! The components of the residual between shots, each with what is known of its answers.
//!
//! A `component` keeps its answer until a shot touches it. Those without one are searched, in the order of `schedule`.
//! Their best answers add up to the `combined` answer, and `listing` goes through the other combinations.
//!
//! Invariant: `by_state` has each component exactly once, under its state. So a shot visits only the components that it
//! has work for. While a solver is kept, it is the only component.

mod combined;
mod component;
mod listing;
mod release;
mod schedule;

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

pub(crate) use combined::CombinedAnswer;
use component::{Component, SolverConfig, Standing};
use hashbrown::{DefaultHashBuilder, HashMap};
use listing::Listing;
use overground_dataflows::handoff::{Amendment, Delivery, Handoff, Literal, Models, Residual};
use overground_dataflows::opt::{Opt, RegionId};
use overground_dataflows::values::LiveValues;
use release::BackgroundDrop;
use schedule::Schedule;

use crate::error::Error;
use crate::reply::{Answer, SolverUse};
use crate::solver::problem::{Goal, Interrupt};
use crate::solver::searches::{Command, Nearby};
use crate::solver::strategy::work::Work;

/// From this size on, a component's solver is freed by another thread.
const FREED_IN_BACKGROUND: usize = 200_000;

/// Components are numbered in the order in which they were made.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct ComponentId(u64);

/// What is known of a shot after its search.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SearchResult {
    /// Some component has no answer.
    Refuted,
    /// The combined answer has the best answer of every component.
    Solved,
    /// It has an answer of every component, but there may be better ones.
    Unproven,
    /// The search was interrupted before that.
    Unknown,
}

pub(crate) struct Components {
    config: SolverConfig,
    pub combined: CombinedAnswer,
    all: BTreeMap<ComponentId, Component>,
    by_state: BTreeSet<(Standing, ComponentId)>,
    by_region: HashMap<RegionId, Vec<ComponentId>>,
    kept: Option<ComponentId>,
    newest: ComponentId,
    /// The components whose solver `release` is to free. May hold stale ids, which it skips.
    to_release: Vec<ComponentId>,
    background: BackgroundDrop,
    /// Whether this shot is a try, and whether its answer is a repaired one.
    pub is_try: bool,
    is_repaired: bool,
    /// The optimum of the shot before, if no answer of this one can cost less.
    pub floor: Option<Vec<(i64, i64)>>,
    /// What this shot has needed: which solver, and how many rules for it.
    pub usage: SolverUse,
    pub rules: usize,
}

impl Components {
    pub fn new(goal: Goal, command: Option<Command>, combined: CombinedAnswer) -> Self {
        Self {
            config: SolverConfig { goal, command, was_true: Vec::new(), prefers_cores: false },
            combined,
            all: BTreeMap::new(),
            by_state: BTreeSet::new(),
            by_region: HashMap::new(),
            kept: None,
            newest: ComponentId::default(),
            to_release: Vec::new(),
            background: BackgroundDrop::default(),
            is_try: false,
            is_repaired: false,
            floor: None,
            usage: SolverUse::None,
            rules: 0,
        }
    }

    pub fn goal(&self) -> &Goal {
        &self.config.goal
    }

    fn in_state(&self, state: Standing) -> impl Iterator<Item = ComponentId> {
        self.by_state.range((state, ComponentId(0))..=(state, self.newest)).map(|&(_, id)| id)
    }

    fn is_refuted(&self) -> bool {
        self.in_state(Standing::Refuted).next().is_some()
    }

    /// The region of the oldest component without an answer. A kept solver has no regions.
    pub fn refuted_region(&self) -> Option<RegionId> {
        let refuted = self.in_state(Standing::Refuted).next()?;
        self.by_region.iter().find(|(_, ids)| ids.contains(&refuted)).map(|(&region, _)| region)
    }

    fn check_out(&mut self, id: ComponentId) -> Option<Component> {
        let component = self.all.remove(&id)?;
        let was_listed = self.by_state.remove(&(component.state, id));
        debug_assert!(was_listed, "a component's state changes only while it is checked out");
        Some(component)
    }

    fn check_in(&mut self, id: ComponentId, component: Component) {
        self.by_state.insert((component.state, id));
        self.all.insert(id, component);
        debug_assert_eq!(self.by_state.len(), self.all.len());
    }

    fn insert(&mut self, component: Component) -> ComponentId {
        self.newest.0 += 1;
        self.check_in(self.newest, component);
        self.newest
    }

    fn remove(&mut self, id: ComponentId) {
        let Some(mut component) = self.check_out(id) else { return };
        component.withdraw(&mut self.combined);
    }

    /// Drops all components, as what is known of them depends on the goal.
    pub fn set_goal(&mut self, goal: Goal) {
        self.clear();
        self.config.goal = goal;
    }

    /// Drops all components.
    pub fn clear(&mut self) {
        self.combined.take_back_repairs();
        self.by_region.clear();
        self.kept = None;
        while let Some((&id, _)) = self.all.first_key_value() {
            self.remove(id);
        }
    }

    /// Gives this shot the result of the one before, with its answer repaired, if that takes no more than `most` work.
    /// Returns whether it has. The components stay as they are, until a shot is handed off again.
    pub fn carry_over(
        &mut self,
        last: SearchResult,
        (handoff, opt): (&mut Handoff, &mut Opt),
        most: Work,
        interrupt: &Interrupt,
    ) -> bool {
        let (search, costs) = (&mut Nearby(interrupt), self.combined.costs());
        let amendment = interrupt.within(Some(most), || match last {
            SearchResult::Solved => handoff.repair(opt, (&self.combined.symbols, self), (&costs, self.is_try), search),
            SearchResult::Refuted => handoff.keeps_refutation(opt, search).then(Amendment::default),
            SearchResult::Unproven | SearchResult::Unknown => None,
        });
        let Some(Amendment { listed, flips, rules }) = amendment else {
            self.floor = (last == SearchResult::Solved && handoff.keeps_floor()).then_some(costs);
            return false;
        };
        self.combined.repair(listed);
        for (origin, truth) in flips.into_iter().filter(|_| !self.is_try) {
            self.config.remember(origin, truth);
        }
        (self.is_repaired, self.rules) = (true, rules);
        self.usage = if rules == 0 { SolverUse::None } else { SolverUse::Fresh };
        true
    }

    /// Takes what the hand-off has for this shot. After an error from a kept solver, the next delivery must be of regions.
    pub fn take(&mut self, delivery: Delivery) -> Result<(), Error> {
        self.combined.take_back_repairs();
        self.is_repaired = false;
        match delivery {
            Delivery::Regions { retired, formed } => self.take_regions(&retired, formed),
            Delivery::Load(residual) => self.load(residual)?,
            Delivery::Step(step) => self.step(step)?,
        }
        debug_assert!(self.kept.is_none() || self.all.len() == 1);
        Ok(())
    }

    fn load(&mut self, mut residual: Residual) -> Result<(), Error> {
        self.clear();
        self.rules = residual.rules().len();
        self.usage = SolverUse::Loaded;
        component::prepare(&mut residual, &self.config.goal, &self.combined.schema);
        let component = Component::kept(residual, &self.config)?;
        self.kept = Some(self.insert(component));
        Ok(())
    }

    fn step(&mut self, mut step: Residual) -> Result<(), Error> {
        self.rules = step.rules().len();
        self.usage = SolverUse::Kept;
        let Some((id, mut component)) = self.kept.and_then(|id| Some((id, self.check_out(id)?))) else { return Ok(()) };
        component::prepare(&mut step, &self.config.goal, &self.combined.schema);
        let stepped = component.step(&step, &self.config.goal);
        self.check_in(id, component);
        stepped
    }

    /// A new component that equals one of a retired region takes its place, and so keeps its answer.
    fn take_regions(&mut self, retired: &[RegionId], formed: Vec<(RegionId, Residual)>) {
        self.usage = SolverUse::None;
        self.rules = 0;
        if let Some(id) = self.kept.take() {
            self.remove(id);
        }
        let hasher = DefaultHashBuilder::default();
        let fingerprint =
            |residual: &Residual| hasher.hash_one((residual.size(), &residual.origins, residual.listed.first()));
        let mut leaving: HashMap<u64, Vec<ComponentId>> = HashMap::new();
        for id in retired.iter().filter_map(|region| self.by_region.remove(region)).flatten() {
            leaving.entry(fingerprint(&self.all[&id].residual)).or_default().push(id);
        }
        for (region, mut residual) in formed {
            self.rules += residual.rules().len();
            component::prepare(&mut residual, &self.config.goal, &self.combined.schema);
            let mut ids = Vec::new();
            for residual in self.split(residual) {
                let equal = leaving
                    .get_mut(&fingerprint(&residual))
                    .and_then(|ids| ids.pop_if(|id| *self.all[&*id].residual == residual));
                ids.push(equal.unwrap_or_else(|| self.insert(Component::new(residual, &self.config.goal))));
            }
            self.by_region.insert(region, ids);
        }
        for id in BTreeSet::from_iter(leaving.into_values().flatten()) {
            self.remove(id);
        }
    }

    /// Each run of an external solver costs a process, so it gets the residual whole.
    fn split(&self, residual: Residual) -> Vec<Residual> {
        match self.config.command {
            Some(_) => vec![residual],
            None => residual.components(!self.config.goal.wants_more()),
        }
    }

    /// Searches the components that need it, and puts their best answers into the combined one.
    pub fn search(&mut self, patience: Option<Work>, interrupt: &Interrupt) -> Result<SearchResult, Error> {
        let ids = Vec::from_iter(self.in_state(Standing::Unfinished));
        let mut unfinished = Vec::from_iter(ids.iter().filter_map(|&id| self.check_out(id)));
        let needs_search = !self.is_refuted() && !unfinished.iter().any(Component::is_refuted);
        let mut searched = Ok(());
        if needs_search {
            let schedule = Schedule { config: &self.config, floor: self.floor_of(&unfinished) };
            searched = interrupt.within(patience, || schedule.run(&mut unfinished, interrupt));
            if self.usage == SolverUse::None && unfinished.iter().any(|component| !component.residual.is_decided()) {
                self.usage = SolverUse::Fresh;
            }
        }
        for (id, mut component) in ids.into_iter().zip(unfinished) {
            if let Some(search) = &component.search {
                self.to_release.push(id);
                self.config.prefers_cores = search.cores_won().unwrap_or(self.config.prefers_cores);
            }
            if !self.is_try {
                component.save_truths(&mut self.config);
            }
            component.best.floor = None;
            component.contribute(None, &mut self.combined);
            component.update_state(&self.config.goal);
            self.check_in(id, component);
        }
        searched.map(|()| self.result())
    }

    /// What the finished components leave of the floor.
    fn floor_of(&self, unfinished: &[Component]) -> Option<BTreeMap<i64, i64>> {
        let mut floor = BTreeMap::from_iter(self.floor.clone()?);
        let all = self.combined.costs().into_iter().map(|(level, cost)| (level, -cost));
        for (level, cost) in all.chain(unfinished.iter().flat_map(Component::contributed_costs).copied()) {
            *floor.entry(level).or_default() += cost;
        }
        Some(floor)
    }

    fn result(&self) -> SearchResult {
        let mut unfinished = self.in_state(Standing::Unfinished).map(|id| &self.all[&id]).peekable();
        if self.is_refuted() {
            SearchResult::Refuted
        } else if unfinished.peek().is_none() {
            SearchResult::Solved
        } else if self.config.goal.wants_consequences() || unfinished.any(|component| component.best.model.is_none()) {
            SearchResult::Unknown
        } else {
            SearchResult::Unproven
        }
    }

    /// Gives the combined answer and, if it is the best, as many others as are wanted. `take`
    /// says whether to go on. Returns whether that ended without an interruption.
    pub fn list(
        &mut self,
        result: SearchResult,
        has_costs: bool,
        interrupt: &Interrupt,
        take: &mut dyn FnMut(Answer) -> bool,
    ) -> Result<bool, Error> {
        let most = if result == SearchResult::Solved { self.config.goal.most_answers(has_costs) } else { 1 };
        interrupt.note_answer();
        if most == 1 {
            take(self.combined.answer());
            return Ok(result == SearchResult::Solved);
        }
        let (mut count, mut is_enough) = (0, false);
        let mut counted = |answer| {
            count += 1;
            is_enough = !take(answer) || count == most;
            !is_enough
        };
        let mut varied = Vec::from_iter(self.all.values_mut().filter(|component| component.state == Standing::Varied));
        let mut listing = Listing { config: &self.config, combined: &mut self.combined, interrupt, take: &mut counted };
        let is_complete = listing.vary(&mut varied)?;
        for id in Vec::from_iter(self.in_state(Standing::Varied)) {
            if self.all[&id].search.is_some() {
                self.to_release.push(id);
            }
            if self.all[&id].has_one_answer()
                && let Some(mut component) = self.check_out(id)
            {
                component.update_state(&self.config.goal);
                self.check_in(id, component);
            }
        }
        Ok(is_complete || is_enough)
    }

    /// For each level of the combined answer, from the highest: a cost that no answer is below.
    pub fn lower_bound(&self) -> Vec<(i64, i64)> {
        let mut bound = self.combined.costs();
        for component in self.in_state(Standing::Unfinished).map(|id| &self.all[&id]) {
            let Some(model) = &component.best.model else { continue };
            let lower = component.objective.costs(&component.best.lower);
            for ((level, cost), (_, lower)) in component.costs(model).0.into_iter().zip(lower) {
                if let Some((_, sum)) = bound.iter_mut().find(|(other, _)| *other == level) {
                    *sum = sum.saturating_add(lower - cost);
                }
            }
        }
        bound
    }

    /// Whether the combined answer may have levels that come only from a kept solver's rules that are not live.
    pub fn has_idle_levels(&self) -> bool {
        let Some(kept) = self.kept.filter(|_| !self.is_repaired).map(|id| &self.all[&id]) else { return false };
        !self.goal().optimises() || kept.best.model.as_ref().is_some_and(|model| !kept.costs(model).1)
    }

    /// Frees the solvers that have served. It is apart from `search` so that the reply need not wait.
    pub fn release(&mut self) {
        let mut huge = Vec::new();
        for id in self.to_release.drain(..).filter(|&id| Some(id) != self.kept) {
            if let Some(component) = self.all.get_mut(&id).filter(|component| component.state != Standing::Unfinished)
                && let Some(search) = component.search.take()
                && component.residual.size() >= FREED_IN_BACKGROUND
            {
                huge.push(search);
            }
        }
        if !huge.is_empty() {
            self.background.drop_later(huge);
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.combined.keep_alive(live);
        for component in self.all.values() {
            component.residual.keep_alive(live);
        }
    }
}

impl Models for Components {
    fn true_origins(&self, region: RegionId) -> (Vec<u32>, bool) {
        let (mut origins, mut is_final) = (Vec::new(), true);
        for component in self.by_region.get(&region).into_iter().flatten().map(|id| &self.all[id]) {
            is_final &= component.best.proven;
            let Some(model) = &component.best.model else { continue };
            let true_atoms = (1..).zip(&component.residual.origins).filter(|&(atom, _)| model.holds(atom));
            origins.extend(true_atoms.map(|(_, origin)| origin));
        }
        (origins, is_final)
    }

    fn is_true(&self, atom: Literal) -> bool {
        let kept = self.kept.and_then(|id| self.all[&id].best.model.as_ref());
        kept.is_some_and(|model| model.holds(atom))
    }
}

#[cfg(test)]
mod tests;
