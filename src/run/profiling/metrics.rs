//! The figures of a run for Prometheus. A shot only adds to atomic counters, so no client can delay it.
//!
//! A new metric is registered and updated here, and listed in `docs/metrics.md`. A figure about a source is counted in
//! `input/counts.rs`. One about a shot goes into `Stats`, which `session/engine/answering.rs` and `pipeline/finish.rs`
//! fill, or into `OptStats` of the dataflows. Profiles get it from `record.rs`.

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::proto::MetricFamily;
use prometheus::{Gauge, Histogram, HistogramOpts, HistogramVec, IntCounterVec, IntGauge, Opts, Registry, TextEncoder};

use super::record::{PHASES, Times};
use crate::input::Counts;
use crate::reply::{self, Outcome, Replied};
use crate::time;

/// The bounds of the histograms in seconds. One is 40 ms, the frame of a game.
const BUCKETS: [f64; 16] =
    [0.0001, 0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.02, 0.04, 0.1, 0.25, 0.5, 1.0, 2.5, 10.0, 60.0];
const RESULTS: [&str; 6] = ["SATISFIABLE", "UNSATISFIABLE", "OPTIMUM FOUND", "UNKNOWN", "SKIPPED", "ERROR"];
const NO_TIME: i64 = i64::MIN;

/// What is read only when a client asks.
pub(crate) struct Sampled {
    registry: Registry,
    sources: Mutex<Vec<Arc<Counts>>>,
    event_time: AtomicI64,
    /// Gives further metrics.
    pub more: OnceLock<Box<dyn Fn() -> Vec<MetricFamily> + Send + Sync>>,
}

fn register<C: Collector + Clone + 'static>(registry: &Registry, collector: C) -> prometheus::Result<C> {
    registry.register(Box::new(collector.clone())).map(|()| collector)
}

impl Sampled {
    pub fn page(&self) -> prometheus::Result<String> {
        let fresh = Registry::new();
        let about =
            Opts::new("overground_records_total", "Records and lines that have been read, by what became of them.");
        let records = register(&fresh, IntCounterVec::new(about, &["source", "outcome"])?)?;
        for source in self.sources.lock().iter() {
            let Counts { accepted, empty, refused, skipped, .. } = &**source;
            for (outcome, count) in
                [("accepted", accepted), ("empty", empty), ("refused", refused), ("skipped", skipped)]
            {
                records.with_label_values(&[&source.name, outcome]).inc_by(count.get());
            }
        }
        let event_time = self.event_time.load(Relaxed);
        let lag =
            Gauge::new("overground_event_lag_seconds", "The machine's time less that of the last shot with one.")?;
        register(&fresh, lag)?.set(if event_time == NO_TIME {
            f64::NAN
        } else {
            time::now().saturating_sub(event_time) as f64 / 1e3
        });
        let memory = IntGauge::new("process_resident_memory_bytes", "Resident memory size in bytes.")?;
        register(&fresh, memory)?.set(memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem as i64));
        let more = self.more.get().map(|more| more()).unwrap_or_default();
        TextEncoder::new().encode_to_string(&[self.registry.gather(), fresh.gather(), more].concat())
    }
}

pub struct Metrics {
    shots: IntCounterVec,
    phases: [Histogram; PHASES.len()],
    rules: IntGauge,
    pub sampled: Arc<Sampled>,
}

impl Default for Metrics {
    fn default() -> Self {
        Self::new().expect("the metrics are well formed")
    }
}

impl Metrics {
    fn new() -> prometheus::Result<Self> {
        let registry = Registry::new();
        let shots = IntCounterVec::new(Opts::new("overground_shots_total", "Shots by their result."), &["result"])?;
        for result in RESULTS {
            shots.with_label_values(&[result]).reset();
        }
        let about = HistogramOpts::new("overground_shot_seconds", "The time of a shot, and of each of its phases.");
        let phases = register(&registry, HistogramVec::new(about.buckets(BUCKETS.into()), &["phase"])?)?;
        let rules = IntGauge::new("overground_opt_rules", "The ground rules that are kept.")?;
        Ok(Self {
            shots: register(&registry, shots)?,
            phases: PHASES.map(|phase| phases.with_label_values(&[phase])),
            rules: register(&registry, rules)?,
            sampled: Arc::new(Sampled {
                registry,
                sources: Mutex::default(),
                event_time: NO_TIME.into(),
                more: OnceLock::new(),
            }),
        })
    }

    pub fn set_sources(&self, sources: Vec<Arc<Counts>>) {
        *self.sampled.sources.lock() = sources;
    }

    pub fn observe(&self, replied: &Replied, times: Times) {
        self.shots.with_label_values(&[reply::result(replied)]).inc();
        if let Some(reply) = replied.as_ref().ok().filter(|reply| reply.outcome() != Outcome::Skipped) {
            for (phase, time) in self.phases.iter().zip(times) {
                phase.observe(time.as_secs_f64());
            }
            self.sampled.event_time.store(reply.clock.unwrap_or(NO_TIME), Relaxed);
            self.rules.set(reply.stats().opt.rules as i64);
        }
    }
}
