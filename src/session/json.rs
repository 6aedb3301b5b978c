//! The JSON form of a line of a stream.

use std::borrow::Cow;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::read::{Part, Reading};
use crate::shot::Located;
use crate::syntax::{Form, encoding, excerpt};
use crate::{Error, ErrorKind};

/// Values stay raw, so that an error in a fact can name its column.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Object<'a> {
    #[serde(borrow, default, deserialize_with = "present")]
    facts: Option<Vec<&'a RawValue>>,
    #[serde(borrow, default)]
    add: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    remove: Vec<&'a RawValue>,
    #[serde(borrow)]
    time: Option<&'a RawValue>,
}

/// `"facts": null` could mean an empty shot or no change, so it is refused.
fn present<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

pub(super) fn read(line: &Located, reading: &mut Reading<'_>) -> Result<(), Error> {
    let refuse = |offset, message: &str| Error::new(ErrorKind::Shot, format!("{}: {message}", line.place(offset)));
    let offset = |value: &RawValue| value.get().as_ptr() as usize - line.text.as_ptr() as usize;
    let object: Object<'_> = serde_json::from_str(&line.text).map_err(|error| {
        let at = error.column().saturating_sub(1);
        let is_undecoded = line.text.get(at..).is_some_and(|rest| rest.starts_with(encoding::UNDECODED));
        let message = error.to_string();
        let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
        refuse(
            at,
            &if is_undecoded { encoding::NOT_UTF8.into() } else { format!("invalid JSON shot: {}", excerpt(message)) },
        )
    })?;
    reading.parsed.whole = object.facts.as_ref().map(|_| Default::default());
    for (values, part) in
        [(object.facts.unwrap_or_default(), Part::Whole), (object.remove, Part::Remove), (object.add, Part::Add)]
    {
        for value in values {
            let (raw, start) = (value.get(), offset(value));
            let fact: Cow<'_, str> = match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
                Some(plain) if !plain.contains('\\') => plain.into(),
                _ => serde_json::from_str(raw).map_err(|_| {
                    refuse(start, &format!("expected a fact in a JSON string, found `{}`", excerpt(raw)))
                })?,
            };
            reading.facts(&fact, Form::Atom, part, &|inside| line.place(start + 1 + raw_offset(&raw[1..], inside)))?;
        }
    }
    if let Some(value) = object.time {
        let wrong = || {
            refuse(
                offset(value),
                &format!("expected milliseconds or an RFC 3339 time with its offset, found `{}`", excerpt(value.get())),
            )
        };
        reading.parsed.time = Some(time(value).ok_or_else(wrong)?);
    }
    Ok(())
}

/// Where byte `decoded` of a string's content is, before its escapes were replaced.
fn raw_offset(raw: &str, mut decoded: usize) -> usize {
    let mut offset = 0;
    while decoded > 0 && offset < raw.len() {
        let (written, meant) = match raw.as_bytes()[offset..] {
            [b'\\', b'u', ..] => {
                let unit = raw.get(offset + 2..offset + 6).and_then(|digits| u32::from_str_radix(digits, 16).ok());
                (6, unit.and_then(char::from_u32).map_or(2, char::len_utf8))
            }
            [b'\\', ..] => (2, 1),
            _ => (1, 1),
        };
        (offset, decoded) = (offset + written, decoded.saturating_sub(meant));
    }
    offset
}

/// Fractions of a millisecond are dropped.
fn time(value: &RawValue) -> Option<i64> {
    match serde_json::from_str(value.get()).ok()? {
        serde_json::Value::String(text) => Some(text.parse::<jiff::Timestamp>().ok()?.as_millisecond()),
        serde_json::Value::Number(number) => number.as_i64().or_else(|| Some(number.as_f64()?.floor() as i64)),
        _ => None,
    }
}
