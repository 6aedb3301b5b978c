//! Every reason of random programs, held against the answer by clingo, and against its rule.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use overground::{Program, Reason, ReasonKind, Reply, Session, Shot};

use super::programs::PREDICATES;
use super::{Generator, pick, random_options, random_shots, seeds, text_of};
use crate::reference;

type Atoms = BTreeSet<String>;

/// Whether clingo finds each body true, where just these atoms are. `None` if one is unsafe by itself.
fn bodies_hold(atoms: &Atoms, bodies: &[&str]) -> Option<Vec<bool>> {
    let rules =
        String::from_iter(bodies.iter().enumerate().map(|(index, body)| format!("true_({index}) :- {body}.\n")));
    let answers = reference::solve(&format!("{}\n{rules}#show true_/1.", text_of(atoms)))?;
    Some((0..bodies.len()).map(|index| answers.sets[0].contains(&format!("true_({index})"))).collect())
}

fn body_of(instance: &str) -> &str {
    instance.split_once(" :- ").map_or("#true", |(_, body)| &body[..body.len() - 1])
}

/// The true atoms that an instance rests on directly, or through its aggregates and conditions.
fn premises(reason: &Reason) -> Atoms {
    let is_group = |reason: &Reason| matches!(reason.kind, ReasonKind::Aggregate { .. } | ReasonKind::Condition);
    let own = |reason: &Reason| {
        if is_group(reason) { premises(reason) } else { Atoms::from_iter(reason.holds.then(|| reason.subject.clone())) }
    };
    reason.because.iter().flat_map(own).collect()
}

struct Checker<'a> {
    answer: &'a Atoms,
    facts: &'a [String],
    /// The atoms whose reason is complete. A mention of any other would go round in a circle.
    explained: Atoms,
    /// Each instance with its line, and the reason that gives it.
    instances: Vec<(usize, &'a str, &'a Reason)>,
    /// Each literal at which a rule is said to fail.
    failing: Vec<&'a str>,
}

impl<'a> Checker<'a> {
    fn walk(&mut self, reason: &'a Reason) {
        assert!(!reason.cut, "{reason}");
        let is_atom = !matches!(reason.kind, ReasonKind::Aggregate { .. } | ReasonKind::Condition);
        assert!(!is_atom || reason.holds == self.answer.contains(&reason.subject), "{reason}");
        reason.because.iter().for_each(|reason| self.walk(reason));
        match &reason.kind {
            ReasonKind::Mention => assert!(!reason.holds || self.explained.contains(&reason.subject), "{reason}"),
            ReasonKind::Fact | ReasonKind::Rule { .. } | ReasonKind::Choice { .. } => {
                assert!(self.explained.insert(reason.subject.clone()), "{} is explained twice", reason.subject);
                assert!(reason.kind == ReasonKind::Fact || !self.facts.contains(&reason.subject), "{reason}");
            }
            ReasonKind::Underived { rules } => {
                self.failing.extend(
                    rules
                        .iter()
                        .map(|rule| &*rule.fails)
                        .filter(|&fails| fails != "not chosen" && !fails.starts_with("#external")),
                );
                rules.iter().flat_map(|rule| &rule.because).for_each(|reason| self.walk(reason));
            }
            _ => {}
        }
        if let ReasonKind::Rule { at, instance } | ReasonKind::Choice { at, instance } = &reason.kind {
            self.instances.push((at.rsplit(':').next().unwrap().parse().unwrap(), instance, reason));
        }
    }

    /// Checks what holds of the reasons of any program.
    fn of(reply: &'a Reply, answer: &'a Atoms, facts: &'a [String]) -> Self {
        let mut checker = Self { answer, facts, explained: Atoms::new(), instances: Vec::new(), failing: Vec::new() };
        reply.reasons().iter().for_each(|reason| checker.walk(reason));
        assert_eq!(&checker.explained, answer);
        let bodies = Vec::from_iter(
            checker
                .instances
                .iter()
                .filter(|(_, text, _)| !text.starts_with("#external"))
                .map(|(_, text, _)| body_of(text)),
        );
        let truths = bodies_hold(answer, &bodies).unwrap_or_else(|| panic!("clingo refuses {bodies:?}"));
        assert!(!truths.contains(&false), "{bodies:?} {truths:?}");
        for literal in &checker.failing {
            assert!(!literal.contains("#now") && !literal.contains("#some") && !literal.contains("#body"), "{literal}");
            assert_ne!(bodies_hold(answer, &[literal]), Some(vec![true]), "{literal} does not fail");
        }
        checker
    }
}

/// Asks about all atoms that hold, and about some others.
fn asking(facts: &[String], predicates: &[(&str, usize)], others: &[String]) -> Shot {
    let pattern = |&(name, arity): &(&str, usize)| {
        if arity == 0 { name.into() } else { format!("{name}({})", vec!["_"; arity].join(",")) }
    };
    predicates.iter().map(pattern).chain(others.iter().cloned()).fold(Shot::facts(text_of(facts)), Shot::ask)
}

fn true_subjects(reply: &Reply) -> Atoms {
    reply.reasons().iter().filter(|reason| reason.holds).map(|reason| reason.subject.clone()).collect()
}

/// Prints the case if a check fails.
struct Context(String);

impl Drop for Context {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.0);
        }
    }
}

#[test]
fn reasons_in_the_whole_language_are_true_of_the_first_answer() {
    let (mut instances, mut failures) = (0, 0);
    for seed in seeds(300) {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (program, pool, others) = (generator.program(), generator.facts(), generator.possible_atoms());
        let program = String::from_iter(
            program.lines().filter(|line| !line.starts_with("#show")).map(|line| format!("{line}\n")),
        );
        // Reasons are also about atoms that are not shown.
        let is_hidden = rng.bool();
        let Ok(compiled) = Program::parse(&format!("{program}{}", if is_hidden { "#show." } else { "" })) else {
            continue;
        };
        let options = random_options(&mut rng).models(pick(&mut rng, &[1, 1, 3]));
        let mut session = Session::new(&compiled, options.clone()).unwrap();
        for facts in random_shots(&mut rng, &pool, 4) {
            let mut context = Context(format!("seed {seed}, {options:?}\n{program}{}\n", text_of(&facts)));
            let predicates = [&PREDICATES[..], &[("-p", 1), ("z", 1), ("-z", 1), ("c", 2)]].concat();
            let reply = session.submit(&asking(&facts, &predicates, &others)).unwrap();
            context.0.extend(reply.reasons().iter().map(|reason| format!("{reason}\n")));
            let Some(first) = reply.answers().first() else {
                assert!(reply.reasons().is_empty());
                continue;
            };
            let answer = true_subjects(&reply);
            if !is_hidden {
                assert_eq!(answer, first.atoms().map(String::from).collect());
            } else if let Some(all) =
                reference::solve_with(&format!("{program}{}", text_of(&facts)), &["300", "--opt-mode=optN"])
            {
                assert!(all.sets.len() == 300 || all.sets.contains(&answer));
            }
            let checker = Checker::of(&reply, &answer, &facts);
            (instances, failures) = (instances + checker.instances.len(), failures + checker.failing.len());
        }
    }
    assert!(instances > 500 && failures > 500, "only {instances} instances and {failures} failures were checked");
}

#[test]
fn whatever_a_random_program_prints_has_a_reason() {
    let mut terms = 0;
    for seed in seeds(200) {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (program, pool) = (generator.program(), generator.facts());
        let shows = ["#show X : p(X).", "#show p(X) : q(X).", "#show (X,1) : p(X), not q(X).", "#show X+1 : q(X)."];
        let program = format!("{program}\n{}\n{}", pick(&mut rng, &shows), pick(&mut rng, &shows));
        let Ok(compiled) = Program::parse(&program) else { continue };
        let mut session = Session::new(&compiled, random_options(&mut rng)).unwrap();
        for facts in random_shots(&mut rng, &pool, 3) {
            let plain = session.submit(&Shot::facts(text_of(&facts))).unwrap();
            let printed = Vec::from_iter(plain.answers().first().into_iter().flat_map(|answer| answer.atoms()));
            let reply = session.submit(&printed.iter().copied().fold(Shot::change(), Shot::ask)).unwrap();
            let _context = Context(format!("seed {seed}\n{program}\n{}", text_of(&facts)));
            for reason in reply.reasons() {
                // The second shot may have another of the answers, and an atom may hold although it is not shown.
                let is_printed = reply.answers()[0].atoms().any(|atom| atom == reason.subject);
                assert!(!reason.cut && (reason.holds || !is_printed), "{reason}");
                if let ReasonKind::Rule { instance, .. } = &reason.kind
                    && instance.starts_with("#show")
                {
                    assert!(is_printed && instance.starts_with(&format!("#show {}", reason.subject)), "{reason}");
                    terms += 1;
                }
            }
        }
    }
    assert!(terms > 100, "only {terms} shown terms were checked");
}

const PLAIN: [(&str, usize); 6] = [("n", 1), ("e", 2), ("p", 1), ("q", 1), ("r", 2), ("s", 1)];

/// An atom over these terms, of a predicate from `first` on.
fn atom(rng: &mut Rng, first: usize, terms: &[&str]) -> String {
    let (name, arity) = PLAIN[rng.usize(first..PLAIN.len())];
    format!("{name}({})", Vec::from_iter((0..arity).map(|_| pick(rng, terms))).join(","))
}

/// A rule over `X` and `Y`, written as an instance is. Recursion is common, also through aggregates and conditions.
fn plain_rule(rng: &mut Rng, is_stratified: bool) -> String {
    let terms = ["X", "Y", "X", "Y", "1"];
    let binders =
        [&["e(X,Y)"][..], &["e(X,Y)"], &["r(X,Y)"], &["p(X)", "e(X,Y)"], &["q(Y)", "e(X,Y)"], &["s(X)", "n(Y)"]];
    let mut body = Vec::from_iter(pick(rng, &binders).iter().map(|&binder| binder.to_owned()));
    let local = if is_stratified { "n(Z)" } else { pick(rng, &["p(Z)", "q(Z)", "s(Z)"]) };
    match rng.u8(..10) {
        0 | 1 => body.push(atom(rng, 0, &terms)),
        2 if is_stratified => body.push("not n(Y)".into()),
        2 => body.push(format!("not {}", atom(rng, 0, &terms))),
        3 => body.push(pick(rng, &["X < Y", "X != Y"]).into()),
        4 => body.push(format!("#count {{ Z : {local}, e(Z,X) }} >= {}", rng.u8(1..3))),
        5 => body.push(format!("#sum {{ Z : {local} }} > Y")),
        6 => body.push(format!("{local} : e(Z,X)")),
        _ => {}
    }
    let head = match rng.u8(..8) {
        0 if !is_stratified => format!("{{ {} }}", atom(rng, 2, &terms)),
        1 if !is_stratified => format!("{} | {}", atom(rng, 2, &terms), atom(rng, 2, &terms)),
        _ => atom(rng, 2, &terms),
    };
    format!("{head} :- {}.", body.join(", "))
}

#[test]
fn each_instance_is_one_of_its_rule_and_follows_from_what_is_below_it() {
    let mut kinds = BTreeMap::new();
    for seed in seeds(150) {
        let mut rng = Rng::with_seed(seed);
        let is_stratified = rng.bool();
        let rules = Vec::from_iter((0..rng.usize(4..10)).map(|_| plain_rule(&mut rng, is_stratified)));
        let digits = ["0", "1", "2", "3"];
        let pool = Vec::from_iter((0..24).map(|index| match index {
            0..14 => format!("e({},{})", rng.u8(..4), rng.u8(..4)),
            14..20 => format!("n({})", rng.u8(..4)),
            _ => atom(&mut rng, 2, &digits),
        }));
        let others = Vec::from_iter((0..4).map(|_| atom(&mut rng, 2, &digits)));
        let mut session = Session::new(&Program::parse(&rules.join("\n")).unwrap(), random_options(&mut rng)).unwrap();
        for facts in random_shots(&mut rng, &pool, 5) {
            let reply = session.submit(&asking(&facts, &PLAIN, &others)).unwrap();
            let reasons = String::from_iter(reply.reasons().iter().map(|reason| format!("{reason}\n")));
            let _context = Context(format!("seed {seed}\n{}\n{}\n{reasons}", rules.join("\n"), text_of(&facts)));
            let Some(answer) = reply.answers().first().map(|answer| answer.atoms().map(String::from).collect()) else {
                continue;
            };
            let checker = Checker::of(&reply, &answer, &facts);
            assert_eq!(checker.explained.len(), checker.instances.len() + BTreeSet::from_iter(&facts).len());
            for (line, instance, reason) in checker.instances {
                let mut instances =
                    digits.iter().flat_map(|x| digits.map(|y| rules[line - 1].replace('X', x).replace('Y', y)));
                assert!(instances.any(|text| text == instance), "{instance} is no instance of line {line}");
                let head = instance.split(" :- ").next().unwrap();
                assert!(head.split(' ').any(|atom| atom == reason.subject), "{reason}");
                assert_eq!(matches!(reason.kind, ReasonKind::Rule { .. }), head == reason.subject, "{reason}");
                assert_eq!(bodies_hold(&premises(reason), &[body_of(instance)]), Some(vec![true]), "{reason}");
                *kinds.entry((is_stratified, instance.contains('#'), instance.contains(" : e("))).or_insert(0) += 1;
            }
        }
    }
    assert!(kinds.len() == 6 && kinds.values().all(|&count| count > 5), "{kinds:?}");
}

#[test]
fn a_window_gives_the_time_points_at_which_its_atom_held() {
    let windows = [
        ("in [3]", 0, 3),
        ("always in [2]", 0, 2),
        ("at least 2 in [1..4]", 1, 4),
        ("count 2 in [5]", 0, 5),
        ("in {2}", 2, 2),
    ];
    let rules = windows.iter().enumerate().map(|(index, (window, ..))| format!("w({index},S) :- hot(S) {window}.\n"));
    let program =
        Program::parse(&format!("hot(S) :- warm(S). {{ hot(S) }} :- odd(S).\n{}", String::from_iter(rules))).unwrap();
    let mut checked = 0;
    for mut rng in seeds(10).map(Rng::with_seed) {
        let (mut session, mut history) = (Session::new(&program, random_options(&mut rng)).unwrap(), Vec::new());
        for now in 1..30_i64 {
            let events =
                (0..rng.usize(..5)).map(|_| format!("{}({})", pick(&mut rng, &["warm", "warm", "odd"]), rng.u8(..2)));
            let shot = events.fold(Shot::change(), Shot::event).ask("w(0..4,0..1)");
            let reply = session.submit(&shot).unwrap();
            history.push(Atoms::from_iter(reply.answers()[0].atoms().map(String::from)));
            for (position, reason) in reply.reasons().iter().enumerate() {
                let ((text, near, far), atom) = (windows[position / 2], format!("hot({})", position % 2));
                let window = if let ReasonKind::Underived { rules } = &reason.kind {
                    &rules[0].because[0]
                } else {
                    &reason.because[0]
                };
                let held =
                    (now - far..=now - near).filter(|&point| point > 0 && history[point as usize - 1].contains(&atom));
                assert_eq!((&window.subject, window.holds), (&format!("{atom} {text}"), reason.holds));
                assert_eq!(window.kind, ReasonKind::Window { times: held.collect() }, "{reason}");
                checked += 1;
            }
        }
    }
    assert!(checked > 1000);
}
