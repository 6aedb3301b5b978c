//! The JSON form of a line of a stream.

use std::borrow::Cow;

use overground_dataflows::plan::ExternalValue;
use serde::Deserialize;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::collector::FactList;
use super::reader::ShotReader;
use super::rows::refusal;
use crate::error::Error;
use crate::input::shot::{Located, Question, Shot, Switch};
use crate::options::{Overrides, words};
use crate::syntax::{Form, encoding, excerpt};
use crate::term::Term;
use crate::time::{self, TimeReader};

/// A longer atom in a question must be a string, which takes far less memory to read than an object.
const MOST_QUESTION_BYTES: usize = 1 << 16;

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
    #[serde(borrow, default)]
    events: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    ground: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    unground: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    ask: Vec<&'a RawValue>,
    #[serde(borrow, default)]
    assume: Vec<&'a RawValue>,
    #[serde(borrow)]
    externals: Option<&'a RawValue>,
    #[serde(borrow)]
    time: Option<&'a RawValue>,
    shot: Option<std::num::NonZeroU64>,
    #[serde(default, rename = "try")]
    is_try: bool,
    models: Option<usize>,
    #[serde(borrow)]
    enum_mode: Option<&'a RawValue>,
    #[serde(borrow)]
    opt_mode: Option<&'a RawValue>,
    #[serde(borrow)]
    deadline: Option<&'a RawValue>,
    #[serde(default)]
    hidden: bool,
}

/// Reads a JSON string as the value of a flag. The error has the value, and what it should have been.
fn option<'a, T>(
    value: Option<&'a RawValue>,
    parse: impl Fn(&str) -> Option<T>,
    expected: &'static str,
) -> Result<Option<T>, (&'static str, &'a RawValue)> {
    let read = |value: &'a RawValue| parse(&serde_json::from_str::<String>(value.get()).ok()?);
    value.map(|value| read(value).ok_or((expected, value))).transpose()
}

impl<'a> Object<'a> {
    fn overrides(&self) -> Result<Overrides, (&'static str, &'a RawValue)> {
        let enumeration = |text: &str| words::ENUMERATIONS.iter().find(|(word, _)| *word == text).map(|it| it.1);
        Ok(Overrides {
            models: self.models,
            enumeration: option(self.enum_mode, enumeration, r#""auto", "answers", "brave" or "cautious""#)?,
            opt_mode: option(self.opt_mode, |text| words::opt_mode(text).ok(), r#""opt", "optN", "enum" or "ignore""#)?,
            deadline: option(self.deadline, |text| words::length(text).ok(), r#"a length such as "40ms""#)?,
            hidden: self.hidden,
        })
    }
}

/// Atoms with their values, in the order in which they are written, as a later one replaces an earlier.
#[derive(Default)]
struct Externals(Vec<(String, ExternalValue)>);

impl<'de> Visitor<'de> for Externals {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some((atom, written)) = map.next_entry()? {
            let value = match written {
                serde_json::Value::Bool(truth) => Some(truth).into(),
                serde_json::Value::Null => ExternalValue::Free,
                _ if written == "release" => ExternalValue::Released,
                _ => return Err(serde::de::Error::custom("no value of an external")),
            };
            self.0.push((atom, value));
        }
        Ok(self)
    }
}

/// `"facts": null` could mean an empty shot or no change, so it is refused.
fn present<'de, D: serde::Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

/// Where in a text its JSON is wrong, and how.
pub(in crate::input) fn syntax_error(text: &str, error: &serde_json::Error, what: &str) -> (usize, String) {
    let earlier: usize = text.split_inclusive('\n').take(error.line().saturating_sub(1)).map(str::len).sum();
    let at = earlier + error.column().saturating_sub(1);
    if text.get(at..).is_some_and(|rest| rest.starts_with(encoding::UNDECODED)) {
        return (at, encoding::NOT_UTF8.into());
    }
    let message = error.to_string();
    let message = message.rsplit_once(" at line ").map_or(&*message, |(message, _)| message);
    (at, format!("invalid JSON {what}: {}", excerpt(message)))
}

/// Finds the `shot` number in a line that is not valid, so that sending the line again uses up no other number.
fn salvage_number(text: &str) -> Option<u64> {
    let value = text.split_once("\"shot\"")?.1.trim_start().strip_prefix(':')?.trim_start();
    value[..value.find([',', '}', ' '])?].parse().ok().filter(|&number| number > 0)
}

fn parse_term(raw: &str) -> Result<Term, String> {
    term(serde_json::from_str(raw).map_err(|error| syntax_error(raw, &error, "term").1)?)
}

fn term(value: serde_json::Value) -> Result<Term, String> {
    use serde_json::Value;
    let mut fields = match value {
        Value::Number(number) => {
            return number
                .as_i64()
                .map(Term::Integer)
                .ok_or_else(|| format!("`{number}` is no integer of the language"));
        }
        Value::String(text) if text.contains(encoding::UNDECODED) => return Err(encoding::NOT_UTF8.into()),
        Value::String(text) => return Ok(Term::String(text)),
        Value::Object(fields) if fields.contains_key("name") || fields.contains_key("args") => fields,
        other => {
            return Err(format!(
                "expected an integer, a string, or an object with `name` or `args`, found `{}`",
                excerpt(&other.to_string())
            ));
        }
    };
    let mut take = |key, absent| fields.remove(key).unwrap_or(absent);
    let parts = (take("name", "".into()), take("args", Value::Array(Vec::new())), take("negative", false.into()));
    match (parts, fields.keys().next()) {
        (_, Some(key)) => Err(format!("a term has no key `{}`", excerpt(key))),
        ((Value::String(name), Value::Array(arguments), Value::Bool(negative)), _) => Ok(match name.as_str() {
            "#inf" if arguments.is_empty() && !negative => Term::Infimum,
            "#sup" if arguments.is_empty() && !negative => Term::Supremum,
            _ => {
                Term::Function { name, arguments: arguments.into_iter().map(term).collect::<Result<_, _>>()?, negative }
            }
        }),
        _ => Err("in a term, `name` must be a string, `args` an array, and `negative` true or false".into()),
    }
}

/// Reads a JSON line. `shot` is the shot that was made from it.
pub(super) fn read(line: &Located, shot: &Shot, reader: &mut ShotReader<'_>) -> Result<(), Error> {
    let refuse = |offset, message: &str| refusal(&line.place(offset), message);
    let offset = |value: &RawValue| value.get().as_ptr() as usize - line.text.as_ptr() as usize;
    let expected = |what: &str, value: &RawValue| {
        refuse(offset(value), &format!("expected {what}, found `{}`", excerpt(value.get())))
    };
    let object: Object<'_> = serde_json::from_str(&line.text).map_err(|error| {
        reader.number = salvage_number(&line.text);
        let (at, cause) = syntax_error(&line.text, &error, "shot");
        refuse(at, &cause)
    })?;
    reader.number = object.shot.map(u64::from);
    if object.is_try && !shot.is_try {
        return Err(refuse(0, "write the key `try` without escapes"));
    }
    let overrides = object.overrides().map_err(|(what, value)| expected(what, value))?;
    reader.take_overrides(overrides, &|| line.place(0))?;
    if object.facts.is_some() {
        reader.start_whole();
    }
    let facts = object.facts.unwrap_or_default();
    for (values, list) in [
        (facts, FactList::Whole),
        (object.remove, FactList::Remove),
        (object.add, FactList::Add),
        (object.events, FactList::Events),
    ] {
        for value in values {
            let (raw, start) = (value.get(), offset(value));
            if raw.starts_with('{') {
                let most = reader.fact_reader.most_tokens;
                if raw.len() > most && memchr::memchr2_iter(b',', b'{', raw.as_bytes()).count() > most {
                    return Err(refuse(
                        start,
                        &format!("this fact has more than {most} parts, which the memory limit allows"),
                    ));
                }
                reader.term(&parse_term(raw).map_err(|cause| refuse(start, &cause))?, list, &|| line.place(start))?;
                continue;
            }
            let fact: Cow<'_, str> = match raw.strip_prefix('"').and_then(|rest| rest.strip_suffix('"')) {
                Some(plain) if !plain.contains('\\') => plain.into(),
                _ => serde_json::from_str(raw).map_err(|_| expected("a fact in a JSON string or object", value))?,
            };
            reader.facts(&fact, Form::Atom, list, &|inside| line.place(start + 1 + raw_offset(&raw[1..], inside)))?;
        }
    }
    for (switch, values) in [(Switch::Unground, object.unground), (Switch::Ground, object.ground)] {
        for value in values {
            let name: String =
                serde_json::from_str(value.get()).map_err(|_| expected("a part in a JSON string", value))?;
            reader.switches(&name, switch, &|_| line.place(offset(value)))?;
        }
    }
    for (question, values) in [(Question::Ask, object.ask), (Question::Assume, object.assume)] {
        for value in values {
            let (raw, start) = (value.get(), offset(value));
            let text = atom_text(raw).map_err(|cause| refuse(start, &cause))?;
            let place = |inside| raw.strip_prefix('"').map_or(start, |content| start + 1 + raw_offset(content, inside));
            reader.question(question, &text, &|inside| line.place(place(inside)))?;
        }
    }
    if let Some(value) = object.externals {
        let mut json = serde_json::Deserializer::from_str(value.get());
        let Externals(externals) = json.deserialize_map(Externals::default()).map_err(|_| {
            refuse(offset(value), "expected an object that gives atoms `true`, `false` or `null`, or `\"release\"`")
        })?;
        for (atom, truth) in externals {
            reader.switches(&atom, Switch::External(truth), &|_| line.place(offset(value)))?;
        }
    }
    if let Some(value) = object.time {
        let wrong = || expected("milliseconds or an RFC 3339 time with its offset", value);
        reader.set_time(shot.time.or_else(|| time(value, |text| time::parse(text, true))).ok_or_else(wrong)?);
    }
    Ok(())
}

/// The text of an atom that is given as a JSON string, or as an object.
fn atom_text(raw: &str) -> Result<String, String> {
    if raw.starts_with('{') && raw.len() <= MOST_QUESTION_BYTES {
        let atom = parse_term(raw)?;
        return atom.as_atom().map(|_| atom.to_string());
    }
    serde_json::from_str(raw).map_err(|_| format!("expected an atom in a JSON string, found `{}`", excerpt(raw)))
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

/// The line's `time`. A time in text needs its offset, unless the stream has a zone.
pub(super) fn stated_time(line: &str, times: &mut TimeReader) -> Option<i64> {
    #[derive(Deserialize)]
    struct Timed<'a> {
        #[serde(borrow)]
        time: &'a RawValue,
    }
    memchr::memmem::find(line.as_bytes(), b"\"time\"")?;
    let parse = |text: &str| if times.has_zone() { times.read(text)?.ok() } else { time::parse(text, true) };
    time(serde_json::from_str::<Timed<'_>>(line).ok()?.time, parse)
}

/// A JSON time in milliseconds. Fractions of a millisecond are dropped.
fn time(value: &RawValue, parse: impl FnOnce(&str) -> Option<i64>) -> Option<i64> {
    match serde_json::from_str(value.get()).ok()? {
        serde_json::Value::String(text) => parse(&text),
        serde_json::Value::Number(number) => number.as_i64().or_else(|| Some(number.as_f64()?.floor() as i64)),
        _ => None,
    }
}
