//! Answers in a form that can be compared, whoever found them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use overground::{Options, Program, Reply, Session, Shot};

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

/// The atoms of each answer to a shot, as lines.
pub fn lines(session: &mut Session, shot: Shot) -> Vec<String> {
    let reply = session.submit(&shot).unwrap_or_else(|error| panic!("{error}"));
    let mut lines: Vec<_> = reply.answers().iter().map(|answer| answer.atoms().collect::<Vec<_>>().join(" ")).collect();
    lines.sort();
    lines
}

/// A file under `tests/cases`: a program whose `%>` comments are its shots.
pub struct Case {
    pub path: PathBuf,
    pub program: String,
    pub shots: Vec<String>,
}

impl Case {
    pub fn all(folders: &[&str]) -> Vec<Self> {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases");
        let mut paths: Vec<_> = folders
            .iter()
            .flat_map(|folder| root.join(folder).read_dir().unwrap())
            .map(|entry| entry.unwrap().path())
            .collect();
        paths.sort();
        assert!(paths.len() >= folders.len());
        let read = |path: PathBuf| {
            let program = std::fs::read_to_string(&path).unwrap();
            let shots = program.lines().filter_map(|line| line.strip_prefix("%>")).map(str::to_owned).collect();
            Self { path, program, shots }
        };
        paths.into_iter().map(read).collect()
    }

    /// clingo's answers to one of its shots.
    pub fn wanted(&self, facts: &str) -> Answers {
        crate::reference::solve(&format!("{}\n{facts}", self.program)).unwrap()
    }

    /// Checks every shot against clingo.
    pub fn check(&self, options: &Options) {
        let mut session = session(&self.program, options.clone());
        for facts in &self.shots {
            let reply = session.submit(&Shot::facts(facts)).unwrap_or_else(|error| panic!("{:?}: {error}", self.path));
            assert_eq!(Answers::from(&reply), self.wanted(facts), "{:?}: {facts} with {options:?}", self.path);
        }
    }
}
