//! The overgrounded program with tailoring, after Ianni, Pacenza and Zangari (TPLP 2020).
//!
//! Each ground rule is kept once, with marks: the body literals in `B*`, and whether it is in the
//! deleted set `D`. `tailor` sets and takes back the marks, and `live` finds the rules that can
//! fire in this shot. Both go through indexes by atom, so a shot costs what it changes.

mod ids;
mod instances;
mod live;
mod operator;
mod print;
mod store;
mod tailor;
mod update;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashSet;
pub use ids::RegionId;
pub(crate) use ids::{AtomId, RuleId};
use live::Live;
pub(crate) use live::{Region, Regrouped};
pub(crate) use operator::close;
pub use operator::{Closed, SharedOpt};
use store::Arrival;
pub(crate) use store::{Literal, Store};
pub(crate) use update::FaultChange;
use update::Update;

use crate::control::{Control, Stop};
use crate::plan::{Fault, Predicate, PredicateId, Role, Schema, StatementId};
use crate::values::Marker;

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

/// What the last shot changed, for a kept solver and for retention.
#[derive(Default)]
pub(crate) struct Journal {
    pub added: Vec<RuleId>,
    /// Facts that arrived or left. One that left may have been freed.
    pub flipped: Vec<(PredicateId, AtomId)>,
    /// By predicate, the new rules that a fact of it which is only retained keeps from firing.
    pub wasted: hashbrown::HashMap<PredicateId, u64>,
}

/// The OPT.
pub struct Opt {
    pub(crate) store: Store,
    pub(crate) journal: Journal,
    /// The faulty instances, each with its number of matches.
    pub(crate) faults: BTreeMap<FaultChange, i64>,
    /// The facts of this shot whose predicates are open.
    pub(crate) stated: HashSet<AtomId, foldhash::fast::FixedState>,
    /// By predicate, whether its facts concern the OPT.
    tracked: Vec<bool>,
    tailoring: bool,
    pub(crate) live: Live,
    counts: OptStats,
}

impl Opt {
    /// An empty OPT. Without `tailoring` it is the plain overgrounded program: no `B*`, no `D`.
    pub fn new(schema: Arc<Schema>, tailoring: bool) -> Self {
        let mut tracked: Vec<_> = schema.predicates.iter().map(|predicate| !predicate.settled).collect();
        for (_, pattern) in schema.templates.iter().flat_map(|template| &template.body) {
            tracked[pattern.predicate.index()] = true;
        }
        // These refer to atoms in other ways than through literals.
        let spans_regions =
            |predicate: &Predicate| matches!(predicate.role, Role::Edge | Role::Heuristic(_) | Role::Project(_));
        Self {
            live: Live::new(schema.predicates.iter().any(spans_regions)),
            journal: Journal::default(),
            store: Store::new(schema),
            faults: BTreeMap::new(),
            stated: HashSet::default(),
            tracked,
            tailoring,

            counts: OptStats::default(),
        }
    }

    /// Takes in one shot. After a stop the OPT is of no further use.
    fn apply(&mut self, update: &Update, control: &Control) -> Result<(), Stop> {
        self.counts = OptStats { new_rules: 0, desimplified: 0, forgotten: 0, ..self.counts };
        self.journal.added.clear();
        self.journal.flipped.clear();
        self.journal.wasted.clear();
        let running = || control.check();
        let mut lost = Vec::new();
        self.count_instances(update, |count| count < 0, &mut lost, running)?;
        for (predicate, changes) in &update.facts {
            if !self.tracked[predicate.index()] {
                continue;
            }
            for (row, count) in changes.iter() {
                running()?;
                let atom = self.store.intern(*predicate, row);
                self.state(atom, count > 0, &mut lost);
            }
        }
        self.desimplify(lost);
        self.count_instances(update, |count| count > 0, &mut Vec::new(), running)?;
        self.counts.new_rules = self.journal.added.len();
        self.counts.deleted += self.journal.added.len();
        self.simplify_new_rules();
        self.store.free_loose_atoms();
        for (fault, count) in &update.faults {
            *self.faults.entry(fault.clone()).or_default() += count;
        }
        self.faults.retain(|_, count| *count != 0);
        Ok(())
    }

    fn count_instances(
        &mut self,
        update: &Update,
        wanted: impl Fn(i64) -> bool,
        lost: &mut Vec<AtomId>,
        running: impl Fn() -> Result<(), Stop>,
    ) -> Result<(), Stop> {
        let mut forgotten = Vec::new();
        for (template, changes) in &update.instances {
            self.store.count_matches(*template, changes.iter().filter(|&(_, count)| wanted(count)), |arrival| {
                match arrival {
                    Arrival::New(rule) => self.journal.added.push(rule),
                    Arrival::Forgotten(rule) => forgotten.push(rule),
                }
                running().is_ok()
            });
            running()?;
        }
        forgotten.into_iter().for_each(|rule| self.forget(rule, lost));
        Ok(())
    }

    /// The rules whose settled literals hold and whose positive atoms can be derived.
    pub(crate) fn live_rules(&mut self) -> Vec<RuleId> {
        self.live.settle(&mut self.store);
        self.live.regions().flat_map(|(_, region)| &region.rules).copied().collect()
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
            self.store.loosen(atom);
        }
    }

    /// Keeps the symbols of every atom and rule.
    pub fn mark(&self, marker: &mut Marker<'_>) {
        self.store.mark(marker);
        self.faults.keys().filter_map(|fault| fault.witness.as_ref()).for_each(|(_, row)| marker.mark(row));
    }
}
