//! External solvers: mocks that misbehave, and real ones, which CI installs.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use overground::{ErrorKind, Format, Options, Shot};

use crate::oracle::{Answers, Case, lines, session};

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
    // It takes no flags from us, so it is run once for each answer.
    for case in Case::all(&["core"]) {
        case.check(
            &Options::new()
                .solver(["sh", "-c", "exec clasp --no-gamma --opt-strategy=usc"])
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
    let flags = ["0", "--opt-mode=optN", "--opt-strategy=usc", "--no-gamma", "--quiet=1,1", "-V1"];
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
