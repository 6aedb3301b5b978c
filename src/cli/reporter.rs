//! Writes the replies of a run, and keeps count.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::args::RunArguments;
use super::profile::Profiler;
use super::progress::{Position, Progress};
use super::record::{Microseconds, Record};
use super::replies::{self, Style, Verdict};
use super::{Fatal, Status, print, say_error};
use crate::error::ErrorKind;
use crate::reply::{Reply, RuleCost, Stats};
use crate::session::{Session, Shot};

pub struct Reporter {
    style: Box<dyn Style>,
    stats: bool,
    profiler: Option<Profiler>,
    pub progress: Progress,
    buffer: Vec<u8>,
    /// Whether answers are written as they are found.
    streams: bool,
    /// Whether a shot that cannot be stored ends the run. A later one of the same file would pass it by.
    is_recorded: bool,
    status: Status,
}

impl Reporter {
    pub fn new(
        arguments: &RunArguments,
        wants_many: bool,
        is_recorded: bool,
        file: Option<Position>,
    ) -> Result<Self, Fatal> {
        let style = replies::style(arguments);
        Ok(Self {
            streams: wants_many && style.streams(),
            style,
            stats: arguments.profiling.stats,
            profiler: Profiler::new(&arguments.profiling)?,
            progress: Progress::new(file),
            buffer: Vec::new(),
            is_recorded,
            status: Status::Answered,
        })
    }

    /// Overlapping shots would blur their latencies, and hold back their answers.
    pub fn allows_overlap(&self) -> bool {
        self.profiler.is_none() && !self.streams
    }

    /// Submits a shot that is `wait` overdue, and reports it.
    pub fn submit(&mut self, session: &mut Session, shot: &Shot, wait: Duration) -> Result<(), Fatal> {
        let started = Instant::now();
        let number = session.shots() + 1;
        self.progress.begin(number);
        let mut written = Ok(());
        let verdict = if self.streams {
            session.submit_each(shot, |answer| {
                self.progress.pause();
                written = self
                    .style
                    .answer(&mut self.buffer, (number, shot.tick()), &answer)
                    .map_err(Fatal::output)
                    .and_then(|()| self.flush());
                if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })
        } else {
            session.submit(shot)
        };
        written.and_then(|()| self.report(&verdict, wait, started.elapsed()))
    }

    fn flush(&mut self) -> Result<(), Fatal> {
        let printed = print(&self.buffer);
        self.buffer.clear();
        printed
    }

    /// The shot was `wait` overdue when it was submitted, and then took `elapsed`.
    pub fn report(&mut self, verdict: &Verdict, wait: Duration, elapsed: Duration) -> Result<(), Fatal> {
        let writing = Instant::now();
        self.progress.pause();
        if !verdict.as_ref().is_ok_and(|reply| !reply.interrupted()) {
            self.status = Status::Incomplete;
        }
        if let (Err(error), false) = (verdict, self.style.shows_errors()) {
            self.progress.clear();
            say_error(&error.to_string());
        }
        let stats = verdict.as_ref().map_or(Stats::default(), |reply| *reply.stats());
        let (latency, workers) = (stats.latency, verdict.as_ref().map_or(&[][..], Reply::workers));
        let times = || {
            let write = writing.elapsed();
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
        self.style.begin(&mut self.buffer, verdict).map_err(Fatal::output)?;
        let record = self
            .profiler
            .as_ref()
            .map(|_| Record::new(replies::number(verdict), replies::result(verdict), &stats, workers, times()));
        self.style.end(&mut self.buffer, record.as_ref().filter(|_| self.stats)).map_err(Fatal::output)?;
        let printed = self.flush();
        if let Some((profiler, record)) = self.profiler.as_mut().zip(record) {
            let times = times();
            profiler.record(Record { latency_us: Microseconds::new(times), ..record }, times)?;
        }
        if self.is_recorded && verdict.as_ref().is_err_and(|error| error.kind() == ErrorKind::State) {
            say_error("the run ends at a shot that could not be stored; the same command goes on from there");
            return Err(Fatal::Reported);
        }
        printed
    }

    pub fn finish(mut self, result: Result<(), Fatal>, rules: impl FnOnce() -> Vec<RuleCost>) -> Result<Status, Fatal> {
        self.progress.clear();
        let closed = self.style.close(&mut self.buffer).map_err(Fatal::output).and_then(|()| self.flush());
        if let Some(profiler) = self.profiler {
            profiler.finish(rules().into_iter().map(Into::into))?;
        }
        match result.and(closed) {
            Ok(()) | Err(Fatal::ClosedPipe) => Ok(self.status),
            Err(fatal) => Err(fatal),
        }
    }
}
