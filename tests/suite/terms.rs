//! Typed terms, and the functions that work on them.

use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

use overground::{ErrorKind, Options, Program, Session, Shot, Term};
use serde_json::json;

use crate::oracle::lines;
use crate::process::{Folder, replies};

#[test]
fn terms_come_out_as_they_went_in() {
    let fact = Term::function("said", [Term::constant("u1"), Term::tuple([7.into()]), "\"). q(1\n".into()]);
    let mut session = Session::new(&Program::parse("").unwrap(), Options::new()).unwrap();
    assert!(session.submit(&Shot::terms([fact.clone()])).unwrap().answers()[0].terms().eq([fact]));
    let object = json!({"name": "p", "args": [{"name": "a", "negative": true}, {"args": [1, "x\""]}]});
    let (_, output, _) =
        Folder::with_program("").run("run p.lp --stream - --terms", &json!({"add": [object]}).to_string());
    assert_eq!(replies(output)[0]["answers"][0]["atoms"], json!([object]));
}

fn number(term: &Term) -> i64 {
    if let Term::Integer(number) = term { *number } else { 0 }
}

#[test]
fn a_function_gives_any_number_of_values() {
    let program = Program::builder()
        .text("p.lp", "a(X,@below(X)) :- n(X). b(Q,R) :- n(X), &halve(X;Q,R). c(X) :- n(X), not &odd(X;). #show a/2. #show b/2. #show c/1.")
        .function("below", |x| Ok((0..number(&x[0])).map(Term::from).collect()))
        .function("halve", |x| Ok(vec![Term::tuple([number(&x[0]) / 2, number(&x[0]) % 2].map(Term::from))]))
        .function("odd", |x| Ok(vec![(number(&x[0]) % 2).into()]));
    let mut session = Session::new(&program.compile().unwrap(), Options::new()).unwrap();
    assert_eq!(lines(&mut session, Shot::facts("n(0;3).")), ["a(3,0) a(3,1) a(3,2) b(0,0) b(1,1) c(0)"]);
}

#[test]
fn an_impure_function_cannot_corrupt_a_retraction() {
    let calls = AtomicI64::new(0);
    let program = Program::builder().text("p.lp", "a(X,@next(X)) :- n(X). #show a/2.");
    let program = program.function("next", move |_| Ok(vec![calls.fetch_add(1, SeqCst).into()])).compile().unwrap();
    let mut session = Session::new(&program, Options::new()).unwrap();
    assert_eq!(lines(&mut session, Shot::facts("n(a).")), ["a(a,0)"]);
    assert_eq!(lines(&mut session, Shot::change().add("n(b)")), ["a(a,0) a(b,1)"]);
    assert_eq!(lines(&mut session, Shot::facts("")), [""]);
}

#[test]
fn a_failing_function_refuses_the_shot_alone() {
    let program = Program::builder().text("p.lp", "\na(@check(X)) :- n(X). #show a/1.");
    let program =
        program.function("check", |x| if x[0] == 2.into() { Err("too large".into()) } else { Ok(x.to_vec()) });
    let mut session = Session::new(&program.compile().unwrap(), Options::new()).unwrap();
    lines(&mut session, Shot::facts("n(1)."));
    let error = session.submit(&Shot::change().add("n(2)")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Function);
    assert!(error.to_string().starts_with("p.lp:2:1: `@check(2)` failed (too large)"), "{error}");
    assert_eq!(lines(&mut session, Shot::change().add("n(3)")), ["a(1) a(3)"]);
}
