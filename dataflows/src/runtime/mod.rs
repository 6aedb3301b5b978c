//! The workers that run a plan, on threads and in other processes.

mod control;
mod dataflow;
mod network;
mod shared;
mod workers;

pub(crate) use control::MeterId;
pub use control::{Control, Stop, Tally};
pub use dataflow::{Dataflow, FaultChange, Update};
pub use network::{Network, Traffic};
pub(crate) use shared::Shared;
pub use workers::{STACK_SIZE, Setup, serve};
