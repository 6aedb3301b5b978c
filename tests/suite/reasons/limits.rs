//! Reasons that are large or slow, and where they are cut.

use overground::{Options, Program, Reason, ReasonKind, Session, Shot, Term};

use super::trees;

#[test]
fn a_reason_that_is_cut_says_so() {
    fn deepest(reason: &Reason) -> (usize, &Reason) {
        reason.because.first().map(deepest).map_or((0, reason), |(depth, last)| (depth + 1, last))
    }
    let program = Program::parse(
        "n(0). n(X+1) :- n(X), X < 5000. many :- #count { X : n(X) } > 0. { o(0) }. o(X+1) :- o(X), n(X). :- not o(0).",
    );
    let mut session = Session::new(&program.unwrap(), Options::new()).unwrap();
    let mut ask = |atom: &str| session.submit(&Shot::change().ask(atom)).unwrap().reasons().to_vec();
    for (atom, last) in [("n(5000)", "n(4940)"), ("o(5000)", "o(4940)")] {
        let reasons = ask(atom);
        let (depth, leaf) = deepest(&reasons[0]);
        assert_eq!((depth, &*leaf.subject, leaf.cut, &leaf.kind), (60, last, true, &ReasonKind::Mention));
        let mut json = Vec::new();
        reasons[0].write_json(&mut json);
        assert!(serde_json::from_slice::<serde_json::Value>(&json).is_ok());
    }
    let aggregate = &ask("many")[0].because[0];
    assert_eq!(
        (aggregate.because.len(), aggregate.cut, &aggregate.kind),
        (1000, true, &ReasonKind::Aggregate { value: "5001".into() })
    );
    let all = ask("n(_)");
    assert_eq!((all.len(), &*all[1000].subject, all[1000].cut), (1001, "n(_)", true));
}

#[test]
fn a_shown_term_still_holds_when_the_steps_have_run_out() {
    let facts = Shot::facts(format!("p(1). k(1..1000). doc(\"{}\").", "x".repeat(200_000)));
    let found = trees("big(K) :- k(K), doc(D). #show t(X) : p(X).", facts, &["big(_)", "t(1..2)"]);
    assert!(found.ends_with("\nt(1) holds (cut)\nt(2) does not hold (cut)"), "{}", &found[found.len() - 200..]);
}

#[test]
fn a_long_interval_takes_only_the_steps_of_its_own_rule() {
    let found = trees("bad(N) :- X = 1..N, k(X+X,N). a :- p.", Shot::facts("p."), &["bad(4000000000000000000)", "a"]);
    assert!(found.contains("(cut)\n└─ p:1 fails at k(2,") && found.ends_with("a :- p.\n└─ p is a fact"), "{found}");
}

#[test]
fn the_text_of_the_reasons_is_limited() {
    let facts = Shot::facts(format!("k(1..1000). doc(\"{}\").", "x".repeat(200_000)));
    let found = trees("big(K) :- k(K), doc(D). #show.", facts, &["big(_)"]);
    assert!((10_000_000..50_000_000).contains(&found.len()) && found.ends_with("\nbig(_) holds (cut)"));
}

#[test]
fn a_long_recursion_of_ground_rules_has_its_reason() {
    let rules = String::from_iter((0..5000).map(|number| format!("p({}) :- p({number}).\n", number + 1)));
    let found = trees(&format!("{rules}{{ p(0) }}. :- not p(0)."), Shot::change(), &["p(5000)"]);
    assert!(found.starts_with("\np(5000) follows by p:5000: p(5000) :- p(4999)."), "{found}");
}

#[test]
fn many_reasons_of_a_window_have_the_times_that_each_has_alone() {
    let program = Program::parse("a(X) :- e(X) in {1, 2, 5, 6, 7}. b(X) :- e(X) in [20].").unwrap();
    let (mut session, mut rng) = (Session::new(&program, Options::new()).unwrap(), fastrand::Rng::with_seed(1));
    for _ in 0..30 {
        session.submit(&(0..200).fold(Shot::change(), |shot, _| shot.event(format!("e({})", rng.u8(..))))).unwrap();
    }
    let mut ask = |atoms: &str| session.submit(&Shot::change().ask(atoms).as_try()).unwrap().reasons().to_vec();
    let together = ask("a(0..255)");
    assert_eq!(together, Vec::from_iter((0..256).flat_map(|number| ask(&format!("a({number})")))));
}

#[test]
fn a_reason_does_not_wait_past_a_cancel_for_a_function() {
    let (entered, has_entered) = std::sync::mpsc::channel();
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let program = Program::builder().text("p", "r(X) :- Y = @f(X), p(X,Z), Z < Y, q(X). s(X) :- @f(X) < Z, q(f(X,Z)).");
    let program = program.function("f", move |terms: &[Term]| {
        entered.send(()).unwrap();
        _ = released.lock().unwrap().recv();
        Ok(terms.to_vec())
    });
    let mut session = Session::new(&program.compile().unwrap(), Options::new()).unwrap();
    // A literal that fails keeps the function from being called at all.
    assert!(session.submit(&Shot::change().ask("r(1)")).unwrap().reasons()[0].to_string().ends_with("at p(1,Z)"));
    assert!(has_entered.try_recv().is_err());
    let handle = session.cancel_handle();
    let canceller = std::thread::spawn(move || {
        has_entered.recv().unwrap();
        handle.cancel();
    });
    let reply = session.submit(&Shot::change().ask("s(1)")).unwrap();
    assert_eq!(reply.reasons()[0].to_string(), "s(1) does not hold (cut)");
    canceller.join().unwrap();
    drop(release);
    assert_eq!(Vec::from_iter(session.submit(&Shot::facts("a.")).unwrap().answers()[0].atoms()), ["a"]);
}

#[test]
fn a_call_that_a_reason_has_given_up_on_costs_the_past_no_time_point() {
    let (release, released) = std::sync::mpsc::channel::<()>();
    let released = std::sync::Mutex::new(released);
    let rules = "hot(X) :- t(X). seen(X) :- hot(X) in [999]. s(X) :- @f(X) < Z, q(f(X,Z)). #show seen/1.";
    let program = Program::builder().text("p", rules).function("f", move |terms: &[Term]| {
        _ = released.lock().unwrap().recv();
        Ok(terms.to_vec())
    });
    let options = Options::new().deadline(std::time::Duration::from_millis(300));
    let mut session = Session::new(&program.compile().unwrap(), options).unwrap();
    let mut until_answered = |shot: Shot| {
        let mut replies = (0..100).map(|_| session.submit(&shot).unwrap());
        replies.find(|reply| !reply.answers().is_empty()).unwrap()
    };
    assert!(until_answered(Shot::change().event("t(1)").ask("s(1)")).reasons()[0].cut);
    session.submit(&Shot::change().event("t(2)")).unwrap();
    drop(release);
    let mut replies = (0..100).map(|_| session.submit(&Shot::change()).unwrap());
    let reply = replies.find(|reply| !reply.answers().is_empty()).unwrap();
    assert_eq!(Vec::from_iter(reply.answers()[0].atoms()), ["seen(1)", "seen(2)"]);
}
