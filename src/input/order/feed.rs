//! One source on its way into the stream. It drops what has counted before, sets aside what is far ahead, and knows
//! where a later run must go on.

use std::time::{Duration, Instant};

use hashbrown::HashMap;

use super::jumps::{Jumps, More, Queued, TimeCheck};
use super::tracker::{ItemStatus, ProgressTracker};
use crate::error::Error;
use crate::input::bookmark::{Bookmark, Key, Progress, SourceBookmark};
use crate::input::logs::{Ending, Entry, Log};
use crate::input::parse::{refusal, stated_time};
use crate::input::shot::{Base, Shot};
use crate::input::text::{Halt, Pause};
use crate::time::TimeReader;

/// Partitions are limited, as the progress of each is stored with every shot.
const MOST_PARTITIONS: usize = 4096;

/// Identifies an item: its source, its number there, and any partition and offset.
#[derive(Clone, Copy, Debug)]
pub(in crate::input) struct Origin {
    number: i64,
    offset: i64,
    partition: Option<u16>,
    pub source: u16,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Reading,
    /// The source had no more items when the merge's count of reads was this.
    Waiting(u64),
    /// The rest of the source is left to the next run.
    Left,
    Ended,
}

#[derive(Default)]
struct Partitions {
    /// The prefix of each name in the state, which tells these partitions from those of other sources.
    prefix: String,
    trackers: Vec<(String, ProgressTracker)>,
    by_name: HashMap<String, u16>,
}

impl Partitions {
    /// The position of a partition, which is added if it is new. `None` past the limit.
    fn position(&mut self, name: &str) -> Option<u16> {
        if !self.by_name.contains_key(name) && self.trackers.len() < MOST_PARTITIONS {
            self.by_name.insert(name.to_owned(), self.trackers.len() as u16);
            self.trackers.push((format!("{}{name}", self.prefix), ProgressTracker::default()));
        }
        self.by_name.get(name).copied()
    }
}

pub(in crate::input) struct Feed {
    pub log: Log,
    /// The name under which a state folder knows the source.
    pub key: String,
    /// The key with the last symbolic link not followed. A log uses this one, as rotation may repoint the link.
    pub link_key: Option<String>,
    /// Whether the source's items come again after a restart.
    pub is_recorded: bool,
    /// For a stream of shots whose times are needed before they are parsed.
    pub times: Option<TimeReader>,
    pub(super) jumps: Jumps,
    pub(super) state: State,
    /// Since when the source has had no item, and the latest time that it has given.
    pub(super) silent_since: Option<Instant>,
    pub(super) latest: Option<i64>,
    /// Whether the source has been read to its end, so that its items now come as they are written.
    pub(super) has_caught_up: bool,
    tracker: ProgressTracker,
    partitions: Partitions,
    has_made_events: bool,
    /// Set after a bookmark of format 1, under which items that were refused look like items that were held.
    may_repeat_refusals: bool,
    reads: u64,
    age: Option<Duration>,
}

impl Feed {
    pub fn new(log: Log, key: String, is_recorded: bool) -> Self {
        Self {
            log,
            key,
            link_key: None,
            is_recorded,
            times: None,
            jumps: Jumps::default(),
            state: State::Reading,
            silent_since: None,
            latest: None,
            has_caught_up: false,
            tracker: ProgressTracker::new(Progress::up_to(0)),
            partitions: Partitions::default(),
            has_made_events: false,
            may_repeat_refusals: false,
            reads: 0,
            age: None,
        }
    }

    /// Says how many earlier sources have offsets too, so that their partitions get different names in the state.
    pub fn set_ordinal(&mut self, ordinal: usize) {
        self.partitions.prefix = if ordinal == 0 { String::new() } else { format!("{}#", ordinal + 1) };
    }

    pub fn has_offsets(&self) -> bool {
        self.log.opener.spec.as_ref().is_some_and(|spec| spec.has_offsets())
    }

    pub fn has_arrival_times(&self) -> bool {
        self.log.opener.spec.as_ref().is_some_and(|spec| spec.has_arrival_times())
    }

    /// Whether the source's file had been changed within `time` when it was left.
    pub(super) fn is_younger_than(&self, time: Duration) -> bool {
        self.age.is_some_and(|age| age < time)
    }

    fn options(&self) -> Option<u64> {
        self.log.opener.spec.as_ref().map(|spec| spec.hash)
    }

    /// Goes on from what earlier runs have stored.
    pub fn resume(&mut self, stored: &Bookmark) -> Result<(), Error> {
        let of_link = self.link_key.as_ref().and_then(|key| stored.sources.get(key));
        let own_bookmark = of_link.or_else(|| stored.sources.get(&self.key));
        let is_log = self.log.opener.waiting.ending != Ending::Close;
        if let Some(key) = self.link_key.take_if(|_| is_log || of_link.is_some()) {
            self.key = key;
        }
        if own_bookmark.is_some_and(|own_bookmark| {
            own_bookmark.options_without_events.is_some_and(|options| Some(options) != self.options())
        }) {
            return Ok(());
        }
        let prefix = self.partitions.prefix.clone();
        if self.has_offsets() {
            for (key, progress) in &stored.partitions {
                let name = key.strip_prefix(&prefix).filter(|name| !prefix.is_empty() || !is_prefixed(name));
                if let Some(position) = name.and_then(|name| self.partitions.position(name)) {
                    self.partitions.trackers[usize::from(position)].1 = ProgressTracker::new(progress.clone());
                    self.has_made_events |= own_bookmark.is_none();
                }
            }
        }
        let Some(own_bookmark) = own_bookmark else { return Ok(()) };
        self.has_made_events = own_bookmark.options_without_events.is_none();
        if !self.is_recorded || own_bookmark.files.is_empty() {
            self.log.number_from(own_bookmark.progress.read);
            self.tracker = ProgressTracker::new(Progress::up_to(own_bookmark.progress.read));
            return Ok(());
        }
        self.tracker = ProgressTracker::new(own_bookmark.progress.clone());
        self.may_repeat_refusals = own_bookmark.is_of_format_1;
        for entry in self.log.resume(&own_bookmark.files, own_bookmark.progress.counted, &self.key)? {
            self.admit(entry);
        }
        Ok(())
    }

    /// The latest time of any of its items that has been released.
    pub fn released_time(&self) -> Option<i64> {
        self.partitions
            .trackers
            .iter()
            .map(|(_, tracker)| tracker)
            .chain([&self.tracker])
            .filter_map(ProgressTracker::released_time)
            .max()
    }

    /// Queues an item, unless it has counted.
    fn admit(&mut self, mut entry: Entry) {
        // The time of a try must not move the stream.
        if let Some(times) = self.times.as_mut().filter(|_| !entry.shot.is_try) {
            entry.shot.time = stated_time(&entry.shot, times);
            times.doubt.warning(|| entry.shot.place()).inspect(|warning| self.log.warn.say(warning));
        }
        if let Base::Record(events) = &mut entry.shot.base {
            events.row = entry.number;
        }
        let mut status = self.tracker.classify(entry.number, entry.shot.time);
        let partition = entry.offset.as_ref().and_then(|offset| self.partitions.position(&offset.partition));
        match (partition, &entry.offset) {
            (Some(partition), Some(offset)) => {
                status = self.partitions.trackers[usize::from(partition)].1.classify(offset.offset, entry.shot.time);
            }
            (None, Some(_)) => {
                let cause = format!("this record's partition is past the limit of {MOST_PARTITIONS}");
                entry.shot = Shot::refused(refusal(&entry.shot.place(), &cause));
            }
            (_, None) => {}
        }
        let check = match status {
            ItemStatus::Counted => return self.skip(&entry),
            ItemStatus::Held if self.may_repeat_refusals => Some(TimeCheck::Passes),
            ItemStatus::Held => Some(TimeCheck::Confirmed),
            ItemStatus::New => self.has_arrival_times().then_some(TimeCheck::Confirmed),
        };
        self.jumps.push(entry, partition, status == ItemStatus::Held, check);
    }

    fn skip(&mut self, entry: &Entry) {
        if entry.offset.is_some() {
            self.log.opener.counts.skipped.increment();
        }
        if entry.shot.time.is_some() {
            self.jumps.note_overtaking();
        }
        // A pipe's repeated item got its number when it first came, so it must not use up another.
        if !self.is_recorded {
            self.log.number_from(entry.number - 1);
            self.tracker.free_number(entry.number);
        }
    }

    /// The position in the queue of its next item, reading as far as that takes. `reads` counts the reads of all
    /// sources: one that had nothing is asked again only after another has read more.
    pub(super) fn ready(&mut self, stream: Option<i64>, reads: &mut u64) -> Result<Option<usize>, Error> {
        loop {
            let more = match self.state {
                State::Reading => More::Perhaps,
                State::Waiting(then) if then != *reads => More::Perhaps,
                State::Waiting(_) | State::Left => More::NotNow,
                State::Ended => More::Never,
            };
            match self.jumps.ready(stream, more) {
                Ok(ready) => return Ok(ready),
                Err(_) => self.pull(reads)?,
            }
        }
    }

    fn pull(&mut self, reads: &mut u64) -> Result<(), Error> {
        let (state, failure) = match self.log.next() {
            Ok(Some(entry)) => {
                let own_reads = self.log.opener.counts.reads.get();
                *reads += u64::from(std::mem::replace(&mut self.reads, own_reads) != own_reads);
                self.state = State::Reading;
                self.silent_since = None;
                if self.log.has_grown {
                    self.tracker.forget_last();
                }
                self.admit(entry);
                return Ok(());
            }
            Err(Halt::Paused(Pause::Waiting | Pause::Truncated)) => {
                self.state = State::Waiting(*reads);
                self.has_caught_up = true;
                self.silent_since.get_or_insert_with(Instant::now);
                return Ok(());
            }
            Err(Halt::Paused(Pause::Left)) => (State::Left, None),
            Ok(None) => (State::Ended, None),
            Err(Halt::Failed(error)) => (State::Ended, Some(error)),
        };
        self.state = state;
        self.age = self.log.age();
        self.log.say_summary();
        self.times.as_mut().and_then(|times| times.doubt.warning_at_end()).inspect(|doubt| self.log.warn.say(doubt));
        failure.map_or(Ok(()), Err)
    }

    fn for_each_tracker(&mut self, origin: Origin, mut visit: impl FnMut(&mut ProgressTracker, i64)) {
        visit(&mut self.tracker, origin.number);
        if let Some(partition) = origin.partition {
            visit(&mut self.partitions.trackers[usize::from(partition)].1, origin.offset);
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
        if let Some(partition) = origin.partition {
            self.partitions.trackers[usize::from(partition)].1.take(offset);
        }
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
        self.for_each_tracker(origin, |tracker, number| tracker.release((time, number)));
    }

    pub(super) fn release_tick(&mut self, end: i64) {
        let key: Key = (end, i64::MAX);
        self.tracker.release(key);
        for (_, tracker) in &mut self.partitions.trackers {
            tracker.release(key);
        }
    }

    /// Forgets what has counted, and writes into `bookmark`, if there is one, where a later run must go on.
    pub fn update_bookmark(&mut self, bookmark: Option<&mut Bookmark>) {
        let is_aside = |queued: &Queued| !queued.was_held;
        let progress =
            self.tracker.progress(self.jumps.queue.iter().map(|queued| (queued.entry.number, is_aside(queued))));
        self.log.forget_counted(progress.counted);
        let mut partitions = Vec::new();
        for (position, (key, tracker)) in self.partitions.trackers.iter_mut().enumerate() {
            let own = self.jumps.queue.iter().filter(|queued| queued.partition == Some(position as u16));
            let queued = own.filter_map(|queued| Some((queued.entry.offset.as_ref()?.offset, is_aside(queued))));
            let progress = tracker.progress(queued);
            if bookmark.is_some() && progress.read >= 0 {
                partitions.push((key.clone(), progress));
            }
        }
        let Some(bookmark) = bookmark else { return };
        bookmark.partitions.extend(partitions);
        if self.is_recorded || self.options().is_some() {
            let files = if self.is_recorded { self.log.bookmarks(progress.read) } else { Vec::new() };
            let options_without_events = self.options().filter(|_| !self.has_made_events);
            let is_of_format_1 = self.may_repeat_refusals && self.jumps.queue.iter().any(|queued| queued.was_held);
            bookmark
                .sources
                .insert(self.key.clone(), SourceBookmark { progress, files, options_without_events, is_of_format_1 });
        }
    }
}

/// Whether a stored partition's key has a prefix, and so belongs to a source after the first.
fn is_prefixed(key: &str) -> bool {
    key.split_once('#').is_some_and(|(ordinal, _)| ordinal.parse::<u16>().is_ok())
}
