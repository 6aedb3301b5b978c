//! The OPT as text.

use super::store::Tailoring;
use super::{AtomId, Opt, RuleId};
use crate::plan::RuleKind;
use crate::values::Symbols;

impl Opt {
    /// One line for each rule, sorted. A literal in `B*` is in square brackets, and a rule in `D`
    /// starts with `[D]`.
    pub fn lines(&self, symbols: &Symbols) -> Vec<String> {
        let mut lines: Vec<_> = self.store.rules().into_iter().map(|rule| self.line(rule, symbols)).collect();
        lines.sort_unstable_by(|left, right| (left.starts_with('['), left).cmp(&(right.starts_with('['), right)));
        lines
    }

    fn line(&self, rule: RuleId, symbols: &Symbols) -> String {
        let store = &self.store;
        let spell = |atom: AtomId| store.schema[store[atom].predicate].spell(store.arguments(atom), symbols);
        let atoms = store.heads(rule).iter().map(|head| spell(head.atom())).collect::<Vec<_>>().join(" | ");
        let head = match store.kind(rule) {
            RuleKind::Disjunctive => atoms,
            RuleKind::Choice => format!("{{{atoms}}}"),
            RuleKind::Offer => format!("#offer {atoms}"),
            RuleKind::Alternatives(members) => format!("#any {}", store.schema[members].name),
            RuleKind::External(_) => format!("#external {atoms}"),
        };
        let literals = store.body(rule).iter().map(|literal| {
            let text = format!("{}{}", literal.sign().prefix(), spell(literal.atom()));
            if literal.is_removed() { format!("[{text}]") } else { text }
        });
        let body = literals.collect::<Vec<_>>().join(", ");
        let prefix = if store[rule].tailoring == Tailoring::Deleted { "[D] " } else { "" };
        match (head.is_empty(), body.is_empty()) {
            (false, true) => format!("{prefix}{head}."),
            (false, false) => format!("{prefix}{head} :- {body}."),
            (true, _) => format!("{prefix}:- {body}."),
        }
    }
}
