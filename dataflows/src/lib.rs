//! The grounding half of Overground: joins on differential dataflow,
//! the overgrounded program with tailoring (the OPT), and the hand-off to a solver.
//!
//! It knows nothing of syntax, files or solvers. Its interface serves the `overground` crate of
//! the same version alone, and may change in any release.
//!
//! ```text
//! plan ─▶ render ─▶ opt ─▶ handoff
//!           ▲        │
//!           retention
//! ```
//!
//! `graph` connects the operators of `render` and `opt`, and `runtime` runs them on timely's workers. `control`
//! lets other threads watch and stop them. `lookup`, `spelling` and `sweep` are small dataflows that serve
//! between shots. All of them work on `rows` of `values`.

#![forbid(unsafe_code)]
#![warn(missing_docs)]

pub mod backoff;
pub mod calls;
pub mod control;
mod graph;
pub mod handoff;
mod jobs;
pub mod lists;
mod local;
mod lookup;
pub mod opt;
pub mod plan;
mod render;
pub mod retention;
pub mod rows;
pub mod runtime;
mod slots;
mod spelling;
mod sweep;
pub mod threads;
pub mod totals;
pub mod values;

/// A stack on which a term of the greatest depth can be sent to another process. Only the pages
/// that are used take memory.
pub const STACK_SIZE: usize = 32 << 20;
