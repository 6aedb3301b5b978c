//! The flags of `run` for a host such as the Python package, so that both mean the same by them. It is no API.

use std::ffi::OsString;
use std::io::Read;
use std::time::{Duration, Instant};

use super::Fatal;
use super::args::{Arguments, Command, RunArguments};
use super::input::Host;
use super::metrics::Metrics;
use super::profile::Profiler;
use super::record::{self, Record};
use super::replies;
use crate::error::{Error, ErrorKind};
use crate::input::{Shot, Shots};
use crate::options::{Options, Parts};
use crate::reply::{Replied, Reply};
use crate::session::Session;

fn message(fatal: Fatal) -> String {
    if let Fatal::Message(message) = fatal { message } else { String::new() }
}

fn cannot_write(fatal: Fatal) -> Error {
    Error::new(ErrorKind::Io, message(fatal))
}

/// Some flags of `run`. Its errors are ready to print.
pub struct Call(Box<RunArguments>);

impl Call {
    pub fn parse(flags: Vec<OsString>) -> Result<Self, String> {
        let words = ["overground", "run", "program"].map(OsString::from).into_iter().chain(flags);
        match <Arguments as clap::Parser>::try_parse_from(words).map(|arguments| arguments.command) {
            Ok(Command::Run(arguments)) => Ok(Self(arguments)),
            Ok(_) => unreachable!("the command is `run`"),
            Err(error) => {
                Err(error.to_string().split("\n\n").next().unwrap_or_default().trim_start_matches("error: ").to_owned())
            }
        }
    }

    pub fn options(&self) -> Result<Options, String> {
        self.0.options().map_err(message)
    }

    pub fn parts(&self) -> Option<Parts> {
        self.0.program.parts
    }

    pub fn profile(&self) -> Result<Profile, Error> {
        let metrics = self.0.profiling.metrics.as_deref().map(Metrics::serve).transpose().map_err(cannot_write)?;
        Ok(Profile { metrics, profiler: Profiler::new(&self.0.profiling).map_err(cannot_write)?, failure: None })
    }

    /// Gives the call the memory limit of a session.
    pub fn limited_as(mut self, session: &Session) -> Self {
        self.0.input.max_memory = Some(session.max_memory());
        self
    }

    /// The shots, and whether an undelivered reply comes before them. Each of the `readers` stands for the file of its
    /// name.
    pub fn open(
        &self,
        readers: Vec<(String, Box<dyn Read + Send>)>,
        warn: impl Fn(&str) + Send + Sync + 'static,
    ) -> Result<(Shots, bool), String> {
        let shots =
            self.0.input.open(&self.0.program, Host { readers, warn: Some(Box::new(warn)) }).map_err(message)?;
        let repeats = self.0.input.repeats(&shots);
        Ok((shots, repeats))
    }
}

/// What `--stats`, `--profile`, `--histogram-log` and `--metrics` gather.
pub struct Profile {
    profiler: Option<Profiler>,
    metrics: Option<Metrics>,
    /// The first failed write. It is reported at the end, so that no reply is lost to it.
    failure: Option<Error>,
}

fn describe(replied: &Replied, total: Duration) -> (Record, record::Times) {
    let stats = replied.as_ref().map(|reply| *reply.stats()).unwrap_or_default();
    let workers = replied.as_ref().map_or(&[][..], Reply::workers);
    let times = record::times(&stats, Duration::ZERO, total, Duration::ZERO);
    (Record::new(replies::number(replied), replies::result(replied), &stats, workers, times), times)
}

/// The `stats` of a JSON reply.
pub fn stats(reply: &Reply) -> String {
    serde_json::to_string(&describe(&Ok(reply.clone()), reply.stats().latency.total).0).unwrap_or_default()
}

impl Profile {
    pub fn count_records_of(&self, shots: &Shots) {
        if let Some(metrics) = &self.metrics {
            metrics.set_sources(shots.counts());
        }
    }

    pub fn metrics_address(&self) -> Option<String> {
        Some(self.metrics.as_ref()?.address()?.to_string())
    }

    pub fn submit(&mut self, session: &mut Session, shot: &Shot) -> Replied {
        let started = Instant::now();
        let replied = session.submit(shot);
        if let Some(metrics) = &self.metrics {
            metrics.observe(&replied, describe(&replied, started.elapsed()).1);
        }
        if let Some(profiler) = &mut self.profiler {
            let (record, times) = describe(&replied, started.elapsed());
            if let Err(fatal) = profiler.record(record, times) {
                self.failure.get_or_insert(cannot_write(fatal));
            }
        }
        replied
    }

    pub fn finish(self, session: &Session) -> Result<(), Error> {
        if let Some(profiler) = self.profiler {
            profiler.finish(session.rule_costs().into_iter().map(Into::into)).map_err(cannot_write)?;
        }
        self.failure.map_or(Ok(()), Err)
    }
}

/// A reply or an answer as bytes, which only the same release reads.
pub fn to_bytes(value: &impl serde::Serialize) -> Vec<u8> {
    bincode::serialize(&(env!("CARGO_PKG_VERSION"), value)).unwrap_or_default()
}

pub fn from_bytes<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let (version, value): (String, T) = bincode::deserialize(bytes).ok()?;
    (version == env!("CARGO_PKG_VERSION")).then_some(value)
}
