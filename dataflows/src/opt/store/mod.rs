//! The atoms and ground rules of the OPT.
//!
//! A rule takes 16 bytes, and 4 for each literal. The indexes that find rules again, `occurrences` and
//! `instances`, are built when a later shot first needs them.
//!
//! Invariant, once a shot has been handed off: an atom has an id exactly while it is stated, pinned, or in a rule that is
//! not forgotten.

mod matches;
mod rule;

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use hashbrown::HashMap;
pub(super) use rule::{Liveness, Rule, Tailoring};

use super::atoms::{Atom, Atoms};
use super::blocks::Block;
use super::ids::{AtomId, END, RuleId};
use super::instances::Instances;
use super::literal::{ATOM_BITS, Literal};
use super::occurrences::{Occurrences, Side};
use super::table::AtomTable;
use crate::plan::{AtomPattern, Predicate, PredicateId, Role, RuleKind, Schema, Sign, Template, TemplateId};
use crate::rows::Pattern;
use crate::values::{LiveValues, Value};

/// A rule, to be read.
#[derive(Clone, Copy)]
pub(crate) struct RuleView<'a> {
    pub kind: RuleKind,
    pub heads: &'a [Literal],
    pub body: &'a [Literal],
    /// Whether each body literal is settled, or is positive and no aggregate. If the rule is live,
    /// each open atom in its body is then a fact or the head of a live rule.
    pub is_positive: bool,
}

/// A rule, to be changed together with its atoms.
pub(super) struct RuleMut<'a> {
    pub state: &'a mut Rule,
    pub heads: &'a [Literal],
    pub body: &'a mut [Literal],
    pub atoms: &'a mut Atoms,
}

/// What the rules of a template have in common, in a form that stays in the processor's cache.
#[derive(Clone, Copy)]
struct Shape {
    heads: u32,
    length: u32,
    kind: RuleKind,
    is_positive: bool,
}

pub(crate) struct Store {
    pub schema: Arc<Schema>,
    shapes: Vec<Shape>,
    pub(super) table: AtomTable,
    pub(super) atoms: Atoms,
    /// Atoms that may be neither stated, pinned nor in a rule any more. May hold duplicates and atoms that are
    /// in use, which `free_unused_atoms` skips.
    maybe_unused: Vec<AtomId>,
    rules: Vec<Rule>,
    /// The heads, then the body, of each rule.
    literals: Vec<Literal>,
    /// For each rule that several matches of the join stand for, their number less one.
    further_matches: HashMap<RuleId, i64>,
    /// By template, the ids of forgotten rules.
    vacant_rules: Vec<Vec<RuleId>>,
    instances: Vec<Instances>,
    occurrences: Occurrences,
}

impl Store {
    pub(super) fn new(schema: Arc<Schema>, workers: usize) -> Self {
        let shape = |template: &Template| {
            let (heads, body) = (template.heads.len() as u32, template.body.len() as u32);
            let is_positive = |(sign, atom): &(Sign, AtomPattern)| {
                let predicate = &schema[atom.predicate];
                predicate.settled || (*sign == Sign::Positive && !matches!(predicate.role, Role::Aggregate(_)))
            };
            let is_positive =
                template.body.iter().all(is_positive) && !matches!(template.kind, RuleKind::Alternatives(_));
            Shape { heads, length: heads + body, kind: template.kind, is_positive }
        };
        Self {
            shapes: schema.templates.iter().map(shape).collect(),
            table: AtomTable::new(schema.predicates.len(), workers),
            atoms: Atoms::new(schema.predicates.len()),
            maybe_unused: Vec::new(),
            rules: Vec::new(),
            literals: Vec::new(),
            further_matches: HashMap::new(),
            vacant_rules: vec![Vec::new(); schema.templates.len()],
            instances: schema.templates.iter().map(|_| Instances::default()).collect(),
            occurrences: Occurrences::default(),
            schema,
        }
    }

    /// One more than the greatest atom id.
    pub fn atom_bound(&self) -> usize {
        self.atoms.bound()
    }

    pub fn rule_bound(&self) -> usize {
        self.rules.len()
    }

    pub fn atom_count(&self) -> usize {
        self.atoms.count()
    }

    pub fn arguments(&self, atom: AtomId) -> &[Value] {
        self.table.arguments(self[atom].predicate, self[atom].key)
    }

    pub fn find_atom(&self, predicate: PredicateId, arguments: &[Value]) -> Option<AtomId> {
        self.atoms.find(predicate, self.table.find(predicate, arguments)?)
    }

    pub fn matching(&mut self, predicate: PredicateId, pattern: &Pattern) -> Vec<AtomId> {
        self.table.matching(predicate, pattern).into_iter().filter_map(|key| self.atoms.find(predicate, key)).collect()
    }

    /// Whether it is a fact, or a live rule has it in its head. The regions must be up to date.
    pub fn is_possible(&self, atom: AtomId) -> bool {
        self[atom].stated || self[atom].reached
    }

    #[inline]
    pub fn is_settled(&self, atom: AtomId) -> bool {
        self[atom].settled
    }

    #[inline]
    pub fn is_aggregate(&self, atom: AtomId) -> bool {
        self[atom].aggregate
    }

    /// Whether an id stands for an atom.
    pub fn has_atom(&self, atom: AtomId) -> bool {
        !self[atom].vacant
    }

    /// Whether an id stands for a rule.
    pub fn has_rule(&self, rule: RuleId) -> bool {
        self[rule].tailoring != Tailoring::Vacant
    }

    /// Whether all settled literals of a body hold.
    #[inline]
    pub fn applies(&self, body: &[Literal]) -> bool {
        body.iter().all(|literal| !literal.is_settled() || literal.sign().holds(self[literal.atom()].stated))
    }

    /// Whether an open atom is false whatever is guessed, as it is no fact and no rule outside `D` derives it.
    pub fn is_underived(&self, atom: AtomId) -> bool {
        let Atom { derivers, stated, aggregate, .. } = self[atom];
        derivers == 0 && !stated && !aggregate
    }

    #[inline]
    pub fn predicate(&self, atom: AtomId) -> &Predicate {
        &self.schema[self[atom].predicate]
    }

    /// The group that an atom is a member of, or an aggregate over.
    #[inline]
    pub fn group_key(&self, atom: AtomId) -> Option<(PredicateId, &[Value])> {
        let predicate = self[atom].predicate;
        match &self.schema[predicate].role {
            Role::Member { key } => Some((predicate, &self.arguments(atom)[..*key])),
            Role::Aggregate(aggregate) => {
                let arguments = self.arguments(atom);
                Some((aggregate.members, &arguments[..arguments.len() - aggregate.guards.len()]))
            }
            _ => None,
        }
    }

    /// The group that a rule of alternatives chooses from.
    #[inline(always)]
    pub fn alternatives_key(&self, rule: RuleId) -> Option<(PredicateId, &[Value])> {
        let RuleKind::Alternatives(members) = self.kind(rule) else { return None };
        Some((members, self.arguments(self.body(rule)[0].atom())))
    }

    /// Whether ids are left for all that these blocks can add. If so, it reserves the memory.
    pub(super) fn make_room_for(&mut self, blocks: &[Block]) -> bool {
        let rules = blocks.iter().filter(|block| block.template().is_some());
        let (rules, literals) = rules.fold((0, 0), |sums, block| (sums.0 + block.length, sums.1 + block.keys.len()));
        let fits = |held: usize, more: usize| held + more < END as usize;
        if self.table.len() >> ATOM_BITS > 0 || !fits(self.rules.len(), rules) || !fits(self.literals.len(), literals) {
            return false;
        }
        self.atoms.reserve(self.table.len());
        // Later shots mostly reuse the places of forgotten rules.
        if self.rules.is_empty() {
            self.rules.reserve(rules);
            self.literals.reserve(literals);
        }
        true
    }

    /// Has [`Store::free_unused_atoms`] look at an atom.
    pub(super) fn note_maybe_unused(&mut self, atom: AtomId) {
        self.maybe_unused.push(atom);
    }

    pub(super) fn free_unused_atoms(&mut self) {
        if !self.maybe_unused.is_empty() {
            self.index_occurrences(usize::MAX);
        }
        while let Some(id) = self.maybe_unused.pop() {
            let Atom { predicate, key, stated, pinned, .. } = self.atoms[id];
            if !self.occurrences.is_used(id) && !stated && !pinned && self.atoms.remove(id) {
                self.table.remove(predicate, key);
            }
        }
    }

    #[inline]
    pub fn kind(&self, rule: RuleId) -> RuleKind {
        self.shapes[self[rule].template.index()].kind
    }

    /// The positions of a rule's head atoms and of its body literals.
    #[inline]
    pub(super) fn spans(&self, rule: RuleId) -> (Range<usize>, Range<usize>) {
        let Rule { template, start, .. } = self[rule];
        let (Shape { heads, length, .. }, start) = (self.shapes[template.index()], start as usize);
        (start..start + heads as usize, start + heads as usize..start + length as usize)
    }

    #[inline(always)]
    pub fn view(&self, rule: RuleId) -> RuleView<'_> {
        let Rule { template, start, .. } = self[rule];
        let Shape { heads, length, kind, is_positive } = self.shapes[template.index()];
        let (heads, body) = self.literals[start as usize..][..length as usize].split_at(heads as usize);
        RuleView { kind, heads, body, is_positive }
    }

    /// Takes a rule of a template from the start of some literals.
    pub fn view_of<'a>(&self, template: TemplateId, literals: &mut &'a [Literal]) -> RuleView<'a> {
        let Shape { heads, length, kind, is_positive } = self.shapes[template.index()];
        let (own, rest) = literals.split_at(length as usize);
        *literals = rest;
        let (heads, body) = own.split_at(heads as usize);
        RuleView { kind, heads, body, is_positive }
    }

    #[inline(always)]
    pub(super) fn view_mut(&mut self, rule: RuleId) -> RuleMut<'_> {
        let state = &mut self.rules[rule.0 as usize];
        let Shape { heads, length, .. } = self.shapes[state.template.index()];
        let (heads, body) = self.literals[state.start as usize..][..length as usize].split_at_mut(heads as usize);
        RuleMut { state, heads, body, atoms: &mut self.atoms }
    }

    #[inline]
    pub fn heads(&self, rule: RuleId) -> &[Literal] {
        self.view(rule).heads
    }

    #[inline]
    pub fn body(&self, rule: RuleId) -> &[Literal] {
        self.view(rule).body
    }

    #[inline]
    pub(super) fn literal(&mut self, position: usize) -> &mut Literal {
        &mut self.literals[position]
    }

    /// Adds up to `most` rules to the index of occurrences. Returns whether all rules are indexed now.
    pub fn index_occurrences(&mut self, most: usize) -> bool {
        let rules = self.occurrences.rules..self.rules.len().min(self.occurrences.rules.saturating_add(most));
        for rule in rules.clone() {
            self.add_occurrences(RuleId(rule as u32));
        }
        self.occurrences.rules = rules.end;
        rules.end == self.rules.len()
    }

    fn add_occurrences(&mut self, rule: RuleId) {
        let (heads, body) = self.spans(rule);
        self.occurrences.make_room(self.atoms.bound(), body.end);
        for position in heads {
            self.occurrences.add(self.literals[position].atom(), Side::Head, position, rule);
        }
        for position in body {
            self.occurrences.add(self.literals[position].atom(), Side::Body, position, rule);
        }
    }

    /// The rules that have an atom in their head. All rules must be indexed.
    pub fn derivers(&self, atom: AtomId) -> impl Iterator<Item = RuleId> {
        debug_assert_eq!(self.occurrences.rules, self.rules.len());
        self.occurrences.rules_of(atom, Side::Head)
    }

    /// The same for their body.
    pub fn readers(&self, atom: AtomId) -> impl Iterator<Item = RuleId> {
        debug_assert_eq!(self.occurrences.rules, self.rules.len());
        self.occurrences.rules_of(atom, Side::Body)
    }

    /// The position and the rule of the first body literal over an atom, or of the one after `position`.
    #[inline]
    pub(super) fn next_occurrence(&mut self, atom: AtomId, position: Option<usize>) -> Option<(usize, RuleId)> {
        if self.occurrences.rules < self.rules.len() {
            self.index_occurrences(usize::MAX);
        }
        self.occurrences.next(atom, Side::Body, position)
    }

    /// Every rule, by template and then by id.
    pub fn rules(&self) -> Vec<RuleId> {
        let mut rules = Vec::from_iter((0..self.rules.len() as u32).map(RuleId).filter(|&rule| self.has_rule(rule)));
        rules.sort_by_key(|&rule| self[rule].template);
        rules
    }

    /// Frees the id of a rule, which must be idle.
    pub(super) fn remove_rule(&mut self, rule: RuleId) {
        debug_assert!(self[rule].liveness() == Liveness::Idle);
        self.index_occurrences(usize::MAX);
        let (heads, body) = self.spans(rule);
        for position in heads.start..body.end {
            let atom = self.literals[position].atom();
            self.occurrences.remove(atom, if body.contains(&position) { Side::Body } else { Side::Head }, position);
            if !self.occurrences.is_used(atom) {
                self.note_maybe_unused(atom);
            }
        }
        self[rule].tailoring = Tailoring::Vacant;
        let template = self[rule].template;
        self.vacant_rules[template.index()].push(rule);
    }

    pub(super) fn keep_alive(&self, live: &mut LiveValues<'_>) {
        self.table.keep_alive(live);
    }
}

impl Index<AtomId> for Store {
    type Output = Atom;

    #[inline]
    fn index(&self, id: AtomId) -> &Atom {
        &self.atoms[id]
    }
}

impl IndexMut<AtomId> for Store {
    #[inline]
    fn index_mut(&mut self, id: AtomId) -> &mut Atom {
        &mut self.atoms[id]
    }
}

impl Index<RuleId> for Store {
    type Output = Rule;

    #[inline]
    fn index(&self, id: RuleId) -> &Rule {
        &self.rules[id.0 as usize]
    }
}

impl IndexMut<RuleId> for Store {
    #[inline]
    fn index_mut(&mut self, id: RuleId) -> &mut Rule {
        &mut self.rules[id.0 as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::opt::Opt;

    #[test]
    fn a_rule_goes_with_its_last_match_and_an_atom_with_its_last_use() {
        let mut opt = Opt::with_templates(&["a :- b, not c"]);
        let mut sizes_after = |changes| {
            opt.shot(changes);
            (opt.store.rules().len(), opt.store.atom_count())
        };
        let sizes = ["+b +0", "+0", "-0", "-0", "-b", "+0"].map(&mut sizes_after);
        assert_eq!(sizes, [(1, 3), (1, 3), (1, 3), (0, 1), (0, 0), (1, 3)]);
        assert_eq!((opt.store.rule_bound(), opt.store.atom_bound()), (1, 3), "ids are used again");
    }

    #[test]
    fn a_rule_with_a_head_and_two_literals_is_small() {
        assert_eq!(size_of::<Rule>() + 3 * size_of::<Literal>(), 28);
    }
}
