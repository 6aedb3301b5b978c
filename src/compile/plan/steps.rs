//! Writes the steps of one map or join, as links of the binding graph are followed.

use overground_dataflows::plan::{Comparison, Logic, Register, Step};
use overground_dataflows::values::Value;

use super::bands::Coordinate;
use crate::compile::binding::{Followed, Graph, Link, Node, Use};

/// What an input column holds.
#[derive(Clone, Copy)]
pub(super) enum Column {
    Node(Node),
    /// A fault from the join before, if there was one.
    Fault,
    /// What a join with a band searches by.
    Coordinate,
}

pub(super) struct StepWriter<'a> {
    graph: &'a Graph,
    pub logic: Logic,
    registers: Vec<Option<Register>>,
    /// The nodes in which two results can differ: the input columns, and the members of intervals.
    pub varying: Vec<Node>,
}

impl<'a> StepWriter<'a> {
    pub fn new(graph: &'a Graph, columns: &[Column]) -> Self {
        let logic = Logic { registers: vec![Value::ZERO; columns.len()], ..Logic::default() };
        let mut writer = Self { graph, logic, registers: vec![None; graph.constants.len()], varying: Vec::new() };
        for (register, &column) in (0..).zip(columns) {
            match column {
                Column::Node(node) => {
                    writer.logic.constants.extend(graph.constants[node].map(|constant| (register as usize, constant)));
                    writer.bind(node, register);
                    writer.varying.push(node);
                }
                Column::Fault => writer.logic.carried_fault = Some(register),
                Column::Coordinate => {}
            }
        }
        writer
    }

    pub fn bound(&self) -> Vec<bool> {
        self.graph.bound((0..self.registers.len()).filter(|&node| self.registers[node].is_some()))
    }

    pub fn allocate(&mut self, value: Value) -> Register {
        self.logic.registers.push(value);
        self.logic.registers.len() as Register - 1
    }

    /// The register of a node that is bound.
    pub fn register(&mut self, node: Node) -> Register {
        self.known(node).expect("a link is followed only from nodes that are bound")
    }

    pub fn known(&mut self, node: Node) -> Option<Register> {
        if let (None, Some(value)) = (self.registers[node], self.graph.constants[node]) {
            self.registers[node] = Some(self.allocate(value));
        }
        self.registers[node]
    }

    /// Binds a node to a register. If the node is bound already, adds a test that the two are equal.
    fn bind(&mut self, node: Node, register: Register) {
        match self.known(node) {
            Some(known) if known != register => {
                self.logic.steps.push(Step::Compare { comparison: Comparison::Equal, left: known, right: register })
            }
            _ => self.registers[node] = Some(register),
        }
    }

    /// Adds a step that writes one new register for each of `nodes`.
    fn compute(&mut self, nodes: &[Node], step: impl FnOnce(Vec<Register>) -> Step) {
        let targets: Vec<_> = nodes.iter().map(|_| self.allocate(Value::ZERO)).collect();
        self.logic.steps.push(step(targets.clone()));
        for (&node, target) in nodes.iter().zip(targets) {
            self.bind(node, target);
        }
    }

    pub fn follow(&mut self, step: &Followed) {
        let link = &self.graph.links[step.link];
        match *link {
            Link::Equal(left, right) | Link::Assign(left, right) => match self.known(left) {
                Some(register) => self.bind(right, register),
                None => self.registers[left] = Some(self.register(right)),
            },
            Link::Compare(comparison, left, right) => {
                let (left, right) = (self.register(left), self.register(right));
                self.logic.steps.push(Step::Compare { comparison, left, right });
            }
            Link::Guards { least, greatest, ref guards, certainty, wanted } => {
                let guards = guards.iter().map(|&(comparison, term)| (comparison, self.register(term))).collect();
                let (least, greatest) = (self.register(least), self.register(greatest));
                self.logic.steps.push(Step::Guards { least, greatest, guards, certainty, wanted });
            }
            Link::Range { member, low, high, site } => {
                let (low, high) = (self.register(low), self.register(high));
                if let Some(member) = self.known(member) {
                    return self.logic.steps.push(Step::Within { member, low, high, site });
                }
                self.varying.push(member);
                self.compute(&[member], |targets| Step::Enumerate { target: targets[0], low, high, site });
            }
            Link::Call { function, target, ref arguments, wanted } => {
                let arguments = arguments.iter().map(|&argument| self.register(argument)).collect();
                if let Some(target) = self.known(target) {
                    return self.logic.steps.push(Step::Call { function, target, arguments, test: Some(wanted) });
                }
                self.varying.push(target);
                self.compute(&[target], |targets| Step::Call { function, target: targets[0], arguments, test: None });
            }
            Link::Pack { target, name, ref arguments } if step.way == Use::Forward => {
                let arguments = arguments.iter().map(|&argument| self.register(argument)).collect();
                self.compute(&[target], |targets| Step::Pack { target: targets[0], name, arguments });
            }
            Link::Pack { target, name, ref arguments } => {
                let source = self.register(target);
                self.compute(arguments, |targets| Step::Unpack { source, name, targets });
            }
            Link::Unary { operator, target, operand, site } => {
                // Only a minus is followed backwards, and it is its own inverse.
                let (from, to, site) =
                    if step.way == Use::Backward { (target, operand, None) } else { (operand, target, Some(site)) };
                let operand = self.register(from);
                self.compute(&[to], |targets| Step::Unary { operator, target: targets[0], operand, site });
            }
            Link::Binary { target, .. } if step.way == Use::Backward => {
                let (operand, factor, offset) = self.graph.linear(link).expect("only a linear term is solved");
                let source = self.register(target);
                self.compute(&[operand], |targets| Step::Solve { target: targets[0], source, factor, offset });
            }
            Link::Binary { operator, target, left, right, site } => {
                let (left, right) = (self.register(left), self.register(right));
                self.compute(&[target], |targets| Step::Binary { operator, target: targets[0], left, right, site });
            }
        }
    }

    /// Adds the step that computes a coordinate, and returns its register.
    pub fn locate(&mut self, Coordinate { terms, limit }: &Coordinate) -> Register {
        let terms = terms.iter().map(|&(node, factor)| (factor, self.register(node))).collect();
        let target = self.allocate(Value::ZERO);
        self.logic.steps.push(Step::Locate { target, terms, limit: *limit });
        target
    }

    /// Whether a row may have a fault: one from the join before, or of a step so far that can go past a limit.
    pub fn may_fail(&self) -> bool {
        let harmless = |step: &Step| {
            matches!(
                step,
                Step::Compare { .. }
                    | Step::Unpack { .. }
                    | Step::Within { .. }
                    | Step::Guards { .. }
                    | Step::Locate { .. }
            )
        };
        self.logic.carried_fault.is_some() || !self.logic.steps.iter().all(harmless)
    }
}
