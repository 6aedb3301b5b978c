//! Shots that are there already, several at a time.
//!
//! While a shot is solved, its *follower* is in the dataflow, the one after that is parsed, and the caller has the
//! reply before. The follower is applied on the assumption that the first is not refused. If it is, the follower is
//! undone too, and begun again afterwards.
//!
//! Invariant: no reply is held while input is waited for, or for a shot that takes long.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use super::Session;
use super::engine::Task;
use super::pipeline::Begun;
use super::supervisor::{Attempt, Overlap};
use crate::error::ErrorKind;
use crate::input::{Budget, Shot};
use crate::reply::{self, Replied};

/// How many shots are read beyond the one that is waited for.
const AHEAD: usize = 2;
/// The most replies that wait for one sync of the state, and how long the first of them waits for others to join it.
const LARGEST_GROUP: usize = 256;
const LONGEST_HOLD: Duration = Duration::from_millis(10);

/// Where shots come from, and where their replies go.
pub(crate) trait Traffic {
    /// Whether shots that wait together share a sync. They may then be stored although [`Traffic::take`] has broken off.
    const SHARES_SYNCS: bool;

    /// Unless it `may_wait`, `None` only says that there is no shot yet.
    fn next_shot(&mut self, may_wait: bool) -> Option<Shot>;

    /// Is told the number of the shot that is waited for.
    fn begin(&mut self, _shot: u64) {}

    /// Takes some replies, each with when it was ready.
    fn take(&mut self, replies: impl Iterator<Item = (Replied, Instant)>) -> ControlFlow<()>;
}

/// The replies that have not been passed on.
#[derive(Default)]
struct Held {
    replies: Vec<(Replied, Instant)>,
    /// Whether the last is of a shot that has used no number. No later one may then join it, as that would have the same.
    is_closed: bool,
}

impl Held {
    fn until(&self) -> Option<Instant> {
        self.replies.first().map(|&(_, ready)| ready + LONGEST_HOLD)
    }

    fn is_due(&self, session: &Session) -> bool {
        self.is_closed
            || !session.store.as_ref().is_some_and(|store| store.can_defer_sync())
            || self.replies.len() >= LARGEST_GROUP
            || self.until().is_some_and(|until| until <= Instant::now())
            || session.stop_handle().is_stopped()
    }

    fn pass_on(&mut self, session: &mut Session, traffic: &mut impl Traffic) -> ControlFlow<()> {
        let Some((first, ready)) = self.replies.first() else { return ControlFlow::Continue(()) };
        if let Some(Err(error)) = session.store.as_mut().map(|store| store.sync()) {
            self.replies = vec![(Err(error.of_shot(reply::number(first))), *ready)];
        }
        traffic.take(self.replies.drain(..))
    }
}

pub(super) fn submit_all<T: Traffic>(session: &mut Session, traffic: &mut T) {
    session.supervisor.cancels.forget_earlier();
    session.store.iter_mut().for_each(|store| store.defers_sync = T::SHARES_SYNCS);
    answer_all(session, traffic);
    session.store.iter_mut().for_each(|store| store.defers_sync = false);
}

fn answer_all(session: &mut Session, traffic: &mut impl Traffic) {
    let (mut waiting, mut follower, mut held) = (VecDeque::new(), None, Held::default());
    // A large shot is likely to be followed by another, which is then not read ahead.
    let (budget, mut last_size) = (Budget::new(session.max_memory()), 0);
    loop {
        let mut current = if let Some(running) = follower.take() {
            Begun::Running(running)
        } else {
            if waiting.is_empty() {
                let ControlFlow::Continue(()) = held.pass_on(session, traffic) else { return };
                waiting.extend(traffic.next_shot(true).map(|shot| (session.prepare(&shot), shot)));
            }
            let Some((prepared, shot)) = waiting.pop_front() else { return };
            last_size = shot.size();
            let overlap = if session.can_overlap() && !waiting.is_empty() { Overlap::Leads } else { Overlap::None };
            let attempt = Attempt::new(Task::Solve, overlap, None, None);
            session.begin(&shot, prepared, attempt, waiting.iter().map(|(prepared, _)| prepared))
        };
        let next = waiting.pop_front_if(|next| session.may_follow(&current, next)).map(|(prepared, shot)| {
            follower = session.follow(&shot, prepared);
            shot
        });
        if (last_size >= Shot::LARGE || held.is_due(session)) && held.pass_on(session, traffic).is_break() {
            return session.abandon(current, follower);
        }
        let number = session.shots + 1;
        traffic.begin(number);
        let mut ahead: usize = waiting.iter().map(|(_, shot)| shot).chain(&next).map(Shot::size).sum();
        while waiting.len() + usize::from(next.is_some()) < AHEAD
            && ahead.max(last_size) < budget.ahead()
            && let Some(shot) = traffic.next_shot(false)
        {
            last_size = shot.size();
            ahead += last_size;
            if last_size >= Shot::LARGE && held.pass_on(session, traffic).is_break() {
                return session.abandon(current, follower);
            }
            waiting.push_back((session.prepare(&shot), shot));
        }
        let is_slow = held.until().is_some_and(|until| !session.is_ready_by(&mut current, until));
        if is_slow && held.pass_on(session, traffic).is_break() {
            return session.abandon(current, follower);
        }
        let replied = session.finish(current, &mut follower).map(|product| product.reply);
        // A stopped shot is left to the next run, so no later shot may be stored before it.
        let is_stopped = replied.as_ref().is_err_and(|error| error.kind() == ErrorKind::Stopped);
        held.replies.push((replied, Instant::now()));
        held.is_closed = session.shots < number;
        if is_stopped {
            let _ = held.pass_on(session, traffic);
            return;
        }
        if follower.is_none() {
            if let Some(shot) = next {
                waiting.push_front((session.prepare(&shot), shot));
            }
            session.collect_symbols(waiting.iter().map(|(prepared, _)| prepared));
        }
    }
}

/// Shots that all exist already, and a function that takes each reply.
pub(super) struct Recorded<I, F>(pub I, pub F);

impl<I: Iterator<Item = Shot>, F: FnMut(Replied) -> ControlFlow<()>> Traffic for Recorded<I, F> {
    const SHARES_SYNCS: bool = false;

    fn next_shot(&mut self, _: bool) -> Option<Shot> {
        self.0.next()
    }

    fn take(&mut self, replies: impl Iterator<Item = (Replied, Instant)>) -> ControlFlow<()> {
        replies.map(|(replied, _)| replied).try_for_each(&mut self.1)
    }
}
