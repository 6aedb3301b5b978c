//! Input that does not fit the memory limit, and text that a terminal would act on.

use serde_json::Value;

use crate::process::{Folder, replies};

/// A line may then have 8 MB, and 16 MB of input may wait.
const LIMIT: &str = "--max-memory 64M";

fn run(folder: &Folder, flags: &str) -> Vec<Value> {
    replies(folder.run(&format!("run p.lp --format json -w 1 {LIMIT} {flags}"), "").1)
}

/// The atoms of each reply, or its error.
fn outcomes(replies: &[Value]) -> Vec<String> {
    replies.iter().map(|reply| reply.get("error").unwrap_or(&reply["answers"][0]["atoms"]).to_string()).collect()
}

#[test]
fn a_field_that_is_too_long_is_named_and_costs_only_its_record() {
    let long = "x".repeat(9_000_000);
    let in_lines = format!("{}\n", &long[..100_000]).repeat(200);
    let folder = Folder::with_program("");
    for text in [
        format!("v,note\n1,a\n2,{long}{long}\n3,b\n"),
        format!("v,note,more\n1,a,\n2,\"{long}\n4,in the note\",\n3,b,\n"),
        format!("v,note\n1,a\n2,\"{in_lines}4,in the note\"\n3,b\n"),
        format!("{{\"v\": 1}}\n{{\"v\": 2, \"note\": \"{long}\"}}\n{{\"v\": 3}}\n"),
        format!("[{{\"v\": 1}}, {{\"note\": \"{long}{long}}}\", \"v\": 2}}, {{\"v\": 3}}]"),
        format!("{{\"v\": 1}}\n{{\n  \"note\": \"{long}\",\n  \"v\": 2\n}}\n{{\"v\": 3}}\n"),
    ] {
        folder.write("r", &text);
        let found = outcomes(&run(&folder, "--records r --fact p(v)"));
        assert!(found.len() == 3 && found[1].contains("field `note`") && found[1].contains("64 MB"), "{found:?}");
        assert_eq!([&found[0], &found[2]], [r#"["p(1)"]"#, r#"["p(3)"]"#]);
    }
}

#[test]
fn a_file_is_known_again_under_another_limit() {
    let long = "é€".repeat(3_000_000);
    for (start, more, source) in [
        (format!("v,note\n1,{long}\n"), "2,a\n", "--records r --fact p(v)"),
        (format!("v,note\n1,\"a\n{long}\nb\"\n"), "2,a\n", "--records r --fact p(v)"),
        (format!("{{\"note\": \"{long}\", \"v\": 1}}\n"), "{\"v\": 2}\n", "--records r --fact p(v)"),
        (format!("{{\n \"note\": \"{long}\",\n \"v\": 1\n}}\n"), "{\"v\": 2}\n", "--records r --fact p(v)"),
        (format!("% {long}\np(1).\n"), "", "--shots r"),
    ] {
        let folder = Folder::with_program("");
        let call = format!("run p.lp -V0 {source} --state kept");
        folder.write("r", &start);
        assert_eq!(folder.run(&format!("{call} {LIMIT}"), "").0, 1);
        folder.write("r", format!("{start}{more}"));
        let (status, output, errors) = folder.run(&call, "");
        assert_eq!((status, output.contains("p(2)")), (0, !more.is_empty()), "{errors}");
        folder.write("r", start.replace('1', "3"));
        assert!(folder.run(&format!("{call} {LIMIT}"), "").2.contains("no longer starts"));
    }
}

#[test]
fn a_tick_that_is_too_large_is_refused_whole_and_by_its_time() {
    let folder = Folder::with_program("");
    folder.write("r", format!("t,v\n0,1\n{}2000,3\n", "1000,2\n".repeat(300_000)));
    for lateness in ["", "--lateness 1h"] {
        let found = outcomes(&run(&folder, &format!("--records r --fact p(v) --time t --tick 1s {lateness}")));
        assert!(
            found.len() == 3 && found[1].contains("r:3:1: the input of the tick at 1970-01-01T00:00:01Z"),
            "{found:?}"
        );
        assert_eq!([&found[0], &found[2]], [r#"["p(1)"]"#, r#"["p(3)"]"#]);
    }
}

#[test]
fn no_tick_is_answered_from_a_part_of_its_input() {
    let folder = Folder::with_program("#show. #show N : N = #count { X : p(X,_) }.");
    let text = "x".repeat(8000);
    let rows = |time, count| (0..count).map(|row| format!("{time},{row},{text}\n")).collect::<String>();
    let flags = "--records r --fact p(v,s) --time t --tick 1s --lateness 5s";
    folder.write("r", format!("t,v,s\n{}{}{}", rows(0, 2500), rows(1000, 2500), rows(2000, 1)));
    let found = outcomes(&run(&folder, flags));
    assert!(found.len() == 3 && found[..2].iter().all(|error| error.contains("tick at")), "{found:?}");
    folder.write("r", format!("t,v,s\n{}{}", rows(1000, 900), rows(0, 1200)));
    assert_eq!(outcomes(&run(&folder, flags)), [r#"["1200"]"#, r#"["900"]"#]);
}

#[test]
fn a_stray_quote_takes_no_long_rows_along() {
    let folder = Folder::with_program("#show.");
    folder.write("r", format!("v,s\n1,\"oops\n{}", format!("2,{}\n", "x".repeat(14_000)).repeat(700)));
    let found = outcomes(&run(&folder, "--records r --fact p(v)"));
    assert!(found.len() == 701 && found[0].contains("never closed"), "{}", found[0]);
}

#[test]
fn one_fact_of_very_many_parts_is_refused_before_it_is_parsed() {
    let folder = Folder::with_program("");
    let ones = vec!["1"; 100_000];
    folder.write(
        "shots",
        format!("a({}).\n{{\"add\": [{{\"name\": \"a\", \"args\": [{}]}}]}}\n", ones.join(";"), ones.join(",")),
    );
    let found = outcomes(&run(&folder, "--stream shots"));
    assert!(found.len() == 2 && found.iter().all(|error| error.contains("more than 64000")), "{found:?}");
}

#[test]
fn facts_that_do_not_fit_are_refused_while_they_are_read() {
    let folder = Folder::with_program("#show. #show small/1.");
    let large: String = (0..300_000).map(|number| format!("p(f({number}),g({number})).")).collect();
    folder.write("shots", format!("small(1).\n{large}\n{{\"add\": [\"small(2)\"]}}\n"));
    let found = outcomes(&run(&folder, "--stream shots"));
    assert!(found[1].contains("shots:2:1: the shot's facts do not fit"), "{found:?}");
    assert_eq!(found[2], r#"["small(1)","small(2)"]"#);
}

#[test]
fn input_that_cannot_all_wait_for_the_lateness_goes_on_sooner() {
    let folder = Folder::with_program("#show. #show N : N = #count { X : p(X) }.");
    let rows: String = (0..300_000).map(|row| format!("{row},{}\n", row % 7)).collect();
    folder.write("r", format!("t,v\n{rows}5,5\n"));
    let (refused, answered): (Vec<_>, Vec<_>) =
        outcomes(&run(&folder, "--records r --fact p(v) --time t --tick 10s --lateness 1h"))
            .into_iter()
            .partition(|outcome| outcome.contains("r:300002:1: this comes too late"));
    assert!(refused.len() == 1 && refused[0].contains("memory limit"), "{refused:?}");
    assert_eq!(answered, [r#"["7"]"#; 30]);
}

#[cfg(unix)]
#[test]
fn a_terminal_gets_no_control_character_of_a_record() {
    let folder = Folder::with_program("");
    folder.write("r", "v\na\x1b[2J\u{9b}\x07b\n");
    for format in ["text", "json"] {
        let terminal = nix::pty::openpty(None, None).unwrap();
        let call = format!("run p.lp --records r --fact p(v) --format {format}");
        assert!(folder.command(&call).stdout(terminal.slave).status().unwrap().success());
        let mut shown = Vec::new();
        // The read ends in an error once the other side is closed.
        let _ = std::io::Read::read_to_end(&mut std::fs::File::from(terminal.master), &mut shown);
        let shown = String::from_utf8(shown).unwrap();
        assert!(shown.contains(r"a\u001b[2J\u009b\u0007b"), "{shown:?}");
    }
    assert!(folder.run("run p.lp --records r --fact p(v)", "").1.contains('\x1b'));
}
