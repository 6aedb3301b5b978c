//! Takes a shot through the session: it is read, applied to the facts, answered by the engine, and stored.
//!
//! A shot is first prepared, which changes nothing. `begin` applies and sends it, and `finish` waits for its answer and
//! stores it.
//!
//! Nothing counts before it is stored. Until then a shot can be undone by its undo log.

mod begin;
mod finish;

use std::time::{Duration, Instant};

use super::Session;
use super::engine::{Product, Task};
use super::facts::{Clock, UndoLog};
use super::supervisor::{Attempt, Listener, Overlap};
use crate::error::Error;
use crate::input::{Asked, Bookmark, Parsed, Rejection, Shot};

/// A shot that has been parsed, and how long that took.
pub(super) struct Prepared {
    number: Option<u64>,
    parsed: Result<Parsed, Rejection>,
    time: Duration,
}

/// A shot that has been applied and sent.
pub(super) struct Running<'a> {
    attempt: Attempt<'a>,
    undo_log: UndoLog,
    /// The session's count of applied shots, with this one.
    applied: u64,
    asked: Vec<Asked>,
    clock: Clock,
    time: Option<i64>,
    bookmark: Option<Box<Bookmark>>,
    record: Option<String>,
    read: Duration,
    sent: Instant,
}

#[allow(clippy::large_enum_variant, reason = "the large one is the usual one")]
pub(super) enum Begun<'a> {
    Running(Running<'a>),
    Refused(Error, Option<Box<Bookmark>>),
    RefusedTry(Error),
    /// The shot gave itself a number that is not the next one. The text is its place in the input.
    OutOfTurn {
        number: u64,
        place: String,
        is_try: bool,
    },
}

impl Session {
    /// Whether a shot can be begun before the one before has its reply.
    pub(in crate::session) fn can_overlap(&self) -> bool {
        !self.has_deadline() && !self.setup.options.is_reproducible && !self.setup.looks_back()
    }

    /// Takes one shot all the way.
    pub(in crate::session) fn perform(
        &mut self,
        shot: &Shot,
        task: Task,
        listener: Option<Listener<'_>>,
    ) -> Result<Product, Error> {
        self.supervisor.cancels.forget_earlier();
        let begun = self.begin(shot, self.prepare(shot), Attempt::new(task, Overlap::None, None, listener), []);
        let result = self.finish(begun, &mut None);
        self.collect_symbols([]);
        result
    }

    /// Frees unused symbols if that is due, but keeps those of the `waiting` shots alive. No shot may be under way.
    pub(in crate::session) fn collect_symbols<'a>(&mut self, waiting: impl IntoIterator<Item = &'a Prepared>) {
        self.supervisor.collect_symbols(&self.setup, self.shots, || {
            let mut live = self.setup.symbols.live_values();
            self.facts.keep_alive(&mut live);
            self.past.keep_alive(&mut live);
            self.watches.keep_alive(&mut live);
            for parsed in waiting.into_iter().flat_map(|prepared| &prepared.parsed) {
                parsed.keep_alive(&mut live);
            }
        });
    }
}
