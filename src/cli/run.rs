//! `overground run`.
//!
//! A shot is read only when the one before has its reply, or two ahead if all are recorded. So a
//! fast producer fills its pipe and waits, and no queue grows here.

use std::io::IsTerminal;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use overground::{Cluster, Session, Stats};
use parking_lot::Mutex;

use super::args::RunArguments;
use super::profile::Profiler;
use super::progress::Progress;
use super::record::{Microseconds, Record};
use super::replies::{self, Verdict};
use super::{Fatal, Status, conclude, print, say, say_error};

/// After Ctrl-C, how long the reply in flight may take, as it may be stuck in a full pipe.
const SHUTDOWN: Duration = Duration::from_secs(3);
/// The exit status of a process that Ctrl-C killed.
const KILLED: i32 = 130;

static STOPPING: AtomicBool = AtomicBool::new(false);

/// Writes the replies and keeps count.
struct Reporter {
    json: bool,
    stats: bool,
    profiler: Option<Profiler>,
    progress: Progress,
    buffer: Vec<u8>,
    shots: u64,
    status: Status,
}

/// Whoever takes it out of its lock ends the run: the main thread, or that of Ctrl-C.
struct Run {
    session: Session,
    reporter: Reporter,
    cluster: Option<Cluster>,
}

pub fn run(arguments: &RunArguments) -> Result<Status, Fatal> {
    let program = arguments.program.compile()?;
    let mut options = arguments.solving.apply(arguments.input.apply(arguments.grounding.options()))?;
    let cluster = arguments.cluster.cluster()?;
    if let Some(cluster) = &cluster {
        if let Some(process) = arguments.cluster.process.filter(|&process| process > 0) {
            cluster.serve(process, &program, &options)?;
            say_traffic(Some(cluster).filter(|_| arguments.profiling.stats));
            return Ok(Status::Answered);
        }
        options = options.cluster(cluster.clone());
    }
    let (input, session) = (arguments.input.open(&arguments.program)?, Session::new(&program, options)?);
    let (json, stats, profiler) = (arguments.json, arguments.profiling.stats, Profiler::new(&arguments.profiling)?);
    let reporter = Reporter {
        json,
        stats,
        profiler,
        progress: Progress::new(),
        buffer: Vec::new(),
        shots: 0,
        status: Status::Answered,
    };
    let cancel = session.cancel_handle();
    let run = Arc::new(Mutex::new(Some(Run { session, reporter, cluster })));
    let shared = Arc::clone(&run);
    let on_signal = move || {
        STOPPING.store(true, SeqCst);
        let started = Instant::now();
        while started.elapsed() < SHUTDOWN {
            cancel.cancel();
            if let Some(mut run) = shared.try_lock_for(Duration::from_millis(10)) {
                let Some(run) = run.take() else { return };
                std::process::exit(conclude(run.finish(Ok(()))) as i32);
            }
        }
        std::process::exit(KILLED);
    };
    ctrlc::set_handler(on_signal).map_err(|cause| Fatal::Message(format!("cannot handle Ctrl-C: {cause}")))?;

    // Overlapping shots would blur their latencies, so those are measured one shot at a time.
    let timed = arguments.profiling.rate.is_some()
        || arguments.input.deadline.is_some()
        || run.lock().iter().any(|run| run.reporter.profiler.is_some());
    let result = if input.recorded && !timed {
        run.lock().as_mut().map_or(Ok(()), |run| run.overlapped(input.shots))
    } else {
        one_by_one(&run, input.shots, arguments.profiling.rate)
    };
    let mut run = run.lock();
    run.take().map_or(Ok(Status::Answered), |run| run.finish(result))
}

fn one_by_one(
    run: &Mutex<Option<Run>>,
    shots: impl Iterator<Item = overground::Shot>,
    rate: Option<f64>,
) -> Result<(), Fatal> {
    let mut origin = None;
    for (index, shot) in shots.enumerate() {
        let due =
            rate.map(|rate| *origin.get_or_insert_with(Instant::now) + Duration::from_secs_f64(index as f64 / rate));
        due.inspect(|due| std::thread::sleep(due.saturating_duration_since(Instant::now())));
        let mut run = run.lock();
        let Some(Run { session, reporter, .. }) = run.as_mut().filter(|_| !STOPPING.load(SeqCst)) else { break };
        let started = Instant::now();
        reporter.progress.set(Some(reporter.shots + 1));
        let verdict = session.submit(&shot);
        reporter.report(
            &verdict,
            due.map_or(Duration::ZERO, |due| started.saturating_duration_since(due)),
            started.elapsed(),
        )?;
    }
    Ok(())
}

fn say_traffic(cluster: Option<&Cluster>) {
    if let Some((sent, received)) = cluster.map(Cluster::traffic) {
        say(&format!("Cluster: {sent} bytes sent, {received} bytes received"));
    }
}

impl Run {
    fn overlapped(&mut self, shots: impl Iterator<Item = overground::Shot>) -> Result<(), Fatal> {
        let (reporter, mut result) = (&mut self.reporter, Ok(()));
        reporter.progress.set(Some(1));
        self.session.submit_all(shots, |verdict| {
            result = reporter.report(&verdict, Duration::ZERO, Duration::ZERO);
            reporter.progress.set(Some(reporter.shots + 1));
            if result.is_err() || STOPPING.load(SeqCst) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        result
    }

    fn finish(self, result: Result<(), Fatal>) -> Result<Status, Fatal> {
        let Reporter { profiler, progress, stats, status, .. } = self.reporter;
        progress.set(None);
        profiler
            .into_iter()
            .try_for_each(|profiler| profiler.finish(self.session.rule_costs().into_iter().map(Into::into)))?;
        say_traffic(self.cluster.as_ref().filter(|_| stats));
        match result {
            Ok(()) | Err(Fatal::ClosedPipe) => Ok(status),
            Err(fatal) => Err(fatal),
        }
    }
}

impl Reporter {
    /// The shot was `wait` overdue when it was submitted, and then took `elapsed`.
    fn report(&mut self, verdict: &Verdict, wait: Duration, elapsed: Duration) -> Result<(), Fatal> {
        let writing = Instant::now();
        self.shots += 1;
        self.progress.set(None);
        if !verdict.as_ref().is_ok_and(|reply| !reply.interrupted()) {
            self.status = Status::Incomplete;
        }
        if let (Err(error), false) = (verdict, self.json || std::io::stdout().is_terminal()) {
            say_error(&error.to_string());
        }
        let stats = verdict.as_ref().map_or(Stats::default(), |reply| *reply.stats());
        let times = || {
            let (latency, write) = (stats.latency, writing.elapsed());
            [
                wait + elapsed + write,
                wait,
                latency.read,
                latency.dataflow,
                latency.opt,
                latency.handoff,
                latency.solve,
                write,
            ]
        };
        self.buffer.clear();
        replies::begin(&mut self.buffer, self.json, self.shots, verdict).map_err(Fatal::output)?;
        let record = self.profiler.as_ref().map(|_| Record::new(self.shots, replies::result(verdict), &stats, times()));
        replies::end(&mut self.buffer, self.json, record.as_ref().filter(|_| self.stats)).map_err(Fatal::output)?;
        let printed = print(&self.buffer);
        if let Some((profiler, record)) = self.profiler.as_mut().zip(record) {
            let times = times();
            profiler.record(Record { latency_us: Microseconds::new(times), ..record }, times)?;
        }
        printed
    }
}
