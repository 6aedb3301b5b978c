//! Windows over numbered events, against the same rules over the events that each window has by its definition.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use overground::{Options, Program, Records, Reply, Session, Shot, Sources, Ticks};

use super::{pick, random_options, seeds, text_of};
use crate::oracle::{Answers, session};
use crate::process::Folder;

/// `W` stands for the window.
const RULES: [&str; 13] = [
    "r(K,N) :- e(K,_,_) W, N = #count { Q : e(K,_,Q) W }.",
    "r(K,N) :- k(K), N = #sum { V,Q : e(K,V,Q) W }.",
    "r(K,N) :- k(K), N = #sum { 1,Q : e(K,_,Q) W }.",
    "r(0,N) :- N = #sum+ { V,Q : e(_,V,Q) W }.",
    "r(K,N) :- k(K), N = #avg { V,Q : e(K,V,Q) W }.",
    "r(L,G) :- L = #min { V : e(1,V,_) W }, G = #max { V,Q : e(_,V,Q) W }.",
    "r(K,N) :- k(K), N = #count { Q : e(K,V,Q) W, V > 0 }.",
    "r(G,N) :- G = 0..1, N = #count { Q,J : e(K,_,Q) W, k(J), J > K, K\\2 = G }.",
    "r(K,1) :- k(K), not e(K,_,_) W. r(K,2) :- k(K), #max { V : e(K,V,_) W } > 1.",
    "{ on(K) } :- k(K). r(K,N) :- on(K), N = #count { Q : e(K,_,Q) W }.",
    "{ on(K) } :- k(K). r(1,1) :- #sum { V,Q : e(K,V,Q) W, on(K) } > 9. #show on/1.",
    "r(K,N) :- k(K), N = #count { V : e(K,V,_) W }.",
    "r(K,Q) :- e(K,2,Q) W, #count { P : e(K,_,P) W } > 3.",
];

struct Case {
    ours: String,
    plain: Session,
    options: Options,
    _folder: tempfile::TempDir,
}

impl Case {
    fn random(rng: &mut Rng, window: &str) -> Self {
        let rules =
            format!("k(0..2). #show r/2. {} {}", pick(rng, &RULES), if rng.bool() { pick(rng, &RULES) } else { "" });
        let folder = tempfile::tempdir().unwrap();
        Self {
            ours: rules.replace(" W", &format!(" in {window}")),
            plain: session(&rules.replace(" W", ""), Options::new().models(0)),
            options: random_options(rng)
                .grain(pick(rng, &[1, 2, 4]))
                .models(0)
                .sync(Duration::from_secs(9))
                .state(folder.path()),
            _folder: folder,
        }
    }

    /// After a start with other predicates, the next shot stores a snapshot.
    fn start(&self, rng: &mut Rng) -> Session {
        let program = Program::parse(&format!("{} #defined spare/{}.", self.ours, rng.u8(..2))).unwrap();
        Session::new(
            &program,
            self.options.clone().on_warning(|text| assert!(!text.contains("starts short"), "{text}")),
        )
        .unwrap()
    }

    fn check<'a>(&mut self, reply: &Reply, events: impl IntoIterator<Item = &'a String>, seed: u64) {
        let wanted = self.plain.submit(&Shot::facts(text_of(events))).unwrap();
        assert_eq!(Answers::from(reply), Answers::from(&wanted), "seed {seed}, shot {}: {}", reply.shot(), self.ours);
    }
}

#[test]
fn running_values_give_what_the_events_of_a_period_do() {
    let mut folded = 0;
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let back = i64::from(rng.u8(..3) == 0);
        let mut case = Case::random(&mut rng, ["[this 20 ms]", "[previous 20 ms]"][back as usize]);
        let (mut text, mut events) = ("time,key,value\n".to_owned(), Vec::new());
        let times = Vec::from_iter((0..70).filter(|time| seed % 4 > 0 || !(15..50).contains(time)));
        for time in times.into_iter().flat_map(|time| vec![time; 4 + time as usize % 9]) {
            let (key, value) = (rng.u8(..3), pick(&mut rng, &["-2", "-1", "1", "2", "2", "3", "7", "x"]));
            text += &format!("{time},{key},{value}\n");
            events.push((time, format!("e({key},{},{})", value.replace('x', "\"x\""), events.len() + 1)));
        }
        let within = |now: i64| {
            events.iter().filter(move |(then, _)| *then <= now && then / 20 == now / 20 - back).map(|it| &it.1)
        };
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(file.path(), text).unwrap();
        'runs: loop {
            let (mut session, records) =
                (case.start(&mut rng), Records::new().fact("e(key, value, @seq)").time("time:ms"));
            let shots = Sources::new().on_warning(|_| {}).records(file.path(), records).open().unwrap();
            for shot in session.resume(shots.in_time(Ticks::new().length(Duration::from_millis(1))).unwrap()).unwrap() {
                let reply = session.submit(&shot.ask("r(_,_)")).unwrap();
                let now = reply.time().unwrap();
                case.check(&reply, within(now), seed);
                folded += reply.reasons().iter().filter(|reason| reason.to_string().contains("not kept")).count();
                if rng.u8(..6) == 0 {
                    let later = now + rng.i64(0..45);
                    let reply = session.submit(&Shot::change().at(later).as_try()).unwrap();
                    let known = events.iter().filter(|(then, _)| *then <= now && then / 20 == later / 20 - back);
                    case.check(&reply, known.map(|it| &it.1), seed);
                }
                if rng.u8(..15) == 0 {
                    continue 'runs;
                }
            }
            break;
        }
    }
    assert!(folded > 100, "only {folded} reasons have had running values");
}

#[test]
fn a_window_stays_right_when_its_events_cease_to_be_numbered() {
    for seed in seeds(60) {
        let mut rng = Rng::with_seed(seed);
        let mut case = Case::random(&mut rng, "[3]");
        let (mut session, mut points, mut number) = (case.start(&mut rng), Vec::<BTreeSet<String>>::new(), 0);
        let mut standing = BTreeSet::new();
        for _ in 0..30 {
            if rng.u8(..10) == 0 {
                drop(session);
                session = case.start(&mut rng);
            }
            let (is_try, is_idle) = (rng.u8(..5) == 0, points.len() % 14 > 8);
            let mut event = |rng: &mut Rng| {
                number += 1;
                format!("e({},{},{})", rng.u8(..3), rng.i64(1..4), if rng.u8(..70) == 0 { number - 3 } else { number })
            };
            let events = Vec::from_iter((0..if is_idle { 0 } else { 6 }).map(|_| event(&mut rng)));
            let added = BTreeSet::from_iter((rng.u8(..30) == 0).then(|| event(&mut rng)));
            let shot = events.iter().fold(added.iter().fold(Shot::change(), Shot::add), Shot::event);
            let reply = session.submit(&if is_try { shot.as_try() } else { shot }).unwrap();
            let present = BTreeSet::from_iter((&standing | &added).into_iter().chain(events));
            case.check(&reply, points.iter().rev().take(3).flatten().chain(&present), seed);
            if !is_try {
                standing.extend(added);
                points.push(present);
            }
        }
    }
}

#[test]
fn an_event_that_may_repeat_a_folded_one_is_refused() {
    let rules = "n(N) :- N = #count { Q : e(Q) in [this 1 d] }. #show n/1.";
    let (mut session, text) =
        (session(rules, Options::new().grain(1)), String::from_iter((0..20).map(|time| format!("{time}\n"))));
    let shots = overground::Shots::records(
        "a",
        std::io::Cursor::new(text),
        &Records::new().header(["t"]).fact("e(@seq)").time("t:ms"),
    );
    for shot in session.resume(shots.unwrap()).unwrap() {
        session.submit(&shot).unwrap();
    }
    for shot in [Shot::change().event("e(3)"), Shot::change().add("e(3)")] {
        let error = session.submit(&shot.at(30)).unwrap_err().to_string();
        assert!(error.contains("`e(3)` may repeat an event of `[this 1 d]`"), "{error}");
    }
    let reply = session.submit(&Shot::change().event("e(21)").at(30)).unwrap();
    assert!(reply.answers()[0].atoms().eq(["n(21)"]));
}

#[test]
fn running_values_are_not_taken_for_the_periods_of_another_time_zone() {
    let folder = Folder::with_program("n(N) :- N = #count { Q : e(Q) in [this 1 d] }. #show n/1.");
    let call = "run p.lp --records a.csv --time t:s --fact e(@seq) --grain 1 --state kept";
    folder.write("a.csv", format!("t\n{}", String::from_iter((0..40).map(|time| format!("{time}\n")))));
    assert!(folder.run(call, "").1.contains("n(40)"));
    // A further predicate makes the next shot store a snapshot.
    folder.append("p.lp", " #defined spare/0.");
    folder.append("a.csv", String::from_iter((40..50).map(|time| format!("{time}\n"))));
    folder.run(call, "");
    folder.append("a.csv", "50\n");
    let (_, output, errors) = folder.run(&format!("{call} --time-zone Europe/Berlin"), "");
    assert!(output.contains("n(51)") || errors.contains("starts short"), "{output}{errors}");
}
