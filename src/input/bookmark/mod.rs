//! How far the input has counted, as it is stored with each shot. Changing a type here makes a new format.
//!
//! Input that waits for its tick is not stored. A later run reads it again, and the bookmark tells it apart from the
//! input that has counted.

mod older;

use std::collections::BTreeMap;

pub(crate) use older::BookmarkOfFormat2;
use serde::{Deserialize, Serialize};

use crate::reply::Json;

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
    /// A bit for each of the first 64 columns in which the first rows have had only numbers.
    pub numeric: u64,
}

/// How the file before has ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) enum Seam {
    /// Its writer has let go of it.
    #[default]
    Closed,
    /// It may have been truncated under its writer, at the end of a line as far as is known.
    Truncated,
    /// It was truncated in the middle of a line, whose rest may start this file.
    InLine,
}

/// What a file of a log takes over from the one before.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct CarryOver {
    /// The header for a file that has none of its own.
    pub header: Option<Header>,
    /// The last time read, which resolves times that lack their year or fall in the hour that comes twice.
    pub time: Option<i64>,
    /// The fields whose decimal separator is known.
    pub decimal_separators: Vec<(String, char)>,
    pub seam: Seam,
}

/// A file that has been read to its end.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct EarlierFile {
    /// As in its last [`FileBookmark`]. Format 2 has stored only the `opening`.
    pub opening: Vec<u64>,
    pub items: i64,
    pub digest: u64,
    pub identity: u64,
    pub size: u64,
    pub modified: i64,
    /// The header that it has taken over, if the log has another by now. That decides which of its lines are items.
    pub header: Option<Header>,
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
    /// If the last item had no line end, and may grow: the digest before it.
    pub unfinished: Option<u64>,
    /// Whether the file's last line has been refused, as a truncation has cut it.
    pub is_cut: bool,
    /// The file's inode and its full path when it was opened, which only say where to look first. In a series the
    /// path starts at the folder of all its files.
    pub identity: u64,
    pub path: String,
    /// The inode that was last read under the log's own name. While that stays, rotation copies and truncates.
    pub live_identity: u64,
    /// Files that were last changed before this time, in nanoseconds, come before this file.
    pub since: i64,
    /// In a series: the path of the file before this one.
    pub after: String,
    /// The last few files before it, the latest first.
    pub earlier: Vec<EarlierFile>,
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
    pub(super) options_without_events: Option<u64>,
    /// Format 1 did not store which items were refused.
    pub(super) is_of_format_1: bool,
}

/// An offset, and the hash of what its record has said.
pub(super) type Sample = (i64, u64);

/// What shows whether a record with an old offset is one that has been read before.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Samples {
    /// The hash of the options under which they were taken.
    pub options: u64,
    /// False if records had counted before the first, under other options or in format 2.
    pub is_from_start: bool,
    pub first: Sample,
    pub last: Sample,
    /// The latest time of any record.
    pub time: Option<i64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct PartitionBookmark {
    pub progress: Progress,
    pub(super) samples: Option<Samples>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Bookmark {
    /// By the full path of a file, or the name of a pipe.
    pub sources: BTreeMap<String, SourceBookmark>,
    pub partitions: BTreeMap<String, PartitionBookmark>,
    /// Under the wall clock: a time of the stream, and the machine's time when the stream reached it.
    pub(super) clock: Option<(i64, i64)>,
    /// The last `@seq` that has been given out. It is stored in a section of its own.
    #[serde(skip)]
    pub sequence: i64,
    /// The key of the request that has brought the shot, and how its response is spelled. It too has its own section.
    #[serde(skip)]
    pub request: Option<(RequestKey, Json)>,
}

/// A hash of a request's route and its idempotency key.
pub(crate) type RequestKey = u128;

/// The old and the new key of a log that has moved.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Move {
    pub(super) from: String,
    pub(super) to: String,
}

impl Bookmark {
    pub fn follow(&mut self, moved: &Move) {
        if let Some(source) = self.sources.remove(&moved.from) {
            self.sources.insert(moved.to.clone(), source);
        }
    }

    pub fn update(&mut self, later: Self) {
        if !later.sources.is_empty() {
            self.clock = later.clock;
        }
        self.sequence = self.sequence.max(later.sequence);
        self.sources.extend(later.sources);
        self.partitions.extend(later.partitions);
    }

    /// Whether all records of a batch have counted.
    pub fn has_counted(&self, (source, last): (&str, i64)) -> bool {
        self.sources.get(source).is_some_and(|source| source.progress.counted >= last)
    }

    /// Makes all items that have been read count, so that none comes again with its old time after a rewind.
    pub fn forget_times(&mut self) {
        let sources = self.sources.values_mut().map(|source| &mut source.progress);
        for progress in sources.chain(self.partitions.values_mut().map(|partition| &mut partition.progress)) {
            *progress = Progress::up_to(progress.read);
        }
        self.clock = None;
    }
}
