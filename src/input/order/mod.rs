//! Makes one stream of time points of all sources.
//!
//! Each source's `feed` drops what has counted, by its `tracker`, merges any `partitions`, and checks for `jumps`. The
//! `merge` takes the earliest of their items, and `ticks` puts those in order and groups them. The records of
//! a request first pass `admission`.

mod admission;
mod feed;
mod flow;
mod jumps;
mod merge;
mod naming;
mod partitions;
mod repeats;
pub(super) mod ticks;
mod tracker;
mod wall_clock;

use std::sync::Arc;
use std::time::{Duration, Instant};

pub(super) use feed::Feed;
use jumps::TimeCheck;
use merge::{Merge, Next};
pub(super) use naming::adopt_keys;
use ticks::{Released, Ticker, Ticks};
use wall_clock::WallClock;

use super::bookmark::Bookmark;
use super::budget::Budget;
use super::logs::Ending;
use super::parse::refusal;
use super::posted::Batch;
use super::shot::{Base, Shot};
use crate::error::{Error, ErrorKind};
use crate::time::{self, TimeReader};

/// How far ahead of the stream an item of a file may be without confirmation, unless ticks or lateness reach further.
const MAX_JUMP: Duration = Duration::from_secs(3600);
/// How far ahead of the machine's clock it may be, unless the lateness or `--max-jump` says otherwise.
const MAX_SKEW: Duration = Duration::from_secs(60);

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Step {
    Shot(Shot),
    /// There is no shot until more input comes, or until this instant.
    Wait(Option<Instant>),
    End,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Phase {
    #[default]
    Reading,
    /// The input has ended, and that closes the ticks which are left.
    Closing,
    Ended,
}

#[derive(Default)]
pub(super) struct Order {
    merge: Merge,
    pub ticker: Option<Ticker>,
    pub ticks: Ticks,
    pub max_jump: Option<Duration>,
    /// Whether the sources go on for ever, so that a silent one is not waited for.
    pub is_followed: bool,
    /// Whether shots are stored, so that a later run can take up what is left.
    pub is_stored: bool,
    /// The last `@seq` that has been given out.
    pub sequence: i64,
    /// The latest time that has been accepted, where there is no ticker to know it.
    latest: Option<i64>,
    wall_clock: WallClock,
    phase: Phase,
}

/// Refuses an item for its time, against which the `evidence` names an `other`.
fn wrong_time(shot: &Shot, evidence: &str, other: i64) -> Error {
    let (time, other) = (time::spell(shot.time.unwrap_or_default()), time::spell(other));
    let cause = format!("its time {time} is taken for wrong, as {evidence} {other}; `--max-jump` allows more");
    refusal(&shot.place(), &cause)
}

impl Order {
    pub fn new(feeds: Vec<Feed>, is_followed: bool) -> Self {
        Self { merge: Merge::new(feeds), is_followed, ..Self::default() }
    }

    pub fn feeds(&self) -> &[Feed] {
        &self.merge.feeds
    }

    pub fn feeds_mut(&mut self) -> &mut [Feed] {
        &mut self.merge.feeds
    }

    /// Must be called after each change to the settings.
    pub fn configure(&mut self, budget: Budget) {
        let Ticks { length, lateness, max_gap, wall_clock } = self.ticks;
        let default = MAX_JUMP.max(length.unwrap_or_default().saturating_add(lateness));
        // A time past the gap always needs confirmation, so the gap caps the limit.
        let gap = length.map_or(u128::MAX, |length| length.as_millis().saturating_mul(max_gap.into()));
        let has_several = self.merge.feeds.len() > 1;
        self.merge.lateness = lateness;
        self.merge.silence_timeout = (self.is_followed || wall_clock).then_some(lateness);
        for feed in &mut self.merge.feeds {
            let limit = self.max_jump.or((feed.is_recorded || feed.posts.is_some()).then_some(default));
            let is_stream = feed.log.opener.spec.is_none();
            feed.jumps.limit = limit.map(|limit| limit.as_millis().min(gap).try_into().unwrap_or(i64::MAX));
            // Each line of a stream changes the one before, so none may overtake another unless they are sorted by
            // time.
            feed.jumps.may_overtake = !is_stream || self.ticker.is_some();
            let tolerance = self.max_jump.unwrap_or(MAX_SKEW.max(lateness));
            feed.jumps.tolerance = tolerance.as_millis().try_into().unwrap_or(i64::MAX);
            feed.jumps.has_other_clocks |= has_several && feed.log.opener.waiting.ending != Ending::Close;
            feed.jumps.most_bytes = budget.ahead();
            feed.partitions.configure(lateness, budget);
            feed.log.set_budget(budget);
            if is_stream && (limit.is_some() || self.ticker.is_some()) {
                feed.times.get_or_insert_with(TimeReader::default);
            }
        }
        if let Some(ticker) = &mut self.ticker {
            ticker.set_budget(budget);
        }
    }

    /// Goes on after earlier runs. `time` is that of their last time point.
    pub fn resume(
        &mut self,
        stored: Option<&Bookmark>,
        batches: &[Arc<Batch>],
        time: Option<i64>,
    ) -> Result<(), Error> {
        self.is_stored = stored.is_some();
        if let Some(stored) = stored {
            for feed in &mut self.merge.feeds {
                if feed.posts.is_some() {
                    feed.resume_posts(stored, batches);
                } else {
                    feed.resume(stored)?;
                }
            }
        }
        self.latest = time;
        // A refused tick leaves no time point, so the sources may have got further than `time`.
        let released = self.merge.feeds.iter().map(Feed::released_time).fold(time, Option::max);
        if let Some((ticker, time)) = self.ticker.as_mut().zip(released) {
            ticker.start_after(time);
            // A pipe's backlog has yet to come, so only for files is it known that nothing happened meanwhile.
            let is_recorded = self.merge.feeds.iter().all(|feed| feed.is_recorded);
            self.wall_clock = WallClock::resume(ticker, stored.and_then(|stored| stored.clock).filter(|_| is_recorded));
        }
        Ok(())
    }

    fn stream_time(&self) -> Option<i64> {
        self.ticker.as_ref().map_or(self.latest, Ticker::stream_time)
    }

    pub fn step(&mut self) -> Step {
        let mut has_just_looked = false;
        loop {
            if let Some(shot) = self.release() {
                return Step::Shot(self.with_bookmark(shot));
            }
            if self.phase != Phase::Reading {
                return Step::End;
            }
            match self.merge.next(self.stream_time()) {
                Ok(Next::Item(source, index)) => match self.accept(source, index) {
                    Some(shot) => return Step::Shot(self.with_bookmark(shot)),
                    None => has_just_looked = false,
                },
                Ok(Next::Idle | Next::Held(_)) if !has_just_looked => {
                    self.merge.look_again();
                    has_just_looked = true;
                }
                Ok(Next::Held(until)) => return self.wait(until),
                Ok(Next::Idle) => {
                    let Some(ticker) = self.ticker.as_mut().filter(|_| self.ticks.wall_clock) else {
                        return self.wait(None);
                    };
                    match self.wall_clock.next_close(ticker) {
                        Some(due) if due <= Instant::now() => self.wall_clock.close(ticker, due),
                        due => return self.wait(due),
                    }
                }
                Ok(Next::Ended(is_left)) => self.phase = if is_left { Phase::Ended } else { Phase::Closing },
                Err(error) if error.kind() == ErrorKind::Options => {
                    self.phase = Phase::Ended;
                    return Step::Shot(Shot::refused(error.ending_the_input()));
                }
                Err(error) => {
                    // The open ticks stay open, as a later run may read the rest of their input.
                    if self.is_stored || self.is_followed {
                        self.phase = Phase::Ended;
                    }
                    return Step::Shot(Shot::refused(error));
                }
            }
        }
    }

    fn wait(&mut self, until: Option<Instant>) -> Step {
        self.merge.look_again();
        Step::Wait(until)
    }

    fn release(&mut self) -> Option<Shot> {
        let (shot, released) = self.ticker.as_mut()?.pop(self.phase == Phase::Closing)?;
        match released {
            Released::Tick(end) => {
                for feed in &mut self.merge.feeds {
                    feed.release_tick(end);
                }
            }
            Released::Item(time, origin) => self.merge.feeds[usize::from(origin.source)].release(origin, time),
        }
        Some(shot)
    }

    /// Takes an item into the stream. Returns its shot, unless it is held.
    fn accept(&mut self, source: usize, index: usize) -> Option<Shot> {
        self.merge.note_new_item(source, index);
        let earliest = self.ticker.as_ref().map_or(self.latest, Ticker::earliest);
        let feed = &mut self.merge.feeds[source];
        let (queued, origin) = feed.take(index, source as u16)?;
        let (mut shot, was_held) = (queued.entry.shot, queued.was_held);
        // A try is no time point, so it waits for no tick.
        if shot.is_try {
            feed.accept(None, false);
            shot.time =
                feed.time_of_try(&shot).map(|time| self.ticker.as_ref().map_or(time, |ticker| ticker.start_of(time)));
            return Some(*shot);
        }
        if feed.has_arrival_times() && shot.time.is_some() {
            shot.time = shot.time.max(earliest);
        }
        let (time, record) = (shot.time, shot.record.take());
        if let Base::Record(events) = &mut shot.base {
            events.time = time.unwrap_or_default();
        }
        let is_empty = matches!(&shot.base, Base::Record(events) if events.is_empty());
        let error = match (queued.check, &mut self.ticker) {
            (Some(TimeCheck::Wrong(old)), _) => wrong_time(&shot, "what follows it is nearer to", old),
            (Some(TimeCheck::Ahead(now)), _) => wrong_time(&shot, "the machine's clock is only at", now),
            (check, Some(ticker)) => match ticker.push(shot, origin, check == Some(TimeCheck::Confirmed)) {
                Ok(held) => {
                    if let Some(warning) = held.warning.filter(|_| !was_held) {
                        feed.log.opener.warn.say(&warning);
                    }
                    feed.hold(origin, held.end, self.ticks.length.is_some());
                    feed.accept(time, is_empty);
                    return None;
                }
                Err(error) => error,
            },
            (_, None) => {
                // A time that runs backwards is only counted here. The session refuses its shot.
                if matches!(shot.base, Base::Unreadable(_)) || (time.is_some() && time < self.latest) {
                    feed.refuse(origin, time, false);
                } else {
                    feed.accept(time, is_empty);
                    self.latest = self.latest.max(time);
                    if let Some(time) = time {
                        feed.release(origin, time);
                    }
                }
                return Some(Shot { record, ..*shot });
            }
        };
        feed.refuse(origin, time, was_held).then(|| Shot { record, ..Shot::refused(error) })
    }

    fn with_bookmark(&mut self, mut shot: Shot) -> Shot {
        let mut bookmark = self.is_stored.then(Box::<Bookmark>::default);
        for feed in &mut self.merge.feeds {
            feed.update_bookmark(bookmark.as_deref_mut());
        }
        if let (Some(bookmark), Some(ticker), true) = (&mut bookmark, &self.ticker, self.ticks.wall_clock) {
            bookmark.clock = self.wall_clock.reading(ticker);
        }
        shot.sequence = self.sequence;
        self.sequence = shot.last_sequence();
        shot.bookmark = bookmark.map(|bookmark| Box::new(Bookmark { sequence: self.sequence, ..*bookmark }));
        shot
    }
}
