//! Recorded shots, several at a time.
//!
//! While a shot is solved, its *follower* is in the dataflow, the one after that is parsed, and the caller has the
//! reply before. The follower is applied on the assumption that the first is not refused. If it is, the follower is
//! undone too, and begun again afterwards.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use super::Session;
use super::engine::Task;
use super::pipeline::Begun;
use super::supervisor::{Attempt, Overlap};
use crate::error::{Error, ErrorKind};
use crate::input::{Budget, Shot};
use crate::reply::Reply;

/// How many shots are read beyond the one that is waited for.
const AHEAD: usize = 2;

pub(super) fn submit_all(
    session: &mut Session,
    mut shots: impl Iterator<Item = Shot>,
    mut each: impl FnMut(Result<Reply, Error>) -> ControlFlow<()>,
) {
    session.supervisor.cancels.forget_earlier();
    let overlap = if session.can_overlap() { Overlap::Leads } else { Overlap::None };
    let mut waiting = VecDeque::new();
    let mut follower = None;
    let mut earlier = None;
    // A large shot is likely to be followed by another, which is then not read ahead.
    let (budget, mut last_size) = (Budget::new(session.max_memory()), 0);
    loop {
        let current = match follower.take() {
            Some(running) => Begun::Running(running),
            None => match waiting.pop_front().or_else(|| shots.next().map(|shot| (session.prepare(&shot), shot))) {
                Some((prepared, shot)) => {
                    last_size = shot.size();
                    let attempt = Attempt::new(Task::Solve, overlap, None, None);
                    session.begin(&shot, prepared, attempt, waiting.iter().map(|(prepared, _)| prepared))
                }
                None => break,
            },
        };
        let next = waiting.pop_front_if(|next| session.may_follow(&current, next)).map(|(prepared, shot)| {
            follower = session.follow(&shot, prepared);
            shot
        });
        if earlier.take().is_some_and(|reply| each(reply).is_break()) {
            return session.abandon(current, follower);
        }
        let mut ahead: usize = waiting.iter().map(|(_, shot)| shot).chain(&next).map(Shot::size).sum();
        while waiting.len() + usize::from(next.is_some()) < AHEAD
            && ahead.max(last_size) < budget.ahead()
            && let Some(shot) = shots.next()
        {
            last_size = shot.size();
            ahead += last_size;
            waiting.push_back((session.prepare(&shot), shot));
        }
        earlier = Some(session.finish(current, &mut follower).map(|product| product.reply));
        // A stopped shot is left to the next run, so no later shot may be stored before it.
        if earlier.as_ref().is_some_and(|reply| reply.as_ref().is_err_and(|error| error.kind() == ErrorKind::Stopped)) {
            break;
        }
        if follower.is_none() {
            if let Some(shot) = next {
                waiting.push_front((session.prepare(&shot), shot));
            }
            session.collect_symbols(waiting.iter().map(|(prepared, _)| prepared));
        }
    }
    if let Some(reply) = earlier {
        let _ = each(reply);
    }
}
