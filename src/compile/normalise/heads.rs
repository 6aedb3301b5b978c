//! Rules by the form of their head.

use overground_dataflows::plan::{Comparison, Function, RuleKind, Sign};
use overground_dataflows::values::Value;

use super::bodies::{global_terms, origin};
use super::unpool::{self, Copies, TooMany};
use super::{Normaliser, Scope};
use crate::compile::ir::{Atom, Body, Compound, Element, Literal, Origin, Rule, Term, variables};
use crate::syntax::ast::{self, BodyItem, Conditional, Head};

fn copies(head: &Head) -> Copies<Head> {
    Ok(match head {
        Head::Aggregate(aggregate) => unpool::aggregate(aggregate)?.into_iter().map(Head::Aggregate).collect(),
        Head::Directive(directive, terms) => {
            unpool::terms(terms)?.into_iter().map(|terms| Head::Directive(*directive, terms)).collect()
        }
        Head::Disjunction(elements) => {
            let element = |element: &Conditional| match element.condition[..] {
                [] => Ok(unpool::literal(&element.literal)?
                    .into_iter()
                    .map(|literal| Conditional { literal, condition: Vec::new(), span: element.span })
                    .collect()),
                _ => Ok(vec![element.clone()]),
            };
            unpool::product(elements, element)?.into_iter().map(Head::Disjunction).collect()
        }
    })
}

fn head_terms(head: &Head) -> Vec<&ast::Term> {
    match head {
        Head::Aggregate(aggregate) => aggregate.guards.iter().map(|(_, term)| term).collect(),
        Head::Directive(_, terms) => terms.iter().collect(),
        Head::Disjunction(elements) => elements
            .iter()
            .filter(|element| element.condition.is_empty())
            .flat_map(|element| element.literal.terms())
            .collect(),
    }
}

impl Normaliser<'_> {
    pub(super) fn rule(&mut self, head: &Head, body: &[BodyItem]) -> Result<(), TooMany> {
        let (mut head, mut body) = (head.clone(), body.to_vec());
        if let Head::Disjunction(elements) = &mut head {
            // A literal that derives nothing satisfies the head, so its negation joins the body.
            let tests = elements
                .extract_if(.., |element| element.condition.is_empty() && element.literal.derivable().is_none());
            body.extend(tests.map(|element| BodyItem::Literal(element.literal.negated())));
        }
        let (heads, bodies) = (copies(&head)?, unpool::body(&body)?);
        if heads.len() * bodies.len() > unpool::MAX_COPIES {
            return Err(TooMany);
        }
        for head in &heads {
            for body in &bodies {
                let mut scope = self.scope(head_terms(head).into_iter().chain(global_terms(body)));
                let gate = self.enter_part(&mut scope);
                let mut body = self.body(body, &mut scope)?;
                if let Some(gate) = gate {
                    body.literals.push(gate);
                }
                match head {
                    Head::Disjunction(elements) => self.disjunction(elements, body, &mut scope)?,
                    Head::Aggregate(aggregate) => self.choice(aggregate, body, &mut scope)?,
                    Head::Directive(directive, terms) => self.directive(*directive, terms, body, &mut scope),
                }
            }
        }
        Ok(())
    }

    pub(super) fn push(&mut self, kind: RuleKind, heads: Vec<Atom>, body: Body) {
        self.rules.rules.push(Rule { kind, heads, body, statement: self.statement });
    }

    /// A choice of each atom, and a constraint for the guards.
    fn choice(&mut self, aggregate: &ast::Aggregate, mut body: Body, scope: &mut Scope) -> Result<(), TooMany> {
        let mut guards = self.guards(aggregate, scope, &mut body.literals);
        for (_, term) in &mut guards {
            self.name_result(term, &mut body.literals);
        }
        let (elements, derived): (Vec<_>, Vec<_>) = self.elements(aggregate, scope)?.into_iter().unzip();
        let bounds = Compound::Aggregate {
            sign: Sign::Negative,
            function: aggregate.function,
            guards,
            elements: elements.clone(),
            origin: Origin { is_head: true, ..origin(aggregate, 0) },
        };
        let guard_terms: Vec<_> = bounds.guards().iter().map(|(_, term)| term.clone()).collect();
        let is_costly =
            body.literals.iter().filter(|literal| literal.atom().is_some()).count() > 1 || !body.compounds.is_empty();
        let uses = derived.iter().flatten().count() + bounds.guards().len();
        // A body that no rule uses still gets a rule, so that its safety is checked.
        if (is_costly && uses > 1) || uses == 0 {
            let needed = &bounds.key(&variables(body.global_terms().chain(&guard_terms))) | &variables(&guard_terms);
            body = vec![self.share(body, &(&needed | &self.parameters), guard_terms.iter()).holds()].into();
        }
        for (mut element, atom) in elements.into_iter().zip(derived) {
            if let Some(atom) = atom {
                element.condition.pop();
                self.require_weight(aggregate.function, &mut element);
                for term in &mut element.tuple {
                    self.name_result(term, &mut element.condition);
                }
                self.push(RuleKind::Choice, vec![atom], body.with(element.condition));
            }
        }
        if !bounds.guards().is_empty() {
            body.compounds.push(bounds);
            self.rules.derive(None, body, self.statement);
        }
        Ok(())
    }

    /// As in clingo, an element whose tuple has no weight that the function can use is not offered as a choice.
    fn require_weight(&mut self, function: Function, element: &mut Element) {
        match (function, element.tuple.first()) {
            (Function::Count, _) | (Function::Min | Function::Max, Some(_)) => {}
            (_, None) => element.condition.push(Literal::never()),
            (_, Some(weight)) => {
                let [least, greatest] = [Value::MIN_INTEGER, Value::MAX_INTEGER].map(Term::integer);
                element.condition.push(Literal::Compare(Comparison::AtMost, least, weight.clone()));
                element.condition.push(Literal::Compare(Comparison::AtMost, weight.clone(), greatest));
            }
        }
    }
}
