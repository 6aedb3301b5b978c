//! What `--fact` and `--time` make of the fields of a record.

use overground_dataflows::values::Value;

use super::number::{Decimal, is_integer};
use crate::error::Error;
use crate::input::budget::Budget;
use crate::input::events::{Argument, Head, Packer};
use crate::input::sources::Digest;
use crate::input::time;
use crate::syntax::encoding::{NOT_UTF8, UNDECODED};
use crate::syntax::{excerpt, is_name, is_predicate_name};

/// The most fields of a record. A spreadsheet has 16,384 columns.
pub(super) const MOST_FIELDS: usize = 1 << 18;

#[derive(Clone, Copy)]
pub(super) enum Field<'a> {
    Empty,
    Text(&'a str),
    /// One that JSON says is a number.
    Number(&'a str),
    /// An object or an array.
    Nested,
}

/// Gives one record after another, and of the one at hand the fields that were asked for, by position.
pub(super) trait Fields: Send {
    /// Returns the line of the next record.
    fn advance(&mut self, digest: &mut Digest) -> Result<Option<usize>, Error>;

    fn get(&self, field: usize) -> Field<'_>;

    fn set_budget(&mut self, budget: Budget);

    /// Whether `1,234` is surely a decimal number.
    fn has_decimal_commas(&self) -> bool {
        false
    }
}

/// The field, and what is wrong with it.
pub(super) type Complaint = (usize, String);

#[derive(Clone, Copy)]
enum Conversion {
    ByLook,
    Symbol,
    String,
    Times(u64),
}

pub(super) struct Pattern {
    name: String,
    negative: bool,
    arguments: Vec<(usize, Conversion)>,
}

fn position(name: &str, names: &mut Vec<String>) -> usize {
    names.iter().position(|known| known == name).unwrap_or_else(|| {
        names.push(name.to_owned());
        names.len() - 1
    })
}

/// The name of the field at the start of a text, and what follows it.
fn field_name(text: &str) -> Option<(String, &str)> {
    if !text.starts_with('"') {
        let (name, rest) = text.split_at(text.find([',', ':', '*', '(', ')']).unwrap_or(text.len()));
        return Some((name.trim().to_owned(), rest)).filter(|(name, _)| !name.is_empty());
    }
    let mut strings = serde_json::Deserializer::from_str(text).into_iter::<String>();
    Some((strings.next()?.ok()?, text[strings.byte_offset()..].trim_start()))
}

impl Pattern {
    /// `names` gains the fields that it reads.
    pub fn parse(text: &str, names: &mut Vec<String>) -> Result<Self, String> {
        let wrong = |what: &str| format!("`{}` is no pattern of a fact: expected {what}", excerpt(text));
        let pattern = text.trim().trim_end_matches('.');
        let (name, mut rest) = match pattern.split_once('(') {
            Some((name, rest)) => {
                (name.trim_end(), rest.strip_suffix(')').ok_or_else(|| wrong("`)` at its end"))?.trim())
            }
            None => (pattern, ""),
        };
        let (bare, negative) = name.strip_prefix('-').map_or((name, false), |bare| (bare, true));
        if !(is_name(bare) || (is_predicate_name(name) && !rest.is_empty())) {
            return Err(wrong("the name of a predicate, as in `temp(sensor, celsius*10)`"));
        }
        let mut arguments = Vec::new();
        while !rest.is_empty() {
            let (field, after) = field_name(rest).ok_or_else(|| wrong("the name of a field, in quotes if need be"))?;
            let (suffix, later) = after.split_once(',').unwrap_or((after, ""));
            let conversion = match suffix.split_at_checked(1).map(|(mark, word)| (mark, word.trim())) {
                _ if suffix.is_empty() => Conversion::ByLook,
                Some((":", "symbol")) => Conversion::Symbol,
                Some((":", "string")) => Conversion::String,
                Some(("*", factor)) => Conversion::Times(
                    factor
                        .parse()
                        .ok()
                        .filter(|&factor| factor > 0)
                        .ok_or_else(|| wrong("a positive integer after `*`"))?,
                ),
                _ => return Err(wrong("`:symbol`, `:string`, `*FACTOR` or `,` after a field")),
            };
            arguments.push((position(&field, names), conversion));
            rest = later.trim_start();
        }
        Ok(Self { name: bare.to_owned(), negative, arguments })
    }

    pub fn fields(&self) -> impl Iterator<Item = usize> {
        self.arguments.iter().map(|&(field, _)| field)
    }

    pub fn head(&self) -> Head {
        Head { name: self.name.clone(), negative: self.negative, arity: self.arguments.len() }
    }

    /// Packs the arguments of its event.
    pub fn fill(&self, fields: &dyn Fields, packer: &mut Packer) -> Result<(), Complaint> {
        for &(field, conversion) in &self.arguments {
            packer.argument(convert(fields, field, conversion).map_err(|cause| (field, cause))?);
        }
        Ok(())
    }
}

fn text_of(field: Field<'_>) -> Result<&str, String> {
    match field {
        Field::Text(text) if !text.is_ascii() && text.contains(UNDECODED) => Err(NOT_UTF8.into()),
        Field::Text(text) | Field::Number(text) => Ok(text),
        Field::Empty => Err("it is empty".into()),
        Field::Nested => Err("it is an object or an array; name a value in it, as in `data.0.value`".into()),
    }
}

fn decimal(text: &str, fields: &dyn Fields) -> Result<Decimal, String> {
    let has_thousands = text
        .split_once(',')
        .is_some_and(|(whole, rest)| rest.len() == 3 && is_integer(whole) && whole != "0" && whole.len() <= 4);
    if has_thousands && !fields.has_decimal_commas() {
        return Err(format!(
            "the comma of `{}` may mark decimals or thousands; write it with a point, or without",
            excerpt(text)
        ));
    }
    Decimal::parse(text, &['.', ',']).ok_or_else(|| format!("`{}` is no decimal number", excerpt(text)))
}

fn convert(fields: &dyn Fields, field: usize, conversion: Conversion) -> Result<Argument<'_>, String> {
    let field = fields.get(field);
    let text = text_of(field)?;
    let in_range = |number: Option<i64>| {
        let out_of_range =
            || format!("`{}` is out of the range of integers; `:string` keeps it as text", excerpt(text));
        number.filter(|&number| Value::integer(number).is_some()).map(Argument::Integer).ok_or_else(out_of_range)
    };
    match conversion {
        Conversion::String => Ok(Argument::String(text)),
        Conversion::Symbol if is_name(text) => Ok(Argument::Constant(text)),
        Conversion::Symbol => Err(format!(
            "`{}` cannot be a constant, which starts in lower case and has only letters, digits and `_`; use `:string`",
            excerpt(text)
        )),
        Conversion::Times(factor) => in_range(decimal(text, fields)?.times(factor, false)),
        Conversion::ByLook if is_integer(text) => in_range(text.parse().ok()),
        Conversion::ByLook => match Decimal::parse(text, &['.', ','])
            .filter(|_| text.contains(['.', ',']) || matches!(field, Field::Number(_)))
        {
            Some(number) => Err(format!(
                "`{}` is a decimal number, and the language has only integers; put `*{}` after the field, or `:string`",
                excerpt(text),
                number.factor()
            )),
            None => Ok(Argument::String(text)),
        },
    }
}

/// Reads the time of a record.
pub(super) struct Clock {
    field: usize,
    /// The milliseconds in one unit of a number.
    unit: u64,
    format: Option<String>,
}

impl Clock {
    pub fn new(field: &str, format: Option<String>, names: &mut Vec<String>) -> Self {
        let (name, unit) = match field.rsplit_once(':') {
            Some((name, "s")) => (name, 1000),
            Some((name, "ms")) => (name, 1),
            _ => (field, 1),
        };
        let unquoted = name.strip_prefix('"').and_then(|name| name.strip_suffix('"')).unwrap_or(name);
        Self { field: position(unquoted, names), unit, format }
    }

    pub fn read(&self, fields: &dyn Fields) -> Result<i64, Complaint> {
        let read = || {
            let text = text_of(fields.get(self.field))?;
            if let Some(format) = &self.format {
                return time::parse_as(format, text)
                    .map_err(|cause| format!("`{}` is not of the time's format: {cause}", excerpt(text)));
            }
            let plain = || text.parse::<i64>().ok()?.checked_mul(self.unit as i64);
            let number = || decimal(text, fields).ok()?.times(self.unit, true);
            plain().or_else(|| time::parse(text, false)).or_else(number).ok_or_else(|| {
                format!("expected a number or an RFC 3339 time, found `{}`; `--time-format` takes any other, such as '%d/%m/%Y %H:%M'", excerpt(text))
            })
        };
        read().map_err(|cause| (self.field, cause))
    }
}
