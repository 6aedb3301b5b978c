//! The time of a record, as `--time` and `--time-format` describe it.

use std::ops::Range;

use super::fields::{Field, Fields, Wanted};
use super::number::short_integer;
use super::values::FieldHistory;
use crate::syntax::excerpt;
use crate::time::{self, TimeReader};

/// Each unit, with the nanoseconds in it.
const UNITS: [(&str, i64); 5] = [("s", 1_000_000_000), ("ms", MILLISECOND), ("us", 1000), ("µs", 1000), ("ns", 1)];
const MILLISECOND: i64 = 1_000_000;
/// The years from 2001 to 2286, in seconds.
const LIKELY_SECONDS: Range<i64> = 1_000_000_000..10_000_000_000;
const LIKELY_DATES: Range<i64> = 20_000_101..20_500_101;
/// The years from 2000 to 2049, in days since the end of 1899.
const LIKELY_DAYS: Range<i64> = 36_526..54_789;

#[derive(Clone, Default)]
pub(super) enum TimeSource {
    /// The machine's time.
    #[default]
    Arrival,
    Field {
        field: usize,
        /// The unit of a numeric time in nanoseconds, if the user has named one.
        unit: Option<i64>,
        format: Option<String>,
    },
}

/// If a number read as milliseconds looks like another unit or a date: which, and what to do.
fn likelier_reading(number: i64, field: &str) -> Option<String> {
    let units = [(1, "s", "seconds"), (1_000_000, "us", "microseconds"), (1_000_000_000, "ns", "nanoseconds")];
    if let Some((_, unit, word)) = units.iter().find(|(divisor, ..)| LIKELY_SECONDS.contains(&(number / divisor))) {
        return Some(format!("{word}; `--time {field}:{unit}` reads those"));
    }
    if LIKELY_DAYS.contains(&number) {
        let remedy = format!("export the field as a date, or give `--time {field}:ms` if it is right");
        return Some(format!("days as a spreadsheet counts them; {remedy}"));
    }
    let formats = [(1, "%Y%m%d"), (1_000_000, "%Y%m%d%H%M%S")];
    let is_date = |date: i64| LIKELY_DATES.contains(&date) && (101..=1231).contains(&(date % 10_000));
    let (_, format) = formats.iter().find(|(divisor, _)| is_date(number / divisor))?;
    Some(format!("a date; `--time-format {format}` reads that"))
}

impl TimeSource {
    pub fn new(written: &str, format: Option<String>, wanted: &mut Wanted) -> Result<Self, String> {
        if let Some(format) = &format {
            time::check_format(format)
                .map_err(|cause| format!("`{}` is no format of a time: {cause}", excerpt(format)))?;
        }
        if written == "@arrival" {
            return format.map_or(Ok(Self::Arrival), |_| Err("the time `@arrival` takes no format".into()));
        }
        let with_unit = |(name, unit)| Some((name, UNITS.iter().find(|(known, _)| *known == unit)?.1));
        let (name, unit) =
            written.rsplit_once(':').and_then(with_unit).map_or((written, None), |(name, unit)| (name, Some(unit)));
        let unquoted =
            name.strip_prefix('"').and_then(|name| name.strip_suffix('"')).filter(|name| !name.contains('"'));
        let field = wanted.position(unquoted.unwrap_or(name));
        wanted.joined = unquoted.is_none().then_some(field);
        Ok(Self::Field { field, unit, format })
    }

    pub fn field(&self) -> Option<usize> {
        if let Self::Field { field, .. } = self { Some(*field) } else { None }
    }
}

/// Reads the times of one source's records, and keeps what earlier records have shown.
#[derive(Default)]
pub(super) struct Times {
    pub time_source: TimeSource,
    pub reader: TimeReader,
    history: FieldHistory,
    last_arrival: i64,
    has_read_number: bool,
    /// What to warn of for the current record.
    pub warning: Option<String>,
}

impl Times {
    pub fn new(time_source: TimeSource, reader: TimeReader) -> Self {
        Self { time_source, reader, ..Self::default() }
    }

    pub fn read(&mut self, fields: &dyn Fields, name: &str, line: usize) -> Result<i64, String> {
        let TimeSource::Field { field, unit, format } = &self.time_source else {
            // The machine's clock may be set back, but times must not run backwards.
            self.last_arrival = self.last_arrival.max(time::now());
            return Ok(self.last_arrival);
        };
        let value = fields.get(*field);
        if let (Field::Text(text) | Field::Number(text), None | Some(MILLISECOND), None) = (value, *unit, format)
            && (self.has_read_number || unit.is_some())
            && let Some(milliseconds) = short_integer(text)
        {
            return Ok(milliseconds);
        }
        let text = value.text()?;
        if text.trim().is_empty() {
            return Err("it is empty".into());
        }
        if let Some(format) = format {
            let complain = |cause| format!("`{}` is not of the time's format: {cause}", excerpt(text));
            return self.reader.read_as(format, text).map_err(complain);
        }
        let nanoseconds = unit.unwrap_or(MILLISECOND);
        let factor = (nanoseconds / MILLISECOND).max(1);
        let scaled = if let Ok(number) = text.parse::<i64>() {
            number.checked_mul(factor)
        } else if let Some(time) = self.reader.read(text) {
            return time.map_err(|cause| format!("`{}` is no time: {cause}", excerpt(text)));
        } else {
            self.history.decimal(fields, *field, line, false).ok().and_then(|number| number.times(factor as u64, true))
        };
        let scaled = scaled.ok_or_else(|| {
            let remedy = "`--time-format` takes any other, such as '%d/%m/%Y %H:%M'";
            format!("expected a number or an RFC 3339 time, found `{}`; {remedy}", excerpt(text))
        })?;
        if unit.is_none() && !std::mem::replace(&mut self.has_read_number, true) {
            self.warning = likelier_reading(scaled, name)
                .map(|reading| format!("this is read as milliseconds, but looks like {reading}"));
        }
        Ok(scaled.div_euclid((MILLISECOND / nanoseconds).max(1)))
    }
}
