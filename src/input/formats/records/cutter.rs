//! Cuts the lines of a table into cells.

use csv_core::{ReadFieldResult, ReaderBuilder};

use super::fields::{Field, MOST_FIELDS};

#[derive(Clone, Copy)]
struct Cell {
    start: usize,
    end: usize,
    is_quoted: bool,
}

#[derive(Default)]
pub(super) struct Cutter {
    reader: csv_core::Reader,
    pub separator: u8,
    pub has_quotes: bool,
    bytes: Vec<u8>,
    /// How many of `bytes` are in use.
    pub length: usize,
    cells: Vec<Cell>,
    /// The text of the last complete row.
    text: String,
    /// Whether the unfinished cell is in quotes. `None` between cells.
    is_quoted: Option<bool>,
}

impl Cutter {
    /// Unless it `has_quotes`, a quote is text.
    pub fn new(separator: u8, has_quotes: bool) -> Self {
        let reader = ReaderBuilder::new().delimiter(separator).quoting(has_quotes).build();
        Self { reader, separator, has_quotes, ..Self::default() }
    }

    pub fn start(&mut self) {
        self.reader.reset();
        self.is_quoted = None;
        self.drop_cells();
    }

    /// Drops the cells so far, and keeps only track of whether it is inside quotes.
    pub fn drop_cells(&mut self) {
        self.length = 0;
        self.cells.clear();
    }

    /// The input without its spaces, if it goes on with a whole cell in quotes.
    fn as_quoted_cell<'a>(&self, input: &'a [u8]) -> Option<&'a [u8]> {
        let after_spaces = |bytes: &'a [u8]| &bytes[bytes.iter().take_while(|&&byte| byte == b' ').count()..];
        let cell = after_spaces(input);
        let mut rest = cell;
        // A doubled quote closes the text and opens it again.
        while let [b'"', inside @ ..] = rest {
            rest = &inside[memchr::memchr(b'"', inside)? + 1..];
        }
        (rest.len() < cell.len() && after_spaces(rest).first().is_none_or(|&byte| byte == self.separator))
            .then_some(cell)
    }

    /// Adds some text. Returns whether the row is complete.
    pub fn add_text(&mut self, text: &str) -> bool {
        self.bytes.resize(self.bytes.len().max(self.length + text.len() + 2), 0);
        let mut input = text.as_bytes();
        // `csv_core` takes empty input for the end of the row, so it never gets any.
        while !input.is_empty() {
            if input[0] == b' ' && self.has_quotes && self.is_quoted.is_none() {
                input = self.as_quoted_cell(input).unwrap_or(input);
            }
            let first = input[0];
            let is_quoted = *self.is_quoted.get_or_insert(self.has_quotes && first == b'"');
            let (result, read, written) = self.reader.read_field(input, &mut self.bytes[self.length..]);
            self.length += written;
            let is_cell_complete = matches!(result, ReadFieldResult::Field { .. });
            let raw = &input[..read - usize::from(is_cell_complete)];
            input = &input[read..];
            // Drop the spaces after the closing quote. Only once the cell is complete is it known which quote closes
            // it.
            if is_quoted && is_cell_complete {
                self.length -= (raw.len() - raw.trim_ascii_end().len()).min(written);
            }
            if let ReadFieldResult::Field { record_end } = result {
                // Past the limit, the rest goes into the last cell.
                self.cells.truncate(MOST_FIELDS - 1);
                let start = self.cells.last().map_or(0, |before| before.end);
                self.cells.push(Cell { start, end: self.length, is_quoted });
                self.is_quoted = None;
                if record_end {
                    return true;
                }
            }
        }
        false
    }

    /// Finds the cells of a whole row, unless it has a quote or may have too many cells.
    fn cut_without_quotes(&mut self, line: &str) -> bool {
        if line.len() >= MOST_FIELDS || (self.has_quotes && memchr::memchr(b'"', line.as_bytes()).is_some()) {
            return false;
        }
        let (separator, mut start) = (self.separator, 0);
        while let Some(length) = line.as_bytes()[start..].iter().position(|&byte| byte == separator) {
            self.cells.push(Cell { start, end: start + length, is_quoted: false });
            start += length + 1;
        }
        self.cells.push(Cell { start, end: line.len(), is_quoted: false });
        true
    }

    /// Adds a line that is not empty, or is inside quotes. Returns whether the row is complete, and so can be read.
    pub fn add(&mut self, line: &str) -> bool {
        self.text.clear();
        if self.is_quoted.is_none() && self.cells.is_empty() && self.cut_without_quotes(line) {
            self.text += line;
            return true;
        }
        self.add_text(line);
        if !self.add_text("\n") {
            return false;
        }
        if let Some(last) = self.cells.last_mut().filter(|last| last.is_quoted) {
            last.end -= line.len() - line.trim_end_matches(' ').len();
        }
        self.text += std::str::from_utf8(&self.bytes[..self.length]).unwrap_or_default();
        true
    }

    pub fn cells(&self) -> usize {
        self.cells.len()
    }

    /// The position of the longest cell so far, which may be the unfinished one.
    pub fn longest(&self) -> usize {
        let ends = self.cells.iter().map(|cell| cell.end).chain([self.length]);
        let lengths = ends.scan(0, |start, end| Some(end - std::mem::replace(start, end)));
        lengths.enumerate().max_by_key(|&(_, length)| length).map_or(0, |(index, _)| index)
    }

    /// A cell without quotes loses the spaces around it.
    #[inline]
    pub fn field(&self, index: usize) -> Field<'_> {
        let Some(cell) = self.cells.get(index) else { return Field::Empty };
        let text = self.text.get(cell.start..cell.end).unwrap_or_default();
        if !cell.is_quoted && matches!(text.as_bytes(), [b'!'..=b'~', .., b'!'..=b'~'] | [b'!'..=b'~']) {
            return Field::Text(text);
        }
        match if cell.is_quoted { text } else { text.trim() } {
            "" => Field::Empty,
            text if cell.is_quoted => Field::Quoted(text),
            text => Field::Text(text),
        }
    }

    /// The text of a cell, without the spaces around it.
    #[inline]
    pub fn cell(&self, index: usize) -> &str {
        match self.field(index) {
            Field::Text(text) => text,
            Field::Quoted(text) => text.trim(),
            _ => "",
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &str> {
        (0..self.cells()).map(|index| self.cell(index))
    }
}
