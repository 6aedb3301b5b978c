//! A source that is a series of files, such as `app-*.csv`, in the natural order of their paths.

use std::cmp::Ordering;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::names::Kinship;
use super::rotation::{self, Sibling};
use crate::input::formats::files::{is_ignored, name_order};

pub(in crate::input) struct Series {
    written: String,
    /// The patterns of its files, and of those that have been packed since.
    patterns: [String; 2],
}

pub(super) fn absolute(path: &Path) -> String {
    std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).display().to_string()
}

/// A file keeps its place when it is packed.
fn order(path: &Path, other: &str) -> Ordering {
    name_order(absolute(path).trim_end_matches(".gz"), other.trim_end_matches(".gz"))
}

/// Whether a file comes no later than the one with this full path. An empty path is before all.
pub(super) fn is_up_to(path: &Path, last: &str) -> bool {
    !last.is_empty() && order(path, last).is_le()
}

pub(super) fn is_same_name(path: &Path, other: &str) -> bool {
    order(path, other).is_eq()
}

pub(super) fn out_of_turn(path: &Path) -> String {
    format!("{} has appeared or changed since the series went past it; what is new in it is not read", path.display())
}

impl Series {
    /// `None` unless the path has a `*`, and is not that of a file.
    pub fn new(path: &Path) -> Option<Self> {
        let written = path.to_str().filter(|text| text.contains('*') && path.symlink_metadata().is_err())?;
        let mut pattern = Vec::from_iter(written.split('*').map(Pattern::escape)).join("*");
        // Two of them would stand for any number of folders.
        while pattern.contains("**") {
            pattern = pattern.replace("**", "*");
        }
        Some(Self { written: written.into(), patterns: [format!("{pattern}.gz"), pattern] })
    }

    /// The path up to its first `*`, with that in place of the rest. Its folder is the last that all files are in.
    pub fn fixed_start(&self) -> PathBuf {
        self.written.split_inclusive('*').next().unwrap_or_default().into()
    }

    pub fn is_empty(&self) -> bool {
        self.list().is_empty()
    }

    pub(super) fn list(&self) -> Vec<Sibling> {
        let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
        let paths = self.patterns.iter().flat_map(|pattern| glob::glob_with(pattern, options)).flatten().flatten();
        let paths = paths.filter(|path| !is_ignored(&rotation::file_name(path)) && !rotation::is_being_packed(path));
        let mut files =
            Vec::from_iter(paths.filter_map(|path| Some((absolute(&path), Sibling::at(path, Kinship::Unrelated)?))));
        files.sort_by(|(left, _), (right, _)| name_order(left.trim_end_matches(".gz"), right.trim_end_matches(".gz")));
        files.dedup_by(|(left, _), (right, _)| left == right);
        files.into_iter().map(|(_, file)| file).collect()
    }
}
