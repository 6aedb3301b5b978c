//! Finds the header of a table, and in it the column of each field.
//!
//! The header is the first line that has all the fields which are asked for, under any usual
//! separator. So a title above it is skipped, and nothing is guessed from the data.

use super::cutter::Cutter;
use super::fields::Wanted;
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::Header;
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
    /// Two cells, with a space between them.
    Joined([usize; 2]),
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
    match (only(name), wanted.halves(field)) {
        (Err((_, 0)), Some([first, second])) => Ok(Column::Joined([only(first)?, only(second)?])),
        (Err(lack @ (_, 0)), None) => {
            let within = |(point, _)| Some(Column::Within(only(&name[..point]).ok()?, name[point + 1..].to_owned()));
            name.rmatch_indices('.').find_map(within).ok_or(lack)
        }
        (found, _) => found.map(Column::At),
    }
}

/// How many of the fields some cells name.
fn likeness(cells: &[String], wanted: &Wanted) -> usize {
    (0..wanted.names.len()).filter(|&field| !matches!(column(cells, wanted, field), Err((_, 0)))).count()
}

/// The column of each wanted field. `whose` names the header in a message.
pub(super) fn columns(header: &Header, wanted: &Wanted, whose: &str) -> Result<Vec<Column>, Halt> {
    let complain = |(name, count): Lack<'_>| {
        let count = if count == 0 { "no" } else { "more than one" };
        let cells = excerpt(&header.cells.join(", "));
        let message = format!("{whose} has {count} field `{}`; it has {cells}", excerpt(name));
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

/// Whether a line is a row under a header, rather than a title that a spreadsheet has padded with empty cells.
fn is_row(line: &str, header: &Header, has_quotes: bool) -> bool {
    let mut cutter = Cutter::new(header.separator, has_quotes);
    !cutter.add(line) || cutter.all().filter(|cell| !cell.is_empty()).count() >= header.cells.len().min(2)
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
    /// The header of the file before.
    pub inherited: Option<&'a Header>,
}

impl Search<'_> {
    /// Finds the header, and puts back all lines that were read after it.
    pub fn run(mut self) -> Result<Start, Halt> {
        let mut seen = Vec::new();
        let found = self.search(&mut seen);
        let used = found.as_ref().map_or(0, |&(_, used)| used);
        self.text.put_back(seen.split_off(used));
        found.map(|(start, _)| start)
    }

    fn line<'s>(&mut self, seen: &'s mut Vec<Fragment>, index: usize) -> Result<Option<&'s Fragment>, Halt> {
        if index == seen.len() {
            let Some(fragment) = self.text.next(None)? else { return Ok(None) };
            seen.push(fragment);
        }
        match seen.get(index) {
            Some(fragment) if fragment.is_cut => {
                Err(Halt::Failed(past_limit(&self.text.place(fragment.line), "this line", self.text.budget)))
            }
            fragment => Ok(fragment),
        }
    }

    /// The row that starts at a line and ends within `most` of them.
    fn cut(
        &mut self,
        seen: &mut Vec<Fragment>,
        first: usize,
        separator: u8,
        most: usize,
    ) -> Result<Option<Candidate>, Halt> {
        let mut cutter = Cutter::new(separator, self.has_quotes);
        for index in first..first + most {
            let Some(fragment) = self.line(seen, index)? else { break };
            if cutter.add(&fragment.text) {
                let cells: Vec<_> = cutter.all().map(str::to_owned).collect();
                let likeness = (likeness(&cells, self.wanted), cells.len());
                let header = Header { separator, cells };
                return Ok(Some(Candidate { likeness, header, line: seen[first].line, end: index + 1 }));
            }
        }
        Ok(None)
    }

    fn best(&mut self, seen: &mut Vec<Fragment>, first: usize, most: usize) -> Result<Option<Candidate>, Halt> {
        let mut candidates = Vec::new();
        for separator in SEPARATORS.into_iter().rev() {
            if let Some(candidate) = self.cut(seen, first, separator, most)? {
                candidates.push(candidate);
            }
        }
        Ok(candidates.into_iter().max_by_key(|candidate| candidate.likeness))
    }

    fn search(&mut self, seen: &mut Vec<Fragment>) -> Result<(Start, usize), Halt> {
        let wanted = self.wanted.names.len();
        let mut closest: Option<Candidate> = None;
        let (mut index, mut titles, mut rows) = (0, 0, 0);
        while titles < MOST_TITLES {
            let fragment = match self.line(seen, index) {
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
            let has_open_quote = self.has_quotes && fragment.text.matches('"').count() % 2 == 1;
            let Some(candidate) = self.best(seen, index - 1, if has_open_quote { MOST_LINES } else { 1 })? else {
                continue;
            };
            if candidate.likeness.0 == wanted && (wanted > 0 || self.inherited.is_none()) {
                return Ok((Start::Header(candidate.header, candidate.line), candidate.end));
            }
            let is_row = |header: &Header| is_row(&seen[index - 1].text, header, self.has_quotes);
            if candidate.likeness.0 == 0
                && self.inherited.is_some_and(is_row)
                && closest.as_ref().is_none_or(|closest| closest.likeness.0 == 0)
            {
                return Ok((Start::Rows, 0));
            }
            if closest.as_ref().is_none_or(|closest| candidate.likeness > closest.likeness) {
                closest = Some(candidate);
                rows = 0;
            } else if closest.as_ref().is_some_and(|closest| closest.likeness.1 == candidate.likeness.1) {
                rows += 1;
            }
        }
        Ok(closest.map_or((Start::Rows, 0), |closest| (Start::Header(closest.header, closest.line), closest.end)))
    }
}
