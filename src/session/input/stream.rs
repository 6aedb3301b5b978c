//! A stream of shots: one on each line, or JSON objects over several lines, or one array of them.

use std::io::{self, Read};
use std::sync::Arc;

use super::shot::{Located, Shot};
use super::source::{Digest, Source};
use crate::error::{Error, ErrorKind};
use crate::syntax::encoding::{self, Line, Lines, MAX_LINE};
use crate::syntax::is_blank;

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

/// Cuts a text into its items: lines, and JSON values that may span them or share one.
pub(super) struct Items {
    name: Arc<str>,
    lines: Lines<'static>,
    /// What has been read of a line and not yet given, and the number of that line.
    rest: Option<(String, usize)>,
    in_array: bool,
    has_failed: bool,
}

impl Items {
    pub fn new(name: Arc<str>, lines: Lines<'static>) -> Self {
        Self { name, lines, rest: None, in_array: false, has_failed: false }
    }

    /// A line, or in an array the text up to the end of an object, so that a long array takes no memory.
    fn piece(&mut self) -> Result<Option<(String, usize)>, Error> {
        if self.has_failed || self.rest.is_some() {
            return Ok(self.rest.take());
        }
        let mut read = || {
            let is_array = self.in_array || self.lines.peek()? == Some(b'[');
            self.lines.next_piece(is_array.then_some(b'}'))
        };
        match read().inspect_err(|_: &io::Error| self.has_failed = true) {
            Ok(Some(Line::Text(text))) => Ok(Some((text, self.lines.number))),
            Ok(Some(Line::TooLong)) => {
                Err(Error::new(ErrorKind::Shot, encoding::too_long(&self.name, self.lines.number)))
            }
            Ok(None) => Ok(None),
            Err(cause) => Err(Error::io(format_args!("cannot read {}", self.name), &cause)),
        }
    }

    pub fn next(&mut self) -> Result<Option<Located>, Error> {
        loop {
            let Some((text, line)) = self.piece()? else {
                let cut = || {
                    Error::new(
                        ErrorKind::Shot,
                        format!("{}:{}:1: the input ends inside a JSON array", self.name, self.lines.number),
                    )
                };
                return if std::mem::take(&mut self.in_array) { Err(cut()) } else { Ok(None) };
            };
            let start = if self.in_array { text.trim_start_matches([',', ' ', '\t']) } else { text.trim_start() };
            let trimmed = start.trim_end();
            if start.starts_with(if self.in_array { ']' } else { '[' }) {
                self.in_array = !self.in_array;
                self.rest = Some((start[1..].to_owned(), line));
            } else if self.in_array && !start.is_empty() {
                return self.value(start.to_owned(), line).map(Some);
            } else if trimmed.starts_with('{') && trimmed.ends_with(['{', '[', ',', ':']) {
                return self.value(text, line).map(Some);
            } else if !is_blank(start) && start.trim_end().trim_end_matches(';') != "@end" {
                return Ok(Some(Located { text, name: Arc::clone(&self.name), line }));
            }
        }
    }

    /// A JSON value that starts in this piece. One that is never closed ends before a line that cannot
    /// belong to it, so that it takes no later shot along.
    fn value(&mut self, mut piece: String, line: usize) -> Result<Located, Error> {
        let (mut text, mut nesting, mut last_line) = (String::new(), Nesting::default(), line);
        loop {
            if let Some(end) = nesting.end_in(&piece) {
                let rest = piece.split_off(if self.in_array { end } else { piece.len() });
                self.rest = (!rest.is_empty()).then_some((rest, last_line));
                text += &piece;
                break;
            }
            text += &piece;
            let Some((next, number)) = self.piece()? else { break };
            let goes_on = next.is_empty() || next.starts_with([' ', '\t', '"', '}', ']']);
            if number > last_line
                && (nesting.in_string || text.len() > MAX_LINE || !(goes_on || (self.in_array && nesting.depth > 1)))
            {
                self.rest = Some((next, number));
                break;
            }
            text.extend((last_line..number).map(|_| '\n'));
            piece = next;
            last_line = number;
        }
        Ok(Located { text, name: Arc::clone(&self.name), line })
    }
}

pub(super) struct Stream(Items);

impl Stream {
    pub fn new(name: &str, input: impl Read + Send + 'static) -> Self {
        Self(Items::new(name.into(), Lines::new(input)))
    }
}

impl Source for Stream {
    fn next(&mut self, digest: &mut Digest) -> Option<Shot> {
        let item = self.0.next().transpose()?.inspect(|item| digest.add(&item.text));
        Some(item.map_or_else(Shot::refused, Shot::from_line))
    }
}
