//! The pattern of `--fact`.

use super::fields::Wanted;
use crate::input::events::{Head, Implied};
use crate::syntax::ast::Signature;
use crate::syntax::{excerpt, is_name, is_predicate_name};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Conversion {
    ByLook,
    Symbol,
    String,
    Integer,
    Times(u64),
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Parameter {
    Field(usize, Conversion),
    /// `@row`
    Row,
    /// `@time`, `@seq` or `@source`, unless the records have a field of that very name.
    Implied(Implied, usize),
}

pub(super) struct Pattern {
    pub head: Head,
    pub parameters: Vec<Parameter>,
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

/// What to add to the message that a field is missing, if the user is likely to have meant no field.
pub(super) fn advice(field: &str) -> &'static str {
    match field {
        "@time" => "; the record's own `@time` needs `--time`, and takes no type or factor",
        "@seq" | "@source" | "@row" => "; the record's own takes no type or factor",
        _ => "",
    }
}

impl Pattern {
    /// `wanted` gains the fields that it reads. `implied` is what its records have, by name.
    pub fn parse(text: &str, wanted: &mut Wanted, implied: &[(&str, Implied)]) -> Result<Self, String> {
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
        let mut parameters = Vec::new();
        while !rest.is_empty() {
            let (field, after) = field_name(rest).ok_or_else(|| wrong("the name of a field, in quotes if need be"))?;
            let (suffix, later) = after.split_once(',').unwrap_or((after, ""));
            let conversion = match suffix.split_at_checked(1).map(|(sign, word)| (sign, word.trim())) {
                _ if suffix.is_empty() => Conversion::ByLook,
                Some((":", "symbol")) => Conversion::Symbol,
                Some((":", "int")) => Conversion::Integer,
                Some((":", "string")) => Conversion::String,
                Some(("*", factor)) => Conversion::Times(
                    factor
                        .parse()
                        .ok()
                        .filter(|&factor| factor > 0)
                        .ok_or_else(|| wrong("a positive integer after `*`"))?,
                ),
                _ => return Err(wrong("`:int`, `:symbol`, `:string`, `*FACTOR` or `,` after a field")),
            };
            let is_bare = !rest.starts_with('"');
            parameters.push(match conversion {
                Conversion::ByLook | Conversion::Integer if field == "@row" && is_bare => Parameter::Row,
                Conversion::ByLook
                    if let Some(&(_, implied)) = implied.iter().find(|(name, _)| is_bare && *name == field) =>
                {
                    Parameter::Implied(implied, wanted.optional_position(&field))
                }
                _ => Parameter::Field(wanted.position(&field), conversion),
            });
            rest = later.trim_start();
        }
        Ok(Self { head: Head { name: bare.to_owned(), negative, arity: parameters.len() }, parameters })
    }

    pub fn signature(&self) -> Signature {
        Signature::new(&self.head.name, self.head.negative, self.head.arity)
    }

    /// The fields that a record must have to make its event.
    pub fn fields(&self) -> impl Iterator<Item = usize> {
        self.parameters.iter().filter_map(|parameter| match parameter {
            Parameter::Field(field, _) => Some(*field),
            Parameter::Row | Parameter::Implied(..) => None,
        })
    }

    pub fn numbered_columns(&self) -> impl Iterator<Item = usize> {
        (0..self.parameters.len())
            .filter(|&column| matches!(self.parameters[column], Parameter::Implied(Implied::Sequence, _)))
    }

    pub fn has_row(&self) -> bool {
        self.parameters.iter().any(|parameter| matches!(parameter, Parameter::Row))
    }
}
