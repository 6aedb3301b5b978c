//! What holds: the `tables` of facts with their expiry, and the `past` that rules look back at.
//!
//! The past keeps a `history` of each such predicate, and for each `window` its edges. A new kind of window is a new
//! measure there. Reasons read the past through `lookups`.

mod clock;
mod history;
mod lookups;
mod past;
mod tables;
mod window;

pub(super) use clock::{Clock, MAX_TIME};
pub(super) use history::OpenAtoms;
pub(super) use lookups::PastLookups;
pub(super) use past::{Past, Point};
pub(super) use tables::{Facts, Status, UndoLog};
