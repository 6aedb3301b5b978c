//! Finds the current file of a log again: after a restart, a truncation or a replacement.
//!
//! Invariant: a log goes on in a file only if that has exactly the items that have been read of it. If none has, a
//! warning says so, and the log goes on with its next file.
//!
//! A file is compared by reading it again up to its bookmark. That also restores its header and all else that its
//! format has learnt, and gives the items that were read and have not counted.

use std::path::{Path, PathBuf};

use super::reading::{Entry, FileMatch, OPENING, Reading};
use super::rotation::{self, Sibling, Surroundings};
use super::waiting::Ending;
use super::{Files, Log, series};
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{CarryOver, FileBookmark, Seam};
use crate::input::text::Halt;

/// A file that has been read up to a bookmark, and those of its items that have not counted yet.
type Located = (Reading, Vec<Entry>);

impl Log {
    /// Items after the number `counted` are kept. Only the newest file can fail: any other is then not the one.
    fn compare_file(&self, path: &Path, bookmark: &FileBookmark, counted: i64) -> Result<FileMatch, Halt> {
        let is_live = matches!(&self.files, Files::Rotated(live) if live == path);
        let is_newest = self.live_path().is_some_and(|live| live == path);
        let compare_with = |carry: &CarryOver| match self.opener.file(path, is_live, carry)? {
            Some(reading) => reading.compare(bookmark, counted),
            None => Ok(FileMatch::Other),
        };
        match compare_with(&bookmark.carry) {
            // A later file may lack the header that this one had. If it has a wrong one, it fails when it is read.
            Err(Halt::Failed(error)) if is_live && error.kind() == ErrorKind::Options && bookmark.header.is_some() => {
                let inherited = CarryOver { header: bookmark.header.clone(), ..CarryOver::default() };
                compare_with(&inherited).map(|_| FileMatch::Other)
            }
            Err(_) if !is_newest && !self.opener.waiting.is_stopped() => Ok(FileMatch::Other),
            file_match => file_match,
        }
    }

    /// The first of some files that is the one of a bookmark. If none is, a failure of the live one is the result.
    fn first_match(&self, paths: &[PathBuf], bookmark: &FileBookmark, counted: i64) -> Result<Option<Located>, Halt> {
        let mut failure = None;
        for path in paths {
            match self.compare_file(path, bookmark, counted) {
                Ok(FileMatch::Same(reading, kept)) => return Ok(Some((reading, kept))),
                // If a finished file was edited, it was not rotated, so no copy beside it counts.
                Ok(FileMatch::Altered) if self.live_path().as_ref() == Some(path) && self.ending() == Ending::Close => {
                    break;
                }
                Ok(FileMatch::Altered | FileMatch::Other) => {}
                Err(halt) => failure = Some(halt),
            }
        }
        failure.map_or(Ok(None), Err)
    }

    /// The files that a log has been rotated to since the file of a bookmark began, the oldest first. There are none if
    /// all are copies of the live one, as the log has then not gone on.
    fn rotated_since<'a>(&self, log: &Path, siblings: &'a [Sibling], bookmark: &FileBookmark) -> Vec<&'a PathBuf> {
        let is_later = |sibling: &&Sibling| {
            sibling.is_rotated()
                && (1..=sibling.modified).contains(&bookmark.since)
                && !bookmark.earlier.iter().any(|earlier| sibling.is(earlier))
        };
        let paths = Vec::from_iter(siblings.iter().filter(is_later).map(|sibling| &sibling.path));
        let peek = |path: &Path| self.peek(path, path == log, false, &bookmark.carry).ok()?.filter(|it| it.items > 0);
        let live = peek(log);
        let is_other = |path: &&PathBuf| {
            peek(path).is_some_and(|reading| !live.as_ref().is_some_and(|live| self.is_copy_of(path, &reading, live)))
        };
        if paths.iter().any(is_other) { paths } else { Vec::new() }
    }

    /// Looks under the file's old inode, then under the log's name if it `may_be_live`, and then beside that.
    fn locate(&self, bookmark: &FileBookmark, counted: i64, may_be_live: bool) -> Result<Option<Located>, Halt> {
        let Some(log) = &self.live_path() else { return Ok(None) };
        if let Files::Series(_) = self.files {
            let paths = series::with_packed(log.clone());
            return self.first_match(&paths[usize::from(!may_be_live)..], bookmark, counted);
        }
        let is_known_by_content = bookmark.items > i64::from(bookmark.unfinished.is_some());
        // A later file may well start with the same few items.
        let is_distinct = bookmark.items >= OPENING;
        let is_found = |result: &_| is_distinct && matches!(result, Ok(Some(_)));
        let surroundings = Surroundings::of(log, bookmark);
        // Most often the file is where it was, and the folder need not be listed.
        if may_be_live && is_distinct && rotation::identity_at(log) == Some(bookmark.identity) {
            let result = self.first_match(std::slice::from_ref(log), bookmark, counted);
            if is_found(&result) {
                return result;
            }
        }
        surroundings.widened().search(is_found, |siblings| {
            let (renamed, others): (Vec<_>, Vec<_>) =
                siblings.iter().rev().partition(|sibling| sibling.identity == bookmark.identity);
            let renamed = renamed.into_iter().map(|sibling| &sibling.path);
            let others = others.into_iter().filter(|_| is_known_by_content).map(|sibling| &sibling.path);
            let unread = (is_known_by_content && !is_distinct).then(|| self.rotated_since(log, siblings, bookmark));
            let paths = renamed.chain(unread.into_iter().flatten()).chain(may_be_live.then_some(log)).chain(others);
            self.first_match(&Vec::from_iter(paths.cloned()), bookmark, counted)
        })
    }

    /// The bookmark of the current file up to the last item read, which may be past the last item taken.
    fn bookmark_of_reading(&self) -> FileBookmark {
        let (items, digest) = self.reading.as_ref().map_or((0, 0), |reading| (reading.items, reading.digest));
        FileBookmark { items, digest, unfinished: None, ..self.current.clone() }
    }

    /// Goes on in the copy that was made before a truncation, if one has all the bytes that were read.
    pub(super) fn follow_truncation(&mut self) -> Result<(), Halt> {
        let Some(truncated) = self.reading.as_ref().and_then(|reading| reading.handle.clone()) else { return Ok(()) };
        let has_all = |copy: &Reading| copy.handle.as_ref().is_some_and(|copy| copy.may_have(truncated.bytes_read()));
        if let Some((copy, _)) =
            self.locate(&self.bookmark_of_reading(), i64::MAX, false)?.filter(|(copy, _)| has_all(copy))
        {
            self.go_on_in(copy);
            return Ok(());
        }
        let cause = "it was truncated, and no copy beside it has all that was read; it is read from its start";
        self.opener.warn.say(&format!("warning: {}: {cause}", truncated.path.display()));
        let mut successor = self.successor_of_lost();
        successor.carry.seam = if truncated.is_in_line() { Seam::InLine } else { Seam::Closed };
        self.leave_for(successor);
        Ok(())
    }

    /// Goes on in a longer file that starts alike, if an editor or rsync has put one in the place of the current one.
    pub(super) fn follow_replacement(&mut self) -> bool {
        let (Some(path), Some(reading)) = (&self.live_path(), &self.reading) else { return false };
        let is_replaced = rotation::identity_at(path) != reading.identity() && reading.is_deleted();
        if is_replaced
            && reading.items > 0
            && (reading.is_live || self.is_series())
            && let Ok(FileMatch::Same(longer, _)) = self.compare_file(path, &self.bookmark_of_reading(), i64::MAX)
        {
            self.go_on_in(longer);
            return true;
        }
        false
    }

    /// Whether the source has a file where a bookmark's would be, which starts with the same items.
    pub(in crate::input) fn starts_as(&self, bookmark: &FileBookmark) -> bool {
        let paths = if let Files::Series(series) = &self.files {
            series::with_packed(series.path_of(&bookmark.path)).into()
        } else {
            Vec::from_iter(self.live_path())
        };
        let Some(&digest) = bookmark.opening.last() else { return false };
        let start = FileBookmark { items: bookmark.opening.len() as i64, digest, unfinished: None, ..bookmark.clone() };
        paths.iter().any(|path| matches!(self.compare_file(path, &start, i64::MAX), Ok(FileMatch::Same(..))))
    }

    /// Goes on from where an earlier run was. Returns the items after the number `counted` that it had read.
    pub(in crate::input) fn resume(
        &mut self,
        bookmarks: &[FileBookmark],
        counted: i64,
        key: &str,
    ) -> Result<Vec<Entry>, Error> {
        let mut reread = Vec::new();
        for (index, bookmark) in bookmarks.iter().enumerate() {
            if index > 0 {
                reread.extend(self.rest_of_earlier_file().filter(|entry| entry.number > counted));
                self.past.push_back(std::mem::take(&mut self.current));
            }
            self.number = bookmark.before + bookmark.items;
            let is_at_start = bookmark.before + bookmark.items == 0;
            if is_at_start && (!self.has_files() || self.ending() == Ending::Close) {
                continue;
            }
            let opened = self.reading.take();
            self.current = bookmark.clone();
            if bookmark.items == 0 {
                self.current.opening.clear();
                continue;
            }
            match self.locate_stored(opened, bookmark, counted).map_err(Halt::into_error)? {
                Some((reading, kept)) => {
                    reread.extend(kept);
                    self.unfinished = bookmark.unfinished.map(|_| bookmark.digest);
                    self.number = bookmark.before + reading.items;
                    self.go_on_in(reading);
                }
                None => self.report_loss(key, index + 1 == bookmarks.len())?,
            }
        }
        self.watch();
        Ok(reread)
    }

    /// The last line of a file that was unfinished in the earlier run, and is final now that a later file exists.
    fn rest_of_earlier_file(&mut self) -> Option<Entry> {
        let mut reading = self.reading.take()?;
        self.unfinished.take()?;
        reading.finalise();
        Some(Entry { number: self.number + 1, ..reading.next().ok()?? })
    }

    /// `opened` is the text of a source that has no files.
    fn locate_stored(
        &mut self,
        opened: Option<Reading>,
        bookmark: &FileBookmark,
        counted: i64,
    ) -> Result<Option<Located>, Halt> {
        if !self.has_files() {
            let file_match = opened.map(|reading| reading.compare(bookmark, counted)).transpose()?;
            return Ok(if let Some(FileMatch::Same(reading, kept)) = file_match {
                Some((reading, kept))
            } else {
                None
            });
        }
        let located = loop {
            match self.locate(bookmark, counted, true) {
                // The live file may be the one, so nothing is taken for lost until it can be read.
                Err(Halt::Failed(error)) if self.waits_out(&error) => self.opener.waiting.wait(None),
                located => break located?,
            }
        };
        // The earlier run followed no rotation, so the rotated files that are there now count as old.
        if let (Files::Rotated(path), 0) = (&self.files, bookmark.since)
            && located.as_ref().is_none_or(|(reading, _)| reading.is_live)
        {
            self.current.since = rotation::after_rotated(path);
        }
        Ok(located)
    }

    /// Handles a current file that cannot be found. For a finished file that ends the run; a log goes on with its next.
    fn report_loss(&mut self, key: &str, is_last: bool) -> Result<(), Error> {
        let cause = "no longer starts as it did when the state was stored";
        let own = self.live_path().filter(|_| self.is_series());
        let name = own.as_ref().map_or(key.into(), |path| path.display().to_string());
        // The old files of a series may be removed.
        let is_log = own.is_some_and(|path| !path.exists());
        if !self.has_files() || (self.ending() == Ending::Close && !is_log) {
            let remedy = "give new input a new name, or start with an empty state; `--keep-open` takes it for a log that was rotated";
            return Err(Error::new(ErrorKind::State, format!("{name} {cause}; {remedy}")));
        }
        let missing = "a file that does is not beside it, or cannot be read";
        let loss = "what had not counted of that is lost, and the run goes on with the next file";
        self.opener.warn.say(&format!("warning: {name} {cause}, and {missing}; {loss}"));
        if is_last {
            self.leave_for(self.successor_of_lost());
        }
        Ok(())
    }
}
