//! Explanations of shots without answers.

use fastrand::Rng;
use overground::{Options, Shot};
use serde_json::{Value, json};

use crate::process::{Folder, replies};
use crate::properties::seeds;
use crate::{oracle, reference};

const DOORS: &str = "{ go(X) : door(X) } = 1.\n:- go(X), locked(X).\n:- fire.\np :- odd, not p.";

fn why(program: &str, line: &str) -> Value {
    replies(Folder::with_program(program).run("run p.lp --stream - --format json --why", line).1)[0]["why"].clone()
}

#[test]
fn the_conflict_is_the_shots_own_with_its_instances() {
    let wanted = json!({"facts": ["door(1)", "door(2)", "locked(1)", "locked(2)"], "rules": [
        {"at": "p.lp:1", "text": "{ go(X) : door(X) } = 1.", "instances": ["{ go(1) : door(1); go(2) : door(2) } = 1."]},
        {"at": "p.lp:2", "text": ":- go(X), locked(X).", "instances": [":- go(1), locked(1).", ":- go(2), locked(2)."]},
    ]});
    assert_eq!(why(DOORS, "door(1..2). locked(1..3). other."), wanted);
    assert!(why(DOORS, "door(1).").is_null());
    assert_eq!(why(DOORS, "locked(1).")["rules"][0]["instances"], json!(["{ } = 1."]));
    assert_eq!(why(DOORS, "door(1). -x(1). x(1).")["rules"][0]["instances"], json!([":- x(1), -x(1)."]));
    let (_, output, _) = Folder::with_program(DOORS).run("run p.lp --stream - --why", "door(1). odd. x.\n");
    assert!(output.ends_with("Facts in conflict: odd\nRule: p.lp:4: p :- odd, not p.\n"), "{output}");
}

#[test]
fn instances_spell_out_aggregates_conditions_and_shared_bodies() {
    let program =
        "1 { do(T,W) : can(W,K) } 1 :- task(T,K), due(T,_).\n:- w(W), #sum { 2,T : do(T,W) } > 3; busy(D) : day(D).";
    let found = why(program, "task(1..2,k). due(1..2,5). can(a,k). w(a). day(1..2). busy(1..2).");
    let instances = Vec::from_iter(found["rules"].as_array().unwrap().iter().map(|rule| &rule["instances"]));
    let wanted = json!([
        [
            "1 <= { do(1,a) : can(a,k) } <= 1 :- task(1,k), due(1,5).",
            "1 <= { do(2,a) : can(a,k) } <= 1 :- task(2,k), due(2,5)."
        ],
        [":- w(a), #sum { 2,1 : do(1,a); 2,2 : do(2,a) } > 3, busy(1) : day(1); busy(2) : day(2)."]
    ]);
    assert_eq!(json!(instances), wanted);
}

#[test]
fn a_disjunction_without_alternatives_is_a_conflict() {
    let found = why("paint(X,C) : colour(X,C) :- node(X).", "node(1..2). colour(1,red).");
    assert_eq!(
        (&found["facts"], &found["rules"][0]["instances"]),
        (&json!(["node(2)"]), &json!(["paint(2,C) : colour(2,C) :- node(2)."]))
    );
}

#[test]
fn assumptions_that_conflict_are_named() {
    let found = why(DOORS, r#"{"add": ["door(1..3)", "locked(1)"], "assume": ["not go(2)", "go(1)", "door(3)"]}"#);
    assert_eq!((&found["assumptions"], &found["facts"]), (&json!(["go(1)"]), &json!(["door(1)", "locked(1)"])));
    assert_eq!(found["rules"][0]["instances"], json!([":- go(1), locked(1)."]));
    assert!(why(DOORS, r#"{"add": ["door(1)", "fire"], "assume": ["not go(1)"]}"#)["assumptions"].is_null());
}

#[test]
fn the_facts_suffice_and_each_is_needed() {
    let program = "n(1..5). { c(N,1..2) } = 1 :- n(N). :- e(A,B), c(A,C), c(B,C), not waived(A). :- c(N,1), dark(N).";
    let is_unsatisfiable = |facts: &[String]| {
        let facts: String = facts.iter().map(|fact| format!("{fact}.")).collect();
        reference::solve(&format!("{program}{facts}")).unwrap().sets.is_empty()
    };
    let mut session = oracle::session(program, Options::new().why(true));
    let mut explained = 0;
    for mut rng in seeds(40).map(Rng::with_seed) {
        let fact = |_| match (rng.u8(..6), rng.u8(1..6), rng.u8(1..6)) {
            (0, node, _) => format!("waived({node})."),
            (1, node, _) => format!("dark({node})."),
            (_, from, to) => format!("e({from},{}).", if from == to { to % 5 + 1 } else { to }),
        };
        let reply = session.submit(&Shot::facts((0..12).map(fact).collect::<String>())).unwrap();
        let Some(why) = reply.why() else { continue };
        explained += 1;
        assert!(why.minimal && why.rules.len() >= 2 && is_unsatisfiable(&why.facts), "{why:?}");
        // The instances alone, without the rules that they are of, have no answer, and each is needed for that.
        let instances = Vec::from_iter(why.rules.iter().flat_map(|rule| &rule.instances).map(String::as_str));
        let has_answer = |instances: &[&str]| {
            let facts = String::from_iter(why.facts.iter().map(|fact| format!("{fact}.")));
            let program = format!("n(1..5). {{ c(N,1..2) }} :- n(N). {facts} {}", instances.join(" "));
            !reference::solve(&program).unwrap().sets.is_empty()
        };
        assert!(!has_answer(&instances), "{why:?}");
        assert!(
            (0..instances.len()).all(|index| has_answer(&[&instances[..index], &instances[index + 1..]].concat())),
            "{why:?}"
        );
        for index in 0..why.facts.len() {
            assert!(!is_unsatisfiable(&[&why.facts[..index], &why.facts[index + 1..]].concat()), "{why:?}");
        }
    }
    assert!(explained > 5);
}

#[test]
fn a_rule_is_quoted_without_its_comments_and_with_its_strings_whole() {
    let found = why(":- s(X), % unless\n   w(X,\"a   % b\").", "s(1). w(1,\"a   % b\").");
    assert_eq!(found["rules"][0]["text"], ":- s(X), w(X,\"a   % b\").");
}

#[test]
fn a_conflict_of_very_many_facts_gives_its_instances_by_the_deadline() {
    let program = "r(0). r(X+1) :- r(X), n(X). :- r(N), goal(N).";
    let options = Options::new().why(true).deadline(std::time::Duration::from_secs(8));
    let reply = oracle::session(program, options).submit(&Shot::facts("n(0..5000). goal(5000).")).unwrap();
    let why = reply.why().unwrap();
    assert_eq!(why.rules[0].instances, [":- r(5000), goal(5000)."]);
}

#[test]
fn events_that_are_folded_are_taken_as_given() {
    let program = ":- limit(L), #max { A : pay(A,S) in [this 1 h] } > L.\n:- fire.";
    let mut session = oracle::session(program, Options::new().why(true).grain(1));
    for time in 1..40 {
        let amount = if time == 1 { 9 } else { 1 };
        session.submit(&Shot::change().event(format!("pay({amount},{time})")).at(time)).unwrap();
    }
    let reply = session.submit(&Shot::change().add("limit(5)").add("other").at(40)).unwrap();
    let why = reply.why().unwrap();
    assert_eq!((&why.facts[..], why.rules.len(), why.rules[0].instances.len()), (&["limit(5)".to_owned()][..], 1, 1));
}
