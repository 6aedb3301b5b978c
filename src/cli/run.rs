//! `overground run`.

use std::sync::Arc;
use std::time::Instant;

use super::args::{ProfilingArguments, RunArguments};
use super::replies::Context;
use super::reporter::Reporter;
use super::signals::Hangup;
use super::stops::Stops;
use super::{Exit, Fatal, LoadFunctions, Output, Status, say, say_error};
use crate::error::{Error, ErrorKind};
use crate::options::{Cluster, OptMode, Options};
use crate::program::Program;
use crate::run::{Profiling, Run, RunEnd};
use crate::session::Session;

/// Listens for stops, and gives the program, its options, and any cluster whose traffic is to be told. `None` once this
/// process has done its work as a peer.
pub fn start(
    arguments: &RunArguments,
    (stops, hangup): (&Arc<Stops>, Hangup),
    load: LoadFunctions,
    exit: Exit,
) -> Result<Option<(Program, Options, Option<Cluster>)>, Fatal> {
    if arguments.cluster.process.is_none_or(|process| process == 0) {
        stops.listen(arguments.clingo.time_limit, hangup, exit)?;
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
            return Ok(None);
        }
        options = options.cluster(cluster);
    }
    Ok(Some((program, options, watched)))
}

pub fn run(mut arguments: RunArguments, load: LoadFunctions, exit: Exit, output: &Output) -> Result<Status, Fatal> {
    let (started, stops) = (Instant::now(), Arc::new(Stops::default()));
    arguments.take_number();
    let Some((program, mut options, watched)) = start(&arguments, (&stops, Hangup::Stops), load, exit)? else {
        return Ok(Status::Answered);
    };
    // The metrics are served while a header is awaited, and while the state is read.
    let profiling = arguments.profiling.listen()?;
    let shots = arguments.input.open(&arguments.program)?;
    let wants_many = options.models != 1 || options.opt_mode == OptMode::All;
    let counts = (arguments.profiling.stats && arguments.clingo.outf.is_some()).then(Arc::default);
    options.clasp_counts.clone_from(&counts);
    let session = Session::new(&program, options)?;
    let context = Context { started, is_terminal: output.is_terminal, enumeration: session.enumeration(), counts };
    let mut reporter = Reporter::new(&arguments, context, wants_many, &shots, output);
    let mut run = Run::new(session, arguments.profiling.complete(profiling)?);
    run.rate = arguments.profiling.rate;
    let resumed = run.resume(shots)?;
    *stops.handle.lock() = Some(run.stop_handle());

    let end = run.deliver(resumed, &mut reporter);
    let cause = stops.cause.get().copied();
    let is_early = matches!(end, Ok(RunEnd::Stopped));
    let status = reporter.finish(cause, is_early);
    let remedy =
        run.session().receipts().map(|_| format!("; the state goes on with shot {}", run.session().shots() + 1));
    let closed = run.close();
    say_traffic(watched.as_ref());
    if let Some(cause) = cause.filter(|_| is_early) {
        say_error(&(cause.complaint() + &remedy.unwrap_or_default()));
    }
    status_of(end.and(closed), status.map(|status| if is_early { Status::Incomplete } else { status }))
}

/// `status` is that of the replies.
pub fn status_of(end: Result<(), Error>, status: Result<Status, Fatal>) -> Result<Status, Fatal> {
    match end {
        Ok(()) => status,
        Err(error) if error.kind() == ErrorKind::State => {
            say_error(&error.to_string());
            status.map(|_| Status::Incomplete)
        }
        Err(error) => Err(error.into()),
    }
}

impl ProfilingArguments {
    pub fn listen(&self) -> Result<Profiling, Error> {
        self.metrics.iter().try_fold(Profiling::new(), |profiling, address| profiling.metrics(address))
    }

    /// Adds all but the metrics. Its files are made only once the session has started.
    pub fn complete(&self, profiling: Profiling) -> Result<Profiling, Error> {
        let has_any_port = self.metrics.as_ref().is_some_and(|given| given.ends_with(":0"));
        if let Some(address) = profiling.metrics_address().filter(|_| has_any_port) {
            say(&format!("The metrics are at http://{address}/metrics"));
        }
        let profiling = self.profile.iter().try_fold(profiling, Profiling::profile)?;
        let profiling = self.histogram_log.iter().try_fold(profiling, Profiling::histogram_log)?;
        Ok(if self.stats { profiling.summary(say) } else { profiling })
    }
}

fn say_traffic(cluster: Option<&Cluster>) {
    if let Some((sent, received)) = cluster.map(Cluster::traffic) {
        say(&format!("Cluster: {sent} bytes sent, {received} bytes received"));
    }
}
