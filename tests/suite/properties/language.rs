//! The whole language, over changing shots and under every option, against clingo from scratch.

use std::io::Write;

use fastrand::Rng;
use overground::{Enumeration, Options, Program, Session, Shot};
use serde_json::json;

use super::{Generator, random_options, random_shots, seeds, text_of};
use crate::oracle::Answers;
use crate::reference;

type Atoms = std::collections::BTreeSet<String>;

const SHOTS: usize = 6;
/// A program with more answers than this in a shot is left at that shot.
const MOST_ANSWERS: usize = 300;

struct Trial {
    program: String,
    options: Options,
    shots: Vec<String>,
}

impl Trial {
    fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut generator = Generator::new(&mut rng);
        let (program, pool) = (generator.program(), generator.facts());
        Self {
            program,
            options: random_options(&mut rng),
            shots: random_shots(&mut rng, &pool, SHOTS).iter().map(text_of).collect(),
        }
    }

    /// Each shot with its reply, or `None` if the program is refused.
    fn run(&self) -> Option<Vec<(&str, overground::Reply)>> {
        let mut session =
            Session::new(&Program::parse(&self.program).ok()?, self.options.clone().models(MOST_ANSWERS)).unwrap();
        let submit = |facts: &str| {
            session.submit(&Shot::facts(facts)).unwrap_or_else(|error| panic!("{error}\n{}{facts}", self.program))
        };
        let replies = self.shots.iter().map(String::as_str).map(submit);
        Some(
            self.shots
                .iter()
                .map(String::as_str)
                .zip(replies)
                .take_while(|(_, reply)| reply.answers().len() < MOST_ANSWERS)
                .collect(),
        )
    }
}

#[test]
fn every_shot_has_clingos_answers() {
    let (mut shots, mut satisfiable) = (0, 0);
    for seed in seeds(500) {
        let trial = Trial::new(seed);
        let Some(replies) = trial.run() else {
            assert_eq!(reference::solve(&trial.program), None, "seed {seed}: only clingo accepts\n{}", trial.program);
            continue;
        };
        for (facts, reply) in replies {
            let wanted = reference::solve(&format!("{}{facts}", trial.program));
            assert_eq!(
                Some(Answers::from(&reply)),
                wanted,
                "seed {seed}, {:?}\n{}{facts}",
                trial.options,
                trial.program
            );
            (shots, satisfiable) = (shots + 1, satisfiable + usize::from(!reply.answers().is_empty()));
        }
    }
    assert!(2 * satisfiable > shots, "only {satisfiable} of {shots} shots had an answer to compare");
}

/// One answer takes other routes than all do: the first optimum, and the repair of the last answer.
#[test]
fn one_answer_and_the_consequences_agree_with_all_answers() {
    for seed in seeds(250) {
        let trial = Trial::new(seed);
        let Some(replies) = trial.run() else { continue };
        let program = Program::parse(&trial.program).unwrap();
        let mut sessions = [Enumeration::Answers, Enumeration::Brave, Enumeration::Cautious]
            .map(|mode| Session::new(&program, trial.options.clone().enumeration(mode)).unwrap());
        for (facts, reply) in replies {
            let [one, brave, cautious] =
                sessions.each_mut().map(|session| session.submit(&Shot::facts(facts)).unwrap());
            let (all, context) = (Answers::from(&reply), format!("seed {seed}\n{}{facts}", trial.program));
            assert_eq!((one.outcome(), one.answers().len()), (reply.outcome(), all.sets.len().min(1)), "{context}");
            assert!(one.answers().iter().all(|answer| reply.answers().contains(answer)), "{context}");
            let combined = |combine: fn(&Atoms, &Atoms) -> Atoms| {
                Vec::from_iter(all.sets.iter().cloned().reduce(|left, right| combine(&left, &right)))
            };
            assert_eq!(Answers::from(&brave).sets, combined(|left, right| left | right), "{context}");
            assert_eq!(Answers::from(&cautious).sets, combined(|left, right| left & right), "{context}");
        }
    }
}

/// Writes programs, shots and answers as JSON Lines, for `tools/crosscheck.py`.
#[test]
#[ignore = "it writes the input of a check that runs outside CI"]
fn export_for_crosscheck() {
    let path = std::env::var("EXPORT").expect("EXPORT names the file to write");
    let mut file = std::io::BufWriter::new(std::fs::File::create(path).unwrap());
    for seed in seeds(20_000) {
        let trial = Trial::new(seed);
        let shot = |(facts, reply): (&str, overground::Reply)| {
            let cost = reply.answers().first().map(overground::Answer::cost);
            json!({ "facts": facts, "answers": Answers::from(&reply).sets, "cost": cost.unwrap_or_default() })
        };
        let shots = trial.run().map(|replies| replies.into_iter().map(shot).collect::<Vec<_>>());
        writeln!(file, "{}", json!({ "seed": seed, "program": trial.program, "shots": shots })).unwrap();
    }
}
