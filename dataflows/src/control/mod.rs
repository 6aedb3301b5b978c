//! How other threads watch a dataflow and stop it.

mod idle;
mod meters;
mod report;
mod share;
mod undefined;

use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::Thread;

use idle::IdleWorkers;
pub(crate) use meters::MeterId;
use meters::Meters;
pub use meters::Tally;
use parking_lot::Mutex;
pub(crate) use report::Report;
use share::Shares;
pub use share::WorkerShare;

use crate::calls::Calls;
pub use undefined::Undefined;

use crate::plan::{Plan, SiteId};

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

/// The stop signal and the meters of one dataflow, in one process. Those of process 0 cover all processes.
pub struct Control {
    /// The functions that its rules call.
    pub calls: Calls,
    pub(crate) idle_workers: IdleWorkers,
    stop: OnceLock<Stop>,
    has_ended: AtomicBool,
    /// The threads that a stop wakes.
    threads: Mutex<Vec<Thread>>,

    meters: Meters,
    /// The operations that have dropped an instance.
    pub undefined: Undefined,
    shares: Mutex<Shares>,
    /// How many workers are at work, and a thread that wants to know when one begins.
    at_work: AtomicUsize,
    watcher: OnceLock<Thread>,
    /// In a process other than 0, the work that process 0 has yet to be told of.
    report: OnceLock<Mutex<Report>>,
}

impl Control {
    /// The control for a dataflow of this plan.
    pub fn new(plan: &Plan, calls: Calls) -> Self {
        Self {
            calls,
            idle_workers: IdleWorkers::default(),
            stop: OnceLock::new(),
            has_ended: false.into(),
            threads: Mutex::default(),
            meters: Meters::new(plan),
            undefined: Undefined::new(plan.sites),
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

    /// Lets the workers exit after their last shot. Unlike a stop, this lets the hand-off and the solver finish
    /// that shot.
    pub(crate) fn end(&self) {
        self.has_ended.store(true, Relaxed);
        self.wake_all();
    }

    pub(crate) fn has_ended(&self) -> bool {
        self.has_ended.load(Relaxed)
    }

    fn wake_all(&self) {
        self.idle_workers.wake();
        for thread in self.threads.lock().iter() {
            thread.unpark();
        }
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

    pub(crate) fn note_undefined(&self, site: SiteId, count: i64) {
        self.undefined.add(site, count);
        self.add_to_report(|report| *report.undefined.entry(site).or_default() += count);
    }

    /// Registers a thread to be unparked whenever a worker begins to work, and at a stop.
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

    /// Makes this the control of a process other than 0, which records its work for [`Control::take_report`].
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
        for (site, count) in report.undefined {
            self.note_undefined(site, count);
        }
        for (worker, share) in report.shares {
            self.shares.lock().add(worker, share);
        }
    }
}
