//! Reasons for the terms that `#show` prints.

use overground::Shot;
use serde_json::json;

use super::trees;
use crate::process::{Folder, replies};

#[test]
fn a_shown_term_has_its_show_statement_as_its_reason() {
    let program = "{ s(1..2) } = 1. :- s(2).\n#show. #show serves(V,#sup) : s(V), #count { W : s(W) } = 1.";
    let found = trees(program, Shot::change(), &["serves(_,_)", "serves(2,#sup)"]);
    assert!(
        found.starts_with(
            "\nserves(1,#sup) follows by p:2: #show serves(1,#sup) : s(1), #count { W : s(W) } = 1.\n├─ s(1) is chosen"
        ),
        "{found}"
    );
    assert!(found.ends_with("serves(2,#sup) does not hold\n└─ p:2 fails at s(2)"), "{found}");
    Folder::with_program(program).outcome("--stream -", r#"{"assume": ["serves(1,2)"]}"#).check(
        "",
        1,
        &["a term that `#show` makes"],
    );
}

#[test]
fn whatever_an_answer_prints_has_a_reason_that_says_it_holds() {
    for (program, facts, asked, instance) in [
        ("next(X+1) :- pos(X). #show. #show pos(X) : next(X).", "pos(1).", "pos(2)", "#show pos(2) : next(2)."),
        ("#show. #show X : p(X).", "p(go(1)).", "go(1)", "#show go(1) : p(go(1))."),
        ("r :- t(9). #show. #show t(X) : p(X).", "p(1).", "t(_)", "#show t(1) : p(1)."),
        ("#show t(X) : q(X). #show t(X) : p(X).", "p(1).", "t(1)", "#show t(1) : p(1)."),
        ("#show (X,Y) : e(X,Y).", "e(1,2).", "(1,2)", "#show (1,2) : e(1,2)."),
        ("#show (X,Y) : e(X,Y).", "e(1,2).", "(_,2)", "#show (1,2) : e(1,2)."),
        ("#show X-5 : p(X).", "p(1).", "-4", "#show -4 : p(1)."),
        ("#show X : p(X).", "p(\"a\").", "\"a\"", "#show \"a\" : p(\"a\")."),
    ] {
        let found = trees(program, Shot::facts(facts), &[asked]);
        assert!(found.contains(&format!("follows by p:1: {instance}\n")) && !found.contains("not hold"), "{found}");
    }
    let program = "#show t(X) : p(X).\n#show t(X) : q(X).";
    let wanted = "\nt(5) is a fact\nt(6) does not hold\n├─ p:1 fails at p(6)\n└─ p:2 fails at q(6)";
    assert_eq!(trees(program, Shot::facts("t(5)."), &["t(5..6)"]), wanted);
    let (status, _, said) = Folder::with_program("#show t(X) : p(X).").run("run p.lp --ask '(1,2)'", "");
    assert!(status == 2 && said.contains("expected an atom"), "{said}");
}

#[test]
fn a_pattern_gives_a_term_once_however_many_statements_show_it() {
    let found = trees("#show t(X) : p(X). #show t(X) : q(X).", Shot::facts("p(1..900). q(1..950)."), &["t(_)"]);
    assert_eq!((found.matches("\nt(").count(), found.contains("(cut)")), (950, false));
}

#[test]
fn under_changes_a_pattern_stands_for_the_terms_that_are_newly_shown() {
    let folder = Folder::with_program("#show t/1. #show t(X) : p(X). t(X) :- q(X).");
    let lines = "q(1). p(2).\n{\"add\": [\"p(1)\", \"p(3)\", \"q(4)\"], \"ask\": [\"t(_)\"]}";
    let reasons = &replies(folder.run("run p.lp --stream - --format json --changes", lines).1)[1]["reasons"];
    assert_eq!(Vec::from_iter(reasons.as_array().unwrap().iter().map(|reason| &reason["atom"])), ["t(3)", "t(4)"]);
}

#[test]
fn a_question_about_a_term_is_refused_for_its_own_cause() {
    let folder = Folder::with_program("#show X : p(X).");
    for (ask, cause) in [("1..20000", "limit of 10000"), ("(1+X,Y)", "one term, or `_`"), ("_", "expected an atom")] {
        folder.outcome("--stream -", &json!({"ask": [ask]}).to_string()).check("", 1, &[cause]);
    }
}
