//! Makes the record of a shot, or a snapshot of all that a session holds.

use hashbrown::HashMap;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::Value;

use super::record::{Ageing, Edits, Predicate, Record, Speller, Table};
use super::replies;
use crate::atoms::Atoms;
use crate::options::Window;
use crate::reply::Answer;
use crate::session::facts::{Clock, Facts, Past, Point, Status, Trail};
use crate::setup::Setup;
use crate::setup::resolver::take_apart;

/// A view of what a session holds. `facts` includes the shot that is being stored; `past` and `shown` do not yet.
pub(in crate::session) struct Holdings<'a> {
    pub setup: &'a Setup,
    pub facts: &'a Facts,
    pub past: &'a Past,
    pub shown: &'a Atoms,
}

/// What a shot that was not refused changes in the session.
pub(in crate::session) struct Step<'a> {
    pub clock: Clock,
    pub trail: &'a Trail,
    pub point: &'a Point,
    /// The shot's answer, if replies give changes.
    pub answer: Option<&'a Answer>,
}

pub(super) fn ageing(window: Option<Window>) -> Ageing {
    match window {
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
    holdings: &'a Holdings<'a>,
    speller: Speller<'a>,
    /// Each table with the age of its last fact, as ages are stored as differences.
    tables: Vec<(Table, i64)>,
    by_id: HashMap<PredicateId, usize>,
    by_name: HashMap<Predicate, usize>,
}

impl<'a> Capture<'a> {
    fn new(holdings: &'a Holdings<'a>) -> Self {
        Self {
            holdings,
            speller: Speller::new(&holdings.setup.symbols),
            tables: Vec::new(),
            by_id: HashMap::new(),
            by_name: HashMap::new(),
        }
    }

    fn fact(&mut self, id: PredicateId, row: &[Value], status: Status) {
        let Holdings { setup, facts, .. } = self.holdings;
        let mut add_table = |predicate, is_known| {
            self.tables.push((Table { predicate, is_known, ageing: ageing(facts.window(id)), ..Table::default() }, 0));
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
        self.speller.push(&mut table.edits, row, status.standing);
        if status.standing && table.ageing != Ageing::None {
            table.since.push(status.since - std::mem::replace(since, status.since));
        }
    }

    fn finish<'b>(
        mut self,
        clock: Clock,
        times: Vec<Option<i64>>,
        logs: impl Iterator<Item = &'b [Changes]>,
    ) -> Record {
        let Holdings { setup, past, .. } = self.holdings;
        let mut spell = |changes: &Changes| {
            let mut edits = Edits::default();
            for (row, count) in changes.iter() {
                self.speller.push(&mut edits, row, count > 0);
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
            terms: self.speller.terms,
            tables: self.tables.into_iter().map(|(table, _)| table).collect(),
            times: if past.is_empty() { Vec::new() } else { times },
            past,
            ..Record::default()
        }
    }
}

pub(super) fn change(step: &Step<'_>, holdings: &Holdings<'_>) -> Record {
    let mut capture = Capture::new(holdings);
    step.trail.for_each(|predicate, row, [old, new]| {
        if (old.standing, old.since) != (new.standing, new.since) {
            capture.fact(predicate, row, new);
        }
    });
    let changes = step.answer.and_then(|answer| answer.changes.as_ref());
    Record {
        shown: changes.map(|(added, removed)| replies::edits(added, removed)).unwrap_or_default(),
        ..capture.finish(step.clock, vec![step.point.time], step.point.changes.iter().map(std::slice::from_ref))
    }
}

pub(super) fn snapshot(step: Option<&Step<'_>>, holdings: &Holdings<'_>) -> Record {
    let mut capture = Capture::new(holdings);
    for (predicate, row, status) in holdings.facts.all().filter(|(.., status)| status.standing) {
        capture.fact(predicate, row, status);
    }
    let (times, logs) = holdings.past.whole(step.map(|step| step.point));
    let shown = step.and_then(|step| step.answer).map_or(holdings.shown, |answer| &answer.atoms);
    Record {
        shown: shown.iter().map(|atom| (atom.into(), true)).collect(),
        ..capture.finish(holdings.facts.clock, times, logs.iter().map(Vec::as_slice))
    }
}
