//! How a program uses each of its predicates.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::PredicateId;

use super::ir::Rules;
use super::lookback::{Lookbacks, Owner};
use crate::syntax::Span;

/// A predicate that a rule reads or `#show` names, and that only shots can supply.
pub(crate) struct InputPredicate {
    pub predicate: PredicateId,
    /// The first statement that reads it.
    pub reader: Span,
}

pub(crate) struct Uses {
    /// Leaves out the predicates that `#defined` names.
    pub inputs: Vec<InputPredicate>,
    /// By predicate: whether a rule reads it, and whether a rule derives it.
    pub is_read: Vec<bool>,
    pub has_rules: Vec<bool>,
}

impl Uses {
    pub(super) fn new(
        (rules, statements): (&Rules, &[Span]),
        lookbacks: &Lookbacks,
        defined: &HashSet<PredicateId>,
        shown: &HashMap<PredicateId, Span>,
    ) -> Self {
        let (mut readers, mut has_rules) = (vec![None; rules.predicates.len()], vec![false; rules.predicates.len()]);
        for rule in &rules.rules {
            for head in &rule.heads {
                has_rules[head.predicate.index()] = true;
            }
            for read in rule.body.reads() {
                readers[read.index()].get_or_insert(rule.statement);
            }
        }
        // A window that leaves out the present has no rule that reads its predicate.
        for window in lookbacks.windows.iter().filter(|window| window.owner == Owner::Rule) {
            let reader = &mut readers[window.predicate.index()];
            *reader = reader.or(rules[window.literal].statement);
        }
        let is_input = |id: &PredicateId| !has_rules[id.index()] && !rules[*id].is_internal() && !defined.contains(id);
        let input = |predicate: PredicateId| {
            let by_rule = readers[predicate.index()].and_then(|statement| statements.get(statement.index()));
            Some(InputPredicate { predicate, reader: *by_rule.or(shown.get(&predicate))? })
        };
        let inputs = rules.ids().filter(is_input).filter_map(input).collect();
        Self { inputs, is_read: readers.iter().map(Option::is_some).collect(), has_rules }
    }
}
