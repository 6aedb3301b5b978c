//! Answers in a form that can be compared, whoever found them.

use std::collections::BTreeSet;

use overground::{Options, Program, Reply, Session};

/// The optimal answers, sorted, and their costs from the highest level down. Zeros are left out, as
/// solvers differ in which levels they list.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answers {
    pub sets: Vec<BTreeSet<String>>,
    pub cost: Vec<i64>,
}

impl Answers {
    pub fn push(&mut self, atoms: BTreeSet<String>, mut cost: Vec<i64>) {
        cost.retain(|&sum| sum != 0);
        assert!(self.sets.is_empty() || cost == self.cost, "optimal answers have the same cost");
        self.sets.insert(self.sets.partition_point(|other| *other < atoms), atoms);
        self.cost = cost;
    }
}

impl From<&Reply> for Answers {
    fn from(reply: &Reply) -> Self {
        let mut answers = Self::default();
        for answer in reply.answers() {
            let atoms: BTreeSet<_> = answer.atoms().map(str::to_owned).collect();
            assert_eq!(atoms.len(), answer.atoms().len(), "an answer lists each atom once");
            answers.push(atoms, answer.cost().iter().map(|&(_, sum)| sum).collect());
        }
        answers
    }
}

/// A session that lists all answers.
pub fn session(program: &str, options: Options) -> Session {
    let compiled = Program::parse(program).unwrap_or_else(|error| panic!("{error}\n{program}"));
    Session::new(&compiled, options.models(0)).unwrap()
}
