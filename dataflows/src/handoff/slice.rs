//! Some rules of the OPT, copied into a compact form with their atoms numbered from 0.

use std::ops::Range;

use hashbrown::HashMap;

use super::Literal;
use crate::opt::{AtomId, RuleId, Store};
use crate::plan::{PredicateId, RuleKind, Sign, TemplateId};
use crate::values::Value;

/// An atom's position in a slice.
pub(super) type Local = usize;

const ABSENT: u32 = u32::MAX;

/// What a slice is told about an atom.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Given {
    /// It has this truth value whatever the rules say.
    Fixed(bool),
    /// An earlier step found this truth value, and has dealt with what follows for the answers.
    Decided(bool),
    /// An earlier step gave it to the solver.
    Known(Literal),
    /// It is true if an external is, or if a rule derives it.
    External,
    /// It is true if a rule derives it.
    Derived,
}

pub(super) struct Atom {
    pub id: AtomId,
    pub given: Given,
    pub truth: Option<bool>,
    /// How many rules that are not dead have it in their head.
    pub derivers: u32,
    /// Its group, if it is a member or an aggregate.
    pub group: Option<u32>,
}

pub(super) struct Rule {
    pub template: TemplateId,
    pub kind: RuleKind,
    heads: Range<u32>,
    body_end: u32,
    /// How many body literals are not yet true.
    pub pending: u32,
    /// Whether its body is false or its head is satisfied.
    pub dead: bool,
}

/// The members that share a key, and the aggregates over them.
#[derive(Default)]
pub(super) struct Group {
    pub members: Vec<Local>,
    pub aggregates: Vec<Local>,
    pub queued: bool,
}

/// Lists of rules by atom, in one array.
#[derive(Default)]
pub(super) struct Lists {
    starts: Vec<u32>,
    entries: Vec<(u32, Sign)>,
}

impl Lists {
    fn new(atoms: usize, entries: impl Iterator<Item = (u32, u32, Sign)> + Clone) -> Self {
        let mut starts = vec![0; atoms + 2];
        entries.clone().for_each(|(atom, ..)| starts[atom as usize + 2] += 1);
        (2..starts.len()).for_each(|index| starts[index] += starts[index - 1]);
        let mut sorted = vec![(0, Sign::Positive); starts[atoms + 1] as usize];
        for (atom, rule, sign) in entries {
            sorted[starts[atom as usize + 1] as usize] = (rule, sign);
            starts[atom as usize + 1] += 1;
        }
        Self { starts, entries: sorted }
    }

    #[inline]
    pub fn positions(&self, atom: Local) -> Range<usize> {
        self.starts[atom] as usize..self.starts[atom + 1] as usize
    }

    #[inline]
    pub fn at(&self, position: usize) -> (usize, Sign) {
        (self.entries[position].0 as usize, self.entries[position].1)
    }
}

pub(super) struct Slice<'a> {
    pub store: &'a Store,
    /// Each OPT atom's position here. The array is lent, and is left blank again.
    locals: &'a mut Vec<u32>,
    pub atoms: Vec<Atom>,
    pub rules: Vec<Rule>,
    literals: Vec<(u32, Sign)>,
    pub in_heads: Lists,
    pub in_bodies: Lists,
    pub groups: Vec<Group>,
    pub group_ids: HashMap<(PredicateId, &'a [Value]), u32>,
    pub contradiction: bool,
}

impl<'a> Slice<'a> {
    /// With `tailored` the rules must be live, and their settled literals and `B*` are left out.
    /// Otherwise each rule is taken whole.
    pub fn new(
        store: &'a Store,
        locals: &'a mut Vec<u32>,
        rules: &[RuleId],
        facts: impl Iterator<Item = AtomId>,
        tailored: bool,
        given: impl Fn(AtomId) -> Given,
    ) -> Self {
        locals.resize(store.atom_bound(), ABSENT);
        let mut slice = Self {
            store,
            locals,
            atoms: Vec::new(),
            rules: Vec::with_capacity(rules.len()),
            literals: Vec::new(),
            in_heads: Lists::default(),
            in_bodies: Lists::default(),
            groups: Vec::new(),
            group_ids: HashMap::new(),
            contradiction: false,
        };
        facts.for_each(|atom| _ = slice.add_atom(atom, &given));
        rules.iter().for_each(|&rule| slice.add_rule(rule, tailored, &given));
        let lists = |part: fn(&Self, usize) -> &[(u32, Sign)]| {
            let entries = |rule| part(&slice, rule).iter().map(move |&(atom, sign)| (atom, rule as u32, sign));
            Lists::new(slice.atoms.len(), (0..slice.rules.len()).flat_map(entries))
        };
        (slice.in_heads, slice.in_bodies) = (lists(Self::heads), lists(Self::body));
        slice
    }

    #[inline]
    fn add_atom(&mut self, id: AtomId, given: impl Fn(AtomId) -> Given) -> u32 {
        if self.locals[id.0 as usize] == ABSENT {
            let (local, given) = (self.atoms.len(), given(id));
            let group = self.store.group_key(id).filter(|_| given == Given::Derived).map(|key| self.add_group(key));
            if let Some(group) = group.map(|group| &mut self.groups[group as usize]) {
                if self.store.is_aggregate(id) { &mut group.aggregates } else { &mut group.members }.push(local);
            }
            self.locals[id.0 as usize] = local as u32;
            self.atoms.push(Atom { id, given, truth: None, derivers: 0, group });
        }
        self.locals[id.0 as usize]
    }

    fn add_group(&mut self, key: (PredicateId, &'a [Value])) -> u32 {
        *self.group_ids.entry(key).or_insert_with(|| {
            self.groups.push(Group::default());
            self.groups.len() as u32 - 1
        })
    }

    fn add_rule(&mut self, rule: RuleId, tailored: bool, given: impl Fn(AtomId) -> Given) {
        let (store, start) = (self.store, self.literals.len());
        for head in store.heads(rule) {
            let head = (self.add_atom(head.atom, &given), Sign::Positive);
            if !self.literals[start..].contains(&head) {
                self.atoms[head.0 as usize].derivers += 1;
                self.literals.push(head);
            }
        }
        let heads = start as u32..self.literals.len() as u32;
        // The one body atom of alternatives names their group, so it stays.
        let names_group = store.alternatives_key(rule).map(|key| self.add_group(key)).is_some();
        let is_needed = |literal: &&crate::opt::Literal| {
            !tailored || names_group || !(literal.is_removed() || store.is_settled(literal.atom))
        };
        for literal in store.body(rule).iter().filter(is_needed) {
            let atom = self.add_atom(literal.atom, &given);
            self.literals.push((atom, literal.sign()));
        }
        let (body_end, template) = (self.literals.len() as u32, store[rule].template);
        self.rules.push(Rule {
            template,
            kind: store.template(rule).kind,
            pending: body_end - heads.end,
            heads,
            body_end,
            dead: false,
        });
    }

    pub fn local(&self, atom: AtomId) -> Option<Local> {
        Some(self.locals[atom.0 as usize]).filter(|&local| local != ABSENT).map(|local| local as Local)
    }

    #[inline]
    pub fn heads(&self, rule: usize) -> &[(u32, Sign)] {
        &self.literals[self.rules[rule].heads.start as usize..self.rules[rule].heads.end as usize]
    }

    #[inline]
    pub fn body(&self, rule: usize) -> &[(u32, Sign)] {
        &self.literals[self.rules[rule].heads.end as usize..self.rules[rule].body_end as usize]
    }

    /// The body literals that are not decided.
    #[inline]
    pub fn open_body(&self, rule: usize) -> impl Iterator<Item = (Local, Sign)> {
        self.body(rule)
            .iter()
            .map(|&(atom, sign)| (atom as Local, sign))
            .filter(|&(atom, _)| self.atoms[atom].truth.is_none())
    }

    /// The rules that may derive an atom.
    pub fn derivers(&self, atom: Local) -> impl Iterator<Item = usize> {
        self.in_heads
            .positions(atom)
            .map(|position| self.in_heads.at(position).0)
            .filter(|&rule| !self.rules[rule].dead)
    }

    #[inline]
    pub fn predicate(&self, atom: Local) -> &'a crate::plan::Predicate {
        &self.store.schema[self.store[self.atoms[atom].id].predicate]
    }

    #[inline]
    pub fn arguments(&self, atom: Local) -> &'a [Value] {
        self.store.arguments(self.atoms[atom].id)
    }
}

impl Drop for Slice<'_> {
    fn drop(&mut self) {
        self.atoms.iter().for_each(|atom| self.locals[atom.id.0 as usize] = ABSENT);
    }
}
