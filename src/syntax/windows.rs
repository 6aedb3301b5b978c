//! The grammar of looking back. Its words are keywords only after an atom, where no name could stand.

use std::sync::Arc;

use overground_dataflows::plan::{BinaryOperator, Sign, UnaryOperator};
use overground_dataflows::values::Value;

use super::ast::{Lengths, Literal, LiteralKind, Quantifier, Term, TermKind, Window, WindowKind};
use super::diagnostic::Diagnostic;
use super::lexer::Token;
use super::parser::{Parsed, Parser};

const UNITS: [(&[&str], i64); 5] = [
    (&["ms", "msec", "millisecond", "milliseconds"], 1),
    (&["s", "sec", "second", "seconds"], 1000),
    (&["min", "minute", "minutes"], 60_000),
    (&["h", "hrs", "hour", "hours"], 3_600_000),
    (&["d", "day", "days"], 86_400_000),
];

const KINDS: [(&str, WindowKind); 4] = [
    ("this", WindowKind::This),
    ("previous", WindowKind::Previous),
    ("last", WindowKind::Last),
    ("session", WindowKind::Session),
];

fn apply(operator: BinaryOperator, left: Term, right: Term) -> Term {
    Term { span: left.span, kind: TermKind::Binary(operator, Box::new([left, right])) }
}

fn with_number(operator: BinaryOperator, left: Term, number: i64) -> Term {
    let right = Term { span: left.span, kind: TermKind::Value(Value::count(number)) };
    apply(operator, left, right)
}

/// The greater of a number and 1, as `(N + 1 + |N - 1|) / 2`, which binds no variable.
fn at_least_one(number: Term) -> Term {
    let less = with_number(BinaryOperator::Subtract, number.clone(), 1);
    let distance = Term { span: number.span, kind: TermKind::Unary(UnaryOperator::Absolute, Box::new(less)) };
    with_number(
        BinaryOperator::Divide,
        apply(BinaryOperator::Add, with_number(BinaryOperator::Add, number, 1), distance),
        2,
    )
}

impl Parser<'_> {
    /// The literal of an atom, with the window that follows it if one does.
    pub(super) fn with_window(&mut self, mut sign: Sign, atom: Term) -> Parsed<Literal> {
        let (written_sign, start) = (sign, self.span);
        let (quantifier, asked) = if self.eat_word("always") {
            (Quantifier::Always, None)
        } else if self.eat_word("count") {
            (Quantifier::Count, Some(self.term()?))
        } else if self.eat_word("at") {
            match self.threshold() {
                Some("least") => (Quantifier::AtLeast, Some(at_least_one(self.term()?))),
                Some(_) => {
                    sign = sign.negated();
                    (Quantifier::AtLeast, Some(at_least_one(with_number(BinaryOperator::Add, self.term()?, 1))))
                }
                None => (Quantifier::At, Some(self.term()?)),
            }
        } else if self.at(Token::Name) && self.text() == "in" {
            (Quantifier::Some, None)
        } else {
            self.refuse_other_spelling(&atom)?;
            return Ok(Literal { sign, kind: LiteralKind::Atom(atom) });
        };
        if quantifier == Quantifier::At && (self.at(Token::Comma) || self.at(Token::Dot)) {
            return Err(super::lars::at_without_window(atom.span.to(self.last)));
        }
        if !self.eat_word("in") {
            return Err(self.unexpected("`in` and a window"));
        }
        let window = self.window(quantifier)?;
        let is_at_most = sign != written_sign;
        if matches!(window.kind, WindowKind::Last | WindowKind::Session)
            && (is_at_most || quantifier == Quantifier::Always)
        {
            let (words, instead) = match is_at_most {
                true => ("at most", "write `not a at least N in W`, with an `N` that is greater by one"),
                false => ("always", "count the occurrences, as in `a count 3 in [last 3]`"),
            };
            let message = format!("`{words}` does not go with `last` or `session`");
            return Err(Diagnostic::new(start.to(self.last), message).help(instead));
        }
        self.refuse_nested_window()?;
        Ok(Literal { sign, kind: LiteralKind::Window(atom, asked, Arc::new(window)) })
    }

    fn window(&mut self, quantifier: Quantifier) -> Parsed<Window> {
        let mut per = Vec::new();
        if self.eat(Token::OpenBrace) {
            let lengths = self.lengths(Token::Comma, usize::MAX)?;
            self.expect(Token::CloseBrace, "a unit such as `s`, `,` or `}`")?;
            return Ok(Window { quantifier, kind: WindowKind::Set, lengths, per });
        }
        self.expect(Token::OpenBracket, "a window such as `[10]`, `[1s..5s]` or `{1,2}`")?;
        let kind = self.window_kind();
        let lengths = self.lengths(Token::Dots, if kind == WindowKind::Range { 2 } else { 1 })?;
        if kind == WindowKind::Range {
            self.expect(Token::CloseBracket, "a unit (`ms`, `s`, `min`, `h` or `d`), `..` or `]`")?;
            return Ok(Window { quantifier, kind, lengths, per });
        }
        if self.eat_word("per") {
            per = self.list(Token::Comma, |parser| {
                Ok((parser.expect(Token::Variable, "a variable of the atom")?.to_owned(), parser.last))
            })?;
        }
        self.expect(
            Token::CloseBracket,
            if per.is_empty() { "a unit (`ms`, `s`, `min`, `h` or `d`), `per` or `]`" } else { "`,` or `]`" },
        )?;
        Ok(Window { quantifier, kind, lengths, per })
    }

    /// Takes the word that starts a window by period or by key, unless it is a constant, as in `[last - 1]` or
    /// `[session min]`.
    fn window_kind(&mut self) -> WindowKind {
        let mut ahead = self.clone();
        let Some((_, kind)) = KINDS.into_iter().find(|(word, _)| ahead.eat_word(word)) else {
            return WindowKind::Range;
        };
        let mut rest = ahead.clone();
        let is_unit = rest.unit().is_some() && (rest.at(Token::CloseBracket) || rest.at(Token::Dots));
        if is_unit || !ahead.at_term() || ahead.at(Token::Minus) {
            return WindowKind::Range;
        }
        *self = ahead;
        kind
    }

    /// Takes a unit, and gives its milliseconds.
    fn unit(&mut self) -> Option<i64> {
        UNITS.into_iter().find(|(names, _)| names.iter().any(|name| self.eat_word(name))).map(|(_, unit)| unit)
    }

    /// Takes `least` or `most` after `at`, unless the word is a constant with the window right after it.
    fn threshold(&mut self) -> Option<&'static str> {
        let mut ahead = self.clone();
        let word = ["least", "most"].into_iter().find(|word| ahead.eat_word(word))?;
        let mut window = ahead.clone();
        if !ahead.at_term() || (window.eat_word("in") && (window.at(Token::OpenBracket) || window.at(Token::OpenBrace)))
        {
            return None;
        }
        *self = ahead;
        Some(word)
    }

    /// Up to `most` lengths.
    pub(super) fn lengths(&mut self, separator: Token, most: usize) -> Parsed<Lengths> {
        let (start, mut lengths) = (self.span, Vec::new());
        while lengths.is_empty() || (lengths.len() < most && self.eat(separator)) {
            self.refuse_tuple_window(false)?;
            let number = self.term_without_interval()?;
            self.refuse_tuple_window(true)?;
            lengths.push((number, self.unit()));
        }
        let span = start.to(self.last);
        let (with_unit, last) =
            (lengths.iter().filter(|(_, unit)| unit.is_some()).count(), lengths[lengths.len() - 1].1);
        if with_unit != lengths.len() && with_unit != usize::from(last.is_some()) {
            return Err(Diagnostic::new(span, "only some of these numbers have a unit")
                .help("give every number a unit, or the last alone"));
        }
        for (_, unit) in &mut lengths {
            *unit = unit.or(last);
        }
        Ok(Lengths { lengths, span })
    }
}
