//! Recorded shots, several at a time.
//!
//! While a shot is solved, its *follower* is in the dataflow, the one after that is parsed, and the
//! caller has the reply before. The follower is applied on the guess that the first is answered.
//! If not, it is taken back, as a refused shot is, and begun again afterwards.

use std::collections::VecDeque;
use std::ops::ControlFlow;

use overground_dataflows::control::Stop;

use super::flight::Company;
use super::job::Task;
use super::{Begun, Prepared, Session};
use crate::{Error, Reply, Shot};

/// How many shots are read beyond the one that is waited for.
const AHEAD: usize = 2;

impl Session {
    /// Answers recorded shots in order, as `submit` would, until `each` breaks.
    ///
    /// Reading, grounding and solving overlap across shots. So a reply may wait until up to three
    /// more shots have arrived, and its latencies include waiting for its neighbours.
    pub fn submit_all(
        &mut self,
        shots: impl IntoIterator<Item = Shot>,
        mut each: impl FnMut(Result<Reply, Error>) -> ControlFlow<()>,
    ) {
        while self.cancelled.try_recv().is_ok() {}
        let mut shots = shots.into_iter().fuse();
        let company = if self.setup.options.deadline.is_some() { Company::Alone } else { Company::Leads };
        let (mut waiting, mut follower, mut earlier) = (VecDeque::new(), None, None);
        loop {
            let current = match follower.take() {
                Some(begun) => Ok(begun),
                None => match waiting.pop_front().or_else(|| shots.next().map(|shot| (self.prepare(&shot), shot))) {
                    Some((prepared, shot)) => self.begin(&shot, prepared, Task::Solve, company),
                    None => break,
                },
            };
            let next =
                waiting.pop_front_if(|(next, _)| current.as_ref().is_ok_and(|current| self.may_follow(current, next)));
            let next = next.map(|(prepared, shot)| (self.follow(&shot, prepared), shot));
            if earlier.take().is_some_and(|reply| each(reply).is_break()) {
                return self.abandon(current.is_ok());
            }
            let room = AHEAD - waiting.len() - usize::from(next.is_some());
            waiting.extend(shots.by_ref().take(room).map(|shot| (self.prepare(&shot), shot)));
            earlier = Some(current.and_then(|current| self.finish(current)).map(|product| product.reply));
            match (next, self.followed.take()) {
                (Some((begun, _)), Some(_)) => follower = begun,
                (next, _) => {
                    next.into_iter().for_each(|(_, shot)| waiting.push_front((self.prepare(&shot), shot)));
                    self.collect_symbols(waiting.iter().filter_map(|(prepared, _)| prepared.parsed.as_ref().ok()));
                }
            }
        }
        earlier.into_iter().for_each(|reply| _ = each(reply));
    }

    /// Not if it needs a new dataflow, nor if symbols are to be freed, which needs an idle engine.
    fn may_follow(&self, current: &Begun, next: &Prepared) -> bool {
        let fits = |parsed: &super::Parsed| parsed.undeclared.is_empty() && parsed.known == self.setup.resolver.known;
        current.flight.sent
            && current.flight.company != Company::Alone
            && next.parsed.as_ref().is_ok_and(fits)
            && !self.collection_is_due()
    }

    /// `None` if the shot is refused, as that may depend on what becomes of the one before.
    fn follow(&mut self, shot: &Shot, prepared: Prepared) -> Option<Begun> {
        let trail = self.setup.facts.take_trail();
        let begun = self.begin(shot, prepared, Task::Solve, Company::Follows).ok();
        if begun.is_some() {
            self.followed = Some(trail);
        } else {
            self.shots -= 1;
            self.setup.facts.restore_trail(trail);
        }
        begun
    }

    pub(super) fn take_back_follower(&mut self) {
        let Some(trail) = self.followed.take() else { return };
        self.shots -= 1;
        self.setup.facts.undo();
        self.setup.facts.restore_trail(trail);
        self.engine.iter_mut().for_each(|engine| engine.late += 1);
    }

    /// Nobody will see the replies of the shots in flight, so their facts must not count.
    fn abandon(&mut self, current_was_applied: bool) {
        self.take_back_follower();
        self.shots -= 1;
        if current_was_applied {
            self.setup.facts.undo();
            self.retire(Stop::Dropped);
        }
    }
}
