//! A view of some rules of the OPT, with their atoms numbered from 0 and what is decided of them.
//!
//! The rules stay where they are. Nothing follows from one without a head, so only the emitter looks
//! at its body. The others are listed by the atoms that they read once one of those is decided.
//!
//! Invariant: the borrowed `locals` are blank before and after a slice, so making one costs its own size and not the OPT's.

use std::cell::OnceCell;

use hashbrown::HashMap;

use super::Literal;
use crate::lists::Lists;
use crate::opt::{AtomId, RuleId, RuleView, Store};
use crate::plan::{PredicateId, RuleKind, Sign, TemplateId};
use crate::values::Value;

/// An atom's position in a slice.
pub(super) type Local = usize;

const ABSENT: u32 = u32::MAX;
/// In place of a rule's pending literals: its body is false or its head is satisfied.
const DEAD: u32 = u32::MAX;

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

/// What this shot's facts say of an atom.
pub(super) fn given_by_facts(store: &Store, atom: AtomId) -> Given {
    if store[atom].stated || store.is_settled(atom) { Given::Fixed(store[atom].stated) } else { Given::Derived }
}

pub(super) struct Atom {
    pub id: AtomId,
    pub given: Given,
    pub truth: Option<bool>,
    /// Whether it is in the body of a rule with a head.
    pub in_body: bool,
    /// Whether its predicate only abbreviates bodies.
    pub is_defined: bool,
    /// How many rules that are not dead have it in their head.
    pub derivers: u32,
    last_derivation: u32,
    /// Its group, if it is a member or an aggregate.
    pub group: Option<u32>,
}

/// The members that share a key, and the aggregates over them.
#[derive(Default)]
pub(super) struct Group {
    pub members: Vec<Local>,
    pub aggregates: Vec<Local>,
    /// Whether its aggregates are waiting to be decided again.
    pub queued: bool,
}

/// The head atoms of a rule, each once.
#[inline(always)]
pub(super) fn head_ids(RuleView { heads, .. }: RuleView<'_>) -> impl Iterator<Item = AtomId> + Clone {
    let atoms = heads.iter().map(|head| head.atom()).enumerate();
    atoms.filter(move |&(index, atom)| heads[..index].iter().all(|other| other.atom() != atom)).map(|(_, atom)| atom)
}

/// Some rules of the OPT. They are numbered from 0, as their atoms are.
pub(super) struct Slice<'a> {
    pub store: &'a Store,
    /// Each OPT atom's position here. The array is lent, and is left blank again.
    locals: &'a mut Vec<u32>,
    pub tailored: bool,
    pub atoms: Vec<Atom>,
    rules: &'a [RuleId],
    /// By rule, how many body literals are not yet true, or `DEAD`. It stays 0 for a rule without a head.
    pending: Vec<u32>,
    /// How many head atoms and body literals its rules have in the OPT.
    pub literal_count: usize,
    /// For each head atom of each rule: the rule, and the entry for that atom before it.
    derivations: Vec<(u32, u32)>,
    readers: OnceCell<Lists<(u32, Sign)>>,
    pub groups: Vec<Group>,
    pub group_ids: HashMap<(PredicateId, &'a [Value]), u32>,
}

impl<'a> Slice<'a> {
    /// With `tailored` the rules must be live, and their settled literals and `B*` are left out.
    /// Otherwise each rule is taken whole.
    pub fn new(
        store: &'a Store,
        locals: &'a mut Vec<u32>,
        rules: &'a [RuleId],
        facts: impl Iterator<Item = AtomId>,
        tailored: bool,
        given: impl Fn(AtomId) -> Given,
    ) -> Self {
        locals.resize(store.atom_bound(), ABSENT);
        let mut slice = Self {
            store,
            locals,
            tailored,
            atoms: Vec::new(),
            rules,
            pending: vec![0; rules.len()],
            literal_count: 0,
            derivations: Vec::new(),
            readers: OnceCell::new(),
            groups: Vec::new(),
            group_ids: HashMap::new(),
        };
        for atom in facts {
            slice.atom_mut(atom, &given);
        }
        for rule in 0..rules.len() {
            slice.add_rule(rule, &given);
        }
        slice
    }

    #[inline(always)]
    fn atom_mut(&mut self, id: AtomId, given: impl Fn(AtomId) -> Given) -> &mut Atom {
        if self.locals[id.0 as usize] == ABSENT {
            self.add_atom(id, given(id));
        }
        &mut self.atoms[self.locals[id.0 as usize] as usize]
    }

    #[inline(never)]
    fn add_atom(&mut self, id: AtomId, given: Given) {
        let (store, local) = (self.store, self.atoms.len());
        let group = store.group_key(id).filter(|_| given == Given::Derived).map(|key| self.add_group(key));
        if let Some(group) = group.map(|group| &mut self.groups[group as usize]) {
            if store.is_aggregate(id) { &mut group.aggregates } else { &mut group.members }.push(local);
        }
        self.locals[id.0 as usize] = local as u32;
        let is_defined = store.schema[store[id].predicate].defined;
        self.atoms.push(Atom {
            id,
            given,
            truth: None,
            in_body: false,
            is_defined,
            derivers: 0,
            last_derivation: ABSENT,
            group,
        });
    }

    fn add_group(&mut self, key: (PredicateId, &'a [Value])) -> u32 {
        *self.group_ids.entry(key).or_insert_with(|| {
            self.groups.push(Group::default());
            self.groups.len() as u32 - 1
        })
    }

    #[inline(always)]
    fn add_rule(&mut self, rule: usize, given: impl Fn(AtomId) -> Given) {
        let view = self.view(rule);
        self.literal_count += view.heads.len() + view.body.len();
        if view.heads.is_empty() && view.is_positive && self.tailored {
            return;
        }
        for head in head_ids(view) {
            let entry = self.derivations.len() as u32;
            let atom = self.atom_mut(head, &given);
            atom.derivers += 1;
            let earlier = std::mem::replace(&mut atom.last_derivation, entry);
            self.derivations.push((rule as u32, earlier));
        }
        if let RuleKind::Alternatives(_) = view.kind
            && let Some(key) = self.store.alternatives_key(self.rules[rule])
        {
            self.add_group(key);
        }
        let mut pending = 0;
        for literal in self.literals(view) {
            self.atom_mut(literal.atom(), &given).in_body |= !view.heads.is_empty();
            pending += 1;
        }
        if !view.heads.is_empty() {
            self.pending[rule] = pending;
        }
    }

    pub fn local(&self, atom: AtomId) -> Option<Local> {
        Some(self.locals[atom.0 as usize]).filter(|&local| local != ABSENT).map(|local| local as Local)
    }

    /// The position of an atom that occurs in one of its rules.
    #[inline]
    pub fn local_of(&self, atom: AtomId) -> Local {
        self.locals[atom.0 as usize] as Local
    }

    pub fn rule_count(&self) -> usize {
        self.rules.len()
    }

    pub fn template(&self, rule: usize) -> TemplateId {
        self.store[self.rules[rule]].template
    }

    /// How many of its body literals are not true, unless it is dead.
    #[inline]
    pub fn pending(&self, rule: usize) -> Option<u32> {
        Some(self.pending[rule]).filter(|&pending| pending != DEAD)
    }

    #[inline]
    pub fn set_pending(&mut self, rule: usize, pending: Option<u32>) {
        self.pending[rule] = pending.unwrap_or(DEAD);
    }

    #[inline(always)]
    pub fn view(&self, rule: usize) -> RuleView<'a> {
        self.store.view(self.rules[rule])
    }

    #[inline(always)]
    pub fn heads(&self, rule: RuleView<'a>) -> impl Iterator<Item = Local> + Clone {
        head_ids(rule).map(|atom| self.local_of(atom))
    }

    /// The one body atom of alternatives names their group, so it is never left out.
    #[inline(always)]
    fn literals(&self, rule: RuleView<'a>) -> impl Iterator<Item = crate::opt::Literal> + Clone + use<'a> {
        let is_whole = !self.tailored || matches!(rule.kind, RuleKind::Alternatives(_));
        rule.body.iter().copied().filter(move |literal| is_whole || literal.is_open())
    }

    #[inline(always)]
    pub fn body(&self, rule: RuleView<'a>) -> impl Iterator<Item = (Local, Sign)> + Clone {
        self.literals(rule).map(|literal| (self.local_of(literal.atom()), literal.sign()))
    }

    /// The body literals that are not decided.
    #[inline(always)]
    pub fn open_body(&self, rule: RuleView<'a>) -> impl Iterator<Item = (Local, Sign)> {
        self.body(rule).filter(|&(atom, _)| self.atoms[atom].truth.is_none())
    }

    /// The rules that have a head.
    pub fn with_heads(&self) -> impl Iterator<Item = usize> + Clone {
        self.derivations.chunk_by(|left, right| left.0 == right.0).map(|entries| entries[0].0 as usize)
    }

    /// By atom: the rules with a head that have it in their body, and its sign there.
    #[inline]
    pub fn readers(&self) -> &Lists<(u32, Sign)> {
        let entries = |rule| self.body(self.view(rule)).map(move |(atom, sign)| (atom, (rule as u32, sign)));
        self.readers.get_or_init(|| Lists::new(self.atoms.len(), self.with_heads().flat_map(entries)))
    }

    /// The rules that have an atom in their head and are not dead, the last first.
    pub fn derivers(&self, atom: Local) -> impl Iterator<Item = usize> {
        let derivation = |entry: u32| self.derivations.get(entry as usize).copied();
        let all = std::iter::successors(derivation(self.atoms[atom].last_derivation), move |&(_, earlier)| {
            derivation(earlier)
        });
        all.map(|(rule, _)| rule as usize).filter(|&rule| self.pending(rule).is_some())
    }

    /// The group that a rule of alternatives chooses from.
    pub fn alternatives(&self, rule: usize) -> Option<usize> {
        self.store.alternatives_key(self.rules[rule]).map(|key| self.group_ids[&key] as usize)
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
        for (local, atom) in self.atoms.iter().enumerate() {
            let position = std::mem::replace(&mut self.locals[atom.id.0 as usize], ABSENT);
            debug_assert_eq!(position as usize, local);
        }
    }
}
