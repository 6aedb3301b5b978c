//! Questions between two shots, which are about the last one that was answered.
//!
//! The engine usually has that answer still. After a try, a refusal, a restart or a reload, the shot is *revisited*: its
//! time point becomes the present again, and the engine answers it once more. That stores nothing, and changes no past.
//! Where there are several answers, assumptions steer the engine to the one that was given.

use std::sync::Arc;
use std::time::Instant;

use overground_dataflows::handoff::Assumption;

use super::Session;
use super::engine::Task;
use super::questions::{Asker, ShotAtoms};
use super::supervisor::{Attempt, Overlap};
use crate::atoms::Atoms;
use crate::compile::AtomLocation;
use crate::error::{Error, ErrorKind};
use crate::input::{self, Questions};
use crate::pattern::Pattern;
use crate::reply::{Answer, Current, Outcome, Reason};
use crate::term::Term;

/// How often the engine is steered before it is given up.
const MOST_STEERS: usize = 16;

/// What the session has of the shot that has given the current answer.
#[derive(Clone, Copy, Default)]
pub(super) struct LastShot {
    /// The hash of the rules that have answered it. `None` if there is no such shot, or its events are not stored.
    pub rules: Option<u64>,
    /// Whether the windows and the engine are as it has left them.
    pub is_at_hand: bool,
}

fn not_now(cause: &str) -> Error {
    Error::new(ErrorKind::State, format!("{cause}; ask again after the next shot"))
}

impl Session {
    /// Why an atom such as `alarm(east)` holds in the first answer of the last shot, or why it does not. A pattern such as
    /// `alarm(_)` stands for the atoms that hold. This is no shot. Tries and refused shots do not count as the last, and
    /// without an answer there is no reason.
    pub fn reasons(&mut self, atom: &str) -> Result<Vec<Reason>, Error> {
        Questions::about(atom, &self.setup)?;
        self.with_answer(|session, deadline| {
            let Self { setup, facts, past, supervisor, current, .. } = session;
            let answer = Answer::new(current.atoms.clone(), Vec::new());
            let atoms = ShotAtoms::new(setup, facts, past, supervisor, deadline);
            Ok(Asker::default().reasons(&Questions::about(atom, setup)?.asked, &answer, atoms))
        })
    }

    pub(crate) fn current(&self) -> &Current {
        &self.current
    }

    /// Gives the current answer and all later ones the hidden atoms of a pattern, for as long as the result is held. The
    /// second result says whether the current answer has them.
    pub(crate) fn watch(&mut self, pattern: Pattern) -> (Arc<Pattern>, Result<(), Error>) {
        let (pattern, checked) = (self.watches.add(pattern), &self.setup.checked);
        let is_known = self.current.hidden.iter().any(|(text, _)| *text == pattern.text);
        let result = match self.setup.obstacle_to_reasons() {
            _ if is_known || !checked.hides(&pattern.signature) => Ok(()),
            Some(_) if !checked.signatures.contains_key(&pattern.signature) => Ok(()),
            Some(_) => {
                Err(Error::new(ErrorKind::Options, "only shown atoms can be selected in a cluster, or of consequences"))
            }
            None => self.with_answer(|session, deadline| {
                session.current.hidden = session.look_at_watches(deadline);
                Ok(())
            }),
        };
        (pattern, result)
    }

    pub(super) fn look_at_watches(&mut self, deadline: Option<Instant>) -> Vec<(String, Atoms)> {
        self.watches.look(ShotAtoms::new(&self.setup, &mut self.facts, &self.past, &mut self.supervisor, deadline))
    }

    /// Whether other rules have given the current answer, and its shot can be revisited.
    fn is_outdated(&self) -> bool {
        self.last.rules.is_some_and(|rules| rules != self.setup.checked.hash)
    }

    /// Makes the current answer one of the current rules, if it is not and its shot can be revisited.
    pub(crate) fn refresh(&mut self) -> Result<(), Error> {
        if self.is_outdated() { self.with_answer(|_, _| Ok(())) } else { Ok(()) }
    }

    /// Runs `work` with a deadline, while the engine has the current answer. Without an answer, the result is the default.
    fn with_answer<T: Default>(
        &mut self,
        work: impl FnOnce(&mut Self, Option<Instant>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let is_outdated = self.is_outdated();
        if !self.current.has_answer() && !is_outdated {
            return Ok(T::default());
        }
        if self.last.rules.is_none() {
            return Err(not_now("the state does not have the events of its last shot"));
        }
        self.supervisor.cancels.forget_earlier();
        self.load_past(None);
        let deadline = self.setup.options.deadline.and_then(|length| Instant::now().checked_add(length));
        let is_at_hand = self.last.is_at_hand && self.supervisor.engines.idle().is_some();
        let time = self.past.return_to_last(&mut self.facts, !self.last.is_at_hand);
        let revisited = if is_at_hand { Ok(()) } else { self.revisit(is_outdated, deadline) };
        self.last.is_at_hand = revisited.is_ok();
        let result =
            revisited.and_then(|()| if self.current.has_answer() { work(self, deadline) } else { Ok(T::default()) });
        self.past.leave_last(time);
        self.collect_symbols([]);
        result
    }

    /// Gives the engine the current answer. If that `is_outdated`, and is none under the new rules, it is replaced.
    fn revisit(&mut self, is_outdated: bool, deadline: Option<Instant>) -> Result<(), Error> {
        let standing = input::standing_questions(&self.setup)?.assumed;
        let mut found = self.answer_again(&standing, deadline)?;
        if found.atoms != self.current.atoms || found.has_answer() != self.current.has_answer() {
            let is_as_good = |steered: &Current| !is_outdated || steered.cost == found.cost;
            found = match self.steer(&found, standing.clone(), deadline)?.filter(is_as_good) {
                Some(steered) => steered,
                None if is_outdated => self.answer_again(&standing, deadline)?,
                None => return Err(not_now("the engine cannot find the current answer again")),
            };
        }
        if is_outdated {
            self.last.rules = Some(self.setup.checked.hash);
            let hidden = if found.has_answer() { self.look_at_watches(deadline) } else { Vec::new() };
            self.current = Current { shot: self.current.shot, time: self.current.time, hidden, ..found };
        }
        Ok(())
    }

    fn answer_again(&mut self, assumptions: &[Assumption], deadline: Option<Instant>) -> Result<Current, Error> {
        if !self.plan_holds() {
            self.forget();
        }
        let mut attempt = Attempt::new(Task::Solve, Overlap::None, deadline, None);
        attempt.assumptions = assumptions.to_vec();
        let product = self.supervisor.await_product(&self.setup, &mut self.facts, &mut attempt, |_| ());
        for product in self.supervisor.late_products.drain(..).collect::<Vec<_>>().iter().chain(&product) {
            self.past.derive(&product.remembered, product.is_first);
        }
        let reply = product?.reply;
        if reply.outcome == Outcome::Unknown || self.supervisor.engines.idle().is_none() {
            return Err(not_now("answering the last shot again was cut short"));
        }
        Ok(Current::of(&reply))
    }

    /// The assumption that a shown atom holds or does not. `None` if it is no open atom.
    fn assumption(&self, atom: &str, holds: bool) -> Option<Assumption> {
        let term = Term::from_spelling(atom)?.intern(&self.setup.symbols).ok()?;
        let (predicate, arguments) = self.setup.resolver.resolve_stray(term, &self.setup.symbols)?;
        let is_open = self.setup.lowered.location_of(predicate) == AtomLocation::Opt;
        (is_open && self.setup.checked.rules[predicate].shown).then_some(Assumption { predicate, arguments, holds })
    }

    /// Looks for an answer with the atoms of the current one, after the engine has `found` another.
    fn steer(
        &mut self,
        found: &Current,
        mut assumed: Vec<Assumption>,
        deadline: Option<Instant>,
    ) -> Result<Option<Current>, Error> {
        let (mut found, mut tried) = (found.clone(), assumed.len());
        assumed.extend(self.current.atoms.iter().filter_map(|atom| self.assumption(atom, true)));
        for _ in 0..MOST_STEERS {
            let (extra, _) = found.atoms.difference(&self.current.atoms);
            assumed.extend(extra.iter().filter_map(|atom| self.assumption(atom, false)));
            if std::mem::replace(&mut tried, assumed.len()) == tried
                || !found.has_answer()
                || !self.current.has_answer()
            {
                break;
            }
            found = self.answer_again(&assumed, deadline)?;
            if found.has_answer() && found.atoms == self.current.atoms {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}
