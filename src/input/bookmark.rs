//! How far the input has counted, as it is stored with each shot. Changing a type here makes a new format.
//!
//! Input that waits for its tick is not stored. A later run reads it again, and the bookmark tells it apart from the
//! input that has counted.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// A time, and the number of an item.
pub(super) type Key = (i64, i64);

pub(super) const NOTHING_RELEASED: Key = (i64::MIN, 0);

/// Which of some numbered items have counted: the items of a source, or the offsets of a partition.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Progress {
    /// All items up to `counted` have counted, and none after `read`.
    pub counted: i64,
    pub(super) read: i64,
    /// Between those two, an item has counted if its key is at most `released`, if it has no time, or if it is in
    /// `refused`.
    pub(super) released: Key,
    pub(super) refused: Vec<i64>,
    /// The exceptions to that: items that were set aside, as their time was far ahead.
    pub(super) aside: Vec<i64>,
}

impl Progress {
    /// The progress in which exactly the items up to `number` have counted.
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
pub(super) struct CarryOver {
    /// The header for a file that has none of its own.
    pub header: Option<Header>,
    /// The last time read, which resolves times that lack their year or fall in the hour that comes twice.
    pub time: Option<i64>,
    /// The fields whose decimal separator is known.
    #[serde(rename = "decimal_marks")]
    pub decimal_separators: Vec<(String, char)>,
}

/// How far one file of a log has been read. The file is recognised by its content, as rotation renames, copies and
/// compresses it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct FileBookmark {
    /// How many items the earlier files have, and how many have been read of this one.
    pub before: i64,
    pub items: i64,
    /// The digests after each of its first few items, and after the last that was read.
    pub opening: Vec<u64>,
    pub digest: u64,
    /// If the last item had no line end: the digest before it.
    pub unfinished: Option<u64>,
    /// The file's inode, which only says where to look first.
    pub identity: u64,
    /// Rotated files that were last changed before this time, in nanoseconds, come before this file.
    pub since: i64,
    /// The `opening` of each of the last few files before it.
    pub earlier: Vec<Vec<u64>>,
    pub carry: CarryOver,
    /// The header that the file is read under, which the next file needs if this one is lost.
    pub header: Option<Header>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct SourceBookmark {
    pub(super) progress: Progress,
    /// The files that have items which have not counted, or else the last one. A pipe has none.
    pub(super) files: Vec<FileBookmark>,
    /// Set while no record has made an event: the hash of the options for reading them. A run with other options starts
    /// again from the first record.
    #[serde(rename = "fruitless")]
    pub(super) options_without_events: Option<u64>,
    /// Format 1 did not store which items were refused.
    pub(super) is_of_format_1: bool,
}

impl SourceBookmark {
    pub fn of_format_1(items: u64, digest: u64, (time, number): (i64, u64)) -> Self {
        let items = i64::try_from(items).unwrap_or(i64::MAX);
        let released = (time, i64::try_from(number).unwrap_or(i64::MAX));
        let progress = Progress::up_to(items);
        Self {
            progress: if time == i64::MIN { progress } else { Progress { counted: 0, released, ..progress } },
            files: vec![FileBookmark { items, digest, ..FileBookmark::default() }],
            options_without_events: None,
            is_of_format_1: true,
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// By the full path of a file, or the name of a pipe.
    pub sources: BTreeMap<String, SourceBookmark>,
    pub partitions: BTreeMap<String, Progress>,
}

impl Bookmark {
    pub fn update(&mut self, later: Self) {
        self.sources.extend(later.sources);
        self.partitions.extend(later.partitions);
    }

    /// Makes all items that have been read count, so that none comes again with its old time after a rewind.
    pub fn forget_times(&mut self) {
        let sources = self.sources.values_mut().map(|source| &mut source.progress);
        for progress in sources.chain(self.partitions.values_mut()) {
            *progress = Progress::up_to(progress.read);
        }
    }
}
