//! Stores what cannot be derived: the standing facts with their ages, the past, the clock, the numbering,
//! the last `replies`, and what `requests` have left.
//!
//! `capture` makes a `record` of each shot, which goes to the `folder`. When those have outgrown what
//! is live, a snapshot replaces them. At a start they add up to `contents`, which `restore` takes in.
//! Under other rules, `keeps` and `hindsight` carry the past over. A reload does the same with a snapshot in memory.

mod capture;
mod contents;
mod database;
mod errors;
mod folder;
mod hindsight;
mod keeps;
mod reasons;
mod receipts;
mod record;
mod replies;
mod requests;
mod restore;
mod syncer;

pub(super) use capture::{SessionView, ShotEffect};
pub use contents::State;
use contents::{Contents, Volume};
use folder::Folder;
use parking_lot::Mutex;
pub use receipts::Receipts;
use record::{Record, Section};

pub(super) use requests::Requests;
pub(crate) use requests::{Posted, Response};
pub(super) use restore::{EarlierPast, Restored};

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
    /// Whether a shot has been written since the last sync.
    is_in_group: bool,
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
    lines.extend(setup.checked.keeps().map(|keep| format!("{keep:?}")));
    lines.push(setup.options.changes.to_string());
    lines.sort_unstable();
    xxhash_rust::xxh3::xxh3_64(lines.join("\n").as_bytes())
}

/// The store, if the options name a folder, and what the session starts from.
pub(super) fn open(setup: &mut Setup) -> Result<(Option<Store>, Restored), Error> {
    let Some(path) = &setup.options.state.clone() else {
        keeps::add_windows(setup, &[])?;
        return Ok((None, restore::restore(Contents::default(), &[], setup)?));
    };
    let first = Record { shape: Some(0), ..Record::default() }.to_bytes();
    // The windows of the records decide the setup, and its symbols are needed to take them in.
    let mut records = Vec::new();
    let folder = Folder::open(path, setup.options.sync, &setup.options.warn, &first, &mut |record| {
        records.push(record.to_vec());
        true
    })?;
    let malformed = || errors::damaged(&path.join(database::DATABASE), "a record is malformed");
    let earlier = keeps::of_records(&records, setup).ok_or_else(malformed)?;
    keeps::add_windows(setup, &earlier)?;
    let (mut contents, shape) = (Contents::default(), shape(setup));
    records.into_iter().try_for_each(|record| contents.add(&record, &setup.symbols)).ok_or_else(malformed)?;
    let receipts = Receipts::open(path, contents.shots)
        .map_err(|cause| errors::refuse(path, format_args!("cannot write to the state folder: {cause}")))?;
    let store = Store {
        folder: Mutex::new(folder),
        receipts,
        shape,
        bookmark: Mutex::new(std::mem::take(&mut contents.bookmark)),
        defers_sync: false,
        is_in_group: false,
        replies: std::mem::take(&mut contents.replies),
        last_answer: std::mem::take(&mut contents.last_answer),
        stored: contents.stored,
        snapshot_bytes: contents.snapshot_bytes,
        wants_snapshot: contents.shape != Some(shape),
        next_check: 0,
    };
    Ok((Some(store), restore::restore(contents, &earlier, setup)?))
}

/// What a session with another setup would start from, after a snapshot of this one.
pub(super) fn carry_over(view: &SessionView<'_>, setup: &mut Setup) -> Result<Restored, Error> {
    let (earlier, mut contents) = (Vec::from_iter(view.setup.checked.keeps()), Contents::default());
    keeps::add_windows(setup, &earlier)?;
    contents.take_in(capture::snapshot(None, view, true), &setup.symbols).expect("a snapshot is well formed");
    restore::restore(contents, &earlier, setup)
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

    /// Stores for another setup from now on.
    pub fn follow(&mut self, setup: &Setup) {
        self.wants_snapshot |= std::mem::replace(&mut self.shape, shape(setup)) != self.shape;
    }

    /// Stores, between shots and without a sync, what a request leaves.
    pub fn post(&mut self, shots: u64, posted: &[Posted]) -> Result<(), Error> {
        let sections = posted.iter().cloned().map(Section::Posted).collect();
        let bytes = Record { shots, sections, ..Record::default() }.to_bytes();
        self.folder.get_mut().write(&bytes, false)?;
        self.stored.bytes += bytes.len();
        Ok(())
    }

    pub fn sync(&mut self) -> Result<(), Error> {
        self.is_in_group = false;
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

    /// Stores shot number `shots`. A refused shot has no `effect`. `key` is what its request leaves.
    pub fn write(
        &mut self,
        shots: u64,
        (bookmark, key): (Option<&Bookmark>, Option<&Posted>),
        effect: Option<&ShotEffect<'_>>,
        replied: Result<&Reply, &Error>,
        (view, requests): (&SessionView<'_>, &mut Requests),
    ) -> Result<(), Error> {
        let is_snapshot = self.wants_snapshot;
        let mut record = match effect {
            _ if is_snapshot => {
                Record { shape: Some(self.shape), ..capture::snapshot(effect, view, view.setup.options.stores_events) }
            }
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
        let present = record.sections.extract_if(.., |section| matches!(section, Section::Present(..))).next();
        record.sections.extend((is_snapshot && effect.is_none()).then(|| replies::store_current(view.current)));
        record.sections.push(Section::Reply(replies::store(replied, &mut last_answer)));
        record.sections.extend(replied.err().and_then(Error::record).map(|text| Section::RefusedRecord(text.into())));
        if let Some(reasons) = replied.ok().and_then(|reply| reply.reasons.clone()) {
            record.sections.extend(replies::store_reasons(reasons));
        }
        record.sections.extend(replied.ok().and_then(replies::store_hidden));
        // A reply ends the present before it, and the changes that have waited for its shot.
        record.sections.extend(present);
        let is_left = |posted: &Posted| match posted {
            Posted::Key(..) => true,
            Posted::Change(_) => effect.is_none(),
            Posted::Batch(batch) => !moved.has_counted((&batch.source, batch.last_number())),
        };
        let left = is_snapshot.then(|| requests.all()).into_iter().flatten().filter(is_left);
        record.sections.extend(left.chain(key.cloned()).map(Section::Posted));
        let joins_group = self.is_in_group && self.folder.get_mut().needs_sync();
        record.sections.extend(joins_group.then_some(Section::InGroup));
        let bytes = record.to_bytes();
        self.folder.get_mut().write(&bytes, is_snapshot)?;
        self.is_in_group = true;
        if !self.defers_sync {
            self.sync()?;
        }
        self.receipts.note_stored(shots);
        self.last_answer = last_answer;
        self.replies.retain(|_| joins_group);
        self.replies.push(replied.cloned().map_err(Error::clone));
        self.bookmark.get_mut().update(moved);
        requests.forget_counted(self.bookmark.get_mut());
        if is_snapshot {
            self.stored = Volume::default();
            self.snapshot_bytes = bytes.len();
        }
        self.stored.rows += record.size();
        self.stored.bytes += bytes.len();
        self.wants_snapshot = self.stored.bytes > GROWTH * self.snapshot_bytes + SLACK.bytes;
        if is_snapshot || self.stored.rows >= self.next_check {
            let live = view.facts.standing() + view.past.size() + view.shown.len() + requests.size();
            self.wants_snapshot |= self.stored.rows > GROWTH * live + SLACK.rows;
            self.next_check = self.stored.rows + view.past.predicates().len();
        }
        Ok(())
    }
}
