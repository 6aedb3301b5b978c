//! Logs that are followed while they grow, are rotated and truncated, and the run is killed.

use std::collections::BTreeMap;
use std::io::BufRead;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::Value;

use crate::process::{Folder, Running, atoms, gzip};
use crate::properties::seeds;

/// Only a test that has failed waits this long.
const PATIENCE: Duration = Duration::from_secs(60);

struct Follower {
    running: Running,
    replies: Receiver<Value>,
}

impl Follower {
    fn start(folder: &Folder, flags: &str) -> Self {
        let mut running = folder.start(&format!("run p.lp --format json --follow {flags}"));
        let ((sender, replies), output) = (channel(), running.output.take().unwrap());
        // A kill may cut the last line short.
        let mut parsed = output.lines().map_while(|line| serde_json::from_str(&line.ok()?).ok());
        std::thread::spawn(move || parsed.try_for_each(|reply| sender.send(reply)));
        Self { running, replies }
    }

    #[track_caller]
    fn expect(&self, wanted: &str) {
        let reply = self.replies.recv_timeout(PATIENCE).expect(wanted);
        assert!(
            atoms(&reply).join(" ") == wanted || reply["error"].as_str().is_some_and(|error| error.starts_with(wanted)),
            "{reply}"
        );
    }

    /// What it has said.
    fn stop(mut self) -> String {
        self.running.signal("TERM");
        let (status, _, errors) = self.running.wait();
        assert!(status < 2, "{errors}");
        errors
    }
}

#[test]
fn a_log_is_followed_through_all_that_can_happen_to_it() {
    let folder = Folder::with_program("");
    folder.write("a.log", "v\n1\n2");
    let run = Follower::start(&folder, "--records a.log --fact m(v)");
    run.expect("m(1)");
    folder.append("a.log", "0\n");
    run.expect("m(20)");
    // The writer goes on in the old file until it is told of the new one.
    folder.rename("a.log", "a.log.1");
    folder.write("a.log", "");
    folder.append("a.log.1", "3\n");
    run.expect("m(3)");
    folder.append("a.log", "4\n");
    run.expect("m(4)");
    folder.write("new", "4\n5\n");
    folder.rename("new", "a.log");
    run.expect("m(5)");
    folder.write("a.log", "\0\0\0\x006\n7777\n");
    run.expect("m(6)");
    run.expect("m(7777)");
    assert!(run.stop().contains("truncated"));
}

#[test]
fn rows_do_not_wait_for_a_wrong_time_or_an_open_quote() {
    let folder = Folder::with_program("");
    folder.write("a.log", "at,v\n0,1\n");
    let run = Follower::start(&folder, "--records a.log --fact m(v) --time at");
    run.expect("m(1)");
    folder.append("a.log", "99000000,9\n");
    for value in 2..5 {
        folder.append("a.log", format!("{value},{value}\n"));
        if value == 4 {
            run.expect("a.log:3");
        }
        run.expect(&format!("m({value})"));
    }
    folder.append("a.log", "5,\"5\n6,6\n7,7\n8,8\n");
    for wanted in ["a.log:7", "m(6)", "m(7)", "m(8)"] {
        run.expect(wanted);
    }
    folder.append("a.log", format!("{},10\n", jiff::Timestamp::now().as_millisecond()));
    run.expect("m(10)");
}

#[test]
fn a_wrong_first_row_of_a_source_harms_no_other_source() {
    let folder = Folder::with_program("");
    folder.write("a.log", "at\n1\n");
    folder.write("b.log", "at\n99000000\n");
    let run = Follower::start(&folder, "--records a.log --fact m(at) --time at --records b.log --fact m(at) --time at");
    run.expect("m(1)");
    // Three rows speak against the wrong one. Its refusal may come before or after the row that follows them.
    let mut refusals = Vec::new();
    for time in 2..7 {
        folder.append("a.log", format!("{time}\n"));
        let mut reply = run.replies.recv_timeout(PATIENCE).unwrap();
        if let Some(error) = reply["error"].as_str() {
            refusals.push(error.to_owned());
            reply = run.replies.recv_timeout(PATIENCE).unwrap();
        }
        assert_eq!(atoms(&reply), [format!("m({time})")]);
    }
    match &refusals[..] {
        [] => run.expect("b.log:2"),
        refusals => assert!(matches!(refusals, [only] if only.starts_with("b.log:2")), "{refusals:?}"),
    }
}

#[test]
fn a_table_is_read_again_unless_it_has_become_bad() {
    let folder = Folder::with_program("");
    folder.write("t", "v\n1\n");
    let run = Follower::start(&folder, "--table t --fact t(v)");
    run.expect("t(1)");
    folder.write("t", "v\n2\n");
    run.expect("t(2)");
    drop(run);
    folder.write("a.log", "v\n1\n");
    let run = Follower::start(&folder, "--table t --fact t(v) --records a.log --fact m(v)");
    run.expect("m(1) t(2)");
    for (table, value, wanted) in [("v\n3\n", 2, "m(2) t(3)"), ("w\n4\n", 3, "m(3) t(3)"), ("\n", 4, "m(4) t(3)")] {
        folder.write("t", table);
        folder.append("a.log", format!("{value}\n"));
        run.expect(wanted);
    }
    assert!(run.stop().contains("stays as it was"));
}

#[test]
fn a_silent_source_holds_the_others_back_no_longer_than_the_lateness() {
    let folder = Folder::with_program("");
    folder.write("a.log", "at\n0\n5000\n");
    let run = Follower::start(
        &folder,
        "--records a.log --fact a(at) --time at --records b.log --fact b(at) --time at --lateness 100ms",
    );
    run.expect("a(0)");
    folder.write("b.log", "at\n4950\n");
    folder.append("a.log", "9000\n");
    run.expect("b(4950)");
    run.expect("a(5000)");
}

/// Writes logs as a logger and logrotate would.
struct Writer<'a> {
    folder: &'a Folder,
    random: fastrand::Rng,
    logs: &'a [&'a str],
    rotations: Vec<usize>,
    /// How far out of order a row may be.
    disorder: i64,
    rows: i64,
    time: i64,
}

impl Writer<'_> {
    fn append(&mut self, log: usize) {
        self.rows += 1;
        self.time += self.random.i64(0..7);
        let line = format!("{},{}\n", self.time - self.random.i64(0..=self.disorder), self.rows);
        let (start, rest) = line.split_at(self.random.usize(..line.len()));
        self.folder.append(self.logs[log], start);
        self.pause();
        self.folder.append(self.logs[log], rest);
    }

    fn pause(&mut self) {
        if self.random.u8(..4) == 0 {
            std::thread::sleep(Duration::from_micros(self.random.u64(..3000)));
        }
    }

    fn rotate(&mut self, log: usize) {
        let (folder, name) = (self.folder, self.logs[log]);
        self.rotations[log] += 1;
        for (number, end) in (1..self.rotations[log]).rev().flat_map(|number| [(number, ""), (number, ".gz")]) {
            let _ = std::fs::rename(
                folder.path(&format!("{name}.{number}{end}")),
                folder.path(&format!("{name}.{}{end}", number + 1)),
            );
        }
        let (first, second) = (format!("{name}.1"), folder.path(&format!("{name}.2")));
        if let Ok(bytes) = std::fs::read(&second)
            && self.random.bool()
        {
            let packed = format!("{name}.2.gz");
            folder.write(&packed, gzip(bytes));
            let file = std::fs::File::options().write(true).open(folder.path(&packed)).unwrap();
            file.set_modified(second.metadata().unwrap().modified().unwrap()).unwrap();
            std::fs::remove_file(second).unwrap();
        }
        if self.random.bool() {
            folder.rename(name, &first);
        } else {
            std::fs::copy(folder.path(name), folder.path(&first)).unwrap();
        }
        self.pause();
        folder.write(name, if self.random.bool() { "at,v\n" } else { "" });
    }
}

fn count_each_row_once(seed: u64) {
    let folder = Folder::with_program("");
    let mut random = fastrand::Rng::with_seed(seed);
    let logs = &["a.log", "b.log"][..random.usize(1..=2)];
    let (ordering, disorder) =
        [("", 0), ("--tick 20ms", 0), ("--lateness 30ms", 30), ("--tick 20ms --lateness 30ms", 30)][seed as usize % 4];
    let sources = logs.iter().map(|log| format!("--records {log} --fact m(v) --time at ")).collect::<String>();
    let flags = format!("{sources} {ordering} --state kept --sync 1s");
    let mut writer = Writer { folder: &folder, random, logs, rotations: vec![0; 2], disorder, rows: 0, time: 1000 };
    for log in logs {
        folder.write(log, "at,v\n");
    }
    // A run knows of rotations from its first stored shot on.
    for time in [0, 500] {
        for log in logs {
            writer.rows += 1;
            folder.append(log, format!("{time},{}\n", writer.rows));
        }
    }
    let mut shots = BTreeMap::new();
    let mut note = |reply: Value| {
        assert!(reply["error"].is_null(), "seed {seed}: {reply}");
        let atoms = Vec::from_iter(atoms(&reply).into_iter().map(String::from));
        let earlier = shots.insert(reply["shot"].as_u64().unwrap(), atoms.clone());
        assert!(earlier.is_none_or(|earlier| earlier == atoms && reply["repeated"] == true), "seed {seed}: {reply}");
        atoms
    };
    let mut run = Some(Follower::start(&folder, &flags));
    note(run.as_ref().unwrap().replies.recv_timeout(PATIENCE).unwrap());
    let mut said = String::new();
    for _ in 0..400 {
        let log = writer.random.usize(..logs.len());
        match (writer.random.u8(..100), run.take()) {
            (0..3, Some(mut killed)) => {
                killed.running.child.kill().unwrap();
                said += &killed.running.wait().2;
                killed.replies.iter().for_each(|reply| _ = note(reply));
            }
            (0..15, None) => run = Some(Follower::start(&folder, &flags)),
            (choice, same) => {
                if choice < 92 {
                    writer.append(log)
                } else {
                    writer.rotate(log)
                }
                run = same;
            }
        }
    }
    let mut run = run.unwrap_or_else(|| Follower::start(&folder, &flags));
    folder.append(logs[0], format!("{},0\n{},-1\n", writer.time + 100, writer.time + 200));
    while let Ok(reply) = run.replies.recv_timeout(PATIENCE) {
        if note(reply).contains(&"m(0)".into()) {
            break;
        }
    }
    run.running.child.kill().unwrap();
    said += &run.running.wait().2;
    let counted: Vec<i64> = shots.values().flatten().map(|atom| atom[2..atom.len() - 1].parse().unwrap()).collect();
    let wrong =
        Vec::from_iter((0..=writer.rows).filter(|row| counted.iter().filter(|&other| other == row).count() != 1));
    assert!(wrong.is_empty(), "seed {seed}: these rows did not count once: {wrong:?}; {said}");
    // A run may start between the two steps of a rotation.
    assert!(said.lines().all(|line| line.contains("is not there yet")), "seed {seed}: {said}");
}

#[test]
fn each_row_counts_once_through_rotations_truncations_and_kills() {
    seeds(12).for_each(count_each_row_once);
}
