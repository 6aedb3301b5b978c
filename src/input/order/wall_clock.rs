//! Lets the stream's time go on while no input comes, also across restarts.

use std::time::{Duration, Instant};

use super::ticks::Ticker;
use crate::time;

#[derive(Default)]
pub(super) struct WallClock {
    /// A time of the stream, and the instant at which the stream reached it.
    anchor: Option<(i64, Instant)>,
}

impl WallClock {
    /// Goes on from an earlier run's [reading](WallClock::reading), or without one from its last tick. The time in
    /// between counts, up to the longest gap.
    pub fn resume(ticker: &Ticker, reading: Option<(i64, i64)>) -> Self {
        let now = Instant::now();
        let Some((time, then)) = reading else { return Self { anchor: ticker.stream_time().map(|time| (time, now)) } };
        let passed = time::now().saturating_sub(then).clamp(0, ticker.longest_gap());
        Self { anchor: Some((time, now.checked_sub(Duration::from_millis(passed as u64)).unwrap_or(now))) }
    }

    /// Time goes on from the latest input.
    fn anchor(&mut self, ticker: &Ticker) -> Option<(i64, Instant)> {
        if self.anchor.map(|(time, _)| time) < ticker.latest {
            self.anchor = ticker.latest.map(|time| (time, Instant::now()));
        }
        self.anchor
    }

    /// A time of the stream, and the machine's time when the stream reached it.
    pub fn reading(&mut self, ticker: &Ticker) -> Option<(i64, i64)> {
        self.anchor(ticker).map(|(time, seen)| (time, time::now() - seen.elapsed().as_millis() as i64))
    }

    /// When the next tick closes, if no input comes.
    pub fn next_close(&mut self, ticker: &Ticker) -> Option<Instant> {
        let ((time, seen), (_, closes_at)) = self.anchor(ticker).zip(ticker.next_close())?;
        seen.checked_add(Duration::from_millis((closes_at - time).max(0) as u64))
    }

    /// Closes the next tick, which was due then.
    pub fn close(&mut self, ticker: &mut Ticker, due: Instant) {
        ticker.latest = ticker.next_close().map(|(_, closes_at)| closes_at);
        self.anchor = ticker.latest.map(|time| (time, due));
    }
}
