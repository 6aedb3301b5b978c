//! The compiler, in the order that a program passes through it:
//!
//! 1. `load`, `constants`, `normalise`, `length` and `safety`, driven by `assemble`, give a [`Checked`] program.
//! 2. `split`, `lower` and `exact`, driven by `lowered`, give a [`Lowered`] one, for a session's options.
//! 3. `plan` gives a dataflow's plan and the OPT's schema, for the sizes of the facts at hand.

mod assemble;
mod binding;
mod bounds;
mod constants;
mod dependencies;
mod exact;
mod explain;
mod incmode;
pub(crate) mod ir;
mod length;
mod load;
pub(crate) mod lookback;
mod lower;
mod normalise;
mod plan;
mod relax;
mod safety;
mod shown;
mod split;
mod switches;
mod uses;
pub(crate) mod written;

use std::sync::OnceLock;

pub(crate) use assemble::{assemble, other_arity};
pub(crate) use binding::bound_variables;
pub(crate) use explain::explain;
use hashbrown::HashMap;
pub(crate) use incmode::Incmode;
use ir::{Atom, Rules, Term};
pub(crate) use load::Input;
use overground_dataflows::plan::{Predicate, PredicateId, Role, StatementId};
use overground_dataflows::rows::Changes;
use overground_dataflows::values::{Symbols, Value};
pub(crate) use plan::{Choices, Planned, Size, plan};
pub(crate) use relax::{InstanceSwitches, Relaxation, Switches};
pub(crate) use switches::{EXTERNAL_VALUES, externals_with, guard_of, is_switch, part_of};
pub(crate) use uses::{InputPredicate, Uses};
use written::Written;

use crate::syntax::ast::Signature;
use crate::syntax::{Constants, Diagnostic, Sources, Span};
use crate::term::Function;

/// A program that is well formed and safe.
pub(crate) struct Checked {
    pub sources: Sources,
    pub symbols: Symbols,
    pub constants: Constants,
    pub rules: Rules,
    written: OnceLock<Written>,
    uses: OnceLock<Uses>,
    /// The predicates that `#defined` names.
    defined: hashbrown::HashSet<PredicateId>,
    pub signatures: HashMap<Signature, PredicateId>,
    /// The arities with which the rules and directives use each name.
    pub arities: HashMap<String, Vec<usize>>,
    pub facts: Vec<(PredicateId, Changes)>,
    externals: hashbrown::HashSet<PredicateId>,
    statements: Vec<Span>,
    pub sites: Vec<Span>,
    /// Whether every predicate is shown, as the program has no `#show` that hides any.
    pub shows_all: bool,
    pub lookbacks: lookback::Lookbacks,
    /// The functions that its rules call, by id.
    pub functions: Vec<(String, Function)>,
    pub has_query: bool,
    /// Whether a body has a `#count` or a `#sum`.
    pub counts_or_sums: bool,
    pub incmode: Option<Incmode>,
    pub warnings: Vec<String>,
}

pub(crate) fn undefined_operation(span: Span) -> Diagnostic {
    Diagnostic::new(span, "an operation is undefined here, so the instance is dropped")
        .help("arithmetic, weights and intervals need integers, and a divisor must not be 0")
}

/// What a session adds to a program.
#[derive(Clone)]
pub(crate) struct Setting {
    pub split: bool,
    /// Predicates that the program does not name, but that need their own id.
    pub declared: Vec<Signature>,
    /// The predicates to show, in place of what the program says.
    pub filter: Option<Vec<Signature>>,
    /// Whether each shown text must have one atom.
    pub merges_shown: bool,
    /// Set for the trials that narrow down a conflict. The program then shows and remembers nothing.
    pub relaxation: Option<Relaxation>,
}

/// Where the true atoms of a predicate are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Holder {
    /// The predicate has no rules, so its atoms are the session's facts.
    Facts,
    SettledLayer,
    /// The predicate is open: the OPT has the atoms that may be true, and the solver says which are.
    Opt,
}

/// A program that is ready to be planned.
pub(crate) struct Lowered {
    rules: Rules,
    /// Whether the rules that are ground already go to the OPT without any join.
    mostly_ground: bool,
    /// By predicate: whether its rules read the current shot alone.
    exact: Vec<bool>,
    /// By predicate: the number of its SCC, which the dataflow evaluates as one loop.
    loops: Vec<usize>,
    /// By predicate: whether it is in the head of a rule.
    has_rules: Vec<bool>,
    /// The predicate whose one argument is any fact that has no predicate of its own.
    pub stray: PredicateId,
    /// The predicates that shots may state. Their ids stay when more are declared.
    pub signatures: HashMap<Signature, PredicateId>,
    pub switches: Option<Switches>,
}

impl Checked {
    /// `file:line:column`, and the text, of a statement.
    pub fn describe(&self, statement: StatementId) -> (String, String) {
        self.statements
            .get(statement.index())
            .map_or_else(Default::default, |&span| (self.sources.place(span), self.sources.quote(span)))
    }

    pub fn written(&self) -> &Written {
        self.written.get_or_init(|| Written::new(&self.rules))
    }

    pub fn uses(&self) -> &Uses {
        self.uses.get_or_init(|| Uses::new(self))
    }

    /// The predicates that stand for the `#show` statements whose term has this name and arity.
    pub fn showing(&self, name: Value, arity: usize, symbols: &Symbols) -> Vec<PredicateId> {
        let has_form = |term: &Term| match term {
            Term::Function(own, arguments) => (*own, arguments.len()) == (name, arity),
            Term::Value(value) if arity == 0 => *value == name,
            Term::Value(value) => {
                matches!(&symbols.parts(*value)[..], [own, rest @ ..] if (*own, rest.len()) == (name, arity))
            }
            _ => false,
        };
        let heads = self.rules.rules.iter().flat_map(|rule| &rule.heads);
        let shown = heads.filter(|head| self.rules[head.predicate].role == Role::Term && has_form(&head.arguments[0]));
        shown.map(|head| head.predicate).collect()
    }

    /// Where a statement is in the text. `None` for the built-in constraint against `p` together with `-p`.
    pub fn span_of(&self, statement: StatementId) -> Option<Span> {
        self.statements.get(statement.index()).copied()
    }

    /// `file:line` of a statement.
    pub fn line_of(&self, statement: StatementId) -> String {
        self.span_of(statement).map_or("<built in>".into(), |span| self.sources.line(span))
    }

    /// Whether the program has an `#external` statement for this predicate.
    pub fn has_externals_of(&self, signature: &Signature) -> bool {
        self.signatures.get(signature).is_some_and(|predicate| self.externals.contains(predicate))
    }

    pub fn has_part(&self, Signature { name, arity }: &Signature) -> bool {
        (name.as_str(), *arity) == ("base", 0) || self.signatures.contains_key(&guard_of(name, *arity))
    }

    /// Whether the program has a `#project` statement.
    pub fn projects(&self) -> bool {
        self.rules.projects()
    }

    /// `symbols` is the session's copy of the table.
    pub fn lower(&self, setting: &Setting, symbols: &Symbols) -> Lowered {
        let (mut rules, mut signatures) = (self.rules.clone(), self.signatures.clone());
        let stray = rules.declare("#stray".into(), 1);
        rules[stray] = Predicate { role: Role::Term, shown: self.shows_all, ..rules[stray].clone() };
        for signature in &setting.declared {
            signatures.entry(signature.clone()).or_insert_with(|| {
                let id = rules.declare(signature.name.clone(), signature.arity);
                if is_switch(&signature.name) {
                    rules.supplied.insert(id);
                } else {
                    rules[id].shown = self.shows_all;
                }
                id
            });
        }
        if let Some(filter) = &setting.filter {
            for predicate in &mut rules.predicates {
                predicate.shown = false;
            }
            for &id in filter.iter().filter_map(|signature| signatures.get(signature)) {
                rules[id].shown = true;
            }
        }
        switches::lower_externals(&mut rules, &signatures, symbols);
        if setting.merges_shown {
            shown::merge(&mut rules, symbols);
        }
        forbid_contradictions(&mut rules, &signatures, StatementId::at(self.statements.len()));
        let switches = setting.relaxation.as_ref().map(|relaxation| relax::relax(&mut rules, relaxation));
        if switches.is_some() {
            for predicate in &mut rules.predicates {
                predicate.shown = false;
                predicate.remembered = false;
            }
        }
        let mostly_ground = split::classify(&mut rules);
        lower::lower(&mut rules, setting.split);
        let loops = dependencies::components(&rules, |_| true);
        let exact = exact::analyse(&mut rules, &loops, setting.split);
        number_components(&mut rules);
        let mut has_rules = vec![false; rules.predicates.len()];
        for head in rules.rules.iter().flat_map(|rule| &rule.heads) {
            has_rules[head.predicate.index()] = true;
        }
        Lowered { rules, mostly_ground, exact, loops, has_rules, stray, signatures, switches }
    }
}

/// `:- p(X), -p(X).` for each predicate that occurs with both signs.
fn forbid_contradictions(rules: &mut Rules, signatures: &HashMap<Signature, PredicateId>, statement: StatementId) {
    for negative in rules.ids() {
        let signature = Signature { name: rules[negative].name.clone(), arity: rules[negative].arity };
        if let Some(&positive) = signatures.get(&signature.complement()).filter(|_| signature.name.starts_with('-')) {
            let arguments: Vec<Term> = (0..signature.arity).map(|_| rules.variable().into()).collect();
            let both = [positive, negative].map(|predicate| Atom { predicate, arguments: arguments.clone() }.holds());
            rules.derive(None, both.to_vec(), statement);
        }
    }
}

/// Numbers the SCCs as the solver sees them. Domain atoms are in no ground rule, so they are no dependency.
fn number_components(rules: &mut Rules) {
    let components = dependencies::components(rules, |read| !rules.domains.contains(&read));
    for (predicate, &component) in rules.predicates.iter_mut().zip(&components) {
        predicate.component = component;
        if let Role::Aggregate(aggregate) = &mut predicate.role {
            aggregate.recursive = aggregate.recursive.map(|_| components[aggregate.members.index()]);
        }
    }
}

impl Lowered {
    pub fn rules(&self) -> usize {
        self.rules.rules.len()
    }

    pub fn holder(&self, predicate: PredicateId) -> Holder {
        match (self.has_rules[predicate.index()], self.rules[predicate].settled) {
            (false, _) => Holder::Facts,
            (true, true) => Holder::SettledLayer,
            (true, false) => Holder::Opt,
        }
    }

    /// All predicates up to the last one that can have facts.
    pub fn with_facts(&self) -> &[Predicate] {
        let supplied = self.rules.supplied.last().copied();
        let last = self.signatures.values().copied().chain(supplied).fold(self.stray, PredicateId::max);
        &self.rules.predicates[..=last.index()]
    }

    pub fn predicates(&self) -> &[Predicate] {
        &self.rules.predicates
    }
}
