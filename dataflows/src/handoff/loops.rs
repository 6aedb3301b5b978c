//! The positive loops of a residual.

use petgraph::graph::{DiGraph, NodeIndex};

use super::{Literal, Residual};

impl Residual {
    /// By atom, the number of its strongly connected component in the positive dependency graph.
    pub fn loops(&self) -> Vec<u32> {
        let mut graph = DiGraph::<(), ()>::with_capacity(self.atoms as usize + 1, 0);
        for _ in 0..=self.atoms {
            graph.add_node(());
        }
        let node = |atom: &Literal| NodeIndex::new(*atom as usize);
        for rule in self.rules().filter(|rule| !rule.head.is_empty()) {
            let source = if let [only] = rule.head { node(only) } else { graph.add_node(()) };
            graph.extend_with_edges(rule.head.iter().map(|head| (node(head), source)).filter(|(from, to)| from != to));
            graph.extend_with_edges(rule.body.iter().filter(|&&literal| literal > 0).map(|atom| (source, node(atom))));
        }
        let mut numbers = vec![0; graph.node_count()];
        for (number, members) in (0..).zip(petgraph::algo::kosaraju_scc(&graph)) {
            for member in members {
                numbers[member.index()] = number;
            }
        }
        numbers.truncate(self.atoms as usize + 1);
        numbers
    }
}
