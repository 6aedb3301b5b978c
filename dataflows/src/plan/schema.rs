//! The predicates, and the shapes of the ground rules over them.

use super::{Comparison, Function, PredicateId, StatementId};
use crate::values::{Symbols, Value};

/// What the OPT and the hand-off know of a program.
#[derive(Clone, Debug, Default)]
pub struct Schema {
    /// The predicates, by [`PredicateId`].
    pub predicates: Vec<Predicate>,
    /// The open rules, by [`TemplateId`](super::TemplateId).
    pub templates: Vec<Template>,
    /// Whether the program has a `#project` statement.
    pub projects: bool,
}

/// A predicate.
#[derive(Clone, Debug)]
pub struct Predicate {
    /// Its name, with a leading `-` under classical negation.
    pub name: String,
    /// The number of arguments.
    pub arity: usize,
    /// Whether the facts alone decide it.
    pub settled: bool,
    /// Whether answers list its atoms.
    pub shown: bool,
    /// Whether answers can list its atoms apart from the shown ones.
    pub hidden: bool,
    /// Whether later shots look back at its atoms.
    pub remembered: bool,
    /// Whether `#project` names it.
    pub projected: bool,
    /// Whether it only abbreviates the bodies of its rules, which are normal and never reach it
    /// again but through another kind of predicate. The hand-off defines such atoms on demand.
    pub defined: bool,
    /// Its strongly connected component (SCC): predicates that depend on each other have the same number.
    pub scc: usize,
    /// What its atoms stand for.
    pub role: Role,
    /// The statement that it was added for.
    pub statement: Option<StatementId>,
}

/// What the atoms of a predicate stand for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// Themselves.
    Atom,
    /// Members of the group that their first arguments name: the tuples of an aggregate, or the
    /// alternatives of a disjunction with conditions.
    Member {
        /// The number of arguments that name the group.
        key: usize,
    },
    /// An aggregate. The arguments name a group and give the guards' terms. No rule derives it.
    Aggregate(Aggregate),
    /// The term in their one argument, to be shown.
    Term,
    /// A tuple of a weak constraint: weight, level, and further terms.
    Cost,
    /// An edge of `#edge`.
    Edge,
    /// The arguments of an atom of this predicate, then bias, priority and modifier.
    Heuristic(PredicateId),
    /// The arguments of an atom of this predicate, to project on.
    Project(PredicateId),
}

/// An aggregate over open atoms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Aggregate {
    /// The aggregate function.
    pub function: Function,
    /// The predicate of its tuples.
    pub members: PredicateId,
    /// How the value compares to each guard's term.
    pub guards: Vec<Comparison>,
    /// The SCC of its rule's head, if the tuples depend on that in turn.
    pub recursive: Option<usize>,
    /// Whether it stands for a conditional literal `h : c`. It then has a tuple of weight -1 for each instance
    /// of `c`, and one of weight 1 for each instance of `h`. It holds if each true instance of `c` has a true
    /// `h`. The sum of the weights only bounds that.
    pub is_conditional: bool,
}

/// The negations before an atom.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sign {
    /// `a`
    Positive,
    /// `not a`
    Negative,
    /// `not not a`
    Double,
}

impl Sign {
    /// The sign with one more `not`.
    pub fn negated(self) -> Self {
        if self == Self::Negative { Self::Double } else { Self::Negative }
    }

    /// Whether the literal holds for an atom with this truth value.
    #[inline]
    pub fn holds(self, truth: bool) -> bool {
        truth != (self == Self::Negative)
    }

    /// The words before the atom.
    pub fn prefix(self) -> &'static str {
        match self {
            Self::Positive => "",
            Self::Negative => "not ",
            Self::Double => "not not ",
        }
    }
}

/// How a ground rule treats its head.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleKind {
    /// At least one head atom holds. Without any, the rule is a constraint.
    Disjunctive,
    /// The head atom may hold.
    Choice,
    /// The head atom is an alternative of the [`RuleKind::Alternatives`] rule of its group, and
    /// may hold only if the body does.
    Offer,
    /// At least one member of a group holds. The group is of this predicate, and is named by the
    /// arguments of the one body atom.
    Alternatives(PredicateId),
    /// If no other rule derives the head atom, it has this value.
    External(ExternalValue),
}

/// The value of an external.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExternalValue {
    /// It is false, whatever other value it is given.
    Released,
    /// It holds.
    True,
    /// It does not hold.
    False,
    /// It may hold.
    Free,
}

impl ExternalValue {
    /// Each value, with its name in a program.
    pub const ALL: [(Self, &str); 4] =
        [(Self::Released, "release"), (Self::True, "true"), (Self::False, "false"), (Self::Free, "free")];
}

impl From<Option<bool>> for ExternalValue {
    fn from(truth: Option<bool>) -> Self {
        truth.map_or(Self::Free, |truth| if truth { Self::True } else { Self::False })
    }
}

/// An argument of an atom in a template.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Argument {
    /// A column of the instance.
    Column(usize),
    /// The same in every instance.
    Constant(Value),
}

/// An atom in a template.
#[derive(Clone, Debug)]
pub struct AtomPattern {
    /// Its predicate.
    pub predicate: PredicateId,
    /// Where its arguments come from.
    pub arguments: Vec<Argument>,
}

impl AtomPattern {
    /// Writes the arguments for one instance.
    #[inline]
    pub(crate) fn fill(&self, instance: &[Value], arguments: &mut Vec<Value>) {
        arguments.clear();
        arguments.extend(self.arguments.iter().map(|argument| match *argument {
            Argument::Column(column) => instance[column],
            Argument::Constant(value) => value,
        }));
    }
}

/// An open rule, with the columns of an instance in place of its terms.
#[derive(Clone, Debug)]
pub struct Template {
    /// How the head is treated.
    pub kind: RuleKind,
    /// The head atoms.
    pub heads: Vec<AtomPattern>,
    /// The body literals.
    pub body: Vec<(Sign, AtomPattern)>,
    /// The number of columns of an instance.
    pub width: usize,
    /// The statement that it comes from.
    pub statement: StatementId,
}

impl Template {
    /// The head atoms, and then those of the body.
    pub(crate) fn atoms(&self) -> impl Iterator<Item = &AtomPattern> {
        self.heads.iter().chain(self.body.iter().map(|(_, pattern)| pattern))
    }
}

impl Predicate {
    /// Whether the compiler added it. Such names start with `#`, which no program can write.
    pub fn is_internal(&self) -> bool {
        self.name.starts_with('#')
    }

    /// Whether it must be known which of its atoms are true.
    pub fn is_listed(&self) -> bool {
        self.shown || self.hidden || self.remembered
    }

    /// The text of one of its atoms.
    pub fn spell(&self, arguments: &[Value], symbols: &Symbols) -> String {
        let mut text = String::new();
        symbols.write_atom(&self.name, arguments, &mut text);
        text
    }

    /// What an answer lists for one of its atoms.
    pub fn show(&self, arguments: &[Value], symbols: &Symbols) -> String {
        let mut text = String::new();
        self.write_shown(arguments, symbols, &mut text);
        text
    }

    /// Appends what an answer lists for one of its atoms.
    pub fn write_shown(&self, arguments: &[Value], symbols: &Symbols, out: &mut String) {
        if self.role == Role::Term {
            symbols.write(arguments[0], out)
        } else {
            symbols.write_atom(&self.name, arguments, out)
        }
    }
}

impl std::ops::Index<PredicateId> for Schema {
    type Output = Predicate;

    #[inline]
    fn index(&self, id: PredicateId) -> &Predicate {
        &self.predicates[id.index()]
    }
}
