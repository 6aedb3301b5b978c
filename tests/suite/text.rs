//! The built-in functions on text.

use overground::{Options, Program, Session, Shot, Term};

use crate::errors::refusal;
use crate::process::Folder;

#[test]
fn each_function_gives_what_the_manual_says() {
    let cases = [
        (r#"@lower("SÜD"),@upper(east),@length("Süd")"#, r#"v("süd","EAST",3)"#),
        (r#"@concat("n",7,"-",f("x")),@string(-a)"#, r#"v("n7-f(\"x\")","-a")"#),
        (r#"@substring("Süden",1,2),@substring("ab",1,9),@substring("ab",5,1)"#, r#"v("üd","b","")"#),
        (r#"@split("x,,x",",")"#, r#"v("") v("x")"#),
        (r#"@extract("id=17;id=4","id=(\\d+)")"#, r#"v("4") v("17")"#),
        (r#"@integer("-12"),@decimal(-5,3),@decimal(7805,2),@decimal(7,0)"#, r#"v(-12,"-0.005","78.05","7")"#),
        (r#"@integer(("1.5";"seven";""))"#, ""),
    ];
    for (terms, atoms) in cases {
        Folder::with_program(&format!("v({terms}).")).outcome("", "").check(atoms, 0, &[]);
    }
    let tests = r#"m(S) :- S = ("root2";"Root"), &matches(S,"^root\\d$";).
        n(A) :- A = ("10.1.2.3";"11.0.0.1";"::ffff:10.0.0.1";"-"), &in_network(A,"10.0.0.0/8";).
        o :- &in_network("2001:db8::1%eth0","2001:db8::/32";), not &in_network("10.0.0.1","2001:db8::/32";)."#;
    Folder::with_program(tests).outcome("", "").check(r#"m("root2") n("10.1.2.3") n("::ffff:10.0.0.1") o"#, 0, &[]);
}

#[test]
fn another_type_drops_the_instance_with_a_warning() {
    Folder::with_program("v(@length((1;f(x);ab))).").outcome("", "").check("v(2)", 0, &["undefined", "p.lp:1:3"]);
}

#[test]
fn a_wrong_call_is_an_error_with_its_place() {
    let long = format!(r#"a :- &matches("x","{}";)."#, "x".repeat(10_001));
    for (program, cause) in [
        (r#"a :- &matches("x","(";)."#, "unclosed group"),
        (r#"a :- &in_network("x","10.0.0.0/33";)."#, "no block of addresses"),
        (r#"a :- &extract("a=1","(.)=(.)";X,Y)."#, "has one output"),
        ("a :- X = @lower(a,b).", "takes 1 argument"),
        ("a :- X = @lowercase(a).", "built in are lower"),
        (&long, "limit of 10000 bytes"),
    ] {
        let message = refusal(program);
        assert!(message.contains(cause) && message.contains("p.lp:1:"), "{message}");
    }
}

#[test]
fn a_wrong_pattern_or_a_huge_string_refuses_only_its_shot() {
    let folder =
        Folder::with_program(r#"a(P) :- p(P), &matches("ab",P;). b(@concat(S,S)) :- grow, b(S). b(x). #show a/1."#);
    let outcome = folder.outcome("--stream -", "p(\"[\").\ngrow.\np(\"b$\").\n");
    outcome.check(r#"a("b$")"#, 2, &["p.lp:1", "no pattern", "limit of 1048576 bytes"]);
}

#[test]
fn a_function_of_the_user_replaces_a_built_in_one() {
    let program = Program::builder().text("p", "v(@lower(1,2),@upper(a)).");
    let program = program.function("lower", |terms: &[Term]| Ok(terms[..1].to_vec())).compile().unwrap();
    let reply = Session::new(&program, Options::new()).unwrap().submit(&Shot::change()).unwrap();
    assert!(reply.answers()[0].atoms().eq([r#"v(1,"A")"#]));
}

#[test]
fn a_reason_shows_the_call() {
    let folder = Folder::with_program(r#"odd(@upper(U)) :- user(U), not &matches(U,"^[a-z]+$";). user("r00t")."#);
    let (_, output, _) = folder.run("run p.lp --ask 'odd(_)'", "");
    assert!(output.contains(r#"odd("R00T") :- user("r00t"), not &matches("r00t","^[a-z]+$";)."#), "{output}");
}

#[test]
fn a_row_that_a_shot_makes_and_retracts_gets_no_warning() {
    let folder = Folder::with_program("q(U,L+1) :- v(U,_), L = #max { T : v(U,T) }. #show q/2.");
    let (status, _, said) = folder.run("run p.lp --stream -", "v(1,5).\nv(2,5).\n");
    assert_eq!((status, &*said), (0, ""));
    assert!(folder.run("run p.lp --stream -", "v(1,5).\nv(2,a).\n").2.contains("undefined"));
}
