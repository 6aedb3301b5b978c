//! Finds the predicate of each fact and switch that is read, and adds its row to the parsed shot.

use overground_dataflows::plan::{ExternalValue, Fault, PredicateId};

use super::rows::{Edit, Parsed, Rows};
use crate::compile::{self, other_arity};
use crate::input::shot::Switch;
use crate::limits;
use crate::memory::Gauge;
use crate::setup::Setup;
use crate::syntax::ast::Signature;
use crate::syntax::{Fact, excerpt};

/// The list that facts are read into.
#[derive(Clone, Copy)]
pub(in crate::input) enum FactList {
    Whole,
    Remove,
    Add,
    Events,
}

#[derive(Default)]
struct LastPredicate {
    name: Vec<u8>,
    negative: bool,
    arity: usize,
    id: PredicateId,
}

/// Puts facts into the rows of their predicates.
pub(super) struct RowCollector<'a> {
    pub setup: &'a Setup,
    pub parsed: Parsed,
    pub edit: Edit,
    /// The predicate of the last fact, which the next is likely to have too.
    last: LastPredicate,
    pub too_large: bool,
    pub gauge: Gauge,
}

impl<'a> RowCollector<'a> {
    pub fn new(setup: &'a Setup) -> Self {
        Self {
            setup,
            parsed: Parsed { known: setup.resolver.known, ..Parsed::default() },
            edit: Edit::default(),
            last: LastPredicate::default(),
            too_large: false,
            gauge: Gauge::new(setup.limit),
        }
    }

    #[inline]
    pub fn rows(&mut self, list: FactList) -> &mut Rows {
        match list {
            FactList::Whole => self.edit.whole.get_or_insert_default(),
            FactList::Remove => &mut self.edit.remove,
            FactList::Add => &mut self.edit.add,
            FactList::Events => &mut self.parsed.events,
        }
    }

    #[inline]
    pub fn add(&mut self, (name, negative, arguments): Fact<'_>, list: FactList, place: impl FnOnce() -> String) {
        if !self.gauge.step() {
            return;
        }
        let last = &mut self.last;
        let is_same = (last.name.len(), last.negative, last.arity) == (name.len(), negative, arguments.len())
            && last.name.iter().zip(name.bytes()).all(|(ours, theirs)| *ours == theirs);
        if !is_same {
            let Some(predicate) = self.setup.resolver.find(name, negative, arguments.len()) else {
                return self.add_stray((name, negative, arguments), list, place);
            };
            name.as_bytes().clone_into(&mut last.name);
            last.negative = negative;
            last.arity = arguments.len();
            last.id = predicate;
        }
        let predicate = last.id;
        self.rows(list).push(predicate, arguments);
    }

    /// Adds the facts that switch a part or an external. The error says why the program has no such switch.
    pub fn switch(&mut self, fact: Fact<'_>, switch: Switch) -> Result<(), String> {
        if !self.setup.checks_switches {
            return Ok(());
        }
        // One shot may switch the same thing several times, and the last counts. Within an edit, additions come last.
        if !matches!(switch, Switch::Ground) && !self.edit.add.is_empty() {
            self.parsed.edits.push(std::mem::take(&mut self.edit));
        }
        match switch {
            Switch::Ground => self.switch_part(fact, FactList::Add),
            Switch::Unground => self.switch_part(fact, FactList::Remove),
            Switch::External(value) => self.set_external(fact, value),
        }
    }

    fn switch_part(&mut self, (name, negative, arguments): Fact<'_>, list: FactList) -> Result<(), String> {
        let part = Signature::new(name, negative, arguments.len());
        match (self.setup.lowered.signatures.get(&compile::gate_of(&part.name, part.arity)), list) {
            (Some(&gate), _) => self.rows(list).push(gate, arguments),
            _ if !self.setup.checked.has_part(&part) => {
                return Err(format!("the program has no part `{}`", excerpt(&part.to_string())));
            }
            (None, FactList::Remove) => return Err("the part `base` cannot be switched off".into()),
            (None, _) => {}
        }
        Ok(())
    }

    fn set_external(&mut self, (name, negative, arguments): Fact<'_>, value: ExternalValue) -> Result<(), String> {
        let Setup { symbols, lowered, checked: program, resolver, .. } = self.setup;
        let predicate = resolver.find(name, negative, arguments.len()).filter(|&id| program.externals.has(id));
        let Some(predicate) = predicate else {
            let signature = Signature::new(name, negative, arguments.len()).to_string();
            return Err(format!("the program has no `#external` for `{}`", excerpt(&signature)));
        };
        let atom =
            symbols.function(symbols.constant(name, negative), arguments).map_err(|_| limits::describe(Fault::Term))?;
        if program.externals.is_opened_by(predicate, value) {
            self.parsed.opens.insert(predicate);
        }
        if lowered.external_switches.is_empty() && !self.parsed.undeclared.iter().any(|it| compile::is_switch(&it.name))
        {
            self.parsed.undeclared.extend(compile::external_switches().map(|(_, switch)| switch));
        }
        for &(other, switch) in &lowered.external_switches {
            if other == value {
                self.edit.add.push(switch, &[atom]);
            } else if other != ExternalValue::Released {
                self.edit.remove.push(switch, &[atom]);
            }
        }
        Ok(())
    }

    fn add_stray(&mut self, (name, negative, arguments): Fact<'_>, list: FactList, place: impl FnOnce() -> String) {
        let Setup { resolver, symbols, checked, .. } = self.setup;
        if negative || resolver.knows_name(name) {
            let signature = Signature::new(name, negative, arguments.len());
            let key = signature.to_string();
            if self.parsed.warnings.iter().all(|(known, _)| *known != key)
                && let Some(message) = other_arity(&signature, &checked.arities)
            {
                self.parsed.warnings.push((key, format!("warning: {}: {message}", place())));
            }
            if resolver.needs_predicate(name, negative, arguments.len()) && !self.parsed.undeclared.contains(&signature)
            {
                self.parsed.undeclared.extend([signature.complement(), signature]);
            }
        }
        match symbols.function(symbols.constant(name, negative), arguments) {
            Ok(term) => self.rows(list).push(resolver.stray, &[term]),
            Err(_) => self.too_large = true,
        }
    }
}
