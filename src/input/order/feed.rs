//! One source on its way into the stream.
//!
//! ```text
//! log ─▶ admit ─▶ partitions ─▶ jumps ─▶ take ─▶ refuse, or hold ─▶ release
//!          ╰─▶ skip
//! ```
//!
//! Invariant: each item of the log is at one of these places, and [`Feed::update_bookmark`] stores which. So a later
//! run skips exactly those that have been refused or released.

use std::sync::Arc;
use std::time::Instant;

use crossbeam_channel::Sender;

use super::flow::Flow;
use super::jumps::{Jumps, More, Queued, TimeCheck};
use super::partitions::Partitions;
use super::tracker::{ItemStatus, ProgressTracker};
use crate::error::Error;
use crate::input::bookmark::{Bookmark, Progress, SourceBookmark};
use crate::input::logs::{Entry, Log, Opener};
use crate::input::parse::stated_time;
use crate::input::posted::{Batch, Batches};
use crate::input::shot::{Base, Shot};
use crate::input::text::{Halt, Pause};
use crate::time::TimeReader;

/// Identifies an item: its source, its number there, and any partition and offset.
#[derive(Clone, Copy, Debug)]
pub(in crate::input) struct Origin {
    number: i64,
    offset: i64,
    partition: Option<u16>,
    pub source: u16,
}

/// The way in of a source that requests feed.
pub(in crate::input) struct Posts {
    sender: Sender<Arc<Batch>>,
    /// The number of the last record that has been sent, and the latest time in its batch and those not read before it.
    pub(super) last: i64,
    pub(super) latest: Option<i64>,
}

pub(in crate::input) struct Feed {
    pub posts: Option<Posts>,
    pub log: Log,
    /// The name under which a state folder knows the source, and those that it may have had in other runs.
    pub key: String,
    pub other_keys: Vec<String>,
    /// Whether the source's items come again after a restart.
    pub is_recorded: bool,
    /// For a stream of shots whose times are needed before they are parsed.
    pub times: Option<TimeReader>,
    pub partitions: Partitions,
    pub(super) jumps: Jumps,
    pub(super) flow: Flow,
    /// The latest time that has been accepted of it.
    pub(super) latest: Option<i64>,
    /// Whether the source has been read to its end, so that its items now come as they are written.
    pub(super) has_caught_up: bool,
    tracker: ProgressTracker,
    has_made_events: bool,
    /// Set after a bookmark of format 1, under which items that were refused look like items that were held.
    may_repeat_refusals: bool,
    /// The log's count of reads at its last item.
    reads: u64,
}

impl Feed {
    pub fn new(log: Log, key: String, is_recorded: bool) -> Self {
        Self {
            posts: None,
            partitions: Partitions::new(&log),
            log,
            key,
            other_keys: Vec::new(),
            is_recorded,
            times: None,
            jumps: Jumps::default(),
            flow: Flow::Reading,
            latest: None,
            has_caught_up: false,
            tracker: ProgressTracker::new(Progress::up_to(0)),
            has_made_events: false,
            may_repeat_refusals: false,
            reads: 0,
        }
    }

    pub fn of_requests(opener: Opener) -> Self {
        let ((sender, arrivals), key) = (crossbeam_channel::unbounded(), opener.counts.name.clone());
        let format = Box::new(Batches::new(arrivals, Arc::clone(&opener.counts)));
        Self {
            posts: Some(Posts { sender, last: 0, latest: None }),
            ..Self::new(Log::of_format(opener, format), key, false)
        }
    }

    pub(super) fn post(&mut self, batch: Arc<Batch>) {
        let Some(posts) = self.posts.as_mut().filter(|_| batch.len() > 0) else { return };
        // A time that needs confirming says nothing yet of where the stream is.
        let times = batch.records.iter().filter_map(|record| record.time).filter(|_| self.jumps.limit.is_none());
        posts.latest = times.max().max(posts.latest.filter(|_| posts.last > self.log.number));
        posts.last = batch.last_number();
        let _ = posts.sender.send(batch);
    }

    /// As [`Feed::resume`]. The records that have not counted are among the stored `batches`.
    pub(super) fn resume_posts(&mut self, stored: &Bookmark, batches: &[Arc<Batch>]) {
        let progress = stored.sources.get(&self.key).map_or(Progress::up_to(0), |own| own.progress.clone());
        let own = Vec::from_iter(batches.iter().filter(|batch| batch.source == self.key));
        if self.has_offsets() {
            self.partitions.resume(&stored.partitions);
        }
        self.log.number = own.first().map_or(progress.read, |batch| batch.first - 1);
        self.posts.iter_mut().for_each(|posts| posts.last = self.log.number);
        self.tracker = ProgressTracker::new(progress);
        own.into_iter().for_each(|batch| self.post(Arc::clone(batch)));
    }

    pub fn has_offsets(&self) -> bool {
        self.log.opener.spec.as_ref().is_some_and(|spec| spec.has_offsets())
    }

    pub fn has_arrival_times(&self) -> bool {
        self.log.opener.spec.as_ref().is_some_and(|spec| spec.has_arrival_times())
    }

    fn options(&self) -> Option<u64> {
        self.log.opener.spec.as_ref().map(|spec| spec.hash)
    }

    /// Goes on from what earlier runs have stored under its key.
    pub fn resume(&mut self, stored: &Bookmark) -> Result<(), Error> {
        let own = stored.sources.get(&self.key);
        // No record has made an event, so other options may well be the remedy.
        if own.and_then(|own| own.options_without_events).is_some_and(|options| Some(options) != self.options()) {
            return Ok(());
        }
        let has_partitions = self.has_offsets() && self.partitions.resume(&stored.partitions);
        self.has_made_events = own.map_or(has_partitions, |own| own.options_without_events.is_none());
        let Some(own) = own else { return Ok(()) };
        if !self.is_recorded || own.files.is_empty() {
            self.log.number = own.progress.read;
            self.tracker = ProgressTracker::new(Progress::up_to(own.progress.read));
            return Ok(());
        }
        self.tracker = ProgressTracker::new(own.progress.clone());
        self.may_repeat_refusals = own.is_of_format_1;
        for entry in self.log.resume(&own.files, own.progress.counted, &self.key)? {
            self.admit(entry);
        }
        Ok(())
    }

    /// The latest time of any of its items that has been released.
    pub fn released_time(&self) -> Option<i64> {
        self.tracker.released_time().max(self.partitions.released_time())
    }

    /// Queues an item, unless it has counted. An offset says that in place of the item's number.
    fn admit(&mut self, mut entry: Entry) {
        // The time of a try must not move the stream.
        if let Some(times) = self.times.as_mut().filter(|_| !entry.shot.is_try) {
            entry.shot.time = stated_time(&entry.shot, times);
            times.doubt.warning(|| entry.shot.place()).inspect(|warning| self.log.opener.warn.say(warning));
        }
        match &mut entry.shot.base {
            Base::Record(events) => events.row = entry.number,
            Base::Unmatched => return self.log.opener.counts.skipped.increment(),
            _ => {}
        }
        let by_number = self.tracker.classify(entry.number, entry.shot.time);
        let (partition, status) = match self.partitions.classify(&entry) {
            Ok(Some((partition, status))) => (Some(partition), status),
            Ok(None) => (None, by_number),
            Err(cause) => {
                entry.shot.refuse(&cause);
                (None, by_number)
            }
        };
        let check = match status {
            ItemStatus::Counted => return self.skip(&entry),
            ItemStatus::Held if self.may_repeat_refusals => Some(TimeCheck::Passes),
            ItemStatus::Held => Some(TimeCheck::Confirmed),
            ItemStatus::New => (self.has_arrival_times() || self.is_admitted()).then_some(TimeCheck::Confirmed),
        };
        let queued = Queued { entry, partition, was_held: status == ItemStatus::Held, check, overtaken_by: 0 };
        self.jumps.queue.extend(self.partitions.hold_back(queued));
    }

    /// Whether its times have all been checked when their requests came.
    fn is_admitted(&self) -> bool {
        self.posts.is_some() && self.jumps.limit.is_none() && !self.has_offsets()
    }

    fn skip(&mut self, entry: &Entry) {
        if entry.shot.time.is_some() {
            self.jumps.note_overtaking();
        }
        // A pipe's repeated item got its number when it first came, so it must not use up another.
        if !self.is_recorded && self.posts.is_none() {
            self.log.number = entry.number - 1;
            self.tracker.free_number(entry.number);
        }
    }

    /// The position in the queue of its next item, reading as far as that takes. `reads` counts the reads of all
    /// sources: one that had nothing is asked again only after another has read more.
    pub(super) fn ready(&mut self, stream: Option<i64>, reads: &mut u64) -> Result<Option<usize>, Error> {
        loop {
            let in_log = match self.flow {
                Flow::Reading => More::Perhaps,
                Flow::Silent { reads: then, .. } if then != *reads => More::Perhaps,
                Flow::Silent { .. } | Flow::Left(_) => More::NotNow,
                Flow::Ended => More::Never,
            };
            let due = self.partitions.next_in_time(self.flow);
            if let Ok(ready) = self.jumps.ready(stream, if due.is_some() { More::Perhaps } else { in_log }) {
                return Ok(ready);
            }
            match due {
                Some(partition) => self.jumps.queue.extend(self.partitions.pass_on(partition)),
                None => self.pull(reads)?,
            }
        }
    }

    /// Asks the log for one more item.
    fn pull(&mut self, reads: &mut u64) -> Result<(), Error> {
        let (flow, failure) = match self.log.next() {
            Ok(Some(entry)) => {
                let own_reads = self.log.opener.counts.reads.get();
                *reads += u64::from(std::mem::replace(&mut self.reads, own_reads) != own_reads);
                self.flow = Flow::Reading;
                if self.log.has_grown {
                    self.tracker.forget_last();
                }
                self.admit(entry);
                return Ok(());
            }
            Err(Halt::Paused(Pause::Waiting | Pause::Truncated)) => {
                let since = if let Flow::Silent { since, .. } = self.flow { since } else { Instant::now() };
                self.flow = Flow::Silent { since, reads: *reads };
                self.has_caught_up = true;
                return Ok(());
            }
            Err(Halt::Paused(Pause::Left)) => (Flow::Left(self.log.age()), None),
            Ok(None) => (Flow::Ended, None),
            Err(Halt::Failed(error)) => (Flow::Ended, Some(error)),
        };
        self.flow = flow;
        self.log.say_summary();
        self.partitions.say_summary();
        self.times
            .as_mut()
            .and_then(|times| times.doubt.warning_at_end())
            .inspect(|doubt| self.log.opener.warn.say(doubt));
        failure.map_or(Ok(()), Err)
    }

    fn for_each_tracker(&mut self, origin: Origin, mut visit: impl FnMut(&mut ProgressTracker, i64)) {
        visit(&mut self.tracker, origin.number);
        if let Some(partition) = origin.partition {
            visit(self.partitions.tracker(partition), origin.offset);
        }
    }

    /// Takes an item out of the queue. It must then be refused, held or released.
    pub(super) fn take(&mut self, index: usize, source: u16) -> Option<(Queued, Origin)> {
        let queued = self.jumps.take(index)?;
        let offset = queued.entry.offset.as_ref().map_or(0, |offset| offset.offset);
        let origin = Origin { number: queued.entry.number, offset, partition: queued.partition, source };
        if self.tracker.take(origin.number) {
            self.log.note_taken(&queued.entry);
        }
        self.partitions.note_taken(&queued);
        Some((queued, origin))
    }

    /// Notes that an item is refused. Returns false if an earlier run may have reported that already.
    pub(super) fn refuse(&mut self, origin: Origin, time: Option<i64>, was_held: bool) -> bool {
        self.for_each_tracker(origin, |tracker, number| tracker.refuse(number, time));
        let is_new = !(was_held && self.may_repeat_refusals);
        if is_new {
            self.log.opener.counts.refused.increment();
        }
        is_new
    }

    pub(super) fn time_of_try(&self, shot: &Shot) -> Option<i64> {
        stated_time(shot, &mut self.times.clone()?)
    }

    pub(super) fn accept(&mut self, time: Option<i64>, is_empty: bool) {
        let counts = &self.log.opener.counts;
        let count = if is_empty { &counts.empty } else { &counts.accepted };
        count.increment();
        self.has_made_events |= !is_empty;
        self.latest = self.latest.max(time);
    }

    /// As [`ProgressTracker::hold`].
    pub(super) fn hold(&mut self, origin: Origin, end: i64, is_in_tick: bool) {
        self.for_each_tracker(origin, |tracker, number| tracker.hold(number, end, is_in_tick));
    }

    pub(super) fn release(&mut self, origin: Origin, time: i64) {
        match origin.partition {
            None => self.tracker.release((time, origin.number)),
            Some(partition) => {
                self.partitions.tracker(partition).release((time, origin.offset));
                // Items of this very time from other partitions may come later, although their numbers are lower.
                self.tracker.release((time.saturating_sub(1), i64::MAX));
            }
        }
    }

    pub(super) fn release_tick(&mut self, end: i64) {
        self.tracker.release((end, i64::MAX));
        self.partitions.release_all((end, i64::MAX));
    }

    /// Forgets what has counted, and writes into `bookmark`, if there is one, where a later run must go on.
    pub fn update_bookmark(&mut self, bookmark: Option<&mut Bookmark>) {
        let queued = self.jumps.queue.iter().map(|queued| (queued.entry.number, !queued.was_held));
        let progress =
            self.tracker.progress(queued.chain(self.partitions.first_numbers().map(|number| (number, false))));
        self.log.forget_counted(progress.counted);
        let partitions = self.partitions.bookmarks(&self.jumps.queue, bookmark.is_some());
        let Some(bookmark) = bookmark else { return };
        bookmark.partitions.extend(partitions);
        if self.is_recorded || self.options().is_some() {
            let own = SourceBookmark {
                files: if self.is_recorded { self.log.bookmarks(progress.read) } else { Vec::new() },
                progress,
                options_without_events: self.options().filter(|_| !self.has_made_events),
                is_of_format_1: self.may_repeat_refusals && self.jumps.queue.iter().any(|queued| queued.was_held),
            };
            bookmark.sources.insert(self.key.clone(), own);
        }
    }
}
