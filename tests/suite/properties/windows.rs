//! Random programs with windows, against a reference that spells out the whole past for each shot.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::ControlFlow;

use fastrand::Rng;
use overground::{Error, Program, Reply, Session, Shot};

use super::{pick, random_options, seeds};
use crate::oracle::{Answers, session};
use crate::reference;

const PREDICATES: [&str; 5] = ["e", "f", "p", "q", "r"];
/// The values of `X` and `Y`.
const PAIRS: [[i64; 2]; 4] = [[1, 1], [1, 2], [2, 1], [2, 2]];

enum Window {
    Distances(Vec<i64>),
    /// A length, and how many periods back.
    Period(i64, i64),
    Last(usize),
    Session(i64),
}

struct Look {
    /// An atom over `X` and `Y`, and those of the two that `per` lists.
    atom: String,
    per: Vec<&'static str>,
    window: Window,
    is_timed: bool,
    /// For `at`: how long ago.
    ago: Option<i64>,
}

/// An earlier time point.
struct Point {
    time: i64,
    atoms: BTreeSet<String>,
}

impl Look {
    /// Also gives the text of its window.
    fn random(rng: &mut Rng, predicate: &str) -> (Self, String) {
        let atom = format!("{predicate}({})", pick(rng, &["X,Y", "X,Y", "Y,X", "X,1", "Y,Y"]));
        let per = Vec::from_iter(["X", "Y"].into_iter().filter(|name| atom.contains(name) && rng.bool()));
        let listed = if per.is_empty() { String::new() } else { format!(" per {}", per.join(",")) };
        let (is_timed, low, high) = (rng.u8(..3) == 0, rng.i64(0..3), rng.i64(3..7));
        let (unit, count) = (if is_timed { " ms" } else { "" }, pick(rng, &[1, 2, 3, 5, 20]));
        let (text, window) = match rng.u8(..9) {
            0 => (format!("[{}{unit}]", high - 2), Window::Distances((0..=high - 2).collect())),
            1 => (format!("[{low}..{high}{unit}]"), Window::Distances((low..=high).collect())),
            2 => (format!("{{{low}, {high}{unit}}}"), Window::Distances(vec![low, high])),
            3 => (format!("[this {high} ms]"), Window::Period(high, 0)),
            4 => (format!("[previous {high} ms]"), Window::Period(high, 1)),
            5 | 6 => (format!("[last {count}{listed}]"), Window::Last(count)),
            _ => (format!("[session {}{unit}{listed}]", high - 3), Window::Session(high - 3)),
        };
        (Self { atom, per, window, is_timed, ago: None }, text)
    }

    fn instance(&self, [x, y]: [i64; 2]) -> String {
        self.atom.replace('X', &x.to_string()).replace('Y', &y.to_string())
    }

    /// The instances whose key is that of a pair.
    fn of_key(&self, pair: [i64; 2]) -> Vec<String> {
        let agrees = |other: &[i64; 2]| (0..2).all(|at| !self.per.contains(&["X", "Y"][at]) || other[at] == pair[at]);
        PAIRS.into_iter().filter(agrees).map(|other| self.instance(other)).collect()
    }

    fn has_present(&self) -> bool {
        match &self.window {
            Window::Distances(distances) => distances.contains(&0),
            Window::Period(_, back) => *back == 0,
            Window::Last(_) | Window::Session(_) => true,
        }
    }

    /// The past points of the window for a pair, by the definition. `occurs` says whether its key occurs now.
    fn points<'a>(&self, points: &'a [Point], now: i64, pair: [i64; 2], occurs: bool) -> Vec<&'a Point> {
        let past =
            (1..).zip(points.iter().rev()).map(|(back, it)| (if self.is_timed { now - it.time } else { back }, it));
        let instances = self.of_key(pair);
        let occurrences = past.clone().filter(|(_, point)| instances.iter().any(|atom| point.atoms.contains(atom)));
        let mut later = 0;
        let within: Vec<_> = match self.window {
            Window::Distances(ref distances) => past.filter(|(distance, _)| distances.contains(distance)).collect(),
            Window::Period(length, back) => {
                past.filter(|(_, point)| point.time / length == now / length - back).collect()
            }
            Window::Last(count) => occurrences.take(count - usize::from(occurs)).collect(),
            Window::Session(gap) => occurrences
                .take_while(|&(distance, _)| distance - std::mem::replace(&mut later, distance) <= gap)
                .collect(),
        };
        within.into_iter().map(|(_, point)| point).collect()
    }
}

#[derive(Default)]
struct Rules {
    ours: String,
    /// The same in plain ASP, over `past(Look,X,Y,Occurs,Count,Size)` for the past part of each look.
    plain: String,
    looks: Vec<Look>,
}

impl Rules {
    fn literal(&mut self, rng: &mut Rng, predicate: &str) -> [String; 2] {
        let (id, (mut look, window), number) = (self.looks.len(), Look::random(rng, predicate), rng.i64(1..4));
        let is_keyed = matches!(look.window, Window::Last(_) | Window::Session(_));
        let mut present = i32::from(look.has_present());
        let (words, test) = match rng.u8(..if is_keyed { 5 } else { 7 }) {
            0 | 1 => ("in".to_owned(), "N > 0".to_owned()),
            2 => (format!("at least {number} in"), format!("N >= {number}")),
            3 => (format!("count {number} in"), format!("N = {number}")),
            4 => {
                look.ago = Some(number - 1);
                present *= i32::from(number == 1);
                (format!("at @now-{} in", number - 1), "N > 0".into())
            }
            5 => ("always in".into(), format!("N > 0, N = S + {present}")),
            _ => (format!("at most {number} in"), format!("N <= {number}")),
        };
        for pair @ [x, y] in PAIRS {
            self.plain.extend(look.of_key(pair).iter().map(|atom| format!("occurs({id},{x},{y}) :- {atom}.\n")));
        }
        for (holds, now, occurs, flag) in [("", present, "", 1), ("not ", 0, "", 1), ("not ", 0, "not ", 0)] {
            let body = format!("past({id},X,Y,{flag},C,S), {occurs}occurs({id},X,Y), {holds}{}", look.atom);
            let _ = writeln!(self.plain, "look({id},X,Y) :- {body}, N = C + {now}, {test}.");
        }
        let sign = pick(rng, &["", "", "not "]);
        let literals = [format!("{sign}{} {words} {window}", look.atom), format!("{sign}look({id},X,Y)")];
        self.looks.push(look);
        literals
    }

    /// A rule reads the present of earlier predicates only, as the reference splits on the present.
    fn random(rng: &mut Rng) -> Self {
        let mut rules = Self::default();
        for (rank, head) in PREDICATES.iter().enumerate().skip(2) {
            for _ in 0..rng.u8(1..3) {
                let head = if rng.u8(..5) == 0 { format!("{{ {head}(X,Y) : X = Y }}") } else { format!("{head}(X,Y)") };
                let mut bodies = [(); 2].map(|()| "d(X), d(Y)".to_owned());
                for _ in 0..rng.u8(1..3) {
                    let predicate = pick(rng, &PREDICATES[..rank]);
                    for (body, literal) in bodies.iter_mut().zip(rules.literal(rng, predicate)) {
                        *body += &format!(", {literal}");
                    }
                }
                rules.ours += &format!("{head} :- {}.\n", bodies[0]);
                rules.plain += &format!("{head} :- {}.\n", bodies[1]);
            }
        }
        let shows: String = PREDICATES.iter().map(|name| format!("#show {name}/2. ")).collect();
        [&mut rules.ours, &mut rules.plain].into_iter().for_each(|text| *text += &format!("d(1..2). {shows}"));
        rules
    }

    fn past(&self, points: &[Point], now: i64) -> String {
        let mut facts = String::new();
        for (id, look) in self.looks.iter().enumerate() {
            for (pair @ [x, y], occurs) in PAIRS.into_iter().flat_map(|pair| [(pair, false), (pair, true)]) {
                let (window, atom) = (look.points(points, now, pair, occurs), look.instance(pair));
                let held = window
                    .iter()
                    .filter(|it| it.atoms.contains(&atom) && look.ago.is_none_or(|ago| it.time == now - ago));
                let _ = write!(facts, "past({id},{x},{y},{},{},{}).", u8::from(occurs), held.count(), window.len());
            }
        }
        facts
    }
}

#[test]
fn windows_hold_what_the_whole_past_gives_also_after_restarts_tries_and_reloads() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let (rules, folder, is_stored) = (Rules::random(&mut rng), tempfile::tempdir().unwrap(), seed % 2 == 0);
        let options = random_options(&mut rng).models(0).sync(std::time::Duration::from_secs(9));
        let options = if is_stored { options.state(folder.path()) } else { options };
        // After a start with other predicates, the next shot stores a snapshot.
        let start = |rng: &mut Rng| {
            let program = Program::parse(&format!("{} #defined spare/{}.", rules.ours, rng.u8(..2)));
            Session::new(&program.unwrap_or_else(|error| panic!("{error}")), options.clone()).unwrap()
        };
        let (mut session, mut points, mut standing) = (start(&mut rng), Vec::<Point>::new(), BTreeSet::new());
        let odds_of_change = pick(&mut rng, &[1, 3, 12]);
        for number in 1..=36 {
            if is_stored && rng.u8(..5) == 0 {
                drop(session);
                session = start(&mut rng);
            }
            let is_try = rng.u8(..5) == 0;
            let time = points.last().map_or(5, |last| last.time) + rng.i64(0..if is_try { 9 } else { 3 });
            if rng.u8(..6) == 0 {
                session.submit(&Shot::change().add("e(").at(time + 3)).unwrap_err();
            }
            let atom = |name: &str, [x, y]: [i64; 2]| format!("{name}({x},{y})");
            let flipped =
                BTreeSet::from_iter((rng.u8(..odds_of_change) == 0).then(|| atom("f", pick(&mut rng, &PAIRS))));
            let (facts, shot) = (&standing ^ &flipped, Shot::change().at(time));
            let shot = (&flipped & &standing)
                .into_iter()
                .fold((&flipped - &standing).into_iter().fold(shot, Shot::add), Shot::remove);
            let events = Vec::from_iter(PAIRS.into_iter().filter(|_| rng.u8(..3) == 0).map(|pair| atom("e", pair)));
            let reply =
                session.submit(&events.iter().fold(if is_try { shot.as_try() } else { shot }, Shot::event)).unwrap();
            let stated = super::text_of(facts.iter().chain(&events));
            let wanted = reference::solve(&format!("{}{stated}{}", rules.plain, rules.past(&points, time))).unwrap();
            assert_eq!(Answers::from(&reply), wanted, "seed {seed}, shot {number}\n{}", rules.ours);
            if !is_try {
                standing = facts;
                points.push(Point { time, atoms: reply.answers()[0].atoms().map(String::from).collect() });
            }
            if rng.u8(..8) == 0 {
                let program = Program::parse(&format!("{} #defined spare/{}.", rules.ours, rng.u8(..3))).unwrap();
                session.reload(&program).unwrap();
            }
            if let Some(last) = points.last().filter(|_| rng.bool()) {
                let reasons = PREDICATES.iter().flat_map(|name| session.reasons(&format!("{name}(_,_)")).unwrap());
                let holding = BTreeSet::from_iter(reasons.map(|reason| reason.subject));
                assert_eq!(holding, last.atoms, "seed {seed}, after shot {number}\n{}", rules.ours);
            }
        }
    }
}

/// A large `boom` overflows, so the engine refuses its shot.
const BOOM: &str = "big(X*X) :- boom(X). #defined boom/1.";

#[test]
fn shots_that_overlap_look_back_as_single_ones_do_also_after_refusals() {
    for seed in seeds(80) {
        let mut rng = Rng::with_seed(seed);
        let mut rules = Rules::default();
        for head in 0..rng.u8(1..4) {
            let predicate = pick(&mut rng, &["e", "e", "f"]);
            let [literal, _] = rules.literal(&mut rng, predicate);
            rules.ours += &format!("r({head},X,Y) :- d(X), d(Y), {literal}.\n");
        }
        let text = format!("{} d(1..2). :- bad. #defined bad/0. {BOOM} #show r/3.", rules.ours);
        let (mut time, mut shots) = (5, Vec::new());
        for _ in 0..50 {
            let atom = |name: &str, [x, y]: [i64; 2]| format!("{name}({x},{y})");
            let (is_refused, later) = (rng.u8(..5) == 0, time + rng.i64(0..4));
            let events = Vec::from_iter(PAIRS.into_iter().filter(|_| rng.u8(..3) == 0).map(|pair| atom("e", pair)));
            let shot = events.iter().fold(Shot::change().at(later), Shot::event);
            let shot = match rng.u8(..12) {
                0 | 1 => shot.add(atom("f", pick(&mut rng, &PAIRS))),
                2..5 => shot.remove(atom("f", pick(&mut rng, &PAIRS))),
                5 => shot.event("bad"),
                6 if rng.bool() => shot.at(0),
                _ => shot,
            };
            shots.push(if is_refused { shot.event("boom(4000000000)") } else { shot });
            time = if is_refused { time } else { later };
        }
        let (folder, options) = (tempfile::tempdir().unwrap(), random_options(&mut rng).why(seed % 3 == 0));
        let told = |replied: Result<Reply, Error>| replied.map(|reply| Answers::from(&reply)).map_err(|it| it.kind());
        let mut single = session(&text, options.clone());
        let wanted = Vec::from_iter(shots.iter().map(|shot| told(single.submit(shot))));
        let mut found = Vec::new();
        for shots in shots.chunks(30) {
            let options = options.clone().state(folder.path()).sync(std::time::Duration::from_secs(9));
            session(&text, options).submit_all(shots.iter().cloned(), |replied| {
                found.push(told(replied));
                ControlFlow::Continue(())
            });
        }
        assert!(wanted.iter().any(Result::is_err));
        for (number, (found, wanted)) in (1..).zip(found.iter().zip(&wanted)) {
            assert_eq!(found, wanted, "seed {seed}, shot {number}\n{text}");
        }
        assert_eq!(found.len(), wanted.len());
    }
}

/// One session keeps its rules. The other has `e` misspelt for a while, and then has a filter moved into a helper rule.
#[test]
fn a_slip_that_is_mended_and_a_helper_rule_change_no_answer() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let (mut rules, name) = (Rules::default(), pick(&mut rng, &["e", "e", "f"]));
        let [literal, _] = rules.literal(&mut rng, name);
        let text = |literal: &str| format!("d(1..2). r(X,Y) :- d(X), d(Y), {literal}. #show r/2.");
        let of = |other: &str| text(&literal.replacen(&format!("{name}("), &format!("{other}("), 1));
        let changes =
            [(8, of("slip")), (16, of(name)), (24, of("helper") + &format!("helper(X,Y) :- {name}(X,Y), d(X)."))];
        let (folder, options, is_stored) = (tempfile::tempdir().unwrap(), random_options(&mut rng), seed % 2 == 0);
        let stored = options.clone().state(folder.path()).sync(std::time::Duration::from_secs(9));
        let (mut steady, mut changed) =
            (session(&of(name), options.clone()), session(&of(name), if is_stored { stored.clone() } else { options }));
        let mut time = 5;
        for number in 0..34 {
            if let Some((_, text)) = changes.iter().find(|(when, _)| *when == number) {
                if is_stored && rng.bool() {
                    drop(changed);
                    changed = session(text, stored.clone());
                } else {
                    changed.reload(&Program::parse(text).unwrap()).unwrap();
                }
            }
            time += rng.i64(0..3);
            let atom = |name: &str, [x, y]: [i64; 2]| format!("{name}({x},{y})");
            let events = Vec::from_iter(PAIRS.into_iter().filter(|_| rng.u8(..3) == 0).map(|pair| atom("e", pair)));
            let (shot, flipped) =
                (events.iter().fold(Shot::change().at(time), Shot::event), atom("f", pick(&mut rng, &PAIRS)));
            let shot = if rng.bool() { shot.add(flipped) } else { shot.remove(flipped) };
            let [wanted, found] = [&mut steady, &mut changed].map(|it| Answers::from(&it.submit(&shot).unwrap()));
            assert!(
                (8..16).contains(&number) || found == wanted,
                "seed {seed}, shot {number}: {literal}\n{found:?}\n{wanted:?}"
            );
        }
    }
}
