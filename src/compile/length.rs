//! Limits the length of a rule, as planning its joins takes time quadratic in the length.

use super::ir::{Compound, Literal, Rule};
use crate::syntax::{Diagnostic, Span};

const MAX_LENGTH: usize = 1000;

/// The number of literals that need a join. Comparisons need none.
fn joins(literals: &[Literal]) -> usize {
    literals.iter().filter(|literal| matches!(literal, Literal::Atom(..) | Literal::Range(..))).count()
}

fn longest_condition(compound: &Compound) -> usize {
    match compound {
        Compound::Aggregate { elements, .. } => elements.iter().map(|element| joins(&element.condition)).max(),
        Compound::Conditional { alternatives, condition, .. } => {
            alternatives.iter().chain([condition]).map(|literals| joins(literals)).max()
        }
    }
    .unwrap_or_default()
}

/// The error for a rule that is too long. A ground rule needs no join, so it may have any length.
pub(super) fn check(rule: &Rule, span: Span) -> Option<Diagnostic> {
    let own = rule.heads.len() + joins(&rule.body.literals) + rule.body.compounds.len();
    let longest = rule.body.compounds.iter().map(longest_condition).fold(own, usize::max);
    (longest > MAX_LENGTH && !rule.is_ground()).then(|| {
        Diagnostic::new(
            span,
            format!("this is past the limit of {MAX_LENGTH} atoms, intervals and aggregates in a rule"),
        )
        .help("split it into several rules, or use a conditional literal")
    })
}
