//! Gathers the stats of a run: for the summary, the profile and the interval log.

use std::fmt::Write as _;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use super::histograms::{Histograms, QUANTILES};
use super::record::{Record, Rule, Times};
use super::shares::{self, Shares};
use crate::error::Error;
use crate::options::Warn;

const INTERVAL: Duration = Duration::from_secs(1);
const RULES_IN_SUMMARY: usize = 5;
const RULES_IN_PROFILE: usize = 50;

struct Output {
    path: PathBuf,
    file: BufWriter<File>,
}

fn cannot_write(path: &Path) -> impl Fn(io::Error) -> Error {
    move |cause| Error::io(format_args!("cannot write {}", path.display()), &cause)
}

impl Output {
    fn create(path: &Path) -> Result<Self, Error> {
        Ok(Self { path: path.into(), file: BufWriter::new(File::create(path).map_err(cannot_write(path))?) })
    }

    fn write(&mut self, write: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>) -> Result<(), Error> {
        write(&mut self.file).map_err(cannot_write(&self.path))
    }
}

#[derive(Default)]
pub(super) struct Profiler {
    pub summary: Option<Warn>,
    /// The first shot builds everything, so it stays out of the histograms.
    first: Option<Times>,
    later: Histograms,
    shares: Shares,
    profile: Option<Output>,
    /// The latest record is held back, as the last one of a profile gets the costliest rules.
    last: Option<Record>,
    log: Option<(Output, Histograms)>,
    /// When the first file was made.
    started: Option<Instant>,
    interval_start: Duration,
}

impl Profiler {
    pub fn create_profile(&mut self, path: &Path) -> Result<(), Error> {
        self.started.get_or_insert_with(Instant::now);
        Output::create(path).map(|profile| self.profile = Some(profile))
    }

    pub fn create_log(&mut self, path: &Path) -> Result<(), Error> {
        self.started = Some(Instant::now());
        let (log, _) = self.log.insert((Output::create(path)?, Histograms::default()));
        log.write(|file| Histograms::write_header(file, SystemTime::now()))
    }

    fn age(&self) -> Duration {
        self.started.map_or(Duration::ZERO, |started| started.elapsed())
    }

    pub fn record(&mut self, record: Record, times: Times) -> Result<(), Error> {
        self.shares.add(&record.workers, self.first.is_none());
        if self.first.is_none() {
            self.first = Some(times);
        } else {
            self.later.record(times);
            if let Some((_, histograms)) = &mut self.log {
                histograms.record(times);
            }
        }
        let earlier = self.last.replace(record);
        self.write(earlier.as_ref())?;
        if self.age() >= self.interval_start + INTERVAL { self.flush() } else { Ok(()) }
    }

    fn write(&mut self, record: Option<&Record>) -> Result<(), Error> {
        let Some((profile, record)) = self.profile.as_mut().zip(record) else { return Ok(()) };
        profile.write(|file| {
            serde_json::to_writer(&mut *file, record).map_err(io::Error::from).and_then(|()| file.write_all(b"\n"))
        })
    }

    fn flush(&mut self) -> Result<(), Error> {
        let now = self.age();
        let start = std::mem::replace(&mut self.interval_start, now);
        if let Some((log, histograms)) = &mut self.log {
            log.write(|file| histograms.write_interval(file, start, now - start).and_then(|()| file.flush()))?;
        }
        if let Some(profile) = &mut self.profile {
            profile.write(Write::flush)?;
        }
        Ok(())
    }

    /// `rules` come with the costliest first.
    pub fn finish(mut self, rules: impl Iterator<Item = Rule>) -> Result<(), Error> {
        let rules: Vec<_> = rules.filter(|rule| rule.matches > 0).take(RULES_IN_PROFILE).collect();
        if let Some((first, receiver)) = self.first.zip(self.summary.as_ref()) {
            receiver.say(&self.summarise(first, &rules[..rules.len().min(RULES_IN_SUMMARY)]));
        }
        let last = self.last.take().map(|last| Record { costliest_rules: rules, ..last });
        self.write(last.as_ref())?;
        self.flush()
    }

    fn summarise(&self, first: Times, rules: &[Rule]) -> String {
        let mut text = format!(
            "Latency in ms: the first shot, and the {} after it\n{:<10}{:>11}",
            self.later.shots(),
            "phase",
            "first"
        );
        text.extend(QUANTILES.map(|(name, _)| format!("{name:>11}")));
        for (phase, times) in self.later.table(first) {
            let _ =
                write!(text, "\n{phase:<10}{}", times.iter().map(|time| format!("{time:>11.3}")).collect::<String>());
        }
        if self.shares.rows().len() > 1 {
            text.push_str("\n\nWork by worker");
            for row in [shares::HEADER.map(String::from).to_vec()].into_iter().chain(self.shares.rows()) {
                let _ = write!(
                    text,
                    "\n{:<6}{}",
                    row[0],
                    row[1..].iter().map(|cell| format!("{cell:>16}")).collect::<String>()
                );
            }
        }
        let _ = write!(text, "\n\nCostliest rules\n{:>10}{:>14}{:>15}  rule", "time in ms", "matches", "arranged rows");
        for Rule { place, text: rule, matches, time_us, arranged_rows } in rules {
            let _ = write!(text, "\n{:>10.3}{matches:>14}{arranged_rows:>15}  {place}: {rule}", *time_us as f64 / 1e3);
        }
        text
    }
}
