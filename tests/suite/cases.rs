//! The files under `tests/cases` and `datasets`, against clingo.

use std::path::Path;

use overground::{Options, Retain, SolverReuse};

use crate::oracle::Case;
use crate::process::{Folder, replies};

#[test]
fn core_and_language_cases_hold_under_every_option() {
    let all = || Options::new().workers(1).retain(Retain::All);
    let settings = [
        Options::new().workers(3),
        Options::new().workers(3).grain(1),
        Options::new().workers(2).retain(Retain::Shots(0)),
        all().solver_reuse(SolverReuse::Always),
        all().tailoring(false).solver_reuse(SolverReuse::Never),
        all().split(false).solver_reuse(SolverReuse::Never),
    ];
    for case in Case::all(&["core", "language"]) {
        settings.iter().for_each(|options| case.check(options));
    }
}

#[test]
fn whatever_clingo_grounds_from_scratch_is_ground() {
    Case::all(&["growth"]).iter().for_each(|case| case.check(&Options::new().workers(2).grain(2)));
}

#[test]
fn every_dataset_answers_every_shot() {
    let datasets =
        Path::new(env!("CARGO_MANIFEST_DIR")).join("datasets").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let datasets: Vec<_> = datasets.filter(|path| path.join("program.lp").exists()).collect();
    assert!(datasets.len() >= 4);
    for dataset in datasets {
        let (program, shots) = (dataset.join("program.lp"), dataset.join("shots.txt"));
        let window = if dataset.ends_with("alarms") { "--window reading/3=10s" } else { "" };
        let output = Folder::new()
            .command(&format!("run --format json {window}"))
            .arg(program)
            .arg("--stream")
            .arg(&shots)
            .output()
            .unwrap();
        assert!(output.status.success() && output.stderr.is_empty(), "{dataset:?}: {output:?}");
        let replies = replies(&output.stdout);
        assert_eq!(replies.len(), std::fs::read_to_string(shots).unwrap().lines().count());
        assert!(replies.iter().any(|reply| reply["answers"][0]["atoms"][0].is_string()), "{dataset:?} shows nothing");
    }
}
