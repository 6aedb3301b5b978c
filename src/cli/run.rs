//! `overground run`.
//!
//! A shot is read only when the one before has its reply, or two ahead if all are recorded. So a
//! fast producer fills its pipe and waits, and no queue grows here.

use std::ops::ControlFlow;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::args::RunArguments;
use super::input::Host;
use super::metrics::Metrics;
use super::replies::{self, Context};
use super::reporter::Reporter;
use super::stop::{STOP, Stop};
use super::{Fatal, LoadFunctions, Status, conclude, say, say_error, signals};
use crate::input::Shot;
use crate::options::{Cluster, OptMode};
use crate::session::{CancelHandle, Session};

/// After a stop, how long the last reply may take, as it may be stuck in a full pipe.
const SHUTDOWN: Duration = Duration::from_secs(3);
/// After a stop, how long the main thread gets to find out whether its input has ended.
const LAST_READ: Duration = Duration::from_millis(50);
/// The exit status of a process that Ctrl-C killed.
const KILLED: i32 = 130;

/// What the main thread shares with the threads that stop the run. Both fields are empty while the run is starting.
#[derive(Default)]
struct Shared {
    cancel: OnceLock<CancelHandle>,
    run: Mutex<Option<Run>>,
}

/// A run in progress. The thread that takes it out of its lock ends it: the main thread, or that of a signal or of the
/// time limit.
struct Run {
    session: Session,
    reporter: Reporter,
    /// The cluster, if its traffic is printed at the end.
    cluster: Option<Cluster>,
    /// Whether the input is known to have unanswered shots. For files that holds until their end is seen.
    has_input_left: bool,
}

pub fn run(mut arguments: RunArguments, load: LoadFunctions) -> Result<Status, Fatal> {
    let started = Instant::now();
    arguments.take_number();
    let shared = Arc::new(Shared::default());
    if arguments.cluster.process.is_none_or(|process| process == 0) {
        await_stops(&shared, arguments.clingo.time_limit)?;
    }
    let program = arguments.program.compile(load)?;
    arguments.input.check_against(&program)?;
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
    let metrics = arguments.profiling.metrics.as_deref().map(Metrics::serve).transpose()?;
    let shots = arguments.input.open(&arguments.program, Host::default()).map_err(unless_stopped)?;
    let wants_many = options.models != 1 || options.opt_mode == OptMode::All;
    let wants_counts = arguments.profiling.stats && arguments.clingo.outf.is_some();
    let counts = wants_counts.then(Arc::default);
    options.clasp_counts.clone_from(&counts);
    let session = Session::new(&program, options)?;
    let context = Context { started, enumeration: session.enumeration(), counts };
    let is_finite = shots.is_finite();
    let mut reporter = Reporter::new(&arguments, context, session.receipts(), wants_many, &shots, metrics)?;
    let is_timed = arguments.profiling.rate.is_some() || arguments.input.deadline.is_some();
    let overlaps = is_finite && !is_timed && reporter.allows_overlap();
    let repeats = arguments.input.repeats(&shots);
    let shots = session.resume(shots).map_err(|error| unless_stopped(error.into()))?;
    if let Some(replied) = session.undelivered_reply().filter(|_| repeats) {
        reporter.repeat(&replied)?;
    }

    {
        let mut run = shared.run.lock();
        shared.cancel.get_or_init(|| session.cancel_handle());
        *run = Some(Run { session, reporter, cluster: watched, has_input_left: is_finite });
    }
    let next_step = || {
        let run = shared.run.lock();
        run.as_ref().filter(|run| !run.reporter.was_refused())?.session.next_step()
    };
    let result = if program.has_steps() {
        one_by_one(&shared.run, std::iter::from_fn(next_step), arguments.profiling.rate)
    } else if overlaps {
        shared.run.lock().as_mut().map_or(Ok(()), |run| run.overlapped(shots))
    } else {
        one_by_one(&shared.run, shots, arguments.profiling.rate)
    };
    let mut run = shared.run.lock();
    run.take().map_or(Ok(Status::Answered), |run| run.finish(result))
}

/// Reads of files fail after a stop. This reports the stop in place of such an error.
fn unless_stopped(fatal: Fatal) -> Fatal {
    let Some(stop) = STOP.get() else { return fatal };
    say_error(&stop.complaint());
    Fatal::Reported
}

/// Lets signals and the time limit stop the run, also while it is starting.
fn await_stops(shared: &Arc<Shared>, time_limit: u32) -> Result<(), Fatal> {
    let [signalled, timed] = [(); 2].map(|()| Arc::clone(shared));
    if time_limit > 0 {
        std::thread::spawn(move || {
            std::thread::sleep(Duration::from_secs(time_limit.into()));
            stop(Stop::TimeLimit, &timed);
        });
    }
    signals::on_stop(move || stop(Stop::Signal, &signalled))
        .map_err(|cause| Fatal::Message(format!("cannot handle Ctrl-C: {cause}")))
}

/// Cuts the current shot short. The main thread then ends the run, unless it waits for input.
fn stop(cause: Stop, shared: &Shared) {
    let (started, mut idle_since) = (Instant::now(), None);
    STOP.get_or_init(|| cause);
    while started.elapsed() < SHUTDOWN {
        if let Some(cancel) = shared.cancel.get() {
            cancel.stop();
        }
        if let Some(mut run) = shared.run.try_lock()
            && idle_since.get_or_insert_with(Instant::now).elapsed() >= LAST_READ
        {
            match run.take() {
                Some(run) => std::process::exit(conclude(run.finish(Ok(()))) as i32),
                None if shared.cancel.get().is_some() => return,
                None => {
                    say_error(&cause.complaint());
                    std::process::exit(Status::Incomplete as i32)
                }
            }
        }
        std::thread::sleep(Duration::from_millis(5));
    }
    std::process::exit(KILLED);
}

fn one_by_one(run: &Mutex<Option<Run>>, shots: impl Iterator<Item = Shot>, rate: Option<f64>) -> Result<(), Fatal> {
    let mut origin = None;
    for (index, shot) in shots.enumerate() {
        let due =
            rate.map(|rate| *origin.get_or_insert_with(Instant::now) + Duration::from_secs_f64(index as f64 / rate));
        let Some(run) = &mut *run.lock() else { return Ok(()) };
        while let Some(wait) = due.and_then(|due| due.checked_duration_since(Instant::now()))
            && STOP.get().is_none()
        {
            std::thread::sleep(wait.min(LAST_READ));
        }
        if STOP.get().is_some() {
            run.has_input_left = true;
            return Ok(());
        }
        run.reporter.submit(&mut run.session, &shot, due.map_or(Duration::ZERO, |due| due.elapsed()))?;
    }
    if let Some(run) = &mut *run.lock() {
        run.has_input_left &= run.reporter.was_cut_short();
    }
    Ok(())
}

fn say_traffic(cluster: Option<&Cluster>) {
    if let Some((sent, received)) = cluster.map(Cluster::traffic) {
        say(&format!("Cluster: {sent} bytes sent, {received} bytes received"));
    }
}

impl Run {
    fn overlapped(&mut self, mut shots: impl Iterator<Item = Shot>) -> Result<(), Fatal> {
        let reporter = &mut self.reporter;
        let mut result = Ok(());
        let (mut taken, mut reported) = (0, 0);
        reporter.progress.begin(self.session.shots() + 1);
        let before_stop = shots.by_ref().inspect(|_| taken += 1).take_while(|_| STOP.get().is_none());
        self.session.submit_all(before_stop, |replied| {
            reported += 1;
            result = reporter.report(&replied, Duration::ZERO, Duration::ZERO);
            reporter.progress.begin(replies::number(&replied) + 1);
            if result.is_err() || STOP.get().is_some() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        self.has_input_left =
            STOP.get().is_some() && (reported < taken || reporter.was_cut_short() || shots.next().is_some());
        result
    }

    fn finish(mut self, result: Result<(), Fatal>) -> Result<Status, Fatal> {
        let stop = STOP.get().copied();
        let is_early = self.has_input_left || self.reporter.has_withdrawn();
        let cut = stop.filter(|_| is_early || self.reporter.was_cut_short());
        let has_told_of_state = matches!(result, Err(Fatal::Reported));
        let status = self.reporter.finish(result, cut, || self.session.rule_costs());
        say_traffic(self.cluster.as_ref());
        let mut is_complete = true;
        if let Some(stop) = stop.filter(|_| is_early) {
            let remedy = format!("; the state goes on with shot {}", self.session.shots() + 1);
            let remedy = if self.session.receipts().is_some() { &remedy } else { "" };
            say_error(&format!("{}{remedy}", stop.complaint()));
            is_complete = false;
        }
        if let Err(error) = self.session.close_state()
            && !has_told_of_state
        {
            say_error(&error.to_string());
            is_complete = false;
        }
        status.map(|status| if is_complete { status } else { Status::Incomplete })
    }
}
