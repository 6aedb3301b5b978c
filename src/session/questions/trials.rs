//! Shots of a second engine, whose program has switches on its constraints. Each asks only whether there is an answer.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::PredicateId;
use overground_dataflows::values::Value;

use super::atoms::ShotAtoms;
use crate::reply::Outcome;
use crate::session::engine::Task;
use crate::session::facts::{Facts, Past};
use crate::session::supervisor::{Attempt, Overlap, Supervisor};
use crate::setup::Setup;

/// Something that a trial can leave out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Member<'a> {
    /// A fact of the shot, or a switch.
    Fact(PredicateId, &'a [Value]),
    /// The position of one of the shot's assumptions.
    Assumption(usize),
}

/// How often `shrink` tries single members. Leaving one out can make another needless that was needed before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Passes {
    One,
    UntilNoneGoes,
}

pub(super) struct Trials<'a> {
    pub setup: &'a Setup,
    pub supervisor: &'a mut Supervisor,
    pub facts: Facts,
    pub past: &'a Past,
    pub assumptions: &'a [Assumption],
    pub assumed: BTreeSet<usize>,
    /// How long one trial may take, and when all must have ended.
    pub timeout: Duration,
    pub deadline: Option<Instant>,
    pub is_cut_short: bool,
}

impl Trials<'_> {
    pub fn set(&mut self, members: &[Member<'_>], is_on: bool) {
        for &member in members {
            match member {
                Member::Fact(predicate, row) => self.facts.fix(predicate, row, is_on),
                Member::Assumption(position) if is_on => _ = self.assumed.insert(position),
                Member::Assumption(position) => _ = self.assumed.remove(&position),
            }
        }
        self.facts.gather();
    }

    /// Runs a trial, and returns whether it has an answer. `None` if it was refused, or it or an earlier one was cut short.
    pub fn run(&mut self) -> Option<bool> {
        if self.is_cut_short {
            return None;
        }
        let deadline = self.deadline.into_iter().chain(Instant::now().checked_add(self.timeout)).min();
        let mut attempt = Attempt::new(Task::Solve, Overlap::None, deadline, None);
        attempt.assumptions = self.assumed.iter().map(|&position| self.assumptions[position].clone()).collect();
        let reply = self.supervisor.await_product(self.setup, &mut self.facts, &mut attempt, |_| ()).ok()?.reply;
        self.is_cut_short =
            reply.outcome == Outcome::Unknown || deadline.is_some_and(|deadline| deadline <= Instant::now());
        (reply.outcome != Outcome::Unknown).then_some(reply.outcome != Outcome::Unsatisfiable)
    }

    /// Runs a trial, and returns whether it shows that there is no answer.
    pub fn refute(&mut self) -> bool {
        self.run() == Some(false)
    }

    /// Runs a trial without each one of these members, and returns whether each of those has an answer. All of them must be on.
    pub fn test_each(&mut self, members: &[Member<'_>]) -> bool {
        members.chunks(1).all(|member| {
            self.set(member, false);
            let has_answer = self.run() == Some(true);
            self.set(member, true);
            has_answer
        })
    }

    /// Leaves out ever smaller chunks of the members, as long as `is_kept` still holds. All members must be on.
    pub fn shrink(
        &mut self,
        members: &mut Vec<Member<'_>>,
        passes: Passes,
        mut is_kept: impl FnMut(&mut Self) -> bool,
    ) {
        let mut length = members.len();
        while length > 0 && !self.is_cut_short {
            let mut needed = Vec::new();
            for chunk in members.chunks(length) {
                if !self.is_cut_short {
                    self.set(chunk, false);
                    if is_kept(self) {
                        continue;
                    }
                    self.set(chunk, true);
                }
                needed.extend(chunk);
            }
            let goes_on = passes == Passes::UntilNoneGoes && needed.len() < members.len();
            length = if length == 1 { usize::from(goes_on) } else { length.div_ceil(2) };
            *members = needed;
        }
    }

    /// The atoms that may be true in the last trial, which must have had an answer or have been refuted by a search.
    pub fn possible_atoms(&mut self) -> Option<ShotAtoms<'_>> {
        self.supervisor.engines.idle()?;
        let mut atoms = ShotAtoms::new(self.setup, &mut self.facts, self.past, self.supervisor, self.deadline);
        atoms.has_possible = true;
        Some(atoms)
    }
}
