//! The `run` and `explain` commands, as users call them.

use serde_json::json;

use crate::process::{Folder, replies};

const PROGRAM: &str = "{ go(X) : door(X) } = 1. :- go(X), locked(X). :~ go(X). [X@2] #show go/1. #show name/1.";

#[test]
fn replies_have_their_documented_shape() {
    let stream = "door(2..3).\n\n% a comment\n{\"add\": [\"locked(2)\", \"name(\\\"a\\\\\\\"b\\\")\"]}\ndoor(1,).\n{\"facts\": []}\n";
    let (status, output, errors) = Folder::with_program(PROGRAM).run("run p.lp --stream - --format json", stream);
    let wanted = [
        json!({"shot": 1, "result": "OPTIMUM FOUND", "answers": [{"atoms": ["go(2)"], "cost": {"2": 2}}]}),
        json!({"shot": 2, "result": "OPTIMUM FOUND", "answers": [{"atoms": ["go(3)", r#"name("a\"b")"#], "cost": {"2": 3}}]}),
        json!({"shot": 3, "result": "ERROR", "error": "stdin:5:8: expected a term, found `)`"}),
        json!({"shot": 4, "result": "UNSATISFIABLE", "answers": []}),
    ];
    assert_eq!((status, replies(output), &*errors), (1, wanted.into(), ""));
}

#[test]
fn without_shots_there_is_one_in_clingos_words() {
    let ended = Folder::new().run("run - -c n=4", &format!("{PROGRAM} door(n)."));
    assert_eq!(ended, (0, "Shot: 1\nAnswer: 1\ngo(4)\nOptimization: 4\nOPTIMUM FOUND\n".into(), String::new()));
}

#[test]
fn a_folder_gives_its_shots_in_natural_order_in_any_encoding() {
    let folder = Folder::with_program("#include \"lib/a.lp\".");
    folder.write("lib/a.lp", "\u{feff}#include \"b.lp\".\r#include \"b.lp\".");
    folder.write("lib/b.lp", b"% caf\xe9\r\n#const k=1. #show n/1.");
    folder.write("shots/shot.10", "\u{feff}n(\"é\").".encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    folder.write("shots/shot.02", "% a comment\rn(2).");
    folder.write("shots/shot.1", "n(k).\r\n");
    folder.write("shots/shot.11", b"\n\nn(\"caf\xe9\").");
    ["shots/.DS_Store", "shots/Thumbs.db", "shots/shot.1~"].iter().for_each(|stray| folder.write(stray, [0, 0, 1]));
    let replies = replies(folder.run("run p.lp --shots shots --format json", "").1);
    let atoms: Vec<_> = replies[..3].iter().map(|reply| reply["answers"][0]["atoms"][0].as_str().unwrap()).collect();
    assert_eq!((atoms, replies.len()), (vec!["n(1)", "n(2)", "n(\"é\")"], 4));
    assert_eq!(replies[3]["error"], "shots/shot.11:3:3: this text is not valid UTF-8; save the file as UTF-8");
}

#[test]
fn a_wrong_call_or_program_exits_with_2() {
    let folder = Folder::with_program("a.");
    folder.write("bad.lp", "a :- .b");
    let calls = [
        ("run bad.lp", "bad.lp:1:8"),
        ("run absent.lp", "cannot read absent.lp"),
        ("run p.lp --shots absent", "cannot read absent"),
        ("run p.lp -w 0", "workers"),
        ("run p.lp --window a/0=0", "at least one shot"),
        ("run p.lp --window a=1", "arity"),
        ("run p.lp -c N=1", "name of a constant"),
        ("run p.lp --deadline 40", "unit"),
        ("run p.lp --profile absent/out", "cannot write absent/out"),
        ("report p.lp --out page.html", "p.lp:1"),
    ];
    for (call, cause) in calls {
        let (status, output, errors) = folder.run(call, "");
        assert!(status == 2 && output.is_empty() && errors.contains(cause), "{call}: {status} {output} {errors}");
    }
}

#[test]
fn a_closed_output_ends_the_run_quietly() {
    let folder = Folder::with_program("");
    let mut engine = folder.start("run p.lp --stream - --format json");
    engine.shot("a.");
    engine.output = None;
    engine.send("b.");
    assert_eq!(engine.wait(), (0, String::new(), String::new()));
}

#[test]
fn ctrl_c_ends_cleanly_with_the_profile_written() {
    let folder = Folder::with_program("n(X+1) :- n(X). #show.");
    for busy in [false, true] {
        let mut engine = folder.start("run p.lp --stream - --format json --profile profile");
        engine.shot("a.");
        if busy {
            engine.send("n(0).");
            std::thread::sleep(std::time::Duration::from_millis(500));
        }
        engine.signal("INT");
        let (status, output, errors) = engine.wait();
        assert_eq!((status, output.contains("\"interrupted\": true"), &*errors), (busy.into(), busy, ""));
        assert_eq!(replies(folder.read("profile")).len(), 1 + usize::from(busy));
    }
}

#[test]
fn explain_tells_the_layers_apart() {
    let (status, output, _) =
        Folder::with_program("s(X) :- b(X).\n{ g(X) } :- s(X).\nn(0) :- go. { go }. n(X+1) :- n(X), X < 3.")
            .run("explain p.lp", "");
    let lines: Vec<_> = output.lines().map(str::trim).collect();
    assert_eq!((status, [1, 4, 7].map(|line| lines[line])), (0, ["b/1, s/1", "g/1, go/0, n/1", "go/0, n/1"]));
    assert!(output.contains("p.lp:2:1: { g(X) } :- s(X).\n    g/1 <- retained s/1\n"), "{output}");
}
