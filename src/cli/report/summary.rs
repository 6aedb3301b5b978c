//! Reads a profile into what its page shows. Memory does not grow with the number of shots.

use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::cli::Fatal;
use crate::run::profiling::histograms::Histograms;
use crate::run::profiling::record::{PHASES, Record, Rule, Times};
use crate::run::profiling::shares::Shares;

/// The most points on a curve.
const MOST_BUCKETS: usize = 800;
const SLOWEST: usize = 10;

/// Consecutive shots, which are one point on a curve.
#[derive(Clone, Copy, Default)]
pub struct Bucket {
    pub last_shot: u64,
    pub shots: u64,
    /// Summed over the shots, by phase.
    pub milliseconds: [f64; PHASES.len()],
    pub slowest: f64,
    /// The greatest number of rules in the OPT, in `D`, and handed off.
    pub sizes: [usize; 3],
}

impl Bucket {
    fn absorb(&mut self, later: &Self) {
        self.last_shot = later.last_shot;
        self.shots += later.shots;
        self.slowest = self.slowest.max(later.slowest);
        for (ours, theirs) in self.milliseconds.iter_mut().zip(later.milliseconds) {
            *ours += theirs;
        }
        for (ours, theirs) in self.sizes.iter_mut().zip(later.sizes) {
            *ours = theirs.max(*ours);
        }
    }
}

#[derive(Default)]
pub struct Summary {
    pub first: Times,
    pub later: Histograms,
    /// The first shot has a bucket of its own.
    pub buckets: Vec<Bucket>,
    bucket_length: u64,
    pub slowest: Vec<Record>,
    pub rules: Vec<Rule>,
    pub shares: Shares,
    pub refused: u64,
}

impl Summary {
    pub fn read(path: &Path) -> Result<Self, Fatal> {
        let mut summary = Self { bucket_length: 1, ..Self::default() };
        let mut lines = BufReader::new(std::fs::File::open(path).map_err(Fatal::file("read", path))?);
        let (mut line, mut number) = (Vec::new(), 1);
        while lines.read_until(b'\n', &mut line).map_err(Fatal::file("read", path))? > 0 {
            let text = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line);
            match serde_json::from_slice(text) {
                Ok(record) => summary.add(record),
                Err(_) if text.trim_ascii().is_empty() => {}
                // A run that was killed leaves half a line at the end.
                Err(cause) if cause.is_eof() && !text.ends_with(b"\n") && !summary.buckets.is_empty() => {
                    crate::cli::say(&format!(
                        "warning: {}:{number}: the last line is cut off, and is left out",
                        path.display()
                    ));
                }
                Err(cause) => {
                    return Err(Fatal::Message(format!(
                        "{}:{number}: this is no line of a profile in UTF-8: {cause}",
                        path.display()
                    )));
                }
            }
            number += 1;
            line.clear();
        }
        if summary.buckets.is_empty() {
            Err(Fatal::Message(format!("{} has no shots", path.display())))
        } else {
            Ok(summary)
        }
    }

    fn add(&mut self, mut record: Record) {
        let times = record.latency_us.times();
        let milliseconds = times.map(|time| time.as_secs_f64() * 1e3);
        let sizes = [record.opt.rules, record.opt.deleted, record.opt.handed_off];
        let bucket = Bucket { last_shot: record.shot, shots: 1, milliseconds, slowest: milliseconds[0], sizes };
        self.shares.add(&record.workers, self.buckets.is_empty());
        if self.buckets.is_empty() {
            self.first = times
        } else {
            self.later.record(times)
        }
        match &mut self.buckets[..] {
            [_, .., last] if last.shots < self.bucket_length => last.absorb(&bucket),
            _ => self.buckets.push(bucket),
        }
        if self.buckets.len() > MOST_BUCKETS + 1 {
            let merge = |pair: &[Bucket]| {
                pair[1..].iter().fold(pair[0], |mut bucket, later| {
                    bucket.absorb(later);
                    bucket
                })
            };
            self.buckets = self.buckets[..1].iter().copied().chain(self.buckets[1..].chunks(2).map(merge)).collect();
            self.bucket_length *= 2;
        }
        self.refused += u64::from(record.result == "ERROR");
        if !record.costliest_rules.is_empty() {
            self.rules = std::mem::take(&mut record.costliest_rules);
        }
        let position = self.slowest.partition_point(|slower| slower.latency_us.times()[0] >= times[0]);
        if position < SLOWEST {
            self.slowest.insert(position, record);
            self.slowest.truncate(SLOWEST);
        }
    }
}
