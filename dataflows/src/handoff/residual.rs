//! A ground program over numbered atoms, as a solver takes it.
//!
//! Invariant: `words` are the rules one after another, each as long as its header says, and no literal is 0.

use std::ops::Range;

use crate::plan::PredicateId;
use crate::values::{LiveValues, Value};

/// The origin of an atom that the hand-off added.
pub const NO_ORIGIN: u32 = u32::MAX;

/// An atom's number, from 1, or its negative for the atom under `not`.
pub type Literal = i32;

/// A rule of a [`Residual`].
#[derive(Clone, Copy, Debug)]
pub struct Rule<'a> {
    /// Whether the head is a choice, rather than a disjunction.
    pub choice: bool,
    /// The head atoms.
    pub head: &'a [Literal],
    /// The body literals.
    pub body: &'a [Literal],
    /// For a weight rule, the sum to reach and the positive weight of each literal.
    pub weights: Option<(i32, &'a [i32])>,
}

/// The words of a rule are its head, its body, and for a weight rule the weights and the bound.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Header {
    /// The length of the head, and in the two lowest bits `CHOICE` and `WEIGHTED`.
    packed: u32,
    body: u32,
}

const CHOICE: u32 = 1;
const WEIGHTED: u32 = 2;

impl Header {
    #[inline]
    fn head(self) -> usize {
        self.packed as usize >> 2
    }

    #[inline]
    fn has(self, flag: u32) -> bool {
        self.packed & flag != 0
    }

    #[inline]
    fn words(self) -> usize {
        self.head() + self.body as usize + if self.has(WEIGHTED) { self.body as usize + 1 } else { 0 }
    }

    /// Its rule, which `words` start with.
    #[inline]
    fn rule(self, words: &[i32]) -> Rule<'_> {
        let (head, rest) = words[..self.words()].split_at(self.head());
        let (body, rest) = rest.split_at(self.body as usize);
        let weights = rest.split_last().map(|(&bound, weights)| (bound, weights));
        Rule { choice: self.has(CHOICE), head, body, weights }
    }
}

/// Some consecutive rules of a [`Residual`].
#[derive(Clone)]
pub struct Rules<'a> {
    headers: std::slice::Iter<'a, Header>,
    words: &'a [i32],
}

impl<'a> Iterator for Rules<'a> {
    type Item = Rule<'a>;

    #[inline]
    fn next(&mut self) -> Option<Rule<'a>> {
        let header = *self.headers.next()?;
        Some(header.rule(self.words.split_off(..header.words())?))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.headers.size_hint()
    }
}

impl ExactSizeIterator for Rules<'_> {}

/// Finds the rules of a [`Residual`] by their positions from 0.
pub struct RuleIndex {
    first_words: Vec<usize>,
}

impl RuleIndex {
    /// The rule at a position of the residual that this was made of.
    #[inline]
    pub fn get<'a>(&self, residual: &'a Residual, position: u32) -> Rule<'a> {
        residual.headers[position as usize].rule(&residual.words[self.first_words[position as usize]..])
    }
}

/// Where some consecutive rules are in their [`Residual`].
#[derive(Clone)]
pub(crate) struct RuleRange {
    headers: Range<usize>,
    first_word: usize,
}

/// An atom that answers show, or that later shots look back at.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Listed {
    /// Its predicate.
    pub predicate: PredicateId,
    arguments: Range<u32>,
    /// The atom that must be true for it, unless it always holds.
    pub atom: Option<Literal>,
}

/// A tuple of the weak constraints that may count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cost {
    /// Its level.
    pub level: i64,
    /// Its weight. It fits 32 bits if there is an atom.
    pub weight: i64,
    /// The atom that must be true for it, unless it always counts.
    pub atom: Option<Literal>,
}

/// A modification of the solver's heuristic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Heuristic {
    /// The atom that it concerns.
    pub atom: Literal,
    /// The position of its modifier in [`Heuristic::MODIFIERS`], which is its number in aspif.
    pub modifier: usize,
    /// Its value.
    pub bias: i16,
    /// Its priority.
    pub priority: u16,
    /// The atom that must be true for it, unless it always applies.
    pub condition: Option<Literal>,
}

impl Heuristic {
    /// The names of the modifiers.
    pub const MODIFIERS: [&str; 6] = ["level", "sign", "factor", "init", "true", "false"];
}

/// What is live and undecided in a shot, or what a kept solver must be told on top of what it has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Residual {
    /// The greatest atom so far.
    pub atoms: Literal,
    headers: Vec<Header>,
    words: Vec<i32>,
    /// Atoms that stand for facts which may change, with their truth in this shot.
    pub externals: Vec<(Literal, bool)>,
    /// The open atoms and terms that answers may list.
    pub listed: Vec<Listed>,
    arguments: Vec<Value>,
    /// For each atom that this residual has numbered, its id in the OPT, which stays the same from shot to shot.
    pub origins: Vec<u32>,
    /// The tuples of the weak constraints.
    pub costs: Vec<Cost>,
    /// The edges that must not form a cycle, each with the atom that must be true for it.
    pub edges: Vec<(i32, i32, Option<Literal>)>,
    /// The modifications of the heuristic.
    pub heuristics: Vec<Heuristic>,
    /// The atoms to project on, if the program has `#project`.
    pub projection: Option<Vec<Literal>>,
    /// The program's own spelling of atoms, if that was asked for.
    pub names: Vec<(Literal, String)>,
}

impl Residual {
    /// Numbers one more atom.
    pub fn add_atom(&mut self) -> Literal {
        self.atoms += 1;
        self.atoms
    }

    /// Adds a rule.
    #[inline(always)]
    pub fn push(&mut self, Rule { choice, head, body, weights }: Rule<'_>) {
        debug_assert!(head.iter().all(|&atom| atom > 0) && !body.contains(&0));
        debug_assert!(weights.is_none_or(|(_, weights)| weights.len() == body.len()));
        let flags = if choice { CHOICE } else { 0 } | if weights.is_some() { WEIGHTED } else { 0 };
        self.headers.push(Header { packed: (head.len() as u32) << 2 | flags, body: body.len() as u32 });
        // Rules are short, and a call to `memcpy` would cost more than these loops.
        for &atom in head {
            self.words.push(atom);
        }
        for &literal in body {
            self.words.push(literal);
        }
        if let Some((bound, weights)) = weights {
            self.words.extend(weights.iter().chain([&bound]));
        }
    }

    /// Adds a normal rule or a constraint, unless its body is empty or has its head, or one of its literals
    /// is 0. Returns whether it did.
    #[inline(always)]
    pub(super) fn add_if_numbered(&mut self, head: Option<Literal>, body: impl Iterator<Item = Literal>) -> bool {
        let (start, heads) = (self.words.len(), usize::from(head.is_some()));
        let mut is_numbered = head != Some(0);
        if let Some(head) = head {
            self.words.push(head);
        }
        // `body` is a chain of adaptors, which `for_each` runs faster than `for` does.
        body.for_each(|literal| {
            is_numbered &= literal != 0 && Some(literal) != head;
            self.words.push(literal);
        });
        let body = (self.words.len() - start - heads) as u32;
        if is_numbered && body > 0 {
            self.headers.push(Header { packed: (heads as u32) << 2, body });
            return true;
        }
        self.words.truncate(start);
        false
    }

    pub(super) fn reserve(&mut self, rules: usize, literals: usize) {
        self.headers.reserve(rules);
        self.words.reserve(literals);
    }

    /// Adds a normal or disjunctive rule, or a constraint.
    pub fn add_rule(&mut self, head: &[Literal], body: &[Literal]) {
        self.push(Rule { choice: false, head, body, weights: None });
    }

    /// Adds an atom for answers to list.
    pub fn list(&mut self, predicate: PredicateId, arguments: &[Value], atom: Option<Literal>) {
        let start = self.arguments.len() as u32;
        self.arguments.extend_from_slice(arguments);
        self.listed.push(Listed { predicate, arguments: start..self.arguments.len() as u32, atom });
    }

    /// The arguments of one of its listed atoms.
    #[inline]
    pub fn arguments(&self, listed: &Listed) -> &[Value] {
        &self.arguments[listed.arguments.start as usize..listed.arguments.end as usize]
    }

    /// Keeps the symbols of its listed atoms.
    pub fn keep_alive(&self, live: &mut LiveValues<'_>) {
        live.keep(&self.arguments);
    }

    /// The number of its rules, and of the atoms and weights in them.
    pub fn size(&self) -> usize {
        self.headers.len() + self.words.len()
    }

    /// The same but for the rules.
    pub fn without_rules(&self) -> Self {
        Self {
            atoms: self.atoms,
            externals: self.externals.clone(),
            costs: self.costs.clone(),
            edges: self.edges.clone(),
            heuristics: self.heuristics.clone(),
            projection: self.projection.clone(),
            ..Self::default()
        }
    }

    /// Adds a rule that lets an atom hold if the body does.
    pub fn add_choice(&mut self, head: Literal, body: &[Literal]) {
        self.push(Rule { choice: true, head: &[head], body, weights: None });
    }

    /// The rules.
    pub fn rules(&self) -> Rules<'_> {
        Rules { headers: self.headers.iter(), words: &self.words }
    }

    /// For reading the rules in any order.
    pub fn index_rules(&self) -> RuleIndex {
        let mut next = 0;
        let first_word = |header: &Header| {
            next += header.words();
            next - header.words()
        };
        RuleIndex { first_words: self.headers.iter().map(first_word).collect() }
    }

    /// Cuts the rules into ranges of this length.
    pub(crate) fn ranges(&self, length: usize) -> Vec<RuleRange> {
        let (mut ranges, mut first_word) = (Vec::new(), 0);
        for (headers, start) in self.headers.chunks(length).zip((0..).step_by(length)) {
            ranges.push(RuleRange { headers: start..start + headers.len(), first_word });
            first_word += headers.iter().map(|header| header.words()).sum::<usize>();
        }
        ranges
    }

    pub(crate) fn rules_in(&self, range: RuleRange) -> Rules<'_> {
        Rules { headers: self.headers[range.headers].iter(), words: &self.words[range.first_word..] }
    }

    /// Whether it is plain without a solver that there is no answer.
    pub fn is_contradiction(&self) -> bool {
        self.headers.first().is_some_and(|header| header.head() == 0 && header.body == 0)
    }

    /// Whether a rule has a disjunction of several atoms.
    pub fn has_disjunction(&self) -> bool {
        self.headers.iter().any(|header| !header.has(CHOICE) && header.head() > 1)
    }

    /// Whether it has a weight rule.
    pub fn has_weights(&self) -> bool {
        self.headers.iter().any(|header| header.has(WEIGHTED))
    }

    /// Whether it is plain without a solver what the answers are: none, or one with no atom.
    pub fn is_decided(&self) -> bool {
        self.is_contradiction() || (self.atoms == 0 && self.headers.is_empty() && self.edges.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_are_read_back_as_they_were_added_in_any_order() {
        let rules = [
            Rule { choice: true, head: &[1, 2], body: &[], weights: None },
            Rule { choice: false, head: &[3], body: &[1, -2], weights: Some((3, &[2, 1])) },
            Rule { choice: false, head: &[], body: &[-3], weights: None },
        ];
        let mut residual = Residual::default();
        for rule in rules {
            residual.push(rule);
            assert!(!residual.add_if_numbered(Some(1), [2, 0].into_iter()));
        }
        let index = residual.index_rules();
        let by_position = [0, 1, 2].map(|position| index.get(&residual, position)).to_vec();
        let by_range = Vec::from_iter(residual.ranges(2).into_iter().flat_map(|range| residual.rules_in(range)));
        for read in [residual.rules().collect(), by_position, by_range] {
            assert_eq!(format!("{read:?}"), format!("{rules:?}"));
        }
    }
}
