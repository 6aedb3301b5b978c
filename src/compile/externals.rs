//! Lowers `#external`. An external that is true or false is a fact, so it needs no solver:
//!
//! ```text
//! #external on(X) : lamp(X).      on(X) :- lamp(X), #external true(on(X)), not #external release(on(X)).
//! ```
//!
//! The externals of a predicate are *open* instead, and stay statements for the hand-off, while one of them is free. They
//! are also open while one is true if they are *entangled*, which means that it matters whether an atom is merely
//! possible: the predicate has rules too, its condition is open, or another external's condition depends on it.
//!
//! Invariant: the result depends only on the program and on the values that externals have now.

use std::collections::{BTreeMap, BTreeSet};

use overground_dataflows::plan::{ExternalValue, PredicateId, Role, RuleKind, StatementId};
use overground_dataflows::values::Symbols;

use super::dependencies::{Towards, reachable};
use super::exact::asks_possibility;
use super::ir::{Atom, Literal, Rule, Rules};
use super::shown::as_term;
use super::split;

/// For each value, the predicate of its switches. It is empty until a shot has set an external.
pub(crate) type ValueSwitches = [(ExternalValue, PredicateId)];

/// The predicates that have `#external` statements.
#[derive(Default)]
pub(crate) struct Externals {
    /// By predicate: whether its externals are entangled.
    predicates: BTreeMap<PredicateId, bool>,
    /// Whether a window reads an atom that depends on one. The past then shows which of them are open.
    pub are_remembered: bool,
}

fn default_of(rule: &Rule) -> Option<(PredicateId, ExternalValue)> {
    if let RuleKind::External(value) = rule.kind { Some((rule.heads[0].predicate, value)) } else { None }
}

impl Externals {
    pub(super) fn new(rules: &Rules) -> Self {
        let mut predicates: BTreeMap<_, _> =
            rules.rules.iter().filter_map(default_of).map(|(predicate, _)| (predicate, false)).collect();
        if predicates.is_empty() {
            return Self::default();
        }
        let mut classified = rules.clone();
        split::classify(&mut classified);
        let mut asked = Vec::new();
        for rule in &rules.rules {
            let is_plain = default_of(rule).is_some() && classified.is_settled(&rule.body);
            let mut asks = asks_possibility(rules, rule);
            for head in &rule.heads {
                if let Some(is_entangled) = predicates.get_mut(&head.predicate) {
                    *is_entangled |= !is_plain;
                    asks = true;
                }
            }
            if asks {
                asked.extend(rule.body.reads());
            }
        }
        let is_asked = reachable(rules, asked, Towards::Bodies);
        for (predicate, is_entangled) in &mut predicates {
            *is_entangled |= is_asked[predicate.index()];
        }
        let depends = reachable(rules, predicates.keys().copied().collect(), Towards::Heads);
        let are_remembered = rules.ids().any(|id| rules[id].remembered && depends[id.index()]);
        Self { predicates, are_remembered }
    }

    pub fn has(&self, predicate: PredicateId) -> bool {
        self.predicates.contains_key(&predicate)
    }

    /// Whether the externals of a predicate are open while one of them has this value.
    pub fn is_opened_by(&self, predicate: PredicateId, value: ExternalValue) -> bool {
        let is_entangled = self.predicates.get(&predicate);
        is_entangled
            .is_some_and(|&is_entangled| value == ExternalValue::Free || (value == ExternalValue::True && is_entangled))
    }

    /// Whether this value opens the externals of any predicate.
    pub fn may_open(&self, value: ExternalValue) -> bool {
        self.predicates.keys().any(|&predicate| self.is_opened_by(predicate, value))
    }

    /// `opened` are the predicates that the values from shots have opened. Returns, for each open predicate that
    /// windows read, a settled one with those of its externals that are true.
    pub(super) fn lower(
        &self,
        rules: &mut Rules,
        opened: &BTreeSet<PredicateId>,
        switches: &ValueSwitches,
        symbols: &Symbols,
    ) -> Vec<(PredicateId, PredicateId)> {
        let mut statements: BTreeMap<PredicateId, Vec<Rule>> = BTreeMap::new();
        for rule in rules.rules.extract_if(.., |rule| default_of(rule).is_some()) {
            statements.entry(rule.heads[0].predicate).or_default().push(rule);
        }
        let defaults = statements.values().flatten().filter_map(default_of);
        let by_default = defaults.filter(|&(predicate, value)| self.is_opened_by(predicate, value));
        let mut open: BTreeSet<_> = by_default.map(|(predicate, _)| predicate).chain(opened.iter().copied()).collect();
        if open.iter().any(|predicate| self.predicates[predicate]) {
            open.extend(self.predicates.keys().filter(|predicate| self.predicates[predicate]));
        }
        let mut lowering = Lowering { rules, switches, symbols };
        let mut true_ones = Vec::new();
        for (&predicate, statements) in &statements {
            if open.contains(&predicate) {
                lowering.keep_open(statements);
                if lowering.rules[predicate].remembered {
                    let report = lowering.companion("true", predicate, statements[0].statement);
                    lowering.rules[report].remembered = true;
                    lowering.derive_true(statements, report);
                    true_ones.push((predicate, report));
                }
            } else if !self.predicates[&predicate] {
                lowering.derive_true(statements, predicate);
            }
        }
        true_ones
    }
}

struct Lowering<'a> {
    rules: &'a mut Rules,
    switches: &'a ValueSwitches,
    symbols: &'a Symbols,
}

impl Lowering<'_> {
    /// A new internal predicate with the arity of another.
    fn companion(&mut self, purpose: &str, predicate: PredicateId, statement: StatementId) -> PredicateId {
        self.rules.define(purpose, self.rules[predicate].arity, Role::Atom, statement)
    }

    /// For each value, the atom which says that a shot has given it to the external of a statement.
    fn switches_of(&self, statement: &Rule) -> Vec<(ExternalValue, Atom)> {
        let term = || as_term(&statement.heads[0], self.rules, self.symbols);
        self.switches.iter().map(|&(value, predicate)| (value, Atom { predicate, arguments: vec![term()] })).collect()
    }

    /// Keeps the statements, and lets the switches override their defaults.
    fn keep_open(&mut self, statements: &[Rule]) {
        for statement in statements {
            let mut default = statement.clone();
            if statement.kind != RuleKind::External(ExternalValue::Released) {
                for (value, switch) in self.switches_of(statement) {
                    let body = statement.body.with([switch.holds()]);
                    self.rules.rules.push(Rule { kind: RuleKind::External(value), body, ..statement.clone() });
                    default.body.literals.push(switch.fails());
                }
            }
            self.rules.rules.push(default);
        }
    }

    /// A new predicate for the externals that some statements declare, and those of an `earlier` such predicate.
    fn declared_by(&mut self, statements: &[&Rule], earlier: Option<PredicateId>) -> Option<PredicateId> {
        let Some(first) = statements.first() else { return earlier };
        let declared = self.companion("declared", first.heads[0].predicate, first.statement);
        for Rule { heads, body, statement, .. } in statements {
            self.rules.derive(Some(&heads[0].of(declared)), body.clone(), *statement);
        }
        if let Some(earlier) = earlier {
            let atom = self.rules.any_atom(declared);
            self.rules.derive(Some(&atom), vec![atom.of(earlier).holds()], first.statement);
        }
        Some(declared)
    }

    /// Adds rules by which `target` holds for the externals of these statements that are true.
    fn derive_true(&mut self, statements: &[Rule], target: PredicateId) {
        let (releases, others): (Vec<_>, Vec<_>) =
            statements.iter().partition(|statement| statement.kind == RuleKind::External(ExternalValue::Released));
        let released = self.declared_by(&releases, None);
        // Of two defaults the first counts, so a true one is overruled by a release and by all others before it.
        let (mut overruled, mut passed) = (released, Vec::new());
        for statement in others {
            let (head, switches) = (&statement.heads[0], self.switches_of(statement));
            let unless = |predicate: Option<PredicateId>| predicate.map(|predicate| head.of(predicate).fails());
            let mut bodies: Vec<Vec<Literal>> = Vec::new();
            if !switches.is_empty() {
                let is_set_true = switches.iter().filter_map(|(value, switch)| match value {
                    ExternalValue::True => Some(switch.holds()),
                    ExternalValue::Released => Some(switch.fails()),
                    ExternalValue::False | ExternalValue::Free => None,
                });
                bodies.push(is_set_true.chain(unless(released)).collect());
            }
            if statement.kind == RuleKind::External(ExternalValue::True) {
                overruled = self.declared_by(&std::mem::take(&mut passed), overruled);
                bodies.push(switches.iter().map(|(_, switch)| switch.fails()).chain(unless(overruled)).collect());
            } else {
                passed.push(statement);
            }
            for more in bodies {
                self.rules.derive(Some(&head.of(target)), statement.body.with(more), statement.statement);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::{lowered, names};

    #[test]
    fn an_external_is_open_only_where_the_solver_or_the_hand_off_must_decide_it() {
        let cases: [(_, &[&str]); 6] = [
            ("#external a. [true] b :- a.", &[]),
            ("#external a. [free] b :- a. #external c. [true]", &["a", "b"]),
            ("#external a. a :- s. #external b : a.", &[]),
            ("#external a. [true] a :- s.", &["a"]),
            ("#external a. #external b : a. [true]", &["a", "b"]),
            ("{ s }. #external a : s. [true]", &["a", "s"]),
        ];
        for (text, open) in cases {
            let rules = &lowered(text).rules;
            assert_eq!(names(rules, |id| !rules[id].settled), open, "{text}");
        }
    }
}
