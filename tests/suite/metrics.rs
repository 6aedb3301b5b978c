//! The page for Prometheus.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Command, Stdio};

use crate::process::{Folder, Running};

fn get(address: &str, request: &str) -> String {
    let (mut client, mut response) = (TcpStream::connect(address).unwrap(), String::new());
    client.write_all(request.as_bytes()).unwrap();
    let _ = client.read_to_string(&mut response);
    response
}

/// A run that has had three records, and where it listens.
fn start(folder: &Folder) -> (Running, String) {
    folder.write("a\"b.csv", "at,v\n1,1\n2,1.5\n3,2\n");
    let mut running = folder
        .start("run p.lp --format json --records 'a\"b.csv' --fact m(v) --time at --follow --metrics 127.0.0.1:0");
    let mut line = String::new();
    BufReader::new(running.child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
    (0..3).for_each(|_| _ = running.line());
    (running, line.split('/').nth(2).unwrap().to_owned())
}

#[test]
fn shots_and_records_are_counted_while_other_clients_stall() {
    let folder = Folder::with_program("{ a } :- m(_).");
    let (mut running, address) = start(&folder);
    let _stalled = Vec::from_iter((0..40).map(|_| TcpStream::connect(&address).unwrap()));
    folder.append("a\"b.csv", "4,x y\n");
    running.line();
    let page = get(&address, "GET /metrics HTTP/1.1\r\n\r\n");
    for line in [
        r#"overground_shots_total{result="ERROR"} 1"#,
        r#"overground_records_total{outcome="accepted",source="a\"b.csv"} 3"#,
        r#"overground_records_total{outcome="refused",source="a\"b.csv"} 1"#,
        r#"overground_shot_seconds_bucket{phase="total",le="+Inf"} "#,
        "overground_event_lag_seconds 1",
        "overground_opt_rules ",
        "process_resident_memory_bytes ",
    ] {
        assert!(page.contains(&format!("\n{line}")), "{line}\n{page}");
    }
    for (request, status) in [("GET /healthz", "200"), ("GET /", "404"), ("POST /metrics", "405"), ("\x01", "400")] {
        assert!(get(&address, &format!("{request} HTTP/1.1\r\n\r\n")).starts_with(&format!("HTTP/1.1 {status}")));
    }
    assert_eq!(folder.run(&format!("run p.lp --metrics {address}"), "").0, 2);
}

#[test]
#[ignore = "it needs promtool"]
fn real_promtool_finds_no_fault() {
    let folder = Folder::with_program("");
    let (_running, address) = start(&folder);
    let response = get(&address, "GET /metrics HTTP/1.1\r\n\r\n");
    let mut check = Command::new("promtool").args(["check", "metrics"]).stdin(Stdio::piped()).spawn().unwrap();
    check.stdin.take().unwrap().write_all(response.split_once("\r\n\r\n").unwrap().1.as_bytes()).unwrap();
    assert!(check.wait().unwrap().success());
}
