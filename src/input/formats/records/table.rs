//! Records as the rows of a table.

use super::RecordSpec;
use super::cutter::Cutter;
use super::fields::{Field, Fields, LONGEST_TEXT, Wanted};
use super::header::{self, Column};
use super::paths::Found;
use crate::error::{Error, ErrorKind};
use crate::input::bookmark::Header;
use crate::input::formats::Notes;
use crate::input::parse::{past_limit, refusal};
use crate::input::text::{Digest, Fragment, Halt, LongText, Pause, Refusable, Text};
use crate::syntax::encoding::MAX_LINE;
use crate::syntax::excerpt;

/// A quote that is not closed within this many lines is taken for a mistake.
const MOST_LINES: usize = 1000;
/// A quote is also taken for a mistake if a log pauses after this many further lines that look like rows.
const MOST_ROWS_IN_A_LOG: usize = 3;
/// How many lines are searched for a number that shows a column's decimal separator.
const LOOK_AHEAD: usize = 1000;
/// This many first rows show which columns have numbers, and how many cells a row has.
const FIRST_ROWS: usize = 16;

/// How far a text can be read without waiting.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::input) enum Supply {
    /// The whole text is there.
    File,
    /// A read reports when the text has no more for now.
    Log,
    /// A read may block.
    Pipe,
}

/// A row that is too long, and is being skipped.
struct LongRow {
    line: usize,
    last_line: usize,
    /// The column of its longest cell.
    column: Option<usize>,
    text: LongText,
}

pub(super) struct Table {
    text: Text,
    supply: Supply,
    row: Cutter,
    /// Where the user gave the header, its separator is 0 until the first row shows it.
    header: Header,
    columns: Vec<Column>,
    /// By field: its value, unless it is a plain cell.
    found: Vec<Found>,
    /// The lines so far of a row that is inside quotes.
    quoted: Vec<Fragment>,
    long_row: Option<LongRow>,
    /// The text of the last row.
    last: String,
    has_warned: bool,
    /// Whether the last row was refused, as one is whose quote is still open.
    is_refused: bool,
    wanted: Wanted,
    /// How many rows have been read under the header, and a bit for each column in which one of the first has a word.
    rows: usize,
    wordy: u64,
    /// The line of a header in the middle of the text that lacks a field, while that is the last one.
    wrong_header: Option<usize>,
}

/// Whether the first quote of a line inside a quoted cell is not followed by a separator, and so cannot close the cell.
fn has_stray_quote(line: &str, separator: u8) -> bool {
    let unescaped = line.replace("\"\"", "");
    let after = unescaped.split_once('"').and_then(|(_, after)| after.trim_start_matches(' ').bytes().next());
    after.is_some_and(|byte| byte != separator)
}

impl Table {
    pub fn new(text: Text, supply: Supply, header: Header, columns: Vec<Column>, spec: &RecordSpec) -> Self {
        Self {
            text,
            supply,
            row: Cutter::new(if header.separator == 0 { b',' } else { header.separator }, spec.has_quotes),
            header,
            found: vec![Found::default(); columns.len()],
            columns,
            quoted: Vec::new(),
            long_row: None,
            last: String::new(),
            has_warned: false,
            is_refused: false,
            wanted: spec.wanted.clone(),
            rows: 0,
            wordy: 0,
            wrong_header: None,
        }
    }

    /// Takes one more fragment of a row that is too long. At its end, the error names its longest field.
    fn skip(&mut self, mut long: LongRow, fragment: Option<Fragment>, digest: &mut Digest) -> Option<Error> {
        if let Some(Fragment { text, line, is_cut }) = fragment {
            long.text.add(&text);
            long.last_line = line;
            let mut is_complete = self.row.add_text(&text) || long.text.length > MAX_LINE;
            long.column.get_or_insert_with(|| self.row.longest());
            let ends_line = !is_complete && (!is_cut || !self.text.lines.go_on());
            if ends_line {
                is_complete = self.row.add_text("\n") || line >= long.line + MOST_LINES;
                digest.end(&long.text, MAX_LINE);
                long.text = digest.begin();
            }
            self.row.drop_cells();
            if !is_complete {
                self.long_row = Some(long);
                return None;
            }
        }
        self.row = Cutter::new(self.row.separator, self.row.has_quotes);
        let name = long.column.and_then(|column| self.header.cells.get(column));
        let what = name.map_or("this row".into(), |name| format!("field `{}`", excerpt(name)));
        let span = if long.last_line > long.line { format!(", up to line {},", long.last_line) } else { String::new() };
        Some(past_limit(&self.text.place(long.line), &(what + &span), self.text.budget))
    }

    fn start_skipping(&mut self, line: usize, fragment: Fragment, digest: &mut Digest) -> Option<Refusable<usize>> {
        self.last = fragment.text.chars().take(LONGEST_TEXT).collect();
        let long = LongRow { line, last_line: line, column: None, text: digest.begin() };
        self.skip(long, Some(fragment), digest).map(Err)
    }

    /// Whether a line has as many cells as the header.
    fn is_like_a_row(&self, fragment: &Fragment) -> bool {
        1 + memchr::memchr_iter(self.row.separator, fragment.text.as_bytes()).count() == self.header.cells.len()
    }

    /// Whether most lines inside the open quote look like rows.
    fn has_swallowed_rows(&self) -> bool {
        let further = &self.quoted[1..];
        2 * further.iter().filter(|fragment| self.is_like_a_row(fragment)).count() > further.len()
    }

    /// Refuses the line with the open quote, and puts back those after it.
    fn give_up_quote(&mut self, digest: &mut Digest) -> Option<Refusable<usize>> {
        self.text.put_back(self.quoted.split_off(1));
        let first = self.quoted.pop()?;
        digest.add(&first.text);
        self.last = first.text;
        let cause = "a quote that opens here is never closed; under `--no-quotes` a quote is text";
        Some(Err(refusal(&self.text.place(first.line), cause)))
    }

    /// Handles a text that ends inside quotes. Unless further rows follow the quote, that is one half-written row.
    fn end_in_quotes(&mut self, digest: &mut Digest) -> Option<Refusable<usize>> {
        let has_cells = |fragment: &Fragment| {
            self.is_like_a_row(fragment) || fragment.text.as_bytes().contains(&self.row.separator)
        };
        if !self.quoted[1..].iter().any(has_cells) {
            for fragment in self.quoted.drain(1..) {
                digest.add(&fragment.text);
            }
        }
        self.give_up_quote(digest)
    }

    /// Whether waiting for a quote to close would keep the rows of a log waiting.
    fn holds_rows_back(&self) -> bool {
        let rows = self.quoted.iter().skip(1).rev().take_while(|fragment| self.is_like_a_row(fragment));
        self.supply == Supply::Log && self.header.cells.len() > 1 && rows.count() >= MOST_ROWS_IN_A_LOG
    }

    /// Takes one more line of a row that is inside quotes.
    fn go_on_in_quotes(&mut self, fragment: Option<Fragment>, notes: &mut Notes) -> Option<Refusable<usize>> {
        let line = self.quoted[0].line;
        let Some(fragment) = fragment else { return self.end_in_quotes(&mut notes.digest) };
        if fragment.is_cut || self.row.length + fragment.text.len() > self.text.budget.line() {
            if self.has_swallowed_rows() {
                self.quoted.push(fragment);
                return self.give_up_quote(&mut notes.digest);
            }
            for fragment in self.quoted.drain(..) {
                notes.digest.add(&fragment.text);
            }
            return self.start_skipping(line, fragment, &mut notes.digest);
        }
        let is_stray = has_stray_quote(&fragment.text, self.row.separator);
        let is_complete = self.row.add(&fragment.text);
        self.quoted.push(fragment);
        let is_malformed = is_stray || (is_complete && self.has_too_many_cells());
        if (is_malformed && self.has_swallowed_rows()) || (!is_complete && self.quoted.len() > MOST_LINES) {
            return self.give_up_quote(&mut notes.digest);
        }
        if !is_complete {
            return None;
        }
        let is_suspect = self.header.cells.len() > 1 && self.has_swallowed_rows();
        if is_suspect
            && (self.is_like_a_row(&self.quoted[0]) || self.quoted.len() > 2)
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let (place, last) = (self.text.place(line), line + self.quoted.len() - 1);
            let remedy = "if they are, give `--no-quotes`";
            notes.warnings.push(format!(
                "warning: {place}: a quoted field takes in the lines up to {last}, which look like rows; {remedy}"
            ));
        }
        self.last = Vec::from_iter(self.quoted.iter().map(|fragment| &*fragment.text)).join("\n");
        for fragment in self.quoted.drain(..) {
            notes.digest.add(&fragment.text);
        }
        self.end_row(line)
    }

    fn begin_row(&mut self, fragment: Fragment, digest: &mut Digest) -> Option<Refusable<usize>> {
        let line = fragment.line;
        if self.header.separator == 0
            && let Some(separator) = header::separator_of(&fragment.text, self.header.cells.len(), self.row.has_quotes)
        {
            self.row = Cutter::new(separator, self.row.has_quotes);
            self.header.separator = separator;
        }
        self.row.start();
        if fragment.is_cut {
            return self.start_skipping(line, fragment, digest);
        }
        let text = self.text.without_zeros(&fragment.text, line);
        if text.as_ref().is_ok_and(|text| !self.row.add(text)) {
            self.quoted.push(fragment);
            return None;
        }
        digest.add(&fragment.text);
        let refusal = text.err();
        self.last = fragment.text;
        refusal.map(Err).or_else(|| self.end_row(line))
    }

    /// Learns from one of the first rows which columns have numbers.
    fn note_kinds(&mut self) {
        for (column, cell) in self.row.all().enumerate().take(u64::BITS as usize) {
            self.wordy |= u64::from(header::is_word(cell)) << column;
            self.header.numeric |= u64::from(cell.starts_with(|first: char| first.is_ascii_digit())) << column;
        }
        self.header.numeric &= !self.wordy;
    }

    /// Takes the row for the header of those after it, as a writer that has changed its columns appends one.
    fn change_header(&mut self, line: usize) -> Error {
        let header = Header { cells: self.row.all().map(String::from).collect(), numeric: 0, ..self.header };
        let place = self.text.place(line);
        match header::columns(&header, &self.wanted, &format!("{place}: this line is a new header, which")) {
            Ok(columns) => {
                (self.header, self.columns, self.rows, self.wordy, self.wrong_header) = (header, columns, 0, 0, None);
                refusal(&place, "this line is a new header, by which the rows after it are read")
            }
            Err(halt) => {
                self.wrong_header = Some(line);
                Error::new(ErrorKind::Shot, halt.into_error().to_string())
            }
        }
    }

    /// Whether none of the first rows has a cell for the header's last name. Then a name before it may be no column.
    fn lacks_a_column(&mut self) -> bool {
        let (names, separator) = (self.header.cells.len(), self.row.separator);
        if self.row.cells() + 1 != names || self.header.cells[names - 1].is_empty() {
            return false;
        }
        let mut seen = Vec::new();
        while self.supply != Supply::Pipe
            && seen.len() < FIRST_ROWS
            && let Ok(Some(fragment)) = self.text.next(None)
        {
            seen.push(fragment);
        }
        let is_short =
            |fragment: &Fragment| memchr::memchr_iter(separator, fragment.text.as_bytes()).count() + 1 < names;
        let is_lacking = seen.iter().all(is_short) && (!seen.is_empty() || self.header.cells[0].starts_with('#'));
        self.text.put_back(seen);
        is_lacking
    }

    fn has_too_many_cells(&self) -> bool {
        (self.header.cells.len()..self.row.cells()).any(|index| !self.row.cell(index).is_empty())
    }

    /// `None` for a row that is empty, or repeats the header, as in files that were joined.
    fn end_row(&mut self, line: usize) -> Option<Refusable<usize>> {
        let (row, names) = (&self.row, &self.header.cells);
        if names.len() > 1 && row.all().eq(names) {
            self.wrong_header = None;
            return None;
        }
        let has_words = header::has_words_for_numbers(row, &self.header) == Some(true);
        if has_words && names.len() > 1 && header::has_a_name_of(row, &self.header) {
            return Some(Err(self.change_header(line)));
        }
        if self.has_too_many_cells() {
            let counts = format!("this row has {} fields, and the header {}", row.cells(), names.len());
            return Some(Err(refusal(
                &self.text.place(line),
                &format!("{counts}; put a field with a separator in quotes"),
            )));
        }
        if row.all().all(str::is_empty) {
            return None;
        }
        if let Some(header) = self.wrong_header {
            let cause = format!("this row is under the header of line {header}, which lacks a field");
            return Some(Err(refusal(&self.text.place(line), &cause)));
        }
        self.rows += 1;
        if self.rows <= FIRST_ROWS {
            self.note_kinds();
        }
        for (column, found) in self.columns.iter().zip(&mut self.found) {
            match column {
                Column::At(_) | Column::Absent => {}
                Column::Joined(parts) => {
                    found.clear();
                    for &part in parts {
                        found.join(self.row.cell(part));
                    }
                }
                Column::Within(index, path) => {
                    let cell = self.row.cell(*index);
                    found.look_up(|found| found.find_in(cell, path)).unwrap_or_else(|error| found.fail(&error));
                }
            }
        }
        Some(Ok(line))
    }
}

impl Fields for Table {
    fn advance(&mut self, notes: &mut Notes) -> Result<Option<Refusable<usize>>, Halt> {
        loop {
            let fragment = match self.text.next(None) {
                Err(Halt::Paused(Pause::Waiting | Pause::Left)) if self.holds_rows_back() => {
                    return Ok(self.give_up_quote(&mut notes.digest));
                }
                fragment => fragment?,
            };
            let record = match (fragment, self.long_row.take()) {
                (fragment, Some(long)) => self.skip(long, fragment, &mut notes.digest).map(Err),
                (fragment, None) if !self.quoted.is_empty() => self.go_on_in_quotes(fragment, notes),
                (Some(fragment), None) if !fragment.is_cut && header::is_blank(&fragment.text) => None,
                (Some(fragment), None) => self.begin_row(fragment, &mut notes.digest),
                (None, None) => return Ok(None),
            };
            if let (Some(Ok(line)), 1) = (&record, self.rows)
                && self.lacks_a_column()
            {
                let counts = format!("the header has {} fields, and the first rows one less", self.header.cells.len());
                let remedy = "if its first is no column, give the names with `--header`";
                notes.warnings.push(format!("warning: {}: {counts}; {remedy}", self.text.place(*line)));
            }
            if record.is_some() {
                self.is_refused = matches!(record, Some(Err(_)));
                return Ok(record);
            }
        }
    }

    fn get(&self, field: usize) -> Field<'_> {
        match self.columns[field] {
            Column::At(index) => self.row.field(index),
            Column::Joined(_) | Column::Within(..) | Column::Absent => self.found[field].field(),
        }
    }

    fn text(&mut self) -> &mut Text {
        &mut self.text
    }

    fn take_text(&mut self) -> String {
        std::mem::take(&mut self.last)
    }

    fn is_unfinished(&self) -> bool {
        // A look ahead may have seen the end of the text, although the last row has its line end.
        self.text.is_exhausted() && (self.text.lines.lacks_line_end || self.is_refused)
    }

    fn header(&self) -> Option<&Header> {
        Some(&self.header).filter(|header| !header.cells.is_empty())
    }

    fn look_ahead(&mut self, field: usize, visit: &mut dyn FnMut(&str) -> bool) {
        let (Column::At(index), Supply::File | Supply::Log) = (&self.columns[field], self.supply) else { return };
        let mut cutter = Cutter::new(self.row.separator, self.row.has_quotes);
        let (mut seen, mut room, mut is_found) = (Vec::new(), self.text.budget.ahead(), false);
        while !is_found
            && seen.len() < LOOK_AHEAD
            && room > 0
            && let Ok(Some(fragment)) = self.text.next(None)
        {
            cutter.start();
            room = if fragment.is_cut { 0 } else { room.saturating_sub(fragment.text.len()) };
            is_found = room > 0 && cutter.add(&fragment.text) && visit(cutter.cell(*index));
            seen.push(fragment);
        }
        self.text.put_back(seen);
    }
}
