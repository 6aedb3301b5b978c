//! Divides the rules that a search has found, and the regions that they touch, into new regions.
//!
//! Each atom and each group gets a node in a union-find, and each rule unites the nodes of its atoms. An atom
//! that is in an old region brings all of that region's rules and facts in.

use hashbrown::HashMap;
use petgraph::unionfind::UnionFind;

use super::watchers::Watchers;
use super::{Live, Region, false_settled_atom, unreached};
use crate::opt::atoms::{Atom, Place};
use crate::opt::ids::{AtomId, RegionId, RuleId};
use crate::opt::literal::Literal;
use crate::opt::store::{Liveness, RuleMut, Store, Tailoring};
use crate::plan::{PredicateId, Role};
use crate::slots::occupy;
use crate::values::{Value, portable_hash};

/// Connected sets with fewer rules and atoms than this share a region, until that has twice this many.
const SMALL: usize = 32;

/// Whether a literal ties its rule to the region of its atom. In a rule of alternatives, the one body atom
/// names their group, so it does so even if it is in `B*`.
#[inline]
fn joins_region(literal: Literal, is_of_alternatives: bool) -> bool {
    literal.is_open() || (is_of_alternatives && !literal.is_settled())
}

fn group_hash((members, key): (PredicateId, &[Value])) -> u64 {
    portable_hash(members.0.into(), key)
}

/// The groups that an atom is in. The edges that meet in a node are a group too, so a cycle lies in one region.
#[inline]
fn groups_of(store: &Store, atom: AtomId) -> [Option<u64>; 2] {
    match store.predicate(atom).role {
        Role::Edge => [0, 1].map(|end| Some(portable_hash(u64::MAX, &store.arguments(atom)[end..=end]))),
        _ => [store.group_key(atom).map(group_hash), None],
    }
}

/// Whether a rule meets the invariants of a live rule of this region.
fn is_live_in(store: &Store, rule: RuleId, region: RegionId) -> bool {
    let (heads, body) = (store.heads(rule), store.body(rule));
    let mut open = heads.iter().chain(body).filter(|literal| literal.is_open());
    store[rule].liveness() == Liveness::Live(region)
        && store[rule].tailoring == Tailoring::Admitted
        && false_settled_atom(body, &store.atoms).is_none()
        && unreached(body, &store.atoms).is_none()
        && heads.iter().all(|head| store[head.atom()].reached)
        && open.all(|literal| store[literal.atom()].is_in(region))
}

/// Whether an atom meets the invariants of an atom of this region.
fn is_atom_of(atom: &Atom, region: RegionId) -> bool {
    atom.is_in(region) && (atom.reached || !atom.stated) && !(atom.reached && Watchers::first(atom).is_some())
}

/// What one search found, as it is joined into connected sets.
struct Forming {
    rules: Vec<RuleId>,
    /// The node of each rule that has been linked.
    rule_nodes: Vec<u32>,
    /// Facts that have yet to get a node.
    waiting: Vec<AtomId>,
    /// The atoms that have a node.
    atoms: Vec<AtomId>,
    /// The node of each group, by its hash.
    groups: HashMap<u64, u32>,
    sets: UnionFind<u32>,
}

impl Live {
    /// Puts live rules and facts into regions. Without `divides`, all regions become one.
    pub(super) fn form_regions(&mut self, store: &mut Store, rules: Vec<RuleId>, facts: Vec<AtomId>, divides: bool) {
        let mut forming = Forming {
            rule_nodes: Vec::new(),
            rules,
            waiting: facts,
            atoms: Vec::new(),
            groups: HashMap::new(),
            sets: UnionFind::new_empty(),
        };
        if self.undivided || !divides {
            for id in (0..self.regions.len() as u32).map(RegionId) {
                self.absorb(store, id, &mut forming);
            }
            return self.form_one(store, forming);
        }
        forming.rule_nodes.reserve(forming.rules.len());
        self.link(store, &mut forming);
        self.form(store, forming);
    }

    /// Ends an untouched region, and adds its rules and facts to those being formed. More rules never make a
    /// rule less live, so they need not be searched again.
    fn absorb(&mut self, store: &mut Store, id: RegionId, forming: &mut Forming) {
        let region = self.retire(store, id);
        forming.rules.extend(region.rules);
        forming.waiting.extend(region.atoms.into_iter().filter(|&atom| store[atom].stated));
    }

    /// The node of an atom, which is made on first use.
    #[inline]
    fn node(&mut self, store: &mut Store, atom: AtomId, forming: &mut Forming) -> u32 {
        match store[atom].place() {
            Place::Outside => {}
            Place::Node(node) => return node,
            Place::Region(region) => self.absorb(store, region, forming),
        }
        let [first, second] = groups_of(store, atom).map(|group| Some(self.group_node(store, group?, forming)));
        let node = first.unwrap_or_else(|| forming.sets.new_set());
        if let Some(second) = second {
            forming.sets.union(node, second);
        }
        store[atom].set_place(Place::Node(node));
        forming.atoms.push(atom);
        node
    }

    fn group_node(&mut self, store: &mut Store, group: u64, forming: &mut Forming) -> u32 {
        if let Some(&region) = self.groups.get(&group) {
            self.absorb(store, region, forming);
        }
        *forming.groups.entry(group).or_insert_with(|| forming.sets.new_set())
    }

    /// Unites the nodes of each rule, until no absorbed region adds more rules or facts.
    fn link(&mut self, store: &mut Store, forming: &mut Forming) {
        loop {
            while let Some(&rule) = forming.rules.get(forming.rule_nodes.len()) {
                let alternatives = store.alternatives_key(rule).map(group_hash);
                let mut own = alternatives.map(|group| self.group_node(store, group, forming));
                let (heads, body) = store.spans(rule);
                for position in heads.start..body.end {
                    let literal = *store.literal(position);
                    if joins_region(literal, alternatives.is_some()) {
                        let node = self.node(store, literal.atom(), forming);
                        forming.sets.union(*own.get_or_insert(node), node);
                    }
                }
                let node = own.unwrap_or_else(|| forming.sets.new_set());
                forming.rule_nodes.push(node);
            }
            let Some(atom) = forming.waiting.pop() else { return };
            self.node(store, atom, forming);
        }
    }

    /// Reserves an id, whose region [`Live::install`] must put in place.
    fn new_id(&mut self) -> RegionId {
        RegionId(occupy(&mut self.regions, &mut self.vacant, None))
    }

    fn install(&mut self, store: &Store, id: RegionId, mut region: Region) {
        debug_assert!(region.rules.iter().all(|&rule| is_live_in(store, rule, id)));
        debug_assert!(region.atoms.iter().all(|&atom| is_atom_of(&store[atom], id)));
        // In this order, rules that have not changed give the same residual as before.
        region.rules.sort();
        self.rules += region.rules.len();
        self.regions[id.index()] = Some(region);
        self.regrouped.formed.insert(id);
    }

    /// Makes one region of all rules and facts. There must be no other.
    fn form_one(&mut self, store: &mut Store, Forming { rules, waiting, .. }: Forming) {
        debug_assert_eq!(self.rules, 0, "every region has been absorbed");
        let (id, mut region) = (self.new_id(), Region::default());
        let mut add = |atom: AtomId, state: &mut Atom| {
            if !state.is_in(id) {
                state.set_place(Place::Region(id));
                region.atoms.push(atom);
            }
        };
        for &rule in &rules {
            let is_positive = store.view(rule).is_positive;
            let RuleMut { state, heads, atoms, .. } = store.view_mut(rule);
            state.set_liveness(Liveness::Live(id));
            for head in heads {
                add(head.atom(), &mut atoms[head.atom()]);
            }
            if is_positive {
                continue;
            }
            let alternatives = store.alternatives_key(rule).map(group_hash);
            if let Some(group) = alternatives {
                self.groups.insert(group, id);
            }
            let RuleMut { body, atoms, .. } = store.view_mut(rule);
            for literal in body.iter().filter(|&&literal| joins_region(literal, alternatives.is_some())) {
                add(literal.atom(), &mut atoms[literal.atom()]);
            }
        }
        for atom in waiting {
            add(atom, &mut store[atom]);
        }
        self.groups
            .extend(region.atoms.iter().flat_map(|&atom| groups_of(store, atom)).flatten().map(|group| (group, id)));
        let groups = self.groups.keys().copied().collect();
        self.install(store, id, Region { rules, groups, ..region });
    }

    /// Makes a region of each connected set, or of several small ones.
    fn form(&mut self, store: &mut Store, Forming { rules, rule_nodes, atoms, groups, sets, .. }: Forming) {
        let roots = sets.into_labeling();
        let mut sizes = vec![0; roots.len()];
        for &root in &roots {
            sizes[root as usize] += 1;
        }
        for &node in &rule_nodes {
            sizes[roots[node as usize] as usize] += 1;
        }
        let mut formed: Vec<(RegionId, Region)> = Vec::new();
        // The position in `formed` of the region that takes small sets, and its size so far.
        let mut shared: Option<(usize, usize)> = None;
        let mut region_of_root = vec![0; roots.len()];
        for (root, &size) in sizes.iter().enumerate().filter(|(_, size)| **size > 0) {
            let is_small = size < SMALL;
            if let Some((position, filled)) = shared.as_mut().filter(|(_, filled)| is_small && *filled < 2 * SMALL) {
                region_of_root[root] = *position;
                *filled += size;
                continue;
            }
            region_of_root[root] = formed.len();
            if is_small {
                shared = Some((formed.len(), size));
            }
            formed.push((self.new_id(), Region::default()));
        }
        let region_of = |node: u32| region_of_root[roots[node as usize] as usize];
        for (rule, node) in rules.into_iter().zip(rule_nodes) {
            let (id, region) = &mut formed[region_of(node)];
            store[rule].set_liveness(Liveness::Live(*id));
            region.rules.push(rule);
        }
        for atom in atoms {
            let Place::Node(node) = store[atom].place() else {
                unreachable!("`Live::node` lists an atom as it gives it a node")
            };
            let (id, region) = &mut formed[region_of(node)];
            store[atom].set_place(Place::Region(*id));
            region.atoms.push(atom);
        }
        for (group, node) in groups {
            let (id, region) = &mut formed[region_of(node)];
            self.groups.insert(group, *id);
            region.groups.push(group);
        }
        for (id, region) in formed {
            self.install(store, id, region);
        }
    }
}
