//! Turns one field into a value. The field's earlier values decide its decimal separator, and what is worth a warning.

use overground_dataflows::values::Value;

use super::fields::{Field, Fields};
use super::number::{self, COMMA, Decimal, POINT, Shows, is_integer};
use super::pattern::Conversion;
use crate::input::events::Argument;
use crate::syntax::{excerpt, is_name};

/// What programs write for a number that is missing.
const MISSING: [&str; 6] = ["NA", "N/A", "NaN", "null", "None", "\\N"];

/// What is known of one field from the records so far.
#[derive(Clone, Default)]
pub(super) struct FieldHistory {
    /// How many records made no event because this field was missing, since the last summary.
    pub lacking: u64,
    pub has_been_there: bool,
    /// Whether a number has shown the point, or the comma, to be the field's decimal separator.
    has_point: bool,
    has_comma: bool,
    has_looked_ahead: bool,
    /// The decimal separator that other fields have shown, if they agree.
    pub separator_of_others: Option<char>,
    /// The first ambiguous number that was read by a default: its line, and the decimal separator that was assumed.
    assumed: Option<(usize, char)>,
    has_held_integers: bool,
    has_warned: bool,
    /// What to warn of for the current record.
    pub warning: Option<String>,
}

/// Whether a field has no value for this conversion.
pub(super) fn is_missing(field: Field<'_>, conversion: Conversion) -> bool {
    let text = match field {
        Field::Empty => return true,
        Field::Quoted(text) if conversion != Conversion::String => text.trim(),
        Field::Text(text) => text,
        _ => return false,
    };
    let is_numeric = matches!(conversion, Conversion::Integer | Conversion::Times(_));
    text.is_empty() || (is_numeric && text.len() <= 4 && MISSING.iter().any(|word| word.eq_ignore_ascii_case(text)))
}

fn in_range(number: Option<i64>, text: &str) -> Result<Argument<'static>, String> {
    let out_of_range = || format!("`{}` is out of the range of integers; `:string` keeps it as text", excerpt(text));
    number.filter(|&number| Value::integer(number).is_some()).map(Argument::Integer).ok_or_else(out_of_range)
}

impl FieldHistory {
    pub fn separator(&self) -> Option<char> {
        (self.has_point != self.has_comma).then_some(if self.has_point { POINT } else { COMMA })
    }

    fn warn(&mut self, warning: impl FnOnce() -> String) {
        if !std::mem::replace(&mut self.has_warned, true) {
            self.warning = Some(warning());
        }
    }

    pub fn learn(&mut self, separator: char) {
        *(if separator == POINT { &mut self.has_point } else { &mut self.has_comma }) = true;
    }

    /// Whether the current number is ambiguous, as `1,234` is, and no earlier one has shown the decimal separator.
    pub fn is_ambiguous(&self, fields: &dyn Fields, field: usize) -> bool {
        !self.has_point
            && !self.has_comma
            && matches!(fields.get(field).text().map(number::shows), Ok(Shows::Ambiguous(_)))
    }

    /// Looks once for a later number that shows the decimal separator.
    pub fn look_ahead(&mut self, fields: &mut dyn Fields, field: usize) {
        if self.has_looked_ahead {
            return;
        }
        self.has_looked_ahead = true;
        fields.look_ahead(field, &mut |text| match number::shows(text) {
            Shows::Separator(separator) if Decimal::parse(text, separator).is_some() => {
                self.learn(separator);
                true
            }
            _ => false,
        });
    }

    /// The decimal separator to assume for a number such as `1,234`, where no other number of the field shows one.
    fn assume(&self, text: &str, written: char, is_integer: bool, cell_separator: Option<u8>) -> Result<char, String> {
        match cell_separator {
            Some(b';') if written == POINT => {
                Ok(self.separator_of_others.unwrap_or(if is_integer { COMMA } else { POINT }))
            }
            _ if written == POINT => Ok(POINT),
            Some(b';') => Ok(COMMA),
            _ if is_integer && (cell_separator == Some(b',') || !text.ends_with(",000")) => Ok(POINT),
            _ => Err(format!(
                "the comma of `{}` may separate decimals or thousands, and no other number of the field tells which",
                excerpt(text)
            )),
        }
    }

    pub fn decimal(
        &mut self,
        fields: &dyn Fields,
        field: usize,
        line: usize,
        is_integer: bool,
    ) -> Result<Decimal, String> {
        let field = fields.get(field);
        let text = field.text()?;
        let shown = if matches!(field, Field::Number(_)) { Shows::Nothing } else { number::shows(text) };
        let separator = match (shown, self.separator()) {
            (Shows::Nothing, _) => POINT,
            (Shows::Separator(separator), _) | (Shows::Ambiguous(_), Some(separator)) => separator,
            (Shows::Ambiguous(written), None) => {
                let separator =
                    self.assume(text, written, is_integer, fields.header().map(|header| header.separator))?;
                self.assumed.get_or_insert((line, separator));
                separator
            }
        };
        let number =
            Decimal::parse(text, separator).ok_or_else(|| format!("`{}` is no decimal number", excerpt(text)))?;
        if let Shows::Separator(_) = shown {
            self.learn(separator);
            if let Some((earlier, assumed)) = self.assumed.filter(|&(_, assumed)| assumed != separator) {
                self.warn(|| {
                    let remedy = "write its numbers without thousands separators";
                    format!("`{}` has the decimal separator `{separator}`, but from line {earlier} on `{assumed}` was taken for that; {remedy}", excerpt(text))
                });
            }
        }
        Ok(number)
    }

    fn by_look<'a>(&mut self, field: Field<'a>, text: &'a str) -> Result<Argument<'a>, String> {
        if is_integer(text) {
            self.has_held_integers = true;
            return in_range(text.parse().ok(), text);
        }
        let is_separator = |byte: u8| [POINT, COMMA].contains(&char::from(byte));
        let may_be_decimal = text.bytes().any(is_separator) || matches!(field, Field::Number(_));
        if let Some(number) = may_be_decimal.then(|| Decimal::plain(text)).flatten() {
            let remedy = format!("put `*{}` after the field, or `:int` or `:string`", number.factor());
            return Err(format!(
                "`{}` is a decimal number, and the language has only integers; {remedy}",
                excerpt(text)
            ));
        }
        if self.has_held_integers {
            let remedy = "`:int` reads it as a number or as missing, and `:string` makes all of them strings";
            self.warn(|| {
                format!("`{}` is a string among integers, and so greater than them all; {remedy}", excerpt(text))
            });
        }
        Ok(Argument::String(if let Field::Quoted(whole) = field { whole } else { text }))
    }

    /// The value of a field that is a plain number, as most are. [`FieldHistory::convert`] gives the same.
    #[inline]
    pub fn plain_integer(&mut self, field: Field<'_>, conversion: Conversion) -> Option<i64> {
        let (Field::Text(text) | Field::Number(text), Conversion::ByLook | Conversion::Integer) = (field, conversion)
        else {
            return None;
        };
        let number = number::short_integer(text)?;
        self.has_held_integers |= conversion == Conversion::ByLook;
        Some(number)
    }

    pub fn convert<'a>(
        &mut self,
        fields: &'a dyn Fields,
        index: usize,
        conversion: Conversion,
        line: usize,
    ) -> Result<Argument<'a>, String> {
        let field = fields.get(index);
        let text = field.text()?;
        match conversion {
            Conversion::ByLook => self.by_look(field, text),
            Conversion::String => Ok(Argument::String(if let Field::Quoted(whole) = field { whole } else { text })),
            Conversion::Symbol if is_name(text) => Ok(Argument::Constant(text)),
            Conversion::Symbol => Err(format!(
                "`{}` cannot be a constant, which starts in lower case and has only letters, digits and `_`; use `:string`",
                excerpt(text)
            )),
            Conversion::Integer if is_integer(text) => in_range(text.parse().ok(), text),
            Conversion::Integer => match self.decimal(fields, index, line, true) {
                Ok(number) if number.is_whole() => in_range(number.times(1, false), text),
                Ok(number) => Err(format!(
                    "`{}` is no integer; `*{}` in place of `:int` scales it",
                    excerpt(text),
                    number.factor()
                )),
                Err(_) if matches!(number::shows(text), Shows::Nothing) => {
                    Err(format!("`{}` is no integer", excerpt(text)))
                }
                Err(cause) => Err(cause),
            },
            Conversion::Times(factor) => in_range(self.decimal(fields, index, line, false)?.times(factor, false), text),
        }
    }
}
