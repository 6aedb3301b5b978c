//! How other threads watch a dataflow and stop it.

mod idle;
mod report;
mod share;

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicU64, AtomicUsize};
use std::thread::Thread;
use std::time::Duration;

use idle::IdleWorkers;
use parking_lot::Mutex;
pub(crate) use report::Report;
use serde::{Deserialize, Serialize};
use share::Shares;
pub use share::WorkerShare;

use crate::calls::Calls;
use crate::plan::{Plan, RelationId, SiteId, StatementId};

/// Why a dataflow was abandoned. It cannot be resumed; a new one is built from the current facts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stop {
    /// Its owner has no more use for it.
    Dropped,
    /// The process is at its memory limit.
    Memory,
    /// The OPT has no ids left for its atoms, rules or literals.
    TooLarge,
    /// Updating it has cost more than a new one would.
    Budget,
    /// The connection to this process of the cluster is gone.
    PeerLost(usize),
    /// A worker panicked.
    Crashed,
}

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
    open: bool,
    matches: AtomicU64,
    /// The last shot in which it was charged, and how much its standing matches grew in that.
    shot: AtomicU64,
    growth: AtomicI64,
    arranged: AtomicI64,
    nanoseconds: AtomicU64,
}

/// The stop signal and the meters of one dataflow, in one process. Those of process 0 cover all processes.
pub struct Control {
    /// The functions that its rules call.
    pub calls: Calls,
    pub(crate) idle_workers: IdleWorkers,
    stop: OnceLock<Stop>,
    has_ended: AtomicBool,
    /// The threads that a stop wakes.
    threads: Mutex<Vec<Thread>>,
    shot: AtomicU64,
    /// Sums over all meters, so that no shot has to visit them.
    net_matches: AtomicI64,
    matches: AtomicU64,
    open_matches: AtomicU64,
    undefined_count: AtomicU64,
    /// The matches that the shot may still make, and those of open rules that it may still retract.
    budget: AtomicI64,
    retractions: AtomicI64,
    meters: Vec<Meter>,
    first_meter: Vec<usize>,
    undefined: Vec<AtomicBool>,
    shares: Mutex<Shares>,
    /// How many workers are at work, and a thread that wants to know when one begins.
    at_work: AtomicUsize,
    watcher: OnceLock<Thread>,
    /// In a process other than 0, what that has yet to be told.
    report: OnceLock<Mutex<Report>>,
}

impl Control {
    /// The control for a dataflow of this plan.
    pub fn new(plan: &Plan, calls: Calls) -> Self {
        let (mut meters, mut first_meter) = (Vec::new(), Vec::new());
        for (index, relation) in plan.relations.iter().enumerate() {
            first_meter.push(meters.len());
            for source in &relation.sources {
                let statement = source.logic().and_then(|logic| logic.statement);
                let open = source.logic().is_some_and(|logic| logic.witness.is_some());
                meters.push(Meter { relation: RelationId::at(index), statement, open, ..Meter::default() });
            }
        }
        let undefined = (0..plan.sites).map(|_| false.into()).collect();
        Self {
            calls,
            idle_workers: IdleWorkers::default(),
            stop: OnceLock::new(),
            has_ended: false.into(),
            threads: Mutex::default(),
            shot: 0.into(),
            net_matches: 0.into(),
            matches: 0.into(),
            open_matches: 0.into(),
            undefined_count: 0.into(),
            budget: i64::MAX.into(),
            retractions: i64::MAX.into(),
            meters,
            first_meter,
            undefined,
            shares: Mutex::default(),
            at_work: 0.into(),
            watcher: OnceLock::new(),
            report: OnceLock::new(),
        }
    }

    /// Tells every worker to give up. The first reason stands.
    pub fn stop(&self, reason: Stop) {
        let _ = self.stop.set(reason);
        self.wake_all();
    }

    /// Lets the workers go after their last shot. Unlike a stop, this leaves the rest of that shot to go on.
    pub(crate) fn end(&self) {
        self.has_ended.store(true, Relaxed);
        self.wake_all();
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended.load(Relaxed)
    }

    fn wake_all(&self) {
        self.idle_workers.wake();
        self.threads.lock().iter().for_each(Thread::unpark);
    }

    pub(crate) fn wake_on_stop(&self, thread: Thread) {
        self.threads.lock().push(thread);
    }

    /// Why the dataflow was stopped, if it was.
    #[inline]
    pub fn stopped(&self) -> Option<Stop> {
        self.stop.get().copied()
    }

    /// Fails if the dataflow was stopped.
    #[inline]
    pub fn check(&self) -> Result<(), Stop> {
        self.stopped().map_or(Ok(()), Err)
    }

    /// Starts a shot, which is stopped if it makes more than `budget` matches, or retracts more than
    /// `retractions` of those of the open rules.
    pub fn begin_shot(&self, budget: i64, retractions: i64) {
        self.shot.fetch_add(1, Relaxed);
        self.budget.store(budget, Relaxed);
        self.retractions.store(retractions, Relaxed);
    }

    pub(crate) fn meters(&self) -> usize {
        self.meters.len()
    }

    pub(crate) fn count_arranged(&self, id: MeterId, rows: i64) {
        self.meters[id.0].arranged.fetch_add(rows, Relaxed);
        self.add_to_report(|report| report.tallies.push((id, Tally { arranged: rows, ..Tally::default() })));
    }

    /// Matches made less matches retracted, over all sources.
    pub fn net_matches(&self) -> i64 {
        self.net_matches.load(Relaxed)
    }

    /// How much this shot has added to the standing matches of each source, with its statement.
    pub fn growth(&self) -> impl Iterator<Item = (StatementId, i64)> {
        let current = self.meters.iter().filter(|meter| meter.shot.load(Relaxed) == self.shot.load(Relaxed));
        current.filter_map(|meter| Some((meter.statement?, meter.growth.load(Relaxed))))
    }

    pub(crate) fn meter_of(&self, relation: RelationId, source: usize) -> MeterId {
        MeterId(self.first_meter[relation.index()] + source)
    }

    pub(crate) fn charge(&self, id: MeterId, tally: Tally) {
        self.add_to_report(|report| report.tallies.push((id, tally)));
        let meter = &self.meters[id.0];
        self.matches.fetch_add(tally.matches, Relaxed);
        meter.matches.fetch_add(tally.matches, Relaxed);
        let shot = self.shot.load(Relaxed);
        if meter.shot.load(Relaxed) != shot {
            meter.shot.store(shot, Relaxed);
            meter.growth.store(0, Relaxed);
        }
        meter.growth.fetch_add(tally.net_matches, Relaxed);
        self.net_matches.fetch_add(tally.net_matches, Relaxed);
        if meter.open {
            self.open_matches.fetch_add(tally.matches, Relaxed);
            let retracted = (tally.matches as i64 - tally.net_matches) / 2;
            if retracted > 0 && self.retractions.fetch_sub(retracted, Relaxed) < retracted {
                self.stop(Stop::Budget);
            }
        }
        meter.nanoseconds.fetch_add(tally.time.as_nanos() as u64, Relaxed);
        if self.budget.fetch_sub(tally.matches as i64, Relaxed) < 0 {
            self.stop(Stop::Budget);
        }
    }

    /// The work so far of each source, with its relation and its statement.
    pub fn tallies(&self) -> impl Iterator<Item = (RelationId, Option<StatementId>, Tally)> {
        self.meters.iter().map(|meter| {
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
        self.matches.load(Relaxed)
    }

    /// The matches so far in the open rules.
    pub fn open_matches(&self) -> u64 {
        self.open_matches.load(Relaxed)
    }

    pub(crate) fn note_undefined(&self, site: SiteId) {
        if !self.undefined[site.index()].load(Relaxed) {
            self.undefined[site.index()].store(true, Relaxed);
            self.undefined_count.fetch_add(1, std::sync::atomic::Ordering::Release);
            self.add_to_report(|report| report.undefined.push(site));
        }
    }

    /// A number that grows whenever [`Control::undefined_sites`] does.
    pub fn undefined_count(&self) -> u64 {
        self.undefined_count.load(std::sync::atomic::Ordering::Acquire)
    }

    /// The sites where an operation has been undefined.
    pub fn undefined_sites(&self) -> impl Iterator<Item = SiteId> {
        (0..self.undefined.len()).filter(|&index| self.undefined[index].load(Relaxed)).map(SiteId::at)
    }

    /// Has this thread woken whenever a worker begins to work, and at a stop.
    pub fn wake_at_work(&self, watcher: Thread) {
        self.wake_on_stop(watcher.clone());
        let _ = self.watcher.set(watcher);
    }

    /// Whether a worker of this process is at work.
    pub fn is_at_work(&self) -> bool {
        self.at_work.load(Relaxed) > 0
    }

    pub(crate) fn work_begins(&self) {
        self.at_work.fetch_add(1, Relaxed);
        if let Some(watcher) = self.watcher.get() {
            watcher.unpark();
        }
    }

    pub(crate) fn work_ends(&self, worker: usize, share: WorkerShare) {
        self.at_work.fetch_sub(1, Relaxed);
        self.add_to_report(|report| report.shares.push((worker, share)));
        self.shares.lock().add(worker, share);
    }

    /// What each of the `workers` has done since this was last asked.
    pub(crate) fn take_shares(&self, workers: usize) -> Vec<WorkerShare> {
        self.shares.lock().take(workers)
    }

    /// Makes this the control of a process other than 0.
    pub(crate) fn report_to_process_0(&self) {
        self.report.get_or_init(Mutex::default);
    }

    fn add_to_report(&self, add: impl FnOnce(&mut Report)) {
        if let Some(report) = self.report.get() {
            add(&mut report.lock());
        }
    }

    pub(crate) fn take_report(&self) -> Option<Report> {
        Some(std::mem::take(&mut *self.report.get()?.lock())).filter(|report| !report.is_empty())
    }

    pub(crate) fn add_report(&self, report: Report) {
        for (meter, tally) in report.tallies {
            self.charge(meter, tally);
            self.count_arranged(meter, tally.arranged);
        }
        report.undefined.into_iter().for_each(|site| self.note_undefined(site));
        report.shares.into_iter().for_each(|(worker, share)| self.shares.lock().add(worker, share));
    }
}
