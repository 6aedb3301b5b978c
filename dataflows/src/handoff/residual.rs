//! A ground program over numbered atoms, as a solver takes it.

use std::cmp::Ordering;
use std::sync::Arc;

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

#[derive(Clone, Copy, Debug)]
struct Header {
    choice: bool,
    head: u32,
    body: u32,
    bound: Option<i32>,
}

/// A text that answers list.
#[derive(Clone, Debug)]
pub struct Shown {
    /// The atom or term, as clingo prints it.
    pub text: Arc<str>,
    /// The atom that must be true for it, unless it always is listed.
    pub atom: Option<Literal>,
}

/// A tuple of the weak constraints that may count.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    /// Its level.
    pub level: i64,
    /// Its weight. It fits 32 bits if there is an atom.
    pub weight: i64,
    /// The atom that must be true for it, unless it always counts.
    pub atom: Option<Literal>,
}

/// A modification of the solver's heuristic.
#[derive(Clone, Copy, Debug)]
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
#[derive(Clone, Debug, Default)]
pub struct Residual {
    /// The greatest atom so far.
    pub atoms: Literal,
    headers: Vec<Header>,
    words: Vec<i32>,
    /// Atoms that stand for facts which may change, with their truth in this shot.
    pub externals: Vec<(Literal, bool)>,
    /// The open atoms and terms that answers may list, in [`natural_order`].
    pub shown: Vec<Shown>,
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
    #[inline]
    pub fn push(&mut self, Rule { choice, head, body, weights }: Rule<'_>) {
        let (bound, weights) = weights.unzip();
        self.headers.push(Header { choice, head: head.len() as u32, body: body.len() as u32, bound });
        self.words.extend(head.iter().chain(body).chain(weights.unwrap_or_default()));
    }

    /// Adds a normal or disjunctive rule, or a constraint.
    pub fn add_rule(&mut self, head: &[Literal], body: &[Literal]) {
        self.push(Rule { choice: false, head, body, weights: None });
    }

    pub(super) fn add_choice(&mut self, head: Literal, body: &[Literal]) {
        self.push(Rule { choice: true, head: &[head], body, weights: None });
    }

    /// The rules.
    pub fn rules(&self) -> impl ExactSizeIterator<Item = Rule<'_>> {
        let mut words = &self.words[..];
        self.headers.iter().map(move |header| {
            let mut take = |length: u32| words.split_off(..length as usize).unwrap_or_default();
            let (head, body) = (take(header.head), take(header.body));
            Rule { choice: header.choice, head, body, weights: header.bound.map(|bound| (bound, take(header.body))) }
        })
    }

    /// Whether it is plain without a solver that there is no answer.
    pub fn is_contradiction(&self) -> bool {
        self.headers.first().is_some_and(|header| header.head == 0 && header.body == 0)
    }

    /// Whether a rule has a disjunction of several atoms.
    pub fn has_disjunction(&self) -> bool {
        self.rules().any(|rule| !rule.choice && rule.head.len() > 1)
    }

    /// Whether it is plain without a solver what the answers are: none, or one with no atom.
    pub fn is_decided(&self) -> bool {
        self.is_contradiction() || (self.atoms == 0 && self.headers.is_empty() && self.edges.is_empty())
    }
}

/// The order of the atoms in an answer: by their text, with runs of digits compared as numbers.
pub fn natural_order(left: &str, right: &str) -> Ordering {
    let (left, right) = (left.as_bytes(), right.as_bytes());
    let common = left.iter().zip(right).take_while(|(left, right)| left == right).count();
    let digits = |text: &[u8]| text[common..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let (ours, theirs) = (digits(left), digits(right));
    let in_number = (ours > 0 && theirs > 0) || left[..common].last().is_some_and(u8::is_ascii_digit);
    let lengths = if in_number { ours.cmp(&theirs) } else { Ordering::Equal };
    lengths.then_with(|| left.get(common).cmp(&right.get(common)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_in_atoms_sort_by_value() {
        let sorted = ["a", "a(2)", "a(2,1)", "a(10)", "a(19)", "a(100)", "a(b)", "a1", "ab"];
        for (index, left) in sorted.iter().enumerate() {
            for (other, right) in sorted.iter().enumerate() {
                assert_eq!(super::natural_order(left, right), index.cmp(&other), "{left} and {right}");
            }
        }
    }
}
