//! Finds the name under which a state knows each source.
//!
//! A log is known by the path that was given, as rotation may repoint any link in it. A finished file is known by where
//! its links lead.

use super::feed::Feed;
use crate::input::bookmark::{Bookmark, Move};
use crate::input::logs::{Ending, rotation};

/// Gives each feed the key of its bookmark, if that is stored under another name. The bookmark of a log that has moved
/// gets the log's key instead, as its content may not show the move again. Returns those moves.
pub(in crate::input) fn adopt_keys(feeds: &mut [Feed], stored: &mut Bookmark) -> Vec<Move> {
    let mut moves = Vec::new();
    for index in 0..feeds.len() {
        let feed = &feeds[index];
        if stored.sources.contains_key(&feed.key) {
            continue;
        }
        let free = Vec::from_iter(stored.sources.keys().filter(|&key| feeds.iter().all(|feed| feed.key != *key)));
        if let Some(key) = feed.other_keys.iter().find(|key| free.contains(key)) {
            feeds[index].key = key.clone();
        } else if let Some(key) = by_content(feed, stored, &free) {
            let moved = Move { from: key.clone(), to: feed.key.clone() };
            stored.follow(&moved);
            moves.push(moved);
        }
    }
    moves
}

/// A log that has moved with its folder has the name or the inode that it had, and starts as it did. A finished file
/// that does is new input all the same, and so is a log that has only the name. Both get a warning.
fn by_content<'a>(feed: &Feed, stored: &Bookmark, free: &[&'a String]) -> Option<&'a String> {
    let has_name = |key: &str| rotation::file_name(key.as_ref()) == rotation::file_name(feed.key.as_ref());
    let identity = rotation::identity_at(feed.key.as_ref());
    let is_log = feed.log.has_files() && (feed.log.opener.waiting.ending != Ending::Close || feed.log.is_series());
    let last_files = Vec::from_iter(free.iter().filter_map(|&key| Some((key, stored.sources[key].files.last()?))));
    let alike = last_files
        .iter()
        .find(|(key, file)| (has_name(key) || (is_log && Some(file.identity) == identity)) && feed.log.starts_as(file));
    let ((key, _), cause) = match alike {
        Some((key, _)) if is_log => return Some(key),
        Some(alike) => (alike, "starts as a file does that has counted under another path"),
        None => (
            last_files.iter().find(|(key, file)| is_log && has_name(key) && file.before + file.items > 0)?,
            "has the name of a log that has counted under another path, but not its last file",
        ),
    };
    let effect = "is read from its start all the same";
    feed.log.opener.warn.say(&format!("warning: {} {cause}, and {effect}; that was {key}", feed.key));
    None
}
