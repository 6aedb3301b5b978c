//! The grammar of literals, aggregates, heads and bodies.

use overground_dataflows::plan::{Comparison, Function, Sign};

use super::ast::{
    Aggregate, BodyItem, Conditional, Element, Head, Literal, LiteralKind, StatementKind, Term, TermKind,
};
use super::decimals::decimal_near;
use super::diagnostic::Diagnostic;
use super::excerpt::excerpt;
use super::lexer::Token;
use super::parser::{Parsed, Parser};
use super::sources::Span;

/// A literal and an aggregate can both start with a term.
enum Item {
    Literal(Literal),
    Aggregate(Sign, Aggregate),
}

impl Parser<'_> {
    /// A rule, a constraint or a query.
    pub(super) fn rule(&mut self) -> Parsed<StatementKind> {
        if let Some(atom) = self.query() {
            return Ok(StatementKind::Query(atom));
        }
        let head = if self.at(Token::If) { Head::Disjunction(Vec::new()) } else { self.head()? };
        if self.eat(Token::If) {
            return Ok(StatementKind::Rule(head, self.body()?));
        }
        self.expect(Token::Dot, "`.` or `:-`")?;
        Ok(StatementKind::Rule(head, Vec::new()))
    }

    /// Parses `atom?`. `?` is also an operator, which it is taken for only between a constant and a term on the same
    /// line.
    fn query(&mut self) -> Option<Term> {
        let mut ahead = self.clone();
        let atom = ahead.operand().ok().filter(|atom| atom.is_atom() && ahead.at(Token::Question))?;
        let ends_line = ahead.rest().trim_start_matches([' ', '\t']).starts_with(['\n', '%']);
        ahead.advance();
        if ahead.at_term() && !ends_line && atom.as_atom().is_some_and(|(_, _, arguments)| arguments.is_empty()) {
            return None;
        }
        ahead.eat(Token::Dot);
        *self = ahead;
        Some(atom)
    }

    fn head(&mut self) -> Parsed<Head> {
        let mut start = self.span;
        let mut literal = match self.item(true)? {
            Item::Aggregate(Sign::Positive, aggregate) => return Ok(Head::Aggregate(aggregate)),
            Item::Aggregate(..) => return Err(Diagnostic::new(start, "an aggregate in a head cannot be negated")),
            Item::Literal(literal) => literal,
        };
        let mut elements = Vec::new();
        loop {
            elements.push(self.conditional(literal, start)?);
            if !(self.eat(Token::Bar) || self.eat(Token::Semicolon) || self.eat(Token::Comma) || self.eat_word("v")) {
                return Ok(Head::Disjunction(elements));
            }
            start = self.span;
            literal = self.literal(true)?;
        }
    }

    /// A body and the dot after it.
    pub(super) fn body(&mut self) -> Parsed<Vec<BodyItem>> {
        let mut items = Vec::new();
        if self.eat(Token::Dot) {
            return Ok(items);
        }
        loop {
            let start = self.span;
            items.push(match self.item(false)? {
                Item::Aggregate(sign, aggregate) => BodyItem::Aggregate(sign, aggregate),
                Item::Literal(literal) if self.at(Token::Colon) => {
                    BodyItem::Conditional(self.conditional(literal, start)?)
                }
                Item::Literal(literal) => BodyItem::Literal(literal),
            });
            if !(self.eat(Token::Comma) || self.eat(Token::Semicolon)) {
                self.expect(Token::Dot, "`,` or `.`")?;
                return Ok(items);
            }
        }
    }

    /// A literal that began at `start`, with the condition that follows it.
    fn conditional(&mut self, literal: Literal, start: Span) -> Parsed<Conditional> {
        let condition = self.condition()?;
        Ok(Conditional { literal, condition, span: start.to(self.last) })
    }

    /// `: literals`, if there is a colon.
    pub(super) fn condition(&mut self) -> Parsed<Vec<Literal>> {
        let ends = [Token::Semicolon, Token::CloseBrace, Token::Dot, Token::If];
        if !self.eat(Token::Colon) || ends.into_iter().any(|token| self.at(token)) {
            return Ok(Vec::new());
        }
        self.list(Token::Comma, |parser| parser.literal(false))
    }

    fn literal(&mut self, in_head: bool) -> Parsed<Literal> {
        let sign = self.sign();
        if let Some(kind) = self.special(in_head)? {
            return Ok(Literal { sign, kind });
        }
        let (first, comparison) = (self.first_term()?, self.comparison());
        self.atom_or_chain(sign, first, comparison, in_head)
    }

    /// `#true`, `#false`, or in a body `&name(inputs; outputs)`.
    fn special(&mut self, in_head: bool) -> Parsed<Option<LiteralKind>> {
        let (start, mut ahead) = (self.span, self.clone());
        if in_head
            || !(ahead.eat(Token::Ampersand) && ahead.at(Token::Name) && ahead.rest().trim_start().starts_with('('))
        {
            return Ok(self.boolean());
        }
        let name = ahead.text().to_owned();
        ahead.advance();
        ahead.advance();
        let terms =
            |parser: &mut Self| if parser.at_term() { parser.list(Token::Comma, Self::term) } else { Ok(Vec::new()) };
        let inputs = terms(&mut ahead)?;
        let outputs = if ahead.eat(Token::Semicolon) { terms(&mut ahead)? } else { Vec::new() };
        ahead.expect(Token::CloseParenthesis, "`,`, `;` or `)`")?;
        if ahead.at(Token::OpenBrace) {
            return Err(self.refuse("&"));
        }
        *self = ahead;
        Ok(Some(LiteralKind::External(Term { kind: TermKind::Call(name, inputs), span: start.to(self.last) }, outputs)))
    }

    fn item(&mut self, in_head: bool) -> Parsed<Item> {
        let sign = self.sign();
        if let Some(kind) = self.special(in_head)? {
            return Ok(Item::Literal(Literal { sign, kind }));
        }
        let start = self.span;
        if self.function_ahead().is_some() {
            return Ok(Item::Aggregate(sign, self.aggregate(start, None, in_head)?));
        }
        let (first, comparison) = (self.first_term()?, self.comparison());
        if self.function_ahead().is_some() {
            let guard = (comparison.unwrap_or(Comparison::AtMost).flipped(), first);
            return Ok(Item::Aggregate(sign, self.aggregate(start, Some(guard), in_head)?));
        }
        Ok(Item::Literal(self.atom_or_chain(sign, first, comparison, in_head)?))
    }

    fn first_term(&mut self) -> Parsed<Term> {
        self.refuse_at_operator()?;
        if self.at_term() || self.at(Token::Ampersand) { self.term() } else { Err(self.unexpected("a literal")) }
    }

    fn sign(&mut self) -> Sign {
        match (self.eat(Token::Not), self.eat(Token::Not)) {
            (false, _) => Sign::Positive,
            (true, false) => Sign::Negative,
            (true, true) => Sign::Double,
        }
    }

    fn boolean(&mut self) -> Option<LiteralKind> {
        [("#true", true), ("#false", false)]
            .into_iter()
            .find(|(word, _)| self.eat_word(word))
            .map(|(_, truth)| LiteralKind::Boolean(truth))
    }

    fn comparison(&mut self) -> Option<Comparison> {
        let comparison = match self.peek()? {
            Token::Less => Comparison::Less,
            Token::AtMost => Comparison::AtMost,
            Token::Equal => Comparison::Equal,
            Token::Unequal => Comparison::Unequal,
            Token::AtLeast => Comparison::AtLeast,
            Token::Greater => Comparison::Greater,
            _ => return None,
        };
        self.advance();
        Some(comparison)
    }

    fn atom_or_chain(
        &mut self,
        sign: Sign,
        first: Term,
        mut comparison: Option<Comparison>,
        in_head: bool,
    ) -> Parsed<Literal> {
        let mut chain = Vec::new();
        while let Some(link) = comparison {
            chain.push((link, self.term()?));
            comparison = self.comparison();
        }
        if !chain.is_empty() {
            return Ok(Literal { sign, kind: LiteralKind::Comparison(first, chain) });
        }
        let atom = self.require_atom(first)?;
        if in_head {
            self.refuse_window_in_head(atom.span)?;
            return Ok(Literal { sign, kind: LiteralKind::Atom(atom) });
        }
        self.with_window(sign, atom)
    }

    pub(super) fn atom(&mut self) -> Parsed<Term> {
        let term = if self.at_term() { self.operand()? } else { return Err(self.unexpected("an atom")) };
        self.require_atom(term)
    }

    fn require_atom(&self, term: Term) -> Parsed<Term> {
        if term.is_atom() {
            return Ok(term);
        }
        if self.peek().is_none() {
            return Err(self.unexpected("a comparison"));
        }
        self.refuse_window_over_formula(&term)?;
        if let Some(error) = decimal_near(self.source(), term.span) {
            return Err(error);
        }
        let error =
            Diagnostic::new(term.span, format!("expected an atom, found `{}`", excerpt(self.text_of(term.span))));
        Err(error.help("an atom starts with a name in lower case"))
    }

    fn function_ahead(&self) -> Option<Function> {
        match (self.peek()?, self.text()) {
            (Token::OpenBrace, _) | (Token::Keyword, "#count") => Some(Function::Count),
            (Token::Keyword, "#sum") => Some(Function::Sum),
            (Token::Keyword, "#sum+") => Some(Function::SumPositive),
            (Token::Keyword, "#min") => Some(Function::Min),
            (Token::Keyword, "#max") => Some(Function::Max),
            (Token::Keyword, "#avg") => Some(Function::Average),
            (Token::Keyword, "#nth") => Some(Function::Nth(1)),
            (Token::Keyword, "#percentile") => Some(Function::Percentile(1)),
            _ => None,
        }
    }

    fn aggregate(&mut self, start: Span, left: Option<(Comparison, Term)>, in_head: bool) -> Parsed<Aggregate> {
        let function = self.function_ahead().unwrap_or(Function::Count);
        if in_head && function.is_statistic() {
            let error = Diagnostic::new(self.span, format!("`{}` in a head is not supported", self.text()));
            return Err(error.help("it ranges over settled atoms only, so use it in a body"));
        }
        let has_tuples = self.eat(Token::Keyword);
        let rank = (function.is_statistic() && function.picks()).then(|| self.rank()).transpose()?;
        let elements = self.braces(|parser| {
            let tuple = match has_tuples {
                true if parser.at(Token::Colon) => Some(Vec::new()),
                true => Some(parser.list(Token::Comma, Self::term)?),
                false => None,
            };
            if has_tuples && in_head {
                parser.expect(Token::Colon, "`:` and a literal")?;
            }
            let literal = if in_head || !has_tuples { Some(parser.literal(in_head)?) } else { None };
            Ok(Element { tuple, literal, condition: parser.condition()? })
        })?;
        let mut guards: Vec<_> = left.into_iter().collect();
        if let Some(comparison) = self.comparison().or_else(|| self.at_term().then_some(Comparison::AtMost)) {
            guards.push((comparison, self.term()?));
        }
        Ok(Aggregate { function, rank, guards, elements, span: start.to(self.last) })
    }

    fn rank(&mut self) -> Parsed<Term> {
        self.expect(Token::OpenParenthesis, "`(` and a number, as in `#nth(-3)` or `#percentile(95)`")?;
        let rank = self.term_without_interval()?;
        if self.at(Token::Dot) {
            let help = "for a finer percentile, count the tuples below a value with `#count`";
            return Err(Diagnostic::new(rank.span.to(self.span), "this must be an integer").help(help));
        }
        self.expect(Token::CloseParenthesis, "`)`")?;
        Ok(rank)
    }

    /// `{ item; ... }`
    pub(super) fn braces<T>(&mut self, item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.expect(Token::OpenBrace, "`{`")?;
        let items = if self.at(Token::CloseBrace) { Vec::new() } else { self.list(Token::Semicolon, item)? };
        self.expect(Token::CloseBrace, "`;` or `}`")?;
        Ok(items)
    }
}
