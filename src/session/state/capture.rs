//! Makes the record of a shot, or a snapshot of all that a session holds.

use std::mem::take;

use hashbrown::HashMap;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::record::{
    Ageing, CellEncoder, Edits, Predicate, Record, Section, StoredFolded, StoredLog, StoredSightings, Table,
};
use super::replies;
use crate::atoms::Atoms;
use crate::input::Rows;
use crate::options::Window;
use crate::reply::{Answer, Current};
use crate::session::facts::{Clock, Entry, Facts, Folded, Past, Point, Sightings, Status, UndoLog};
use crate::setup::Setup;
use crate::setup::resolver::take_apart;

/// The events of a shot that are stored in any case, although no window reads them.
const FEW_EVENTS: usize = 1000;

/// A view of what a session holds. `facts` includes the shot that is being stored; `past` and `shown` do not yet.
pub(in crate::session) struct SessionView<'a> {
    pub setup: &'a Setup,
    pub facts: &'a Facts,
    pub past: &'a Past,
    pub shown: &'a Atoms,
    /// The answer before the shot, and the hash of its rules unless its events are lost.
    pub current: &'a Current,
    pub rules: Option<u64>,
}

/// What a shot that was not refused changes in the session.
pub(in crate::session) struct ShotEffect<'a> {
    pub clock: Clock,
    pub undo_log: &'a UndoLog,
    pub point: &'a Point,
    /// The shot's answer, if replies give changes.
    pub answer: Option<&'a Answer>,
}

pub(super) fn ageing(lifetime: Option<Window>) -> Ageing {
    match lifetime {
        None => Ageing::None,
        Some(Window::Shots(_)) => Ageing::Shots,
        Some(Window::Time(_)) => Ageing::Time,
    }
}

pub(super) fn name_of(predicate: PredicateId, setup: &Setup) -> Predicate {
    let predicate = &setup.lowered.predicates()[predicate.index()];
    (predicate.name.clone(), predicate.arity)
}

struct Capture<'a> {
    view: &'a SessionView<'a>,
    encoder: CellEncoder<'a>,
    /// Each table with the age of its last fact, as ages are stored as differences.
    tables: Vec<(Table, i64)>,
    by_id: HashMap<PredicateId, usize>,
    by_name: HashMap<Predicate, usize>,
}

impl<'a> Capture<'a> {
    fn new(view: &'a SessionView<'a>) -> Self {
        Self {
            view,
            encoder: CellEncoder::new(&view.setup.symbols),
            tables: Vec::new(),
            by_id: HashMap::new(),
            by_name: HashMap::new(),
        }
    }

    fn fact(&mut self, id: PredicateId, row: &[Value], status: Status) {
        let SessionView { setup, facts, .. } = self.view;
        let mut add_table = |predicate, is_known| {
            self.tables
                .push((Table { predicate, is_known, ageing: ageing(facts.lifetime(id)), ..Table::default() }, 0));
            self.tables.len() - 1
        };
        let stray = (id == setup.resolver.stray).then(|| take_apart(row[0], &setup.symbols)).flatten();
        let (index, row) = match &stray {
            Some((name, _, row)) => (
                *self
                    .by_name
                    .entry((name.clone(), row.len()))
                    .or_insert_with_key(|name| add_table(name.clone(), false)),
                &row[..],
            ),
            None => {
                (*self.by_id.entry(id).or_insert_with(|| add_table(name_of(id, setup), id < setup.resolver.stray)), row)
            }
        };
        let (table, since) = &mut self.tables[index];
        self.encoder.push(&mut table.edits, row, status.standing);
        if status.standing && table.ageing != Ageing::None {
            table.since.push(status.since - std::mem::replace(since, status.since));
        }
    }

    /// What it takes to answer a shot again. `None` if that needs many events, unless any number `may_be_stored`.
    fn present(&mut self, rules: u64, events: &Rows, may_be_stored: bool) -> Option<Section> {
        let past = self.view.past;
        if events.runs().all(|(id, ..)| past.logs_events(id)) {
            return Some(Section::Present(rules, Vec::new()));
        }
        (may_be_stored || events.runs().map(|(_, _, count, _)| count).sum::<usize>() <= FEW_EVENTS).then(|| {
            let standing = (take(&mut self.tables), take(&mut self.by_id), take(&mut self.by_name));
            let status = Status::standing();
            events.for_each(|id, row| {
                if !past.logs_events(id) {
                    self.fact(id, row, status);
                }
            });
            let tables = take(&mut self.tables).into_iter().map(|(table, _)| table).collect();
            (self.tables, self.by_id, self.by_name) = standing;
            Section::Present(rules, tables)
        })
    }

    /// `points` is the number of time points, with those of the record.
    fn sightings(&mut self, Sightings { name, length, is_whole, next, all }: Sightings, points: i64) -> Section {
        let mut rows = Edits::default();
        for sighting in &all {
            self.encoder.push(&mut rows, &sighting.row, sighting.is_cut);
        }
        let (arity, untaken) = (all.first().map_or(0, |first| first.row.len()), (points - next) as usize);
        let stamps = all.iter().map(|it| (it.stamp.point, it.stamp.time, it.occurrence)).collect();
        Section::Sightings(StoredSightings { name, length, is_whole, untaken, arity, rows, stamps })
    }

    /// `points` is as for [`Capture::sightings`].
    fn folded(&mut self, Folded { name, until, numbered, periods }: &Folded, points: i64) -> Section {
        Section::Folded(StoredFolded {
            name: name.clone(),
            unfolded: points - until,
            numbered: *numbered,
            arity: periods.first().map_or(0, |period| period.rows.width()),
            periods: periods.iter().map(|it| (it.start, it.latest, self.edits(Some(&it.rows)))).collect(),
        })
    }

    fn edits(&mut self, changes: Option<&Changes>) -> Edits {
        let mut edits = Edits::default();
        for (row, count) in changes.into_iter().flat_map(Changes::iter) {
            self.encoder.push(&mut edits, row, count > 0);
        }
        edits
    }

    /// `points` is as for [`Capture::sightings`].
    fn log<'b>(
        &mut self,
        id: PredicateId,
        first: i64,
        entries: impl IntoIterator<Item = &'b Entry>,
        points: i64,
    ) -> Section {
        let stored = |it: &Entry| {
            ((points - it.point) as usize, self.edits(Some(&it.changes)), self.edits(it.events.as_deref()))
        };
        let entries = entries.into_iter().map(stored).collect();
        Section::Log(StoredLog { predicate: name_of(id, self.view.setup), first: (points - first) as usize, entries })
    }

    fn finish(self, clock: Clock, times: Vec<Option<i64>>, sections: Vec<Section>) -> Record {
        Record {
            clock: Some((clock.points, clock.first_time, clock.time, clock.is_timed)),
            terms: self.encoder.into_terms(),
            tables: self.tables.into_iter().map(|(table, _)| table).collect(),
            times: if self.view.past.predicates().len() == 0 { Vec::new() } else { times },
            sections,
            ..Record::default()
        }
    }
}

pub(super) fn change(effect: &ShotEffect<'_>, view: &SessionView<'_>) -> Record {
    let mut capture = Capture::new(view);
    effect.undo_log.for_each(|predicate, row, [old, new]| {
        if (old.standing, old.since) != (new.standing, new.since) {
            capture.fact(predicate, row, new);
        }
    });
    let entries = effect.point.entries.iter().filter(|(_, entry)| entry.len() > 0);
    let mut logs =
        Vec::from_iter(entries.map(|(&id, entry)| capture.log(id, entry.point, [entry], effect.clock.points)));
    logs.extend(capture.present(view.setup.checked.hash, &effect.undo_log.events, view.setup.options.stores_events));
    let changes = effect.answer.and_then(|answer| answer.changes.as_ref());
    Record {
        shown: changes.map(|(added, removed)| replies::edits(added, removed)).unwrap_or_default(),
        ..capture.finish(effect.clock, vec![effect.point.time], logs)
    }
}

pub(super) fn snapshot(effect: Option<&ShotEffect<'_>>, view: &SessionView<'_>, stores_events: bool) -> Record {
    let mut capture = Capture::new(view);
    for (predicate, row, status) in view.facts.all().filter(|(.., status)| status.standing) {
        capture.fact(predicate, row, status);
    }
    let (times, logs) = view.past.whole(effect.map(|effect| effect.point));
    let shown = effect.and_then(|effect| effect.answer).map_or(view.shown, |answer| &answer.atoms);
    let points = view.facts.clock.points;
    let mut sections = Vec::from_iter(logs.iter().map(|(id, log)| capture.log(*id, log.first, &log.entries, points)));
    sections.extend(view.past.sightings().into_iter().map(|sightings| capture.sightings(sightings, points)));
    let folded = view.past.folded().filter(|folded| !folded.periods.is_empty());
    sections.extend(folded.map(|folded| capture.folded(folded, points)));
    sections.push(Section::Windows(view.setup.checked.keeps().collect()));
    let rules = effect.map_or(view.rules, |_| Some(view.setup.checked.hash));
    sections.extend(rules.and_then(|rules| capture.present(rules, &view.facts.stated_events(), stores_events)));
    Record {
        shown: shown.iter().map(|atom| (atom.into(), true)).collect(),
        ..capture.finish(view.facts.clock, times, sections)
    }
}
