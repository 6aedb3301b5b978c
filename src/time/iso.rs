//! RFC 3339 and its common variants. jiff reads the rest of ISO 8601, but not the last day of 9999, which logs use for
//! "never".

use jiff::civil::Date;

use super::{Day, Written, Zone};

/// The names of zones that have more than letters, but no `/`.
const OLD_NAMES: [&str; 10] =
    ["CST6CDT", "EST5EDT", "MST7MDT", "PST8PDT", "GB-Eire", "GMT+0", "GMT-0", "GMT0", "NZ-CHAT", "W-SU"];

fn digits(text: &mut &str, count: usize) -> Option<i64> {
    let (number, rest) = text.split_at_checked(count)?;
    let value =
        number.bytes().try_fold(0, |sum, byte| byte.is_ascii_digit().then(|| 10 * sum + i64::from(byte - b'0')))?;
    *text = rest;
    Some(value)
}

fn eat(text: &mut &str, characters: &[char]) -> Option<()> {
    *text = text.strip_prefix(characters)?;
    Some(())
}

/// The milliseconds of the digits after a decimal separator.
pub(super) fn fraction(text: &mut &str) -> Option<i64> {
    let (written, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_digit).count());
    *text = rest;
    let milliseconds =
        written.bytes().chain([b'0'; 2]).take(3).fold(0, |sum, digit| 10 * sum + i64::from(digit - b'0'));
    (!written.is_empty()).then_some(milliseconds)
}

/// Milliseconds since midnight.
fn time_of_day(text: &mut &str) -> Option<i64> {
    let hours = digits(text, 2).filter(|&hours| hours < 24)?;
    eat(text, &[':'])?;
    let minutes = digits(text, 2).filter(|&minutes| minutes < 60)?;
    let seconds =
        if eat(text, &[':']).is_some() { digits(text, 2).filter(|&seconds| seconds <= 60)?.min(59) } else { 0 };
    let milliseconds = if eat(text, &['.', ',']).is_some() { fraction(text)? } else { 0 };
    Some(((hours * 60 + minutes) * 60 + seconds) * 1000 + milliseconds)
}

/// Two more digits of an offset, with or without a colon before them.
fn further(text: &mut &str) -> Option<i64> {
    let mut rest = text.strip_prefix(':').unwrap_or(text);
    let number = digits(&mut rest, 2).filter(|&number| number < 60)?;
    *text = rest;
    Some(number)
}

/// `+01`, `+0100`, `+01:00` or `+01:00:00`, in milliseconds.
pub(super) fn offset(text: &mut &str) -> Option<i64> {
    let sign = if text.starts_with('+') { 1 } else { -1 };
    let mut rest = text.strip_prefix(['+', '-', '\u{2212}'])?;
    let hours = digits(&mut rest, 2).filter(|&hours| hours < 24)?;
    let minutes = further(&mut rest).unwrap_or(0);
    let seconds = further(&mut rest).unwrap_or(0);
    *text = rest;
    Some(sign * ((hours * 60 + minutes) * 60 + seconds) * 1000)
}

/// An abbreviation such as `CET`, or a name such as `Etc/GMT+1`.
pub(super) fn zone_name<'a>(text: &mut &'a str) -> Option<&'a str> {
    let letters = text.bytes().take_while(u8::is_ascii_alphabetic).count();
    let whole = text.bytes().take_while(|byte| byte.is_ascii_alphanumeric() || b"/_+-".contains(byte)).count();
    let is_old = OLD_NAMES.iter().any(|name| name.eq_ignore_ascii_case(&text[..whole]));
    let length = if is_old || text[letters..].starts_with('/') { whole } else { letters };
    let (name, rest) = text.split_at(length);
    *text = rest;
    (length > 0).then_some(name)
}

/// Parses all that follows the time of day. An offset takes precedence over a name.
fn zone(text: &str) -> Option<Zone<'_>> {
    let mut text = text.trim_start();
    if matches!(text, "Z" | "z") {
        return Some(Zone::Offset(0));
    }
    if let Some(rest) =
        text.strip_prefix("UTC").or(text.strip_prefix("GMT")).filter(|rest| rest.starts_with(['+', '-']))
    {
        if let Some(hours) = rest.parse::<i64>().ok().filter(|_| rest.len() == 2) {
            return Some(Zone::Offset(hours * super::HOUR));
        }
        text = rest;
    }
    let offset = offset(&mut text);
    text = text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text.trim_start());
    let name = zone_name(&mut text).filter(|name| !name.eq_ignore_ascii_case("am") && !name.eq_ignore_ascii_case("pm"));
    match (offset, name) {
        _ if !text.is_empty() => None,
        (Some(offset), _) => Some(Zone::Offset(offset)),
        (None, name) => name.map(Zone::Named),
    }
}

fn rfc_3339(mut text: &str) -> Option<Written<'_>> {
    let year = digits(&mut text, 4)?;
    let mut field = || eat(&mut text, &['-']).and_then(|()| digits(&mut text, 2));
    let day = Day::Whole(Date::new(year as i16, field()? as i8, field()? as i8).ok()?);
    let since_midnight =
        if text.is_empty() { 0 } else { eat(&mut text, &['T', 't', ' ']).and_then(|()| time_of_day(&mut text))? };
    let zone = if text.is_empty() { Zone::Unstated } else { zone(text)? };
    Some(Written::Local { day, since_midnight, zone })
}

pub(super) fn parse(text: &str) -> Option<Written<'_>> {
    rfc_3339(text).or_else(|| {
        let nanoseconds = text.parse::<jiff::Timestamp>().ok()?.as_nanosecond();
        Some(Written::Absolute(nanoseconds.div_euclid(1_000_000) as i64))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_name_of_each_zone_is_read_whole() {
        for name in jiff::tz::TimeZoneDatabase::bundled().available() {
            assert_eq!(super::zone_name(&mut name.as_str()), Some(name.as_str()));
        }
    }
}
