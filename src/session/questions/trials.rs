//! Shots of a trial engine, whose program has switches on its constraints. Each asks only whether there is an answer.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use overground_dataflows::handoff::Assumption;
use overground_dataflows::plan::{PredicateId, StatementId};
use overground_dataflows::values::Value;

use super::atoms::ShotAtoms;
use crate::compile::Switches;
use crate::reply::Outcome;
use crate::session::engine::Task;
use crate::session::facts::{Facts, Past};
use crate::session::supervisor::{Attempt, Overlap, Supervisor};
use crate::setup::Setup;

/// The first guess at a conflict's facts has those up to this rank, and each further one `WIDENING` times that.
const FIRST_RANK: usize = 32;
const WIDENING: usize = 4;
/// Fewer facts can have a larger grounding, or an endless one. So a guess is given up past this many times the matches
/// that all facts have, and this many more.
const GUESS_FACTOR: i64 = 4;
const GUESS_FLOOR: i64 = 20_000;

/// Something that a trial can leave out.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Member<'a> {
    /// A fact of the shot, the switch of an instance, or a value near the conflict.
    Fact(PredicateId, &'a [Value]),
    /// The switch that applies a statement.
    Statement(StatementId),
    /// The switch that lists a statement's instances.
    Listing(StatementId),
    /// The position of one of the shot's assumptions.
    Assumption(usize),
}

/// A fact of the shot. The lower its rank, the likelier the conflict needs it.
pub(super) struct Ranked<'a> {
    pub fact: Member<'a>,
    pub rank: usize,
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
    pub facts: &'a mut Facts,
    pub past: &'a Past,
    pub assumptions: &'a [Assumption],
    pub assumed: BTreeSet<usize>,
    /// How long one trial may take, and when all must have ended.
    pub timeout: Duration,
    pub deadline: Option<Instant>,
    pub is_cut_short: bool,
    /// The most matches that have stood after a trial, and whether the facts that are on are only a guess.
    pub matches: i64,
    pub is_guess: bool,
}

impl<'a> Trials<'a> {
    pub fn switches(&self) -> &'a Switches {
        self.setup.lowered.switches.as_ref().expect("the setup is relaxed")
    }

    pub fn set(&mut self, members: &[Member<'_>], is_on: bool) {
        let &Switches { applying, listing, .. } = self.switches();
        let row_of = |statement: StatementId| [Value::count(statement.0.into())];
        for &member in members {
            match member {
                Member::Fact(predicate, row) => self.facts.fix(predicate, row, is_on),
                Member::Statement(statement) => self.facts.fix(applying, &row_of(statement), is_on),
                Member::Listing(statement) => self.facts.fix(listing, &row_of(statement), is_on),
                Member::Assumption(position) if is_on => _ = self.assumed.insert(position),
                Member::Assumption(position) => _ = self.assumed.remove(&position),
            }
        }
        self.facts.gather();
    }

    /// Runs a trial, and returns whether it has an answer. `None` if it was refused or given up, or if it or an earlier one
    /// was cut short.
    pub fn run(&mut self) -> Option<bool> {
        if self.is_cut_short {
            return None;
        }
        let deadline = self.deadline.into_iter().chain(Instant::now().checked_add(self.timeout)).min();
        let mut attempt = Attempt::new(Task::Solve, Overlap::None, deadline, None);
        attempt.assumptions = self.assumed.iter().map(|&position| self.assumptions[position].clone()).collect();
        if self.is_guess {
            attempt.limit_matches(GUESS_FACTOR * self.matches + GUESS_FLOOR);
        }
        let reply = self.supervisor.await_product(self.setup, self.facts, &mut attempt, |_| ()).ok()?.reply;
        match self.supervisor.engines.any() {
            None if self.is_guess => return None,
            Some(engine) if !self.is_guess => self.matches = self.matches.max(engine.control.net_matches()),
            _ => {}
        }
        self.is_cut_short =
            reply.outcome == Outcome::Unknown || deadline.is_some_and(|deadline| deadline <= Instant::now());
        (reply.outcome != Outcome::Unknown).then_some(reply.outcome != Outcome::Unsatisfiable)
    }

    /// Runs a trial, and returns whether it shows that there is no answer.
    pub fn refute(&mut self) -> bool {
        self.run() == Some(false)
    }

    /// The same with these members on, which are off before and after.
    pub fn refute_with(&mut self, members: &[Member<'_>]) -> bool {
        self.set(members, true);
        let is_refuted = self.refute();
        self.set(members, false);
        is_refuted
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

    /// A minimal set of facts for which `is_kept` holds, as it must for all. It starts from those of the lowest ranks.
    /// No fact may be on, and the result is.
    pub fn minimal_facts<'m>(
        &mut self,
        all: &[Ranked<'m>],
        mut is_kept: impl FnMut(&mut Self) -> bool,
    ) -> Vec<Member<'m>> {
        let (mut facts, mut last_rank) = (Vec::new(), FIRST_RANK);
        self.is_guess = true;
        while facts.len() < all.len() {
            let more = Vec::from_iter(all.iter().filter(|it| it.rank <= last_rank).map(|it| it.fact));
            last_rank = last_rank.saturating_mul(WIDENING);
            if more.len() > facts.len() {
                facts = more;
                self.set(&facts, true);
                if facts.len() < all.len() && is_kept(self) {
                    break;
                }
            }
        }
        self.is_guess = false;
        self.shrink(&mut facts, Passes::UntilNoneGoes, is_kept);
        facts
    }

    /// The atoms that may be true in the last trial, which must have had an answer or have been refuted by a search.
    pub fn possible_atoms(&mut self) -> Option<ShotAtoms<'_>> {
        self.supervisor.engines.idle()?;
        let mut atoms = ShotAtoms::new(self.setup, self.facts, self.past, self.supervisor, self.deadline);
        atoms.has_possible = true;
        Some(atoms)
    }
}
