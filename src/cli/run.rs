//! `overground run`.
//!
//! A shot is read only when the one before has its reply, or two ahead if all are recorded. So a
//! fast producer fills its pipe and waits, and no queue grows here.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::args::RunArguments;
use super::replies;
use super::reporter::Reporter;
use super::{Fatal, LoadFunctions, Status, conclude, say};
use crate::cluster::Cluster;
use crate::options::OptMode;
use crate::session::{CancelHandle, Session, Shot};

/// After Ctrl-C, how long the last reply may take, as it may be stuck in a full pipe.
const SHUTDOWN: Duration = Duration::from_secs(3);
/// The exit status of a process that Ctrl-C killed.
const KILLED: i32 = 130;

static STOPPING: AtomicBool = AtomicBool::new(false);

/// Whoever takes it out of its lock ends the run: the main thread, or that of Ctrl-C or the time limit.
struct Run {
    session: Session,
    reporter: Reporter,
    /// If its traffic is to be told.
    cluster: Option<Cluster>,
}

pub fn run(mut arguments: RunArguments, load: LoadFunctions) -> Result<Status, Fatal> {
    let started = Instant::now();
    arguments.take_number();
    let program = arguments.program.compile(load)?;
    let mut options = arguments.options()?;
    let cluster = arguments.cluster.cluster()?;
    let watched = cluster.clone().filter(|_| arguments.profiling.stats);
    if let Some(cluster) = cluster {
        if let Some(process) = arguments.cluster.process.filter(|&process| process > 0) {
            cluster.serve(process, &program, &options)?;
            say_traffic(watched.as_ref());
            return Ok(Status::Answered);
        }
        options = options.cluster(cluster);
    }
    let mut input = arguments.input.open(&arguments.program)?;
    let wants_many = options.models != 1 || options.opt_mode == OptMode::All;
    let session = Session::new(&program, options)?;
    let reporter = Reporter::new(&arguments, wants_many, input.recorded, input.position.take())?;
    let is_timed = arguments.profiling.rate.is_some() || arguments.input.deadline.is_some();
    let overlaps = input.recorded && !is_timed && reporter.allows_overlap();
    let shots = input.resume(&session)?;

    let cancel = session.cancel_handle();
    let run = Arc::new(Mutex::new(Some(Run { session, reporter, cluster: watched })));
    let shared = Arc::clone(&run);
    let on_signal = move || stop(&shared, &cancel);
    ctrlc::set_handler(on_signal.clone()).map_err(|cause| Fatal::Message(format!("cannot handle Ctrl-C: {cause}")))?;
    if arguments.clingo.time_limit > 0 {
        let limit = Duration::from_secs(arguments.clingo.time_limit.into());
        std::thread::spawn(move || {
            std::thread::sleep(limit.saturating_sub(started.elapsed()));
            on_signal();
        });
    }

    let result = if overlaps {
        run.lock().as_mut().map_or(Ok(()), |run| run.overlapped(shots))
    } else {
        one_by_one(&run, shots, arguments.profiling.rate)
    };
    let mut run = run.lock();
    run.take().map_or(Ok(Status::Answered), |run| run.finish(result))
}

fn stop(run: &Mutex<Option<Run>>, cancel: &CancelHandle) {
    STOPPING.store(true, SeqCst);
    let started = Instant::now();
    while started.elapsed() < SHUTDOWN {
        cancel.cancel();
        if let Some(mut run) = run.try_lock_for(Duration::from_millis(10)) {
            let Some(run) = run.take() else { return };
            std::process::exit(conclude(run.finish(Ok(()))) as i32);
        }
    }
    std::process::exit(KILLED);
}

fn one_by_one(run: &Mutex<Option<Run>>, shots: impl Iterator<Item = Shot>, rate: Option<f64>) -> Result<(), Fatal> {
    let mut origin = None;
    for (index, shot) in shots.enumerate() {
        let due =
            rate.map(|rate| *origin.get_or_insert_with(Instant::now) + Duration::from_secs_f64(index as f64 / rate));
        due.inspect(|due| std::thread::sleep(due.saturating_duration_since(Instant::now())));
        let mut run = run.lock();
        let Some(Run { session, reporter, .. }) = run.as_mut().filter(|_| !STOPPING.load(SeqCst)) else { break };
        reporter.submit(session, &shot, due.map_or(Duration::ZERO, |due| due.elapsed()))?;
    }
    Ok(())
}

fn say_traffic(cluster: Option<&Cluster>) {
    if let Some((sent, received)) = cluster.map(Cluster::traffic) {
        say(&format!("Cluster: {sent} bytes sent, {received} bytes received"));
    }
}

impl Run {
    fn overlapped(&mut self, shots: impl Iterator<Item = Shot>) -> Result<(), Fatal> {
        let reporter = &mut self.reporter;
        let mut result = Ok(());
        reporter.progress.begin(self.session.shots() + 1);
        self.session.submit_all(shots, |verdict| {
            result = reporter.report(&verdict, Duration::ZERO, Duration::ZERO);
            reporter.progress.begin(replies::number(&verdict) + 1);
            if result.is_err() || STOPPING.load(SeqCst) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        result
    }

    fn finish(self, result: Result<(), Fatal>) -> Result<Status, Fatal> {
        let status = self.reporter.finish(result, || self.session.rule_costs());
        say_traffic(self.cluster.as_ref());
        status
    }
}
