//! The values of `#const` and `-c`. Definitions may use each other, in any order.
//!
//! Invariant: a constant is evaluated after all those that it uses.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeMap, BTreeSet};

use overground_dataflows::calls::NoValues;
use overground_dataflows::values::{Symbols, Value};
use petgraph::graphmap::DiGraphMap;

use super::callees::Callee;
use crate::builtin::Builtin;
use crate::limits;
use crate::syntax::ast::{Term, TermKind};
use crate::syntax::{Constants, Diagnostic, EvalError, Evaluator, Span};
use crate::term::Function;

/// A definition of higher rank replaces one of lower rank.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Rank {
    Default,
    Override,
    Caller,
}

pub(super) struct Definition {
    pub name: String,
    pub value: Term,
    pub rank: Rank,
    pub span: Span,
}

/// The calls in the definitions.
struct Calls<'a> {
    find_function: &'a dyn Fn(&str) -> Option<Function>,
    /// The user's functions that have been called, and why the last call has failed.
    called: RefCell<Vec<(String, Callee)>>,
    failure: Cell<Option<String>>,
}

impl Calls<'_> {
    fn call(&self, name: &str, arguments: &[Value], symbols: &Symbols) -> Vec<Value> {
        let result = match (self.find_function)(name).map(Callee::Users) {
            Some(callee) => {
                self.called.borrow_mut().push((name.into(), callee.clone()));
                callee.call(arguments, symbols)
            }
            None => Builtin::new(name, &vec![None; arguments.len()], symbols)
                .unwrap_or_else(|| Err("there is no such function".into()))
                .map_err(NoValues::Failed)
                .and_then(|builtin| builtin.call(arguments, symbols)),
        };
        if let Err(NoValues::Failed(cause)) = &result {
            self.failure.set(Some(format!("`@{name}` failed ({cause})")));
        }
        result.map(|values| values.to_vec()).unwrap_or_default()
    }
}

/// Also gives the user's functions that the definitions call.
pub(super) fn resolve(
    definitions: &[Definition],
    symbols: &Symbols,
    find_function: &dyn Fn(&str) -> Option<Function>,
    errors: &mut Vec<Diagnostic>,
) -> (Constants, Vec<(String, Callee)>) {
    let calls = Calls { find_function, called: RefCell::default(), failure: Cell::default() };
    let call = |name: &str, arguments: &[Value]| calls.call(name, arguments, symbols);
    let mut ranked: BTreeMap<(&str, Rank), &Definition> = BTreeMap::new();
    for definition in definitions {
        if ranked.insert((&definition.name, definition.rank), definition).is_some() {
            let error =
                Diagnostic::new(definition.span, format!("the constant `{}` is defined twice", definition.name));
            errors.push(error.help("remove one definition, or put `[override]` after the one that counts"));
        }
    }
    let chosen: BTreeMap<_, _> = ranked.into_iter().map(|((name, _), definition)| (name, definition)).collect();
    let mut uses = DiGraphMap::<&str, ()>::new();
    for (&name, definition) in &chosen {
        uses.add_node(name);
        definition.value.find(&mut |term| {
            if let TermKind::Function(other, arguments) = &term.kind
                && let (Some((&other, _)), []) = (chosen.get_key_value(other.as_str()), &arguments[..])
            {
                uses.add_edge(name, other, ());
            }
            false
        });
    }
    let mut constants = Constants::new();
    let mut visited = BTreeSet::new();
    for names in petgraph::algo::kosaraju_scc(&uses) {
        if cfg!(debug_assertions) {
            visited.extend(names.iter().copied());
        }
        debug_assert!(
            uses.neighbors(names[0]).all(|used| visited.contains(used)),
            "a constant comes before one it uses"
        );
        let (name, Definition { value, span, .. }) = (names[0], chosen[names[0]]);
        let values = Evaluator { call: Some(&call), ..Evaluator::new(symbols, &constants, 1) }.values(value);
        let problem = match values.as_deref() {
            _ if let Some(failure) = calls.failure.take() => failure,
            _ if names.len() > 1 || uses.contains_edge(name, name) => "it is defined in terms of itself".into(),
            Ok(&[value]) => {
                constants.insert(name.to_owned(), value);
                continue;
            }
            Ok([]) => "its value is undefined".into(),
            Err(EvalError::Variable(_)) => "its value has a variable".into(),
            Ok(_) | Err(EvalError::TooMany(_)) => "it stands for more than one term".into(),
            Err(EvalError::Fault(_, fault)) => limits::describe(*fault),
        };
        errors.push(Diagnostic::new(*span, format!("the constant `{name}` has no value: {problem}")));
    }
    (constants, calls.called.into_inner())
}

#[cfg(test)]
mod tests {
    use crate::compile::testing::{checked, error};

    #[test]
    fn a_constant_may_use_a_later_one_but_not_itself() {
        assert_eq!(checked("#const a = b+1. #const b = c*2. #const c = 3.").constants["a"].as_integer(), Some(7));
        assert!(error("#const a = b. #const b = a.").contains("in terms of itself"));
    }
}
