//! The grammar of statements that start with `#`, and of weak constraints.

use overground_dataflows::plan::{Sign, UnaryOperator};
use overground_dataflows::values::Value;

use super::ast::{BodyItem, Directive, Head, Literal, LiteralKind, Part, Signature, StatementKind, Term, TermKind};
use super::diagnostic::Diagnostic;
use super::excerpt::excerpt;
use super::lexer::Token;
use super::parser::{Parsed, Parser};

fn directive(directive: Directive, terms: Vec<Term>, body: Vec<BodyItem>) -> StatementKind {
    StatementKind::Rule(Head::Directive(directive, terms), body)
}

impl Parser<'_> {
    /// One statement of the text, which may stand for several.
    pub(super) fn statement(&mut self) -> Parsed<Vec<StatementKind>> {
        let (start, mut is_temporary, mut triggers) = (self.span, false, Vec::new());
        loop {
            if self.eat_word("#trigger_frequency") {
                self.expect(Token::OpenParenthesis, "`(` and a length")?;
                let length = self.lengths(Token::Comma, 1)?;
                self.expect(Token::CloseParenthesis, "a unit (`ms`, `s`, `min` or `h`) or `)`")?;
                triggers.push(BodyItem::Literal(Literal { sign: Sign::Positive, kind: LiteralKind::Due(length) }));
            } else if self.eat_word("#temp") {
                is_temporary = true;
            } else {
                break;
            }
        }
        let kinds = self.plain_statement()?;
        if !is_temporary && triggers.is_empty() {
            return Ok(kinds);
        }
        let annotate = |kind| {
            let StatementKind::Rule(head, mut body) = kind else {
                return Err(Diagnostic::new(start, "only a rule can follow `#temp` or `#trigger_frequency`"));
            };
            body.extend(triggers.iter().cloned());
            Ok(if is_temporary { StatementKind::Temporary(head, body) } else { StatementKind::Rule(head, body) })
        };
        kinds.into_iter().map(annotate).collect()
    }

    fn plain_statement(&mut self) -> Parsed<Vec<StatementKind>> {
        if self.eat(Token::WeakIf) {
            return Ok(vec![self.weak_constraint()?]);
        }
        let mut ahead = self.clone();
        let keyword = if ahead.eat(Token::Keyword) { self.text() } else { "" };
        let parsed = match keyword {
            "#minimize" | "#minimise" => ahead.optimisation(false),
            "#maximize" | "#maximise" => ahead.optimisation(true),
            "#edge" => ahead.edges(),
            "#program" => ahead.part().map(|kind| vec![kind]),
            "#show" => ahead.show().map(|kind| vec![kind]),
            "#project" => ahead.project().map(|kind| vec![kind]),
            "#defined" => ahead.defined().map(|kind| vec![kind]),
            "#const" => ahead.constant().map(|kind| vec![kind]),
            "#external" => ahead.external().map(|kind| vec![kind]),
            "#heuristic" => ahead.heuristic().map(|kind| vec![kind]),
            "#include" => ahead.include().map(|kind| vec![kind]),
            "#script" => ahead.script().map(|kind| vec![kind]),
            "#theory" => {
                // Its body is in another language, which would give a flood of errors.
                ahead.skip_past("}.");
                Err(self.refuse(keyword))
            }
            _ => return Ok(vec![self.rule()?]),
        };
        *self = ahead;
        parsed
    }

    /// Skips `#program base.` or a `#defined`, which change nothing among facts. Returns whether one was ahead.
    pub(super) fn skip_preamble(&mut self) -> bool {
        let mut ahead = self.clone();
        let kinds = matches!(self.text(), "#program" | "#defined").then(|| ahead.plain_statement());
        let is_idle = |kinds: Vec<_>| matches!(kinds[..], [StatementKind::Part(None) | StatementKind::Defined(_)]);
        let is_skipped = kinds.is_some_and(|kinds| kinds.is_ok_and(is_idle));
        if is_skipped {
            *self = ahead;
        }
        is_skipped
    }

    fn script(&mut self) -> Parsed<StatementKind> {
        let is_python = self.eat(Token::OpenParenthesis) && self.eat_word("python") && self.at(Token::CloseParenthesis);
        let code = self.rest().split_once("#end").filter(|_| is_python).map(|(code, _)| code.to_owned());
        let refusal = self.refuse("#script");
        self.skip_past("#end");
        let code = code.ok_or(refusal)?;
        self.dot().map(|()| StatementKind::Script(code))
    }

    fn dot(&mut self) -> Parsed<()> {
        self.expect(Token::Dot, "`.`").map(drop)
    }

    fn integer(&self, number: i64) -> Term {
        Term { kind: TermKind::Value(Value::count(number)), span: self.last }
    }

    fn part(&mut self) -> Parsed<StatementKind> {
        let name = self.expect(Token::Name, "the name of a part, in lower case")?.to_owned();
        let mut parameters = Vec::new();
        if self.eat(Token::OpenParenthesis) && !self.eat(Token::CloseParenthesis) {
            let parameter =
                |parser: &mut Self| Ok(parser.expect(Token::Name, "a parameter, in lower case")?.to_owned());
            parameters = self.list(Token::Comma, parameter)?;
            self.expect(Token::CloseParenthesis, "`,` or `)`")?;
        }
        self.dot()?;
        let is_base = name == "base" && parameters.is_empty();
        Ok(StatementKind::Part((!is_base).then(|| Part { name, parameters }.into())))
    }

    fn weak_constraint(&mut self) -> Parsed<StatementKind> {
        let body = self.body()?;
        if !self.eat(Token::OpenBracket) {
            return Ok(directive(Directive::CostPerInstance, vec![self.integer(1), self.integer(1)], body));
        }
        let weight = if self.at(Token::Colon) { self.integer(1) } else { self.term()? };
        let statement = if self.eat(Token::Colon) {
            let level = if self.at(Token::CloseBracket) { self.integer(1) } else { self.term()? };
            directive(Directive::CostPerInstance, vec![weight, level], body)
        } else {
            directive(Directive::Cost, self.weighted_tuple(weight)?, body)
        };
        self.expect(Token::CloseBracket, "`]`")?;
        Ok(statement)
    }

    /// The weight, then `@level` or 0, then any further terms.
    fn weighted_tuple(&mut self, weight: Term) -> Parsed<Vec<Term>> {
        let mut terms = vec![weight, if self.eat(Token::At) { self.term()? } else { self.integer(0) }];
        while self.eat(Token::Comma) {
            terms.push(self.term()?);
        }
        Ok(terms)
    }

    fn optimisation(&mut self, maximise: bool) -> Parsed<Vec<StatementKind>> {
        let statements = self.braces(|parser| {
            let mut weight = parser.term()?;
            if maximise {
                weight = Term { span: weight.span, kind: TermKind::Unary(UnaryOperator::Minus, Box::new(weight)) };
            }
            let terms = parser.weighted_tuple(weight)?;
            Ok(directive(Directive::Cost, terms, parser.condition()?.into_iter().map(BodyItem::Literal).collect()))
        })?;
        self.dot()?;
        Ok(statements)
    }

    /// `: body.` or `.`
    fn optional_body(&mut self) -> Parsed<Vec<BodyItem>> {
        if self.eat(Token::Colon) { self.body() } else { self.expect(Token::Dot, "`:` or `.`").map(|_| Vec::new()) }
    }

    /// `name/arity.`, if that is what follows. I-DLV-sr leaves the dot out.
    fn signature(&mut self) -> Option<Signature> {
        let mut ahead = self.clone();
        let (negative, name) = (ahead.eat(Token::Minus), ahead.text());
        let named = (ahead.eat(Token::Name) || ahead.eat(Token::Variable)) && ahead.eat(Token::Slash);
        let arity = ahead.text().parse::<u16>().ok().filter(|_| named && ahead.eat(Token::Number))?;
        if !ahead.eat(Token::Dot) && (ahead.at_infix() || ahead.at(Token::Colon)) {
            return None;
        }
        *self = ahead;
        Some(Signature::new(name, negative, arity.into()))
    }

    fn show(&mut self) -> Parsed<StatementKind> {
        if self.eat(Token::Dot) {
            return Ok(StatementKind::Show(None));
        }
        match self.signature() {
            None => Ok(directive(Directive::Show, vec![self.term()?], self.optional_body()?)),
            signature => Ok(StatementKind::Show(signature)),
        }
    }

    fn project(&mut self) -> Parsed<StatementKind> {
        match self.signature() {
            Some(signature) => Ok(StatementKind::Project(signature)),
            None => Ok(directive(Directive::Project, vec![self.atom()?], self.optional_body()?)),
        }
    }

    fn defined(&mut self) -> Parsed<StatementKind> {
        self.signature()
            .map(StatementKind::Defined)
            .ok_or_else(|| self.unexpected("a signature such as `p/1`, and `.`"))
    }

    fn name_and_value(&mut self) -> Parsed<(String, Term)> {
        let name = self.expect(Token::Name, "the name of a constant, in lower case")?.to_owned();
        self.expect(Token::Equal, "`=`")?;
        Ok((name, self.term()?))
    }

    /// A text that is `name=term` and nothing else.
    pub fn definition(mut self) -> Parsed<(String, Term)> {
        let definition = self.name_and_value()?;
        self.expect(Token::End, "the end of the term")?;
        Ok(definition)
    }

    fn constant(&mut self) -> Parsed<StatementKind> {
        let (name, value) = self.name_and_value()?;
        self.dot()?;
        let mut overrides = false;
        if self.eat(Token::OpenBracket) {
            overrides = self.eat_word("override");
            if !overrides && !self.eat_word("default") {
                return Err(self.unexpected("`default` or `override`"));
            }
            self.expect(Token::CloseBracket, "`]`")?;
        }
        Ok(StatementKind::Constant { name, value, overrides })
    }

    fn include(&mut self) -> Parsed<StatementKind> {
        if self.eat(Token::Less) {
            if !self.eat_word("incmode") {
                return Err(self.unexpected("`incmode`, the one built-in include"));
            }
            self.expect(Token::Greater, "`>`")?;
            return self.dot().map(|()| StatementKind::Incmode);
        }
        if !self.at(Token::String) {
            return Err(self.unexpected("a file name in quotes"));
        }
        let path = self.unescaped()?;
        if path.contains('\0') {
            return Err(Diagnostic::new(self.span, format!("`{}` is no file name", excerpt(&path))));
        }
        self.advance();
        self.dot()?;
        Ok(StatementKind::Include(path))
    }

    fn external(&mut self) -> Parsed<StatementKind> {
        let (atom, body) = (self.atom()?, self.optional_body()?);
        let mut value = Term { kind: TermKind::Value(self.symbols.constant("false", false)), span: atom.span };
        if self.eat(Token::OpenBracket) {
            value = self.term()?;
            self.expect(Token::CloseBracket, "`]`")?;
        }
        Ok(directive(Directive::External, vec![atom, value], body))
    }

    fn heuristic(&mut self) -> Parsed<StatementKind> {
        let (atom, body) = (self.atom()?, self.optional_body()?);
        self.expect(Token::OpenBracket, "`[`")?;
        let (bias, priority) = (self.term()?, if self.eat(Token::At) { self.term()? } else { self.integer(0) });
        self.expect(Token::Comma, "`,` and a modifier")?;
        let modifier = self.term()?;
        self.expect(Token::CloseBracket, "`]`")?;
        Ok(directive(Directive::Heuristic, vec![atom, bias, priority, modifier], body))
    }

    fn edges(&mut self) -> Parsed<Vec<StatementKind>> {
        self.expect(Token::OpenParenthesis, "`(`")?;
        let edges = self.list(Token::Semicolon, |parser| {
            let from = parser.term()?;
            parser.expect(Token::Comma, "`,`")?;
            Ok(vec![from, parser.term()?])
        })?;
        self.expect(Token::CloseParenthesis, "`)`")?;
        let body = self.optional_body()?;
        Ok(edges.into_iter().map(|nodes| directive(Directive::Edge, nodes, body.clone())).collect())
    }
}
