//! The calls into C: clasp, through clingo's backend interface.
//!
//! clasp gets numbered atoms only, as clingo never frees a symbol. Each call reports failure by
//! returning false, with a message for its thread.

#![allow(unsafe_code)]

mod aliases;
mod backend;
mod call;
mod checker;
mod constraints;
mod control;

pub(in crate::solver) use backend::Backend;
pub(in crate::solver) use call::Call;
pub(in crate::solver) use control::{Control, Ending, Found};
