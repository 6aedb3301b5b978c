//! Writes an instance of a rule with no variable left: its aggregates and conditions have each element that may count.

use std::ops::ControlFlow;
use std::sync::Arc;

use overground_dataflows::plan::{Function, RuleKind};
use overground_dataflows::values::{Symbols, Value};

use super::answer::AnswerAtoms;
use super::matching::Matcher;
use super::spelling::{body_text, comparison_sign};
use crate::compile::ir::{Compound, Element, Literal, Origin, Rule, Variables, terms_of, variables_of};
use crate::compile::written::{Item, WrittenRule};
use crate::compile::{Checked, bound_variables};
use crate::formats::rule_text;

/// An aggregate or a condition is written with at most this many elements, and then `...`.
const MOST_ELEMENTS: usize = 100;

/// The text of the instance in which the rule's `variables` have these `values`. `possible` has the atoms that may be
/// true.
pub(crate) fn ground_instance(
    (program, symbols): (&Checked, &Arc<Symbols>),
    possible: &mut dyn AnswerAtoms,
    rule: &Rule,
    (variables, values): (&Variables, &[Value]),
) -> String {
    let mut matcher = Matcher::new(program, symbols, possible);
    for (&variable, &value) in variables.iter().zip(values) {
        matcher.bindings.bind(variable, value);
    }
    let written = program.written().rule(&program.rules, rule);
    // A body that a choice shares among its elements has further variables, of which any instance will do.
    let literals = Vec::from_iter(written.body.iter().filter_map(Item::literal));
    let needed = variables_of(literals.iter().copied());
    let mut text = None;
    if !needed.is_subset(variables)
        && needed.is_subset(&bound_variables(literals.iter().copied(), &terms_of(variables)))
    {
        let _ = matcher.for_each(literals, &mut |matcher| {
            text = Some(matcher.ground_rule(&written));
            ControlFlow::Break(())
        });
    }
    text.unwrap_or_else(|| matcher.ground_rule(&written))
}

fn with_condition(head: String, condition: String) -> String {
    if condition.is_empty() { head } else { format!("{head} : {condition}").trim_start().into() }
}

impl<'a> Matcher<'a> {
    fn ground_rule(&mut self, rule: &WrittenRule<'a>) -> String {
        let is_whole = rule.rule.kind == RuleKind::Disjunctive
            && rule.around_element.is_none()
            && rule.rule.heads.iter().all(|head| !self.program.rules[head.predicate].is_internal());
        if let Some(span) = self.program.span_of(rule.rule.statement).filter(|_| !is_whole) {
            return self.speller(&rule.body).quote(span, rule.body.iter().flat_map(|item| item.global_terms()));
        }
        let (mut head, mut body, globals) = (self.speller(&rule.body).head(rule), Vec::new(), rule.globals());
        for item in self.speller(&rule.body).written_items() {
            let is_bound = |compound: &Compound| {
                compound.key(&globals).iter().all(|&variable| self.bindings.get(variable).is_some())
            };
            match item {
                Item::Compound(compound @ Compound::Aggregate { sign, origin, .. }) if is_bound(compound) => {
                    let text = self.ground_aggregate(compound);
                    if origin.is_head && origin.counts_literals {
                        head = text;
                    } else {
                        body.push((format!("{}{text}", sign.prefix()), false));
                    }
                }
                Item::Compound(compound @ Compound::Conditional { origin, .. }) if is_bound(compound) => {
                    // A pool in the condition has made several compounds of one written literal.
                    for other in &rule.body {
                        if let Item::Compound(Compound::Conditional { alternatives, condition, origin: own }) = other
                            && own.span == origin.span
                        {
                            body.extend(
                                self.ground_conditional(alternatives, condition).into_iter().map(|text| (text, true)),
                            );
                        }
                    }
                }
                _ => body.push((self.speller(&rule.body).item(item), item.is_conditional())),
            }
        }
        rule_text(&head, &body_text(body))
    }

    /// Adds the text of each instance of some literals, up to the limit.
    fn add_instances(
        &mut self,
        literals: &'a [Literal],
        texts: &mut Vec<String>,
        text: &dyn Fn(&Self, &[Item<'a>]) -> Option<String>,
    ) {
        let items = Vec::from_iter(literals.iter().map(Item::Literal));
        let flow = self.for_each(literals, &mut |matcher| {
            if texts.len() >= MOST_ELEMENTS {
                return ControlFlow::Break(());
            }
            if let Some(text) = text(matcher, &items)
                && !texts.contains(&text)
            {
                texts.push(text);
            }
            ControlFlow::Continue(())
        });
        if flow.is_break() && texts.last().is_none_or(|last| last != "...") {
            texts.push("...".into());
        }
    }

    fn ground_aggregate(&mut self, aggregate: &'a Compound) -> String {
        let Compound::Aggregate { function, guards, elements, origin, .. } = aggregate else {
            unreachable!("the caller has matched it")
        };
        let mut texts = Vec::new();
        for element in elements {
            // Folded events are too many to list, and are no longer known.
            let is_folded = aggregate.has_running_values_in(element);
            self.add_instances(&element.condition, &mut texts, &|matcher, items| {
                if is_folded { Some("...".into()) } else { matcher.ground_element(element, items, origin) }
            });
        }
        let name =
            if origin.counts_literals && *function == Function::Count { String::new() } else { format!("{function} ") };
        let (mut text, speller) =
            (format!("{name}{{ {} }}", texts.join("; ")).replace("{  }", "{ }"), self.speller(&[]));
        if let [(comparison, term), _] = &guards[..] {
            text = format!("{} {} {text}", speller.value(term), comparison_sign(comparison.flipped()));
        }
        if let Some((comparison, term)) = guards.last() {
            text = format!("{text} {} {}", comparison_sign(*comparison), speller.value(term));
        }
        text
    }

    /// `None` if its tuple is undefined.
    fn ground_element(&self, element: &Element, items: &[Item<'a>], origin: &Origin) -> Option<String> {
        let (mut tuple, speller): (Vec<_>, _) = (self.bindings.values_of(&element.tuple)?, self.speller(items));
        let mut condition = Vec::from_iter(speller.written_items().into_iter().map(|item| (item, speller.item(item))));
        if origin.is_folded {
            // The compiler has put this term in, to tell events from running values.
            tuple.remove(1);
        }
        let head = if origin.counts_literals {
            // The tuple that the compiler makes for an atom starts with a number that is not negative.
            let is_of_atom = tuple[0].to_count() >= 0;
            let own =
                condition.iter().rposition(|(item, _)| is_of_atom && matches!(item, Item::Literal(Literal::Atom(..))));
            let own = own.or(condition.len().checked_sub(1));
            own.map_or("#true".into(), |own| condition.remove(own).1)
        } else {
            Vec::from_iter(tuple.into_iter().map(|value| self.symbols.spell(value))).join(",")
        };
        Some(with_condition(head, body_text(condition.into_iter().map(|(_, text)| (text, false)))))
    }

    fn ground_conditional(&mut self, alternatives: &'a [Vec<Literal>], condition: &'a [Literal]) -> Vec<String> {
        let mut texts = Vec::new();
        self.add_instances(condition, &mut texts, &|matcher, items| {
            let own =
                Vec::from_iter(alternatives.iter().map(|literals| Vec::from_iter(literals.iter().map(Item::Literal))));
            let mut own = Vec::from_iter(own.iter().map(|items| matcher.speller(items).body()));
            own.retain(|text| !text.is_empty());
            let literal = if own.len() == alternatives.len() { own.join(" | ") } else { "#true".into() };
            Some(with_condition(literal, matcher.speller(items).body()))
        });
        texts
    }
}
