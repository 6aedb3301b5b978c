//! Core programs, small enough to ground naively and to solve by trying every set of atoms.
//!
//! That settles the answers without trusting any solver, and lets the OPT be held against the
//! paper's Definition 4.2.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use overground::{Format, Options, Retain, Shot};

use super::{pick, random_options, random_shots, seeds, text_of};
use crate::oracle::{Answers, session};
use crate::reference;

const PREDICATES: [(&str, usize); 8] = [("b", 1), ("e", 2), ("f", 0), ("p", 1), ("q", 1), ("s", 0), ("t", 0), ("u", 0)];
const BASE: usize = 3;
const DOMAIN: [&str; 2] = ["1", "2"];

type Atoms = BTreeSet<String>;

#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rule {
    choice: bool,
    head: Atoms,
    positive: Atoms,
    negative: Atoms,
}

fn predicate(atom: &str) -> &str {
    &atom[..1]
}

fn atom(rng: &mut Rng, from: usize, terms: &[&str]) -> String {
    let (name, arity) = PREDICATES[rng.usize(from..PREDICATES.len())];
    if arity == 0 {
        name.into()
    } else {
        format!("{name}({})", (0..arity).map(|_| pick(rng, terms)).collect::<Vec<_>>().join(","))
    }
}

impl Rule {
    /// A variable that occurs only once would be projected out, so there is none.
    fn random(rng: &mut Rng) -> Self {
        loop {
            let positive: Atoms =
                (0..pick(rng, &[0, 1, 1, 1, 2, 2, 3])).map(|_| atom(rng, 0, &["X", "X", "Y", "1"])).collect();
            let bound = positive.iter().cloned().collect::<String>();
            let terms: Vec<_> =
                ["X", "Y"].into_iter().filter(|variable| bound.contains(variable)).chain(["2"]).collect();
            let head: Atoms =
                (0..pick(rng, &[0, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3])).map(|_| atom(rng, BASE, &terms)).collect();
            let negative = (0..pick(rng, &[0, 0, 0, 1, 1, 2])).map(|_| atom(rng, 0, &terms)).collect();
            let rule = Self { choice: head.len() == 1 && rng.u8(..6) == 0, head, positive, negative };
            if ["X", "Y"].iter().all(|variable| rule.text().matches(variable).count() != 1)
                && !(rule.positive.is_empty() && rule.negative.is_empty() && rule.head.len() < 2)
            {
                return rule;
            }
        }
    }

    fn text(&self) -> String {
        let head = Vec::from_iter(self.head.iter().cloned()).join(" | ");
        let body: Vec<_> =
            self.positive.iter().cloned().chain(self.negative.iter().map(|atom| format!("not {atom}"))).collect();
        format!("{} :- {}.\n", if self.choice { format!("{{{head}}}") } else { head }, body.join(", "))
    }

    fn instances(&self) -> impl Iterator<Item = Self> {
        DOMAIN.iter().flat_map(|x| DOMAIN.map(|y| (*x, y))).map(|(x, y)| {
            let ground = |atoms: &Atoms| atoms.iter().map(|atom| atom.replace('X', x).replace('Y', y)).collect();
            Self {
                choice: self.choice,
                head: ground(&self.head),
                positive: ground(&self.positive),
                negative: ground(&self.negative),
            }
        })
    }

    /// Whether `here` satisfies the reduct of the rule by `there`.
    fn holds(&self, here: &Atoms, there: &Atoms) -> bool {
        let fires = self.positive.is_subset(here)
            && self.negative.is_disjoint(there)
            && !(self.choice && self.head.is_disjoint(there));
        !fires || !self.head.is_disjoint(here)
    }
}

struct Trial {
    text: String,
    ground: BTreeSet<Rule>,
    shots: Vec<Atoms>,
}

impl Trial {
    fn new(rng: &mut Rng) -> Self {
        let rules: Vec<_> = (0..rng.usize(2..9)).map(|_| Rule::random(rng)).collect();
        let pool: Atoms = (0..12).map(|_| atom(rng, 0, &DOMAIN)).collect();
        let pool: Vec<_> = pool.into_iter().filter(|fact| "bef".contains(predicate(fact)) || rng.bool()).collect();
        let shots = random_shots(rng, &pool, 8).into_iter().map(Atoms::from_iter).collect();
        Self {
            text: rules.iter().map(Rule::text).collect(),
            ground: rules.iter().flat_map(Rule::instances).collect(),
            shots,
        }
    }

    /// Dense in disjunctions, choices and cycles, where clasp has faults.
    fn knotted(rng: &mut Rng) -> Self {
        let names = &["p", "q", "r", "s", "t", "u", "w"][..rng.usize(3..8)];
        let some = |rng: &mut Rng, sizes: &[usize]| (0..pick(rng, sizes)).map(|_| pick(rng, names).into()).collect();
        let rule = |rng: &mut Rng| {
            let choice = rng.u8(..4) == 0;
            let head = some(rng, if choice { &[1] } else { &[1, 1, 2, 2, 3] });
            Rule { choice, head, positive: some(rng, &[0, 0, 1, 1, 2]), negative: some(rng, &[0, 0, 0, 1]) }
        };
        let mut ground: Vec<_> = (0..rng.usize(3..12)).map(|_| rule(rng)).collect();
        let pool = ["b", "e", "f"].map(String::from);
        for fact in &pool {
            let index = rng.usize(..ground.len());
            ground[index].positive.insert(fact.clone());
        }
        let shots = random_shots(rng, &pool, 4).into_iter().map(Atoms::from_iter).collect();
        Self { text: ground.iter().map(Rule::text).collect(), ground: ground.into_iter().collect(), shots }
    }

    /// Each model that has no smaller model of its reduct.
    fn brute_force(&self, facts: &Atoms) -> Answers {
        let guessed =
            Vec::from_iter(&self.ground.iter().flat_map(|rule| rule.head.iter().cloned()).collect::<Atoms>() - facts);
        let atoms = |bits: usize| -> Atoms {
            (0..guessed.len())
                .filter(|index| bits >> index & 1 == 1)
                .map(|index| &guessed[index])
                .chain(facts)
                .cloned()
                .collect()
        };
        let subsets: Vec<_> = (0..1 << guessed.len()).map(atoms).collect();
        let is_model = |here: &Atoms, there: &Atoms| self.ground.iter().all(|rule| rule.holds(here, there));
        let mut answers = Answers::default();
        for (bits, there) in subsets.iter().enumerate().filter(|(_, there)| is_model(there, there)) {
            if !(0..bits).any(|less| less & bits == less && is_model(&subsets[less], there)) {
                answers.push(there.clone(), Vec::new());
            }
        }
        answers
    }
}

#[test]
fn answers_are_those_of_the_reduct_on_one_and_three_workers() {
    let (mut shots, mut overruled) = (0, 0);
    for seed in seeds(400) {
        let mut rng = Rng::with_seed(seed);
        let (trial, options) = (Trial::new(&mut rng), random_options(&mut rng));
        let mut sessions = [1, 3].map(|workers| session(&trial.text, options.clone().workers(workers)));
        for facts in &trial.shots {
            let wanted = trial.brute_force(facts);
            for session in &mut sessions {
                let reply = session.submit(&Shot::facts(text_of(facts))).unwrap();
                assert_eq!(Answers::from(&reply), wanted, "seed {seed}, {options:?}\n{}{}", trial.text, text_of(facts));
            }
            // clasp is wrong on a few disjunctive programs in 100,000. There the referee counts.
            (shots, overruled) = (
                shots + 1,
                overruled + usize::from(reference::solve(&(trial.text.clone() + &text_of(facts))) != Some(wanted)),
            );
        }
    }
    assert!(overruled * 1000 <= shots, "clingo and the referee differ on {overruled} of {shots} shots");
}

#[test]
fn knotted_disjunctions_have_the_answers_of_the_reduct() {
    for seed in seeds(500) {
        let mut rng = Rng::with_seed(seed);
        let (trial, options) = (Trial::knotted(&mut rng), random_options(&mut rng).workers(1));
        let mut session = session(&trial.text, options);
        for facts in &trial.shots {
            let reply = session.submit(&Shot::facts(text_of(facts))).unwrap();
            assert_eq!(
                Answers::from(&reply),
                trial.brute_force(facts),
                "seed {seed}\n{}{}",
                trial.text,
                text_of(facts)
            );
        }
    }
}

/// The rules outside `D`, each with its `B*`. Instances that differ only in order are merged.
fn parse_opt(text: &str) -> BTreeMap<Rule, BTreeSet<Atoms>> {
    let mut rules: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
    for line in text.lines().filter(|line| !line.starts_with("[D]")) {
        let (head, body) = line.trim_end_matches('.').split_once(":-").unwrap_or((line.trim_end_matches('.'), ""));
        let (mut rule, mut removed) = (Rule { choice: head.starts_with('{'), ..Rule::default() }, Atoms::new());
        rule.head = head
            .split('|')
            .map(|atom| atom.trim_matches([' ', '{', '}']).to_owned())
            .filter(|atom| !atom.is_empty())
            .collect();
        for literal in body.trim().split(", ").filter(|literal| !literal.is_empty()) {
            let atom = literal.trim_matches(['[', ']']);
            removed.extend((atom != literal).then(|| atom.to_owned()));
            match atom.strip_prefix("not ") {
                Some(atom) => rule.negative.insert(atom.into()),
                None => rule.positive.insert(atom.into()),
            };
        }
        rules.entry(rule).or_default().insert(removed);
    }
    rules
}

/// Definition 4.2, where a simplification may only lean on facts that are derived without a cycle.
fn check_tailored_embedding(
    opt: &BTreeMap<Rule, BTreeSet<Atoms>>,
    ground: &BTreeSet<Rule>,
    stated: &Atoms,
) -> Result<(), String> {
    let mut facts = stated.clone();
    let is_fact = |rule: &Rule, marks: &BTreeSet<Atoms>| {
        !rule.choice && rule.head.len() == 1 && rule.negative.is_empty() && marks.contains(&rule.positive)
    };
    while let Some((rule, _)) = opt
        .iter()
        .find(|(rule, marks)| is_fact(rule, marks) && rule.positive.is_subset(&facts) && !rule.head.is_subset(&facts))
    {
        facts.extend(rule.head.clone());
    }
    if let Some(wrong) = opt
        .iter()
        .find(|(rule, marks)| !ground.contains(rule) || marks.iter().any(|removed| !removed.is_subset(&facts)))
    {
        return Err(format!("{wrong:?} is no instance, or leans on what is no fact"));
    }
    let heads: Atoms = opt.keys().flat_map(|rule| &rule.head).chain(stated).cloned().collect();
    let missing = ground
        .iter()
        .find(|rule| !opt.contains_key(rule) && rule.positive.is_subset(&heads) && rule.negative.is_disjoint(&facts));
    missing.map_or(Ok(()), |rule| Err(format!("{rule:?} is not tailored")))
}

/// The open part of a split program, and the facts that the settled layer gives it.
fn open_part(trial: &Trial, explanation: &str, facts: &Atoms) -> (BTreeSet<Rule>, Atoms) {
    let settled = explanation.lines().nth(1).unwrap();
    let is_settled = |atom: &String| settled.contains(&format!("{}/", predicate(atom)));
    let (below, open) = trial.ground.iter().cloned().partition(|rule| rule.head.iter().any(is_settled));
    let layer = Trial { text: String::new(), ground: below, shots: Vec::new() }.brute_force(facts);
    assert_eq!(layer.sets.len(), 1, "the facts alone decide a settled predicate");
    (open, layer.sets[0].clone())
}

#[test]
fn the_opt_is_a_tailored_embedding_that_only_grows() {
    let mut checked = [0, 0];
    for seed in seeds(600) {
        let mut rng = Rng::with_seed(seed);
        let (trial, split) = (Trial::new(&mut rng), rng.bool());
        let retain = pick(&mut rng, &[Retain::All, Retain::All, Retain::Auto, Retain::Shots(0), Retain::Shots(2)]);
        let options = Options::new().workers(pick(&mut rng, &[1, 3])).retain(retain).split(split);
        let explanation = overground::Program::parse(&trial.text).unwrap().explain(&options).unwrap();
        // The definition is about the program as written, not one with the compiler's predicates.
        if explanation.contains("    #") {
            continue;
        }
        let (mut session, mut before) = (session(&trial.text, options), BTreeMap::new());
        for facts in &trial.shots {
            let text = session.ground(&Shot::facts(text_of(facts)), Format::Opt).unwrap();
            let (opt, context) = (parse_opt(&text), format!("seed {seed}\n{}{}\n{text}", trial.text, text_of(facts)));
            let (ground, stated) = open_part(&trial, &explanation, facts);
            check_tailored_embedding(&opt, &ground, &stated).unwrap_or_else(|cause| panic!("{cause}\n{context}"));
            for (rule, marks) in before.iter().filter(|_| retain == Retain::All) {
                let shrank = |now: &BTreeSet<Atoms>| {
                    BTreeSet::iter(marks).all(|old: &Atoms| now.iter().any(|new| new.is_subset(old)))
                };
                assert!(opt.get(rule).is_some_and(shrank), "{rule:?} left, or gained a mark\n{context}");
            }
            before = opt;
            checked[usize::from(split)] += 1;
        }
    }
    assert!(checked.iter().all(|&shots| shots > 500), "too few shots were checked: {checked:?}");
}
