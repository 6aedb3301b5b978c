//! An OPT of a ground program, for the tests of this module and of the hand-off.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::table::Interner;
use super::{Opt, blocks, constraints};
use crate::control::Control;
use crate::plan::{
    AtomPattern, Output, Plan, Predicate, PredicateId, Role, RuleKind, Schema, Sign, StatementId, Template, TemplateId,
};
use crate::rows::Changes;
use crate::values::Symbols;

/// An atom is a letter. Those from `s` on are settled.
fn predicate_of(letter: &str) -> PredicateId {
    PredicateId((letter.as_bytes()[0] - b'a').into())
}

fn predicate(letter: char) -> Predicate {
    Predicate {
        name: letter.into(),
        arity: 0,
        settled: letter >= 's',
        shown: true,
        hidden: false,
        remembered: false,
        projected: false,
        defined: false,
        scc: 0,
        role: Role::Atom,
        statement: None,
    }
}

fn template(rule: &str) -> Template {
    let atom = |letter| AtomPattern { predicate: predicate_of(letter), arguments: Vec::new() };
    let literal = |text: &str| {
        let (sign, letter) =
            text.strip_prefix("not ").map_or((Sign::Positive, text), |letter| (Sign::Negative, letter));
        (sign, AtomPattern { predicate: predicate_of(letter), arguments: Vec::new() })
    };
    let (heads, body) = rule.split_once(":- ").unwrap();
    let (heads, body) = (heads.split_whitespace().map(atom).collect(), body.split(", ").map(literal).collect());
    Template { kind: RuleKind::Disjunctive, heads, body, width: 0, statement: StatementId(0) }
}

impl Opt {
    /// An empty OPT with a template for each rule, such as `a :- b, not c`.
    pub(crate) fn with_templates(rules: &[&str]) -> Self {
        let predicates = ('a'..='z').map(predicate).collect();
        let templates = rules.iter().copied().map(template).collect();
        Self::new(Arc::new(Schema { predicates, templates, projects: false }), true, 1)
    }

    /// Takes in a shot. In `+a -b +0`, the fact `a` arrives, `b` leaves, and the rule of template 0 gains a match.
    pub(crate) fn shot(&mut self, changes: &str) {
        let mut runs = BTreeMap::new();
        for change in changes.split_whitespace() {
            let (sign, name) = change.split_at(1);
            let output = match name.parse() {
                Ok(template) => Output::Instances(TemplateId(template)),
                Err(_) => Output::Facts(predicate_of(name)),
            };
            runs.entry(output).or_insert_with(|| Changes::new(0)).push(&[], if sign == "+" { 1 } else { -1 });
        }
        let (schema, table) = (Arc::clone(&self.store.schema), self.store.table.share());
        let slices = runs.into_iter().flat_map(|(output, run)| blocks::cut(output, vec![run], true, usize::MAX));
        let mut blocks =
            slices.map(|(slices, _)| slices.into_block(&schema, &table, &mut Interner::default())).collect();
        self.store.table.take_back(&table);
        let waiting = self.begin_shot(&mut blocks, &Control::new(&Plan::default(), Default::default())).unwrap();
        let simplify = |block| constraints::simplify(block, &schema, &self.store.atoms, true);
        let simplified: Vec<_> = waiting.into_iter().map(simplify).collect();
        self.end_shot(simplified.into_iter(), Vec::new());
        self.free_unused_atoms();
    }

    pub(super) fn text(&self) -> String {
        self.lines(&Symbols::default()).join(" ")
    }
}
