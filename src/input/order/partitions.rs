//! The partitions of a source with offsets: which of their records have counted, and their merge by time.
//!
//! A broker gives each partition in order, but may give a long stretch of one before the next. So a record is held back
//! while a known partition has none at hand and may still bring an earlier one, as it is for a silent source.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::flow::Flow;
use super::jumps::Queued;
use super::repeats::{Repeats, sample_of};
use super::tracker::{ItemStatus, ProgressTracker};
use crate::input::bookmark::{Key, PartitionBookmark};
use crate::input::budget::Budget;
use crate::input::counts::Counts;
use crate::input::logs::{Entry, Log};
use crate::options::Warn;

/// Partitions are limited, as the progress of each is stored with every shot.
const MOST_PARTITIONS: usize = 4096;
/// A pipe also pauses in the middle of a backlog, so a silent partition is waited for at least this long.
const LEAST_WAIT: Duration = Duration::from_millis(250);
/// The most bytes that are held back. A partition that has gone idle makes a backlog fill all of them.
const MOST_BYTES: usize = 64 << 20;
/// A partition is as early as the earliest of this many first records, so that one wrong time does not hold it up.
const FIRST_RECORDS: usize = 4;

#[derive(Default)]
struct Partition {
    /// Its name in the state.
    key: String,
    tracker: ProgressTracker,
    repeats: Repeats,
    held_back: VecDeque<Queued>,
    /// The time at which its last record was passed on.
    reached: Option<i64>,
    /// Since when it has kept another partition waiting while the source was silent.
    silent_since: Option<Instant>,
}

#[derive(Default)]
pub(in crate::input) struct Partitions {
    /// The prefix of each name in the state, which tells these partitions from those of other sources.
    prefix: String,
    all: Vec<Partition>,
    by_name: HashMap<String, u16>,
    /// The hash of the source's options, and whether its records have times of their own.
    options: u64,
    has_own_times: bool,
    /// Whether the partitions are merged by time.
    pub are_merged: bool,
    wait: Duration,
    /// The bytes that are held back, and how many may be.
    bytes: usize,
    most_bytes: usize,
    /// Until when a silent partition keeps the others waiting.
    pub(super) held_until: Option<Instant>,
    has_doubted: bool,
    counts: Arc<Counts>,
    warn: Warn,
}

/// Whether a stored partition's key has a prefix, and so belongs to a source after the first.
fn is_prefixed(key: &str) -> bool {
    key.split_once('#').is_some_and(|(ordinal, _)| ordinal.parse::<u16>().is_ok())
}

impl Partition {
    fn time(&self) -> Option<i64> {
        self.held_back.iter().take(FIRST_RECORDS).map(|queued| queued.entry.shot.time).min()?
    }
}

impl Partitions {
    pub(super) fn new(log: &Log) -> Self {
        let spec = log.opener.spec.as_deref();
        let has_own_times = spec.is_some_and(|spec| spec.has_times() && !spec.has_arrival_times());
        Self {
            options: spec.map_or(0, |spec| spec.hash),
            has_own_times,
            are_merged: has_own_times && spec.is_some_and(|spec| spec.has_partitions()),
            counts: Arc::clone(&log.opener.counts),
            warn: log.opener.warn.clone(),
            ..Self::default()
        }
    }

    /// Says how many earlier sources have offsets too, so that their partitions get different names in the state.
    pub fn set_ordinal(&mut self, ordinal: usize) {
        self.prefix = if ordinal == 0 { String::new() } else { format!("{}#", ordinal + 1) };
    }

    pub(super) fn configure(&mut self, lateness: Duration, budget: Budget) {
        self.wait = lateness.max(LEAST_WAIT);
        self.most_bytes = budget.ahead().min(MOST_BYTES);
    }

    /// The position of a partition, which is added if it is new. `None` past the limit.
    fn position(&mut self, name: &str) -> Option<u16> {
        if !self.by_name.contains_key(name) && self.all.len() < MOST_PARTITIONS {
            self.by_name.insert(name.to_owned(), self.all.len() as u16);
            self.all.push(Partition { key: format!("{}{name}", self.prefix), ..Partition::default() });
        }
        self.by_name.get(name).copied()
    }

    /// Takes in the stored partitions that are this source's. Returns whether there are any.
    pub(super) fn resume(&mut self, stored: &BTreeMap<String, PartitionBookmark>) -> bool {
        for (key, PartitionBookmark { progress, samples }) in stored {
            let name = key.strip_prefix(&self.prefix).filter(|name| !self.prefix.is_empty() || !is_prefixed(name));
            if let Some(position) = name.and_then(|name| self.position(name)) {
                let partition = &mut self.all[usize::from(position)];
                partition.tracker = ProgressTracker::new(progress.clone());
                partition.repeats = Repeats::new(samples.filter(|samples| samples.options == self.options));
            }
        }
        !self.all.is_empty()
    }

    pub(super) fn tracker(&mut self, partition: u16) -> &mut ProgressTracker {
        &mut self.all[usize::from(partition)].tracker
    }

    pub(super) fn released_time(&self) -> Option<i64> {
        self.all.iter().filter_map(|partition| partition.tracker.released_time()).max()
    }

    pub(super) fn release_all(&mut self, key: Key) {
        for partition in &mut self.all {
            partition.tracker.release(key);
        }
    }

    /// The partition of a record that has one, and what earlier runs did with it. Must be called as it is read.
    pub(super) fn classify(&mut self, entry: &Entry) -> Result<Option<(u16, ItemStatus)>, String> {
        let Some(offset) = &entry.offset else { return Ok(None) };
        let (name, known) = (&offset.partition, self.all.len());
        let past_limit = || format!("this record's partition is past the limit of {MOST_PARTITIONS}");
        let position = self.position(name).ok_or_else(past_limit)?;
        if self.all.len() > known && name.rsplit_once('/').is_some_and(|(_, last)| self.by_name.contains_key(last)) {
            let cause = "the state has offsets under fewer fields, which do not apply, so its records may count again";
            self.warn.say(&format!("warning: {}: partition `{name}` is new: {cause}", entry.shot.place()));
        }
        let partition = &mut self.all[usize::from(position)];
        let status = partition.tracker.classify(offset.offset, entry.shot.time);
        partition.silent_since = None;
        if status == ItemStatus::Counted {
            self.counts.skipped.increment();
        }
        let time = entry.shot.time.filter(|_| self.has_own_times);
        let sample = sample_of(entry, offset.offset, time);
        if let Some(cause) = partition.repeats.check(sample, time, status == ItemStatus::Counted, self.options) {
            self.doubt(&format!("{}: records of partition `{name}` are", entry.shot.place()), cause);
        }
        Ok(Some((position, status)))
    }

    /// Says once that the records which are skipped may be new ones.
    fn doubt(&mut self, subject: &str, cause: &str) {
        if !std::mem::replace(&mut self.has_doubted, true) {
            let remedy = "for a second topic, name that too, as in `--offset topic,partition,offset`; for a topic that \
                          was made anew, run `overground state DIR --forget-offsets`";
            self.warn.say(&format!("warning: {subject} skipped, as their offsets have counted, but {cause}; {remedy}"));
        }
    }

    /// To be called at the end of the source.
    pub(super) fn say_summary(&mut self) {
        let (name, skipped) = (self.counts.name.clone(), self.counts.skipped.get());
        if self.has_doubted {
            self.warn.say(&format!("warning: {name}: in all, {skipped} of its records were skipped for their offsets"));
        } else if let Some(cause) = self.all.iter().find_map(|partition| partition.repeats.check_end()) {
            self.doubt(&format!("{name}: {skipped} of its records were"), cause);
        }
    }

    /// Keeps a record until its turn, or gives it back if it need not wait.
    pub(super) fn hold_back(&mut self, queued: Queued) -> Option<Queued> {
        let Some(partition) = queued.partition.filter(|_| self.are_merged) else { return Some(queued) };
        self.bytes += queued.entry.shot.size();
        self.all[usize::from(partition)].held_back.push_back(queued);
        None
    }

    /// The partition whose first record is the earliest, unless one that has none may still bring an earlier one.
    pub(super) fn next_in_time(&mut self, flow: Flow) -> Option<usize> {
        self.held_until = None;
        if self.bytes == 0 {
            return None;
        }
        let first = |(position, partition): (usize, &Partition)| {
            Some((partition.held_back.front()?.entry.number, position)).map(|first| (partition.time(), first))
        };
        let (time, (_, position)) = self.all.iter().enumerate().filter_map(first).min()?;
        let mut behind = self.all.iter_mut().filter(|other| other.held_back.is_empty() && other.reached < time);
        let must_wait = match flow {
            _ if self.bytes > self.most_bytes => false,
            Flow::Reading => behind.next().is_some(),
            Flow::Silent { since, .. } => {
                let since = behind.map(|other| *other.silent_since.get_or_insert(since)).max();
                let until = since.and_then(|since| since.checked_add(self.wait));
                self.held_until = until.filter(|&until| Instant::now() < until);
                self.held_until.is_some()
            }
            Flow::Left(_) | Flow::Ended => false,
        };
        (!must_wait).then_some(position)
    }

    pub(super) fn pass_on(&mut self, position: usize) -> Option<Queued> {
        let partition = &mut self.all[position];
        partition.reached = partition.time().or(partition.reached);
        partition.held_back.pop_front().inspect(|queued| self.bytes -= queued.entry.shot.size())
    }

    pub(super) fn note_taken(&mut self, Queued { entry, partition, .. }: &Queued) {
        let (Some(position), Some(offset)) = (partition, &entry.offset) else { return };
        let (partition, time) = (&mut self.all[usize::from(*position)], entry.shot.time.filter(|_| self.has_own_times));
        partition.tracker.take(offset.offset);
        partition.repeats.note_taken(sample_of(entry, offset.offset, time), time, self.options);
    }

    /// The number in the source of the first record that each partition holds back.
    pub(super) fn first_numbers(&self) -> impl Iterator<Item = i64> {
        self.all.iter().filter_map(|partition| Some(partition.held_back.front()?.entry.number))
    }

    /// Forgets what has counted, and gives the bookmarks if they `are_wanted`. `passed_on` has the records that have
    /// left and have not been taken.
    pub(super) fn bookmarks(
        &mut self,
        passed_on: &VecDeque<Queued>,
        are_wanted: bool,
    ) -> Vec<(String, PartitionBookmark)> {
        let offset = |queued: &Queued| Some((queued.entry.offset.as_ref()?.offset, !queued.was_held));
        let mut bookmarks = Vec::new();
        for (position, Partition { key, tracker, repeats, held_back, .. }) in (0..).zip(&mut self.all) {
            let (own, taken) = (passed_on.iter().filter(|queued| queued.partition == Some(position)), tracker.taken);
            let held_back = held_back.iter().filter_map(offset).take_while(|&(offset, _)| offset <= taken);
            let progress = tracker.progress(own.filter_map(offset).chain(held_back));
            if are_wanted && progress.read >= 0 {
                bookmarks.push((key.clone(), PartitionBookmark { progress, samples: repeats.of_taken }));
            }
        }
        bookmarks
    }
}
