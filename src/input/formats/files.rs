//! One shot for each file.

use std::path::{Path, PathBuf};

use super::{Format, Notes, Read};
use crate::atoms::natural_order;
use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::shot::Shot;
use crate::input::text::{Digest, Halt};
use crate::syntax::encoding;

pub(in crate::input) struct Files {
    paths: std::vec::IntoIter<PathBuf>,
    budget: Budget,
}

impl Files {
    pub fn new(paths: impl IntoIterator<Item = impl AsRef<Path>>) -> Result<Self, Error> {
        let mut files = Vec::new();
        for path in paths {
            let path = path.as_ref();
            let unreadable = |cause| Error::io(format_args!("cannot read {}", path.display()), &cause);
            if !path.metadata().map_err(unreadable)?.is_dir() {
                files.push(path.to_owned());
                continue;
            }
            let entries = path.read_dir().and_then(Iterator::collect::<Result<Vec<_>, _>>).map_err(unreadable)?;
            let mut named: Vec<_> =
                entries.iter().map(|entry| (entry.file_name().to_string_lossy().into_owned(), entry.path())).collect();
            named.retain(|(name, path)| !is_ignored(name) && !path.is_dir());
            if named.is_empty() {
                return Err(Error::new(ErrorKind::Options, format!("the folder {} has no shots", path.display())));
            }
            named.sort_by(|left, right| name_order(&left.0, &right.0).then(left.cmp(right)));
            files.extend(named.into_iter().map(|(_, path)| path));
        }
        Ok(Self { paths: files.into_iter(), budget: Budget::default() })
    }

    fn read(&self, path: &Path, digest: &mut Digest) -> Result<Shot, Error> {
        let (name, most) = (path.display().to_string(), self.budget.file());
        let (mut text, mut fragments) = (String::new(), digest.begin());
        encoding::read_in_fragments(&name, encoding::open(path)?, (ErrorKind::Shot, most), |fragment| {
            fragments.add(fragment);
            if fragments.length <= most {
                text += fragment;
            }
        })?;
        digest.end(&fragments, encoding::MAX_FILE);
        if fragments.length > most {
            return Err(Error::new(
                ErrorKind::Limit,
                format!("{name}: this file is {}", self.budget.too_long_a_file()),
            ));
        }
        Ok(Shot::files([(name.into(), text)]))
    }
}

impl Format for Files {
    fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt> {
        Ok(self.paths.next().map(|path| self.read(&path, &mut notes.digest).unwrap_or_else(Shot::refused).into()))
    }

    fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
    }
}

/// The natural order of the names of files.
pub(in crate::input) fn name_order(left: &str, right: &str) -> std::cmp::Ordering {
    natural_order(&unpadded(left), &unpadded(right)).then(left.cmp(right))
}

/// The name without zeros before its numbers, so that `shot.02` comes between `shot.1` and `shot.3`.
fn unpadded(name: &str) -> String {
    let (mut text, mut characters) = (String::new(), name.chars().peekable());
    while let Some(character) = characters.next() {
        let pads = character == '0'
            && characters.peek().is_some_and(char::is_ascii_digit)
            && !text.ends_with(|last: char| last.is_ascii_digit());
        if !pads {
            text.push(character);
        }
    }
    text
}

/// Whether a file is hidden, is an editor's backup, or was left by a file manager.
pub(in crate::input) fn is_ignored(name: &str) -> bool {
    let name = name.to_ascii_lowercase();
    name.starts_with(['.', '~', '#'])
        || [".bak", ".swp", "~", "thumbs.db", "desktop.ini", "icon\r"].iter().any(|end| name.ends_with(end))
}
