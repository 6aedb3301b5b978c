//! Drives shots. Each folder owns one kind of state, and imports only from those before it:
//!
//! 1. `facts` finds what a shot changes, and keeps the past. `mistakes` warns of what looks wrong in it.
//! 2. `engine` grounds and solves it, under the `supervisor`.
//! 3. `questions` explains its answer, or why it has none.
//! 4. `state` stores it.
//!
//! `pipeline` takes a shot through them, and `overlap` several at a time.

mod engine;
mod facts;
mod mistakes;
mod overlap;
mod pipeline;
mod questions;
mod state;
mod steps;
mod supervisor;

use std::ops::ControlFlow;

use engine::{Product, Task};
use facts::Facts;
use pipeline::Pipeline;
pub use state::{Receipts, State};
pub use supervisor::CancelHandle;

use crate::compile;
use crate::error::{Error, ErrorKind};
use crate::formats::Format;
use crate::input::{Shot, Shots};
use crate::options::{Enumeration, Options};
use crate::program::Program;
use crate::reply::{Answer, Reply, RuleCost};
use crate::setup::Setup;
use crate::stop::StopHandle;
use crate::term::Term;

/// One program, answering shot after shot.
///
/// A refused shot changes no fact, and the session stays usable. Dropping it ends its threads.
pub struct Session {
    pipeline: Pipeline,
}

impl Session {
    /// Starts a session, or goes on with the one in [`Options::state`]. In a cluster, this waits for the other
    /// processes.
    pub fn new(program: &Program, options: Options) -> Result<Self, Error> {
        Ok(Self { pipeline: Pipeline::new(program, options)? })
    }

    /// Answers one shot, or refuses it whole.
    pub fn submit(&mut self, shot: &Shot) -> Result<Reply, Error> {
        self.pipeline.perform(shot, Task::Solve, None).map(|product| product.reply)
    }

    /// As [`submit`](Session::submit), but the answers go to `each` until it breaks, and not into the reply.
    ///
    /// They come as they are found, in flat memory. With a state they wait until the shot is stored.
    pub fn submit_each(
        &mut self,
        shot: &Shot,
        mut each: impl FnMut(Answer) -> ControlFlow<()>,
    ) -> Result<Reply, Error> {
        if self.pipeline.can_stream() {
            return self.pipeline.perform(shot, Task::Solve, Some(&mut each)).map(|product| product.reply);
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
        overlap::submit_all(&mut self.pipeline, shots.into_iter().fuse(), each);
    }

    /// The next shot of a program with `#include <incmode>`, or `None` once its steps have ended.
    /// After a step that was refused, it is the same step again.
    pub fn next_step(&self) -> Option<Shot> {
        self.pipeline.next_step()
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
        let Product { reply, text, .. } = self.pipeline.perform(shot, Task::Write(format), None)?;
        if reply.interrupted {
            return Err(Error::new(ErrorKind::Limit, "grounding was cut short; the shot's facts count all the same")
                .of_shot(reply.shot));
        }
        Ok((text, reply))
    }

    /// Ends a session that has never solved, without freeing its engine. The process must be about to exit, which frees
    /// the memory faster.
    pub(crate) fn end_before_exit(mut self) {
        self.pipeline.leak_engine();
    }

    /// Whether an atom is a fact of the program or of the last shot.
    pub(crate) fn is_fact(&self, atom: &Term) -> bool {
        self.pipeline.is_fact(atom).unwrap_or(false)
    }

    /// Skips the [recorded](Shots::recorded_in) shots that the state has already, and lets ticks go on from the last
    /// stored one. Fails if the input no longer starts as it did.
    pub fn resume(&self, shots: Shots) -> Result<Shots, Error> {
        let mut shots = shots.max_memory(self.max_memory());
        self.pipeline.resume(&mut shots).map(|()| shots)
    }

    /// The reply or the refusal that is stored with the last shot, unless [`Receipts::confirm`] has been
    /// told of it. After a crash it may never have reached its reader.
    pub fn undelivered_reply(&self) -> Option<Result<Reply, Error>> {
        self.pipeline.undelivered_reply()
    }

    /// Where to confirm replies, if there is a state.
    pub fn receipts(&self) -> Option<Receipts> {
        self.pipeline.receipts()
    }

    /// Ends the session, as dropping it does, and fails if its state could not be synced.
    pub fn close(mut self) -> Result<(), Error> {
        self.pipeline.close_state()
    }

    /// The bytes that the process may hold.
    #[doc(hidden)]
    pub fn max_memory(&self) -> u64 {
        self.pipeline.max_memory()
    }

    pub(crate) fn stop_handle(&self) -> &StopHandle {
        self.pipeline.stop_handle()
    }

    pub(crate) fn has_steps(&self) -> bool {
        self.pipeline.has_steps()
    }

    /// Whether each shot that is submitted gets its reply by a deadline.
    pub(crate) fn has_deadline(&self) -> bool {
        self.pipeline.has_deadline()
    }

    /// What a reply lists, with [`Enumeration::Auto`] decided where the program has a query.
    pub(crate) fn enumeration(&self) -> Enumeration {
        self.pipeline.enumeration()
    }

    /// The shots so far, with the refused ones and those of earlier runs on the same state.
    pub fn shots(&self) -> u64 {
        self.pipeline.shots()
    }

    /// Drops all that is only retained. The next shot builds everything from the current facts.
    pub fn forget(&mut self) {
        self.pipeline.forget();
    }

    /// A handle for other threads.
    pub fn cancel_handle(&self) -> CancelHandle {
        self.pipeline.cancel_handle()
    }

    /// The statements by what they have cost so far, the costliest first.
    pub fn rule_costs(&self) -> Vec<RuleCost> {
        self.pipeline.rule_costs()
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
