//! The grammar of a whole text, with recovery at the end of each statement.

use std::sync::Arc;

use super::ast::{Part, Statement, StatementKind};
use super::diagnostic::Diagnostic;
use super::lexer::Token;
use super::parser::Parser;
use super::scanner::skip_plain_facts;
use super::sources::Span;

/// After this many errors in a file, more would only bury the first.
const MOST_ERRORS: usize = 20;

impl Parser<'_> {
    /// All statements of the text, and the errors in between. It starts in `part`, or else in `base`.
    pub fn program(mut self, mut part: Option<Arc<Part>>) -> (Vec<Statement>, Vec<Diagnostic>) {
        let (mut statements, mut errors) = (Vec::new(), Vec::new());
        while !self.at(Token::End) && errors.len() < MOST_ERRORS {
            let (start, text) = (self.span, self.source());
            let end = if part.is_none() { skip_plain_facts(text, start.start as usize, self.symbols) } else { 0 };
            if end > start.start as usize {
                statements.push(Statement {
                    kind: StatementKind::Facts,
                    span: Span { end: end as u32, ..start },
                    part: None,
                });
                self = Self::new(text, start.file, end, self.symbols);
                continue;
            }
            match self.statement() {
                Ok(kinds) => {
                    for kind in kinds {
                        let next = match &kind {
                            StatementKind::Part(next) => next.clone(),
                            // As in clingo, an included file starts in the current part, and `base` resumes after it.
                            StatementKind::Include(_) => None,
                            _ => part.clone(),
                        };
                        statements.push(Statement {
                            kind,
                            span: start.to(self.last),
                            part: std::mem::replace(&mut part, next),
                        });
                    }
                }
                Err(error) => {
                    // The point of a decimal that the error is about does not end the statement.
                    while self.span.start < error.span.end && self.span.start > error.span.start {
                        self.advance();
                    }
                    errors.push(error);
                    self.recover(start);
                }
            }
        }
        (statements, errors)
    }

    /// Skips the rest of a statement that began at `start`, with any `[...]` after it.
    fn recover(&mut self, start: Span) {
        self.nesting = 0;
        let ended = self.last.start >= start.start && self.last.end > start.start && self.text_of(self.last) == ".";
        while !(ended || self.at(Token::End) || self.eat(Token::Dot)) {
            // A `[...]` after the dot ends the statement. The brackets of a window come before the dot.
            let closes_tuple = self.at(Token::CloseBracket) && {
                let so_far = self.text_of(start.to(self.span));
                so_far.rsplit_once('[').is_none_or(|(before, _)| before.trim_end().ends_with('.'))
            };
            self.advance();
            if closes_tuple {
                return;
            }
        }
        if self.at(Token::OpenBracket) {
            while !(self.at(Token::End) || self.eat(Token::CloseBracket)) {
                self.advance();
            }
        }
    }
}
