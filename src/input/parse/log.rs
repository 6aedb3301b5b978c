//! A line of I-DLV-sr's log: a time, and events that each end in `;`.

use super::collector::FactList;
use super::reader::ShotReader;
use super::rows::refusal;
use crate::error::Error;
use crate::input::shot::Located;
use crate::syntax::{Form, excerpt};
use crate::time::{self, TimeReader};

/// Where the event at the start of a text ends.
fn event_end(text: &str) -> usize {
    let (mut depth, mut in_string, mut escaped) = (0_i64, false, false);
    let is_end = |byte: u8| {
        if in_string || byte == b'"' {
            in_string = !in_string || escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
            return false;
        }
        depth += i64::from(byte == b'(') - i64::from(byte == b')');
        byte == b';' && depth <= 0
    };
    text.bytes().position(is_end).unwrap_or(text.len())
}

/// The time at the start of a line, and the rest.
fn split(text: &str) -> (&str, &str) {
    // No event starts with a digit, so a time may have a space in it.
    let is_end = |&(at, _): &(usize, &str)| !text[at + 1..].starts_with(|next: char| next.is_ascii_digit());
    text.split_at(text.match_indices([' ', '\t']).find(is_end).map_or(text.len(), |(at, _)| at))
}

pub(super) fn stated_time(line: &str, times: &mut TimeReader) -> Option<i64> {
    let (stamp, _) = split(line.trim_start());
    stamp.parse().ok().or_else(|| times.read(stamp)?.ok())
}

pub(super) fn read(line: &Located, known_time: Option<i64>, reader: &mut ShotReader<'_>) -> Result<(), Error> {
    let text = line.text.trim_start();
    let (stamp, mut rest) = split(text);
    let wrong = || {
        let cause =
            format!("expected a fact, or a time such as `2020-05-26T12:16:18` and events, found `{}`", excerpt(stamp));
        refusal(&line.place(line.text.len() - text.len()), &cause)
    };
    let time = known_time.or_else(|| stamp.parse().ok()).or_else(|| time::parse(stamp, false));
    reader.set_time(time.ok_or_else(wrong)?);
    while !rest.is_empty() {
        let (start, end) = (line.text.len() - rest.len(), event_end(rest));
        if !matches!(rest[..end].trim(), "" | "@end") {
            reader.facts(rest[..end].trim_end(), Form::Atom, FactList::Events, &|offset| line.place(start + offset))?;
        }
        rest = rest.get(end + 1..).unwrap_or_default();
    }
    Ok(())
}
