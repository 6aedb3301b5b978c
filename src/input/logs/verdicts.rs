//! Tells from its content whether a file beside a log has items that have not been read.

use std::path::{Path, PathBuf};

use super::Log;
use super::names::Kinship;
use super::reading::{FileMatch, OPENING, Reading};
use super::rotation::Sibling;
use crate::input::bookmark::{CarryOver, EarlierFile, FileBookmark};
use crate::input::text::Halt;

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(super) enum Verdict {
    /// The file has items that have not been read.
    New(Reading),
    /// The file has no item, but perhaps a header.
    Empty(CarryOver),
    /// Its items are read from another file.
    Known,
    /// It may have items that will not be read, and the text says why.
    LeftOut(String),
}

fn has_grown(path: &Path) -> String {
    format!("{} has grown since the log went on to its next file; what was added is not read", path.display())
}

impl Log {
    /// Opens a file, and reads its first items. If it `is_final`, its last line need not end.
    pub(super) fn peek(
        &self,
        path: &Path,
        is_live: bool,
        is_final: bool,
        carry: &CarryOver,
    ) -> Result<Option<Reading>, Halt> {
        let Some(mut reading) = self.opener.file(path, is_live, carry)? else { return Ok(None) };
        if is_final {
            reading.finalise();
        }
        reading.peek().map(|()| Some(reading))
    }

    /// The verdict on a file whose first items are those of an earlier one, unless it turns out to be another file.
    fn judge_again(&self, sibling: &Sibling, reading: &Reading, earlier: &EarlierFile) -> Option<Verdict> {
        let has_all_of = |long: &[u64], short: &[u64]| !short.is_empty() && long.starts_with(short);
        if sibling.identity == earlier.identity && has_all_of(&reading.opening, &earlier.opening) {
            return Some(if sibling.size > earlier.size {
                Verdict::LeftOut(has_grown(&sibling.path))
            } else {
                Verdict::Known
            });
        }
        if !has_all_of(&earlier.opening, &reading.opening) {
            return None;
        }
        // Packing a file keeps its time of change.
        if reading.items < OPENING || earlier.items == 0 || sibling.modified == earlier.modified {
            return Some(Verdict::Known);
        }
        let bookmark = FileBookmark { items: earlier.items, digest: earlier.digest, ..FileBookmark::default() };
        let again = self.opener.file(&sibling.path, false, &reading.carry).ok()??;
        again.finalise();
        let FileMatch::Same(mut again, _) = again.compare(&bookmark, i64::MAX).ok()? else {
            // An earlier file whose own copy was incomplete has been reported.
            return (earlier.identity == 0).then_some(Verdict::Known);
        };
        Some(if let Ok(None) = again.next() { Verdict::Known } else { Verdict::LeftOut(has_grown(&sibling.path)) })
    }

    /// Whether a file is a copy of the live one, as made just before that is truncated.
    pub(super) fn is_copy_of(&self, copy: &Path, reading: &Reading, live: &Reading) -> Option<bool> {
        if !live.opening.starts_with(&reading.opening) {
            return None;
        }
        let mut copy = self.opener.file(copy, false, &reading.carry).ok()??;
        while let Ok(Some(_)) = copy.next() {}
        let bookmark = FileBookmark { items: copy.items, digest: copy.digest, ..FileBookmark::default() };
        let again = self.opener.file(&live.handle.as_ref()?.path, true, &live.carry).ok()??;
        Some(matches!(again.compare(&bookmark, i64::MAX).ok()?, FileMatch::Same(..)))
    }

    /// The files that a log has been rotated to since the file of a bookmark began, the oldest first. There are none if
    /// all are copies of the live one, as the log has then not gone on.
    pub(super) fn rotated_since<'a>(
        &self,
        log: &Path,
        siblings: &'a [Sibling],
        bookmark: &FileBookmark,
    ) -> Vec<&'a PathBuf> {
        let is_later = |sibling: &&Sibling| {
            (matches!(sibling.kinship, Kinship::Rotated(_)) || sibling.is_packed_rotation())
                && (1..=sibling.modified).contains(&bookmark.since)
                && !bookmark.earlier.iter().any(|earlier| sibling.is(earlier))
        };
        let paths = Vec::from_iter(siblings.iter().filter(is_later).map(|sibling| &sibling.path));
        let peek = |path: &Path| self.peek(path, path == log, false, &bookmark.carry).ok()?.filter(|it| it.items > 0);
        let live = peek(log);
        let is_other = |path: &&PathBuf| {
            peek(path).is_some_and(|reading| {
                live.as_ref().and_then(|live| self.is_copy_of(path, &reading, live)) != Some(true)
            })
        };
        if paths.iter().any(is_other) { paths } else { Vec::new() }
    }

    /// Judges a file by its content. It `is_final` if a later one has begun.
    pub(super) fn judge(
        &self,
        sibling: &Sibling,
        earlier: &[EarlierFile],
        carry: &CarryOver,
        is_final: bool,
    ) -> Verdict {
        let left_out = |cause: String| Verdict::LeftOut(format!("{cause}; that file is left out"));
        if sibling.is_packed_otherwise() {
            return left_out(format!("cannot read {}, as only gzip is unpacked", sibling.path.display()));
        }
        let reading = match self.peek(&sibling.path, false, is_final, carry) {
            Ok(Some(reading)) if reading.items > 0 => reading,
            Ok(reading) => return reading.map_or(Verdict::Known, |reading| Verdict::Empty(reading.format.carry())),
            Err(halt) => return left_out(halt.into_error().to_string()),
        };
        let judge_again = |earlier: &EarlierFile| {
            let carry = earlier.header.clone().map(|header| CarryOver { header: Some(header), ..carry.clone() });
            let as_then = carry.and_then(|carry| self.peek(&sibling.path, false, is_final, &carry).ok()?);
            self.judge_again(sibling, as_then.as_ref().unwrap_or(&reading), earlier)
        };
        earlier.iter().find_map(judge_again).unwrap_or(Verdict::New(reading))
    }
}
