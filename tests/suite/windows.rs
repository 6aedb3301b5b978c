//! The parts of windows by period and by key that the random programs leave out.

use crate::errors::refusal;
use crate::process::Folder;
use crate::time::{lines, stream};

/// A shot for each list of events, a second after the one before.
fn shots(first: usize, events: &[&str]) -> String {
    let shot = |(second, events): (usize, &&str)| {
        format!("{}\n", serde_json::json!({"time": 1000 * second, "events": Vec::from_iter(events.split_whitespace())}))
    };
    (first..).zip(events).map(shot).collect()
}

#[test]
fn the_new_words_are_still_constants() {
    let program = "#const last = 2. #const session = 1. #const this = 1. #const per = 1.
        m :- e in [last - 1], e in [session min], e in [this s..last s], e in [last per]. #show m/0.";
    assert_eq!(stream(program, "", &shots(0, &["e", "", ""])), ["", "m", ""]);
}

#[test]
fn wrong_windows_are_refused_with_their_cause() {
    for (body, cause) in [
        ("b in [this 7 h]", "divides a day"),
        ("b in [previous 2 d]", "divides a day"),
        ("b in [this 3]", "divides a day"),
        ("b in [last 3 s]", "takes no unit"),
        ("b in [last 0]", "from 1"),
        ("c(S), b(_) in [last 1 per S]", "`per` needs `S`"),
        ("b always in [last 3]", "`always` does not go with"),
        ("not b at most 1 in [session 3 s]", "`at most` does not go with"),
        ("b in [session 3 s]. b :- a", "feeds the atom of its own"),
    ] {
        let message = refusal(&format!("a :- {body}."));
        assert!(message.contains(cause) && message.matches("error:").count() == 1, "{message}");
    }
}

#[test]
fn a_key_may_be_inside_a_term_and_each_member_of_an_interval_has_its_own() {
    let input = shots(0, &["e(f(a,1)) n(1,x)", "e(f(b,2)) e(g(a,3)) n(2,y)", "e(f(b,4))"]);
    let program = "m(K,V) :- e(f(K,V)) in [last 1 per K]. m(V) :- n(1..2,V) in [last 1]. #show m/1. #show m/2.";
    assert_eq!(stream(program, "", &input)[2], "m(a,1) m(b,4) m(x) m(y)");
}

#[test]
fn a_day_has_25_hours_when_the_clocks_go_back() {
    let input =
        String::from_iter(["24T21:59", "24T22:00", "25T22:59", "25T23:00"].map(|at| format!("2026-10-{at}:00Z e;\n")));
    let program = "n(N) :- e count N in [this 1 d]. #show n/1.";
    assert_eq!(stream(program, "--time-zone Europe/Berlin", &input), ["n(1)", "n(1)", "n(2)", "n(1)"]);
}

#[test]
fn a_reason_has_the_window_as_it_was_written_and_only_its_own_times() {
    let folder = Folder::with_program("m(S) :- e(S) at least 2 in [last 2 per S], e(S) in [session 2 sec per S].");
    let (_, output, _) = folder.run("run p.lp --stream - --ask 'm(a)'", &shots(0, &["e(a)", "e(a)", "e(b)", "e(a)"]));
    let (last, at) = (output.rsplit("Shot:").next().unwrap(), |second| format!("1970-01-01T00:00:0{second}Z"));
    assert!(last.contains(&format!("[last 2 per S] holds; its atom held at {}, {}\n", at(1), at(3))), "{last}");
    assert!(
        last.contains(&format!("[session 2 sec per S] holds; its atom held at {}, {}, {}\n", at(0), at(1), at(3))),
        "{last}"
    );
}

#[test]
fn the_occurrences_outlive_a_change_of_the_rules() {
    let (folder, flags) = (Folder::with_program("m(V) :- e(V) in [last 3]. #show m/1."), "--stream - --state kept");
    lines(&folder, flags, &shots(0, &["e(1)", "e(2)", "e(3)", "", ""]));
    folder.write("p.lp", "m(V) :- e(V) in [last 3], not other. #show m/1.");
    folder.outcome(flags, &shots(5, &[""])).check("m(1) m(2) m(3)", 0, &[]);
    folder.write("p.lp", "m(X) :- e(X) in [last 2]. #show m/1.");
    folder.outcome(&format!("{flags} --keep e/1=0"), &shots(6, &[""])).check("m(2) m(3)", 0, &[]);
    folder.write("p.lp", "m(X) :- e(X) in [last 4]. #show m/1.");
    folder.outcome(flags, &shots(7, &["e(4)"])).check("m(2) m(3) m(4)", 0, &["starts short"]);
    assert_eq!(folder.run("state kept --rewind 1970-01-01T00:00:06Z", "").0, 0);
    folder.outcome(flags, &shots(6, &["e(5)"])).check("m(2) m(3) m(5)", 0, &[]);
}
