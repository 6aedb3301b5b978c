//! Spells out pools: each alternative gives a copy of what is around it.

use overground_dataflows::plan::{Comparison, Sign};

use crate::syntax::ast::{Aggregate, BodyItem, Literal, LiteralKind, Term, TermKind};

/// The most copies that the pools of one statement may stand for.
pub(super) const MAX_COPIES: usize = 100_000;

/// There are more than [`MAX_COPIES`].
pub(super) struct TooMany;

pub(super) type Copies<T> = Result<Vec<T>, TooMany>;

/// Each way to pick one alternative for every item.
pub(super) fn product<'a, I: 'a, T: Clone>(
    items: impl IntoIterator<Item = &'a I>,
    unpool: impl Fn(&I) -> Copies<T>,
) -> Copies<Vec<T>> {
    let mut picks = vec![Vec::new()];
    for item in items {
        let mut alternatives = unpool(item)?;
        if picks.len() * alternatives.len() > MAX_COPIES {
            return Err(TooMany);
        }
        if let ([pick], 1) = (&mut picks[..], alternatives.len()) {
            pick.append(&mut alternatives);
            continue;
        }
        let extend = |pick: &Vec<T>| {
            alternatives.iter().map(|last| pick.iter().chain([last]).cloned().collect()).collect::<Vec<_>>()
        };
        picks = picks.iter().flat_map(extend).collect();
    }
    Ok(picks)
}

pub(super) fn terms(terms: &[Term]) -> Copies<Vec<Term>> {
    product(terms, term)
}

pub(super) fn term(pooled: &Term) -> Copies<Term> {
    if let TermKind::Pool(alternatives) = &pooled.kind {
        let mut all = Vec::new();
        for alternative in alternatives {
            all.extend(term(alternative)?);
            if all.len() > MAX_COPIES {
                return Err(TooMany);
            }
        }
        return Ok(all);
    }
    let rebuild = |mut children: Vec<Term>| {
        let mut next = || children.remove(0);
        let kind = match &pooled.kind {
            TermKind::Function(name, _) => TermKind::Function(name.clone(), children),
            TermKind::Call(name, _) => TermKind::Call(name.clone(), children),
            TermKind::Unary(operator, _) => TermKind::Unary(*operator, Box::new(next())),
            TermKind::Binary(operator, _) => TermKind::Binary(*operator, Box::new([next(), next()])),
            TermKind::Interval(_) => TermKind::Interval(Box::new([next(), next()])),
            leaf => leaf.clone(),
        };
        Term { kind, span: pooled.span }
    };
    Ok(terms(pooled.children())?.into_iter().map(rebuild).collect())
}

fn guards(guards: &[(Comparison, Term)]) -> Copies<Vec<(Comparison, Term)>> {
    product(guards, |(comparison, pooled)| Ok(term(pooled)?.into_iter().map(|term| (*comparison, term)).collect()))
}

/// A negated chain of comparisons is a disjunction, so its links are alternatives too.
pub(super) fn literal(pooled: &Literal) -> Copies<Literal> {
    let sign = pooled.sign;
    let (first, chain) = match &pooled.kind {
        LiteralKind::Boolean(_) | LiteralKind::Due(_) => return Ok(vec![pooled.clone()]),
        LiteralKind::Window(.., window) => {
            let copy = |mut terms: Vec<Term>| Literal {
                sign,
                kind: LiteralKind::Window(terms.remove(0), terms.pop(), window.clone()),
            };
            return Ok(product(pooled.terms(), term)?.into_iter().map(copy).collect());
        }
        LiteralKind::External(..) => {
            let copy = |mut terms: Vec<Term>| Literal { sign, kind: LiteralKind::External(terms.remove(0), terms) };
            return Ok(product(pooled.terms(), term)?.into_iter().map(copy).collect());
        }
        LiteralKind::Atom(atom) => {
            return Ok(term(atom)?.into_iter().map(|atom| Literal { sign, kind: LiteralKind::Atom(atom) }).collect());
        }
        LiteralKind::Comparison(first, chain) => (first, chain),
    };
    let comparison = |first: &Term, chain: &[_]| Literal {
        sign: Sign::Positive,
        kind: LiteralKind::Comparison(first.clone(), chain.to_vec()),
    };
    let mut alternatives = Vec::new();
    for links in guards(&[&[(Comparison::Equal, first.clone())], &chain[..]].concat())? {
        if sign == Sign::Negative {
            alternatives.extend(
                links.windows(2).map(|pair| comparison(&pair[0].1, &[(pair[1].0.negated(), pair[1].1.clone())])),
            );
        } else {
            alternatives.push(comparison(&links[0].1, &links[1..]));
        }
    }
    Ok(alternatives)
}

pub(super) fn literals(literals: &[Literal]) -> Copies<Vec<Literal>> {
    product(literals, literal)
}

/// Spells out the pools in the guards. Those in the elements stay: they give more elements, not more aggregates.
pub(super) fn aggregate(pooled: &Aggregate) -> Copies<Aggregate> {
    let copy = |guards| Aggregate { guards, rank: pooled.rank.clone(), elements: pooled.elements.clone(), ..*pooled };
    Ok(guards(&pooled.guards)?.into_iter().map(copy).collect())
}

pub(super) fn body(items: &[BodyItem]) -> Copies<Vec<BodyItem>> {
    product(items, |item| match item {
        BodyItem::Literal(pooled) => Ok(literal(pooled)?.into_iter().map(BodyItem::Literal).collect()),
        BodyItem::Aggregate(sign, pooled) => {
            Ok(aggregate(pooled)?.into_iter().map(|copy| BodyItem::Aggregate(*sign, copy)).collect())
        }
        BodyItem::Conditional(_) => Ok(vec![item.clone()]),
    })
}
