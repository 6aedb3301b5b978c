//! Finds the name under which a state knows each source.
//!
//! A log is known by the path that was given, as rotation may repoint any link in it. A finished file is known by where
//! its links lead.

use super::feed::Feed;
use crate::input::bookmark::Bookmark;
use crate::input::logs::{Ending, rotation};

/// Gives each feed the key of its bookmark, if that is stored under another name.
pub(super) fn adopt_keys(feeds: &mut [Feed], stored: &Bookmark) {
    let is_known = |feed: &Feed| stored.sources.contains_key(&feed.key);
    for index in 0..feeds.len() {
        if is_known(&feeds[index]) {
            continue;
        }
        let is_free = |key: &&String| stored.sources.contains_key(*key) && feeds.iter().all(|feed| feed.key != **key);
        let by_name = feeds[index].other_keys.iter().find(is_free);
        if let Some(key) = by_name.or_else(|| by_content(&feeds[index], stored, stored.sources.keys().filter(is_free)))
        {
            feeds[index].key = key.clone();
        }
    }
}

/// A log that has moved with its folder has the name or the inode that it had, and starts as it did. A finished file
/// that does is new input all the same, and gets a warning.
fn by_content<'a>(feed: &Feed, stored: &Bookmark, free: impl Iterator<Item = &'a String>) -> Option<&'a String> {
    let name = |key: &str| rotation::file_name(key.as_ref());
    let identity = rotation::identity_at(feed.key.as_ref());
    let is_log = feed.log.opener.waiting.ending != Ending::Close || feed.log.is_series();
    let mut candidates = free.filter_map(|key| Some((key, stored.sources[key].files.last()?)));
    let (key, _) = candidates.find(|(key, file)| {
        (name(key) == name(&feed.key) || (is_log && Some(file.identity) == identity)) && feed.log.starts_as(file)
    })?;
    if !is_log {
        let cause =
            "starts as a file does that has counted under another path, and is read from its start all the same";
        feed.log.warn.say(&format!("warning: {} {cause}; that was {key}", feed.key));
    }
    is_log.then_some(key)
}
