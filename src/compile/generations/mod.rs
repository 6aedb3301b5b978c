//! `--parts ordered`: a rule sees only the atoms that its own generation of parts, or an earlier one, gives.
//!
//! A literal that `foresight` finds may match a later atom reads a predicate of its own instead:
//!
//! ```text
//! :- open(t), not key(_).       :- open(T), not #seen(T).
//!                               #seen(T) :- key(K), #given(K,G), #program step(T), G <= T.
//! { key(t) }.                   { key(T) } :- #program step(T).
//!                               #given(T,T) :- #program step(T), key(T).
//! ```
//!
//! `#given` is `key` with one more argument, the generation that gives the atom. The session adds each fact of `key` to
//! it with generation 0. Under `incmode`, the generation of `step(t)` and `check(t)` is `t`. That of any other instance
//! of a part is a switch, which the session sets to the time point at which the instance came on.
//!
//! Invariant: each atom of the user's has the rules that it had, so only what they read has changed.

mod foresight;
mod narrowing;

use std::collections::{BTreeMap, BTreeSet};

use foresight::Givers;
use hashbrown::HashMap;
use overground_dataflows::plan::{Comparison, ExternalValue, PredicateId, Role, RuleKind, StatementId};

use super::dependencies::scc_numbers;
use super::ir::{Atom, Compound, Literal, Rule, Rules, Term};
use super::switches::{gate_of, generation_of, part_of};
use crate::syntax::ast::Signature;

/// The facts that a session must supply for ordered parts.
#[derive(Default)]
pub(crate) struct Generations {
    /// By gate: the predicate that has its arguments and then the generation of that instance.
    pub of_guards: BTreeMap<PredicateId, PredicateId>,
    /// By predicate: the one that has its arguments and then the generation that gives the atom.
    pub given: BTreeMap<PredicateId, PredicateId>,
    /// The predicate whose facts are no atoms of the first generation, as each step states its own.
    pub query: Option<PredicateId>,
    /// For each `#seen`: further literals of its rule. They only save work, so reasons go without them.
    narrowings: BTreeMap<PredicateId, Vec<Literal>>,
}

impl Generations {
    /// Whether a predicate stands for an atom as a generation sees it.
    pub fn is_seen(&self, predicate: PredicateId) -> bool {
        self.narrowings.contains_key(&predicate)
    }

    pub(super) fn narrow(&self, rules: &mut Rules) {
        for rule in &mut rules.rules {
            if let Some(literals) = rule.heads.first().and_then(|head| self.narrowings.get(&head.predicate)) {
                rule.body.literals.extend_from_slice(literals);
            }
        }
    }

    /// The user's predicate that one of `given` stands for.
    pub fn original(&self, given: PredicateId) -> Option<PredicateId> {
        self.given.iter().find(|&(_, &own)| own == given).map(|(&original, _)| original)
    }
}

/// The part that a rule is in.
#[derive(Clone)]
enum Place {
    Base,
    /// `step(t)` or `check(t)` under `incmode`, with its gate.
    Step(Atom),
    /// Any other part, with its gate.
    Part(Atom),
}

impl Place {
    fn gate(&self) -> Option<&Atom> {
        if let Self::Step(gate) | Self::Part(gate) = self { Some(gate) } else { None }
    }

    fn parameters(&self) -> &[Term] {
        self.gate().map_or(&[], |gate| &gate.arguments)
    }
}

struct Ordering<'a> {
    rules: &'a mut Rules,
    generations: Generations,
    givers: Givers,
    /// By predicate: the number of its SCC.
    sccs: Vec<usize>,
    /// For each predicate that stands for a negated atom with `_`: its own arguments, and that atom.
    wildcards: HashMap<PredicateId, (Vec<Term>, Atom)>,
}

/// `queries` are the statements that show atoms of all generations. The rules must be safe.
pub(super) fn order(
    rules: &mut Rules,
    signatures: &mut HashMap<Signature, PredicateId>,
    wildcards: impl Iterator<Item = PredicateId>,
    queries: &BTreeSet<StatementId>,
    is_incmode: bool,
) -> Generations {
    let steps = ["check", "step"].map(|name| signatures.get(&gate_of(name, 1)).copied().filter(|_| is_incmode));
    let mut generations = Generations::default();
    for gate in rules.ids().filter(|&id| !steps.contains(&Some(id))) {
        if let Some(signature) = part_of(&rules[gate].name).map(|part| generation_of(part, rules[gate].arity)) {
            let generation = rules.declare(signature.name.clone(), signature.arity);
            rules.supplied.insert(generation);
            signatures.insert(signature, generation);
            generations.of_guards.insert(gate, generation);
        }
    }
    let by_head = rules.by_head();
    let place = |rule| match gate(rule, rules, &by_head) {
        None => Place::Base,
        Some(gate) if steps.contains(&Some(gate.predicate)) => Place::Step(gate.clone()),
        Some(gate) => Place::Part(gate.clone()),
    };
    let mut places = Vec::from_iter(rules.rules.iter().map(place));
    let definition = |predicate: PredicateId| {
        let rule = &rules.rules[by_head[predicate.index()][0]];
        Some((predicate, (rule.heads[0].arguments.clone(), rule.body.literals[0].positive()?.clone())))
    };
    let wildcards = wildcards.filter_map(definition).collect();
    let sccs = scc_numbers(rules, |_| true);
    let mut written = std::mem::take(&mut rules.rules);
    let count = written.len();
    if let Some(check) = steps[0] {
        let query = signatures[&Signature::new("query", false, 1)];
        let gate = rules.any_atom(check);
        let (heads, body) = (vec![gate.of(query)], vec![gate.holds()].into());
        written.push(Rule { kind: RuleKind::Choice, heads, body, statement: StatementId::default() });
        places.push(Place::Step(gate));
        generations.query = Some(query);
    }
    let givers = Givers::new(written.iter().zip(&places), rules);
    let mut ordering = Ordering { rules, generations, givers, sccs, wildcards };
    for (rule, place) in written.iter_mut().zip(&places).filter(|(rule, _)| !queries.contains(&rule.statement)) {
        ordering.limit_reads(rule, place);
    }
    for (rule, place) in written.iter().zip(&places) {
        ordering.give_heads(rule, place);
    }
    written.truncate(count);
    ordering.let_later_defaults_count(&mut written, &places);
    ordering.rules.rules.splice(..0, written);
    ordering.generations
}

/// The gate of a rule, which may be in a body that it shares.
fn gate<'a>(rule: &'a Rule, rules: &'a Rules, by_head: &[Vec<usize>]) -> Option<&'a Atom> {
    rule.body.literals.iter().filter_map(Literal::positive).find_map(|atom| {
        if rules.shared_bodies.contains(&atom.predicate) {
            return gate(&rules.rules[by_head[atom.predicate.index()][0]], rules, by_head);
        }
        part_of(&rules[atom.predicate].name).map(|_| atom)
    })
}

fn with_argument(atom: &Atom, predicate: PredicateId, last: Term) -> Atom {
    Atom { predicate, arguments: [&atom.arguments[..], &[last]].concat() }
}

impl Ordering<'_> {
    /// The generation of a place, and the literal that binds it and the parameters.
    fn generation(&mut self, place: &Place) -> (Term, Option<Literal>) {
        match place {
            Place::Base => (Term::integer(0), None),
            Place::Step(gate) => (gate.arguments[0].clone(), Some(gate.holds())),
            Place::Part(gate) => {
                let (predicate, generation) = (self.generations.of_guards[&gate.predicate], self.rules.variable());
                (generation.into(), Some(with_argument(gate, predicate, generation.into()).holds()))
            }
        }
    }

    /// Whether the compiler has made the rule for a window, for `_` or for a domain. Rules of any part may read it.
    fn is_common(&self, rule: &Rule) -> bool {
        rule.heads.iter().map(|head| head.predicate).any(|head| {
            self.rules[head].defined && self.rules[head].role == Role::Atom && !self.rules.shared_bodies.contains(&head)
        })
    }

    fn limit_reads(&mut self, rule: &mut Rule, place: &Place) {
        let is_given_by_parts =
            |read| self.givers.has(self.wildcards.get(&read).map_or(read, |(_, atom)| atom.predicate));
        if self.is_common(rule) || !rule.body.reads().any(is_given_by_parts) {
            return;
        }
        // A recursive atom would make `#seen` part of the recursion, and the condition of an external need not be true.
        let recursions = Vec::from_iter(rule.heads.iter().map(|head| self.sccs[head.predicate.index()]));
        let is_external = matches!(rule.kind, RuleKind::External(_));
        let around = rule.body.literals.clone();
        let mut limit = |literals: &mut [Literal], outer: &[Literal]| {
            let mut context = [outer, literals].concat();
            let comparisons = Vec::from_iter(context.iter().filter(|literal| literal.atom().is_none()).cloned());
            context.retain(|literal| match (literal.atom(), literal.positive()) {
                (None, _) => true,
                (_, Some(atom)) if !is_external => {
                    self.sccs.get(atom.predicate.index()).is_some_and(|scc| !recursions.contains(scc))
                        && !self.givers.may_be_later(atom, place, &comparisons)
                }
                _ => false,
            });
            for literal in literals {
                if let Literal::Atom(_, atom) = literal {
                    self.limit_read(atom, place, &context, rule.statement);
                }
            }
        };
        limit(&mut rule.body.literals, &[]);
        for compound in &mut rule.body.compounds {
            match compound {
                Compound::Aggregate { elements, origin, .. } => {
                    for condition in elements.iter_mut().map(|element| &mut element.condition) {
                        // The bounds of a choice count the atoms that the choice itself gives.
                        let is_own = origin.is_head && condition.last().and_then(Literal::positive).is_some();
                        let length = condition.len() - usize::from(is_own);
                        limit(&mut condition[..length], &around);
                    }
                }
                Compound::Conditional { alternatives, condition, .. } => {
                    limit(condition, &around);
                    for alternative in alternatives {
                        limit(alternative, &[&around[..], condition].concat());
                    }
                }
            }
        }
    }

    /// Replaces an atom of a body by one that holds only if the rule's generation sees it, unless it always does.
    fn limit_read(&mut self, atom: &mut Atom, place: &Place, context: &[Literal], statement: StatementId) {
        let wildcard = self.wildcards.get(&atom.predicate).cloned();
        let read =
            wildcard.as_ref().map_or_else(|| atom.clone(), |(kept, inner)| substituted(inner, kept, &atom.arguments));
        if !self.givers.may_be_later(&read, place, context) {
            return;
        }
        let (kept, inner) = wildcard.unwrap_or_else(|| {
            let any = self.rules.any_atom(atom.predicate);
            (any.arguments.clone(), any)
        });
        let arity = inner.arguments.len() + 1;
        let given = *self.generations.given.entry(inner.predicate).or_insert_with(|| self.rules.supply("given", arity));
        let (then, (now, binder)) = (Term::from(self.rules.variable()), self.generation(place));
        let mut body = vec![inner.holds(), with_argument(&inner, given, then.clone()).holds()];
        body.extend(binder.into_iter().chain([Literal::Compare(Comparison::AtMost, then, now)]));
        let implied = narrowing::implied(&kept, &atom.arguments, place.parameters(), context);
        let narrowing = narrowing::narrowing(self.rules, &body, implied, statement);
        let arguments = [&kept[..], place.parameters()].concat();
        let predicate = self.rules.define("seen", arguments.len(), Role::Atom, statement);
        self.rules.derive(Some(&Atom { predicate, arguments }), body, statement);
        self.generations.narrowings.insert(predicate, narrowing);
        *atom = Atom { predicate, arguments: [&atom.arguments[..], place.parameters()].concat() };
    }

    /// As in clingo, the default of an external is that of the last generation which declares it.
    fn let_later_defaults_count(&mut self, rules: &mut [Rule], places: &[Place]) {
        let mut by_predicate: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (rule, place) in rules.iter_mut().zip(places) {
            if matches!(rule.kind, RuleKind::External(value) if value != ExternalValue::Released) {
                by_predicate.entry(rule.heads[0].predicate).or_default().push((rule, place));
            }
        }
        for (predicate, statements) in by_predicate {
            let (kind, statement) = (statements[0].0.kind, statements[0].0.statement);
            if statements.iter().all(|(rule, _)| rule.kind == kind) || !self.givers.has(predicate) {
                continue;
            }
            let arity = self.rules[predicate].arity;
            let any = self.rules.any_atom(predicate);
            let [declared, replaced] = ["declared", "replaced"].map(|purpose| self.rules.supply(purpose, arity + 1));
            let [first, later] = [(); 2].map(|()| Term::from(self.rules.variable()));
            let mut body = Vec::from([&first, &later].map(|at| with_argument(&any, declared, at.clone()).holds()));
            body.push(Literal::Compare(Comparison::Less, first.clone(), later));
            self.rules.derive(Some(&with_argument(&any, replaced, first)), body, statement);
            for (rule, place) in statements {
                let (generation, binder) = self.generation(place);
                rule.body.literals.extend(binder);
                let declared = with_argument(&rule.heads[0], declared, generation);
                self.rules.derive(Some(&declared), rule.body.clone(), rule.statement);
                rule.body.literals.push(declared.of(replaced).fails());
            }
        }
    }

    /// Adds the rules by which a rule's generation gives its head atoms, as far as any literal asks for that.
    fn give_heads(&mut self, rule: &Rule, place: &Place) {
        for head in &rule.heads {
            let Some(&given) = self.generations.given.get(&head.predicate) else { continue };
            let (generation, binder) = self.generation(place);
            let (given, mut body) = (with_argument(head, given, generation), rule.body.with(binder));
            // As in clingo, a later part may define an external, and the parts that saw the external see that too.
            if let RuleKind::External(_) = rule.kind {
                let declared =
                    given.of(self.rules.define("declared", given.arguments.len(), Role::Atom, rule.statement));
                self.rules[declared.predicate].defined = false;
                let (kind, heads) = (RuleKind::External(ExternalValue::True), vec![declared.clone()]);
                self.rules.rules.push(Rule { kind, heads, body, statement: rule.statement });
                let mut any = self.rules.any_atom(given.predicate);
                let (given, declared) = (any.clone(), any.of(declared.predicate));
                any.arguments.pop();
                self.rules.derive(Some(&given), vec![declared.holds(), any.of(head.predicate).holds()], rule.statement);
                continue;
            }
            if !rule.is_normal() {
                body.literals.push(head.holds());
            }
            self.rules.derive(Some(&given), body, rule.statement);
        }
    }
}

/// The atom with some terms in place of some variables, which stand outside any operation.
fn substituted(atom: &Atom, variables: &[Term], terms: &[Term]) -> Atom {
    fn replace(term: &Term, variables: &[Term], terms: &[Term]) -> Term {
        if let Term::Function(name, arguments) = term {
            return Term::Function(*name, arguments.iter().map(|term| replace(term, variables, terms)).collect());
        }
        let position = variables.iter().position(|variable| variable.as_variable() == term.as_variable());
        position.map_or(term, |position| &terms[position]).clone()
    }
    Atom {
        predicate: atom.predicate,
        arguments: atom.arguments.iter().map(|term| replace(term, variables, terms)).collect(),
    }
}
