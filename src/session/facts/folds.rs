//! Folds the old events of a period into running values, so that a window over it takes no more room than its groups.
//!
//! The running values have every event before the time point `until`, and the window's edges leave those points out. Only
//! final points are folded, so a refused shot needs no undoing.
//!
//! Invariant: where events are counted or summed, each one after `until` differs from all folded ones in its number.

use std::ops::Range;
use std::sync::Arc;

use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Changes, RowMap};
use overground_dataflows::values::{LiveValues, Value};
use smallvec::SmallVec;

use super::history::History;
use super::log::{Entry, Log};
use super::tables::{Batch, Facts, Shift};
use super::times::Times;
use crate::compile::lookback::{Folding, Lookback, Reach};
use crate::setup::Setup;
use crate::time::period_start;

/// Events are folded once there are this many grains of them, and this many for each running value.
const LEAST_GRAINS: usize = 4;
const EVENTS_PER_ROW: usize = 4;

/// The running values of one period.
#[derive(Clone)]
pub(in crate::session) struct Period {
    /// Its first millisecond, and the time of its last event that is folded.
    pub start: i64,
    pub latest: i64,
    pub rows: Batch,
}

/// All that has been folded for one window. A state folder stores this.
#[derive(Clone, Default)]
pub(in crate::session) struct Folded {
    /// Windows of one name have the same running values.
    pub name: String,
    pub until: i64,
    /// The column that numbers the events if one must, with the greatest number that is folded.
    pub numbered: Option<(usize, i64)>,
    pub periods: Vec<Period>,
}

/// Running values while events are added.
struct Sums<'a> {
    folding: &'a Folding,
    /// A key has the groups, and then the class of each measure. Its state is the rest of a fact.
    rows: RowMap<SmallVec<[Value; 4]>>,
    key: Vec<Value>,
}

/// `#sum+` takes only some integers, and other terms are not summed at all. So each of those is a class of its own.
fn class_of(measure: Value) -> Value {
    measure.as_integer().map_or(measure, |number| Value::count((number < 0).into()))
}

impl Sums<'_> {
    /// Adds `count` events. `measure` gives the sum, the least and the greatest of each measure. `None` if a sum overflows.
    #[inline]
    fn add(
        &mut self,
        groups: impl Iterator<Item = Value>,
        count: i64,
        measure: impl Fn(usize) -> [Value; 3],
    ) -> Option<()> {
        let measures = 0..self.folding.measures.len();
        self.key.clear();
        self.key.extend(groups.chain(measures.clone().map(|index| class_of(measure(index)[1]))));
        let (slot, is_new) = self.rows.entry(&self.key);
        let totals = &mut self.rows[slot];
        if is_new {
            totals.extend([Value::count(count)].into_iter().chain(measures.flat_map(measure)));
            return Some(());
        }
        totals[0] = Value::count(totals[0].to_count() + count);
        for (index, [sum, least, greatest]) in totals[1..].as_chunks_mut().0.iter_mut().enumerate() {
            let [more, low, high] = measure(index);
            if let Some((old, more)) = sum.as_integer().zip(more.as_integer()) {
                (*sum, *least, *greatest) = (Value::integer(old + more)?, low.min(*least), high.max(*greatest));
            }
        }
        Some(())
    }

    /// The facts for some earlier ones together with some events.
    fn of<'b>(
        folding: &Folding,
        earlier: Option<&Changes>,
        events: impl Iterator<Item = &'b [Value]>,
    ) -> Option<Changes> {
        let (groups, measures) = (folding.groups.len(), folding.measures.len());
        let mut sums = Sums { folding, rows: RowMap::new(groups + measures), key: Vec::new() };
        for (row, _) in earlier.into_iter().flat_map(Changes::iter) {
            let totals = row[groups + 1..].as_chunks().0;
            sums.add(row[..groups].iter().copied(), row[groups].to_count(), |index| totals[index])?;
        }
        for event in events {
            sums.add(folding.groups.iter().map(|&column| event[column]), 1, |index| {
                [event[folding.measures[index]]; 3]
            })?;
        }
        let mut facts = Changes::new(groups + 1 + 3 * measures);
        for slot in sums.rows.slots() {
            facts.push(&[&sums.rows.row(slot)[..groups], &sums.rows[slot]].concat(), 1);
        }
        Some(facts)
    }
}

pub(super) struct Folds {
    folding: Folding,
    length: i64,
    is_previous: bool,
    pub folded: Folded,
    /// The running values that are facts now.
    shown: Option<Batch>,
    /// At most how many events are new since the last try to fold, up to a time point, and how many make the next one due.
    unfolded: (usize, i64),
    due: usize,
    least_due: usize,
}

/// Whether `@seq` has given all events of a predicate the number in a column.
pub(super) type IsNumbered<'a> = &'a dyn Fn(PredicateId, usize, &Facts) -> bool;

impl Folds {
    pub fn new(lookback: &Lookback, setup: &Setup) -> Option<Self> {
        let (Some(folding), &Reach::Period { length, is_previous }) = (&lookback.folding, &lookback.reach) else {
            return None;
        };
        let (predicate, Folding { groups, measures, numbers, .. }) =
            (&setup.lowered.predicates()[lookback.predicate.index()], folding);
        let name =
            format!("{}/{} {} {groups:?} {measures:?} {numbers:?}", predicate.name, predicate.arity, lookback.reach);
        let least_due = LEAST_GRAINS * setup.options.grain;
        Some(Self {
            folding: folding.clone(),
            length,
            is_previous,
            folded: Folded { name, ..Folded::default() },
            shown: None,
            unfolded: (0, 0),
            due: least_due,
            least_due,
        })
    }

    /// Takes over stored values, if they are its own, have the periods of today's time zone, and leave no gap before the log.
    pub fn restore(&mut self, stored: &[Folded], log: &Log, times: &Times) -> bool {
        let is_aligned = |period: &Period| period.start == period_start(period.latest, self.length, &times.zone);
        let fits =
            |it: &&Folded| it.name == self.folded.name && it.until >= log.first && it.periods.iter().all(is_aligned);
        let Some(own) = stored.iter().find(fits) else { return false };
        self.folded = own.clone();
        true
    }

    pub fn is_empty(&self) -> bool {
        self.folded.periods.is_empty()
    }

    /// The start of the period that the window has in a shot at this time.
    fn start_at(&self, time: i64, times: &Times) -> i64 {
        let start = period_start(time, self.length, &times.zone);
        if self.is_previous { period_start(start - 1, self.length, &times.zone) } else { start }
    }

    /// Forgets the periods that are over, and folds the events of the log if they are many.
    pub fn fold(&mut self, history: &History, times: &Times, facts: &Facts, is_numbered: IsNumbered<'_>) {
        let Some(latest) = (times.start() < times.final_end).then(|| times.stamp(times.final_end - 1).time).flatten()
        else {
            return;
        };
        if !self.is_empty() {
            let start = self.start_at(latest, times);
            self.folded.periods.retain(|period| period.start >= start);
            self.folded.numbered.take_if(|_| self.folded.periods.is_empty());
        }
        let (events, counted) = &mut self.unfolded;
        *events += history
            .log
            .within(std::mem::replace(counted, times.final_end)..times.final_end)
            .map(Entry::len)
            .sum::<usize>();
        if *events < self.due {
            return;
        }
        let entries = Vec::from_iter(history.log.within(self.folded.until.max(times.start())..times.final_end));
        *events = entries.iter().map(|entry| entry.len()).sum();
        if *events < self.due {
            return;
        }
        *events = 0;
        let known = |column: &usize| self.folded.numbered.is_none_or(|(own, _)| own == *column);
        let mut numbers = self.folding.numbers.iter().flatten().copied().filter(known);
        let column = numbers.find(|&column| is_numbered(history.predicate, column, facts));
        let is_allowed = (column.is_some() || self.folding.numbers.is_none()) && !history.has_runs();
        match is_allowed.then(|| self.with(&entries, times, column)).flatten() {
            Some(folded) => {
                let rows = folded.periods.last().map_or(0, |period| period.rows.len());
                (self.folded, self.due) = (folded, self.least_due.max(EVENTS_PER_ROW * rows));
            }
            None => self.due = self.due.saturating_mul(2),
        }
    }

    /// What is folded once these entries are too. `None` if that cannot be done, or would save little.
    fn with(&self, entries: &[&Entry], times: &Times, column: Option<usize>) -> Option<Folded> {
        if entries.iter().any(|entry| !entry.changes.is_empty()) {
            return None;
        }
        let time_of = |entry: &Entry| times.stamp(entry.point).time.unwrap_or_default();
        let start_of = |entry: &Entry| period_start(time_of(entry), self.length, &times.zone);
        let (mut folded, mut new_rows) = (Folded { until: entries.last()?.point + 1, ..self.folded.clone() }, 0);
        for entries in entries.chunk_by(|earlier, later| start_of(earlier) == start_of(later)) {
            let events =
                || entries.iter().flat_map(|entry| &entry.events).flat_map(|batch| batch.iter()).map(|(row, _)| row);
            let (start, latest) = (start_of(entries[0]), time_of(entries[entries.len() - 1]));
            let earlier = folded.periods.pop_if(|period| period.start == start).map(|period| period.rows);
            let rows = Sums::of(&self.folding, earlier.as_deref(), events())?;
            new_rows += rows.len() - earlier.map_or(0, |rows| rows.len());
            folded.periods.push(Period { start, latest, rows: Arc::new(rows) });
            folded.numbered = column.zip(events().next_back()).map(|(column, last)| (column, last[column].to_count()));
        }
        (EVENTS_PER_ROW * new_rows <= entries.iter().map(|entry| entry.len()).sum()).then_some(folded)
    }

    /// The time points of a window that are not folded.
    pub fn unfolded(&self, points: Range<i64>) -> Range<i64> {
        points.start.max(self.folded.until)..points.end.max(self.folded.until)
    }

    /// Sets the facts for a shot at this time.
    pub fn present(&mut self, time: i64, times: &Times, facts: &mut Facts) {
        let start = (!self.is_empty()).then(|| self.start_at(time, times));
        let wanted = self.folded.periods.iter().find(|period| Some(period.start) == start).map(|period| &period.rows);
        if wanted.map(Arc::as_ptr) != self.shown.as_ref().map(Arc::as_ptr) {
            self.shown = wanted.cloned();
            facts.shift(self.folding.facts, Shift::DropLatest);
            wanted.into_iter().for_each(|rows| facts.shift(self.folding.facts, Shift::Append(Arc::clone(rows))));
        }
    }

    /// Whether an atom might equal a folded event where that matters.
    pub fn may_have(&self, row: &[Value]) -> bool {
        self.folded.numbered.is_some_and(|(column, greatest)| row[column].as_integer().is_some_and(|it| it <= greatest))
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.folded.periods.iter().for_each(|period| live.keep(period.rows.words()));
    }
}
