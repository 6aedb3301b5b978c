//! The items of one source, numbered through all of its files.
//!
//! A log goes on in a new file when it is rotated or truncated, and a `series` when it has a further one. The rest of
//! the old file comes first, then any that came and went unseen, and then the newest.
//!
//! Invariant: each item of those files is given once, or a warning names the file that it may be in.
//!
//! `successors` goes on to the file that `searching` finds, by `names` and `verdicts`. `locating` finds the current
//! one again.

mod locating;
mod names;
mod pipe;
mod reading;
pub(super) mod rotation;
mod searching;
mod series;
mod successors;
mod tail;
mod verdicts;
mod waiting;

use std::collections::{HashSet, VecDeque};
use std::path::{Path, PathBuf};
use std::time::Duration;

pub(super) use pipe::{Bytes, Fifo, Origin};
pub(super) use reading::{Entry, Opener};
use reading::{OPENING, Reading};
pub(super) use series::Series;
use successors::Searches;
pub(super) use waiting::{Ending, Waiting};

use super::bookmark::FileBookmark;
use super::budget::Budget;
use super::formats::Format;
use super::text::{Halt, Pause};
use crate::error::{Error, ErrorKind};

/// Where the further files of a source come from.
enum Files {
    /// It has only one text, such as a pipe.
    None,
    /// Each writer of a named pipe gives a text.
    Writers(Fifo),
    /// One path, which rotation gives to one file after another.
    Rotated(PathBuf),
    Series(Series),
}

pub(super) struct Log {
    pub opener: Opener,
    files: Files,
    /// `None` until the next file has an item.
    reading: Option<Reading>,
    /// The bookmarks of the files that a later run would need. Their `items` count those that have been
    /// [taken](Log::note_taken).
    past: VecDeque<FileBookmark>,
    current: FileBookmark,
    /// The number of the last item. The next gets the one after it.
    pub number: i64,
    /// If an earlier run counted a last line without a line end: the digest after it, until that line is read again.
    unfinished: Option<u64>,
    /// Whether the last item was such a line, and has grown since.
    pub has_grown: bool,
    searches: Searches,
    /// The warnings about other files that have been given. Each is given once.
    said: HashSet<String>,
}

impl Log {
    fn new(opener: Opener, files: Files, reading: Option<Reading>) -> Self {
        Self {
            opener,
            files,
            reading,
            past: VecDeque::new(),
            current: FileBookmark::default(),
            number: 0,
            unfinished: None,
            has_grown: false,
            searches: Searches::default(),
            said: HashSet::new(),
        }
    }

    pub fn of_format(opener: Opener, format: Box<dyn Format>) -> Self {
        Self::new(opener, Files::None, Some(Reading::of(format)))
    }

    pub fn of_pipe(opener: Opener, input: Bytes, origin: Origin) -> Self {
        let reading = opener.pipe(input, origin, &Default::default());
        Self::new(opener, Files::None, Some(reading))
    }

    pub fn of_writers(opener: Opener, fifo: Fifo) -> Self {
        Self::new(opener, Files::Writers(fifo), None)
    }

    pub fn of_file(opener: Opener, path: &Path) -> Result<Self, Error> {
        let ending = opener.waiting.ending;
        // A file that is followed is waited for, also while it cannot be opened.
        let opened = (ending != Ending::Follow).then(|| opener.file(path, true, &Default::default()));
        let reading = opened.transpose().map_err(Halt::into_error)?.flatten();
        let mut log = Self::new(opener, Files::Rotated(path.to_owned()), None);
        match reading {
            Some(reading) if ending == Ending::Close => log.go_on_in(reading),
            _ => {
                log.current.identity = rotation::identity_at(path).unwrap_or_default();
                log.current.path = rotation::full_path(path);
                log.current.since = rotation::after_rotated(path);
            }
        }
        log.watch();
        Ok(log)
    }

    pub fn of_series(opener: Opener, series: Series) -> Self {
        let log = Self::new(opener, Files::Series(series), None);
        log.watch();
        log
    }

    fn ending(&self) -> Ending {
        self.opener.waiting.ending
    }

    pub fn is_series(&self) -> bool {
        matches!(self.files, Files::Series(_))
    }

    pub fn has_files(&self) -> bool {
        matches!(self.files, Files::Rotated(_) | Files::Series(_))
    }

    /// The path under which the newest file is written, as far as that is known.
    fn live_path(&self) -> Option<PathBuf> {
        match &self.files {
            Files::Rotated(path) => Some(path.clone()),
            Files::Series(series) if !self.current.path.is_empty() => Some(series.path_of(&self.current.path)),
            _ => None,
        }
    }

    /// Makes changes to the source's files end a wait. It must be called again when they may be in another folder.
    fn watch(&self) {
        if self.ending() == Ending::Follow {
            if let Files::Series(series) = &self.files {
                self.opener.waiting.watch(&series.fixed_start());
            }
            self.live_path().inspect(|path| self.opener.waiting.watch(path));
        }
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
        Some(self.live_path()?.metadata().ok()?.modified().ok()?.elapsed().unwrap_or_default())
    }

    pub fn say_summary(&mut self) {
        if let Some(summary) = self.reading.as_mut().and_then(|reading| reading.format.take_summary()) {
            self.opener.warn.say(&summary);
        }
    }

    fn say_once(&mut self, warnings: impl IntoIterator<Item = String>) {
        for warning in warnings.into_iter().filter(|warning| self.said.insert(warning.clone())) {
            self.opener.warn.say(&format!("warning: {warning}"));
        }
    }

    pub fn next(&mut self) -> Result<Option<Entry>, Halt> {
        loop {
            let ending = self.ending();
            let Some(reading) = &mut self.reading else {
                match (self.begin_next()?, ending) {
                    (true, _) => continue,
                    (false, Ending::Close) => return Ok(None),
                    (false, Ending::KeepOpen) => return Err(Halt::Paused(Pause::Left)),
                    (false, Ending::Follow) => return Err(Halt::Paused(Pause::Waiting)),
                }
            };
            let next = reading.next();
            for warning in reading.notes.warnings.drain(..) {
                self.opener.warn.say(&warning);
            }
            let is_last = match self.files {
                Files::None => true,
                Files::Rotated(_) => reading.is_live && ending == Ending::Close,
                Files::Writers(_) | Files::Series(_) => false,
            };
            let may_give_up = !reading.is_live && ending != Ending::Close && !self.opener.waiting.is_stopped();
            match next {
                Ok(Some(entry)) => return Ok(Some(self.number(entry))),
                next if is_last => return next,
                Ok(None) => self.leave(),
                Err(Halt::Paused(Pause::Truncated)) => self.follow_truncation()?,
                Err(Halt::Paused(_)) if self.look_around()? => {}
                Err(Halt::Failed(error)) if may_give_up => {
                    self.opener.warn.say(&format!("warning: {error}; the rest of that file is left out"));
                    self.leave();
                }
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
        let counted = self.unfinished.take();
        self.has_grown = counted.is_some_and(|digest| digest != entry.digest);
        if self.has_grown {
            let cause = "this line has grown since an earlier run took it for whole, and is read again";
            let remedy = "`--keep-open` leaves an unfinished line to the next run";
            self.opener.warn.say(&format!("warning: {}: {cause}; {remedy}", entry.shot.place()));
        }
        if entry.may_be_half && counted.is_none() && self.has_files() {
            self.doubt_last_line(&mut entry);
        }
        // A log gives a line without an end only once a later file has begun, so that line cannot grow.
        entry.unfinished.take_if(|_| self.ending() != Ending::Close);
        entry
    }

    /// Handles a line that ends only because its file does.
    fn doubt_last_line(&mut self, entry: &mut Entry) {
        self.current.is_cut = self.reading.as_ref().is_some_and(|reading| self.is_copied(reading));
        if self.current.is_cut {
            entry.refuse_as_half();
        } else if self.ending() != Ending::Close {
            let place = entry.shot.place();
            self.opener
                .warn
                .say(&format!("warning: {place}: the file ends without a line end; this line is taken for whole"));
        }
    }

    /// Records the first items and the header of the current file, by which it is recognised later.
    fn note_opening(&mut self) {
        if let Some(reading) = self.reading.as_ref().filter(|reading| reading.items > 0) {
            self.current.opening.clone_from(&reading.opening);
            self.current.header = reading.format.carry().header;
        }
    }

    /// Makes this the reading of the current file.
    fn go_on_in(&mut self, reading: Reading) {
        if let Some(handle) = &reading.handle {
            self.current.identity = handle.identity;
            self.current.path = match &self.files {
                Files::Series(series) => series.name_of(&handle.path),
                _ => handle.target.display().to_string(),
            };
            if reading.is_live {
                self.current.live_identity = handle.identity;
            }
        }
        self.reading = Some(reading);
        self.note_opening();
    }

    /// Ends the current file, which has been read to its end.
    fn leave(&mut self) {
        let (successor, warnings) = self.successor();
        self.say_once(warnings);
        self.leave_for(successor);
    }

    fn leave_for(&mut self, successor: FileBookmark) {
        self.say_summary();
        self.reading = None;
        self.searches = Searches::default();
        // An unfinished line that has not come again keeps its number.
        self.number += i64::from(self.unfinished.take().is_some());
        self.past.push_back(std::mem::replace(&mut self.current, FileBookmark { before: self.number, ..successor }));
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
    pub(in crate::input) fn into_error(self) -> Error {
        match self {
            Self::Failed(error) => error,
            Self::Paused(pause) => Error::new(ErrorKind::Io, pause.to_string()),
        }
    }
}
