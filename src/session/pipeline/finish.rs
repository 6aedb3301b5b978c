//! The second half of a shot: its answer is awaited, explained and stored, or else the shot is undone.

use std::time::{Duration, Instant};

use super::{Begun, Running};
use crate::error::{Error, ErrorKind};
use crate::input::Bookmark;
use crate::options::Enumeration;
use crate::reply::{Current, Outcome, Reason, Reply};
use crate::session::Session;
use crate::session::engine::Product;
use crate::session::facts::{Facts, OpenAtoms, Past};
use crate::session::questions::{Refuted, ShotAtoms};
use crate::session::revisit::LastShot;
use crate::session::state::{Posted, Response, SessionView, ShotEffect, Store};
use crate::session::supervisor::Attempt;

/// A service manager signals every process, so an external solver may die this long before our own signal arrives.
const SIGNAL_LAG: Duration = Duration::from_millis(250);

/// Undoes the follower of a shot, if it has one.
fn take_back(follower: &mut Option<Running<'_>>, facts: &mut Facts, past: &mut Past) {
    if let Some(follower) = follower.take() {
        facts.undo(follower.undo_log);
        past.take_back(facts);
    }
}

impl Session {
    /// Waits for a shot's answer, and stores it. The `follower` is undone and set to `None` if it cannot go on.
    pub(in crate::session) fn finish(
        &mut self,
        begun: Begun<'_>,
        follower: &mut Option<Running<'_>>,
    ) -> Result<Product, Error> {
        let next = self.shots + 1;
        let (refusal, bookmark) = match begun {
            Begun::OutOfTurn { number: shot, is_try, .. } if shot < next => {
                let stored = self.store.as_ref().filter(|_| !is_try).and_then(|store| store.reply_to(shot));
                let stored = stored.cloned().map(Box::new);
                let reply = Reply { shot, outcome: Outcome::Skipped, is_try, stored, ..Reply::default() };
                return Ok(Product { reply, ..Product::default() });
            }
            Begun::OutOfTurn { number, place, is_try } => {
                let message = format!("{place}: shot {number} would leave a gap, as the next is shot {next}");
                let error = Error::new(ErrorKind::Shot, message);
                return Err(if is_try { error.of_try(number) } else { error.of_shot(number) });
            }
            Begun::Refused(error, bookmark) => (error, bookmark),
            Begun::RefusedTry(error) => return Err(error.of_try(next)),
            Begun::Running(mut running) if running.attempt.is_try => {
                let product = self.answer(&mut running, follower);
                self.facts.undo(running.undo_log);
                return product.map_err(|error| error.of_try(next));
            }
            Begun::Running(mut running) => {
                let stored = self.answer(&mut running, follower).and_then(|product| self.commit(&running, product));
                let error = match stored {
                    Ok(product) => return Ok(product),
                    Err(error) => error,
                };
                take_back(follower, &mut self.facts, &mut self.past);
                self.facts.undo(running.undo_log);
                (error.of_record(running.record), running.bookmark)
            }
        };
        if refusal.ends_input {
            return Err(refusal);
        }
        let refusal = refusal.of_shot(next);
        // A shot that could not be stored uses no number, so it can be sent again.
        if !matches!(refusal.kind(), ErrorKind::State | ErrorKind::Stopped) {
            self.count(bookmark.as_deref(), None, Err(&refusal)).map_err(|error| error.of_shot(next))?;
        }
        Err(refusal)
    }

    /// Waits for a shot, but not past `until`. Returns whether [`Session::finish`] has no more to wait or to search for.
    pub(in crate::session) fn is_ready_by(&mut self, begun: &mut Begun<'_>, until: Instant) -> bool {
        let Begun::Running(running) = begun else { return true };
        running.asked.is_empty()
            && !self.setup.options.why
            && self.supervisor.ends_by(&self.setup, &mut running.attempt, until)
    }

    /// Fails if a stop has cut the shot short and there is a state, so that the next run does the shot whole.
    fn check_not_withdrawn(&self, wait: Duration) -> Result<(), Error> {
        if self.store.is_some() && self.supervisor.cancels.is_stopped(wait) {
            return Err(Error::new(ErrorKind::Stopped, "the shot was stopped, and is not stored"));
        }
        Ok(())
    }

    fn answer(&mut self, running: &mut Running<'_>, follower: &mut Option<Running<'_>>) -> Result<Product, Error> {
        if !running.attempt.is_try {
            self.mistakes.observe(&self.setup, &self.facts, &running.undo_log);
        }
        let undo = |facts: &mut Facts| take_back(follower, facts, &mut self.past);
        let product = self.supervisor.await_product(&self.setup, &mut self.facts, &mut running.attempt, undo);
        for late in self.supervisor.late_products.drain(..) {
            self.past.derive(&late.remembered, late.is_first);
        }
        let mut product = product.map_err(|error| {
            let may_be_signalled = error.kind() == ErrorKind::Solver && self.setup.options.solver.is_some();
            let wait = if may_be_signalled { SIGNAL_LAG } else { Duration::ZERO };
            self.check_not_withdrawn(wait).err().unwrap_or(error)
        })?;
        let grounded_and_solved = running.sent.elapsed();
        self.past.derive(&product.remembered, product.is_first);
        let reply = &mut product.reply;
        if self.setup.options.why && reply.outcome == Outcome::Unsatisfiable {
            take_back(follower, &mut self.facts, &mut self.past);
            let Attempt { assumptions, deadline, .. } = &running.attempt;
            let (setup, facts, past) = (&self.setup, &self.facts, &self.past);
            let (near, took, deadline) = (product.near_conflict.as_deref(), grounded_and_solved, *deadline);
            let refuted = Refuted { setup, facts, changes: &running.undo_log, past, assumptions, near, took, deadline };
            reply.why = Some(refuted.explain(&mut self.supervisor, &mut self.ranking));
            reply.stats.latency.solve += running.sent.elapsed() - grounded_and_solved;
        }
        reply.shot = self.shots + 1;
        reply.time = running.time;
        reply.clock = running.clock.time;
        if let Some(answer) = reply.answers.first_mut().filter(|_| self.setup.options.changes) {
            answer.changes = Some(answer.atoms.difference(&self.shown));
        }
        if !running.asked.is_empty() {
            let started = Instant::now();
            reply.reasons = Some(self.reasons_in_reply(running, reply));
            reply.stats.latency.solve += started.elapsed();
        }
        let is_at_hand = !running.attempt.is_try && running.applied == self.applied && !reply.answers.is_empty();
        if is_at_hand && self.watches.are_active(&self.setup) && self.supervisor.engines.idle().is_some() {
            reply.hidden = self.look_at_watches(running.attempt.deadline);
        }
        self.check_not_withdrawn(Duration::ZERO)?;
        reply.is_try = running.attempt.is_try;
        running.measure(reply, self.setup.symbols.count());
        Ok(product)
    }

    fn reasons_in_reply(&mut self, running: &Running<'_>, reply: &Reply) -> Vec<Reason> {
        let answer = reply.answers.first().or(running.attempt.first_streamed.as_ref());
        let Some(answer) = answer.filter(|_| self.supervisor.engines.idle().is_some()) else { return Vec::new() };
        let atoms =
            ShotAtoms::new(&self.setup, &mut self.facts, &self.past, &mut self.supervisor, running.attempt.deadline);
        self.asker.reasons(&running.asked, answer, atoms)
    }

    /// Stores a shot that has been answered, and makes it a time point.
    fn commit(&mut self, running: &Running<'_>, mut product: Product) -> Result<Product, Error> {
        let reply = &mut product.reply;
        let answer = reply.answers.first().filter(|_| self.setup.options.changes);
        let open = match reply.outcome {
            Outcome::Satisfiable | Outcome::Optimum => OpenAtoms::Derived,
            Outcome::Unknown => OpenAtoms::AsBefore,
            _ => OpenAtoms::None,
        };
        let point = self.past.point(&self.facts, open);
        self.count(
            running.bookmark.as_deref(),
            Some(ShotEffect { clock: running.clock, undo_log: &running.undo_log, point: &point, answer }),
            Ok(reply),
        )?;
        self.past.make_final(point);
        self.requests.changes.clear();
        self.current = Current::of(reply);
        if let Some(streamed) = &running.attempt.first_streamed {
            (self.current.atoms, self.current.cost) = (streamed.atoms.clone(), streamed.cost.clone());
        }
        let gives_consequences = running.attempt.overrides.enumeration.is_some_and(Enumeration::is_consequences);
        let is_at_hand = running.applied == self.applied && !gives_consequences;
        self.last = LastShot { rules: Some(self.setup.checked.hash), is_at_hand };
        if let Some(answer) = answer {
            self.shown = answer.atoms.clone();
            self.asker.commit(!running.asked.is_empty());
        }
        if self.setup.options.skips_unchanged {
            let is_same = std::mem::replace(&mut self.last_result, reply.result()) == self.last_result;
            let has_changes = answer.is_some_and(|answer| answer.added().chain(answer.removed()).next().is_some());
            let says_more = reply.interrupted || reply.why.is_some() || !reply.reasons().is_empty();
            reply.is_unchanged = is_same && !has_changes && !says_more;
        }
        running.measure(reply, self.setup.symbols.count());
        Ok(product)
    }

    /// Gives a shot its number, and stores it. A refused shot has no `effect`.
    fn count(
        &mut self,
        bookmark: Option<&Bookmark>,
        effect: Option<ShotEffect<'_>>,
        replied: Result<&Reply, &Error>,
    ) -> Result<(), Error> {
        if effect.is_none() && self.store.as_ref().is_some_and(Store::wants_snapshot) {
            self.prepare_snapshot();
        }
        let request = bookmark.and_then(|bookmark| bookmark.request);
        let key = request.map(|(key, json)| Posted::Key(key, Response::to_shot(replied, json)));
        let Self { setup, facts, past, shown, current, last, requests, .. } = self;
        if let Some(store) = &mut self.store {
            let view = SessionView { setup, facts, past, shown, current, rules: last.rules };
            store.write(self.shots + 1, (bookmark, key.as_ref()), effect.as_ref(), replied, (&view, requests))?;
        }
        key.into_iter().for_each(|key| self.requests.add(key));
        self.shots += 1;
        self.last_outcome = replied.ok().map(Reply::outcome);
        Ok(())
    }

    /// Undoes shots whose replies nobody will see, so that their facts do not count.
    pub(in crate::session) fn abandon(&mut self, current: Begun<'_>, mut follower: Option<Running<'_>>) {
        take_back(&mut follower, &mut self.facts, &mut self.past);
        if let Begun::Running(running) = current {
            self.facts.undo(running.undo_log);
            self.forget();
        }
    }
}

impl Running<'_> {
    fn measure(&self, reply: &mut Reply, symbols: usize) {
        let stats = &mut reply.stats;
        stats.arrived = self.undo_log.arrived;
        stats.left = self.undo_log.left;
        stats.rebuilt = self.attempt.rebuilt;
        stats.symbols = symbols;
        let elapsed = self.sent.elapsed();
        let latency = &mut stats.latency;
        latency.read = self.read;
        latency.dataflow = elapsed.saturating_sub(latency.opt + latency.handoff + latency.solve);
        latency.total = self.read + elapsed;
    }
}
