//! Ground terms as interpreter words.
//!
//! A [`Value`] is `Copy`: an integer is stored in the word itself, and any other term is a handle into a
//! [`Symbols`] table. A handle carries a hash of the term's content, so every process sends a row to the same
//! worker; between processes a term travels as its content.

mod cache;
mod hash;
mod order;
mod print;
mod symbols;
mod value;
mod wire;

pub use hash::portable_hash;
pub(crate) use hash::{local_hash, mix, routing_hash, widen_hash};
pub use print::write_quoted;
pub use symbols::{LiveValues, MAX_DEPTH, MAX_SIZE, Symbols, TooLarge};
pub use value::{Kind, Value};
pub use wire::InUse;
