//! Long streams of optimisation problems in which few facts change at a time, against clingo from scratch.
//!
//! Most of their answers are repairs of the one before, and most of their optima rest on an earlier proof.

use std::cmp::Ordering;
use std::collections::BTreeSet;

use fastrand::Rng;
use overground::{Options, Program, Reply, Session, Shot, SolverReuse, SolverUse};

use super::{pick, random_options, seeds, text_of};
use crate::oracle::Answers;
use crate::reference;

const SHOTS: usize = 40;
/// The open predicates, which have one argument each.
const OPEN: [&str; 7] = ["on", "off", "up", "reach", "near", "loud", "wins"];

const GUESSES: [&str; 6] = [
    "{ on(X) } :- v(X).",
    "{ on(X) } :- v(X), not ban(X).",
    "on(X) :- v(X), not off(X). off(X) :- v(X), not on(X).",
    "on(X) | off(X) | up(X) :- v(X).",
    "{ on(X); off(X); up(X) } = 1 :- v(X).",
    "{ on(X) } :- v(X). { up(Y) : e(X,Y) } 1 :- on(X).",
];
const RULES: [&str; 23] = [
    "reach(1). reach(Y) :- reach(X), e(X,Y), on(Y).",
    "reach(X) :- on(X), want(X). reach(Y) :- reach(X), e(X,Y). reach(X) :- reach(Y), e(X,Y).",
    "reach(X) :- v(X), #count { Y : e(Y,X), reach(Y); 0 : on(X) } >= 2.",
    "reach(X) :- on(X), reach(Y) : e(X,Y).",
    "reach(X) :- v(X), #sum { 1,Y : e(Y,X), reach(Y); -1 : on(X); 2 : want(X) } != 0.",
    "on(Y) :- on(X), e(X,Y), ban(Y). on(X) :- off(X), want(X). off(X) :- on(X), want(X), ban(X).",
    "near(Y) :- on(X), e(X,Y). near(X) :- on(X).",
    "near(X) :- v(X), not on(Y) : e(X,Y).",
    "loud(X) :- on(X), e(X,Y), on(Y).",
    "loud(X) :- want(X), not near(X).",
    "loud(X) :- v(X), #count { Y : e(X,Y), on(Y) } > 1.",
    "wins(X) :- e(X,Y), not wins(Y), not on(Y).",
    ":- on(X), on(Y), e(X,Y).",
    ":- up(X), up(Y), e(X,Y).",
    ":- on(X), ban(X).",
    ":- loud(X), ban(X).",
    ":- want(X), not near(X), not on(X).",
    ":- want(X), not reach(X), not off(X), not on(X).",
    ":- ban(X), not not wins(X), want(X).",
    ":- #count { X : on(X) } > 4.",
    ":- #sum { X : on(X); -X : want(X) } < -6.",
    ":- on(_), want(1), ban(1).",
    "#show pair(X,Y) : on(X), e(X,Y), not on(Y).",
];
const COSTS: [&str; 12] = [
    ":~ on(X). [1@1,X]",
    ":~ v(X), not on(X). [X@1,X]",
    ":~ want(X), not on(X). [2@2,X]",
    ":~ on(X), want(X). [-3@1,X,w]",
    ":~ loud(X). [1@2,X]",
    ":~ want(X), not reach(X). [3@1,X,r]",
    ":~ reach(X), ban(X). [1@X,X]",
    ":~ on(X), ban(X). [1@3]",
    ":~ near(X). [-1@0,X]",
    ":~ wins(X), not ban(X). [2@1,X,wins]",
    ":~ ban(X). [1@1,X,ban]",
    ":~ e(X,Y), on(X), on(Y). [1@1,X,Y]",
];

fn random_fact(rng: &mut Rng, nodes: u8) -> String {
    let [from, to] = [(); 2].map(|()| rng.u8(1..=nodes));
    match rng.u8(..12) {
        0..6 => format!("e({from},{})", if from == to { from % nodes + 1 } else { to }),
        6..8 => format!("ban({from})"),
        8..11 => format!("want({from})"),
        _ => format!("{}({from})", pick(rng, &["on", "reach", "loud", "near"])),
    }
}

/// Holds the cost of a reply against clingo's optimum, and has clingo check its answer.
fn check(reply: &Reply, whole: &str, place: &str) {
    let (found, best) = (Answers::from(reply), reference::solve_with(whole, &["1", "--opt-mode=optN"]).unwrap());
    assert_eq!((found.sets.len(), &found.cost), (best.sets.len().min(1), &best.cost), "{place}\n{whole}");
    let Some(atoms) = found.sets.first() else { return };
    let only = OPEN.map(|name| format!(":- {name}(X), not is({name}(X)). :- is({name}(X)), not {name}(X).\n")).concat();
    let fixed = format!("{whole}{only}{}", String::from_iter(atoms.iter().map(|atom| format!("is({atom}). "))));
    assert_eq!(reference::solve(&fixed).as_ref(), Some(&found), "{place}\n{fixed}");
}

#[test]
fn an_answer_or_an_optimum_carries_over_only_while_it_is_right() {
    let (mut unsearched, mut rose, mut fell) = (0, 0, 0);
    for seed in seeds(100) {
        let mut rng = Rng::with_seed(seed);
        let nodes = rng.u8(4..12);
        let mut text = format!("v(1..{nodes}). {}\n", pick(&mut rng, &GUESSES));
        text.extend((0..rng.u8(1..6)).map(|_| format!("{}\n", pick(&mut rng, &RULES))));
        text.extend((0..rng.u8(..4)).map(|_| format!("{}\n", pick(&mut rng, &COSTS))));
        text.extend(OPEN.map(|name| format!("#show {name}/1. ")));
        let program = Program::parse(&text).unwrap();
        let reuse = pick(&mut rng, &[SolverReuse::Auto, SolverReuse::Always, SolverReuse::Always]);
        let mut session = Session::new(&program, random_options(&mut rng).solver_reuse(reuse)).unwrap();
        let mut plain = Session::new(&program, Options::new().workers(1).solver_reuse(SolverReuse::Never)).unwrap();
        let (mut standing, mut last_cost) = (BTreeSet::new(), None);
        for number in 0..SHOTS {
            let mut facts = standing.clone();
            for _ in 0..if number == 0 { nodes } else { pick(&mut rng, &[1, 1, 1, 2]) } {
                match rng.choice(&standing).filter(|_| rng.u8(..5) < 2) {
                    Some(fact) => facts.remove(fact),
                    None => facts.insert(random_fact(&mut rng, nodes)),
                };
            }
            let (shot, is_try) = (Shot::facts(text_of(&facts)), rng.u8(..8) == 0);
            let reply = session.submit(&if is_try { shot.clone().as_try() } else { shot.clone() }).unwrap();
            let place = format!("seed {seed}, shot {number}");
            check(&reply, &format!("{text}{}", text_of(&facts)), &place);
            // The levels that cost nothing must not show the history either.
            let wanted = plain.submit(&shot).unwrap();
            assert_eq!(result(&reply), result(&wanted), "{place}\n{text}{}", text_of(&facts));
            let total = reply.answers().first().map(|answer| answer.cost().iter().map(|&(_, sum)| sum).sum::<i64>());
            let change = total.zip(std::mem::replace(&mut last_cost, total)).map(|(new, old)| new.cmp(&old));
            rose += usize::from(change == Some(Ordering::Greater));
            fell += usize::from(change == Some(Ordering::Less));
            unsearched += usize::from(reply.stats().opt.handed_off < wanted.stats().opt.handed_off / 4);
            if !is_try {
                standing = facts;
            }
        }
    }
    assert!(rose > 50 && fell > 50 && unsearched > 200, "{rose} rose, {fell} fell, {unsearched} had little search");
}

fn result(reply: &Reply) -> (overground::Outcome, Option<&[(i64, i64)]>) {
    (reply.outcome(), reply.answers().first().map(|answer| answer.cost()))
}

#[test]
fn a_change_to_a_large_region_reaches_no_solver_while_the_old_answer_can_be_repaired() {
    let text = "n(1..3000). { on(N,1..3) } = 1 :- n(N). :- on(N,C), on(N+1,C). :- on(N,C), ban(N,C).
                :~ on(N,1), dear(N). [1,N] dear(9). #show on/2.";
    let mut session = Session::new(&Program::parse(text).unwrap(), Options::new()).unwrap();
    let mut reply = session.submit(&Shot::change()).unwrap();
    for node in (100..2000).step_by(100) {
        let own = |reply: &Reply| {
            reply.answers()[0].atoms().find(|atom| atom.starts_with(&format!("on({node},"))).map(str::to_owned)
        };
        let before = own(&reply).unwrap();
        reply = session.submit(&Shot::change().add(before.replace("on", "ban"))).unwrap();
        assert_ne!(own(&reply).unwrap(), before);
        let stats = reply.stats();
        assert!(stats.solver == SolverUse::Fresh && stats.opt.handed_off < 100, "{stats:?}");
        assert_eq!((reply.answers()[0].atoms().len(), reply.answers()[0].cost()), (3000, &[(0, 0)][..]));
    }
}

#[test]
fn a_loop_through_an_aggregate_that_has_lost_its_support_leaves_no_level() {
    let loops = [
        "#count { Y : e(Y,X), reach(Y); 0 : on(X) } >= 2",
        "#max { Y : e(Y,X), reach(Y) } > 1",
        "on(X), reach(Y) : e(Y,X)",
    ];
    for body in loops {
        let text = format!(
            "{{ on(4;7) }}. reach(X) :- ban(X), {body}. reach(X) :- on(X), want(X). reach(X) :- reach(Y), e(X,Y).
             :~ reach(X), ban(X). [1@X]"
        );
        let options = Options::new().retain(overground::Retain::All);
        let mut session = Session::new(&Program::parse(&text).unwrap(), options).unwrap();
        let supported = session.submit(&Shot::facts("ban(4). e(7,4). want(7).")).unwrap();
        assert_eq!(result(&supported), (overground::Outcome::Optimum, Some(&[(4, 0)][..])), "{body}");
        let unsupported = session.submit(&Shot::facts("ban(4). e(7,4).")).unwrap();
        assert_eq!(result(&unsupported), (overground::Outcome::Satisfiable, Some(&[][..])), "{body}");
    }
}
