//! Records as the rows of a table, however it was saved.
//!
//! The header is the first line that has all the fields which are asked for, under any usual
//! separator. So a title above it is skipped, and nothing is guessed from the data.

use std::collections::VecDeque;
use std::sync::Arc;

use csv_core::{ReadRecordResult, ReaderBuilder};

use super::pattern::{Field, Fields};
use crate::error::{Error, ErrorKind};
use crate::session::input::rows::refusal;
use crate::session::input::source::Digest;
use crate::syntax::encoding::{self, Line, Lines};
use crate::syntax::excerpt;

const SEPARATORS: [u8; 4] = *b",;\t|";
/// The header must be among this many lines that are not blank.
const MOST_TITLES: usize = 20;
/// A quote that is not closed within this many lines is taken for a mistake.
const MOST_LINES: usize = 1000;

/// Cuts lines into cells.
struct Cutter {
    reader: csv_core::Reader,
    separator: u8,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    /// How much of those two is in use.
    length: usize,
    cells: usize,
}

impl Cutter {
    fn new(separator: u8) -> Self {
        Self {
            reader: ReaderBuilder::new().delimiter(separator).build(),
            separator,
            bytes: Vec::new(),
            ends: Vec::new(),
            length: 0,
            cells: 0,
        }
    }

    fn start(&mut self) {
        self.reader.reset();
        self.length = 0;
        self.cells = 0;
    }

    /// Adds a line that is not empty, or is inside quotes. Returns whether the row is complete.
    fn add(&mut self, line: &str) -> bool {
        self.bytes.resize(self.bytes.len().max(self.length + line.len() + 2), 0);
        self.ends.resize(self.ends.len().max(self.cells + line.len() + 2), 0);
        let mut result = ReadRecordResult::InputEmpty;
        for input in [line, "\n"].into_iter().filter(|input| !input.is_empty()) {
            let (written, cells);
            (result, _, written, cells) =
                self.reader.read_record(input.as_bytes(), &mut self.bytes[self.length..], &mut self.ends[self.cells..]);
            self.length += written;
            self.cells += cells;
        }
        result == ReadRecordResult::Record
    }

    /// Without the space around it, nor quotes that came after such space.
    fn cell(&self, index: usize) -> &str {
        let Some(&end) = self.ends[..self.cells].get(index) else { return "" };
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        let text = std::str::from_utf8(&self.bytes[start..end]).unwrap_or_default();
        let quoted = || text.trim().strip_prefix('"')?.strip_suffix('"');
        text.starts_with(' ').then(quoted).flatten().unwrap_or(text.trim())
    }

    fn all(&self) -> impl Iterator<Item = &str> {
        (0..self.cells).map(|index| self.cell(index))
    }

    /// The columns with this name, in any letter case unless one has it exactly.
    fn columns(&self, name: &str) -> Vec<usize> {
        let matching =
            |same: &dyn Fn(&str) -> bool| Vec::from_iter((0..self.cells).filter(|&index| same(self.cell(index))));
        let exact = matching(&|cell| cell == name);
        if exact.is_empty() { matching(&|cell| cell.to_lowercase() == name.trim().to_lowercase()) } else { exact }
    }
}

pub(super) struct Table {
    name: Arc<str>,
    lines: Lines<'static>,
    /// Lines that were read in search of a closing quote, with their numbers.
    unread: VecDeque<(String, usize)>,
    has_failed: bool,
    row: Cutter,
    header: Vec<String>,
    /// The column of each field.
    columns: Vec<usize>,
}

impl Table {
    pub fn open(name: Arc<str>, lines: Lines<'static>, names: &[String]) -> Result<Self, Error> {
        let mut table = Self {
            name,
            lines,
            unread: VecDeque::new(),
            has_failed: false,
            row: Cutter::new(b','),
            header: Vec::new(),
            columns: Vec::new(),
        };
        // The line that is most like the header: how many names it has, its cells, and its number.
        let mut closest: Option<((usize, usize), Cutter, usize)> = None;
        for _ in 0..MOST_TITLES {
            let Some((text, line)) = table.visible_line()? else { break };
            for mut cutter in SEPARATORS.map(Cutter::new) {
                cutter.add(&text);
                let likeness = (names.iter().filter(|name| !cutter.columns(name).is_empty()).count(), cutter.cells);
                if closest.as_ref().is_none_or(|(best, ..)| likeness > *best) {
                    closest = Some((likeness, cutter, line));
                }
            }
            if closest.as_ref().is_some_and(|((found, _), ..)| *found == names.len()) {
                break;
            }
        }
        let Some((_, header, line)) = closest else { return Ok(table) };
        for name in names {
            let columns = header.columns(name);
            let [column] = columns[..] else {
                let (count, cells) =
                    (if columns.is_empty() { "no" } else { "more than one" }, Vec::from_iter(header.all()).join(", "));
                let message = format!(
                    "{}:{line}: the header has {count} field `{}`; it has {}",
                    table.name,
                    excerpt(name),
                    excerpt(&cells)
                );
                return Err(Error::new(ErrorKind::Options, message));
            };
            table.columns.push(column);
        }
        table.header = header.all().map(str::to_owned).collect();
        table.row = header;
        Ok(table)
    }

    fn line(&mut self) -> Result<Option<(String, usize)>, Error> {
        if self.has_failed || !self.unread.is_empty() {
            return Ok(self.unread.pop_front());
        }
        match self.lines.next().inspect_err(|_| self.has_failed = true) {
            Ok(Some(Line::Text(text))) => Ok(Some((text, self.lines.number))),
            Ok(Some(Line::TooLong)) => {
                Err(Error::new(ErrorKind::Shot, encoding::too_long(&self.name, self.lines.number)))
            }
            Ok(None) => Ok(None),
            Err(cause) => Err(Error::io(format_args!("cannot read {}", self.name), &cause)),
        }
    }

    fn visible_line(&mut self) -> Result<Option<(String, usize)>, Error> {
        loop {
            match self.line()? {
                Some((text, _)) if text.trim_start().trim_start_matches('\x1a').is_empty() => {}
                line => return Ok(line),
            }
        }
    }

    /// Reads the rest of a row whose first line ends inside quotes. Returns whether they are ever closed.
    fn close_quotes(&mut self, digest: &mut Digest) -> Result<bool, Error> {
        let mut further = Vec::new();
        while further.len() < MOST_LINES
            && let Some((text, line)) = self.line()?
        {
            let is_complete = self.row.add(&text);
            further.push((text, line));
            if is_complete {
                further.iter().for_each(|(text, _)| digest.add(text));
                return Ok(true);
            }
        }
        further.into_iter().rev().for_each(|line| self.unread.push_front(line));
        Ok(false)
    }
}

impl Fields for Table {
    fn advance(&mut self, digest: &mut Digest) -> Result<Option<usize>, Error> {
        while let Some((text, line)) = self.visible_line()? {
            digest.add(&text);
            self.row.start();
            if !self.row.add(&text) && !self.close_quotes(digest)? {
                return Err(refusal(&format!("{}:{line}", self.name), "a quote that opens here is never closed"));
            }
            if self.row.all().skip(self.header.len()).any(|cell| !cell.is_empty()) {
                let cause = format!(
                    "this row has {} fields, and the header {}; put a field with a separator in quotes",
                    self.row.cells,
                    self.header.len()
                );
                return Err(refusal(&format!("{}:{line}", self.name), &cause));
            }
            // Files that were joined repeat the header.
            if self.row.all().any(|cell| !cell.is_empty())
                && !(self.header.len() > 1 && self.row.all().eq(&self.header))
            {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    fn get(&self, field: usize) -> Field<'_> {
        match self.row.cell(self.columns[field]) {
            "" => Field::Empty,
            text => Field::Text(text),
        }
    }

    fn has_decimal_commas(&self) -> bool {
        self.row.separator == b';'
    }
}
