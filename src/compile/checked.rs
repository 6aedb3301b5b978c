//! A program after parsing and checking, which does not depend on any options and which sessions can share.

use std::sync::OnceLock;

use hashbrown::HashMap;
use overground_dataflows::plan::{PredicateId, StatementId};
use overground_dataflows::rows::Changes;
use overground_dataflows::values::{Symbols, Value};

use super::callees::Callee;
use super::dependencies::{Towards, reachable};
use super::externals::Externals;
use super::generations::Generations;
use super::incmode::Incmode;
use super::ir::{Rules, Term};
use super::keeping::Keep;
use super::load::Origin;
use super::lookback;
use super::shown::may_match;
use super::switches::gate_of;
use super::uses::Uses;
use super::written::Written;
use crate::options::Parts;
use crate::syntax::ast::Signature;
use crate::syntax::{Constants, Diagnostic, Sources, Span};

/// A program that is well formed and safe.
pub(crate) struct Checked {
    pub(super) origin: Origin,
    /// A hash of its texts and constants.
    pub hash: u64,
    pub sources: Sources,
    pub symbols: Symbols,
    pub constants: Constants,
    pub rules: Rules,
    pub(super) written: OnceLock<Written>,
    pub(super) uses: OnceLock<Uses>,
    /// The predicates that `#defined` names.
    pub(super) defined: hashbrown::HashSet<PredicateId>,
    /// The predicates that `#show` names, each with the place of that statement.
    pub(super) shown: HashMap<PredicateId, Span>,
    pub signatures: HashMap<Signature, PredicateId>,
    /// The arities with which the rules and directives use each name.
    pub arities: HashMap<String, Vec<usize>>,
    pub facts: Vec<(PredicateId, Changes)>,
    pub externals: Externals,
    pub parts: Parts,
    pub generations: Generations,
    pub(super) statements: Vec<Span>,
    pub sites: Vec<Span>,
    /// Whether every predicate is shown, as the program has no `#show` that hides any.
    pub shows_all: bool,
    pub lookbacks: lookback::Lookbacks,
    /// The functions that its rules call, by id.
    pub functions: Vec<(String, Callee)>,
    pub has_query: bool,
    /// Whether a body has a `#count` or a `#sum`.
    pub counts_or_sums: bool,
    pub incmode: Option<Incmode>,
    pub warnings: Vec<String>,
}

impl Checked {
    /// `file:line:column`, and the text, of a statement.
    pub fn describe(&self, statement: StatementId) -> (String, String) {
        self.span_of(statement)
            .map_or_else(Default::default, |span| (self.sources.place(span), self.sources.quote(span)))
    }

    /// `file:line`, and the text, of each statement that has rules.
    pub fn statements(&self) -> impl Iterator<Item = (String, &str)> {
        self.sources.lines(&self.statements).zip(self.statements.iter().map(|&span| self.sources.text_of(span)))
    }

    /// What each of its windows keeps.
    pub fn keeps(&self) -> impl Iterator<Item = Keep> {
        self.lookbacks.windows.iter().map(|window| Keep::of_window(window, &self.rules, &self.symbols))
    }

    /// Whether answers leave out the atoms of a predicate.
    pub fn hides(&self, signature: &Signature) -> bool {
        self.signatures.get(signature).map_or(!self.shows_all, |&id| !self.rules[id].shown)
    }

    /// By predicate: whether the atoms of some others depend on it, in the same shot or through a window.
    pub fn feeding(&self, wanted: &[PredicateId]) -> Vec<bool> {
        let mut seeds = wanted.to_vec();
        loop {
            let feeds = reachable(&self.rules, seeds.clone(), Towards::Bodies);
            let is_read = |window: &&lookback::Lookback| feeds[window.facts.index()];
            let earlier = self.lookbacks.windows.iter().filter(is_read).map(|window| window.predicate);
            let remembered = self.lookbacks.derived.iter().filter(|(own, _)| feeds[own.index()]).map(|it| it.1);
            let known = seeds.len();
            seeds.extend(earlier.chain(remembered).filter(|id| !feeds[id.index()]));
            if seeds.len() == known {
                return feeds;
            }
        }
    }

    pub fn written(&self) -> &Written {
        self.written.get_or_init(|| Written::new(&self.rules))
    }

    pub fn uses(&self) -> &Uses {
        self.uses
            .get_or_init(|| Uses::new((&self.rules, &self.statements), &self.lookbacks, &self.defined, &self.shown))
    }

    /// The predicates that stand for the `#show` statements whose term may have this name and arity. A term without
    /// arguments is its own name.
    pub fn showing(&self, name: Value, arity: usize, symbols: &Symbols) -> Vec<PredicateId> {
        let heads = self.written().shown_terms().iter().map(|&position| &self.rules.rules[position].heads[0]);
        let mut predicates = Vec::from_iter(
            heads.filter(|head| may_match(&head.arguments[0], name, arity, symbols)).map(|head| head.predicate),
        );
        predicates.dedup();
        predicates
    }

    /// Whether the `#show` statement that a predicate stands for spells out the name of its term, as `#show X : p(X).`
    /// does not.
    pub fn shows_by_name(&self, predicate: PredicateId) -> bool {
        let mut heads = self.written().rules_of(predicate).iter().map(|&position| &self.rules.rules[position].heads[0]);
        heads.any(|head| matches!(head.arguments[0], Term::Value(_) | Term::Function(..)))
    }

    /// Where a statement is in the text. `None` for the built-in constraint against `p` together with `-p`.
    pub fn span_of(&self, statement: StatementId) -> Option<Span> {
        self.statements.get(statement.index()).copied()
    }

    /// `file:line` of a statement.
    pub fn line_of(&self, statement: StatementId) -> String {
        self.span_of(statement).map_or("<built in>".into(), |span| self.sources.line(span))
    }

    pub fn has_part(&self, Signature { name, arity }: &Signature) -> bool {
        (name.as_str(), *arity) == ("base", 0) || self.signatures.contains_key(&gate_of(name, *arity))
    }

    /// Whether the program has a `#project` statement.
    pub fn projects(&self) -> bool {
        self.rules.projects()
    }
}

pub(crate) fn undefined_operation(span: Span) -> Diagnostic {
    Diagnostic::new(span, "an operation is undefined here, so the instance is dropped").help(
        "arithmetic, weights and intervals need integers, a divisor must not be 0, and `@string` makes text of a term",
    )
}
