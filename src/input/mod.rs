//! Where shots come from, and how they are read. Each folder imports only from those before it:
//!
//! 1. `parse` turns a `shot` into rows.
//! 2. `text` cuts a file into lines and JSON values.
//! 3. `formats` makes a shot of each item. A new input format is a new `formats::Format`, as `posted` is for requests.
//! 4. `logs` numbers the items of one source, through its rotations and restarts.
//! 5. `order` merges the sources, and groups their items into ticks.
//!
//! `shots` is the iterator over all of that and the `tables`, and `sources` opens it. A state stores its `bookmark`.

mod bookmark;
mod budget;
mod counts;
mod events;
mod formats;
mod logs;
mod order;
mod parse;
mod posted;
mod shot;
mod shots;
mod sources;
mod tables;
mod text;

pub(crate) use bookmark::{Bookmark, BookmarkOfFormat2, Move, RequestKey, SourceBookmark};
pub(crate) use budget::Budget;
pub(crate) use counts::Counts;
pub use formats::records::Records;
pub use order::ticks::Ticks;
pub(crate) use parse::{
    Asked, Edit, Parsed, Questions, Rejection, Rows, Target, read, read_change, read_tables, standing_questions,
};
pub(crate) use posted::{Batch, PostReader, Posting};
pub use shot::Shot;
pub(crate) use shot::TableRows;
pub use shots::Shots;
pub use sources::{Input, Sources};
