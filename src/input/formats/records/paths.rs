//! Finds the value at a path in JSON.

use std::borrow::Cow;

use serde::Deserialize;
use serde::de::{MapAccess, Visitor};
use serde_json::value::RawValue;
use smallvec::SmallVec;

use super::fields::{Field, MOST_FIELDS};
use crate::input::parse::json::syntax_error;

#[derive(Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

/// The members of an object, with their values unread, so that a number keeps its digits.
pub(super) struct Members<'a>(SmallVec<[(Key<'a>, &'a RawValue); 8]>);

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
    fn get(&self, name: &str, ignores_case: bool) -> Option<&'a str> {
        let find =
            |same: fn(&str, &str) -> bool| self.0.iter().rfind(|(key, _)| same(&key.0, name)).map(|&(_, value)| value);
        find(str::eq).or_else(|| ignores_case.then(|| find(str::eq_ignore_ascii_case))?).map(RawValue::get)
    }

    /// The first key whose value is an array of objects.
    pub fn key_of_records(&self) -> Option<&str> {
        let has_records = |raw: &str| raw.strip_prefix('[').is_some_and(|rest| rest.trim_start().starts_with('{'));
        self.0.iter().find(|(_, value)| has_records(value.get())).map(|(key, _)| &*key.0)
    }
}

const BROKEN: u8 = b'!';

/// The value of a field that was looked up in JSON, or joined from several cells.
#[derive(Clone, Default)]
pub(super) struct Found {
    /// The first byte of the value's JSON, 0 if there is no value, or `BROKEN`.
    kind: u8,
    text: String,
    /// Whether the lookup under way ignores letter case, and whether some record has had the field as it is spelled.
    ignores_case: bool,
    has_been_exact: bool,
}

impl Found {
    pub fn clear(&mut self) {
        self.kind = 0;
        self.text.clear();
    }

    /// Finds the field of one record. A key in another letter case stands for it only until a record has its own.
    pub fn look_up(&mut self, find: impl Fn(&mut Self) -> serde_json::Result<()>) -> serde_json::Result<()> {
        self.clear();
        self.ignores_case = false;
        find(self)?;
        self.has_been_exact |= self.is_there();
        self.ignores_case = !self.has_been_exact;
        if self.ignores_case { find(self) } else { Ok(()) }
    }

    pub fn is_there(&self) -> bool {
        self.kind != 0
    }

    pub fn field(&self) -> Field<'_> {
        match self.kind {
            b'{' | b'[' => Field::Nested,
            BROKEN => Field::Broken(&self.text),
            _ if self.text.is_empty() => Field::Empty,
            b'"' | b't' | b'f' => Field::Text(&self.text),
            _ => Field::Number(&self.text),
        }
    }

    /// Adds some text, after a space if it has some already.
    pub fn join(&mut self, text: &str) {
        if self.is_there() {
            self.text.push(' ');
        }
        self.kind = b'"';
        self.text += text;
    }

    /// Notes why the lookup failed.
    pub fn fail(&mut self, error: &serde_json::Error) {
        self.kind = BROKEN;
        self.text = syntax_error("", error, "in a string").1;
    }

    fn set(&mut self, raw: &str) -> serde_json::Result<()> {
        self.kind = raw.as_bytes()[0];
        match self.kind {
            b'"' => self.text += &serde_json::from_str::<Key<'_>>(raw)?.0,
            b'{' | b'[' | b'n' => {}
            _ => self.text += raw,
        }
        Ok(())
    }

    /// Looks for a path in an object. A key with dots in it takes precedence over a nested path.
    pub fn find(&mut self, members: &Members<'_>, path: &str) -> serde_json::Result<()> {
        if let Some(raw) = members.get(path, self.ignores_case) {
            return self.set(raw);
        }
        for (point, _) in path.match_indices('.') {
            if let Some(raw) = members.get(&path[..point], self.ignores_case).filter(|_| !self.is_there()) {
                self.find_in(raw, &path[point + 1..])?;
            }
        }
        Ok(())
    }

    /// Looks for a path in any value, also in a string that holds JSON.
    pub fn find_in(&mut self, json: &str, path: &str) -> serde_json::Result<()> {
        match json.trim_start().bytes().next() {
            Some(b'{') => self.find(&serde_json::from_str(json)?, path),
            Some(b'"') => self.find_in(&serde_json::from_str::<Key<'_>>(json)?.0, path),
            Some(b'[') => {
                let (index, rest) = path.split_once('.').map_or((path, None), |(index, rest)| (index, Some(rest)));
                let items: Vec<&RawValue> = serde_json::from_str(json)?;
                match (index.parse().ok().and_then(|index: usize| items.get(index)), rest) {
                    (Some(item), Some(rest)) => self.find_in(item.get(), rest),
                    (Some(item), None) => self.set(item.get()),
                    (None, _) => Ok(()),
                }
            }
            _ => Ok(()),
        }
    }
}
