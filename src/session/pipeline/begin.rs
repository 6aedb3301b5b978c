//! The first half of a shot: it is parsed, applied to the facts, and sent to the engine.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use overground_dataflows::control::Stop;
use overground_dataflows::plan::PredicateId;

use super::{Begun, Prepared, Running};
use crate::error::{Error, ErrorKind};
use crate::input::{self, Parsed, Questions, Rejection, Shot, TableRows};
use crate::options::Overrides;
use crate::session::Session;
use crate::session::engine::Task;
use crate::session::facts::UndoLog;
use crate::session::state::Store;
use crate::session::supervisor::{Attempt, Overlap};
use crate::syntax::ast::Signature;

/// After this many warnings about shots, more would only be noise.
const MOST_WARNINGS: usize = 100;

/// A shot whose facts have been applied.
struct Applied {
    undo_log: UndoLog,
    questions: Questions,
    /// How long parsing and applying the shot took.
    read: Duration,
}

impl Session {
    /// Whether no other shot may overlap this one. A try must be undone before the next shot is applied. Reasons and hidden
    /// atoms are read from an engine that still has the answer. The changes that wait go to one shot. A deadline must
    /// cut no other shot short.
    fn needs_engine_alone(&self, shot: &Shot, questions: &Questions) -> bool {
        shot.is_try
            || !questions.asked.is_empty()
            || questions.overrides != Overrides::default()
            || self.watches.are_active(&self.setup)
            || !self.requests.changes.is_empty()
    }

    pub(in crate::session) fn prepare(&self, shot: &Shot) -> Prepared {
        let started = Instant::now();
        let (number, parsed) = input::read(shot, &self.setup);
        Prepared { number, parsed, time: started.elapsed() }
    }

    /// Applies a shot and sends it to the engine. `waiting` has the later shots that are prepared already, whose values
    /// must be kept alive.
    pub(in crate::session) fn begin<'a, 'b>(
        &mut self,
        shot: &Shot,
        prepared: Prepared,
        mut attempt: Attempt<'a>,
        waiting: impl IntoIterator<Item = &'b Prepared> + Clone,
    ) -> Begun<'a> {
        if self.earlier_past.is_some() {
            self.load_past(shot.tables.clone());
        }
        if let Some(number) = prepared.number.filter(|&number| number != self.shots + 1) {
            return Begun::OutOfTurn { number, place: shot.place(), is_try: shot.is_try };
        }
        let own_deadline = prepared.parsed.as_ref().ok().and_then(|parsed| parsed.questions.overrides.deadline);
        let time_left =
            own_deadline.or(self.setup.options.deadline).map(|deadline| deadline.saturating_sub(prepared.time));
        attempt.deadline = time_left.and_then(|left| Instant::now().checked_add(left));
        let mut applied = self.apply(shot, prepared);
        if let Err(Rejection::OutOfMemory) = applied {
            self.free_retained(waiting.clone());
            applied = self.apply(shot, self.prepare(shot));
        }
        if let Err(Rejection::OutOfMemory) = applied {
            self.free_retained(waiting);
        }
        if applied.is_ok() && !self.plan_holds() {
            self.forget();
        }
        let applied = applied.map_err(|rejection| rejection.into_error(shot, self.setup.limit));
        attempt.is_try = shot.is_try;
        // Nothing looks back at a try.
        if self.setup.looks_back() && !shot.is_try {
            attempt.require_grounding();
        }
        if applied.as_ref().is_ok_and(|applied| self.needs_engine_alone(shot, &applied.questions)) {
            attempt.make_alone();
        } else if shot.is_last && self.setup.options.cluster.is_none() {
            attempt.make_last();
        }
        match applied.and_then(|applied| self.send(shot, applied, attempt)) {
            Ok(running) => Begun::Running(running),
            Err(error) if shot.is_try => Begun::RefusedTry(error),
            Err(error) => Begun::Refused(error.of_record(shot.record.clone()), shot.bookmark.clone()),
        }
    }

    /// Drops the engine, and all symbols that only it or a refused shot held.
    fn free_retained<'a>(&mut self, waiting: impl IntoIterator<Item = &'a Prepared>) {
        self.supervisor.engines.retire(&self.setup, Stop::Memory);
        self.facts.drop_unsent();
        self.collect_symbols(waiting);
        crate::allocator::release_free_memory();
    }

    /// Whether the next shot may be sent while `current` is under way. It may not if it needs a new dataflow, or if
    /// something is due that needs the engine or the facts at rest.
    pub(in crate::session) fn may_follow(&self, current: &Begun<'_>, (next, shot): &(Prepared, Shot)) -> bool {
        let fits = |parsed: &Parsed| {
            parsed.undeclared.is_empty()
                && parsed.known == self.setup.resolver.known
                && parsed.opens.is_subset(self.setup.opened())
        };
        matches!(current, Begun::Running(running) if running.attempt.can_be_followed())
            && next.number.is_none_or(|number| number == self.shots + 2)
            && next.parsed.as_ref().is_ok_and(|parsed| fits(parsed) && !self.needs_engine_alone(shot, &parsed.questions))
            && self.new_tables(shot).is_none()
            // Each conflict is explained with the past as it was.
            && self.past.can_go_ahead(self.setup.options.why)
            && !self.supervisor.wants_pause(&self.setup, &self.facts, self.shots + 1)
            && !self.store.as_ref().is_some_and(Store::wants_snapshot)
    }

    /// Begins a follower. `None` if it is refused, which is not final, as it may depend on the shot before.
    pub(in crate::session) fn follow(&mut self, shot: &Shot, prepared: Prepared) -> Option<Running<'static>> {
        self.past.go_ahead(&self.facts);
        let follower = match self.apply(shot, prepared) {
            Ok(applied) if self.plan_holds() => {
                self.send(shot, applied, Attempt::new(Task::Solve, Overlap::Follows, None, None)).ok()
            }
            Ok(applied) => {
                self.facts.undo(applied.undo_log);
                None
            }
            Err(_) => None,
        };
        if follower.is_none() {
            self.past.take_back(&mut self.facts);
        }
        follower
    }

    fn apply(&mut self, shot: &Shot, prepared: Prepared) -> Result<Applied, Rejection> {
        let started = Instant::now();
        self.sequence = self.sequence.max(shot.last_sequence());
        let mut parsed = self.resolve(shot, prepared.parsed?)?;
        if shot.is_try && self.facts.clock.is_timed {
            parsed.time = parsed.time.or(self.facts.clock.time);
        }
        let refuse = |cause| Error::new(ErrorKind::Shot, format!("{}: {cause}", shot.place()));
        let questions = std::mem::take(&mut parsed.questions);
        if self.setup.provide_for(&questions.overrides) {
            self.forget();
            self.past.follow_lowering(&self.setup);
        }
        let opens = std::mem::take(&mut parsed.opens);
        (self.applied, self.last.is_at_hand) = (self.applied + 1, false);
        let undo_log = self.facts.apply(parsed, self.setup.limit, refuse)?;
        if let Err(cause) = self.open_externals(&opens) {
            self.facts.undo(undo_log);
            return Err(Rejection::Refused(refuse(cause)));
        }
        self.past.present(&mut self.facts);
        if let Some((window, row)) = self.past.doubtful_atom(&self.facts, &undo_log) {
            let atom = crate::syntax::excerpt(&self.setup.term(window.predicate, row).to_string()).to_string();
            let cause =
                format!("`{atom}` may repeat an event of `{}`, of which only running values are kept", window.reach);
            self.facts.undo(undo_log);
            return Err(Rejection::Refused(refuse(cause + "; give it a number above the last `@seq`")));
        }
        Ok(Applied { undo_log, questions, read: prepared.time + started.elapsed() })
    }

    /// Whether the facts are still as the engine's plan takes them to be.
    pub(in crate::session) fn plan_holds(&self) -> bool {
        let mut assumptions = self.supervisor.engines.any().into_iter().flat_map(|engine| engine.choices.assumptions());
        assumptions.all(|(predicate, events)| self.facts.meets(predicate, events))
    }

    /// Lowers the program again if other externals are open now. Those that a shot `opens` stay open, which saves
    /// rebuilds, unless the past would show that.
    fn open_externals(&mut self, opens: &BTreeSet<PredicateId>) -> Result<(), String> {
        let opened = match self.setup.checked.externals.are_remembered {
            true if self.facts.take_has_switched() => self.facts.opened_externals(&self.setup),
            false if !opens.is_empty() => self.setup.opened() | opens,
            _ => return Ok(()),
        };
        if opened != *self.setup.opened() {
            self.setup.set_opened(opened)?;
            self.forget();
            self.past.follow_lowering(&self.setup);
        }
        Ok(())
    }

    fn send<'a>(
        &mut self,
        shot: &Shot,
        Applied { undo_log, questions, read }: Applied,
        mut attempt: Attempt<'a>,
    ) -> Result<Running<'a>, Error> {
        let sent = Instant::now();
        attempt.assumptions = questions.assumed;
        attempt.overrides = questions.overrides;
        if let Err(error) = self.supervisor.send(&self.setup, &mut self.facts, &mut attempt) {
            self.facts.undo(undo_log);
            return Err(error);
        }
        self.past.note_facts(&self.facts, &undo_log);
        Ok(Running {
            attempt,
            undo_log,
            applied: self.applied,
            asked: questions.asked,
            clock: self.facts.clock,
            time: shot.reported_time(),
            bookmark: shot.bookmark.clone(),
            record: shot.record.clone(),
            read,
            sent,
        })
    }

    fn new_tables<'a>(&self, shot: &'a Shot) -> Option<&'a Arc<TableRows>> {
        shot.tables.as_ref().filter(|tables| !self.facts.has_tables(tables))
    }

    /// Input tables and the changes that wait are parsed only now, as an earlier shot that had them may have been refused.
    fn complete(&self, shot: &Shot, mut parsed: Parsed) -> Result<Parsed, Rejection> {
        if !self.requests.changes.is_empty() {
            self.add_changes(&mut parsed);
        }
        if let Some(tables) = self.new_tables(shot) {
            input::read_tables(tables, &self.setup, &mut parsed)?;
        }
        Ok(parsed)
    }

    /// Makes sure that each fact of the shot is in the rows of its own predicate.
    fn resolve(&mut self, shot: &Shot, mut parsed: Parsed) -> Result<Parsed, Rejection> {
        if parsed.known != self.setup.resolver.known {
            parsed = input::read(shot, &self.setup).1?;
        }
        parsed = self.complete(shot, parsed)?;
        for (key, warning) in std::mem::take(&mut parsed.warnings) {
            if self.warned.len() < MOST_WARNINGS && self.warned.insert(key) {
                self.setup.options.warn.say(&warning);
            }
        }
        if parsed.undeclared.is_empty() {
            return Ok(parsed);
        }
        self.declare(parsed.undeclared);
        self.complete(shot, input::read(shot, &self.setup).1?)
    }

    /// Gives ids to predicates that the program does not name.
    pub(in crate::session) fn declare(&mut self, signatures: Vec<Signature>) {
        self.forget();
        self.setup.declare(signatures);
        self.facts.add_tables(&self.setup);
        self.past.follow_lowering(&self.setup);
    }
}
