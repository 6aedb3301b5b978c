//! One HdrHistogram for each phase, in nanoseconds.

use std::io::{self, Write};
use std::time::{Duration, SystemTime};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};

use super::record::{PHASES, Times};

pub const QUANTILES: [(&str, f64); 5] = [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("max", 1.0)];

/// Longer times count as this.
const LONGEST: Duration = Duration::from_secs(7 * 24 * 3600);

pub struct Histograms([Histogram<u64>; PHASES.len()]);

impl Default for Histograms {
    fn default() -> Self {
        Self(PHASES.map(|_| Histogram::new(3).expect("three significant digits are valid")))
    }
}

impl Histograms {
    pub fn record(&mut self, times: Times) {
        for (histogram, time) in self.0.iter_mut().zip(times) {
            // The histogram grows as needed, so recording cannot fail up to `LONGEST`.
            let _ = histogram.record(time.min(LONGEST).as_nanos() as u64);
        }
    }

    pub fn shots(&self) -> u64 {
        self.0[0].len()
    }

    pub fn milliseconds(&self, phase: usize, quantile: f64) -> f64 {
        self.0[phase].value_at_quantile(quantile) as f64 / 1e6
    }

    /// For each phase that took any time: its name, the first shot's time, and the quantiles.
    pub fn table(&self, first: Times) -> Vec<(&'static str, Vec<f64>)> {
        let row = |phase: usize| {
            let quantiles = QUANTILES.iter().map(|&(_, quantile)| self.milliseconds(phase, quantile));
            (PHASES[phase], std::iter::once(first[phase].as_secs_f64() * 1e3).chain(quantiles).collect::<Vec<_>>())
        };
        (0..PHASES.len())
            .map(row)
            .filter(|(phase, times)| *phase != "wait" || times.iter().any(|&time| time > 0.0))
            .collect()
    }

    /// Starts an interval log.
    pub fn write_header(out: &mut impl Write, start: SystemTime) -> io::Result<()> {
        let mut builder = IntervalLogWriterBuilder::new();
        builder.add_comment(
            "Overground shot latency in nanoseconds. The total has no tag; each phase is tagged with its name.",
        );
        builder
            .with_start_time(start)
            .with_base_time(start)
            .begin_log_with(out, &mut V2DeflateSerializer::new())
            .map(drop)
    }

    /// Appends one interval to a log, and starts the next.
    pub fn write_interval(&mut self, out: &mut impl Write, start: Duration, length: Duration) -> io::Result<()> {
        let (mut serializer, mut builder) = (V2DeflateSerializer::new(), IntervalLogWriterBuilder::new());
        let mut lines = Vec::new();
        let mut log = builder.with_max_value_divisor(1e6).begin_log_with(&mut lines, &mut serializer)?;
        for (index, histogram) in self.0.iter_mut().enumerate() {
            log.write_histogram(histogram, start, length, Tag::new(PHASES[index]).filter(|_| index > 0))
                .map_err(|cause| io::Error::other(cause.to_string()))?;
            histogram.reset();
        }
        drop(log);
        // Each writer starts with a comment on its divisor, which a log needs only once.
        for line in lines.split_inclusive(|&byte| byte == b'\n').filter(|line| !line.starts_with(b"#")) {
            out.write_all(line)?;
        }
        Ok(())
    }
}
