//! Projects variables out of open rules. A variable that only the body has would give one redundant ground rule for
//! each of its values.
//!
//! ```text
//! { a(X) } :- e(X,Y).            { a(X) } :- #some(X).      #some(X) :- e(X,Y).
//! { a(X) } :- e(X,Y), f(Y).      { a(X) } :- #body(X).      #body(X) :- e(X,Y), f(Y).      if e and f are settled
//! ```
//!
//! An open atom stays whole where it alone decides the instances of a constraint, as in `:- slot(X,1), day.` Its projection would save no
//! ground rule, and would join the regions of all `slot(X,1)`.

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, Role, Sign, StatementId};
use overground_dataflows::values::Value;

use crate::compile::ir::{Atom, Literal, Rule, Rules, Term, Variable, variables, variables_of};

pub(super) fn project(rules: &mut Rules, split: bool) {
    let mut projections = HashMap::new();
    for mut rule in std::mem::take(&mut rules.rules) {
        let head = rule.heads.first().map(|head| (head.predicate, &rules[head.predicate]));
        let has_ground_rules = head.is_none_or(|(id, predicate)| !predicate.settled && !rules.domains.contains(&id));
        let is_projection = head.is_some_and(|(_, predicate)| predicate.defined && predicate.role == Role::Atom)
            && rule.body.literals.len() == 1;
        let names_group = matches!(rule.kind, overground_dataflows::plan::RuleKind::Alternatives(_));
        let may_shrink = has_ground_rules && !is_projection && !names_group;
        let factored = may_shrink && split && factor_body(rules, &mut rule);
        if may_shrink && !factored {
            drop_lone_variables(rules, &mut rule, &mut projections);
        }
        rules.rules.push(rule);
    }
}

/// Moves a body that is all settled, and joins on variables that the head lacks, to a settled rule.
fn factor_body(rules: &mut Rules, rule: &mut Rule) -> bool {
    let in_head = variables(rule.heads.iter().flat_map(|head| &head.arguments));
    let atoms: Vec<_> = rule.body.literals.iter().filter(|literal| literal.positive().is_some()).collect();
    if atoms.len() < 2 || !rules.is_settled(&rule.body) || variables_of(atoms).is_subset(&in_head) {
        return false;
    }
    let atom = rules.abbreviation("body", &in_head, rule.statement);
    let body = std::mem::replace(&mut rule.body, vec![atom.holds()].into());
    rules.derive(Some(&atom), body, rule.statement);
    true
}

/// What a projection does with a term of an atom.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Outline {
    Kept,
    Dropped,
    /// A function term that the projection matches itself, as something inside it is dropped.
    Function(Value, Vec<Outline>),
    Constant(Value),
}

impl Outline {
    fn of(term: &Term, is_lone: &impl Fn(Variable) -> bool) -> Self {
        match term {
            Term::Variable(variable, _) if is_lone(*variable) => Self::Dropped,
            Term::Value(value) => Self::Constant(*value),
            Term::Function(name, arguments) => {
                let inner: Vec<_> = arguments.iter().map(|argument| Self::of(argument, is_lone)).collect();
                if inner.iter().any(Self::drops) { Self::Function(*name, inner) } else { Self::Kept }
            }
            _ => Self::Kept,
        }
    }

    fn drops(&self) -> bool {
        matches!(self, Self::Dropped | Self::Function(..))
    }

    /// The most general term of this outline.
    fn pattern(&self, rules: &mut Rules) -> Term {
        match self {
            Self::Kept | Self::Dropped => rules.variable().into(),
            Self::Function(name, inner) => {
                Term::Function(*name, inner.iter().map(|outline| outline.pattern(rules)).collect())
            }
            Self::Constant(value) => Term::Value(*value),
        }
    }
}

type Projections = HashMap<(PredicateId, Vec<Outline>), PredicateId>;

fn drop_lone_variables(rules: &mut Rules, rule: &mut Rule, projections: &mut Projections) {
    let mut counts: HashMap<Variable, usize> = HashMap::new();
    for term in rule.global_terms() {
        term.visit(&mut |term| {
            if let Some(variable) = term.as_variable() {
                *counts.entry(variable).or_default() += 1;
            }
        });
    }
    let is_lone = |variable| counts[&variable] == 1;
    let is_open = |literal: &&Literal| literal.atom().is_some_and(|(_, atom)| !rules[atom.predicate].settled);
    let decides_instances = match Vec::from_iter(rule.body.literals.iter().filter(is_open))[..] {
        [only] if rule.heads.is_empty() && rule.body.lookups.is_empty() => {
            let own = variables_of([only]);
            counts.keys().all(|variable| own.contains(variable) || is_lone(*variable))
        }
        _ => false,
    };
    for literal in &mut rule.body.literals {
        let Literal::Atom(Sign::Positive, atom) = literal else { continue };
        let outlines: Vec<_> = atom.arguments.iter().map(|term| Outline::of(term, &is_lone)).collect();
        let stays_whole =
            rules.domains.contains(&atom.predicate) || (decides_instances && !rules[atom.predicate].settled);
        if outlines.iter().any(Outline::drops) && !stays_whole {
            atom.arguments = select(&atom.arguments, &outlines);
            atom.predicate = *projections
                .entry((atom.predicate, outlines))
                .or_insert_with_key(|(whole, outlines)| projection(rules, *whole, outlines, rule.statement));
        }
    }
}

/// The subterms that the outlines keep.
fn select(terms: &[Term], outlines: &[Outline]) -> Vec<Term> {
    let kept = |(term, outline): (&Term, &Outline)| match outline {
        Outline::Kept => vec![term.clone()],
        Outline::Function(_, inner) => select(term.children(), inner),
        Outline::Dropped | Outline::Constant(_) => Vec::new(),
    };
    terms.iter().zip(outlines).flat_map(kept).collect()
}

fn projection(rules: &mut Rules, whole: PredicateId, outlines: &[Outline], statement: StatementId) -> PredicateId {
    let all = Atom { predicate: whole, arguments: outlines.iter().map(|outline| outline.pattern(rules)).collect() };
    let arguments = select(&all.arguments, outlines);
    let predicate = rules.define("some", arguments.len(), Role::Atom, statement);
    rules[predicate].settled = rules[whole].settled;
    rules.derive(Some(&Atom { predicate, arguments }), vec![all.holds()], statement);
    predicate
}

#[cfg(test)]
mod tests {
    use crate::compile::ir::variables;
    use crate::compile::testing::{id, lowered};

    #[test]
    fn an_open_rule_loses_the_variables_that_only_multiply_its_instances() {
        for body in ["e(X,Y)", "e(X,Y), e(Y,Z)", "e(X,f(Y,1))"] {
            let rules = lowered(&format!("{{ a(X) }} :- {body}.")).rules;
            let rule = &rules.rules[rules.by_head()[id(&rules, "a").index()][0]];
            assert_eq!(variables(rule.global_terms()).len(), 1, "{body}");
        }
    }
}
