//! All integration tests, in one binary, as each takes long to link.

mod cases;
mod cli;
mod cluster;
mod dlv;
mod errors;
mod formats;
mod fuzz;
mod language;
mod oracle;
mod paper;
mod process;
mod profiling;
mod properties;
mod reference;
mod solvers;
mod streams;
