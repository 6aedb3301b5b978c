//! Drives shots. Each folder owns one kind of state, and imports only from those before it:
//!
//! 1. `facts` finds what a shot changes, and keeps the past. `mistakes` warns of what looks wrong in it.
//! 2. `engine` grounds and solves it, under the `supervisor`.
//! 3. `questions` explains its answer, or why it has none.
//! 4. `state` stores it.
//!
//! `pipeline` takes a shot through them, and `overlap` several at a time. Between shots, `revisit` answers questions, `reload`
//! changes the rules, and `posts` takes what requests bring.

mod engine;
mod facts;
mod mistakes;
mod overlap;
mod pipeline;
mod posts;
mod questions;
mod reload;
mod revisit;
mod state;
mod steps;
mod supervisor;

use std::collections::HashSet;
use std::ops::ControlFlow;
use std::sync::Arc;

use engine::{Product, Task};
use facts::{Facts, Past};
use mistakes::Mistakes;
use overground_dataflows::control::Stop;
pub(crate) use overlap::Traffic;
use questions::{Asker, Ranking, Watches};
use revisit::LastShot;
pub(crate) use state::Response;
use state::{EarlierPast, Requests, Store};
pub use state::{Receipts, State};
pub use supervisor::CancelHandle;
use supervisor::{Cancels, Supervisor};

use crate::atoms::Atoms;
use crate::cluster::Leader;
use crate::compile;
use crate::error::{Error, ErrorKind};
use crate::formats::Format;
use crate::input::{self, Shot, Shots};
use crate::options::{Enumeration, Options};
use crate::program::Program;
use crate::reply::{Answer, Current, Outcome, Reply, RuleCost};
use crate::setup::Setup;
use crate::stop::StopHandle;
use crate::term::Term;

/// One program, answering shot after shot.
///
/// A refused shot changes no fact, and the session stays usable. Dropping it ends its threads.
pub struct Session {
    setup: Setup,
    facts: Facts,
    past: Past,
    /// What `past` has yet to take in before the first shot.
    earlier_past: Option<EarlierPast>,
    current: Current,
    last: LastShot,
    /// How many shots have been applied, with those that were undone.
    applied: u64,
    watches: Watches,
    requests: Requests,
    /// The atoms of the last reply with an answer, if replies give changes.
    shown: Atoms,
    /// The shots that have been answered or refused.
    shots: u64,
    /// The outcome of the last shot, unless it was refused.
    last_outcome: Option<Outcome>,
    /// The outcome and the cost of the last reply.
    last_result: (Outcome, Vec<(i64, i64)>),
    /// The last `@seq` that a shot has had.
    sequence: i64,
    store: Option<Store>,
    supervisor: Supervisor,
    asker: Asker,
    ranking: Ranking,
    mistakes: Mistakes,
    warned: HashSet<String>,
}

impl Session {
    /// Starts a session, or goes on with the one in [`Options::state`]. In a cluster, this waits for the other
    /// processes.
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        let mut setup = Setup::new(program, options)?;
        input::standing_questions(&setup)?;
        let (store, restored) = state::open(&mut setup)?;
        let state::Restored { facts, past, shown, shots, current, rules, requests } = restored;
        let leader =
            setup.options.cluster.as_ref().map(|cluster| Leader::form(cluster, program, &setup.options)).transpose()?;
        let supervisor = Supervisor::new(leader, Cancels::new(setup.options.poll.clone()));
        let last_reply = store.as_ref().and_then(|store| store.last_reply()?.as_ref().ok());
        let needs_tables = past.needs_tables();
        let mut session = Self {
            past: Past::new(&setup),
            earlier_past: Some(past),
            current,
            last: LastShot { rules, is_at_hand: false },
            applied: 0,
            watches: Watches::default(),
            ranking: Ranking::default(),
            requests,
            setup,
            facts,
            shown,
            shots,
            last_outcome: last_reply.map(Reply::outcome),
            last_result: last_reply.map_or((Outcome::Satisfiable, Vec::new()), Reply::result),
            sequence: store.as_ref().map_or(0, |store| store.bookmark().sequence),
            store,
            supervisor,
            asker: Asker::default(),
            mistakes: Mistakes::new(shots > 0),
            warned: HashSet::new(),
        };
        if !needs_tables {
            session.load_past(None);
        }
        Ok(session)
    }

    /// Answers one shot, or refuses it whole.
    pub fn submit(&mut self, shot: &Shot) -> Result<Reply, Error> {
        self.perform(shot, Task::Solve, None).map(|product| product.reply)
    }

    /// As [`submit`](Session::submit), but the answers go to `each` until it breaks, and not into the reply.
    ///
    /// They come as they are found, in flat memory. With a state they wait until the shot is stored.
    pub fn submit_each(
        &mut self,
        shot: &Shot,
        mut each: impl FnMut(Answer) -> ControlFlow<()>,
    ) -> Result<Reply, Error> {
        if self.store.is_none() && !self.setup.options.changes {
            return self.perform(shot, Task::Solve, Some(&mut each)).map(|product| product.reply);
        }
        let mut reply = self.submit(shot)?;
        let _ = reply.answers.drain(..).try_for_each(each);
        Ok(reply)
    }

    /// Answers recorded shots in order, as `submit` would, until `each` breaks.
    ///
    /// Reading, grounding and solving overlap across shots. So a reply may wait until up to three
    /// more shots have arrived, and its latencies include waiting for its neighbours.
    pub fn submit_all(
        &mut self,
        shots: impl IntoIterator<Item = Shot>,
        each: impl FnMut(Result<Reply, Error>) -> ControlFlow<()>,
    ) {
        self.serve(&mut overlap::Recorded(shots.into_iter().fuse(), each));
    }

    /// As [`submit_all`](Session::submit_all), for shots that may have to be waited for.
    pub(crate) fn serve(&mut self, traffic: &mut impl Traffic) {
        overlap::submit_all(self, traffic);
    }

    /// The next shot of a program with `#include <incmode>`, or `None` once its steps have ended.
    /// After a step that was refused, it is the same step again.
    pub fn next_step(&self) -> Option<Shot> {
        steps::next_step(&self.setup, &self.facts, self.last_outcome)
    }

    /// Applies one shot, and writes its ground program in place of solving it.
    pub fn ground(&mut self, shot: &Shot, format: Format) -> Result<String, Error> {
        self.ground_in_chunks(shot, format).map(|chunks| chunks.concat())
    }

    /// As [`ground`](Session::ground), without the copy that joins the text.
    pub(crate) fn ground_in_chunks(&mut self, shot: &Shot, format: Format) -> Result<Vec<String>, Error> {
        let (chunks, reply) = self.write(shot, format)?;
        chunks.iter().try_for_each(|lines| format.check(lines)).map_err(|error| error.of_shot(reply.shot))?;
        Ok(chunks)
    }

    /// As [`ground_in_chunks`](Session::ground_in_chunks), without the check that clingo can read the text.
    pub(crate) fn write(&mut self, shot: &Shot, format: Format) -> Result<(Vec<String>, Reply), Error> {
        let Product { reply, text, .. } = self.perform(shot, Task::Write(format), None)?;
        if reply.interrupted {
            return Err(Error::new(ErrorKind::Limit, "grounding was cut short; the shot's facts count all the same")
                .of_shot(reply.shot));
        }
        Ok((text, reply))
    }

    /// Ends a session that has never solved, without freeing its engine. The process must be about to exit, which frees
    /// the memory faster.
    pub(crate) fn end_before_exit(mut self) {
        self.supervisor.engines.leak();
    }

    /// Whether an atom is a fact of the program or of the last shot.
    pub(crate) fn is_fact(&self, atom: &Term) -> bool {
        let Setup { resolver, symbols, .. } = &self.setup;
        let Ok(term) = atom.intern(symbols) else { return false };
        let (predicate, row) = resolver.resolve_stray(term, symbols).unwrap_or_else(|| (resolver.stray, vec![term]));
        self.facts.holds(predicate, &row)
    }

    /// Skips the [recorded](Shots::recorded_in) shots that the state has already, and lets ticks go on from the last
    /// stored one. Fails if the input no longer starts as it did.
    pub fn resume(&self, shots: Shots) -> Result<Shots, Error> {
        let mut shots = shots.max_memory(self.max_memory());
        shots.check_times(self.facts.needs_times())?;
        self.introduce(&mut shots);
        shots.number_after(self.sequence);
        let mut stored = self.store.as_ref().map(Store::bookmark);
        let moves = stored.as_mut().map(|stored| shots.find_bookmarks(stored)).unwrap_or_default();
        let first = shots.skip_stored(stored.as_ref(), &self.requests.batches, self.facts.clock.time)?;
        let readers = shots.post_readers();
        let batches = self.requests.batches.iter();
        for source in HashSet::<_>::from_iter(batches.map(|batch| &batch.source)) {
            if readers.iter().all(|reader| *reader.name != **source) {
                self.setup.options.warn.say(&format!("warning: records of {source} wait in the state for that source"));
            }
        }
        match &self.store {
            Some(store) if !moves.is_empty() || !first.sources.is_empty() => {
                store.note(self.shots, moves, first).map(|()| shots)
            }
            _ => Ok(shots),
        }
    }

    /// Makes the rules and some sources known to each other.
    pub(crate) fn introduce(&self, shots: &mut Shots) {
        shots.follow_program(&self.setup);
        self.mistakes.check_patterns(&self.setup, &self.facts, &shots.patterns());
        let id_of = |(signature, column)| Some((*self.setup.lowered.signatures.get(&signature)?, column));
        *self.past.numbered.lock() = shots.numbered_columns().filter_map(id_of).collect();
    }

    pub(crate) fn program(&self) -> Program {
        Program(Arc::clone(&self.setup.checked))
    }

    /// The reply or the refusal that is stored with the last shot, unless [`Receipts::confirm`] has been
    /// told of it. After a crash it may never have reached its reader.
    pub fn undelivered_reply(&self) -> Option<Result<Reply, Error>> {
        self.undelivered_replies().pop()
    }

    /// The same, after those of the shots that have shared its sync.
    pub(crate) fn undelivered_replies(&self) -> Vec<Result<Reply, Error>> {
        self.store.iter().flat_map(Store::undelivered_replies).cloned().collect()
    }

    /// Where to confirm replies, if there is a state.
    pub fn receipts(&self) -> Option<Receipts> {
        self.store.as_ref().map(Store::receipts)
    }

    /// Ends the session, as dropping it does, and fails if its state could not be synced.
    pub fn close(mut self) -> Result<(), Error> {
        self.mistakes.review(&self.setup, &self.facts);
        self.store.take().map_or(Ok(()), Store::close)
    }

    /// The bytes that the process may hold.
    #[doc(hidden)]
    pub fn max_memory(&self) -> u64 {
        self.setup.limit.bytes()
    }

    pub(crate) fn stop_handle(&self) -> &StopHandle {
        &self.supervisor.cancels.stop
    }

    pub(crate) fn has_steps(&self) -> bool {
        self.setup.checked.incmode.is_some()
    }

    /// Whether each shot that is submitted gets its reply by a deadline.
    pub(crate) fn has_deadline(&self) -> bool {
        self.setup.options.deadline.is_some()
    }

    pub(crate) fn is_reproducible(&self) -> bool {
        self.setup.options.is_reproducible
    }

    /// What a reply lists, with [`Enumeration::Auto`] decided where the program has a query.
    pub(crate) fn enumeration(&self) -> Enumeration {
        self.setup.goal().enumeration
    }

    /// The shots so far, with the refused ones and those of earlier runs on the same state.
    pub fn shots(&self) -> u64 {
        self.shots
    }

    /// Drops all that is only retained. The next shot builds everything from the current facts.
    pub fn forget(&mut self) {
        self.supervisor.engines.retire(&self.setup, Stop::Dropped);
    }

    /// A handle for other threads.
    pub fn cancel_handle(&self) -> CancelHandle {
        self.supervisor.cancels.handle.clone()
    }

    /// The statements by what they have cost so far, the costliest first.
    pub fn rule_costs(&self) -> Vec<RuleCost> {
        self.supervisor.engines.rule_costs(&self.setup)
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.debug_struct("Session").field("shots", &self.shots()).finish_non_exhaustive()
    }
}

impl Program {
    /// Describes the settled and open predicates, what may be retained, the join plans, and what each
    /// window keeps. The text is for people, and may change.
    pub fn explain(&self, options: &Options) -> Result<String, Error> {
        let setup = Setup::new(self, options.clone())?;
        let planned = setup.plan(&Facts::new(&setup).take_sizes(), None);
        Ok(crate::syntax::with_deep_stack(|| compile::explain(&setup.checked, &setup.lowered, &planned)))
    }
}
