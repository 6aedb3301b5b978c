//! The fields of a record, whether it is a row or an object.

use crate::input::bookmark::Header;
use crate::input::formats::Notes;
use crate::input::text::{Halt, Refusable, Text};
use crate::syntax::encoding::{NOT_UTF8, UNDECODED};

/// The most fields of a record. A spreadsheet has 16,384 columns.
pub(super) const MOST_FIELDS: usize = 1 << 18;
/// The most bytes of a record that its refusal repeats.
pub(super) const LONGEST_TEXT: usize = 1000;

#[derive(Clone, Copy)]
pub(super) enum Field<'a> {
    Empty,
    Text(&'a str),
    /// A cell in quotes, whose spaces are text unless it is read as something else.
    Quoted(&'a str),
    /// A JSON number.
    Number(&'a str),
    /// An object or an array.
    Nested,
    /// The field's path leads into a string that is not valid JSON. The text says what is wrong.
    Broken(&'a str),
}

impl<'a> Field<'a> {
    /// The field's text, without the spaces around a cell.
    #[inline]
    pub fn text(self) -> Result<&'a str, String> {
        match self {
            Self::Text(text) | Self::Quoted(text) if !text.is_ascii() && text.contains(UNDECODED) => {
                Err(NOT_UTF8.into())
            }
            Self::Text(text) | Self::Number(text) => Ok(text),
            Self::Quoted(text) => Ok(text.trim()),
            Self::Empty => Ok(""),
            Self::Broken(cause) => Err(cause.into()),
            Self::Nested => Err("it is an object or an array; name a value in it, as in `data.0.value`".into()),
        }
    }
}

/// The fields that are asked for. A field's id is its position in `names`.
#[derive(Clone, Debug, Default)]
pub(super) struct Wanted {
    pub names: Vec<String>,
    /// The field whose name may stand for several fields, as in `Date,Time`.
    pub joined: Option<usize>,
    /// The fields that a source may lack.
    pub optional: Vec<usize>,
}

impl Wanted {
    pub fn position(&mut self, name: &str) -> usize {
        let field = self.add(name);
        self.optional.retain(|&other| other != field);
        field
    }

    pub fn optional_position(&mut self, name: &str) -> usize {
        let (known, field) = (self.names.len(), self.add(name));
        self.optional.extend((field == known).then_some(field));
        field
    }

    pub fn required(&self) -> impl Iterator<Item = usize> {
        (0..self.names.len()).filter(|field| !self.optional.contains(field))
    }

    fn add(&mut self, name: &str) -> usize {
        self.names.iter().position(|known| known == name).unwrap_or_else(|| {
            self.names.push(name.to_owned());
            self.names.len() - 1
        })
    }

    /// The names that a joined field may stand for. A second name may have commas, if it `is_there` with them.
    pub fn parts(&self, field: usize, is_there: impl Fn(&str) -> bool) -> Option<impl Iterator<Item = &str>> {
        fn bare(name: &str) -> &str {
            name.trim().trim_matches('"')
        }
        let (_, rest) = self.names[field].split_once(',').filter(|_| self.joined == Some(field))?;
        let most = if rest.contains(',') && !is_there(bare(rest)) { usize::MAX } else { 2 };
        Some(self.names[field].splitn(most, ',').map(bare))
    }
}

/// Steps through the records, and gives the wanted fields of the current one.
pub(super) trait Fields: Send {
    /// Returns the line of the next record.
    fn advance(&mut self, notes: &mut Notes) -> Result<Option<Refusable<usize>>, Halt>;

    fn get(&self, field: usize) -> Field<'_>;

    fn text(&mut self) -> &mut Text;

    /// Whether the last record ended only because the text did.
    fn is_unfinished(&self) -> bool;

    /// Takes the text of the last record, or of the start of one that was refused.
    fn take_text(&mut self) -> String;

    /// False for a line that is to be skipped.
    fn is_record(&self) -> bool {
        true
    }

    /// The header, if the records are a table.
    fn header(&self) -> Option<&Header> {
        None
    }

    /// Visits a field of the coming records until `visit` returns true, as far as they can be read without waiting.
    fn look_ahead(&mut self, _field: usize, _visit: &mut dyn FnMut(&str) -> bool) {}
}
