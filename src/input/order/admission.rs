//! Decides at once which records of a request count, so that its response can say so.
//!
//! A record is admitted if the ticks will take it after all that have been admitted before it. Only `--max-jump` and
//! `--offset` can still refuse it later.

use std::sync::Arc;

use super::{MAX_JUMP, Order};
use crate::input::parse::refusal;
use crate::input::posted::{Batch, PostReader, PostedRecord, Posting};
use crate::time;

/// Whether the machine's clock vouches for a time, so that a service goes on after any silence.
fn is_about_now(time: i64) -> bool {
    u128::from(time.abs_diff(time::now())) <= MAX_JUMP.as_millis()
}

impl Order {
    pub fn post_readers(&self) -> impl Iterator<Item = PostReader> {
        self.feeds().iter().filter(|feed| feed.posts.is_some()).filter_map(|feed| {
            let opener = &feed.log.opener;
            Some(PostReader { name: feed.key.as_str().into(), spec: opener.spec.clone()?, budget: opener.budget })
        })
    }

    /// How many records have been admitted, and not read.
    pub fn unread_posts(&self) -> i64 {
        self.feeds().iter().filter_map(|feed| Some(feed.posts.as_ref()?.last - feed.log.number)).sum()
    }

    fn check_time(&self, time: i64, latest: Option<i64>) -> Result<(), String> {
        match (&self.ticker, latest) {
            (Some(ticker), _) => {
                ticker.check(time, latest, false).or_else(|_| ticker.check(time, latest, is_about_now(time))).map(drop)
            }
            (None, Some(latest)) if time < latest => Err(format!(
                "this comes too late: its time is {}, and the stream is at {}; `--lateness` puts input in order",
                time::spell(time),
                time::spell(latest)
            )),
            (None, _) => Ok(()),
        }
    }

    /// Numbers the records of a request, and moves those whose times are wrong to its refusals.
    pub fn admit(&self, Posting { batch, refused, .. }: &mut Posting) {
        let feed = self.feeds().iter().find(|feed| feed.key == batch.source);
        let Some((feed, posts)) = feed.and_then(|feed| Some((feed, feed.posts.as_ref()?))) else { return };
        batch.first = posts.last + 1;
        // An old time may be that of a record which its offset skips, or of a partition that is behind.
        if feed.has_offsets() {
            return;
        }
        let reached = self.ticker.as_ref().map_or(self.latest, |ticker| ticker.latest);
        let mut latest = reached.max(posts.latest.filter(|_| posts.last > feed.log.number));
        batch.records.retain_mut(|PostedRecord { line, time, .. }| {
            let Some(time) = time else { return true };
            if feed.has_arrival_times() {
                *time =
                    latest.max(self.ticker.as_ref().and_then(|ticker| ticker.earliest())).unwrap_or(*time).max(*time);
            }
            let is_jump = feed.jumps.limit.zip(latest).is_some_and(|(limit, it)| time.saturating_sub(it) > limit);
            let checked = if is_jump { Ok(()) } else { self.check_time(*time, latest) };
            match &checked {
                Ok(()) => latest = latest.max(Some(*time).filter(|_| !is_jump)),
                Err(cause) => refused.push((*line, refusal(&format!("{}:{line}", feed.key), cause))),
            }
            checked.is_ok()
        });
        refused.sort_by_key(|(line, _)| *line);
    }

    /// Passes a batch to its source, once it has been admitted and stored.
    pub fn post(&mut self, batch: Arc<Batch>, (refused, unmatched): (usize, u64)) {
        if let Some(feed) = self.feeds_mut().iter_mut().find(|feed| feed.key == batch.source) {
            feed.log.opener.counts.refused.add(refused as u64);
            feed.log.opener.counts.skipped.add(unmatched);
            feed.post(batch);
        }
        self.merge.look_again();
    }
}
