//! Makes the events of each record of one text.

use std::sync::Arc;

use super::RecordSpec;
use super::clock::Times;
use super::fields::{Field, Fields, LONGEST_TEXT};
use super::pattern::{Conversion, Parameter};
use super::values::{FieldHistory, is_missing};
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{CarryOver, Header};
use crate::input::events::{Argument, Implied, Layout, Packer};
use crate::input::formats::{Notes, Offset, Read};
use crate::input::shot::{Base, Shot};
use crate::input::text::Halt;
use crate::syntax::excerpt;
use crate::time::TimeReader;

/// A field that none of the first this many records has gets a warning at once, as a stream may never end.
const NEVER_THERE: u64 = 10;
/// The most bytes of a partition's name, which is stored with each shot.
const LONGEST_PARTITION: usize = 300;

/// The field, and what is wrong with it.
type Complaint = (usize, String);

pub(super) struct Reader {
    spec: Arc<RecordSpec>,
    layout: Arc<Layout>,
    packer: Packer,
    pub fields: Box<dyn Fields>,
    times: Option<Times>,
    /// One for each wanted field.
    histories: Vec<FieldHistory>,
    records: u64,
    /// How many records made fewer events than there are patterns, since the last summary.
    incomplete: u64,
    /// How many lines have matched no `--regex` since then.
    unmatched: u64,
    has_named_encoding: bool,
}

impl Reader {
    pub fn new(spec: Arc<RecordSpec>, name: Arc<str>, mut fields: Box<dyn Fields>, carry: &CarryOver) -> Self {
        let mut histories = vec![FieldHistory::default(); spec.wanted.names.len()];
        for (name, history) in spec.wanted.names.iter().zip(&mut histories) {
            for &(_, separator) in carry.decimal_separators.iter().filter(|(known, _)| known == name) {
                history.learn(separator);
            }
        }
        Self {
            layout: Arc::new(Layout { source: fields.text().name.clone(), name, heads: spec.heads() }),
            packer: Packer::default(),
            fields,
            times: spec
                .time_source
                .clone()
                .map(|time_source| Times::new(time_source, TimeReader::new(spec.zone.clone(), carry.time))),
            histories,
            records: 0,
            incomplete: 0,
            unmatched: 0,
            has_named_encoding: false,
            spec,
        }
    }

    /// What the next file inherits. `header` is the header of the file before this one.
    pub fn carry(&self, header: Option<&Header>) -> CarryOver {
        let separators = self.spec.wanted.names.iter().zip(&self.histories);
        CarryOver {
            header: self.fields.header().or(header).cloned(),
            time: self.times.as_ref().and_then(|times| times.reader.last()),
            decimal_separators: separators
                .filter_map(|(name, history)| Some((name.clone(), history.separator()?)))
                .collect(),
            ..CarryOver::default()
        }
    }

    fn about(&self, line: usize, (field, cause): &Complaint) -> String {
        format!("{}:{line}: field `{}`: {cause}", self.layout.source, excerpt(&self.spec.wanted.names[*field]))
    }

    fn offset(&self) -> Result<Option<Box<Offset>>, Complaint> {
        let Some((&field, parts)) = self.spec.offset.split_last() else { return Ok(None) };
        let text = |field| self.fields.get(field).text().map_err(|cause| (field, cause));
        let offset = text(field)?.parse().ok().filter(|&offset| offset >= 0);
        let offset = offset.ok_or_else(|| (field, "expected an offset, which is an integer from 0".to_owned()))?;
        let mut partition = if parts.is_empty() { "0".into() } else { String::new() };
        for &field in parts {
            let part = text(field)?;
            if part.is_empty() || partition.len() + part.len() > LONGEST_PARTITION {
                return Err((field, format!("expected a partition, of 1 to {LONGEST_PARTITION} bytes")));
            }
            // Several fields are joined by `/`, so that is escaped in them.
            if parts.len() == 1 {
                partition += part;
            } else {
                partition.extend(Some('/').filter(|_| !partition.is_empty()));
                partition += &part.replace('%', "%25").replace('/', "%2F");
            }
        }
        Ok(Some(Box::new(Offset { partition, offset })))
    }

    fn shot(&mut self, line: usize) -> Result<Box<Shot>, Complaint> {
        let read_time = |times: &mut Times| {
            let field = times.time_source.field().unwrap_or(0);
            let name = self.spec.wanted.names.get(field).map_or("", String::as_str);
            times.read(&*self.fields, name, line).map_err(|cause| (field, cause))
        };
        let time = self.times.as_mut().map(read_time).transpose()?;
        let mut is_complete = true;
        self.packer.clear();
        for pattern in &self.spec.patterns {
            let start = self.packer.start_event();
            let (mut is_lacking, mut complaint) = (false, None);
            for &parameter in &pattern.parameters {
                let is_field = |field: usize| {
                    self.histories[field].has_been_there || !matches!(self.fields.get(field), Field::Empty)
                };
                let (field, conversion) = match parameter {
                    Parameter::Field(field, conversion) => (field, conversion),
                    Parameter::Implied(_, field) if is_field(field) => (field, Conversion::ByLook),
                    Parameter::Implied(implied, _) => {
                        self.packer.argument(Argument::Implied(implied));
                        continue;
                    }
                    Parameter::Row => {
                        self.packer.argument(Argument::Implied(Implied::Row));
                        continue;
                    }
                };
                let history = &mut self.histories[field];
                let value = self.fields.get(field);
                history.has_been_there |= !matches!(value, Field::Empty);
                if let Some(number) = history.plain_integer(value, conversion) {
                    self.packer.argument(Argument::Integer(number));
                    continue;
                }
                if is_missing(value, conversion) {
                    history.lacking += u64::from(!std::mem::replace(&mut is_lacking, true));
                    continue;
                }
                if matches!(conversion, Conversion::Integer | Conversion::Times(_))
                    && history.is_ambiguous(&*self.fields, field)
                {
                    history.look_ahead(&mut *self.fields, field);
                    let mut separators = self.histories.iter().filter_map(FieldHistory::separator);
                    self.histories[field].separator_of_others =
                        separators.next().filter(|&first| separators.all(|separator| separator == first));
                }
                match self.histories[field].convert(&*self.fields, field, conversion, line) {
                    Ok(argument) => self.packer.argument(argument),
                    Err(cause) => complaint = complaint.or(Some((field, cause))),
                }
            }
            if is_lacking {
                self.packer.drop_event(start);
                is_complete = false;
            } else if let Some(complaint) = complaint {
                return Err(complaint);
            }
        }
        let events = self.packer.finish(&self.layout, line);
        // Lines of several kinds each have the fields of some patterns only.
        self.incomplete += u64::from(!is_complete && (events.is_empty() || !self.spec.has_regexes()));
        Ok(Box::new(Shot { time, ..Shot::of(Base::Record(events)) }))
    }

    /// Adds what is worth a warning about the current record.
    fn warn(&mut self, line: usize, warnings: &mut Vec<String>) {
        let place = || format!("{}:{line}", self.layout.source);
        warnings.extend(self.times.as_mut().and_then(|times| times.reader.doubt.warning(place)));
        let mut complaints = Vec::new();
        if let Some(times) = &mut self.times
            && let Some(field) = times.time_source.field()
            && let Some(warning) = times.warning.take()
        {
            complaints.push((field, warning));
        }
        for (field, history) in self.histories.iter_mut().enumerate() {
            if let Some(warning) = history.warning.take() {
                complaints.push((field, warning));
            }
            if self.records == NEVER_THERE && history.lacking > 0 && !history.has_been_there && !self.spec.has_regexes()
            {
                complaints.push((
                    field,
                    format!(
                        "none of the first {NEVER_THERE} records has it, so they make no event of it; check its name"
                    ),
                ));
            }
        }
        warnings.extend(complaints.iter().map(|complaint| format!("warning: {}", self.about(line, complaint))));
    }

    pub fn next(&mut self, notes: &mut Notes) -> Result<Option<Read>, Halt> {
        let record = self.fields.advance(notes)?;
        notes.warnings.extend(self.fields.text().take_zeros());
        if let Some(line) = self.fields.text().lines.first_fallback
            && !std::mem::replace(&mut self.has_named_encoding, true)
        {
            let cause = "this is not UTF-8, and is read as Windows-1252; `--encoding` names another";
            notes.warnings.push(format!("warning: {}:{line}: {cause}", self.layout.source));
        }
        let line = match record {
            Some(Ok(line)) if self.fields.is_record() => line,
            Some(Ok(_)) => {
                self.unmatched += u64::from(!self.fields.take_text().trim().is_empty());
                return Ok(Some(Shot::of(Base::Unmatched).into()));
            }
            Some(Err(error)) => return Ok(Some(Shot { record: self.take_text(), ..Shot::refused(error) }.into())),
            None => return Ok(None),
        };
        self.records += 1;
        let (shot, offset) = match self.offset() {
            Ok(offset) => (self.shot(line), offset),
            Err(complaint) => (Err(complaint), None),
        };
        self.warn(line, &mut notes.warnings);
        let refuse = |complaint| Box::new(Shot::refused(Error::new(ErrorKind::Shot, self.about(line, &complaint))));
        let mut shot = shot.unwrap_or_else(refuse);
        shot.record = self.take_text();
        Ok(Some(Read { shot, offset }))
    }

    fn take_text(&mut self) -> Option<String> {
        let text = self.fields.take_text();
        let text = if text.len() > LONGEST_TEXT { text[..text.floor_char_boundary(LONGEST_TEXT)].into() } else { text };
        Some(text).filter(|text| !text.is_empty())
    }

    pub fn take_summary(&mut self) -> Option<String> {
        let doubt = self.times.as_mut().and_then(|times| times.reader.doubt.warning_at_end());
        let unmatched = match std::mem::take(&mut self.unmatched) {
            0 => None,
            1 => Some("1 line matches no `--regex`, and is".into()),
            count => Some(format!("{count} lines match no `--regex`, and are")),
        };
        let unmatched = unmatched.map(|lines: String| format!("warning: {}: {lines} skipped", self.layout.source));
        doubt.into_iter().chain(self.take_incomplete()).chain(unmatched).reduce(|first, second| first + "\n" + &second)
    }

    fn take_incomplete(&mut self) -> Option<String> {
        let count = std::mem::take(&mut self.incomplete);
        let lacking = self.histories.iter_mut().map(|history| std::mem::take(&mut history.lacking));
        let lacking = self.spec.wanted.names.iter().zip(lacking).filter(|&(_, count)| count > 0);
        let fields: Vec<_> = lacking.map(|(name, count)| format!("`{}` in {count}", excerpt(name))).collect();
        let records = if count == 1 { "record has" } else { "records have" };
        let (source, fields) = (&self.layout.source, fields.join(", "));
        (count > 0).then(|| {
            format!("warning: {source}: {count} {records} an empty or missing field, which makes no event: {fields}")
        })
    }
}
