//! The paper's running example, rule for rule.

use overground::{Format, Options, Retain, Shot};

use crate::oracle::session;

const PROGRAM: &str = include_str!("../../datasets/paper/program.lp");
const SHOTS: &str = include_str!("../../datasets/paper/shots.txt");

const TG_1: &str = "\
r(a,b) :- [e(a,b)], not ab(a).
r(c,b) | s(c,b) :- [e(c,a)], r(a,b).
[D] r(c,a) :- e(c,a), not ab(c).
";
const TG_2: &str = "\
r(a,b) :- e(a,b), not ab(a).
r(a,d) :- [e(a,d)], not ab(a).
r(c,a) :- e(c,a), not ab(c).
r(c,b) | s(c,b) :- [e(c,a)], r(a,b).
r(c,d) | s(c,d) :- [e(c,a)], r(a,d).
";
const TG_3: &str = "\
r(a,b) :- e(a,b), not ab(a).
r(a,d) :- e(a,d), not ab(a).
r(c,a) :- e(c,a), not ab(c).
r(c,b) | s(c,b) :- [e(c,a)], r(a,b).
r(c,d) | s(c,d) :- [e(c,a)], r(a,d).
";

#[test]
fn the_opt_is_tg_1_to_tg_4() {
    for (workers, split) in [(1, true), (3, true), (2, false)] {
        let mut session = session(PROGRAM, Options::new().workers(workers).retain(Retain::All).split(split));
        let opts: Vec<_> =
            SHOTS.lines().map(|facts| session.ground(&Shot::facts(facts), Format::Opt).unwrap()).collect();
        assert_eq!(opts, [TG_1, TG_2, TG_3, TG_3]);
    }
}

#[test]
fn the_counts_agree_and_the_fourth_shot_makes_no_match() {
    let counts = |tailoring| {
        let mut session = session(PROGRAM, Options::new().retain(Retain::All).tailoring(tailoring));
        let stats = SHOTS.lines().map(|facts| *session.submit(&Shot::facts(facts)).unwrap().stats());
        stats
            .map(|stats| {
                (
                    stats.opt.rules,
                    stats.opt.deleted,
                    stats.opt.simplified_literals,
                    stats.opt.new_rules,
                    stats.open_matches > 0,
                )
            })
            .collect::<Vec<_>>()
    };
    assert_eq!(counts(true), [(2, 1, 2, 3, true), (5, 0, 3, 2, true), (5, 0, 2, 0, false), (5, 0, 2, 0, false)]);
    assert_eq!(counts(false), [(3, 0, 0, 3, true), (5, 0, 0, 2, true), (5, 0, 0, 0, false), (5, 0, 0, 0, false)]);
}
