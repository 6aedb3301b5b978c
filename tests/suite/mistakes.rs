//! Warnings of what is legal, and likely not meant.

use crate::oracle::Case;
use crate::process::Folder;

/// Runs a program, which must say one line with all these words, or without any must say nothing.
#[track_caller]
fn check(program: &str, flags: &str, input: &str, words: &[&str]) {
    let (status, _, said) = Folder::with_program(program).run(&format!("run p.lp {flags}"), input);
    assert_eq!((status, said.lines().count()), (0, usize::from(!words.is_empty())), "{said}");
    assert!(words.iter().all(|word| said.contains(word)), "{said}");
}

#[test]
fn an_input_that_never_comes_is_named_beside_its_namesake() {
    let rule = "alarm(B) :- hot(B), not maintenace(B).\n";
    let both = ["p.lp:1", "`maintenace/1`", "`maintenance/1`"];
    check(rule, "--stream -", "hot(a). maintenance(a).\nmaintenance(b).\n", &both);
    check(&format!("{rule}maintenance(a)."), "", "", &both);
    check(&format!("{rule}maintenance(B) :- crew(B)."), "--stream -", "hot(a).\n", &both);
    check(&format!("{rule}idle(B) :- maintenance(B)."), "--stream -", &"maintenance(a).\n".repeat(250), &both);
    check(rule, "--stream -", "{\"try\": true, \"add\": [\"maintenace(a)\"]}\nmaintenance(a).\n", &both);
    check(rule, "--stream - -W no-atom-undefined", "maintenance(a).\n", &[]);
    check(&format!("{rule}#defined maintenace/1."), "--stream -", "maintenance(a).\n", &[]);
    check(&format!("{rule}idle(B) :- maintenance(B)."), "--stream -", "maintenance(a).\nmaintenace(a).\n", &[]);
    check(rule, "--stream -", "hot(a). owner(a,ann).\n", &[]);
}

#[test]
fn a_misspelt_show_or_another_arity_is_named_beside_the_predicate_that_has_rules() {
    let rule = "alarm(B) :- hot(B).\n";
    check(
        &format!("{rule}#show alarms/1."),
        "--stream -",
        "hot(a).\n",
        &["p.lp:2", "`alarms/1`", "`alarm/1` has a rule"],
    );
    check(&format!("{rule}call(B) :- alarm(B,_)."), "--stream -", "hot(a).\n", &["p.lp:2", "`alarm/2`", "`alarm/1`"]);
    check("node(X) :- node(X,_).", "--stream -", "other.\n", &[]);
    check("a(X) :- state(X). b(X) :- stale(X).", "--stream -", "state(1).\n", &[]);
}

#[test]
fn a_pattern_that_nothing_reads_is_named_once() {
    check("m(U) :- fail(U).", "--records - --fact 'fial(u)'", "u\nann\n", &["`fial/1`", "p.lp:1 reads `fail/1`"]);
    check("m(U) :- fail(U). #show m/1.", "--records - --fact 'fail(u)' --fact 'user(u)'", "u\nann\n", &["`user/1`"]);
    check("m(U) :- fail(U). #show m/1.", "--table - --fact 'user(u)'", "u\nann\n", &["`user/1`"]);
    check("m(U) :- fail(U).", "--records - --fact 'fail(u)' --fact 'user(u)'", "u\nann\n", &[]);
    check("#show user/1.", "--records - --fact 'user(u)'", "u\nann\n", &[]);
}

#[test]
fn a_constant_that_meets_only_strings_is_named() {
    let (flags, input) = ("--records - --fact 'login(u,ok)'", "u,ok\nann,yes\nbob,no\nbob,no\n");
    check("m(U) :- login(U,no).", flags, input, &["p.lp:1", "`no`", "argument 2 of `login/2`", ":symbol"]);
    check("m(U) :- login(U,R) in [1..3], R != no.", flags, input, &["`no`"]);
    check("u(U) :- login(U,_). m :- u(U), admin(U). admin(bob).", flags, input, &["`bob` in a fact of `admin/1`"]);
    check("m(U) :- login(U,no).", "--records - --fact 'login(u,ok:symbol)'", input, &[]);
    check("m(U,no) :- login(U,\"no\").", flags, input, &[]);
    check("m(U) :- login(U,no).", "--stream -", "login(a,no).\nlogin(a,\"no\").\n", &[]);
}

#[test]
fn correct_programs_get_no_such_warning() {
    for case in Case::all(&["core", "language", "growth"]) {
        let (_, _, said) = Folder::with_program(&case.program).run("run p.lp --stream -", &case.shots.join("\n"));
        assert!(!said.contains("has had no fact") && !said.contains("only strings"), "{:?}: {said}", case.path);
    }
}
