//! Joins that compare their two sides, against clingo from scratch.

use std::collections::BTreeSet;

use fastrand::Rng;
use overground::Shot;

use super::{pick, random_options, random_shots, seeds, text_of};
use crate::oracle::{Answers, session};
use crate::reference;

/// Each compares `X` and `D` of one side with `Y` of the other.
const COMPARISONS: [&str; 12] = [
    "X < Y",
    "X >= Y",
    "X < Y, Y <= X+2",
    "Y - X > D",
    "X + Y <= 9",
    "|X-Y| < 3",
    "2*X > 3*Y - 4, 2*X - 9 < 3*Y",
    "Z = Y - X, Z >= 0, Z < 5, Z != 2",
    "-X > Y - 12, D < Y",
    "X > Y, X < Y",
    "X - X + D < Y",
    "12/(Y-X) > 0, X < Y",
];
const RULES: [&str; 8] = [
    "r(X,D) :- a(K,X,D), b(K,Y), TEST.",
    "r(K,Y) :- a(K,X,D), b(_,Y), TEST.",
    "r(X,Y) :- a(_,X,D), b(_,Y), TEST.",
    "r(Y-X,0) :- a(K,X,D), b(K,Y), TEST.",
    "r(K,N) :- b(K,Y), N = #count { X,D : a(K,X,D), TEST }.",
    "{ on(0..1) }. r(X,K) :- on(K), a(K,X,D), b(K,Y), TEST.",
    "r(Y,1) :- b(0,Y), Y < 2. r(Y,1) :- r(X,D), b(_,Y), TEST.",
    "r(X,D) :- a(_,X,D), Y = #max { V : b(_,V), V < 99 }, TEST.",
];

#[test]
fn a_join_with_a_band_finds_all_that_its_comparisons_allow() {
    for seed in seeds(150) {
        let mut rng = Rng::with_seed(seed);
        let rule = pick(&mut rng, &RULES).replace("TEST", pick(&mut rng, &COMPARISONS));
        let (program, odds_of_other) = (format!("{rule} #show r/2."), pick(&mut rng, &[6, 250]));
        let value = |rng: &mut Rng| match rng.u8(..odds_of_other) {
            0 => pick(rng, &["c", "\"s\"", "f(1)", "#inf", "#sup"]).to_owned(),
            _ => rng.i64(-3..15).to_string(),
        };
        let mut pool =
            Vec::from_iter((0..70).map(|_| format!("a({},{},{})", rng.u8(..2), value(&mut rng), rng.u8(..3))));
        pool.extend((0..pick(&mut rng, &[4, 50])).map(|_| format!("b({},{})", rng.u8(..2), value(&mut rng))));
        let mut session = session(&program, random_options(&mut rng).models(0));
        for facts in random_shots(&mut rng, &pool, 8) {
            let reply = session.submit(&Shot::facts(text_of(&facts))).unwrap();
            let wanted = reference::solve(&format!("{program} {}", text_of(&facts))).unwrap();
            assert_eq!(Answers::from(&reply), wanted, "seed {seed}: {program}\n{facts:?}");
        }
    }
}

#[test]
fn a_band_holds_for_times_in_nanoseconds_and_up_to_the_largest_integers() {
    for first in [1_770_000_000_000_000_000i64, (1 << 61) - 20, (1 << 62) - 50, 1 - (1 << 62)] {
        let rules = format!("t({first}+I,I) :- I = 0..39. r(I) :- t(T,I), limit(L), L < T, T <= L+3. #show r/1.");
        let mut session = session(&rules, overground::Options::new());
        for limit in [5, 18, 2, 30] {
            let reply = session.submit(&Shot::facts(format!("limit({}).", first + limit))).unwrap();
            let wanted = BTreeSet::from_iter((1..=3).map(|step| format!("r({})", limit + step)));
            assert_eq!(BTreeSet::from_iter(reply.answers()[0].atoms().map(String::from)), wanted, "{first}");
        }
    }
}
