//! An atom that a shot asks about, or a pattern of atoms.

use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{LiveValues, Symbols, Value};

use crate::syntax::ast::{Term, TermKind};
use crate::syntax::{Diagnostic, Evaluator, excerpt};

/// An argument of a pattern.
#[derive(Clone)]
pub(super) enum Shape {
    Value(Value),
    /// `_`, or a variable, which stands for the same term wherever it occurs.
    Variable(String),
    Function(Value, Vec<Shape>),
}

/// An atom or a term that is asked about, or a pattern of them.
pub(crate) struct Asked {
    pub text: String,
    /// The atom with this spelling. A number, a string or a tuple has none.
    pub atom: Option<Target>,
    /// One for each `#show` statement that may print this as a term.
    pub shown: Vec<Target>,
}

/// A predicate, and the rows of it that a question may mean.
pub(crate) struct Target {
    pub predicate: PredicateId,
    pub(super) arguments: Vec<Shape>,
}

impl Shape {
    pub fn of(term: &Term, text: &str, evaluator: &Evaluator<'_>) -> Result<Self, Diagnostic> {
        match &term.kind {
            TermKind::Variable(name) => Ok(Self::Variable(name.clone())),
            TermKind::Function(name, arguments) if term.first_variable().is_some() => {
                let arguments = arguments.iter().map(|argument| Self::of(argument, text, evaluator));
                Ok(Self::Function(evaluator.symbols.constant(name, false), arguments.collect::<Result<_, _>>()?))
            }
            _ => match evaluator.values(term).as_deref() {
                Ok(&[value]) => Ok(Self::Value(value)),
                _ => Err(Diagnostic::new(
                    term.span,
                    format!("in a pattern, `{}` must be one term, or `_`", excerpt(&text[term.span.range()])),
                )),
            },
        }
    }

    fn matches<'a>(&'a self, value: Value, symbols: &Symbols, bound: &mut Vec<(&'a str, Value)>) -> bool {
        match self {
            Self::Value(wanted) => *wanted == value,
            Self::Variable(name) if name == "_" => true,
            Self::Variable(name) => {
                bound.push((name, value));
                bound.iter().all(|(other, known)| other != name || *known == value)
            }
            Self::Function(name, arguments) => {
                let parts = symbols.parts(value);
                let mut pairs = arguments.iter().zip(parts.iter().skip(1));
                parts.len() == arguments.len() + 1
                    && parts[0] == *name
                    && pairs.all(|(shape, &list)| shape.matches(list, symbols, bound))
            }
        }
    }

    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        match self {
            Self::Value(value) => live.keep(&[*value]),
            Self::Variable(_) => {}
            Self::Function(name, arguments) => {
                live.keep(&[*name]);
                for argument in arguments {
                    argument.keep_alive(live);
                }
            }
        }
    }
}

impl Asked {
    /// The atom comes first.
    pub fn targets(&self) -> impl Iterator<Item = &Target> {
        self.atom.iter().chain(&self.shown)
    }
}

impl Target {
    /// For each argument: its value, or `None` if it has a variable.
    pub fn columns(&self) -> Vec<Option<Value>> {
        self.arguments.iter().map(|shape| if let Shape::Value(value) = shape { Some(*value) } else { None }).collect()
    }

    pub fn matches(&self, row: &[Value], symbols: &Symbols) -> bool {
        let mut bound = Vec::new();
        self.arguments.iter().zip(row).all(|(shape, &value)| shape.matches(value, symbols, &mut bound))
    }
}
