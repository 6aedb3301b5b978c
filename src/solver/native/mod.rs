//! The calls into C: clasp, through clingo's backend interface.
//!
//! clasp gets numbered atoms only, as clingo never frees a symbol. Each call reports failure by
//! returning false, with a message for its thread.

#![allow(unsafe_code)]

mod backend;
mod call;
mod checker;
mod control;

pub(super) use backend::Backend;
pub(super) use call::Call;
pub(super) use control::{Control, Ending, Found};
