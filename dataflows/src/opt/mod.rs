//! The overgrounded program with tailoring, after Ianni, Pacenza and Zangari (TPLP 2020).
//!
//! Each ground rule is kept once, with marks: the body literals in `B*`, and whether it is in the
//! deleted set `D`. `tailor` sets and takes back the marks, and `live` finds the rules that can
//! fire in this shot. Both go through indexes by atom, so a shot costs what it changes.

mod live;
mod print;
mod store;
mod tailor;

use std::collections::BTreeMap;
use std::sync::Arc;

use hashbrown::HashSet;
use store::{Arrival, END};
pub(crate) use store::{AtomId, RuleId, Store};

use crate::control::{Control, Stop};
use crate::plan::{Fault, PredicateId, Schema, StatementId};
use crate::runtime::{FaultChange, Update};
use crate::values::Marker;

/// The sizes of the OPT, and what the last shot did to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Rules outside `D`.
    pub rules: usize,
    /// Rules in `D`.
    pub deleted: usize,
    /// Literals in `B*`, over the rules outside `D`.
    pub simplified_literals: usize,
    /// Rules that the joins made in this shot.
    pub new_rules: usize,
    /// Old rules that left `D`, and literals that left `B*`, in this shot.
    pub desimplified: usize,
    /// Rules that were forgotten in this shot.
    pub forgotten: usize,
    /// Atoms that a rule, a fact or a kept solver holds.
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
    first_root: u32,
    counts: Counts,
}

impl Opt {
    /// An empty OPT. Without `tailoring` it is the plain overgrounded program: no `B*`, no `D`.
    pub fn new(schema: Arc<Schema>, tailoring: bool) -> Self {
        let mut tracked: Vec<_> = schema.predicates.iter().map(|predicate| !predicate.settled).collect();
        for (_, pattern) in schema.templates.iter().flat_map(|template| &template.body) {
            tracked[pattern.predicate.index()] = true;
        }
        Self {
            journal: Journal::default(),
            store: Store::new(schema),
            faults: BTreeMap::new(),
            stated: HashSet::default(),
            tracked,
            tailoring,
            first_root: END,
            counts: Counts::default(),
        }
    }

    /// Takes in one shot. After a stop the OPT is of no further use.
    pub fn apply(&mut self, update: &Update, control: &Control) -> Result<(), Stop> {
        self.counts = Counts { new_rules: 0, desimplified: 0, forgotten: 0, ..self.counts };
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
        for (template, changes) in &update.instances {
            for (instance, count) in changes.iter().filter(|&(_, count)| wanted(count)) {
                running()?;
                match self.store.count_matches(*template, instance, count) {
                    Arrival::New(rule) => {
                        self.journal.added.push(rule);
                        self.counts.new_rules += 1;
                        self.counts.deleted += 1;
                    }
                    Arrival::Forgotten(rule) => self.forget(rule, lost),
                    Arrival::Same => {}
                }
            }
        }
        Ok(())
    }

    /// A limit that a settled rule goes past in this shot.
    pub fn settled_fault(&self) -> Option<(StatementId, Fault)> {
        self.faults.keys().find(|fault| fault.witness.is_none()).map(|fault| (fault.statement, fault.fault))
    }

    /// The sizes after the last shot.
    pub fn counts(&self) -> Counts {
        Counts { atoms: self.store.atom_count(), ..self.counts }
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
