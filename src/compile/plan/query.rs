//! A rule's body as the relations to read and the links between their columns.

use overground_dataflows::plan::{Certainty, Comparison, Function, PredicateId, Retained, Sign, Summary};

use crate::compile::Lowered;
use crate::compile::binding::{Graph, Link, Node};
use crate::compile::ir::{Atom, Lookup, Rule};

/// A relation, by what it means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum View {
    /// The facts that the shot states.
    Stated(PredicateId),
    /// The true atoms of a settled predicate.
    Settled(PredicateId),
    /// The facts of the shot, stated or settled, after retention.
    Retained(PredicateId, Retained),
    /// The atoms of an open predicate that may be true.
    Possible(PredicateId),
    /// The atoms of an open, exact predicate that are true in this shot whatever is guessed.
    Certain(PredicateId),
    /// An aggregate over these members, for each group.
    Summary(PredicateId, Summary),
}

/// How a relation is read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ReadMode {
    /// Each row that matches.
    Scan,
    /// No row may match. All columns must be bound first.
    Absent,
    /// The aggregate's result for one group, whose key must be bound first. `empty` is the function of a settled
    /// aggregate, if that gives an empty group a value.
    Group { key: usize, empty: Option<Function> },
}

#[derive(Clone, Debug)]
pub(crate) struct Access {
    pub view: View,
    pub read_mode: ReadMode,
    pub columns: Vec<Node>,
}

impl Access {
    /// The leading columns that must be bound before it is read.
    pub fn required(&self) -> &[Node] {
        match self.read_mode {
            ReadMode::Scan => &[],
            ReadMode::Absent => &self.columns,
            ReadMode::Group { key, .. } => &self.columns[..key],
        }
    }

    /// Whether the access gives at most one result for each row so far.
    pub fn is_functional(&self) -> bool {
        self.read_mode != ReadMode::Scan && !matches!(self.view, View::Summary(_, Summary::Values))
    }
}

/// Which instances of a rule are wanted.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// The instances that may fire in this shot. For a settled rule, those that do.
    Exact,
    /// The instances that may fire with the retained facts. If it `prunes`, those that negate a steady fact are
    /// dropped.
    Overgrounded { prunes: bool },
    /// The instances that fire in this shot whatever is guessed.
    Certain,
}

#[derive(Default)]
pub(crate) struct Query {
    pub graph: Graph,
    pub accesses: Vec<Access>,
    /// The arguments of each head atom.
    pub heads: Vec<Vec<Node>>,
    /// The literals of the ground rule.
    pub body: Vec<(Sign, PredicateId, Vec<Node>)>,
}

impl Query {
    /// `None` only in [`Mode::Certain`], if the rule can make no atom certain.
    pub fn new(program: &Lowered, rule: &Rule, mode: Mode) -> Option<Self> {
        let mut query = Self::default();
        let in_loop = |read: PredicateId| {
            rule.heads.iter().any(|head| program.loops[head.predicate.index()] == program.loops[read.index()])
        };
        for literal in &rule.body.literals {
            let columns = query.graph.literal(literal);
            if let Some((sign, atom)) = literal.atom() {
                query.atom(program, (sign, atom), columns, mode, in_loop(atom.predicate))?;
            }
        }
        for lookup in &rule.body.lookups {
            if mode == Mode::Certain && in_loop(lookup.members) {
                return None;
            }
            // The members of a circular aggregate may be possible only once the head is.
            query.lookup(program, lookup, mode, !rule.heads.is_empty() && !lookup.circular);
        }
        query.heads = rule.heads.iter().map(|head| query.graph.nodes(&head.arguments)).collect();
        Some(query)
    }

    fn atom(
        &mut self,
        program: &Lowered,
        (sign, atom): (Sign, &Atom),
        columns: Vec<Node>,
        mode: Mode,
        in_loop: bool,
    ) -> Option<()> {
        let (id, settled) = (atom.predicate, program.rules[atom.predicate].settled);
        let is_domain = program.rules.domains.contains(&id);
        let view = match (settled, mode, sign) {
            (true, Mode::Overgrounded { prunes }, Sign::Negative) => {
                prunes.then_some(View::Retained(id, Retained::Steady))
            }
            (true, Mode::Overgrounded { .. }, _) => Some(View::Retained(id, Retained::Recent)),
            (true, ..) => Some(View::Settled(id)),
            // Within the rule's own loop, the possible atoms are not complete yet while the certain ones are derived.
            (false, Mode::Certain, Sign::Negative) if in_loop => return None,
            (false, Mode::Certain, Sign::Negative) => Some(View::Possible(id)),
            (false, Mode::Certain, _) if !is_domain => Some(View::Certain(id)),
            (false, Mode::Exact, Sign::Negative) => Some(View::Certain(id)),
            (false, _, Sign::Negative) => None,
            (false, _, Sign::Double) if in_loop => None,
            (false, ..) => Some(View::Possible(id)),
        };
        let read_mode = if sign == Sign::Negative { ReadMode::Absent } else { ReadMode::Scan };
        if let Some(view) = view {
            self.accesses.push(Access { view, read_mode, columns: columns.clone() });
        }
        if settled || !is_domain {
            self.body.push((sign, id, columns));
        }
        Some(())
    }

    fn lookup(&mut self, program: &Lowered, lookup: &Lookup, mode: Mode, may_prune: bool) {
        let key = self.graph.nodes(&lookup.key);
        let terms = self.graph.nodes(lookup.guards.iter().map(|(_, term)| term));
        if let Some(stand_in) = lookup.stand_in {
            self.body.push((lookup.sign, stand_in, [&key[..], &terms].concat()));
        }
        let (settled, negated) = (program.rules[lookup.members].settled, lookup.sign == Sign::Negative);
        let summary = match (settled, lookup.assigns) {
            (true, _) => Summary::Value,
            (false, true) => Summary::Values,
            (false, false) => Summary::Bounds,
        };
        let read_mode =
            ReadMode::Group { key: key.len(), empty: Some(lookup.function).filter(|it| settled && !it.is_statistic()) };
        let access = |summary, results: &[Node]| Access {
            view: View::Summary(lookup.members, summary),
            read_mode,
            columns: [&key[..], results].concat(),
        };
        if summary != Summary::Bounds {
            let value = self.graph.fresh();
            self.accesses.push(access(summary, &[value]));
            if negated {
                self.graph.guards([value; 2], &lookup.guards, Certainty::Always, false);
            } else {
                for (&(comparison, _), &term) in lookup.guards.iter().zip(&terms) {
                    self.graph.link(match comparison {
                        Comparison::Equal => Link::Assign(term, value),
                        _ => Link::Compare(comparison, value, term),
                    });
                }
            }
        }
        // Bounds only serve to prune. A negated aggregate needs the certain atoms for that, which only exact rules
        // have. Pruning a constraint saves nothing, as no further instances follow from it.
        let prunes = summary == Summary::Bounds && may_prune && (mode == Mode::Exact || !negated);
        if !settled && (prunes || mode == Mode::Certain) {
            let bounds = [self.graph.fresh(), self.graph.fresh()];
            self.accesses.push(access(Summary::Bounds, &bounds));
            let certainty = if negated == (mode == Mode::Certain) { Certainty::Never } else { Certainty::Always };
            self.graph.guards(bounds, &lookup.guards, certainty, mode == Mode::Certain);
        }
    }
}
