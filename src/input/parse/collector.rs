//! Finds the predicate of each fact and switch that is read, and adds its row to the parsed shot.

use overground_dataflows::plan::{Fault, PredicateId};

use super::rows::{Edit, Parsed, Rows};
use crate::compile::{self, other_arity};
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

/// What an atom of a shot switches.
#[derive(Clone, Copy)]
pub(in crate::input) enum Switching {
    Part,
    /// An external, with its new value.
    External(Option<bool>),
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
    pub fn switch(&mut self, (name, negative, arguments): Fact<'_>, switching: Switching) -> Result<(), String> {
        let Setup { symbols, lowered, checked: program, checks_switches, .. } = self.setup;
        if !checks_switches {
            return Ok(());
        }
        let signature = Signature::new(name, negative, arguments.len());
        let Switching::External(value) = switching else {
            if !program.has_part(&signature) {
                return Err(format!("the program has no part `{}`", excerpt(&signature.to_string())));
            }
            if let Some(&guard) = lowered.signatures.get(&compile::guard_of(&signature.name, signature.arity)) {
                self.edit.add.push(guard, arguments);
            }
            return Ok(());
        };
        if !program.has_externals_of(&signature) {
            return Err(format!("the program has no `#external` for `{}`", excerpt(&signature.to_string())));
        }
        let atom =
            symbols.function(symbols.constant(name, negative), arguments).map_err(|_| limits::describe(Fault::Term))?;
        // One shot may set an external several times, and the last counts.
        if !self.edit.add.is_empty() {
            self.parsed.edits.push(std::mem::take(&mut self.edit));
        }
        for other in compile::EXTERNAL_VALUES {
            let switch = compile::externals_with(other);
            match lowered.signatures.get(&switch) {
                Some(&id) if other == value => self.edit.add.push(id, &[atom]),
                Some(&id) => self.edit.remove.push(id, &[atom]),
                None if self.parsed.undeclared.contains(&switch) => {}
                None => self.parsed.undeclared.push(switch),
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
