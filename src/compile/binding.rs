//! The binding graph of a rule: which of its values can be computed from which others.
//!
//! Each subterm is a node, and each operation or comparison a link between nodes. Safety, the analysis of recursion,
//! join order and the steps of a join all follow the same links.
//!
//! Equal subterms share one node.
//!
//! Invariant: after [`Graph::close`], no link that is allowed and has not been followed can be followed.

use hashbrown::HashMap;
use overground_dataflows::plan::{BinaryOperator, Certainty, Comparison, FunctionId, SiteId, UnaryOperator, Wanted};
use overground_dataflows::values::Value;

use super::ir::{Guard, Literal, Term, Variable, Variables};

pub(crate) type Node = usize;

#[derive(Clone, Debug)]
pub(crate) enum Link {
    Equal(Node, Node),
    /// The first node gets the value of the second, which only reading a relation can bind.
    Assign(Node, Node),
    Compare(Comparison, Node, Node),
    Unary {
        operator: UnaryOperator,
        target: Node,
        operand: Node,
        site: SiteId,
    },
    Binary {
        operator: BinaryOperator,
        target: Node,
        left: Node,
        right: Node,
        site: SiteId,
    },
    Pack {
        target: Node,
        name: Value,
        arguments: Vec<Node>,
    },
    Range {
        member: Node,
        low: Node,
        high: Node,
        site: SiteId,
    },
    Call {
        function: FunctionId,
        target: Node,
        arguments: Vec<Node>,
        wanted: Wanted,
    },
    Guards {
        least: Node,
        greatest: Node,
        guards: Vec<(Comparison, Node)>,
        certainty: Certainty,
        wanted: bool,
    },
}

/// How a link is followed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Use {
    /// From its operands to its result, or from one side of an equation to the other.
    Forward,
    /// From its result to its operands. This is a match, which may fail.
    Backward,
    /// Between nodes that are all bound.
    Test,
    /// From the bounds of an interval to each member, or from the arguments of a call to each value.
    Enumerate,
}

impl Link {
    /// The nodes that the link connects. Its result, if it has one, comes first.
    pub fn nodes(&self) -> Vec<Node> {
        match *self {
            Self::Equal(left, right) | Self::Assign(left, right) | Self::Compare(_, left, right) => vec![left, right],
            Self::Unary { target, operand, .. } => vec![target, operand],
            Self::Binary { target, left, right, .. } => vec![target, left, right],
            Self::Pack { target, ref arguments, .. } | Self::Call { target, ref arguments, .. } => {
                std::iter::once(target).chain(arguments.iter().copied()).collect()
            }
            Self::Range { member, low, high, .. } => vec![member, low, high],
            Self::Guards { least, greatest, ref guards, .. } => {
                guards.iter().map(|&(_, term)| term).chain([least, greatest]).collect()
            }
        }
    }

    /// Whether following the link this way makes no new value, but only takes apart or compares existing ones.
    pub fn inspects(&self, way: Use) -> bool {
        match self {
            Self::Equal(..) | Self::Assign(..) | Self::Compare(..) => true,
            Self::Pack { .. } => way != Use::Forward,
            _ => false,
        }
    }
}

/// What identifies a subterm, so that equal subterms share a node.
#[derive(PartialEq, Eq, Hash)]
enum Shape {
    Value(Value),
    Variable(Variable),
    Function(Value, Vec<Node>),
    Unary(UnaryOperator, Node),
    Binary(BinaryOperator, Node, Node),
}

/// A link that was followed, and the nodes that it bound.
#[derive(Clone, Debug)]
pub(crate) struct Followed {
    pub link: usize,
    pub way: Use,
    pub binds: Vec<Node>,
}

#[derive(Default)]
pub(crate) struct Graph {
    pub constants: Vec<Option<Value>>,
    pub links: Vec<Link>,
    shapes: HashMap<Shape, Node>,
    links_of: Vec<Vec<usize>>,
}

impl Graph {
    pub fn fresh(&mut self) -> Node {
        self.constants.push(None);
        self.links_of.push(Vec::new());
        self.constants.len() - 1
    }

    pub fn link(&mut self, link: Link) {
        for node in link.nodes() {
            self.links_of[node].push(self.links.len());
        }
        self.links.push(link);
    }

    pub fn nodes<'a>(&mut self, terms: impl IntoIterator<Item = &'a Term>) -> Vec<Node> {
        terms.into_iter().map(|term| self.node(term)).collect()
    }

    pub fn node(&mut self, term: &Term) -> Node {
        let (operands, target) = (self.nodes(term.children()), self.constants.len());
        let (shape, link) = match *term {
            Term::Value(value) => (Shape::Value(value), None),
            Term::Variable(variable, _) => (Shape::Variable(variable), None),
            Term::Function(name, _) => {
                (Shape::Function(name, operands.clone()), Some(Link::Pack { target, name, arguments: operands }))
            }
            Term::Unary(operator, _, site) => (
                Shape::Unary(operator, operands[0]),
                Some(Link::Unary { operator, target, operand: operands[0], site }),
            ),
            Term::Binary(operator, _, site) => {
                let (left, right) = (operands[0], operands[1]);
                (Shape::Binary(operator, left, right), Some(Link::Binary { operator, target, left, right, site }))
            }
        };
        let node = *self.shapes.entry(shape).or_insert(target);
        if node == target {
            self.fresh();
            self.constants[node] = term.as_value();
            if let Some(link) = link {
                self.link(link);
            }
        }
        node
    }

    /// Adds a literal, and returns the nodes of its terms.
    pub fn literal(&mut self, literal: &Literal) -> Vec<Node> {
        let nodes = self.nodes(literal.terms());
        match *literal {
            Literal::Atom(..) => {}
            Literal::Call(ref call) => {
                self.link(Link::Call {
                    function: call.function,
                    target: nodes[0],
                    arguments: nodes[1..].to_vec(),
                    wanted: call.wanted,
                });
            }
            Literal::Compare(Comparison::Equal, ..) => self.link(Link::Equal(nodes[0], nodes[1])),
            Literal::Compare(comparison, ..) => self.link(Link::Compare(comparison, nodes[0], nodes[1])),
            Literal::Range(_, site) => self.link(Link::Range { member: nodes[0], low: nodes[1], high: nodes[2], site }),
            Literal::Outside(_, ref guards) => self.guards([nodes[guards.len()]; 2], guards, Certainty::Always, false),
        }
        nodes
    }

    pub fn guards(&mut self, [least, greatest]: [Node; 2], guards: &[Guard], certainty: Certainty, wanted: bool) {
        let guards = guards.iter().map(|(comparison, term)| (*comparison, self.node(term))).collect();
        self.link(Link::Guards { least, greatest, guards, certainty, wanted });
    }

    /// By node: whether it is a constant or one of `nodes`.
    pub fn bound(&self, nodes: impl IntoIterator<Item = Node>) -> Vec<bool> {
        let mut bound: Vec<_> = self.constants.iter().map(Option::is_some).collect();
        for node in nodes {
            bound[node] = true;
        }
        bound
    }

    /// If the link is `target = factor * operand + offset` with constant factor and offset:
    /// `(operand, factor, offset)`.
    pub fn linear(&self, link: &Link) -> Option<(Node, i64, i64)> {
        let &Link::Binary { operator, left, right, .. } = link else { return None };
        let integer = |node: Node| self.constants[node].and_then(Value::as_integer);
        operator.linear([left, right].map(integer)).map(|(side, factor, offset)| ([left, right][side], factor, offset))
    }

    fn way(&self, link: &Link, nodes: &[Node], bound: &[bool]) -> Option<Use> {
        match (link, bound[nodes[0]], nodes[1..].iter().all(|&node| bound[node])) {
            (_, true, true) => Some(Use::Test),
            (_, false, false) | (Link::Compare(..) | Link::Guards { .. }, ..) => None,
            (Link::Range { .. } | Link::Call { wanted: Wanted::Value(true), .. }, false, true) => Some(Use::Enumerate),
            (Link::Call { .. }, ..) => None,
            (Link::Equal(..), ..) | (_, false, true) => Some(Use::Forward),
            (Link::Pack { .. } | Link::Unary { operator: UnaryOperator::Minus, .. }, ..) => Some(Use::Backward),
            _ => self.linear(link).map(|_| Use::Backward),
        }
    }

    /// Follows each link that `allowed` accepts, once, until no more can be.
    pub fn close(&self, bound: &mut [bool], allowed: impl Fn(usize, Use) -> bool) -> Vec<Followed> {
        let (mut followed, mut done) = (Vec::new(), vec![false; self.links.len()]);
        let mut queue: std::collections::VecDeque<_> = (0..self.links.len()).collect();
        while let Some(link) = queue.pop_front() {
            if done[link] {
                continue;
            }
            let mut nodes = self.links[link].nodes();
            let Some(way) = self.way(&self.links[link], &nodes, bound).filter(|&way| allowed(link, way)) else {
                continue;
            };
            done[link] = true;
            nodes.retain(|&node| !std::mem::replace(&mut bound[node], true));
            queue.extend(nodes.iter().flat_map(|&node| &self.links_of[node]));
            followed.push(Followed { link, way, binds: nodes });
        }
        let is_missed = |(index, link): (usize, &Link)| {
            !done[index] && self.way(link, &link.nodes(), bound).is_some_and(|way| allowed(index, way))
        };
        debug_assert!(!self.links.iter().enumerate().any(is_missed), "a link that could be followed was missed");
        followed
    }
}

/// The variables that are bound by these literals, and by matching the `given` terms.
pub(crate) fn bound_variables<'a>(literals: impl IntoIterator<Item = &'a Literal>, given: &[Term]) -> Variables {
    let mut graph = Graph::default();
    let mut nodes = graph.nodes(given);
    for literal in literals {
        let terms = graph.literal(literal);
        if literal.positive().is_some() {
            nodes.extend(terms);
        }
    }
    let mut bound = graph.bound(nodes);
    graph.close(&mut bound, |_, _| true);
    let variable = |(shape, &node): (&Shape, &Node)| {
        if let (Shape::Variable(variable), true) = (shape, bound[node]) { Some(*variable) } else { None }
    };
    graph.shapes.iter().filter_map(variable).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::compile::testing::checked;

    #[test]
    fn equal_subterms_share_a_node() {
        let program = checked("p(f(X+1)) :- q(X), r(f(X+1), f(X+2)).");
        let rule = &program.rules.rules[0];
        let mut graph = Graph::default();
        let head = graph.node(&rule.heads[0].arguments[0]);
        let body = graph.literal(&rule.body.literals[1]);
        assert_eq!(head, body[0]);
        assert_ne!(head, body[1]);
    }

    #[test]
    fn a_match_binds_only_the_variables_that_it_can_solve_for() {
        for (term, count) in [("f(X,-Y)", 2), ("2*X+1", 1), ("X*Y", 0), ("|X|", 0), ("0*X", 0)] {
            let program = checked(&format!(":- p({term}), q(X,Y)."));
            assert_eq!(bound_variables(&program.rules.rules[0].body.literals[..1], &[]).len(), count, "{term}");
        }
    }
}
