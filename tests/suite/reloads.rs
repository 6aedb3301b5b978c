//! What carries over to other rules, and questions between shots.

use std::sync::{Arc, Mutex};

use overground::{ErrorKind, Options, Program, Session, Shot, Window};

use crate::oracle::session;
use crate::process::Folder;

fn reload(session: &mut Session, text: &str) {
    session.reload(&Program::parse(text).unwrap()).unwrap();
}

fn shown(session: &mut Session, shot: &Shot) -> String {
    Vec::from_iter(session.submit(shot).unwrap().answers()[0].atoms()).join(" ")
}

fn holding(session: &mut Session, pattern: &str) -> Vec<String> {
    session.reasons(pattern).unwrap().into_iter().filter(|reason| reason.holds).map(|reason| reason.subject).collect()
}

#[test]
fn rules_that_fail_on_the_current_facts_are_not_taken() {
    let mut session = session("q(X) :- p(X) in [1]. #show q/1.", Options::new());
    session.submit(&Shot::change().event("p(4000000000)")).unwrap();
    let error = session.reload(&Program::parse("q(X*X) :- p(X).").unwrap()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Limit);
    assert_eq!(holding(&mut session, "q(_)"), ["q(4000000000)"]);
    assert_eq!(shown(&mut session, &Shot::change()), "q(4000000000)");
}

#[test]
fn reasons_are_about_the_answer_that_was_given_although_there_are_others() {
    let rules = "{ p(1..9) } = 3. #show p/1.";
    let mut session = session(rules, Options::new());
    let given = shown(&mut session, &Shot::change().assume("p(7)").assume("p(2)").assume("p(5)"));
    session.submit(&Shot::change().assume("p(1)").as_try()).unwrap();
    assert_eq!(holding(&mut session, "p(_)").join(" "), given);
    reload(&mut session, &format!("{rules} :- p(1)."));
    assert_eq!(holding(&mut session, "p(_)").join(" "), given);
    reload(&mut session, &format!("{rules} :~ p(X). [X]"));
    assert_eq!(holding(&mut session, "p(_)"), ["p(1)", "p(2)", "p(3)"]);
}

#[test]
fn a_past_that_no_rule_reads_is_kept_until_it_is_dropped() {
    let folder = Folder::with_program("q(X) :- p(X) in [1 h]. #show q/1.");
    let run = |flags: &str, minute: i64, events: &str| {
        folder.outcome(
            &format!("--stream - --state kept {flags}"),
            &format!(r#"{{"time": {}, "events": [{events}]}}"#, minute * 60_000),
        )
    };
    run("", 0, r#""p(1)""#).check("q(1)", 0, &[]);
    folder.write("p.lp", "other. #show.");
    run("", 30, r#""p(2)""#).check("", 0, &["no rule reads `p(_) in [1 h]` any more", "--keep p/1=0"]);
    run("", 80, r#""p(3)""#).check("", 0, &[]);
    folder.write("p.lp", "q(X) :- p(X) in [1 h]. #show q/1.");
    run("", 85, "").check("q(2) q(3)", 0, &[]);
    folder.write("p.lp", "other. #show.");
    run("--keep p/1=0", 86, "").check("", 0, &["the stored past of `p/1` is dropped"]);
    folder.write("p.lp", "q(X) :- p(X) in [1 h]. #show q/1.");
    run("", 87, "").check("", 0, &["starts short"]);
}

#[test]
fn a_past_that_is_only_kept_needs_no_times() {
    let mut session = session("q :- p in [1 h].", Options::new());
    session.submit(&Shot::change().event("p").at(5)).unwrap();
    reload(&mut session, "r :- p. #show r/0.");
    assert_eq!(shown(&mut session, &Shot::change().event("p")), "r");
}

#[test]
fn a_chosen_past_serves_rules_that_come_later() {
    let said = Arc::new(Mutex::new(String::new()));
    let log = Arc::clone(&said);
    let options =
        Options::new().keep("p", 1, Window::Shots(3)).on_warning(move |text| log.lock().unwrap().push_str(text));
    let mut session = session("#show.", options);
    (1..=6).for_each(|number| _ = session.submit(&Shot::change().event(format!("p({number})"))).unwrap());
    reload(&mut session, "odd(X) :- p(X), X\\2 = 1. q(X) :- odd(X) in [3]. #show q/1.");
    assert_eq!(holding(&mut session, "q(_)"), ["q(3)", "q(5)"]);
    assert_eq!(shown(&mut session, &Shot::change()), "q(5)");
    assert_eq!(*said.lock().unwrap(), "");
}

#[test]
fn a_past_is_derived_with_the_tables_also_after_a_restart() {
    let folder = Folder::with_program("alarm(U) :- login(U) in [9], not trusted(U). #show alarm/1.");
    folder.write("t.csv", "u\n1\n");
    let flags = "--stream - --state kept --table t.csv --fact trusted(u)";
    folder.outcome(flags, r#"{"events": ["login(1)", "login(2)"]}"#).check("alarm(2)", 0, &[]);
    folder.write("p.lp", "odd(U) :- login(U), not trusted(U). alarm(U) :- odd(U) in [9]. #show alarm/1.");
    folder.outcome(flags, "{}").check("alarm(2)", 0, &["no rule reads `login(_) in [9]`"]);
}

#[test]
fn running_values_outlast_a_slip_in_the_rules() {
    let rules = "n(N) :- N = #count { Q : e(Q) in [this 1 d] }. #show n/1.";
    let folder = Folder::new();
    let call = "--records a.csv --time t:s --fact e(@seq) --grain 1 --state kept";
    folder.write("a.csv", "t\n");
    for (text, times) in
        [(rules.to_owned(), 0..40), (rules.replace("e(Q)", "ee(Q)"), 40..80), (rules.to_owned(), 80..81)]
    {
        folder.write("p.lp", text);
        folder.append("a.csv", String::from_iter(times.clone().map(|time| format!("{time}\n"))));
        let outcome = folder.outcome(call, "");
        assert!(
            times.start != 80 || (outcome.atoms == "n(81)" && !outcome.said.contains("`e/1`, so it starts short")),
            "{outcome:?}"
        );
    }
}

#[test]
fn a_snapshot_of_a_window_that_sleeps_can_be_read() {
    let (folder, rules) = (Folder::new(), "m(V) :- e(V) in [last 2]. #show m/1. #defined filler/1.");
    let options = Options::new().state(folder.path("kept")).sync(std::time::Duration::from_secs(9));
    let mut first = session(rules, options.clone());
    first.submit(&Shot::change().event("e(1)")).unwrap();
    // The rows of these shots outgrow what is live.
    for facts in ["filler(1..9000).", ""].into_iter().cycle().take(8) {
        first.submit(&Shot::facts(facts)).unwrap();
    }
    drop(first);
    assert_eq!(shown(&mut session(rules, options), &Shot::change()), "m(1)");
}
