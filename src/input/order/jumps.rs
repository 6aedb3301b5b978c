//! Keeps one wrong time from moving the stream: an item that is far ahead waits for later items to confirm its time.
//!
//! One wrong clock gives many such times, which would confirm each other. So they do not, if they are ahead of the
//! machine's clock and the stream is not.

use std::collections::VecDeque;

use crate::input::logs::Entry;
use crate::time;

/// How many later items must disagree before a time is taken for wrong.
const DECIDING_ITEMS: usize = 3;
/// The most items that are read ahead to find those, as some items have no time.
const MOST_AHEAD: usize = 64;
/// Tries must not change what becomes of a time, so they have a limit of their own, which is far higher.
const MOST_TRIES_AHEAD: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum TimeCheck {
    /// Nothing speaks against its time.
    Passes,
    /// The time is confirmed, however far ahead it is.
    Confirmed,
    /// The item's time is wrong. The later items are near the time given here instead.
    Wrong(i64),
    /// The item's time is wrong, as it is ahead of the machine's, which is given here.
    Ahead(i64),
}

/// An item that has been read and not taken.
pub(super) struct Queued {
    pub entry: Entry,
    pub partition: Option<u16>,
    /// Whether an earlier run held the item, waiting for its tick.
    pub was_held: bool,
    pub check: Option<TimeCheck>,
    /// How many later items with a time have gone on while this one was set aside.
    pub overtaken_by: usize,
}

/// Whether a source has more items.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum More {
    Perhaps,
    NotNow,
    Never,
}

#[derive(Default)]
pub(super) struct Jumps {
    pub queue: VecDeque<Queued>,
    /// How far ahead of the stream an item may be without being set aside.
    pub limit: Option<i64>,
    /// How far ahead of the machine's clock it may be.
    pub tolerance: i64,
    /// Whether there are known to be honest clocks beside one that is ahead: in other logs, or as one has been seen.
    pub has_other_clocks: bool,
    /// Whether later items may go on while one is set aside.
    pub may_overtake: bool,
    /// No more items are read ahead once they have this many bytes.
    pub most_bytes: usize,
}

/// The check needs more items to be read.
pub(super) struct NeedsMore;

impl Jumps {
    /// Notes that an item which is not in the queue has come after those that are.
    pub fn note_overtaking(&mut self) {
        if let Some(first) = self.queue.front_mut().filter(|first| first.check.is_none()) {
            first.overtaken_by += 1;
        }
    }

    #[inline]
    pub fn take(&mut self, index: usize) -> Option<Queued> {
        if index == 0 {
            return self.queue.pop_front();
        }
        if self.queue.get(index)?.entry.shot.time.is_some() {
            for aside in self.queue.range_mut(..index) {
                aside.overtaken_by += 1;
            }
        }
        self.queue.remove(index)
    }

    fn is_full(&self, index: usize) -> bool {
        let ahead = self.queue.range(index..);
        let tries = ahead.clone().filter(|queued| queued.entry.shot.is_try).count();
        ahead.len() - tries > MOST_AHEAD
            || tries > MOST_TRIES_AHEAD
            || ahead.map(|queued| queued.entry.shot.size()).sum::<usize>() > self.most_bytes
    }

    /// The machine's time, if a time would move the stream too far ahead of that.
    fn machine_time_behind(&self, time: i64, stream: Option<i64>) -> Option<i64> {
        let is_beyond = |time: i64, other: i64| time.saturating_sub(other) > self.tolerance;
        let now = stream.is_none_or(|stream| is_beyond(time, stream)).then(time::now)?;
        (is_beyond(time, now) && stream.is_none_or(|stream| !is_beyond(stream, now))).then_some(now)
    }

    /// Checks an item's time against the stream and the later items. `None` while the item is set aside.
    fn check_time(&self, index: usize, stream: Option<i64>, more: More) -> Result<Option<TimeCheck>, NeedsMore> {
        let Queued { entry, overtaken_by, .. } = &self.queue[index];
        let (Some(time), Some(limit)) = (entry.shot.time, self.limit) else { return Ok(Some(TimeCheck::Passes)) };
        if stream.is_some_and(|stream| time.saturating_sub(stream) <= limit.min(self.tolerance)) {
            return Ok(Some(TimeCheck::Passes));
        }
        // A later time that is far behind the stream is suspect itself, so it is no evidence.
        let is_credible = |&later: &i64| stream.is_none_or(|stream| stream.saturating_sub(later) <= limit);
        let later = self.queue.range(index + 1..).filter_map(|queued| queued.entry.shot.time).filter(is_credible);
        if let Some(now) = self.machine_time_behind(time, stream) {
            let is_honest =
                |later: i64| later <= now.saturating_add(self.tolerance) && time.saturating_sub(later) > self.tolerance;
            // Honest items may be about to come only if some have come lately.
            let is_live = stream.is_some_and(|stream| now.saturating_sub(stream) <= limit);
            match more {
                _ if *overtaken_by > 0 || later.clone().any(is_honest) => return Ok(Some(TimeCheck::Ahead(now))),
                _ if self.is_full(index) && is_live && self.has_other_clocks => return Ok(Some(TimeCheck::Ahead(now))),
                More::Perhaps if !self.is_full(index) => return Err(NeedsMore),
                More::NotNow if is_live && !self.is_full(index) => return Ok(None),
                _ => {}
            }
        }
        if stream.is_some_and(|stream| time.saturating_sub(stream) <= limit) {
            return Ok(Some(TimeCheck::Passes));
        }
        let agrees = |later: i64| match stream {
            Some(stream) => later.abs_diff(time) <= later.abs_diff(stream),
            None => time.saturating_sub(later) <= limit,
        };
        let (mut against, mut old_time) = (*overtaken_by, stream);
        for later_time in later.take(DECIDING_ITEMS.saturating_sub(against)) {
            if agrees(later_time) {
                return Ok(Some(TimeCheck::Confirmed));
            }
            against += 1;
            old_time.get_or_insert(later_time);
        }
        let more = if self.is_full(index) { More::Never } else { more };
        Ok(match (more, stream) {
            _ if against >= DECIDING_ITEMS => old_time.map(TimeCheck::Wrong).or(Some(TimeCheck::Passes)),
            (More::Perhaps, _) => return Err(NeedsMore),
            (More::Never, Some(stream)) if against > 0 => Some(TimeCheck::Wrong(stream)),
            (More::Never, None) if against > 1 => old_time.map(TimeCheck::Wrong),
            (More::Never, _) => Some(TimeCheck::Passes),
            (More::NotNow, None) => (time.saturating_sub(time::now()) <= limit).then_some(TimeCheck::Passes),
            // The first row after a long silence must not wait for the next, so the machine's clock may confirm it.
            (More::NotNow, Some(_)) => (time.abs_diff(time::now()) <= limit as u64).then_some(TimeCheck::Confirmed),
        })
    }

    /// The position of the next item whose time has been checked.
    pub fn ready(&mut self, stream: Option<i64>, more: More) -> Result<Option<usize>, NeedsMore> {
        for index in 0..self.queue.len() {
            let check = self.queue[index]
                .check
                .map_or_else(|| self.check_time(index, stream, more), |known| Ok(Some(known)))?;
            if check.is_some() {
                self.has_other_clocks |= matches!(check, Some(TimeCheck::Ahead(_)));
                // While the stream has no time, an item that passes is checked again later, as another source may yet
                // start the stream at a much earlier time.
                self.queue[index].check = check.filter(|&check| stream.is_some() || check != TimeCheck::Passes);
                return Ok(Some(index));
            }
            if !self.may_overtake {
                return Ok(None);
            }
        }
        if more == More::Perhaps { Err(NeedsMore) } else { Ok(None) }
    }
}
