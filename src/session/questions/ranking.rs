//! Guesses which facts a conflict needs, so that trials need not take all of them.

use hashbrown::{HashMap, HashSet};
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{Symbols, Value, portable_hash};

use super::trials::{Member, Ranked};

type Fact<'a> = (PredicateId, &'a [Value]);

/// It lasts as long as the session, so that no explanation depends on when symbols are collected.
#[derive(Default)]
pub(in crate::session) struct Ranking {
    /// The hashes of the facts of the last conflict.
    last: HashSet<u64>,
}

fn hash((predicate, row): Fact<'_>) -> u64 {
    portable_hash(predicate.0.into(), row)
}

impl Ranking {
    pub(super) fn note_conflict(&mut self, facts: &[Member<'_>]) {
        self.last.clear();
        for &member in facts {
            if let Member::Fact(predicate, row) = member {
                self.last.insert(hash((predicate, row)));
            }
        }
    }

    /// The facts of the last conflict have rank 0. The rank of any other is how many facts are like it: those of its
    /// predicate, or if they are fewer, those that share one of the `near` values with it.
    pub(super) fn rank<'a>(&self, facts: &[Fact<'a>], near: &[Value], symbols: &Symbols) -> Vec<Ranked<'a>> {
        let mut by_predicate: HashMap<PredicateId, usize> = HashMap::new();
        let mut by_value: HashMap<Value, usize> = near.iter().map(|&value| (value, 0)).collect();
        for &(predicate, row) in facts {
            *by_predicate.entry(predicate).or_default() += 1;
            symbols.for_each_subterm(row, |value| by_value.get_mut(&value).into_iter().for_each(|count| *count += 1));
        }
        let ranked = |&(predicate, row): &Fact<'a>| {
            let mut rank = if self.last.contains(&hash((predicate, row))) { 0 } else { by_predicate[&predicate] };
            symbols.for_each_subterm(row, |value| rank = by_value.get(&value).map_or(rank, |&count| count.min(rank)));
            Ranked { fact: Member::Fact(predicate, row), rank }
        };
        facts.iter().map(ranked).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_conflict_a_small_predicate_and_a_rare_value_that_is_near_rank_first() {
        let (job, limit) = (PredicateId::at(0), PredicateId::at(1));
        let rows = [[7, 1], [8, 1], [9, 1], [10, 2], [50, 50]].map(|row| row.map(Value::count));
        let facts = Vec::from_iter([job, job, job, job, limit].into_iter().zip(rows.iter().map(|row| &row[..])));
        let mut ranking = Ranking::default();
        ranking.note_conflict(&[Member::Fact(job, &rows[2])]);
        let ranked = ranking.rank(&facts, &[7, 1].map(Value::count), &Symbols::default());
        assert_eq!(Vec::from_iter(ranked.iter().map(|fact| fact.rank)), [1, 3, 0, 4, 1]);
    }
}
