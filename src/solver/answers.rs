//! Turns a solver's models into answers.

use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::sync::Arc;

use overground_dataflows::handoff::{Cost, Literal, Residual, Shown, natural_order};

use crate::Answer;

#[derive(PartialEq, Eq)]
struct Text(Arc<str>);

impl Ord for Text {
    fn cmp(&self, other: &Self) -> Ordering {
        natural_order(&self.0, &other.0)
    }
}

impl PartialOrd for Text {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

/// The shown atoms and terms of the settled layer, each with the number of predicates that show it.
#[derive(Default)]
pub(crate) struct ShownFacts(BTreeMap<Text, i64>);

impl ShownFacts {
    pub fn change(&mut self, text: String, count: i64) {
        match self.0.entry(Text(text.into())) {
            std::collections::btree_map::Entry::Occupied(entry) if *entry.get() == -count => _ = entry.remove(),
            entry => *entry.or_default() += count,
        }
    }

    pub fn texts(&self) -> impl Iterator<Item = &Arc<str>> {
        self.0.keys().map(|text| &text.0)
    }
}

/// What a solver's atoms mean for the answers, over all of its steps.
#[derive(Default)]
pub(super) struct Meaning {
    pub shown: Vec<Shown>,
    pub costs: Vec<Cost>,
    /// Whether two entries of `shown` have the same text.
    repeats: bool,
    /// The levels, from the highest.
    levels: Vec<i64>,
}

pub(super) type Truth<'a> = &'a dyn Fn(Literal) -> bool;

impl Meaning {
    pub fn add(&mut self, residual: &mut Residual) {
        if !residual.shown.is_empty() {
            let merges = !self.shown.is_empty();
            self.shown.append(&mut residual.shown);
            if merges {
                self.shown.sort_by(|left, right| natural_order(&left.text, &right.text));
            }
            self.repeats = self.shown.windows(2).any(|pair| pair[0].text == pair[1].text);
        }
        self.levels.extend(residual.costs.iter().map(|cost| cost.level));
        self.levels.sort_unstable_by(|left, right| right.cmp(left));
        self.levels.dedup();
        self.costs.append(&mut residual.costs);
    }

    /// The sum on each level, and whether a tuple counts on every level.
    pub fn cost(&self, truth: Truth<'_>) -> (Vec<(i64, i64)>, bool) {
        let mut sums: Vec<_> = self.levels.iter().map(|&level| (level, 0)).collect();
        let mut counted = vec![false; sums.len()];
        for cost in self.costs.iter().filter(|cost| cost.atom.is_none_or(truth)) {
            let position = self.levels.partition_point(|&level| level > cost.level);
            (sums[position].1, counted[position]) = (sums[position].1 + cost.weight, true);
        }
        (sums, !counted.contains(&false))
    }

    /// The positions in `shown` of what a model shows.
    pub fn shown_in(&self, truth: Truth<'_>) -> Vec<usize> {
        (0..self.shown.len()).filter(|&position| self.shown[position].atom.is_none_or(truth)).collect()
    }

    pub fn answer(&self, shown: &[usize], cost: Vec<(i64, i64)>, facts: &ShownFacts) -> Answer {
        let (mut atoms, mut facts) = (Vec::with_capacity(shown.len() + facts.0.len()), facts.texts().peekable());
        for text in shown.iter().map(|&position| &self.shown[position].text) {
            atoms.extend(std::iter::from_fn(|| facts.next_if(|fact| natural_order(fact, text).is_lt())).cloned());
            if facts.peek() != Some(&text) && !(self.repeats && atoms.last() == Some(text)) {
                atoms.push(Arc::clone(text));
            }
        }
        atoms.extend(facts.cloned());
        Answer { atoms, cost }
    }
}
