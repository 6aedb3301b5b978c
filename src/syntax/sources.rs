//! The texts of a program, and places in them.

use super::excerpt::shortened;
use super::lexer::substitute;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct FileId(u32);

/// A range of bytes in one file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Span {
    pub file: FileId,
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn to(self, last: Self) -> Self {
        Self { end: last.end, ..self }
    }

    pub fn range(self) -> std::ops::Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sources {
    files: Vec<(String, std::sync::Arc<str>)>,
}

/// The line and the column of an offset. Both count from 1, and the column counts characters.
pub(crate) fn line_and_column(text: &str, offset: usize) -> (usize, usize) {
    let before = &text[..offset];
    let start = before.rfind('\n').map_or(0, |newline| newline + 1);
    (memchr::memchr_iter(b'\n', before.as_bytes()).count() + 1, before[start..].chars().count() + 1)
}

impl Sources {
    pub fn add(&mut self, name: String, text: &str) -> FileId {
        self.files.push((name, text.into()));
        FileId(self.files.len() as u32 - 1)
    }

    pub fn name(&self, file: FileId) -> &str {
        &self.files[file.0 as usize].0
    }

    pub fn text(&self, file: FileId) -> &std::sync::Arc<str> {
        &self.files[file.0 as usize].1
    }

    pub fn texts(&self) -> impl Iterator<Item = &str> {
        self.files.iter().map(|(_, text)| &**text)
    }

    /// `file:line:column`
    pub fn place(&self, span: Span) -> String {
        let (line, column) = line_and_column(self.text(span.file), span.start as usize);
        format!("{}:{line}:{column}", self.name(span.file))
    }

    /// `file:line`
    pub fn line(&self, span: Span) -> String {
        format!("{}:{}", self.name(span.file), line_and_column(self.text(span.file), span.start as usize).0)
    }

    /// The same for many spans. Those that are in order cost one pass over their file.
    pub fn lines(&self, spans: &[Span]) -> impl Iterator<Item = String> {
        spans.iter().scan((Span::default(), 1), |(last, line), &span| {
            if span.file != last.file || span.start < last.start {
                (last.start, *line) = (0, 1);
            }
            let between = &self.text(span.file).as_bytes()[last.start as usize..span.start as usize];
            (*last, *line) = (span, *line + memchr::memchr_iter(b'\n', between).count());
            Some(format!("{}:{line}", self.name(span.file)))
        })
    }

    pub fn text_of(&self, span: Span) -> &str {
        &self.text(span.file)[span.range()]
    }

    /// The text of a span, on one short line. Comments are left out, as one would swallow the lines after it.
    pub fn quote(&self, span: Span) -> String {
        shortened(substitute(self.text_of(span), |_| None).chars())
    }
}
