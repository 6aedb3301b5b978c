//! The operators inside the loop of the dataflow, which run a [`Plan`](crate::plan::Plan) as data.
//!
//! No rule has an operator of its own. Only positions that have rows are visited, so an idle rule costs
//! nothing.
//!
//! - `topology` turns the plan into tables that say where a row goes, and at which *position* of a shot
//!   (`time`) each *stage* works on what it was sent.
//! - One `operator` runs all `stages`. A stage is a `fold` (a `distinct` or an aggregate), retention
//!   (`retain`), or an arrangement.
//! - One `trace` holds every arrangement as sorted `run`s, and one `join` serves every join. `key_join` matches
//!   the records of one key.
//! - The `interpreter` runs a rule's filters and arithmetic on each match. The `router` takes the results
//!   through the maps that read them, and makes a `message` for the stage where they wait.
//!
//! `placement` decides whether the stages are spread over the workers, and `worker_state` is what moves when
//! that changes. Work that keys cannot divide is cut into `piece`s.

mod context;
mod fold;
mod interpreter;
mod join;
mod key_join;
mod message;
mod operator;
mod piece;
mod placement;
mod probes;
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
pub(crate) use operator::stages;
pub use settled::SettledAtoms;
pub(crate) use stages::Stages;
pub(crate) use time::Time;
pub(crate) use topology::Topology;
