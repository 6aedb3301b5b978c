//! Guesses which facts a conflict needs, so that trials need not take all of them. A wrong guess only costs time.

use hashbrown::HashMap;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::{Symbols, Value};

/// For each fact, how many are as likely as it is to have a part in a conflict that is `near` these values: all of its
/// predicate, or if they are fewer, all that share one of the values with it.
pub(super) fn rivals(facts: &[(PredicateId, &[Value])], near: &[Value], symbols: &Symbols) -> Vec<usize> {
    let mut by_predicate: HashMap<PredicateId, usize> = HashMap::new();
    let mut by_value: HashMap<Value, usize> = near.iter().map(|&value| (value, 0)).collect();
    for &(predicate, row) in facts {
        *by_predicate.entry(predicate).or_default() += 1;
        symbols.for_each_subterm(row, |value| by_value.get_mut(&value).into_iter().for_each(|count| *count += 1));
    }
    let rivals_of = |&(predicate, row): &(PredicateId, &[Value])| {
        let mut fewest = by_predicate[&predicate];
        symbols.for_each_subterm(row, |value| fewest = by_value.get(&value).map_or(fewest, |&count| count.min(fewest)));
        fewest
    };
    facts.iter().map(rivals_of).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_fact_has_few_rivals_if_its_predicate_is_small_or_it_has_a_rare_value_of_the_conflict() {
        let (job, limit) = (PredicateId::at(0), PredicateId::at(1));
        let rows = [[7, 1], [8, 1], [9, 1], [10, 2], [50, 50]].map(|row| row.map(Value::count));
        let facts = Vec::from_iter([job, job, job, job, limit].into_iter().zip(rows.iter().map(|row| &row[..])));
        assert_eq!(rivals(&facts, &[7, 1].map(Value::count), &Symbols::default()), [1, 3, 3, 4, 1]);
    }
}
