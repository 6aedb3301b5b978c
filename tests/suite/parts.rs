//! `#program` parts, the values of externals, and the steps of `#include <incmode>`.

use serde_json::{Value, json};

use crate::process::{Folder, replies};

/// A walker who needs three steps.
const WALK: &str = "#include <incmode>. at(0,0).
    #program step(t). { go(t) }. at(X+1,t) :- at(X,t-1), go(t). at(X,t) :- at(X,t-1), not go(t).
    #program check(t). #external query(t). :- query(t), not at(3,t).
    #show go/1.";

fn atoms(reply: &Value) -> Vec<&Value> {
    reply["answers"].as_array().unwrap().iter().map(|answer| &answer["atoms"]).collect()
}

fn results(folder: &Folder, flags: &str) -> String {
    let (status, output, errors) = folder.run(&format!("run p.lp --format json {flags}"), "");
    assert_eq!((status, errors.as_str()), (0, ""));
    replies(output).iter().map(|reply| &reply["result"].as_str().unwrap()[..1]).collect()
}

#[test]
fn a_part_stays_on_and_an_external_keeps_its_value() {
    let folder = Folder::with_program("#external lamp. [true] #program step(t). done(t). lit(t) :- lamp.");
    let mut running = folder.start("run p.lp --stream - --format json -n 0");
    assert_eq!(atoms(&running.shot(r#"{"ground": ["step(1)"]}"#)), [&json!(["done(1)", "lamp", "lit(1)"])]);
    assert_eq!(atoms(&running.shot(r#"{"externals": {"lamp": false}}"#)), [&json!(["done(1)"])]);
    assert_eq!(atoms(&running.shot("other.")), [&json!(["done(1)", "other"])]);
    assert_eq!(atoms(&running.shot(r#"{"facts": [], "externals": {"lamp": null}}"#)).len(), 2);
}

#[test]
fn a_wrong_switch_refuses_its_shot_and_changes_nothing() {
    let folder = Folder::with_program("#external lamp. #program step(t). done(t).");
    let mut running = folder.start("run p.lp --stream - --format json");
    for (line, cause) in [
        (r#"{"ground": ["step(1)", "step"]}"#, "the program has no part `step/0`"),
        (r#"{"ground": [3]}"#, "expected a part in a JSON string"),
        (r#"{"externals": {"lamp": true, "lump": true}}"#, "no `#external` for `lump/0`"),
        (r#"{"externals": {"lamp": 1}}"#, "`true`, `false` or `null`"),
    ] {
        let reply = running.shot(line);
        assert!(reply["error"].as_str().unwrap().contains(cause), "{reply}");
    }
    assert_eq!(atoms(&running.shot("{}")), [&json!([])]);
}

#[test]
fn switches_outlive_a_restart() {
    let folder = Folder::with_program("#external lamp. #program step(t). lit(t) :- lamp.");
    let call = "run p.lp --stream - --format json --state s";
    folder.run(call, "{\"ground\": [\"step(1..2)\"], \"externals\": {\"lamp\": true}}\n");
    assert_eq!(atoms(&folder.start(call).shot("{}")), [&json!(["lamp", "lit(1)", "lit(2)"])]);
    folder.write("p.lp", "#external lamp.");
    let (_, output, errors) = folder.run(call, "{}\n");
    assert_eq!(atoms(&replies(output)[0]), [&json!(["lamp"])]);
    assert!(errors.contains("no longer has the part `step/1`"), "{errors}");
}

#[test]
fn an_included_file_starts_in_the_part_at_hand_and_base_follows_it() {
    let folder = Folder::with_program("#program extra. #include \"more.lp\". after.");
    folder.write("more.lp", "inside.");
    let mut running = folder.start("run p.lp --stream - --format json");
    assert_eq!(atoms(&running.shot("{}")), [&json!(["after"])]);
    assert_eq!(atoms(&running.shot(r#"{"ground": ["extra"]}"#)), [&json!(["after", "inside"])]);
}

#[test]
fn steps_end_as_clingos_constants_say() {
    let folder = Folder::with_program(WALK);
    assert_eq!(results(&folder, ""), "UUUS");
    assert_eq!(results(&folder, "-c imax=2"), "UU");
    assert_eq!(results(&folder, "-c imin=6"), "UUUSSS");
    assert_eq!(results(&folder, "-c 'istop=\"UNSAT\"'"), "U");
    let (_, output, _) = folder.run("run p.lp --format json", "");
    assert_eq!(atoms(&replies(output)[3]), [&json!(["go(1)", "go(2)", "go(3)"])]);
}

#[test]
fn steps_go_on_after_a_restart() {
    let folder = Folder::with_program(WALK);
    assert_eq!(results(&folder, "--state s -c imax=2"), "UU");
    assert_eq!(results(&folder, "--state s"), "US");
    assert_eq!(results(&folder, "--state s"), "");
}

#[test]
fn steps_take_no_other_shots() {
    let folder = Folder::with_program(WALK);
    for (call, cause) in [("run p.lp --stream - --format json", "makes its own shots"), ("ground p.lp", "-c imax=N")] {
        let (status, _, errors) = folder.run(call, "");
        assert!(status != 0 && errors.contains(cause), "{errors}");
    }
}

#[test]
fn a_wrong_switch_costs_a_tick_only_its_own_line() {
    let folder = Folder::with_program("#external lamp.");
    let lines = r#"{"time": 0, "add": ["x"]}
        {"time": 10, "externals": {"lamb": true}}
        {"time": 20, "externals": {"lamp": true}}"#;
    let replies = replies(folder.run("run p.lp --stream - --tick 1s --format json", lines).1);
    assert!(replies[0]["error"].as_str().unwrap().starts_with("stdin:2:"), "{replies:?}");
    assert_eq!(atoms(&replies[1]), [&json!(["lamp", "x"])]);
}

#[test]
fn of_two_values_for_an_external_the_later_counts() {
    let folder = Folder::with_program("#external e(1..3).");
    let reply =
        folder.start("run p.lp --stream - --format json").shot(r#"{"externals": {"e(1..3)": true, "e(1)": false}}"#);
    assert_eq!(atoms(&reply), [&json!(["e(2)", "e(3)"])]);
}

#[test]
fn a_constant_of_the_steps_that_cannot_be_meant_gets_a_warning() {
    let folder = Folder::with_program(WALK);
    for (flags, warning) in
        [("-c imax=two", "`imax` is no integer"), ("-c imax=1 -c istop=sat", "`istop` is no result")]
    {
        let (_, _, errors) = folder.run(&format!("run p.lp {flags}"), "");
        assert!(errors.contains(warning), "{errors}");
    }
}

#[test]
fn a_released_external_is_false_for_good() {
    for rules in ["#external a. [true]", "#external a. [free]", "#external a. [true] a :- never."] {
        let folder = Folder::with_program(&format!("{rules} quiet :- not a. #defined never/0."));
        let run = |lines| folder.outcome("--stream - --state s -e brave", lines);
        run(r#"{"externals": {"a": true}}"#).check("a", 0, &[]);
        run("{\"externals\": {\"a\": \"release\"}}\n{\"externals\": {\"a\": true}}").check("quiet quiet", 0, &[]);
        run(r#"{"externals": {"a": null}}"#).check("quiet", 0, &[]);
    }
    for rules in ["#external a. [release]", "#external a. [true] #external a. [release]"] {
        let folder = Folder::with_program(&format!("{rules} quiet :- not a."));
        let lines = "{}\n{\"externals\": {\"a\": true}}\n{\"externals\": {\"a\": null}}";
        folder.outcome("--stream - -e brave", lines).check("quiet quiet quiet", 0, &[]);
    }
}

#[test]
fn of_two_defaults_the_first_counts() {
    let folder =
        Folder::with_program("#external e(1). #external e(1..3). [true] #external e(3..4). #external e(4..5). [true]");
    folder.outcome("", "").check("e(2) e(3) e(5)", 0, &[]);
}

#[test]
fn a_part_is_switched_off_again() {
    let folder = Folder::with_program("#program fill(k). n(k).");
    let run = |lines| folder.outcome("--stream - --state s", lines);
    run("{\"ground\": [\"fill(1..3)\"]}\n{\"unground\": [\"fill(1;7)\"]}").check("n(1) n(2) n(3) n(2) n(3)", 0, &[]);
    run(r#"{"ground": ["fill(2)"], "unground": ["fill(2..3)"]}"#).check("n(2)", 0, &[]);
    run("{\"unground\": [\"base\"]}\n{\"unground\": [\"fill\"]}").check("", 2, &["`base` cannot", "no part `fill/0`"]);
}

/// A shot without an answer leaves only facts and settled atoms to the past, and so shows how externals are held.
#[test]
fn to_the_past_an_external_is_a_fact_whatever_came_before() {
    let rules = "y :- p, not x(1). was(x) :- x(2) in {1}. was(y) :- y in {1}. :- bad. #show was/1.";
    let last = "{\"events\": [\"p\", \"bad\"]}\n{}\n";
    let (free, set) = (r#"{"externals": {"x(3)": null}"#, r#"{"externals": {"x(2)": true, "x(3)": false}}"#);
    let cases = [
        ("", format!("{free}, \"try\": true}}"), "was(y)"),
        ("", format!("{free}}}\n{set}"), "was(x) was(y)"),
        ("", format!("{set}\n{free}}}"), "was(x)"),
        ("#external z : x(1).", r#"{"externals": {"x(2)": true}, "try": true}"#.into(), "was(y)"),
        ("#external z : x(1).", set.into(), "was(x)"),
    ];
    for (more, before, wanted) in cases {
        let folder = Folder::with_program(&format!("#external x(1..3). {more} {rules}"));
        let last_atoms = |flags: &str, lines: &str| {
            let (_, output, _) = folder.run(&format!("run p.lp --stream - --format json {flags}"), lines);
            crate::process::atoms(replies(output).last().unwrap()).join(" ")
        };
        assert_eq!(last_atoms("", &format!("{before}\n{last}")), wanted, "{before}");
        last_atoms("--state s", &before);
        assert_eq!(last_atoms("--state s", last), wanted, "after a restart: {before}");
    }
}

#[test]
fn a_step_sees_no_later_step() {
    let folder = Folder::with_program(
        "#include <incmode>. #program step(t). 1 { do(open,t); do(fetch,t) } 1. :- do(open,t), not do(fetch,_).
        #program check(t). :- query(t), not do(open,_). #show do/2.",
    );
    folder.outcome("-n 0", "").check("do(fetch,1) do(open,2)", 0, &[]);
    assert_eq!(replies(folder.run("run p.lp --format json -n 0", "").1)[2]["answers"].as_array().unwrap().len(), 1);
    let together = replies(folder.run("run p.lp --format json -n 0 --parts together", "").1);
    assert_eq!(together[2]["answers"].as_array().unwrap().len(), 2);
    folder.write(
        "p.lp",
        "#include <incmode>. #program step(t). seen(t). count(N,t) :- N = #count { T : seen(T) }. :- count(N,t), N != t.
        #program check(t). :- query(t), not count(3,t). #show count/2.",
    );
    folder.outcome("-c imax=9", "").check("count(1,1) count(2,2) count(3,3)", 0, &[]);
}

#[test]
fn generations_outlive_a_restart_and_no_try_makes_one() {
    let folder = Folder::with_program("#program add(k). n(k). sees(k,X) :- n(X), X != k. #show sees/2.");
    let run = |parts: &str, lines| folder.outcome(&format!("--stream - --state s --parts {parts}"), lines);
    run("together", r#"{"ground": ["add(1)"]}"#).check("", 0, &[]);
    run("ordered", r#"{"ground": ["add(2..3)"], "try": true}"#).check(
        "sees(2,1) sees(2,3) sees(3,1) sees(3,2)",
        0,
        &[],
    );
    run("ordered", r#"{"ground": ["add(3)"]}"#).check("sees(3,1)", 0, &[]);
    run("ordered", r#"{"ground": ["add(2..3)"]}"#).check("sees(2,1) sees(2,3) sees(3,1)", 0, &[]);
    run("ordered", r#"{"unground": ["add(1;3)"], "ground": ["add(3)"], "add": ["n(7)"]}"#).check(
        "sees(2,7) sees(3,2) sees(3,7)",
        0,
        &[],
    );
    run("together", r#"{"remove": ["n(7)"]}"#).check("sees(2,3) sees(3,2)", 0, &[]);
}

#[test]
fn reasons_and_conflicts_of_ordered_parts_are_in_the_users_words() {
    let folder = Folder::with_program("first :- not late. :- not late, stop. #program more. late.");
    let lines = "{}\n{\"ground\": [\"more\"], \"ask\": [\"first\"]}\n{\"add\": [\"stop\"]}";
    let (_, output, _) = folder.run("run p.lp --stream - --parts ordered --why", lines);
    assert!(output.contains("first :- not late.") && output.contains(":- not late, stop."), "{output}");
    assert!(output.contains("late up to this generation") && !output.contains('#'), "{output}");
}

#[test]
fn a_part_that_is_too_large_for_its_deadline_can_be_switched_off() {
    let folder = Folder::with_program("on. #program fill(k). n(X,Y,Z) :- X = 1..k, Y = 1..k, Z = 1..k. #show on/0.");
    let call = "run p.lp --stream - --format json --state s --deadline 100ms --max-memory 300M";
    let mut running = folder.start(call);
    assert_eq!(running.shot(r#"{"ground": ["fill(9000)"]}"#)["result"], "UNKNOWN");
    running.finish();
    assert!(folder.run("state s", "").1.contains(r#""parts": ["fill(9000)"]"#));
    let mut running = folder.start(call);
    assert_ne!(running.shot("{}")["result"], "SATISFIABLE");
    running.shot(r#"{"unground": ["fill(9000)"]}"#);
    assert!((0..300).any(|_| running.shot("{}")["result"] == "SATISFIABLE"));
}

#[test]
fn the_default_of_an_external_is_that_of_the_last_generation() {
    let folder = Folder::with_program(
        "#include <incmode>. #program step(t). #external last(t). [true] #external last(t-1).
        #program check(t). :- query(t), t < 3. #show last/1.",
    );
    folder.outcome("", "").check("last(3)", 0, &[]);
    folder.write("p.lp", "#external e. [true] #program off. #external e. #program on. #external e. [true]");
    let lines = "{\"add\": [\"a\"]}\n{\"ground\": [\"off\"]}\n{\"ground\": [\"on\"]}";
    folder.outcome("--stream - --parts ordered", lines).check("a e a a e", 0, &[]);
}

#[test]
fn a_step_that_other_atoms_fix_is_not_joined_with_every_generation() {
    let matches = |steps: usize| {
        let program = overground::Program::parse(&format!(
            "#include <incmode>. #const imax={steps}. h(1..9,0). gap(1).
            #program step(t). next(t-1,t). {{ x(t) }}. h(F,t) :- h(F,T), next(T,t), not x(t). g(F,t) :- h(F,t-D), gap(D).
            #program check(t). :- query(t), not h(0,_)."
        ));
        let mut session = overground::Session::new(&program.unwrap(), overground::Options::new()).unwrap();
        while let Some(shot) = session.next_step() {
            session.submit(&shot).unwrap();
        }
        session.rule_costs().iter().map(|cost| cost.matches).sum::<u64>()
    };
    let (few, many) = (matches(20), matches(80));
    assert!(many < 8 * few, "{few} {many}");
}
