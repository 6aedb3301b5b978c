//! The files beside a log that it may have been rotated to.

use std::collections::HashSet;
use std::fs::{DirEntry, Metadata};
use std::path::{Path, PathBuf};
use std::time::{Duration, UNIX_EPOCH};

use super::names::{self, Kinship, kinship, scheme, stem};
use crate::input::bookmark::{EarlierFile, FileBookmark};
use crate::input::formats::files::is_ignored;
use crate::time;

/// How often a search is made while rotated files grow, as a copy does, and while they are renamed.
const TRIES_WHILE_GROWING: usize = 50;
const MOST_TRIES: usize = 5000;

pub(super) struct Sibling {
    pub path: PathBuf,
    pub identity: u64,
    pub modified: i64,
    /// When it was last changed, or got its name.
    touched: i64,
    pub size: u64,
    pub kinship: Kinship,
    /// Its name without the numbers in which the files of one rotation differ, if it has such.
    scheme: Option<String>,
}

impl Sibling {
    /// `None` unless there is a regular file.
    pub fn at(path: PathBuf, kinship: Kinship) -> Option<Self> {
        let metadata = path.metadata().ok().filter(Metadata::is_file)?;
        let (identity, modified, size) = (identity(&metadata), modified(&metadata), metadata.len());
        #[cfg(unix)]
        let touched = {
            use std::os::unix::fs::MetadataExt;
            metadata.ctime().saturating_mul(1_000_000_000).saturating_add(metadata.ctime_nsec())
        };
        #[cfg(not(unix))]
        let touched = modified;
        Some(Self { path, identity, modified, touched, size, kinship, scheme: None })
    }

    fn rank(&self) -> Option<i64> {
        if let Kinship::Numbered(rank) | Kinship::Rotated(rank) = self.kinship { Some(rank) } else { None }
    }

    /// When it has last got new content under its name. Packing gives it none.
    pub fn changed(&self) -> i64 {
        if is_gzip(&self.path) { self.modified } else { self.touched }
    }

    /// Whether it is a file that has been read, as it was then or packed.
    pub fn is(&self, earlier: &EarlierFile) -> bool {
        self.modified == earlier.modified && (self.identity == earlier.identity || is_gzip(&self.path))
    }

    pub fn is_named_like(&self, other: &Self) -> bool {
        self.scheme.is_some() && self.scheme == other.scheme
    }

    /// Whether its name says that it was rotated after the other.
    pub fn follows(&self, other: &Self) -> bool {
        self.is_named_like(other) && other.rank().is_some() && self.rank() > other.rank()
    }

    /// Whether its name alone shows that it is a rotated file.
    pub fn is_rotated(&self) -> bool {
        matches!(self.kinship, Kinship::Rotated(_)) || self.is_packed_rotation()
    }

    pub fn is_packed_rotation(&self) -> bool {
        self.rank().is_some() && is_gzip(&self.path)
    }

    pub fn is_packed_otherwise(&self) -> bool {
        names::is_packed_otherwise(&file_name(&self.path))
    }
}

/// A file's inode, size and time of change.
pub(in crate::input) type Stamp = (u64, u64, i64);

pub(in crate::input) fn stamp(path: &Path) -> Option<Stamp> {
    let metadata = path.metadata().ok()?;
    Some((identity(&metadata), metadata.len(), modified(&metadata)))
}

/// Whether a file has not changed for this long.
pub(in crate::input) fn is_quiet(stamp: Option<Stamp>, length: Duration) -> bool {
    stamp.is_none_or(|(.., modified)| u128::from(time::now().abs_diff(modified / 1_000_000)) > length.as_millis())
}

pub(in crate::input) fn identity_at(path: &Path) -> Option<u64> {
    stamp(path).map(|(identity, ..)| identity)
}

pub(super) fn identity(metadata: &Metadata) -> u64 {
    #[cfg(unix)]
    return std::os::unix::fs::MetadataExt::ino(metadata);
    #[cfg(not(unix))]
    return nanoseconds(metadata.created()) as u64;
}

fn nanoseconds(time: std::io::Result<std::time::SystemTime>) -> i64 {
    time.ok().and_then(|time| time.duration_since(UNIX_EPOCH).ok()?.as_nanos().try_into().ok()).unwrap_or(0)
}

pub(super) fn modified(metadata: &Metadata) -> i64 {
    nanoseconds(metadata.modified())
}

pub(in crate::input) fn folder(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

pub(in crate::input) fn full_path(path: &Path) -> String {
    path.canonicalize().unwrap_or_else(|_| path.to_owned()).display().to_string()
}

pub(in crate::input) fn file_name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

pub(super) fn is_gzip(path: &Path) -> bool {
    path.extension().is_some_and(|end| end == "gz")
}

/// While a file and its `.gz` both exist, the `.gz` is still being written.
pub(super) fn is_being_packed(path: &Path) -> bool {
    is_gzip(path) && path.with_extension("").exists()
}

#[cfg(unix)]
fn listed_identity(entry: &DirEntry) -> Option<u64> {
    Some(std::os::unix::fs::DirEntryExt::ino(entry))
}

#[cfg(not(unix))]
fn listed_identity(entry: &DirEntry) -> Option<u64> {
    entry.metadata().ok().map(|metadata| identity(&metadata))
}

/// Where the rotated files of a log may be: beside it, beside where its links lead, and beside where they have led.
pub(super) struct Surroundings<'a> {
    log: &'a Path,
    /// The full path of the file that was last read, or is about to be.
    former: Option<&'a Path>,
    /// The inodes that are listed under any name.
    identities: Vec<u64>,
    /// Whether files are listed too that only start as the log's name does, or have its extension.
    is_wide: bool,
}

impl<'a> Surroundings<'a> {
    pub fn of(log: &'a Path, bookmark: &'a FileBookmark) -> Self {
        let identities = bookmark.earlier.iter().map(|earlier| earlier.identity).chain([bookmark.identity]).collect();
        let former = Some(Path::new(&bookmark.path)).filter(|_| !bookmark.path.is_empty());
        Self { log, former, identities, is_wide: false }
    }

    pub fn widened(self) -> Self {
        Self { is_wide: true, ..self }
    }

    /// The other files there. The oldest comes first.
    pub fn list(&self) -> Vec<Sibling> {
        let target = self.log.canonicalize().ok();
        let linked = target.as_deref().filter(|_| self.log.is_symlink());
        let names = Vec::from_iter(linked.into_iter().chain([self.log]).map(file_name));
        let mut folders = Vec::from_iter([Some(self.log), linked, self.former].into_iter().flatten().map(folder));
        let mut seen = HashSet::new();
        folders.retain(|folder| seen.insert(full_path(folder)));
        let is_repointed = linked.is_some() && self.former.is_some_and(|former| Some(former) != linked);
        let passed = self.passed_folders(target.as_deref());
        let mut siblings = Vec::new();
        for (index, folder) in folders.iter().copied().chain(passed.iter().map(PathBuf::as_path)).enumerate() {
            let is_passed = index >= folders.len();
            for entry in folder.read_dir().into_iter().flatten().flatten() {
                let Some(name) = entry.file_name().into_string().ok().filter(|name| !is_ignored(name)) else {
                    continue;
                };
                let path = if folder == Path::new(".") { name.clone().into() } else { folder.join(&name) };
                let has_extension = names.iter().any(|log| Path::new(log).extension() == path.extension());
                let least = if is_repointed && has_extension { Kinship::Similar } else { Kinship::Unrelated };
                let kinship = names.iter().map(|log| kinship(log, &name)).fold(least, Kinship::max);
                let has_stem = || names.iter().any(|log| name.starts_with(&stem(Path::new(log))));
                let is_listed = kinship != Kinship::Unrelated
                    || is_repointed
                    || listed_identity(&entry).is_some_and(|identity| self.identities.contains(&identity))
                    || (self.is_wide && (has_extension || has_stem()));
                if is_listed {
                    let scheme = scheme(&file_name(self.log), &name).filter(|_| !is_passed);
                    let kinship = if is_passed { kinship.min(Kinship::Similar) } else { kinship };
                    // A file that has just been packed is gone, and its packed form may not have been listed.
                    let packed = || Sibling::at(path.with_added_extension("gz"), kinship);
                    let sibling = Sibling::at(path.clone(), kinship).or_else(packed);
                    siblings.extend(sibling.map(|sibling| Sibling { scheme, ..sibling }));
                }
            }
        }
        // Only what has been listed may hide its packed form, as it may have been removed since.
        let paths = HashSet::<PathBuf>::from_iter(siblings.iter().map(|sibling| sibling.path.clone()));
        siblings.retain(|sibling| !(is_gzip(&sibling.path) && paths.contains(&sibling.path.with_extension(""))));
        // A link to the log, or to a file that is listed, is no other file.
        let mut seen = HashSet::<u64>::from_iter(identity_at(self.log));
        // Times of change are coarse. Where they are equal, the folder that a link has left comes first.
        let left = self.former.map(folder).filter(|former| folders[1..].contains(former));
        let turn = |path: &Path| (Some(folder(path)) != left, folders.contains(&folder(path)));
        siblings.sort_by_cached_key(|it| (it.modified, turn(&it.path), it.rank(), it.path.is_symlink()));
        siblings.retain(|sibling| seen.insert(sibling.identity));
        siblings
    }

    /// If a link now leads to a folder beside the former one: the other folders there, which it may have passed.
    fn passed_folders(&self, target: Option<&Path>) -> Vec<PathBuf> {
        let now = target.map_or_else(|| full_path(folder(self.log)).into(), |target| folder(target).to_owned());
        let Some(before) = self.former.map(folder) else { return Vec::new() };
        let parent = now.parent().filter(|&parent| now != before && Some(parent) == before.parent());
        let entries = parent.into_iter().flat_map(Path::read_dir).flatten().flatten();
        let folders = entries.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
        folders.map(|entry| entry.path()).filter(|folder| *folder != now && folder != before).collect()
    }

    /// Searches among those files. A rotation renames them one by one, so the search is made again if they have changed
    /// meanwhile, unless its result `is_sure`.
    pub fn search<T>(&self, is_sure: impl Fn(&T) -> bool, mut search: impl FnMut(&[Sibling]) -> T) -> T {
        let outline = |siblings: &[Sibling], has_sizes: bool| {
            let size = |it: &Sibling| (has_sizes && matches!(it.kinship, Kinship::Rotated(_))).then_some(it.size);
            let mut outline = Vec::from_iter(siblings.iter().map(|it| (it.path.clone(), it.identity, size(it))));
            outline.sort_unstable();
            outline
        };
        let mut before = self.list();
        for tries in 1..MOST_TRIES {
            let result = search(&before);
            if is_sure(&result) {
                return result;
            }
            let (after, has_sizes) = (self.list(), tries < TRIES_WHILE_GROWING);
            if outline(&after, has_sizes) == outline(&before, has_sizes) {
                return result;
            }
            before = after;
        }
        search(&before)
    }
}

/// A time that is after the last change to each file that a log has been rotated to so far.
pub(super) fn after_rotated(log: &Path) -> i64 {
    let own = stamp(log).map_or(0, |(.., modified)| modified);
    Surroundings::of(log, &FileBookmark::default())
        .list()
        .iter()
        .map(|sibling| sibling.modified + 1)
        .fold(own, i64::max)
}

/// Whether a file beside a log is named as one that it was rotated to.
pub(in crate::input) fn has_been_rotated(log: &Path) -> bool {
    Surroundings::of(log, &FileBookmark::default()).list().iter().any(|sibling| sibling.rank().is_some())
}
