//! Records as events. A `table` or some `objects` give fields, and a `pattern` makes a fact of them.

mod number;
mod objects;
mod pattern;
mod table;

use std::io::Read;
use std::sync::Arc;

use objects::Objects;
use pattern::{Clock, Field, Fields, Pattern};
use table::Table;

use super::budget::Budget;
use super::events::{Layout, Packer};
use super::parse::refusal;
use super::shot::{Base, Shot};
use super::sources::stream::Items;
use super::sources::{Digest, Source};
use crate::error::{Error, ErrorKind};
use crate::options::Warn;
use crate::syntax::encoding::Lines;
use crate::syntax::excerpt;

/// How the records of [`Shots::records`](crate::Shots::records) become events.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Records {
    patterns: Vec<String>,
    time: Option<String>,
    time_format: Option<String>,
    encoding: Option<String>,
    budget: Budget,
    warn: Warn,
}

impl Records {
    /// No event is made until a pattern is added.
    pub fn new() -> Self {
        Self::default()
    }

    /// Makes one event of each record, as in `temp(sensor:symbol, "Temp (C)"*10)`.
    pub fn fact(mut self, pattern: impl Into<String>) -> Self {
        self.patterns.push(pattern.into());
        self
    }

    /// The field with the time: RFC 3339 or milliseconds, or seconds as `FIELD:s`.
    pub fn time(self, field: impl Into<String>) -> Self {
        Self { time: Some(field.into()), ..self }
    }

    /// The format of the time, as for `strptime`.
    pub fn time_format(self, format: impl Into<String>) -> Self {
        Self { time_format: Some(format.into()), ..self }
    }

    /// The encoding of text that is not Unicode, such as `shift_jis`. Default: Windows-1252, with a warning.
    pub fn encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// As [`Shots::max_memory`](crate::Shots::max_memory), and for the header too.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { budget: Budget::new(bytes), ..self }
    }

    /// Receives each warning, ready to print, and at the end the count of records that lacked a field.
    pub fn on_warning(self, receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { warn: Warn::new(receiver), ..self }
    }

    pub(super) fn open(&self, name: &str, input: impl Read + Send + 'static) -> Result<Box<dyn Source>, Error> {
        let wrong = |cause| Error::new(ErrorKind::Options, cause);
        let mut names = Vec::new();
        let patterns: Vec<_> = self
            .patterns
            .iter()
            .map(|text| Pattern::parse(text, &mut names))
            .collect::<Result<_, _>>()
            .map_err(wrong)?;
        let clock = self.time.as_deref().map(|field| Clock::new(field, self.time_format.clone(), &mut names));
        let mut lines = Lines::new(input);
        self.decode(name, &mut lines).map_err(wrong)?;
        let name = Arc::<str>::from(name);
        let first = lines.first_visible().map_err(|cause| Error::io(format_args!("cannot read {name}"), &cause))?;
        let fields: Box<dyn Fields> = match first {
            Some(b'{' | b'[') => Box::new(Objects::new(Items::new(Arc::clone(&name), lines, self.budget), &names)),
            _ => Box::new(Table::open(Arc::clone(&name), lines, &names, self.budget)?),
        };
        Ok(Box::new(Reader {
            lacking: vec![0; names.len()],
            incomplete: 0,
            layout: Arc::new(Layout { source: name, heads: patterns.iter().map(Pattern::head).collect() }),
            packer: Packer::default(),
            names,
            fields,
            patterns,
            clock,
            warn: self.warn.clone(),
        }))
    }

    fn decode(&self, name: &str, lines: &mut Lines<'_>) -> Result<(), String> {
        let Some(label) = &self.encoding else {
            let (warn, name) = (self.warn.clone(), name.to_owned());
            let assume = move |line| {
                warn.say(&format!(
                    "warning: {name}:{line}: this is not UTF-8, and is read as Windows-1252; `--encoding` names another"
                ))
            };
            lines.fall_back_on(encoding_rs::WINDOWS_1252, Box::new(assume));
            return Ok(());
        };
        let encoding = encoding_rs::Encoding::for_label(label.as_bytes())
            .ok_or_else(|| format!("there is no encoding `{}`", excerpt(label)))?;
        lines.fall_back_on(encoding, Box::new(|_| {}));
        Ok(())
    }
}

struct Reader {
    layout: Arc<Layout>,
    packer: Packer,
    /// The fields that the patterns and the clock read.
    names: Vec<String>,
    fields: Box<dyn Fields>,
    patterns: Vec<Pattern>,
    clock: Option<Clock>,
    /// How many records made fewer events than there are patterns, and how often each field was the cause.
    incomplete: u64,
    lacking: Vec<u64>,
    warn: Warn,
}

impl Reader {
    fn shot(&mut self, line: usize) -> Result<Shot, Error> {
        let refuse = |(field, cause): (usize, String)| {
            refusal(
                &format!("{}:{line}", self.layout.source),
                &format!("field `{}`: {cause}", excerpt(&self.names[field])),
            )
        };
        let time = self.clock.as_ref().map(|clock| clock.read(&*self.fields)).transpose().map_err(refuse)?;
        let mut is_complete = true;
        self.packer.clear();
        for pattern in &self.patterns {
            let lacking = pattern.fields().find(|&field| matches!(self.fields.get(field), Field::Empty));
            self.packer.head(lacking.is_none());
            match lacking {
                Some(field) => self.lacking[field] += 1,
                None => pattern.fill(&*self.fields, &mut self.packer).map_err(refuse)?,
            }
            is_complete &= lacking.is_none();
        }
        self.incomplete += u64::from(!is_complete);
        let shot = Shot { time, ..Shot::of(Base::Record(self.packer.finish(&self.layout, line))) };
        Ok(shot)
    }
}

impl Source for Reader {
    fn next(&mut self, digest: &mut Digest) -> Option<Shot> {
        if let Some(line) = self.fields.advance(digest).transpose() {
            return Some(line.and_then(|line| self.shot(line)).unwrap_or_else(Shot::refused));
        }
        let count = std::mem::take(&mut self.incomplete);
        if count > 0 {
            let lacking = self.names.iter().zip(&self.lacking).filter(|(_, count)| **count > 0);
            let fields: Vec<_> = lacking.map(|(name, count)| format!("`{}` in {count}", excerpt(name))).collect();
            let records = if count == 1 { "record has" } else { "records have" };
            self.warn.say(&format!(
                "warning: {}: {count} {records} an empty or missing field, which makes no event: {}",
                self.layout.source,
                fields.join(", ")
            ));
        }
        None
    }

    fn set_budget(&mut self, budget: Budget) {
        self.fields.set_budget(budget);
    }
}
