//! The shots of a run as its session takes them, and the way back for their replies.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::delivery::Deliveries;
use crate::input::Shot;
use crate::reply::Replied;
use crate::session::Traffic;
use crate::stop::StopHandle;

pub(super) trait Source {
    /// Unless it `may_wait`, `None` only says that there is no shot yet.
    fn next(&mut self, may_wait: bool) -> Option<Shot>;
}

pub(super) struct Supply<'a> {
    pub source: &'a mut dyn Source,
    /// How many shots it has given.
    pub taken: u64,
    pub stop: StopHandle,
    pub deliveries: Deliveries<'a>,
}

impl Supply<'_> {
    pub fn next(&mut self, may_wait: bool) -> Option<Shot> {
        let next = self.source.next(may_wait);
        self.taken += u64::from(next.is_some());
        next
    }
}

impl Traffic for Supply<'_> {
    const SHARES_SYNCS: bool = true;

    fn next_shot(&mut self, may_wait: bool) -> Option<Shot> {
        self.next(may_wait).filter(|_| !self.stop.is_stopped())
    }

    fn begin(&mut self, shot: u64) {
        self.deliveries.recipient.begin(shot);
    }

    fn take(&mut self, replies: impl Iterator<Item = (Replied, Instant)>) -> ControlFlow<()> {
        for (replied, ready) in replies {
            let took = replied.as_ref().map_or(Duration::ZERO, |reply| reply.stats.latency.total);
            self.deliveries.pass_on(&replied, Duration::ZERO, took + ready.elapsed());
            if !self.deliveries.goes_on() {
                return ControlFlow::Break(());
            }
        }
        if self.stop.is_stopped() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
