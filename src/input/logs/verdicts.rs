//! Tells whether a file beside a log has items that have not been read.
//!
//! Only content shows that two files are one: a file is read again, and [compared](Reading::compare) with the digest of
//! the other's items. Its inode and its time of change only save reading it again, and its name only gives its order.

use std::path::Path;

use super::Log;
use super::reading::{FileMatch, OPENING, Reading};
use super::rotation::Sibling;
use crate::input::bookmark::{CarryOver, EarlierFile, FileBookmark};
use crate::input::text::Halt;
use crate::time;

#[allow(clippy::large_enum_variant, reason = "there is one at a time")]
pub(super) enum Verdict {
    /// The file has items that have not been read.
    New(Reading),
    /// The file has no item, and leaves this to the next.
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

    /// Reads a file again. If it starts with the items of this number and digest, the reading stands after them.
    fn past_items(&self, reading: &Reading, items: i64, digest: u64) -> Option<Reading> {
        let again = self.opener.file(&reading.handle.as_ref()?.path, reading.is_live, &reading.carry).ok()??;
        match again.compare(&FileBookmark { items, digest, ..FileBookmark::default() }, i64::MAX).ok()? {
            FileMatch::Same(again, _) => Some(again),
            FileMatch::Altered | FileMatch::Other => None,
        }
    }

    /// Whether a file is a copy of the live one, as made just before that is truncated.
    pub(super) fn is_copy_of(&self, path: &Path, reading: &Reading, live: &Reading) -> bool {
        let whole = || {
            let mut copy = self.opener.file(path, false, &reading.carry).ok()??;
            while let Ok(Some(_)) = copy.next() {}
            Some(copy)
        };
        live.opening.starts_with(&reading.opening)
            && whole().is_some_and(|copy| self.past_items(live, copy.items, copy.digest).is_some())
    }

    /// The verdict on a file if it is an earlier one, and otherwise `None`.
    fn judge_again(&self, sibling: &Sibling, reading: &Reading, earlier: &EarlierFile) -> Option<Verdict> {
        let starts_with = |long: &[u64], short: &[u64]| !short.is_empty() && long.starts_with(short);
        let has_more = if sibling.identity == earlier.identity && starts_with(&reading.opening, &earlier.opening) {
            sibling.size > earlier.size
        } else if !starts_with(&earlier.opening, &reading.opening) {
            return None;
        } else if reading.items < OPENING || earlier.items == 0 || sibling.modified == earlier.modified {
            // The first items are all that one of the two has, or else the file is packed, which keeps its time.
            false
        } else if let Some(mut rest) = self.past_items(reading, earlier.items, earlier.digest) {
            rest.finalise();
            !matches!(rest.next(), Ok(None))
        } else if earlier.identity == 0 {
            // An earlier file whose own copy was incomplete has been reported.
            false
        } else {
            return None;
        };
        Some(if has_more { Verdict::LeftOut(has_grown(&sibling.path)) } else { Verdict::Known })
    }

    /// Judges a file by its content. It `is_final` if a later one has begun.
    pub(super) fn judge(
        &self,
        sibling: &Sibling,
        earlier: &[EarlierFile],
        carry: &CarryOver,
        is_final: bool,
    ) -> Verdict {
        // Rotation gives the name to other files, so the warning must tell this one from those.
        let (size, time) = (sibling.size, time::spell(sibling.modified / 1_000_000));
        let left_out = |cause| Verdict::LeftOut(format!("{cause}; that file is left out ({size} bytes, of {time})"));
        if sibling.is_packed_otherwise() {
            return left_out(format!("cannot read {}, as only gzip is unpacked", sibling.path.display()));
        }
        let reading = match self.peek(&sibling.path, false, is_final, carry) {
            Ok(Some(reading)) if reading.items > 0 => reading,
            Ok(Some(empty)) => {
                return Verdict::Empty(CarryOver { seam: self.seam_after(&empty), ..empty.format.carry() });
            }
            Ok(None) => return Verdict::Known,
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
