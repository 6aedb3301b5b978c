//! Takes a log from one file to the next.
//!
//! Invariant: a file is left only once a later one has an item, and it has then been read to its end. If it grows after
//! that, a warning says so.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::reading::Reading;
use super::rotation::{self, Sibling, Stamp, Surroundings};
use super::searching::Found;
use super::series;
use super::verdicts::Verdict;
use super::waiting::Ending;
use super::{Files, Log};
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{CarryOver, EarlierFile, FileBookmark, Seam};
use crate::input::text::Halt;

/// How many earlier files are remembered, so that none is read again when it has been packed.
const REMEMBERED: usize = 8;
/// A search that has found nothing is not made again for this long, times the number of sources, unless the files that
/// it rests on change. They must have been quiet for `SETTLED`, as a file's time of change is coarse.
const LULL: Duration = Duration::from_millis(250);
const SETTLED: Duration = Duration::from_secs(1);
/// logrotate makes a new file for root alone at first, so a failure to open one is worth a warning only after this long.
const PATIENCE: Duration = Duration::from_secs(1);

struct Lull {
    until: Instant,
    stamps: Vec<(PathBuf, Option<Stamp>)>,
}

/// What the searches for the next file remember.
#[derive(Default)]
pub(super) struct Searches {
    lull: Option<Lull>,
    failing_since: Option<Instant>,
    next_review: Option<Instant>,
}

impl Log {
    /// Whether a file was made as a copy, just before the live one was truncated under its writer.
    pub(super) fn is_copied(&self, reading: &Reading) -> bool {
        let Files::Rotated(log) = &self.files else { return false };
        let (live, Some(own)) = (self.current.live_identity, &reading.handle) else { return false };
        // The live file may have been renamed since, after it had gone on.
        let has_gone_on = |file: &Sibling| file.identity == live && Some(file.modified) > own.modified();
        own.identity != live
            && (rotation::identity_at(log) == Some(live)
                || (reading.ends_in_line && Surroundings::of(log, &self.current).list().iter().any(has_gone_on)))
    }

    /// How a file has ended, once it has been read to its end.
    pub(super) fn seam_after(&self, reading: &Reading) -> Seam {
        let has_only_half = reading.items == 0 && reading.handle.as_ref().is_some_and(|handle| handle.is_in_line());
        match (self.is_copied(reading), reading.ends_in_line || has_only_half) {
            (true, true) => Seam::InLine,
            (false, false) => Seam::Closed,
            _ => Seam::Truncated,
        }
    }

    /// What is known of the file after the current one, before that has been found.
    fn bookmark_after(&self, seam: Seam) -> FileBookmark {
        let (current, reading) = (&self.current, self.reading.as_ref());
        let of_bookmark = || CarryOver { header: current.header.clone(), ..current.carry.clone() };
        let own = reading.map_or_else(
            || EarlierFile { opening: current.opening.clone(), ..EarlierFile::default() },
            Reading::summary,
        );
        let carry = CarryOver { seam, ..reading.map_or_else(of_bookmark, |reading| reading.format.carry()) };
        let mut earlier = Vec::from_iter(std::iter::once(own).chain(current.earlier.iter().cloned()).take(REMEMBERED));
        if let (Some(old), Some(new)) = (&current.carry.header, &carry.header)
            && old.cells != new.cells
        {
            for file in &mut earlier {
                file.header.get_or_insert_with(|| old.clone());
            }
        }
        FileBookmark {
            path: current.path.clone(),
            live_identity: current.live_identity,
            since: current.since,
            after: current.after.clone(),
            earlier,
            carry,
            ..FileBookmark::default()
        }
    }

    /// The same, if the rest of the current file cannot be had. Whatever has its name now comes next.
    pub(super) fn successor_of_lost(&self) -> FileBookmark {
        let mut successor = self.bookmark_after(Seam::Closed);
        successor.earlier[0].identity = 0;
        successor
    }

    /// The same, if the current file has been read to its end, with any warning about where that is.
    pub(super) fn successor(&self) -> (FileBookmark, Option<String>) {
        let seam = self.reading.as_ref().map_or(Seam::Closed, |reading| self.seam_after(reading));
        let mut successor = self.bookmark_after(seam);
        let Files::Rotated(log) = &self.files else {
            successor.after.clone_from(&self.current.path);
            return (successor, None);
        };
        let own = &successor.earlier[0];
        let since = Surroundings::of(log, &successor).search(Option::is_some, |siblings| {
            let rotated = siblings.iter().find(|sibling| sibling.identity == own.identity)?;
            // A writer that is slow to reopen the log may have changed this file after the next ones.
            let later = siblings.iter().filter(|it| it.follows(rotated) && it.modified >= self.current.since);
            Some(later.map(|sibling| sibling.modified).fold(own.modified, i64::min))
        });
        let is_moved = since.is_none() && self.reading.as_ref().is_some_and(|reading| !reading.is_deleted());
        let cause = "was moved to another folder; any file that was rotated there before it was seen is not read";
        let since = since.unwrap_or(own.modified);
        (FileBookmark { since, ..successor }, is_moved.then(|| format!("{} {cause}", log.display())))
    }

    fn lull_length(&self) -> Duration {
        LULL * self.opener.waiting.sources
    }

    fn is_in_lull(&self) -> bool {
        self.searches.lull.as_ref().is_some_and(|Lull { until, stamps }| {
            Instant::now() < *until && stamps.iter().all(|(path, stamp)| rotation::stamp(path) == *stamp)
        })
    }

    fn begin_lull(&mut self, newest: Vec<PathBuf>) {
        let stamps = Vec::from_iter(newest.into_iter().map(|path| (path.clone(), rotation::stamp(&path))));
        let is_settled = !stamps.is_empty() && stamps.iter().all(|(_, stamp)| rotation::is_quiet(*stamp, SETTLED));
        self.searches.lull = is_settled.then(|| Lull { until: Instant::now() + self.lull_length(), stamps });
    }

    /// Whether a failure to read the newest file is waited out, as its rights may be about to change.
    pub(super) fn waits_out(&mut self, error: &Error) -> bool {
        if self.ending() != Ending::Follow || error.kind() != ErrorKind::Io || self.opener.waiting.is_stopped() {
            return false;
        }
        if self.searches.failing_since.get_or_insert_with(Instant::now).elapsed() >= PATIENCE {
            self.say_once([format!("{error}; it is waited for")]);
        }
        true
    }

    /// Goes on with the next file. Returns false if none has an item yet.
    pub(super) fn begin_next(&mut self) -> Result<bool, Halt> {
        if self.is_in_lull() {
            return Ok(false);
        }
        let Found { next, warnings, newest, since } = self.search(&self.current);
        match next {
            _ if self.opener.waiting.is_stopped() => return Ok(false),
            Ok(Some(reading)) => {
                self.say_once(warnings);
                self.current.since = self.current.since.max(since);
                self.current.carry.clone_from(&reading.carry);
                self.go_on_in(reading);
                self.searches = Searches::default();
                self.watch();
                return Ok(true);
            }
            Err(Halt::Failed(error)) if self.waits_out(&error) => {}
            Err(halt) => return Err(halt),
            // A later run, or a later search, tries the files again that were passed over.
            Ok(None) if self.ending() == Ending::Close => self.say_once(warnings),
            Ok(None) => self.begin_lull(newest),
        }
        Ok(false)
    }

    /// At the end of the current file, looks at the files before and after it. Returns whether there is more to read.
    pub(super) fn look_around(&mut self) -> Result<bool, Halt> {
        let Some(identity) = self.reading.as_ref().and_then(Reading::identity) else { return Ok(false) };
        let is_live = matches!(&self.files, Files::Rotated(log) if rotation::identity_at(log) == Some(identity));
        if !is_live && self.follow_replacement() {
            return Ok(true);
        }
        self.review_earlier_files();
        if is_live || self.is_in_lull() {
            return Ok(false);
        }
        // The writer may still append to the old file until the new one has an item.
        let Found { next, newest, .. } = self.search(&self.successor().0);
        let has_successor = match next {
            Err(Halt::Failed(error)) if self.waits_out(&error) => false,
            Err(Halt::Failed(error)) if error.kind() == ErrorKind::Io => return Err(Halt::Failed(error)),
            // Any other error is reported when the new file is read.
            next => !matches!(next, Ok(None)),
        };
        match &self.reading {
            Some(reading) if has_successor => reading.finalise(),
            _ => self.begin_lull(newest),
        }
        Ok(has_successor)
    }

    /// Now and then, warns of the files that have got items although the log has gone past them.
    fn review_earlier_files(&mut self) {
        if self.current.earlier.is_empty() && !self.is_series()
            || self.searches.next_review.is_some_and(|due| Instant::now() < due)
        {
            return;
        }
        self.searches.next_review = Some(Instant::now() + self.lull_length());
        let mut warnings = Vec::new();
        match &self.files {
            Files::Rotated(log) => {
                for sibling in Surroundings::of(log, &self.current).list() {
                    let is_longer =
                        |earlier: &EarlierFile| earlier.identity == sibling.identity && earlier.size < sibling.size;
                    let Some(index) = self.current.earlier.iter().position(is_longer) else { continue };
                    let earlier = std::slice::from_ref(&self.current.earlier[index]);
                    if let Verdict::LeftOut(warning) = self.judge(&sibling, earlier, &self.current.carry, false) {
                        warnings.push(warning);
                    }
                    self.current.earlier[index].size = sibling.size;
                }
            }
            Files::Series(series) => {
                let FileBookmark { path, identity, since, .. } = self.current.clone();
                let is_behind =
                    |file: &Sibling| series.is_up_to(&file.path, &path) && !series.is_same_file(file, &path, identity);
                for file in
                    series.list(&mut warnings).into_iter().filter(|file| is_behind(file) && file.changed() > since)
                {
                    warnings.push(series::out_of_turn(&file.path));
                    self.current.since = self.current.since.max(file.changed());
                }
            }
            Files::None | Files::Writers(_) => {}
        }
        self.say_once(warnings);
    }
}
