//! The facts that hold, why each does, and what the engine has yet to be told.
//!
//! A table has the facts that last in a hash table, and its `events` in `batches`. Trial engines get `copies`.

mod batches;
mod copies;
mod events;
mod serial;
mod shots;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

pub(in crate::session) use batches::Batch;
use batches::Batches;
pub(super) use batches::Shift;
pub(in crate::session) use copies::Stated;
use events::{Events, EventsBefore};
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Changes, Pattern, RowMap, Slot};
use overground_dataflows::values::{LiveValues, Value};
use serial::Serials;

use super::clock::{Clock, Timing};
use crate::compile;
use crate::compile::{OnlyEvents, Size};
use crate::input::{Rows, TableRows};
use crate::options::Window;
use crate::setup::Setup;
use crate::syntax::ast::Signature;

/// A table has outgrown the join plan once it has this many rows more than twice those it was planned for.
const FEW_ROWS: usize = 64;

/// Why a fact holds that is no event.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(in crate::session) struct Status {
    /// A shot has stated the fact. With a lifetime, `since` is the clock's reading when one last did.
    pub standing: bool,
    pub since: i64,
    /// The fact is a row of an input table, which each run reads anew.
    from_table: bool,
    /// The fact is in the program, or describes the past.
    fixed: bool,
}

impl Status {
    pub fn standing() -> Self {
        Self { standing: true, ..Self::default() }
    }

    fn holds(self) -> bool {
        self.standing || self.from_table || self.fixed
    }
}

#[derive(Clone, Copy, Default)]
struct Entry {
    status: Status,
    /// The stamp of the last edit that stated the fact.
    stamp: u64,
}

struct Table {
    rows: RowMap<Entry>,
    has_had_rows: bool,
    batches: Batches,
    serials: Serials,
    /// Whether the engine takes a row any number of times, so that its changes need no consolidating.
    is_bag: bool,
    lifetime: Option<Window>,
    /// Whether its facts switch parts or externals.
    is_switch: bool,
    /// Under ordered parts: the predicate that has each of its facts too, as given by the first generation.
    given: Option<PredicateId>,
    is_given: bool,
    by_age: BTreeSet<(i64, Slot)>,
    standing: usize,
    /// How many different rows the current shot has stated, if it states all facts.
    stated: usize,
    planned_rows: usize,
    /// The changes since the last [`Facts::gather`], and whether they are known to have no row twice.
    changed: Changes,
    is_consolidated: bool,
}

impl Table {
    fn len(&self) -> usize {
        self.rows.len() + self.batches.len()
    }

    fn size(&self) -> Size {
        let lasting = self.rows.slots().map(|slot| self.rows.row(slot));
        // The rows of one batch are alike, so the sample is spread over all.
        let passing = self.batches.all().flat_map(Changes::iter).filter(|&(_, count)| count > 0).map(|(row, _)| row);
        let sample = passing.step_by(self.batches.len() / Size::SAMPLE + 1).chain(lasting);
        let only_events = (!self.has_had_rows).then(|| OnlyEvents { serial: self.serials.any() });
        Size::of(self.len(), self.rows.width(), sample, only_events)
    }
}

/// What one shot did to the facts, so that it can be undone.
#[derive(Default)]
pub(in crate::session) struct UndoLog {
    clock_before: Clock,
    events_before: EventsBefore,
    /// The events as the shot has stated them.
    pub events: Rows,
    table_rows_before: Option<Arc<TableRows>>,
    /// Each row whose status changed, in order, and that status before and after.
    pub rows: Rows,
    statuses: Vec<[Status; 2]>,
    pub arrived: usize,
    pub left: usize,
}

impl UndoLog {
    pub fn ended_events(&self) -> &Events {
        &self.events_before.events
    }

    pub fn for_each<'a>(&'a self, mut visit: impl FnMut(PredicateId, &'a [Value], [Status; 2])) {
        let mut statuses = self.statuses.iter();
        self.rows.for_each(|predicate, row| visit(predicate, row, statuses.next().copied().unwrap_or_default()));
    }
}

#[derive(Default)]
pub(in crate::session) struct Facts {
    /// By predicate. A shot visits only the tables that it changes, unless it states all facts.
    tables: Vec<Table>,
    expiring: Vec<PredicateId>,
    /// Under ordered parts: by gate, the predicate of its generations.
    generations: BTreeMap<PredicateId, PredicateId>,
    touched: Vec<PredicateId>,
    /// The changes that the engine has not got yet, with whether a row may occur in them twice.
    unsent: BTreeMap<PredicateId, (Changes, bool)>,
    events: Events,
    /// The input tables whose rows are facts now.
    table_rows: Option<Arc<TableRows>>,
    standing: usize,
    stamp: u64,
    pub clock: Clock,
    timing: Timing,
    /// How many facts have arrived since joins were planned, and whether a table has outgrown the plan.
    arrivals: usize,
    has_grown: bool,
    /// Whether a switch has changed since [`Facts::take_has_switched`].
    has_switched: bool,
}

impl Facts {
    /// Starts with the facts of the program.
    pub fn new(setup: &Setup) -> Self {
        let mut facts = Self::default();
        facts.add_tables(setup);
        for (name, arity, lifetime) in &setup.options.windows {
            let predicate = setup.lowered.signatures[&Signature { name: name.clone(), arity: *arity }];
            facts.tables[predicate.index()].lifetime = Some(*lifetime);
            facts.expiring.push(predicate);
            facts.timing.required |= matches!(lifetime, Window::Time(_));
        }
        facts.timing.required |= setup.checked.lookbacks.need_time();
        facts.timing.uniform = setup.checked.lookbacks.read_now();
        facts.generations.clone_from(&setup.checked.generations.of_guards);
        for (predicate, rows) in &setup.checked.facts {
            for (row, _) in rows.iter() {
                let table = &mut facts.tables[predicate.index()];
                let (slot, _) = table.rows.entry(row);
                table.rows[slot].status.fixed = true;
                table.has_had_rows = true;
                if let Some(given) = table.given {
                    facts.fix(given, &[row, &[Value::ZERO]].concat(), true);
                }
            }
        }
        facts
    }

    /// Adds tables until every predicate that can have facts has one, and moves stray facts to theirs.
    pub fn add_tables(&mut self, setup: &Setup) {
        let generations = &setup.checked.generations;
        let given = BTreeSet::from_iter(generations.given.values().copied());
        for predicate in &setup.lowered.with_facts()[self.tables.len()..] {
            let id = PredicateId::at(self.tables.len());
            let (rows, changed) = (RowMap::new(predicate.arity), Changes::new(predicate.arity));
            self.tables.push(Table {
                rows,
                has_had_rows: false,
                batches: Batches::default(),
                serials: Serials::new(predicate.arity),
                is_bag: setup.checked.rules.bags.contains(&id),
                is_given: given.contains(&id),
                is_consolidated: false,
                lifetime: None,
                is_switch: compile::is_switch(&predicate.name),
                given: generations.given.get(&id).copied().filter(|_| generations.query != Some(id)),
                by_age: BTreeSet::new(),
                standing: 0,
                stated: 0,
                planned_rows: 0,
                changed,
            });
        }
        let (stray, resolve_stray) = (setup.resolver.stray, |term| setup.resolver.resolve_stray(term, &setup.symbols));
        for slot in Vec::from_iter(self.tables[stray.index()].rows.slots()) {
            let rows = &self.tables[stray.index()].rows;
            if let (Some((predicate, row)), Entry { status, .. }) = (resolve_stray(rows.row(slot)[0]), rows[slot]) {
                self.put(stray, slot, Status::default());
                self.set(predicate, &row, |_| status);
            }
        }
    }

    /// Every change to a status goes through here, which keeps the counts and the index by age in step.
    #[inline]
    fn put(&mut self, predicate: PredicateId, slot: Slot, new: Status) {
        let table = &mut self.tables[predicate.index()];
        let old = std::mem::replace(&mut table.rows[slot].status, new);
        table.standing = table.standing + usize::from(new.standing) - usize::from(old.standing);
        self.standing = self.standing + usize::from(new.standing) - usize::from(old.standing);
        if table.lifetime.is_some() {
            table.by_age.remove(&(old.since, slot));
            if new.standing {
                table.by_age.insert((new.since, slot));
            }
        }
        if old.holds() != new.holds() {
            if table.changed.is_empty() {
                self.touched.push(predicate);
            }
            (table.has_had_rows, table.is_consolidated) = (true, false);
            table.changed.push(table.rows.row(slot), if new.holds() { 1 } else { -1 });
            if let Some(given) = table.given {
                let row = [table.rows.row(slot), &[Value::ZERO]].concat();
                self.fix(given, &row, new.holds());
            }
        }
        if !new.holds() {
            self.tables[predicate.index()].rows.remove(slot);
        }
    }

    fn set(&mut self, predicate: PredicateId, row: &[Value], change: impl FnOnce(Status) -> Status) {
        let rows = &mut self.tables[predicate.index()].rows;
        let (slot, _) = rows.entry(row);
        let new = change(rows[slot].status);
        self.put(predicate, slot, new);
    }

    /// Changes the batches of a table. The engine is told after [`Facts::gather`].
    pub(super) fn shift(&mut self, predicate: PredicateId, shift: Shift) {
        let table = &mut self.tables[predicate.index()];
        let was_unchanged = table.changed.is_empty();
        table.batches.shift(shift, &mut table.changed);
        if was_unchanged && !table.changed.is_empty() {
            self.touched.push(predicate);
        }
    }

    pub fn has_tables(&self, table_rows: &Arc<TableRows>) -> bool {
        self.table_rows.as_ref().is_some_and(|own| Arc::ptr_eq(own, table_rows))
    }

    /// Whether the facts of a predicate only repeat those of another, for ordered parts.
    pub fn is_given(&self, predicate: PredicateId) -> bool {
        self.tables[predicate.index()].is_given
    }

    pub fn input_tables(&self) -> Option<Arc<TableRows>> {
        self.table_rows.clone()
    }

    pub fn needs_times(&self) -> bool {
        self.timing.required
    }

    /// Adds the changes of the tables to what is unsent, and returns how many facts arrived and left.
    pub fn gather(&mut self) -> (usize, usize) {
        let (mut arrived, mut left) = (0, 0);
        for predicate in self.touched.drain(..) {
            let table = &mut self.tables[predicate.index()];
            self.has_switched |= table.is_switch;
            let mut changed = table.changed.take();
            let is_ready = std::mem::take(&mut table.is_consolidated) || table.is_bag;
            if !is_ready && changed.iter().any(|(_, count)| count < 0) {
                changed.consolidate();
            }
            let added = changed.iter().filter(|&(_, count)| count > 0).count();
            arrived += added;
            left += changed.len() - added;
            self.has_grown |= table.len() > 2 * table.planned_rows + FEW_ROWS;
            let (unsent, overlaps) = self.unsent.entry(predicate).or_default();
            *overlaps |= !unsent.is_empty();
            unsent.append(&mut changed);
        }
        self.arrivals += arrived;
        (arrived, left)
    }

    /// Sets a fact that no shot can state or remove. The engine is told after [`Facts::gather`].
    pub fn fix(&mut self, predicate: PredicateId, row: &[Value], fixed: bool) {
        self.set(predicate, row, |status| Status { fixed, ..status });
    }

    /// Sets a standing fact from a state folder. With a lifetime, a fact without an age counts as stated now.
    pub fn restore(&mut self, predicate: PredicateId, row: &[Value], since: Option<i64>) {
        let since = self.lifetime(predicate).map_or(0, |lifetime| since.unwrap_or(self.clock.reading(lifetime)));
        self.set(predicate, row, |status| Status { standing: true, since, ..status });
    }

    /// Puts the parts that a run under `--parts together` has switched on into the first generation.
    pub fn restore_generations(&mut self) {
        for (gate, generation) in self.generations.clone() {
            if self.count(generation) == 0 {
                for row in Vec::from_iter(self.of(gate).map(|(row, _)| [row, &[Value::ZERO]].concat())) {
                    self.restore(generation, &row, None);
                }
            }
        }
    }

    pub fn lifetime(&self, predicate: PredicateId) -> Option<Window> {
        self.tables[predicate.index()].lifetime
    }

    pub fn holds(&self, predicate: PredicateId, row: &[Value]) -> bool {
        self.lasts(predicate, row) || self.tables[predicate.index()].batches.holds(row)
    }

    /// Whether a fact holds, and not as an event.
    pub fn lasts(&self, predicate: PredicateId, row: &[Value]) -> bool {
        self.tables[predicate.index()].rows.find(row).is_some()
    }

    /// A row about the past may be given more than once.
    pub fn find(&mut self, predicate: PredicateId, pattern: &Pattern, mut found: impl FnMut(&[Value])) {
        let Table { rows, batches, .. } = &mut self.tables[predicate.index()];
        for slot in rows.matching(pattern) {
            found(rows.row(slot));
        }
        batches.find(pattern, found);
    }

    pub fn count(&self, predicate: PredicateId) -> usize {
        self.tables[predicate.index()].len()
    }

    pub fn take_has_switched(&mut self) -> bool {
        std::mem::take(&mut self.has_switched)
    }

    /// The predicates whose externals are open because of the values that they have now.
    pub fn opened_externals(&self, Setup { lowered, checked, resolver, symbols, .. }: &Setup) -> BTreeSet<PredicateId> {
        let mut opened = BTreeSet::new();
        for &(value, switch) in lowered.external_switches.iter().filter(|(value, _)| checked.externals.may_open(*value))
        {
            let externals = self.of(switch).filter_map(|(row, _)| resolver.resolve_stray(row[0], symbols));
            opened.extend(externals.map(|(id, _)| id).filter(|&id| checked.externals.is_opened_by(id, value)));
        }
        opened
    }

    /// How many facts are standing.
    pub fn standing(&self) -> usize {
        self.standing
    }

    /// The facts of a predicate, without its events.
    pub fn of(&self, predicate: PredicateId) -> impl Iterator<Item = (&[Value], Status)> {
        let rows = &self.tables[predicate.index()].rows;
        rows.slots().map(|slot| (rows.row(slot), rows[slot].status))
    }

    pub fn all(&self) -> impl Iterator<Item = (PredicateId, &[Value], Status)> {
        (0..self.tables.len())
            .map(PredicateId::at)
            .flat_map(|predicate| self.of(predicate).map(move |(row, status)| (predicate, row, status)))
    }

    fn is_stated(&self, predicate: PredicateId, status: Status) -> bool {
        !status.fixed && !self.tables[predicate.index()].is_switch
    }

    /// The facts that shots and input tables have stated, without those of the program, the past and the switches.
    pub fn stated(&self) -> impl Iterator<Item = (PredicateId, &[Value])> {
        let lasting = self.all().filter(|&(predicate, _, status)| self.is_stated(predicate, status));
        lasting.map(|(predicate, row, _)| (predicate, row)).chain(self.each_stated_event())
    }

    /// The predicates whose facts differ from what the engine has.
    pub fn unsent_predicates(&mut self) -> Vec<PredicateId> {
        self.unsent.retain(|_, (changes, overlaps)| {
            if std::mem::take(overlaps) {
                changes.consolidate();
            }
            !changes.is_empty()
        });
        self.unsent.keys().copied().collect()
    }

    pub fn take_unsent(&mut self) -> Vec<(PredicateId, Changes)> {
        self.unsent_predicates();
        std::mem::take(&mut self.unsent).into_iter().map(|(predicate, (changes, _))| (predicate, changes)).collect()
    }

    /// Forgets the changes that were not sent. There must be no engine, as it would miss them.
    pub fn drop_unsent(&mut self) {
        for predicate in self.touched.drain(..) {
            self.tables[predicate.index()].changed.take();
        }
        self.unsent.clear();
    }

    /// Makes every fact unsent, for a new engine.
    pub fn resend_all(&mut self) {
        self.drop_unsent();
        for (index, table) in self.tables.iter().enumerate().filter(|(_, table)| table.len() > 0) {
            let mut all = table.rows.changes();
            table.batches.all().for_each(|batch| all.add(batch, 1));
            self.unsent.insert(PredicateId::at(index), (all, false));
        }
    }

    /// Whether a table has doubled since joins were planned, and at least `arrivals` facts have arrived since.
    pub fn has_outgrown(&self, arrivals: usize) -> bool {
        self.has_grown && self.arrivals >= arrivals
    }

    /// The sizes to plan joins for.
    pub fn take_sizes(&mut self) -> Vec<Size> {
        self.has_grown = false;
        self.arrivals = 0;
        for table in &mut self.tables {
            table.planned_rows = table.len();
        }
        self.tables.iter().map(Table::size).collect()
    }

    /// Values that only an undo log holds are not kept alive, so no earlier shot may be undone after this.
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for table in &self.tables {
            table.rows.keep_alive(live);
            table.batches.keep_alive(live);
        }
        for predicate in &self.touched {
            live.keep(self.tables[predicate.index()].changed.words());
        }
        for (changes, _) in self.unsent.values() {
            live.keep(changes.words());
        }
    }
}
