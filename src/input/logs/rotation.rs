//! The files beside a log that it may have been rotated to.

use std::fs::Metadata;
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use crate::input::formats::files::is_ignored;

/// A number with this many digits in a name is a date, which grows with time. A shorter one counts back, as
/// logrotate's.
const DATE_DIGITS: usize = 6;
const OTHER_COMPRESSIONS: [&str; 5] = [".xz", ".zst", ".bz2", ".lz4", ".zip"];
/// How often a search is made while a rotation goes on.
const TRIES: usize = 50;

pub(super) struct Sibling {
    pub path: PathBuf,
    pub identity: u64,
    pub modified: i64,
    size: u64,
    /// If the file is named as a rotated one: its place among those, with the oldest lowest.
    pub rank: Option<i64>,
    /// Whether the file is compressed with anything but gzip.
    pub is_unreadable: bool,
}

impl Sibling {
    pub fn is_rotated_since(&self, time: i64) -> bool {
        self.rank.is_some() && self.modified >= time
    }
}

pub(in crate::input) fn identity(metadata: &Metadata) -> u64 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::ino(metadata);
    #[cfg(not(unix))]
    return nanoseconds(metadata.created()) as u64;
}

fn nanoseconds(time: std::io::Result<std::time::SystemTime>) -> i64 {
    time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()).unwrap_or(0)
}

pub(in crate::input) fn modified(metadata: &Metadata) -> i64 {
    nanoseconds(metadata.modified())
}

pub(in crate::input) fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(in crate::input) fn full_path(path: &Path) -> String {
    path.canonicalize().unwrap_or_else(|_| path.to_owned()).display().to_string()
}

pub(super) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub(super) fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

/// The rank of a file that `log` was rotated to. For `app.log` those are `app.log.1`, `app.log-20260302`, `app.1.log`
/// and `app-2026-03-02.log`, perhaps with `.gz`. `app-2.log` is more likely another log.
fn rank(log: &str, name: &str) -> Option<i64> {
    let name = name.strip_suffix(".gz").unwrap_or(name);
    let (stem, extension) = log.split_at(log.rfind('.').unwrap_or(log.len()));
    let after_all = name.strip_prefix(log).filter(|_| !extension.is_empty());
    let infix = after_all.or_else(|| name.strip_prefix(stem)?.strip_suffix(extension))?;
    let digits: String = infix.chars().filter(char::is_ascii_digit).take(18).collect();
    let is_date = digits.len() >= DATE_DIGITS;
    let is_likely_date = is_date && (digits.starts_with("20") || (digits.starts_with('1') && digits.len() >= 10));
    let has_separator =
        infix.starts_with('.') || (infix.starts_with(['-', '_']) && (is_likely_date || after_all.is_some()));
    let is_number = infix.chars().all(|character| character.is_ascii_digit() || ".-_:TZ".contains(character));
    let number: i64 = digits.parse().ok().filter(|_| has_separator && is_number)?;
    Some(if is_date { number } else { -number })
}

fn list(log: &Path) -> Vec<Sibling> {
    let (log_name, entries) = (file_name(log), folder(log).read_dir().into_iter().flatten().flatten());
    let sibling = |name: String| {
        let path = log.with_file_name(&name);
        let metadata = path.metadata().ok().filter(Metadata::is_file)?;
        let unpacked = OTHER_COMPRESSIONS.iter().find_map(|end| name.strip_suffix(end));
        Some(Sibling {
            is_unreadable: unpacked.is_some(),
            identity: identity(&metadata),
            modified: modified(&metadata),
            size: metadata.len(),
            rank: rank(&log_name, unpacked.unwrap_or(&name)),
            path,
        })
    };
    let names = entries.filter_map(|entry| entry.file_name().into_string().ok());
    names.filter(|name| *name != log_name && !is_ignored(name)).filter_map(sibling).collect()
}

/// The other files in the folder of a log, or of the file that it links to. The oldest comes first.
pub(super) fn siblings(log: &Path) -> Vec<Sibling> {
    let target = log.canonicalize().ok().filter(|_| log.is_symlink());
    let log = target.as_deref().unwrap_or(log);
    let mut siblings = list(log);
    // A link to the log is no other file.
    let own = log.metadata().ok().map(|metadata| identity(&metadata));
    siblings.retain(|sibling| Some(sibling.identity) != own);
    // While a file and its `.gz` both exist, the `.gz` is still being written.
    let is_being_packed =
        |path: &Path| path.extension().is_some_and(|end| end == "gz") && path.with_extension("").exists();
    siblings.retain(|sibling| !is_being_packed(&sibling.path));
    siblings.sort_by_key(|sibling| (sibling.modified, sibling.rank));
    siblings
}

/// Whether a file beside a log is named as one that it was rotated to.
pub(in crate::input) fn has_been_rotated(log: &Path) -> bool {
    siblings(log).iter().any(|sibling| sibling.rank.is_some())
}

/// Searches among the siblings of a log. A rotation renames them one by one, so the search is made again if they have
/// changed meanwhile, unless its result `is_sure`.
pub(super) fn search<T>(log: &Path, is_sure: impl Fn(&T) -> bool, mut search: impl FnMut(&[Sibling]) -> T) -> T {
    let rotated = |siblings: &[Sibling]| {
        let rotated = siblings.iter().filter(|sibling| sibling.rank.is_some());
        Vec::from_iter(rotated.map(|sibling| (sibling.path.clone(), sibling.identity, sibling.size)))
    };
    let mut before = siblings(log);
    for _ in 1..TRIES {
        let result = search(&before);
        if is_sure(&result) {
            return result;
        }
        let after = siblings(log);
        if rotated(&after) == rotated(&before) {
            return result;
        }
        before = after;
    }
    search(&before)
}

/// Whether a file's name has enough in common with the log's to be worth a look.
pub(super) fn has_similar_name(log: &Path, other: &Path) -> bool {
    file_name(other).starts_with(&stem(log)) || other.extension() == log.extension()
}

#[cfg(test)]
mod tests {
    use super::rank;

    #[test]
    fn rotated_files_are_known_by_their_names() {
        let rotated = ["a.log.10.gz", "a.log.2", "a.1.log", "a-2026-03-01.log.gz", "a.log-20260302"];
        let ranks = rotated.map(|name| rank("a.log", name));
        assert!(ranks[0].is_some() && ranks.is_sorted(), "{ranks:?}");
        for name in ["a2.log", "a-2.log", "a_100234.log", "a.log.old", "a.log.1.xz", "ab.log.1", "a.log.gz"] {
            assert_eq!(rank("a.log", name), None, "{name}");
        }
    }
}
