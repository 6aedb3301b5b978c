//! The rules of a checked program, put back together as the user wrote them. Reasons are given in these.
//!
//! Normalising a choice or a disjunction moves a body that its elements share into a rule of its own. Here that body is
//! back in place.
//!
//! Invariant: a shared body has exactly one rule, so it can be put back in place of its atom.

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, Role, RuleKind};
use overground_dataflows::values::Value;

use super::dependencies::scc_numbers;
use super::ir::{Compound, Literal, Rule, Rules, Term, Variables, variables};
use super::switches::part_of;

/// One item of a body.
#[derive(Clone, Copy)]
pub(crate) enum Item<'a> {
    Literal(&'a Literal),
    Compound(&'a Compound),
}

impl<'a> Item<'a> {
    pub fn literal(&self) -> Option<&'a Literal> {
        if let Self::Literal(literal) = *self { Some(literal) } else { None }
    }

    pub fn is_conditional(self) -> bool {
        matches!(self, Self::Compound(Compound::Conditional { .. }))
    }

    /// The terms whose variables are global.
    pub fn global_terms(self) -> Vec<&'a Term> {
        match self {
            Self::Literal(literal) => literal.terms(),
            Self::Compound(compound) => compound.guards().iter().map(|(_, term)| term).collect(),
        }
    }
}

pub(crate) struct WrittenRule<'a> {
    pub rule: &'a Rule,
    /// In the order of the text. The gate of a part comes first, and the condition of a choice's element comes last.
    pub body: Vec<Item<'a>>,
    /// If the rule is for an element of a disjunction with conditions: the rule that has the statement's own body.
    pub around_element: Option<&'a Rule>,
}

impl WrittenRule<'_> {
    /// Whether the head may be false although the body holds.
    pub fn is_guess(&self) -> bool {
        !self.rule.is_normal() || self.around_element.is_some()
    }

    pub fn globals(&self) -> Variables {
        let heads = self.rule.heads.iter().flat_map(|head| &head.arguments);
        variables(heads.chain(self.body.iter().flat_map(|item| item.global_terms())))
    }
}

/// An index of the rules of a checked program. It is built when the first question is asked.
pub(crate) struct Written {
    by_head: Vec<Vec<usize>>,
    /// The same rules: by atom for a head that is written out, and by predicate for any other.
    by_ground_head: HashMap<(PredicateId, Vec<Value>), Vec<usize>>,
    by_other_head: Vec<Vec<usize>>,
    shown_terms: Vec<usize>,
    /// By predicate: the number of its SCC, if a rule of that SCC reads it.
    recursions: Vec<Option<usize>>,
}

impl Written {
    pub(super) fn new(rules: &Rules) -> Self {
        let loops = scc_numbers(rules, |_| true);
        let mut recursions = vec![None; loops.len()];
        for rule in &rules.rules {
            for read in rule.body.reads() {
                if rule.heads.iter().any(|head| loops[head.predicate.index()] == loops[read.index()]) {
                    recursions[read.index()] = Some(loops[read.index()]);
                }
            }
        }
        let mut by_ground_head = HashMap::<_, Vec<_>>::new();
        let (mut by_other_head, mut shown_terms) = (vec![Vec::new(); loops.len()], Vec::new());
        for (position, rule) in rules.rules.iter().enumerate() {
            for head in &rule.heads {
                match head.arguments.iter().map(Term::as_value).collect() {
                    Some(row) => by_ground_head.entry((head.predicate, row)).or_default().push(position),
                    None => by_other_head[head.predicate.index()].push(position),
                }
                if rules[head.predicate].role == Role::Term {
                    shown_terms.push(position);
                }
            }
        }
        Self { by_head: rules.by_head(), by_ground_head, by_other_head, shown_terms, recursions }
    }

    /// The positions of the rules whose head may match an atom, in ascending order.
    pub fn rules_for(&self, predicate: PredicateId, row: &[Value]) -> Vec<usize> {
        let ground = self.by_ground_head.get(&(predicate, row.to_vec()));
        let mut positions =
            Vec::from_iter(ground.into_iter().chain(self.by_other_head.get(predicate.index())).flatten().copied());
        positions.sort();
        positions.dedup();
        positions
    }

    /// The positions of the rules that stand for `#show` statements with a term.
    pub fn shown_terms(&self) -> &[usize] {
        &self.shown_terms
    }

    /// The positions of the rules that have a predicate in their head.
    pub fn rules_of(&self, predicate: PredicateId) -> &[usize] {
        self.by_head.get(predicate.index()).map_or(&[], Vec::as_slice)
    }

    /// The number of the recursion that a predicate is in, if it is in one.
    pub fn recursion(&self, predicate: PredicateId) -> Option<usize> {
        *self.recursions.get(predicate.index())?
    }

    pub fn rule<'a>(&self, rules: &'a Rules, rule: &'a Rule) -> WrittenRule<'a> {
        let mut written = WrittenRule { rule, body: Vec::new(), around_element: None };
        self.add_body(rules, rule, &mut written);
        let is_gate = |item: &Item<'_>| matches!(item, Item::Literal(Literal::Atom(_, atom)) if part_of(&rules[atom.predicate].name).is_some());
        written.body.sort_by_key(|item| !is_gate(item));
        written
    }

    fn add_body<'a>(&self, rules: &'a Rules, rule: &'a Rule, written: &mut WrittenRule<'a>) {
        let mut compounds = rule.body.compounds.iter().peekable();
        for (position, literal) in rule.body.literals.iter().enumerate() {
            while let Some(compound) = compounds.next_if(|compound| compound.origin().position <= position) {
                written.body.push(Item::Compound(compound));
            }
            match literal.positive().map(|atom| atom.predicate) {
                Some(shared) if rules.shared_bodies.contains(&shared) => {
                    debug_assert_eq!(self.rules_of(shared).len(), 1, "a shared body has one rule");
                    let inner = &rules.rules[self.rules_of(shared)[0]];
                    written.around_element = written.around_element.and(Some(inner));
                    self.add_body(rules, inner, written);
                }
                // This atom only says that the element is chosen. The shared condition and the shared body follow it.
                Some(alternative) if matches!(rules[alternative].role, Role::Member { .. }) => {
                    debug_assert!(position == 0 && rule.kind == RuleKind::Disjunctive);
                    written.around_element = Some(rule);
                }
                _ => written.body.push(Item::Literal(literal)),
            }
        }
        written.body.extend(compounds.map(Item::Compound));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{checked, id};

    #[test]
    fn a_shared_body_is_put_back() {
        let program = checked("{ a(X); b(X) } :- p(X), q(X).");
        let (rules, written) = (&program.rules, program.written());
        let rule = &rules.rules[written.rules_of(id(rules, "a"))[0]];
        assert_eq!(rule.body.literals.len(), 1);
        let name = |item: &Item<'_>| match item {
            Item::Literal(literal) => rules[literal.positive().unwrap().predicate].name.as_str(),
            Item::Compound(_) => "a compound",
        };
        assert_eq!(Vec::from_iter(written.rule(rules, rule).body.iter().map(name)), ["p", "q"]);
    }
}
