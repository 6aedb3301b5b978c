//! Looks up when atoms held in the past, for the reasons of one reply.
//!
//! The past is a log by time point, so a lookup reads all that a window reaches. Shots pay nothing for that. Once the
//! lookups of a reply have read a log several times over, they index it by atom.

use std::ops::Range;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{Pattern, matches_pattern};
use overground_dataflows::values::Value;

use super::clock::Clock;
use super::history::History;
use super::past::Past;
use super::readers::Kept;
use crate::reasons::{Moment, Times};

/// Indexing a log costs about as much as reading it this many times.
const READS_PER_INDEX: usize = 16;

enum Access<'a> {
    /// The log is read for each lookup, and this many changes and time points have been read so far.
    Reading(usize),
    /// By atom: the time points at which it changed, in ascending order.
    Indexed(HashMap<&'a [Value], Vec<i64>>),
}

pub(in crate::session) struct PastLookups<'a> {
    past: &'a Past,
    clock: Clock,
    accesses: HashMap<PredicateId, Access<'a>>,
    changes_read: usize,
}

impl<'a> PastLookups<'a> {
    /// `clock` is that of the current shot.
    pub fn new(past: &'a Past, clock: Clock) -> Self {
        Self { past, clock, accesses: HashMap::new(), changes_read: 0 }
    }

    /// How many changes the lookups have read since this was last called.
    pub fn take_changes_read(&mut self) -> usize {
        std::mem::take(&mut self.changes_read)
    }

    /// The time points from `first` on at which an atom changed, in ascending order.
    fn changes_of(&mut self, history: &'a History, row: &[Value], first: i64) -> Vec<i64> {
        let access = self.accesses.entry(history.predicate).or_insert(Access::Reading(0));
        if matches!(access, Access::Reading(read) if *read > READS_PER_INDEX * history.size()) {
            let mut index = HashMap::<_, Vec<_>>::new();
            for (row, point) in history.log.turns_from(history.log.first) {
                index.entry(row).or_default().push(point);
            }
            *access = Access::Indexed(index);
        }
        match access {
            Access::Indexed(index) => index
                .get(row)
                .map_or(Vec::new(), |points| points[points.partition_point(|&point| point < first)..].into()),
            Access::Reading(read) => {
                let changes = 1 + history.log.from(first).map(|entry| 1 + entry.len()).sum::<usize>();
                *read += changes;
                self.changes_read += changes;
                history
                    .log
                    .turns_from(first)
                    .filter(|(other, _)| other.iter().eq(row))
                    .map(|(_, point)| point)
                    .collect()
            }
        }
    }

    /// As [`AnswerAtoms::times`](crate::reasons::AnswerAtoms::times).
    pub fn times(&mut self, window: usize, row: &[Value], occurs: bool, most: usize) -> Times {
        let Kept::Keyed(keyed) = self.past.kept(window) else {
            return Times { moments: self.times_of(window, row).take(most).collect(), is_cut: false };
        };
        let (sightings, read) = keyed.sightings_of(row, occurs);
        self.changes_read += read;
        let moments = sightings.iter().take(most).map(|sighting| self.past.moment(sighting.stamp)).collect();
        Times { moments, is_cut: sightings.iter().any(|sighting| sighting.is_cut) }
    }

    /// Each past time point in a window with edges at which an atom held, from the last back.
    fn times_of(&mut self, window: usize, row: &[Value]) -> impl Iterator<Item = Moment> + use<'a> {
        let (past, (history, ranges)) = (self.past, self.past.reach(window, self.clock));
        let first = self.start_of(&ranges);
        let (mut spans, mut end, mut held) = (Vec::new(), self.past.times.end, history.has_held(row));
        for start in self.changes_of(history, row, first).into_iter().rev().chain([first]) {
            if held {
                spans.push(start..end);
            }
            (end, held) = (start, !held);
        }
        let within = move |span: Range<i64>| {
            let later = ranges.partition_point(|range| range.start >= span.end);
            let overlapping = ranges[later..].iter().take_while(|range| range.end > span.start);
            Vec::from_iter(overlapping.map(|range| range.start.max(span.start)..range.end.min(span.end)))
        };
        spans
            .into_iter()
            .flat_map(within)
            .flat_map(Iterator::rev)
            .map(move |point| past.moment(past.times.stamp(point)))
    }

    /// Gives each atom that matches, and held at a past time point in a window.
    pub fn find(&mut self, window: usize, pattern: &Pattern, found: &mut dyn FnMut(&[Value])) {
        if let Kept::Keyed(keyed) = self.past.kept(window) {
            let rows = keyed.atoms().inspect(|_| self.changes_read += 1);
            return rows.filter(|row| matches_pattern(row, pattern)).for_each(found);
        }
        let (history, ranges) = self.past.reach(window, self.clock);
        let changed = history.log.turns_from(self.start_of(&ranges)).map(|(row, _)| row);
        let rows = history.held().chain(changed).inspect(|_| self.changes_read += 1);
        for row in rows.filter(|row| matches_pattern(row, pattern)).collect::<HashSet<_>>() {
            if self.times_of(window, row).next().is_some() {
                found(row);
            }
        }
    }

    /// The earliest time point of a window.
    fn start_of(&self, ranges: &[Range<i64>]) -> i64 {
        ranges.last().map_or(self.past.times.end, |range| range.start)
    }
}
