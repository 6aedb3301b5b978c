//! Where shots come from, and how they are read.
//!
//! A source (files, a `stream` of lines, `records`) gives a `shot` for each item; `ticks` may put
//! those in order and group them, and `shots` is the iterator over both. `read` parses a shot into
//! rows, through `json` or `log` if it is such a line. A new input format is a new `source::Source`.

mod budget;
mod events;
mod order;
mod parse;
mod records;
mod shot;
mod shots;
mod sources;
mod time;

pub(crate) use budget::Budget;
pub use order::ticks::Ticks;
pub(crate) use parse::{Parsed, Rejection, Rows, read};
pub use records::Records;
pub(crate) use shot::Bookmark;
pub use shot::Shot;
pub use shots::Shots;
pub(crate) use time::spell as spell_time;
