//! The library's run loop, and replies that can be replayed.

use std::io::Read;
use std::ops::ControlFlow;

use fastrand::Rng;
use overground::{Input, Options, Profiling, Program, Records, Run, RunEnd, Session, Shots, Sources};
use serde_json::json;

use crate::process::{Folder, replies};

/// Each has many answers, and reads `e/2`.
const PROGRAMS: [&str; 5] = [
    "{ c(X,1..4) } = 1 :- X = 1..150. :- e(X,Y), c(X,C), c(Y,C). #show c/2.",
    // Each answer depends on the one before.
    "{ c(X,1..5) } = 1 :- X = 1..150. :- e(X,Y), c(X,C), c(Y,C). :- c(X,C), c(X,C) in {1}, X < 9. #show c/2.",
    // Its optimum takes more than a brief search.
    "{ on(1..44) }. :~ e(A,B), X = A\\44+1, Y = B\\44+1, A < 50, on(X), on(Y). [1,A,B]
     :~ e(A,B), X = A\\44+1, Y = B\\44+1, A < 50, not on(X), not on(Y). [1,A,B] #show on/1.",
    // It has many components, of which some have no answer now and then.
    "{ c(X,f(Y),1..3) } = 1 :- e(X,Y). :- c(X,f(Y),C), C = (X+Y)\\3+1. :- c(X,f(Y),_), e(X,Y), X+Y = 100, X < 20. #show c/3.",
    // Its kept solver is dropped, and the ids of its atoms are used again.
    "v(f(X,Y)) :- e(X,Y). { s(g(V)) : v(V) } = 2. #show s/1.",
];

/// A graph, and then shots that each replace some of its edges, and now and then all. One is refused.
fn changing_graph(shots: usize) -> String {
    let mut rng = Rng::with_seed(1);
    let mut edge = || {
        let from = rng.u8(1..150);
        format!("e({from},{})", rng.u8(from + 1..=150))
    };
    let mut edges = Vec::new();
    let line = |shot: usize| {
        edges.truncate(if shot.is_multiple_of(6) { 0 } else { 247 });
        edges.splice(..0, (edges.len()..250).map(|_| edge()));
        format!("{}\n", if shot == 7 { json!({"add": ["e(1,"]}) } else { json!({"facts": edges}) })
    };
    (0..shots).map(line).collect()
}

#[test]
fn a_reproducible_run_gives_one_output_on_any_number_of_workers() {
    let stream = changing_graph(30);
    for program in PROGRAMS {
        let folder = Folder::with_program(program);
        folder.write("stdin", &stream);
        let calls = [
            "-w1 --stream -",
            "-w2 --stream stdin",
            "-w3 --stream -",
            "-w2 --grain 8 --stream -",
            "-w3 --grain 8 --stream stdin",
        ];
        let outputs =
            calls.map(|flags| folder.run(&format!("run p.lp --format json --reproducible {flags}"), &stream).1);
        let answered = replies(&outputs[0]).into_iter().filter(|reply| reply["answers"][0].is_object());
        assert!(answered.count() > 5, "{}", outputs[0]);
        for (flags, output) in calls.iter().zip(&outputs) {
            assert!(*output == outputs[0], "{flags}: {program}");
        }
    }
    let (status, _, errors) = Folder::with_program("").run("run p.lp --reproducible -t 2", "");
    assert!(status == 2 && errors.contains("`--reproducible`"), "{errors}");
}

fn start(options: Options, profiling: Profiling) -> Run {
    Run::new(Session::new(&Program::parse("").unwrap(), options).unwrap(), profiling)
}

#[test]
fn a_run_is_measured_and_repeats_the_reply_that_it_broke_off_at() {
    let folder = Folder::new();
    folder.write("shots", "a.\nb.\nc.\n");
    let shots = || Sources::new().stream(folder.path("shots")).open().unwrap();
    let mut numbers = Vec::new();
    for (last, wanted) in [(2, RunEnd::BrokenOff), (0, RunEnd::Finished)] {
        let profiling = Profiling::new().profile(folder.path("profile")).unwrap().metrics("127.0.0.1:0").unwrap();
        let mut run = start(Options::new().state(folder.path("kept")), profiling);
        let end = run.replay(shots(), |replied| {
            numbers.push(replied.as_ref().unwrap().shot());
            if numbers.last() == Some(&last) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        assert_eq!(end.unwrap(), wanted);
        let (mut client, mut page) =
            (std::net::TcpStream::connect(run.profiling().metrics_address().unwrap()).unwrap(), String::new());
        std::io::Write::write_all(&mut client, b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
        client.read_to_string(&mut page).unwrap();
        assert!(page.contains(&format!(r#"overground_shots_total{{result="SATISFIABLE"}} {}"#, last.max(1))), "{page}");
        run.close().unwrap();
    }
    assert_eq!(numbers, [1, 2, 2, 3]);
    assert_eq!(replies(std::fs::read(folder.path("profile")).unwrap())[0]["shot"], 3);
}

#[test]
fn a_stop_ends_a_wait_for_input_and_leaves_the_rest_of_a_file() {
    let folder = Folder::new();
    folder.write("a.log", "v\n1\n");
    folder.write("shots", "a.\nb.\nc.\nd.\ne.\n");
    let followed = Sources::new().records(folder.path("a.log"), Records::new().fact("m(v)")).follow(true);
    let recorded = Sources::new().stream(Input::from(folder.path("shots")));
    for (sources, wanted) in [(followed, RunEnd::Finished), (recorded, RunEnd::Stopped)] {
        let (mut run, shots): (_, Shots) = (start(Options::new(), Profiling::new()), sources.open().unwrap());
        let (stop, mut count) = (run.stop_handle(), 0);
        let end = run.replay(shots, |_| {
            count += 1;
            stop.stop();
            ControlFlow::Continue(())
        });
        assert_eq!((end.unwrap(), count), (wanted, 1));
    }
}

#[test]
fn each_reply_of_shots_that_have_shared_a_sync_comes_once_after_restarts() {
    let (folder, program) = (tempfile::tempdir().unwrap(), Program::parse("b(X) :- a(X). #show b/1.").unwrap());
    let stream = folder.path().join("stream");
    let line = |number: u64| if number == 20 { "a(.\n".into() } else { format!("a({number}).\n") };
    std::fs::write(&stream, String::from_iter((1..=60).map(line))).unwrap();
    let mut seen = Vec::new();
    for most in [3, 4, 18, 19, 45, 61] {
        let session = Session::new(&program, Options::new().state(folder.path().join("state"))).unwrap();
        let end =
            Run::new(session, Profiling::new()).replay(Sources::new().stream(&stream).open().unwrap(), |replied| {
                if seen.len() == most {
                    return ControlFlow::Break(());
                }
                seen.push(
                    replied.as_ref().ok().map(|reply| (reply.shot(), String::from_iter(reply.answers()[0].atoms()))),
                );
                ControlFlow::Continue(())
            });
        assert_eq!(end.unwrap(), if most > 60 { RunEnd::Finished } else { RunEnd::BrokenOff });
    }
    assert_eq!(seen, Vec::from_iter((1..=60).map(|shot| (shot != 20).then(|| (shot, format!("b({shot})"))))));
}
