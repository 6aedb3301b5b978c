//! A stream of shots: one on each line, or JSON objects over several lines, or one array of them.

use std::io::{self, Read};
use std::sync::Arc;

use super::{Digest, Pieces, Source};
use crate::error::Error;
use crate::input::budget::Budget;
use crate::input::parse::{past_limit, refusal};
use crate::input::shot::{Located, Shot};
use crate::syntax::encoding::{Line, Lines, MAX_LINE};
use crate::syntax::{excerpt, is_blank};

/// How far a JSON text has been followed.
#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    /// Where the value ends, if it does in this piece. In an array, so does one that is no object.
    fn end_in(&mut self, piece: &str) -> Option<usize> {
        for (offset, byte) in piece.bytes().enumerate() {
            match byte {
                _ if self.in_string => {
                    self.in_string = self.escaped || byte != b'"';
                    self.escaped = !self.escaped && byte == b'\\';
                }
                b'"' => self.in_string = true,
                b'{' | b'[' => self.depth += 1,
                b',' | b']' | b'}' if self.depth == 0 => return Some(offset.max(1)),
                b'}' | b']' => {
                    self.depth -= 1;
                    if self.depth == 0 {
                        return Some(offset + 1);
                    }
                }
                _ => {}
            }
        }
        None
    }
}

/// The key of the longest member in the start of a JSON object.
fn longest_member(text: &str) -> Option<String> {
    let mut rest = text.trim_start().strip_prefix('{')?;
    let mut longest = None;
    while let Some(after_quote) = rest.trim_start_matches(|c: char| c == ',' || c.is_whitespace()).strip_prefix('"')
        && let Some((key, value)) = after_quote.split_once('"')
    {
        let length = Nesting::default().end_in(value).unwrap_or(value.len());
        longest = longest.max(Some((length, key)));
        rest = value.get(length..)?;
    }
    longest.map(|(_, key)| excerpt(key))
}

/// Some text of one line.
struct Piece {
    text: String,
    line: usize,
    /// Whether it ends where it does because it is too long.
    is_cut: bool,
}

/// Cuts a text into its items: lines, and JSON values that may span them or share one.
pub(in crate::input) struct Items {
    name: Arc<str>,
    lines: Lines<'static>,
    budget: Budget,
    /// What has been read of a line and not yet given.
    rest: Option<Piece>,
    in_array: bool,
    has_failed: bool,
}

impl Items {
    pub fn new(name: Arc<str>, lines: Lines<'static>, budget: Budget) -> Self {
        let mut items = Self { name, lines, budget, rest: None, in_array: false, has_failed: false };
        items.set_budget(budget);
        items
    }

    pub fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
        self.lines.longest = budget.line();
    }

    /// A line, or in an array the text up to the end of an object, so that a long array takes no memory.
    fn piece(&mut self) -> Result<Option<Piece>, Error> {
        if self.has_failed || self.rest.is_some() {
            return Ok(self.rest.take());
        }
        let mut read = || {
            let is_array = self.in_array || self.lines.peek()? == Some(b'[');
            self.lines.next_piece(is_array.then_some(b'}'))
        };
        match read().inspect_err(|_: &io::Error| self.has_failed = true) {
            Ok(Some(Line::Text(text))) => Ok(Some(Piece { text, line: self.lines.number, is_cut: false })),
            Ok(Some(Line::TooLong(text))) => Ok(Some(Piece { text, line: self.lines.number, is_cut: true })),
            Ok(None) => Ok(None),
            Err(cause) => Err(Error::io(format_args!("cannot read {}", self.name), &cause)),
        }
    }

    pub fn next(&mut self, digest: &mut Digest) -> Result<Option<Located>, Error> {
        let Some(Piece { text, line, is_cut }) = self.item(digest)? else { return Ok(None) };
        if is_cut {
            let what = longest_member(&text).map_or("this line".into(), |key| format!("field `{key}`"));
            return Err(past_limit(&format!("{}:{line}:1", self.name), &what, self.budget));
        }
        digest.add(&text);
        Ok(Some(Located { text, name: Arc::clone(&self.name), line }))
    }

    /// Reads the rest of a line that is too long.
    fn skip_line(&mut self, start: &str, digest: &mut Digest) -> Result<(), Error> {
        let mut pieces = digest.begin();
        pieces.add(start);
        while pieces.length <= MAX_LINE
            && self.lines.go_on()
            && let Some(piece) = self.piece()?
        {
            pieces.add(&piece.text);
        }
        digest.end(&pieces, MAX_LINE);
        Ok(())
    }

    /// One that is cut has been added to the digest.
    fn item(&mut self, digest: &mut Digest) -> Result<Option<Piece>, Error> {
        loop {
            let Some(mut piece) = self.piece()? else {
                let cut =
                    || refusal(&format!("{}:{}:1", self.name, self.lines.number), "the input ends inside a JSON array");
                return if std::mem::take(&mut self.in_array) { Err(cut()) } else { Ok(None) };
            };
            let text = &piece.text;
            let start = if self.in_array { text.trim_start_matches([',', ' ', '\t']) } else { text.trim_start() };
            let (skipped, trimmed) = (text.len() - start.len(), start.trim_end());
            if start.starts_with(if self.in_array { ']' } else { '[' }) {
                self.in_array = !self.in_array;
                piece.text.drain(..=skipped);
                self.rest = Some(piece);
            } else if self.in_array && !start.is_empty() {
                piece.text.drain(..skipped);
                return self.value(piece, digest).map(Some);
            } else if !piece.is_cut && trimmed.starts_with('{') && trimmed.ends_with(['{', '[', ',', ':']) {
                return self.value(piece, digest).map(Some);
            } else if piece.is_cut {
                return self.skip_line(&piece.text, digest).map(|()| Some(piece));
            } else if !is_blank(start) && trimmed.trim_end_matches(';') != "@end" {
                return Ok(Some(piece));
            }
        }
    }

    /// A JSON value that starts in this piece. One that is never closed ends before a line that cannot
    /// belong to it, so that it takes no later shot along. Of one that is too long only the start is kept.
    fn value(&mut self, mut piece: Piece, digest: &mut Digest) -> Result<Piece, Error> {
        let mut value = Piece { text: String::new(), line: piece.line, is_cut: false };
        let mut nesting = Nesting::default();
        // Once it is too long, it goes here instead.
        let mut overflow: Option<Pieces> = None;
        loop {
            let last_line = piece.line;
            let is_past_all_limits = overflow.as_ref().is_some_and(|pieces| pieces.length > MAX_LINE);
            if piece.is_cut && !is_past_all_limits {
                self.lines.go_on();
            }
            let end = nesting.end_in(&piece.text);
            if let Some(end) = end.filter(|&end| self.in_array && end < piece.text.len()) {
                self.rest = Some(Piece { text: piece.text.split_off(end), line: last_line, is_cut: false });
            }
            match &mut overflow {
                Some(pieces) => pieces.add(&piece.text),
                None if value.text.is_empty() => value.text = piece.text,
                None => value.text += &piece.text,
            }
            if overflow.is_none() && (piece.is_cut || value.text.len() > self.budget.line()) {
                overflow.insert(digest.begin()).add(&value.text);
            }
            let Some(next) = (end.is_none() && !is_past_all_limits).then(|| self.piece()).transpose()?.flatten() else {
                break;
            };
            let goes_on = next.text.is_empty() || next.text.starts_with([' ', '\t', '"', '}', ']']);
            if next.line > last_line && (nesting.in_string || !(goes_on || (self.in_array && nesting.depth > 1))) {
                self.rest = Some(next);
                break;
            }
            let breaks = "\n".repeat(next.line - last_line);
            match &mut overflow {
                Some(pieces) => pieces.add(&breaks),
                None => value.text += &breaks,
            }
            piece = next;
        }
        if let Some(pieces) = overflow {
            digest.end(&pieces, MAX_LINE);
            value.is_cut = true;
        }
        Ok(value)
    }
}

pub(in crate::input) struct Stream(Items);

impl Stream {
    pub fn new(name: &str, input: impl Read + Send + 'static) -> Self {
        Self(Items::new(name.into(), Lines::new(input), Budget::default()))
    }
}

impl Source for Stream {
    fn next(&mut self, digest: &mut Digest) -> Option<Shot> {
        Some(self.0.next(digest).transpose()?.map_or_else(Shot::refused, Shot::from_line))
    }

    fn set_budget(&mut self, budget: Budget) {
        self.0.set_budget(budget);
    }
}
