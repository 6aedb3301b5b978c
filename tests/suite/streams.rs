//! Long streams: retention, windows, deadlines and memory.

use std::time::Duration;

use overground::{ErrorKind, Options, Outcome, Program, Retain, Session, Shot, SolverUse, Stats, Window};

use crate::oracle::{lines, session};
use crate::process::Folder;

fn one_answer(program: &str, options: Options) -> Session {
    Session::new(&Program::parse(program).unwrap(), options).unwrap()
}

fn stats(session: &mut Session, shots: usize, facts: impl Fn(usize) -> String) -> Vec<Stats> {
    (0..shots).map(|shot| *session.submit(&Shot::facts(facts(shot))).unwrap().stats()).collect()
}

#[test]
fn a_window_counts_shots_from_the_last_statement() {
    let mut session = session("a(0).", Options::new().window("a", 1, Window::Shots(2)));
    assert_eq!(lines(&mut session, Shot::facts("a(1). a(2). b.")), ["a(0) a(1) a(2) b"]);
    session.submit(&Shot::facts("a(3). oops")).unwrap_err();
    assert_eq!(lines(&mut session, Shot::facts("a(2). a(4).")), ["a(0) a(1) a(2) a(4)"]);
    assert_eq!(lines(&mut session, Shot::change().remove("a(4)").remove("a(0)")), ["a(0) a(2)"]);
    assert_eq!(lines(&mut session, Shot::change()), ["a(0)"]);
}

#[test]
fn a_window_of_time_needs_times_that_do_not_go_back() {
    let mut session = session("", Options::new().window("a", 0, Window::Time(Duration::from_secs(5))));
    assert_eq!(lines(&mut session, Shot::line(r#"{"time": "1970-01-01T01:00:01+01:00", "add": ["a"]}"#)), ["a"]);
    for (shot, cause) in [(Shot::change(), "no time"), (Shot::change().at(999), "backwards")] {
        let error = session.submit(&shot).unwrap_err();
        assert!(error.kind() == ErrorKind::Shot && error.to_string().contains(cause), "{error}");
    }
    assert_eq!(lines(&mut session, Shot::change().at(5999)), ["a"]);
    assert_eq!(lines(&mut session, Shot::change().at(6000)), [""]);
}

#[test]
fn a_fixed_horizon_keeps_a_fact_for_that_many_shots() {
    let mut session = one_answer("{ x(N) } :- n(N).", Options::new().retain(Retain::Shots(2)));
    let rules: Vec<_> = stats(&mut session, 5, |shot| if shot == 0 { "n(1).".into() } else { String::new() })
        .iter()
        .map(|stats| stats.opt.rules)
        .collect();
    assert_eq!(rules, [1, 1, 1, 0, 0]);
}

#[test]
fn auto_retains_what_returns_and_nothing_else() {
    let mut session = one_answer("{ x(M,N) } :- mode(M), n(N). { y(I) } :- id(I). n(1..20).", Options::new());
    let recurring = stats(&mut session, 60, |shot| format!("mode({}).", shot % 4));
    assert!(recurring[30..].iter().all(|stats| stats.open_matches == 0 && stats.opt.rules == 80));
    let passing = stats(&mut session, 60, |shot| format!("mode(0). id({shot})."));
    assert_eq!(passing[59].opt.rules + passing[59].opt.deleted, 21);
}

#[test]
fn auto_lets_go_before_recurring_values_multiply() {
    let mut session = one_answer("{ x(A,B,C,D,E,F) } :- a(A), b(B), c(C), d(D), e(E), f(F).", Options::new());
    let stats =
        stats(&mut session, 300, |shot| "abcdef".chars().map(|name| format!("{name}({}). ", shot % 40)).collect());
    assert!(stats.iter().all(|stats| stats.opt.rules + stats.opt.deleted < 20_000));
}

#[test]
fn old_facts_are_not_joined_with_new_ones_without_end() {
    let mut session = one_answer("p :- a(X), b(Y), X*Y < 0. #show p/0.", Options::new().workers(1));
    stats(&mut session, 4, |shot| ["a(1..200000). b(1).", "a(1). b(1..200000)."][shot % 2].into());
    assert!(session.rule_costs()[0].matches < 3_000_000, "what leaves is retracted before what arrives is joined");
}

#[test]
fn a_grounding_that_outlasts_every_deadline_still_ends() {
    let program = "n(1..900). far(X) :- n(X), n(Y), X*Y \\ 97 = 96, not off(X). some :- far(_). #show some/0.";
    let mut session = one_answer(program, Options::new().deadline(std::time::Duration::from_millis(2)));
    let answered = (0..20_000)
        .position(|shot| !session.submit(&Shot::facts(format!("off({}).", shot % 900))).unwrap().interrupted());
    assert!(answered.is_some());
}

#[test]
fn joins_are_planned_again_when_the_facts_have_grown() {
    let mut session = one_answer("p(X,Y) :- a(X,K), b(Y,K), c(X,Y). #show.", Options::new());
    let grow = |shot: usize| {
        format!(
            "a(1..{0},0). b(1..{0},0). {1}",
            50 * shot,
            (1..=50 * shot).map(|n| format!("c({n},{n}).")).collect::<String>()
        )
    };
    stats(&mut session, 60, grow);
    assert!(session.rule_costs()[0].matches < 1_000_000, "{:?}", session.rule_costs());
}

#[test]
fn symbols_that_nothing_holds_are_freed_and_the_rest_keep_their_meaning() {
    let program =
        "seen(g(S,T)) :- e(S,T). { pick(X) : seen(X) } = 1. m(M) :- M = #max { S : e(S,_) }. #show pick/1. #show m/1.";
    let mut session = one_answer(program, Options::new().workers(2));
    for shot in 0..1500 {
        let noise: String = (0..10).map(|index| format!("noise(\"{shot}/{index}\"). ")).collect();
        let reply = session.submit(&Shot::facts(format!("e(\"s{shot}\",f(k{})). {noise}", shot / 100))).unwrap();
        assert!(
            reply.answers()[0]
                .atoms()
                .eq([format!("m(\"s{shot}\")"), format!("pick(g(\"s{shot}\",f(k{})))", shot / 100)])
        );
        assert!(reply.stats().symbols < 8000);
    }
}

#[test]
fn a_kept_solver_follows_changing_constraints() {
    let program =
        "c(N,1) | c(N,2) | c(N,3) :- n(N). :- e(M,N), c(M,C), c(N,C). n(0..199). e(N,N+1) :- n(N). #show c/2.";
    let (mut session, mut kept) = (one_answer(program, Options::new()), 0);
    for shot in 0..80 {
        let edges: Vec<_> =
            (0..8).map(|index| (index * 24 + shot % 10, index * 24 + shot % 10 + 2 + shot % 7)).collect();
        let reply = session
            .submit(&Shot::facts(edges.iter().map(|(from, to)| format!("e({from},{to}). ")).collect::<String>()))
            .unwrap();
        let colours: Vec<_> = reply.answers()[0].atoms().map(|atom| atom.rsplit(',').next().unwrap()).collect();
        assert_eq!(colours.len(), 200);
        assert!(
            edges
                .into_iter()
                .chain((0..199).map(|node| (node, node + 1)))
                .all(|(from, to)| colours[from] != colours[to])
        );
        kept += usize::from(reply.stats().solver == SolverUse::Kept);
    }
    assert!(kept > 0);
}

/// Submits a shot until it is not cut short. On a busy machine, any may be.
fn answered(session: &mut Session, shot: impl Fn(usize) -> Shot) -> Vec<overground::Reply> {
    let mut replies = vec![session.submit(&shot(0)).unwrap()];
    while replies[replies.len() - 1].interrupted() {
        assert!(replies.len() < 20_000, "the work never ends");
        replies.push(session.submit(&shot(replies.len())).unwrap());
    }
    replies
}

#[test]
fn a_grounding_that_never_ends_does_not_block_later_shots() {
    let mut session =
        one_answer("n(X+1) :- n(X). ok :- go. #show ok/0.", Options::new().deadline(Duration::from_millis(100)));
    for facts in ["n(0).", "n(0). go."] {
        let reply = session.submit(&Shot::facts(facts)).unwrap();
        assert_eq!((reply.outcome(), reply.interrupted()), (Outcome::Unknown, true));
    }
    let replies = answered(&mut session, |_| Shot::change().remove("n(0)"));
    assert!(replies[replies.len() - 1].answers()[0].atoms().eq(["ok"]));
}

#[test]
fn a_heavy_first_shot_completes_over_several() {
    let program = "heavy(X) :- n(X), n(Y), X+Y = X*Y+7. out(T) :- tick(T), not heavy(T). #show out/1.";
    let mut session = one_answer(program, Options::new().deadline(Duration::from_millis(10)));
    let replies = answered(&mut session, |tick| Shot::facts(format!("n(1..2500). tick({tick}).")));
    assert!(replies.len() > 2 && replies[1..].iter().all(|reply| !reply.stats().rebuilt));
    assert!(replies[replies.len() - 1].answers()[0].atoms().eq([format!("out({})", replies.len() - 1)]));
}

#[test]
fn a_late_search_gives_its_best_answer() {
    let pigeons = "{ in(P,1..13) } 1 :- P = 1..14. :- in(P,H), in(Q,H), P < Q. :~ P = 1..14, not in(P,_). [1,P]";
    let mut session = one_answer(pigeons, Options::new().deadline(Duration::from_millis(300)));
    let reply =
        (0..50).map(|_| session.submit(&Shot::change()).unwrap()).find(|reply| !reply.answers().is_empty()).unwrap();
    assert_eq!((reply.outcome(), reply.interrupted()), (Outcome::Satisfiable, true));
    assert_eq!(reply.answers()[0].cost(), [(0, 14 - reply.answers()[0].atoms().len() as i64)]);
}

/// In a process of its own, as the limit is held against the whole process.
#[test]
fn a_runaway_rule_is_named_and_the_stream_goes_on() {
    let folder = Folder::with_program(
        "ok(X) :- keep(X).\np(X,Y,Z) :- n(X), n(Y), n(Z).\n{ q(X,Y) } :- m(X), m(Y).\n#show ok/1.",
    );
    let mut engine = folder.start("run p.lp --stream - --format json --max-memory 100M");
    engine.shot("keep(1).");
    for (facts, place) in [("n(1..2000)", "p.lp:2:1"), ("m(1..20000)", "p.lp:3:1")] {
        let error = engine.shot(&format!(r#"{{"add": ["keep(2)", "{facts}"]}}"#))["error"].to_string();
        assert!(error.contains(place) && error.contains("memory limit of 100 MB"), "{error}");
        assert_eq!(engine.shot("{}")["answers"][0]["atoms"], serde_json::json!(["ok(1)"]));
    }
}

#[test]
fn a_session_moves_between_threads() {
    let mut session = session("b :- a.", Options::new());
    assert_eq!(lines(&mut session, Shot::facts("a.")), ["a b"]);
    assert_eq!(std::thread::spawn(move || lines(&mut session, Shot::facts("c."))).join().unwrap(), ["c"]);
}

#[test]
fn recorded_shots_are_answered_in_order() {
    let mut session = session("big(X*X) :- n(X). #show big/1.", Options::new());
    let shots = ["n(1)", "n(3000000000)", "n(", "-z(1)", "n(2)", "n(3)"].map(|fact| Shot::change().add(fact));
    let mut sizes = Vec::new();
    session.submit_all(shots, |reply| {
        sizes.push(reply.ok().map(|reply| (reply.shot(), reply.answers()[0].atoms().len())));
        if sizes.len() < 5 { std::ops::ControlFlow::Continue(()) } else { std::ops::ControlFlow::Break(()) }
    });
    assert_eq!(sizes, [Some((1, 1)), None, None, Some((4, 1)), Some((5, 2))]);
    assert_eq!(lines(&mut session, Shot::change()), ["big(1) big(4)"]);
}

#[test]
fn a_last_shot_has_its_answers_and_can_still_be_followed() {
    // It is large enough for the OPT to be freed before the search.
    let program = "{ p(1..150) }. :- p(X), p(Y), X < Y. :- wanted(X), not p(X). q(X) :- p(X), not r(X). #show q/1.";
    for workers in [1, 2] {
        let mut session = Session::new(&Program::parse(program).unwrap(), Options::new().workers(workers)).unwrap();
        for (shot, wanted) in [
            (Shot::facts("wanted(7).").last(), "q(7)"),
            (Shot::facts("wanted(8)."), "q(8)"),
            (Shot::facts("wanted(9).").last(), "q(9)"),
        ] {
            let reply = session.submit(&shot).unwrap();
            assert_eq!(Vec::from_iter(reply.answers()[0].atoms()), [wanted]);
        }
    }
}

#[test]
fn a_shot_that_retracts_most_rules_starts_over_until_its_facts_are_seen_to_return() {
    let program =
        "item(B..B+520) :- base(B). { p(X) } :- item(X). :- p(X), p(Y), X < Y. :- base(B), not p(B). #show p/1.";
    let mut session = one_answer(program, Options::new());
    let mut shot = |base: u32| {
        let reply = session.submit(&Shot::facts(format!("base({base})."))).unwrap();
        assert_eq!(Vec::from_iter(reply.answers()[0].atoms()), [format!("p({base})")]);
        (reply.stats().rebuilt, reply.stats().opt.forgotten)
    };
    assert_eq!([shot(0), shot(1), shot(1000)].map(|(rebuilt, _)| rebuilt), [true, false, true]);
    let later = Vec::from_iter([0, 1000].repeat(4).into_iter().map(shot));
    assert_eq!(later[6..], [(false, 0); 2], "{later:?}");
}

#[test]
fn a_last_shot_leaves_the_costs_of_its_rules() {
    let mut session = one_answer("e(X,X+1) :- X = 1..9. t(X,Z) :- e(X,Y), e(Y,Z).", Options::new());
    session.submit(&Shot::change().last()).unwrap();
    assert!(session.rule_costs().iter().any(|cost| cost.arranged_rows > 0));
}

#[test]
fn an_atom_that_repeats_another_keeps_its_own_heuristic() {
    let program = "{ a; c }. b :- a. :- a, c. #heuristic b. [5,true] #heuristic a. [1,true] #heuristic c. [3,true]";
    let reply = one_answer(program, Options::new()).submit(&Shot::change()).unwrap();
    assert_eq!(Vec::from_iter(reply.answers()[0].atoms()), ["a", "b"]);
}
