//! How grounding is shared among workers. Shares are compared by matches, which do not depend on the clock.

use std::time::Duration;

use overground::{Format, Options, Outcome, Program, Reply, Retain, Session, Shot};

use crate::process::Folder;

fn start(program: &str, options: Options) -> Session {
    Session::new(&Program::parse(program).unwrap(), options).unwrap()
}

fn matches(reply: &Reply) -> Vec<u64> {
    reply.workers().iter().map(|share| share.matches).collect()
}

fn atoms(reply: &Reply) -> Vec<&str> {
    reply.answers()[0].atoms().collect()
}

#[test]
fn large_work_is_shared_evenly_whatever_its_keys_are() {
    let programs = [
        ("many keys", "e(X,X*7\\9973) :- X = 1..40000. p(X,Z) :- e(X,Y), e(Y,Z)."),
        ("no key", "n(1..700). p(X,Y) :- n(X), n(Y), X*Y\\97 = 1."),
        ("one key", "e(0,1..700). e(X,X) :- X = 1..50. p(X,Y) :- e(K,X), e(K,Y), X*Y\\97 = 1."),
        ("few rows with many matches", "e(1..40,1..100). p(X,Y) :- e(K,X), e(K,Y), (K+X*Y)\\97 = 1."),
        ("one long interval", "p(X,X) :- X = 1..400000, X*X\\97 = 1."),
        ("nested intervals", "p(X,Y) :- X = 1..700, Y = 1..700, X*Y\\97 = 1."),
        ("an interval for each row", "n(1..700). p(X,Y) :- n(X), Y = X..X+700, X*Y\\97 = 1."),
    ];
    for (shape, rules) in programs {
        let program = format!("{rules} size(N) :- N = #count {{ X,Y : p(X,Y) }}. #show size/1.");
        let [alone, shared] =
            [1, 4].map(|workers| start(&program, Options::new().workers(workers)).submit(&Shot::change()).unwrap());
        assert_eq!(atoms(&shared), atoms(&alone), "{shape}");
        let (matches, total) = (matches(&shared), matches(&alone)[0]);
        assert!(matches.iter().all(|&share| share > total / 8 && share < total / 2), "{shape}: {matches:?} of {total}");
    }
}

#[test]
fn small_shots_stay_on_the_first_worker_between_large_ones() {
    let program = "far(X,Z) :- e(X,Y), e(Y,Z). hit(Z) :- from(X), far(X,Z). #show hit/1.";
    let mut sessions = [1, 3].map(|workers| start(program, Options::new().workers(workers)));
    let edges =
        |factor: u32| String::from_iter((0..20_000).map(|node| format!("e({node},{}). ", node * factor % 20_011)));
    for factor in [3, 5] {
        let mut shots = vec![Shot::facts(edges(factor))];
        shots.extend((1..5).map(|node| Shot::change().add(format!("from({node})"))));
        for (index, shot) in shots.iter().enumerate() {
            let [alone, shared] = sessions.each_mut().map(|session| session.submit(shot).unwrap());
            assert_eq!(atoms(&shared), atoms(&alone));
            let at_work = matches(&shared).iter().filter(|&&matches| matches > 0).count();
            match index {
                0 => assert_eq!(at_work, 3),
                // It may be taken for one like the shot before.
                1 => {}
                _ => assert_eq!(matches(&shared), [matches(&alone)[0], 0, 0]),
            }
        }
    }
}

#[test]
fn a_thin_recursion_after_large_work_returns_to_the_first_worker() {
    let program = "time(1..30000). on(0). on(T) :- on(T-1), time(T), not stop(T). done :- on(30000). #show done/0.";
    let reply = start(program, Options::new().workers(2)).submit(&Shot::change()).unwrap();
    let matches = matches(&reply);
    assert!(atoms(&reply) == ["done"] && matches[0] > 3 * matches[1] && matches[1] > 0, "{matches:?}");
}

#[test]
fn the_ground_program_does_not_depend_on_the_workers() {
    let program = "
        { at(C,S) : slot(S) } = 1 :- course(C).
        late(C,f(S)) :- at(C,S), S > 20, not excused(C).
        :- at(A,S), at(B,S), A < B, (A*B) \\ 5 = 1.
        :~ late(C,S). [1,C,S]";
    let shots =
        ["course(1..90). slot(1..30).", "course(5..99). slot(1..30). excused(7).", "course(5..99). slot(1..29)."];
    for format in [Format::Aspif, Format::Smodels, Format::Text] {
        let ground = |options: Options| {
            let mut session = start(program, options.retain(Retain::Shots(1)));
            shots.map(|facts| session.ground(&Shot::facts(facts), format).unwrap())
        };
        let alone = ground(Options::new().workers(1));
        assert!(alone[0].lines().count() > 20_000);
        for options in [Options::new().workers(2), Options::new().workers(5).grain(50)] {
            assert!(ground(options) == alone, "{format:?}");
        }
    }
}

#[test]
fn a_deadline_reaches_into_a_runaway_join_on_every_worker() {
    let program = "ok :- go. p :- n(X), n(Y), n(Z), X+Y+Z < 0. q :- m(X), Y = 1..X, Z = 1..X, Y+Z < 0. #show ok/0.";
    let mut session = start(program, Options::new().workers(3).deadline(Duration::from_millis(100)));
    for runaway in ["n(1..3000).", "m(90000000)."] {
        assert_eq!(session.submit(&Shot::facts(runaway)).unwrap().outcome(), Outcome::Unknown);
        let mut replies = (0..600).map(|_| session.submit(&Shot::facts("go.")).unwrap());
        assert_eq!(atoms(&replies.find(|reply| !reply.interrupted()).unwrap()), ["ok"]);
    }
}

/// The sum of the scheduler's counters over the threads of a process. It grows whenever one is given a core.
#[cfg(target_os = "linux")]
fn wake_ups(process: u32) -> u64 {
    let of_thread = |thread: std::io::Result<std::fs::DirEntry>| {
        let times = std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        Some(times.split_whitespace().map(|number| number.parse::<u64>().unwrap()).sum::<u64>())
    };
    std::fs::read_dir(format!("/proc/{process}/task")).unwrap().filter_map(of_thread).sum()
}

#[cfg(target_os = "linux")]
#[test]
fn an_idle_run_does_not_wake() {
    let folder = Folder::with_program("p(X,Y) :- n(X), n(Y), X*Y = 7. #show p/2.");
    let mut engine = folder.start("run p.lp --stream - --format json -w 3");
    for facts in ["n(1..5000).", "n(1..5001)."] {
        engine.shot(facts);
        let is_quiet = |_| {
            let before = wake_ups(engine.child.id());
            std::thread::sleep(Duration::from_millis(200));
            before > 0 && wake_ups(engine.child.id()) == before
        };
        assert!((0..50).any(is_quiet));
    }
}
