//! A source that is a series of files, such as `app-*.csv`, in the natural order of their paths.

use std::cmp::Ordering;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use glob::{MatchOptions, Pattern};

use super::names::Kinship;
use super::rotation::{self, Sibling};
use crate::input::formats::files::{is_ignored, name_order};

pub(in crate::input) struct Series {
    written: String,
    /// For each name in the path from the first with a `*` on.
    patterns: Vec<Pattern>,
}

pub(super) fn out_of_turn(path: &Path) -> String {
    format!("{} has appeared or changed since the series went past it; anything new in it is not read", path.display())
}

/// A file's path, and the one that it has once it is packed.
pub(super) fn with_packed(path: PathBuf) -> [PathBuf; 2] {
    let packed = path.with_added_extension("gz");
    [path, packed]
}

impl Series {
    /// `None` unless the path has a `*`, and is not that of a file.
    pub fn new(path: &Path) -> Option<Self> {
        let written = path.to_str().filter(|text| text.contains('*') && path.symlink_metadata().is_err())?;
        let pattern = |name: &str| {
            let mut pattern = Vec::from_iter(name.split('*').map(Pattern::escape)).join("*");
            // Two of them would stand for any number of folders.
            while pattern.contains("**") {
                pattern = pattern.replace("**", "*");
            }
            Pattern::new(&pattern).ok()
        };
        let names = path.iter().filter_map(|name| name.to_str()).skip_while(|name| !name.contains('*'));
        Some(Self { written: written.into(), patterns: names.map(pattern).collect::<Option<_>>()? })
    }

    /// The path up to its first `*`, with that in place of the rest. Its folder is the last that all files are in.
    pub fn fixed_start(&self) -> PathBuf {
        self.written.split_inclusive('*').next().unwrap_or_default().into()
    }

    pub fn is_empty(&self) -> bool {
        self.list(&mut Vec::new()).is_empty()
    }

    fn folder(&self) -> PathBuf {
        self.fixed_start().parent().map(Path::to_owned).unwrap_or_default()
    }

    /// A file's path from the folder that all are in. A state stores that, so the folder may move.
    pub(super) fn name_of(&self, path: &Path) -> String {
        let [path, folder] = [path, &self.folder().join(".")].map(|path| std::path::absolute(path).unwrap_or_default());
        path.strip_prefix(folder).unwrap_or(&path).display().to_string()
    }

    pub(super) fn path_of(&self, name: &str) -> PathBuf {
        self.folder().join(name)
    }

    /// Whether a file comes no later than the one of this name. An empty name is before all.
    pub(super) fn is_up_to(&self, path: &Path, last: &str) -> bool {
        !last.is_empty() && order(&self.name_of(path), last).is_le()
    }

    /// Whether a file is the one with this name and inode, or that packed.
    pub(super) fn is_same_file(&self, file: &Sibling, name: &str, identity: u64) -> bool {
        order(&self.name_of(&file.path), name).is_eq() && (file.identity == identity || rotation::is_gzip(&file.path))
    }

    /// Its files in order, packed or not. A folder that cannot be listed gets a warning, which `glob` would not give.
    pub(super) fn list(&self, warnings: &mut Vec<String>) -> Vec<Sibling> {
        let options = MatchOptions { require_literal_leading_dot: true, ..MatchOptions::new() };
        let mut paths = vec![self.folder()];
        for pattern in &self.patterns {
            let matches = |name: &str| {
                [name, name.trim_end_matches(".gz")].iter().any(|name| pattern.matches_with(name, options))
                    && (!is_ignored(name) || pattern.as_str().starts_with('.'))
            };
            for folder in std::mem::take(&mut paths) {
                match Path::new(".").join(&folder).read_dir() {
                    Ok(entries) => {
                        let names = entries.flatten().map(|entry| entry.file_name());
                        paths.extend(
                            names.filter(|name| matches(&name.to_string_lossy())).map(|name| folder.join(name)),
                        );
                    }
                    Err(cause) if matches!(cause.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {}
                    Err(cause) => warnings.push(format!("cannot list {}: {cause}; it is left out", folder.display())),
                }
            }
        }
        let paths = paths.into_iter().filter(|path| !rotation::is_being_packed(path));
        let mut files = Vec::from_iter(paths.filter_map(|path| Sibling::at(path, Kinship::Unrelated)));
        files.sort_by(|left, right| order(&left.path.to_string_lossy(), &right.path.to_string_lossy()));
        files
    }
}

/// A file keeps its place when it is packed.
fn order(name: &str, other: &str) -> Ordering {
    name_order(name.trim_end_matches(".gz"), other.trim_end_matches(".gz"))
}
