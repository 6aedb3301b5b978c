//! The shots of a run as its session takes them, and the way back for their replies.

use std::ops::ControlFlow;
use std::task::Poll;
use std::time::{Duration, Instant};

use super::delivery::Deliveries;
use crate::input::{Shot, Shots};
use crate::reply::Replied;
use crate::session::Traffic;
use crate::stop::StopHandle;

pub(super) struct Supply<'a> {
    /// It is `None` once it has ended.
    pub shots: Option<Shots>,
    /// How many it has given.
    pub taken: u64,
    pub stop: StopHandle,
    pub deliveries: Deliveries<'a>,
}

impl Supply<'_> {
    pub fn next(&mut self, may_wait: bool) -> Option<Shot> {
        let shots = self.shots.as_mut()?;
        let Poll::Ready(next) = (if may_wait { Poll::Ready(shots.next()) } else { shots.next_if_there() }) else {
            return None;
        };
        self.shots.take_if(|_| next.is_none());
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
