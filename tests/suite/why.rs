//! Explanations of shots without answers.

use fastrand::Rng;
use overground::{Options, Program, Session, Shot};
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
    assert_eq!((&why.facts[..], why.rules.len()), (&["limit(5)".to_owned()][..], 1));
    let [instance] = &why.rules[0].instances[..] else { panic!("{why:?}") };
    assert!(instance.ends_with("1 : pay(1,39) in [this 1 h]; ... } > 5."), "{instance}");
}

/// The trial engines see only what is near the conflict. They stay from shot to shot, until `junk` has symbols collected.
#[test]
fn each_conflict_of_a_stream_among_many_jobs_holds_and_needs_all_that_it_names() {
    const GUESS: &str = "{ slot(J,1..2) } :- job(J).";
    let program = "{ slot(J,1..2) } = 1 :- job(J).\n:- slot(J,T), barred(J,T) in [2].\n\
                   :- slot(J,T), slot(K,T), clash(J,K).\n:- job(J), lost(J), not spare(J).\n#show.";
    let has_answer = |rules: &[&str], facts: &[&String]| {
        let facts = String::from_iter(facts.iter().map(|fact| format!("{fact}. ")));
        !reference::solve_with(&format!("{} {facts}", rules.join(" ").replace(" in [2]", "")), &["1"])
            .unwrap()
            .sets
            .is_empty()
    };
    let mut explained = [0; 4];
    for seed in seeds(4) {
        let mut rng = Rng::with_seed(seed);
        let options = Options::new().why(true).workers(1 + seed as usize % 2);
        let mut session = Session::new(&Program::parse(program).unwrap(), options).unwrap();
        let (mut standing, mut past) = (Vec::from_iter((0..60).map(|job| format!("job(j({job}))"))), Vec::new());
        session.submit(&standing.iter().fold(Shot::change(), Shot::add)).unwrap();
        for number in 0..60 {
            let first = number / 4 * 3;
            let event = |_| match (rng.u8(..12), first + rng.u8(..3), first + rng.u8(..3)) {
                (0, job, _) => format!("lost(j({job}))"),
                (1, job, _) => format!("spare(j({job}))"),
                (2..5, job, _) => format!("barred(j({job}),{})", rng.u8(1..3)),
                (_, job, other) => format!("clash(j({job}),j({}))", if job == other { job + 1 } else { other }),
            };
            let events = Vec::from_iter((0..4).map(event));
            let gone = standing.swap_remove(rng.usize(..standing.len()));
            standing.push(format!("job(j({}))", 100 + number));
            let shot = Shot::change().remove(&gone).add(&standing[59]).event(format!("junk(f({number},1..200))"));
            let reply = session.submit(&events.iter().fold(shot, Shot::event)).unwrap();
            let given = Vec::from_iter(past.iter().rev().take(2).flatten().cloned());
            past.push(Vec::from_iter(events.iter().filter(|event| event.starts_with("barred")).cloned()));
            let all = Vec::from_iter(standing.iter().chain(&events).chain(&given));
            let context = format!("seed {seed}, shot {number}: {events:?} after {given:?}: {:?}", reply.why());
            assert_eq!(reply.why().is_none(), has_answer(&[program], &all), "{context}");
            let Some(why) = reply.why() else { continue };
            why.rules.iter().for_each(|rule| explained[program.lines().position(|it| it == rule.text).unwrap()] += 1);

            let instances = Vec::from_iter(why.rules.iter().flat_map(|rule| &rule.instances).map(String::as_str));
            let without = |left_out| [&[GUESS], &instances[..left_out], &instances[left_out + 1..]].concat();
            let is_conflict = |facts: &[&String]| {
                !has_answer(&[&[GUESS], &instances[..]].concat(), facts)
                    && (0..instances.len()).all(|left_out| has_answer(&without(left_out), facts))
            };
            let named = Vec::from_iter(why.facts.iter().chain(&given));
            assert!(why.minimal && named.iter().all(|fact| all.contains(fact)), "{context}");
            assert!(is_conflict(&all) && is_conflict(&named), "{context}");
            for left_out in 0..why.facts.len() {
                assert!(!is_conflict(&[&named[..left_out], &named[left_out + 1..]].concat()), "{context}");
            }
        }
    }
    assert!(explained.iter().all(|&count| count > 10), "{explained:?}");
}

#[test]
fn the_elements_of_an_aggregate_are_those_of_its_window_at_the_shots_time() {
    let mut session = oracle::session(":- #count { X : hit(X) in [5 sec] } > 1.", Options::new().why(true));
    let hit = |(hit, second): (u8, i64)| Shot::change().event(format!("hit({hit})")).at(1000 * second);
    let replies = [(1, 10), (2, 20), (3, 24), (4, 26)].map(|event| session.submit(&hit(event)).unwrap());
    let wanted = ":- #count { 3 : hit(3) in [5 sec]; 4 : hit(4) in [5 sec] } > 1.";
    assert_eq!(replies[3].why().unwrap().rules[0].instances, [wanted]);
}

#[test]
fn facts_that_are_guessed_without_those_that_bound_a_recursion_are_given_up() {
    let program = "n(X) :- start(X). n(X+1) :- n(X), not stop(X). { go(J) } = 1 :- job(J). :- go(J), barred(J).";
    let mut session = Session::new(&Program::parse(program).unwrap(), Options::new().why(true)).unwrap();
    session.submit(&Shot::facts("start(900). stop(1000..1100). job(1..100).")).unwrap();
    for job in 1..3 {
        let reply = session.submit(&Shot::change().event(format!("barred({job})"))).unwrap();
        let why = reply.why().unwrap();
        assert_eq!((&why.facts[..], why.minimal), (&[format!("barred({job})"), format!("job({job})")][..], true));
    }
}

#[test]
fn an_explanation_does_not_depend_on_when_the_trial_engines_were_built() {
    let program = Program::parse(":- job(X), lost(X).").unwrap();
    let explanations = |forgets: bool| {
        let mut session = Session::new(&program, Options::new().why(true)).unwrap();
        let shots = [Shot::facts("job(1..200)."), Shot::change().add("lost(101..200)"), Shot::change().add("lost(7)")];
        Vec::from_iter(shots.iter().chain([&Shot::change()]).map(|shot| {
            if forgets {
                session.forget();
            }
            session.submit(shot).unwrap().why().map(|why| why.facts.clone())
        }))
    };
    assert_eq!(explanations(true), explanations(false));
}
