//! What every input format does: it cuts a text into items, and gives a shot for each.
//!
//! A format never waits. If its text has no more for now, it says so, and goes on from there at the next call.
//!
//! To add one:
//! - For records, such as syslog, implement `Fields` in `records/`, and let `detection.rs` recognise the file. It then
//!   gets `--fact` and `--time`. A binary format that must seek also needs a reader beside `text/`.
//! - For a shot on one line of `--stream`, add a variant of `Base` in `shot.rs`, recognise the line there, and parse it
//!   in `parse/`.
//! - Otherwise implement `Format`, name it as a source in `sources.rs`, and open it in `logs/reading.rs`. Its flag goes
//!   into `cli/args.rs`, and `cli/input.rs` adds the source.

pub(super) mod files;
pub(super) mod records;
pub(super) mod stream;

use super::bookmark::CarryOver;
use super::budget::Budget;
use super::shot::Shot;
use super::text::{Digest, Halt};

/// Where a broker had a record.
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Offset {
    pub partition: String,
    pub offset: i64,
}

/// One item of the input. An item that cannot be read still gives a shot, which is refused with the cause.
pub(super) struct Read {
    /// It is boxed, as it is moved many times on its way.
    pub shot: Box<Shot>,
    pub offset: Option<Box<Offset>>,
}

impl From<Shot> for Read {
    fn from(shot: Shot) -> Self {
        Self { shot: Box::new(shot), offset: None }
    }
}

/// What reading produces beside the items.
#[derive(Default)]
pub(super) struct Notes {
    pub digest: Digest,
    /// Warnings that are ready to print.
    pub warnings: Vec<String>,
}

pub(super) trait Format: Send {
    /// Reads as far as the header, if it has one.
    fn start(&mut self) -> Result<(), Halt> {
        Ok(())
    }

    /// `None` at the end of the text.
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt>;

    fn set_budget(&mut self, budget: Budget);

    /// Whether the last item ended only because the text did.
    fn is_unfinished(&self) -> bool {
        false
    }

    /// Whether half a line can pass for a whole one in every item, as it cannot in JSON.
    fn has_bare_lines(&self) -> bool {
        false
    }

    /// What the next file of the same log inherits from this one.
    fn carry(&self) -> CarryOver {
        CarryOver::default()
    }

    /// A warning about all items since the last call.
    fn take_summary(&mut self) -> Option<String> {
        None
    }
}
