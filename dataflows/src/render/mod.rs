//! The operators inside the loop of the dataflow, which run a [`Plan`](crate::plan::Plan) as data.
//!
//! No rule has an operator of its own. `topology` turns the plan into tables that say where a row
//! goes, and at which *position* of a shot each *stage* works on what it was sent. One `operator`
//! runs all `stages`, one `trace` holds every arrangement, and one `join` serves every join. Both
//! operators take their results through the maps that read them (`router`). Only positions that have
//! rows are visited, so an idle rule costs nothing.
//!
//! `placement` decides whether the stages are spread over the workers, and a `piece` shares the work
//! that keys cannot.

mod context;

mod fold;
mod interpreter;
mod join;
mod key_join;

mod message;
mod operator;
mod piece;
mod placement;
mod retain;
mod router;
mod run;
mod settled;
mod stages;
#[cfg(test)]
mod testing;
mod time;
mod topology;
mod trace;
mod worker_state;

pub(crate) use context::{Context, WorkerPool};
pub(crate) use join::Tactic;
pub(crate) use message::{Facts, Finished, Settings};
pub(crate) use operator::{Staged, stages};
pub use settled::SettledAtoms;
pub(crate) use stages::Stages;
pub(crate) use time::{ONE_STEP, Shot, Time};
pub(crate) use topology::Topology;
