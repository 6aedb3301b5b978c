//! Keeps the rules that can fire in this shot, in regions that share no open atom.
//!
//! A rule in `D`, or one with a false settled literal, is idle. Any other is live, or watches one open atom
//! that it needs and that nothing derives. A change to a live rule or to a fact *touches* its region, and no
//! other. The next update dissolves the touched regions, and searches their rules again from the facts,
//! together with the new rules. What is live forms new regions, which take in any other region that they share
//! an atom with.
//!
//! Invariants, after an update:
//! - An open atom is *reached* exactly when it is a fact or the head of a live rule.
//! - A live rule is outside `D`, its settled literals hold, and its positive open atoms are reached.
//! - A live rule is in the same region as its heads and as the open atoms of its body that are not in `B*`.
//! - No rule is a candidate, and none watches an atom that is reached.

mod forming;
mod watchers;

use std::collections::BTreeSet;

use hashbrown::HashMap;
use watchers::Watchers;

use super::atoms::{Atoms, Place};
use super::ids::{AtomId, RegionId, RuleId};
use super::literal::Literal;
use super::store::{Liveness, Rule, RuleMut, Store, Tailoring};
use crate::plan::Sign;

#[derive(Default)]
pub(crate) struct Region {
    /// In ascending order. In a touched region it may hold stale ids, which `retire` skips.
    pub rules: Vec<RuleId>,
    /// The open atoms of its rules, and its facts.
    pub atoms: Vec<AtomId>,
    /// Its keys in `Live::groups`.
    groups: Vec<u64>,
    touched: bool,
}

/// The regions that have ended and begun since the hand-off last took this. An id can be in both.
#[derive(Default)]
pub(crate) struct Regrouped {
    pub retired: Vec<RegionId>,
    pub formed: BTreeSet<RegionId>,
}

/// The regions, and the changes that the next update must look at.
pub(crate) struct Live {
    regions: Vec<Option<Region>>,
    vacant: Vec<u32>,
    /// The region of the members and aggregates of each group, by a hash. A collision only joins two regions.
    groups: HashMap<u64, RegionId>,
    /// The regions that the next update dissolves.
    touched: Vec<RegionId>,
    /// The rules that the next search looks at, in the order in which they left `D`, so that few have to wait
    /// for another. May hold rules that are no candidates any more, which `search` skips.
    candidates: Vec<RuleId>,
    watchers: Watchers,
    /// Facts of open predicates that have arrived since the last search.
    arrived: BTreeSet<AtomId>,
    /// Whether all live rules must be in one region.
    pub undivided: bool,
    pub regrouped: Regrouped,
    /// The number of rules in all regions.
    pub rules: usize,
}

/// The atom of a settled literal that is false in this shot.
#[inline]
pub(super) fn false_settled_atom(body: &[Literal], atoms: &Atoms) -> Option<AtomId> {
    let mut settled = body.iter().filter(|literal| literal.is_settled() && !literal.is_removed());
    settled.find(|literal| !literal.sign().holds(atoms[literal.atom()].stated)).map(|literal| literal.atom())
}

/// An open atom that a rule needs and that is not reached.
#[inline]
fn unreached(body: &[Literal], atoms: &Atoms) -> Option<AtomId> {
    let positive = body.iter().filter(|literal| literal.sign() == Sign::Positive && literal.is_open());
    positive.map(|literal| literal.atom()).find(|&atom| !atoms[atom].reached && !atoms[atom].aggregate)
}

/// Sorts distinct ids that are all below `bound`. Dense ones are sorted in linear time.
fn sort(rules: &mut [RuleId], bound: usize) {
    if 16 * rules.len() < bound {
        return rules.sort_unstable();
    }
    let mut is_among = vec![false; bound];
    for rule in rules.iter() {
        is_among[rule.0 as usize] = true;
    }
    let sorted = (0..bound as u32).filter(|&rule| is_among[rule as usize]);
    for (place, rule) in rules.iter_mut().zip(sorted) {
        *place = RuleId(rule);
    }
}

impl Live {
    pub fn new(undivided: bool) -> Self {
        Self {
            regions: Vec::new(),
            vacant: Vec::new(),
            groups: HashMap::new(),
            touched: Vec::new(),
            candidates: Vec::new(),
            watchers: Watchers::default(),
            arrived: BTreeSet::new(),
            undivided,
            regrouped: Regrouped::default(),
            rules: 0,
        }
    }

    pub fn regions(&self) -> impl Iterator<Item = (RegionId, &Region)> {
        (0..).zip(&self.regions).filter_map(|(id, region)| Some((RegionId(id), region.as_ref()?)))
    }

    pub fn region(&self, id: RegionId) -> Option<&Region> {
        self.regions[id.index()].as_ref()
    }

    fn touch(&mut self, id: RegionId) {
        if let Some(region) = &mut self.regions[id.index()]
            && !std::mem::replace(&mut region.touched, true)
        {
            self.touched.push(id);
        }
    }

    /// Notes that a fact of an open predicate arrived or left.
    pub(super) fn note_fact_change(&mut self, store: &Store, atom: AtomId) {
        if let Some(region) = store[atom].region() {
            self.touch(region);
        }
        if store[atom].stated {
            self.arrived.insert(atom);
        } else {
            self.arrived.remove(&atom);
        }
    }

    /// Notes that a rule's `B*`, its being in `D`, or the truth of a settled literal has changed.
    #[inline]
    pub(super) fn refresh(&mut self, store: &mut Store, rule: RuleId) {
        if let Liveness::Live(region) = store[rule].liveness() {
            self.touch(region);
        }
        let RuleMut { state, body, atoms, .. } = store.view_mut(rule);
        let idle = state.tailoring != Tailoring::Admitted || false_settled_atom(body, atoms).is_some();
        self.change_liveness(store, rule, if idle { Liveness::Idle } else { Liveness::Candidate });
    }

    /// Notes that an idle rule has left `D`, and has no false settled literal.
    #[inline(always)]
    pub(super) fn propose(&mut self, rule: RuleId, state: &mut Rule) {
        debug_assert_eq!(state.liveness(), Liveness::Idle);
        state.set_liveness(Liveness::Candidate);
        if !std::mem::replace(&mut state.queued, true) {
            self.candidates.push(rule);
        }
    }

    pub(super) fn candidates(&self) -> usize {
        self.candidates.len()
    }

    pub(super) fn expect_candidates(&mut self, count: usize) {
        self.candidates.reserve(count);
    }

    /// Sets a rule's liveness, and keeps the candidates and the watchers in step with it.
    #[inline(always)]
    fn change_liveness(&mut self, store: &mut Store, rule: RuleId, liveness: Liveness) {
        let state = &mut store[rule];
        let before = state.liveness();
        state.set_liveness(liveness);
        if liveness == Liveness::Candidate && !std::mem::replace(&mut state.queued, true) {
            self.candidates.push(rule);
        }
        if let Liveness::Watching(atom) = before {
            self.watchers.remove(&mut store[atom], rule);
        }
        if let Liveness::Watching(atom) = liveness {
            self.watchers.add(&mut store[atom], rule);
        }
    }

    /// Ends a region, and returns the rules and the atoms that were still in it.
    fn retire(&mut self, store: &mut Store, id: RegionId) -> Region {
        let Some(mut region) = self.regions[id.index()].take() else { return Region::default() };
        self.vacant.push(id.0);
        self.rules -= region.rules.len();
        if !self.regrouped.formed.remove(&id) {
            self.regrouped.retired.push(id);
        }
        for group in &region.groups {
            self.groups.remove(group);
        }
        region.rules.retain(|&rule| store[rule].liveness() == Liveness::Live(id));
        region.atoms.retain(|&atom| store[atom].is_in(id));
        for &atom in &region.atoms {
            store[atom].set_place(Place::Outside);
        }
        region
    }

    /// Brings the regions up to date. Without `divides`, they become one if any changes. With `all_fire`, the
    /// caller knows that the candidates are all the rules outside `D`, and that all can fire.
    pub fn update_regions(&mut self, store: &mut Store, all_fire: bool, divides: bool) {
        let mut facts = Vec::from_iter(std::mem::take(&mut self.arrived));
        for id in std::mem::take(&mut self.touched) {
            let region = self.retire(store, id);
            for rule in region.rules {
                self.change_liveness(store, rule, Liveness::Candidate);
            }
            for &atom in &region.atoms {
                store[atom].reached = false;
            }
            facts.extend(region.atoms.into_iter().filter(|&atom| store[atom].stated));
        }
        let rules = if all_fire { self.take_all(store) } else { self.search(store, facts.clone()) };
        if rules.is_empty() && facts.is_empty() {
            return;
        }
        self.form_regions(store, rules, facts, divides);
    }

    /// As [`Live::search`], where every candidate is known to fire.
    fn take_all(&mut self, store: &mut Store) -> Vec<RuleId> {
        for atom in store.atoms.iter_mut() {
            atom.reached = atom.stated || atom.derivers > 0;
        }
        let mut live = std::mem::take(&mut self.candidates);
        live.clear();
        for rule in (0..store.rule_bound() as u32).map(RuleId) {
            let state = &mut store[rule];
            if std::mem::take(&mut state.queued) {
                state.set_liveness(Liveness::Found);
                live.push(rule);
            }
        }
        debug_assert!(live.iter().all(|&rule| unreached(store.body(rule), &store.atoms).is_none()));
        live
    }

    /// The rules that have become live, in ascending order: the candidates that can fire, and the rules that
    /// watched their heads or the facts in `found`.
    fn search(&mut self, store: &mut Store, mut found: Vec<AtomId>) -> Vec<RuleId> {
        for &atom in &found {
            store[atom].reached = true;
        }
        let mut live = Vec::with_capacity(self.candidates.len());
        for rule in std::mem::take(&mut self.candidates) {
            store[rule].queued = false;
            if store[rule].liveness() == Liveness::Candidate && self.fires(store, rule, &mut found) {
                live.push(rule);
            }
        }
        while let Some(atom) = found.pop() {
            while let Some(rule) = Watchers::first(&store[atom]) {
                if self.fires(store, rule, &mut found) {
                    live.push(rule);
                }
            }
        }
        // All that follows then reads the rules in the order that they are stored.
        sort(&mut live, store.rule_bound());
        live
    }

    /// Returns whether a rule can fire. If so, its heads become reached, and those that have watchers are added
    /// to `found`. Otherwise the rule watches an atom that it lacks.
    #[inline(always)]
    fn fires(&mut self, store: &mut Store, rule: RuleId, found: &mut Vec<AtomId>) -> bool {
        let RuleMut { state, heads, body, atoms } = store.view_mut(rule);
        if let Some(atom) = unreached(body, atoms) {
            self.change_liveness(store, rule, Liveness::Watching(atom));
            return false;
        }
        for head in heads.iter().map(|head| head.atom()) {
            if !std::mem::replace(&mut atoms[head].reached, true) && Watchers::first(&atoms[head]).is_some() {
                found.push(head);
            }
        }
        if state.liveness() == Liveness::Candidate {
            state.set_liveness(Liveness::Found);
        } else {
            self.change_liveness(store, rule, Liveness::Found);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::opt::Opt;

    /// Takes in a shot, and gives the templates of the live rules of each region.
    fn regions_after(opt: &mut Opt, changes: &str) -> Vec<Vec<u32>> {
        opt.shot(changes);
        opt.update_regions(true);
        let templates = |(_, region): (_, &Region)| {
            let mut templates: Vec<_> = region.rules.iter().map(|&rule| opt.store[rule].template.0).collect();
            templates.sort_unstable();
            templates
        };
        let mut regions: Vec<_> = opt.live.regions().map(templates).collect();
        regions.sort_unstable();
        regions
    }

    #[test]
    fn a_loop_is_live_only_while_a_rule_from_outside_supports_it() {
        let opt = &mut Opt::with_templates(&["a :- b", "b :- a", "a :- s, not c"]);
        assert_eq!(regions_after(opt, "+s +0 +1 +2"), [[0, 1, 2]]);
        assert!(regions_after(opt, "-s").is_empty());
        assert!(matches!(opt.store[RuleId(0)].liveness(), Liveness::Watching(_)));
        assert_eq!(opt.store[RuleId(2)].liveness(), Liveness::Idle);
        assert_eq!(regions_after(opt, "+b"), [[0, 1]]);
    }

    #[test]
    fn a_change_leaves_the_regions_alone_that_it_does_not_touch() {
        let opt = &mut Opt::with_templates(&["a :- not b", "c :- s, not d"]);
        regions_after(opt, "+0");
        assert_eq!(regions_after(opt, "+s +1"), [[0], [1]]);
        let touched = opt.store[RuleId(1)].liveness();
        opt.live.regrouped = Regrouped::default();
        assert_eq!(regions_after(opt, "-s"), [[0]]);
        let Regrouped { retired, formed } = &opt.live.regrouped;
        assert_eq!((retired.len(), Liveness::Live(retired[0]), formed.len()), (1, touched, 0));
    }

    #[test]
    fn a_rule_joins_the_regions_of_its_open_atoms_but_not_of_its_settled_ones() {
        let opt = &mut Opt::with_templates(&["a :- s, not b", "c :- s, not d", ":- a, not d"]);
        regions_after(opt, "+s +0");
        assert_eq!(regions_after(opt, "+1"), [[0], [1]]);
        assert_eq!(regions_after(opt, "+2"), [[0, 1, 2]]);
        assert_eq!(opt.live.rules, 3);
    }

    #[test]
    fn a_watcher_can_leave_the_middle_of_its_list() {
        let opt = &mut Opt::with_templates(&["b :- a", "c :- a, s", "d :- a"]);
        regions_after(opt, "+a +s +0 +1 +2");
        assert!(regions_after(opt, "-a").is_empty());
        assert!(regions_after(opt, "-s").is_empty());
        assert_eq!(regions_after(opt, "+a"), [[0, 2]]);
    }
}
