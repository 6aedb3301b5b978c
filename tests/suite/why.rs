//! Explanations of shots without answers.

use fastrand::Rng;
use overground::{Options, Shot};
use serde_json::json;

use crate::process::{Folder, replies};
use crate::properties::seeds;
use crate::{oracle, reference};

#[test]
fn the_reply_names_the_facts_and_the_lines() {
    let folder = Folder::with_program("{ go(X) : door(X) } = 1.\n:- go(X), locked(X).\n:- fire.\np :- odd, not p.");
    let (_, output, _) =
        folder.run("run p.lp --stream - --format json --why", "door(1).\ndoor(1). odd. x.\ndoor(1). -x. x.\n");
    let replies = replies(output);
    assert!(replies[0].get("why").is_none());
    assert_eq!(
        replies[1]["why"],
        json!({"facts": [], "rules": [{"at": "p.lp:1", "text": "{ go(X) : door(X) } = 1."}]})
    );
    let folder = Folder::with_program(":- fire.\np :- odd, not p.");
    let (_, output, _) = folder.run("run p.lp --stream - --why", "odd. x.\n");
    assert!(output.ends_with("Facts in conflict: odd\nRule: p.lp:2: p :- odd, not p.\n"), "{output}");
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
        for index in 0..why.facts.len() {
            assert!(!is_unsatisfiable(&[&why.facts[..index], &why.facts[index + 1..]].concat()), "{why:?}");
        }
    }
    assert!(explained > 5);
}
