//! Finds out whether records are a table or JSON, and then reads them as that.

use std::sync::Arc;

use super::RecordSpec;
use super::fields::Fields;
use super::header::{self, Search, Start};
use super::matches::Matches;
use super::objects::Objects;
use super::reader::Reader;
use super::table::{Supply, Table};
use crate::input::bookmark::{CarryOver, Header, Seam};
use crate::input::budget::Budget;
use crate::input::formats::{Format, Notes, Read};
use crate::input::shot::Shot;
use crate::input::text::{Dialect, Halt, Items, Text};

/// The format of records, which reads them as a table or as JSON once their start shows which they are, unless they are
/// lines under `--regex`.
pub(in crate::input) struct Detecting {
    spec: Arc<RecordSpec>,
    /// What `@source` gives.
    name: Arc<str>,
    supply: Supply,
    carry: CarryOver,
    text: Option<Text>,
    reader: Option<Reader>,
}

/// Whether a text starts as JSON does, and not as a header such as `[t],v`. In doubt it is taken for JSON.
fn starts_as_json(start: &[u8]) -> bool {
    let second = start.get(1..).unwrap_or_default().trim_ascii_start();
    let is_cell = || {
        start
            .split(|byte| b"}:\r\n".contains(byte))
            .nth(1)
            .is_some_and(|after| matches!(after, [b',' | b';' | b'\t' | b'|', ..]))
    };
    match (start.first(), second.first()) {
        (Some(b'{' | b'['), None) | (Some(b'\x1e'), _) => true,
        (Some(b'{'), Some(&first)) => first == b'"' || !is_cell(),
        (Some(b'['), Some(first)) => b"{[]\"-".contains(first) || first.is_ascii_digit() || second.starts_with(b"null"),
        _ => false,
    }
}

impl Detecting {
    pub fn new(spec: Arc<RecordSpec>, name: Arc<str>, mut text: Text, supply: Supply, carry: CarryOver) -> Self {
        text.lines.decode_as(spec.encoding);
        Self { spec, name, supply, carry, text: Some(text), reader: None }
    }

    /// The header of a table, and how messages name it. `None` for JSON.
    fn detect(
        spec: &RecordSpec,
        text: &mut Text,
        inherited: Option<&Header>,
    ) -> Result<Option<(Header, String)>, Halt> {
        if let Some(cells) = spec.header.clone() {
            return Ok(Some((Header { separator: 0, cells, numeric: 0 }, "`--header`".into())));
        }
        if spec.has_regexes() {
            return Ok(None);
        }
        text.skip_space()?;
        if spec.records_at.is_some() || starts_as_json(text.peek_visible()?) {
            return Ok(None);
        }
        let search = Search { text, wanted: &spec.wanted, has_quotes: spec.has_quotes, seen: Vec::new(), inherited };
        Ok(match search.run()? {
            Start::Header(header, line) => Some((header, format!("{}: the header", text.place(line)))),
            Start::Rows => {
                inherited.map(|header| (header.clone(), format!("{}: the header of the file before", text.name)))
            }
            Start::Json => None,
        })
    }
}

impl Format for Detecting {
    fn start(&mut self) -> Result<(), Halt> {
        let (spec, Some(text)) = (&self.spec, &mut self.text) else { return Ok(()) };
        let table = match Self::detect(spec, text, self.carry.header.as_ref())? {
            Some((header, whose)) => Some((header::columns(&header, &spec.wanted, &whose)?, header)),
            None => None,
        };
        self.reader = self.text.take().map(|text| {
            let fields: Box<dyn Fields> = match table {
                Some((columns, header)) => Box::new(Table::new(text, self.supply, header, columns, spec)),
                None if spec.has_regexes() => Box::new(Matches::new(text, Arc::clone(spec))),
                None => {
                    let items = Items::new(text, Dialect::Records, spec.records_at.as_deref());
                    Box::new(Objects::new(items, spec.wanted.clone()))
                }
            };
            Reader::new(Arc::clone(spec), Arc::clone(&self.name), fields, &self.carry)
        });
        Ok(())
    }

    fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt> {
        let (seam, header) = (self.carry.seam, self.carry.header.as_ref());
        if let Some(text) =
            self.text.as_mut().filter(|_| seam != Seam::Closed && (header.is_some() || self.spec.has_regexes()))
        {
            let is_whole = |line: &str| {
                header.map_or(seam == Seam::Truncated, |header| {
                    header::is_whole_line(line, header, seam, self.spec.has_quotes)
                })
            };
            let refusal = text.refuse_rest(&mut notes.digest, is_whole)?;
            self.carry.seam = Seam::Closed;
            if let Some(error) = refusal {
                return Ok(Some(Shot::refused(error).into()));
            }
        }
        self.start()?;
        self.reader.as_mut().map_or(Ok(None), |reader| reader.next(notes))
    }

    fn set_budget(&mut self, budget: Budget) {
        if let Some(text) = self.text.as_mut().or(self.reader.as_mut().map(|reader| reader.fields.text())) {
            text.set_budget(budget);
        }
    }

    fn is_unfinished(&self) -> bool {
        let before_header = self.text.as_ref().map(|text| text.lines.lacks_line_end);
        before_header.or(self.reader.as_ref().map(|reader| reader.fields.is_unfinished())).unwrap_or_default()
    }

    fn has_bare_lines(&self) -> bool {
        self.spec.has_regexes() || self.carry().header.is_some()
    }

    fn carry(&self) -> CarryOver {
        self.reader.as_ref().map_or_else(|| self.carry.clone(), |reader| reader.carry(self.carry.header.as_ref()))
    }

    fn take_summary(&mut self) -> Option<String> {
        self.reader.as_mut()?.take_summary()
    }
}
