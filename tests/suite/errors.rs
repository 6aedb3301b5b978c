//! Bad programs, bad shots and limits.

use std::sync::{Arc, Mutex};

use overground::{ErrorKind, Options, Program, Retain, Shot};

use crate::oracle::{lines, session};

pub fn refusal(program: &str) -> String {
    let error = Program::builder().text("p.lp", program).compile().unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Program);
    error.to_string()
}

#[test]
fn several_errors_are_shown_in_their_lines() {
    let wanted = "\
error: unsafe variable `Y`
 --> p.lp:1:5
  |
1 | p(X,Y) :- q(X), not r(Y).
  |     ^ nothing gives it a value
  |
  = help: bind it in a positive atom of the body or of its condition, or with `=`

error: expected a term, found `)`
 --> p.lp:3:8
  |
3 | s(\"é\", ).
  |        ^";
    assert_eq!(refusal("p(X,Y) :- q(X), not r(Y).\nok.\ns(\"é\", ).\n"), wanted);
}

#[test]
fn forms_of_lars_that_are_missing_are_named_with_their_remedy() {
    let forms = [
        ("a :- b in [3 tuples].", "a window of tuples", "a shot of its own"),
        ("a :- b in [#3].", "a window of tuples", "a shot of its own"),
        ("a :- b [3 #].", "a window of tuples", "a shot of its own"),
        ("a at T :- b at T in [3].", "`at` in a head", "make the time an argument"),
        ("{ a at 3 }.", "`at` in a head", "a(T)"),
        ("a always in [3] :- b.", "a window cannot stand in a head", "look back at it in a body"),
        ("a(T) :- b at T.", "`at` without a window", "at T in [1 min]"),
        ("a :- b in [3] always in [5].", "a window over a window", "name the inner one"),
        ("a :- (b in [3]) always in [5].", "a window over a window", "name the inner one"),
        ("a :- (b, c) in [3].", "a window over several atoms", "c :- a, b."),
        ("a :- (not b(1)) in [3].", "a window over `not`", "not a always in [5]"),
        ("a :- always b [5 sec].", "`always` before its atom", "a always in [5]"),
        ("a :- b [5 sec].", "a window without `in`", "a in [5]"),
        ("@T a :- b(T).", "the `@` operator of LARS", "a at T in [5]"),
        ("a :- ⊞3 ◇ b.", "the symbols of LARS", "a in [5]"),
    ];
    for (program, name, remedy) in forms {
        let message = refusal(program);
        assert!(message.contains(name) && message.contains(remedy), "{message}");
        assert_eq!(message.matches("error:").count(), 1, "{message}");
    }
    assert!(Program::parse("#const t = 3. a :- always, box, b in [t]. always v at.").is_ok());
}

#[test]
fn each_mistake_is_named() {
    let mistakes = [
        ("#script (python)\ndef f(): x.y\n#end.\na.", "`#script` is not supported"),
        ("a :- &diff { x } <= 1.", "theory atoms"),
        ("#theory t { a { - : 1, unary }; &b/0 : a, any }.", "`#theory`"),
        ("#program step(T).", "a parameter, in lower case"),
        ("#include <csp>.", "`incmode`, the one built-in include"),
        ("p(@f(1)).", "there is no function `f`"),
        ("p(X) :- #int(X).", "`#int`"),
        ("#include \"absent.lp\".", "cannot read absent.lp"),
        ("#const a=1. #const a=2.", "defined twice"),
        ("#const a=b. #const b=a.", "in terms of itself"),
        ("p(4611686018427387904).", "out of range"),
        ("p(007).", "cannot start with 0"),
        ("p(\"a).", "not closed"),
        ("%* open", "never closed"),
        ("p(“a”).", "straight quotes"),
        ("p(_).", "unsafe variable `_`"),
        ("a :- #count { X : not q(X) } > 0.", "unsafe variable `X`"),
        ("X { a; b } :- c, d.", "unsafe variable `X`"),
        ("a(X) : b | c.", "unsafe variable `X`"),
        ("p(X) :- q(X*X).", "unsafe variable `X`"),
        (&format!("p :- {}.", ["q(1;2)"; 20].join(",")), "limit of 100000 rules"),
        (&format!("p(X{}) :- q(X).", "..1".repeat(8000)), "limit of 1000 atoms"),
        (&format!("p :- #count {{ X : {} }} > 0.", ["q(X)"; 1001].join(",")), "limit of 1000 atoms"),
        (&format!("p({}1{}).", "f(".repeat(100_000), ")".repeat(100_000)), "nested deeper"),
        (&format!("p({}1).", "1+".repeat(100_000)), "nested deeper"),
    ];
    for (program, cause) in mistakes {
        let message = refusal(program);
        assert!(
            message.contains(cause) && message.contains("p.lp:") && message.matches("error:").count() == 1,
            "{message}"
        );
    }
}

#[test]
fn a_bad_shot_is_refused_whole_with_its_place() {
    let mut session = session("", Options::new());
    assert_eq!(lines(&mut session, Shot::facts("a.")), ["a"]);
    let mistakes = [
        ("b. c(1,).", "1:8: expected a term, found `)`"),
        ("b. c", "1:5: expected `.`"),
        ("b :- a.", "1:3: expected `.`, found `:-`; a shot holds only facts"),
        ("b(X).", "1:3: a fact cannot have the variable `X`"),
        ("b(1..1000000000000).", "1:3: an interval is longer"),
        ("b(1..100000,1..100000).", "1:1: `b(1..100000,1..100000)` stands for more facts"),
        ("b(2**62).", "1:3: integer overflow"),
        (r#"{"remove": ["a"], "add": ["b(\"x\",)"]}"#, "1:36: expected a term"),
        (r#"{"add": ["b. c"]}"#, "1:14: expected the end of the fact"),
        (r#"{"add": [1]}"#, "1:10: expected a fact in a JSON string"),
        (r#"{"add": [], "add": []}"#, "duplicate field `add`"),
        (r#"{"fact": []}"#, "unknown field `fact`"),
        (r#"{"facts": null}"#, "invalid JSON shot"),
        (r#"{"time": "2026-12-20T10:00:00"}"#, "1:10: expected milliseconds or an RFC 3339 time"),
        (r#"{"time": 1e300}"#, "the time must be"),
    ];
    for (line, cause) in mistakes {
        let error = session.submit(&Shot::line(line)).unwrap_err();
        assert!(error.kind() == ErrorKind::Shot && error.to_string().contains(cause), "{line}: {error}");
    }
    assert_eq!(lines(&mut session, Shot::change()), ["a"]);
}

#[test]
fn a_limit_refuses_only_the_shots_in_which_it_is_live() {
    let big = "4611686018427387903";
    let limits = [
        ("p(X+1) :- n(X).", format!("n({big})."), "overflow"),
        ("{ p } :- n(X), m(X), X*X > 0.", format!("n({big}). m({big})."), "overflow"),
        ("p(S) :- S = #sum { X : n(X) }.", format!("n({big}). n(2)."), "overflow"),
        ("{ g }. p(X*X) :- g, n(X), not m(X).", format!("n({big})."), "overflow"),
        ("{ g }. :~ g, n(X). [X]", "n(3000000000).".into(), "solver's limit"),
        (":~ n(X). [X]", format!("n({big}). n(2)."), "overflow"),
        (
            "{ g(X) : n(X) }. :- #sum { X : g(X) } > 5000000000.",
            "n(3000000001). n(3000000002).".into(),
            "solver's limit",
        ),
        ("p(1..X) :- n(X).", "n(1000000000).".into(), "interval"),
        ("p(f(X)) :- p(X).", "p(a).".into(), "depth"),
        ("p(f(X,X)) :- p(X).", "p(a).".into(), "subterms"),
    ];
    for (program, facts, cause) in limits {
        let mut session = session(&format!("\n{program} #show."), Options::new().retain(Retain::All));
        for _ in 0..2 {
            let error = session.submit(&Shot::facts(&facts)).unwrap_err();
            assert!(
                error.kind() == ErrorKind::Limit
                    && error.to_string().contains(cause)
                    && error.to_string().starts_with("<program>:2:"),
                "{error}"
            );
            assert!(!lines(&mut session, Shot::facts("n(1).")).is_empty());
        }
    }
    // Another literal rules the instance out, whichever is joined first.
    let mut guarded = session("p :- n(X), X*X > 0, m(X,Y), k(Y). #show.", Options::new());
    assert_eq!(lines(&mut guarded, Shot::facts(format!("n({big}). m(1..99,1). m({big},2). k(1;3..99)."))), [""]);
}

#[test]
fn a_term_of_the_greatest_depth_is_read_compared_and_printed() {
    let deep = |leaf| format!("{}{leaf}{}", "f(".repeat(9_990), ")".repeat(9_990));
    let mut session = session(
        &format!("t({}). q(X) :- t({}). less(X) :- t(X), t(Y), X < Y. #show less/1. #show q/1.", deep("1"), deep("X")),
        Options::new(),
    );
    assert_eq!(
        lines(&mut session, Shot::facts(format!("t({}).", deep("2")))),
        [format!("less({}) q(1) q(2)", deep("1"))]
    );
}

#[test]
fn each_warning_is_given_once() {
    let warnings = Arc::new(Mutex::new(Vec::new()));
    let receiver = Arc::clone(&warnings);
    let options = Options::new()
        .window("absent", 1, overground::Window::Shots(2))
        .on_warning(move |warning| receiver.lock().unwrap().push(warning.to_owned()));
    let mut session = session("p(1/X) :- n(X).", options);
    for _ in 0..3 {
        session.submit(&Shot::facts("n(0). n(a). n(1,2).")).unwrap();
    }
    let warnings = warnings.lock().unwrap();
    let causes = ["`absent/1` has a window", "1:13: this is a fact of `n/2`, but the program only knows `n/1`", "1:3"];
    assert!(
        warnings.len() == 3 && warnings.iter().zip(causes).all(|(warning, cause)| warning.contains(cause)),
        "{warnings:#?}"
    );
}
