//! Cuts a text into its items: lines, and JSON values that may span lines or share one.
//!
//! A value that is never closed ends before the first line that cannot belong to it, so later items are still read.

use super::nesting::{Nesting, longest_member};
use super::seeker::{Found, Seeker};
use super::{Digest, Fragment, Halt, LongText, Refusable, Text};
use crate::error::{Error, ErrorKind};
use crate::input::parse::{past_limit, refusal};
use crate::input::shot::Located;
use crate::syntax::encoding::MAX_LINE;
use crate::syntax::{excerpt, is_blank};

/// What stands before each value in RFC 7464, and what may stand between the values of records.
const SEPARATORS: [char; 4] = [' ', '\t', ',', '\x1e'];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::input) enum Dialect {
    /// The writer of a line may be waiting for its reply. So an object goes on over further lines only if
    /// it is laid out as usual, and a broken one is refused at once.
    Shots,
    /// Values may have any layout.
    Records,
}

/// An item whose end has not come.
struct Open {
    /// If the item is too long, this has only its start, and `overflow` hashes all of it.
    text: String,
    overflow: Option<LongText>,
    line: usize,
    last_line: usize,
    /// The spaces before the item on its line.
    indent: usize,
    /// `None` if the item is a plain line and no JSON value.
    nesting: Option<Nesting>,
    /// The first later line that could start a record of its own: its offset in the text, and its number.
    restart: Option<(usize, usize)>,
}

pub(in crate::input) struct Items {
    pub text: Text,
    dialect: Dialect,
    seeker: Option<Seeker>,
    in_array: bool,
    /// A fragment, and how much of it has been used.
    rest: Option<(Fragment, usize)>,
    open: Option<Open>,
    /// The indent of a broken value that spans lines, while its remaining lines are skipped.
    broken: Option<usize>,
    /// The line of the last fragment, and the spaces at its start.
    line: (usize, usize),
}

fn indent_of(text: &str) -> usize {
    text.len() - text.trim_ascii_start().len()
}

impl Open {
    fn add(&mut self, text: &str) {
        match &mut self.overflow {
            Some(overflow) => overflow.add(text),
            None => self.text += text,
        }
    }

    fn may_restart_at(&self, line: &str) -> bool {
        indent_of(line) <= self.indent && line.trim_ascii_start().starts_with('{')
    }
}

impl Items {
    /// With a `path`, the items are those of the array at that path in each document.
    pub fn new(text: Text, dialect: Dialect, path: Option<&str>) -> Self {
        let seeker = path.map(Seeker::new);
        Self { text, dialect, seeker, in_array: false, rest: None, open: None, broken: None, line: (0, 0) }
    }

    pub fn is_unfinished(&self) -> bool {
        self.text.is_exhausted() && self.rest.is_none()
    }

    /// A line, or in an array the text up to the end of an object, so that a long array takes no memory.
    fn fragment(&mut self) -> Result<Option<(Fragment, usize)>, Halt> {
        if self.rest.is_some() {
            return Ok(self.rest.take());
        }
        let in_array = self.in_array
            || self.seeker.is_some()
            || (self.open.is_none() && self.text.peek_visible()?.starts_with(b"["));
        let fragment = self.text.next(in_array.then_some(b'}'))?;
        if let Some(fragment) = fragment.as_ref().filter(|fragment| fragment.line != self.line.0) {
            self.line = (fragment.line, indent_of(&fragment.text));
        }
        Ok(fragment.map(|fragment| (fragment, 0)))
    }

    pub fn next(&mut self, digest: &mut Digest) -> Result<Option<Refusable<Located>>, Halt> {
        loop {
            let Some((fragment, used)) = self.fragment()? else { return self.end(digest) };
            let item = match self.open.take() {
                Some(open) => self.go_on(open, fragment, used, digest),
                None if self.seeker.is_some() && !self.in_array => self.seek(fragment, used)?,
                None => self.begin(fragment, used, digest),
            };
            if item.is_some() {
                return Ok(item);
            }
        }
    }

    fn no_array(&self, line: usize) -> Result<Error, Halt> {
        let (path, has_found) = self.seeker.as_ref().map_or(("", false), |seeker| (&seeker.path, seeker.has_found));
        let message = format!("{}: the document has no array at `{}`", self.text.place(line), excerpt(path));
        if has_found {
            Ok(Error::new(ErrorKind::Shot, message))
        } else {
            Err(Halt::Failed(Error::new(ErrorKind::Options, message)))
        }
    }

    fn seek(&mut self, fragment: Fragment, used: usize) -> Result<Option<Refusable<Located>>, Halt> {
        if fragment.is_cut {
            self.text.lines.go_on();
        }
        let line = fragment.line;
        let Some(found) = self.seeker.as_mut().and_then(|seeker| seeker.seek(&fragment.text[used..])) else {
            return Ok(None);
        };
        let (Found::Array(end) | Found::Nothing(end)) = found;
        self.rest = Some((fragment, used + end));
        self.in_array = matches!(found, Found::Array(_));
        if self.in_array { Ok(None) } else { self.no_array(line).map(|error| Some(Err(error))) }
    }

    /// Handles the end of the text.
    fn end(&mut self, digest: &mut Digest) -> Result<Option<Refusable<Located>>, Halt> {
        if let Some(open) = self.open.take() {
            self.in_array &= open.restart.is_some();
            return Ok(Some(self.break_off(open, digest)));
        }
        let line = self.text.lines.number;
        if line > 0 && self.seeker.as_ref().is_some_and(|seeker| !seeker.has_found) {
            self.no_array(line)?;
        }
        let in_document = self.seeker.as_mut().is_some_and(|seeker| std::mem::take(&mut seeker.depth) > 0);
        let what = if std::mem::take(&mut self.in_array) {
            "array"
        } else if in_document {
            "document"
        } else {
            return Ok(None);
        };
        Ok(Some(Err(refusal(&format!("{}:1", self.text.place(line)), &format!("the input ends inside a JSON {what}")))))
    }

    /// Returns whether a line is part of the broken value before it. The first line that is not ends that value.
    fn skip_left_over(&mut self, line: &str) -> bool {
        let Some(indent) = self.broken else { return false };
        let start = line.trim_ascii_start();
        let ends_array = self.in_array && start.starts_with(']') && indent_of(line) < indent.max(1);
        let starts_value = indent_of(line) <= indent && start.starts_with(['{', '[']);
        if ends_array || starts_value {
            self.broken = None;
        }
        self.broken.is_some()
    }

    /// Reads what stands between items, or the start of one.
    fn begin(&mut self, fragment: Fragment, used: usize, digest: &mut Digest) -> Option<Refusable<Located>> {
        let text = &fragment.text[used..];
        if self.skip_left_over(text) {
            return None;
        }
        let is_records = self.dialect == Dialect::Records;
        let start = if self.in_array || is_records { text.trim_start_matches(SEPARATORS) } else { text }.trim_start();
        let skipped = fragment.text.len() - start.len();
        if start.starts_with(if self.in_array { ']' } else { '[' }) {
            self.in_array = !self.in_array;
            self.rest = Some((fragment, skipped + 1));
            return None;
        }
        let is_filler = is_blank(start) || start.trim_end().trim_end_matches(';') == "@end";
        let has_no_item = if self.in_array { start.is_empty() } else { is_filler && !fragment.is_cut };
        if has_no_item {
            return None;
        }
        let may_span_lines = || is_records || start.trim_end().ends_with(['{', '[', ',', ':']);
        let is_value = self.in_array || (!fragment.is_cut && start.starts_with('{') && may_span_lines());
        let keeps_indent = !self.in_array && used == 0 && fragment.text[..skipped].trim_start().is_empty();
        let open = Open {
            text: String::new(),
            overflow: None,
            line: fragment.line,
            last_line: fragment.line,
            indent: self.line.1,
            nesting: is_value.then(Nesting::default),
            restart: None,
        };
        self.go_on(open, fragment, if keeps_indent { 0 } else { skipped }, digest)
    }

    fn can_belong(&self, nesting: &Nesting, line: &str) -> bool {
        let is_usual = line.is_empty() || line.starts_with([' ', '\t', '"', '}', ']']) || self.in_array;
        let fits = !line.trim_ascii_start().starts_with('{') || nesting.takes_an_object();
        !nesting.in_string && fits && (is_usual || self.dialect == Dialect::Records)
    }

    /// Adds a fragment to an item. Returns the item if it ends there.
    fn go_on(
        &mut self,
        mut open: Open,
        mut fragment: Fragment,
        used: usize,
        digest: &mut Digest,
    ) -> Option<Refusable<Located>> {
        if fragment.line > open.last_line {
            if !open.nesting.as_ref().is_some_and(|nesting| self.can_belong(nesting, &fragment.text)) {
                self.text.put_back([fragment]);
                return Some(self.break_off(open, digest));
            }
            open.add(&"\n".repeat(fragment.line - open.last_line));
            open.last_line = fragment.line;
            if self.dialect == Dialect::Records && open.overflow.is_none() && open.may_restart_at(&fragment.text) {
                open.restart.get_or_insert((open.text.len(), fragment.line));
            }
        }
        let is_past_all_limits = open.overflow.as_ref().is_some_and(|overflow| overflow.length > MAX_LINE);
        let has_more = fragment.is_cut && !is_past_all_limits && self.text.lines.go_on();
        let end = match &mut open.nesting {
            Some(nesting) => nesting.end_in(&fragment.text[used..]).map(|end| used + end),
            None => (!has_more).then_some(fragment.text.len()),
        };
        let is_cut = fragment.is_cut;
        match end.filter(|&end| self.is_followed(&fragment.text[end..])) {
            Some(end) => {
                open.add(&fragment.text[used..end]);
                self.rest = Some((fragment, end));
            }
            None if used == 0 && open.text.is_empty() => open.text = std::mem::take(&mut fragment.text),
            None => open.add(&fragment.text[used..]),
        }
        if open.overflow.is_none() && (is_cut || open.text.len() > self.text.budget.line()) {
            open.overflow.insert(digest.begin()).add(&open.text);
            open.restart = None;
        }
        if end.is_some() || is_past_all_limits {
            return Some(self.close(open, digest));
        }
        self.open = Some(open);
        None
    }

    /// Whether the rest of a value's line starts another item. Rubbish stays with the value, so that both are refused
    /// as one.
    fn is_followed(&self, rest: &str) -> bool {
        let is_between = || {
            let next = rest.trim_start_matches(SEPARATORS);
            !rest.trim_start().is_empty() && (next.is_empty() || next.starts_with(['{', '[']))
        };
        !rest.is_empty() && (self.in_array || (self.dialect == Dialect::Records && is_between()))
    }

    /// Ends a value that is not closed. Records that were taken into it are put back, to be read again.
    fn break_off(&mut self, mut open: Open, digest: &mut Digest) -> Refusable<Located> {
        if let Some((offset, first)) = open.restart {
            let swallowed = open.text.split_off(offset);
            let lines = swallowed.split('\n').zip(first..).map(|(text, line)| Fragment {
                text: text.into(),
                line,
                is_cut: false,
            });
            self.text.put_back(Vec::from_iter(lines));
            open.text.truncate(open.text.trim_end().len());
        } else if self.dialect == Dialect::Records && open.last_line > open.line {
            self.broken = Some(open.indent);
        }
        self.close(open, digest)
    }

    fn close(&mut self, mut open: Open, digest: &mut Digest) -> Refusable<Located> {
        if let Some(overflow) = &open.overflow {
            digest.end(overflow, MAX_LINE);
            let what = longest_member(&open.text).map_or("this line".into(), |key| format!("field `{key}`"));
            return Err(past_limit(&format!("{}:1", self.text.place(open.line)), &what, self.text.budget));
        }
        digest.add(&open.text);
        let length = self.text.without_zeros(&open.text, open.line)?.len();
        open.text.drain(..open.text.len() - length);
        Ok(Located { text: open.text, name: self.text.name.clone(), line: open.line })
    }
}
