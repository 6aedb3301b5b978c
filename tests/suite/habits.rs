//! Calls as clingo's users make them, and answers as they are found.

use serde_json::{Value, json};

use crate::process::{Folder, replies};

fn output(program: &str, arguments: &str) -> String {
    let (status, output, errors) = Folder::with_program(program).run(arguments, program);
    assert_eq!(status, 0, "{arguments}: {errors}");
    output
}

#[test]
fn a_call_without_a_command_is_a_run() {
    for (arguments, answers) in [
        ("p.lp", 1),
        ("p.lp 0", 4),
        ("3 p.lp", 3),
        ("", 1),
        ("0", 4),
        ("-n 2", 2),
        ("0 --single-shot --restart-on-model --rand-freq 0.5 p.lp --sign-def=rnd", 4),
        ("p.lp 0 -t 2 --seed=3 --configuration=crafty --clasp=--sign-def=pos", 4),
    ] {
        assert_eq!(output("{a;b}.", arguments).matches("Answer:").count(), answers, "{arguments}");
    }
    assert!(output("{a}.", "p.lp --text").contains("{ a }."));
}

#[test]
fn opt_modes_have_their_meanings() {
    for (flags, answers) in [
        ("0 --opt-mode=opt", 1),
        ("--opt-mode=optN", 2),
        ("0 --opt-mode=enum", 4),
        ("0 --opt-mode=ignore", 4),
        ("0 --opt-strategy=usc", 2),
        ("--opt-mode=opt,0", 1),
        ("--opt-mode=optN,7,-1", 2),
        ("--opt-mode=opt,-1", 0),
    ] {
        assert_eq!(output("{a;b}. :~ a. [1]", &format!("p.lp {flags}")).matches("Answer:").count(), answers, "{flags}");
    }
}

#[test]
fn output_can_be_quiet_terse_or_clingos_json() {
    assert_eq!(output("{a;b}.", "p.lp 0 -q"), "Shot: 1\nSATISFIABLE\nModels: 4\n");
    assert_eq!(output("a.", "p.lp -V0"), "a\nSATISFIABLE\n");
    assert_eq!(output("a. b.", "p.lp -V0 --out-atomf=%s."), "a. b.\nSATISFIABLE\n");
    let document: Value = serde_json::from_str(&output("{a}. :~ not a. [1]", "p.lp --outf=2")).unwrap();
    let witness = &document["Call"][0]["Witnesses"][0];
    assert_eq!([&witness["Value"], &witness["Costs"]], [&json!(["a"]), &json!([0])]);
    assert_eq!([&document["Result"], &document["Models"]["Optimum"]], ["OPTIMUM FOUND", "yes"]);
    let folder = Folder::with_program("p(1/X) :- X = 0..1.");
    assert_eq!(
        ["", "-W none", "-Wno-operation-undefined"].map(|flag| folder.run(&format!("p.lp {flag}"), "").2.is_empty()),
        [false, true, true]
    );
}

#[test]
fn what_cannot_be_honoured_is_refused_by_name() {
    for (flag, advice) in [
        ("--mode=gringo", "overground ground"),
        ("--opt-mode=opt,5 --why", "constraint"),
        ("--context f.py", "pip install"),
        ("--opt-mode=enum,5", "constraint"),
        ("--clasp=--const=n=3", "`-c`"),
        ("--supp-models", "no answer sets"),
        ("--heuristic=Vsids -t 15", "lookback"),
        ("--functions f.py", "pip install"),
    ] {
        let (status, _, errors) = Folder::with_program("").run(&format!("p.lp {flag}"), "");
        assert!(status == 2 && errors.contains(advice), "{flag}: {errors}");
    }
}

#[test]
fn clingos_json_has_its_summary() {
    let document = |program: &str, flags: &str| -> Value {
        serde_json::from_str(&Folder::with_program(program).run(&format!("p.lp --outf=2 {flags}"), "").1).unwrap()
    };
    for (mode, kind, count) in [("brave", "Brave", 2), ("cautious", "Cautious", 1)] {
        let models = &document("{a}. b.", &format!("-e {mode}"))["Models"];
        assert_eq!([&models[kind], &models["Consequences"]], [&json!("yes"), &json!({"True": count, "Open": 0})]);
    }
    let pigeons = |holes| format!("{{ in(P,1..{holes}) }} = 1 :- P = 0..{holes}. :- in(P,H), in(Q,H), P < Q.");
    let refuted = document(&pigeons(7), "--stats");
    assert!(refuted["Stats"]["Core"]["Conflicts"].as_u64() > Some(100), "{refuted}");
    assert!(refuted["Stats"]["Problem"]["Variables"].as_u64() >= Some(56) && refuted.get("TIME LIMIT").is_none());
    let stopped = document(&pigeons(14), "--time-limit=1");
    assert_eq!([&stopped["Result"], &stopped["TIME LIMIT"]], [&json!("UNKNOWN"), &json!(1)]);
    assert!(
        ["Total", "Solve", "Model", "Unsat", "CPU"].iter().all(|key| stopped["Time"][key].is_number()),
        "{stopped}"
    );
}

#[test]
fn a_projection_is_on_what_is_named() {
    for (flag, answers) in
        [("", 8), ("--project", 2), ("--project=show", 4), ("--project=project,3", 2), ("--project=no", 8)]
    {
        let printed = output("{a;b;c}. #project a. #show b/0. #show c/0.", &format!("{flag} p.lp 0"));
        assert_eq!(printed.matches("Answer:").count(), answers, "{flag}");
    }
}

#[test]
fn a_hint_names_an_option_that_is_then_accepted() {
    let folder = Folder::with_program("{a}.");
    for flag in ["--text --restarts=L,9", "--text --no-gamma", "--clasp=-r"] {
        let errors = folder.run(&format!("p.lp {flag}"), "").2;
        let hint = errors.rsplit('`').nth(1).unwrap();
        assert_eq!(folder.run(&format!("p.lp {hint}"), "").0, 0, "{flag}: {errors}");
    }
}

#[test]
fn a_heuristic_is_followed_on_any_number_of_threads() {
    for flags in ["", "-t 2", "-t 15", "-t 20", "--clasp=--no-lookback"] {
        assert!(output("{a}. #heuristic a. [1,true]", &format!("p.lp {flags}")).contains("SATISFIABLE"), "{flags}");
    }
    assert!(output("{a}. #heuristic a. [1,true]", "p.lp -t 1").contains("\na\n"));
}

#[test]
fn a_projection_goes_by_the_shown_text() {
    for (program, answers) in [
        ("{a;b}. #show. #show t : a. #show t : b.", 2),
        ("{a;b}. s. #show. #show t : a. #show t : s.", 1),
        ("{p(1);b}. #show p/1. #show p(X) : b, X = 1.", 2),
        ("{-p(1);b}. #show -p/1. #show X : b, X = -p(1).", 2),
        ("{p(1);b}. #show p/1. #show p(2) : b.", 4),
    ] {
        assert_eq!(output(program, "p.lp 0 --project").matches("Answer:").count(), answers, "{program}");
    }
}

#[test]
fn answers_are_written_as_they_are_found() {
    let folder = Folder::with_program("{p(1..60)}.");
    let mut running = folder.start("p.lp 0");
    assert!((0..2000).map(|_| running.line()).any(|line| line == "Answer: 900"));
    running.output = None;
    assert_eq!(running.finish().0, 0);
    let (status, output, _) = folder.run("p.lp 0 -q --time-limit=1", "");
    assert!(status == 1 && output.contains("SATISFIABLE\nINTERRUPTED"), "{output}");
}

#[test]
fn changes_are_since_the_last_answer() {
    let (_, output, _) =
        Folder::with_program(":- no.").run("run p.lp --stream - --changes --format json", "a. b.\nno.\nb. c.\n");
    assert_eq!(replies(output)[2]["answers"], json!([{"add": ["c"], "remove": ["a"]}]));
}

#[test]
fn text_that_clingo_would_misread_is_not_written() {
    for (program, status) in [("p(2147483648).", 1), ("P(1).", 1), ("p(-2147483648, \"A \\\" 99999999999\", aB).", 0)] {
        assert_eq!(Folder::with_program(program).run("ground p.lp", "").0, status, "{program}");
    }
}

#[test]
fn listing_every_optimum_is_said_once() {
    let folder = Folder::with_program("{ a; b }. :~ a, dear. [1]");
    let said = |flags: &str, shots| folder.run(&format!("p.lp --stream - {flags}"), shots).2.matches("note:").count();
    assert_eq!(
        ["0", "0 --format json", "0 --opt-mode=optN", "2"].map(|flags| said(flags, "dear.\ndear.\n")),
        [1, 1, 0, 0]
    );
    assert_eq!(said("0", "cheap.\n"), 0);
}

#[test]
fn a_call_as_clyngor_makes_it_has_its_optima_after_a_first_answer() {
    let folder = Folder::with_program("{ a; b(n) }. :~ a. [1]");
    for more in [&["-n 0"][..], &["--repeat-optimum"], &["--repeat-optimum", "-n 0"]] {
        let mut command = std::process::Command::new(crate::process::BINARY);
        let output = command.args(["--opt-mode=optN", "-c n=5"]).args(more).arg(folder.path("p.lp")).output().unwrap();
        let output = String::from_utf8(output.stdout).unwrap();
        let numbers = Vec::from_iter(output.lines().filter_map(|line| line.strip_prefix("Answer: ")));
        assert!(numbers == ["1", "1", "2"] && output.contains("b(5)"), "{more:?}: {output}");
    }
}

#[test]
fn a_shot_may_start_as_a_file_of_clingos_does_and_a_constant_may_call_a_function() {
    let folder = Folder::with_program(r#"#const n = @length("abc") + 1. q(X+n) :- p(X). #show q/1."#);
    let shots = "#program base. #defined p/1. p(1).\n#program other. p(2).\n";
    let all = replies(&folder.run("p.lp --stream - --format json", shots).1);
    assert_eq!([&all[0]["answers"][0]["atoms"], &all[1]["result"]], [&json!(["q(5)"]), &json!("ERROR")]);
    assert!(Folder::with_program("#const n = @twice(2).").run("p.lp", "").2.contains("no such function"));
}
