//! Sessions that go on after a crash.

use std::collections::BTreeMap;
use std::path::Path;
#[cfg(unix)]
use std::process::Command;
use std::time::Duration;

use overground::{ErrorKind, Options, Program, Session, Shot, State, Window};
use serde_json::json;

use crate::process::{BINARY, Folder, Running, replies};
use crate::time::lines;

#[test]
fn numbered_lines_count_once_and_leave_no_gap() {
    let folder = Folder::with_program("");
    let send = |numbers: &[u8]| {
        let input: String = numbers.iter().map(|n| format!("{{\"shot\": {n}, \"add\": [\"a({n})\"]}}\n")).collect();
        lines(&folder, "--stream - --state kept", &input)
    };
    assert_eq!(send(&[1]), ["a(1)"]);
    let lines = send(&[1, 3, 2]);
    assert!(lines[0] == "SKIPPED" && lines[1].contains("gap") && lines[2] == "a(1) a(2)", "{lines:?}");
    assert_eq!(
        replies(folder.run("state kept --facts", "").1),
        [json!({"format": 3, "shots": 2, "standing": 2, "facts": ["a(1)", "a(2)"]})]
    );
}

#[test]
fn a_stored_event_ends_although_a_refused_shot_restates_it() {
    let folder = Folder::with_program("big(X*X) :- boom(X). r(X) :- f(X) always in [1]. s(X) :- f(X) in {1}.");
    let flags = "--stream s --state kept";
    let first = "{\"events\": [\"f(1)\"]}\n";
    folder.write("s", first);
    lines(&folder, flags, "");
    let refused = r#"{"add": ["f(1)"], "events": ["boom(4000000000)"]}"#;
    folder.write("s", format!("{first}{{\"try\": true}}\n{refused}\n{}", "{}\n".repeat(4)));
    let lines = lines(&folder, flags, "");
    assert!(lines[2..] == ["s(1)", "", "", ""], "{lines:?}");
}

#[test]
fn a_file_goes_on_where_it_was_unless_it_has_changed() {
    let folder = Folder::with_program("b(X) :- a(X) in [1]. #show b/1.");
    let flags = "--records r --fact a(v) --time t --tick 1ms --state kept";
    folder.write("r", "t,v\n1,1\n2,2\n");
    assert_eq!(lines(&folder, flags, ""), ["b(1)", "b(1) b(2)"]);
    folder.write("r", "t,v\n1,1\n2,2\n4,4\n");
    assert_eq!(lines(&folder, flags, ""), ["b(2)", "b(4)"]);
    folder.write("r", "t,v\n1,1\n2,9\n4,4\n5,5\n");
    let (status, _, errors) = folder.run(&format!("run p.lp {flags}"), "");
    assert!(status == 2 && errors.contains("no longer starts"), "{errors}");
}

#[test]
fn new_rules_apply_to_the_stored_facts() {
    let folder = Folder::with_program("x :- old(_) in [2], gone.");
    lines(&folder, "--stream - --state kept", "old(1). gone. new(f(\"s\")). -neg(2).\n");
    folder.write("p.lp", "y(X) :- new(X).");
    let (_, output, errors) = folder.run("run p.lp --state kept", "");
    assert!(output.contains("Shot: 2\nAnswer: 1\n-neg(2) gone new(f(\"s\")) old(1) y(f(\"s\"))\n"), "{output}");
    assert!(
        errors.contains("facts of `gone/0` stay") && errors.contains("no rule reads `old(_) in [2]` any more"),
        "{errors}"
    );
    assert_eq!(folder.run("run p.lp --state kept", "").2, "");
}

fn files(folder: &Path) -> BTreeMap<String, Vec<u8>> {
    let entries = std::fs::read_dir(folder).unwrap().map(Result::unwrap);
    entries.map(|entry| (entry.file_name().into_string().unwrap(), std::fs::read(entry.path()).unwrap())).collect()
}

fn open(folder: &Path) -> Result<Session, overground::Error> {
    Session::new(&Program::parse("").unwrap(), Options::new().state(folder).sync(Duration::from_secs(1)))
}

#[test]
fn a_folder_that_is_newer_busy_or_foreign_is_left_untouched() {
    let folder = Folder::with_program("");
    let _busy = open(&folder.path("busy")).unwrap();
    drop(open(&folder.path("newer")));
    folder.write("newer/format", "overground state 4\n");
    folder.write("foreign/notes.txt", "mine");
    for (name, cause) in [("busy", "in use"), ("newer", "newer release"), ("foreign", "not a state folder")] {
        let before = files(&folder.path(name));
        let (status, _, errors) = folder.run(&format!("run p.lp --state {name}"), "");
        assert!(status == 2 && errors.contains(cause), "{errors}");
        assert_eq!(files(&folder.path(name)), before);
    }
}

#[test]
fn any_name_is_a_folder() {
    let folder = Folder::with_program("");
    for name in ["file:x", "a?mode=memory#b", "100%41 é", ":memory:"] {
        assert_eq!(lines(&folder, &format!("--stream - --state '{name}'"), "a.\n"), ["a"]);
        assert_eq!(State::read(folder.path(name)).unwrap().standing(), 1, "{name}");
    }
}

#[test]
fn a_locked_folder_is_read_and_is_not_called_damaged() {
    let folder = Folder::with_program("");
    lines(&folder, "--stream - --state kept", "a.\n");
    let other = rusqlite::Connection::open(folder.path("kept/shots.sqlite")).unwrap();
    other.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE").unwrap();
    assert_eq!(replies(folder.run("state kept", "").1)[0]["shots"], 1);
    let (status, _, errors) = folder.run("run p.lp --state kept", "");
    assert!(status == 2 && errors.contains("locked") && !errors.contains("damaged"), "{errors}");
}

#[cfg(unix)]
#[test]
fn a_folder_that_may_only_be_read_is_read() {
    use std::os::unix::fs::PermissionsExt;
    use std::os::unix::process::CommandExt;

    let permit = |path: &Path, mode| std::fs::set_permissions(path, std::fs::Permissions::from_mode(mode)).unwrap();
    // Root may write anywhere, so it runs a copy that another user can reach.
    let copy = Folder::new();
    permit(&copy.path(""), 0o755);
    assert!(std::process::Command::new("cp").arg(BINARY).arg(copy.path("overground")).status().unwrap().success());
    for left in [&[][..], &["shots.sqlite-wal"], &["shots.sqlite-wal", "shots.sqlite-shm"]] {
        let folder = Folder::with_program("");
        let mut running = folder.start("run p.lp --stream - --format json --state kept");
        running.shot("a.");
        if left.is_empty() {
            running.finish();
        }
        drop(running);
        if left.len() == 1 {
            std::fs::remove_file(folder.path("kept/shots.sqlite-shm")).unwrap();
        }
        files(&folder.path("kept")).keys().for_each(|name| permit(&folder.path("kept").join(name), 0o444));
        [folder.path("kept"), folder.path("")].iter().for_each(|path| permit(path, 0o555));
        let call = |words: [&str; 2]| {
            let mut command = std::process::Command::new(copy.path("overground"));
            if nix::unistd::geteuid().is_root() {
                command.uid(65534);
            }
            command.args(words).current_dir(folder.path("")).output().unwrap()
        };
        let (inspected, run) = (call(["state", "kept"]), call(["p.lp", "--state=kept"]));
        [folder.path("kept"), folder.path("")].iter().for_each(|path| permit(path, 0o755));
        assert_eq!(replies(&inspected.stdout), [json!({"format": 3, "shots": 1, "standing": 1})], "{inspected:?}");
        assert!(String::from_utf8_lossy(&run.stderr).contains("cannot write"), "{run:?}");
    }
}

/// The ways in which a run with one shot at the time 2000 may have left `kept`.
#[cfg(unix)]
const ENDS: [&str; 4] = ["ended", "killed", "killed, without the index", "running"];

/// A folder whose state anyone may write to. Under root it is of one user, and the binary is a copy that all can reach.
#[cfg(unix)]
struct Shared(Folder);

#[cfg(unix)]
impl Shared {
    const OWNER: u32 = 65534;
    const OTHER: u32 = 65533;
    const RUN: &str = "run p.lp --stream - --format json --state kept";

    fn new() -> Self {
        let shared = Self(Folder::with_program(""));
        assert!(Command::new("cp").arg(BINARY).arg(shared.0.path("overground")).status().unwrap().success());
        [("", 0o755), ("p.lp", 0o644), ("overground", 0o755)]
            .iter()
            .for_each(|&(name, mode)| shared.permit(name, mode));
        shared
    }

    fn permit(&self, name: &str, mode: u32) {
        std::fs::set_permissions(self.0.path(name), std::os::unix::fs::PermissionsExt::from_mode(mode)).unwrap();
    }

    /// Only root can be another user.
    fn start(&self, user: u32, arguments: &str) -> Running {
        use std::os::unix::process::CommandExt;

        let mut command = Command::new(self.0.path("overground"));
        if nix::unistd::geteuid().is_root() {
            command.uid(user).gid(user);
        }
        Running::new(command.args(arguments.split(' ')).current_dir(self.0.path("")))
    }

    /// Makes a new state, and returns its run if that goes on.
    fn leave(&self, end: &str) -> Option<Running> {
        let _ = std::fs::remove_dir_all(self.0.path("kept"));
        std::fs::create_dir(self.0.path("kept")).unwrap();
        self.permit("kept", 0o777);
        let mut running = self.start(Self::OWNER, Self::RUN);
        running.shot(r#"{"time": 2000}"#);
        if end == "ended" {
            running.finish();
        }
        let running = (end == "running").then_some(running);
        if end.ends_with("index") {
            std::fs::remove_file(self.0.path("kept/shots.sqlite-shm")).unwrap();
        }
        self.names().iter().for_each(|name| self.permit(&format!("kept/{name}"), 0o644));
        running
    }

    fn names(&self) -> Vec<String> {
        files(&self.0.path("kept")).into_keys().collect()
    }

    #[track_caller]
    fn check_owner_goes_on(&self, running: Option<Running>) {
        let mut running = running.unwrap_or_else(|| self.start(Self::OWNER, Self::RUN));
        assert_eq!(running.shot(r#"{"time": 3000}"#)["result"], "SATISFIABLE");
        assert_eq!(running.finish().0, 0);
    }
}

#[cfg(unix)]
#[test]
fn reading_leaves_no_file_behind() {
    let shared = Shared::new();
    for end in ENDS {
        let running = shared.leave(end);
        let before = shared.names();
        for user in [Shared::OTHER, Shared::OWNER, 0] {
            let (_, output, errors) = shared.start(user, "state kept").finish();
            assert_eq!((&replies(output)[0]["shots"], shared.names()), (&json!(1), before.clone()), "{end}: {errors}");
        }
        shared.check_owner_goes_on(running);
    }
}

#[cfg(unix)]
#[test]
fn a_rewind_does_not_lock_the_owner_out() {
    let shared = Shared::new();
    for (end, user) in ENDS[..3].iter().flat_map(|end| [Shared::OTHER, Shared::OWNER, 0].map(|user| (end, user))) {
        shared.leave(end);
        shared.permit("kept/progress", 0o666);
        let before = shared.names();
        let (status, _, errors) = shared.start(user, "state kept --rewind 1000").finish();
        if user == Shared::OTHER && nix::unistd::geteuid().is_root() {
            assert!(status == 2 && errors.contains("belongs to"), "{end}: {errors}");
            let (status, _, errors) = shared.start(user, Shared::RUN).finish();
            assert!(status == 2 && errors.contains("cannot write"), "{end}: {errors}");
            assert_eq!(shared.names(), before);
        } else {
            assert_eq!((status, State::read(shared.0.path("kept")).unwrap().time()), (0, Some(1000)), "{errors}");
        }
        shared.check_owner_goes_on(None);
    }
}

#[cfg(unix)]
#[test]
fn reading_is_sound_while_runs_come_and_go() {
    use std::os::unix::fs::MetadataExt;

    let shared = Shared::new();
    shared.leave("ended");
    let kept = shared.0.path("kept");
    let owner = kept.join("format").metadata().unwrap().uid();
    std::thread::scope(|scope| {
        let runs = scope.spawn(|| (0..30).for_each(|_| shared.check_owner_goes_on(None)));
        let mut shots = 0;
        while !runs.is_finished() {
            let (status, output, errors) = shared.start(Shared::OTHER, "state kept").finish();
            assert_eq!(status, 0, "{errors}");
            let read = [replies(output)[0]["shots"].as_u64().unwrap(), State::read(&kept).unwrap().shots()];
            assert!([shots, read[0], read[1]].is_sorted());
            shots = read[1];
            let mut files = kept.read_dir().unwrap().filter_map(|entry| entry.ok()?.metadata().ok());
            assert!(files.all(|file| file.uid() == owner));
        }
    });
}

#[test]
fn a_damaged_store_is_never_read_as_a_shorter_one() {
    let folder = Folder::with_program("#show.");
    let mut running = folder.start("run p.lp --stream - --format json --state kept");
    (0..30).for_each(|n| _ = running.shot(&json!({"add": [format!("a({n},1..99)")]}).to_string()));
    drop(running);
    let whole = files(&folder.path("kept"));
    for (damaged, bytes) in whole.iter().filter(|(name, _)| !name.ends_with("-shm")) {
        for length in [0, bytes.len() / 2, bytes.len() - 2] {
            let copy = Folder::new();
            whole
                .iter()
                .for_each(|(name, bytes)| copy.write(name, if name == damaged { &bytes[..length] } else { bytes }));
            match open(&copy.path("")) {
                // The journal may still have all that was cut from the database.
                Ok(session) => assert_eq!(session.shots(), 30, "{damaged} at {length}"),
                Err(error) => assert!(
                    error.kind() == ErrorKind::State && error.to_string().contains(damaged.as_str()),
                    "{damaged}: {error}"
                ),
            }
        }
    }
}

#[cfg(unix)]
#[test]
fn a_failed_write_refuses_the_shot_and_loses_nothing() {
    let folder = Folder::with_program("#show. #show N : N = #count { X : a(X) }.");
    let script = "trap '' XFSZ; ulimit -f 400; exec \"$0\" run p.lp --stream - --format json --state kept";
    let mut running =
        Running::new(std::process::Command::new("sh").args(["-c", script, BINARY]).current_dir(folder.path("")));
    running.shot(r#"{"add": ["a(1)"]}"#);
    let refused = running.shot(r#"{"add": ["a(1..300000)"]}"#);
    assert!(refused["error"].as_str().unwrap().contains("cannot store the shot"), "{refused}");
    assert_eq!(running.shot(r#"{"shot": 2, "add": ["a(2)"]}"#)["answers"][0]["atoms"], json!(["2"]));
    drop(running);
    assert_eq!(State::read(folder.path("kept")).unwrap().standing(), 2);
}

#[test]
fn the_folder_stays_small_however_long_the_stream() {
    let folder = Folder::new();
    let options = Options::new().state(folder.path("")).sync(Duration::from_secs(1)).window("a", 2, Window::Shots(2));
    let mut session = Session::new(&Program::parse("#show.").unwrap(), options).unwrap();
    (0..1500).for_each(|n| _ = session.submit(&Shot::change().add(format!("a({n},1..300)"))).unwrap());
    assert!(files(&folder.path("")).values().map(Vec::len).sum::<usize>() < 2_000_000);
}

/// Each folder in `tests/states` was written by the release that brought its format, from `shots.jsonl`.
#[test]
fn what_a_release_stored_still_opens() {
    ["format-1", "format-2", "format-3"].into_iter().for_each(check_stored);
}

fn check_stored(format: &str) {
    let states = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/states");
    let folder = Folder::with_program(&std::fs::read_to_string(states.join("program.lp")).unwrap());
    files(&states.join(format)).iter().for_each(|(name, bytes)| folder.write(&format!("kept/{name}"), bytes));
    let flags = "run p.lp --stream - --format json --changes --window w/1=3 --window v/1=4s";
    let more = "{\"time\": 5000}\n{\"time\": 6000}\n{\"time\": 9000}\n";
    let unbroken = folder.run(flags, &(std::fs::read_to_string(states.join("shots.jsonl")).unwrap() + more)).1;
    let (_, output, errors) = folder.run(&format!("{flags} --state kept"), more);
    assert!(output.lines().count() == 3 && unbroken.ends_with(&output) && errors.is_empty(), "{output}{errors}");
    let state = State::read(folder.path("kept")).unwrap();
    assert_eq!((state.format(), state.shots()), (3, unbroken.lines().count() as u64));
}

/// The folder has counted the offsets 7 and 8 of partition 0, and has 9 in an open tick.
#[test]
fn stored_offsets_still_open() {
    let folder = Folder::with_program("");
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/states/format-2-offsets");
    files(&stored).iter().for_each(|(name, bytes)| folder.write(&format!("kept/{name}"), bytes));
    let flags = "--records - --fact m(o) --offset o --time t --tick 1s --state kept";
    folder.outcome(flags, "o,t\n7,1000\n8,1500\n9,2000\n10,2500\n").check("m(9) m(10)", 0, &[]);
}

/// The folders hold the first shot of `questions.jsonl`, which has a reason of each kind, and both, of which the second has a conflict.
#[test]
fn stored_reasons_and_conflicts_still_open() {
    let stored = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/states");
    let folder = Folder::with_program(&std::fs::read_to_string(stored.join("questions.lp")).unwrap());
    let lines = std::fs::read_to_string(stored.join("questions.jsonl")).unwrap();
    let fresh = crate::process::replies(folder.run("run p.lp --stream - --format json --why", &lines).1);
    for (shot, name) in [(1, "format-2-reasons"), (2, "format-2-conflict")] {
        files(&stored.join(name)).iter().for_each(|(file, bytes)| folder.write(&format!("{name}/{file}"), bytes));
        let (_, output, said) =
            folder.run(&format!("run p.lp --stream - --format json --state {name}"), &format!("{{\"shot\": {shot}}}"));
        assert_eq!(crate::process::replies(output)[0]["reply"], fresh[shot - 1], "{said}");
    }
}
