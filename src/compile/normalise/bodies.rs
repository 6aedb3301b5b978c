//! Bodies, with their aggregates and conditional literals.

use overground_dataflows::plan::{Comparison, Function, Sign};

use super::unpool::{self, Copies, TooMany};
use super::{Normaliser, Scope};
use crate::compile::ir::{
    Atom, Body, Compound, Element, Guard, Literal, Origin, Term, Variables, terms_of, variables_of,
};
use crate::syntax::Diagnostic;
use crate::syntax::ast::{self, BodyItem};

/// The terms of a body whose variables are global.
pub(super) fn global_terms(body: &[BodyItem]) -> impl Iterator<Item = &ast::Term> {
    body.iter().flat_map(|item| match item {
        BodyItem::Literal(literal) => literal.terms(),
        BodyItem::Aggregate(_, aggregate) => aggregate.guards.iter().map(|(_, term)| term).collect(),
        BodyItem::Conditional(_) => Vec::new(),
    })
}

pub(super) fn origin(aggregate: &ast::Aggregate, position: usize) -> Origin {
    let counts_literals = aggregate.elements.iter().all(|element| element.tuple.is_none());
    Origin { span: aggregate.span, position, counts_literals, ..Origin::default() }
}

/// An element of an aggregate, and the atom that it may derive if it is in a head.
pub(super) type HeadElement = (Element, Option<Atom>);

impl Normaliser<'_> {
    pub(super) fn body(&mut self, items: &[BodyItem], scope: &mut Scope) -> Result<Body, TooMany> {
        let mut body = Body::default();
        for item in items {
            match item {
                BodyItem::Literal(literal) => self.literal(literal, scope, &mut body.literals),
                BodyItem::Conditional(conditional) => {
                    let origin = Origin { span: conditional.span, position: body.literals.len(), ..Origin::default() };
                    body.compounds.extend(self.conditional(conditional, origin, scope)?);
                }
                BodyItem::Aggregate(sign, aggregate) => {
                    self.counts_or_sums |= !aggregate.function.is_extremum();
                    let mut guards = self.guards(aggregate, scope, &mut body.literals);
                    // The negation would make an undefined guard hold, where it must drop the instance.
                    if aggregate.function.is_statistic() && *sign == Sign::Negative {
                        for (_, term) in &mut guards {
                            self.name_result(term, &mut body.literals);
                        }
                    }
                    let elements = self.elements(aggregate, scope)?.into_iter().map(|(element, _)| element).collect();
                    body.compounds.push(Compound::Aggregate {
                        sign: *sign,
                        function: self.function(aggregate),
                        guards,
                        elements,
                        origin: origin(aggregate, body.literals.len()),
                    });
                }
            }
        }
        Ok(body)
    }

    /// The function with its rank. A wrong rank is reported.
    fn function(&mut self, aggregate: &ast::Aggregate) -> Function {
        let Some(rank) = &aggregate.rank else { return aggregate.function };
        let wrong = match (aggregate.function, self.integer(rank)) {
            (Function::Nth(_), Some(position)) if position != 0 => return Function::Nth(position),
            (Function::Percentile(_), Some(percent @ 1..=100)) => return Function::Percentile(percent),
            (Function::Nth(_), _) => "`#nth` needs an integer other than 0: 1 for the least, or -1 for the greatest",
            _ => "`#percentile` needs an integer from 1 to 100",
        };
        self.errors.push(Diagnostic::new(rank.span, wrong).help("write a number, or a constant of `#const` or `-c`"));
        aggregate.function
    }

    fn conditional(&mut self, conditional: &ast::Conditional, origin: Origin, scope: &Scope) -> Copies<Compound> {
        let alternatives = unpool::literal(&conditional.literal)?;
        let convert = |condition: Vec<ast::Literal>| {
            let mut scope = scope.clone();
            let condition = self.literals(&condition, &mut scope);
            let alternatives =
                alternatives.iter().map(|literal| self.literals(std::slice::from_ref(literal), &mut scope)).collect();
            Compound::Conditional { alternatives, condition, origin }
        };
        Ok(unpool::literals(&conditional.condition)?.into_iter().map(convert).collect())
    }

    pub(super) fn guards(
        &mut self,
        aggregate: &ast::Aggregate,
        scope: &mut Scope,
        ranges: &mut Vec<Literal>,
    ) -> Vec<Guard> {
        aggregate.guards.iter().map(|(comparison, term)| (*comparison, self.term(term, scope, ranges))).collect()
    }

    /// Replaces a term that may be undefined by a variable, which a literal in `equations` binds.
    pub(super) fn name_result(&mut self, term: &mut Term, equations: &mut Vec<Literal>) {
        if term.computes() {
            let result = Term::from(self.rules.variable());
            equations.push(Literal::Compare(Comparison::Equal, result.clone(), std::mem::replace(term, result)));
        }
    }

    pub(super) fn elements(&mut self, aggregate: &ast::Aggregate, scope: &Scope) -> Copies<HeadElement> {
        let mut elements = Vec::new();
        for element in &aggregate.elements {
            let tuples = element.tuple.as_deref().map(unpool::terms).transpose()?;
            // A negated chain of comparisons counts as one element, so it is split only after it has got its tuple.
            let links = element.literal.as_ref().map_or(0, negated_links);
            let whole = |literal: &ast::Literal| match links {
                0 => unpool::literal(literal),
                _ => unpool::literal(&ast::Literal { sign: Sign::Positive, kind: literal.kind.clone() }),
            };
            let literals = element.literal.as_ref().map(whole).transpose()?;
            let conditions = unpool::literals(&element.condition)?;
            for literal in optional(literals.as_deref()) {
                let number = elements.len();
                for tuple in optional(tuples.as_deref()) {
                    for condition in &conditions {
                        if elements.len() > unpool::MAX_COPIES + aggregate.elements.len() {
                            return Err(TooMany);
                        }
                        let tuple = tuple.map(Vec::as_slice);
                        let (whole, atom) = self.element(tuple, literal, condition, number, &mut scope.clone());
                        elements.extend((0..links).map(|link| (failing_link(&whole, links, link), None)));
                        if links == 0 {
                            elements.push((whole, atom));
                        }
                    }
                }
            }
        }
        Ok(elements)
    }

    /// Makes up a tuple where the element has none. An atom then counts once for each sign. Any other literal counts
    /// once for each instance of each element, and `number` tells the elements apart.
    fn element(
        &mut self,
        tuple: Option<&[ast::Term]>,
        literal: Option<&ast::Literal>,
        condition: &[ast::Literal],
        number: usize,
        scope: &mut Scope,
    ) -> HeadElement {
        let mut condition = self.literals(condition, scope);
        let tuple = tuple.map(|tuple| self.terms(tuple, scope, &mut condition));
        let mut own = Vec::new();
        if let Some(literal) = literal {
            self.literal(literal, scope, &mut own);
        }
        let tuple = tuple.unwrap_or_else(|| match own.last().and_then(Literal::atom) {
            Some((sign, atom)) => {
                [vec![Term::integer(3 * i64::from(atom.predicate.0) + sign as i64)], atom.arguments.clone()].concat()
            }
            None => [vec![Term::integer(-1 - number as i64)], terms_of(&variables_of(&own))].concat(),
        });
        let derived = own
            .last()
            .and_then(Literal::atom)
            .filter(|(sign, _)| *sign == Sign::Positive)
            .map(|(_, atom)| atom.clone());
        condition.extend(own);
        (Element { tuple, condition }, derived)
    }

    /// Returns an atom over `needed` that replaces a body which several rules would otherwise each join. Its variables
    /// take their spans from the head's `terms`, so that an error about an unsafe one points at the head.
    pub(super) fn share<'t>(&mut self, body: Body, needed: &Variables, terms: impl Iterator<Item = &'t Term>) -> Atom {
        let mut atom = self.rules.abbreviation("body", needed, self.statement);
        for term in terms {
            term.visit(&mut |term| {
                let same = |argument: &&mut Term| matches!(argument, Term::Variable(variable, None) if Some(*variable) == term.as_variable());
                for argument in atom.arguments.iter_mut().filter(same) {
*argument = term.clone();
}
            });
        }
        self.rules.shared_bodies.insert(atom.predicate);
        self.rules.derive(Some(&atom), body, self.statement);
        atom
    }
}

/// The number of comparisons if the literal is a negated chain of them, and otherwise 0.
fn negated_links(literal: &ast::Literal) -> usize {
    match &literal.kind {
        ast::LiteralKind::Comparison(_, chain) if literal.sign == Sign::Negative => chain.len(),
        _ => 0,
    }
}

/// The element with its last `links` comparisons replaced by the negation of one of them.
fn failing_link(whole: &Element, links: usize, link: usize) -> Element {
    let (mut element, mut seen) = (whole.clone(), 0);
    element.condition.reverse();
    element.condition.retain_mut(|literal| {
        let Literal::Compare(comparison, ..) = literal else { return true };
        seen += 1;
        if seen == link + 1 {
            *comparison = comparison.negated();
        }
        seen == link + 1 || seen > links
    });
    element.condition.reverse();
    element
}

/// Each alternative, or a single `None` if there is no list.
fn optional<T>(alternatives: Option<&[T]>) -> Vec<Option<&T>> {
    alternatives.map_or_else(|| vec![None], |list| list.iter().map(Some).collect())
}
