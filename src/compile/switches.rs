//! Parts and externals, which shots switch. A switch is a fact of an internal predicate.
//!
//! The rules of `#program step(t)` have the gate `#program step(T)` in their bodies. The value that a shot has given
//! an external `a` is one of the facts `#external true(a)`, `#external false(a)` and `#external free(a)`. The fact
//! `#external release(a)` overrides those, and is never removed.
//!
//! The name of a switch starts with `#`, so it cannot clash with a predicate of the program.

use overground_dataflows::plan::ExternalValue;

use crate::syntax::ast::Signature;

const PART: &str = "#program ";
const GENERATION: &str = "#generation ";
const EXTERNAL: &str = "#external ";

/// The predicate whose facts are the instances of a part that are on.
pub(crate) fn gate_of(part: &str, arity: usize) -> Signature {
    Signature { name: format!("{PART}{part}"), arity }
}

/// The predicate whose facts are those instances, each with its generation.
pub(super) fn generation_of(part: &str, arity: usize) -> Signature {
    Signature { name: format!("{GENERATION}{part}"), arity: arity + 1 }
}

/// For each value: the predicate whose facts are the externals that shots have given that value.
pub(crate) fn external_switches() -> [(ExternalValue, Signature); 4] {
    ExternalValue::ALL.map(|(value, name)| (value, Signature { name: format!("{EXTERNAL}{name}"), arity: 1 }))
}

/// The name of the part, if the predicate is a gate.
pub(crate) fn part_of(predicate: &str) -> Option<&str> {
    predicate.strip_prefix(PART)
}

/// Whether the facts of a predicate are switches. They stay when a shot states all facts, and are never shown.
pub(crate) fn is_switch(predicate: &str) -> bool {
    [PART, GENERATION, EXTERNAL].iter().any(|start| predicate.starts_with(start))
}
