//! What holds between two shots.

use super::{Outcome, Reply};
use crate::atoms::Atoms;

/// The first answer of the last shot that has been answered and was no try.
#[derive(Clone, Default)]
pub(crate) struct Current {
    pub shot: u64,
    pub outcome: Outcome,
    pub time: Option<i64>,
    /// Without an answer, these are empty.
    pub atoms: Atoms,
    pub cost: Vec<(i64, i64)>,
    /// For the text of each pattern that is watched: some hidden atoms that hold, among which are all that it matches.
    pub hidden: Vec<(String, Atoms)>,
}

impl Current {
    pub fn of(reply: &Reply) -> Self {
        let (atoms, cost) = reply.answers.first().map(|it| (it.atoms.clone(), it.cost.clone())).unwrap_or_default();
        Self { shot: reply.shot, outcome: reply.outcome, time: reply.time, atoms, cost, hidden: reply.hidden.clone() }
    }

    pub fn has_answer(&self) -> bool {
        matches!(self.outcome, Outcome::Satisfiable | Outcome::Optimum)
    }
}
