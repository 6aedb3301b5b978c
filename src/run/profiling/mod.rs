//! What is measured of a run's shots, and where that goes.

pub(crate) mod histograms;
pub(crate) mod metrics;
mod profiler;
pub(crate) mod record;
pub(crate) mod shares;

use std::net::SocketAddr;
use std::path::Path;
use std::sync::Arc;

use metrics::{Metrics, Sampled};
use profiler::Profiler;
use record::{Record, Times};

use crate::error::{Error, ErrorKind};
use crate::input::Shots;
use crate::options::Warn;
use crate::reply::{Replied, RuleCost};

#[cfg(feature = "serve")]
fn listen(address: &str, metrics: Arc<Sampled>) -> std::io::Result<(SocketAddr, Box<dyn Send + Sync>)> {
    let server = crate::http::serve_metrics(address, move || metrics.page().ok())?;
    Ok((server.address, Box::new(server)))
}

#[cfg(not(feature = "serve"))]
fn listen(_: &str, _: Arc<Sampled>) -> std::io::Result<(SocketAddr, Box<dyn Send + Sync>)> {
    Err(std::io::Error::other("this build lacks the feature `serve`"))
}

/// Where the stats of a [`Run`](crate::Run) go. By default they go nowhere.
#[derive(Default)]
#[must_use]
pub struct Profiling {
    metrics: Option<Metrics>,
    /// The address of the metrics, and what listens there until it is dropped.
    server: Option<(SocketAddr, Box<dyn Send + Sync>)>,
    profiler: Option<Profiler>,
    /// The first write that has failed. No reply is lost to it.
    pub(super) failure: Option<Error>,
}

impl Profiling {
    /// Nothing is measured until it is asked for.
    pub fn new() -> Self {
        Self::default()
    }

    /// Serves `/metrics` for Prometheus and `/healthz` at `HOST:PORT`, from now until the run is closed.
    /// It needs the feature `serve`.
    pub fn metrics(mut self, address: &str) -> Result<Self, Error> {
        let cannot = |cause| Error::new(ErrorKind::Io, format!("cannot serve the metrics at `{address}`: {cause}"));
        self.server = Some(listen(address, self.sampled_metrics()).map_err(cannot)?);
        Ok(self)
    }

    /// Where the metrics are served. It tells the port that 0 has become.
    pub fn metrics_address(&self) -> Option<SocketAddr> {
        self.server.as_ref().map(|(address, _)| *address)
    }

    /// Has the metrics gathered from now on.
    pub(crate) fn sampled_metrics(&mut self) -> Arc<Sampled> {
        Arc::clone(&self.metrics.get_or_insert_default().sampled)
    }

    /// Writes each shot's stats to this file as JSON Lines, for `overground report`.
    pub fn profile(mut self, path: impl AsRef<Path>) -> Result<Self, Error> {
        self.profiler.get_or_insert_default().create_profile(path.as_ref()).map(|()| self)
    }

    /// Writes an HdrHistogram interval log of each phase to this file.
    pub fn histogram_log(mut self, path: impl AsRef<Path>) -> Result<Self, Error> {
        self.profiler.get_or_insert_default().create_log(path.as_ref()).map(|()| self)
    }

    /// Receives a table of the latencies and the costliest rules when the run is closed.
    pub fn summary(mut self, receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        self.profiler.get_or_insert_default().summary = Some(Warn::new(receiver));
        self
    }

    pub(super) fn has_profiler(&self) -> bool {
        self.profiler.is_some()
    }

    pub(super) fn count_records_of(&self, shots: &Shots) {
        if let Some(metrics) = &self.metrics {
            metrics.set_sources(shots.counts());
        }
    }

    pub(super) fn observe(&mut self, replied: &Replied, times: impl Fn() -> Times) {
        if let Some(metrics) = &self.metrics {
            metrics.observe(replied, times());
        }
        if let Some(profiler) = &mut self.profiler {
            let times = times();
            self.failure = self.failure.take().or(profiler.record(Record::new(replied, times), times).err());
        }
    }

    pub(super) fn finish(self, rules: impl FnOnce() -> Vec<RuleCost>) -> Result<(), Error> {
        self.profiler.map_or(Ok(()), |profiler| profiler.finish(rules().into_iter().map(Into::into)))?;
        self.failure.map_or(Ok(()), Err)
    }
}

impl std::fmt::Debug for Profiling {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Profiling").field("metrics", &self.metrics_address()).finish_non_exhaustive()
    }
}
