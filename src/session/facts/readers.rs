//! The windows of a program, and which of them a shot must move.
//!
//! A window *sleeps* while no shot can change its facts, so an idle one costs nothing. An entry in its log wakes it, and so
//! do present events, or the clock. It falls asleep only when a shot has become a time point. If that is taken back, all
//! windows wake.

use std::collections::BTreeSet;

use overground_dataflows::values::LiveValues;

use super::clock::{Sleep, Stamp, window_time};
use super::folds::{Folds, IsNumbered};
use super::history::History;
use super::keyed::KeyedWindow;
use super::tables::{Facts, Shift};
use super::times::Times;
use super::window::Window;
use crate::compile::lookback::{Lookback, Measure, Reach};
use crate::setup::Setup;

/// What is kept for one window.
pub(super) enum Kept {
    Edges(Window),
    Keyed(Box<KeyedWindow>),
}

pub(super) struct Reader {
    pub lookback: Lookback,
    /// The position of its predicate's history.
    pub history: usize,
    pub kept: Kept,
    pub folds: Option<Box<Folds>>,
    /// Its entry in [`Readers::alarms`], if it has one.
    alarm: Option<i64>,
}

impl Reader {
    /// An empty window at the time point `first`.
    pub fn new(lookback: &Lookback, history: usize, first: i64, setup: &Setup) -> Self {
        let kept = match &lookback.reach {
            Reach::Keyed { selection, occurrences, .. } => {
                Kept::Keyed(Box::new(KeyedWindow::new(lookback, (selection, *occurrences), first, setup)))
            }
            _ => {
                Kept::Edges(Window::new(lookback, setup.lowered.predicates()[lookback.predicate.index()].arity, first))
            }
        };
        Self {
            lookback: lookback.clone(),
            history,
            kept,
            folds: Folds::new(lookback, setup).map(Box::new),
            alarm: None,
        }
    }

    fn move_to(&mut self, present: Stamp, history: &History, times: &Times, unit: i64, facts: &mut Facts) {
        let Self { lookback, kept, folds, .. } = self;
        // The present events enter at once. They stay where they are when they become the past.
        let has_present = history.logs_events && lookback.has_present() && lookback.is_bag();
        let events = facts.events().get(&history.predicate).filter(|_| has_present).cloned();
        match kept {
            Kept::Edges(window) => {
                let time = window_time(present.time);
                let mut ranges = times.ranges(&lookback.reach, time, history.log.first);
                if let Some(folds) = folds {
                    ranges[0] = folds.unfolded(ranges[0].clone());
                    folds.present(time, times, facts);
                }
                // An edge moves back over the present point if that has been taken back.
                let now = |point| if point == present.point { present } else { times.stamp(point) }.now(unit);
                window.move_to(&ranges, times.end, &history.log, &now, facts);
                facts.shift(lookback.facts, Shift::Present(events));
            }
            Kept::Keyed(window) => window.move_to(present, events, &history.log, times, facts),
        }
    }

    /// The earliest point that it may still need of its log.
    fn oldest(&self) -> i64 {
        match &self.kept {
            Kept::Edges(window) => window.oldest,
            Kept::Keyed(window) => window.next,
        }
    }

    /// It must have been moved to the last time point.
    fn sleep(&self, history: &History, times: &Times) -> Sleep {
        let (Lookback { reach, measure, size, .. }, log) = (&self.lookback, &history.log);
        let window = match &self.kept {
            _ if history.has_runs() || log.at(times.end - 1).is_some() => return Sleep::Not,
            _ if self.folds.as_ref().is_some_and(|folds| !folds.is_empty()) => return Sleep::Not,
            Kept::Keyed(window) => return window.sleep(),
            Kept::Edges(window) if window.has_final_size() && (size.is_none() || !reach.is_timed()) => window,
            Kept::Edges(_) => return Sleep::Not,
        };
        let Some(first) = log.from(window.oldest).next() else { return Sleep::ForEver };
        match reach {
            Reach::Distances(distances) if *measure == Measure::Some && self.lookback.has_present() => {
                // A run leaves with the point before the entry that ends it.
                let leaving = times.stamp(window.oldest.max(first.point - 1));
                Sleep::Until(leaving.reading(distances.timed) + distances.ranges[0].end())
            }
            _ => Sleep::Not,
        }
    }
}

#[derive(Default)]
pub(super) struct Readers {
    pub all: Vec<Reader>,
    /// By history: the positions of its readers.
    by_history: Vec<Vec<usize>>,
    awake: BTreeSet<usize>,
    /// For each clock, of time points and of time: the readers that sleep until it has passed a reading.
    alarms: [BTreeSet<(i64, usize)>; 2],
}

impl Readers {
    pub fn new(all: Vec<Reader>, histories: usize) -> Self {
        let mut by_history = vec![Vec::new(); histories];
        for (index, reader) in all.iter().enumerate() {
            by_history[reader.history].push(index);
        }
        Self { awake: (0..all.len()).collect(), all, by_history, ..Self::default() }
    }

    pub fn wake(&mut self, history: usize) {
        self.awake.extend(&self.by_history[history]);
    }

    /// Lets the windows that are awake fold their events.
    pub fn fold(&mut self, histories: &[History], times: &Times, facts: &Facts, is_numbered: IsNumbered<'_>) {
        for &index in &self.awake {
            if let Reader { folds: Some(folds), history, .. } = &mut self.all[index] {
                folds.fold(&histories[*history], times, facts, is_numbered);
            }
        }
    }

    /// The windows that have running values, all of which are awake.
    pub fn with_folds(&self) -> impl Iterator<Item = (&Lookback, &Folds)> {
        let awake = self.awake.iter().map(|&index| &self.all[index]);
        awake.filter_map(|reader| Some((&reader.lookback, reader.folds.as_deref().filter(|folds| !folds.is_empty())?)))
    }

    pub fn move_to(&mut self, present: Stamp, histories: &[History], times: &Times, unit: i64, facts: &mut Facts) {
        for (alarms, timed) in self.alarms.iter().zip([false, true]) {
            self.awake.extend(alarms.range(..(present.reading(timed), 0)).map(|&(_, index)| index));
        }
        for &index in &self.awake {
            let reader = &mut self.all[index];
            reader.move_to(present, &histories[reader.history], times, unit, facts);
        }
    }

    /// Whether the present point should join the past before it is final. A window by key is made anew if that is taken
    /// back, so it does not count if it has runs, or if that `must_be_cheap`. `touched` are the histories that may have an entry for it.
    pub fn can_take_back(&self, histories: &[History], touched: &BTreeSet<usize>, must_be_cheap: bool) -> bool {
        let waking = touched.iter().flat_map(|&history| &self.by_history[history]);
        self.awake.iter().chain(waking).map(|&index| &self.all[index]).all(|reader| match &reader.kept {
            Kept::Edges(_) => true,
            Kept::Keyed(window) => !must_be_cheap && !window.has_runs() && !histories[reader.history].has_runs(),
        })
    }

    /// Wakes all windows, as the point `end` is the present one again. The logs must still have its entries.
    pub fn take_back(&mut self, end: i64, histories: &[History], facts: &mut Facts) {
        self.awake.extend(0..self.all.len());
        for reader in &mut self.all {
            if let Kept::Keyed(window) = &mut reader.kept {
                window.take_back(end, &histories[reader.history].log, facts);
            }
        }
    }

    /// Lets windows sleep, once the present point has joined the past. `logged` are the histories that have an entry for it.
    /// Returns some histories, each with the earliest point that its windows need.
    pub fn rest(&mut self, histories: &[History], logged: &[usize], times: &Times) -> Vec<(usize, i64)> {
        let moved = std::mem::take(&mut self.awake);
        let needed = |history: usize| {
            let oldest = self.by_history[history].iter().map(|&index| self.all[index].oldest());
            (history, oldest.fold(times.end - 1, i64::min))
        };
        let read = BTreeSet::from_iter(moved.iter().map(|&index| self.all[index].history));
        let needed = read.into_iter().map(needed).collect();
        for index in moved {
            let reader = &mut self.all[index];
            let alarms = &mut self.alarms[usize::from(reader.lookback.reach.is_timed())];
            reader.alarm.take().inspect(|&reading| _ = alarms.remove(&(reading, index)));
            match reader.sleep(&histories[reader.history], times) {
                Sleep::Not => _ = self.awake.insert(index),
                Sleep::Until(reading) => _ = alarms.insert((*reader.alarm.insert(reading), index)),
                Sleep::ForEver => {}
            }
        }
        logged.iter().for_each(|&history| self.wake(history));
        needed
    }

    pub fn keyed(&self) -> impl Iterator<Item = &KeyedWindow> {
        self.all.iter().filter_map(|reader| if let Kept::Keyed(keyed) = &reader.kept { Some(&**keyed) } else { None })
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        for reader in &self.all {
            reader.folds.iter().for_each(|folds| folds.keep_alive(live));
            match &reader.kept {
                Kept::Edges(window) => window.keep_alive(live),
                Kept::Keyed(window) => window.keep_alive(live),
            }
        }
    }
}
