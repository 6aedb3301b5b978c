//! The bookmarks of formats 1 and 2, as they are stored, and what they are in today's format.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{
    Bookmark, CarryOver, EarlierFile, FileBookmark, Header, PartitionBookmark, Progress, Seam, SourceBookmark,
};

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

/// A separator, and the cells.
type OldHeader = Option<(u8, Vec<String>)>;

#[derive(Serialize, Deserialize)]
struct OldFile {
    before: i64,
    items: i64,
    opening: Vec<u64>,
    digest: u64,
    unfinished: Option<u64>,
    identity: u64,
    since: i64,
    earlier_openings: Vec<Vec<u64>>,
    carried_header: OldHeader,
    carried_time: Option<i64>,
    decimal_separators: Vec<(String, char)>,
    header: OldHeader,
}

#[derive(Serialize, Deserialize)]
struct OldSource {
    progress: Progress,
    files: Vec<OldFile>,
    options_without_events: Option<u64>,
    is_of_format_1: bool,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct BookmarkOfFormat2 {
    sources: BTreeMap<String, OldSource>,
    partitions: BTreeMap<String, Progress>,
}

impl From<OldFile> for FileBookmark {
    fn from(old: OldFile) -> Self {
        let header = |header: OldHeader| header.map(|(separator, cells)| Header { separator, cells, numeric: 0 });
        let earlier = |opening| EarlierFile { opening, ..EarlierFile::default() };
        Self {
            before: old.before,
            items: old.items,
            opening: old.opening,
            digest: old.digest,
            unfinished: old.unfinished,
            identity: old.identity,
            live_identity: old.identity,
            since: old.since,
            earlier: old.earlier_openings.into_iter().map(earlier).collect(),
            carry: CarryOver {
                header: header(old.carried_header),
                time: old.carried_time,
                decimal_separators: old.decimal_separators,
                seam: Seam::Closed,
            },
            header: header(old.header),
            ..Self::default()
        }
    }
}

impl From<BookmarkOfFormat2> for Bookmark {
    fn from(old: BookmarkOfFormat2) -> Self {
        let source = |OldSource { progress, files, options_without_events, is_of_format_1 }| SourceBookmark {
            progress,
            files: files.into_iter().map(Into::into).collect(),
            options_without_events,
            is_of_format_1,
        };
        let partition = |progress| PartitionBookmark { progress, samples: None };
        Self {
            sources: old.sources.into_iter().map(|(key, old)| (key, source(old))).collect(),
            partitions: old.partitions.into_iter().map(|(key, old)| (key, partition(old))).collect(),
            ..Self::default()
        }
    }
}
