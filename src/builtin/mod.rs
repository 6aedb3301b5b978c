//! The built-in functions on text. They are pure, so each worker calls them for itself, and no result is remembered.
//!
//! A new one gets a row in `ALL`, an arm in [`Builtin::call`], and a row in `docs/language.md`.

pub(crate) mod patterns;

use std::net::IpAddr;
use std::num::IntErrorKind;
use std::ops::RangeInclusive;

use ipnet::IpNet;
use overground_dataflows::calls::{NoValues, Values};
use overground_dataflows::values::{Kind, Symbols, Value};
use patterns::Patterns;

use crate::syntax::excerpt;

/// The most bytes of a string that a function makes.
const LONGEST_STRING: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Operation {
    Lower,
    Upper,
    Length,
    Concat,
    Substring,
    Split,
    Extract,
    Integer,
    String,
    Decimal,
    Matches,
    InNetwork,
}

/// Each with its name, and how many arguments it takes.
const ALL: [(&str, Operation, RangeInclusive<usize>); 12] = [
    ("lower", Operation::Lower, 1..=1),
    ("upper", Operation::Upper, 1..=1),
    ("length", Operation::Length, 1..=1),
    ("concat", Operation::Concat, 0..=usize::MAX),
    ("substring", Operation::Substring, 3..=3),
    ("split", Operation::Split, 2..=2),
    ("extract", Operation::Extract, 2..=2),
    ("integer", Operation::Integer, 1..=1),
    ("string", Operation::String, 1..=1),
    ("decimal", Operation::Decimal, 2..=2),
    ("matches", Operation::Matches, 2..=2),
    ("in_network", Operation::InNetwork, 2..=2),
];

/// One call of a built-in function in a program.
pub(crate) struct Builtin {
    operation: Operation,
    patterns: Patterns,
}

pub(crate) fn names() -> impl Iterator<Item = &'static str> {
    ALL.into_iter().map(|(name, ..)| name)
}

/// A string, or the name of a constant.
fn text(value: Value, symbols: &Symbols) -> Result<String, NoValues> {
    symbols.spelling(value).filter(|(_, is_negative)| !is_negative).map(|(text, _)| text).ok_or(NoValues::Undefined)
}

fn spelled(value: Value, symbols: &Symbols) -> String {
    text(value, symbols).unwrap_or_else(|_| symbols.spell(value))
}

fn count(value: Value) -> Result<usize, NoValues> {
    value.as_integer().and_then(|number| number.try_into().ok()).ok_or(NoValues::Undefined)
}

fn within_limit(length: usize) -> Result<(), NoValues> {
    let too_long = || format!("it makes a string past the limit of {LONGEST_STRING} bytes");
    if length > LONGEST_STRING { Err(NoValues::Failed(too_long())) } else { Ok(()) }
}

/// An address alone is a block of one.
fn block(text: &str) -> Result<IpNet, String> {
    let parsed = text.parse().ok().or_else(|| text.parse::<IpAddr>().ok().map(IpNet::from));
    parsed.ok_or_else(|| format!("`{}` is no block of addresses, such as `10.0.0.0/8`", excerpt(text)))
}

fn decimal(number: i64, places: usize) -> String {
    let mut digits = number.unsigned_abs().to_string();
    digits.insert_str(0, &"0".repeat((places + 1).saturating_sub(digits.len())));
    if places > 0 {
        digits.insert(digits.len() - places, '.');
    }
    if number < 0 { format!("-{digits}") } else { digits }
}

/// `None` if the text is no integer. One beyond the range is undefined, so that it gets a warning.
fn integer(text: &str) -> Result<Option<Value>, NoValues> {
    match text.parse() {
        Ok(number) => Value::integer(number).map(Some).ok_or(NoValues::Undefined),
        Err(error) if matches!(error.kind(), IntErrorKind::PosOverflow | IntErrorKind::NegOverflow) => {
            Err(NoValues::Undefined)
        }
        Err(_) => Ok(None),
    }
}

impl Builtin {
    /// `None` if there is none of this name. `arguments` has the values of those that are constant, which are checked.
    pub fn new(name: &str, arguments: &[Option<Value>], symbols: &Symbols) -> Option<Result<Self, String>> {
        let (_, operation, counts) = ALL.into_iter().find(|(known, ..)| *known == name)?;
        let builtin = Self { operation, patterns: Patterns::default() };
        let second = arguments.get(1).and_then(|&value| text(value?, symbols).ok());
        let checked = match (operation, second) {
            _ if !counts.contains(&arguments.len()) => {
                Err(format!("`{name}` takes {} argument{}", counts.end(), if *counts.end() == 1 { "" } else { "s" }))
            }
            (Operation::Extract | Operation::Matches, Some(pattern)) => builtin.patterns.get(&pattern).map(drop),
            (Operation::InNetwork, Some(text)) => block(&text).map(drop),
            _ => Ok(()),
        };
        Some(checked.map(|()| builtin))
    }

    pub fn call(&self, arguments: &[Value], symbols: &Symbols) -> Result<Values, NoValues> {
        let text = |position: usize| text(arguments[position], symbols);
        let string = |text: &str| within_limit(text.len()).map(|()| symbols.string(text));
        let pattern = || self.patterns.get(&text(1)?).map_err(NoValues::Failed);
        let value = match self.operation {
            Operation::Lower => string(&text(0)?.to_lowercase())?,
            Operation::Upper => string(&text(0)?.to_uppercase())?,
            Operation::Length => Value::count(text(0)?.chars().count() as i64),
            Operation::Concat | Operation::String => {
                string(&String::from_iter(arguments.iter().map(|&value| spelled(value, symbols))))?
            }
            Operation::Substring => {
                string(&String::from_iter(text(0)?.chars().skip(count(arguments[1])?).take(count(arguments[2])?)))?
            }
            Operation::Split => {
                let (text, separator) = (text(0)?, text(1)?);
                // Without a separator the pieces are the characters, and `split` would add an empty one at each end.
                return text
                    .split(&separator)
                    .filter(|piece| !separator.is_empty() || !piece.is_empty())
                    .map(string)
                    .collect();
            }
            Operation::Extract => {
                let (text, pattern) = (text(0)?, pattern()?);
                let group = usize::from(pattern.captures_len() > 1);
                return pattern
                    .captures_iter(&text)
                    .filter_map(|found| found.get(group))
                    .map(|it| string(it.as_str()))
                    .collect();
            }
            Operation::Integer if arguments[0].kind() == Kind::Integer => arguments[0],
            Operation::Integer => return Ok(text(0).map_or(Ok(None), |text| integer(&text))?.into_iter().collect()),
            Operation::Decimal => {
                let (number, places) = (arguments[0].as_integer().ok_or(NoValues::Undefined)?, count(arguments[1])?);
                within_limit(places).and_then(|()| string(&decimal(number, places)))?
            }
            Operation::Matches => Value::count(pattern()?.is_match(&text(0)?).into()),
            Operation::InNetwork => {
                let (written, block) = (text(0)?, block(&text(1)?).map_err(NoValues::Failed)?);
                // A link-local address is logged with its interface, as `fe80::1%eth0`.
                let address = written.split('%').next().unwrap_or_default().parse::<IpAddr>();
                // A server that listens on IPv6 logs an IPv4 client as `::ffff:10.0.0.1`.
                Value::count(address.is_ok_and(|it| block.contains(&it) || block.contains(&it.to_canonical())).into())
            }
        };
        Ok(Values::from_iter([value]))
    }
}
