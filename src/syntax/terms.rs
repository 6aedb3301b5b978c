//! The grammar of terms, with clingo's precedences.

use overground_dataflows::plan::{BinaryOperator, UnaryOperator};
use overground_dataflows::values::{MAX_DEPTH, Value};

use super::ast::{Term, TermKind};
use super::diagnostic::Diagnostic;
use super::encoding::{NOT_UTF8, UNDECODED};
use super::excerpt::excerpt;
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::sources::Span;
use crate::time::TimeField;

/// A term and its depth. A long chain of operators is deep without any nesting in the parser.
type Measured = (Term, usize);

const UNARY_POWER: u8 = 8;

/// How tightly an infix token binds, and its operator; `..` has none.
fn infix(token: Token) -> Option<(u8, Option<BinaryOperator>)> {
    let (power, operator) = match token {
        Token::Dots => return Some((1, None)),
        Token::Caret => (2, BinaryOperator::Xor),
        Token::Question => (3, BinaryOperator::Or),
        Token::Ampersand => (4, BinaryOperator::And),
        Token::Plus => (5, BinaryOperator::Add),
        Token::Minus => (5, BinaryOperator::Subtract),
        Token::Star => (6, BinaryOperator::Multiply),
        Token::Slash => (6, BinaryOperator::Divide),
        Token::Backslash => (6, BinaryOperator::Remainder),
        Token::Stars => (7, BinaryOperator::Power),
        _ => return None,
    };
    Some((power, Some(operator)))
}

fn too_deep(span: Span) -> Diagnostic {
    Diagnostic::new(span, format!("this term is nested deeper than the limit of {MAX_DEPTH}"))
}

/// The field of the time that the text after `@now` names. The dot may instead end a rule, and the name start the next.
fn time_field(text: &str) -> Option<TimeField> {
    let text = text.strip_prefix('.')?;
    let (word, rest) =
        text.split_at(text.find(|next: char| !next.is_alphanumeric() && !"_'".contains(next)).unwrap_or(text.len()));
    let starts_a_rule = rest.trim_start().starts_with('(') || rest.trim_start().starts_with(":-");
    TimeField::NAMES.iter().find(|(name, _)| *name == word && !starts_a_rule).map(|&(_, field)| field)
}

impl Parser<'_> {
    pub(super) fn term(&mut self) -> Parsed<Term> {
        Ok(self.term_above(0)?.0)
    }

    pub(super) fn term_without_interval(&mut self) -> Parsed<Term> {
        Ok(self.term_above(2)?.0)
    }

    /// Whether the token ahead could go on with a term that came before it.
    pub(super) fn at_infix(&self) -> bool {
        self.peek().and_then(infix).is_some()
    }

    /// A term without infix operators, such as an atom.
    pub(super) fn operand(&mut self) -> Parsed<Term> {
        Ok(self.term_above(UNARY_POWER)?.0)
    }

    pub(super) fn at_term(&self) -> bool {
        use Token::{Anonymous, At, Bar, Keyword, Minus, Name, Number, OpenParenthesis, String, Tilde, Variable};
        match self.peek() {
            Some(Keyword) => self.limit().is_some(),
            token => matches!(
                token,
                Some(Name | Variable | Anonymous | Number | String | OpenParenthesis | Minus | Tilde | Bar | At)
            ),
        }
    }

    fn limit(&self) -> Option<Value> {
        match self.text() {
            "#inf" | "#infimum" => Some(Value::INFIMUM),
            "#sup" | "#supremum" => Some(Value::SUPREMUM),
            _ => None,
        }
    }

    fn term_above(&mut self, least_power: u8) -> Parsed<Measured> {
        self.nesting += 1;
        if self.nesting > MAX_DEPTH + 2 {
            return Err(too_deep(self.span));
        }
        let start = self.span;
        let (mut term, mut depth) = self.primary()?;
        while let Some((power, operator)) = self.peek().and_then(infix).filter(|&(power, _)| power >= least_power) {
            self.advance();
            let (right, right_depth) = self.term_above(power + u8::from(operator != Some(BinaryOperator::Power)))?;
            let sides = Box::new([term, right]);
            let kind = match operator {
                Some(operator) => TermKind::Binary(operator, sides),
                None => TermKind::Interval(sides),
            };
            (term, depth) = self.node(kind, start, depth.max(right_depth))?;
        }
        self.nesting -= 1;
        Ok((term, depth))
    }

    fn node(&self, kind: TermKind, start: Span, inner_depth: usize) -> Parsed<Measured> {
        if inner_depth > MAX_DEPTH + 1 {
            return Err(too_deep(self.last));
        }
        Ok((Term { kind, span: start.to(self.last) }, inner_depth + 1))
    }

    fn primary(&mut self) -> Parsed<Measured> {
        let (start, text) = (self.span, self.text());
        let kind = match self.peek() {
            Some(Token::Number) => TermKind::Value(self.number(false)?),
            Some(Token::String) => TermKind::Value(self.symbols.string(&self.unescaped()?)),
            Some(Token::Keyword) => TermKind::Value(self.limit().ok_or_else(|| self.unexpected("a term"))?),
            Some(Token::Name) => return self.function(),
            // DLV allows a capital letter in the name of a predicate.
            Some(Token::Variable) if self.rest().starts_with('(') => return self.function(),
            Some(Token::Variable | Token::Anonymous) => TermKind::Variable(text.to_owned()),
            Some(Token::OpenParenthesis) => return self.arguments("", start),
            Some(Token::Minus) => return self.unary(UnaryOperator::Minus),
            Some(Token::Tilde) => return self.unary(UnaryOperator::Complement),
            Some(Token::Bar) => return self.absolute(),
            Some(Token::At) => return self.call(),
            Some(Token::Ampersand) if self.rest().starts_with(char::is_alphabetic) => {
                return Err(self.refuse(text));
            }
            _ => return Err(self.unexpected("a term")),
        };
        self.advance();
        self.node(kind, start, 0)
    }

    /// The value of the number ahead.
    pub(super) fn number(&self, negative: bool) -> Parsed<Value> {
        let text = self.text();
        let prefixed = [("0x", 16), ("0o", 8), ("0b", 2)]
            .into_iter()
            .find_map(|(prefix, radix)| Some((text.strip_prefix(prefix)?, radix)));
        if prefixed.is_none() && text.len() > 1 && text.starts_with('0') {
            return Err(Diagnostic::new(self.span, "an integer cannot start with 0")
                .help("drop the zeros, or make it a string"));
        }
        let (digits, radix) = prefixed.unwrap_or((text, 10));
        let number = i64::from_str_radix(digits, radix).ok().map(|number| if negative { -number } else { number });
        number.and_then(Value::integer).ok_or_else(|| {
            let help = format!("integers range from {} to {}", Value::MIN_INTEGER, Value::MAX_INTEGER);
            Diagnostic::new(self.span, format!("the integer {} is out of range", excerpt(text))).help(help)
        })
    }

    /// The content of the string ahead.
    pub(super) fn unescaped(&self) -> Parsed<String> {
        let quoted = self.text();
        let (mut text, mut characters) = (String::new(), quoted[1..quoted.len() - 1].chars());
        while let Some(character) = characters.next() {
            text.push(match (character, (character == '\\').then(|| characters.next()).flatten()) {
                (UNDECODED, _) => return Err(Diagnostic::new(self.span, NOT_UTF8)),
                ('\\', Some('n')) => '\n',
                ('\\', Some(escaped @ ('"' | '\\'))) => escaped,
                ('\\', _) => {
                    return Err(Diagnostic::new(self.span, "unknown escape in this string")
                        .help(r#"the escapes are `\"`, `\\` and `\n`"#));
                }
                _ => character,
            });
        }
        Ok(text)
    }

    fn unary(&mut self, operator: UnaryOperator) -> Parsed<Measured> {
        let start = self.span;
        self.advance();
        // The sign is parsed with the number, as the least integer has no positive counterpart.
        if operator == UnaryOperator::Minus && self.at(Token::Number) {
            let value = self.number(true)?;
            self.advance();
            return self.node(TermKind::Value(value), start, 0);
        }
        let (operand, depth) = self.term_above(UNARY_POWER)?;
        self.node(TermKind::Unary(operator, Box::new(operand)), start, depth)
    }

    fn absolute(&mut self) -> Parsed<Measured> {
        let start = self.span;
        self.advance();
        let alternatives = self.list(Token::Semicolon, |parser| parser.term_above(0))?;
        self.expect(Token::Bar, "`|`")?;
        let (operand, depth) = self.pool(alternatives, start)?;
        self.node(TermKind::Unary(UnaryOperator::Absolute, Box::new(operand)), start, depth)
    }

    fn pool(&self, mut alternatives: Vec<Measured>, start: Span) -> Parsed<Measured> {
        if alternatives.len() == 1 {
            return Ok(alternatives.remove(0));
        }
        let depth = alternatives.iter().map(|&(_, depth)| depth).max().unwrap_or_default();
        self.node(TermKind::Pool(alternatives.into_iter().map(|(term, _)| term).collect()), start, depth)
    }

    fn function(&mut self) -> Parsed<Measured> {
        let (start, name) = (self.span, self.text());
        self.advance();
        if self.at(Token::OpenParenthesis) {
            self.arguments(name, start)
        } else {
            self.node(TermKind::Function(name.into(), Vec::new()), start, 0)
        }
    }

    /// `@now`, or `@` and a function term. A pool of those is a pool of calls.
    fn call(&mut self) -> Parsed<Measured> {
        let start = self.span;
        self.advance();
        if !self.at(Token::Name) {
            return Err(self.unexpected("`now` or the name of a function"));
        }
        if self.text() == "now" && !self.rest().starts_with('(') {
            let field = time_field(self.rest());
            self.advance();
            if field.is_some() {
                self.advance();
                self.advance();
            }
            return self.node(TermKind::Now(field), start, 0);
        }
        let (mut term, depth) = self.function()?;
        let span = start.to(self.last);
        let alternatives = match &mut term.kind {
            TermKind::Pool(alternatives) => &mut alternatives[..],
            _ => std::slice::from_mut(&mut term),
        };
        for term in alternatives {
            if let TermKind::Function(name, arguments) = &mut term.kind {
                *term = Term { kind: TermKind::Call(std::mem::take(name), std::mem::take(arguments)), span };
            }
        }
        Ok((term, depth))
    }

    /// `(a, b; c)`, after a name or, for a tuple or a term in parentheses, without one.
    fn arguments(&mut self, name: &str, start: Span) -> Parsed<Measured> {
        self.advance();
        if name.is_empty() {
            self.refuse_window_over_negation()?;
        }
        let lists = self.list(Token::Semicolon, |parser| parser.argument_list(name.is_empty()))?;
        self.expect(Token::CloseParenthesis, "`,` or `)`")?;
        let alternatives = lists.into_iter().map(|(mut terms, last_comma)| {
            if name.is_empty() && terms.len() == 1 && !last_comma {
                return Ok(terms.remove(0));
            }
            let depth = terms.iter().map(|&(_, depth)| depth).max().unwrap_or_default();
            self.node(TermKind::Function(name.into(), terms.into_iter().map(|(term, _)| term).collect()), start, depth)
        });
        self.pool(alternatives.collect::<Parsed<_>>()?, start)
    }

    /// The terms, and whether a comma ends them, which only a tuple allows.
    fn argument_list(&mut self, is_tuple: bool) -> Parsed<(Vec<Measured>, bool)> {
        let at_end = |parser: &Self| parser.at(Token::CloseParenthesis) || parser.at(Token::Semicolon);
        let mut terms = Vec::new();
        if at_end(self) || (is_tuple && self.eat(Token::Comma)) {
            return Ok((terms, false));
        }
        loop {
            terms.push(self.term_above(0)?);
            let comma = self.eat(Token::Comma);
            if !comma || (is_tuple && at_end(self)) {
                return Ok((terms, comma));
            }
        }
    }
}
