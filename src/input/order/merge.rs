//! Merges the sources by time. Of equal times, that of the source named first comes first.

use std::time::{Duration, Instant};

use super::feed::Feed;
use super::flow::Flow;
use crate::error::Error;

/// At the end of a run that keeps ticks open, a file that was written this lately may be about to get more.
const ACTIVE: Duration = Duration::from_secs(60);

pub(super) enum Next {
    /// A source, and the position of the item in its queue.
    Item(usize, usize),
    /// No source has an item.
    Idle,
    /// An item waits for a silent source, until this instant if there is one.
    Held(Option<Instant>),
    /// All sources have ended. The flag says whether one has left its rest to the next run.
    Ended(bool),
}

#[derive(Default)]
pub(super) struct Merge {
    pub feeds: Vec<Feed>,
    /// How long a silent source holds the others back. With `None`, until it has an item or ends.
    pub silence_timeout: Option<Duration>,
    pub lateness: Duration,
    /// Each source's next item.
    heads: Vec<Option<usize>>,
    reads: u64,
}

impl Merge {
    pub fn new(feeds: Vec<Feed>) -> Self {
        Self { heads: vec![None; feeds.len()], feeds, ..Self::default() }
    }

    /// Makes the next call ask the silent sources again.
    pub fn look_again(&mut self) {
        self.reads += 1;
    }

    /// Finds each source's next item. A silent source is always asked after the others were last read, so that none of
    /// their items overtakes one that was written earlier.
    fn find_heads(&mut self, stream: Option<i64>) -> Result<(), Error> {
        self.heads.fill(None);
        loop {
            let reads = self.reads;
            for (feed, head) in self.feeds.iter_mut().zip(&mut self.heads).filter(|(_, head)| head.is_none()) {
                *head = feed.ready(stream, &mut self.reads)?;
            }
            if self.reads == reads {
                return Ok(());
            }
        }
    }

    /// Counts an item that has just been written as evidence against the items that other sources have set aside.
    pub fn note_new_item(&mut self, source: usize, index: usize) {
        let feed = &self.feeds[source];
        if feed.has_caught_up && feed.jumps.queue[index].entry.shot.time.is_some() {
            for (feed, _) in self.feeds.iter_mut().zip(&self.heads).filter(|(_, head)| head.is_none()) {
                feed.jumps.note_overtaking();
            }
        }
    }

    /// `stream` is the latest time that has been accepted.
    pub fn next(&mut self, stream: Option<i64>) -> Result<Next, Error> {
        if let [only] = &mut self.feeds[..]
            && let Some(index) = only.ready(stream, &mut self.reads)?
        {
            self.heads[0] = Some(index);
            return Ok(Next::Item(0, index));
        }
        self.find_heads(stream)?;
        let sources = || self.feeds.iter().zip(&self.heads).enumerate();
        let items = sources()
            .filter_map(|(source, (feed, head))| Some((feed.jumps.queue[(*head)?].entry.shot.time, source, (*head)?)));
        let without_item = || sources().filter(|(_, (_, head))| head.is_none()).map(|(_, (feed, _))| feed);
        if let Some(until) = without_item().filter_map(|feed| feed.partitions.held_until).max() {
            return Ok(Next::Held(Some(until)));
        }
        let silent_since = |feed: &Feed| if let Flow::Silent { since, .. } = feed.flow { Some(since) } else { None };
        let Some((time, source, index)) = items.min() else {
            let is_left = self.feeds.iter().any(|feed| matches!(feed.flow, Flow::Left(_)));
            let is_idle = self.feeds.iter().any(|feed| silent_since(feed).is_some());
            return Ok(if is_idle { Next::Idle } else { Next::Ended(is_left) });
        };
        let behind = || without_item().filter(|feed| feed.latest < time);
        if behind().any(|feed| matches!(feed.flow, Flow::Left(Some(age)) if age < ACTIVE.max(self.lateness))) {
            return Ok(Next::Ended(true));
        }
        let Some(since) = behind().filter_map(silent_since).max() else { return Ok(Next::Item(source, index)) };
        Ok(match self.silence_timeout.and_then(|silence_timeout| since.checked_add(silence_timeout)) {
            Some(until) if until <= Instant::now() => Next::Item(source, index),
            until => Next::Held(until),
        })
    }
}
