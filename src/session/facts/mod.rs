//! What holds: the `tables` of facts with their expiry, and the `past` that rules look back at.
//!
//! The past keeps the `times` of its points, a `history` of each such predicate with its `log`, and the `readers` of
//! those. A reader has the edges of a `window`, or if it is `keyed` the `sightings` of each key. A period also `folds` its
//! events. Reasons read the past through `lookups`.

mod clock;
mod counts;
mod folds;
mod history;
mod keyed;
mod keyed_facts;
mod log;
mod lookups;
mod past;
mod readers;
mod sightings;
mod tables;
mod times;
mod window;

pub(super) use clock::{Clock, MAX_TIME, Stamp};
pub(super) use folds::{Folded, Period};
pub(super) use history::OpenAtoms;
pub(super) use log::{Entry, Log};
pub(super) use lookups::PastLookups;
pub(super) use past::{Past, Point, StoredPast};
pub(super) use sightings::{Sighting, Sightings};
pub(super) use tables::{Facts, Stated, Status, UndoLog};
