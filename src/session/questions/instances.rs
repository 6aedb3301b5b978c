//! Lists and spells the instances of the rules that have switches, from the atoms of a trial.

use std::collections::BTreeSet;

use overground_dataflows::plan::StatementId;
use overground_dataflows::values::Value;

use super::trials::{Member, Trials};
use crate::compile::InstanceSwitches;
use crate::reasons::{AnswerAtoms, ground_instance};
use crate::syntax::with_deep_stack;

/// An instance of a rule.
#[derive(Clone)]
pub(super) struct Instance<'s> {
    switches: &'s InstanceSwitches,
    /// The values of the rule's variables.
    row: Vec<Value>,
}

impl Instance<'_> {
    pub fn member(&self) -> Member<'_> {
        Member::Fact(self.switches.applying, &self.row)
    }
}

pub(super) fn members<'i>(instances: &'i [Instance<'_>]) -> Vec<Member<'i>> {
    instances.iter().map(Instance::member).collect()
}

impl<'s> Trials<'s> {
    pub fn set_listing(&mut self, statements: &BTreeSet<StatementId>, is_on: bool) {
        self.set(&Vec::from_iter(statements.iter().copied().map(Member::Listing)), is_on);
    }

    /// The instances of these statements under the facts that are on. No statement and no instance may be on.
    pub fn list_instances(&mut self, statements: &BTreeSet<StatementId>) -> Option<Vec<Instance<'s>>> {
        self.set_listing(statements, true);
        self.run()?;
        let (symbols, all, mut instances) = (&self.setup.symbols, &self.switches().instances, Vec::new());
        let mut possible = self.possible_atoms()?;
        for switches in all {
            let start = instances.len();
            possible.find(switches.listed, &vec![None; switches.variables.len()], &mut |row, _| {
                instances.push(Instance { switches, row: row.to_vec() })
            });
            instances[start..].sort_unstable_by(|left, right| symbols.compare_rows(&right.row, &left.row));
        }
        drop(possible);
        self.set_listing(statements, false);
        Some(instances)
    }

    /// Whether the last trial has listed all of these.
    pub fn has_listed(&mut self, instances: &[Instance<'_>]) -> bool {
        let Some(mut possible) = self.possible_atoms() else { return false };
        instances.iter().all(|Instance { switches, row }| {
            let mut exists = false;
            possible.find(switches.listed, &Vec::from_iter(row.iter().copied().map(Some)), &mut |_, _| exists = true);
            exists
        })
    }

    pub fn spell(&mut self, instances: &[Instance<'_>]) -> Option<Vec<(StatementId, String)>> {
        let setup = self.setup;
        let mut possible = self.possible_atoms()?;
        let spell = |Instance { switches: InstanceSwitches { rule, variables, .. }, row }: &Instance<'_>| {
            let text = if setup.checked.span_of(rule.statement).is_some() {
                ground_instance((&setup.checked, &setup.symbols), &mut possible, rule, (variables, row))
            } else {
                // The built-in constraint against `p` with `-p` has no text, and the program need not name either.
                let atoms = rule.body.literals.iter().filter_map(|literal| literal.positive());
                let atoms = Vec::from_iter(atoms.map(|atom| setup.term(atom.predicate, row).to_string()));
                format!(":- {}.", atoms.join(", "))
            };
            (rule.statement, text)
        };
        Some(with_deep_stack(|| instances.iter().map(spell).collect()))
    }
}
