//! Times in a format of `strptime`, with the letters of glibc, Python and jiff, and English names.
//!
//! jiff's own parser is stricter than logs are: it has no `%Z` or `%c`, takes one spelling each of an offset and of
//! a month, and needs a year. It also takes `26` for the year 26.

use jiff::civil::{Date, ISOWeekDate, Weekday};

use super::{Day, Written, Zone, iso};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["sunday", "monday", "tuesday", "wednesday", "thursday", "friday", "saturday"];
const LETTERS: &str = "%aAbBcCdDefFgGhHIjklmMnNpPQrRsStTuUVwWxXyYzZ";
enum Token {
    Literal(char),
    /// `%` and a letter, with any width between them.
    Field(char, Option<usize>),
    /// `%.f`: a point and a fraction, or nothing.
    Fraction,
}

fn token(format: &mut &str) -> Option<Result<Token, String>> {
    let mut characters = format.chars();
    let first = characters.next()?;
    *format = characters.as_str();
    if first != '%' {
        return Some(Ok(Token::Literal(first)));
    }
    let (modifiers, rest) =
        format.split_at(format.bytes().take_while(|byte| b"-_^#:.EO0123456789".contains(byte)).count());
    let Some(letter) = rest.chars().next().filter(|&letter| LETTERS.contains(letter)) else {
        return Some(Err(format!("there is no `%{modifiers}{}`", rest.chars().take(1).collect::<String>())));
    };
    *format = &rest[1..];
    let width =
        modifiers.trim_matches(|character: char| !character.is_ascii_digit()).parse().ok().filter(|&width| width > 0);
    Some(Ok(if letter == 'f' && modifiers.contains('.') { Token::Fraction } else { Token::Field(letter, width) }))
}

/// The format that a letter is short for.
fn expansion(letter: char) -> Option<&'static str> {
    Some(match letter {
        'c' => "%a %b %e %T %Y",
        'D' | 'x' => "%m/%d/%y",
        'F' => "%Y-%m-%d",
        'r' => "%I:%M:%S %p",
        'R' => "%H:%M",
        'T' | 'X' => "%H:%M:%S",
        _ => return None,
    })
}

/// The letters of a format, with each short one written out. A space parts those that are not of one date or clock time.
fn letters(mut format: &str) -> Result<String, String> {
    let mut all = String::new();
    while let Some(token) = token(&mut format) {
        match token? {
            Token::Field(letter, _) if let Some(format) = expansion(letter) => all += &letters(format)?,
            Token::Field(letter, _) => all.push(letter),
            Token::Literal(':' | '.' | '-' | '/') => {}
            Token::Literal(_) | Token::Fraction => all.push(' '),
        }
    }
    Ok(all)
}

/// Fails if a format has an unknown letter, or one that stands in the place of another.
pub(crate) fn check(format: &str) -> Result<(), String> {
    let letters = letters(format)?;
    let has = |pairs: &[&str]| pairs.iter().any(|pair| letters.contains(pair));
    let months = letters.matches(['m', 'b', 'B', 'h']).count();
    if (months == 0 && has(&["YM", "yM", "dM", "Md"])) || (months > 1 && has(&["Hm", "Im"])) {
        return Err("`%m` is the month, and `%M` the minute".into());
    }
    if has(&["Ms", "Ss"]) {
        return Err("`%S` is the second, `%f` its fraction, and `%s` the seconds since 1970".into());
    }
    let twice = ["mm", "dd", "HH", "MM", "SS"].into_iter().find(|pair| letters.contains(pair));
    twice.map_or(Ok(()), |pair| Err(format!("it has `%{}` twice in a row", &pair[1..])))
}

/// The fields that have been read of a text, and the rest of the text.
#[derive(Default)]
struct Fields<'a> {
    rest: &'a str,
    year: Option<i64>,
    short_year: Option<i64>,
    century: Option<i64>,
    month: Option<i64>,
    day: Option<i64>,
    day_of_year: Option<i64>,
    /// From Sunday, which is 0.
    weekday: Option<i64>,
    /// The number of the week, and the weekday that starts one.
    week: Option<(i64, i64)>,
    iso_year: Option<i64>,
    iso_week: Option<i64>,
    hour: i64,
    is_afternoon: Option<bool>,
    minute: i64,
    second: i64,
    millisecond: i64,
    /// The seconds since 1970, and whether they have a minus.
    epoch: Option<(i64, bool)>,
    offset: Option<i64>,
    zone: Option<&'a str>,
}

fn with_century(short_year: i64) -> i64 {
    short_year + if short_year < 69 { 2000 } else { 1900 }
}

impl<'a> Fields<'a> {
    fn number(&mut self, most_digits: usize, range: std::ops::RangeInclusive<i64>) -> Option<i64> {
        let text = self.rest.trim_start();
        let (digits, rest) = text.split_at(text.bytes().take(most_digits).take_while(u8::is_ascii_digit).count());
        let number = digits.parse().ok().filter(|number| range.contains(number))?;
        self.rest = rest;
        Some(number)
    }

    fn word(&mut self, word: &str) -> bool {
        let found = self.rest.split_at_checked(word.len()).filter(|(start, _)| start.eq_ignore_ascii_case(word));
        let Some((_, rest)) = found else { return false };
        self.rest = rest;
        true
    }

    /// The position of a name, which may be cut to three letters.
    fn name(&mut self, names: &[&str]) -> Option<i64> {
        names.iter().position(|name| self.word(name) || self.word(&name[..3])).map(|position| position as i64)
    }

    fn long_year(&mut self) -> Option<i64> {
        let has_four_digits = self.rest.trim_start().bytes().take_while(u8::is_ascii_digit).count() >= 4;
        has_four_digits.then(|| self.number(4, 0..=9999))?
    }

    fn field(&mut self, letter: char, width: Option<usize>) -> Option<()> {
        let two = width.unwrap_or(2);
        match letter {
            '%' => self.word("%").then_some(())?,
            'n' | 't' => self.rest = self.rest.trim_start(),
            'Y' => self.year = Some(self.long_year()?),
            'y' => self.short_year = Some(self.number(two, 0..=99)?),
            'C' => self.century = Some(self.number(two, 0..=99)?),
            'G' => self.iso_year = Some(self.long_year()?),
            'g' => self.iso_year = Some(with_century(self.number(two, 0..=99)?)),
            'm' => self.month = Some(self.number(two, 1..=12)?),
            'b' | 'B' | 'h' => self.month = Some(self.name(&MONTHS)? + 1),
            'd' | 'e' => self.day = Some(self.number(two, 1..=31)?),
            'j' => self.day_of_year = Some(self.number(width.unwrap_or(3), 1..=366)?),
            'a' | 'A' => self.weekday = Some(self.name(&WEEKDAYS)?),
            'u' => self.weekday = Some(self.number(1, 1..=7)? % 7),
            'w' => self.weekday = Some(self.number(1, 0..=6)?),
            'U' => self.week = Some((self.number(two, 0..=53)?, 0)),
            'W' => self.week = Some((self.number(two, 0..=53)?, 1)),
            'V' => self.iso_week = Some(self.number(two, 1..=53)?),
            'H' | 'k' => self.hour = self.number(two, 0..=23)?,
            'I' | 'l' => self.hour = self.number(two, 1..=12)? % 12,
            'p' | 'P' if self.word("am") || self.word("a.m.") => self.is_afternoon = Some(false),
            'p' | 'P' if self.word("pm") || self.word("p.m.") => self.is_afternoon = Some(true),
            'M' => self.minute = self.number(two, 0..=59)?,
            'S' => self.second = self.number(two, 0..=61)?.min(59),
            'f' | 'N' => self.millisecond = iso::fraction(&mut self.rest)?,
            's' => {
                let is_negative = self.word("-");
                self.epoch = Some((self.number(width.unwrap_or(19), 0..=1 << 40)?, is_negative));
            }
            'z' if self.word("z") || self.word("utc") || self.word("gmt") => {
                self.offset = Some(iso::offset(&mut self.rest).unwrap_or(0));
            }
            'z' => self.offset = Some(iso::offset(&mut self.rest)?),
            'Z' | 'Q' => match iso::offset(&mut self.rest) {
                Some(offset) => self.offset = Some(offset),
                None => self.zone = Some(iso::zone_name(&mut self.rest)?),
            },
            _ => return None,
        }
        Some(())
    }

    fn read(&mut self, mut format: &str) -> Result<(), String> {
        while let Some(token) = token(&mut format) {
            match token? {
                Token::Literal(space) if space.is_whitespace() => self.rest = self.rest.trim_start(),
                Token::Literal(character) if self.word(character.encode_utf8(&mut [0; 4])) => {}
                Token::Literal(character) => return Err(self.lacks(&character.to_string())),
                Token::Fraction if self.word(".") || self.word(",") => self.read("%f")?,
                Token::Fraction => {}
                Token::Field(letter, _) if let Some(format) = expansion(letter) => self.read(format)?,
                Token::Field(letter, width) if self.field(letter, width).is_some() => {}
                Token::Field('Y', _) => return Err(self.lacks("%Y") + "; that has four digits, and `%y` has two"),
                Token::Field(letter, _) => return Err(self.lacks(&format!("%{letter}"))),
            }
        }
        Ok(())
    }

    fn lacks(&self, wanted: &str) -> String {
        match self.rest {
            "" => format!("it ends before `{wanted}`"),
            rest => format!("expected `{wanted}` at `{}`", rest.chars().take(20).collect::<String>()),
        }
    }

    fn day_in(&self, year: i64) -> Option<Date> {
        let first = Date::new(year as i16, 1, 1).ok()?;
        let day_of_year = match (self.day_of_year, self.week) {
            _ if self.month.is_some() && self.day.is_some() => None,
            (None, Some((week, start))) => {
                let first_start = (start - i64::from(first.weekday().to_sunday_zero_offset())).rem_euclid(7);
                Some(1 + first_start + 7 * (week - 1) + (self.weekday.unwrap_or(start) - start).rem_euclid(7))
            }
            (day_of_year, _) => day_of_year,
        };
        match day_of_year {
            Some(day) => first.with().day_of_year(day as i16).build().ok(),
            None => Date::new(year as i16, self.month.unwrap_or(1) as i8, self.day.unwrap_or(1) as i8).ok(),
        }
    }

    fn day(&self) -> Option<Day> {
        let year = match (self.century, self.short_year) {
            (Some(century), short_year) => Some(100 * century + short_year.unwrap_or(0)),
            (None, short_year) => short_year.map(with_century),
        };
        let date = match (self.year.or(year), self.iso_year.zip(self.iso_week), self.month) {
            (_, Some((year, week)), None) => {
                let weekday = Weekday::from_sunday_zero_offset(self.weekday.unwrap_or(1) as i8).ok()?;
                ISOWeekDate::new(year as i16, week as i8, weekday).ok()?.date()
            }
            (Some(_), _, None) if self.iso_week.is_some() => return None,
            (Some(year), ..) => self.day_in(year)?,
            (None, _, Some(month)) => return Some(Day::WithoutYear { month: month as i8, day: self.day? as i8 }),
            (None, _, None) => return self.day.or(self.day_of_year).is_none().then_some(Day::Unstated),
        };
        let weekday = i64::from(date.weekday().to_sunday_zero_offset());
        self.weekday.is_none_or(|written| written == weekday).then_some(Day::Whole(date))
    }

    fn written(&self) -> Result<Written<'a>, String> {
        if let Some((seconds, is_negative)) = self.epoch {
            let time = 1000 * seconds + self.millisecond;
            return Ok(Written::Absolute(if is_negative { -time } else { time }));
        }
        let hour = match self.is_afternoon {
            Some(is_afternoon) if self.hour <= 12 => self.hour % 12 + 12 * i64::from(is_afternoon),
            _ => self.hour,
        };
        Ok(Written::Local {
            day: self.day().ok_or("there is no such day")?,
            since_midnight: ((hour * 60 + self.minute) * 60 + self.second) * 1000 + self.millisecond,
            zone: self.offset.map(Zone::Offset).or(self.zone.map(Zone::Named)).unwrap_or(Zone::Unstated),
        })
    }
}

pub(super) fn parse<'a>(format: &str, text: &'a str) -> Result<Written<'a>, String> {
    let mut fields = Fields { rest: text, ..Fields::default() };
    fields.read(format)?;
    match fields.rest.trim_start() {
        "" => fields.written(),
        rest => Err(format!("`{}` is left over", rest.chars().take(20).collect::<String>())),
    }
}

#[cfg(test)]
mod tests {
    use crate::time::{TimeReader, parse};

    #[test]
    fn what_strptime_reads_is_read() {
        let six = parse("2026-03-02T06:00:00Z", true).unwrap();
        let times = [
            ("%d/%m/%Y %H:%M", "2/3/2026 6:00", six),
            ("%FT%T%z", "2026-03-02T07:00:00+01:00", six),
            ("%FT%T%:z", "2026-03-02T06:00:00Z", six),
            ("%d/%b/%Y:%T %z", "02/MARCH/2026:00:30:00 -0530", six),
            ("%a, %d %B %Y %T %Z", "Monday, 02 Mar 2026 06:00:00 GMT", six),
            ("%c %Z", "Mon Mar  2 01:00:00 2026 EST", six),
            ("%x %r", "03/02/26 06:00:00 pm", six + 12 * 3_600_000),
            ("%Y%m%d%H%M%S", "20260302060000", six),
            ("%Y-%j %k", "2026-061  6", six),
            ("%Y %U %a %H", "2026 09 Mon 06", six),
            ("%Y %W %u %H", "2026 09 1 06", six),
            ("%G-W%V-%u %R", "2026-W10-1 06:00", six),
            ("%C%y-%-m-%Od %I%p", "2026-3-02 6AM", six),
            ("%F %T%.f", "2026-03-02 06:00:00", six),
            ("%F %T,%f", "2026-03-02 06:00:00,25", six + 250),
            ("%s.%f", "-1.5", -1500),
        ];
        for (format, text, time) in times {
            assert_eq!(super::check(format), Ok(()));
            assert_eq!(TimeReader::default().read_as(format, text), Ok(time), "{text}");
        }
        for (format, text) in
            [("%d/%m/%Y", "02/03/26"), ("%F", "2026-02-30"), ("%a %F", "Tue 2026-03-02"), ("%F", "2026-03-02x")]
        {
            assert!(TimeReader::default().read_as(format, text).is_err(), "{text}");
        }
        assert!(super::check("%F %i").is_err());
    }

    #[test]
    fn a_letter_in_the_place_of_another_is_refused() {
        for (format, words) in [
            ("%Y-%M-%d %H:%M", "`%m` is the month"),
            ("%d/%M/%Y", "`%m` is the month"),
            ("%F %H:%m", "`%M` the minute"),
            ("%d/%b/%Y:%H:%m:%S", "`%M` the minute"),
            ("%F %T.%s", "`%f` its fraction"),
            ("%Y-%d-%d", "`%d` twice"),
            ("%F %H:%M:%M", "`%M` twice"),
            ("%F %H:%M:%s", "`%S` is the second"),
        ] {
            assert!(super::check(format).is_err_and(|cause| cause.contains(words)), "{format}");
        }
        for format in ["%F %j", "%c %y", "%F %R (%d %b)", "%F %R %s", "%Y-%m/%F %R", "%Y/%m/%d/%F_%H", "%M:%S"] {
            assert_eq!(super::check(format), Ok(()), "{format}");
        }
    }
}
