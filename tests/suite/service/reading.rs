//! The answer, its changes, its reasons and its metrics.

use serde_json::json;

use super::texts;
use crate::process::Folder;

const RULES: &str =
    "hot(Z) :- temp(Z,C), C > 90. { vent(Z) } :- hot(Z). :- hot(Z), not vent(Z). alarm(Z) :- vent(Z). #show alarm/1.";

#[test]
fn subscribers_get_each_change_of_their_selection() {
    let folder = Folder::with_program(RULES);
    let service = folder.serve("");
    service.post("/shots", "temp(east,95).");
    let mut all =
        ["", "?match=hot(_)", "?match=vent(west)", "?match=note/1"].map(|query| service.subscribe(query).unwrap());
    for shot in
        ["temp(east,96).", r#"{"try": true, "facts": []}"#, "temp(", "temp(west,99). note(1).", "temp(west,20)."]
    {
        service.try_call("POST /shots", shot).unwrap();
    }
    let change = |shot, add: &[&str], remove: &[&str]| {
        ("change".to_owned(), json!({"shot": shot, "add": add, "remove": remove}))
    };
    let snapshot =
        |atoms: &[&str]| ("snapshot".to_owned(), json!({"shot": 1, "result": "SATISFIABLE", "atoms": atoms}));
    let wanted = [
        [snapshot(&["alarm(east)"]), change(4, &["alarm(west)"], &["alarm(east)"]), change(5, &[], &["alarm(west)"])],
        [snapshot(&["hot(east)"]), change(4, &["hot(west)"], &["hot(east)"]), change(5, &[], &["hot(west)"])],
        [snapshot(&[]), change(4, &["vent(west)"], &[]), change(5, &[], &["vent(west)"])],
        [snapshot(&[]), change(4, &["note(1)"], &[]), change(5, &[], &["note(1)"])],
    ];
    assert_eq!(all.each_mut().map(|subscriber| [(); 3].map(|()| subscriber.next().unwrap())), wanted);
}

#[test]
fn a_subscriber_that_falls_behind_delays_no_shot_and_gets_a_snapshot() {
    let folder = Folder::with_program("p(N,X,T) :- n(N), X = 1..300, text(T). #show p/3.");
    let service = folder.serve("");
    let mut subscriber = service.subscribe("").unwrap();
    let mut prompt = service.subscribe("?match=p(_,1,_)").unwrap();
    for number in 1..=130 {
        service.post("/shots", &format!("n({number}). text(\"{}\").", "x".repeat(500)));
        // Each shot is then a batch of its own.
        while prompt.next().unwrap().1["shot"] != number {}
    }
    let mut snapshots = 0;
    loop {
        let (name, data) = subscriber.next().unwrap();
        snapshots += usize::from(name == "snapshot");
        if data["shot"] == 130 {
            break;
        }
    }
    assert!(snapshots > 1);
    assert_eq!(subscriber.copy, texts(&service.get("/answer")["atoms"]).collect());
}

#[test]
fn hidden_atoms_and_reasons_are_those_of_the_last_shot_also_after_a_try_and_a_restart() {
    let folder = Folder::with_program(&format!("{RULES} temp(Z,C) :- reading(Z,C), not spare(Z)."));
    folder.write("t.csv", "zone\n2\n");
    let flags = "--state kept --table t.csv --fact spare(zone)";
    let mut service = folder.serve(flags);
    service.post("/shots", r#"{"events": ["reading(1,95)", "reading(2,95)", "reading(3,5)"]}"#);
    for _ in 0..2 {
        assert_eq!(service.atoms("?match=temp(_,95)"), "temp(1,95)");
        service.post("/shots", r#"{"try": true, "add": ["temp(3,99)"]}"#);
        let reasons = service.get("/reasons?atom=alarm(1)");
        assert_eq!((&reasons["shot"], &reasons["reasons"][0]["instance"]), (&json!(1), &json!("alarm(1) :- vent(1).")));
        assert_eq!(service.get("/reasons?atom=hot(3)")["reasons"][0]["holds"], false);
        assert_eq!(service.atoms("?match=vent/1"), "vent(1)");
        drop(service);
        service = folder.serve(flags);
    }
    for path in ["/answer?match=p(", "/changes?match=1", "/reasons", "/reasons?atom=p("] {
        service.expect(422, &format!("GET {path}"), "");
    }
    assert_eq!(service.post("/shots", "{}")["shot"], 2);
}

#[test]
fn exported_atoms_are_gauges_whose_labels_stay_text() {
    let folder = Folder::with_program(RULES);
    let mut service = folder.serve("--state kept --export alarm/1 --export temp(_,95)");
    service.post("/shots", r#"temp(east,95). temp("a\"}\n# b",99)."#);
    for _ in 0..2 {
        let page = service.get("/metrics");
        let gauges = Vec::from_iter(page.as_str().unwrap().lines().filter(|line| line.starts_with("overground_atom")));
        let wanted = [
            r#"overground_atom{predicate="alarm",arg1="a\"}\n# b"} 1"#,
            r#"overground_atom{predicate="alarm",arg1="east"} 1"#,
            r#"overground_atom{predicate="temp",arg1="east",arg2="95"} 1"#,
        ];
        assert_eq!(gauges, wanted);
        drop(service);
        service = folder.serve("--state kept --export alarm/1 --export temp(_,95)");
    }
    service.post("/shots", "temp(1..10050,99).");
    assert!(service.get("/metrics").as_str().unwrap().contains("\noverground_export_left_out 50\n"));
}

#[test]
fn the_document_has_the_routes_and_no_other() {
    let folder = Folder::with_program("");
    let service = folder.serve("--records http:name --fact p(a)");
    let (document, mut routes) = (service.get("/openapi.json"), Vec::new());
    for (path, operations) in document["paths"].as_object().unwrap() {
        for method in ["get", "post", "put", "delete"] {
            let request = format!("{} {}", method.to_uppercase(), path.replace(['{', '}'], ""));
            let status = super::read_head(&mut service.open(&request, 0).unwrap()).unwrap();
            match operations.get(method) {
                Some(operation) => assert!(
                    operation["responses"].get(status.to_string()).is_some() && status != 404,
                    "{request}: {status}"
                ),
                None => assert_eq!(status, 405, "{request}"),
            }
        }
        routes.push(&**path);
    }
    let manual = include_str!("../../../docs/service.md");
    assert!(
        routes.iter().all(|path| manual.contains(&format!("{}`", path.replace("{name}", "NAME")))
            || manual.contains(&format!("{path}?")))
    );
    assert_eq!(routes.len(), 13);
    service.expect(404, "GET /nothing", "");
}
