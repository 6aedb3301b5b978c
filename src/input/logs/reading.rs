//! One file or pipe while it is read.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::pipe::{Bytes, Pipe};
use super::rotation;
use super::tail::{Handle, Tail};
use super::waiting::{Ending, Waiting};
use crate::error::Error;
use crate::input::bookmark::CarryOver;
use crate::input::budget::Budget;
use crate::input::counts::Counts;
use crate::input::formats::records::{Detecting, RecordSpec, Supply};
use crate::input::formats::stream::Stream;
use crate::input::formats::{Format, Notes, Offset};
use crate::input::shot::Shot;
use crate::input::text::{Halt, Text};

/// A file is recognised by this many first items, as several files may start with the same banner.
pub(super) const OPENING: i64 = 4;

/// An item, and where it was.
pub(in crate::input) struct Entry {
    pub shot: Shot,
    pub offset: Option<Box<Offset>>,
    /// The item's number, counted from 1 over all files of its source.
    pub number: i64,
    /// As in a [`FileBookmark`](crate::input::bookmark::FileBookmark) of which it is the last item.
    pub digest: u64,
    pub unfinished: Option<u64>,
}

/// What it takes to read one more file of a source.
#[derive(Clone)]
pub(in crate::input) struct Opener {
    /// How records are read. `None` for a stream of shots.
    pub spec: Option<Arc<RecordSpec>>,
    pub budget: Budget,
    pub waiting: Arc<Waiting>,
    pub counts: Arc<Counts>,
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
    /// As in its [`FileBookmark`](crate::input::bookmark::FileBookmark).
    pub opening: Vec<u64>,
    pub carry: CarryOver,
    peeked: VecDeque<Entry>,
}

impl Opener {
    fn text(&self, name: &str, input: impl Read + Send + 'static, supply: Supply, carry: &CarryOver) -> Reading {
        let text = Text::new(name.into(), input, self.budget);
        Reading::of(match &self.spec {
            Some(spec) => Box::new(Detecting::new(Arc::clone(spec), text, supply, carry.clone())),
            None => Box::new(Stream::new(text)),
        })
    }

    pub(super) fn pipe(&self, input: Bytes, is_system_pipe: bool) -> Reading {
        let pipe = Pipe::new(input, is_system_pipe, Arc::clone(&self.waiting), Arc::clone(&self.counts));
        self.text(&self.counts.name, pipe, Supply::Pipe, &CarryOver::default())
    }

    /// Opens a file. `None` if it does not exist.
    pub(super) fn file(&self, path: &Path, is_live: bool, carry: &CarryOver) -> Result<Option<Reading>, Halt> {
        let handle = match File::open(path).and_then(|file| Ok((rotation::identity(&file.metadata()?), file))) {
            Ok((identity, file)) => Arc::new(Handle { file, identity, is_final: false.into() }),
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
            peeked: VecDeque::new(),
        }
    }

    pub fn identity(&self) -> Option<u64> {
        self.handle.as_ref().map(|handle| handle.identity)
    }

    /// When the file was last changed, in nanoseconds.
    pub fn modified(&self) -> Option<i64> {
        Some(rotation::modified(&self.handle.as_ref()?.file.metadata().ok()?))
    }

    /// Makes reading end at the end of the file, instead of waiting for more.
    pub fn finalise(&self) {
        if let Some(handle) = &self.handle {
            handle.is_final.store(true, std::sync::atomic::Ordering::Relaxed);
        }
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
        Ok(Some(Entry { shot: read.shot, offset: read.offset, number: self.items, digest: self.digest, unfinished }))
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
