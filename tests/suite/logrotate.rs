//! The real `logrotate`, in each of its modes, under a follower that is not root.

use std::collections::BTreeMap;
use std::io::Write;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use crate::follower::{Follower, PATIENCE};
use crate::process::{Folder, atoms};

const ROTATIONS: usize = 200;

const MODES: [&str; 11] = [
    "create 644",
    "nocreate",
    "create 644\ncompress",
    "create 644\ncompress\ndelaycompress",
    "create 644\ndateext\ndateformat -%Y%m%d-ROUND",
    "create 644\nextension .log\ncompress\ndelaycompress",
    "create 644\nolddir old\ncreateolddir 755",
    "renamecopy",
    "copy",
    "copytruncate",
    "copytruncate\ncompress",
];

fn rotate(mode: &str) {
    let folder = Folder::with_program("");
    folder.write("logs/a.log", "v\n0\n");
    let run = Follower::start(&folder, "--records logs/a.log --fact m(v) --state kept --sync 1s");
    run.expect("m(0)");
    // logrotate itself loses what is written between a copy and the truncation, and to a file that it is packing.
    let loses_rows = mode.contains("cop") || mode.ends_with("\ncompress");
    let (pause, is_done) = (Mutex::new(()), AtomicBool::new(false));
    let write = || {
        let rows = (1..).take_while(|_| !is_done.load(Relaxed)).filter(|row| {
            std::thread::sleep(Duration::from_micros(500));
            let _pause = pause.lock().unwrap();
            // A file that is made here would race with the one that logrotate creates.
            let file = std::fs::File::options()
                .append(true)
                .create(!mode.starts_with("create"))
                .open(folder.path("logs/a.log"));
            file.and_then(|mut file| file.write_all(format!("{row}\n").as_bytes())).is_ok()
        });
        Vec::<usize>::from_iter(rows)
    };
    let mut rows = std::thread::scope(|scope| {
        let writer = scope.spawn(write);
        for round in 0..ROTATIONS {
            let mode = mode.replace("ROUND", &format!("{round:03}"));
            let log = folder.path("logs/a.log");
            folder.write("rules", format!("{} {{\nrotate {ROTATIONS}\nmissingok\n{mode}\n}}\n", log.display()));
            std::thread::sleep(Duration::from_millis(round as u64 % 7));
            let _pause = loses_rows.then(|| pause.lock().unwrap());
            let done = Command::new("logrotate")
                .args(["--force", "--state", "status", "rules"])
                .current_dir(folder.path(""))
                .output();
            if !done.as_ref().is_ok_and(|done| done.status.success()) {
                is_done.store(true, Relaxed);
                panic!("{mode}: {done:?}");
            }
        }
        is_done.store(true, Relaxed);
        writer.join().unwrap()
    });
    rows.push(rows.last().unwrap() + 1_000_000);
    folder.append("logs/a.log", format!("{}\n", rows.last().unwrap()));
    let mut counts = BTreeMap::<usize, usize>::new();
    while !counts.contains_key(rows.last().unwrap()) {
        let reply = run.replies.recv_timeout(PATIENCE).expect(mode);
        let atom = *atoms(&reply).first().unwrap_or_else(|| panic!("{mode}: {reply}"));
        *counts.entry(atom[2..atom.len() - 1].parse().unwrap()).or_default() += 1;
    }
    let (said, missing) = (run.stop(), Vec::from_iter(rows.iter().filter(|row| !counts.contains_key(row))));
    assert!(counts.values().all(|&count| count == 1), "{mode}: {said}");
    // A row can slip into the old file after the follower has left it, and files in another folder are not looked for.
    let is_reported = said.contains("has grown") || (mode.contains("olddir") && said.contains("another folder"));
    assert!(missing.is_empty() || is_reported, "{mode}: the rows {missing:?} are missing; {said}");
    println!("{mode:?}: {} counted, {} reported; {said}", counts.len(), missing.len());
    assert!(counts.len() > 20, "{mode}");
}

#[test]
#[ignore = "needs logrotate"]
fn real_logrotate_leaves_each_row_counted_once_or_reported() {
    MODES.into_iter().for_each(rotate);
}
