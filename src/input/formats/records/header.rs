//! Finds the header of a table, and in it the column of each field.
//!
//! The header is the first line that has all the fields which are asked for, under any usual
//! separator. So a title above it is skipped, and nothing is guessed from the data.

use super::cutter::Cutter;
use super::fields::{Field, Wanted};
use super::pattern::{Conversion, advice};
use super::values::is_missing;
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::{Header, Seam};
use crate::input::parse::past_limit;
use crate::input::text::{Fragment, Halt, Text};
use crate::syntax::excerpt;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header must be among this many lines that are not blank.
const MOST_TITLES: usize = 20;
/// The most lines of a header whose cells have line breaks.
const MOST_LINES: usize = 50;

/// Where a field is in a row.
pub(super) enum Column {
    At(usize),
    /// The header lacks a field that it need not have.
    Absent,
    /// Several cells, with a space between them.
    Joined(Vec<usize>),
    /// At a path in the JSON that a cell holds.
    Within(usize, String),
}

pub(super) fn is_blank(line: &str) -> bool {
    line.trim_start().trim_start_matches('\x1a').is_empty()
}

/// The columns with this name. Unless one has it exactly, letter case and the kind of space do not matter.
fn named(cells: &[String], name: &str) -> Vec<usize> {
    let matching = |same: &dyn Fn(&str) -> bool| Vec::from_iter((0..cells.len()).filter(|&index| same(&cells[index])));
    let loosely = |text: &str| Vec::from_iter(text.split_whitespace()).join(" ").to_lowercase();
    let exact = matching(&|cell| cell == name);
    let loose_name = loosely(name);
    if exact.is_empty() { matching(&|cell| loosely(cell) == loose_name) } else { exact }
}

/// A name that the header lacks or repeats, and how often the header has it.
type Lack<'a> = (&'a str, usize);

fn column<'a>(cells: &[String], wanted: &'a Wanted, field: usize) -> Result<Column, Lack<'a>> {
    let only = |name: &'a str| match named(cells, name)[..] {
        [index] => Ok(index),
        ref others => Err((name, others.len())),
    };
    let name = &wanted.names[field];
    match (only(name), wanted.parts(field, |name| !named(cells, name).is_empty())) {
        (Err((_, 0)), _) if wanted.optional.contains(&field) => Ok(Column::Absent),
        (Err((_, 0)), Some(parts)) => parts.map(only).collect::<Result<_, _>>().map(Column::Joined),
        (Err(lack @ (_, 0)), None) => {
            let within = |(point, _)| Some(Column::Within(only(&name[..point]).ok()?, name[point + 1..].to_owned()));
            name.rmatch_indices('.').find_map(within).ok_or(lack)
        }
        (found, _) => found.map(Column::At),
    }
}

/// How many of the fields some cells name.
fn likeness(cells: &[String], wanted: &Wanted) -> usize {
    (0..wanted.names.len())
        .filter(|&field| !matches!(column(cells, wanted, field), Err((_, 0)) | Ok(Column::Absent)))
        .count()
}

/// The column of each wanted field. `whose` names the header in a message.
pub(super) fn columns(header: &Header, wanted: &Wanted, whose: &str) -> Result<Vec<Column>, Halt> {
    let complain = |(name, count): Lack<'_>| {
        let count = if count == 0 { "no" } else { "more than one" };
        let cells = excerpt(&header.cells.join(", "));
        let message = format!("{whose} has {count} field `{}`; it has {cells}{}", excerpt(name), advice(name));
        Halt::Failed(Error::new(ErrorKind::Options, message))
    };
    (0..wanted.names.len()).map(|field| column(&header.cells, wanted, field).map_err(complain)).collect()
}

/// The separator that cuts a row into `cells` cells, or else into the most. `None` if no separator cuts it.
pub(super) fn separator_of(row: &str, cells: usize, has_quotes: bool) -> Option<u8> {
    let count = |separator| {
        let mut cutter = Cutter::new(separator, has_quotes);
        let is_complete = cutter.add(row);
        cutter.cells() + usize::from(!is_complete)
    };
    // On a tie the last separator wins. A comma is the likeliest to be text in a cell, and a tab the least likely.
    let counts = b",|;\t".map(|separator| (separator, count(separator))).into_iter();
    let (separator, count) = counts.max_by_key(|&(_, count)| (count == cells, count))?;
    (count > 1 || cells == 1).then_some(separator)
}

/// Whether a cell is a word, rather than a number, a time, or nothing.
pub(super) fn is_word(cell: &str) -> bool {
    cell.starts_with(char::is_alphabetic) && !is_missing(Field::Text(cell), Conversion::Integer)
}

/// Whether a row has a word in each column that has had numbers so far. `None` if there is no such column.
#[inline]
pub(super) fn has_words_for_numbers(row: &Cutter, header: &Header) -> Option<bool> {
    let mut columns = (header.numeric.trailing_zeros()..u64::BITS).filter(|column| header.numeric >> column & 1 == 1);
    (header.numeric != 0).then(|| columns.all(|column| is_word(row.cell(column as usize))))
}

pub(super) fn has_a_name_of(row: &Cutter, header: &Header) -> bool {
    row.all().any(|cell| !cell.is_empty() && !named(&header.cells, cell).is_empty())
}

/// What the first line of a file is, if it names none of the fields.
#[derive(PartialEq, Eq)]
enum FirstLine {
    /// A row under the header of the file before.
    Row,
    /// A title, which a spreadsheet may have padded with empty cells.
    Title,
    OtherHeader,
}

fn first_line(line: &str, header: &Header, has_quotes: bool) -> FirstLine {
    let mut row = Cutter::new(header.separator, has_quotes);
    if !row.add(line) {
        FirstLine::Row
    } else if row.all().filter(|cell| !cell.is_empty()).count() < header.cells.len().min(2) {
        FirstLine::Title
    } else if has_words_for_numbers(&row, header).unwrap_or_else(|| has_a_name_of(&row, header)) {
        FirstLine::OtherHeader
    } else {
        FirstLine::Row
    }
}

/// Whether the first line after a truncation is surely no rest of another. Its start may have been lost even if no
/// half line was seen, and it then lacks cells.
pub(super) fn is_whole_line(line: &str, header: &Header, seam: Seam, has_quotes: bool) -> bool {
    let mut row = Cutter::new(header.separator, has_quotes);
    let is_complete = row.add(line);
    match seam {
        Seam::InLine => is_complete && row.all().eq(&header.cells),
        Seam::Truncated | Seam::Closed => !is_complete || row.cells() >= header.cells.len(),
    }
}

pub(super) enum Start {
    /// The header and its line. The text goes on after it.
    Header(Header, usize),
    /// The text starts with rows under the header of the file before, or is empty.
    Rows,
    /// The text is JSON Lines whose first line is cut off.
    Json,
}

/// One or more lines that may be the header.
struct Candidate {
    /// How many of the wanted fields it names, and how many cells it has.
    likeness: (usize, usize),
    header: Header,
    line: usize,
    /// How many lines have been read up to its end.
    end: usize,
}

pub(super) struct Search<'a> {
    pub text: &'a mut Text,
    pub wanted: &'a Wanted,
    pub has_quotes: bool,
    /// The lines that have been read so far.
    pub seen: Vec<Fragment>,
    /// The header of the file before.
    pub inherited: Option<&'a Header>,
}

impl Search<'_> {
    /// Finds the header, and puts back all lines that were read after it.
    pub fn run(mut self) -> Result<Start, Halt> {
        let found = self.search();
        let used = found.as_ref().map_or(0, |&(_, used)| used);
        self.text.put_back(self.seen.split_off(used));
        found.map(|(start, _)| start)
    }

    fn line(&mut self, index: usize) -> Result<Option<&Fragment>, Halt> {
        if index == self.seen.len() {
            let Some(fragment) = self.text.next(None)? else { return Ok(None) };
            self.seen.push(fragment);
        }
        match self.seen.get(index) {
            Some(fragment) if fragment.is_cut => {
                Err(Halt::Failed(past_limit(&self.text.place(fragment.line), "this line", self.text.budget)))
            }
            fragment => Ok(fragment),
        }
    }

    /// The row that starts at a line and ends within `most` of them.
    fn cut(&mut self, first: usize, separator: u8, most: usize) -> Result<Option<Candidate>, Halt> {
        let mut cutter = Cutter::new(separator, self.has_quotes);
        for index in first..first + most {
            let Some(fragment) = self.line(index)? else { break };
            if cutter.add(&fragment.text) {
                let cells: Vec<_> = cutter.all().map(str::to_owned).collect();
                let likeness = (likeness(&cells, self.wanted), cells.len());
                let header = Header { separator, cells, numeric: 0 };
                return Ok(Some(Candidate { likeness, header, line: self.seen[first].line, end: index + 1 }));
            }
        }
        Ok(None)
    }

    fn best(&mut self, first: usize, most: usize) -> Result<Option<Candidate>, Halt> {
        let mut candidates = Vec::new();
        for separator in SEPARATORS.into_iter().rev() {
            candidates.extend(self.cut(first, separator, most)?);
        }
        Ok(candidates.into_iter().max_by_key(|candidate| candidate.likeness))
    }

    fn search(&mut self) -> Result<(Start, usize), Halt> {
        let wanted = self.wanted.names.len();
        let (mut closest, mut inherited) = (None::<Candidate>, self.inherited);
        let (mut index, mut titles, mut rows) = (0, 0, 0);
        while titles < MOST_TITLES {
            let fragment = match self.line(index) {
                Ok(Some(fragment)) => fragment,
                Ok(None) => break,
                // Rows have followed a candidate with as many cells, so stop waiting for a better header.
                Err(Halt::Paused(_))
                    if rows > usize::from(closest.as_ref().is_some_and(|closest| closest.likeness.1 == 1)) =>
                {
                    break;
                }
                Err(halt) => return Err(halt),
            };
            index += 1;
            if is_blank(&fragment.text) {
                continue;
            }
            if titles > 0 && fragment.text.replace(' ', "").starts_with("{\"") {
                return Ok((Start::Json, 0));
            }
            titles += 1;
            // A header whose last cell has a line break looks whole under another separator, but has fewer cells.
            let has_open_quote = fragment.text.matches('"').count() % 2 == 1 && self.has_quotes;
            let Some(candidate) = self.best(index - 1, if has_open_quote { MOST_LINES } else { 1 })? else {
                continue;
            };
            if candidate.likeness.0 == wanted && (wanted > 0 || self.inherited.is_none()) {
                return Ok((Start::Header(candidate.header, candidate.line), candidate.end));
            }
            if let Some(header) = inherited.filter(|_| candidate.likeness.0 == 0)
                && closest.as_ref().is_none_or(|closest| closest.likeness.0 == 0)
            {
                match first_line(&self.seen[index - 1].text, header, self.has_quotes) {
                    FirstLine::Row => return Ok((Start::Rows, 0)),
                    FirstLine::Title => {}
                    FirstLine::OtherHeader => inherited = None,
                }
            }
            if closest.as_ref().is_none_or(|closest| candidate.likeness > closest.likeness) {
                closest = Some(candidate);
                rows = 0;
            } else if closest.as_ref().is_some_and(|closest| closest.likeness.1 == candidate.likeness.1) {
                rows += 1;
            }
        }
        // A lone line that is too short for a row, and names no field, is half of one and no header.
        let closest = closest.filter(|closest| closest.likeness.0 > 0 || inherited.is_none() || titles > 1);
        Ok(closest.map_or((Start::Rows, 0), |closest| (Start::Header(closest.header, closest.line), closest.end)))
    }
}
