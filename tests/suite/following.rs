//! Logs that are followed while they grow, and are rotated and truncated.

use std::io::Write;
use std::process::Command;

use crate::follower::{Follower, PATIENCE};
use crate::process::{BINARY, Folder, atoms};

const LOG: &str = "--records a.log --fact m(v) --state kept";

fn now() -> i64 {
    jiff::Timestamp::now().as_millisecond()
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

#[test]
fn the_wall_clock_goes_on_after_a_restart_and_counts_the_time_in_between() {
    let folder = Folder::with_program("quiet :- beat(_) in [1 h], not beat(_) in [2 sec]. #show quiet/0.");
    let flags = "--records a.log --fact beat(v) --time at --tick 100ms --wall-clock --state kept --sync 1s";
    folder.write("a.log", format!("at,v\n{},1\n", now()));
    let run = Follower::start(&folder, flags);
    run.expect("");
    run.stop();
    std::thread::sleep(std::time::Duration::from_secs(2));
    let (run, started) = (Follower::start(&folder, flags), now());
    let mut replies = std::iter::from_fn(|| run.replies.recv_timeout(PATIENCE).ok());
    assert!(replies.any(|reply| atoms(&reply) == ["quiet"]));
    // A clock that has lost the time in between would never catch up.
    assert!(
        replies.take(300).any(|reply| reply["time"].as_i64().is_some_and(|time| time > started && now() - time < 1900))
    );
}

#[test]
fn a_log_is_known_by_its_given_name_when_a_link_to_its_folder_is_repointed() {
    let (folder, flags) = (Folder::with_program(""), "--records live/a.log --fact m(v) --state kept");
    folder.write("blue/a.log", "v\n1\n");
    folder.point("live", "blue");
    let run = Follower::start(&folder, flags);
    run.expect("m(1)");
    folder.write("green/a.log", "v\n2\n");
    folder.point("live", "green");
    run.expect("m(2)");
    assert_eq!(run.stop(), "");
    folder.append("green/a.log", "3\n");
    folder.write("red/a.log", "v\n4\n");
    folder.point("live", "red");
    let run = Follower::start(&folder, flags);
    ["m(3)", "m(4)"].into_iter().for_each(|wanted| run.expect(wanted));
    assert_eq!(run.stop(), "");
}

#[test]
fn a_neighbour_and_a_writer_that_stays_in_the_old_file_are_reported() {
    let folder = Folder::with_program("");
    folder.write("a.log", "v\n1\n");
    folder.write("a.2.log", "v\n98\n");
    let mut run = Follower::start(&folder, LOG);
    run.expect("m(1)");
    folder.rename("a.log", "a.log.1");
    folder.append("a.2.log", "99\n");
    folder.append("a.log", "v\n2\n");
    run.expect("m(2)");
    run.expect_warning("a.2.log is not read");
    folder.append("a.log.1", "3\n");
    run.expect_warning("a.log.1 has grown");
    folder.rename("a.log.1", "a.log.2");
    folder.rename("a.log", "a.log.1");
    folder.append("a.log", "4\n");
    run.expect("m(4)");
}

#[test]
fn no_half_of_a_line_counts_after_a_truncation() {
    for has_copy in [true, false] {
        let folder = Folder::with_program("");
        folder.write("a.log", "v,w\n1,a\n2");
        let run = Follower::start(&folder, LOG);
        run.expect("m(1)");
        if has_copy {
            folder.write("a.log.1", folder.read("a.log"));
        }
        folder.write("a.log", "34,b\n5,c\n");
        if has_copy {
            run.expect("a.log.1:3");
        }
        run.expect("a.log:1");
        run.expect("m(5)");
    }
}

#[test]
fn zeros_at_the_end_are_waited_for() {
    let folder = Folder::with_program("");
    let mut log = std::fs::File::create(folder.path("a.log")).unwrap();
    log.write_all(b"v\n1\n").unwrap();
    log.set_len(200_000).unwrap();
    let run = Follower::start(&folder, LOG);
    run.expect("m(1)");
    log.write_all(b"2\n3\n").unwrap();
    ["m(2)", "m(3)"].into_iter().for_each(|wanted| run.expect(wanted));
    assert_eq!(run.stop(), "");
}

#[test]
fn a_new_file_that_cannot_be_opened_is_waited_for_also_at_a_restart() {
    let folder = Folder::with_program("");
    folder.write("a.log", "v\n1\n");
    let mut run = Follower::start(&folder, LOG);
    run.expect("m(1)");
    folder.rename("a.log", "a.log.1");
    folder.write("a.log", "");
    folder.permit("a.log", 0o200);
    run.expect_warning("it is waited for");
    folder.append("a.log.1", "2\n");
    run.expect("m(2)");
    folder.permit("a.log", 0o644);
    folder.append("a.log", "3\n");
    run.expect("m(3)");
    run.stop();
    folder.append("a.log", "4\n");
    folder.permit("a.log", 0o200);
    let mut run = Follower::start(&folder, LOG);
    run.expect_warning("it is waited for");
    folder.permit("a.log", 0o644);
    run.expect("m(4)");
}

#[test]
fn a_device_that_is_ahead_of_the_machine_harms_only_its_own_rows() {
    for ahead in [600_000, 86_400_000] {
        let folder = Folder::with_program("");
        folder.write("a.log", format!("at,v\n{},1\n", now()));
        let run = Follower::start(&folder, "--records a.log --fact m(v) --time at");
        run.expect("m(1)");
        folder.append("a.log", String::from_iter((0..5).map(|_| format!("{},9\n", now() + ahead))));
        std::thread::sleep(std::time::Duration::from_millis(100));
        folder.append("a.log", format!("{},2\n", now()));
        (3..8).for_each(|line| run.expect(&format!("a.log:{line}:1: its time")));
        run.expect("m(2)");
    }
}

#[test]
fn a_series_is_followed_into_new_files_and_folders() {
    let (folder, flags) = (Folder::with_program(""), "--records '*/a-*.csv' --fact m(v) --state kept");
    let mut run = Follower::start(&folder, flags);
    run.expect_warning("not there yet");
    for (name, value) in [("d9/a-9.csv", 1), ("d9/a-10.csv", 2), ("d10/a-1.csv", 3)] {
        folder.write(name, format!("v\n{value}\n"));
        run.expect(&format!("m({value})"));
    }
    std::thread::sleep(std::time::Duration::from_millis(20));
    folder.write("d9/a-11.csv", "v\n8\n");
    run.expect_warning("d9/a-11.csv has appeared or changed");
    folder.append("d10/a-1.csv", "4\n");
    run.expect("m(4)");
    run.stop();
    folder.append("d10/a-1.csv", "5\n");
    folder.write("d10/a-2.csv", "6\n");
    let run = Follower::start(&folder, flags);
    ["m(5)", "m(6)"].into_iter().for_each(|wanted| run.expect(wanted));
    assert_eq!(run.stop(), "");
    folder.append("d10/a-2.csv", "7\n");
    folder.permit("d10/a-2.csv", 0o200);
    let mut run = Follower::start(&folder, flags);
    run.expect_warning("it is waited for");
    folder.permit("d10/a-2.csv", 0o644);
    run.expect("m(7)");
    folder.rename("d10/a-2.csv", "d10/old");
    folder.write("d10/a-2.csv", "8\n");
    run.expect_warning("d10/a-2.csv has appeared or changed");
    folder.write("d12/a-1.csv", "");
    folder.permit("d12", 0o300);
    run.expect_warning("cannot list d12");
    folder.permit("d12", 0o755);
}

#[test]
fn a_named_pipe_is_followed_from_writer_to_writer() {
    let folder = Folder::with_program("");
    assert!(Command::new("mkfifo").arg(folder.path("a.log")).status().unwrap().success());
    let run = Follower::start(&folder, "--records a.log --fact m(@row,v)");
    for (text, wanted) in [("v\n7", "m(1,7)"), ("v\n8", "m(2,8)"), ("9", "m(3,9)")] {
        folder.write("a.log", text);
        run.expect(wanted);
    }
    assert!(Command::new("mkfifo").arg(folder.path("new")).status().unwrap().success());
    folder.rename("new", "a.log");
    folder.write("a.log", "6\n");
    run.expect("m(4,6)");
}

#[test]
fn all_the_sources_that_are_promised_can_be_followed_under_the_usual_limit_of_files() {
    let folder = Folder::with_program("#show. #show N : N = #count { V : m(V) }.");
    let start = |limit: &str, count: usize| {
        let sources = (0..count).map(|index| {
            folder.write(&format!("s{index}x"), format!("at,v\n0,{index}\n1000,0\n"));
            format!("--records s{index}x --fact 'm(v)' --time at ")
        });
        let script = format!(
            "ulimit {limit}; exec \"$0\" run p.lp --format json --follow --tick 1s {}",
            String::from_iter(sources)
        );
        Follower::new(Command::new("sh").args(["-c", &script, BINARY]).current_dir(folder.path("")))
    };
    start("-n 1024", 900).expect("900");
    start("-S -n 1024", 1024).expect("1024");
    start("-n 100", 100).expect_warning("ulimit -n");
}

#[test]
fn a_silent_partition_holds_the_others_back_no_longer_than_the_lateness() {
    let folder = Folder::with_program("");
    let mut run = folder
        .start("run p.lp --format json --records - --header p,o,t --fact m(t) --time t --offset p,o --lateness 100ms");
    ["0,0,0", "1,0,1", "0,1,1000", "0,2,2000"].into_iter().for_each(|line| run.send(line));
    for wanted in ["m(0)", "m(1)", "m(1000)"] {
        assert!(run.line().contains(wanted));
    }
}
