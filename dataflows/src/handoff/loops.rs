//! The positive loops of a residual, and the cycles of its edges.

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
        let mut numbers = component_numbers(&graph);
        numbers.truncate(self.atoms as usize + 1);
        numbers
    }

    /// Drops the edges that are on no cycle even if all hold, as they forbid nothing.
    pub(super) fn drop_harmless_edges(&mut self) {
        let graph = DiGraph::from_edges(self.edges.iter().map(|&(from, to, _)| (from as u32, to as u32)));
        let numbers = component_numbers(&graph);
        self.edges.retain(|&(from, to, _)| numbers[from as usize] == numbers[to as usize]);
    }
}

/// By node, the number of its strongly connected component.
fn component_numbers(graph: &DiGraph<(), ()>) -> Vec<u32> {
    let mut numbers = vec![0; graph.node_count()];
    for (number, members) in (0..).zip(petgraph::algo::kosaraju_scc(graph)) {
        for member in members {
            numbers[member.index()] = number;
        }
    }
    numbers
}
