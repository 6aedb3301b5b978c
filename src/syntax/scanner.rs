//! Scans plain facts straight into values, as a shot may restate thousands of them.
//!
//! It accepts a subset of the grammar and reports nothing: at anything else, errors included, the
//! parser takes over for one fact.

use overground_dataflows::values::{Symbols, Value};

use super::evaluate::Constants;

/// Deeper terms are left to the parser.
const PLAIN_DEPTH: usize = 16;
/// No number of this many digits is out of range.
const PLAIN_DIGITS: usize = 18;

/// What a text holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// Any number of facts, each with its dot.
    Facts,
    /// One atom, with or without a dot.
    Atom,
}

pub(super) struct Scanner<'a> {
    pub text: &'a str,
    pub position: usize,
    pub symbols: &'a Symbols,
    pub constants: &'a Constants,
    pub values: &'a mut Vec<Value>,
}

impl<'a> Scanner<'a> {
    #[inline]
    fn peek(&self) -> u8 {
        self.text.as_bytes().get(self.position).copied().unwrap_or(0)
    }

    #[inline]
    fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == byte;
        self.position += usize::from(found);
        found
    }

    #[inline]
    pub fn skip_spaces(&mut self) {
        while matches!(self.peek(), b' ' | b'\n' | b'\t') {
            self.position += 1;
        }
    }

    #[inline]
    fn name(&mut self) -> Option<&'a str> {
        let start = self.position;
        if !self.peek().is_ascii_lowercase() {
            return None;
        }
        while self.peek().is_ascii_alphanumeric() || self.peek() == b'_' {
            self.position += 1;
        }
        Some(&self.text[start..self.position]).filter(|&name| name != "not")
    }

    /// Scans one fact. Returns its name and whether it is classically negated, and leaves its arguments in `values`.
    #[inline]
    pub fn fact(&mut self, form: Form) -> Option<(&'a str, bool)> {
        self.values.clear();
        let negative = self.eat(b'-');
        let name = self.name()?;
        self.arguments(0)?;
        let ended = match form {
            Form::Facts => self.eat(b'.') && self.peek() != b'.',
            Form::Atom => self.position == self.text.len(),
        };
        ended.then_some((name, negative))
    }

    fn arguments(&mut self, depth: usize) -> Option<()> {
        if !self.eat(b'(') {
            return Some(());
        }
        loop {
            self.skip_spaces();
            let value =
                if self.peek().is_ascii_digit() || self.peek() == b'-' { self.number()? } else { self.symbol(depth)? };
            self.values.push(value);
            if !self.eat(b',') {
                return self.eat(b')').then_some(());
            }
        }
    }

    #[inline]
    fn number(&mut self) -> Option<Value> {
        let (negative, start) = (self.eat(b'-'), self.position);
        let mut number = 0_i64;
        while self.peek().is_ascii_digit() {
            number = number.wrapping_mul(10).wrapping_add(i64::from(self.peek() - b'0'));
            self.position += 1;
        }
        let digits = self.position - start;
        let plain = digits == 1 || ((2..=PLAIN_DIGITS).contains(&digits) && self.text.as_bytes()[start] != b'0');
        plain.then(|| Value::count(if negative { -number } else { number }))
    }

    fn symbol(&mut self, depth: usize) -> Option<Value> {
        if self.eat(b'"') {
            let rest = &self.text[self.position..];
            let content = &rest[..memchr::memchr3(b'"', b'\\', b'\n', rest.as_bytes())?];
            self.position += content.len();
            let decoded = content.is_ascii() || !content.contains(super::encoding::UNDECODED);
            return (decoded && self.eat(b'"')).then(|| self.symbols.string(content));
        }
        let name = self.name().filter(|_| depth < PLAIN_DEPTH)?;
        if self.peek() != b'(' {
            return Some(self.constants.get(name).copied().unwrap_or_else(|| self.symbols.constant(name, false)));
        }
        let start = self.values.len();
        self.arguments(depth + 1)?;
        let term = self.symbols.function(self.symbols.constant(name, false), &self.values[start..]).ok();
        self.values.truncate(start);
        term
    }
}

/// The end of the run of plain facts at `start`.
pub(super) fn skip_plain_facts(text: &str, start: usize, symbols: &Symbols) -> usize {
    let mut scanner = Scanner { text, position: start, symbols, constants: &Constants::new(), values: &mut Vec::new() };
    let mut end = start;
    while scanner.fact(Form::Facts).is_some() {
        end = scanner.position;
        scanner.skip_spaces();
    }
    end
}
