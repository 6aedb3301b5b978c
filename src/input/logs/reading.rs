//! One file or pipe while it is read.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use super::pipe::{Bytes, Pipe};
use super::rotation;
use super::tail::{Handle, Tail};
use super::waiting::{Ending, Waiting};
use crate::error::Error;
use crate::input::budget::Budget;
use crate::input::counts::Counts;
use crate::input::formats::records::{Detecting, Recipe, Supply};
use crate::input::formats::stream::Stream;
use crate::input::formats::{Format, Notes, Offset};
use crate::input::marks::Carry;
use crate::input::shot::Shot;
use crate::input::text::{Halt, Text};

/// An item, and where it was.
pub(in crate::input) struct Entry {
    pub shot: Shot,
    pub offset: Option<Box<Offset>>,
    /// From 1, over all files of its source.
    pub number: i64,
    /// As in a [`FileMark`](crate::input::marks::FileMark) of which it is the last item.
    pub digest: u64,
    pub unfinished: Option<u64>,
}

/// What it takes to read one more file of a source.
#[derive(Clone)]
pub(in crate::input) struct Opener {
    /// Without one, it is a stream of shots.
    pub recipe: Option<Arc<Recipe>>,
    pub budget: Budget,
    pub waiting: Arc<Waiting>,
    pub counts: Arc<Counts>,
}

pub(super) struct Reading {
    pub format: Box<dyn Format>,
    pub notes: Notes,
    pub handle: Option<Arc<Handle>>,
    /// Whether it was opened under the log's own name.
    pub is_live: bool,
    /// The items that it has given, and the digest after the last.
    pub items: i64,
    pub digest: u64,
    peeked: Option<Entry>,
}

impl Opener {
    fn text(&self, name: &str, input: impl Read + Send + 'static, supply: Supply, carry: &Carry) -> Reading {
        let text = Text::new(name.into(), input, self.budget);
        Reading::of(match &self.recipe {
            Some(recipe) => Box::new(Detecting::new(Arc::clone(recipe), text, supply, carry.clone())),
            None => Box::new(Stream::new(text)),
        })
    }

    pub(super) fn pipe(&self, input: Bytes, is_of_the_system: bool) -> Reading {
        let pipe = Pipe::new(input, is_of_the_system, Arc::clone(&self.waiting), Arc::clone(&self.counts));
        self.text(&self.counts.name, pipe, Supply::Pipe, &Carry::default())
    }

    /// `None` if it is not there.
    pub(super) fn file(&self, path: &Path, is_live: bool, carry: &Carry) -> Result<Option<Reading>, Halt> {
        let handle = match File::open(path).and_then(|file| Ok((rotation::identity(&file.metadata()?), file))) {
            Ok((identity, file)) => Arc::new(Handle { file, identity, is_final: false.into() }),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            Err(cause) => return Err(Halt::Failed(Error::io(format_args!("cannot read {}", path.display()), &cause))),
        };
        let tail = Tail::new(Arc::clone(&handle), Arc::clone(&self.waiting), Arc::clone(&self.counts));
        let supply = if self.waiting.ending == Ending::Follow { Supply::Log } else { Supply::File };
        Ok(Some(Reading {
            handle: Some(handle),
            is_live,
            ..self.text(&path.display().to_string(), tail, supply, carry)
        }))
    }
}

impl Reading {
    pub fn of(format: Box<dyn Format>) -> Self {
        Self { format, notes: Notes::default(), handle: None, is_live: true, items: 0, digest: 0, peeked: None }
    }

    pub fn identity(&self) -> Option<u64> {
        self.handle.as_ref().map(|handle| handle.identity)
    }

    /// Makes the end of its file final.
    pub fn finalise(&self) {
        if let Some(handle) = &self.handle {
            handle.is_final.store(true, std::sync::atomic::Ordering::Relaxed);
        }
    }

    /// The next item, numbered within this file.
    pub fn next(&mut self) -> Result<Option<Entry>, Halt> {
        if self.peeked.is_some() {
            return Ok(self.peeked.take());
        }
        let Some(read) = self.format.next(&mut self.notes)? else { return Ok(None) };
        let before = std::mem::replace(&mut self.digest, self.notes.digest.0);
        self.items += 1;
        let unfinished = self.format.is_unfinished().then_some(before);
        Ok(Some(Entry { shot: read.shot, offset: read.offset, number: self.items, digest: self.digest, unfinished }))
    }

    /// Itself with its first item read ahead, unless it has none yet.
    pub fn with_first(mut self) -> Result<Option<Self>, Halt> {
        self.peeked = match self.next() {
            Err(Halt::Paused(_)) => None,
            first => first?,
        };
        Ok(self.peeked.is_some().then_some(self))
    }
}
