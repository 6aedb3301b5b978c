//! What a worker has to do in a shot, and at which position.
//!
//! Invariant: the work of a position is done before that of any later one, and in the order of [`Task`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::render::piece::Piece;
use crate::render::time::{Position, Round};
use crate::render::topology::StageId;

/// The tasks of one position are done in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    /// Worker 0 tells the others that a shot begins, or has the stages gathered.
    Begin,
    /// Worker 0 reads the facts.
    Facts,
    /// Worker 0 puts off the later stages if the settled layer violates a constraint.
    CheckViolations,
    /// Send the state to worker 0.
    Gather,
    /// Take over the state that has come.
    Install,
    /// Do the pieces that have come.
    Pieces,
    /// Arrange the arrivals whose retractions were arranged a step earlier.
    Arrivals,
    Stage(StageId),
    /// Let the results leave the loop.
    Finish,
}

/// Pieces, each with the worker that gets it while the stages are spread.
pub(super) type Pieces = VecDeque<(usize, Box<Piece>)>;

#[derive(Default)]
pub(super) struct Agenda {
    tasks: BTreeSet<(Position, Task)>,
    /// Each position here has the task [`Task::Pieces`].
    pub pieces: BTreeMap<Position, Pieces>,
    /// Stages that wait for the next shot.
    put_off: Vec<(Position, Task)>,
}

impl Agenda {
    pub fn add(&mut self, position: Position, task: Task) {
        self.tasks.insert((position, task));
    }

    pub fn next_position(&self) -> Option<Position> {
        self.tasks.first().map(|&(position, _)| position)
    }

    /// The tasks of the next position.
    pub fn next_tasks(&self) -> impl Iterator<Item = Task> {
        let next = self.next_position();
        self.tasks.iter().take_while(move |(position, _)| Some(*position) == next).map(|&(_, task)| task)
    }

    pub fn pop(&mut self, now: Position) -> Option<Task> {
        debug_assert!(self.next_position().is_none_or(|next| next >= now), "no task is left behind");
        if self.next_position() != Some(now) {
            return None;
        }
        self.tasks.pop_first().map(|(_, task)| task)
    }

    /// Takes out the stages that are due, each with the round.
    pub fn take_stages(&mut self) -> Vec<(StageId, Round)> {
        let stages = self.tasks.extract_if(.., |(_, task)| matches!(task, Task::Stage(_)));
        let with_round = |(position, task): (Position, Task)| match task {
            Task::Stage(stage) => Some((stage, position.round)),
            _ => None,
        };
        stages.filter_map(with_round).collect()
    }

    pub fn take_pieces(&mut self) -> Pieces {
        self.tasks.retain(|&(_, task)| task != Task::Pieces);
        std::mem::take(&mut self.pieces).into_values().flatten().collect()
    }

    pub fn put_off_stages(&mut self) {
        self.put_off.extend(self.tasks.extract_if(.., |(_, task)| matches!(task, Task::Stage(_))));
    }

    pub fn resume_stages(&mut self) {
        self.tasks.extend(self.put_off.drain(..));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stages_that_are_put_off_come_back_in_order_and_other_tasks_stay() {
        let (mut agenda, now) = (Agenda::default(), Position::at_level(3));
        let [first, second] = [1, 2].map(|stage| Task::Stage(StageId(stage)));
        for (position, task) in [(now, second), (Position::END, Task::Finish), (now, first)] {
            agenda.add(position, task);
        }
        agenda.put_off_stages();
        assert_eq!(agenda.next_position(), Some(Position::END));
        agenda.resume_stages();
        agenda.add(now, Task::Install);
        assert_eq!(Vec::from_iter(std::iter::from_fn(|| agenda.pop(now))), [Task::Install, first, second]);
    }
}
