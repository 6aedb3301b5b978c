//! Events, ticks and the parts of time in rules that the random programs leave out.

use serde_json::{Value, json};

use crate::process::{Folder, replies};

/// The atoms of each reply as a line, or its error.
pub fn lines(folder: &Folder, flags: &str, input: &str) -> Vec<String> {
    let (_, output, errors) = folder.run(&format!("run p.lp --format json {flags}"), input);
    assert!(!output.is_empty(), "{errors}");
    let line = |reply: &Value| match reply["answers"][0]["atoms"].as_array() {
        Some(atoms) => atoms.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(" "),
        None => reply["error"].as_str().or(reply["result"].as_str()).unwrap().to_owned(),
    };
    replies(output).iter().map(line).collect()
}

pub fn stream(program: &str, flags: &str, input: &str) -> Vec<String> {
    lines(&Folder::with_program(program), &format!("--stream - {flags}"), input)
}

#[test]
fn ticks_group_input_and_fill_its_gaps() {
    let log = "2020-05-26T12:00:00 a(1); a(2);\n2020-05-26T12:00:00.9 a(3);\n2020-05-26T12:00:03 a(4);\n@end\n";
    assert_eq!(
        stream("b(X) :- a(X) in [1 sec]. #show b/1", "--tick 1s", log),
        ["b(1) b(2) b(3)", "b(1) b(2) b(3)", "", "b(4)"]
    );
    let (_, output, _) =
        Folder::with_program("").run("run p.lp --stream - --tick 1s --format json", r#"{"time": 2500}"#);
    assert_eq!(replies(output)[0]["time"], json!(2000));
}

#[test]
fn lateness_orders_input_and_refuses_what_is_later_still() {
    let input = [3, 1, 2, 9, 4].map(|time| format!("{{\"time\": {time}, \"events\": [\"a({time})\"]}}\n")).concat();
    let lines = stream("", "--lateness 2ms", &input);
    assert_eq!([&lines[..3], &lines[4..]].concat(), ["a(1)", "a(2)", "a(3)", "a(9)"]);
    assert!(lines[3].starts_with("stdin:5:"), "{lines:?}");
}

#[test]
fn a_wrong_clock_is_refused_and_the_stream_goes_on() {
    let lines =
        stream("", "--tick 1ms --max-gap 5", "{\"time\": 0}\n{\"time\": 99}\n{\"time\": 1, \"events\": [\"a\"]}\n");
    assert!(lines[0].starts_with("stdin:2:") && lines[1..] == ["", "a"], "{lines:?}");
}

#[test]
fn the_wall_clock_closes_ticks_while_nothing_arrives() {
    let folder = Folder::with_program("dead :- not beat in [2]. #show dead/0.");
    let mut running = folder.start("run p.lp --stream - --format json --tick 20ms --wall-clock");
    running.send(r#"{"time": 0, "events": ["beat"]}"#);
    assert_eq!([(); 4].map(|()| running.line().contains("dead")), [false, false, false, true]);
}

#[test]
fn now_at_temp_and_triggers_mean_what_the_manual_says() {
    let events = "{\"time\": 2000, \"events\": [\"a\"]}\n{\"time\": 3000}\n{\"time\": 4000}\n";
    assert_eq!(
        stream("ago(@now-T) :- a at T in [5]. #show ago/1.", "--now-unit s", events),
        ["ago(0)", "ago(1)", "ago(2)"]
    );
    assert_eq!(stream("#temp b :- a. c :- b in [1]. #show c/0.", "", events), ["c", "", ""]);
    assert_eq!(stream("#trigger_frequency(2 sec) due. #show due/0.", "", events), ["due", "", "due"]);
}

#[test]
fn a_shot_without_answers_leaves_what_is_settled() {
    let program = "s :- a. { c }. :- not c. :- a. was(s) :- s in {1}. was(c) :- c in {1}. #show was/1.";
    assert_eq!(stream(program, "", "a.\nb.\nb.\n"), ["UNSATISFIABLE", "was(s)", "was(c)"]);
}

#[test]
fn json_shots_may_span_lines_or_be_an_array() {
    assert_eq!(stream("", "", "{\n \"add\": [\n\"a\"]\n}\n{\"add\": [\"b\"]}"), ["a", "a b"]);
    assert_eq!(stream("", "", "[\n {\"add\": [\"a\"]}, {\"events\": [\"b\"]},\n {}\n]\n"), ["a", "a b", "a"]);
}
