//! Statements as they are written.

use std::sync::Arc;

use overground_dataflows::plan::{BinaryOperator, Comparison, Function, Sign, UnaryOperator};
use overground_dataflows::values::Value;

use super::sources::Span;

#[derive(Clone, Debug)]
pub(crate) struct Term {
    pub kind: TermKind,
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum TermKind {
    /// An integer, a string, `#inf` or `#sup`.
    Value(Value),
    /// `_` is the anonymous variable.
    Variable(String),
    /// A constant has no argument, and a tuple no name.
    Function(String, Vec<Term>),
    Unary(UnaryOperator, Box<Term>),
    Binary(BinaryOperator, Box<[Term; 2]>),
    Interval(Box<[Term; 2]>),
    Pool(Vec<Term>),
    /// `@now`, or a field of it such as `@now.hour`.
    Now(Option<crate::time::TimeField>),
    /// `@name(arguments)`
    Call(String, Vec<Term>),
}

impl Term {
    pub fn children(&self) -> &[Term] {
        match &self.kind {
            TermKind::Value(_) | TermKind::Variable(_) | TermKind::Now(_) => &[],
            TermKind::Function(_, terms) | TermKind::Call(_, terms) | TermKind::Pool(terms) => terms,
            TermKind::Unary(_, term) => std::slice::from_ref(term),
            TermKind::Binary(_, terms) | TermKind::Interval(terms) => &terms[..],
        }
    }

    /// The first subterm, or this term, that `wanted` accepts.
    pub fn find(&self, wanted: &mut impl FnMut(&Term) -> bool) -> Option<&Term> {
        if wanted(self) { Some(self) } else { self.children().iter().find_map(|child| child.find(wanted)) }
    }

    /// The first subterm whose value only a shot can tell.
    pub fn first_variable(&self) -> Option<&Term> {
        self.find(&mut |term| matches!(term.kind, TermKind::Variable(_) | TermKind::Now(_) | TermKind::Call(..)))
    }

    /// Whether it has the shape of an atom, or of a pool of them.
    pub fn is_atom(&self) -> bool {
        match &self.kind {
            TermKind::Function(name, _) => !name.is_empty(),
            TermKind::Unary(UnaryOperator::Minus, inner) => {
                !matches!(inner.kind, TermKind::Unary(..)) && inner.is_atom()
            }
            TermKind::Pool(terms) => {
                terms.iter().all(|term| matches!(term.kind, TermKind::Function(..)) && term.is_atom())
            }
            _ => false,
        }
    }

    /// The name, the classical negation and the arguments of an atom that is no pool.
    pub fn as_atom(&self) -> Option<(&str, bool, &[Term])> {
        match &self.kind {
            TermKind::Function(name, arguments) => Some((name, false, arguments)),
            TermKind::Unary(_, inner) => inner.as_atom().map(|(name, _, arguments)| (name, true, arguments)),
            _ => None,
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Literal {
    pub sign: Sign,
    pub kind: LiteralKind,
}

#[derive(Clone, Debug)]
pub(crate) enum LiteralKind {
    Boolean(bool),
    Atom(Term),
    /// A chain: each comparison is between a term and the one before it.
    Comparison(Term, Vec<(Comparison, Term)>),
    /// An atom, and the number or the time that its window asks about.
    Window(Term, Option<Term>, Arc<Window>),
    /// `#trigger_frequency`: holds at the time points that are a whole multiple of this length after the first.
    Due(Lengths),
    /// `&name(inputs; outputs)`: the call, and what it must give.
    External(Term, Vec<Term>),
}

/// What a window literal asks of the time points at which its atom holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Quantifier {
    Some,
    Always,
    AtLeast,
    Count,
    At,
}

/// The lengths of a window, each with its unit in milliseconds. Without units they count time points.
#[derive(Clone, Debug)]
pub(crate) struct Lengths {
    pub lengths: Vec<(Term, Option<i64>)>,
    pub span: Span,
}

/// What the lengths of a window mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum WindowKind {
    /// `[5]` or `[2..5]`
    Range,
    /// `{1, 3}`
    Set,
    This,
    Previous,
    Last,
    Session,
}

#[derive(Debug)]
pub(crate) struct Window {
    pub quantifier: Quantifier,
    pub kind: WindowKind,
    pub lengths: Lengths,
    /// The variables after `per`.
    pub per: Vec<(String, Span)>,
}

impl Literal {
    pub fn terms(&self) -> Vec<&Term> {
        match &self.kind {
            LiteralKind::Boolean(_) | LiteralKind::Due(_) => Vec::new(),
            LiteralKind::Window(atom, asked, _) => std::iter::once(atom).chain(asked).collect(),
            LiteralKind::External(call, outputs) => std::iter::once(call).chain(outputs).collect(),
            LiteralKind::Atom(atom) => vec![atom],
            LiteralKind::Comparison(first, rest) => {
                std::iter::once(first).chain(rest.iter().map(|(_, term)| term)).collect()
            }
        }
    }

    /// The atom, if a rule with this literal in its head can derive one.
    pub fn derivable(&self) -> Option<&Term> {
        match (&self.kind, self.sign) {
            (LiteralKind::Atom(atom), Sign::Positive) => Some(atom),
            _ => None,
        }
    }

    pub fn negated(&self) -> Self {
        Self { sign: self.sign.negated(), kind: self.kind.clone() }
    }
}

/// `literal : condition`
#[derive(Clone, Debug)]
pub(crate) struct Conditional {
    pub literal: Literal,
    pub condition: Vec<Literal>,
    pub span: Span,
}

/// `tuple : literal : condition`. Only a head has all three.
#[derive(Clone, Debug)]
pub(crate) struct Element {
    /// Without a tuple, the literal itself is counted.
    pub tuple: Option<Vec<Term>>,
    pub literal: Option<Literal>,
    pub condition: Vec<Literal>,
}

#[derive(Clone, Debug)]
pub(crate) struct Aggregate {
    pub function: Function,
    /// The argument of `#nth` or `#percentile`, which `function` does not have yet.
    pub rank: Option<Term>,
    /// Each reads `value comparison term`.
    pub guards: Vec<(Comparison, Term)>,
    pub elements: Vec<Element>,
    /// With its guards, and without any `not` before it.
    pub span: Span,
}

#[derive(Clone, Debug)]
pub(crate) enum BodyItem {
    Literal(Literal),
    Conditional(Conditional),
    Aggregate(Sign, Aggregate),
}

/// What a statement with a body does when that holds.
#[derive(Clone, Debug)]
pub(crate) enum Head {
    /// Without elements, a constraint.
    Disjunction(Vec<Conditional>),
    Aggregate(Aggregate),
    Directive(Directive, Vec<Term>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Directive {
    /// Weight, level and further terms.
    Cost,
    /// Weight and level, in DLV's older form, where every instance counts.
    CostPerInstance,
    /// The term.
    Show,
    /// The atom, whose instances are shown.
    Query,
    /// The two nodes.
    Edge,
    /// The atom, bias, priority and modifier.
    Heuristic,
    /// The atom.
    Project,
    /// The atom and its truth value.
    External,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Signature {
    /// With a leading `-` under classical negation.
    pub name: String,
    pub arity: usize,
}

impl Signature {
    pub fn new(name: &str, negative: bool, arity: usize) -> Self {
        Self { name: if negative { format!("-{name}") } else { name.to_owned() }, arity }
    }

    /// The same predicate with the other classical sign.
    pub fn complement(&self) -> Self {
        let name = self.name.strip_prefix('-');
        Self::new(name.unwrap_or(&self.name), name.is_none(), self.arity)
    }
}

impl std::fmt::Display for Signature {
    fn fmt(&self, out: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(out, "{}/{}", self.name, self.arity)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Statement {
    pub kind: StatementKind,
    pub span: Span,
    /// The part that the statement is in, unless that is `base`.
    pub part: Option<Arc<Part>>,
}

/// `#program name(parameters).`
#[derive(Debug)]
pub(crate) struct Part {
    pub name: String,
    pub parameters: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) enum StatementKind {
    /// A run of plain facts, left for the fact reader, as a file may hold millions.
    Facts,
    Rule(Head, Vec<BodyItem>),
    /// A rule after `#temp`.
    Temporary(Head, Vec<BodyItem>),
    Query(Term),
    /// `#show.` has no signature.
    Show(Option<Signature>),
    Project(Signature),
    Defined(Signature),
    Constant {
        name: String,
        value: Term,
        overrides: bool,
    },
    Include(String),
    /// The code of a `#script (python)`.
    Script(String),
    /// `#include <incmode>.`
    Incmode,
    /// The start of a part, or of `base`.
    Part(Option<Arc<Part>>),
}

impl StatementKind {
    /// The atom, if the statement is a single atom without variables.
    pub fn as_fact(&self) -> Option<&Term> {
        let Self::Rule(Head::Disjunction(elements), body) = self else { return None };
        let [Conditional { literal, condition, .. }] = &elements[..] else { return None };
        literal.derivable().filter(|atom| body.is_empty() && condition.is_empty() && atom.first_variable().is_none())
    }
}
