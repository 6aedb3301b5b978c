//! The time points that a window can still reach, and the facts through which rules read them.
//!
//! A shot becomes a time point when it is stored. If rules look back only at facts, the next shot need not wait for that:
//! the past then goes *ahead*, and the point is made *final* or taken back later. Nothing is forgotten for it until it is final.

use std::collections::{BTreeMap, BTreeSet};

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::{LiveValues, Value};
use parking_lot::Mutex;

use super::clock::{Clock, Stamp, window_time};
use super::folds::Folded;
use super::history::{History, OpenAtoms, Report};
use super::keyed::KeyedWindow;
use super::log::{Entry, Log};
use super::readers::{Kept, Reader, Readers};
use super::sightings::Sightings;
use super::tables::{Facts, UndoLog};
use super::times::{Ranges, Times};
use crate::compile::OnlyEvents;
use crate::compile::lookback::{Lookback, Owner, Trigger};
use crate::reasons::Moment;
use crate::setup::Setup;
use crate::time::TimeField;

/// A time point that is yet to join the past.
#[derive(Clone)]
pub(in crate::session) struct Point {
    pub time: Option<i64>,
    /// Those of the predicates to which something may have happened.
    pub entries: BTreeMap<PredicateId, Entry>,
}

/// The time points of an earlier session. They end at the last point of the facts' clock.
#[derive(Default)]
pub(in crate::session) struct StoredPast {
    pub times: Vec<Option<i64>>,
    pub logs: BTreeMap<PredicateId, Log>,
    pub sightings: Vec<Sightings>,
    pub folded: Vec<Folded>,
}

/// The earliest points that windows need once a time point is final: of the times, and of some histories.
struct Needed {
    time: i64,
    histories: Vec<(usize, i64)>,
}

pub(in crate::session) struct Past {
    histories: Vec<History>,
    /// The position in `histories`: by the predicate that windows read, and by each that the engine reports for it.
    by_predicate: HashMap<PredicateId, usize>,
    by_report: HashMap<PredicateId, (usize, Report)>,
    /// The histories that may differ from the last time point, and which open atoms counted at that.
    touched: BTreeSet<usize>,
    counted: OpenAtoms,
    readers: Readers,
    triggers: Vec<Trigger>,
    /// `@now` and each of its fields that the rules read, with its predicate and its current value.
    now: Vec<(Option<TimeField>, PredicateId, Option<i64>)>,
    /// The unit of `@now` in milliseconds.
    unit: i64,
    pub(super) times: Times,
    /// The last point, while it is not final.
    ahead: Option<(Point, Needed)>,
    /// The columns into which the sources put `@seq`.
    pub numbered: Mutex<Vec<(PredicateId, usize)>>,
}

impl Past {
    pub fn new(setup: &Setup) -> Self {
        let (lookbacks, predicates) = (&setup.checked.lookbacks, setup.lowered.predicates());
        let history =
            |id: PredicateId| History::new(id, predicates[id.index()].arity, lookbacks.of_events.contains(&id));
        let histories = Vec::from_iter(lookbacks.predicates().into_iter().map(history));
        let mut past = Self {
            by_predicate: histories.iter().map(|history| history.predicate).zip(0..).collect(),
            histories,
            by_report: HashMap::new(),
            touched: BTreeSet::new(),
            counted: OpenAtoms::Derived,
            readers: Readers::default(),
            triggers: lookbacks.triggers.clone(),
            now: lookbacks.now.iter().map(|(&field, &predicate)| (field, predicate, None)).collect(),
            unit: setup.now_unit(),
            times: Times::new(setup.zone.clone(), &lookbacks.windows),
            ahead: None,
            numbered: Mutex::default(),
        };
        past.start_readers(setup);
        past.follow_lowering(setup);
        past
    }

    /// Puts an empty window at the start of each log.
    fn start_readers(&mut self, setup: &Setup) {
        let reader = |lookback: &Lookback| {
            let history = self.by_predicate[&lookback.predicate];
            Reader::new(lookback, history, self.histories[history].log.first, setup)
        };
        self.readers = Readers::new(setup.checked.lookbacks.windows.iter().map(reader).collect(), self.histories.len());
    }

    /// Must be called whenever the program has been lowered again.
    pub fn follow_lowering(&mut self, Setup { checked, lowered, .. }: &Setup) {
        let is_settled = |predicate: PredicateId| lowered.predicates()[predicate.index()].settled;
        self.by_report.clear();
        self.touched.extend(0..self.histories.len());
        for &(predicate, reported) in &checked.lookbacks.derived {
            let history = self.by_predicate[&predicate];
            self.histories[history].is_open = !is_settled(reported);
            self.by_report.insert(reported, (history, Report::Derived));
        }
        for &(predicate, reported) in lowered.true_externals.iter().filter(|(_, reported)| is_settled(*reported)) {
            self.by_report.insert(reported, (self.by_predicate[&predicate], Report::TrueExternal));
        }
    }

    /// The remembered predicates.
    pub fn predicates(&self) -> impl ExactSizeIterator<Item = PredicateId> {
        self.histories.iter().map(|history| history.predicate)
    }

    /// Whether the log of a predicate has its events as such.
    pub fn logs_events(&self, predicate: PredicateId) -> bool {
        self.by_predicate.get(&predicate).is_some_and(|&history| self.histories[history].logs_events)
    }

    /// Whether no rule depends on earlier shots or on the time.
    fn is_unused(&self) -> bool {
        self.histories.is_empty() && self.triggers.is_empty() && self.now.is_empty()
    }

    /// What the windows by key know of the time points that are no longer in a log.
    pub fn sightings(&self) -> Vec<Sightings> {
        self.readers.keyed().map(KeyedWindow::sightings).collect()
    }

    /// The name of each of those, with its predicate.
    pub fn sighted(&self) -> impl Iterator<Item = (&str, PredicateId)> {
        self.readers.all.iter().filter_map(|reader| match &reader.kept {
            Kept::Keyed(keyed) => Some((&*keyed.name, reader.lookback.predicate)),
            Kept::Edges(_) => None,
        })
    }

    /// The running values of the periods that can be folded.
    pub fn folded(&self) -> impl Iterator<Item = &Folded> {
        self.readers.all.iter().filter_map(|reader| Some(&reader.folds.as_ref()?.folded))
    }

    /// An atom of the current shot that might equal a folded event, and so cannot be counted or left out, with its window.
    pub fn doubtful_atom<'a>(&'a self, facts: &'a Facts, undo_log: &'a UndoLog) -> Option<(&'a Lookback, &'a [Value])> {
        self.readers.with_folds().find_map(|(lookback, folds)| {
            let events = facts.events().get(&lookback.predicate).into_iter().flat_map(|events| events.iter());
            let mut doubtful = events.map(|(row, _)| row).find(|row| folds.may_have(row));
            undo_log.for_each(|predicate, row, _| {
                if predicate == lookback.predicate && folds.may_have(row) {
                    doubtful = Some(row);
                }
            });
            Some((lookback, doubtful?))
        })
    }

    /// About how many rows a snapshot of the past has.
    pub fn size(&self) -> usize {
        let rows = self.histories.iter().map(History::size).chain(self.readers.keyed().map(|keyed| keyed.size));
        let rows = rows.chain(self.folded().flat_map(|folded| &folded.periods).map(|period| period.rows.len()));
        (self.times.end - self.times.start()) as usize + rows.sum::<usize>()
    }

    /// Loads stored time points into an empty past. Returns the predicates for which the window of some rule reaches
    /// further back than they do.
    pub fn restore(&mut self, stored: StoredPast, facts: &mut Facts, setup: &Setup) -> BTreeSet<PredicateId> {
        let StoredPast { times, mut logs, ref sightings, ref folded } = stored;
        let end = facts.clock.points;
        self.times.end = end - times.len() as i64;
        times.iter().for_each(|&time| self.times.push(time));
        self.times.final_end = end - 1;
        for history in &mut self.histories {
            history.restore(logs.remove(&history.predicate).unwrap_or(Log { first: end, ..Log::default() }), end);
        }
        self.start_readers(setup);
        // By history: the sightings that are no longer in its log.
        let (mut cut_short, mut older) = (BTreeSet::new(), vec![HashSet::new(); self.histories.len()]);
        for Reader { lookback, history, kept, folds, .. } in &mut self.readers.all {
            let log = &self.histories[*history].log;
            let is_short = if let Kept::Keyed(keyed) = kept {
                let lacks = |it: &Sightings| it.length < keyed.length() || (keyed.is_whole() && !it.is_whole);
                let own = sightings.iter().filter(|it| it.name == keyed.name);
                let best = own.min_by_key(|it| (lacks(it), it.length.abs_diff(keyed.length()), it.is_whole));
                let is_short = best.map_or(log.first > 0, lacks);
                best.inspect(|best| keyed.restore(best, log, end, facts));
                let unlogged = best.into_iter().flat_map(|best| &best.all).filter(|it| it.stamp.point < log.first);
                older[*history].extend(unlogged.map(|sighting| (&sighting.row[..], sighting.stamp.point)));
                is_short
            } else {
                let ranges = self.times.ranges(&lookback.reach, facts.clock.time.unwrap_or_default(), 0);
                if folds.as_mut().is_some_and(|folds| folds.restore(folded, log, &self.times)) {
                    continue;
                }
                ranges.last().is_some_and(|range| range.start < log.first)
                    || (log.first > 0 && log.first == end && lookback.reach.is_timed())
            };
            cut_short.extend((is_short && lookback.owner == Owner::Rule).then_some(lookback.predicate));
        }
        for (History { predicate, log, .. }, older) in self.histories.iter().zip(older) {
            let mut rows = Changes::new(setup.lowered.predicates()[predicate.index()].arity);
            older.into_iter().for_each(|(row, _)| rows.push(row, 1));
            facts.note_earlier_events(
                *predicate,
                &rows,
                log.entries.iter().filter_map(|entry| entry.events.as_deref()),
            );
            if log.entries.iter().any(|entry| !entry.changes.is_empty()) {
                facts.note_lasting_facts(*predicate);
            }
        }
        cut_short
    }

    /// Must be called before the first shot, once the facts have been restored.
    pub fn start(&mut self, facts: &Facts) {
        for history in &mut self.histories {
            history.touch_all();
            for (row, _) in facts.of(history.predicate) {
                history.touch(row);
            }
        }
    }

    /// Sets the facts about the past for the shot that has just been applied.
    pub fn present(&mut self, facts: &mut Facts) {
        if self.is_unused() {
            return;
        }
        let (clock, unit) = (facts.clock, self.unit);
        let (time, present) = (clock.time.unwrap_or_default(), self.current(clock));
        for &history in facts.events().keys().filter_map(|predicate| self.by_predicate.get(predicate)) {
            self.readers.wake(history);
        }
        let is_numbered = |predicate, column, facts: &Facts| {
            self.numbered.lock().contains(&(predicate, column))
                && facts.meets(predicate, OnlyEvents { serial: Some(column) })
        };
        self.readers.fold(&self.histories, &self.times, facts, &is_numbered);
        self.readers.move_to(present, &self.histories, &self.times, unit, facts);
        for trigger in &self.triggers {
            let distance = if trigger.timed { time - clock.first_time.unwrap_or(time) } else { present.point };
            facts.fix(trigger.due, &[], distance % trigger.length == 0);
        }
        for (field, predicate, fact) in &mut self.now {
            let value = match field {
                Some(field) => field.of(time, &self.times.zone),
                None => Some(present.now(unit)),
            };
            if let Some(old) = std::mem::replace(fact, value) {
                facts.fix(*predicate, &[Value::count(old)], false);
            }
            if let Some(value) = value {
                facts.fix(*predicate, &[Value::count(value)], true);
            }
        }
        facts.gather();
    }

    pub fn moment(&self, stamp: Stamp) -> Moment {
        Moment { now: stamp.now(self.unit), time: stamp.time }
    }

    /// The time point of the current shot.
    pub fn current(&self, clock: Clock) -> Stamp {
        Stamp { point: self.times.end, time: clock.time.filter(|_| clock.is_timed) }
    }

    pub(super) fn kept(&self, window: usize) -> &Kept {
        &self.readers.all[window].kept
    }

    /// The history that a window reads, and its past time points in the current shot.
    pub(super) fn reach(&self, window: usize, clock: Clock) -> (&History, Ranges) {
        let reader = &self.readers.all[window];
        let history = &self.histories[reader.history];
        (history, self.times.ranges(&reader.lookback.reach, clock.time.unwrap_or_default(), history.log.first))
    }

    /// Takes in the changes to derived atoms that an engine reports. `is_first` is set for a new engine's first report.
    pub fn derive(&mut self, reports: &[(PredicateId, Changes)], is_first: bool) {
        if is_first {
            for &(history, _) in self.by_report.values() {
                self.histories[history].forget_derived();
                self.touched.insert(history);
            }
        }
        for (predicate, changes) in reports {
            if let Some(&(history, report)) = self.by_report.get(predicate) {
                self.histories[history].derive(changes, report);
                self.touched.insert(history);
            }
        }
    }

    /// Takes in the facts of the current shot. That needs no answer, so it is done while the engine works.
    pub fn note_facts(&mut self, facts: &Facts, undo_log: &UndoLog) {
        if self.histories.is_empty() {
            return;
        }
        undo_log.for_each(|predicate, row, _| {
            if let Some(&history) = self.by_predicate.get(&predicate) {
                self.histories[history].touch(row);
                self.touched.insert(history);
            }
        });
        for (predicate, events) in undo_log.ended_events().iter().chain(facts.events()) {
            let Some(&history) = self.by_predicate.get(predicate) else { continue };
            self.touched.insert(history);
            if !self.histories[history].logs_events {
                events.iter().for_each(|(row, _)| _ = self.histories[history].touch(row));
            }
        }
        for &history in &self.touched {
            self.histories[history].begin(facts);
        }
    }

    /// The time point that the current shot adds to the past.
    pub fn point(&mut self, facts: &Facts, open: OpenAtoms) -> Point {
        if let Some((point, _)) = &self.ahead {
            return point.clone();
        }
        if std::mem::replace(&mut self.counted, open) != open {
            self.touched.extend((0..self.histories.len()).filter(|&history| self.histories[history].is_open));
        }
        let Stamp { point, time } = self.current(facts.clock);
        let entry =
            |&history: &usize| (self.histories[history].predicate, self.histories[history].entry(point, facts, open));
        Point { time, entries: self.touched.iter().map(entry).collect() }
    }

    /// All kept time points, and `next`: their times, and the log of each predicate.
    pub fn whole(&self, next: Option<&Point>) -> (Vec<Option<i64>>, Vec<(PredicateId, Log)>) {
        let times = (self.times.start()..self.times.end).map(|point| self.times.stamp(point).time);
        let log = |history: &History| {
            (
                history.predicate,
                history.whole(self.times.start(), next.and_then(|next| next.entries.get(&history.predicate))),
            )
        };
        (times.chain(next.map(|next| next.time)).collect(), self.histories.iter().map(log).collect())
    }

    /// Whether it can go ahead of the current shot, if no rule looks back at a derived atom.
    /// If `may_often_go_back`, that must also be cheap.
    pub fn can_go_ahead(&self, may_often_go_back: bool) -> bool {
        self.readers.can_take_back(&self.histories, &self.touched, may_often_go_back)
    }

    /// Adds the time point of the current shot, although that may still be refused.
    pub fn go_ahead(&mut self, facts: &Facts) {
        debug_assert!(self.ahead.is_none() && self.by_report.is_empty());
        let point = self.point(facts, OpenAtoms::Derived);
        self.ahead = Some((point.clone(), self.push(point)));
    }

    /// Takes back the point that is not final, if there is one. The facts must be those of its shot again.
    pub fn take_back(&mut self, facts: &mut Facts) {
        let Some((point, _)) = self.ahead.take() else { return };
        self.times.pop();
        self.readers.take_back(self.times.end, &self.histories, facts);
        self.present(facts);
        for history in point.entries.keys().map(|predicate| self.by_predicate[predicate]) {
            self.histories[history].pop(self.times.end);
            self.touched.insert(history);
        }
        self.touched.iter().for_each(|&history| self.histories[history].begin(facts));
    }

    /// Makes the last time point the present one again, until [`Past::leave_last`] is given the result. There must be one.
    /// If a later shot has moved the windows, or no shot has, they get the facts that they had at that point.
    pub fn return_to_last(&mut self, facts: &mut Facts, has_moved: bool) -> Option<i64> {
        let time = self.times.pop();
        if has_moved {
            self.readers.take_back(self.times.end, &self.histories, facts);
            self.present(facts);
        }
        time
    }

    pub fn leave_last(&mut self, time: Option<i64>) {
        self.times.push(time);
    }

    /// Adds the time point for good, and forgets those that no window can reach any more.
    pub fn make_final(&mut self, point: Point) {
        let needed = self.ahead.take().map_or_else(|| self.push(point), |(_, needed)| needed);
        self.times.make_final(needed.time);
        for (history, earliest) in needed.histories {
            self.histories[history].forget_before(earliest);
        }
    }

    fn push(&mut self, Point { time, entries }: Point) -> Needed {
        let earliest = self.times.earliest_needed(window_time(time));
        self.times.push(time);
        self.touched.clear();
        let mut logged = Vec::new();
        for (predicate, entry) in entries {
            let history = self.by_predicate[&predicate];
            logged.extend((entry.len() > 0).then_some(history));
            self.histories[history].push(entry);
        }
        Needed { time: earliest, histories: self.readers.rest(&self.histories, &logged, &self.times) }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for history in &self.histories {
            history.keep_alive(live);
        }
        self.readers.keep_alive(live);
    }
}
