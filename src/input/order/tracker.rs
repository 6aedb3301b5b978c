//! Keeps the [`Progress`] of some numbered items, and says whether an item that is read again has counted.
//!
//! An item is read, then taken from its source, and then either refused or held until its time point is released.

use std::collections::{BTreeSet, VecDeque};

use crate::input::bookmark::{Key, NOTHING_RELEASED, Progress};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ItemStatus {
    New,
    /// An earlier run read the item, but still held it when it ended.
    Held,
    Counted,
}

pub(super) struct ProgressTracker {
    /// The progress that earlier runs have stored.
    stored: Progress,
    /// The highest number that this run has read, and the highest that any run has taken.
    seen: i64,
    pub taken: i64,
    released: Key,
    refused: BTreeSet<i64>,
    /// The held items that are released later than all held items before them, in order. The first held item is always
    /// among them, so `counted` needs no list of all held items.
    held_maxima: VecDeque<Key>,
}

impl Default for ProgressTracker {
    fn default() -> Self {
        Self::new(Progress::up_to(-1))
    }
}

impl ProgressTracker {
    pub fn new(stored: Progress) -> Self {
        Self {
            seen: stored.counted,
            taken: stored.read,
            released: stored.released,
            refused: stored.refused.iter().copied().collect(),
            held_maxima: VecDeque::new(),
            stored,
        }
    }

    /// The time of the last item that has been released.
    pub fn released_time(&self) -> Option<i64> {
        (self.released != NOTHING_RELEASED).then_some(self.released.0)
    }

    /// Says what earlier runs did with an item. Must be called for each item as it is read.
    pub fn classify(&mut self, number: i64, time: Option<i64>) -> ItemStatus {
        if number <= self.seen {
            return ItemStatus::Counted;
        }
        self.seen = number;
        if number > self.stored.read || self.stored.aside.contains(&number) {
            return ItemStatus::New;
        }
        let has_counted =
            time.is_none_or(|time| (time, number) <= self.stored.released) || self.refused.contains(&number);
        if has_counted { ItemStatus::Counted } else { ItemStatus::Held }
    }

    /// Frees the number of the last item that was read, so that the next item can have it.
    pub fn free_number(&mut self, number: i64) {
        self.seen = number - 1;
    }

    /// Forgets the earlier run's last item, which has grown and is read again as a new one.
    pub fn forget_last(&mut self) {
        self.refused.remove(&self.stored.read);
        self.stored.read -= 1;
        self.stored.counted = self.stored.counted.min(self.stored.read);
        self.seen = self.seen.min(self.stored.read);
        self.taken = self.stored.read;
    }

    /// Notes that an item has left its source. Returns false if an item with a higher number left before it.
    pub fn take(&mut self, number: i64) -> bool {
        self.taken = self.taken.max(number);
        self.taken == number
    }

    pub fn refuse(&mut self, number: i64, time: Option<i64>) {
        if time.is_some_and(|time| (time, number) > self.released) {
            self.refused.insert(number);
        }
    }

    /// Notes that an item is held until `end`: its time, or the last time of its tick. A tick is released whole.
    pub fn hold(&mut self, number: i64, mut end: i64, is_in_tick: bool) {
        // An item that was set aside is held after items with higher numbers.
        while let Some((later, _)) = self.held_maxima.pop_back_if(|&mut (_, other)| other > number) {
            end = end.max(later);
        }
        if self.held_maxima.back().is_none_or(|&(last, _)| end > last || (end == last && !is_in_tick)) {
            self.held_maxima.push_back((end, number));
        }
    }

    /// Notes that all held items up to this key are in a shot.
    pub fn release(&mut self, key: Key) {
        self.released = self.released.max(key);
        while self.held_maxima.pop_front_if(|&mut maximum| maximum <= key).is_some() {}
    }

    /// `queued` are the items that have been read and not taken, each with whether it is set aside.
    pub fn progress(&mut self, queued: impl Iterator<Item = (i64, bool)>) -> Progress {
        let queued = Vec::from_iter(queued.filter(|&(number, _)| number <= self.taken));
        let held = self.held_maxima.front().map(|&(_, number)| number);
        let waiting = queued.iter().map(|&(number, _)| number).chain(held);
        let counted = waiting.map(|number| number - 1).fold(self.taken.min(self.seen), i64::min);
        while self.refused.first().is_some_and(|&number| number <= counted) {
            self.refused.pop_first();
        }
        let unseen = self.stored.aside.iter().copied().filter(|&number| number > self.seen);
        let aside =
            queued.into_iter().filter_map(|(number, is_aside)| is_aside.then_some(number)).chain(unseen).collect();
        Progress {
            counted,
            read: self.taken,
            released: self.released,
            refused: self.refused.iter().copied().collect(),
            aside,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_run_gets_just_what_has_not_counted() {
        let times = [10, 30, 20, 99, 500, 15, 40];
        let mut tracker = ProgressTracker::new(Progress::up_to(0));
        for (number, time) in (1..).zip(times) {
            assert_eq!(tracker.classify(number, Some(time)), ItemStatus::New);
            match time {
                500 => continue,
                99 => tracker.refuse(number, Some(time)),
                _ => tracker.hold(number, time, false),
            }
            tracker.take(number);
        }
        tracker.release((20, 3));
        let progress = tracker.progress([(5, true)].into_iter());
        assert_eq!(progress.counted, 1);
        let mut later = ProgressTracker::new(progress);
        let statuses: Vec<_> = (1..).zip(times).map(|(number, time)| later.classify(number, Some(time))).collect();
        use ItemStatus::{Counted, Held, New};
        assert_eq!(statuses, [Counted, Held, Counted, Counted, New, Counted, Held]);
    }
}
