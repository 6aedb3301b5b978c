//! Derives the past of a settled predicate that a window has only now begun to read.
//!
//! The stored time points are replayed on a second engine, which has only the rules that the predicate depends on. A
//! predicate without a past has the standing facts of now at each of them, and no events.

use std::collections::{BTreeMap, BTreeSet};

use overground_dataflows::plan::PredicateId;

use crate::compile::Keep;
use crate::compile::lookback::Owner;
use crate::error::{Error, ErrorKind};
use crate::input::{Edit, Parsed, Rejection, Rows, Shot};
use crate::session::engine::Task;
use crate::session::facts::{Clock, Facts, Log, OpenAtoms, Past, StoredPast};
use crate::session::state::capture::name_of;
use crate::session::supervisor::{Attempt, Overlap, Supervisor};
use crate::setup::Setup;

/// The settled predicates that rules derive and look back at, and that none of the `earlier` rules has looked back at.
pub(super) fn wanted(setup: &Setup, earlier: &[Keep]) -> Vec<PredicateId> {
    let was_read = |id| earlier.iter().any(|keep| keep.owner == Owner::Rule && keep.predicate == name_of(id, setup));
    let lookbacks = &setup.checked.lookbacks;
    let is_read = |id| lookbacks.windows.iter().any(|window| window.predicate == id && window.owner == Owner::Rule);
    let settled = lookbacks.derived.iter().filter(|(_, reported)| setup.lowered.predicates()[reported.index()].settled);
    settled.map(|&(id, _)| id).filter(|&id| is_read(id) && !was_read(id)).collect()
}

pub(super) struct Hindsight<'a> {
    pub setup: &'a Setup,
    pub facts: &'a Facts,
    /// It is empty, and only says which windows there are.
    pub past: &'a Past,
    pub stored: &'a mut StoredPast,
}

impl Hindsight<'_> {
    fn start(&self) -> i64 {
        self.facts.clock.points - self.stored.times.len() as i64
    }

    /// Gives a predicate its past, unless it has a longer one. Returns whether that reaches back as far as the windows by
    /// key over what it depends on.
    pub fn derive(&mut self, wanted: PredicateId, supervisor: &mut Supervisor) -> Result<bool, Error> {
        let feeds = self.setup.checked.feeding(&[wanted]);
        let is_given = |id: &PredicateId| *id != wanted && feeds[id.index()];
        let given = Vec::from_iter(self.stored.logs.keys().copied().filter(is_given));
        let is_keyed = self.past.sighted().any(|(_, predicate)| predicate == wanted);
        let (events, sighted) = if is_keyed { self.older_events(&given) } else { Default::default() };
        let starts = given.iter().filter(|id| !sighted.contains(*id)).map(|id| self.stored.logs[id].first);
        let (is_whole, latest_start) = (!sighted.is_empty() && starts.clone().next().is_none(), starts.max());
        let Some(first) = latest_start.or(is_whole.then(|| self.start())) else { return Ok(false) };
        if !is_whole && self.stored.logs.get(&wanted).is_some_and(|own| own.first < first) {
            return Ok(false);
        }
        let setup = &self.setup.only(vec![wanted]);
        let mut facts = Facts::new(setup);
        let is_standing = |id: PredicateId| feeds.get(id.index()) != Some(&false) && !given.contains(&id);
        for (predicate, row, _) in self.facts.all().filter(|&(id, ..)| is_standing(id) && !self.facts.is_given(id)) {
            facts.fix(predicate, row, true);
        }
        facts.clock = Clock { points: first, time: None, ..self.facts.clock };
        let log = supervisor
            .with_second_engine(|supervisor| self.replay((setup, facts), (wanted, &given), events, supervisor))?;
        let is_own = |name: &str| self.past.sighted().any(|own| own == (name, wanted));
        self.stored.sightings.retain(|sightings| !is_own(&sightings.name));
        self.stored.logs.insert(wanted, log);
        Ok(is_whole)
    }

    /// By time point: the atoms that only the windows by key still have. Also gives the predicates that have such windows.
    /// The points before the stored ones are numbered anew, so that they come just before those, and join them.
    fn older_events(&mut self, given: &[PredicateId]) -> (BTreeMap<i64, Rows>, BTreeSet<PredicateId>) {
        let (mut events, mut sighted) = (BTreeMap::<_, (_, Rows)>::new(), BTreeSet::new());
        for (name, predicate) in self.past.sighted().filter(|(_, predicate)| given.contains(predicate)) {
            for sightings in self.stored.sightings.iter().filter(|sightings| sightings.name == name) {
                sighted.insert(predicate);
                for it in sightings.all.iter().filter(|it| it.stamp.point < self.stored.logs[&predicate].first) {
                    events.entry(it.stamp.point).or_insert((it.stamp.time, Rows::default())).1.push(predicate, &it.row);
                }
            }
        }
        let within = events.split_off(&self.start());
        self.stored.times.splice(..0, events.values().map(|(time, _)| *time));
        let numbered = (self.start()..).zip(events.into_values()).chain(within);
        (numbered.map(|(point, (_, rows))| (point, rows)).collect(), sighted)
    }

    /// Takes the time points from the facts' clock on through an engine.
    fn replay(
        &self,
        (setup, mut facts): (&Setup, Facts),
        (wanted, given): (PredicateId, &[PredicateId]),
        mut events: BTreeMap<i64, Rows>,
        supervisor: &mut Supervisor,
    ) -> Result<Log, Error> {
        let (mut past, mut log) = (Past::new(setup), Log { first: facts.clock.points, ..Log::default() });
        past.restore(StoredPast::default(), &mut facts, setup);
        past.start(&facts);
        for point in log.first..self.facts.clock.points {
            let (time, events) = (self.stored.times[(point - self.start()) as usize], events.remove(&point));
            let mut shot = Parsed { time, events: events.unwrap_or_default(), ..Parsed::default() };
            // The runs that have begun before the first point begin with it.
            let from = if point == log.first { i64::MIN } else { point };
            for &id in given {
                for entry in self.stored.logs[&id].from(from).take_while(|entry| entry.point <= point) {
                    let mut edit = Edit::default();
                    for (row, count) in entry.changes.iter() {
                        if count > 0 { &mut edit.add } else { &mut edit.remove }.push(id, row);
                    }
                    shot.edits.push(edit);
                    let events = entry.events.iter().filter(|_| entry.point == point);
                    events.flat_map(|events| events.iter()).for_each(|(row, _)| shot.events.push(id, row));
                }
            }
            let undo_log = facts.apply(shot, setup.limit, |cause| Error::new(ErrorKind::Shot, cause));
            let undo_log = undo_log.map_err(|it: Rejection| it.into_error(&Shot::change(), setup.limit))?;
            past.present(&mut facts);
            past.note_facts(&facts, &undo_log);
            let mut attempt = Attempt::new(Task::Solve, Overlap::None, None, None);
            attempt.require_grounding();
            let product = supervisor.await_product(setup, &mut facts, &mut attempt, |_| ())?;
            past.derive(&product.remembered, product.is_first);
            let point = past.point(&facts, OpenAtoms::Derived);
            log.entries.extend(point.entries.get(&wanted).filter(|entry| entry.len() > 0).cloned());
            past.make_final(point);
        }
        Ok(log)
    }
}
