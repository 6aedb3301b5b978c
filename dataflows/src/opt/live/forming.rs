//! Divides the rules that a search has found, and the regions that they touch, into new regions.

use hashbrown::HashMap;
use petgraph::unionfind::UnionFind;

use super::{Live, Region};
use crate::opt::atoms::Atom;
use crate::opt::ids::{AtomId, END, RegionId, RuleId};
use crate::opt::literal::Literal;
use crate::opt::store::{RuleMut, Store};
use crate::plan::PredicateId;
use crate::slots::occupy;
use crate::values::{Value, portable_hash};

/// Connected sets with fewer rules and atoms than this share a region, up to twice as many.
const SMALL: usize = 32;
/// Marks an atom's `region` as a node of the regions that are being formed.
const NODE: u32 = 1 << 31;

/// The one body atom of alternatives names their group, so it is never left out.
#[inline]
fn joins_region(literal: Literal, is_of_alternatives: bool) -> bool {
    literal.is_open() || (is_of_alternatives && !literal.is_settled())
}

fn group_hash((members, key): (PredicateId, &[Value])) -> u64 {
    portable_hash(members.0.into(), key)
}

/// What one search found, as it is joined into connected sets.
struct Forming {
    rules: Vec<RuleId>,
    /// The node of each rule that has been linked.
    rule_nodes: Vec<u32>,
    /// Atoms that have yet to get a node, and those that have one.
    waiting: Vec<AtomId>,
    atoms: Vec<AtomId>,
    groups: HashMap<u64, u32>,
    sets: UnionFind<u32>,
}

impl Live {
    /// Unless it `divides` them, all regions become one.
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
            (0..self.regions.len() as u32).for_each(|id| self.absorb(store, id, &mut forming));
            return self.form_one(store, forming);
        }
        forming.rule_nodes.reserve(forming.rules.len());
        self.link(store, &mut forming);
        self.form(store, forming);
    }

    /// More rules make nothing less live, so a region that is only joined need not be searched again.
    fn absorb(&mut self, store: &mut Store, id: u32, forming: &mut Forming) {
        let region = self.retire(store, id);
        forming.rules.extend(region.rules);
        forming.waiting.extend(region.atoms.into_iter().filter(|&atom| store[atom].stated));
    }

    #[inline]
    fn node(&mut self, store: &mut Store, atom: AtomId, forming: &mut Forming) -> u32 {
        match store[atom].region {
            END => {}
            node if node & NODE != 0 => return node & !NODE,
            region => self.absorb(store, region, forming),
        }
        let node = match store.group_key(atom).map(group_hash) {
            Some(group) => self.group_node(store, group, forming),
            None => forming.sets.new_set(),
        };
        store[atom].region = NODE | node;
        forming.atoms.push(atom);
        node
    }

    fn group_node(&mut self, store: &mut Store, group: u64, forming: &mut Forming) -> u32 {
        if let Some(&region) = self.groups.get(&group) {
            self.absorb(store, region, forming);
        }
        *forming.groups.entry(group).or_insert_with(|| forming.sets.new_set())
    }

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

    /// Makes one region of all rules and facts. There must be no other.
    fn form_one(&mut self, store: &mut Store, Forming { mut rules, waiting, .. }: Forming) {
        let (id, mut region) = (occupy(&mut self.regions, &mut self.vacant, None), Region::default());
        let mut add = |atom: AtomId, state: &mut Atom| {
            if state.region != id {
                state.region = id;
                region.atoms.push(atom);
            }
        };
        for &rule in &rules {
            let is_positive = store.view(rule).is_positive;
            let RuleMut { state, heads, atoms, .. } = store.view_mut(rule);
            state.owner = id;
            heads.iter().for_each(|head| add(head.atom(), &mut atoms[head.atom()]));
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
        waiting.into_iter().for_each(|atom| add(atom, &mut store[atom]));
        self.groups.extend(region.atoms.iter().filter_map(|&atom| Some((group_hash(store.group_key(atom)?), id))));
        rules.sort();
        self.rules += rules.len();
        self.regions[id as usize] = Some(Region { rules, groups: self.groups.keys().copied().collect(), ..region });
        self.regrouped.formed.insert(RegionId(id));
    }

    fn form(&mut self, store: &mut Store, Forming { rules, rule_nodes, atoms, groups, sets, .. }: Forming) {
        let roots = sets.into_labeling();
        let mut sizes = vec![0; roots.len()];
        roots
            .iter()
            .chain(rule_nodes.iter().map(|&node| &roots[node as usize]))
            .for_each(|&root| sizes[root as usize] += 1);
        let mut formed: Vec<(u32, Region)> = Vec::new();
        // The position in `formed` of the region that takes small sets, and how much it has.
        let mut shared: Option<(usize, usize)> = None;
        let mut homes = vec![0; roots.len()];
        for (root, &size) in sizes.iter().enumerate().filter(|(_, size)| **size > 0) {
            let is_small = size < SMALL;
            if let Some((home, filled)) = shared.as_mut().filter(|(_, filled)| is_small && *filled < 2 * SMALL) {
                homes[root] = *home;
                *filled += size;
                continue;
            }
            homes[root] = formed.len();
            shared = is_small.then_some((formed.len(), size)).or(shared);
            formed.push((occupy(&mut self.regions, &mut self.vacant, None), Region::default()));
        }
        let home = |node: u32| homes[roots[node as usize] as usize];
        self.rules += rules.len();
        for (rule, node) in rules.into_iter().zip(rule_nodes) {
            let (id, region) = &mut formed[home(node)];
            store[rule].owner = *id;
            region.rules.push(rule);
        }
        for atom in atoms {
            let (id, region) = &mut formed[home(store[atom].region & !NODE)];
            store[atom].region = *id;
            region.atoms.push(atom);
        }
        for (group, node) in groups {
            let (id, region) = &mut formed[home(node)];
            self.groups.insert(group, *id);
            region.groups.push(group);
        }
        for (id, mut region) in formed {
            // Rules that have not changed then give the same residual as before.
            region.rules.sort();
            self.regions[id as usize] = Some(region);
            self.regrouped.formed.insert(RegionId(id));
        }
    }
}
