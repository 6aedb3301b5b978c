//! External solvers: mocks that misbehave, and real ones, which CI installs.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use overground::{ErrorKind, Format, Options, Shot};

use crate::oracle::{Answers, Case, lines, session};
use crate::process::{Folder, replies};

#[test]
fn a_solver_that_misbehaves_fails_that_shot_alone() {
    let mocks = [
        ("kill -KILL $$", "without a result"),
        ("echo out of memory >&2; exit 33", "out of memory"),
        ("sleep 60", "did not finish"),
        ("yes", "did not finish"),
        ("echo hello", "without a result"),
        ("printf 'Answer: 1\\nfoo\\nSATISFIABLE\\n'", "not of this program"),
        ("echo '{}'", "breaks a rule"),
        ("echo '{a(1)}'; echo INCOHERENT", "without proving"),
    ];
    for (script, cause) in mocks {
        let options = Options::new()
            .solver(["sh", "-c", script])
            .solver_timeout(Duration::from_secs(if cause == "did not finish" { 1 } else { 60 }));
        let mut session = session("a | b :- go.", options);
        let error = session.submit(&Shot::facts("go.")).unwrap_err();
        assert!(error.kind() == ErrorKind::Solver && error.to_string().contains(cause), "{script}: {error}");
        assert_eq!(lines(&mut session, Shot::change().add("c")), ["c"]);
    }
}

#[test]
fn a_deadline_ends_a_solver_that_hangs() {
    let mut session = session("a | b.", Options::new().solver(["sleep", "60"]).deadline(Duration::from_millis(50)));
    assert!((0..2).all(|_| session.submit(&Shot::change()).unwrap().interrupted()));
}

#[test]
#[ignore = "it needs clasp, and clingo for Python"]
fn real_solvers_find_the_answers_of_every_case() {
    for case in Case::all(&["core", "language"]) {
        case.check(&Options::new().solver(["clasp"]));
        case.check(&Options::new().solver(["python3", "-m", "clingo"]));
    }
    // It takes no flags from us, so it is run once for each answer. The smodels format has no heuristics.
    for case in Case::all(&["core"]).into_iter().filter(|case| !case.program.contains("#heuristic")) {
        case.check(
            &Options::new()
                .solver(["sh", "-c", "exec clasp --eq=0 --no-gamma --opt-strategy=usc"])
                .solver_format(Format::Smodels),
        );
    }
}

/// Splits at spaces outside strings.
fn atoms(line: &str) -> std::collections::BTreeSet<String> {
    let (mut quoted, mut escaped) = (false, false);
    let is_gap = |character| {
        quoted ^= character == '"' && !escaped;
        escaped = character == '\\' && !escaped;
        character == ' ' && !quoted
    };
    line.split(is_gap).filter(|atom| !atom.is_empty()).map(str::to_owned).collect()
}

fn solve_with(command: &[&str], program: &str) -> Answers {
    let flags = ["0", "--opt-mode=optN", "--opt-strategy=usc", "--eq=0", "--no-gamma", "--quiet=1,1", "-V1"];
    let flags = flags.iter().filter(|flag| {
        **flag != "--quiet=1,1" || program.contains("\n6 0") || program.contains("\n2 ") || program.contains(":~")
    });
    let mut child = Command::new(command[0])
        .args(&command[1..])
        .args(flags)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(program.as_bytes()).unwrap();
    let output = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    let (lines, mut answers): (Vec<_>, _) = (output.lines().collect(), Answers::default());
    assert!(output.contains("SATISFIABLE") || output.contains("OPTIMUM FOUND"), "{output}");
    for answer in lines.windows(3).filter(|lines| lines[0].starts_with("Answer:")) {
        let costs = answer[2].strip_prefix("Optimization:").unwrap_or_default();
        answers.push(atoms(answer[1]), costs.split_whitespace().map(|sum| sum.parse().unwrap()).collect());
    }
    answers
}

#[test]
#[ignore = "it needs clasp, and clingo for Python"]
fn real_solvers_read_what_ground_writes() {
    let clingo = ["python3", "-m", "clingo"];
    let mut held = 0;
    for case in Case::all(&["core", "language"]) {
        let mut session = session(&case.program, Options::new());
        for facts in &case.shots {
            for (format, command) in
                [(Format::Aspif, &clingo[..]), (Format::Text, &clingo), (Format::Smodels, &["clasp"])]
            {
                match session.ground(&Shot::facts(facts), format) {
                    Ok(ground) => assert_eq!(
                        solve_with(command, &ground),
                        case.wanted(facts),
                        "{:?}: {facts}\n{ground}",
                        case.path
                    ),
                    Err(error) => assert!(error.to_string().contains("smodels format cannot hold"), "{error}"),
                }
                held += usize::from(format == Format::Smodels && session.ground(&Shot::facts(facts), format).is_ok());
            }
        }
    }
    assert!(held > 80, "smodels held only {held} shots");
}

/// Each shot of a stream under some flags, without its number.
fn results(program: &str, flags: &str, shots: &str) -> Vec<serde_json::Value> {
    let call = format!("run p.lp --stream - --format json --deadline 60s {flags}");
    let mut replies = replies(Folder::with_program(program).run(&call, shots).1);
    replies.iter_mut().for_each(|reply| _ = reply.as_object_mut().unwrap().remove("shot"));
    replies
}

#[test]
fn a_level_that_only_the_kept_solver_knows_changes_no_reply() {
    let shots = "pay.\nfree.\n".repeat(2);
    for flags in ["-n 0 --opt-mode opt", "--opt-mode optN"] {
        let [kept, fresh] = ["always", "never"].map(|when| {
            let replies = results("{ a; b }. :~ a, pay. [1]", &format!("{flags} --keep-solver {when}"), &shots);
            Vec::from_iter(replies.iter().map(|reply| reply["answers"].as_array().unwrap().len()))
        });
        assert_eq!(kept, fresh, "{flags}");
    }
}

#[test]
fn a_kept_solver_takes_further_costs_and_reads_what_an_earlier_step_left_unread() {
    // Each step adds weights on two levels, and reads `on(_,t-2)` for the first time.
    let program = "#include <incmode>. #const imin = 8.
        #program step(t). { on(1..3,t) } 1. :- t > 2, not on(_,t), not on(_,t-2). :- on(1,t), on(1,t-2).
        :~ on(X,t). [X@1,t] :~ not on(_,t). [t@2,t]";
    let folder = Folder::with_program(program);
    let [kept, fresh] = ["always", "never"]
        .map(|when| replies(folder.run(&format!("run p.lp --format json --stats --keep-solver {when}"), "").1));
    let costs = |all: &[serde_json::Value]| Vec::from_iter(all.iter().map(|it| it["answers"][0]["cost"].clone()));
    assert_eq!(costs(&kept), costs(&fresh));
    assert_eq!(kept[7]["answers"][0]["cost"], serde_json::json!({"2": 0, "1": 10}));
    assert!(kept[3..].iter().all(|reply| reply["stats"]["solver"] == "kept"), "{kept:?}");
}

#[test]
fn costs_that_overflow_only_together_with_those_of_earlier_shots_are_refused() {
    let program = "{ a }. :~ a. [1,a] :~ w(W). [W]";
    let shots = "w(4611686018427387000).\n".repeat(2) + "w(4611686018427387000). w(1000).\n";
    let replies = results(program, "--keep-solver always -n 2", &shots);
    assert_eq!([&replies[1]["result"], &replies[2]["result"]], ["OPTIMUM FOUND", "ERROR"]);
}

#[test]
fn no_strategy_counts_down_a_weight() {
    let program: String = (1..=12).map(|atom| format!(":~ not f({atom}). [161683993@1,{atom}] ")).collect();
    let shots = "f(1..12).\ng.\n".repeat(4);
    for strategy in ["bb,dec", "bb,inc"] {
        let replies =
            results(&format!("{{ a }}. {program}"), &format!("--keep-solver always --opt-strategy {strategy}"), &shots);
        assert!(replies.iter().all(|reply| reply.get("interrupted").is_none()), "{replies:?}");
        assert_eq!(replies[7]["answers"][0]["cost"]["1"], 12 * 161_683_993);
    }
}

#[test]
fn no_configuration_skips_the_check_for_minimality() {
    for flags in ["--configuration trendy", "--configuration handy", "--clasp=--sat-prepro=3"] {
        let replies = results("b :- c. c :- #sum { 3 : d; 1 : b } != 1. d :- c.", flags, "a.\n");
        assert_eq!(replies[0]["result"], "UNSATISFIABLE", "{flags}");
    }
}

#[test]
fn the_consequences_do_not_stall_after_an_earlier_shot() {
    let case = &crate::oracle::Case::all(&["stalls"])[0];
    let replies = results(&case.program, "-e cautious", &(case.shots.join("\n") + "\n"));
    assert_eq!(replies[1]["answers"][0]["atoms"].as_array().map(Vec::len), Some(31), "{}", replies[1]);
}

#[test]
fn a_search_that_is_cut_short_counts_as_solving() {
    let folder = Folder::with_program("{ in(P,1..13) } = 1 :- P = 1..14, hard. :- in(P,H), in(Q,H), P < Q. { a }.");
    // With a second hard part, no answer is in sight that the reply would wait for.
    folder.write("q.lp", "{ on(P,1..13) } = 1 :- P = 1..14, hard. :- on(P,H), on(Q,H), P < Q.");
    let reply = &replies(folder.run("run p.lp q.lp --stream - --format json --stats --deadline 2s", "hard.\n").1)[0];
    let time = |phase: &str| reply["stats"]["latency_us"][phase].as_u64().unwrap();
    assert!(reply["result"] == "UNKNOWN" && time("solve") > time("dataflow"), "{reply}");
}

#[test]
fn several_threads_list_each_optimal_answer_once() {
    let program = "{ c(X,1..3) } = 1 :- n(X). :- c(X,C), c(Y,C), e(X,Y). :~ n(X), not c(X,1). [1,X] #show c/2.
        n(0..10). e(X,(X+1)\\11) :- n(X). e(0,Y) :- chord(Y).";
    let shots: String = (0..100).map(|shot| format!("chord({}).\n", 2 + shot % 8)).collect();
    let [alone, together] = ["-t 1", "-t 4"].map(|threads| {
        let replies = results(program, &format!("-n 0 --keep-solver never {threads}"), &shots);
        Vec::from_iter(replies.iter().map(|reply| reply["answers"].as_array().unwrap().len()))
    });
    assert_eq!(alone, together);
}
