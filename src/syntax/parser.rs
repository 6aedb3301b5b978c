//! The parser's state: one token ahead.
//!
//! Its grammar is in `terms`, `windows`, `rules`, `directives` and `program`, each on top of those before.

use logos::{Lexer, Logos};
use overground_dataflows::values::Symbols;

use super::decimals::decimal_near;
use super::diagnostic::Diagnostic;
use super::encoding::{NOT_UTF8, UNDECODED};
use super::excerpt::excerpt;
use super::lexer::{Malformed, Token};
use super::sources::{FileId, Span};
use super::unsupported::{refusal, unsupported};

pub(super) type Parsed<T> = Result<T, Diagnostic>;

#[derive(Clone)]
pub(crate) struct Parser<'a> {
    pub(super) symbols: &'a Symbols,
    lexer: Lexer<'a, Token>,
    token: Result<Token, Malformed>,
    /// The span of the token ahead.
    pub(super) span: Span,
    /// The span of the token before that.
    pub(super) last: Span,
    /// How many terms are being parsed around the token ahead.
    pub(super) nesting: usize,
}

impl<'a> Parser<'a> {
    pub fn new(text: &'a str, file: FileId, offset: usize, symbols: &'a Symbols) -> Self {
        let mut lexer = Token::lexer(text);
        lexer.bump(offset);
        let span = Span { file, start: offset as u32, end: offset as u32 };
        let mut parser = Self { symbols, lexer, token: Ok(Token::End), span, last: span, nesting: 0 };
        parser.advance();
        parser
    }

    pub(super) fn advance(&mut self) {
        self.last = self.span;
        let token = self.lexer.next();
        let range = if token.is_some() { self.lexer.span() } else { self.last.end as usize..self.last.end as usize };
        self.token = token.unwrap_or(Ok(Token::End));
        self.span = Span { start: range.start as u32, end: range.end as u32, ..self.span };
    }

    /// The token ahead, unless it is malformed.
    pub(super) fn peek(&self) -> Option<Token> {
        self.token.ok()
    }

    pub(super) fn at(&self, token: Token) -> bool {
        self.token == Ok(token)
    }

    pub(super) fn text(&self) -> &'a str {
        self.text_of(self.span)
    }

    pub(super) fn text_of(&self, span: Span) -> &'a str {
        &self.lexer.source()[span.range()]
    }

    pub(super) fn source(&self) -> &'a str {
        self.lexer.source()
    }

    /// The text after the token ahead.
    pub(super) fn rest(&self) -> &'a str {
        self.lexer.remainder()
    }

    pub(super) fn eat(&mut self, token: Token) -> bool {
        let found = self.at(token);
        if found {
            self.advance();
        }
        found
    }

    pub(super) fn eat_word(&mut self, word: &str) -> bool {
        self.text() == word && (self.eat(Token::Keyword) || self.eat(Token::Name))
    }

    pub(super) fn expect(&mut self, token: Token, what: &str) -> Parsed<&'a str> {
        let text = self.text();
        if self.eat(token) { Ok(text) } else { Err(self.unexpected(what)) }
    }

    /// One or more items with a separator between them.
    pub(super) fn list<T>(&mut self, separator: Token, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    pub(super) fn unexpected(&self, what: &str) -> Diagnostic {
        let error = |message: &str| Diagnostic::new(self.span, message);
        match self.token {
            Ok(Token::End) => error(&format!("expected {what}, found the end of the input")),
            Ok(Token::Keyword) if unsupported(self.text()).is_some() => self.refuse(self.text()),
            Ok(Token::Name) if self.text() == "in" && self.nesting > 0 => self.refuse("in"),
            Ok(Token::Dot | Token::Number) if let Some(error) = decimal_near(self.source(), self.span) => error,
            Ok(_) => error(&format!("expected {what}, found `{}`", excerpt(self.text()))),
            Err(Malformed::UnclosedComment) => error("this block comment is never closed").help("end it with `*%`"),
            Err(Malformed::UnclosedString) => {
                error("this string is not closed on its line").help("write a line break in a string as `\\n`")
            }
            Err(Malformed::Character) => match self.text().chars().next().unwrap_or_default() {
                UNDECODED => error(NOT_UTF8),
                '\0' => error("unexpected zero byte").help("this is not a text file in UTF-8 or UTF-16"),
                '⊞' | '◇' | '◊' | '♢' | '□' | '◻' => self.refuse("⊞"),
                other if other.is_ascii() => error(&format!("unexpected character `{}`", other.escape_debug())),
                other => {
                    error(&format!("unexpected character `{}` (U+{:04X})", other.escape_debug(), u32::from(other)))
                        .help("outside strings and comments only ASCII may be used, and strings take straight quotes")
                }
            },
        }
    }

    /// Refuses a construct by name, at the token ahead.
    pub(super) fn refuse(&self, construct: &str) -> Diagnostic {
        refusal(construct, self.span)
    }

    /// Moves on to just after the next `marker`, or to the end.
    pub(super) fn skip_past(&mut self, marker: &str) {
        self.lexer.bump(self.rest().find(marker).map_or(self.rest().len(), |start| start + marker.len()));
        self.advance();
    }
}
