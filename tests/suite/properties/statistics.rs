//! `#avg`, `#nth` and `#percentile` in random rules, against values that are found by sorting all tuples.

use std::collections::BTreeSet;

use fastrand::Rng;
use overground::Shot;

use super::{pick, random_options, random_shots, seeds, text_of};
use crate::oracle::{Answers, session};
use crate::reference;

/// The arguments of a fact `t(K,V,I)`.
type Reading = [i64; 3];
/// The tuple that a reading gives for a key.
type TupleOf = fn(i64, Reading) -> Option<[i64; 2]>;

const ELEMENTS: [(&str, TupleOf); 5] = [
    ("V,I : t(K,V,I)", |key, [k, v, i]| (k == key).then_some([v, i])),
    ("V : t(K,V,_)", |key, [k, v, _]| (k == key).then_some([v, 0])),
    ("V,I : t(K,V,I), k(I)", |key, [k, v, i]| (k == key && i <= 3).then_some([v, i])),
    ("2*V-K,I : t(K,V,I)", |key, [k, v, i]| (k == key).then_some([2 * v - k, i])),
    ("V,I : t(_,V,I), V > K", |key, [_, v, i]| (v > key).then_some([v, i])),
];
/// Each rule with `AGG` for the aggregate, and the same over `value(K,M)`.
const RULES: [(&str, &str); 9] = [
    ("r(K,M+1) :- k(K), M = AGG.", "r(K,M+1) :- value(K,M)."),
    ("r(K,G) :- k(K), k(G), not AGG > G.", "r(K,G) :- k(K), k(G), M <= G : value(K,M)."),
    ("r(K,0) :- k(K), not not 1 <= AGG <= 4.", "r(K,0) :- value(K,1..4)."),
    ("r(K,M) :- k(K), on(K), M = AGG.", "r(K,M) :- on(K), value(K,M)."),
    (":- k(K), on(K), not AGG >= 2.", ":- on(K), M < 2 : value(K,M)."),
    ("r(K,G) :- k(K), on(G), not AGG < 2*G.", "r(K,G) :- k(K), on(G), M >= 2*G : value(K,M)."),
    (":~ k(K), on(K), M = AGG. [M,K]", ":~ on(K), value(K,M). [M,K]"),
    ("r(1,1). r(M,K) :- r(K,_), k(K), M = AGG.", "r(1,1). r(M,K) :- r(K,_), value(K,M)."),
    ("r(1,1). r(K+1,0) :- r(K,_), k(K), not AGG > 3.", "r(1,1). r(K+1,0) :- r(K,_), k(K), M <= 3 : value(K,M)."),
];

fn value(function: &str, rank: i64, sorted: &[i64]) -> Option<i64> {
    let count = sorted.len() as i64;
    let position = match function {
        "#avg" => return sorted.iter().sum::<i64>().checked_div(count),
        "#nth" if rank < 0 => count + rank + 1,
        "#nth" => rank,
        _ => (1..=count).find(|position| 100 * position >= rank * count)?,
    };
    sorted.get(usize::try_from(position - 1).ok()?).copied()
}

#[test]
fn statistics_have_the_values_of_their_definition() {
    for seed in seeds(120) {
        let mut rng = Rng::with_seed(seed);
        let ((element, tuple_of), (ours, plain)) = (pick(&mut rng, &ELEMENTS), pick(&mut rng, &RULES));
        let function = pick(&mut rng, &["#avg", "#nth", "#percentile"]);
        let rank = if function == "#nth" { pick(&mut rng, &[-4, -2, -1, 1, 2, 5]) } else { rng.i64(1..=100) };
        let name = if function == "#avg" { function.into() } else { format!("{function}({rank})") };
        let around = "k(1..3). { on(K) } :- k(K). #show r/2. #show on/1.";
        let program = format!("{around} {}", ours.replace("AGG", &format!("{name} {{ {element} }}")));
        let readings = Vec::from_iter((0..rng.u8(3..40)).map(|_| [rng.i64(1..=3), rng.i64(-4..9), rng.i64(1..=4)]));
        let pool = Vec::from_iter(readings.iter().map(|[k, v, i]| format!("t({k},{v},{i})")));
        let mut session = session(&program, random_options(&mut rng).models(0));
        for facts in random_shots(&mut rng, &pool, 10) {
            let stated = readings.iter().zip(&pool).filter(|(_, fact)| facts.contains(fact));
            let values = String::from_iter((1..=3).filter_map(|key| {
                let tuples = BTreeSet::from_iter(stated.clone().filter_map(|(&reading, _)| tuple_of(key, reading)));
                Some(format!(
                    "value({key},{}).",
                    value(function, rank, &Vec::from_iter(tuples.iter().map(|it| it[0])))?
                ))
            }));
            // A reason works the value out again, and debug builds assert that it agrees with the answer.
            let reply = session.submit(&Shot::facts(text_of(&facts)).ask("r(_,_)").ask("r(2,0)")).unwrap();
            let wanted = reference::solve(&format!("{around} {plain} {values}")).unwrap();
            assert_eq!(Answers::from(&reply), wanted, "seed {seed}: {program}\n{facts:?}");
        }
    }
}
