//! Runs the dataflow on timely's workers, in one process or in several.

mod dataflow;
mod network;
mod workers;

pub use crate::render::SettledAtoms;
pub use crate::spelling::Speller;
pub use dataflow::{Dataflow, serve};
pub use network::{Network, Traffic};
pub use workers::{GRAIN, Setup};
