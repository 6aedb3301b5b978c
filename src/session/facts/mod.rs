//! What holds: the `tables` of facts with their expiry, and the `past` that rules look back at.
//!
//! The past keeps a `history` of each such predicate, and for each `window` its edges, or if it is `keyed` the occurrences of
//! each key. Both turn their `counts` into facts. Reasons read the past through `lookups`.

mod clock;
mod counts;
mod history;
mod keyed;
mod lookups;
mod past;
mod tables;
mod window;

pub(super) use clock::{Clock, MAX_TIME, Stamp};
pub(super) use history::OpenAtoms;
pub(super) use keyed::{Sighting, Sightings};
pub(super) use lookups::PastLookups;
pub(super) use past::{Past, Point};
pub(super) use tables::{Facts, Status, UndoLog};
