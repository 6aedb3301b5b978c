//! Rules after normalisation: no pools, no intervals inside terms, and numbered variables.
//!
//! A variable's number is unique in the program, so a local variable is never confused with another of the same name.

use std::collections::BTreeSet;

use overground_dataflows::plan::{
    BinaryOperator, Comparison, Function, FunctionId, Predicate, PredicateId, Role, RuleKind, Sign, SiteId,
    StatementId, UnaryOperator, Wanted,
};
use overground_dataflows::values::Value;

use crate::syntax::Span;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Variable(u32);

pub(crate) type Variables = BTreeSet<Variable>;

#[derive(Clone, Debug)]
pub(crate) enum Term {
    Value(Value),
    /// A variable that the compiler made has no span.
    Variable(Variable, Option<Span>),
    Function(Value, Vec<Term>),
    Unary(UnaryOperator, Box<Term>, SiteId),
    Binary(BinaryOperator, Box<[Term; 2]>, SiteId),
}

impl From<Variable> for Term {
    fn from(variable: Variable) -> Self {
        Self::Variable(variable, None)
    }
}

impl Term {
    pub fn integer(number: i64) -> Self {
        Self::Value(Value::count(number))
    }

    pub fn children(&self) -> &[Term] {
        match self {
            Self::Value(_) | Self::Variable(..) => &[],
            Self::Function(_, terms) => terms,
            Self::Unary(_, term, _) => std::slice::from_ref(term),
            Self::Binary(_, terms, _) => &terms[..],
        }
    }

    pub fn visit(&self, visitor: &mut impl FnMut(&Term)) {
        visitor(self);
        for child in self.children() {
            child.visit(visitor);
        }
    }

    pub fn as_value(&self) -> Option<Value> {
        if let Self::Value(value) = self { Some(*value) } else { None }
    }

    pub fn as_variable(&self) -> Option<Variable> {
        if let Self::Variable(variable, _) = self { Some(*variable) } else { None }
    }

    /// Whether the term contains an operation, whose result may be undefined.
    pub fn computes(&self) -> bool {
        matches!(self, Self::Unary(..) | Self::Binary(..)) || self.children().iter().any(Self::computes)
    }
}

pub(crate) fn variables<'a>(terms: impl IntoIterator<Item = &'a Term>) -> Variables {
    let mut found = Variables::new();
    for term in terms {
        term.visit(&mut |term| {
            if let Some(variable) = term.as_variable() {
                found.insert(variable);
            }
        });
    }
    found
}

pub(crate) fn terms_of(variables: &Variables) -> Vec<Term> {
    variables.iter().map(|&variable| variable.into()).collect()
}

#[derive(Clone, Debug)]
pub(crate) struct Atom {
    pub predicate: PredicateId,
    pub arguments: Vec<Term>,
}

impl Atom {
    /// The same arguments under another predicate.
    pub fn of(&self, predicate: PredicateId) -> Self {
        Self { predicate, arguments: self.arguments.clone() }
    }

    pub fn holds(&self) -> Literal {
        Literal::Atom(Sign::Positive, self.clone())
    }

    pub fn fails(&self) -> Literal {
        Literal::Atom(Sign::Negative, self.clone())
    }
}

/// `value comparison term`, for the value of an aggregate.
pub(crate) type Guard = (Comparison, Term);

#[derive(Clone, Debug)]
pub(crate) enum Literal {
    Atom(Sign, Atom),
    Compare(Comparison, Term, Term),
    /// The first term is in the interval from the second to the third.
    Range([Term; 3], SiteId),
    /// The term fails at least one of the guards.
    Outside(Term, Vec<Guard>),
    Call(Call),
}

/// A call of one of the user's functions.
#[derive(Clone, Debug)]
pub(crate) struct Call {
    pub function: FunctionId,
    pub result: Term,
    pub arguments: Vec<Term>,
    pub wanted: Wanted,
}

impl Literal {
    pub fn never() -> Self {
        Self::Compare(Comparison::Less, Term::integer(0), Term::integer(0))
    }

    pub fn terms(&self) -> Vec<&Term> {
        match self {
            Self::Atom(_, atom) => atom.arguments.iter().collect(),
            Self::Compare(_, left, right) => vec![left, right],
            Self::Range(terms, _) => terms.iter().collect(),
            Self::Call(call) => std::iter::once(&call.result).chain(&call.arguments).collect(),
            Self::Outside(term, guards) => guards.iter().map(|(_, term)| term).chain([term]).collect(),
        }
    }

    pub fn atom(&self) -> Option<(Sign, &Atom)> {
        if let Self::Atom(sign, atom) = self { Some((*sign, atom)) } else { None }
    }

    pub fn positive(&self) -> Option<&Atom> {
        if let Self::Atom(Sign::Positive, atom) = self { Some(atom) } else { None }
    }
}

pub(crate) fn variables_of<'a>(literals: impl IntoIterator<Item = &'a Literal>) -> Variables {
    variables(literals.into_iter().flat_map(Literal::terms))
}

#[derive(Clone, Debug)]
pub(crate) struct Element {
    pub tuple: Vec<Term>,
    pub condition: Vec<Literal>,
}

/// How an aggregate or a conditional literal was written, so that a reason can quote it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Origin {
    pub span: Span,
    /// How many plain literals come before it in the body.
    pub position: usize,
    /// Whether its elements were written without tuples, so that the compiler has made those.
    pub counts_literals: bool,
    /// Whether it stands for the bounds of a head.
    pub is_head: bool,
    /// Whether the compiler has added a second element, for the running values of a period.
    pub is_folded: bool,
}

/// A body literal with local variables.
#[derive(Clone, Debug)]
pub(crate) enum Compound {
    Aggregate {
        sign: Sign,
        function: Function,
        guards: Vec<Guard>,
        elements: Vec<Element>,
        origin: Origin,
    },
    /// For every instance of the condition, some instance of one of the alternatives holds.
    Conditional {
        alternatives: Vec<Vec<Literal>>,
        condition: Vec<Literal>,
        origin: Origin,
    },
}

impl Compound {
    pub fn origin(&self) -> Origin {
        let (Self::Aggregate { origin, .. } | Self::Conditional { origin, .. }) = self;
        *origin
    }

    pub fn is_statistic(&self) -> bool {
        matches!(self, Self::Aggregate { function, .. } if function.is_statistic())
    }

    /// Whether one of its elements is the one that the compiler has added for the running values of a period.
    pub fn has_running_values_in(&self, element: &Element) -> bool {
        matches!(self, Self::Aggregate { elements, origin, .. } if origin.is_folded && std::ptr::eq(element, &elements[1]))
    }

    pub fn guards(&self) -> &[Guard] {
        if let Self::Aggregate { guards, .. } = self { guards } else { &[] }
    }

    pub fn literals(&self) -> Vec<&Literal> {
        match self {
            Self::Aggregate { elements, .. } => elements.iter().flat_map(|element| &element.condition).collect(),
            Self::Conditional { alternatives, condition, .. } => {
                alternatives.iter().flatten().chain(condition).collect()
            }
        }
    }

    pub fn literals_mut(&mut self) -> Vec<&mut Literal> {
        match self {
            Self::Aggregate { elements, .. } => {
                elements.iter_mut().flat_map(|element| &mut element.condition).collect()
            }
            Self::Conditional { alternatives, condition, .. } => {
                alternatives.iter_mut().flatten().chain(condition).collect()
            }
        }
    }

    /// All terms of the compound except its guards.
    pub fn inner_terms(&self) -> Vec<&Term> {
        let mut terms: Vec<_> = self.literals().into_iter().flat_map(Literal::terms).collect();
        if let Self::Aggregate { elements, .. } = self {
            terms.extend(elements.iter().flat_map(|element| &element.tuple));
        }
        terms
    }

    /// The global variables that the elements depend on. Each combination of their values is one *group*.
    pub fn key(&self, globals: &Variables) -> Variables {
        &variables(self.inner_terms()) & globals
    }
}

/// An aggregate whose elements have become the rules of a predicate.
#[derive(Clone, Debug)]
pub(crate) struct Lookup {
    pub sign: Sign,
    pub function: Function,
    pub members: PredicateId,
    pub key: Vec<Term>,
    pub guards: Vec<Guard>,
    /// Whether the aggregate binds the variables of a guard, as in `N = #count { ... }`.
    pub assigns: bool,
    /// Whether it is negated, once or twice, and its elements depend on the head of its own rule.
    pub circular: bool,
    /// If the members are open: an atom that holds for every group which the rule may need.
    pub domain: Option<Atom>,
    /// If the members are open: the predicate that replaces the aggregate in ground rules.
    pub stand_in: Option<PredicateId>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Body {
    pub literals: Vec<Literal>,
    /// Lowering turns these into literals and lookups.
    pub compounds: Vec<Compound>,
    pub lookups: Vec<Lookup>,
}

impl From<Vec<Literal>> for Body {
    fn from(literals: Vec<Literal>) -> Self {
        Self { literals, ..Self::default() }
    }
}

impl Body {
    pub fn with(&self, more: impl IntoIterator<Item = Literal>) -> Self {
        let mut body = self.clone();
        body.literals.extend(more);
        body
    }

    /// The terms whose variables are global.
    pub fn global_terms(&self) -> impl Iterator<Item = &Term> {
        let guards = self
            .compounds
            .iter()
            .flat_map(Compound::guards)
            .chain(self.lookups.iter().flat_map(|lookup| &lookup.guards));
        let keys = self.lookups.iter().flat_map(|lookup| &lookup.key);
        self.literals.iter().flat_map(Literal::terms).chain(guards.map(|(_, term)| term)).chain(keys)
    }

    /// The literals inside its compounds.
    pub fn inner_literals(&self) -> impl Iterator<Item = &Literal> {
        self.compounds.iter().flat_map(Compound::literals)
    }

    /// Each predicate that the body reads.
    pub fn reads(&self) -> impl Iterator<Item = PredicateId> {
        let atoms = self.literals.iter().chain(self.inner_literals()).filter_map(Literal::atom);
        let looked_up = self
            .lookups
            .iter()
            .flat_map(|lookup| lookup.domain.iter().map(|atom| atom.predicate).chain([lookup.members]));
        atoms.map(|(_, atom)| atom.predicate).chain(looked_up)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Rule {
    pub kind: RuleKind,
    pub heads: Vec<Atom>,
    pub body: Body,
    pub statement: StatementId,
}

impl Rule {
    pub fn global_terms(&self) -> impl Iterator<Item = &Term> {
        self.heads.iter().flat_map(|head| &head.arguments).chain(self.body.global_terms())
    }

    /// Whether the rule has no variable, aggregate or call, and so at most one instance.
    pub fn is_ground(&self) -> bool {
        self.body.compounds.is_empty()
            && self.body.lookups.is_empty()
            && variables(self.global_terms()).is_empty()
            && !self.body.literals.iter().any(|literal| matches!(literal, Literal::Call(_)))
    }

    /// Whether the rule derives its one head atom whenever its body holds.
    pub fn is_normal(&self) -> bool {
        self.kind == RuleKind::Disjunctive && self.heads.len() == 1
    }
}

/// The rules of a program, at any stage of its compilation.
#[derive(Clone, Debug, Default)]
pub(crate) struct Rules {
    pub predicates: Vec<Predicate>,
    pub rules: Vec<Rule>,
    /// The predicates that only say which groups of an aggregate or a condition to ground.
    pub domains: BTreeSet<PredicateId>,
    /// The predicates that stand for a body or a condition which several rules of one statement share. Each has
    /// one rule, with the same variables as those that read it.
    pub shared_bodies: BTreeSet<PredicateId>,
    /// The internal predicates whose facts the session supplies, such as those about the past.
    pub supplied: BTreeSet<PredicateId>,
    /// Those of them of which the session may give one fact several times.
    pub bags: BTreeSet<PredicateId>,
    /// The predicate that holds if a settled constraint is violated.
    pub violated: Option<PredicateId>,
    variables: u32,
}

impl std::ops::Index<PredicateId> for Rules {
    type Output = Predicate;

    fn index(&self, id: PredicateId) -> &Predicate {
        &self.predicates[id.index()]
    }
}

impl std::ops::IndexMut<PredicateId> for Rules {
    fn index_mut(&mut self, id: PredicateId) -> &mut Predicate {
        &mut self.predicates[id.index()]
    }
}

impl Rules {
    pub fn ids(&self) -> impl Iterator<Item = PredicateId> + use<> {
        (0..self.predicates.len()).map(PredicateId::at)
    }

    pub fn variable(&mut self) -> Variable {
        self.variables += 1;
        Variable(self.variables)
    }

    /// An atom that matches every atom of a predicate, as its arguments are new variables.
    pub fn any_atom(&mut self, predicate: PredicateId) -> Atom {
        Atom { predicate, arguments: (0..self[predicate].arity).map(|_| self.variable().into()).collect() }
    }

    /// Adds a predicate that shots may state facts of.
    pub fn declare(&mut self, name: String, arity: usize) -> PredicateId {
        self.predicates.push(Predicate {
            name,
            arity,
            settled: true,
            shown: false,
            hidden: false,
            remembered: false,
            projected: false,
            defined: false,
            scc: usize::MAX,
            role: Role::Atom,
            statement: None,
        });
        PredicateId::at(self.predicates.len() - 1)
    }

    /// Adds an internal predicate whose facts the session supplies.
    pub fn supply(&mut self, purpose: &str, arity: usize) -> PredicateId {
        let id = self.declare(format!("#{purpose}{}", self.predicates.len()), arity);
        self.supplied.insert(id);
        id
    }

    /// Adds an internal predicate that abbreviates the bodies of its rules.
    pub fn define(&mut self, purpose: &str, arity: usize, role: Role, statement: StatementId) -> PredicateId {
        let id = self.declare(format!("#{purpose}{}", self.predicates.len()), arity);
        self[id] = Predicate { defined: true, role, statement: Some(statement), ..self[id].clone() };
        id
    }

    /// An atom of a new internal predicate, over these variables.
    pub fn abbreviation(&mut self, purpose: &str, variables: &Variables, statement: StatementId) -> Atom {
        Atom { predicate: self.define(purpose, variables.len(), Role::Atom, statement), arguments: terms_of(variables) }
    }

    /// Adds a normal rule, or without a head a constraint.
    pub fn derive(&mut self, head: Option<&Atom>, body: impl Into<Body>, statement: StatementId) {
        self.rules.push(Rule {
            kind: RuleKind::Disjunctive,
            heads: head.into_iter().cloned().collect(),
            body: body.into(),
            statement,
        });
    }

    pub fn projects(&self) -> bool {
        self.predicates.iter().any(|predicate| predicate.projected || matches!(predicate.role, Role::Project(_)))
    }

    pub fn is_settled(&self, body: &Body) -> bool {
        body.reads().all(|predicate| self[predicate].settled)
    }

    /// Whether the rules of each predicate that `is_member` accepts read only such predicates.
    pub fn is_closed(&self, is_member: impl Fn(PredicateId) -> bool) -> bool {
        let mut rules = self.rules.iter().filter(|rule| rule.heads.iter().any(|head| is_member(head.predicate)));
        rules.all(|rule| rule.body.reads().all(&is_member))
    }

    /// By predicate: the positions of the rules that have it in their head.
    pub fn by_head(&self) -> Vec<Vec<usize>> {
        let mut by_head = vec![Vec::new(); self.predicates.len()];
        for (index, rule) in self.rules.iter().enumerate() {
            for head in &rule.heads {
                let rules = &mut by_head[head.predicate.index()];
                if rules.last() != Some(&index) {
                    rules.push(index);
                }
            }
        }
        by_head
    }
}
