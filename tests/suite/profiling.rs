//! `--stats`, `--profile`, `--histogram-log`, `--rate` and `report`.

use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use crate::process::{Folder, replies};

const PROGRAM: &str = "{ x(N) } :- n(N), N != \"</td><script>\".";

#[test]
fn stats_reach_the_replies_the_summary_the_log_and_the_page() {
    let folder = Folder::with_program(PROGRAM);
    let call = "run p.lp --stream - --format json --stats --profile profile --histogram-log log --retain none -w 2";
    let (_, output, summary) = folder.run(call, "n(1..3).\nn(3..4).\noops\n");
    let stats = &replies(output)[1]["stats"];
    assert_eq!(
        [&stats["facts"]["arrived"], &stats["facts"]["left"], &stats["opt"]["rules"], &stats["opt"]["forgotten"]],
        [1, 2, 2, 2]
    );
    assert!(stats["latency_us"]["total"].as_u64() >= stats["latency_us"]["dataflow"].as_u64().max(Some(1)));
    let workers = stats["workers"].as_array().unwrap();
    assert!(workers.len() == 2 && workers[0]["matches"].as_u64() > Some(0) && workers[1]["matches"] == 0, "{stats}");
    assert!(
        ["p99.9", "handoff", "Work by worker", "the 2 after it", "p.lp:1:1"].iter().all(|part| summary.contains(part)),
        "{summary}"
    );

    let log = folder.read("log");
    let intervals = IntervalLogIterator::new(log.as_bytes()).filter_map(|entry| match entry.unwrap() {
        LogEntry::Interval(interval) => Some(interval.tag().map(|tag| tag.to_string())),
        _ => None,
    });
    let tags: Vec<_> = intervals.collect();
    assert!(tags.contains(&None) && tags.contains(&Some("solve".into())));

    assert_eq!(replies(folder.read("profile")).len(), 3);
    assert_eq!(folder.run("report profile --out page.html", "").0, 0);
    let page = folder.read("page.html");
    assert_eq!(page.matches("<svg").count(), 4);
    assert!(page.contains("Work by worker") && page.contains("<td>100%</td>"), "{page}");
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script") && !page.contains("http"), "{page}");
}

#[test]
fn a_rate_counts_the_wait_behind_a_slow_shot() {
    let folder = Folder::with_program(PROGRAM);
    let replies =
        replies(folder.run("run p.lp --stream - --format json --stats --rate 1000000", "n(1..500).\nn(1).\n").1);
    let latency = |shot: usize, phase: &str| replies[shot]["stats"]["latency_us"][phase].as_u64().unwrap();
    assert!(latency(1, "wait") + 2 >= latency(0, "total") && latency(1, "total") > latency(1, "wait"));
}

#[test]
fn the_page_of_a_long_run_stays_small_and_keeps_its_worst_shot() {
    let folder = Folder::new();
    let line = |shot| {
        format!(
            "{{\"shot\":{shot},\"latency_us\":{{\"total\":{}}}}}\n",
            if shot == 77_777 { 987_654 } else { 100 + shot % 50 }
        )
    };
    folder.write("profile", (1..=100_000).map(line).collect::<String>() + "{\"shot\":10");
    assert_eq!(folder.run("report profile --out page.html", "").0, 0);
    let page = folder.read("page.html");
    assert!(page.len() < 300_000 && page.contains("<td>77777</td><td>987.654</td>") && page.contains("100000 shots"));
}
