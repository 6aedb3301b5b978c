//! The atoms and ground rules of the OPT, and the index from each atom to the literals over it.

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use crate::plan::{PredicateId, Role, Schema, Sign, Template, TemplateId};
use crate::rows::{RowMap, Slot, occupy};
use crate::values::{Marker, Value};

/// Ends a linked list.
pub(super) const END: u32 = u32::MAX;

/// An atom of the OPT. Its id is used again once nothing holds the atom.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct AtomId(pub u32);

/// A ground rule of the OPT.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RuleId(pub u32);

/// Why simplifications may lean on an atom: the paper's `Facts(G ∪ F)`. Following reasons always
/// ends at stated atoms, which rules out facts that only hold each other up.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reason {
    Stated,
    Rule(RuleId),
}

pub(crate) struct Atom {
    pub predicate: PredicateId,
    slot: Slot,
    /// Whether it is a fact of this shot.
    pub stated: bool,
    /// Whether it has arrived or left since the first shot.
    pub has_changed: bool,
    /// Whether a kept solver knows it.
    pub(super) pinned: bool,
    pub(super) reached: bool,
    vacant: bool,
    pub(super) reason: Option<Reason>,
    /// How many rules outside `D` have it in their head.
    pub(super) derivers: u32,
    uses: u32,
    first_occurrence: u32,
    pub(super) first_watcher: u32,
}

#[derive(Clone, Copy)]
pub(crate) struct Literal {
    pub atom: AtomId,
    pub sign: Sign,
    /// Whether it is in `B*`.
    pub removed: bool,
    pub(super) rule: RuleId,
    previous: u32,
    next: u32,
}

/// The list that a rule is in, for finding the live ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Watch {
    /// None: it is in `D`, or a settled literal is false.
    Idle,
    /// That of the rules which need no open atom.
    Root,
    /// That of one open atom which it needs.
    Atom(AtomId),
}

pub(crate) struct Rule {
    pub template: TemplateId,
    start: u32,
    /// Whether it is in `D`.
    pub(super) deleted: bool,
    /// Whether it was made in this shot and is still being simplified.
    pub(super) new: bool,
    pub(super) watch: Watch,
    pub(super) previous: u32,
    pub(super) next: u32,
}

/// A rule, and how many matches of the join stand for it.
#[derive(Default)]
struct Instance {
    rule: RuleId,
    matches: i64,
}

/// What a change to the matches of an instance means.
pub(super) enum Arrival {
    New(RuleId),
    Forgotten(RuleId),
    Same,
}

pub(crate) struct Store {
    pub schema: Arc<Schema>,
    atom_ids: Vec<RowMap<AtomId>>,
    atoms: Vec<Atom>,
    vacant_atoms: Vec<u32>,
    /// Atoms that may have lost their last holder.
    loose: Vec<AtomId>,
    instances: Vec<RowMap<Instance>>,
    rules: Vec<Rule>,
    /// By template, as a vacant rule keeps its run of literals.
    vacant_rules: Vec<Vec<RuleId>>,
    /// The heads, then the body, of each rule.
    literals: Vec<Literal>,
    arguments: Vec<Value>,
}

impl Store {
    pub(super) fn new(schema: Arc<Schema>) -> Self {
        Self {
            atom_ids: schema.predicates.iter().map(|predicate| RowMap::new(predicate.arity)).collect(),
            atoms: Vec::new(),
            vacant_atoms: Vec::new(),
            loose: Vec::new(),
            instances: schema.templates.iter().map(|template| RowMap::new(template.width)).collect(),
            rules: Vec::new(),
            vacant_rules: vec![Vec::new(); schema.templates.len()],
            literals: Vec::new(),
            arguments: Vec::new(),
            schema,
        }
    }

    /// One more than the greatest atom id.
    pub fn atom_bound(&self) -> usize {
        self.atoms.len()
    }

    pub fn atom_count(&self) -> usize {
        self.atoms.len() - self.vacant_atoms.len()
    }

    pub fn arguments(&self, atom: AtomId) -> &[Value] {
        self.atom_ids[self[atom].predicate.index()].row(self[atom].slot)
    }

    pub fn find_atom(&self, predicate: PredicateId, arguments: &[Value]) -> Option<AtomId> {
        let ids = &self.atom_ids[predicate.index()];
        ids.find(arguments).map(|slot| ids[slot])
    }

    #[inline]
    pub fn is_settled(&self, atom: AtomId) -> bool {
        self.schema[self[atom].predicate].settled
    }

    #[inline]
    pub fn is_aggregate(&self, atom: AtomId) -> bool {
        matches!(self.schema[self[atom].predicate].role, Role::Aggregate(_))
    }

    pub(super) fn intern(&mut self, predicate: PredicateId, arguments: &[Value]) -> AtomId {
        let ids = &mut self.atom_ids[predicate.index()];
        let (slot, new) = ids.entry(arguments);
        if new {
            let atom = Atom {
                predicate,
                slot,
                stated: false,
                has_changed: false,
                pinned: false,
                reached: false,
                vacant: false,
                reason: None,
                derivers: 0,
                uses: 0,
                first_occurrence: END,
                first_watcher: END,
            };
            ids[slot] = AtomId(occupy(&mut self.atoms, &mut self.vacant_atoms, atom));
        }
        ids[slot]
    }

    /// Notes that an atom may be free to go.
    pub(super) fn loosen(&mut self, atom: AtomId) {
        self.loose.push(atom);
    }

    pub(super) fn free_loose_atoms(&mut self) {
        while let Some(id) = self.loose.pop() {
            let atom = &mut self.atoms[id.0 as usize];
            if atom.uses == 0 && !atom.stated && !atom.pinned && !std::mem::replace(&mut atom.vacant, true) {
                self.atom_ids[atom.predicate.index()].remove(atom.slot);
                self.vacant_atoms.push(id.0);
            }
        }
    }

    #[inline]
    pub fn template(&self, rule: RuleId) -> &Template {
        &self.schema.templates[self[rule].template.index()]
    }

    /// The positions of a rule's head atoms and of its body literals.
    #[inline]
    pub(super) fn spans(&self, rule: RuleId) -> (Range<usize>, Range<usize>) {
        let (template, start) = (self.template(rule), self[rule].start as usize);
        let middle = start + template.heads.len();
        (start..middle, middle..middle + template.body.len())
    }

    #[inline]
    pub fn heads(&self, rule: RuleId) -> &[Literal] {
        &self.literals[self.spans(rule).0]
    }

    #[inline]
    pub fn body(&self, rule: RuleId) -> &[Literal] {
        &self.literals[self.spans(rule).1]
    }

    #[inline]
    pub(super) fn literal(&mut self, position: usize) -> &mut Literal {
        &mut self.literals[position]
    }

    /// The position of the first body literal over an atom, or of the one after `position`.
    #[inline]
    pub(super) fn next_occurrence(&self, atom: AtomId, position: Option<usize>) -> Option<usize> {
        let next = position.map_or(self[atom].first_occurrence, |position| self.literals[position].next);
        (next != END).then_some(next as usize)
    }

    /// Every rule, by template and then by age of its slot.
    pub fn rules(&self) -> Vec<RuleId> {
        let mut rules: Vec<_> =
            self.instances.iter().flat_map(|instances| instances.slots().map(|slot| instances[slot].rule)).collect();
        rules.sort_unstable_by_key(|&rule| (self[rule].template, rule.0));
        rules
    }

    /// A new rule starts in `D`. A forgotten one must be passed to [`Store::remove_rule`].
    pub(super) fn count_matches(&mut self, template: TemplateId, instance: &[Value], count: i64) -> Arrival {
        let instances = &mut self.instances[template.index()];
        let (slot, new) = instances.entry(instance);
        instances[slot].matches += count;
        if new {
            let rule = self.add_rule(template, instance);
            self.instances[template.index()][slot].rule = rule;
            Arrival::New(rule)
        } else if instances[slot].matches == 0 {
            Arrival::Forgotten(instances.remove(slot).rule)
        } else {
            Arrival::Same
        }
    }

    fn add_rule(&mut self, id: TemplateId, instance: &[Value]) -> RuleId {
        let schema = Arc::clone(&self.schema);
        let template = &schema.templates[id.index()];
        let vacant = self.vacant_rules[id.index()].pop();
        let start = vacant.map_or(self.literals.len(), |rule| self[rule].start as usize);
        assert!(start + template.heads.len() + template.body.len() < END as usize, "memory runs out before ids do");
        let state = Rule {
            template: id,
            start: start as u32,
            deleted: true,
            new: true,
            watch: Watch::Idle,
            previous: END,
            next: END,
        };
        let rule = vacant.unwrap_or(RuleId(self.rules.len() as u32));
        put(&mut self.rules, rule.0 as usize, state);
        let mut arguments = std::mem::take(&mut self.arguments);
        let heads = template.heads.iter().map(|pattern| (Sign::Positive, pattern));
        for (offset, (sign, pattern)) in
            heads.chain(template.body.iter().map(|(sign, pattern)| (*sign, pattern))).enumerate()
        {
            pattern.fill(instance, &mut arguments);
            let (atom, position) = (self.intern(pattern.predicate, &arguments), start + offset);
            self[atom].uses += 1;
            let in_body = offset >= template.heads.len();
            let next = if in_body { std::mem::replace(&mut self[atom].first_occurrence, position as u32) } else { END };
            if next != END {
                self.literals[next as usize].previous = position as u32;
            }
            put(&mut self.literals, position, Literal { atom, sign, removed: false, rule, previous: END, next });
        }
        self.arguments = arguments;
        rule
    }

    pub(super) fn remove_rule(&mut self, rule: RuleId) {
        let (heads, body) = self.spans(rule);
        for position in heads.start..body.end {
            let Literal { atom, previous, next, .. } = self.literals[position];
            if body.contains(&position) {
                *if previous == END {
                    &mut self[atom].first_occurrence
                } else {
                    &mut self.literals[previous as usize].next
                } = next;
                if next != END {
                    self.literals[next as usize].previous = previous;
                }
            }
            self[atom].uses -= 1;
            if self[atom].uses == 0 {
                self.loosen(atom);
            }
        }
        let template = self[rule].template;
        self.vacant_rules[template.index()].push(rule);
    }

    pub(super) fn mark(&self, marker: &mut Marker<'_>) {
        self.atom_ids.iter().for_each(|ids| ids.mark(marker));
        self.instances.iter().for_each(|instances| instances.mark(marker));
    }
}

/// Overwrites an item, or adds it at the end.
fn put<T>(items: &mut Vec<T>, position: usize, item: T) {
    match items.get_mut(position) {
        Some(old) => *old = item,
        None => items.push(item),
    }
}

macro_rules! index_by {
    ($($id:ty => $field:ident: $item:ty;)*) => {$(
        impl Index<$id> for Store {
            type Output = $item;

            #[inline]
            fn index(&self, id: $id) -> &$item {
                &self.$field[id.0 as usize]
            }
        }

        impl IndexMut<$id> for Store {
            #[inline]
            fn index_mut(&mut self, id: $id) -> &mut $item {
                &mut self.$field[id.0 as usize]
            }
        }
    )*};
}

index_by! {
    AtomId => atoms: Atom;
    RuleId => rules: Rule;
}
