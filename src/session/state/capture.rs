//! Makes the record of a shot, or a snapshot of all that a session holds.

use hashbrown::HashMap;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::record::{Ageing, CellEncoder, Edits, Predicate, Record, Section, StoredSightings, Table};
use super::replies;
use crate::atoms::Atoms;
use crate::options::Window;
use crate::reply::Answer;
use crate::session::facts::{Clock, Facts, Past, Point, Sightings, Status, UndoLog};
use crate::setup::Setup;
use crate::setup::resolver::take_apart;

/// A view of what a session holds. `facts` includes the shot that is being stored; `past` and `shown` do not yet.
pub(in crate::session) struct SessionView<'a> {
    pub setup: &'a Setup,
    pub facts: &'a Facts,
    pub past: &'a Past,
    pub shown: &'a Atoms,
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

    fn finish<'b>(
        mut self,
        clock: Clock,
        times: Vec<Option<i64>>,
        logs: impl Iterator<Item = &'b [Changes]>,
    ) -> Record {
        let SessionView { setup, past, .. } = self.view;
        let mut spell = |changes: &Changes| {
            let mut edits = Edits::default();
            for (row, count) in changes.iter() {
                self.encoder.push(&mut edits, row, count > 0);
            }
            edits
        };
        let past: Vec<_> = past
            .predicates()
            .zip(logs)
            .map(|(id, log)| (name_of(id, setup), log.iter().map(&mut spell).collect()))
            .collect();
        Record {
            clock: Some((clock.points, clock.first_time, clock.time, clock.is_timed)),
            terms: self.encoder.terms,
            tables: self.tables.into_iter().map(|(table, _)| table).collect(),
            times: if past.is_empty() { Vec::new() } else { times },
            past,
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
    let changes = effect.answer.and_then(|answer| answer.changes.as_ref());
    Record {
        shown: changes.map(|(added, removed)| replies::edits(added, removed)).unwrap_or_default(),
        ..capture.finish(effect.clock, vec![effect.point.time], effect.point.changes.iter().map(std::slice::from_ref))
    }
}

pub(super) fn snapshot(effect: Option<&ShotEffect<'_>>, view: &SessionView<'_>) -> Record {
    let mut capture = Capture::new(view);
    for (predicate, row, status) in view.facts.all().filter(|(.., status)| status.standing) {
        capture.fact(predicate, row, status);
    }
    let (times, logs) = view.past.whole(effect.map(|effect| effect.point));
    let shown = effect.and_then(|effect| effect.answer).map_or(view.shown, |answer| &answer.atoms);
    let points = view.facts.clock.points;
    Record {
        sections: view.past.sightings().into_iter().map(|sightings| capture.sightings(sightings, points)).collect(),
        shown: shown.iter().map(|atom| (atom.into(), true)).collect(),
        ..capture.finish(view.facts.clock, times, logs.iter().map(Vec::as_slice))
    }
}
