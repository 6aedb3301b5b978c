//! Finds the file that a log goes on in: after a restart, a truncation or a rotation.
//!
//! A file is recognised by reading it again up to its bookmark. That also restores its header and all else that its
//! format has learnt, and gives the items that were read and have not counted.

use std::path::Path;

use super::reading::{Entry, Reading};
use super::rotation::Sibling;
use super::waiting::Ending;
use super::{Log, after_rotated, rotation};
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{CarryOver, FileBookmark};
use crate::input::text::Halt;

/// A file that has been read up to a bookmark, and those of its items that have not counted yet.
type Located = (Reading, Vec<Entry>);

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
enum FileMatch {
    Same(Located),
    /// The file starts with the same item, but does not go on as it did.
    Altered,
    Other,
}

/// Reads up to a bookmark, or up to its unfinished line, and compares the digests. Items after the number `counted` are
/// kept.
fn compare(mut reading: Reading, bookmark: &FileBookmark, counted: i64) -> Result<FileMatch, Halt> {
    let mut kept = Vec::new();
    while reading.items < bookmark.items - i64::from(bookmark.unfinished.is_some()) {
        let entry = match reading.next() {
            Ok(Some(entry)) => entry,
            Ok(None) | Err(Halt::Paused(_)) if reading.items == 0 => return Ok(FileMatch::Other),
            Ok(None) | Err(Halt::Paused(_)) => return Ok(FileMatch::Altered),
            Err(halt) => return Err(halt),
        };
        if entry.number == 1 && bookmark.opening.first().is_some_and(|&first| first != entry.digest) {
            return Ok(FileMatch::Other);
        }
        if bookmark.before + entry.number > counted {
            kept.push(Entry { number: bookmark.before + entry.number, ..entry });
        }
    }
    if reading.digest != bookmark.unfinished.unwrap_or(bookmark.digest) {
        return Ok(if bookmark.opening.is_empty() { FileMatch::Other } else { FileMatch::Altered });
    }
    reading.notes.warnings.clear();
    reading.format.take_summary();
    Ok(FileMatch::Same((reading, kept)))
}

impl Log {
    fn compare_file(&self, path: &Path, bookmark: &FileBookmark, counted: i64) -> Result<FileMatch, Halt> {
        let is_live = self.path.as_deref() == Some(path);
        let compare_with = |carry: &CarryOver| match self.opener.file(path, is_live, carry)? {
            Some(reading) => compare(reading, bookmark, counted),
            None => Ok(FileMatch::Other),
        };
        match compare_with(&bookmark.carry) {
            // A later file may lack the header that this one had.
            Err(_) if is_live && bookmark.header.is_some() => {
                compare_with(&CarryOver { header: bookmark.header.clone(), ..CarryOver::default() })
                    .map(|_| FileMatch::Other)
            }
            Err(_) if !is_live && !(self.opener.waiting.is_stopped)() => Ok(FileMatch::Other),
            file_match => file_match,
        }
    }

    fn locate(
        &self,
        path: &Path,
        bookmark: &FileBookmark,
        counted: i64,
        may_be_live: bool,
    ) -> Result<Option<Located>, Halt> {
        let is_found = |result: &_| matches!(result, Ok(Some(_)));
        rotation::search(path, is_found, |siblings| self.locate_among(siblings, path, bookmark, counted, may_be_live))
    }

    /// Looks under the file's old inode, then under the log's name if it `may_be_live`, and then beside that.
    fn locate_among(
        &self,
        siblings: &[Sibling],
        path: &Path,
        bookmark: &FileBookmark,
        counted: i64,
        may_be_live: bool,
    ) -> Result<Option<Located>, Halt> {
        let is_known_by_content = bookmark.items > i64::from(bookmark.unfinished.is_some());
        let (renamed, others): (Vec<&Sibling>, Vec<_>) =
            siblings.iter().rev().partition(|sibling| sibling.identity == bookmark.identity);
        let others =
            others.iter().filter(|sibling| is_known_by_content && rotation::has_similar_name(path, &sibling.path));
        let candidates = renamed.iter().map(|sibling| &*sibling.path).chain(may_be_live.then_some(path));
        for candidate in candidates.chain(others.map(|sibling| &*sibling.path)) {
            match self.compare_file(candidate, bookmark, counted)? {
                FileMatch::Same(located) => return Ok(Some(located)),
                // If a finished file was edited, it was not rotated, so no copy beside it counts.
                FileMatch::Altered if candidate == path && self.opener.waiting.ending == Ending::Close => break,
                FileMatch::Altered | FileMatch::Other => {}
            }
        }
        Ok(None)
    }

    /// The first file after those that have been read, once it has an item. `bookmark` is what is known of it so far.
    pub(super) fn find_next(&self, bookmark: &FileBookmark) -> Result<Option<Reading>, Halt> {
        let Some(path) = &self.path else { return Ok(None) };
        rotation::search(path, |_| false, |siblings| self.find_next_among(siblings, path, bookmark))
    }

    fn find_next_among(
        &self,
        siblings: &[Sibling],
        path: &Path,
        bookmark: &FileBookmark,
    ) -> Result<Option<Reading>, Halt> {
        let peek = |path: &Path, is_live, is_final, carry: &CarryOver| -> Result<Option<Reading>, Halt> {
            let Some(mut reading) = self.opener.file(path, is_live, carry)? else { return Ok(None) };
            if is_final {
                reading.finalise();
            }
            reading.peek().map(|()| Some(reading))
        };
        let with_items = |reading: Option<Reading>| reading.filter(|reading| reading.items > 0);
        let mut carry = bookmark.carry.clone();
        let mut live = peek(path, true, false, &carry).map(with_items);
        let own = self.reading.as_ref().and_then(Reading::identity);
        for sibling in
            siblings.iter().filter(|sibling| sibling.is_rotated_since(bookmark.since) && !sibling.is_unreadable)
        {
            let begun = live.as_ref().ok().and_then(Option::as_ref);
            if begun.and_then(Reading::identity) == Some(sibling.identity) {
                break;
            }
            let Some(reading) = (Some(sibling.identity) != own)
                .then(|| peek(&sibling.path, false, begun.is_some(), &carry))
                .transpose()?
                .flatten()
            else {
                continue;
            };
            // A file that starts as the live one does is a copy, made just before the live one is truncated.
            let mut known = bookmark.earlier.iter().chain(begun.map(|live| &live.opening));
            if reading.items == 0 {
                carry = reading.format.carry();
                live = peek(path, true, false, &carry).map(with_items);
            } else if !known.any(|opening| opening.starts_with(&reading.opening)) {
                return Ok(Some(reading));
            }
        }
        live
    }

    /// Goes on with the file that [`Log::find_next`] has found.
    pub(super) fn begin(&mut self, reading: Reading) {
        let until = reading.modified().filter(|_| !reading.is_live).unwrap_or(i64::MAX);
        for sibling in self.path.iter().flat_map(|path| rotation::siblings(path)) {
            if sibling.is_unreadable && sibling.is_rotated_since(self.current.since + 1) && sibling.modified <= until {
                self.warn.say(&format!("warning: {} is left out, as only gzip is unpacked", sibling.path.display()));
            }
        }
        self.current.carry.clone_from(&reading.carry);
        self.go_on_in(reading);
    }

    /// Records the first items and the header of the current file, by which it is recognised later.
    pub(super) fn note_opening(&mut self) {
        if let Some(reading) = self.reading.as_ref().filter(|reading| reading.items > 0) {
            self.current.opening.clone_from(&reading.opening);
            self.current.header = reading.format.carry().header;
        }
    }

    /// The bookmark of the current file up to the last item read, which may be past the last item taken.
    fn bookmark_of_reading(&self) -> FileBookmark {
        let (items, digest) = self.reading.as_ref().map_or((0, 0), |reading| (reading.items, reading.digest));
        FileBookmark { items, digest, unfinished: None, ..self.current.clone() }
    }

    fn go_on_in(&mut self, reading: Reading) {
        self.current.identity = reading.identity().unwrap_or_default();
        self.reading = Some(reading);
        self.note_opening();
    }

    /// Goes on in the copy that was made before a truncation, if there is one.
    pub(super) fn follow_truncation(&mut self) -> Result<(), Halt> {
        let Some(path) = &self.path else { return Ok(()) };
        match self.locate(path, &self.bookmark_of_reading(), i64::MAX, false)? {
            Some((copy, _)) => self.go_on_in(copy),
            None => {
                let cause = "it was truncated, and no copy beside it has all that was read; it is read from its start";
                self.warn.say(&format!("warning: {}: {cause}", path.display()));
                self.leave(FileBookmark { since: self.current.since, ..self.successor() });
            }
        }
        Ok(())
    }

    /// At the end of a file, looks whether another has taken its place. Returns whether there is more to read.
    pub(super) fn follow_replacement(&mut self) -> Result<bool, Halt> {
        let (Some(path), Some(reading)) = (&self.path, &self.reading) else { return Ok(false) };
        let identity = reading.identity();
        if path.metadata().ok().map(|metadata| rotation::identity(&metadata)) == identity {
            return Ok(false);
        }
        // An editor or rsync replaces a file by a longer one that starts alike.
        let is_gone = || rotation::siblings(path).iter().all(|sibling| Some(sibling.identity) != identity);
        if reading.is_live
            && reading.items > 0
            && is_gone()
            && let FileMatch::Same((longer, _)) = self.compare_file(path, &self.bookmark_of_reading(), i64::MAX)?
        {
            self.go_on_in(longer);
            return Ok(true);
        }
        // The writer may still append to the old file until the new one has an item. An error in the new file is
        // reported when that is read.
        let has_successor = !matches!(self.find_next(&self.successor()), Ok(None));
        if has_successor {
            reading.finalise();
        }
        Ok(has_successor)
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
                if let Some(entry) = self.rest_of_earlier_file()
                    && entry.number > counted
                {
                    reread.push(entry);
                }
                self.past.push_back(std::mem::take(&mut self.current));
            }
            self.number = bookmark.before + bookmark.items;
            if bookmark.items == 0
                && (self.path.is_none() || self.opener.waiting.ending == Ending::Close)
                && bookmark.before == 0
            {
                continue;
            }
            self.current = bookmark.clone();
            if bookmark.items == 0 {
                self.current.opening.clear();
                self.reading = None;
                continue;
            }
            match self.locate_stored(bookmark, counted).map_err(Halt::into_error)? {
                Some((reading, kept)) => {
                    reread.extend(kept);
                    self.unfinished = bookmark.unfinished.map(|_| bookmark.digest);
                    self.number = bookmark.before + reading.items;
                    self.go_on_in(reading);
                }
                None => self.report_loss(key, index + 1 == bookmarks.len())?,
            }
        }
        Ok(reread)
    }

    /// The last line of a file that was unfinished in the earlier run, and is final now that a later file exists.
    fn rest_of_earlier_file(&mut self) -> Option<Entry> {
        let mut reading = self.reading.take()?;
        self.unfinished.take()?;
        reading.finalise();
        Some(Entry { number: self.number + 1, ..reading.next().ok()?? })
    }

    fn locate_stored(&mut self, bookmark: &FileBookmark, counted: i64) -> Result<Option<Located>, Halt> {
        let opened = self.reading.take();
        let Some(path) = &self.path else {
            let file_match = opened.map(|reading| compare(reading, bookmark, counted)).transpose()?;
            return Ok(if let Some(FileMatch::Same(located)) = file_match { Some(located) } else { None });
        };
        let located = self.locate(path, bookmark, counted, true)?;
        // The earlier run followed no rotation, so the rotated files that are there now count as old.
        if bookmark.since == 0 && located.as_ref().is_none_or(|(reading, _)| reading.is_live) {
            self.current.since = after_rotated(path);
        }
        Ok(located)
    }

    /// Handles a current file that cannot be found. For a finished file that ends the run; a log goes on with its next.
    fn report_loss(&mut self, key: &str, is_last: bool) -> Result<(), Error> {
        let cause = "no longer starts as it did when the state was stored";
        if self.path.is_none() || self.opener.waiting.ending == Ending::Close {
            let remedy = "give new input a new name, or start with an empty state; `--keep-open` takes it for a log that was rotated";
            return Err(Error::new(ErrorKind::State, format!("{key} {cause}; {remedy}")));
        }
        let name = &self.opener.counts.name;
        let loss = "what had not counted of that is lost, and the run goes on with the next file";
        self.warn
            .say(&format!("warning: {name} {cause}, and the file that it was rotated to is not beside it; {loss}"));
        if is_last {
            self.leave(self.successor());
        }
        Ok(())
    }
}
