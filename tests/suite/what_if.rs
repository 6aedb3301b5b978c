//! Assumptions and tries, with the past, the state and ticks.

use fastrand::Rng;
use overground::{Options, Outcome, Program, Session, Shot, SolverReuse, SolverUse, Term};
use serde_json::json;

use crate::process::{Folder, atoms, replies};
use crate::properties::seeds;

const DOORS: &str = "{ go(X) : door(X) } = 1. :- go(X), locked(X). free(X) :- door(X), not locked(X). #show go/1.";

#[test]
fn an_assumption_grounds_nothing_and_lasts_one_shot() {
    for reuse in [SolverReuse::Never, SolverReuse::Always] {
        let mut session = Session::new(&Program::parse(DOORS).unwrap(), Options::new().solver_reuse(reuse)).unwrap();
        session.submit(&Shot::facts("door(1..3). locked(3).")).unwrap();
        let cases = [
            ("go(2)", "go(2)"),
            ("not go(2)", "go(1)"),
            ("go(3)", ""),
            ("free(3)", ""),
            ("door(4)", ""),
            ("go(2)", "go(2)"),
        ];
        for (literal, wanted) in cases {
            let reply = session.submit(&Shot::change().assume(literal).assume("free(1)")).unwrap();
            assert_eq!(String::from_iter(reply.answers().iter().flat_map(|answer| answer.atoms())), wanted);
            let stats = reply.stats();
            assert!(stats.open_matches == 0 && stats.opt.new_rules == 0 && !stats.rebuilt, "{stats:?}");
            assert!(reuse == SolverReuse::Never || stats.solver != SolverUse::Fresh, "{stats:?}");
        }
        assert_eq!(session.submit(&Shot::change().add("locked(2)")).unwrap().outcome(), Outcome::Satisfiable);
    }
}

#[test]
fn the_flag_assumes_in_every_shot_and_a_bad_literal_is_refused() {
    let folder = Folder::with_program(DOORS);
    folder.outcome("--stream - --assume 'not go(1)'", "door(1..2).\ndoor(1;3).\n").check("go(2) go(3)", 0, &[]);
    folder.outcome("--stream -", r#"{"add": ["door(1)"], "assume": ["not og(1)"]}"#).check("go(1)", 0, &["`og/1`"]);
    folder.outcome("--stream -", r#"{"assume": ["not go(_)"]}"#).check("", 1, &["stdin:1:21", "cannot have `_`"]);
    let (status, _, said) = folder.run("run p.lp --assume 'go(1), go(2)'", "");
    assert!(status == 2 && said.contains("`--assume go(1), go(2)`"), "{said}");
    let (_, ground, _) = folder.run("ground p.lp --stream -", r#"{"add": ["door(1..2)"], "assume": ["go(2)"]}"#);
    assert!(ground.contains(":- not go(2)."), "{ground}");
}

#[test]
fn tries_change_no_later_reply_and_no_stored_state() {
    let program = "hot(S) :- temp(S,V), V > 5. on(S) :- hot(S) at least 2 in [3 sec]. { fan(S) } :- on(S). \
        :~ on(S), not fan(S). [1,S] new(S) :- fan(S), not fan(S) in {1}. seen(S,N) :- reading(S) count N in [2].";
    for mut rng in seeds(4).map(Rng::with_seed) {
        let mut line = |time: u32, is_try: bool| {
            let events = Vec::from_iter((0..2).map(|_| format!("temp({},{})", rng.u8(..3), rng.u8(..10))));
            let line =
                json!({"time": time, "events": events, "add": [format!("reading({})", rng.u8(..3))], "try": is_try});
            (line.to_string() + "\n", is_try)
        };
        let lines = Vec::from_iter(
            (0..40).flat_map(|second| [line(second * 1000, false), line(second * 1700 + 9_000_000, true)]),
        );
        let run = |with_tries: bool| {
            let folder = Folder::with_program(program);
            let mut all = Vec::new();
            for part in lines.chunks(20) {
                folder.append(
                    "s.json",
                    String::from_iter(part.iter().filter(|(_, is_try)| with_tries || !is_try).map(|(line, _)| &**line)),
                );
                let (status, output, said) = folder
                    .run("run p.lp --stream s.json --format json --changes --window reading/1=2 --state kept", "");
                assert_eq!((status, &*said), (0, ""));
                all.extend(replies(output).into_iter().filter(|reply| reply["try"].is_null()));
            }
            (all, folder.run("state kept --facts", "").1)
        };
        let (without, with) = (run(false), run(true));
        assert_eq!((without.0.len(), &without), (40, &with));
    }
}

#[test]
fn a_try_uses_no_number_even_if_it_is_refused_and_waits_for_no_tick() {
    let lines = [
        r#"{"time": 0, "add": ["a(1)"]}"#,
        r#"{"time": 1000, "add": ["a(2)"]}"#,
        r#"{"try": true, "add": ["a(3)"]}"#,
        r#"{"try": true, "add": ["a("]}"#,
        r#"{"try": true, "ad": []}"#,
    ];
    let (_, output, _) = Folder::with_program("b :- a(_) in [1 sec].")
        .run("run p.lp --stream - --format json --tick 1s", &lines.join("\n"));
    let replies = replies(output);
    let found = Vec::from_iter(replies.iter().map(|reply| (reply["shot"].as_u64().unwrap(), atoms(reply).join(" "))));
    assert_eq!(
        found,
        [(1, "a(1) b"), (2, "a(1) a(3) b"), (2, ""), (2, ""), (2, "a(1) a(2) b")]
            .map(|(shot, atoms)| (shot, atoms.into()))
    );
    assert_eq!((&replies[2]["try"], &replies[2]["result"]), (&json!(true), &json!("ERROR")));
}

#[test]
fn a_try_among_ticks_has_the_time_of_its_tick() {
    let lines = r#"{"time": 1000, "events": ["p"]} {"time": 2100} {"time": 2500, "try": true}"#.replace("} {", "}\n{");
    let outcome = Folder::with_program("a(@now) :- p in {1 sec}. #show a/1.").outcome("--stream - --tick 1s", &lines);
    assert_eq!((&*outcome.atoms, &outcome.times[..]), ("a(2000) a(2000)", &[2000, 2000][..]));
}

#[test]
fn a_try_does_not_change_which_answer_comes_first() {
    let mut session =
        Session::new(&Program::parse(DOORS).unwrap(), Options::new().solver_reuse(SolverReuse::Never)).unwrap();
    let first = session.submit(&Shot::facts("door(1..9).").assume("go(5)")).unwrap();
    for door in 1..10 {
        session.submit(&Shot::change().add(format!("locked({door})")).assume("not go(5)").as_try()).unwrap();
        assert_eq!(session.submit(&Shot::change()).unwrap().answers(), first.answers());
    }
}

#[test]
fn a_line_of_a_tick_is_read_with_the_programs_constants_and_an_external_may_be_named_try() {
    let folder = Folder::with_program("#const n = 1. { a(1..2) } = 1. #external try.");
    let line = r#"{"time": 0, "assume": ["a(n+1)"], "externals": {"try": true}}"#;
    folder.outcome("--stream - --tick 1s", &format!("{line}\n{{\"time\": 1000, \"assume\": [\"a(n)\"]}}")).check(
        "a(2) try a(1) try",
        0,
        &[],
    );
}

#[test]
fn tries_after_a_wrong_time_do_not_make_it_count() {
    let (folder, tries) = (Folder::with_program(""), "{\"try\": true}\n".repeat(500));
    let line = |time: i64, event| json!({"time": time, "events": [event]}).to_string() + "\n";
    folder.write("s", [line(0, "a"), line(1, "b"), line(1 << 36, "wrong"), tries, line(2, "c"), line(3, "d")].concat());
    let replies = replies(folder.run("run p.lp --stream s --format json", "").1);
    let shots = replies.iter().filter(|reply| reply["try"].is_null());
    assert_eq!(Vec::from_iter(shots.flat_map(atoms)), ["a", "b", "c", "d"]);
}

#[test]
fn a_try_that_is_sent_again_is_not_taken_for_the_shot_with_its_number() {
    let lines = "{\"shot\": 1, \"add\": [\"a\"]}\n{\"shot\": 1, \"try\": true}\n{\"shot\": 5, \"try\": true}\n";
    let replies = replies(Folder::with_program("").run("run p.lp --stream - --format json --state kept", lines).1);
    assert_eq!(replies[1], json!({"shot": 1, "result": "SKIPPED", "try": true}));
    assert_eq!((&replies[2]["result"], &replies[2]["try"]), (&json!("ERROR"), &json!(true)));
}

#[test]
fn clingos_json_marks_a_try_and_has_the_reasons() {
    let lines = "{\"add\": [\"door(1)\"]}\n{\"try\": true, \"add\": [\"locked(1)\"]}\n";
    let (_, output, _) = Folder::with_program(DOORS).run("run p.lp --stream - --outf=2 --ask 'go(_)'", lines);
    let document: serde_json::Value = serde_json::from_str(&output).unwrap();
    let calls = &document["Call"];
    assert_eq!((&calls[0]["Reasons"][0]["atom"], &calls[0]["Try"]), (&json!("go(1)"), &json!(null)));
    assert_eq!((&calls[1]["Try"], &document["Result"]), (&json!(true), &json!("SATISFIABLE")));
}

#[test]
fn a_try_does_not_end_the_result_of_a_function() {
    let counter = std::sync::atomic::AtomicI64::new(0);
    let next = move |_: &[Term]| Ok(vec![Term::Integer(counter.fetch_add(1, std::sync::atomic::Ordering::Relaxed))]);
    let program = Program::builder().text("p", "id(X,@next(X)) :- b(X). #show id/2.").function("next", next);
    let mut session = Session::new(&program.compile().unwrap(), Options::new()).unwrap();
    let first = session.submit(&Shot::facts("b(1).")).unwrap();
    for _ in 0..2 {
        session.submit(&Shot::change().remove("b(1)").as_try()).unwrap();
    }
    assert_eq!(session.submit(&Shot::change()).unwrap().answers(), first.answers());
}

#[test]
fn a_try_keeps_its_deadline_although_rules_look_back_and_the_past_stays_right() {
    let folder = Folder::with_program(
        "seen(X) :- e(X). was(X) :- seen(X) in {1}. big :- size(K), X = 1..K, Y = 1..K, Z = 1..K, X*Y*Z < 0. #show was/1.",
    );
    let mut running = folder.start("run p.lp --stream - --format json --deadline 20ms");
    let was = |reply: serde_json::Value| crate::process::atoms(&reply).join(" ");
    // The first try would never end, and the second may end after its deadline.
    for (size, value) in [(100_000, 1), (120, 2)] {
        running.shot(&format!(r#"{{"add": ["e({value})"]}}"#));
        let reply = running.shot(&format!(r#"{{"try": true, "facts": ["size({size})", "e(9)"]}}"#));
        assert!(reply["result"] == "UNKNOWN" || size == 120, "{reply}");
        std::thread::sleep(std::time::Duration::from_millis(300));
        running.shot("{}");
        let reply = (0..300).map(|_| running.shot("{}")).find(|reply| reply["result"] == "SATISFIABLE");
        assert_eq!(was(reply.unwrap()), ["was(1)", "was(1) was(2)"][value - 1]);
    }
}
