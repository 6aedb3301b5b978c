//! Takes a checked program through the passes that depend on the options of a session.
//!
//! Invariant: each predicate of the checked program keeps its id.

use std::collections::BTreeSet;

use hashbrown::HashMap;
use overground_dataflows::plan::{ExternalValue, Predicate, PredicateId, Role, StatementId};
use overground_dataflows::values::Symbols;

use super::checked::Checked;
use super::ir::{Atom, Rules};
use super::relax::{self, Relaxation, Switches};
use super::switches::{external_switches, is_switch};
use super::{dependencies, exact, lower, shown, split};
use crate::syntax::Diagnostic;
use crate::syntax::ast::Signature;

/// What a session adds to a program.
#[derive(Clone, Default)]
pub(crate) struct Setting {
    pub split: bool,
    /// Predicates that the program does not name, but that need their own id.
    pub declared: Vec<Signature>,
    /// The predicates whose externals are open because of the values that shots have given them.
    pub opened: BTreeSet<PredicateId>,
    /// The predicates to show, in place of what the program says.
    pub filter: Option<Vec<Signature>>,
    /// Whether each shown text must have one atom.
    pub merges_shown: bool,
    /// Whether answers can list the atoms that are not shown.
    pub lists_hidden: bool,
    /// Set for the trials that narrow down a conflict. The program then shows and remembers nothing.
    pub relaxation: Option<Relaxation>,
    /// Set for deriving a past: only the predicates that these depend on keep their rules, and nothing is shown.
    pub only: Option<Vec<PredicateId>>,
}

impl Setting {
    /// The same, without what only answers need.
    pub fn showing_nothing(&self) -> Self {
        Self { merges_shown: false, lists_hidden: false, ..self.clone() }
    }
}

/// Where the true atoms of a predicate are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AtomLocation {
    /// The predicate has no rules, so its atoms are the session's facts.
    Facts,
    SettledLayer,
    /// The predicate is open: the OPT has the atoms that may be true, and the solver says which are.
    Opt,
}

/// A program that is ready to be planned.
pub(crate) struct Lowered {
    pub(super) rules: Rules,
    /// Whether the rules that are ground already go to the OPT without any join.
    pub(super) mostly_ground: bool,
    /// By predicate: whether its rules read the current shot alone.
    pub(super) exact: Vec<bool>,
    /// By predicate: the number of its SCC, which the dataflow evaluates as one loop.
    pub(super) loops: Vec<usize>,
    /// By predicate: the positions of the rules that have it in their head.
    pub(super) by_head: Vec<Vec<usize>>,
    /// The predicate whose one argument is any fact that has no predicate of its own.
    pub stray: PredicateId,
    /// The predicates that shots may state. Their ids stay when more are declared.
    pub signatures: HashMap<Signature, PredicateId>,
    /// For each value of an external, the predicate of its switches, once those are declared.
    pub external_switches: Vec<(ExternalValue, PredicateId)>,
    /// For each predicate of open externals that windows read: the settled predicate of those that are true.
    pub true_externals: Vec<(PredicateId, PredicateId)>,
    pub switches: Option<Switches>,
}

impl Lowered {
    /// `symbols` is the session's copy of the table. It fails if a statistic would range over open atoms.
    pub fn new(checked: &Checked, setting: &Setting, symbols: &Symbols) -> Result<Self, Diagnostic> {
        let (mut rules, mut signatures) = (checked.rules.clone(), checked.signatures.clone());
        checked.generations.narrow(&mut rules);
        let stray = rules.declare("#stray".into(), 1);
        rules[stray] = Predicate { role: Role::Term, shown: checked.shows_all, ..rules[stray].clone() };
        for signature in &setting.declared {
            signatures.entry(signature.clone()).or_insert_with(|| {
                let id = rules.declare(signature.name.clone(), signature.arity);
                if is_switch(&signature.name) {
                    rules.supplied.insert(id);
                } else {
                    rules[id].shown = checked.shows_all;
                }
                id
            });
        }
        if let Some(filter) = &setting.filter {
            for predicate in &mut rules.predicates {
                predicate.shown = false;
            }
            for &id in filter.iter().filter_map(|signature| signatures.get(signature)) {
                rules[id].shown = true;
            }
        }
        let declared = |(value, switch)| Some((value, *signatures.get(&switch)?));
        let external_switches = Vec::from_iter(external_switches().into_iter().filter_map(declared));
        let true_externals = checked.externals.lower(&mut rules, &setting.opened, &external_switches, symbols);
        for &id in signatures.values().chain([&stray]).filter(|_| setting.lists_hidden) {
            rules[id].hidden = !rules[id].shown && (id == stray || !rules[id].is_internal());
        }
        if setting.merges_shown {
            shown::merge(&mut rules, symbols);
        }
        forbid_contradictions(&mut rules, &signatures, StatementId::at(checked.statements.len()));
        if let Some(wanted) = &setting.only {
            let feeds = checked.feeding(wanted);
            // The predicates that are newer than the checked program serve the others.
            let is_needed = |head: &Atom| feeds.get(head.predicate.index()).is_none_or(|&feeds| feeds);
            rules.rules.retain(|rule| rule.heads.iter().any(is_needed));
            rules.predicates.iter_mut().for_each(|predicate| predicate.shown = false);
        }
        let switches = setting.relaxation.as_ref().map(|relaxation| relax::relax(&mut rules, relaxation));
        if switches.is_some() {
            for predicate in &mut rules.predicates {
                predicate.shown = false;
                predicate.remembered = false;
            }
        }
        let mostly_ground = split::classify(&mut rules);
        lower::lower(&mut rules, setting.split)?;
        let loops = dependencies::scc_numbers(&rules, |_| true);
        let exact = exact::analyse(&mut rules, &loops, setting.split);
        number_sccs(&mut rules);
        let by_head = rules.by_head();
        debug_assert!(
            checked
                .signatures
                .iter()
                .all(|(signature, id)| signatures[signature] == *id && rules[*id].name == signature.name),
            "a predicate has changed its id"
        );
        Ok(Self {
            rules,
            mostly_ground,
            exact,
            loops,
            by_head,
            stray,
            signatures,
            external_switches,
            true_externals,
            switches,
        })
    }

    pub fn rules(&self) -> usize {
        self.rules.rules.len()
    }

    pub fn location_of(&self, predicate: PredicateId) -> AtomLocation {
        match (self.by_head[predicate.index()].is_empty(), self.rules[predicate].settled) {
            (true, _) => AtomLocation::Facts,
            (false, true) => AtomLocation::SettledLayer,
            (false, false) => AtomLocation::Opt,
        }
    }

    /// All predicates up to the last one that can have facts.
    pub fn with_facts(&self) -> &[Predicate] {
        let supplied = self.rules.supplied.last().copied();
        let last = self.signatures.values().copied().chain(supplied).fold(self.stray, PredicateId::max);
        &self.rules.predicates[..=last.index()]
    }

    pub fn predicates(&self) -> &[Predicate] {
        &self.rules.predicates
    }
}

/// `:- p(X), -p(X).` for each predicate that occurs with both signs.
fn forbid_contradictions(rules: &mut Rules, signatures: &HashMap<Signature, PredicateId>, statement: StatementId) {
    for negative in rules.ids() {
        let signature = Signature { name: rules[negative].name.clone(), arity: rules[negative].arity };
        if let Some(&positive) = signatures.get(&signature.complement()).filter(|_| signature.name.starts_with('-')) {
            let atom = rules.any_atom(positive);
            rules.derive(None, vec![atom.holds(), atom.of(negative).holds()], statement);
        }
    }
}

/// Numbers the SCCs as the solver sees them. Domain atoms are in no ground rule, so they are no dependency.
fn number_sccs(rules: &mut Rules) {
    let sccs = dependencies::scc_numbers(rules, |read| !rules.domains.contains(&read));
    for (predicate, &scc) in rules.predicates.iter_mut().zip(&sccs) {
        predicate.scc = scc;
        if let Role::Aggregate(aggregate) = &mut predicate.role {
            aggregate.recursive = aggregate.recursive.map(|_| sccs[aggregate.members.index()]);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::{default_setting, lowered_with};

    #[test]
    fn declaring_more_predicates_changes_no_id() {
        let lower = |names: &[&str]| {
            let declared = names.iter().map(|name| Signature::new(name, false, 1)).collect();
            lowered_with("{ a(X) } :- s(X), #count { Y : e(X,Y) } > 1.", &Setting { declared, ..default_setting() })
        };
        let (before, after) = (lower(&["x"]), lower(&["x", "s", "y"]));
        assert_eq!(after.signatures.len(), before.signatures.len() + 1);
        assert!(before.signatures.iter().all(|(signature, id)| after.signatures[signature] == *id));
    }
}
