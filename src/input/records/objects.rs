//! Records as JSON objects, one after another or in an array.

use std::borrow::Cow;
use std::ops::Range;

use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::pattern::{Field, Fields, MOST_FIELDS};
use crate::error::Error;
use crate::input::budget::Budget;
use crate::input::parse::json::syntax_error;
use crate::input::parse::refusal;
use crate::input::sources::Digest;
use crate::input::sources::stream::Items;

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// The members of an object, with their values unread, so that a number keeps its digits.
struct Members<'a>(SmallVec<[(Key<'a>, &'a RawValue); 8]>);

impl<'de> Deserialize<'de> for Members<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Members(SmallVec::new()))
    }
}

impl<'de> Visitor<'de> for Members<'de> {
    type Value = Self;

    fn expecting(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("an object")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(member) = map.next_entry()? {
            if self.0.len() == MOST_FIELDS {
                return Err(serde::de::Error::custom(format_args!("it has more than {MOST_FIELDS} members")));
            }
            self.0.push(member);
        }
        Ok(self)
    }
}

impl<'a> Members<'a> {
    fn get(&self, name: &str) -> Option<&'a RawValue> {
        let find =
            |same: fn(&str, &str) -> bool| self.0.iter().rfind(|(key, _)| same(&key.0, name)).map(|&(_, value)| value);
        find(str::eq).or_else(|| find(str::eq_ignore_ascii_case))
    }

    /// A key with points in it comes before a path.
    fn find(&self, path: &str) -> Option<&'a RawValue> {
        self.get(path)
            .or_else(|| path.match_indices('.').find_map(|(at, _)| descend(self.get(&path[..at])?, &path[at + 1..])))
    }
}

fn descend<'a>(value: &'a RawValue, path: &str) -> Option<&'a RawValue> {
    if !value.get().starts_with('[') {
        return serde_json::from_str::<Members<'a>>(value.get()).ok()?.find(path);
    }
    let (index, rest) = path.split_once('.').map_or((path, None), |(index, rest)| (index, Some(rest)));
    let item = *serde_json::from_str::<Vec<&RawValue>>(value.get()).ok()?.get(index.parse::<usize>().ok()?)?;
    rest.map_or(Some(item), |rest| descend(item, rest))
}

pub(super) struct Objects {
    items: Items,
    names: Vec<String>,
    /// The fields of the record at hand: the first byte of each as JSON, and its text.
    fields: Vec<(u8, Range<usize>)>,
    text: String,
}

impl Objects {
    pub fn new(items: Items, names: &[String]) -> Self {
        Self { items, names: names.to_vec(), fields: Vec::new(), text: String::new() }
    }
}

impl Fields for Objects {
    fn advance(&mut self, digest: &mut Digest) -> Result<Option<usize>, Error> {
        let Some(item) = self.items.next(digest)? else { return Ok(None) };
        let refuse = |error| {
            let (at, cause) = syntax_error(&item.text, &error, "record");
            refusal(&item.place(at), &cause)
        };
        let members: Members<'_> = serde_json::from_str(&item.text).map_err(refuse)?;
        self.fields.clear();
        self.text.clear();
        for name in &self.names {
            let (raw, start) = (members.find(name).map_or("null", RawValue::get), self.text.len());
            match raw.as_bytes()[0] {
                b'"' => self.text += &serde_json::from_str::<Key<'_>>(raw).map_err(refuse)?.0,
                b'{' | b'[' | b'n' => {}
                _ => self.text += raw,
            }
            self.fields.push((raw.as_bytes()[0], start..self.text.len()));
        }
        Ok(Some(item.line))
    }

    fn set_budget(&mut self, budget: Budget) {
        self.items.set_budget(budget);
    }

    fn get(&self, field: usize) -> Field<'_> {
        match self.fields[field].clone() {
            (b'{' | b'[', _) => Field::Nested,
            (_, range) if range.is_empty() => Field::Empty,
            (b'"' | b't' | b'f', range) => Field::Text(&self.text[range]),
            (_, range) => Field::Number(&self.text[range]),
        }
    }
}
