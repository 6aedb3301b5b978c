//! The periods into which a length divides the days of a zone.

use jiff::Timestamp;
use jiff::tz::TimeZone;

use super::DAY;

pub(crate) fn divides_day(length: i64) -> bool {
    DAY % length == 0
}

/// The start of the period that a time is in, by the zone's clocks.
///
/// Where those go back, a period that is repeated whole counts twice, and a longer one lasts longer. So an hour is
/// always an hour, and a day may have 23 or 25.
pub(crate) fn period_start(time: i64, length: i64, zone: &TimeZone) -> i64 {
    let instant = |time| Timestamp::from_millisecond(time).ok();
    let offset = |time| instant(time).map_or(0, |instant| i64::from(zone.to_offset(instant).seconds()) * 1000);
    let period = |time: i64| (time + offset(time)).div_euclid(length);
    let start = period(time) * length - offset(time);
    let change = instant(time + 1).and_then(|next| zone.preceding(next).next());
    match change.map(|change| change.timestamp().as_millisecond()).filter(|&change| change >= start) {
        Some(change) if period(change - 1) == period(change) && length > offset(change - 1) - offset(change) => {
            period_start(change - 1, length, zone)
        }
        change => change.unwrap_or(start),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::time::{HOUR, parse, zone};

    #[test]
    fn periods_follow_the_clocks_when_those_change() {
        let cases = [
            ("Europe/Berlin", "2026-10-25T02:30:00+02:00", HOUR, "2026-10-25T02:00:00+02:00"),
            ("Europe/Berlin", "2026-10-25T02:30:00+01:00", HOUR, "2026-10-25T02:00:00+01:00"),
            ("Europe/Berlin", "2026-10-25T02:00:00+01:00", 2 * HOUR, "2026-10-25T02:00:00+02:00"),
            ("Europe/Berlin", "2026-10-25T23:59:00+01:00", DAY, "2026-10-25T00:00:00+02:00"),
            ("Europe/Berlin", "2026-03-29T03:30:00+02:00", 2 * HOUR, "2026-03-29T03:00:00+02:00"),
            ("Europe/Berlin", "2026-03-29T07:00:00+02:00", 6 * HOUR, "2026-03-29T06:00:00+02:00"),
            ("America/Havana", "2026-11-01T12:00:00-05:00", DAY, "2026-11-01T00:00:00-04:00"),
            ("America/Havana", "2026-03-08T12:00:00-04:00", DAY, "2026-03-08T01:00:00-04:00"),
            ("Asia/Kolkata", "1969-12-31T07:10:00+05:30", HOUR, "1969-12-31T07:00:00+05:30"),
        ];
        for (name, time, length, start) in cases {
            let found = period_start(parse(time, true).unwrap(), length, &zone(name).unwrap());
            assert_eq!(Some(found), parse(start, true), "{name} {time}");
        }
    }

    #[test]
    fn a_period_never_starts_before_an_earlier_one() {
        let (berlin, night) = (zone("Europe/Berlin").unwrap(), parse("2026-10-24T20:00:00Z", true).unwrap());
        for length in (1..=1440).map(|minutes| minutes * 60_000).filter(|&length| divides_day(length)) {
            let starts = (0..600).map(|minute| period_start(night + minute * 60_000, length, &berlin));
            assert!(starts.is_sorted(), "{length}");
        }
    }
}
