//! Stores what cannot be derived: the standing facts with their ages, the past, the clock, the numbering
//! and the last `replies`.
//!
//! `capture` makes a `record` of each shot, which goes to the `folder`. When those have outgrown what
//! is live, a snapshot replaces them. At a start they add up to `contents`, which `restore` takes in.

mod capture;
mod contents;
mod database;
mod errors;
mod folder;
mod reasons;
mod receipts;
mod record;
mod replies;
mod restore;
mod syncer;

pub(super) use capture::{SessionView, ShotEffect};
pub use contents::State;
use contents::{Contents, Volume};
use folder::Folder;
use parking_lot::Mutex;
pub use receipts::Receipts;
use record::{Record, Section};

pub(super) use restore::Restored;

use super::facts::Past;
use crate::atoms::Atoms;
use crate::error::Error;
use crate::input::{Bookmark, Move};
use crate::reply::{self, Replied, Reply};
use crate::setup::Setup;

/// A snapshot is due once the records exceed `GROWTH` times the live rows, or the last snapshot's bytes, plus `SLACK`.
/// So a snapshot costs a fraction of what the records before it did.
const GROWTH: usize = 3;
const SLACK: Volume = Volume { rows: 16_384, bytes: 1 << 20 };

pub(super) struct Store {
    folder: Mutex<Folder>,
    receipts: Receipts,
    shape: u64,
    bookmark: Mutex<Bookmark>,
    /// Whether a write leaves its sync to [`Store::sync`], so that a *group* of shots can share that.
    pub defers_sync: bool,
    /// The replies to the last group, and the atoms that the next answer is stored as a difference from.
    replies: Vec<Replied>,
    last_answer: Atoms,
    stored: Volume,
    snapshot_bytes: usize,
    wants_snapshot: bool,
    /// The live rows are counted again once this many are stored, as that visits every window.
    next_check: usize,
}

/// A hash of the settings that decide what records hold. If it changes, the next record must be a snapshot.
fn shape(setup: &Setup) -> u64 {
    let mut lines: Vec<_> = setup.checked.signatures.keys().map(ToString::to_string).collect();
    lines.extend(setup.options.windows.iter().map(|window| format!("{window:?}")));
    let past = Past::new(setup);
    lines.extend(past.predicates().map(|id| format!("{:?}", capture::name_of(id, setup))));
    lines.extend(past.sightings().iter().map(|it| format!("{} {} {}", it.name, it.length, it.is_whole)));
    lines.extend(past.folded().map(|folded| folded.name.clone()));
    lines.push(setup.options.changes.to_string());
    lines.sort_unstable();
    xxhash_rust::xxh3::xxh3_64(lines.join("\n").as_bytes())
}

/// The store, if the options name a folder, and what the session starts from.
pub(super) fn open(setup: &mut Setup) -> Result<(Option<Store>, Restored), Error> {
    let mut contents = Contents::default();
    let mut store = None;
    if let Some(path) = &setup.options.state {
        let shape = shape(setup);
        let first = Record { shape: Some(shape), ..Record::default() }.to_bytes();
        let folder = Folder::open(path, setup.options.sync, &setup.options.warn, &first, &mut |record| {
            contents.add(record, &setup.symbols).is_some()
        })?;
        let receipts = Receipts::open(path, contents.shots)
            .map_err(|cause| errors::refuse(path, format_args!("cannot write to the state folder: {cause}")))?;
        store = Some(Store {
            folder: Mutex::new(folder),
            receipts,
            shape,
            bookmark: Mutex::new(std::mem::take(&mut contents.bookmark)),
            defers_sync: false,
            replies: std::mem::take(&mut contents.replies),
            last_answer: std::mem::take(&mut contents.last_answer),
            stored: contents.stored,
            snapshot_bytes: contents.snapshot_bytes,
            // Only a snapshot says where a log starts.
            wants_snapshot: contents.shape != Some(shape)
                || (contents.past.is_empty() && !setup.checked.lookbacks.windows.is_empty()),
            next_check: 0,
        });
    }
    Ok((store, restore::restore(contents, setup)?))
}

impl Store {
    pub fn bookmark(&self) -> Bookmark {
        self.bookmark.lock().clone()
    }

    pub fn last_reply(&self) -> Option<&Replied> {
        self.replies.last()
    }

    pub fn undelivered_replies(&self) -> impl Iterator<Item = &Replied> {
        self.replies.iter().filter(|replied| !self.receipts.is_delivered(reply::number(replied)))
    }

    /// The reply to a shot, if that is the last one or undelivered.
    pub fn reply_to(&self, shot: u64) -> Option<&Replied> {
        self.undelivered_replies().chain(self.last_reply()).find(|replied| reply::number(replied) == shot)
    }

    /// Whether the next shot can join those that wait for a sync. A snapshot cannot, as it keeps only its own reply.
    pub fn can_defer_sync(&self) -> bool {
        self.folder.lock().needs_sync() && !self.wants_snapshot
    }

    pub fn sync(&mut self) -> Result<(), Error> {
        self.folder.get_mut().sync()
    }

    pub fn receipts(&self) -> Receipts {
        self.receipts.clone()
    }

    pub fn close(mut self) -> Result<(), Error> {
        self.folder.get_mut().finish()
    }

    /// Whether the next write is a snapshot. The facts must then include no shot after the one that is written.
    pub fn wants_snapshot(&self) -> bool {
        self.wants_snapshot
    }

    /// Stores, between shots, which logs have moved, and where new ones start. The next shot's bookmark replaces that.
    pub fn note(&self, shots: u64, moves: Vec<Move>, starts: Bookmark) -> Result<(), Error> {
        let mut bookmark = self.bookmark();
        for moved in &moves {
            bookmark.follow(moved);
        }
        let sections = moves.into_iter().map(Section::Move).chain([Section::Bookmark(starts)]).collect();
        let mut folder = self.folder.lock();
        folder.write(&Record { shots, sections, ..Record::default() }.to_bytes(), false)?;
        folder.sync()?;
        *self.bookmark.lock() = bookmark;
        Ok(())
    }

    /// Stores shot number `shots`. A refused shot has no `effect`.
    pub fn write(
        &mut self,
        shots: u64,
        bookmark: Option<&Bookmark>,
        effect: Option<&ShotEffect<'_>>,
        replied: Result<&Reply, &Error>,
        view: &SessionView<'_>,
    ) -> Result<(), Error> {
        let is_snapshot = self.wants_snapshot;
        let mut record = match effect {
            _ if is_snapshot => Record { shape: Some(self.shape), ..capture::snapshot(effect, view) },
            Some(effect) => capture::change(effect, view),
            None => Record::default(),
        };
        record.shots = shots;
        let mut moved = if is_snapshot { self.bookmark() } else { Bookmark::default() };
        moved.update(bookmark.cloned().unwrap_or_default());
        if !moved.sources.is_empty() {
            record.sections.push(Section::Bookmark(moved.clone()));
        }
        record.sections.extend((moved.sequence > 0).then_some(Section::Sequence(moved.sequence)));
        let mut last_answer = if is_snapshot { Atoms::default() } else { self.last_answer.clone() };
        record.sections.push(Section::Reply(replies::store(replied, &mut last_answer)));
        record.sections.extend(replied.err().and_then(Error::record).map(|text| Section::RefusedRecord(text.into())));
        if let Some(reasons) = replied.ok().and_then(|reply| reply.reasons.clone()) {
            record.sections.extend(replies::store_reasons(reasons));
        }
        let joins_group = self.folder.get_mut().needs_sync();
        record.sections.extend(joins_group.then_some(Section::InGroup));
        let bytes = record.to_bytes();
        self.folder.get_mut().write(&bytes, is_snapshot)?;
        if !self.defers_sync {
            self.sync()?;
        }
        self.receipts.note_stored(shots);
        self.last_answer = last_answer;
        self.replies.retain(|_| joins_group);
        self.replies.push(replied.cloned().map_err(Error::clone));
        self.bookmark.get_mut().update(moved);
        if is_snapshot {
            self.stored = Volume::default();
            self.snapshot_bytes = bytes.len();
        }
        self.stored.rows += record.size();
        self.stored.bytes += bytes.len();
        self.wants_snapshot = self.stored.bytes > GROWTH * self.snapshot_bytes + SLACK.bytes;
        if is_snapshot || self.stored.rows >= self.next_check {
            let live = view.facts.standing() + view.past.size() + view.shown.len();
            self.wants_snapshot |= self.stored.rows > GROWTH * live + SLACK.rows;
            self.next_check = self.stored.rows + view.past.predicates().len();
        }
        Ok(())
    }
}
