//! Writes the replies of a run, and keeps count.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::args::RunArguments;
use super::metrics::Metrics;
use super::profile::Profiler;
use super::progress::{Position, Progress};
use super::record::{self, Microseconds, Record};
use super::replies::{self, Context, Style};
use super::stop::Stop;
use super::{Fatal, Status, print, say, say_error};
use crate::error::ErrorKind;
use crate::input::{Shot, Shots};
use crate::reply::{Outcome, Replied, Reply, RuleCost, Stats};
use crate::session::{Receipts, Session};

pub struct Reporter {
    style: Box<dyn Style>,
    stats: bool,
    profiler: Option<Profiler>,
    metrics: Option<Metrics>,
    pub progress: Progress,
    buffer: Vec<u8>,
    /// Whether answers are written as they are found.
    streams: bool,
    /// Whether a shot that cannot be stored ends the run. Storing a later shot would move the bookmark past it.
    is_tracked: bool,
    receipts: Option<Receipts>,
    /// Whether the last shot was refused or cut short, and whether it was withdrawn and so has no reply.
    was_refused: bool,
    was_cut_short: bool,
    has_withdrawn: bool,
    status: Status,
}

impl Reporter {
    pub fn new(
        arguments: &RunArguments,
        context: Context,
        receipts: Option<Receipts>,
        wants_many: bool,
        shots: &Shots,
        metrics: Option<Metrics>,
    ) -> Result<Self, Fatal> {
        let style = replies::style(arguments, context);
        let files = Vec::from_iter(shots.counts().into_iter().filter(|counts| counts.size.get() > 0));
        if let Some(metrics) = &metrics {
            metrics.set_sources(shots.counts());
            if let Some(address) = metrics
                .address()
                .filter(|_| arguments.profiling.metrics.as_ref().is_some_and(|given| given.ends_with(":0")))
            {
                say(&format!("The metrics are at http://{address}/metrics"));
            }
        }
        Ok(Self {
            metrics,
            streams: wants_many && style.streams(),
            style,
            stats: arguments.profiling.stats,
            profiler: Profiler::new(&arguments.profiling)?,
            progress: Progress::new((shots.is_finite() && !files.is_empty()).then_some(Position(files))),
            buffer: Vec::new(),
            is_tracked: shots.is_tracked(),
            receipts,
            was_refused: false,
            was_cut_short: false,
            has_withdrawn: false,
            status: Status::Answered,
        })
    }

    /// Overlapping shots would blur their latencies, and hold back their answers.
    pub fn allows_overlap(&self) -> bool {
        self.profiler.is_none() && self.metrics.is_none() && !self.streams
    }

    pub fn was_refused(&self) -> bool {
        self.was_refused
    }

    pub fn was_cut_short(&self) -> bool {
        self.was_cut_short
    }

    pub fn has_withdrawn(&self) -> bool {
        self.has_withdrawn
    }

    /// Writes a stored reply again.
    pub fn repeat(&mut self, replied: &Replied) -> Result<(), Fatal> {
        self.begin(replied)?;
        self.style.write_repeated(&mut self.buffer).map_err(Fatal::output)?;
        self.style.end(&mut self.buffer, None).map_err(Fatal::output)?;
        self.deliver(replied)
    }

    /// Spells all of a reply but its end.
    fn begin(&mut self, replied: &Replied) -> Result<(), Fatal> {
        if !replied.as_ref().is_ok_and(|reply| !reply.interrupted()) {
            self.status = Status::Incomplete;
        }
        if let (Err(error), false) = (replied, self.style.shows_errors()) {
            self.progress.clear();
            say_error(&error.to_string());
        }
        self.style.begin(&mut self.buffer, replied).map_err(Fatal::output)
    }

    /// Prints a reply that has been spelled, and tells the state so.
    fn deliver(&mut self, replied: &Replied) -> Result<(), Fatal> {
        self.flush()?;
        if let Some(receipts) = &self.receipts
            && !replied.as_ref().is_ok_and(|reply| reply.outcome() == Outcome::Skipped)
        {
            receipts.confirm(replies::number(replied));
        }
        Ok(())
    }

    /// Submits a shot that is `wait` overdue, and reports it.
    pub fn submit(&mut self, session: &mut Session, shot: &Shot, wait: Duration) -> Result<(), Fatal> {
        let started = Instant::now();
        let number = session.shots() + 1;
        self.progress.begin(number);
        let mut written = Ok(());
        let replied = if self.streams {
            session.submit_each(shot, |answer| {
                self.progress.pause();
                written = self
                    .style
                    .answer(&mut self.buffer, (number, shot.reported_time()), &answer)
                    .map_err(Fatal::output)
                    .and_then(|()| self.flush());
                if written.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })
        } else {
            session.submit(shot)
        };
        written.and_then(|()| self.report(&replied, wait, started.elapsed()))
    }

    fn flush(&mut self) -> Result<(), Fatal> {
        let printed = print(&self.buffer);
        self.buffer.clear();
        printed
    }

    /// The shot was `wait` overdue when it was submitted, and then took `elapsed`.
    pub fn report(&mut self, replied: &Replied, wait: Duration, elapsed: Duration) -> Result<(), Fatal> {
        let writing = Instant::now();
        self.progress.pause();
        self.was_refused = replied.is_err();
        self.was_cut_short = replied.as_ref().is_ok_and(Reply::interrupted);
        if replied.as_ref().is_err_and(|error| error.kind() == ErrorKind::Stopped) {
            self.has_withdrawn = true;
            return Ok(());
        }
        if let Some(error) = replied.as_ref().err().filter(|error| error.ends_input) {
            return Err(error.clone().into());
        }
        let stats = replied.as_ref().map_or(Stats::default(), |reply| *reply.stats());
        let workers = replied.as_ref().map_or(&[][..], Reply::workers);
        let times = || record::times(&stats, wait, elapsed, writing.elapsed());
        self.begin(replied)?;
        let record = self
            .profiler
            .as_ref()
            .map(|_| Record::new(replies::number(replied), replies::result(replied), &stats, workers, times()));
        self.style.end(&mut self.buffer, record.as_ref().filter(|_| self.stats)).map_err(Fatal::output)?;
        let printed = self.deliver(replied);
        if let Some(metrics) = &self.metrics {
            metrics.observe(replied, times());
        }
        if let Some((profiler, record)) = self.profiler.as_mut().zip(record) {
            let times = times();
            profiler.record(Record { latency_us: Microseconds::new(times), ..record }, times)?;
        }
        match replied {
            Err(error) if error.ends_session => {
                say_error("the run ends, as its state cannot be synced; its last shot may be stored or not")
            }
            Err(error) if error.kind() == ErrorKind::State && self.is_tracked => {
                say_error("the run ends at a shot that could not be stored; the same command goes on from there");
            }
            _ => return printed,
        }
        Err(Fatal::Reported)
    }

    pub fn finish(
        mut self,
        result: Result<(), Fatal>,
        stop: Option<Stop>,
        rules: impl FnOnce() -> Vec<RuleCost>,
    ) -> Result<Status, Fatal> {
        self.progress.clear();
        let closed = self.style.close(&mut self.buffer, stop).map_err(Fatal::output).and_then(|()| self.flush());
        if let Some(profiler) = self.profiler {
            profiler.finish(rules().into_iter().map(Into::into))?;
        }
        match result.and(closed) {
            Ok(()) | Err(Fatal::ClosedPipe) => Ok(self.status),
            Err(fatal) => Err(fatal),
        }
    }
}
