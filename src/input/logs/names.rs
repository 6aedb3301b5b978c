//! What the name of a file says about its relation to a log.

use std::path::Path;

/// A number with this many digits in a name is a date, which grows with time. A shorter one counts back, as
/// logrotate's.
const DATE_DIGITS: usize = 6;
const OTHER_COMPRESSIONS: [&str; 5] = [".xz", ".zst", ".bz2", ".lz4", ".zip"];

/// A rank is a file's place among the rotated files, with the
/// oldest lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Kinship {
    Unrelated,
    /// It may be a rotated file, as `app.log.old` and `app-2.log` may.
    Similar,
    /// `app.2.log`, which may as well be the log of a second writer.
    Numbered(i64),
    Rotated(i64),
}

pub(super) fn stem(path: &Path) -> String {
    path.file_stem().unwrap_or_default().to_string_lossy().into_owned()
}

pub(super) fn is_packed_otherwise(name: &str) -> bool {
    OTHER_COMPRESSIONS.iter().any(|end| name.ends_with(end))
}

fn unpacked(name: &str) -> &str {
    OTHER_COMPRESSIONS.iter().chain(&[".gz"]).find_map(|end| name.strip_suffix(end)).unwrap_or(name)
}

/// The rank of a file that `log` was rotated to. For `app.log` those are `app.log.1`, `app.log-20260302`, `app.1.log`
/// and `app-2026-03-02.log`. `app-2.log` is more likely another log.
fn rank(log: &str, name: &str) -> Option<i64> {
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

/// What follows the stem of a log's name in another name, if that starts with a separator.
fn after_stem<'a>(log: &str, name: &'a str) -> Option<&'a str> {
    name.strip_prefix(&stem(Path::new(log))).filter(|rest| rest.starts_with(['.', '-', '_']))
}

pub(super) fn kinship(log: &str, name: &str) -> Kinship {
    let has_number = |rest: &str| rest.contains(|character: char| character.is_ascii_digit());
    match rank(log, unpacked(name)) {
        // The file is in a folder that a link has left.
        _ if name == log => Kinship::Rotated(0),
        Some(rank) if rank <= 0 && !name.starts_with(log) && unpacked(name) == name => Kinship::Numbered(rank),
        Some(rank) => Kinship::Rotated(rank),
        None if after_stem(log, name).is_some_and(|rest| name.starts_with(log) || has_number(rest)) => Kinship::Similar,
        None => Kinship::Unrelated,
    }
}

/// A name with `#` for each number after the log's stem, or else for each from its year on: `app.log.#.old`.
pub(super) fn scheme(log: &str, name: &str) -> Option<String> {
    let name = unpacked(name);
    let year = || name.as_bytes().windows(4).position(|four| four.iter().all(u8::is_ascii_digit));
    let (fixed, rest) = name.split_at(after_stem(log, name).map(|rest| name.len() - rest.len()).or_else(year)?);
    let mut scheme = fixed.to_owned();
    for character in rest.chars().map(|character| if character.is_ascii_digit() { '#' } else { character }) {
        if character != '#' || !scheme.ends_with('#') {
            scheme.push(character);
        }
    }
    (scheme != name).then_some(scheme)
}

#[cfg(test)]
mod tests {
    use super::{Kinship, kinship, rank, scheme};

    #[test]
    fn rotated_files_are_known_by_their_names() {
        let rotated = ["a.log.10", "a.log.2", "a.1.log", "a-2026-03-01.log", "a.log-20260302"];
        let ranks = rotated.map(|name| rank("a.log", name));
        assert!(ranks[0].is_some() && ranks.is_sorted(), "{ranks:?}");
        for (names, wanted) in [
            (&["a.log.1", "a.log.1.xz", "a.1.log.gz"][..], Kinship::Rotated(-1)),
            (&["a.1.log"], Kinship::Numbered(-1)),
            (&["a-2.log", "a_100234.log", "a.log.old", "a.log.gz", "a.log.1.old"], Kinship::Similar),
            (&["a2.log", "ab.log.1", "a-errors.log", "a.pid"], Kinship::Unrelated),
        ] {
            for name in names {
                assert_eq!(kinship("a.log", name), wanted, "{name}");
            }
        }
    }

    #[test]
    fn the_files_of_one_rotation_differ_only_in_their_own_numbers() {
        let is_alike = |log, one, other| scheme(log, one).is_some() && scheme(log, one) == scheme(log, other);
        assert!(is_alike("w1.log", "w1.log.9.old", "w1.log.10.old.gz"));
        assert!(is_alike("current", "web1-2026-03-01.log", "web1-2026-03-02.log"));
        assert!(!is_alike("current", "web1-2026-03-01.log", "web2-2026-03-01.log"));
        assert!(!is_alike("w1.log", "w1.log.1", "w2.log.1"));
        assert!(!is_alike("current", "w1.log", "w2.log"));
    }
}
