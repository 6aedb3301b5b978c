//! Writes instances of rules in the user's own words.
//!
//! Plain literals are written from their terms, with each atom as an answer lists it. Aggregates and conditional
//! literals are quoted from the text, with values for their global variables. What only the compiler added is left out.

use std::cell::Cell;

use hashbrown::HashMap;
use overground_dataflows::plan::{
    BinaryOperator, Comparison, PredicateId, Role, RuleKind, Sign, UnaryOperator, Wanted,
};
use overground_dataflows::values::{Symbols, Value};

use super::bindings::Bindings;
use crate::compile::Checked;
use crate::compile::ir::{Atom, Call, Compound, Literal, Term, Variable};
use crate::compile::lookback::Lookback;
use crate::compile::written::{Item, WrittenRule};
use crate::formats::rule_text;
use crate::syntax::ast::Quantifier;
use crate::syntax::{Span, substitute};
use crate::time::TimeField;

pub(super) fn comparison_sign(comparison: Comparison) -> &'static str {
    match comparison {
        Comparison::Less => "<",
        Comparison::AtMost => "<=",
        Comparison::Equal => "=",
        Comparison::Unequal => "!=",
        Comparison::AtLeast => ">=",
        Comparison::Greater => ">",
    }
}

fn operator_sign(operator: BinaryOperator) -> &'static str {
    match operator {
        BinaryOperator::Add => "+",
        BinaryOperator::Subtract => "-",
        BinaryOperator::Multiply => "*",
        BinaryOperator::Divide => "/",
        BinaryOperator::Remainder => "\\",
        BinaryOperator::Power => "**",
        BinaryOperator::And => "&",
        BinaryOperator::Or => "?",
        BinaryOperator::Xor => "^",
    }
}

fn applied(name: &str, arguments: &[String]) -> String {
    match arguments {
        [] if !name.is_empty() => name.into(),
        [only] if name.is_empty() => format!("({only},)"),
        _ => format!("{name}({})", arguments.join(",")),
    }
}

/// The window that a predicate stands for, with its position in the program.
pub(super) fn window_of(program: &Checked, literal: PredicateId) -> Option<(usize, &Lookback)> {
    program.lookbacks.windows.iter().enumerate().find(|(_, window)| window.literal == literal)
}

/// For a predicate that stands for an atom with `_`, or for an atom as a generation sees it: its own variables, and that
/// atom.
pub(super) fn wildcard_of(program: &Checked, predicate: PredicateId) -> Option<(&[Term], &Atom)> {
    let rule = &program.rules.rules[*program.written().rules_of(predicate).first()?];
    let is_wildcard = program.rules[predicate].is_internal() && window_of(program, predicate).is_none();
    Some((&rule.heads[0].arguments[..], rule.body.literals.first()?.positive()?)).filter(|_| is_wildcard)
}

/// Joins the items of a body. A comma after a conditional literal would go on with its condition.
pub(super) fn body_text(items: impl IntoIterator<Item = (String, bool)>) -> String {
    let (mut text, mut separator) = (String::new(), "");
    for (item, is_conditional) in items {
        text = text + separator + &item;
        separator = if is_conditional { "; " } else { ", " };
    }
    text
}

pub(super) struct Speller<'s, 'a> {
    pub program: &'a Checked,
    pub symbols: &'a Symbols,
    pub bindings: &'s Bindings<'a>,
    /// The body or the condition that is being written.
    pub items: &'s [Item<'a>],
    /// Counts the bytes of the values that are written, as a term may be very large.
    pub written_bytes: &'s Cell<usize>,
}

impl<'a> Speller<'_, 'a> {
    fn spell(&self, value: Value) -> String {
        let text = self.symbols.spell(value);
        self.written_bytes.update(|bytes| bytes + text.len());
        text
    }

    /// The interval, the call or the `@now` for which the compiler has made a variable.
    fn definition(&self, variable: Variable) -> Option<&'a Literal> {
        self.items.iter().filter_map(Item::literal).find(|literal| match literal {
            Literal::Range([term, ..], _) | Literal::Call(Call { result: term, .. }) => {
                term.as_variable() == Some(variable)
            }
            Literal::Atom(_, atom) => self.now(atom).is_some() && atom.arguments[0].as_variable() == Some(variable),
            _ => false,
        })
    }

    /// The text of `@now` or of its field, if the atom is the one that gives its value.
    fn now(&self, atom: &Atom) -> Option<String> {
        let (&field, _) = self.program.lookbacks.now.iter().find(|&(_, &now)| now == atom.predicate)?;
        let name = TimeField::NAMES.iter().find(|&&(_, named)| Some(named) == field);
        Some(name.map_or("@now".into(), |(name, _)| format!("@now.{name}")))
    }

    /// The term's value if it has one, and otherwise its written form.
    pub fn value(&self, term: &Term) -> String {
        match (self.bindings.value(term), term) {
            (Some(value), _) => self.spell(value),
            (None, Term::Function(name, arguments)) => applied(&self.name(*name), &self.values(arguments)),
            (None, _) => self.form(term),
        }
    }

    fn values(&self, terms: &[Term]) -> Vec<String> {
        terms.iter().map(|term| self.value(term)).collect()
    }

    fn name(&self, name: Value) -> String {
        self.symbols.spelling(name).unwrap_or_default().0
    }

    /// The term as it was written, with the values of the variables that have one.
    fn form(&self, term: &Term) -> String {
        let operand = |term: &Term| {
            let text = self.form(term);
            if matches!(term, Term::Binary(..)) || text.starts_with('-') { format!("({text})") } else { text }
        };
        match term {
            Term::Value(value) => self.spell(*value),
            Term::Variable(variable, span) => {
                match (span.is_none().then(|| self.definition(*variable)).flatten(), self.bindings.get(*variable)) {
                    (Some(Literal::Range([_, low, high], _)), None) => format!("({}..{})", operand(low), operand(high)),
                    (Some(Literal::Call(call)), _) => {
                        format!("@{}({})", self.function(call), self.values(&call.arguments).join(","))
                    }
                    (_, Some(value)) => self.spell(value),
                    (Some(literal), None) => literal.positive().and_then(|atom| self.now(atom)).unwrap_or_default(),
                    (None, None) => span.map_or("_", |span| self.program.sources.text_of(span)).into(),
                }
            }
            Term::Function(name, arguments) => {
                applied(&self.name(*name), &Vec::from_iter(arguments.iter().map(|term| self.form(term))))
            }
            Term::Unary(UnaryOperator::Absolute, term, _) => format!("|{}|", self.form(term)),
            Term::Unary(UnaryOperator::Minus, term, _) => format!("-{}", operand(term)),
            Term::Unary(UnaryOperator::Complement, term, _) => format!("~{}", operand(term)),
            Term::Binary(operator, sides, _) => {
                format!("{}{}{}", operand(&sides[0]), operator_sign(*operator), operand(&sides[1]))
            }
        }
    }

    /// The interval that a term is a member of, if it was written as one.
    fn interval(&self, term: &Term) -> Option<String> {
        let Term::Variable(variable, None) = term else { return None };
        let Literal::Range([_, low, high], _) = self.definition(*variable)? else { return None };
        Some(format!("{}..{}", self.value(low), self.value(high)))
    }

    fn function(&self, call: &Call) -> &'a str {
        &self.program.functions[call.function.index()].0
    }

    /// An atom of a rule, or the window or the atom with `_` that it stands for.
    pub fn atom(&self, atom: &Atom) -> String {
        self.applied_predicate(atom.predicate, self.values(&atom.arguments))
    }

    /// What follows the text of an atom that does not hold for a rule, as a later generation may give it all the same.
    pub fn scope_of(&self, atom: &Atom) -> &'static str {
        if self.program.generations.is_seen(atom.predicate) { " up to this generation" } else { "" }
    }

    pub fn applied_predicate(&self, predicate: PredicateId, mut arguments: Vec<String>) -> String {
        if let Some((_, window)) = window_of(self.program, predicate) {
            let asked = arguments.split_off(self.program.rules[window.predicate].arity).concat();
            let quantifier = match window.quantifier {
                Quantifier::Some => String::new(),
                Quantifier::Always => " always".into(),
                Quantifier::AtLeast => format!(" at least {asked}"),
                Quantifier::Count => format!(" count {asked}"),
                Quantifier::At => format!(" at {asked}"),
            };
            let atom = self.applied_predicate(window.predicate, arguments);
            return format!("{atom}{quantifier} in {}", window.reach);
        }
        if let Some(original) = self.program.generations.original(predicate) {
            arguments.pop();
            return self.applied_predicate(original, arguments);
        }
        if let Some((variables, atom)) = wildcard_of(self.program, predicate) {
            let texts: HashMap<_, _> = variables.iter().filter_map(Term::as_variable).zip(arguments).collect();
            return self.applied_predicate(
                atom.predicate,
                atom.arguments.iter().map(|term| self.with_wildcards(term, &texts)).collect(),
            );
        }
        if self.program.lookbacks.triggers.iter().any(|trigger| trigger.due == predicate) {
            return "#trigger_frequency".into();
        }
        // A part's gate needs no case of its own, as its predicate is named `#program name`.
        applied(&self.program.rules[predicate].name, &arguments)
    }

    fn with_wildcards(&self, term: &Term, texts: &HashMap<Variable, String>) -> String {
        match term {
            Term::Function(name, arguments) => applied(
                &self.name(*name),
                &Vec::from_iter(arguments.iter().map(|term| self.with_wildcards(term, texts))),
            ),
            _ => term.as_variable().and_then(|variable| texts.get(&variable).cloned()).unwrap_or_else(|| "_".into()),
        }
    }

    /// Whether the user wrote this literal. The compiler makes others, from terms or for its own ends.
    fn is_written(&self, literal: &Literal) -> bool {
        let is_limit = |term: &Term| {
            [Value::MIN_INTEGER, Value::MAX_INTEGER].map(|limit| Some(Value::count(limit))).contains(&term.as_value())
        };
        match literal {
            Literal::Atom(_, atom) => !self.program.rules.supplied.contains(&atom.predicate),
            Literal::Compare(Comparison::Equal, Term::Variable(variable, None), _) => {
                match self.definition(*variable) {
                    Some(Literal::Call(call)) => call.wanted == Wanted::Value(true),
                    definition => definition.is_some(),
                }
            }
            Literal::Compare(Comparison::AtMost, left, right) => !is_limit(left) && !is_limit(right),
            Literal::Call(call) => call.wanted != Wanted::Value(true),
            Literal::Compare(..) => true,
            Literal::Range(..) | Literal::Outside(..) => false,
        }
    }

    pub fn literal(&self, literal: &Literal) -> String {
        match literal {
            Literal::Atom(_, atom) if let Some(now) = self.now(atom) => {
                format!("{} = {now}", self.value(&atom.arguments[0]))
            }
            Literal::Atom(sign, atom) => format!("{}{}", sign.prefix(), self.atom(atom)),
            Literal::Compare(Comparison::Less, left, right)
                if [left, right].map(Term::as_value) == [Some(Value::ZERO); 2] =>
            {
                "#false".into()
            }
            Literal::Compare(Comparison::Equal, left, right) if let Some(interval) = self.interval(right) => {
                format!("{} = {interval}", self.form(left))
            }
            Literal::Compare(comparison, left, right) => {
                format!("{} {} {}", self.form(left), comparison_sign(*comparison), self.form(right))
            }
            Literal::Range([member, low, high], _) => {
                let member = self.bindings.value(member).map_or("_".into(), |value| self.spell(value));
                format!("{member} = {}..{}", self.value(low), self.value(high))
            }
            Literal::Call(call) => {
                let (name, inputs) = (self.function(call), self.values(&call.arguments).join(","));
                let result = self.bindings.value(&call.result).map_or("_".into(), |value| self.spell(value));
                match call.wanted {
                    Wanted::Value(true) => format!("{result} = @{name}({inputs})"),
                    Wanted::Value(false) => format!("not &{name}({inputs};{result})"),
                    Wanted::Truth(holds) => format!("{}&{name}({inputs};)", if holds { "" } else { "not " }),
                }
            }
            Literal::Outside(..) => unreachable!("only lowering makes such a literal"),
        }
    }

    /// An argument of a head that does not have the value which was asked about.
    pub fn head_equation(&self, term: &Term, value: Value) -> String {
        format!("{} = {}", self.form(term), self.spell(value))
    }

    /// Some text of the program, with values for its constants and for the variables of `terms`. A name is kept if any
    /// variable of that name is unbound, as a local variable of an aggregate may share its name with one of a choice.
    pub fn quote<'t>(&self, span: Span, terms: impl Iterator<Item = &'t Term>) -> String {
        let (sources, mut values) = (&self.program.sources, HashMap::new());
        for term in terms {
            term.visit(&mut |term| {
                if let Term::Variable(variable, Some(span)) = term {
                    let value = self.bindings.get(*variable);
                    values
                        .entry(sources.text_of(*span))
                        .and_modify(|known| *known = value.and(*known))
                        .or_insert(value);
                }
            });
        }
        let value = |name: &str| {
            self.program
                .constants
                .get(name)
                .or(values.get(name).and_then(Option::as_ref))
                .map(|&value| self.spell(value))
        };
        substitute(sources.text_of(span), value)
    }

    /// The text of a compound, without any `not` before it. Its local variables must not be bound.
    pub fn compound(&self, compound: &Compound) -> String {
        let around = self.items.iter().flat_map(|item| item.global_terms());
        self.quote(compound.origin().span, compound.inner_terms().into_iter().chain(around))
    }

    pub fn item(&self, item: Item<'_>) -> String {
        match item {
            Item::Literal(literal) => self.literal(literal),
            Item::Compound(compound @ Compound::Aggregate { sign, .. }) => {
                format!("{}{}", sign.prefix(), self.compound(compound))
            }
            Item::Compound(compound) => self.compound(compound),
        }
    }

    /// The items that the user wrote. The compounds that pools have made of one written literal count once.
    pub fn written_items(&self) -> Vec<Item<'a>> {
        let mut items = self.items.to_vec();
        items.retain(|item| !matches!(item, Item::Literal(literal) if !self.is_written(literal)));
        items.dedup_by(|left, right| matches!((left, right), (Item::Compound(left), Item::Compound(right)) if left.origin().span == right.origin().span));
        items
    }

    pub fn body(&self) -> String {
        body_text(self.written_items().into_iter().map(|item| (self.item(item), item.is_conditional())))
    }

    pub fn head(&self, rule: &WrittenRule<'_>) -> String {
        let heads = Vec::from_iter(rule.rule.heads.iter().map(|head| self.atom(head))).join(" | ");
        if rule.rule.kind == RuleKind::Choice { format!("{{ {heads} }}") } else { heads }
    }

    /// The text of a rule's instance. `items` must be the rule's body.
    pub fn instance(&self, rule: &WrittenRule<'_>) -> String {
        if let Some(shown) =
            rule.rule.heads.first().filter(|head| self.program.rules[head.predicate].role == Role::Term)
        {
            let (term, body) = (self.value(&shown.arguments[0]), self.body());
            return if body.is_empty() { format!("#show {term}.") } else { format!("#show {term} : {body}.") };
        }
        match rule.around_element.zip(self.program.span_of(rule.rule.statement)) {
            Some((around, span)) => self.quote(span, around.global_terms()),
            None => rule_text(&self.head(rule), &self.body()),
        }
    }
}

/// The sign of a body's item.
pub(super) fn sign_of(item: Item<'_>) -> Sign {
    match item {
        Item::Literal(Literal::Atom(sign, _)) | Item::Compound(Compound::Aggregate { sign, .. }) => *sign,
        _ => Sign::Positive,
    }
}
