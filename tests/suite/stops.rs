//! Runs that a signal, the time limit or a failing disk ends.

#![cfg(unix)]

use std::collections::BTreeMap;
use std::io::{BufRead, Write};
use std::process::Command;
use std::time::Duration;

use fastrand::Rng;
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use overground::State;
use serde_json::{Value, json};

use crate::cluster::write_hosts;
use crate::process::{BINARY, Folder, Running, replies};
use crate::properties::seeds;

/// Each has one answer a shot. They look back at settled atoms, at guessed ones, not at all, and at facts and events.
const PROGRAMS: [&str; 4] = [
    "on(X) :- s(X), w(X). long(X) :- on(X) at least 3 in [6]. n(N) :- N = #count { X : s(X) }.
     #show on/1. #show long/1. #show n/1. #show other/1.",
    "{ on(X) } :- s(X), X < 400. :~ on(X), not w(X), not on(X) in {1}. [2,X] :~ s(X), X < 400, not on(X). [1,X,off]
     :- s(0), w(0), s(5). #show on/1.",
    "on(X) :- s(X), w(X). n(N) :- N = #count { X : s(X) }. #show on/1. #show n/1.",
    "long(X) :- w(X) at least 3 in [6]. seen(X,T) :- e(X) at T in [last 2 per X]. on(X) :- e(X) in [session 5 ms per X].
     #show long/1. #show seen/2. #show on/1.",
];
/// The last is a cluster of two.
const WORKERS: [&str; 4] = ["-w 1", "-w 2", "-w 4", "-w 1 --hosts hosts --secret-file secret"];
const SHOTS: u64 = 150;
/// It has no answer with `hard`, which takes hours to prove.
const ENDLESS: &str = "{ in(P,1..13) } = 1 :- P = 1..14, hard. :- in(P,H), in(Q,H), P < Q. #show.";

fn random_stream(rng: &mut Rng) -> String {
    let line = |shot: u64| {
        let [first, second, third] = [(); 3].map(|()| rng.u8(..6));
        let add = match rng.u8(..20) {
            0 => "s(".to_owned(),
            1 => format!("s({0}..{0}+9000)", rng.u16(9..999)),
            2 => format!("other(f(\"{shot}\"))"),
            _ => format!("s({first})"),
        };
        let remove = if rng.u8(..9) == 0 { "s(9..9999)".into() } else { format!("s({second})") };
        let (add, event) = ([add, format!("w({third})")], format!("e({second})"));
        json!({"shot": shot, "time": 2 * shot, "add": add, "remove": [remove], "events": [event]}).to_string() + "\n"
    };
    (1..=SHOTS).map(line).collect()
}

/// The reply that a line gives, and whether it may have been given before.
fn reply_in(line: &str) -> Option<(Value, bool)> {
    let mut reply: Value = serde_json::from_str(line).ok()?;
    if reply["result"] == "SKIPPED" {
        return Some((reply.get("reply")?.clone(), true));
    }
    let is_repeated = reply.as_object_mut()?.remove("repeated").is_some();
    Some((reply, is_repeated))
}

/// Each seed stops a run ten times. Sixteen seeds give each program on each kind of workers.
#[test]
fn a_run_that_is_killed_gives_every_reply_of_an_unbroken_one() {
    for seed in seeds(8) {
        let mut rng = Rng::with_seed(seed);
        let folder = Folder::with_program(PROGRAMS[seed as usize % 4]);
        let stream = random_stream(&mut rng);
        folder.write("shots", &stream);
        let source = if rng.bool() { "-" } else { "shots" };
        let changes = if rng.bool() { "--changes" } else { "" };
        let call = format!("run p.lp --format json --window w/1=7ms --stream {source} {changes}");
        let unbroken = replies(folder.run(&call, &stream).1);
        let workers = WORKERS[(seed + seed / 4) as usize % 4];
        let sync = if rng.bool() { "always" } else { "1s" };
        let mut seen = BTreeMap::new();
        for stops_left in (0..=10).rev() {
            let call = format!("{call} {workers}");
            let peer = workers.contains("hosts").then(|| {
                write_hosts(&folder, 2);
                folder.start(&format!("{call} --process 1"))
            });
            let process = if peer.is_some() { "--process 0" } else { "" };
            let mut running = folder.start(&format!("{call} {process} --state kept --sync {sync}"));
            let _ = running.child.stdin.take().unwrap().write_all(stream.as_bytes());
            let mut output = running.output.take().unwrap().lines().filter_map(|line| reply_in(&line.unwrap()));
            let mut written: Vec<_> = output.by_ref().take(rng.usize(..12)).collect();
            if stops_left > 0 {
                std::thread::sleep(Duration::from_micros(rng.u64(..if written.is_empty() { 20_000 } else { 1500 })));
                let signal = rng.choice([Signal::SIGKILL, Signal::SIGTERM, Signal::SIGINT]).unwrap();
                kill(Pid::from_raw(running.child.id() as i32), signal).unwrap();
            }
            written.extend(output);
            let errors = running.wait().2;
            assert!(errors.lines().all(|line| line.contains("a signal stopped")), "seed {seed}: {errors}");
            for (reply, is_repeated) in written {
                let shot = reply["shot"].as_u64().unwrap();
                assert_eq!(reply, unbroken[shot as usize - 1], "seed {seed}");
                assert!(seen.insert(shot, reply).is_none() || is_repeated, "seed {seed}: shot {shot} counted twice");
            }
        }
        assert_eq!(Vec::from_iter(seen.into_values()), unbroken, "seed {seed}");
        assert_eq!(State::read(folder.path("kept")).unwrap().shots(), SHOTS);
    }
}

#[test]
fn a_shot_that_is_stopped_is_left_to_the_next_run() {
    for looks_back in ["", "was(P) :- in(P,1) in [2]."] {
        let folder = Folder::with_program(&format!("{ENDLESS} {looks_back}"));
        folder.write("shots", "a.\nhard.\nb.\n");
        let call = "run p.lp --stream shots --format json --state kept";
        let mut running = folder.start(call);
        running.line();
        running.signal("TERM");
        let (status, output, errors) = running.wait();
        assert!((status, &*output) == (1, "") && errors.contains("goes on with shot 2"), "{output}{errors}");
        let (status, output, errors) = folder.run(&format!("{call} --time-limit 1"), "");
        assert!((status, &*output) == (1, "") && errors.contains("`--time-limit` stopped"), "{output}{errors}");
        folder.write("p.lp", "");
        assert_eq!(
            replies(folder.run(call, "").1)[0],
            json!({"shot": 2, "result": "SATISFIABLE", "answers": [{"atoms": ["hard"]}]})
        );
    }
}

#[test]
fn a_run_that_is_stopped_between_two_shots_says_so() {
    let folder = Folder::with_program("");
    folder.write("shots", "a.\nb.\n");
    let (status, output, errors) = folder.run("run p.lp --stream shots --rate 0.01 --time-limit 1 -V0", "");
    assert!((status, &*output) == (1, "a\nSATISFIABLE\n") && errors.contains("before the end"), "{output}{errors}");
}

#[test]
fn the_time_limit_holds_while_a_header_is_awaited() {
    let (status, _, errors) = Folder::with_program("").start("run p.lp --records - --fact a(v) --time-limit 1").wait();
    assert!(status == 1 && errors.contains("`--time-limit` stopped"), "{errors}");
}

#[test]
fn a_pipe_of_ticks_starts_with_the_reply_that_was_not_written() {
    let folder = Folder::with_program("");
    let call = "run p.lp --stream - --tick 1s --format json --state kept";
    folder.write("shots", "{\"time\": 0, \"events\": [\"a\"]}\n");
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    folder.command(call).stdin(std::fs::File::open(folder.path("shots")).unwrap()).stdout(writer).status().unwrap();
    let reply = &replies(folder.run(call, "").1)[0];
    assert_eq!([&reply["repeated"], &reply["answers"][0]["atoms"]], [&json!(true), &json!(["a"])]);
}

#[test]
fn a_hangup_ends_a_run_unless_it_is_ignored() {
    for (trap, goes_on) in [("trap '' HUP;", true), ("", false)] {
        let folder = Folder::with_program("");
        let script = format!("{trap} exec \"$0\" run p.lp --stream - --format json");
        let mut command = Command::new("sh");
        // SAFETY: to set the default action runs no code of ours, and is safe after a fork.
        unsafe {
            let reset =
                || Ok(nix::sys::signal::signal(Signal::SIGHUP, nix::sys::signal::SigHandler::SigDfl).map(drop)?);
            std::os::unix::process::CommandExt::pre_exec(&mut command, reset);
        }
        let mut running = Running::new(command.args(["-c", &script, BINARY]).current_dir(folder.path("")));
        running.shot("a.");
        running.signal("HUP");
        if goes_on {
            std::thread::sleep(Duration::from_millis(200));
            assert_eq!(running.shot("b.")["shot"], 2);
        } else {
            assert_eq!(running.wait().0, 0);
        }
    }
}

#[test]
fn a_reply_that_was_not_written_is_repeated_once() {
    let folder = Folder::with_program("{ b } :- a. :~ not b. [2@1]");
    folder.write("shots", "a.\n");
    let call = "run p.lp --stream shots --format json --state kept";
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    folder.command(call).stdout(writer).status().unwrap();
    let answers = json!([{"atoms": ["a", "b"], "cost": {"1": 0}}]);
    let mut reply = json!({"shot": 1, "result": "OPTIMUM FOUND", "answers": answers});
    let resent = folder.run("run p.lp --stream - --format json --state kept", "{\"shot\": 1}\n").1;
    assert_eq!(replies(resent), [json!({"shot": 1, "result": "SKIPPED", "reply": reply})]);
    reply["repeated"] = json!(true);
    assert_eq!(replies(folder.run(call, "").1), [reply]);
    assert_eq!(folder.run(call, "").1, "");
}

/// A library in which every sync fails while the file `failing` exists.
#[cfg(target_os = "linux")]
const FAILING_SYNC: &str = r#"
unsafe extern "C" { fn __errno_location() -> *mut i32; }
#[unsafe(no_mangle)]
pub extern "C" fn fsync(_: i32) -> i32 {
    if !std::path::Path::new("failing").exists() { return 0 }
    unsafe { *__errno_location() = 5 };
    -1
}
#[unsafe(no_mangle)]
pub extern "C" fn fdatasync(file: i32) -> i32 { fsync(file) }
"#;

#[cfg(target_os = "linux")]
#[test]
fn a_sync_that_fails_ends_the_run_and_says_so() {
    let mock = Folder::new();
    mock.write("mock.rs", FAILING_SYNC);
    let mut compile = Command::new("rustc");
    compile.args(["--edition=2024", "--crate-type=cdylib", "-o"]).arg(mock.path("mock.so")).arg(mock.path("mock.rs"));
    assert!(compile.status().unwrap().success());
    // The last never syncs before its end.
    for (sync, said) in [("always", "may be stored"), ("5ms", "may be lost"), ("1h", "may be lost")] {
        let folder = Folder::with_program("");
        let mut command = folder.command(&format!("run p.lp --stream - --format json --state kept --sync {sync}"));
        let mut running = Running::new(command.env("LD_PRELOAD", mock.path("mock.so")));
        running.shot("a.");
        folder.write("failing", "");
        let mut reply = running.shot("b.");
        while sync == "5ms" && reply["result"] != "ERROR" {
            std::thread::sleep(Duration::from_millis(5));
            reply = running.shot("b.");
        }
        let (status, _, errors) = if sync == "1h" { running.finish() } else { running.wait() };
        assert!(status == 1 && errors.contains(said), "{sync}: {status} {errors}");
        assert_eq!(reply["result"] == "ERROR", sync != "1h");
        assert!(State::read(folder.path("kept")).unwrap().shots() >= 1);
    }
}

#[test]
fn a_stop_tells_of_a_shot_that_waits_in_the_pipe() {
    let folder = Folder::with_program("b(1..50000) :- a.");
    let mut running = folder.start("run p.lp --stream -");
    running.send("a.");
    // The reply is larger than a pipe holds, so the run reads no further shot until it has been taken.
    running.line();
    running.send("c.");
    running.signal("TERM");
    let (status, output, errors) = running.wait();
    assert!(output.contains("Shot: 2") || (status == 1 && errors.contains("before the end of its input")), "{errors}");
}
