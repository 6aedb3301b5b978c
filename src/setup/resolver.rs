//! Finds the predicate of a fact.

use hashbrown::HashMap;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{Symbols, Value};
use smallvec::SmallVec;

use crate::compile::Lowered;
use crate::syntax::ast::Signature;

/// The predicates of one name, each with its arity and whether it is classically negated.
type SameName = SmallVec<[(usize, bool, PredicateId); 1]>;

pub(crate) struct Resolver {
    by_name: HashMap<String, SameName>,
    /// The predicate whose one argument is any fact that has no predicate of its own.
    pub stray: PredicateId,
    /// How many predicates the resolver knows. Rows that were parsed with fewer must be parsed again.
    pub known: usize,
}

impl Resolver {
    pub fn new(lowered: &Lowered) -> Self {
        let mut by_name: HashMap<_, SmallVec<_>> = HashMap::new();
        for (Signature { name, arity }, &id) in &lowered.signatures {
            by_name.entry(name.trim_start_matches('-').to_owned()).or_default().push((
                *arity,
                name.starts_with('-'),
                id,
            ));
        }
        Self { by_name, stray: lowered.stray, known: lowered.signatures.len() }
    }

    #[inline]
    pub fn find(&self, name: &str, negative: bool, arity: usize) -> Option<PredicateId> {
        self.by_name.get(name)?.iter().find(|known| (known.0, known.1) == (arity, negative)).map(|known| known.2)
    }

    pub fn knows_name(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    /// Whether an unknown fact needs a predicate of its own, because `p` and `-p` need a constraint between them.
    pub fn needs_predicate(&self, name: &str, negative: bool, arity: usize) -> bool {
        negative || self.find(name, true, arity).is_some()
    }

    /// The predicate and the arguments of a stray fact, if it has a predicate by now.
    pub fn resolve_stray(&self, term: Value, symbols: &Symbols) -> Option<(PredicateId, Vec<Value>)> {
        let (name, negative, arguments) = take_apart(term, symbols)?;
        Some((self.find(&name, negative, arguments.len())?, arguments))
    }
}

/// The name, the classical negation and the arguments of a stray fact.
pub(crate) fn take_apart(term: Value, symbols: &Symbols) -> Option<(String, bool, Vec<Value>)> {
    let parts = symbols.parts(term);
    let (name, negative) = symbols.spelling(parts.first().copied().unwrap_or(term))?;
    Some((name, negative, parts.get(1..).unwrap_or_default().to_vec()))
}
