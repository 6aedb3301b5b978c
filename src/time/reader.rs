//! Reads the times of one source in order. What a time leaves out is taken from the zone and from the time before.

use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::{AmbiguousOffset, Offset, TimeZone};

use super::doubt::{Doubt, Passes};
use super::{DAY, Day, HOUR, LEAST_JUMP_BACK, Written, Zone, format, iso, since_epoch};

/// Once the second pass has begun, a time belongs to the first only if it would then be at most this far behind.
const MOST_LATENESS: i64 = 60_000;

/// The abbreviations that mean one thing, with their hours east of Greenwich. `CST`, `IST` and `BST` do not.
#[rustfmt::skip]
const ABBREVIATIONS: [(&str, i64); 29] = [
    ("UTC", 0), ("UT", 0), ("GMT", 0), ("Z", 0),
    ("WET", 0), ("WEST", 1), ("CET", 1), ("CEST", 2), ("EET", 2), ("EEST", 3), ("MSK", 3), ("SAST", 2),
    ("EST", -5), ("EDT", -4), ("CDT", -5), ("MST", -7), ("MDT", -6), ("PST", -8), ("PDT", -7),
    ("AKST", -9), ("AKDT", -8), ("HST", -10),
    ("HKT", 8), ("JST", 9), ("KST", 9), ("AEST", 10), ("AEDT", 11), ("NZST", 12), ("NZDT", 13),
];

#[derive(Clone, Debug, Default)]
pub(crate) struct TimeReader {
    /// The zone of times that state none. Default: UTC.
    zone: Option<TimeZone>,
    last: Option<i64>,
    /// The last time that was in an hour which comes twice. Times outside that hour do not change it.
    last_of_twice: Option<i64>,
    /// The step between the last two times, as long as every time has been later than the one before.
    steady_step: Option<i64>,
    has_stood_still: bool,
    pub doubt: Doubt,
}

fn milliseconds(offset: Offset) -> i64 {
    1000 * i64::from(offset.seconds())
}

fn year_of(time: i64) -> i16 {
    Timestamp::from_millisecond(time).map_or(1970, |time| Offset::UTC.to_datetime(time).year())
}

impl TimeReader {
    /// `last` is the time before the first that it will read.
    pub fn new(zone: Option<TimeZone>, last: Option<i64>) -> Self {
        Self { zone, last, last_of_twice: last, ..Self::default() }
    }

    pub fn last(&self) -> Option<i64> {
        self.last
    }

    pub fn has_zone(&self) -> bool {
        self.zone.is_some()
    }

    /// `None` if it is not of RFC 3339 or ISO 8601.
    pub fn read(&mut self, text: &str) -> Option<Result<i64, String>> {
        iso::parse(text).map(|written| self.resolve(written))
    }

    pub fn read_as(&mut self, format: &str, text: &str) -> Result<i64, String> {
        self.resolve(format::parse(format, text)?)
    }

    pub(super) fn resolve(&mut self, written: Written<'_>) -> Result<i64, String> {
        let (day, since_midnight, zone) = match written {
            Written::Absolute(time) => return Ok(self.note(time)),
            Written::Local { day, since_midnight, zone } => (day, since_midnight, zone),
        };
        let local = self.midnight(day, since_midnight).ok_or("there is no such day")? + since_midnight;
        let time = match (zone, &self.zone) {
            (Zone::Offset(offset), _) => local - offset,
            (Zone::Unstated, None) => local,
            (Zone::Unstated, Some(zone)) => self.choose(&zone.clone(), local)?,
            (Zone::Named(name), _) => match self.abbreviated(name, local) {
                Some(time) => time,
                None => {
                    let unknown = |_| format!("`{name}` names no one time zone; `--time-zone` can say which uses it");
                    self.choose(&super::zone(name).map_err(unknown)?, local)?
                }
            },
        };
        Ok(self.note(time))
    }

    /// The local midnight of a day. An incomplete date is completed to the one nearest to the last time. Without a last
    /// time, a missing year is the latest that is not in the future, and a missing date is 1 January 1970.
    fn midnight(&self, day: Day, since_midnight: i64) -> Option<i64> {
        match (day, self.last) {
            (Day::Whole(date), _) => Some(since_epoch(date)),
            (Day::Unstated, None) => Some(0),
            (Day::Unstated, Some(last)) => {
                let offset = self.zone.as_ref().zip(Timestamp::from_millisecond(last).ok());
                let local = last + offset.map_or(0, |(zone, last)| milliseconds(zone.to_offset(last)));
                Some((local - since_midnight + DAY / 2).div_euclid(DAY) * DAY)
            }
            (Day::WithoutYear { month, day }, last) => {
                let near = last.unwrap_or_else(super::now);
                let years = year_of(near) - 4..=year_of(near) + 1;
                let dates = years.filter_map(|year| Date::new(year, month, day).ok()).map(since_epoch);
                dates.filter(|&date| last.is_some() || date <= near + DAY).min_by_key(|date| (date - near).abs())
            }
        }
    }

    /// The time under an abbreviation that our zone uses around then, or that means one thing everywhere.
    fn abbreviated(&self, name: &str, local: i64) -> Option<i64> {
        let of_zone = |shift: i64| {
            let info = self.zone.as_ref()?.to_offset_info(Timestamp::from_millisecond(local + shift).ok()?);
            info.abbreviation().eq_ignore_ascii_case(name).then(|| milliseconds(info.offset()))
        };
        let of_all = || ABBREVIATIONS.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        let offset = of_zone(-DAY).or_else(|| of_zone(DAY)).or_else(|| of_all().map(|(_, hours)| hours * HOUR))?;
        Some(local - offset)
    }

    /// Whether a time in the hour that comes twice is the `second` of the two that it could be.
    fn is_second_pass(&self, first: i64, second: i64, zone: &TimeZone) -> bool {
        let Some(last) = self.last_of_twice.filter(|last| last.abs_diff(first) < DAY as u64) else { return false };
        let offset_at = |time| Timestamp::from_millisecond(time).ok().map(|time| zone.to_offset(time));
        if offset_at(last) == offset_at(second) {
            return last - first > MOST_LATENESS;
        }
        // The rows of an hourly meter have the same time twice.
        last - first >= LEAST_JUMP_BACK || (last >= first && self.steady_step.is_some_and(|step| second - last <= step))
    }

    fn note(&mut self, time: i64) -> i64 {
        self.doubt.note(time, self.last);
        if let Some(last) = self.last.replace(time) {
            self.has_stood_still |= time <= last;
            self.steady_step = (!self.has_stood_still).then(|| time - last);
        }
        time
    }

    fn choose(&mut self, zone: &TimeZone, local: i64) -> Result<i64, String> {
        let as_if_utc = Timestamp::from_millisecond(local).map_err(|_| "it is out of range")?;
        match zone.to_ambiguous_timestamp(Offset::UTC.to_datetime(as_if_utc)).offset() {
            AmbiguousOffset::Unambiguous { offset } => Ok(local - milliseconds(offset)),
            AmbiguousOffset::Gap { .. } => Err("the clocks of its zone skip this time".into()),
            AmbiguousOffset::Fold { before, after } => {
                let (first, second) = (local - milliseconds(before), local - milliseconds(after));
                let is_second = self.is_second_pass(first, second, zone);
                self.doubt.note_passes(Passes { first, second }, is_second, self.last);
                Ok(*self.last_of_twice.insert(if is_second { second } else { first }))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{parse, spell, zone};

    fn read(zone_name: &str, format: &str, last: Option<&str>, texts: &[&str]) -> Vec<String> {
        let mut reader = TimeReader::new(zone(zone_name).ok(), last.and_then(|last| parse(last, true)));
        texts.iter().map(|text| reader.read_as(format, text).map_or_else(|cause| cause, spell)).collect()
    }

    #[test]
    fn the_order_decides_the_hour_that_comes_twice() {
        let rows = ["2026-10-25 02:50", "2026-10-25 02:49", "2062-10-25 02:00", "2026-10-25 02:05", "2026-10-25 02:55"];
        let times = read("Europe/Berlin", "%F %R", None, &rows);
        assert_eq!([0, 1, 3, 4].map(|row| &times[row][11..16]), ["00:50", "00:49", "01:05", "01:55"]);
        for (rows, wanted) in [
            (["01:00", "02:00", "02:00"], "01:00"),
            (["02:00", "02:00", "02:00"], "00:00"),
            (["02:50", "02:05", "02:58"], "01:58"),
        ] {
            let rows = rows.map(|time| format!("2026-10-25 {time}"));
            assert_eq!(&read("Europe/Berlin", "%F %R", None, &rows.each_ref().map(String::as_str))[2][11..16], wanted);
        }
        assert!(read("Europe/Berlin", "%F %R", None, &["2026-03-29 02:30"])[0].contains("skip"));
    }

    #[test]
    fn an_abbreviation_with_several_meanings_needs_its_zone() {
        assert_eq!(read("Asia/Shanghai", "%F %R %Z", None, &["2026-03-02 14:00 CST"]), ["2026-03-02T06:00:00Z"]);
        assert!(read("UTC", "%F %R %Z", None, &["2026-03-02 14:00 CST"])[0].contains("--time-zone"));
    }

    #[test]
    fn a_missing_year_or_date_goes_on_from_the_time_before() {
        let last = Some("2026-12-31T22:00:00Z");
        let expected = ["2026-12-31T23:59:00Z", "2027-01-01T00:01:00Z"];
        assert_eq!(read("UTC", "%b %e %R", last, &["Dec 31 23:59", "Jan  1 00:01"]), expected);
        assert_eq!(read("UTC", "%R", last, &["23:59", "00:01"]), expected);
    }
}
