//! Settled recursions on streams, against clingo from scratch: through aggregates and conditions, and by delta joins.

use fastrand::Rng;
use overground::{Options, Program, Shot};

use super::{pick, random_options, random_shots, seeds, text_of};
use crate::oracle::{Answers, session};
use crate::reference;

const GROWING: [&str; 13] = [
    "r(X) :- s(X).",
    "r(Y) :- r(X), a(X,Y).",
    "r(X) :- a(X,_), r(Y) : b(X,Y).",
    "q(X) :- r(X), r(Y) : a(X,Y), b(Y,_).",
    "r(Y) :- q(X), c(X,Y), q(Z) : a(Y,Z), not s(Z).",
    "q(X) :- r(X), s(Z), r(Y+Z) : b(X,Y).",
    "r(X) :- b(X,_), #count { Y : a(X,Y), r(Y) } >= 2.",
    "q(X) :- r(X), s(K), #count { Y : c(X,Y), r(Y); Y : b(Y,X), q(Y) } > K - 2.",
    "r(X) :- c(X,_), #sum+ { Y-2,Y : a(X,Y), q(Y); 1 : s(X) } > 3.",
    "q(X) :- a(_,X), #sum { 2,Y : b(X,Y), r(Y); 1,Y : c(X,Y), q(Y) } >= 3.",
    "r(X) :- a(X,X), #max { Y : q(Y) } >= X.",
    "q(X) :- b(X,_), #min { Y : c(X,Y), r(Y) } < 3.",
    "r(X) :- c(_,X), 2 { r(Y) : b(X,Y); q(X) }.",
];

const JOINS: [&str; 9] = [
    "p(X,W) :- a(X,Y), b(Y,Z), c(Z,W).",
    "p(X,Z) :- a(X,Y), b(Y,Z), c(Z,X), X != Y.",
    "a(X,Z) :- a(X,Y), a(X,Z), c(Y,Z), Y < Z.",
    "a(X,W) :- a(X,Y), b(Y,Z), c(Z,W).",
    "b(X,W) :- a(X,Y), b(Y,Z), b(Z,W), X < W.",
    "c(Y,Z) :- p(X,Y), b(X,Z), c(Z,Y).",
    "p(Y,Z) :- p(X,Y), p(X,Z), c(Y,Z).",
    "n(X,N) :- s(X), N = #count { Y,W : a(X,Y), b(Y,Z), c(Z,W) }.",
    "c(X,W) :- a(X,Y), c(Y,Z), p(Z,W).",
];
/// It derives nothing, but makes the planner take the relations for large ones with few values.
const LARGE: &str = "big(100..299). a(X,Y) :- big(X), big(Y), X*Y < 0. b(X,Y) :- big(X), big(Y), X*Y < 0.
    c(X,Y) :- big(X), big(Y), X*Y < 0. #show a/2. #show b/2. #show c/2. #show p/2. #show n/2.";

fn check_stream(rng: &mut Rng, program: &str) {
    let nodes = rng.u8(4..12);
    let edge = |rng: &mut Rng| format!("{}({},{})", pick(rng, &["a", "b", "c"]), rng.u8(..nodes), rng.u8(..nodes));
    let mut pool = Vec::from_iter((0..pick(rng, &[30, 70])).map(|_| edge(rng)));
    pool.extend((0..4).map(|node| format!("s({node})")));
    let mut session = session(program, random_options(rng).models(0));
    for facts in random_shots(rng, &pool, 12) {
        let reply = session.submit(&Shot::facts(text_of(&facts))).unwrap();
        let whole = format!("{program} {}", text_of(&facts));
        assert_eq!(Answers::from(&reply), reference::solve(&whole).unwrap(), "{whole}");
    }
}

fn some_of(rng: &mut Rng, rules: &[&str]) -> String {
    String::from_iter((0..rng.u8(1..5)).map(|_| format!("{}\n", pick(rng, rules))))
}

#[test]
fn a_recursion_that_only_grows_has_the_answer_of_its_rounds() {
    for seed in seeds(100) {
        let rng = &mut Rng::with_seed(seed);
        let program = format!("r(0) :- s(0). r(X) :- q(X), s(X). {}", some_of(rng, &GROWING));
        check_stream(rng, &program);
    }
}

#[test]
fn a_delta_join_counts_each_match_once_whichever_relation_changes() {
    let has_delta_join = |&seed: &u64| {
        let rng = &mut Rng::with_seed(seed);
        let program = format!("{LARGE} {}", some_of(rng, &JOINS));
        check_stream(rng, &program);
        Program::parse(&program).unwrap().explain(&Options::new()).unwrap().contains("as a delta join")
    };
    assert!(seeds(100).filter(has_delta_join).count() > seeds(100).count() / 5);
}
