//! The shape of an open rule's ground instances.
//!
//! Invariant: an instance has one column for each different node that is no constant.

use overground_dataflows::plan::{Argument, AtomPattern, Logic, Register, Template};

use super::query::Query;
use crate::compile::binding::Node;
use crate::compile::ir::Rule;

/// The template, and the node of each column of an instance.
pub(super) fn of(rule: &Rule, query: &Query) -> (Template, Vec<Node>) {
    let mut columns = Vec::new();
    let mut argument = |&node: &Node| {
        if let Some(value) = query.graph.constants[node] {
            return Argument::Constant(value);
        }
        Argument::Column(columns.iter().position(|&column| column == node).unwrap_or_else(|| {
            columns.push(node);
            columns.len() - 1
        }))
    };
    let mut pattern =
        |predicate, nodes: &[Node]| AtomPattern { predicate, arguments: nodes.iter().map(&mut argument).collect() };
    let heads = rule.heads.iter().zip(&query.heads).map(|(head, nodes)| pattern(head.predicate, nodes)).collect();
    let body = query.body.iter().map(|(sign, predicate, nodes)| (*sign, pattern(*predicate, nodes))).collect();
    debug_assert!(
        (0..)
            .zip(&columns)
            .all(|(index, &node)| query.graph.constants[node].is_none() && !columns[..index].contains(&node))
    );
    (Template { kind: rule.kind, heads, body, width: columns.len(), statement: rule.statement }, columns)
}

/// Maps an instance of `width` columns to the arguments of one of its atoms.
pub(super) fn arguments(pattern: &AtomPattern, width: usize) -> Logic {
    let mut logic = Logic::projection(width, []);
    for argument in &pattern.arguments {
        let register = match *argument {
            Argument::Column(column) => column,
            Argument::Constant(value) => {
                logic.registers.push(value);
                logic.registers.len() - 1
            }
        };
        logic.output.push(register as Register);
    }
    logic.repeats = (0..width).any(|column| !pattern.arguments.contains(&Argument::Column(column)));
    logic
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::plan::query::Mode;
    use crate::compile::testing::lowered;

    #[test]
    fn an_instance_has_no_column_for_a_constant_or_a_repeat() {
        let program = lowered("{ a(X,1,X) } :- s(X).");
        let rule = &program.rules.rules[0];
        let (template, _) = of(rule, &Query::new(&program, rule, Mode::Exact).unwrap());
        assert_eq!(template.width, 1);
        assert!(matches!(
            template.heads[0].arguments[..],
            [Argument::Column(0), Argument::Constant(_), Argument::Column(0)]
        ));
    }
}
