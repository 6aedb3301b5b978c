//! Counts the work of each source of a relation, and stops a shot that goes past its budget.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicI64, AtomicU64};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Control, Stop};
use crate::plan::{Plan, RelationId, StatementId};

/// Work done by one source of a relation.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Tally {
    /// Rows, or pairs of rows, that were worked on.
    pub matches: u64,
    /// Matches made less matches retracted. Their sum is what building from scratch would cost.
    pub(crate) net_matches: i64,
    /// Rows in the arrangements that it joins.
    pub arranged: i64,
    /// Time spent, summed over the workers.
    pub time: Duration,
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.matches += other.matches;
        self.net_matches += other.net_matches;
        self.arranged += other.arranged;
        self.time += other.time;
    }
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct MeterId(pub usize);

#[derive(Default)]
struct Meter {
    relation: RelationId,
    statement: Option<StatementId>,
    /// Whether the source belongs to an open rule.
    open: bool,
    matches: AtomicU64,
    /// The last shot in which this meter was charged, and how much its net matches grew in that shot.
    shot: AtomicU64,
    growth: AtomicI64,
    arranged: AtomicI64,
    nanoseconds: AtomicU64,
}

pub(super) struct Meters {
    by_source: Vec<Meter>,
    /// By relation, the meter of its first source.
    first_meter: Vec<usize>,
    shot: AtomicU64,
    /// Sums over all meters, so that no shot has to visit them.
    net_matches: AtomicI64,
    matches: AtomicU64,
    open_matches: AtomicU64,
    /// The matches that the shot may still make, and those of open rules that it may still retract.
    budget: AtomicI64,
    retractions: AtomicI64,
}

impl Meters {
    pub fn new(plan: &Plan) -> Self {
        let (mut meters, mut first_meter) = (Vec::new(), Vec::new());
        for (index, relation) in plan.relations.iter().enumerate() {
            first_meter.push(meters.len());
            for source in &relation.sources {
                let statement = source.logic().and_then(|logic| logic.statement);
                let open = source.logic().is_some_and(|logic| logic.witness.is_some());
                meters.push(Meter { relation: RelationId::at(index), statement, open, ..Meter::default() });
            }
        }
        Self {
            by_source: meters,
            first_meter,
            shot: 0.into(),
            net_matches: 0.into(),
            matches: 0.into(),
            open_matches: 0.into(),
            budget: i64::MAX.into(),
            retractions: i64::MAX.into(),
        }
    }
}

impl Control {
    /// Starts a shot, which is stopped if it makes more than `budget` matches, or retracts more than
    /// `retractions` of those of the open rules.
    pub fn begin_shot(&self, budget: i64, retractions: i64) {
        self.meters.shot.fetch_add(1, Relaxed);
        self.meters.budget.store(budget, Relaxed);
        self.meters.retractions.store(retractions, Relaxed);
    }

    pub(crate) fn meters(&self) -> usize {
        self.meters.by_source.len()
    }

    pub(crate) fn count_arranged(&self, id: MeterId, rows: i64) {
        self.meters.by_source[id.0].arranged.fetch_add(rows, Relaxed);
        self.add_to_report(|report| report.tallies.push((id, Tally { arranged: rows, ..Tally::default() })));
    }

    /// Matches made less matches retracted, over all sources.
    pub fn net_matches(&self) -> i64 {
        self.meters.net_matches.load(Relaxed)
    }

    /// How much this shot has added to the net matches of each source, with its statement.
    pub fn growth(&self) -> impl Iterator<Item = (StatementId, i64)> {
        let current =
            self.meters.by_source.iter().filter(|meter| meter.shot.load(Relaxed) == self.meters.shot.load(Relaxed));
        current.filter_map(|meter| Some((meter.statement?, meter.growth.load(Relaxed))))
    }

    pub(crate) fn meter_of(&self, relation: RelationId, source: usize) -> MeterId {
        MeterId(self.meters.first_meter[relation.index()] + source)
    }

    /// Records some work of a source, and stops the dataflow if that takes the shot past a limit.
    pub(crate) fn charge(&self, id: MeterId, tally: Tally) {
        self.add_to_report(|report| report.tallies.push((id, tally)));
        let meter = &self.meters.by_source[id.0];
        self.meters.matches.fetch_add(tally.matches, Relaxed);
        meter.matches.fetch_add(tally.matches, Relaxed);
        let shot = self.meters.shot.load(Relaxed);
        if meter.shot.load(Relaxed) != shot {
            meter.shot.store(shot, Relaxed);
            meter.growth.store(0, Relaxed);
        }
        meter.growth.fetch_add(tally.net_matches, Relaxed);
        self.meters.net_matches.fetch_add(tally.net_matches, Relaxed);
        if meter.open {
            self.meters.open_matches.fetch_add(tally.matches, Relaxed);
            let retracted = (tally.matches as i64 - tally.net_matches) / 2;
            if retracted > 0 && self.meters.retractions.fetch_sub(retracted, Relaxed) < retracted {
                self.stop(Stop::Budget);
            }
        }
        meter.nanoseconds.fetch_add(tally.time.as_nanos() as u64, Relaxed);
        if self.meters.budget.fetch_sub(tally.matches as i64, Relaxed) < tally.matches as i64 {
            self.stop(Stop::Budget);
        }
    }

    /// The work so far of each source, with its relation and its statement.
    pub fn tallies(&self) -> impl Iterator<Item = (RelationId, Option<StatementId>, Tally)> {
        self.meters.by_source.iter().map(|meter| {
            let tally = Tally {
                matches: meter.matches.load(Relaxed),
                net_matches: 0,
                arranged: meter.arranged.load(Relaxed),
                time: Duration::from_nanos(meter.nanoseconds.load(Relaxed)),
            };
            (meter.relation, meter.statement, tally)
        })
    }

    /// The matches so far.
    pub(crate) fn matches(&self) -> u64 {
        self.meters.matches.load(Relaxed)
    }

    /// The matches so far in the open rules.
    pub fn open_matches(&self) -> u64 {
        self.meters.open_matches.load(Relaxed)
    }
}
