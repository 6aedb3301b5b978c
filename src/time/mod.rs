//! Times as text. Fractions of a millisecond are dropped, and a leap second counts as the one before.
//!
//! A text is first taken apart into what it says, as `iso` or in a `format`. A `reader` then supplies what it
//! leaves out: the zone, the year, or which of two equal hours it is. Where that is in `doubt`, it says so.

mod doubt;
mod format;
mod iso;
mod periods;
mod reader;

pub(crate) use format::check as check_format;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::{TimeZone, TimeZoneDatabase};
pub(crate) use periods::{divides_day, period_start};
pub(crate) use reader::TimeReader;

const HOUR: i64 = 3_600_000;
const DAY: i64 = 24 * HOUR;
/// In the hour that comes twice when clocks go back, a time this far behind the last belongs to the second pass.
const LEAST_JUMP_BACK: i64 = 10 * 60_000;

/// What a text says of its zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Zone<'a> {
    Unstated,
    /// In milliseconds east of Greenwich.
    Offset(i64),
    Named(&'a str),
}

/// What a text says of its date.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Day {
    Unstated,
    WithoutYear { month: i8, day: i8 },
    Whole(Date),
}

/// What a text says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Written<'a> {
    Absolute(i64),
    Local { day: Day, since_midnight: i64, zone: Zone<'a> },
}

fn since_epoch(date: Date) -> i64 {
    date.duration_since(Date::constant(1970, 1, 1)).as_secs() * 1000
}

/// The machine's time.
pub(crate) fn now() -> i64 {
    Timestamp::now().as_millisecond()
}

/// The zone of this name in the system's database, or else in our copy of it. Many systems leave out the old names,
/// such as `US/Eastern`.
pub(crate) fn zone(name: &str) -> Result<TimeZone, String> {
    let unknown = |_| format!("there is no time zone `{}`; it has a name such as `Europe/Berlin`", name.escape_debug());
    TimeZone::get(name).or_else(|_| TimeZoneDatabase::bundled().get(name)).map_err(unknown)
}

/// The milliseconds of a time in RFC 3339 or ISO 8601. Unless it `needs_zone`, one without is in UTC.
pub(crate) fn parse(text: &str, needs_zone: bool) -> Option<i64> {
    match iso::parse(text)? {
        Written::Local { zone: Zone::Unstated, .. } if needs_zone => None,
        written => TimeReader::default().resolve(written).ok(),
    }
}

/// A time for people.
pub(crate) fn spell(milliseconds: i64) -> String {
    Timestamp::from_millisecond(milliseconds).map_or_else(|_| format!("{milliseconds} ms"), |time| time.to_string())
}

/// A field of `@now`, such as the `hour` of `@now.hour`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum TimeField {
    Second,
    Minute,
    Hour,
    Weekday,
    Day,
    Month,
    Year,
}

impl TimeField {
    pub const NAMES: [(&str, Self); 7] = [
        ("second", Self::Second),
        ("minute", Self::Minute),
        ("hour", Self::Hour),
        ("weekday", Self::Weekday),
        ("day", Self::Day),
        ("month", Self::Month),
        ("year", Self::Year),
    ];

    /// `None` for a time beyond the year 9999. Monday is weekday 1.
    pub fn of(self, milliseconds: i64, zone: &TimeZone) -> Option<i64> {
        let local = zone.to_datetime(Timestamp::from_millisecond(milliseconds).ok()?);
        Some(match self {
            Self::Second => local.second().into(),
            Self::Minute => local.minute().into(),
            Self::Hour => local.hour().into(),
            Self::Weekday => local.weekday().to_monday_one_offset().into(),
            Self::Day => local.day().into(),
            Self::Month => local.month().into(),
            Self::Year => local.year().into(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_of_rfc_3339_is_read() {
        let times = [
            ("1970-01-01T00:00:01.2349999999999999999Z", 1234),
            ("9999-12-31T23:59:59.999Z", 253_402_300_799_999),
            ("9999-12-31t23:59:60-23:59", 253_402_300_799_000 + 86_340_000),
            ("0000-01-01 01:00:00+01:00", -62_167_219_200_000),
            ("1969-12-31T23:59:59.9995z", -1),
            ("19700101T000002Z", 2000),
            ("1970-01-01 01:00:03 Europe/Berlin", 3000),
            ("1970-01-01T01:00:04+01:00[Europe/Berlin]", 4000),
            ("1970-01-01T01:00:05[Europe/Berlin]", 5000),
            ("1970-01-01 01:00:06 +0100 CET", 6000),
            ("1970-01-01 01:00:07 GMT+1", 7000),
            ("1970-01-01 01:00:08 UTC+01:00", 8000),
        ];
        for (text, time) in times {
            assert_eq!(parse(text, true), Some(time), "{text}");
        }
        for text in [
            "1970-01-01T00:00:01",
            "1970-02-30T00:00:00Z",
            "1970-01-01T24:00:00Z",
            "1970-01-01T00:00:01.Z",
            "1970-01-01 01:00:00 PM",
            "01/02/2026",
        ] {
            assert_eq!(parse(text, true), None, "{text}");
        }
        assert_eq!(parse("1970-01-02 00:00:01", false), Some(86_401_000));
    }
}
