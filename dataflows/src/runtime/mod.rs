//! Takes each shot through the stages of a plan, in one process or in several.

mod dataflow;
mod network;

pub use dataflow::{Dataflow, FaultChange, Setup, Update, serve};
pub use network::{Network, Traffic};
