//! Runs a [`Plan`](crate::plan::Plan) on differential dataflow, with the rules as data.
//!
//! No rule has an operator of its own. `circuit` turns the plan into tables that say where a row
//! goes, and at which *position* of a shot each *stage* works on what it was sent. `flow` takes rows
//! through maps to their stages. One trace holds every arrangement (`batch`), and one join operator
//! serves every join (`join`). Only positions that have rows are visited, so an idle rule costs nothing.

mod aggregate;
mod batch;
mod circuit;
mod distinct;
mod flow;
mod fold;
mod join;
mod machine;
mod matching;
mod retain;
mod stages;

pub(crate) use circuit::{Circuit, Position};
pub(crate) use flow::{Flow, Mail};
pub(crate) use stages::Stages;
