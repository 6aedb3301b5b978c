//! Keeps the facts about one window, as its edges move along the log of its predicate.
//!
//! An edge can move back as well, so a shot that is refused needs no undoing here.

use std::ops::Range;
use std::sync::Arc;

use hashbrown::HashSet;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::rows::{RowMap, Slot};
use overground_dataflows::values::{LiveValues, Value};
use smallvec::SmallVec;

use super::counts::AtomCounts;
use super::log::Log;
use super::tables::{Facts, Shift};
use crate::compile::lookback::{Lookback, Measure};

/// The far and the near edge of one range of distances, each as the number of time points that have passed it.
struct Edges {
    passed: [i64; 2],
    /// For the measures that count: whether each atom held at the last time point to pass each edge,
    /// and the atoms for which those two differ.
    held: RowMap<[bool; 2]>,
    differing: HashSet<Slot>,
    /// The points whose events are in the window.
    events: Range<i64>,
}

impl Edges {
    /// Moves an edge over one time point, and returns that point.
    fn step(&mut self, edge: usize, forward: bool) -> i64 {
        self.passed[edge] += if forward { 1 } else { -1 };
        self.passed[edge] - i64::from(forward)
    }

    /// Moves the edges by counting *runs*, the stretches of time points over which an atom holds. The atom held at some
    /// point of the window if more runs start before the near edge than end by the far one. It held at every point if
    /// more runs start by the far edge than end before the near one. So an atom that goes on holding costs nothing.
    fn follow_runs(&mut self, target: [i64; 2], log: &Log, atom_counts: &mut AtomCounts, facts: &mut Facts) {
        for edge in [1, 0] {
            let sees_starts = (edge == 1) == (atom_counts.measure == Measure::Some);
            let (from, to) = (std::mem::replace(&mut self.passed[edge], target[edge]), target[edge]);
            let changes = log.within(from.min(to)..from.max(to)).flat_map(|entry| entry.changes.iter());
            for (row, count) in changes.filter(|&(_, count)| (count > 0) == sees_starts) {
                atom_counts.add(row, if from < to { count } else { -count }, facts);
            }
        }
    }

    /// Moves the edges over the events. The window grows before it shrinks, so no count is ever negative.
    fn follow_events(
        &mut self,
        new: Range<i64>,
        log: &Log,
        now: &dyn Fn(i64) -> i64,
        atom_counts: &mut AtomCounts,
        facts: &mut Facts,
    ) {
        let old = std::mem::replace(&mut self.events, new.clone());
        let events = |points| log.within(points).filter_map(|entry| Some((entry.point, entry.events.as_ref()?)));
        let entering = events(old.end..new.end).map(|it| (it, Shift::Append(Arc::clone(it.1)), 1));
        let returning = events(new.start..old.start).rev().map(|it| (it, Shift::Prepend(Arc::clone(it.1)), 1));
        let leaving = events(old.start..new.start).map(|it| (it, Shift::DropEarliest, -1));
        let receding = events(new.end..old.end).map(|it| (it, Shift::DropLatest, -1));
        for ((point, batch), shift, step) in entering.chain(returning).chain(leaving).chain(receding) {
            if atom_counts.measure == Measure::Some {
                facts.shift(atom_counts.predicate, shift);
                continue;
            }
            let time = (atom_counts.measure == Measure::Times).then(|| Value::count(now(point)));
            for (row, _) in batch.iter() {
                atom_counts.add(&SmallVec::<[Value; 8]>::from_iter(row.iter().copied().chain(time)), step, facts);
            }
        }
    }

    fn replay(&mut self, edge: usize, forward: bool, log: &Log) {
        for (row, count) in log.at(self.step(edge, forward)).into_iter().flat_map(|entry| entry.changes.iter()) {
            let (slot, _) = self.held.entry(row);
            self.held[slot][edge] = (count > 0) == forward;
            let [far, near] = self.held[slot];
            if far == near {
                self.differing.remove(&slot);
            } else {
                self.differing.insert(slot);
            }
            if !far && !near {
                self.held.remove(slot);
            }
        }
    }

    /// Moves the edges by counting the atoms of each time point that enters or leaves. Where one point enters and
    /// another leaves, only the atoms in which they differ are visited.
    fn follow_points(
        &mut self,
        target: [i64; 2],
        log: &Log,
        now: &dyn Fn(i64) -> i64,
        atom_counts: &mut AtomCounts,
        facts: &mut Facts,
    ) {
        let has_times = atom_counts.measure == Measure::Times;
        // Without a run at an edge, the points up to the next run have nothing to count.
        if self.held.is_empty() {
            let span = self.passed[0].min(target[0])..target[1].max(self.passed[1]);
            let next = log.within(span).find(|entry| !entry.changes.is_empty()).map_or(i64::MAX, |entry| entry.point);
            if next >= self.passed[1] {
                self.passed = target.map(|point| point.min(next));
            }
        }
        while self.passed != target {
            if !has_times && self.passed[0] < target[0] && self.passed[1] < target[1] {
                for edge in 0..2 {
                    self.replay(edge, true, log);
                }
                for &slot in &self.differing {
                    atom_counts.add(self.held.row(slot), if self.held[slot][1] { 1 } else { -1 }, facts);
                }
                continue;
            }
            // The window grows before it shrinks, so no count is ever negative.
            let edge = usize::from(self.passed[1] < target[1] || self.passed[0] == target[0]);
            let forward = self.passed[edge] < target[edge];
            if forward {
                self.replay(edge, true, log);
            }
            let time = has_times.then(|| Value::count(now(self.passed[edge] - 1)));
            for slot in self.held.slots().filter(|&slot| self.held[slot][edge]) {
                let row: SmallVec<[Value; 8]> = self.held.row(slot).iter().copied().chain(time).collect();
                atom_counts.add(&row, if forward == (edge == 1) { 1 } else { -1 }, facts);
            }
            if !forward {
                self.replay(edge, false, log);
            }
        }
    }
}

pub(super) struct Window {
    atom_counts: AtomCounts,
    edges: Vec<Edges>,
    /// The oldest time point that the window can still need.
    pub oldest: i64,
    /// As [`Lookback::size`], and the number that is its fact now.
    sizes: Option<(PredicateId, i64)>,
    size: Option<i64>,
}

impl Window {
    /// An empty window, with both edges at the time point `first`.
    pub fn new(lookback: &Lookback, arity: usize, first: i64) -> Self {
        let edges =
            |_| Edges { passed: [first; 2], held: RowMap::new(arity), differing: HashSet::new(), events: first..first };
        Self {
            atom_counts: AtomCounts::new(lookback.facts, lookback.measure, arity),
            edges: (0..lookback.reach.stretches()).map(edges).collect(),
            oldest: first,
            sizes: lookback.size,
            size: None,
        }
    }

    /// Whether time alone cannot change the fact about its size any more. Its distances must count time points.
    pub fn has_final_size(&self) -> bool {
        self.sizes.is_none_or(|(_, most)| self.size == Some(most))
    }

    /// `ranges` has the past time points for each range of distances, and `end` is the present one. `now` gives the
    /// `@now` of a time point.
    pub fn move_to(&mut self, ranges: &[Range<i64>], end: i64, log: &Log, now: &dyn Fn(i64) -> i64, facts: &mut Facts) {
        let counts = &mut self.atom_counts;
        counts.withhold(counts.measure == Measure::Some && ranges.iter().all(Range::is_empty), facts);
        for (edges, range) in self.edges.iter_mut().zip(ranges) {
            match counts.measure {
                Measure::Some | Measure::All => {
                    edges.follow_runs([end.min(range.start + 1), range.end], log, counts, facts)
                }
                _ => edges.follow_points([range.start, range.end], log, now, counts, facts),
            }
            edges.follow_events(range.clone(), log, now, counts, facts);
        }
        self.oldest = ranges.last().map_or(end, |range| range.start);
        if let Some((predicate, most)) = self.sizes {
            let size = ranges.iter().map(|range| range.end - range.start).sum::<i64>().min(most);
            if self.size != Some(size) {
                if let Some(old) = self.size.replace(size) {
                    facts.fix(predicate, &[Value::count(old)], false);
                }
                facts.fix(predicate, &[Value::count(size)], true);
            }
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.atom_counts.counts.keep_alive(live);
        for edges in &self.edges {
            edges.held.keep_alive(live);
        }
    }
}
