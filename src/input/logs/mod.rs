//! The items of one source, numbered through all of its files.
//!
//! A log goes on in a new file when it is rotated or truncated. The rest of the old file comes first, then any
//! that were rotated unseen, and then the one under the log's name. `locating` finds a file again by what it holds.

mod locating;
mod pipe;
mod reading;
pub(super) mod rotation;
mod tail;
mod waiting;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(super) use pipe::Bytes;
pub(super) use reading::{Entry, Opener};
use reading::{OPENING, Reading};
pub(super) use waiting::{Ending, Waiting};

use super::bookmark::{CarryOver, FileBookmark};
use super::budget::Budget;
use super::formats::Format;
use super::text::{Halt, Pause};
use crate::error::{Error, ErrorKind};
use crate::options::Warn;

/// How many earlier files are remembered, so that none is read again when it has been packed.
const REMEMBERED: usize = 8;

pub(super) struct Log {
    pub opener: Opener,
    pub warn: Warn,
    /// `None` unless the source is a regular file.
    pub path: Option<PathBuf>,
    /// `None` until the next file has an item.
    reading: Option<Reading>,
    /// The bookmarks of the files that a later run would need. Their `items` count those that have been
    /// [taken](Log::note_taken).
    past: VecDeque<FileBookmark>,
    current: FileBookmark,
    /// The number of the last item.
    number: i64,
    /// If an earlier run counted a last line without a line end: the digest after it, until that line is read again.
    unfinished: Option<u64>,
    /// Whether the last item was such a line, and has grown since.
    pub has_grown: bool,
}

/// A time that is after the last change to each file that a log has been rotated to so far.
fn after_rotated(path: &Path) -> i64 {
    let rotated = rotation::siblings(path).into_iter().filter(|sibling| sibling.rank.is_some());
    let own = path.metadata().map_or(0, |metadata| rotation::modified(&metadata));
    rotated.map(|sibling| sibling.modified + 1).fold(own, i64::max)
}

impl Log {
    fn new(opener: Opener, warn: Warn, path: Option<PathBuf>, reading: Option<Reading>) -> Self {
        let current = FileBookmark::default();
        Self {
            opener,
            warn,
            path,
            reading,
            past: VecDeque::new(),
            current,
            number: 0,
            unfinished: None,
            has_grown: false,
        }
    }

    pub fn of_format(opener: Opener, format: Box<dyn Format>) -> Self {
        Self::new(opener, Warn::default(), None, Some(Reading::of(format)))
    }

    pub fn of_pipe(opener: Opener, warn: Warn, input: Bytes, is_system_pipe: bool) -> Self {
        let reading = opener.pipe(input, is_system_pipe);
        Self::new(opener, warn, None, Some(reading))
    }

    pub fn of_file(opener: Opener, warn: Warn, path: &Path) -> Result<Self, Error> {
        let ending = opener.waiting.ending;
        let reading = opener.file(path, true, &Default::default()).map_err(Halt::into_error)?;
        let mut log = Self::new(opener, warn, Some(path.to_owned()), reading.filter(|_| ending == Ending::Close));
        log.current.identity = log.reading.as_ref().and_then(Reading::identity).unwrap_or_default();
        if ending != Ending::Close {
            log.current.since = after_rotated(path);
        }
        if ending == Ending::Follow {
            log.opener.waiting.watch(path);
        }
        Ok(log)
    }

    /// Reads as far as the header, if that has come.
    pub fn start(&mut self) -> Result<(), Error> {
        match self.reading.as_mut().map(|reading| reading.format.start()) {
            Some(Err(Halt::Failed(error))) => Err(error),
            _ => Ok(()),
        }
    }

    pub fn set_budget(&mut self, budget: Budget) {
        self.opener.budget = budget;
        if let Some(reading) = &mut self.reading {
            reading.format.set_budget(budget);
        }
    }

    /// How long ago the log's file was last changed.
    pub fn age(&self) -> Option<Duration> {
        Some(self.path.as_ref()?.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default())
    }

    /// Gives the next item the number `number + 1`.
    pub fn number_from(&mut self, number: i64) {
        self.number = number;
    }

    pub fn say_summary(&mut self) {
        if let Some(summary) = self.reading.as_mut().and_then(|reading| reading.format.take_summary()) {
            self.warn.say(&summary);
        }
    }

    pub fn next(&mut self) -> Result<Option<Entry>, Halt> {
        loop {
            let Some(reading) = &mut self.reading else {
                match (self.find_next(&self.current)?, self.opener.waiting.ending) {
                    (Some(reading), _) => self.begin(reading),
                    (None, Ending::Close) => return Ok(None),
                    (None, Ending::KeepOpen) => return Err(Halt::Paused(Pause::Left)),
                    (None, Ending::Follow) => return Err(Halt::Paused(Pause::Waiting)),
                }
                continue;
            };
            let next = reading.next();
            for warning in reading.notes.warnings.drain(..) {
                self.warn.say(&warning);
            }
            let has_no_successor =
                reading.handle.is_none() || (reading.is_live && self.opener.waiting.ending == Ending::Close);
            match next {
                Ok(Some(entry)) => return Ok(Some(self.number(entry))),
                next if has_no_successor => return next,
                Ok(None) => self.leave(self.successor()),
                Err(Halt::Paused(Pause::Truncated)) => self.follow_truncation()?,
                Err(Halt::Paused(_)) if self.follow_replacement()? => {}
                Err(halt) => return Err(halt),
            }
        }
    }

    fn number(&mut self, mut entry: Entry) -> Entry {
        if entry.number <= OPENING {
            self.note_opening();
        }
        self.number += 1;
        entry.number = self.number;
        self.has_grown = self.unfinished.take().is_some_and(|digest| digest != entry.digest);
        if self.has_grown {
            let cause = "this line has grown since an earlier run took it for whole, and is read again";
            let remedy = "`--keep-open` leaves an unfinished line to the next run";
            self.warn.say(&format!("warning: {}: {cause}; {remedy}", entry.shot.place()));
        }
        entry
    }

    /// What is known of the file after the current one, before it has been found.
    fn successor(&self) -> FileBookmark {
        let reading = self.reading.as_ref();
        let of_bookmark = || CarryOver { header: self.current.header.clone(), ..self.current.carry.clone() };
        let earlier = [&self.current.opening].into_iter().chain(&self.current.earlier).cloned();
        FileBookmark {
            before: self.number,
            since: reading.and_then(Reading::modified).unwrap_or(self.current.since),
            earlier: earlier.take(REMEMBERED).collect(),
            carry: reading.map_or_else(of_bookmark, |reading| reading.format.carry()),
            ..FileBookmark::default()
        }
    }

    fn leave(&mut self, mut successor: FileBookmark) {
        self.say_summary();
        self.reading = None;
        // An unfinished line that has not come again keeps its number.
        self.number += i64::from(self.unfinished.take().is_some());
        successor.before = self.number;
        self.past.push_back(std::mem::replace(&mut self.current, successor));
    }

    /// Moves the bookmark to an item that has been taken from the source. No later item may have been taken.
    pub fn note_taken(&mut self, entry: &Entry) {
        let bookmarks = self.past.iter_mut().chain([&mut self.current]);
        if let Some(bookmark) = bookmarks.rev().find(|bookmark| bookmark.before < entry.number) {
            bookmark.items = entry.number - bookmark.before;
            bookmark.digest = entry.digest;
            bookmark.unfinished = entry.unfinished;
        }
    }

    /// Forgets the files whose items have all counted.
    pub fn forget_counted(&mut self, counted: i64) {
        while !self.past.is_empty() && self.past.get(1).unwrap_or(&self.current).before <= counted {
            self.past.pop_front();
        }
    }

    /// The bookmarks of the files from the first that is still needed up to the one with item number `read`.
    pub fn bookmarks(&self, read: i64) -> Vec<FileBookmark> {
        let bookmarks = self.past.iter().chain([&self.current]).enumerate();
        bookmarks
            .take_while(|(index, bookmark)| *index == 0 || bookmark.before < read)
            .map(|(_, bookmark)| bookmark.clone())
            .collect()
    }
}

impl Halt {
    /// The error, for a caller that cannot wait for more input.
    pub(super) fn into_error(self) -> Error {
        match self {
            Self::Failed(error) => error,
            Self::Paused(pause) => Error::new(ErrorKind::Io, pause.to_string()),
        }
    }
}
