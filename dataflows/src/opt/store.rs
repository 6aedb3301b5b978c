//! The atoms and ground rules of the OPT, and the index from each atom to the literals over it.

use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use super::ids::{AtomId, RuleId};
use super::instances::Instances;
use crate::plan::{Argument, PredicateId, Role, RuleKind, Schema, Sign, Template, TemplateId};
use crate::rows::{RowMap, Slot, occupy};
use crate::values::{Marker, Value};

/// Ends a linked list.
pub(super) const END: u32 = u32::MAX;

/// The bits of a literal that name its rule. The others hold its sign and its mark.
const RULE_BITS: u32 = 29;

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
    /// Whether it is stated, or a live rule has it in its head.
    pub(super) reached: bool,
    /// Whether its predicate is settled, or an aggregate.
    settled: bool,
    aggregate: bool,
    vacant: bool,
    /// Its region or `END`, and while regions are formed its node among them.
    pub(super) region: u32,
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
    packed: u32,
    previous: u32,
    next: u32,
}

impl Literal {
    #[inline]
    pub fn sign(&self) -> Sign {
        [Sign::Positive, Sign::Negative, Sign::Double, Sign::Double][(self.packed >> RULE_BITS & 3) as usize]
    }

    /// Whether it is in `B*`.
    #[inline]
    pub fn is_removed(&self) -> bool {
        self.packed >> 31 == 1
    }

    #[inline]
    pub(super) fn set_removed(&mut self, removed: bool) {
        self.packed = self.packed & !(1 << 31) | u32::from(removed) << 31;
    }

    #[inline]
    pub(super) fn rule(&self) -> RuleId {
        RuleId(self.packed & ((1 << RULE_BITS) - 1))
    }
}

/// Where a rule stands in the search for the live ones.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    /// It is in `D`, or a settled literal is false.
    Idle,
    /// The next search looks at it.
    Candidate,
    /// It is in the list of its `owner`, an atom that it needs and that is not reached.
    Watching,
    /// It can fire, and its `owner` is its region.
    Live,
}

pub(crate) struct Rule {
    pub template: TemplateId,
    start: u32,
    /// How many matches of the join stand for it. A vacant rule has none.
    matches: i64,
    /// Whether it is in `D`.
    pub(super) deleted: bool,
    /// Whether it was made in this shot and is still being simplified.
    pub(super) new: bool,
    pub(super) standing: Standing,
    /// Whether its id is in the queue of the next search. That outlives the rule.
    pub(super) queued: bool,
    pub(super) owner: u32,
    pub(super) previous: u32,
    pub(super) next: u32,
}

/// What a change to the matches of an instance means.
pub(super) enum Arrival {
    New(RuleId),
    Forgotten(RuleId),
}

pub(crate) struct Store {
    pub schema: Arc<Schema>,
    atom_ids: Vec<RowMap<AtomId>>,
    atoms: Vec<Atom>,
    vacant_atoms: Vec<u32>,
    /// Atoms that may have lost their last holder.
    loose: Vec<AtomId>,
    instances: Vec<Instances>,
    rules: Vec<Rule>,
    /// By template, as a vacant rule keeps its run of literals.
    vacant_rules: Vec<Vec<RuleId>>,
    /// The heads, then the body, of each rule.
    literals: Vec<Literal>,
    /// The instance at hand, its atoms, and room for the arguments of one.
    instance: Vec<Value>,
    instance_atoms: Vec<AtomId>,
    arguments: Vec<Value>,
}

impl Store {
    pub(super) fn new(schema: Arc<Schema>) -> Self {
        Self {
            atom_ids: schema.predicates.iter().map(|predicate| RowMap::new(predicate.arity)).collect(),
            atoms: Vec::new(),
            vacant_atoms: Vec::new(),
            loose: Vec::new(),
            instances: schema.templates.iter().map(|_| Instances::default()).collect(),
            rules: Vec::new(),
            vacant_rules: vec![Vec::new(); schema.templates.len()],
            literals: Vec::new(),
            instance: Vec::new(),
            instance_atoms: Vec::new(),
            arguments: Vec::new(),
            schema,
        }
    }

    /// One more than the greatest atom id.
    pub fn atom_bound(&self) -> usize {
        self.atoms.len()
    }

    pub(super) fn rule_bound(&self) -> usize {
        self.rules.len()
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
        self[atom].settled
    }

    #[inline]
    pub fn is_aggregate(&self, atom: AtomId) -> bool {
        self[atom].aggregate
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
        let RuleKind::Alternatives(members) = self.template(rule).kind else { return None };
        Some((members, self.arguments(self.body(rule)[0].atom)))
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
                settled: self.schema[predicate].settled,
                aggregate: matches!(self.schema[predicate].role, Role::Aggregate(_)),
                vacant: false,
                region: END,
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
            (0..self.rules.len() as u32).map(RuleId).filter(|&rule| self[rule].matches != 0).collect();
        rules.sort_by_key(|&rule| self[rule].template);
        rules
    }

    /// Takes in the changes to the instances of one template, of which no two are the same.
    ///
    /// A new rule starts in `D`. A forgotten one must be passed to [`Store::remove_rule`].
    pub(super) fn count_matches<'a>(
        &mut self,
        id: TemplateId,
        changes: impl Iterator<Item = (&'a [Value], i64)>,
        mut arrived: impl FnMut(Arrival) -> bool,
    ) {
        let schema = Arc::clone(&self.schema);
        let template = &schema.templates[id.index()];
        let mut changes = changes.peekable();
        if changes.peek().is_none() {
            return;
        }
        let length = template.heads.len() + template.body.len();
        let mut instances = std::mem::take(&mut self.instances[id.index()]);
        instances.prepare(|rule| self.atoms_of(rule, length).collect());
        self.instance_atoms.clear();
        for (instance, count) in changes {
            self.intern_instance(template, instance);
            let is_same = |rule| self.atoms_of(rule, length).eq(self.instance_atoms.iter().copied());
            let arrival = match instances.find(&self.instance_atoms, is_same) {
                None => {
                    let rule = self.add_rule(id, template, count);
                    instances.insert(&self.instance_atoms, rule);
                    Arrival::New(rule)
                }
                Some(rule) => {
                    self[rule].matches += count;
                    if self[rule].matches != 0 {
                        continue;
                    }
                    instances.remove(&self.instance_atoms, rule);
                    Arrival::Forgotten(rule)
                }
            };
            if !arrived(arrival) {
                break;
            }
        }
        self.instances[id.index()] = instances;
    }

    fn atoms_of(&self, rule: RuleId, length: usize) -> impl Iterator<Item = AtomId> {
        self.literals[self[rule].start as usize..][..length].iter().map(|literal| literal.atom)
    }

    /// Instances come sorted, so many of their atoms are those of the one before.
    fn intern_instance(&mut self, template: &Template, instance: &[Value]) {
        let mut arguments = std::mem::take(&mut self.arguments);
        let patterns = template.heads.iter().chain(template.body.iter().map(|(_, pattern)| pattern));
        for (offset, pattern) in patterns.enumerate() {
            let is_unchanged = |argument: &Argument| match *argument {
                Argument::Column(column) => instance[column] == self.instance[column],
                Argument::Constant(_) => true,
            };
            if offset >= self.instance_atoms.len() || !pattern.arguments.iter().all(is_unchanged) {
                pattern.fill(instance, &mut arguments);
                let atom = self.intern(pattern.predicate, &arguments);
                put(&mut self.instance_atoms, offset, atom);
            }
        }
        self.arguments = arguments;
        instance.clone_into(&mut self.instance);
    }

    fn add_rule(&mut self, id: TemplateId, template: &Template, matches: i64) -> RuleId {
        let vacant = self.vacant_rules[id.index()].pop();
        let start = vacant.map_or(self.literals.len(), |rule| self[rule].start as usize);
        let rule = vacant.unwrap_or(RuleId(self.rules.len() as u32));
        assert!(
            start + self.instance_atoms.len() < END as usize && rule.0 >> RULE_BITS == 0,
            "memory runs out before ids do"
        );
        let state = Rule {
            template: id,
            start: start as u32,
            matches,
            deleted: true,
            new: true,
            standing: Standing::Idle,
            queued: vacant.is_some_and(|rule| self[rule].queued),
            owner: END,
            previous: END,
            next: END,
        };
        put(&mut self.rules, rule.0 as usize, state);
        for offset in 0..self.instance_atoms.len() {
            let (atom, position) = (self.instance_atoms[offset], start + offset);
            self[atom].uses += 1;
            let sign = offset.checked_sub(template.heads.len()).map(|index| template.body[index].0);
            let next =
                if sign.is_some() { std::mem::replace(&mut self[atom].first_occurrence, position as u32) } else { END };
            if next != END {
                self.literals[next as usize].previous = position as u32;
            }
            let packed = rule.0 | (sign.unwrap_or(Sign::Positive) as u32) << RULE_BITS;
            put(&mut self.literals, position, Literal { atom, packed, previous: END, next });
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rule_with_a_head_and_two_literals_is_small() {
        assert_eq!(size_of::<Rule>() + 3 * size_of::<Literal>(), 80);
    }
}
