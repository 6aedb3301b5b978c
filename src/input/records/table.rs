//! Records as the rows of a table, however it was saved.
//!
//! The header is the first line that has all the fields which are asked for, under any usual
//! separator. So a title above it is skipped, and nothing is guessed from the data.

use std::collections::VecDeque;
use std::sync::Arc;

use csv_core::{ReadRecordResult, ReaderBuilder};

use super::pattern::{Field, Fields, MOST_FIELDS};
use crate::error::{Error, ErrorKind};
use crate::input::budget::Budget;
use crate::input::parse::{past_limit, refusal};
use crate::input::sources::Digest;
use crate::syntax::encoding::{Line, Lines, MAX_LINE};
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
        self.drop_cells();
    }

    /// Adds some text. Returns whether the row is complete.
    fn add_text(&mut self, text: &str) -> bool {
        self.bytes.resize(self.bytes.len().max(self.length + text.len() + 2), 0);
        let mut input = text.as_bytes();
        // Empty input would end the row.
        while !input.is_empty() {
            let (result, read, written, cells) =
                self.reader.read_record(input, &mut self.bytes[self.length..], &mut self.ends[self.cells..]);
            input = &input[read..];
            self.length += written;
            self.cells += cells;
            match result {
                ReadRecordResult::Record => return true,
                ReadRecordResult::OutputEndsFull if self.cells < MOST_FIELDS => {
                    self.ends.resize(2 * self.cells + 16, 0)
                }
                // The rest goes into the last cell.
                ReadRecordResult::OutputEndsFull => self.cells -= 1,
                _ => {}
            }
        }
        false
    }

    /// Adds a line that is not empty, or is inside quotes. Returns whether the row is complete.
    fn add(&mut self, line: &str) -> bool {
        self.add_text(line) | self.add_text("\n")
    }

    /// The position of the longest cell so far, be it the one that is not complete.
    fn longest(&self) -> usize {
        let ends = self.ends[..self.cells].iter().copied().chain([self.length]);
        let lengths = ends.scan(0, |start, end| Some(end - std::mem::replace(start, end)));
        lengths.enumerate().max_by_key(|&(_, length)| length).map_or(0, |(index, _)| index)
    }

    /// Drops the cells so far, and keeps only track of whether it is inside quotes.
    fn drop_cells(&mut self) {
        self.length = 0;
        self.cells = 0;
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

/// A line, or the start of one that is too long.
struct Piece {
    text: String,
    line: usize,
    is_cut: bool,
}

pub(super) struct Table {
    name: Arc<str>,
    lines: Lines<'static>,
    /// Lines that were read in search of a closing quote.
    unread: VecDeque<Piece>,
    budget: Budget,
    has_failed: bool,
    row: Cutter,
    header: Vec<String>,
    /// The column of each field.
    columns: Vec<usize>,
}

impl Table {
    pub fn open(name: Arc<str>, lines: Lines<'static>, names: &[String], budget: Budget) -> Result<Self, Error> {
        let mut table = Self {
            name,
            lines,
            unread: VecDeque::new(),
            budget,
            has_failed: false,
            row: Cutter::new(b','),
            header: Vec::new(),
            columns: Vec::new(),
        };
        table.set_budget(budget);
        // The line that is most like the header: how many names it has, its cells, and its number.
        let mut closest: Option<((usize, usize), Cutter, usize)> = None;
        for _ in 0..MOST_TITLES {
            let Some(Piece { text, line, is_cut }) = table.visible_line()? else { break };
            if is_cut {
                return Err(past_limit(&format!("{}:{line}", table.name), "this line", budget));
            }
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

    fn line(&mut self) -> Result<Option<Piece>, Error> {
        if self.has_failed || !self.unread.is_empty() {
            return Ok(self.unread.pop_front());
        }
        match self.lines.next().inspect_err(|_| self.has_failed = true) {
            Ok(Some(Line::Text(text))) => Ok(Some(Piece { text, line: self.lines.number, is_cut: false })),
            Ok(Some(Line::TooLong(text))) => Ok(Some(Piece { text, line: self.lines.number, is_cut: true })),
            Ok(None) => Ok(None),
            Err(cause) => Err(Error::io(format_args!("cannot read {}", self.name), &cause)),
        }
    }

    fn visible_line(&mut self) -> Result<Option<Piece>, Error> {
        loop {
            match self.line()? {
                Some(Piece { text, is_cut: false, .. }) if text.trim_start().trim_start_matches('\x1a').is_empty() => {}
                line => return Ok(line),
            }
        }
    }

    /// Reads the rest of a row that starts on `line` and is too long, and names its longest field.
    fn skip_long_row(&mut self, line: usize, mut piece: Piece, digest: &mut Digest) -> Error {
        let (mut field, mut pieces) = (None, digest.begin());
        let last_line = loop {
            let Piece { text, line: last_line, is_cut } = piece;
            pieces.add(&text);
            let mut is_complete = self.row.add_text(&text);
            drop(text);
            field.get_or_insert_with(|| self.row.longest());
            if pieces.length > MAX_LINE {
                break last_line;
            }
            if !is_cut || !self.lines.go_on() {
                is_complete |= self.row.add_text("\n") || last_line >= line + MOST_LINES;
                digest.end(&pieces, MAX_LINE);
                pieces = digest.begin();
            }
            self.row.drop_cells();
            match (!is_complete).then(|| self.line()) {
                Some(Ok(Some(next))) => piece = next,
                _ => break last_line,
            }
        };
        self.row = Cutter::new(self.row.separator);
        let named = field.and_then(|field| self.header.get(field)).map(|name| format!("field `{}`", excerpt(name)));
        let span = if last_line > line { format!(", up to line {last_line},") } else { String::new() };
        past_limit(&format!("{}:{line}", self.name), &(named.unwrap_or("this row".into()) + &span), self.budget)
    }

    /// Whether most of these lines have as many fields as the header.
    fn are_like_rows(&self, lines: &[Piece]) -> bool {
        let fields = |piece: &Piece| 1 + memchr::memchr_iter(self.row.separator, piece.text.as_bytes()).count();
        2 * lines.iter().filter(|piece| fields(piece) == self.header.len()).count() > lines.len()
    }

    /// Reads the rest of a row whose first line ends inside quotes.
    fn close_quotes(&mut self, line: usize, digest: &mut Digest) -> Result<(), Error> {
        let mut further = Vec::new();
        while further.len() < MOST_LINES
            && let Some(piece) = self.line()?
        {
            if piece.is_cut || self.row.length + piece.text.len() > self.budget.line() {
                if self.are_like_rows(&further) {
                    further.push(piece);
                    break;
                }
                further.drain(..).for_each(|piece| digest.add(&piece.text));
                return Err(self.skip_long_row(line, piece, digest));
            }
            let is_complete = self.row.add(&piece.text);
            further.push(piece);
            if is_complete {
                further.iter().for_each(|piece| digest.add(&piece.text));
                return Ok(());
            }
        }
        further.into_iter().rev().for_each(|piece| self.unread.push_front(piece));
        Err(refusal(&format!("{}:{line}", self.name), "a quote that opens here is never closed"))
    }
}

impl Fields for Table {
    fn advance(&mut self, digest: &mut Digest) -> Result<Option<usize>, Error> {
        while let Some(piece) = self.visible_line()? {
            let line = piece.line;
            self.row.start();
            if piece.is_cut {
                return Err(self.skip_long_row(line, piece, digest));
            }
            digest.add(&piece.text);
            if !self.row.add(&piece.text) {
                self.close_quotes(line, digest)?;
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

    fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
        self.lines.longest = budget.line();
    }

    fn has_decimal_commas(&self) -> bool {
        self.row.separator == b';'
    }
}
