//! All integration tests, in one binary, as each takes long to link.

mod cases;
mod cli;
mod cluster;
mod dlv;
mod errors;
mod formats;
mod fuzz;
mod habits;
mod language;
mod limits;
mod oracle;
mod paper;
mod process;
mod profiling;
mod properties;
mod records;
mod reference;
mod server;
mod solvers;
mod state;
mod stops;
mod streams;
mod terms;
mod time;
mod why;
mod workers;
