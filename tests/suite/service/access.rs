//! Who may call, and how much.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::read_head;
use crate::process::Folder;

const GUARDED: [&str; 10] = [
    "POST /shots",
    "POST /records/a",
    "GET /answer",
    "GET /changes",
    "GET /reasons?atom=a",
    "GET /rules",
    "GET /status",
    "POST /reload",
    "GET /metrics",
    "GET /openapi.json",
];

#[test]
fn only_the_token_opens_more_than_the_page_and_the_health() {
    let folder = Folder::with_program("a.");
    folder.write("token", "\u{feff}s3cret\r\n");
    let service = folder.serve("--token-file token");
    for client in [
        service.client.clone(),
        service.with("Authorization: Bearer s3cre"),
        service.with("Authorization: Basic s3cret"),
    ] {
        GUARDED.iter().for_each(|request| _ = client.expect(401, request, "{}"));
    }
    service.expect(401, "POST /shots", " ".repeat(9 << 20));
    ["/", "/page/main.js", "/healthz", "/readyz"].into_iter().for_each(|path| _ = service.get(path));
    let trusted = service.with("Authorization: bearer s3cret");
    assert_eq!(trusted.with("Host: monitor.example").post("/shots", "{}")["shot"], 1);
    trusted.with("Origin: http://other.example").expect(403, "POST /shots", "{}");
}

#[test]
fn a_wrong_token_file_or_none_off_loopback_is_refused() {
    let folder = Folder::with_program("a.");
    folder.write("empty", "\n");
    for (flags, words) in
        [("--listen 0.0.0.0:0", "needs `--token-file`"), ("--listen 127.0.0.1:0 --token-file empty", "one word")]
    {
        let (status, _, said) = folder.run(&format!("serve p.lp {flags}"), "");
        assert!(status == 2 && said.contains(words), "{said}");
    }
}

#[test]
fn another_page_can_neither_read_nor_write() {
    let folder = Folder::with_program("a.");
    let service = folder.serve("");
    let rebound =
        service.with("Host: evil.example").with("Origin: http://evil.example").with("Sec-Fetch-Site: same-origin");
    let foreign =
        ["Origin: http://evil.example", "Origin: null", "Origin: http://127.0.0.1:1", "Sec-Fetch-Site: same-site"];
    for client in foreign
        .map(|header| service.with(header))
        .into_iter()
        .chain([rebound, service.with("Host: 127.0.0.1.evil.example")])
    {
        GUARDED.iter().for_each(|request| _ = client.expect(403, request, "{}"));
    }
    assert_eq!(service.with(&format!("Origin: http://{}", service.address)).post("/shots", "{}")["shot"], 1);
    service.with("Host: localhost:9").get("/answer");
}

#[test]
fn what_is_too_large_or_too_slow_is_refused_while_others_are_served() {
    let folder = Folder::with_program("a.");
    let service = folder.serve("");
    let (mut silent, mut slow) =
        (TcpStream::connect(&service.address).unwrap(), service.open("POST /shots", 9).unwrap());
    silent.write_all(b"GET /ans").unwrap();
    slow.get_mut().write_all(b"{").unwrap();
    assert_eq!(read_head(&mut service.open("POST /shots", 1 << 40).unwrap()).unwrap(), 413);
    let padded = service.with(&format!("Padding: {}", "x".repeat(17_000)));
    assert_eq!(read_head(&mut padded.open("GET /answer", 0).unwrap()).unwrap(), 431);
    assert_eq!(service.post("/shots", "{}")["shot"], 1);
    assert_eq!(read_head(&mut slow).unwrap(), 408);
    assert_eq!(silent.read_to_end(&mut Vec::new()).unwrap(), 0);
}

#[test]
fn producers_that_outrun_the_engine_wait_and_then_get_429() {
    let pigeons = "{ in(P,1..14) } = 1 :- P = 1..15, hard. :- in(P,H), in(Q,H), P < Q.";
    let folder = Folder::with_program(pigeons);
    let service = folder.serve("");
    let send = |body: &str| {
        let mut request = service.open("POST /shots", body.len()).unwrap();
        request.get_mut().write_all(body.as_bytes()).unwrap();
        request
    };
    let mut waiting = Vec::from_iter((0..300).map(|_| send("hard.")));
    assert_eq!(service.get("/answer")["shot"], 0);
    service.expect(429, "POST /shots", "hard.");
    service.running.signal("TERM");
    let statuses = Vec::from_iter(waiting.iter_mut().filter_map(|request| read_head(request).ok()));
    assert_eq!(statuses.iter().filter(|&&status| status == 429).count(), 300 - 256);
}
