//! Reads facts.
//!
//! A shot may restate thousands of them, so the plain ones are scanned straight into values. The
//! scanner accepts a subset of the grammar and reports nothing: at anything else, errors included,
//! the parser takes over for one fact.

use overground_dataflows::values::{Symbols, Value};

use super::ast::Term;
use super::lexer::Token;
use super::parser::{Parsed, with_deep_stack};
use super::{Constants, Diagnostic, Evaluator, FileId, Parser, Span, Trouble};
use crate::limits;

/// Deeper terms are left to the parser.
const PLAIN_DEPTH: usize = 16;
/// No number of this many digits is out of range.
const PLAIN_DIGITS: usize = 18;

/// The name, the classical negation and the arguments.
pub(crate) type Fact<'a> = (&'a str, bool, &'a [Value]);

/// What a text holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Form {
    /// Any number of facts, each with its dot.
    Facts,
    /// One atom, with or without a dot.
    Atom,
}

struct Scanner<'a> {
    text: &'a str,
    position: usize,
    symbols: &'a Symbols,
    constants: &'a Constants,
    values: &'a mut Vec<Value>,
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
    fn skip_spaces(&mut self) {
        while matches!(self.peek(), b' ' | b'\n' | b'\t') {
            self.position += 1;
        }
    }

    #[inline]
    fn name(&mut self) -> Option<&'a str> {
        let start = self.position;
        self.peek().is_ascii_lowercase().then_some(())?;
        while self.peek().is_ascii_alphanumeric() || self.peek() == b'_' {
            self.position += 1;
        }
        Some(&self.text[start..self.position]).filter(|&name| name != "not")
    }

    /// Leaves the arguments in `values`.
    #[inline]
    fn fact(&mut self, form: Form) -> Option<(&'a str, bool)> {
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

/// Reads the facts of one shot, or of one program.
pub(crate) struct FactReader<'a> {
    pub evaluator: Evaluator<'a>,
    values: Vec<Value>,
}

/// A fact that was not plain needs a large stack only if it has this many bytes to nest with.
const SHALLOW_LENGTH: usize = 64;

impl<'a> FactReader<'a> {
    /// Intervals and pools may stand for `most` facts in all.
    pub fn new(symbols: &'a Symbols, constants: &'a Constants, most: usize) -> Self {
        Self { evaluator: Evaluator::new(symbols, constants, most), values: Vec::new() }
    }

    /// Spans in an error count from the start of `text`.
    pub fn read(&mut self, text: &str, form: Form, emit: &mut impl FnMut(Fact<'_>)) -> Parsed<()> {
        self.read_from(text, 0, form, false, emit)
    }

    fn read_from(
        &mut self,
        text: &str,
        mut position: usize,
        form: Form,
        deep: bool,
        emit: &mut impl FnMut(Fact<'_>),
    ) -> Parsed<()> {
        loop {
            let Evaluator { symbols, constants, .. } = self.evaluator;
            let mut scanner = Scanner { text, position, symbols, constants, values: &mut self.values };
            scanner.skip_spaces();
            position = scanner.position;
            if position == text.len() && form == Form::Facts {
                return Ok(());
            }
            if let Some((name, negative)) = scanner.fact(form) {
                position = scanner.position;
                emit((name, negative, scanner.values));
            } else if deep || is_shallow(&text[position..]) {
                position = self.parse_one(text, position, form, emit)?;
            } else {
                return with_deep_stack(|| self.read_from(text, position, form, true, emit));
            }
            if form == Form::Atom {
                return Ok(());
            }
        }
    }

    /// Returns where the next fact may start.
    fn parse_one(&mut self, text: &str, position: usize, form: Form, emit: &mut impl FnMut(Fact<'_>)) -> Parsed<usize> {
        let mut parser = Parser::new(text, FileId::default(), position, self.evaluator.symbols);
        if parser.at(Token::End) && form == Form::Facts {
            return Ok(text.len());
        }
        let atom = fact(&mut parser, form)?;
        let mut count = 0;
        let outcome = self.evaluator.facts(&atom, false, &mut |fact| {
            count += 1;
            if count > self.evaluator.most {
                return Err(Trouble::TooMany(atom.span));
            }
            emit(fact);
            Ok(())
        });
        self.evaluator.most = self.evaluator.most.saturating_sub(count.saturating_sub(1)).max(1);
        outcome.map_err(|trouble| explain(trouble, text))?;
        Ok(parser.last.end as usize)
    }
}

/// Whether a fact surely ends within [`SHALLOW_LENGTH`] bytes.
fn is_shallow(rest: &str) -> bool {
    let start = &rest.as_bytes()[..rest.len().min(SHALLOW_LENGTH)];
    let end = start.windows(3).position(|bytes| bytes[..2] == *b")." && bytes[2] != b'.');
    rest.len() <= SHALLOW_LENGTH || end.is_some_and(|end| !start[..end].iter().any(|byte| matches!(byte, b'"' | b'%')))
}

fn fact(parser: &mut Parser<'_>, form: Form) -> Parsed<Term> {
    let only_facts =
        |error: Diagnostic| error.help("a shot holds only facts; rules and directives belong in the program");
    let starts_other = |parser: &Parser<'_>| {
        [Token::If, Token::WeakIf, Token::OpenBrace, Token::Keyword, Token::Bar]
            .into_iter()
            .any(|token| parser.at(token))
    };
    if starts_other(parser) {
        return Err(only_facts(parser.unexpected("a fact")));
    }
    let atom = parser.atom()?;
    if starts_other(parser) {
        return Err(only_facts(parser.unexpected("`.`")));
    }
    if !parser.eat(Token::Dot) && form == Form::Facts {
        return Err(parser.unexpected("`.`"));
    }
    if form == Form::Atom && !parser.at(Token::End) {
        return Err(parser.unexpected("the end of the fact").help("give each fact a string of its own"));
    }
    Ok(atom)
}

fn explain(trouble: Trouble, text: &str) -> Diagnostic {
    let quote = |span: Span| super::excerpt(&text[span.range()]);
    match trouble {
        Trouble::Variable(span) => Diagnostic::new(span, format!("a fact cannot have the variable `{}`", quote(span)))
            .help("start a constant in lower case, or put it in quotes"),
        Trouble::Fault(span, fault) => {
            Diagnostic::new(span, format!("{} in `{}`", limits::describe(fault), quote(span)))
        }
        Trouble::TooMany(span) => Diagnostic::new(
            span,
            format!("`{}` stands for more facts than the limit of a shot, or the memory limit, allows", quote(span)),
        ),
    }
}
