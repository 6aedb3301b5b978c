//! The form of reasons.

mod limits;
mod shown;

use overground::{Options, Program, Session, Shot, Term};
use serde_json::json;

use crate::process::{Folder, replies};

const ALARMS: &str = "% Fire.\nalarm(B) :- smoke(B), not drill.";

/// The trees of the reasons for some atoms.
fn trees(program: &str, shot: Shot, atoms: &[&str]) -> String {
    let program = Program::builder()
        .text("p", program)
        .function("twice", |terms: &[Term]| Ok(vec![Term::tuple([terms[0].clone(), terms[0].clone()])]));
    let mut session = Session::new(&program.compile().unwrap(), Options::new()).unwrap();
    let reply = session.submit(&atoms.iter().copied().fold(shot, Shot::ask)).unwrap();
    String::from_iter(reply.reasons().iter().map(|reason| format!("\n{reason}")))
}

#[test]
fn a_reply_has_a_reason_for_each_atom_as_json_or_as_a_tree() {
    let (folder, line) =
        (Folder::with_program(ALARMS), r#"{"add": ["smoke(east)"], "ask": ["alarm(east)", "alarm(west)"]}"#);
    let wanted = json!([
        {"atom": "alarm(east)", "holds": true, "by": "rule", "at": "p.lp:2", "instance": "alarm(east) :- smoke(east), not drill.",
         "because": [{"atom": "smoke(east)", "holds": true, "by": "fact"}, {"atom": "drill", "holds": false}]},
        {"atom": "alarm(west)", "holds": false, "rules": [{"at": "p.lp:2", "fails": "smoke(west)"}]}
    ]);
    assert_eq!(replies(folder.run("run p.lp --stream - --format json", line).1)[0]["reasons"], wanted);
    assert_eq!(replies(folder.run("run p.lp --stream - --terms", line).1)[0]["reasons"][0]["atom"]["name"], "alarm");
    let tree = "SATISFIABLE
Reason: alarm(east) follows by p.lp:2: alarm(east) :- smoke(east), not drill.
├─ smoke(east) is a fact
└─ drill does not hold
Reason: alarm(west) does not hold
└─ p.lp:2 fails at smoke(west)
";
    let (_, output, _) = folder.run("run p.lp --stream -", line);
    assert!(output.ends_with(tree), "{output}");
}

#[test]
fn text_gives_a_time_point_as_a_date_if_its_shot_had_a_time() {
    let (date, later) = (r#""2026-03-02T09:00:41.75Z""#, r#"{"time": "2026-03-02T09:00:43Z"}"#);
    for (time, then, flags, wanted) in [
        (date, later, "", "2026-03-02T09:00:41.75Z"),
        (date, later, "--tick 1s", "2026-03-02T09:00:41Z"),
        (date, later, "--tick 250ms --now-unit min", "2026-03-02T09:00:41.75Z"),
        (date, r#"{"try": true}"#, "", "2026-03-02T09:00:41.75Z"),
        (date, "{}", "", "2026-03-02T09:00:41.75Z"),
        ("0", r#"{"time": 4000}"#, "--tick 1s --now-unit s", "1970-01-01T00:00:00Z"),
        ("null", later, "", "1"),
    ] {
        let folder = Folder::with_program("seen :- a in [9].");
        let run = |line: &str| folder.run(&format!("run p.lp --stream - --state kept --ask seen {flags}"), line);
        run(&format!(r#"{{"time": {time}, "events": ["a"]}}"#));
        let (_, output, said) = run(then);
        assert!(output.ends_with(&format!("its atom held at {wanted}\n")), "{flags}: {output}{said}");
    }
}

#[test]
fn a_stored_reply_keeps_the_dates_of_its_windows() {
    let folder = Folder::with_program("seen :- a in [9], b in [9].  steady :- a always in [9].");
    folder.write("s", "{\"time\": 1000, \"events\": [\"a\"]}\n{\"time\": 2000, \"events\": [\"b\"]}\n");
    let run = || folder.run("run p.lp --stream s --state kept --ask seen --ask steady --now-unit d", "").1;
    let first = run();
    let reasons = &first[first.rfind("Reason: seen").unwrap()..];
    let dates = Vec::from_iter(reasons.lines().filter_map(|line| Some(line.split_once("held at 1970-01-01T")?.1)));
    assert_eq!(dates, ["00:00:01Z", "00:00:02Z", "00:00:01Z"], "{first}");
    std::fs::remove_file(folder.path("kept/delivered")).unwrap();
    let again = run();
    assert!(again.contains("REPEATED") && again.contains(reasons), "{again}");
}

#[test]
fn every_construct_is_given_in_the_users_words() {
    let program = "#const most = 2.
total(Z,T) :- zone(Z), T = #sum { V,S : % each sensor
   read(S,V), in(S,Z) } > most.
1 { pick(Z,1..2) : zone(Z) } 1 :- total(_,T), T/2 > 3, not off(_).
all :- read(S,_) : in(S,_); pair(@twice(1)).
left(X) : zone(X) | right :- all.
#external lamp. [free] :- not lamp.
:- right. :- pick(_,1).
#program step(t). at(t+1) :- all, #count { t : all } = 1.";
    let shot = Shot::facts("zone(a). in(1..2,a). read(1,4). read(2,5). pair((1,1)).").ground("step(3)");
    let wanted = "
pick(a,2) is chosen by p:4: { pick(a,2) } :- total(a,9), 9/2 > 3, not off(_), zone(a).
├─ total(a,9) follows by p:2: total(a,9) :- zone(a), 9 = #sum { V,S : read(S,V), in(S,a) } > 2.
│  ├─ zone(a) is a fact
│  └─ 9 = #sum { V,S : read(S,V), in(S,a) } > 2 holds, as its value is 9
│     ├─ read(1,4) is a fact
│     ├─ in(1,a) is a fact
│     ├─ read(2,5) is a fact
│     └─ in(2,a) is a fact
├─ off(_) does not hold
└─ zone(a) holds, as above
left(a) is chosen by p:6: left(X) : zone(X) | right :- all.
├─ all follows by p:5: all :- read(S,_) : in(S,_); pair((1,1)).
│  ├─ read(S,_) : in(S,_) holds
│  │  ├─ in(1,a) holds, as above
│  │  ├─ read(1,4) holds, as above
│  │  ├─ in(2,a) holds, as above
│  │  └─ read(2,5) holds, as above
│  └─ pair((1,1)) is a fact
└─ zone(a) holds, as above
lamp is chosen by p:7: #external lamp. [free]
at(4) follows by p:9: at(4) :- all, #count { 3 : all } = 1.
├─ all holds, as above
└─ #count { 3 : all } = 1 holds, as its value is 1
   └─ all holds, as above
pick(a,1) does not hold
└─ p:4 allows it, but it is not chosen
at(9) does not hold
└─ p:9 fails at #program step(8)
zone(b) is no fact, and no rule's head matches it";
    let found = trees(program, shot, &["pick(_,_)", "left(a)", "lamp", "at(4)", "pick(a,1)", "at(9)", "zone(b)"]);
    assert_eq!(found, wanted, "{found}");
}

#[test]
fn the_best_instance_is_the_one_that_gets_furthest() {
    let program = "a(B) :- t(B,T), T > 90, not m(B).\na(B) :- u(B), #count { T : t(B,T) } > 2.\na(B*B) :- u(B).";
    let wanted = "
a(2) does not hold
├─ p:1 fails at not m(2)
├─ p:2 fails at #count { T : t(2,T) } > 2
│  └─ #count { T : t(2,T) } > 2 does not hold, as its value is 2
│     ├─ t(2,50) is a fact
│     └─ t(2,95) is a fact
└─ p:3 fails at 2*2 = 2
a(3) does not hold
├─ p:1 fails at t(3,T)
├─ p:2 fails at u(3)
└─ p:3 fails at 2*2 = 3";
    let found = trees(program, Shot::facts("t(2,50). t(2,95). m(2). u(2)."), &["a(2..3)"]);
    assert_eq!(found, wanted, "{found}");
}

#[test]
fn a_failure_is_told_in_the_order_and_the_words_of_the_rule() {
    let program = "a :- s(S), hot(S), armed.\nb(B) :- s(A), e(A,B).\nn(@now).\n#external x.\nok :- not s(_).";
    let wanted = "
a does not hold
└─ p:1 fails at hot(1)
b(3) does not hold
└─ p:2 fails at s(2)
n(5) does not hold
└─ p:3 fails at 5 = @now
x does not hold
└─ p:4 fails at #external x. [false]
ok does not hold
└─ p:5 fails at not s(_)
   └─ s(1) is a fact";
    let found = trees(program, Shot::facts("s(1). e(2,3)."), &["a", "b(3)", "n(5)", "x", "ok"]);
    assert_eq!(found, wanted, "{found}");
}

#[test]
fn under_changes_a_pattern_stands_for_the_atoms_that_have_just_begun_to_hold() {
    for show in ["#show alarm/1.", "#show."] {
        let folder = Folder::with_program(&format!("{ALARMS} {show}"));
        let lines = "smoke(a).\n{\"add\": [\"smoke(c)\"], \"try\": true}\nsmoke(a;c).\nsmoke(c).\nsmoke(a;c).\n";
        let replies = replies(folder.run("run p.lp --stream - --format json --changes --ask 'alarm(_)'", lines).1);
        let asked = replies.iter().map(|reply| {
            Vec::from_iter(reply["reasons"].as_array().unwrap().iter().map(|reason| reason["atom"].clone()))
        });
        assert_eq!(
            json!(Vec::from_iter(asked)),
            json!([["alarm(a)"], ["alarm(c)"], ["alarm(c)"], [], ["alarm(a)"]]),
            "{show}"
        );
    }
}

#[test]
fn a_question_that_cannot_be_answered_is_refused_by_name() {
    let folder = Folder::with_program(ALARMS);
    for (ask, cause) in [
        ("not drill", "without `not`"),
        ("alarm(X+1)", "one term, or `_`"),
        ("a(1..99999)", "limit of 10000"),
        ("a. b.", "its own"),
    ] {
        folder.outcome("--stream -", &json!({"add": ["smoke(1)"], "ask": [ask]}).to_string()).check("", 1, &[cause]);
    }
    let (status, _, said) = folder.run("run p.lp --ask drill --enum-mode brave", "");
    assert!(status == 2 && said.contains("one answer set"), "{said}");
    folder.outcome("--ask 'alrm(_)'", "").check("", 0, &["`alrm/1`, which the program does not know"]);
}

#[test]
fn a_stored_reply_keeps_its_reasons_and_its_conflict() {
    let folder = Folder::with_program(&format!("{ALARMS} :- alarm(B), safe(B)."));
    for (shot, fact, key) in [(1, "smoke(a)", "reasons"), (2, "safe(a)", "why")] {
        let line = json!({"shot": shot, "add": [fact], "ask": ["alarm(_)"]}).to_string();
        let run = || replies(folder.run("run p.lp --stream - --format json --why --state kept", &line).1).remove(0);
        let (first, again) = (run(), run());
        assert!(first[key].to_string().contains("alarm(a)") && again["reply"] == first, "{first} {again}");
    }
}

#[test]
fn a_part_that_is_off_is_named_before_the_body() {
    let found = trees("#program step(t). a(t) :- b(t). c :- b(t).", Shot::change(), &["a(1)", "c"]);
    let wanted =
        "\na(1) does not hold\n└─ p:1 fails at #program step(1)\nc does not hold\n└─ p:1 fails at #program step(_)";
    assert_eq!(found, wanted);
}

#[test]
fn an_aggregate_lists_each_atom_of_a_tuple_that_counts_once() {
    let found = trees("s(S) :- S = #sum { W : i(_,W) }.", Shot::facts("i(a,2). i(b,2)."), &["s(_)"]);
    assert!(found.ends_with("its value is 2\n   ├─ i(a,2) is a fact\n   └─ i(b,2) is a fact"), "{found}");
}

#[test]
fn a_window_that_fails_for_every_value_gives_those_that_have_held() {
    let lines =
        [r#"{"events": ["hb(0)"]}"#, r#"{"events": ["hb(1)"]}"#, "{}", r#"{"events": ["hb(2)"], "ask": ["ok"]}"#];
    let program = "ok :- hb(X) at least 2 in [2]. old :- hb(_) in [9].";
    let (_, output, _) = Folder::with_program(program).run("run p.lp --stream -", &lines.join("\n"));
    let wanted = "   └─ hb(X) at least 2 in [2] does not hold
      ├─ hb(1) at least 2 in [2] does not hold; its atom held at 2
      └─ hb(2) at least 2 in [2] does not hold; its atom held at 4
         └─ hb(2) is a fact
";
    assert!(output.ends_with(wanted), "{output}");
}
