//! An incremental Answer Set Programming engine.
//!
//! Compile one [`Program`], start a [`Session`], and submit [`Shot`]s of facts. Each [`Reply`] has
//! the answer sets that clingo would compute from scratch, at the cost of what changed.
//!
//! ```
//! use overground::{Options, Outcome, Program, Session, Shot};
//!
//! let program = Program::parse("{ go(X) : door(X) } = 1. :- go(X), locked(X). #show go/1.")?;
//! let mut session = Session::new(&program, Options::new())?;
//!
//! let reply = session.submit(&Shot::facts("door(1..2). locked(1)."))?;
//! assert!(reply.answers()[0].atoms().eq(["go(2)"]));
//!
//! let reply = session.submit(&Shot::change().add("locked(2)"))?;
//! assert_eq!(reply.outcome(), Outcome::Unsatisfiable);
//! # Ok::<(), overground::Error>(())
//! ```

#![deny(unsafe_code)]
#![warn(missing_docs)]
#![cfg_attr(not(feature = "serve"), allow(dead_code, unused_imports, reason = "only the service calls some of it"))]

/// The README's example is tested too.
#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;

#[doc(hidden)]
pub mod allocator;
mod atoms;
mod builtin;
#[doc(hidden)]
pub mod cli;
mod cluster;
mod compile;
mod counts;
mod dlv;
mod error;
mod formats;
#[cfg(feature = "serve")]
mod http;
mod input;
mod limits;
mod memory;
mod options;
mod pattern;
mod program;
mod reasons;
mod reply;
mod run;
#[cfg(feature = "serve")]
mod service;
mod session;
mod setup;
mod solver;
mod stop;
mod syntax;
mod term;
mod time;

pub use dlv::Dlv;
pub use error::{Error, ErrorKind};
pub use formats::Format;
pub use input::{Input, Records, Shot, Shots, Sources, Ticks};
#[doc(hidden)]
pub use options::words;
pub use options::{Cluster, Enumeration, OptMode, Options, Parts, Projection, Retain, SolverReuse, Window};
pub use overground_dataflows::control::WorkerShare;
pub use overground_dataflows::opt::OptStats;
pub use program::{Program, ProgramBuilder};
pub use reply::{
    Answer, BrokenRule, FailedRule, Latency, Outcome, Reason, ReasonKind, Reply, RuleCost, SolverUse, Stats, Why,
};
pub use run::{Profiling, Run, RunEnd};
pub use session::{CancelHandle, Receipts, Session, State};
pub use stop::StopHandle;
#[doc(hidden)]
pub use syntax::Division;
pub use term::{FunctionError, Term};
