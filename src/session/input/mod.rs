//! Where shots come from, and how they are read.
//!
//! A source (files, a `stream` of lines, `records`) gives a `shot` for each item; `ticks` may put
//! those in order and group them, and `shots` is the iterator over both. `read` parses a shot into
//! rows, through `json` or `log` if it is such a line. A new input format is a new `source::Source`.

mod budget;
mod events;
mod files;
mod json;
mod log;
mod read;
mod records;
mod rows;
mod shot;
mod shots;
mod source;
mod stream;
mod ticks;
mod time;

pub(super) use budget::Budget;
pub(super) use read::read;
pub use records::Records;
pub(super) use rows::{Parsed, Rejection, Rows};
pub(super) use shot::Bookmark;
pub use shot::Shot;
pub use shots::Shots;
pub use ticks::Ticks;
pub(crate) use time::spell as spell_time;
