//! Shots, records and reloads.

use serde_json::json;

use crate::process::{Folder, gzip};

const DOORS: &str = "open(R) :- door(R) in [2 s], not ignored(R). #show open/1.";
const SOURCE: &str = "--records http:doors --fact door(room) --time ts --tick 1s";

#[test]
fn a_shot_gets_the_reply_of_a_stream() {
    let folder = Folder::with_program("{ go(X) : door(X) } = 1. :- go(X), locked(X). #show go/1.");
    let mut service = folder.serve("");
    assert_eq!(service.get("/answer"), json!({"shot": 0, "result": "UNKNOWN", "atoms": []}));
    let reply = service.post("/shots", "\u{feff}{\r\n \"add\": [\"door(1..2)\", \"locked(1)\"]\r\n}\r\n");
    assert_eq!(reply, json!({"shot": 1, "result": "SATISFIABLE", "answers": [{"atoms": ["go(2)"]}]}));
    assert_eq!(service.expect(422, "POST /shots", r#"{"add": ["door("]}"#)["shot"], 2);
    for body in ["", "% nothing", "{}\n{}"] {
        assert!(service.expect(422, "POST /shots", body).get("shot").is_none());
    }
    service.with("Content-Type: application/json").expect(422, "POST /shots", "null");
    assert_eq!(service.post("/shots", r#"{"try": true, "add": ["locked(2)"]}"#)["result"], "UNSATISFIABLE");
    assert_eq!(service.get("/answer"), json!({"shot": 1, "result": "SATISFIABLE", "atoms": ["go(2)"]}));
    assert_eq!(service.post("/shots", "door(7).")["shot"], 3);
    service.running.signal("TERM");
    assert_eq!(service.running.wait(), (0, String::new(), String::new()));
}

#[test]
fn a_key_gets_its_first_response_also_after_a_kill() {
    let folder = Folder::with_program("n(N) :- N = #count { T : e at T in [99] }. #show n/1.");
    let mut service = folder.serve("--state kept");
    let first = service.with("Idempotency-Key: a").post("/shots", r#"{"events": ["e"]}"#);
    service.post("/shots", r#"{"events": ["e"]}"#);
    let refusal = service.with("Idempotency-Key: b").expect(422, "POST /shots", "{");
    for rules in ["", " #defined spare/0.", ""] {
        assert_eq!(service.with("Idempotency-Key: a").post("/shots", r#"{"events": ["e"]}"#), first);
        assert_eq!(service.with("Idempotency-Key: b").expect(422, "POST /shots", "{"), refusal);
        assert_eq!((service.get("/answer")["shot"].clone(), service.atoms("")), (2.into(), "n(2)".into()));
        // Under other predicates, this refusal stores a snapshot.
        service.expect(422, "POST /shots", "{");
        drop(service);
        folder.append("p.lp", rules);
        service = folder.serve("--state kept");
    }
    assert_eq!(service.get("/reasons?atom=n(2)")["reasons"][0]["holds"], true);
}

#[test]
fn records_are_stored_while_their_tick_is_open() {
    let folder = Folder::with_program(DOORS);
    let service = folder.serve(&format!("{SOURCE} --state kept"));
    let receipt = service.post("/records/doors", "room;ts\r\n1;1000\r\n2;soon\r\n3;2000\r\n4;500\r\n");
    assert_eq!(receipt["accepted"], 2);
    assert_eq!([&receipt["refused"][0]["line"], &receipt["refused"][1]["line"]], [3, 5]);
    assert!(receipt["refused"][1]["error"].as_str().unwrap().starts_with("http:doors:5: this comes too late"));
    assert_eq!(service.get("/answer"), json!({"shot": 1, "result": "SATISFIABLE", "time": 1000, "atoms": ["open(1)"]}));
    assert_eq!(service.post("/shots", r#"{"add": ["ignored(1)"]}"#), json!({"shot": 2, "result": "PENDING"}));
    assert_eq!(service.post("/shots", r#"{"try": true}"#)["answers"][0]["atoms"], json!([]));
    assert_eq!(service.get("/reasons?atom=open(1)")["reasons"][0]["holds"], true);
    drop(service);
    let service = folder.serve(&format!("{SOURCE} --state kept"));
    assert_eq!(service.atoms(""), "open(1)");
    assert_eq!(service.post("/records/doors", r#"[{"room": 5, "ts": 3000}]"#), json!({"accepted": 1, "refused": []}));
    assert_eq!(service.atoms(""), "open(3)");
}

#[test]
fn what_is_wrong_as_a_whole_counts_for_nothing() {
    let folder = Folder::with_program(DOORS);
    let service = folder.serve(SOURCE);
    service.expect(404, "POST /records/windows", "room,ts\n1,1\n");
    service.expect(422, "POST /records/doors", "chamber,ts\n1,1\n");
    service.expect(415, "POST /records/doors", gzip("room,ts\n1,1\n"));
    service.expect(413, "POST /records/doors", "room,ts\n".to_owned() + &"1,1\n".repeat(100_001));
    for shot in [r#"{"events": ["door(1)"]}"#, r#"{"time": 5}"#, r#"{"shot": 1}"#, r#"{"add": ["p("]}"#] {
        service.expect(422, "POST /shots", shot);
    }
    assert!(
        service.post("/records/doors", r#"{"chamber": 1, "ts": 9}"#)["warnings"][0]
            .as_str()
            .unwrap()
            .contains("`room`")
    );
    service.post("/records/doors", "room,ts\n1,1000\n");
    assert_eq!(service.get("/answer"), json!({"shot": 1, "result": "SATISFIABLE", "time": 0, "atoms": []}));
}

#[test]
fn requests_are_merged_with_a_file_that_is_followed() {
    let folder = Folder::with_program("both(R) :- door(R), badge(R) in [5 s]. #show both/1.");
    folder.write("a.csv", "room,at\n1,1000\n");
    let service = folder.serve(&format!("--records a.csv --fact badge(room) --time at {SOURCE}"));
    let mut subscriber = service.subscribe("").unwrap();
    service.post("/records/doors", "room,ts\n1,2000\n2,2500\n");
    folder.append("a.csv", "2,3000\n");
    while subscriber.copy.is_empty() {
        subscriber.next().unwrap();
    }
    assert_eq!(Vec::from_iter(&subscriber.copy), ["both(1)"]);
}

#[test]
fn a_reload_answers_at_once_and_wrong_files_change_nothing() {
    let folder = Folder::with_program("alarm(U) :- login(U,failed) in [9]. #show alarm/1.");
    let service = folder.serve("");
    service.post("/shots", r#"{"events": ["login(1,failed)", "login(2,fine)"]}"#);
    service.post("/shots", "{}");
    let mut subscriber = service.subscribe("").unwrap();
    folder.write("p.lp", "alarm(U) :- not login(U,_).");
    assert!(service.expect(422, "POST /reload", "")["error"].as_str().unwrap().contains("p.lp:1"));
    folder.write("p.lp", "bad(U) :- login(U,failed). alarm(U) :- bad(U) in [9]. #show alarm/1.");
    assert_eq!(service.post("/reload", "")["shot"], 2);
    assert_eq!(service.atoms(""), "alarm(1)");
    folder.write("p.lp", "alarm(U) :- login(U,_) in [9]. #show alarm/1.");
    service.running.signal("HUP");
    assert_eq!(subscriber.next().unwrap().1["atoms"], json!(["alarm(1)"]));
    assert_eq!(subscriber.next().unwrap().1["atoms"], json!(["alarm(1)", "alarm(2)"]));
    assert_eq!(service.post("/shots", "{}")["shot"], 3);
}

#[test]
fn a_record_with_a_wrong_time_harms_no_other() {
    let folder = Folder::with_program(DOORS);
    let service = folder.serve(SOURCE);
    let receipt = service.post("/records/doors", "room,ts\n1,1000\n2,86400000\n3,2000\n4,2100\n5,3000\n");
    assert_eq!(receipt["refused"], json!([]));
    assert_eq!(service.get("/answer")["time"], 2000);
}

#[test]
fn a_change_says_that_its_shot_has_no_answer() {
    let folder = Folder::with_program(":- broken.");
    let service = folder.serve("");
    service.post("/shots", "alarm.");
    let mut subscriber = service.subscribe("").unwrap();
    service.post("/shots", "alarm. broken.");
    subscriber.next().unwrap();
    assert_eq!(subscriber.next().unwrap().1["result"], "UNSATISFIABLE");
}
