//! `ground`: clingo must find the same answers in what it writes.

use overground::{ErrorKind, Format, Options, Program, Session, Shot};

use crate::oracle::{Case, session};
use crate::process::Folder;
use crate::reference;

#[test]
fn text_and_aspif_have_the_answers_of_every_case() {
    for case in Case::all(&["core", "language"]) {
        for format in [Format::Text, Format::Aspif] {
            let mut session = session(&case.program, Options::new().workers(1));
            for facts in &case.shots {
                let ground = session.ground(&Shot::facts(facts), format).unwrap();
                assert_eq!(reference::solve(&ground), Some(case.wanted(facts)), "{:?}: {facts}\n{ground}", case.path);
            }
        }
    }
}

#[test]
fn smodels_refuses_by_name_what_it_cannot_hold() {
    for (program, construct) in [
        ("#edge (1,2) : a.", "#edge"),
        ("#heuristic a. [1,true]", "#heuristic"),
        ("#project a/0.", "#project"),
        ("#maximize { 1 : a }.", "negative weights"),
    ] {
        let error = session(&format!("{{ a }}. {program}"), Options::new())
            .ground(&Shot::facts(""), Format::Smodels)
            .unwrap_err();
        assert!(error.kind() == ErrorKind::Solver && error.to_string().contains(construct), "{error}");
    }
}

#[test]
fn each_shot_gets_a_file_and_a_refused_one_gets_none() {
    let folder = Folder::with_program("{ a } :- b. #show a/0.");
    folder.write("out/2.aspif", "from an earlier call");
    let (status, output, errors) = folder.run("ground p.lp --stream - --format aspif --out out", "b.\nb(\nc.\n");
    assert!(status == 1 && output.is_empty() && errors.contains("stdin:2:3"), "{errors}");
    assert_eq!(
        [folder.read("out/1.aspif"), folder.read("out/3.aspif")],
        ["asp 1 0 0\n1 1 1 1 0 0\n4 1 a 1 1\n0\n", "asp 1 0 0\n0\n"]
    );
    assert!(!folder.path("out/2.aspif").exists());
}

#[test]
fn a_disjunction_with_true_conditions_is_a_plain_one() {
    let mut session = Session::new(&Program::parse("c(1..2). p(X) : c(X). #show.").unwrap(), Options::new()).unwrap();
    assert_eq!(session.ground(&Shot::change(), Format::Text).unwrap(), "p(1) | p(2).\n#show.\n");
}
