//! Records as JSON objects, one after another or in an array.

use super::fields::{Field, Fields, Wanted};
use super::paths::{Found, Members};
use crate::input::formats::Notes;
use crate::input::parse::json::syntax_error;
use crate::input::parse::refusal;
use crate::input::shot::Located;
use crate::input::text::{Halt, Items, Refusable, Text};
use crate::syntax::excerpt;

pub(super) struct Objects {
    items: Items,
    wanted: Wanted,
    /// The fields of the current record.
    found: Vec<Found>,
    is_first: bool,
    /// The text of the last record.
    last: String,
}

impl Objects {
    pub fn new(items: Items, wanted: Wanted) -> Self {
        Self { items, found: vec![Found::default(); wanted.names.len()], wanted, is_first: true, last: String::new() }
    }

    fn find(&mut self, members: &Members<'_>, field: usize) -> serde_json::Result<()> {
        let found = &mut self.found[field];
        found.look_up(|found| found.find(members, &self.wanted.names[field]))?;
        let is_there = |name: &str| {
            let mut whole = Found::default();
            whole.look_up(|whole| whole.find(members, name)).is_ok() && whole.is_there()
        };
        if let Some(parts) = self.wanted.parts(field, is_there).filter(|_| !found.is_there()) {
            for name in parts {
                let mut part = Found::default();
                part.look_up(|part| part.find(members, name))?;
                found.join(part.field().text().unwrap_or_default());
            }
        }
        Ok(())
    }

    fn read(&mut self, item: &Located, notes: &mut Notes) -> Refusable<usize> {
        let members: Members<'_> = serde_json::from_str(&item.text).map_err(|error| {
            let (at, cause) = syntax_error(&item.text, &error, "record");
            refusal(&item.place(at), &cause)
        })?;
        for field in 0..self.found.len() {
            if let Err(error) = self.find(&members, field) {
                self.found[field].fail(&error);
            }
        }
        if std::mem::take(&mut self.is_first)
            && !self.found.iter().any(Found::is_there)
            && let Some(key) = members.key_of_records().map(excerpt)
        {
            let place = self.items.text.place(item.line);
            let remedy = format!("if the records are those in `{key}`, give `--records-at {key}`");
            notes.warnings.push(format!("warning: {place}: this record has none of the fields; {remedy}"));
        }
        Ok(item.line)
    }
}

impl Fields for Objects {
    fn advance(&mut self, notes: &mut Notes) -> Result<Option<Refusable<usize>>, Halt> {
        Ok(self.items.next(&mut notes.digest)?.map(|item| {
            let item = item?;
            let line = self.read(&item, notes);
            self.last = item.text;
            line
        }))
    }

    fn get(&self, field: usize) -> Field<'_> {
        self.found[field].field()
    }

    fn text(&mut self) -> &mut Text {
        &mut self.items.text
    }

    fn take_text(&mut self) -> String {
        std::mem::take(&mut self.last)
    }

    fn is_unfinished(&self) -> bool {
        self.items.is_unfinished()
    }
}
