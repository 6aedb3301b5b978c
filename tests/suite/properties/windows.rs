//! Random programs with windows, against a reference that spells out the whole past for each shot.

use std::collections::BTreeSet;
use std::fmt::Write;

use fastrand::Rng;
use overground::{Program, Session, Shot};

use super::{pick, random_options, seeds};
use crate::oracle::Answers;
use crate::reference;

const PREDICATES: [&str; 5] = ["e", "f", "p", "q", "r"];
const DOMAIN: &str = "d(1..3).\n";

struct Look {
    predicate: &'static str,
    distances: Vec<i64>,
    is_timed: bool,
}

/// An earlier time point.
struct Point {
    time: i64,
    atoms: BTreeSet<String>,
}

#[derive(Default)]
struct Rules {
    ours: String,
    /// The same in plain ASP, over `size(L,N)` and `count(L,X,N)` for the past part of each look.
    plain: String,
    looks: Vec<Look>,
}

impl Rules {
    fn literal(&mut self, rng: &mut Rng, predicate: &'static str) -> [String; 2] {
        let (id, is_timed) = (self.looks.len(), rng.u8(..3) == 0);
        let unit = if is_timed { " ms" } else { "" };
        let (low, high) = (rng.i64(0..3), rng.i64(3..7));
        let (window, distances) = match rng.u8(..3) {
            0 => (format!("[{}{unit}]", high - 2), (0..=high - 2).collect()),
            1 => (format!("[{low}..{high}{unit}]"), (low..=high).collect()),
            _ => (format!("{{{low}, {high}{unit}}}"), vec![low, high]),
        };
        let present = i32::from(distances.contains(&0));
        self.looks.push(Look { predicate, distances, is_timed });
        let number = rng.i32(1..4);
        let (words, test) = match rng.u8(..5) {
            0 => ("in".to_owned(), "N > 0".to_owned()),
            1 => ("always in".into(), format!("N > 0, size({id},S), N = S + {present}")),
            2 => (format!("at least {number} in"), format!("N >= {number}")),
            3 => (format!("count {number} in"), format!("N = {number}")),
            _ => (format!("at most {number} in"), format!("N <= {number}")),
        };
        for (literal, now) in [("", present), ("not ", 0)] {
            let _ = writeln!(
                self.plain,
                "look({id},X) :- count({id},X,C), {literal}{predicate}(X), N = C + {now}, {test}."
            );
        }
        let sign = pick(rng, &["", "", "not "]);
        [format!("{sign}{predicate}(X) {words} {window}"), format!("{sign}look({id},X)")]
    }

    /// A rule reads the present of earlier predicates only, as the reference splits on the present.
    fn random(rng: &mut Rng) -> Self {
        let mut rules = Self::default();
        for (rank, head) in PREDICATES.iter().enumerate().skip(2) {
            for _ in 0..rng.u8(1..3) {
                let head = if rng.u8(..5) == 0 { format!("{{ {head}(X) }}") } else { format!("{head}(X)") };
                let mut bodies = ["d(X)".to_owned(), "d(X)".to_owned()];
                for _ in 0..rng.u8(1..3) {
                    let predicate = pick(rng, &PREDICATES[..rank]);
                    bodies
                        .iter_mut()
                        .zip(rules.literal(rng, predicate))
                        .for_each(|(body, literal)| *body += &format!(", {literal}"));
                }
                rules.ours += &format!("{head} :- {}.\n", bodies[0]);
                rules.plain += &format!("{head} :- {}.\n", bodies[1]);
            }
        }
        let shows: String = PREDICATES.iter().map(|name| format!("#show {name}/1. ")).collect();
        [&mut rules.ours, &mut rules.plain].into_iter().for_each(|text| *text += &format!("{DOMAIN}{shows}"));
        rules
    }

    fn past(&self, points: &[Point], now: i64) -> String {
        let mut facts = String::new();
        for (id, look) in self.looks.iter().enumerate() {
            let reaches = |(back, point): &(i64, &Point)| {
                look.distances.contains(&if look.is_timed { now - point.time } else { *back })
            };
            let window: Vec<_> = (1..).zip(points.iter().rev()).filter(reaches).collect();
            let _ = write!(facts, "size({id},{}).", window.len());
            for x in 1..=3 {
                let atom = format!("{}({x})", look.predicate);
                let _ = write!(
                    facts,
                    "count({id},{x},{}).",
                    window.iter().filter(|(_, point)| point.atoms.contains(&atom)).count()
                );
            }
        }
        facts
    }
}

#[test]
fn windows_hold_what_the_whole_past_gives_also_after_restarts() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let rules = Rules::random(&mut rng);
        let program = Program::parse(&rules.ours).unwrap_or_else(|error| panic!("{error}"));
        let folder = tempfile::tempdir().unwrap();
        let is_stored = seed % 3 == 0;
        let options = random_options(&mut rng).models(0).sync(std::time::Duration::from_secs(9));
        let options = if is_stored { options.state(folder.path()) } else { options };
        let mut session = Session::new(&program, options.clone()).unwrap();
        let mut points: Vec<Point> = Vec::new();
        let mut standing = BTreeSet::new();
        for number in 1..=14 {
            if is_stored && rng.u8(..4) == 0 {
                drop(session);
                session = Session::new(&program, options.clone()).unwrap();
            }
            let time = points.last().map_or(5, |last| last.time + rng.i64(0..3));
            if rng.u8(..6) == 0 {
                session.submit(&Shot::change().add("e(").at(time + 3)).unwrap_err();
            }
            let flipped = format!("f({})", rng.u8(1..4));
            let is_new = standing.insert(flipped.clone());
            standing.retain(|fact| is_new || *fact != flipped);
            let shot = if is_new { Shot::change().add(flipped) } else { Shot::change().remove(flipped) };
            let events: Vec<_> = (1..4).filter(|_| rng.bool()).map(|x| format!("e({x})")).collect();
            let reply = session.submit(&events.iter().fold(shot.at(time), Shot::event)).unwrap();
            let facts = super::text_of(standing.iter().chain(&events));
            let wanted = reference::solve(&format!("{}{facts}{}", rules.plain, rules.past(&points, time))).unwrap();
            assert_eq!(Answers::from(&reply), wanted, "seed {seed}, shot {number}\n{}", rules.ours);
            points.push(Point { time, atoms: reply.answers()[0].atoms().map(String::from).collect() });
        }
    }
}
