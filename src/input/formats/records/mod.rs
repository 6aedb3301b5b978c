//! Records as events. A `table`, some `objects` or the `matches` of lines give `fields`, and the `reader` fills a `pattern` with their
//! `values`.

mod clock;
mod cutter;
mod detection;
mod fields;
mod header;
mod matches;
mod number;
mod objects;
mod paths;
mod pattern;
mod reader;
mod table;
mod values;

use clock::TimeSource;
pub(in crate::input) use detection::Detecting;
use encoding_rs::Encoding;
use fields::Wanted;
use jiff::tz::TimeZone;
use matches::LinePattern;
use pattern::Pattern;
pub(in crate::input) use table::Supply;

use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::events::{Head, Implied};
use crate::options::Warn;
use crate::syntax::ast::Signature;
use crate::syntax::excerpt;
use crate::time;

/// How the records of [`Shots::records`](crate::Shots::records) become events.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Records {
    patterns: Vec<String>,
    time: Option<String>,
    time_format: Option<String>,
    time_zone: Option<String>,
    encoding: Option<String>,
    header: Option<Vec<String>>,
    records_at: Option<String>,
    no_quotes: bool,
    offset: Option<String>,
    regexes: Vec<String>,
    pub(in crate::input) is_table: bool,
    pub(in crate::input) budget: Budget,
    pub(in crate::input) warn: Warn,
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

    /// Makes each line a record, whose fields are the named groups of the first such pattern that matches it. Lines that
    /// match none are skipped.
    pub fn regex(mut self, pattern: impl Into<String>) -> Self {
        self.regexes.push(pattern.into());
        self
    }

    /// The field with the time: RFC 3339 or milliseconds, or other units as `FIELD:s`, `:us` and `:ns`.
    /// `Date,Time` joins several fields, and `@arrival` is the machine's time.
    pub fn time(self, field: impl Into<String>) -> Self {
        Self { time: Some(field.into()), ..self }
    }

    /// The format of the time, as for `strptime`.
    pub fn time_format(self, format: impl Into<String>) -> Self {
        Self { time_format: Some(format.into()), ..self }
    }

    /// The zone of times that have none, such as `Europe/Berlin`. Default: UTC.
    pub fn time_zone(self, name: impl Into<String>) -> Self {
        Self { time_zone: Some(name.into()), ..self }
    }

    /// The names of the columns, for a table that has no header.
    pub fn header(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { header: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// The path to the array of records in a JSON document, such as `data`.
    pub fn records_at(self, path: impl Into<String>) -> Self {
        Self { records_at: Some(path.into()), ..self }
    }

    /// Without them, a quote in a table is text. Default: true.
    pub fn quotes(self, quotes: bool) -> Self {
        Self { no_quotes: !quotes, ..self }
    }

    /// The fields with a broker's offset, as `offset`, `partition,offset` or `topic,partition,offset`. A record that
    /// has counted by those is skipped.
    pub fn offset(self, fields: impl Into<String>) -> Self {
        Self { offset: Some(fields.into()), ..self }
    }

    /// The encoding of every line, such as `shift_jis`. Default: UTF-8, or else Windows-1252 with a warning.
    pub fn encoding(self, label: impl Into<String>) -> Self {
        Self { encoding: Some(label.into()), ..self }
    }

    /// The names of the fields that it needs.
    #[doc(hidden)]
    pub fn fields(&self) -> Result<Vec<String>, Error> {
        RecordSpec::new(self).map(|spec| spec.wanted.required().map(|field| spec.wanted.names[field].clone()).collect())
    }

    /// As [`Shots::max_memory`](crate::Shots::max_memory), and for the header too.
    pub fn max_memory(self, bytes: u64) -> Self {
        Self { budget: Budget::new(bytes), ..self }
    }

    /// Receives each warning, ready to print, and at the end the count of records that lacked a field.
    pub fn on_warning(self, receiver: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { warn: Warn::new(receiver), ..self }
    }
}

/// The options of [`Records`], checked and parsed.
pub(in crate::input) struct RecordSpec {
    wanted: Wanted,
    patterns: Vec<Pattern>,
    time_source: Option<TimeSource>,
    zone: Option<TimeZone>,
    encoding: Option<&'static Encoding>,
    header: Option<Vec<String>>,
    records_at: Option<String>,
    has_quotes: bool,
    regexes: Vec<LinePattern>,
    /// The fields that name the partition, and last that of the offset.
    offset: Vec<usize>,
    /// A hash of the options, which differs if the records are read in another way.
    pub hash: u64,
}

fn encoding(label: &str) -> Result<&'static Encoding, String> {
    // Python's names for some encodings differ from the standard labels.
    let spellings =
        [label.to_owned(), label.replace('_', "-"), label.replace(['-', '_'], ""), label.replace("-sig", "")];
    let found = spellings.iter().find_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    found.ok_or_else(|| format!("there is no encoding `{}`", excerpt(label)))
}

impl RecordSpec {
    pub fn signatures(&self) -> impl Iterator<Item = Signature> {
        self.patterns.iter().map(Pattern::signature)
    }

    pub fn heads(&self) -> Vec<Head> {
        self.patterns.iter().map(|pattern| pattern.head.clone()).collect()
    }

    /// Those of the patterns that have `@row`.
    pub fn signatures_with_rows(&self) -> impl Iterator<Item = Signature> {
        self.patterns.iter().filter(|pattern| pattern.has_row()).map(Pattern::signature)
    }

    pub fn numbered_columns(&self) -> impl Iterator<Item = (Signature, usize)> {
        self.patterns.iter().flat_map(|pattern| pattern.numbered_columns().map(|column| (pattern.signature(), column)))
    }

    pub fn new(records: &Records) -> Result<Self, Error> {
        Self::parse(records).map_err(|cause| Error::new(ErrorKind::Options, cause))
    }

    fn parse(records: &Records) -> Result<Self, String> {
        let Records {
            patterns,
            time,
            time_format,
            time_zone,
            encoding: label,
            header,
            records_at,
            no_quotes,
            offset,
            regexes,
            is_table,
            ..
        } = records;
        if header.is_some() && records_at.is_some() {
            return Err("`--header` is for a table, and `--records-at` for JSON".into());
        }
        if !regexes.is_empty() && (header.is_some() || records_at.is_some()) {
            return Err("`--regex` is for lines, and goes with neither `--header` nor `--records-at`".into());
        }
        let mut wanted = Wanted::default();
        let mut implied = vec![("@source", Implied::Source)];
        implied.extend((!is_table).then_some(("@seq", Implied::Sequence)));
        implied.extend(time.as_ref().map(|_| ("@time", Implied::Time)));
        let all =
            format!("{:?}", (patterns, time, time_format, time_zone, label, header, records_at, no_quotes, offset))
                + &regexes.concat();
        let patterns = patterns.iter().map(|text| Pattern::parse(text, &mut wanted, &implied));
        let patterns = patterns.collect::<Result<Vec<_>, _>>()?;
        let time_source =
            time.as_deref().map(|field| TimeSource::new(field, time_format.clone(), &mut wanted)).transpose()?;
        let offset = offset.iter().flat_map(|fields| fields.split(','));
        let offset = Vec::from_iter(offset.map(|name| wanted.position(name.trim())));
        let in_every_record = Vec::from_iter(time_source.iter().filter_map(TimeSource::field).chain(offset.clone()));
        Ok(Self {
            regexes: matches::compile(regexes, &wanted, &patterns, &in_every_record)?,
            patterns,
            time_source,
            zone: time_zone.as_deref().map(time::zone).transpose()?,
            encoding: label.as_deref().map(encoding).transpose()?,
            header: header.clone(),
            records_at: records_at.clone(),
            has_quotes: !no_quotes,
            offset,
            wanted,
            hash: xxhash_rust::xxh3::xxh3_64(all.as_bytes()),
        })
    }

    pub fn has_regexes(&self) -> bool {
        !self.regexes.is_empty()
    }

    pub fn has_times(&self) -> bool {
        self.time_source.is_some()
    }

    /// Whether the records get the machine's time.
    pub fn has_arrival_times(&self) -> bool {
        matches!(self.time_source, Some(TimeSource::Arrival))
    }

    pub fn has_offsets(&self) -> bool {
        !self.offset.is_empty()
    }

    pub fn has_partitions(&self) -> bool {
        self.offset.len() > 1
    }
}
