//! The edges of `#avg`, `#nth` and `#percentile`, and what a decimal is told.

use overground::Program;

use crate::errors::refusal;
use crate::process::Folder;

#[test]
fn a_mean_takes_integers_and_never_overflows_and_a_rank_takes_any_term() {
    let program = "#const k = -2. v(4611686018427387903;4611686018427387901;x;\"s\").
        r(A,B) :- A = #avg { V : v(V) }, B = #nth(k) { V : v(V) }. r(M) :- M = #avg { -3; -4 }. #show r/2. #show r/1.";
    Folder::with_program(program).outcome("", "").check("r(-3) r(4611686018427387902,x)", 0, &[]);
}

#[test]
fn open_atoms_and_wrong_ranks_are_refused_by_name() {
    for (program, words) in [
        ("{ v(1..3) }. :- #avg { V : v(V) } > 1.", "`#avg` over open atoms"),
        ("v(M) :- M = #nth(2) { V : v(V) }.", "`#nth(2)` over open atoms"),
        ("{ l(1..3) }. :- l(L), #avg { V : v(V), V > L } > 1.", "only open atoms bind"),
        ("#avg { V : v(V) : w(V) } > 1.", "`#avg` in a head"),
        (":- #nth(0) { V : v(V) } > 1.", "other than 0"),
        (":- k(P), #percentile(P) { V : v(V) } > 1.", "from 1 to 100"),
        (":- #percentile { V : v(V) } > 1.", "`#percentile(95)`"),
    ] {
        let (status, _, said) = Folder::with_program(program).run("run p.lp", "");
        assert!(status != 0 && said.contains(words) && said.contains("p.lp:1:"), "{program}: {said}");
    }
}

#[test]
fn what_a_statistic_reads_stays_settled_among_many_ground_rules() {
    let rules = String::from_iter((1..=301).map(|value| format!("v({value}) :- on. ")));
    let folder = Folder::with_program(&format!("{rules} on. m(M) :- M = #avg {{ V : v(V) }}. #show m/1."));
    folder.outcome("", "").check("m(151)", 0, &[]);
}

#[test]
fn a_shot_that_frees_an_external_under_a_statistic_is_refused_alone() {
    let folder = Folder::with_program("#external v(1..9). m(M) :- M = #avg { V : v(V) }. #show m/1.");
    let shots = [("1", "true"), ("2", "null"), ("5", "true")]
        .map(|(v, value)| format!("{{\"externals\": {{\"v({v})\": {value}}}}}\n"));
    folder.outcome("--stream -", &shots.concat()).check("m(1) m(3)", 1, &["stdin:2", "p.lp:1", "over open atoms"]);
}

#[test]
fn reasons_and_conflicts_have_the_aggregate_as_it_was_written() {
    let folder = Folder::with_program("low :- not #nth(-3) { V : v(V) } > 1.\n:- #percentile(50) { V : v(V) } > 7.");
    let (_, output, _) = folder.run("run p.lp --stream - --ask low --why", "v(1;2).\nv(8).\n");
    assert!(output.contains("#nth(-3) { V : v(V) } > 1 does not hold, as its value is undefined"), "{output}");
    assert!(output.contains(":- #percentile(50) { 8 : v(8) } > 7."), "{output}");
}

#[test]
fn a_decimal_is_told_what_to_write() {
    for body in
        ["X > 90.5", "X > 90.5, q", "90.5 < X", "q(90.5)", "Y = X*90.5 + 1", "q in [90.5 s]", "#sum { 90.5 : q } > X"]
    {
        let message = refusal(&format!("a :- p(X), {body}."));
        assert!(message.contains("write `905`") && message.contains("`field*10`"), "{message}");
        assert_eq!(message.matches("error:").count(), 1, "{message}");
    }
    Folder::with_program("").outcome("--stream -", "t(0.25).\n").check("", 1, &["`0.25` is a decimal", "write `25`"]);
    assert!(Program::parse("a :- p(N), N > 1.2 { b; c }.").is_ok());
}
