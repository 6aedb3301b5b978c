//! Times as text. Fractions of a millisecond are dropped, and a leap second counts as the one before.

use jiff::civil::Date;

const MILLISECONDS_A_DAY: i64 = 86_400_000;

fn digits(text: &mut &str, count: usize) -> Option<i64> {
    let (number, rest) =
        text.split_at_checked(count).filter(|(number, _)| number.bytes().all(|byte| byte.is_ascii_digit()))?;
    *text = rest;
    number.parse().ok()
}

fn eat(text: &mut &str, marks: &[char]) -> Option<()> {
    text.strip_prefix(marks).map(|rest| *text = rest)
}

fn since_epoch(date: Date) -> i64 {
    date.duration_since(Date::constant(1970, 1, 1)).as_secs() * 1000
}

/// Milliseconds since midnight.
fn time_of_day(text: &mut &str) -> Option<i64> {
    let hours = digits(text, 2).filter(|&hours| hours < 24)?;
    eat(text, &[':'])?;
    let minutes = digits(text, 2).filter(|&minutes| minutes < 60)?;
    let seconds =
        if eat(text, &[':']).is_some() { digits(text, 2).filter(|&seconds| seconds <= 60)?.min(59) } else { 0 };
    let mut fraction = 0;
    if eat(text, &['.', ',']).is_some() {
        let (written, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
        fraction = written.bytes().chain([b'0'; 2]).take(3).fold(0, |sum, digit| 10 * sum + i64::from(digit - b'0'));
        *text = Some(rest).filter(|_| !written.is_empty())?;
    }
    Some(((hours * 60 + minutes) * 60 + seconds) * 1000 + fraction)
}

fn offset(mut text: &str) -> Option<i64> {
    if matches!(text, "Z" | "z" | "UTC") {
        return Some(0);
    }
    let sign = if text.starts_with('-') { -1 } else { 1 };
    eat(&mut text, &['+', '-'])?;
    let hours = digits(&mut text, 2).filter(|&hours| hours < 24)?;
    eat(&mut text, &[':']);
    let minutes = if text.is_empty() { 0 } else { digits(&mut text, 2).filter(|&minutes| minutes < 60)? };
    text.is_empty().then_some(sign * (hours * 60 + minutes) * 60_000)
}

fn rfc_3339(mut text: &str, needs_zone: bool) -> Option<i64> {
    let year = digits(&mut text, 4)?;
    let mut field = || eat(&mut text, &['-']).and_then(|()| digits(&mut text, 2));
    let midnight = since_epoch(Date::new(year as i16, field()? as i8, field()? as i8).ok()?);
    let local =
        if text.is_empty() { 0 } else { eat(&mut text, &['T', 't', ' ']).and_then(|()| time_of_day(&mut text))? };
    Some(midnight + local - if text.is_empty() && !needs_zone { 0 } else { offset(text.trim_start())? })
}

/// The milliseconds of a time in RFC 3339 or ISO 8601. Unless it `needs_zone`, one without is in UTC.
pub(super) fn parse(text: &str, needs_zone: bool) -> Option<i64> {
    rfc_3339(text, needs_zone)
        .or_else(|| Some(text.parse::<jiff::Timestamp>().ok()?.as_nanosecond().div_euclid(1_000_000) as i64))
}

/// The milliseconds of a time in the format of `strptime`. Without an offset it is in UTC.
pub(super) fn parse_as(format: &str, text: &str) -> Result<i64, String> {
    let read = || {
        let parts = jiff::fmt::strtime::parse(format, text)?;
        parts.to_timestamp().map(|time| time.as_millisecond()).or_else(|_| {
            let time = parts.to_datetime()?;
            let local = time.time().duration_since(jiff::civil::Time::midnight()).as_millis() as i64;
            Ok(since_epoch(time.date()) + local % MILLISECONDS_A_DAY)
        })
    };
    read().map_err(|cause: jiff::Error| cause.to_string())
}

/// A time for people.
pub(crate) fn spell(milliseconds: i64) -> String {
    jiff::Timestamp::from_millisecond(milliseconds)
        .map_or_else(|_| format!("{milliseconds} ms"), |time| time.to_string())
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
        ];
        times.into_iter().for_each(|(text, time)| assert_eq!(parse(text, true), Some(time), "{text}"));
        for text in [
            "1970-01-01T00:00:01",
            "1970-02-30T00:00:00Z",
            "1970-01-01T24:00:00Z",
            "1970-01-01T00:00:01.Z",
            "01/02/2026",
        ] {
            assert_eq!(parse(text, true), None, "{text}");
        }
        assert_eq!(parse("1970-01-02 00:00:01", false), Some(86_401_000));
        assert_eq!(parse_as("%d/%m/%Y %H:%M", "02/01/1970 00:01"), Ok(86_460_000));
    }
}
