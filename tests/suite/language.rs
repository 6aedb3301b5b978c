//! What clingo cannot be the reference for: DLV's habits, queries, wide integers, and what clasp gets wrong.

use overground::{Options, Outcome, Program, Session, Shot, SolverUse};

use crate::oracle::{lines, session};

fn answers(program: &str) -> Vec<String> {
    lines(&mut session(program, Options::new()), Shot::facts(""))
}

#[test]
fn dlvs_habits_are_read() {
    assert_eq!(answers("a v b v v. %@ rule_ordering(@value=1).\n"), ["a", "b", "v"]);
    assert_eq!(
        answers("Edge(1,2). Edge(2,2). out(X) :- Edge(X,Y), X <> Y. #show out/1. #show Edge/2."),
        ["Edge(1,2) Edge(2,2) out(1)"]
    );
    let mut weak =
        session("n(1..3). :~ n(X). [2:5] :~ n(X). [2:5] :~ n(1). [:4] :~ n(1). [7:] :~ n(2).", Options::new());
    assert_eq!(weak.submit(&Shot::facts("")).unwrap().answers()[0].cost(), [(5, 12), (4, 1), (1, 8)]);
}

#[test]
fn clasps_faults_with_disjunctions_do_not_show() {
    assert_eq!(answers("f | a :- not e, not d. e :- a. b | d. b | g :- b."), ["b f", "d"]);
    assert_eq!(answers("p | q | r :- not q. s :- not q. u :- s, not s. p | q | r. p | r :- q."), ["p s", "r s"]);
    assert_eq!(answers("a | b. c :- a. b | d :- e. {b} :- c. e | a."), ["a b c", "a c", "b e"]);
    assert_eq!(answers("{a} :- b. c :- not a. b | a | d. d | a :- b. {d} :- c."), ["a", "c d"]);
    assert_eq!(answers("a :- not e. b | c. d | a :- not c. d | a :- not b."), ["a b", "a c"]);
    let sum = "c :- #sum { -2:e, not not e; 1,0:not not c; 1,1:not d, c } != 1. a | b | e :- c. {d} :- not d.";
    let guess = "a :- not d, not x. x :- not a. e :- not d, not y. y :- not e.";
    assert_eq!(answers(&format!("{sum} {guess}")), ["a c e", "c e x"]);
}

#[test]
fn a_ground_rule_may_be_of_any_length() {
    let body: Vec<_> = (1..=20_000).map(|index| format!("p({index})")).collect();
    assert_eq!(answers(&format!("p(2..20000). {{ p(1) }}. q :- {}. #show q/0.", body.join(","))), ["", "q"]);
}

#[test]
fn a_query_gives_the_cautious_instances() {
    assert_eq!(answers("p(1) | p(2). p(3). q(4).\np(X)?\n"), ["p(3)"]);
    assert_eq!(answers("a | b. c :- a. c :- b. c?"), ["c"]);
    assert_eq!(answers("-e(1,2). -e(2,3). -e(_,3)? x(5?2)."), ["-e(2,3)"]);
}

#[test]
fn integers_hold_epoch_milliseconds() {
    assert_eq!(answers("t(1766188800000). u(T*1000+1) :- t(T). #show u/1."), ["u(1766188800000001)"]);
    assert_eq!(
        answers("e(-4611686018427387904;4611686018427387903)."),
        ["e(-4611686018427387904) e(4611686018427387903)"]
    );
    assert_eq!(answers("{a;b}. :- #sum { 3000000000000,1:a; 6000000000000,2:b } != 6000000000000."), ["b"]);
}

#[test]
fn constants_reach_the_shots() {
    let program =
        Program::builder().text("p", "#const n=1. #const m=n+1. p(n,m).").constant("n", "5").compile().unwrap();
    let mut session = Session::new(&program, Options::new()).unwrap();
    assert_eq!(lines(&mut session, Shot::facts("q(n). r(f(m)). s(1..m/3).")), ["p(5,6) q(5) r(f(6)) s(1) s(2)"]);
}

#[test]
fn projection_lists_each_combination_once() {
    let count = |program| lines(&mut session(program, Options::new().project(true)), Shot::facts("")).len();
    assert_eq!(
        [
            count("{a;b;c}. #project a/0."),
            count("{a;b;c}. #show a/0. #show b/0."),
            count("{p(1..3)}. #project p(X) : X < 3.")
        ],
        [2, 4, 4]
    );
}

#[test]
fn a_heuristic_steers_the_first_answer() {
    for wanted in ["p(2)", "p(7)"] {
        let program = Program::parse(&format!("{{ p(1..9) }} = 1. #heuristic {wanted}. [5,true]")).unwrap();
        assert_eq!(lines(&mut Session::new(&program, Options::new()).unwrap(), Shot::facts("")), [wanted]);
    }
}

#[test]
fn a_heuristic_picks_among_optimal_answers() {
    let rules = "task(1..12). { does(W,T) : task(T) } = 1 :- task(W). :- task(T), #count { W : does(W,T) } > 1.
        :~ does(W,T). [1 + (W*T*31 + W*W + T*5)\\23,W]
        { p(1..9) } = 1. :- p(N), does(1,N), does(2,N). #show p/1.";
    for wanted in ["p(2)", "p(7)"] {
        let program = Program::parse(&format!("{rules} #heuristic {wanted}. [5,true]")).unwrap();
        assert_eq!(lines(&mut Session::new(&program, Options::new()).unwrap(), Shot::facts("")), [wanted]);
    }
}

#[test]
fn a_settled_program_never_calls_the_solver() {
    let mut session = session("r(X) :- e(X), not f(X). :- r(9). n(N) :- N = #count { X : r(X) }.", Options::new());
    for shot in 0..20 {
        let reply = session.submit(&Shot::facts(format!("e(1..{shot}). f(2)."))).unwrap();
        assert_eq!((reply.stats().solver, reply.outcome() == Outcome::Satisfiable), (SolverUse::None, shot < 9));
    }
}

#[test]
fn a_program_of_many_ground_rules_is_answered() {
    let rules: String = (0..3000).map(|n| format!("a{} :- a{n}, not b{n}. ", n + 1)).collect();
    let mut session = session(&format!("{rules} #show a3000/0."), Options::new());
    assert_eq!(lines(&mut session, Shot::facts("a0.")), ["a3000"]);
    assert_eq!(lines(&mut session, Shot::facts("a0. b1500.")), [""]);
}

#[test]
fn a_variable_of_a_choice_is_local_beside_an_aggregate() {
    for body in ["#count { X : b(X) } >= 1", "1 { b(X) }", "c(Y) : b(X), Y = X - 2"] {
        let found = answers(&format!("c(1..2). b(3). {{ u(X) : c(X) }} :- {body}. #show u/1."));
        assert_eq!(found, ["", "u(1)", "u(1) u(2)", "u(2)"], "{body}");
    }
}

#[test]
fn a_negative_weight_adds_nothing_to_a_positive_sum_in_a_head() {
    assert_eq!(answers("#sum+ { -1 : a; 1 : b } >= 1."), ["a b", "b"]);
    assert_eq!(answers("#sum+ { -1 : a; 1 : b } <= 0."), ["", "a"]);
}
