//! Clusters of real processes on loopback.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicU16, Ordering};

use serde_json::Value;

use crate::oracle::Case;
use crate::process::{Folder, Running};

const GRAPH: &str = "
    reach(X,n(X,\"from\")) :- start(X).
    reach(Y,n(Y,S)) :- reach(X,n(_,S)), arc(X,Y).
    size(N) :- N = #count { T : reach(_,T) }.
    { pick(T) : reach(X,T), end(X) } = 1.
    #show size/1. #show pick/1.";

/// Ports come from below the range that the system hands out, so that no other connection takes one.
pub fn write_hosts(folder: &Folder, processes: usize) -> Vec<String> {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let candidate = || {
        format!(
            "127.0.0.1:{}",
            10_000 + (std::process::id() % 100) as u16 * 200 + NEXT.fetch_add(1, Ordering::Relaxed) % 200
        )
    };
    let hosts: Vec<_> =
        std::iter::repeat_with(candidate).filter(|host| TcpListener::bind(host).is_ok()).take(processes).collect();
    folder.write("hosts", hosts.join("\r\n"));
    folder.write("secret", "sesame\n");
    hosts
}

fn member(folder: &Folder, process: usize, flags: &str) -> Running {
    folder.start(&format!("run {flags} --stream - --format json -n 0 --hosts hosts --process {process}"))
}

fn cluster(folder: &Folder, processes: usize, flags: &str) -> Vec<Running> {
    write_hosts(folder, processes);
    (0..processes).map(|process| member(folder, process, &format!("p.lp --secret-file secret {flags}"))).collect()
}

fn sorted(mut reply: Value) -> Value {
    reply["answers"].as_array_mut().into_iter().for_each(|answers| answers.sort_by_key(Value::to_string));
    reply
}

#[test]
fn a_cluster_takes_assumptions_and_refuses_to_give_reasons() {
    let folder = Folder::with_program("even(X) :- n(X), X\\2 = 0. { pick(X) : even(X) } = 1. #show pick/1.");
    let mut members = cluster(&folder, 2, "--workers 2");
    let (leader, mut alone) = (&mut members[0], folder.start("run p.lp --stream - --format json -n 0"));
    let assuming = (0..12).flat_map(|n| [format!("even({n})"), format!("not even({n})"), format!("pick({n})")]);
    agree(leader, &mut alone, assuming.map(|literal| format!(r#"{{"add": ["n(1..9)"], "assume": ["{literal}"]}}"#)));
    assert!(leader.shot(r#"{"ask": ["even(2)"]}"#)["error"].as_str().unwrap().contains("not supported in a cluster"));
}

#[test]
fn a_cluster_runs_the_built_in_functions_the_statistics_and_the_windows_by_key() {
    let folder = Folder::with_program(
        r#"tail(@upper(T),@integer(@extract(T,"\\.(\\d+)"))) :- arc(F,T) in [last 1 per F], &matches(F,"[37]$";).
           r(A,B) :- A = #avg { N,T : tail(T,N) }, B = #percentile(90) { T : tail(T,_) }. #show tail/2. #show r/2."#,
    );
    let mut members = cluster(&folder, 2, "--workers 2");
    agree(&mut members[0], &mut alone(&folder, ""), (0..4).map(graph_shot));
}

fn graph_shot(shot: usize) -> String {
    let arcs: String =
        (0..60).map(|node| format!("arc(\"{shot}.{node}\",\"{shot}.{}\"). ", (node * 7 + shot) % 60)).collect();
    format!("start(\"{shot}.1\";\"{shot}.2\"). end(\"{shot}.2\";\"{shot}.9\"). {arcs}")
}

fn agree(leader: &mut Running, alone: &mut Running, shots: impl Iterator<Item = String>) {
    for shot in shots {
        assert_eq!(sorted(leader.shot(&shot)), sorted(alone.shot(&shot)), "{shot}");
    }
}

fn alone(folder: &Folder, flags: &str) -> Running {
    folder.start(&format!("run p.lp --stream - --format json -n 0 {flags}"))
}

#[test]
fn two_and_three_processes_answer_the_language_cases_as_one_does() {
    for (index, case) in Case::all(&["language"]).into_iter().enumerate() {
        let folder = Folder::with_program(&case.program);
        let mut members = cluster(&folder, 2 + index % 2, "-w 1");
        let shots = case
            .shots
            .iter()
            .map(|facts| if facts.trim().is_empty() { r#"{"facts": []}"#.into() } else { facts.clone() });
        agree(&mut members[0], &mut alone(&folder, ""), shots);
        let (status, _, errors) = members[0].finish();
        assert!(status == 0 && !errors.contains("lost"), "{:?}: {errors}", case.path);
        assert!(members[1..].iter_mut().all(|peer| peer.wait().0 == 0));
    }
}

#[test]
fn terms_mean_the_same_everywhere_through_collections_rebuilds_and_strays() {
    let folder = Folder::with_program(&format!("{GRAPH} huge(X*X) :- big(X)."));
    let (mut members, mut alone) = (cluster(&folder, 2, "-w 2 --stats"), alone(&folder, "-w 1"));
    let mut strays = Vec::new();
    for shot in 0..270 {
        let line = graph_shot(shot) + [" -z(1).", " big(3000000000).", ""][(shot % 100).min(2)];
        let mut reply = members[0].shot(&line);
        reply.as_object_mut().unwrap().remove("stats");
        assert_eq!(sorted(reply), sorted(alone.shot(&line)));
        for host in folder.read("hosts").lines().filter(|_| shot % 90 == 0) {
            strays.extend([TcpStream::connect(host).unwrap(), TcpStream::connect(host).unwrap()]);
            strays.last().unwrap().write_all(&[b'x'; 200]).unwrap();
        }
    }
    let errors = members[0].finish().2;
    assert!(!errors.contains("lost") && errors.contains("bytes sent") && !errors.contains(" 0 bytes"), "{errors}");
}

#[test]
fn a_term_of_the_greatest_depth_crosses_processes() {
    let folder = Folder::with_program("q(X,T) :- t(T), n(X). c(N) :- N = #count { T : q(_,T) }. #show c/1.");
    let reply =
        cluster(&folder, 2, "-w 2")[0].shot(&format!("n(1..9). t({}1{}).", "f(".repeat(9_990), ")".repeat(9_990)));
    assert_eq!(reply["answers"][0]["atoms"][0], "c(1)");
}

#[test]
fn no_shot_is_lost_when_a_peer_dies_or_goes_silent() {
    for signal in ["KILL", "STOP"] {
        let folder = Folder::with_program(GRAPH);
        let (mut members, mut alone) = (cluster(&folder, 3, "-w 1"), alone(&folder, ""));
        agree(&mut members[0], &mut alone, (0..3).map(graph_shot));
        members[1].signal(signal);
        agree(&mut members[0], &mut alone, (3..6).map(graph_shot));
        let (status, output, errors) = members[0].finish();
        assert!(
            status == 0 && output.is_empty() && errors.lines().count() == 1 && errors.contains("lost process 1"),
            "{errors}"
        );
        assert_eq!(members[2].wait(), (0, String::new(), String::new()));
    }
}

/// `size` has matches on every worker, and `slow` keeps each at work until it is stopped.
const HEAVY: &str = "
    size(N) :- N = #count { X,Y : n(X), n(Y), X*Y \\ 97 = 1 }.
    slow :- m(X), m(Y), X*Y < 0.
    #show size/1.";

#[test]
fn pieces_of_work_cross_processes() {
    for case in Case::all(&["growth"]).into_iter().take(4) {
        let folder = Folder::with_program(&case.program);
        let shots = case.shots.iter().filter(|facts| !facts.trim().is_empty()).cloned();
        agree(&mut cluster(&folder, 2, "-w 2 --grain 1")[0], &mut alone(&folder, ""), shots);
    }
    let folder = Folder::with_program(HEAVY);
    let shots = ["n(1..400).", "n(200..900).", "n(200..901)."].map(String::from);
    agree(&mut cluster(&folder, 2, "-w 2")[0], &mut alone(&folder, "-w 1"), shots.into_iter());
}

#[test]
fn a_peer_that_is_killed_in_the_middle_of_a_shot_costs_no_answer() {
    let folder = Folder::with_program(HEAVY);
    let (mut members, mut alone) = (cluster(&folder, 2, "-w 2"), alone(&folder, ""));
    agree(&mut members[0], &mut alone, ["n(1..300).".into()].into_iter());
    // The peer is held still, so that the shot cannot end before it is killed.
    members[1].signal("STOP");
    members[0].send("n(100..900).");
    std::thread::sleep(std::time::Duration::from_millis(200));
    members[1].signal("KILL");
    assert_eq!(serde_json::from_str::<Value>(&members[0].line()).unwrap(), alone.shot("n(100..900)."));
    agree(&mut members[0], &mut alone, ["n(1..50).".into()].into_iter());
    let (status, _, errors) = members[0].finish();
    assert!(status == 0 && errors.lines().count() == 1 && errors.contains("lost process 1"), "{errors}");
}

#[test]
fn a_deadline_stops_a_runaway_join_in_every_process() {
    let folder = Folder::with_program(HEAVY);
    let mut members = cluster(&folder, 2, "-w 2 --deadline 100ms --stats");
    assert_eq!(members[0].shot("m(1..100000).")["result"], "UNKNOWN");
    let reply = (0..600).map(|_| members[0].shot("n(1..97).")).find(|reply| reply["result"] != "UNKNOWN").unwrap();
    assert_eq!(reply["answers"][0]["atoms"][0], "size(96)");
    assert_eq!(reply["stats"]["workers"].as_array().unwrap().len(), 4, "the peer is still there");
}

#[test]
fn warnings_costs_and_shares_cover_every_process() {
    // Each rule is undefined for one row, which any worker may hold.
    let rules: String = (1..=12).map(|rule| format!("p{rule}(9/(X-{rule})) :- n(X), k(X).\n")).collect();
    let folder = Folder::with_program(&format!("{rules}#show."));
    let run = |mut members: Vec<Running>| {
        let reply = members[0].shot("n(1..40). k(1..40).");
        let errors = members[0].finish().2;
        let mut costs: Vec<_> = crate::process::replies(folder.read("profile"))[0]["costliest_rules"]
            .as_array()
            .unwrap()
            .iter()
            .map(|rule| format!("{} {} {}", rule["place"], rule["matches"], rule["arranged_rows"]))
            .collect();
        costs.sort();
        (errors.matches("warning").count(), costs, reply["stats"]["workers"].as_array().unwrap().clone())
    };
    let (warnings, costs, _) = run(vec![alone(&folder, "-w 1 --stats --profile profile")]);
    let (all_warnings, all_costs, workers) = run(cluster(&folder, 2, "-w 2 --stats --profile profile"));
    assert_eq!((warnings, costs.len()), (12, 12));
    assert_eq!((all_warnings, all_costs), (warnings, costs));
    assert!(workers.len() == 4 && workers.iter().all(|worker| worker["matches"].as_u64() > Some(0)), "{workers:?}");
}

#[test]
fn a_mismatch_or_a_missing_peer_is_named() {
    let folder = Folder::with_program(GRAPH);
    folder.write("other.lp", "a.");
    folder.write("wrong", "barley");
    let peers = [
        ("p.lp --secret-file wrong", "same secret"),
        ("other.lp --secret-file secret", "different program"),
        ("p.lp --secret-file secret --retain none", "--retain"),
    ];
    for (flags, cause) in peers {
        let hosts = write_hosts(&folder, 2);
        let mut peer = member(&folder, 1, &format!("{flags} --connect-timeout 3s"));
        for (ended, other) in [(member(&folder, 0, "p.lp --secret-file secret").wait(), 1), (peer.wait(), 0)] {
            assert!(ended.0 == 2 && ended.2.contains(cause) && ended.2.contains(&hosts[other]), "{ended:?}");
        }
    }
    let (status, _, errors) = member(&folder, 0, "p.lp --connect-timeout 200ms").wait();
    assert!(status == 2 && errors.contains("process 1"), "{errors}");
}

/// The check comes before any socket is opened.
#[test]
fn a_host_off_loopback_needs_a_secret() {
    let folder = Folder::with_program("");
    folder.write("hosts", "0.0.0.0:19999\n");
    let (status, _, errors) = member(&folder, 0, "p.lp").finish();
    assert!(status == 2 && errors.contains("needs a secret"), "{errors}");
}
