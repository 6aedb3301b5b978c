//! Takes a residual apart into the components that share no atom.
//!
//! Invariant: each atom and each rule goes to exactly one component.

use petgraph::unionfind::UnionFind;

use super::residual::{Cost, Heuristic, Literal, Residual, Rule};

/// A component of up to this many atoms and no cost leaves nothing to search for.
const TRIVIAL: u32 = 4;

impl Residual {
    fn connect(&self) -> UnionFind<u32> {
        let mut sets = UnionFind::new(self.atoms as usize + 1);
        let mut join = |atoms: &mut dyn Iterator<Item = Literal>| {
            let first = atoms.next().unwrap_or_default().unsigned_abs();
            for atom in atoms {
                sets.union(first, atom.unsigned_abs());
            }
        };
        join(&mut self.edges.iter().filter_map(|&(.., atom)| atom));
        for heuristic in &self.heuristics {
            join(&mut heuristic.condition.into_iter().chain([heuristic.atom]));
        }
        for rule in self.rules() {
            let first = rule.head.first().or(rule.body.first()).map_or(0, |atom| atom.unsigned_abs());
            for atom in rule.head.iter().chain(rule.body).skip(1) {
                sets.union(first, atom.unsigned_abs());
            }
        }
        sets
    }

    /// Its connected components. An answer is one answer of each, and its cost is the sum of theirs.
    /// What needs no atom goes into a component of its own. With `merges_trivial`, so do all the trivial ones.
    pub fn components(self, merges_trivial: bool) -> Vec<Self> {
        if self.is_decided() {
            return vec![self];
        }
        let roots = self.connect().into_labeling();
        let mut sizes = vec![0; roots.len()];
        for &root in roots[1..].iter() {
            sizes[root as usize] += 1;
        }
        for atom in self.costs.iter().filter_map(|cost| cost.atom) {
            sizes[roots[atom as usize] as usize] += TRIVIAL;
        }
        let blank = || {
            let mut blank = Self::default();
            blank.projection = self.projection.as_ref().map(|_| Vec::new());
            blank
        };
        let mut components = vec![blank()];
        let mut component_of_root = vec![0; roots.len()];
        // By atom: its component, and its number there.
        let mut places = vec![(0, 0); roots.len()];
        for atom in 1..roots.len() {
            let root = roots[atom] as usize;
            if component_of_root[root] == 0 && (!merges_trivial || sizes[root] > TRIVIAL) {
                component_of_root[root] = components.len();
                components.push(blank());
            }
            let component = &mut components[component_of_root[root]];
            component.origins.push(self.origins[atom - 1]);
            places[atom] = (component_of_root[root], component.add_atom());
        }
        let is_constant =
            self.listed.iter().any(|listed| listed.atom.is_none()) || self.costs.iter().any(|cost| cost.atom.is_none());
        if components.iter().filter(|component| component.atoms > 0).count() == 1 && !is_constant {
            return vec![self];
        }
        self.distribute(&places, &mut components);
        if components[0] == blank() {
            components.swap_remove(0);
        }
        debug_assert_eq!(components.iter().map(|component| component.atoms).sum::<Literal>(), self.atoms);
        debug_assert_eq!(components.iter().map(Self::size).sum::<usize>(), self.size());
        components
    }

    fn distribute(&self, places: &[(usize, Literal)], components: &mut [Self]) {
        let component = |atom: Option<Literal>| atom.map_or(0, |atom| places[atom.unsigned_abs() as usize].0);
        let renumber = |literal: Literal| places[literal.unsigned_abs() as usize].1 * literal.signum();
        let mut literals = Vec::new();
        for rule in self.rules() {
            literals.clear();
            literals.extend(rule.head.iter().chain(rule.body).map(|&literal| renumber(literal)));
            let (head, body) = literals.split_at(rule.head.len());
            components[component(rule.head.first().or(rule.body.first()).copied())].push(Rule { head, body, ..rule });
        }
        for listed in &self.listed {
            components[component(listed.atom)].list(
                listed.predicate,
                self.arguments(listed),
                listed.atom.map(renumber),
            );
        }
        for cost in &self.costs {
            components[component(cost.atom)].costs.push(Cost { atom: cost.atom.map(renumber), ..*cost });
        }
        for heuristic in &self.heuristics {
            let renumbered = Heuristic {
                atom: renumber(heuristic.atom),
                condition: heuristic.condition.map(renumber),
                ..*heuristic
            };
            components[component(Some(heuristic.atom))].heuristics.push(renumbered);
        }
        let with_edges = component(self.edges.iter().find_map(|&(.., atom)| atom));
        components[with_edges].edges.extend(self.edges.iter().map(|&(from, to, atom)| (from, to, atom.map(renumber))));
        for &atom in self.projection.iter().flatten() {
            components[component(Some(atom))].projection.get_or_insert_default().push(renumber(atom));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_that_share_no_atom_are_apart_and_numbered_from_one() {
        let mut whole = Residual::default();
        (whole.atoms, whole.origins) = (4, vec![10, 11, 12, 13]);
        whole.add_rule(&[1], &[-3]);
        whole.add_rule(&[4], &[-2]);
        let components = whole.components(false);
        let mut found: Vec<_> = components
            .iter()
            .map(|component| {
                (&component.origins[..], component.rules().map(|rule| (rule.head[0], rule.body[0])).collect::<Vec<_>>())
            })
            .collect();
        found.sort();
        assert_eq!(found, [(&[10, 12][..], vec![(1, -2)]), (&[11, 13], vec![(2, -1)])]);
    }
}
