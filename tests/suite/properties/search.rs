//! Ground programs that are hard on a solver, held against trying every set of atoms.
//!
//! They have rings of atoms under wide disjunctions, sums in those rings, and levels that are wide
//! and of mixed signs. Their atoms are in groups, which rules that depend on facts join and part.

use std::collections::BTreeSet;
use std::time::Duration;

use fastrand::Rng;
use overground::{Enumeration, Options, Outcome, Program, Reply, Session, Shot};

use super::{pick, random_options, random_shots, seeds, text_of};

/// A set of the atoms `a(0)`, `a(1)` and so on.
type Set = u32;
/// The weighted atoms, and the comparison with the bound.
type Sum = (Vec<(u32, i64)>, &'static str, i64);

const FACTS: usize = 5;

fn members(set: Set) -> impl Iterator<Item = u32> {
    (0..Set::BITS).filter(move |atom| set >> atom & 1 == 1)
}

#[derive(Default)]
struct Rule {
    choice: bool,
    head: Set,
    positive: Set,
    negative: Set,
    sum: Option<Sum>,
    /// The fact that it needs, or needs to be absent.
    switch: Option<(usize, bool)>,
}

impl Rule {
    fn body(&self) -> String {
        let mut literals: Vec<_> = members(self.positive).map(|atom| format!("a({atom})")).collect();
        literals.extend(members(self.negative).map(|atom| format!("not a({atom})")));
        literals.extend(self.switch.map(|(fact, wanted)| format!("{}f({fact})", if wanted { "" } else { "not " })));
        if let Some((weights, comparison, bound)) = &self.sum {
            let elements: Vec<_> =
                weights.iter().map(|(atom, weight)| format!("{weight},{atom} : a({atom})")).collect();
            literals.push(format!("#sum {{ {} }} {comparison} {bound}", elements.join("; ")));
        }
        if literals.is_empty() { "#true".into() } else { literals.join(", ") }
    }

    fn text(&self) -> String {
        let head = members(self.head).map(|atom| format!("a({atom})")).collect::<Vec<_>>().join(" | ");
        format!("{} :- {}.\n", if self.choice { format!("{{ {head} }}") } else { head }, self.body())
    }

    fn fires(&self, atoms: Set) -> bool {
        let sum_holds = |(weights, comparison, bound): &(Vec<(u32, i64)>, &str, i64)| {
            let sum: i64 = weights.iter().filter(|(atom, _)| atoms >> atom & 1 == 1).map(|(_, weight)| weight).sum();
            match *comparison {
                ">=" => sum >= *bound,
                "<=" => sum <= *bound,
                "=" => sum == *bound,
                _ => sum != *bound,
            }
        };
        self.positive & !atoms == 0 && self.negative & atoms == 0 && self.sum.as_ref().is_none_or(sum_holds)
    }

    fn applies(&self, facts: &[String]) -> bool {
        self.switch.is_none_or(|(fact, wanted)| facts.contains(&format!("f({fact})")) == wanted)
    }
}

struct Trial {
    atoms: u32,
    rules: Vec<Rule>,
    /// Weak constraints, with weight and level.
    costs: Vec<(Rule, i64, i64)>,
    shown: Set,
    projected: Option<Set>,
}

fn some(rng: &mut Rng, among: &[u32], sizes: &[usize]) -> Set {
    (0..pick(rng, sizes)).fold(0, |set, _| set | 1 << pick(rng, among))
}

fn random_rule(rng: &mut Rng, among: &[u32]) -> Rule {
    let choice = rng.u8(..4) == 0;
    let sum = (rng.u8(..5) == 0).then(|| {
        let weights =
            members(some(rng, among, &[2, 3, 5])).map(|atom| (atom, pick(rng, &[1, 1, 2, 3, -1, -2]))).collect();
        (weights, pick(rng, &[">=", ">=", "<=", "=", "!="]), rng.i64(-1..4))
    });
    Rule {
        choice,
        head: some(rng, among, if choice { &[1] } else { &[0, 1, 1, 1, 2, 2, 4, 30] }),
        positive: some(rng, among, &[0, 0, 1, 1, 2]),
        negative: some(rng, among, &[0, 0, 0, 1]),
        sum,
        switch: (rng.u8(..3) == 0).then(|| (rng.usize(..FACTS), rng.bool())),
    }
}

impl Trial {
    fn new(rng: &mut Rng) -> Self {
        let all: Vec<_> = (0..rng.u32(3..11)).collect();
        let mut rules = Vec::new();
        for group in all.chunks(pick(rng, &[3, 4, 10])) {
            rules.extend((0..rng.usize(1..group.len() + 3)).map(|_| random_rule(rng, group)));
            for ring in group.chunks(pick(rng, &[2, 2, 3, 8])).filter(|_| rng.u8(..3) == 0) {
                let link = |index: usize| Rule {
                    head: 1 << ring[index],
                    positive: 1 << ring[(index + 1) % ring.len()],
                    ..Rule::default()
                };
                rules.extend((0..ring.len()).map(link));
            }
        }
        let bridge = |rng: &mut Rng| Rule { switch: Some((rng.usize(..FACTS), true)), ..random_rule(rng, &all) };
        rules.extend((0..rng.usize(..3)).map(|_| bridge(rng)));
        let heaviest = pick(rng, &[3, 3, 100_000, 2_000_000_000]);
        let cost = |rng: &mut Rng| {
            let rule = Rule { sum: None, positive: some(rng, &all, &[0, 1, 1, 1]), ..random_rule(rng, &all) };
            (rule, rng.i64(-heaviest..=heaviest), rng.i64(1..4))
        };
        let costs = (0..pick(rng, &[0, 0, 3, 8])).map(|_| cost(rng)).collect();
        let shown = if rng.bool() { !0 } else { some(rng, &all, &[1, 3, 5]) };
        Self {
            atoms: all.len() as u32,
            rules,
            costs,
            shown,
            projected: (rng.u8(..3) == 0).then(|| some(rng, &all, &[1, 3, 5])),
        }
    }

    fn text(&self) -> String {
        let mut text: String = self.rules.iter().map(Rule::text).collect();
        for (index, (rule, weight, level)) in self.costs.iter().enumerate() {
            text += &format!(":~ {}. [{weight}@{level},{index}]\n", rule.body());
        }
        text.extend(members(self.projected.unwrap_or(0)).map(|atom| format!("#project a({atom}).\n")));
        text + &if self.shown == !0 { "#show a/1.".into() } else { format!("#show.{}", self.shown_terms()) }
    }

    fn shown_terms(&self) -> String {
        members(self.shown).map(|atom| format!(" #show a({atom}) : a({atom}).")).collect()
    }

    /// The optimal answers, and their cost on levels 3, 2 and 1.
    fn brute_force(&self, facts: &[String]) -> (Vec<Set>, [i64; 3]) {
        let is_answer = |&there: &Set| {
            let fired = self.rules.iter().filter(|rule| rule.applies(facts) && rule.fires(there));
            let reduct: Vec<_> = fired.filter(|rule| !rule.choice || rule.head & there != 0).collect();
            let is_model = |here: Set| reduct.iter().all(|rule| rule.head & here != 0 || !rule.fires(here));
            let mut smaller =
                std::iter::successors(Some(there), |&here| here.checked_sub(1).map(|less| less & there)).skip(1);
            is_model(there) && !smaller.any(is_model)
        };
        let cost = |&atoms: &Set| {
            let counts = |level| {
                self.costs
                    .iter()
                    .filter(move |(rule, _, own)| *own == level && rule.applies(facts) && rule.fires(atoms))
            };
            [3, 2, 1].map(|level| counts(level).map(|(_, weight, _)| weight).sum::<i64>())
        };
        let mut answers: Vec<_> = (0..1 << self.atoms).filter(is_answer).collect();
        let optimum = answers.iter().map(cost).min().unwrap_or_default();
        answers.retain(|answer| cost(answer) == optimum);
        (answers, optimum)
    }
}

/// What is asked for.
#[derive(Clone, Copy, Debug)]
struct Question {
    models: usize,
    enumeration: Enumeration,
    project: bool,
}

impl Question {
    fn check(self, trial: &Trial, facts: &[String], reply: &Reply) -> Result<(), String> {
        let (answers, optimum) = trial.brute_force(facts);
        let atom = |text: &str| 1 << text[2..text.len() - 1].parse::<u32>().unwrap();
        let mut found: Vec<Set> = reply.answers().iter().map(|answer| answer.atoms().map(atom).sum()).collect();
        let mut wanted: Vec<_> = answers.iter().map(|answer| answer & trial.shown).collect();
        let projected = if self.project { trial.projected.unwrap_or(trial.shown) } else { !0 };
        match self.enumeration {
            Enumeration::Brave => wanted = Vec::from_iter(wanted.into_iter().reduce(|left, right| left | right)),
            Enumeration::Cautious => wanted = Vec::from_iter(wanted.into_iter().reduce(|left, right| left & right)),
            _ => {}
        }
        let is_right = if self.enumeration == Enumeration::Answers {
            let classes = answers.iter().map(|answer| answer & projected).collect::<BTreeSet<_>>().len();
            let differ = projected & !trial.shown != 0
                || found.iter().map(|answer| answer & projected).collect::<BTreeSet<_>>().len() == found.len();
            let mut unused = wanted.clone();
            let are_answers = found
                .iter()
                .all(|answer| unused.iter().position(|other| other == answer).map(|at| unused.remove(at)).is_some());
            are_answers && differ && found.len() == if self.models == 0 { classes } else { classes.min(self.models) }
        } else {
            // Beside the projected atoms, only what the facts decide may be listed.
            let certain = answers.iter().fold(!0, |all, answer| all & answer);
            found.iter_mut().chain(&mut wanted).for_each(|atoms| *atoms &= projected | !certain);
            found.iter().copied().eq(wanted.iter().map(|atoms| atoms & projected))
        };
        let cost = |answer: &overground::Answer| {
            [3, 2, 1].map(|level| answer.cost().iter().find(|cost| cost.0 == level).map_or(0, |cost| cost.1))
        };
        let is_right = is_right && reply.answers().iter().all(|answer| cost(answer) == optimum);
        if is_right && !reply.interrupted() && (reply.outcome() == Outcome::Unsatisfiable) == answers.is_empty() {
            return Ok(());
        }
        Err(format!("wanted {wanted:?} at {optimum:?}, found {found:?} in {reply:?}"))
    }
}

fn check_seed(seed: u64, shots: usize, adjust: impl Fn(Options, &mut Rng) -> Options) {
    let mut rng = Rng::with_seed(seed);
    let trial = Trial::new(&mut rng);
    let enumeration = pick(&mut rng, &[Enumeration::Answers, Enumeration::Brave, Enumeration::Cautious]);
    let enumeration = if rng.bool() { Enumeration::Answers } else { enumeration };
    let question = Question { models: pick(&mut rng, &[0, 0, 1, 1, 3]), enumeration, project: rng.u8(..4) == 0 };
    let options = random_options(&mut rng).models(question.models).enumeration(enumeration).project(question.project);
    // A shot that does not end fails by its deadline.
    let options = adjust(options, &mut rng).deadline(Duration::from_secs(30));
    let text = trial.text();
    let mut session = Session::new(&Program::parse(&text).unwrap(), options.clone()).unwrap();
    let pool: Vec<_> = (0..FACTS).map(|fact| format!("f({fact})")).collect();
    for facts in random_shots(&mut rng, &pool, shots) {
        let reply = session.submit(&Shot::facts(text_of(&facts))).map_err(|error| error.to_string());
        if let Err(fault) = reply.and_then(|reply| question.check(&trial, &facts, &reply)) {
            panic!("seed {seed}, {question:?}: {fault}\n{options:?}\n{text}\n{}", text_of(&facts));
        }
    }
}

#[test]
fn every_way_to_search_finds_what_brute_force_does() {
    // In that seed, a clause of the check for minimality conflicts with the assumptions of the cores.
    for seed in seeds(1200).chain([70_850]) {
        check_seed(seed, 10, |options, rng| match rng.u8(..6) {
            0 => options.threads(1),
            1 => options.threads(2),
            2 => options.clasp_option("--opt-strategy=usc,oll,7"),
            _ => options,
        });
    }
}

#[test]
#[ignore = "it needs clasp; `SOLVER` names another"]
fn real_solvers_find_what_brute_force_does() {
    let command = std::env::var("SOLVER").unwrap_or("clasp".into());
    seeds(100).for_each(|seed| check_seed(seed, 3, |options, _| options.solver(command.split(' '))));
}
