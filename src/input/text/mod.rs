//! The text of one file or pipe, in fragments that a format may put back.

mod digest;
mod items;
mod nesting;
mod seeker;

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::Arc;

pub(super) use digest::{Digest, LongText};
pub(super) use items::{Dialect, Items};

use super::budget::Budget;
use super::parse::refusal;
use crate::error::Error;
use crate::syntax::encoding::{Line, Lines};

/// Why a reader has no more bytes, although it has not ended. It is passed on inside an `io::Error`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pause {
    /// More may come.
    Waiting,
    /// More may come, but only for the next run.
    Left,
    /// The file was truncated: it no longer has what was read of it.
    Truncated,
}

impl std::fmt::Display for Pause {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        out.write_str("it has no more for now")
    }
}

impl std::error::Error for Pause {}

impl From<Pause> for io::Error {
    fn from(pause: Pause) -> Self {
        Self::new(io::ErrorKind::WouldBlock, pause)
    }
}

/// Why there is no next item.
#[derive(Debug)]
pub(super) enum Halt {
    Paused(Pause),
    /// The source cannot go on.
    Failed(Error),
}

/// An item, or why it is refused.
pub(super) type Refusable<T> = Result<T, Error>;

/// A line, or a stretch of one.
#[derive(Clone)]
pub(super) struct Fragment {
    pub text: String,
    pub line: usize,
    /// Whether the fragment was cut off because its line is too long.
    pub is_cut: bool,
}

pub(super) struct Text {
    pub name: Arc<str>,
    pub lines: Lines<'static>,
    pub budget: Budget,
    unread: VecDeque<Fragment>,
    /// The first line that has started with zero bytes.
    pub first_zeros: Option<usize>,
}

fn halt(name: &str, cause: &io::Error) -> Halt {
    match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(&pause) => Halt::Paused(pause),
        None if cause.kind() == io::ErrorKind::WouldBlock => Halt::Paused(Pause::Waiting),
        None => Halt::Failed(Error::io(format_args!("cannot read {name}"), cause)),
    }
}

impl Text {
    pub fn new(name: Arc<str>, input: impl Read + Send + 'static, budget: Budget) -> Self {
        let mut text = Self { name, lines: Lines::new(input), budget, unread: VecDeque::new(), first_zeros: None };
        text.set_budget(budget);
        text
    }

    pub fn set_budget(&mut self, budget: Budget) {
        self.budget = budget;
        self.lines.longest = budget.line();
    }

    /// `name:line`
    pub fn place(&self, line: usize) -> String {
        format!("{}:{line}", self.name)
    }

    /// The rest of a line, or its next fragment up to and including the byte `cut`.
    pub fn next(&mut self, cut: Option<u8>) -> Result<Option<Fragment>, Halt> {
        if let Some(fragment) = self.unread.pop_front() {
            return Ok(Some(fragment));
        }
        let line = self.lines.next_fragment(cut).map_err(|cause| halt(&self.name, &cause))?;
        Ok(line.map(|line| {
            let is_cut = matches!(line, Line::TooLong(_));
            let (Line::Text(text) | Line::TooLong(text)) = line;
            Fragment { text, line: self.lines.number, is_cut }
        }))
    }

    /// What a line has after any zero bytes at its start, which a power cut leaves in place of the lines that it has
    /// lost. It is refused if it has further ones, or nothing else.
    #[inline]
    pub fn without_zeros<'a>(&mut self, text: &'a str, line: usize) -> Refusable<&'a str> {
        if memchr::memchr(0, text.as_bytes()).is_none() {
            return Ok(text);
        }
        let rest = text.trim_start_matches('\0');
        if rest.is_empty() || rest.contains('\0') {
            let cause = "this line has zero bytes, as a power cut leaves them in place of what it has lost";
            return Err(refusal(&self.place(line), cause));
        }
        self.first_zeros.get_or_insert(line);
        Ok(rest)
    }

    /// The warning about [`Text::first_zeros`], which is then forgotten.
    pub fn take_zeros(&mut self) -> Option<String> {
        let line = self.first_zeros.take()?;
        let cause =
            "zero bytes before this line are skipped; a power cut leaves them in place of the lines that it has lost";
        Some(format!("warning: {}: {cause}", self.place(line)))
    }

    /// Refuses the first line if it may be the rest of one that a truncation has cut, unless it `is_whole`.
    pub fn refuse_rest(&mut self, digest: &mut Digest, is_whole: impl Fn(&str) -> bool) -> Result<Option<Error>, Halt> {
        let Some(fragment) = self.next(None)? else { return Ok(None) };
        if fragment.is_cut || fragment.text.trim().is_empty() || is_whole(&fragment.text) {
            self.put_back([fragment]);
            return Ok(None);
        }
        digest.add(&fragment.text);
        let cause =
            "the log was truncated in the middle of a line, and this may be the rest of that, so it is no record";
        Ok(Some(refusal(&self.place(fragment.line), cause)))
    }

    /// Makes these fragments the next ones to be read, in their order.
    pub fn put_back(&mut self, fragments: impl IntoIterator<Item = Fragment, IntoIter: DoubleEndedIterator>) {
        for fragment in fragments.into_iter().rev() {
            self.unread.push_front(fragment);
        }
    }

    /// As [`Lines::peek_visible`].
    pub fn peek_visible(&mut self) -> Result<&[u8], Halt> {
        match self.unread.front() {
            Some(fragment) => Ok(fragment.text.trim_ascii_start().as_bytes()),
            None => self.lines.peek_visible().map_err(|cause| halt(&self.name, &cause)),
        }
    }

    pub fn skip_space(&mut self) -> Result<(), Halt> {
        if !self.unread.is_empty() {
            return Ok(());
        }
        self.lines.skip_space().map_err(|cause| halt(&self.name, &cause))
    }

    /// Whether the last fragment ended only because the text did.
    pub fn is_exhausted(&self) -> bool {
        self.lines.has_ended && self.unread.is_empty()
    }
}
