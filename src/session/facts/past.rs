//! The time points that a window can still reach, and the facts through which rules read them.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use hashbrown::HashMap;
use jiff::tz::TimeZone;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::Changes;
use overground_dataflows::values::{LiveValues, Value};
use smallvec::SmallVec;

use super::clock::{Clock, Stamp};
use super::history::{History, OpenAtoms, Report};
use super::keyed::{KeyedWindow, Sightings};
use super::tables::{Facts, UndoLog};
use super::window::Window;
use crate::compile::lookback::{Distances, Lookback, Reach, Trigger};
use crate::reasons::Moment;
use crate::setup::Setup;
use crate::time::{TimeField, period_start};

/// A time point that is yet to join the past.
pub(in crate::session) struct Point {
    pub time: Option<i64>,
    /// The changes of each remembered predicate, in the order of [`Past::predicates`].
    pub changes: Vec<Changes>,
}

/// What is kept for one window.
pub(super) enum Kept {
    Edges(Window),
    Keyed(Box<KeyedWindow>),
}

struct Reader {
    lookback: Lookback,
    /// The position of its predicate's history.
    history: usize,
    kept: Kept,
}

impl Kept {
    /// An empty window at the time point `first`.
    fn new(lookback: &Lookback, first: i64, setup: &Setup) -> Self {
        match &lookback.reach {
            Reach::Keyed { selection, occurrences, .. } => {
                Self::Keyed(Box::new(KeyedWindow::new(lookback, (selection, *occurrences), first, setup)))
            }
            _ => {
                Self::Edges(Window::new(lookback, setup.lowered.predicates()[lookback.predicate.index()].arity, first))
            }
        }
    }
}

pub(in crate::session) struct Past {
    histories: Vec<History>,
    /// The position in `histories`: by the predicate that windows read, and by each that the engine reports for it.
    by_predicate: HashMap<PredicateId, usize>,
    by_report: HashMap<PredicateId, (usize, Report)>,
    windows: Vec<Reader>,
    triggers: Vec<Trigger>,
    /// `@now` and each of its fields that the rules read, with its predicate and its current value.
    now: Vec<(Option<TimeField>, PredicateId, Option<i64>)>,
    /// The unit of `@now` in milliseconds, and the zone of its fields.
    unit: i64,
    zone: TimeZone,
    /// For each time point that is still kept: the latest event time up to it, and whether that time was its own.
    times: VecDeque<(i64, bool)>,
    points: i64,
}

/// A past time point, which must be among the `times` of the last points before `end`.
fn stamp(times: &VecDeque<(i64, bool)>, end: i64, point: i64) -> Stamp {
    let (time, is_timed) = times[times.len() - (end - point) as usize];
    Stamp { point, time: is_timed.then_some(time) }
}

impl Past {
    pub fn new(setup: &Setup) -> Self {
        let (lookbacks, predicates) = (&setup.checked.lookbacks, setup.lowered.predicates());
        let arity = |predicate: PredicateId| predicates[predicate.index()].arity;
        let histories: Vec<_> =
            lookbacks.predicates().into_iter().map(|predicate| History::new(predicate, arity(predicate))).collect();
        let by_predicate: HashMap<_, _> = histories.iter().map(|history| history.predicate).zip(0..).collect();
        let mut past = Self {
            windows: lookbacks
                .windows
                .iter()
                .map(|it| Reader {
                    lookback: it.clone(),
                    history: by_predicate[&it.predicate],
                    kept: Kept::new(it, 0, setup),
                })
                .collect(),
            triggers: lookbacks.triggers.clone(),
            now: lookbacks.now.iter().map(|(&field, &predicate)| (field, predicate, None)).collect(),
            zone: setup.zone.clone(),
            unit: setup.now_unit(),
            histories,
            by_predicate,
            by_report: HashMap::new(),
            times: VecDeque::new(),
            points: 0,
        };
        past.follow_lowering(setup);
        past
    }

    /// Must be called whenever the program has been lowered again.
    pub fn follow_lowering(&mut self, Setup { checked, lowered, .. }: &Setup) {
        let is_settled = |predicate: PredicateId| lowered.predicates()[predicate.index()].settled;
        self.by_report.clear();
        for &(predicate, reported) in &checked.lookbacks.derived {
            let history = self.by_predicate[&predicate];
            self.histories[history].is_open = !is_settled(reported);
            self.by_report.insert(reported, (history, Report::Derived));
        }
        for &(predicate, reported) in lowered.true_externals.iter().filter(|(_, reported)| is_settled(*reported)) {
            self.by_report.insert(reported, (self.by_predicate[&predicate], Report::TrueExternal));
        }
    }

    /// The remembered predicates, in the order of a point's changes.
    pub fn predicates(&self) -> impl Iterator<Item = PredicateId> {
        self.histories.iter().map(|history| history.predicate)
    }

    /// Whether no rule depends on earlier shots or on the time.
    pub fn is_unused(&self) -> bool {
        self.histories.is_empty() && self.triggers.is_empty() && self.now.is_empty()
    }

    fn keyed(&self) -> impl Iterator<Item = &KeyedWindow> {
        self.windows
            .iter()
            .filter_map(|window| if let Kept::Keyed(keyed) = &window.kept { Some(&**keyed) } else { None })
    }

    /// What the windows by key know of the time points that are no longer in a log.
    pub fn sightings(&self) -> Vec<Sightings> {
        self.keyed().map(KeyedWindow::sightings).collect()
    }

    /// About how many rows a snapshot of the past has.
    pub fn size(&self) -> usize {
        self.times.len() + self.histories.iter().map(History::size).chain(self.keyed().map(|it| it.size)).sum::<usize>()
    }

    /// Loads stored time points into an empty past. They end at the clock's last point. `logs` has each predicate's
    /// changes, which may cover fewer points than `times`.
    pub fn restore(&mut self, clock: Clock, times: &[Option<i64>], logs: Vec<Vec<Changes>>, setup: &Setup) {
        self.points = clock.points;
        for &time in times {
            self.push_time(time);
        }
        for (history, log) in self.histories.iter_mut().zip(logs) {
            history.log.first = clock.points - log.len() as i64;
            for changes in log {
                history.restore(changes);
            }
        }
        for window in &mut self.windows {
            window.kept = Kept::new(&window.lookback, self.histories[window.history].log.first, setup);
        }
    }

    /// Gives each window by key the stored sightings that suit it best. Returns the predicates for which some window
    /// reaches further back than the stored past.
    pub fn restore_sightings(&mut self, stored: &[Sightings], facts: &mut Facts) -> BTreeSet<PredicateId> {
        let mut cut_short = BTreeSet::new();
        for index in 0..self.windows.len() {
            let ranges = self.ranges(&self.windows[index].lookback.reach, facts.clock.time.unwrap_or_default(), 0);
            let Reader { lookback, history, kept } = &mut self.windows[index];
            let log = &self.histories[*history].log;
            let is_short = if let Kept::Keyed(keyed) = kept {
                let lacks = |it: &Sightings| it.length < keyed.length() || (keyed.is_whole() && !it.is_whole);
                let own = stored.iter().filter(|it| it.name == keyed.name);
                let best = own.min_by_key(|it| (lacks(it), it.length.abs_diff(keyed.length()), it.is_whole));
                let is_short = best.map_or(log.first > 0, lacks);
                best.inspect(|best| keyed.restore(best, log, facts));
                is_short
            } else {
                ranges.last().is_some_and(|range| range.start < log.first)
                    || (log.first > 0 && log.first == self.points && lookback.reach.is_timed())
            };
            cut_short.extend(is_short.then_some(lookback.predicate));
        }
        cut_short
    }

    /// Must be called once, before the first shot.
    pub fn start(&mut self, facts: &Facts) {
        for history in &mut self.histories {
            history.touch_all();
            for (row, _) in facts.of(history.predicate) {
                history.touch(row);
            }
        }
    }

    fn push_time(&mut self, time: Option<i64>) {
        let latest = self.times.back().map_or(i64::MIN, |&(latest, _)| latest);
        self.times.push_back((time.unwrap_or(latest), time.is_some()));
    }

    /// The past time points of a window in a shot at `time`, as far as they have been kept. A window by key has none.
    fn ranges(&self, reach: &Reach, time: i64, first: i64) -> SmallVec<[Range<i64>; 1]> {
        // The first time point that is not before a time.
        let from = |start: i64| {
            first.max(self.points - (self.times.len() - self.times.partition_point(|&(then, _)| then < start)) as i64)
        };
        match reach {
            Reach::Distances(Distances { ranges, timed }) => {
                let within = |distance: i64| {
                    if *timed { from(time - distance) } else { first.max(self.points - distance.max(0)) }
                };
                ranges.iter().map(|range| within(*range.end())..within(range.start() - 1)).collect()
            }
            Reach::Period { length, is_previous } => {
                let start = period_start(time, *length, &self.zone);
                let range = match is_previous {
                    true => from(period_start(start - 1, *length, &self.zone))..from(start),
                    false => from(start)..self.points,
                };
                SmallVec::from_buf([range])
            }
            Reach::Keyed { .. } => SmallVec::new(),
        }
    }

    /// Sets the facts about the past for the shot that has just been applied.
    pub fn present(&mut self, facts: &mut Facts) {
        if self.is_unused() {
            return;
        }
        let (clock, unit) = (facts.clock, self.unit);
        let (time, present) = (clock.time.unwrap_or_default(), self.current(clock));
        for index in 0..self.windows.len() {
            let log = &self.histories[self.windows[index].history].log;
            let ranges = self.ranges(&self.windows[index].lookback.reach, time, log.first);
            let then = |point| stamp(&self.times, self.points, point);
            match &mut self.windows[index].kept {
                Kept::Edges(window) => window.move_to(&ranges, log, &|point| then(point).now(unit), facts),
                Kept::Keyed(window) => window.move_to(present, log, &then, facts),
            }
        }
        for trigger in &self.triggers {
            let distance = if trigger.timed { time - clock.first_time.unwrap_or(time) } else { self.points };
            facts.fix(trigger.due, &[], distance % trigger.length == 0);
        }
        for (field, predicate, fact) in &mut self.now {
            let value = match field {
                Some(field) => field.of(time, &self.zone),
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
        Stamp { point: self.points, time: clock.time.filter(|_| clock.is_timed) }
    }

    /// A past time point, which must still be kept.
    pub(super) fn earlier(&self, point: i64) -> Moment {
        self.moment(stamp(&self.times, self.points, point))
    }

    pub(super) fn kept(&self, window: usize) -> &Kept {
        &self.windows[window].kept
    }

    /// The history that a window reads, and its past time points in the current shot, from the latest back.
    pub(super) fn reach(&self, window: usize, clock: Clock) -> (&History, SmallVec<[Range<i64>; 1]>) {
        let window = &self.windows[window];
        let history = &self.histories[window.history];
        (history, self.ranges(&window.lookback.reach, clock.time.unwrap_or_default(), history.log.first))
    }

    /// Takes in the changes to derived atoms that an engine reports. `is_first` is set for a new engine's first report.
    pub fn derive(&mut self, reports: &[(PredicateId, Changes)], is_first: bool) {
        if is_first {
            for &(history, _) in self.by_report.values() {
                self.histories[history].forget_derived();
            }
        }
        for (predicate, changes) in reports {
            if let Some(&(history, report)) = self.by_report.get(predicate) {
                self.histories[history].derive(changes, report);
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
            }
        });
        for history in &mut self.histories {
            history.begin(facts);
        }
    }

    /// The time point that the current shot adds to the past.
    pub fn point(&mut self, facts: &Facts, open: OpenAtoms) -> Point {
        let changes = self.histories.iter_mut().map(|history| history.changes(facts, open)).collect();
        Point { time: facts.clock.time.filter(|_| facts.clock.is_timed), changes }
    }

    /// All kept time points, and `next`: their times, and the changes of each predicate.
    pub fn whole(&self, next: Option<&Point>) -> (Vec<Option<i64>>, Vec<Vec<Changes>>) {
        let times = self
            .times
            .iter()
            .map(|&(time, is_timed)| is_timed.then_some(time))
            .chain(next.map(|next| next.time))
            .collect();
        (
            times,
            self.histories
                .iter()
                .enumerate()
                .map(|(index, history)| history.whole(next.map(|next| &next.changes[index])))
                .collect(),
        )
    }

    /// Adds the time point, and forgets those that no window can reach any more.
    pub fn push(&mut self, point: Point) {
        self.points += 1;
        if self.histories.is_empty() {
            return;
        }
        self.push_time(point.time);
        let mut oldest = vec![self.points; self.histories.len()];
        for window in &self.windows {
            let needed = match &window.kept {
                Kept::Edges(window) => window.oldest,
                Kept::Keyed(window) => window.next,
            };
            oldest[window.history] = oldest[window.history].min(needed);
        }
        for ((history, changes), &oldest) in self.histories.iter_mut().zip(point.changes).zip(&oldest) {
            history.push(changes);
            history.forget_before(oldest);
        }
        let kept = self.points - oldest.into_iter().min().unwrap_or(self.points);
        self.times.drain(..self.times.len().saturating_sub(kept as usize));
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for history in &self.histories {
            history.keep_alive(live);
        }
        for window in &self.windows {
            match &window.kept {
                Kept::Edges(window) => window.keep_alive(live),
                Kept::Keyed(window) => window.keep_alive(live),
            }
        }
    }
}
