//! How far the input has counted, as it is stored with each shot. Changing a type here makes a new format.
//!
//! Input that waits for its tick is not stored. A later run reads it again, and these marks tell it from what has counted.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A time, and the number of an item.
pub(super) type Key = (i64, i64);

pub(super) const NOTHING_RELEASED: Key = (i64::MIN, 0);

/// Which of some numbered items have counted: the items of a source, or the offsets of a partition.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// All up to this have counted, and none after `read`.
    pub counted: i64,
    pub(super) read: i64,
    /// Of those in between, these have: the ones up to this key, those without a time, and the `refused`.
    pub(super) released: Key,
    pub(super) refused: Vec<i64>,
    /// But not these, which were set aside for their time.
    pub(super) aside: Vec<i64>,
}

impl Progress {
    /// Just the items up to this have counted.
    pub(super) fn up_to(number: i64) -> Self {
        Self { counted: number, read: number, released: NOTHING_RELEASED, refused: Vec::new(), aside: Vec::new() }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Header {
    pub separator: u8,
    pub cells: Vec<String>,
}

/// What a file of a log takes over from the one before.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Carry {
    /// For a file that has none of its own.
    pub header: Option<Header>,
    /// The last time, for times that lack their year or are in the hour that comes twice.
    pub time: Option<i64>,
    /// The fields whose decimal mark is known.
    pub decimal_marks: Vec<(String, char)>,
}

/// One file of a log. It is known by what it holds, as rotation renames, copies and compresses it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct FileMark {
    /// The items of the files before it, and those that have been read of it.
    pub before: i64,
    pub items: i64,
    /// The digests after each of its first few items, and after the last that was read.
    pub opening: Vec<u64>,
    pub digest: u64,
    /// If the last item had no line end: the digest before it.
    pub unfinished: Option<u64>,
    /// Its inode, which only tells where to look first.
    pub identity: u64,
    /// Rotated files that were last changed before this time, in nanoseconds, are older than it.
    pub since: i64,
    /// The `opening` of each of the last few files before it.
    pub earlier: Vec<Vec<u64>>,
    pub carry: Carry,
    /// The header that it is read under, which the next file needs if this one is lost.
    pub header: Option<Header>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SourceMark {
    pub(super) progress: Progress,
    /// The files that have items which have not counted, or else the last one. A pipe has none.
    pub(super) files: Vec<FileMark>,
    /// While no record has made an event: the hash of how they were read. Under other options they are read again.
    pub(super) fruitless: Option<u64>,
    /// Whether it does not say which items were refused.
    pub(super) is_of_format_1: bool,
}

impl SourceMark {
    pub fn of_format_1(items: u64, digest: u64, (time, number): (i64, u64)) -> Self {
        let items = i64::try_from(items).unwrap_or(i64::MAX);
        let released = (time, i64::try_from(number).unwrap_or(i64::MAX));
        let progress = Progress::up_to(items);
        Self {
            progress: if time == i64::MIN { progress } else { Progress { counted: 0, released, ..progress } },
            files: vec![FileMark { items, digest, ..FileMark::default() }],
            fruitless: None,
            is_of_format_1: true,
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// By the full path of a file, or the name of a pipe.
    pub sources: BTreeMap<String, SourceMark>,
    pub partitions: BTreeMap<String, Progress>,
}

impl Bookmark {
    pub fn update(&mut self, later: Self) {
        self.sources.extend(later.sources);
        self.partitions.extend(later.partitions);
    }

    /// Makes all that has been read count, so that no time of it comes again.
    pub fn forget_times(&mut self) {
        let sources = self.sources.values_mut().map(|source| &mut source.progress);
        for progress in sources.chain(self.partitions.values_mut()) {
            *progress = Progress::up_to(progress.read);
        }
    }
}
