//! Finds the constants that an argument of a predicate is compared with.
//!
//! Arguments are *joined* if a variable stands in both, or `=` or `!=` links them. An argument *meets* every constant
//! that stands in it or in one joined to it, in a rule or in a fact of the program.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::{Comparison, PredicateId, Role, StatementId};
use overground_dataflows::values::{Kind, Symbols, Value};
use petgraph::unionfind::UnionFind;

use crate::compile::Checked;
use crate::compile::ir::{Atom, Literal, Term, Variable};

/// Only the first this many facts of each predicate in the program are looked at.
const MOST_FACTS: usize = 1000;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Argument(PredicateId, usize),
    Variable(Variable),
}

/// Where a constant stands.
#[derive(Clone, Copy)]
pub(super) enum Source {
    Rule(StatementId),
    Fact(PredicateId),
}

#[derive(Default)]
pub(super) struct Joins {
    nodes: HashMap<Place, usize>,
    sets: UnionFind<usize>,
    /// The constants and the strings, each with its node.
    values: Vec<(usize, Value, Source)>,
    /// By the root of a set, once all unions are made: its values, and their lookalikes if those have been needed.
    by_root: HashMap<usize, Vec<(Value, Source)>>,
    lookalikes: HashMap<usize, Arc<Lookalikes>>,
}

/// Strings, each with the place of the constant that has the same letters.
pub(super) type Lookalikes = HashMap<Value, Source>;

impl Joins {
    pub fn new(program: &Checked) -> Self {
        let mut joins = Self::default();
        for rule in &program.rules.rules {
            let source = Source::Rule(rule.statement);
            // All weak constraints share one predicate, so its arguments must not join anything.
            for head in rule.heads.iter().filter(|head| program.rules[head.predicate].role == Role::Atom) {
                joins.add_atom(head, source);
            }
            for literal in rule.body.literals.iter().chain(rule.body.inner_literals()) {
                match literal {
                    Literal::Atom(_, atom) => joins.add_atom(atom, source),
                    Literal::Compare(Comparison::Equal | Comparison::Unequal, Term::Variable(variable, _), term)
                    | Literal::Compare(Comparison::Equal | Comparison::Unequal, term, Term::Variable(variable, _)) => {
                        joins.add(Place::Variable(*variable), term, source);
                    }
                    _ => {}
                }
            }
        }
        for window in &program.lookbacks.windows {
            for column in 0..program.rules[window.predicate].arity {
                let [own, literal] =
                    [window.predicate, window.literal].map(|predicate| joins.node(Place::Argument(predicate, column)));
                joins.sets.union(own, literal);
            }
        }
        for (predicate, rows) in &program.facts {
            for (column, &value) in rows.iter().take(MOST_FACTS).flat_map(|(row, _)| row.iter().enumerate()) {
                joins.add(Place::Argument(*predicate, column), &Term::Value(value), Source::Fact(*predicate));
            }
        }
        for (node, value, source) in std::mem::take(&mut joins.values) {
            joins.by_root.entry(joins.sets.find_mut(node)).or_default().push((value, source));
        }
        joins
    }

    fn node(&mut self, place: Place) -> usize {
        *self.nodes.entry(place).or_insert_with(|| self.sets.new_set())
    }

    fn add_atom(&mut self, atom: &Atom, source: Source) {
        for (column, term) in atom.arguments.iter().enumerate() {
            self.add(Place::Argument(atom.predicate, column), term, source);
        }
    }

    fn add(&mut self, place: Place, term: &Term, source: Source) {
        let node = self.node(place);
        match *term {
            Term::Value(value) if matches!(value.kind(), Kind::Constant | Kind::String) => {
                self.values.push((node, value, source))
            }
            Term::Variable(variable, _) => {
                let other = self.node(Place::Variable(variable));
                self.sets.union(node, other);
            }
            _ => {}
        }
    }

    /// For each constant that an argument meets, the string with the same letters, unless the argument meets that
    /// string too. The strings are pinned against sweeps.
    pub fn lookalikes(&mut self, predicate: PredicateId, column: usize, symbols: &Symbols) -> Arc<Lookalikes> {
        let Some(&node) = self.nodes.get(&Place::Argument(predicate, column)) else { return Arc::default() };
        let root = self.sets.find_mut(node);
        let find = || Arc::new(lookalikes_among(&self.by_root.remove(&root).unwrap_or_default(), symbols));
        Arc::clone(self.lookalikes.entry(root).or_insert_with(find))
    }
}

fn lookalikes_among(values: &[(Value, Source)], symbols: &Symbols) -> Lookalikes {
    let written: HashSet<_> = values.iter().map(|&(value, _)| value).collect();
    let mut strings = Lookalikes::new();
    for &(constant, source) in values.iter().filter(|(value, _)| value.kind() == Kind::Constant) {
        let Some((name, false)) = symbols.spelling(constant) else { continue };
        let string = symbols.string(&name);
        if !written.contains(&string) {
            symbols.pin(string);
            strings.entry(string).or_insert(source);
        }
    }
    strings
}
