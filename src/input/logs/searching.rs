//! Searches the files of a source for the first that has new items.
//!
//! Invariant: a file is passed over in silence only if it is empty, if its items are read from another file, or if its
//! name has nothing to do with the source's.

use std::path::{Path, PathBuf};

use super::names::Kinship;
use super::pipe::Origin;
use super::reading::Reading;
use super::rotation::{self, Sibling, Surroundings};
use super::series::{self, Series};
use super::verdicts::Verdict;
use super::waiting::Ending;
use super::{Files, Log};
use crate::input::bookmark::{EarlierFile, FileBookmark};
use crate::input::text::Halt;

/// The result of a search.
pub(super) struct Found {
    /// The file, or why the newest cannot be read.
    pub next: Result<Option<Reading>, Halt>,
    /// About the files that are passed over on the way to `next`.
    pub warnings: Vec<String>,
    /// The files whose change may give the search another result.
    pub newest: Vec<PathBuf>,
    /// In a series: when the last of the files before `next` changed.
    pub since: i64,
}

impl Found {
    fn new(next: Result<Option<Reading>, Halt>) -> Self {
        Self { next, warnings: Vec::new(), newest: Vec::new(), since: 0 }
    }
}

impl Log {
    /// The oldest of the rotated files that has new items, or else the live one.
    fn search_rotated(&self, log: &Path, siblings: &[Sibling], bookmark: &FileBookmark) -> Found {
        let peek_live = |carry: &_| Ok(self.peek(log, true, false, carry)?.filter(|live: &Reading| live.items > 0));
        let (mut carry, mut warnings) = (bookmark.carry.clone(), Vec::new());
        let mut live = peek_live(&carry);
        let own = bookmark.earlier.first().map_or(bookmark.identity, |earlier| earlier.identity);
        // An inode is used again once its file is gone. So alone it shows nothing, and without items there is no content.
        let may_be_own = |sibling: &Sibling| bookmark.earlier.is_empty() && sibling.identity == own;
        let is_own = |sibling: &Sibling| match bookmark.earlier.first() {
            Some(earlier) => sibling.is(earlier),
            None => may_be_own(sibling) && sibling.kinship != Kinship::Unrelated,
        };
        let models = Vec::from_iter(siblings.iter().filter(|sibling| is_own(sibling) || sibling.is_packed_rotation()));
        let has_rotated = !bookmark.earlier.is_empty() || rotation::identity_at(log).unwrap_or_default() != own;
        let is_rotated = |sibling: &Sibling| {
            sibling.is_rotated() || is_own(sibling) || models.iter().any(|model| sibling.is_named_like(model))
        };
        let changed = Vec::from_iter(siblings.iter().filter(|it| it.modified >= bookmark.since && it.size > 0));
        let mut rest = &changed[..];
        while let &[sibling, ref later @ ..] = rest {
            let unjudged = std::mem::replace(&mut rest, later);
            let begun = live.as_ref().ok().and_then(Option::as_ref);
            // The live file has been rotated since the folder was listed.
            if begun.and_then(Reading::identity) == Some(sibling.identity) {
                break;
            }
            let is_in_doubt = has_rotated && (sibling.kinship != Kinship::Unrelated || may_be_own(sibling));
            if !is_rotated(sibling) && !is_in_doubt {
                continue;
            }
            let is_final = begun.is_some() || later.iter().any(|later| later.follows(sibling));
            let is_copy = |reading: &Reading| begun.is_some_and(|live| self.is_copy_of(&sibling.path, reading, live));
            // A file that is named as rotated after an earlier one is not that one, however alike they are.
            let is_before =
                |earlier: &EarlierFile| siblings.iter().any(|other| other.is(earlier) && sibling.follows(other));
            let earlier =
                Vec::from_iter(bookmark.earlier.iter().filter(|it| sibling.is(it) || !is_before(it)).cloned());
            match self.judge(sibling, &earlier, &carry, is_final) {
                Verdict::Known => {}
                Verdict::New(ref reading) if is_copy(reading) => {}
                Verdict::New(_) | Verdict::Empty(_) | Verdict::LeftOut(_) if !is_rotated(sibling) => {
                    let (name, log) = (sibling.path.display(), log.display());
                    let remedy = "if it has its records, name all its files as a series, with `*`";
                    warnings.push(format!("{name} is not read, as it is not known for a rotated {log}; {remedy}"));
                }
                Verdict::New(reading) => return Found { warnings, ..Found::new(Ok(Some(reading))) },
                Verdict::LeftOut(warning) => warnings.push(warning),
                Verdict::Empty(inherited) => {
                    live = peek_live(&inherited);
                    // The live file makes this one final, and its last line an item.
                    match live {
                        Ok(Some(_)) if !is_final => rest = unjudged,
                        _ => carry = inherited,
                    }
                }
            }
        }
        let newest = vec![log.to_owned(), rotation::folder(log).to_owned()];
        Found { warnings, newest, ..Found::new(live) }
    }

    /// The first of the later files of a series that has items.
    fn search_series(&self, series: &Series, bookmark: &FileBookmark) -> Found {
        let mut found = Found { since: bookmark.since, ..Found::new(Ok(None)) };
        let files = series.list(&mut found.warnings);
        let (behind, later) =
            files.split_at(files.partition_point(|file| series.is_up_to(&file.path, &bookmark.after)));
        // The file that is being left may have changed up to its end.
        let own = bookmark.earlier.first().map(|earlier| earlier.identity);
        let is_own = |file: &&Sibling| series.is_same_file(file, &bookmark.after, own.unwrap_or_default());
        for file in behind.iter().filter(|file| !is_own(file) && file.changed() > bookmark.since) {
            found.warnings.push(series::out_of_turn(&file.path));
        }
        found.since = behind.iter().map(Sibling::changed).fold(found.since, i64::max);
        let mut carry = bookmark.carry.clone();
        for (index, file) in later.iter().enumerate() {
            let is_final = later[index + 1..].iter().any(|file| file.size > 0);
            let is_renamed = |reading: &Reading| {
                bookmark.earlier.iter().any(|earlier| {
                    (earlier.identity, earlier.modified, &earlier.opening)
                        == (file.identity, file.modified, &reading.opening)
                })
            };
            match self.peek(&file.path, false, is_final, &carry) {
                Ok(Some(reading)) if is_renamed(&reading) => {}
                Ok(Some(reading)) if reading.items > 0 => return Found { next: Ok(Some(reading)), ..found },
                Ok(reading) => carry = reading.map_or(carry, |reading| reading.format.carry()),
                Err(Halt::Failed(error)) if is_final && self.ending() != Ending::Close => {
                    found.warnings.push(format!("{error}; that file is left out"));
                }
                Err(halt) => return Found::new(Err(halt)),
            }
            found.since = found.since.max(file.changed());
        }
        let newest = files.last().map_or_else(|| series.fixed_start(), |file| file.path.clone());
        Found { newest: vec![rotation::folder(&newest).to_owned(), newest], ..found }
    }

    /// `bookmark` is what is known of the file so far.
    pub(super) fn search(&self, bookmark: &FileBookmark) -> Found {
        match &self.files {
            Files::None => Found::new(Ok(None)),
            Files::Writers(fifo) => {
                Found::new(Ok(Some(self.opener.pipe(fifo.next_text(), Origin::System, &bookmark.carry))))
            }
            Files::Series(series) => self.search_series(series, bookmark),
            Files::Rotated(log) => Surroundings::of(log, bookmark)
                .search(|_| false, |siblings| self.search_rotated(log, siblings, bookmark)),
        }
    }
}
