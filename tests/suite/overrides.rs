//! Options that one shot has in place of its session's.

use serde_json::{Value, json};

use crate::process::{Folder, replies};

const PROGRAM: &str = "{ on(X) : lamp(X) }. lit :- on(X). :- not lit. :~ on(X). [X\\2@1,X] #show on/1.";

fn answers(program: &str, flags: &str, lines: &[Value]) -> Vec<Value> {
    let input = String::from_iter(lines.iter().map(|line| format!("{line}\n")));
    let output = Folder::with_program(program).run(&format!("run p.lp --stream - --format json {flags}"), &input).1;
    replies(&output).into_iter().map(|reply| reply.get("answers").unwrap_or(&reply["error"]).clone()).collect()
}

#[test]
fn a_shot_chooses_its_answers_and_leaves_the_next_alone() {
    let lines = [
        json!({"facts": ["lamp(1..4)"], "models": 0}),
        json!({"enum_mode": "brave"}),
        json!({"enum_mode": "brave", "opt_mode": "ignore"}),
        json!({"enum_mode": "cautious", "assume": ["not on(2)"]}),
        json!({"opt_mode": "optN", "models": 2}),
        json!({"opt_mode": "enum", "models": 0}),
        json!({"remove": ["lamp(2)"]}),
    ];
    for flags in ["", "--keep-solver always", "--keep-solver never -w 3"] {
        let all = answers(PROGRAM, flags, &lines);
        assert_eq!(Vec::from_iter(all.iter().map(|it| it.as_array().unwrap().len())), [3, 1, 1, 1, 2, 15, 1]);
        assert_eq!(all[1][0]["atoms"], json!(["on(2)", "on(4)"]));
        assert_eq!(all[2], json!([{"atoms": ["on(1)", "on(2)", "on(3)", "on(4)"]}]));
        assert_eq!([&all[3], &all[6]], [&json!([{"atoms": ["on(4)"], "cost": {"1": 0}}]); 2]);
    }
}

#[test]
fn a_term_that_each_answer_shows_for_another_reason_is_a_cautious_consequence() {
    let all = answers("a | b. #show. #show x : a. #show x : b.", "", &[json!({}), json!({"enum_mode": "cautious"})]);
    assert_eq!(all[1], json!([{"atoms": ["x"]}]));
}

#[test]
fn hidden_atoms_are_those_that_hold_and_are_not_shown() {
    let lines = [json!({"facts": ["lamp(2)", "other"]}), json!({"hidden": true}), json!({"remove": ["other"]})];
    let all = answers(PROGRAM, "", &[&lines[..], &[json!({"hidden": true})]].concat());
    let hidden = Vec::from_iter(all.iter().map(|answers| answers[0]["hidden"].clone()));
    assert_eq!(hidden, [Value::Null, json!(["lamp(2)", "lit", "other"]), Value::Null, json!(["lamp(2)", "lit"])]);

    let (folder, line) = (Folder::with_program(PROGRAM), r#"{"shot": 1, "facts": ["lamp(2)"], "hidden": true}"#);
    let [first, again] = [(); 2].map(|()| replies(&folder.run("run p.lp --stream - --format json --state s", line).1));
    assert_eq!(again[0]["reply"], first[0]);
}

#[test]
fn a_deadline_cuts_only_its_own_shot_short() {
    let pigeons = "{ in(P,1..14) } = 1 :- P = 1..15, hard. :- in(P,H), in(Q,H), P < Q. #show.";
    let lines = [json!({}), json!({"add": ["hard"], "deadline": "50ms"}), json!({"remove": ["hard"]})];
    assert_eq!(answers(pigeons, "", &lines), [json!([{"atoms": []}]), json!([]), json!([{"atoms": []}])]);
}

#[test]
fn an_option_that_is_wrong_or_does_not_fit_refuses_its_shot() {
    for (flags, line, words) in [
        ("", json!({"deadline": 40}), r#"stdin:1:13: expected a length such as "40ms""#),
        ("", json!({"deadline": "0s"}), "longer than 0"),
        ("", json!({"enum_mode": "bold"}), r#""cautious""#),
        ("", json!({"models": -1}), "invalid JSON shot"),
        ("", json!({"enum_mode": "brave", "ask": ["lit"]}), "consequences"),
        ("--changes", json!({"opt_mode": "optN"}), "one answer a shot"),
    ] {
        let refusal = &answers(PROGRAM, flags, &[line])[0];
        assert!(refusal.as_str().unwrap().contains(words), "{refusal}");
    }
}
