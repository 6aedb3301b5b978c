//! Reads facts: the plain ones with the scanner, and any other with the parser.

use overground_dataflows::values::{Symbols, Value};

use super::ast::Term;
use super::diagnostic::Diagnostic;
use super::evaluate::{Constants, EvalError, Evaluator, Fact};
use super::excerpt::excerpt;
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::scanner::{Form, Scanner};
use super::sources::{FileId, Span};
use super::stack::with_deep_stack;
use crate::limits;

/// Reads the facts of one shot, or of one program.
pub(crate) struct FactReader<'a> {
    pub evaluator: Evaluator<'a>,
    /// The most tokens of a fact that is not plain.
    pub most_tokens: usize,
    values: Vec<Value>,
}

/// A text of at most this many bytes cannot nest deeply enough to need a large stack.
const SHALLOW_LENGTH: usize = 64;

impl<'a> FactReader<'a> {
    /// Intervals and pools may stand for `most` facts in all.
    pub fn new(symbols: &'a Symbols, constants: &'a Constants, most: usize) -> Self {
        Self { evaluator: Evaluator::new(symbols, constants, most), most_tokens: usize::MAX, values: Vec::new() }
    }

    /// Reads the facts of `text` until `emit` returns false. Spans in an error count from the start of `text`.
    pub fn read(&mut self, text: &str, form: Form, emit: &mut impl FnMut(Fact<'_>) -> bool) -> Parsed<()> {
        self.read_from(text, 0, form, false, emit)
    }

    fn read_from(
        &mut self,
        text: &str,
        mut position: usize,
        form: Form,
        deep: bool,
        emit: &mut impl FnMut(Fact<'_>) -> bool,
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
                if !emit((name, negative, scanner.values)) {
                    return Ok(());
                }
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
    fn parse_one(
        &mut self,
        text: &str,
        position: usize,
        form: Form,
        emit: &mut impl FnMut(Fact<'_>) -> bool,
    ) -> Parsed<usize> {
        let mut parser = Parser::new(text, FileId::default(), position, self.evaluator.symbols);
        if parser.at(Token::End) && form == Form::Facts {
            return Ok(text.len());
        }
        if form == Form::Facts && parser.skip_preamble() {
            return Ok(parser.last.end as usize);
        }
        if text.len() - position > self.most_tokens && is_longer(parser.clone(), self.most_tokens) {
            let message = format!("this fact has more than {} tokens, which the memory limit allows", self.most_tokens);
            return Err(Diagnostic::new(parser.span, message));
        }
        let atom = fact(&mut parser, form)?;
        let mut count = 0;
        let outcome = self.evaluator.facts(&atom, false, &mut |fact| {
            count += 1;
            if count > self.evaluator.most || !emit(fact) {
                return Err(EvalError::TooMany(atom.span));
            }
            Ok(())
        });
        self.evaluator.most = self.evaluator.most.saturating_sub(count.saturating_sub(1)).max(1);
        outcome.map_err(|failure| explain_eval_error(failure, text))?;
        Ok(parser.last.end as usize)
    }
}

/// Whether the fact that the parser is at has more than so many tokens.
fn is_longer(mut parser: Parser<'_>, tokens: usize) -> bool {
    (0..tokens).all(|_| {
        parser.advance();
        !parser.at(Token::Dot) && !parser.at(Token::End)
    })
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

/// A text that is one atom, with whether `not` stands before it.
pub(crate) fn parse_atom(text: &str, symbols: &Symbols) -> Parsed<(bool, Term)> {
    let mut parser = Parser::new(text, FileId::default(), 0, symbols);
    let (is_negated, atom) = (parser.eat(Token::Not), parser.atom()?);
    parser.eat(Token::Dot);
    if !parser.at(Token::End) {
        return Err(parser.unexpected("the end of the atom").help("give each atom a string of its own"));
    }
    Ok((is_negated, atom))
}

/// A text that is one term.
pub(crate) fn parse_term(text: &str, symbols: &Symbols) -> Option<Term> {
    let mut parser = Parser::new(text, FileId::default(), 0, symbols);
    parser.term().ok().filter(|_| parser.at(Token::End))
}

/// Runs `work` with room for the deepest term that a text may hold.
pub(crate) fn with_room_for<R>(text: &str, work: impl FnOnce() -> R) -> R {
    if text.len() <= SHALLOW_LENGTH { work() } else { with_deep_stack(work) }
}

pub(crate) fn explain_eval_error(failure: EvalError, text: &str) -> Diagnostic {
    let quote = |span: Span| excerpt(&text[span.range()]);
    match failure {
        EvalError::Variable(span) if text[span.range()].starts_with('@') => {
            Diagnostic::new(span, format!("a fact cannot have `{}`", quote(span)))
                .help("use it in a rule of the program")
        }
        EvalError::Variable(span) => {
            Diagnostic::new(span, format!("a fact cannot have the variable `{}`", quote(span)))
                .help("start a constant in lower case, or put it in quotes")
        }
        EvalError::Fault(span, fault) => {
            Diagnostic::new(span, format!("{} in `{}`", limits::describe(fault), quote(span)))
        }
        EvalError::TooMany(span) => Diagnostic::new(
            span,
            format!("`{}` stands for more facts than the limit of a shot, or the memory limit, allows", quote(span)),
        ),
    }
}
