//! The overgrounded program with tailoring, after Ianni, Pacenza and Zangari (TPLP 2020).
//!
//! Each ground rule is in the `store` once, with the marks on its body literals that are in `B*`, and whether
//! it is in the deleted set `D`. `tailor` sets and takes back both, and `live` finds the rules that can fire in
//! this shot. Both go through indexes by atom, so a shot costs what it changes. `operators` feeds the OPT with
//! `blocks` of rules, whose atoms the workers have put into the `table`.

mod atoms;
mod blocks;
mod constraints;
mod faults;
mod ids;
mod instances;
mod literal;
mod live;
mod occurrences;
pub(crate) mod operators;
mod print;
mod store;
mod table;
mod tailor;
#[cfg(test)]
mod testing;
mod waiters;

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::sync::Arc;

use blocks::Block;
use constraints::Simplified;
pub(crate) use faults::FaultyInstance;
use hashbrown::HashSet;
pub use ids::RegionId;
pub(crate) use ids::{AtomId, RuleId};
pub(crate) use literal::Literal;
use live::Live;
pub(crate) use live::{Region, Regrouped};
pub use operators::{Closed, SharedOpt};
pub(crate) use store::{RuleView, Store};
use waiters::Waiters;

use crate::control::{Control, Stop};
use crate::plan::{Fault, Output, Predicate, PredicateId, Role, Schema, StatementId, TemplateId};
use crate::values::{LiveValues, Symbols, Value};

/// Between shots, a stop is noticed after this many rules have been indexed.
const INDEXED_AT_ONCE: usize = 1 << 12;
/// After each shot, a debug build checks all rules of an OPT that has no more than this many.
const CHECKED_RULES: usize = 2000;

/// The overgrounded program with tailoring. The shot's facts are not counted as rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct OptStats {
    /// The rules that are not deleted.
    pub rules: usize,
    /// The rules in the deleted set `D`.
    pub deleted: usize,
    /// The literals in `B*`, over the rules that are not deleted.
    pub simplified_literals: usize,
    /// The rules that were made in this shot.
    pub new_rules: usize,
    /// The rules that left `D`, and the literals that left `B*`, in this shot.
    pub desimplified: usize,
    /// The rules that were forgotten in this shot.
    pub forgotten: usize,
    /// The rules that the solver was given in this shot.
    pub handed_off: usize,
    /// The atoms that it holds.
    pub atoms: usize,
}

/// What the last shot changed, for the hand-off and for retention.
#[derive(Default)]
pub(crate) struct Journal {
    /// The rules that were made.
    pub added: Vec<RuleId>,
    /// The rules that were forgotten although their settled literals had held: the template of each, and all their literals.
    forgotten: (Vec<TemplateId>, Vec<Literal>),
    /// The facts that arrived or left.
    pub flipped: Vec<(PredicateId, AtomId)>,
    /// By predicate, how many new rules cannot fire because of a false settled literal over it. Only retention
    /// lets the joins make such rules.
    pub wasted: hashbrown::HashMap<PredicateId, u64>,
}

/// The OPT.
pub struct Opt {
    pub(crate) store: Store,
    pub(crate) journal: Journal,
    /// The faulty instances, each with its number of matches.
    pub(crate) faults: BTreeMap<FaultyInstance, i64>,
    /// The facts of this shot whose predicates are open.
    pub(crate) stated: HashSet<AtomId, foldhash::fast::FixedState>,
    /// By predicate, whether its facts concern the OPT.
    tracked: Vec<bool>,
    tailoring: bool,
    pub(crate) live: Live,
    waiters: Waiters,
    shots: u64,
    counts: OptStats,
}

impl Opt {
    /// An empty OPT. Without `tailoring` it is the plain overgrounded program: no `B*`, no `D`. `workers` is
    /// the number of workers that will intern its atoms.
    pub fn new(schema: Arc<Schema>, tailoring: bool, workers: usize) -> Self {
        let mut tracked: Vec<_> = schema.predicates.iter().map(|predicate| !predicate.settled).collect();
        for (_, pattern) in schema.templates.iter().flat_map(|template| &template.body) {
            tracked[pattern.predicate.index()] = true;
        }
        // These directives refer to atoms in other ways than through literals, so regions would not hold them
        // together.
        let spans_regions = |predicate: &Predicate| matches!(predicate.role, Role::Heuristic(_) | Role::Project(_));
        Self {
            live: Live::new(schema.predicates.iter().any(spans_regions)),
            journal: Journal::default(),
            store: Store::new(schema, workers),
            faults: BTreeMap::new(),
            stated: HashSet::default(),
            tracked,
            tailoring,
            waiters: Waiters::default(),
            shots: 0,
            counts: OptStats::default(),
        }
    }

    fn needs_atoms_of(&self, output: Output) -> bool {
        if let Output::Facts(predicate) = output { self.tracked[predicate.index()] } else { true }
    }

    /// Takes in the blocks of a shot, which must be in the order of their outputs. The first rules of templates
    /// without a head are left out and returned, for the workers to simplify before [`Opt::end_shot`]. After a
    /// stop the OPT is of no further use.
    fn begin_shot(&mut self, blocks: &mut Vec<Block>, control: &Control) -> Result<Vec<Block>, Stop> {
        if !self.store.make_room_for(blocks) {
            control.stop(Stop::TooLarge);
        }
        control.check()?;
        self.shots += 1;
        self.counts = OptStats { new_rules: 0, desimplified: 0, forgotten: 0, ..self.counts };
        self.journal.added.clear();
        self.journal.forgotten = Default::default();
        self.journal.flipped.clear();
        self.journal.wasted.clear();
        let rules = blocks.iter().filter(|block| block.template().is_some()).map(|block| block.length).sum();
        self.journal.added.reserve(rules);
        self.live.expect_candidates(rules);
        let can_wait =
            |id: TemplateId| self.store.schema.templates[id.index()].heads.is_empty() && self.store.is_unused(id);
        let constraints = blocks.extract_if(.., |block| block.template().is_some_and(can_wait)).collect();
        let by_template = blocks.chunk_by(|left, right| left.output == right.output);
        let by_template = by_template.filter_map(|blocks| Some((blocks[0].template()?, blocks)));

        let (mut forgotten, mut lost) = (Vec::new(), Vec::new());
        for (template, blocks) in by_template.clone() {
            self.store.count_matches(template, blocks, false, &mut forgotten);
        }
        for rule in forgotten {
            self.forget(rule, &mut lost);
        }
        for block in blocks.iter() {
            let Output::Facts(predicate) = block.output else { break };
            for (&key, count) in block.keys.iter().zip(block.counts()) {
                let atom = self.store.atoms.id(&self.store.schema, predicate, key);
                self.set_stated(atom, count > 0, &mut lost);
            }
            control.check()?;
        }
        self.desimplify(lost);

        let (mut added, mut ranges) = (std::mem::take(&mut self.journal.added), Vec::new());
        for (template, blocks) in by_template {
            let start = added.len();
            self.store.count_matches(template, blocks, true, &mut added);
            ranges.push((template, start..added.len()));
            control.check()?;
        }
        let schema = Arc::clone(&self.store.schema);
        let mut new_rules: Vec<_> =
            ranges.into_iter().map(|(id, range)| (&schema.templates[id.index()], &added[range])).collect();
        new_rules
            .sort_by_key(|(template, _)| template.heads.first().map_or(usize::MAX, |head| schema[head.predicate].scc));
        self.simplify_new_rules(&new_rules);
        self.journal.added = added;
        Ok(constraints)
    }

    fn end_shot(&mut self, constraints: impl Iterator<Item = Simplified>, faults: Vec<(FaultyInstance, i64)>) {
        let mut unfinished = Vec::new();
        for block in constraints {
            self.add_simplified(block, &mut unfinished);
        }
        self.admit(unfinished.into_iter());
        debug_assert!(self.journal.added.iter().all(|&rule| self.is_fully_simplified(rule)));
        debug_assert!(
            self.counts.rules + self.counts.deleted > CHECKED_RULES
                || self.store.rules().into_iter().all(|rule| self.is_simplified_soundly(rule))
        );
        self.counts.new_rules = self.journal.added.len();
        for (fault, count) in faults {
            *self.faults.entry(fault).or_default() += count;
        }
        self.faults.retain(|_, count| *count != 0);
    }

    /// The rules that applied before the last shot, and that it has forgotten.
    pub(crate) fn forgotten(&self) -> impl ExactSizeIterator<Item = RuleView<'_>> {
        let (templates, literals) = &self.journal.forgotten;
        let mut literals = &literals[..];
        templates.iter().map(move |&template| self.store.view_of(template, &mut literals))
    }

    /// Frees the ids of the atoms that are in no rule any more. Until then, the journal can be read.
    pub fn free_unused_atoms(&mut self) {
        self.store.free_unused_atoms();
    }

    /// Indexes the new rules, as the next shot would, until the dataflow is stopped.
    pub fn tidy(&mut self, control: &Control) {
        while control.stopped().is_none() && !self.store.index_occurrences(INDEXED_AT_ONCE) {}
    }

    /// Finds the live rules: those whose settled literals hold and whose positive atoms can be derived. With
    /// `divides` they are divided into regions. Otherwise they form one, until a shot touches that.
    pub(crate) fn update_regions(&mut self, divides: bool) {
        // In a first shot, type 2 has just derived every rule outside `D` from the facts.
        let all_fire = self.shots == 1 && self.tailoring && self.live.candidates() == self.counts.rules;
        self.live.update_regions(&mut self.store, all_fire, divides);
    }

    /// The region of an open atom, if it is a fact or a live rule has it.
    pub(crate) fn region_of(&self, atom: AtomId) -> Option<RegionId> {
        self.store[atom].region()
    }

    /// The live rules, as of the last [`Opt::update_regions`].
    pub(crate) fn live_rules(&self) -> Cow<'_, [RuleId]> {
        let regions: Vec<_> = self.live.regions().map(|(_, region)| &region.rules[..]).collect();
        if let [only] = regions[..] { Cow::Borrowed(only) } else { Cow::Owned(regions.concat()) }
    }

    /// The terms in the rules that a region had at the last update, at any depth and each once.
    pub fn values_in(&self, region: RegionId, symbols: &Symbols) -> Vec<Value> {
        let rules = self.live.region(region).into_iter().flat_map(|region| &region.rules);
        let rules = rules.filter(|&&rule| self.store.has_rule(rule)).map(|&rule| self.store.view(rule));
        let mut values = HashSet::new();
        for literal in rules.flat_map(|rule| rule.heads.iter().chain(rule.body)) {
            symbols.for_each_subterm(self.store.arguments(literal.atom()), |value| _ = values.insert(value));
        }
        values.into_iter().filter(|value| ![Value::PADDING, Value::FAULTY].contains(value)).collect()
    }

    /// A limit that a settled rule goes past in this shot.
    pub fn settled_fault(&self) -> Option<(StatementId, Fault)> {
        self.faults.keys().find(|fault| fault.witness.is_none()).map(|fault| (fault.statement, fault.fault))
    }

    /// The sizes after the last shot.
    pub fn counts(&self) -> OptStats {
        OptStats { atoms: self.store.atom_count(), ..self.counts }
    }

    /// Keeps an atom and its id while a solver knows it.
    pub(crate) fn pin(&mut self, atom: AtomId, pinned: bool) {
        self.store[atom].pinned = pinned;
        if !pinned {
            self.store.note_maybe_unused(atom);
        }
    }

    /// Keeps the symbols of every atom and faulty instance alive.
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.store.keep_alive(live);
        for (_, row) in self.faults.keys().filter_map(|fault| fault.witness.as_ref()) {
            live.keep(row);
        }
    }
}
