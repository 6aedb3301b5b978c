//! One file or pipe while it is read.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::pipe::{Bytes, Origin, Pipe};
use super::tail::{Handle, Tail};
use super::waiting::{Ending, Waiting};
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{CarryOver, EarlierFile, FileBookmark};
use crate::input::budget::Budget;
use crate::input::counts::Counts;
use crate::input::formats::records::{Detecting, RecordSpec, Supply};
use crate::input::formats::stream::Stream;
use crate::input::formats::{Format, Notes, Offset};
use crate::input::shot::{Base, Shot};
use crate::input::text::{Halt, Text};
use crate::options::Warn;

/// A file is recognised by this many first items, as several files may start with the same banner.
pub(super) const OPENING: i64 = 4;

/// An item, and where it was.
pub(in crate::input) struct Entry {
    pub shot: Box<Shot>,
    pub offset: Option<Box<Offset>>,
    /// The item's number, counted from 1 over all files of its source.
    pub number: i64,
    /// As in a [`FileBookmark`] of which it is the last item.
    pub digest: u64,
    pub unfinished: Option<u64>,
    /// Whether the item has no line end, and is of a form in which half a line can pass for a whole one.
    pub may_be_half: bool,
}

impl Entry {
    pub(super) fn refuse_as_half(&mut self) {
        let cause = "the log was truncated in the middle of this line, so it is no record";
        self.shot.refuse(cause);
        self.offset = None;
    }
}

/// How a file compares with a bookmark.
#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(super) enum FileMatch {
    /// The file has been read up to the bookmark, with those of its items that have not counted yet.
    Same(Reading, Vec<Entry>),
    /// The file starts with the same item, but does not go on as it did.
    Altered,
    Other,
}

/// What it takes to read one more file of a source.
#[derive(Clone)]
pub(in crate::input) struct Opener {
    /// How records are read. `None` for a stream of shots.
    pub spec: Option<Arc<RecordSpec>>,
    pub budget: Budget,
    pub waiting: Arc<Waiting>,
    pub counts: Arc<Counts>,
    pub warn: Warn,
}

pub(super) struct Reading {
    pub format: Box<dyn Format>,
    pub notes: Notes,
    pub handle: Option<Arc<Handle>>,
    /// Whether the file was opened under the log's own name, and not as a rotated one.
    pub is_live: bool,
    /// The items that it has given, and the digest after the last.
    pub items: i64,
    pub digest: u64,
    /// As in its [`FileBookmark`].
    pub opening: Vec<u64>,
    pub carry: CarryOver,
    /// Whether the last item [may be half a line](Entry::may_be_half), or is the broken start of one.
    pub ends_in_line: bool,
    peeked: VecDeque<Entry>,
}

impl Opener {
    fn text(&self, name: &str, input: impl Read + Send + 'static, supply: Supply, carry: &CarryOver) -> Reading {
        // The files of a series each have a name of their own, and a log keeps its name when it is rotated.
        let source = if self.counts.name.contains('*') { name.trim_end_matches(".gz") } else { &self.counts.name };
        let text = Text::new(name.into(), input, self.budget);
        Reading::of(match &self.spec {
            Some(spec) => Box::new(Detecting::new(Arc::clone(spec), source.into(), text, supply, carry.clone())),
            None => Box::new(Stream::new(text, carry.seam)),
        })
    }

    pub(super) fn pipe(&self, input: Bytes, origin: Origin, carry: &CarryOver) -> Reading {
        let pipe = Pipe::new(input, origin, Arc::clone(&self.waiting), Arc::clone(&self.counts));
        self.text(&self.counts.name, pipe, Supply::Pipe, carry)
    }

    /// Opens a file. `None` if it does not exist.
    pub(super) fn file(&self, path: &Path, is_live: bool, carry: &CarryOver) -> Result<Option<Reading>, Halt> {
        // Opening a named pipe would wait for its writer.
        if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            let cause = "is no regular file now; a named pipe must be there when the run starts";
            return Err(Halt::Failed(Error::new(ErrorKind::Options, format!("{} {cause}", path.display()))));
        }
        let handle = match Handle::open(path) {
            Ok(handle) => Arc::new(handle),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(Halt::Failed(Error::io(format_args!("cannot read {}", path.display()), &cause))),
        };
        let tail = Tail::new(Arc::clone(&handle), Arc::clone(&self.waiting), Arc::clone(&self.counts));
        let supply = if self.waiting.ending == Ending::Close { Supply::File } else { Supply::Log };
        Ok(Some(Reading {
            handle: Some(handle),
            is_live,
            carry: carry.clone(),
            ..self.text(&path.display().to_string(), tail, supply, carry)
        }))
    }
}

impl Reading {
    pub fn of(format: Box<dyn Format>) -> Self {
        Self {
            format,
            notes: Notes::default(),
            handle: None,
            is_live: true,
            items: 0,
            digest: 0,
            opening: Vec::new(),
            carry: CarryOver::default(),
            ends_in_line: false,
            peeked: VecDeque::new(),
        }
    }

    pub fn identity(&self) -> Option<u64> {
        self.handle.as_ref().map(|handle| handle.identity)
    }

    pub fn is_deleted(&self) -> bool {
        self.handle.as_ref().is_some_and(|handle| handle.is_deleted())
    }

    /// What is remembered of the file, once it has been read to its end.
    pub fn summary(&self) -> EarlierFile {
        let handle = self.handle.as_deref();
        EarlierFile {
            opening: self.opening.clone(),
            items: self.items,
            digest: self.digest,
            identity: self.identity().unwrap_or_default(),
            size: handle.map_or(0, Handle::bytes_read),
            modified: handle.and_then(Handle::modified).unwrap_or_default(),
            header: None,
        }
    }

    /// Makes reading end at the end of the file, instead of waiting for more.
    pub fn finalise(&self) {
        self.handle.as_ref().inspect(|handle| handle.finalise());
    }

    /// Reads up to a bookmark, or up to its unfinished line, and compares the digests. Items after the number `counted`
    /// are kept.
    pub fn compare(mut self, bookmark: &FileBookmark, counted: i64) -> Result<FileMatch, Halt> {
        let mut kept = Vec::new();
        while self.items < bookmark.items - i64::from(bookmark.unfinished.is_some()) {
            let mut next = self.next();
            // The last line of a rotated file has counted without its end, if a later file had begun.
            if matches!(next, Err(Halt::Paused(_))) && !self.is_live && self.items + 1 == bookmark.items {
                self.finalise();
                next = self.next();
            }
            let mut entry = match next {
                Ok(Some(entry)) => entry,
                Ok(None) | Err(Halt::Paused(_)) if self.items == 0 => return Ok(FileMatch::Other),
                Ok(None) | Err(Halt::Paused(_)) => return Ok(FileMatch::Altered),
                Err(halt) => return Err(halt),
            };
            if entry.number == 1 && bookmark.opening.first().is_some_and(|&first| first != entry.digest) {
                return Ok(FileMatch::Other);
            }
            if entry.may_be_half && bookmark.is_cut {
                entry.refuse_as_half();
            }
            if bookmark.before + entry.number > counted {
                kept.push(Entry { number: bookmark.before + entry.number, unfinished: None, ..entry });
            }
        }
        if self.digest != bookmark.unfinished.unwrap_or(bookmark.digest) {
            return Ok(if bookmark.opening.is_empty() { FileMatch::Other } else { FileMatch::Altered });
        }
        self.notes.warnings.clear();
        self.format.take_summary();
        Ok(FileMatch::Same(self, kept))
    }

    /// The next item, numbered within this file.
    pub fn next(&mut self) -> Result<Option<Entry>, Halt> {
        self.peeked.pop_front().map_or_else(|| self.read(), |entry| Ok(Some(entry)))
    }

    fn read(&mut self) -> Result<Option<Entry>, Halt> {
        let Some(read) = self.format.next(&mut self.notes)? else { return Ok(None) };
        let before = std::mem::replace(&mut self.digest, self.notes.digest.0);
        self.items += 1;
        if self.items <= OPENING {
            self.opening.push(self.digest);
        }
        let unfinished = self.format.is_unfinished().then_some(before);
        // A JSON value shows by itself whether it is whole.
        self.ends_in_line = unfinished.is_some()
            && (matches!(read.shot.base, Base::Facts(_) | Base::Log(_)) || self.format.has_bare_lines());
        Ok(Some(Entry {
            may_be_half: self.ends_in_line && !matches!(read.shot.base, Base::Unreadable(_)),
            shot: read.shot,
            offset: read.offset,
            number: self.items,
            digest: self.digest,
            unfinished,
        }))
    }

    /// Reads the file's first items ahead, as far as they exist. An error after the first item recurs when it is
    /// reached.
    pub fn peek(&mut self) -> Result<(), Halt> {
        while self.items < OPENING {
            match self.read() {
                Ok(Some(entry)) => self.peeked.push_back(entry),
                Err(failed @ Halt::Failed(_)) if self.items == 0 => return Err(failed),
                _ => break,
            }
        }
        Ok(())
    }
}
